"""Exponential steps against closed forms and Arb's matrix exponential, whatever matrix they are given."""

import itertools
import math
import random
from fractions import Fraction

import pytest
from flint import arb_mat, ctx
from hypothesis import given
from hypothesis import strategies as st
from oracle import ball, encloses, evaluate, examples, holds, model_holds

import rigor
from rigor.kernel.errors import EnclosureError, MagnitudeError
from rigor.kernel.rules.flow.exponential import Choices
from rigor.kernel.rules.flow.propagator import LinearPart, exponential, input_response, propagator
from rigor.kernel.rules.flow.run import Plan, Run, Settings

STIFFNESS = [1, 30, 1000, 10**6]
MATRICES = {
    "decay": [[-3]],
    "growth": [[2]],
    "rotation": [[0, 7], [-7, 0]],
    "jordan": [[0, 1, 0], [0, 0, 1], [0, 0, 0]],
    "stiff": [[-(10**6), 10**6 - 1], [0, -1]],
    "oblique": [[998, 1998], [-999, -1999]],
    "ringing": [[0, 1], [-(10**4), -30]],
}


def rows(matrix):
    return tuple(tuple(map(Fraction, row)) for row in matrix)


def true_maps(matrix, length, powers=0):
    """exp(A L), and the integral for each power, from the exponential of a larger matrix."""
    count = len(matrix)
    large = arb_mat(count * (powers + 1), count * (powers + 1))
    for i, j in itertools.product(range(count), repeat=2):
        large[i, j] = ball(matrix[i][j] * Fraction(length))
    for i in range(count * powers):
        large[i, i + count] = 1
    with ctx.workprec(1300):
        found = large.exp()
    factors = [1, *(ball(length) * math.factorial(k) for k in range(powers))]
    return [[found[i, j] * factors[j // count] for j in range(large.ncols())] for i in range(count)]


def inside(balls, truth):
    unit = Fraction(1, 1 << balls.bits)
    entries = zip(balls.middle.flat, balls.radius.flat, itertools.chain(*truth), strict=True)
    return all(holds((middle - radius) * unit, (middle + radius) * unit, x) for middle, radius, x in entries)


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("length", [Fraction(1, 10**8), Fraction(1, 50), Fraction(7, 3)])
def test_a_propagator_holds_the_true_matrices(name, length):
    matrix, count = MATRICES[name], len(MATRICES[name])
    linear = LinearPart(rows(matrix), 24)
    found = propagator(linear, length, 3)
    assert inside(found.maps, true_maps(matrix, length, 3))
    assert found.maps.radius.max() < 1 << (linear.bits - 30)
    assert inside(exponential(linear, length, Fraction(11, 4), 3), true_maps(matrix, length * 11 / 4))
    times = sorted({Fraction(0), *(length * k / 8 for k in range(9)), *(length / 4**k for k in range(12))})
    truths = [true_maps(matrix, time, 1) for time in times]
    for i, j in itertools.product(range(count), repeat=2):
        integral, peak = (Fraction(bound[i, j], 1 << linear.bits) for bound in found[1:])
        assert all(holds(-peak, peak, truth[i][j]) for truth in truths)
        swept = sum(abs(b[i][count + j] - a[i][count + j]) for a, b in itertools.pairwise(truths))
        assert holds(0, integral, swept)


def test_the_series_of_a_propagator_counts_what_it_leaves_out():
    """That is most at a length where its last term is only just small enough."""
    linear = LinearPart(rows([[1]]), 24)
    for length in (Fraction(k, 2048) for k in range(64, 128)):
        assert inside(propagator(linear, length, 1).maps, true_maps([[1]], length, 1))


@pytest.mark.parametrize("name", ["stiff", "oblique"])
def test_the_bounds_of_a_propagator_do_not_grow_with_the_stiffness(name):
    linear = LinearPart(rows(MATRICES[name]), 52)
    found = propagator(linear, Fraction(1), 1)
    assert found.peak.max() < 40 << linear.bits and found.integral.max() < 4 << linear.bits


@pytest.mark.parametrize("matrix", [[[2000]], [[-(10**30)]]])
def test_a_matrix_that_is_too_large_is_refused(matrix):
    with pytest.raises(MagnitudeError):
        propagator(LinearPart(rows(matrix), 52), Fraction(1), 1)


@pytest.mark.parametrize("name", MATRICES)
def test_the_response_to_an_input_holds_every_signal(name):
    """In each direction, against the signal that does most on a fine mesh."""
    matrix, count, length = MATRICES[name], len(MATRICES[name]), Fraction(1, 2)
    linear = LinearPart(rows([[*row, index == count - 1] for index, row in enumerate(matrix)]), 24)
    times = sorted({*(length * k / 64 for k in range(65)), *(length / 2**k for k in range(24))})
    sums = [[row[-1] * 3 for row in true_maps(matrix, time, 1)] for time in times]
    for pieces, way in itertools.product([1, 3, 64], itertools.product([0, 1, -1], repeat=count)):
        generators, error = input_response(linear, length, 1, (Fraction(3),), pieces)
        along = [sum(w * x for w, x in zip(way, column, strict=True)) for column in sums]
        reached = sum(abs(b - a) for a, b in itertools.pairwise(along))
        unsure = (generators.radius.sum(axis=1) + error) @ list(map(abs, way))
        support = Fraction(abs(generators.middle.T @ way).sum() + unsure, 1 << linear.bits)
        assert holds(0, support, reached)
        assert pieces < 64 or name == "ringing" or support < 1.1 * float(reached) + 1e-2


def flown(tables, linear_at, lengths, degree, choices, precision=53, order=3):
    """Each step with its run at the end. A step that the kernel refuses is halved."""
    run = Run(rigor.Problem(**tables).system, (), Settings(order, precision, 12), pulse=lambda: None)
    lengths, length = iter(lengths), None
    while not run.finished:
        if run.needs_sample:
            run.sample()
        if run.takes_no_time:
            return
        if (forms := linear_at(run)) is not None:
            run.linearise({x: {name: Fraction(f) for name, f in form.items()} for x, form in forms.items()})
        length = min(Fraction(next(lengths, length)), run.limit - run.time)
        for halvings in itertools.count():
            assert halvings < 30
            try:
                segment = run.attempt(length / 2**halvings, degree, Plan(exponential=choices))
                break
            except EnclosureError:
                continue
        run.advance(segment, {})
        yield segment, run


def once(forms):
    return lambda run: None if run.time else forms


def slaved(rate, start):
    """y falls onto x^2 at this rate, and x decays."""
    dynamics = {"x": "-x", "y": f"{rate}*(x^2 - y) - 2*x^2"}
    tables = {"horizon": "1/2", "states": {"x": start, "y": 1}, "dynamics": dynamics}

    def jacobian(run):
        x = Fraction(round(2**20 * 0.55 * math.exp(-run.time)), 2**20)
        return {"x": {"x": -1}, "y": {"x": 2 * x * (rate - 2), "y": -rate}}

    return tables, jacobian, ["a*exp(-t)", f"a^2*exp(-2*t) + (1 - a^2)*exp(-{rate}*t)"]


@pytest.mark.parametrize("rate", STIFFNESS)
@pytest.mark.parametrize(("degree", "rounds", "precision"), [(1, 1, 53), (2, 3, 16), (7, 3, 53), (3, 2, 70)])
@pytest.mark.parametrize("continued", [False, True])
def test_stiff_plants_contain_closed_forms(rate, degree, rounds, precision, continued):
    tables, jacobian, solutions = slaved(rate, ["1/2", "3/5"])
    linear_at = (lambda run: None if run.time else jacobian(run)) if continued else jacobian
    choices = Choices(rounds, degree // 2, continued=continued)
    for segment, run in flown(tables, linear_at, ["1/8"], degree, choices, precision, order=1 + degree // 3):
        for a, row in itertools.product([Fraction(1, 2), Fraction(8, 15), Fraction(3, 5)], range(2)):
            for tau in (0, Fraction(1, 10**6), Fraction(1, 50), Fraction(1, 2), 1):
                truth = evaluate(solutions[row], a=a, t=segment.start + tau * (segment.end - segment.start))
                assert encloses(run.flowpipe[-1].box[row], truth)
                assert precision < 53 or model_holds(segment.models, row, truth, [20 * a - 11], tau)
            assert encloses(run.state.ranges()[row], truth)
            assert precision < 53 or model_holds(run.state, row, truth, [20 * a - 11])


@pytest.mark.parametrize("rate", STIFFNESS[2:])
def test_a_few_steps_enclose_a_stiff_plant_tightly(rate):
    tables, jacobian, _ = slaved(rate, "11/20")
    *steps, (_, run) = flown(tables, jacobian, ["1/16"], 7, Choices(4))
    assert len(steps) == 7 and all(span.width < 1e-8 for span in run.outcome().bounds)


@examples(0.3)
@given(st.integers(0, 2**32), st.sampled_from([16, 53]), st.booleans())
def test_any_matrix_is_sound(seed, precision, continued):
    """A linear plant with a sampled law, and an input that switches at random."""
    rng = random.Random(seed)
    (a, b), (c, d) = matrix = [[rng.randint(-3, 2) for _ in range(2)] for _ in range(2)]
    tables = {
        "horizon": 1,
        "period": "1/2",
        "states": {"x": [0, 1], "y": 1},
        "inputs": {"w": [0, 1]},
        "sampled": {"u": "-x"},
        "dynamics": {"x": f"{a}*x + {b}*y", "y": f"{c}*x + {d}*y + u + w"},
    }
    forms = {"x": {"x": a, "y": b, "w": 0}, "y": {"x": c, "y": d, "w": 1}}
    if rng.random() < 0.7:
        forms[rng.choice("xy")][rng.choice("xyw")] += Fraction(rng.randint(-4, 4), 4)
    choices = Choices(rng.randint(1, 2), rng.randint(0, 3), rng.randint(1, 4), rng.choice([0, 3, 50]), continued)
    lengths = [Fraction(1, rng.choice([4, 8, 12, 16])) for _ in range(16)]
    states = [[ball(x), ball(1)] for x in (0, 1, 0, 1)]
    held, bias = [0] * 4, [0, 1, rng.random(), rng.random()]
    for segment, run in flown(tables, once(forms), lengths, rng.randint(1, 4), choices, precision, order=1):
        maps = true_maps(matrix, (segment.end - segment.start) / 2, 1)
        for index, state in enumerate(states):
            held[index] = -state[0] if segment.start in (0, Fraction(1, 2)) else held[index]
            for tau in (Fraction(1, 2), 1):
                push = held[index] + (rng.random() < bias[index])
                state[:] = [row[0] * state[0] + row[1] * state[1] + row[3] * push for row in maps]
                assert all(map(encloses, run.flowpipe[-1].box, state))
                assert precision < 53 or model_holds(segment.models, 0, state[0], [index % 2 * 2 - 1], tau)
            assert all(map(encloses, run.state.ranges(), state))


@pytest.mark.parametrize("precision", [16, 53])
@pytest.mark.parametrize("gain", [1, 0], ids=["in the matrix", "in the defect"])
@pytest.mark.parametrize("rate", [-2, *STIFFNESS])
def test_an_input_reaches_its_limit(rate, gain, precision):
    """It fades, so that the largest error is the first."""
    dynamics = {"x": f"w - ({rate})*x", "y": "w*(1 - t) + 2*y"}
    tables = {"horizon": 1, "states": {"x": 0, "y": 0}, "inputs": {"w": [-1, 1]}, "dynamics": dynamics}
    forms = {"x": {"x": -rate, "w": gain}, "y": {"y": 2}}
    choices = Choices(pieces=48, kept=4, continued=True)
    for segment, run in flown(tables, once(forms), ["1/16", "1/16", "1/8", "1/4"], 2, choices, precision):
        truths = [evaluate(text, r=rate, t=segment.end) for text in ("(1 - exp(-r*t))/r", "(exp(2*t) - 1)/4 + t/2")]
        assert all(map(encloses, run.flowpipe[-1].box, truths)) and all(map(encloses, run.state.ranges(), truths))
    assert precision < 53 or not gain or run.state.ranges()[0].hi < 1.05 * float(truths[0])


@pytest.mark.parametrize("precision", [16, 53])
def test_a_long_stretch_does_not_wrap(precision):
    """Boxing at every step would multiply each error by 1.38^128, which is over 2^59."""
    tables = {"horizon": 128, "states": {"x": 1, "y": 0}, "dynamics": {"x": "-y", "y": "x"}}
    forms = {"x": {"y": -1}, "y": {"x": 1}}
    for segment, run in flown(tables, once(forms), [1], 3, Choices(continued=True), precision):
        assert all(map(encloses, run.state.ranges(), [evaluate(f"{f}(t)", t=segment.end) for f in ("cos", "sin")]))
    assert all(span.width < (1e-7 if precision == 53 else 1) for span in run.outcome().bounds)
