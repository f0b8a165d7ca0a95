"""The paper's width theorems, the constants of networks and loops, and their certificates."""

import copy
import itertools
import json
import math
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from oracle import ACTIVATIONS, ROOT, ball, evaluate, examples, network_value, trajectory

import rigor
from rigor.commands.lipschitz import lipschitz
from rigor.deadline import unlimited
from rigor.kernel.errors import CertificateError
from rigor.kernel.problem.tree import portions
from rigor.kernel.rules.interval import Extension
from rigor.kernel.rules.lipschitz import figures
from rigor.kernel.rules.lipschitz.study import Study
from rigor.report.lipschitz import summary

QUICK = [name for name in ACTIVATIONS if name not in ("z*sigmoid(z)", "exp(-z^2)")]  # those two need many cuts
READINGS = [None, None, ["y", "x"], ["x - 2*y", "p*y"], ["sin(x*y)", "abs(x - p) + x - x"]]
SIDES = {"x": (Fraction(-1, 3), Fraction(1)), "y": (Fraction(1, 2), Fraction(3, 4)), "p": (Fraction(0), Fraction(1, 2))}


def random_layers(rng, names, inputs=2, outputs=2):
    sizes = [inputs, *(rng.randint(1, 4) for _ in names[1:]), outputs]

    def row(length):
        return [Fraction(rng.randint(-15, 15), 10) for _ in range(length)]

    return [
        ([row(m) for _ in range(n)], row(n), name)
        for (m, n), name in zip(itertools.pairwise(sizes), names, strict=True)
    ]


@st.composite
def networks(draw):
    """(a problem, its true outputs at a point)."""
    rng, reading = random.Random(draw(st.integers(0, 999))), draw(st.sampled_from(READINGS))
    layers = random_layers(rng, draw(st.lists(st.sampled_from(QUICK), min_size=1, max_size=3)))
    problem = rigor.Problem(
        inputs={name: list(SIDES[name]) for name in "xy"},
        parameters={"p": list(SIDES["p"])},
        network={"layers": layers, "inputs": reading or ["x", "y"]},
    )

    def outputs(point):
        values = dict(zip(SIDES, point, strict=True))
        return network_value(layers, [evaluate(text, **values) for text in reading or "xy"])

    return problem, outputs


def exactly(result, name):
    return Fraction(result.certificate.document["claim"]["at_most"][name])


def is_at_most(truth, bound):
    assert truth.is_finite()
    return not truth > ball(bound)


paths = st.lists(st.tuples(st.integers(0, 2), st.booleans()), max_size=8) | st.lists(
    st.booleans(), min_size=60, max_size=60
).map(lambda halves: [(axis, upper) for upper in halves for axis in range(3)])


@examples(0.35)
@given(networks(), st.lists(paths, min_size=3, max_size=3), st.sampled_from([25, 53, 70]))
def test_the_width_and_excess_width_theorems(network, cells, precision):
    """The deep cells are so narrow that only the rounding term can account for their bounds."""
    problem, outputs = network
    result = lipschitz(problem, precision=precision, max_cells=1)
    extension = Extension.of(problem.system, problem.network, precision)
    for path in [(), *map(tuple, cells)]:
        widths = [
            (high - low) / 2**level for (low, high), level in zip(SIDES.values(), portions(path, 3)[1], strict=True)
        ]
        places = zip(SIDES.values(), portions(path, 3)[0], widths, strict=True)
        centre = [low + (index + Fraction(1, 2)) * width for (low, _), index, width in places]
        allowed = exactly(result, "width_factor") * max(widths) + exactly(result, "rounding")
        bounds = extension.intervals(*(ends[0] for ends in extension.outputs([path])))
        for span, truth in zip(bounds, outputs(centre), strict=True):
            assert span.width <= allowed and (path or span.width <= exactly(result, "excess_width"))
            assert is_at_most(ball(span.hi) - truth, allowed / 2) and is_at_most(truth - ball(span.lo), allowed / 2)


@examples(0.35)
@given(networks(), st.randoms(use_true_random=False), st.sampled_from([25, 53, 70]))
def test_no_difference_quotient_of_a_network_exceeds_its_constants(network, rng, precision):
    problem, outputs = network
    result = lipschitz(problem, precision=precision, max_cells=6)
    local = exactly(result, "local")
    assert result.local_at_least <= local <= exactly(result, "global")
    pairs = [[[point[name] for name in SIDES] for point in result.witness]]
    for _ in range(12):
        first = [low + (high - low) * Fraction(rng.randint(1, 99), 100) for low, high in SIDES.values()]
        step = rng.choice([Fraction(1, 1000), 1])
        moved = [x + rng.choice([-step, step]) for x in first]
        pairs.append([first, [min(max(x, low), high) for x, (low, high) in zip(moved, SIDES.values(), strict=True)]])
    for first, second in pairs:
        distance = max(abs(a - b) for a, b in zip(first, second, strict=True))
        quotients = [abs(a - b) / ball(distance) for a, b in zip(outputs(first), outputs(second), strict=True)]
        assert all(is_at_most(quotient, local) for quotient in quotients)
        if [first, second] == pairs[0]:
            assert any(not quotient < ball(result.local_at_least) for quotient in quotients)
    assert rigor.check(result.certificate).accepted


def test_the_papers_robot_arm(shared):
    result = lipschitz(shared / "paper/robot-arm.toml")
    assert round(result.global_constant, 4) == 202.1533 and round(result.excess_width, 1) == 211.7
    assert 18.559 < result.local_at_least < 18.5593 < result.local < 1.05 * 18.5592
    assert result.complete and 0 < result.at_most["rounding"] < 1e-9
    assert rigor.check(result.certificate, problem=shared / "paper/robot-arm.toml").verdict == "lipschitz"


def test_the_tolerance_guarantees_the_excess():
    problem = rigor.Problem(inputs={"x": [0, 1]}, network={"layers": [([[1], [1]], [0, 0], "relu"), ([[1, -1]], [0])]})
    result = lipschitz(problem, excess=0.01)  # the network is zero, so all of a width is excess
    assert 0.00499 < result.tolerance < 0.005
    assert 0.005 < rigor.reach(problem, method="uniform", tolerance=result.tolerance).bounds["y1"].width <= 0.01
    hopeless = lipschitz(problem, excess=1e-25)
    assert not hopeless.complete and hopeless.tolerance is None and "Raise the precision" in hopeless.reason
    assert lipschitz(problem, excess=1e-25, precision=100).complete


def test_rounding_at_a_point_with_irrational_weights_and_ends():
    layers = [([["pi", "sqrt(2)"]], ["exp(1)"], "softplus"), ([["1/3"]], [0], "tanh")]
    problem = rigor.Problem(inputs={"x": "pi/7", "y": "-1/3"}, network={"layers": layers})
    result, width = lipschitz(problem), rigor.reach(problem, method="uniform").bounds["y1"].width
    assert result.local == 0 and 0 < width <= result.excess_width < 1e-10


def test_skip_connections_and_fixed_inputs():
    layers = [rigor.Layer([[1, 0], [2, 50]], [0, 0], "sigmoid", bypass=1), ([[4, 1]], [0])]
    result = lipschitz(rigor.Problem(inputs={"x": [-1, 1], "y": 3}, network={"layers": layers}))
    assert result.global_constant == 52 * 5 and 2.999 < result.local_at_least <= 3 <= result.local < 3.001


def test_a_deep_relu_network_gets_a_useful_constant_and_a_time_limit_keeps_what_is_proved():
    rng = np.random.default_rng(1)
    sizes = itertools.pairwise([3, 20, 20, 20, 2])
    layers = [(rng.normal(size=(n, m)) / m**0.5, rng.normal(size=n) / 3, "relu") for m, n in sizes]
    problem = rigor.Problem(inputs={name: [0, 0.5] for name in "abc"}, network={"layers": layers})
    result = lipschitz(problem, max_cells=60)
    assert (
        result.cells <= 60 and result.local < 1.5 * result.local_at_least and 50 * result.local < result.global_constant
    )
    assert result.local_at_least <= result.local
    hurried = lipschitz(problem, timeout=1e-6, gap=1e-9)
    assert not hurried.complete and "time limit" in hurried.reason
    assert hurried.local == result.global_constant and rigor.check(hurried.certificate).accepted


def pendulum(layers):
    return rigor.Problem(
        samples=[0, 0.1, 0.25],
        horizon=0.4,
        states={"a": [0.2, 0.25], "w": [0.1, 0.15]},
        parameters={"k": [0.98, 1]},
        inputs={"d": [0, 0.001]},
        network={"layers": layers, "inputs": ["a + d", "k*w - t"], "outputs": ["u"]},
        dynamics={"a": "w", "w": "k*sin(a) - w*abs(w) + u*cos(a) + d*t"},
    )


@examples(0.05)
@given(st.integers(0, 99), st.sampled_from(["tanh", "relu"]))
def test_no_two_runs_of_a_loop_part_by_more_than_its_gains(seed, name):
    rng = random.Random(seed)
    layers = random_layers(rng, [name, "linear"], outputs=1)
    result = lipschitz(pendulum(layers), order=1, jobs=1, max_cells=1)
    bounds, ranges = result.at_most, np.array([[0.2, 0.25], [0.1, 0.15], [0.98, 1], [0, 0.001]])

    def run(a, w, k, d):
        def control(t, x):
            return float(network_value(layers, [x[0] + d * math.cos(9 * t) ** 2, k * x[1] - t])[0])

        def slope(t, x, u):
            return [x[1], k * math.sin(x[0]) - x[1] * abs(x[1]) + u * math.cos(x[0]) + d * math.cos(9 * t) ** 2 * t]

        solution = trajectory(slope, control, [a, w], [0, 0.1, 0.25, 0.4])
        return np.array([solution(t) for t in np.linspace(0, 0.4, 9)])

    for step, signs in zip(itertools.cycle([0.0003, 1, 0.0003]), itertools.product([-1, 1], [-1, 1], [-1, 1], [0, 1])):
        first = np.array([rng.uniform(*ends) for ends in ranges])
        second = np.clip(first + step * np.array(signs), *ranges.T)
        start, noise = abs(first - second)[:3].max(), abs(first - second)[3]
        apart = abs(run(*first) - run(*second)).max(axis=1)
        assert apart[-1] <= min(bounds["gain"] * start + bounds["input_gain"] * noise, bounds["separation"])
        assert apart.max() <= bounds["peak_gain"] * start + bounds["peak_input_gain"] * noise
    assert rigor.check(result.certificate).accepted


def without_steps(result, **bounds):
    """The same certificate with only Gronwall's bound behind it."""
    document = copy.deepcopy(result.certificate.document)
    del document["proof"][0]["steps"]
    document["claim"]["at_most"] = {name: str(bound) for name, bound in bounds.items()}
    return rigor.check(document).accepted


def test_held_controls_have_their_exact_gain():
    """x' = u = -x(t_k) multiplies x by 1 - 1/2 in each period, and each unit of noise adds 1/2."""
    network = {"layers": [([[-1]], [0])], "inputs": ["x + n"], "outputs": ["u"]}
    tables = {"period": 0.5, "horizon": 2, "states": {"x": [1, 2]}, "inputs": {"n": [0, 0.1]}, "network": network}
    result = lipschitz(rigor.Problem(**tables, dynamics={"x": "u"}), jobs=1)
    assert 1 / 16 <= result.at_most["gain"] < 0.0626 and 15 / 16 <= result.at_most["input_gain"] < 0.9376
    assert 1 <= result.at_most["peak_gain"] < 1.001 and 2 <= result.local < 2.001
    assert without_steps(result, gain=5.063, input_gain=4.063)  # (3/2)^4, and that less 1
    assert not without_steps(result, gain=5.062) and not without_steps(result, input_gain=4.062)


def test_a_plain_ode_and_its_logarithmic_norm():
    x, y = sympy.symbols("x y")
    problem = rigor.Problem(horizon=1, states={x: [0, 1], y: [0, 1]}, dynamics={x: -3 * x + y, y: -2 * y})
    result = lipschitz(problem, jobs=1)
    assert (result.at_most["f_states"], result.at_most["logarithmic_norm"]) == (4, -2)
    assert math.exp(-2) <= result.at_most["gain"] < 0.13534 and result.global_constant is None
    assert without_steps(result, gain=0.13534) and not without_steps(result, gain=0.13533)
    assert [tuple(entry) for entry in result.jacobians["f"]] == [
        ("x", "x", "-3", (-3, -3)),
        ("x", "y", "1", (1, 1)),
        ("y", "y", "-2", (-2, -2)),
    ]


def test_an_input_may_switch_at_any_instant():
    """Against a constant difference x would come back to 0. A switching one drives it to 4."""
    tables = {"states": {"x": 0, "v": 0}, "inputs": {"d": [-1, 1]}, "dynamics": {"x": "v", "v": "d - x"}}
    result = lipschitz(rigor.Problem(horizon="2*pi", **tables), jobs=1)
    assert 4 <= result.at_most["input_gain"] < 5 and result.at_most["gain"] == 0
    assert rigor.check(result.certificate).accepted


def test_a_discrete_plant_with_a_ranged_parameter():
    tables = {"states": {"x": [0.1, 0.2]}, "parameters": {"r": [1.5, 1.6]}, "update": {"x": "r*x*(1 - x)"}}
    result = lipschitz(rigor.Problem(period=1, horizon=3, **tables), jobs=1)

    def final(x, r):
        for _ in range(3):
            x = r * x * (1 - x)
        return x

    nudge = Fraction(1, 10**6)
    starts = itertools.product([Fraction(k, 100) for k in range(10, 20)], [Fraction(3, 2), Fraction(159, 100)])
    steepest = max(abs(final(x + nudge, r + nudge) - final(x, r)) / nudge for x, r in starts)
    assert steepest <= result.at_most["gain"] < 1.3 * steepest and "logarithmic_norm" not in result.at_most
    assert without_steps(result, gain=round(1.3 * steepest, 3)) and not without_steps(result, gain=steepest)


def test_jacobians_are_enclosed_between_cells_too():
    """The runs leave the steep middle at once, but the chord between two of them still crosses it."""
    result = lipschitz(rigor.Problem(period=1, horizon=2, states={"x": [-1, 1]}, update={"x": "tanh(3*x)"}), jobs=1)
    assert 9 <= result.at_most["gain"] < 9.001


def test_a_loop_without_a_flowpipe_or_a_jacobian_keeps_the_constant_of_its_layers():
    tables = {"period": 1, "horizon": 2, "network": {"layers": [([[2]], [0], "tanh")], "outputs": ["u"]}}
    for start, update, cause in [([-1, 1], "log(x)", "log"), ([0, 1], "sqrt(abs(x))", "not Lipschitz")]:
        result = lipschitz(rigor.Problem(**tables, states={"x": start}, update={"x": update}), jobs=1, order=1)
        assert not result.complete and cause in result.reason and result.at_most == {"network": 2}
        assert rigor.check(result.certificate).accepted


@pytest.fixture(scope="module")
def loop():
    layers = [([[0.5, 0.5], [0.5, -1]], [0, 0.1], "z^3"), ([[-1, 1]], [0], "softplus")]
    problem = rigor.Problem(
        period=0.1,
        horizon=0.2,
        states={"a": [0.2, 0.21], "w": [0.1, 0.11]},
        parameters={"k": [0.999, 1]},
        inputs={"d": [0, 1e-6]},
        network={"layers": layers, "inputs": ["a + d", "k*w - t"], "outputs": ["u"]},
        dynamics={"a": "w", "w": "k*sin(a) + u*cos(a)"},
    )
    return lipschitz(problem, excess=0.1, order=1, jobs=1, max_cells=1)


def edited(document, place, value):
    document = table = copy.deepcopy(document)
    for key in place[:-1]:
        table = table[key]
    if value is None:
        del table[place[-1]]
    else:
        table[place[-1]] = value(table[place[-1]]) if callable(value) else value
    return document


def scaled(factor):
    return lambda text: str(Fraction(text) * Fraction(factor))


def test_each_figure_is_held_against_its_proof(loop, tmp_path):
    loop.certificate.save(tmp_path / "loop.json")
    checked, claim = rigor.check(tmp_path / "loop.json"), loop.certificate.document["claim"]
    assert checked.accepted and len(claim["at_most"]) == 15
    system = checked.evidence.system
    study = Study(system, 53, figures.claimed_flowpipe(system, claim["enclosure"]), unlimited)
    found = study.figures(loop.certificate.document["proof"][0])
    for name, bound in claim["at_most"].items():
        assert bound in checked.statement
        with pytest.raises(CertificateError, match=name):
            figures.judge(edited(claim, ("at_most", name), scaled("0.999999")), found)


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("claim", "at_most", "gain"), scaled("0.999999")),
        (("claim", "local_at_least"), scaled("1.000001")),
        (("claim", "tolerance", "width"), scaled("1.0001")),
        (("claim", "tolerance", "width"), "-1"),
        (("claim", "at_most", "rounding"), None),
        (("claim", "at_most", "other"), "1"),
        (("claim", "activations", "softplus", "slopes", 1), "0.999"),
        (("claim", "activations", "softplus", "slopes", 0), "0.001"),
        (("claim", "activations", "softplus", "monotone"), "decreasing"),
        (("claim", "activations", "z^3", "on", 1), "99"),
        (("claim", "jacobians", "f", 1, "u", 1), scaled("0.999")),
        (("claim", "jacobians", "h", 1, "k"), None),
        (("claim", "enclosure"), None),
        (("claim", "enclosure", "verdict"), "safe"),
        (("claim", "enclosure", "flowpipe", 1, "bounds", "a", 1), scaled("0.9")),
        (("proof", 0, "rule"), "flow"),
        (("proof", 0, "flow"), None),
        (("claim", "precision"), 30),
        (("proof", 0, "activations", "softplus"), None),
        (("proof", 0, "activations", "softplus", "form"), "sigmoid(z)/2"),
        (("proof", 0, "activations", "z^3", "whole_line"), True),
        (("proof", 0, "forms", "f", 1, "u"), "1"),
        (("proof", 0, "cells"), lambda trees: trees[1:]),
        (("proof", 0, "cells", 0), [0, None]),
        (("proof", 0, "partitions", 0), [0, None]),
        (("proof", 0, "steps", 0), 0),
        (("proof", 0, "witness"), None),
        (("proof", 0, "witness", "set"), 3),
        (("proof", 0, "witness", "points", 0, "a"), "9"),
        (("proof", 0, "witness", "points", 0, "a"), None),
        (("proof", 0, "witness", "points"), lambda points: points[:1] * 2),
        (("problem", "network", "arithmetic"), "float64"),
        (("problem", "dynamics", "a"), "2*w"),
    ],
    ids=lambda value: "-".join(map(str, value)) if isinstance(value, tuple) else "",
)
def test_a_corrupted_certificate_is_rejected(loop, place, value):
    assert not rigor.check(edited(loop.certificate.document, place, value)).accepted


def test_cuts_must_cover_what_the_neurons_reach():
    problem = rigor.Problem(inputs={"x": [0, 2]}, network={"layers": [([[1]], [0], "z^2")]})
    document = copy.deepcopy(lipschitz(problem).certificate.document)
    document["proof"][0]["activations"]["z^2"]["cuts"] = ["0", "1"]
    document["claim"] = {"verdict": "lipschitz", "precision": 53, "at_most": {"global": "2"}}
    assert "do not cover" in rigor.check(document).reason


def test_a_flowpipe_must_be_cut_at_the_samples(loop):
    document = copy.deepcopy(loop.certificate.document)
    whole = {"time": ["0", "1/5"], "bounds": {"a": ["-9", "9"], "w": ["-9", "9"]}}
    document["claim"]["enclosure"]["flowpipe"] = [whole]
    assert "not cut at the sampling instants" in rigor.check(document).reason


def test_the_result_as_json_and_as_text(loop):
    document = json.loads(json.dumps(loop.to_json(), allow_nan=False))
    assert document["arithmetic"] == "real" and document["plant"]["gain"] == loop.at_most["gain"]
    assert document["local_at_least"] <= document["local"] <= document["global"] and document["excess_width"] > 0
    text = summary(loop, "a\x1b[2Jb")
    assert "\x1b" not in text and "d f[w] / d u = cos(a)" in text and "on the range that its neurons reach" in text
    with pytest.raises(TypeError, match="no truth value"):
        bool(loop)


@pytest.mark.parametrize(
    "options", [{"excess": 0}, {"gap": -1}, {"max_cells": 0}, {"precision": 8}, {"method": "uniform"}, {"timeout": "1"}]
)
def test_bad_options(options):
    with pytest.raises(rigor.InputError, match=next(iter(options))):
        lipschitz(ROOT / "examples/robot-arm.toml", **options)


def test_a_rounded_network_is_refused():
    problem = rigor.Problem(inputs={"x": [0, 1]}, network={"layers": [([[1]], [0], "relu")], "arithmetic": "float32"})
    with pytest.raises(rigor.InputError, match="no Lipschitz constant"):
        lipschitz(problem)


def test_a_refined_range_is_never_wider_than_the_width_theorem_allows():
    problem = rigor.Problem(inputs={"x": [-100, 100]}, network={"layers": [([[1]], [0], "exp(-50*abs(sin(z)))")]})
    [span] = problem.network([rigor.Interval(-100, 100)])
    assert 0 <= span.lo < 1e-20 and 1 <= span.hi < 1.001


def test_a_constant_that_holds_only_on_a_range_says_so():
    problem = rigor.Problem(inputs={"x": [0, 1]}, network={"layers": [([[1]], [0], "z^2")]})
    document = lipschitz(problem).certificate.document
    assert "on the image of the set, the layers have" in rigor.check(document).statement
    assert "only on a range" in rigor.check(edited(document, ("claim", "activations"), None)).reason


@pytest.mark.parametrize(("name", "index"), [("p", 0), ("p", 1), ("x", 0), ("x", 1)])
def test_a_witness_may_not_use_the_rounding_of_a_box(name, index):
    network = {"layers": [([[10**6]], [-(10**5)], "relu")], "inputs": [name], "outputs": ["u"]}
    tables = {"states": {"x": 0.1}, "parameters": {"p": [0, 0.1]}, "network": network, "update": {"x": "x"}}
    document = copy.deepcopy(lipschitz(rigor.Problem(period=1, horizon=2, **tables), jobs=1).certificate.document)
    assert rigor.check(document).accepted
    edge = Fraction(1, 10)
    if (name, index) == ("x", 1):
        edge += Fraction(1, 3 * 10**6)
        document["claim"]["enclosure"]["flowpipe"][1]["bounds"]["x"][1] = str(edge)
        document["claim"]["enclosure"]["flowpipe"][0]["bounds"]["x"][1] = "1"
    document["claim"] |= {"at_most": {}, "jacobians": {}, "local_at_least": "0"}
    document["proof"][0]["witness"] = {
        "set": index,
        "points": [{name: str(edge + Fraction(k, 10**60))} for k in (0, 1)],
    }
    assert "is not in the problem's set" in rigor.check(document).reason


def test_a_kink_on_a_range_of_no_width_keeps_both_slopes():
    network = {"layers": [([[1]], [-5], "relu")], "outputs": ["u"]}
    problem = rigor.Problem(
        period=1, horizon=1, states={"x": [0, 1]}, network=network, update={"x": "min(u, 0) + max(u, 0)"}
    )
    result = lipschitz(problem, jobs=1)
    [entry] = result.jacobians["f"]
    assert entry.bounds[0] <= 1 <= entry.bounds[1]
    assert "on the box at each sample before the horizon, the plant" in rigor.check(result.certificate).statement
