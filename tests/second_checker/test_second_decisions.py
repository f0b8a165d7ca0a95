"""The second checker's enclosures of decisions, special functions, derivatives and calls hold the true value."""

import sys
from dataclasses import replace

import pytest
from flint import arb, arb_poly, fmpq
from hypothesis import given
from hypothesis import strategies as st
from oracle import ROOT
from test_second_enclosures import ENDS, WORDS, bits, boxes, inside, mp, real, sixteenths, value_at

sys.path.append(str(ROOT / "proofs"))

from second_checker.decisions.choices import identity
from second_checker.decisions.deciding import Deciding, Knowledge
from second_checker.decisions.facts import Facts, Times
from second_checker.decisions.special import SMOOTH_BY_NAME
from second_checker.errors import NotProved
from second_checker.graphs.step import at_some_moment
from second_checker.models.model import Model, Space
from second_checker.models.ode import integrate
from second_checker.models.ranges import span
from second_checker.models.symbols import absorbed
from second_checker.numbers.interval import Interval, precision
from second_checker.problems.reader import read_problem

LAYERS = [{"weights": [["1", "-1/2"], ["1/4", "1"]], "bias": ["1/8", "0"], "activation": "tanh"}]
LAYERS += [{"weights": [["1", "-2"]], "activation": "relu"}]
TRUTH = WORDS | {word: getattr(mp, word) for word in (*SMOOTH_BY_NAME, "floor", "ceil", "sign", "atan2")}
TRUTH |= {
    "round": mp.nint,
    "argmax": lambda *scores: scores.index(max(scores)),
    "argmin": lambda *scores: scores.index(min(scores)),
    "clip": lambda x, low, high: min(max(x, low), high),
    "interp": lambda x, xs, ys: (
        ys[0]
        + sum(
            (ys[k + 1] - ys[k]) * (min(max(x, xs[k]), xs[k + 1]) - xs[k]) / (xs[k + 1] - xs[k])
            for k in range(len(xs) - 1)
        )
    ),
    "net": lambda a, b: max(mp.tanh(a - b / 2 + 0.125) - 2 * mp.tanh(a / 4 + b), mp.mpf(0)),
}
SMOOTH = [
    "({} - {})",
    "({}*{})",
    "net({}, {})",
    "atan2({}, {})",
    *(f"{word}({{}})" for word in (*SMOOTH_BY_NAME, *WORDS)),
]
DECIDING = ["floor({})", "ceil({})", "round({})", "sign({})", "({} % 0.75)", "clip({}, y, 1)", "argmin({}, {}, y)"]
DECIDING += ["({} if x >= y else {})", "({} if x < 0 or not y <= 0.5 else {})", "(1 if {} == {} else x)"]
DECIDING += ["[{}, {}, x][argmax(x, y, 0.25)]", "interp({}, [-1, 0, 2], [1, -1, 3])", "interp({}, [0, 1], [x, y])"]
DECIDING += ["(sqrt(x) if x >= 0 else {})"]


def composed(forms):
    inner = st.sampled_from(["x", "y", "(x/2)"])
    once = st.builds(str.format, st.sampled_from(forms), inner, inner)
    return st.builds(str.format, st.sampled_from(forms), inner | once, inner | once)


def read(text):
    tables = {"inputs": {label: ["0", "1"] for label in "xyt"}, "networks": {"net": {"layers": LAYERS}}}
    problem = read_problem(tables | {"definitions": {"value": text}}, 2)
    return problem.results["value"], list(problem.labels.values())


def truth(text, x, y):
    return eval(text, TRUTH | {"x": x, "y": y})


def moving_scope(x, y, order, top, knowledge=None):
    """x runs through its box with the variable, and y through its own with τ, or with a second variable."""
    space = Space(2, order)
    line = Model(space, {0: arb_poly([arb(y.lo), arb(y.hi - y.lo)])}, top=top)
    models = {"x": space.variable(0, x), "y": line if top else space.variable(1, y)}
    return Deciding(space, models, {"x": x, "y": y}, knowledge)


def points(x, y):
    for a in ENDS:
        for b in ENDS:
            yield (a, b), (b + 1) / 2, real(x.middle + a * x.radius), real(y.middle + b * y.radius)


@given(
    composed(DECIDING) | composed(SMOOTH + DECIDING),
    boxes,
    boxes,
    st.integers(1, 3),
    st.integers(0, 2),
    bits,
    sixteenths,
)
def test_an_expression_that_decides(text, x, y, order, top, precise, slope):
    with precision(precise):
        node, decisions = read(text)
        scope = moving_scope(x, y, order, top, Knowledge(slopes={identity(entry)[0]: slope for entry in decisions}))
        try:
            model, box = absorbed(scope.model(node), 0), scope.sharp_range(node)
        except NotProved:
            return
    for s, tau, a, b in points(x, y):
        value = truth(text, a, b)
        assert inside(value, box) and inside(value, value_at(model, s, tau))


@given(composed(SMOOTH), sixteenths, sixteenths)
def test_a_derivative(text, x, y):
    x, y = x + fmpq(1, 1024), y + fmpq(1, 4096)  # off every kink and cut
    with precision(117):
        try:
            node, _ = read(f"diff({text}, x)")
            box = moving_scope(Interval.point(x), Interval.point(y), 1, 0).range(node).widened(fmpq(1, 2**200))
        except NotProved:
            return
    step = mp.ldexp(1, -150)  # The central difference errs by far less than the box was widened.
    assert inside((truth(text, real(x) + step, real(y)) - truth(text, real(x) - step, real(y))) / (2 * step), box)


@pytest.mark.parametrize("word", SMOOTH_BY_NAME)
@pytest.mark.parametrize("precise", [30, 117])
def test_the_series_of_a_special_function(word, precise):
    for low, high in ((-7, -5), (-1, 2), (3, 3)):
        with precision(precise):
            series = SMOOTH_BY_NAME[word].series(Interval(fmpq(low, 8), fmpq(high, 8)), 6)
            enclosures = list(map(Interval.around, series))
        for end in (low, high):
            with mp.workprec(520):
                values = mp.taylor(getattr(mp, word), mp.mpf(end) / 8, 5, chop=False)
            assert all(map(inside, values, enclosures))
    assert all(box.radius < fmpq(1, 2 ** (precise - 10)) for box in enclosures)


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("floor(8*x) - 8*x", -1, 0),
        ("round(8*x) - 8*x", -0.5, 0.5),
        ("(x + 1 if y >= 0.5 else x) - x", 0, 1),
        ("[x, x + 1, x + 2][argmax(x, y, 0.5)] - x", 0, 2),
        ("net(x, y) - net(x, y)", 0, 0),
    ],
)
def test_a_relaxed_decision_is_no_wider_than_its_values(text, low, high):
    with precision(117):
        box = moving_scope(*[Interval(fmpq(0), fmpq(1))] * 2, 2, 0).range(read(text)[0])
    assert low - 1e-6 < real(box.lo) and real(box.hi) < high + 1e-6


@pytest.mark.parametrize(
    ("text", "times", "low", "high"),
    [
        ("1 if t >= 2 else 0", Times(fmpq(1), fmpq(2), open_end=True), 0, 0),
        ("1 if t >= 2 else 0", Times(fmpq(1), fmpq(2)), 0, 1),
        ("1 if t > 2 else 0", Times(fmpq(2), None, open_start=True), 1, 1),
        ("1 if t > 2 else 0", Times(fmpq(2), None), 0, 1),
        ("floor(3 - t)", Times(fmpq(1), fmpq(2), True, True), 1, 1),
        ("floor(3 - t)", Times(fmpq(1), fmpq(2)), 1, 2),
        ("round(t/2)", Times(fmpq(1), fmpq(3)), 0, 2),
    ],
)
def test_decisions_on_the_time(text, times, low, high):
    box = Deciding(Space(0, 1), {}, {}, Knowledge(times=times)).box(read(text)[0])
    assert (box.lo, box.hi) == (low, high)


def test_a_fact_is_known_of_the_mirrored_comparison_too():
    node, (first, _) = read("(1 if x >= y else 0) + (10 if y >= x else 0)")
    scope = moving_scope(*[Interval(fmpq(0), fmpq(1))] * 2, 1, 0)
    for case, value in ((-1, 10), (0, 11), (1, 1)):
        assert scope.knowing(replace(scope.knowledge, facts=Facts().adding(first, (case, case)))).exact(node) == value


@given(boxes, st.integers(1, 4), bits)
def test_a_paced_step_and_a_moment_within_it(x, degree, precise):
    """x' = -x for the length (4 + s)/16."""
    with precision(precise + 32):
        space = Space(1, 3)
        start, length = {"x": space.variable(0, x)}, space.variable(0, Interval(fmpq(3, 16), fmpq(5, 16)))
        tube = integrate({"x": read("-x")[0]}, start, Deciding(space, start, {}), length, degree + 1)
        moment = at_some_moment(tube)["x"]
        assert span(moment).radius <= x.radius + x.size / 4 + fmpq(1, 2**20)
    for s in ENDS:
        for e in ENDS:
            value = real(x.middle + s * x.radius) * mp.exp(-real((4 + s) / 16 * (e + 1) / 2))
            assert inside(value, value_at(tube["x"], [s], (e + 1) / 2))
            assert inside(value, value_at(moment, [s], noise=[e]))


def test_a_call_whose_argument_varies_with_time_is_not_integrated_as_a_constant():
    """With y = -1 or 1 at will, x' = (t - 1/2) net(y, 0) can gain on both halves of the step."""
    with precision(117):
        space = Space(0, 1)
        clock = Model(space, {0: arb_poly([0, 1])}, top=3)
        start = {"x": space.constant(Interval.point(0))}
        others = Deciding(space, {**start, "y": space.constant(Interval(fmpq(-1), fmpq(1))), "t": clock}, {})
        tube = integrate({"x": read("(t - 0.5)*net(y, 0)")[0]}, start, others, Interval.point(1), 3)
    gain = (TRUTH["net"](mp.mpf(1), 0) - TRUTH["net"](mp.mpf(-1), 0)) / 8
    assert gain > 0.01 and inside(gain, value_at(tube["x"], [], 1))
