"""Expressions that decide, call networks or take derivatives, against Python on rationals and against Arb."""

import itertools
import math
import random
import re
from fractions import Fraction

import pytest
from flint import arb
from hypothesis import example, given
from hypothesis import strategies as st
from oracle import ball, encloses, evaluate, examples, model_holds, network_value, random_layers

from rigor.kernel.language.expression import enclose, shared, variable
from rigor.kernel.language.parser import Parser
from rigor.kernel.language.rationals import Exact, Times
from rigor.kernel.models.symbols import name_radii
from rigor.kernel.models.taylor import stack
from rigor.kernel.networks.activation import activation
from rigor.kernel.networks.function import NetworkFunction
from rigor.kernel.networks.network import Network
from rigor.kernel.numbers.interval import Interval
from rigor.kernel.problem.tree import Side
from rigor.kernel.rules.scope import Context, Scope
from rigor.kernel.rules.taylor import box_models

PYTHON = {
    "F": Fraction,
    "floor": math.floor,
    "ceil": math.ceil,
    "sign": lambda a: (a > 0) - (a < 0),
    "argmax": lambda *scores: scores.index(max(scores)),
    "argmin": lambda *scores: scores.index(min(scores)),
    "clip": lambda a, low, high: min(max(a, low), high),
    "interp": lambda a, xs, ys: ys[0] + (ys[1] - ys[0]) * min(max((a - xs[0]) / (xs[1] - xs[0]), 0), 1),
}
SHAPES = [
    *("floor({a})", "ceil({a})", "round({a})", "round(2*{a})", "sign({a})", "{a} % (3/4)", "{a} % (-1/2)"),
    *(f"{{c}} if {{a}} {sign} {{b}} else {{d}}" for sign in ("<", "<=", ">", ">=", "==", "!=")),
    *("{c} if {a} < {b} and {b} <= 1 else {d}", "{c} if not {a} > 0 or {b} >= 1 else {d}"),
    *("1 if {a} >= {b} else 0", "argmax({a}, {b})", "argmax({a}, {b}, {c})", "argmin({a}, {b}, {c})"),
    *("[{a}, {b}, 3][argmax({c}, {d}, 0)]", "[{a}, {b}, {c}][argmax({d}, -9, 0)]"),
    *("1/{a} if {a} >= 1/4 else {b}", "{b} if {a} > -1/4 else 1/{a}"),
    *("clip({a}, -1, 1/2)", "interp({a}, [-1, 1/2], [{b}, 2])", "{a}*{b} - {c}", "abs({a}) + min({b}, {c})"),
]
ATOMS = ["x", "y", "x", "y", "(x + y)", "(x - y)", "0", "1", "(1/2)", "(-1)"]
QUARTERS = [Fraction(k, 4) for k in range(-8, 9)]
seeds = st.integers(0, 2**32)


def formula(rng, depth=2):
    if not depth:
        return rng.choice(ATOMS)
    return f"({rng.choice(SHAPES).format(**{key: formula(rng, rng.randrange(depth)) for key in 'abcd'})})"


def in_python(text, **values):
    return Fraction(eval(re.sub(r"\d+", r"F(\g<0>)", text), {**PYTHON, **values}))


def parsed(text, **functions):
    parser = Parser()
    root = parser.expression(text, {**{name: variable(name) for name in "xyt"}, **functions}, "test")
    return root, list(parser.builder.decisions.values())


def box_and_points(rng):
    """Most ties are at multiples of 1/4."""
    box = [sorted(rng.sample(QUARTERS, 2)) for _ in "xy"]
    inside = [[q for q in QUARTERS if low <= q <= high] + [(2 * low + high) / 3] for low, high in box]
    corners = [(x, y) for x in box[0] for y in box[1]]
    return box, corners + [tuple(map(rng.choice, inside)) for _ in range(8)]


def scope_on(box, order=2, precision=53, **context):
    models = box_models([Side.between(*map(Fraction, side)) for side in box], (), order, precision)
    return Scope(("x", "y"), models, order + 2, Context(Exact({}), **context))


def scaled(box, point):
    return [(2 * value - low - high) / (high - low) for value, (low, high) in zip(point, box, strict=True)]


@examples(4)
@given(seeds, st.sampled_from([2, 3, 5, 24, 53]))
def test_decisions_on_intervals_contain_true_values(seed, bits):
    rng = random.Random(seed)
    text, (box, points) = formula(rng), box_and_points(rng)
    root, _ = parsed(text)
    (found,) = enclose([root], {name: Interval(*side, bits=bits) for name, side in zip("xy", box, strict=True)}, bits)
    assert all(found.lo <= in_python(text, x=x, y=y) <= found.hi for x, y in points), text


@examples(4)
@given(seeds)
def test_exact_values_are_those_of_python(seed):
    rng = random.Random(seed)
    text, values = formula(rng, 3), {name: rng.choice(QUARTERS) for name in "xy"}
    assert Exact(values).value(parsed(text)[0]) == in_python(text, **values), text


@examples(4)
@given(seeds, st.integers(1, 3), st.sampled_from([2, 53, 80]))
def test_decisions_on_models_contain_true_values_with_any_slopes(seed, order, precision):
    rng = random.Random(seed)
    text, (box, points) = formula(rng), box_and_points(rng)
    root, decisions = parsed(text)
    found = scope_on(box, order, precision, slopes={x: rng.choice(QUARTERS) for x in decisions})([root])
    assert all(model_holds(found, 0, in_python(text, x=x, y=y), scaled(box, (x, y))) for x, y in points), text


def case_at(decision, **values):
    if decision.operation != "at_least":
        return Exact(values).value(decision)
    return PYTHON["sign"](Exact(values).value(shared("sub", *decision.arguments)))


@examples(3)
@given(seeds, st.sampled_from([2, 53]))
def test_true_facts_lose_no_value(seed, precision):
    rng = random.Random(seed)
    text, (box, points) = formula(rng), box_and_points(rng)
    (root, decisions), (x, y) = parsed(text), rng.choice(points)
    cases = {decision: int(case_at(decision, x=x, y=y)) for decision in decisions if not decision.is_partial}
    facts = {decision: (case - rng.randrange(2), case + rng.randrange(2)) for decision, case in cases.items()}
    found = scope_on(box, 2, precision, facts=facts)([root])
    assert model_holds(found, 0, in_python(text, x=x, y=y), scaled(box, (x, y))), text


def test_a_fact_is_turned_round_with_its_comparison():
    root, (known, _) = parsed("(1 if x >= y else 0) + (2 if y >= x else 0)")
    assert model_holds(scope_on([(0, 1), (0, 1)], facts={known: (1, 1)})([root]), 0, 1, [1, -1])


def test_a_branch_that_is_undefined_elsewhere_keeps_all_its_values():
    (found,) = enclose([parsed("sqrt(x) if x >= 1/4 else 3/4")[0]], {"x": Interval(-1, 1)}, 53)
    assert found.contains(Fraction(1, 2)) and found.contains(1) and found.width < 0.51


def test_a_choice_between_two_places_that_are_no_neighbours():
    found = scope_on([(-1, 1), (-1, 1)])([parsed("[0, 7, 1][argmax(x, -9, 0)]")[0]])
    assert model_holds(found, 0, 0, [1, 0]) and model_holds(found, 0, 1, [-1, 0])
    assert found.ranges()[0].width < 1.01


@pytest.mark.parametrize(
    ("text", "slope", "width"),
    [
        ("x - floor(4*x)/4", 0, 1 / 4),
        ("x - round(4*x)/4", 0, 1 / 4),
        ("y + (1 if x >= 0 else 0) - y", 0, 1),
        ("(1 if x >= 0 else 0) - x/2", Fraction(1, 2), 1),
        ("argmax(0, x) - x/2", Fraction(1, 2), 1),
        ("(y if x >= 2 else x) - x", 0, 0),
        ("[y, y + 1, y + 2][argmax(x, -x, 1/2)] - y", 0, 2),
        ("sqrt(x) if x >= 0 else 0", 0, 1.5),
    ],
)
def test_the_width_of_a_relaxed_decision(text, slope, width):
    root, decisions = parsed(text)
    (found,) = scope_on([(-1, 1), (-1, 1)], slopes=dict.fromkeys(decisions, Fraction(slope)))([root]).ranges()
    assert found.width <= width + 1e-9


@examples(3)
@given(seeds, st.booleans(), st.booleans())
def test_the_cases_of_a_decision_on_the_time_are_just_those_that_it_has(seed, open_first, open_last):
    rng = random.Random(seed)
    first, last = sorted(rng.sample(QUARTERS, 2))
    line = f"({rng.choice([1, -1, 2])})*t + ({rng.choice(QUARTERS)})"
    text = rng.choice([f"floor({line})", f"round({line})", f"1 if {line} >= 0 else 0"])
    decision = parsed(text)[1][0]
    context = Context(Exact({}, Times(first, last, open_first, open_last)))
    found = Scope(("x", "y"), scope_on([(0, 1), (0, 1)]).models, 3, context).cases(decision)
    times = [first + Fraction(k, 16) for k in range(open_first, int(16 * (last - first)) + 1 - open_last)]
    assert set(found) == {in_python(f"sign({line})" if " if " in text else text, t=t) for t in times}, text


@given(st.sampled_from(QUARTERS), st.sampled_from(QUARTERS), st.sampled_from([0, Fraction(1, 8)]), st.integers(8, 80))
@example(Fraction(0), Fraction(-1), 0, 53)
@example(Fraction(0), Fraction(0), 0, 53)
def test_atan2_contains_the_angle(y, x, radius, bits):
    radius *= max(abs(x), abs(y)) >= 1
    box = {"x": Interval(x - radius, x + radius, bits=bits), "y": Interval(y - radius, y + radius, bits=bits)}
    (found,) = enclose([parsed("atan2(y, x)")[0]], box, bits)
    assert all(encloses(found, arb.atan2(ball(y + d), ball(x + e))) for d in (-radius, 0) for e in (0, radius))
    assert radius or found.width < 2 ** (6 - bits)


def moving(box, order, precision):
    """x + tau y and y, as a step has them."""
    start = scope_on(box, order, precision).models
    return Scope(
        ("x", "y"),
        stack([start.take([0]).plus(start.take([1]).integral(Fraction(1))), start.take([1])]),
        4,
        Context(Exact({})),
    )


@examples(1)
@given(seeds, st.integers(1, 3), st.sampled_from([2, 53, 80]), st.sampled_from([1, 16]))
def test_a_network_that_is_called_in_a_step_contains_its_true_outputs(seed, order, precision, shrink):
    rng = random.Random(seed)
    layers = random_layers(rng, [2, 3, 2, 2], ["tanh", "relu", "sigmoid", "linear"])
    box, points = ([[value / shrink for value in pair] for pair in pairs] for pairs in box_and_points(rng))
    texts = ["f(x, y)[0]", "f(x, y)[0] - f(x, y)[1]", "f(x, y)[1] - f(y, x)[1]"]
    function = NetworkFunction("f", Network(layers), None)
    found = moving(box, order, precision)([parsed(text, f=function)[0] for text in texts])
    for x, y in points:
        tau = rng.choice([0, Fraction(1, 3), 1])
        (a, b), (_, c) = (network_value(layers, inputs) for inputs in ([x + tau * y, y], [y, x + tau * y]))
        assert all(model_holds(found, k, truth, scaled(box, (x, y)), tau) for k, truth in enumerate([a, a - b, b - c]))


@pytest.mark.parametrize("order", [2, 3])
def test_a_curved_activation_holds_noise_that_grows_during_a_step(order):
    start = scope_on([(0, 2), (-1, 1)], order).models
    noise = name_radii(start.of_constants([Interval(Fraction(-1, 8), Fraction(1, 8))]))
    found = activation("tanh").on_models(start.take([0]).plus(noise.integral(Fraction(1))))
    for s, e in itertools.product([-1, 0, 1], [-1, 1]):
        assert model_holds(found, 0, ball(1 + s + Fraction(e, 8)).tanh(), [s, 0], 1, [e])


def test_a_network_that_is_called_in_a_step_keeps_its_dependence_on_the_time():
    function = NetworkFunction("f", Network([([[1]], [0], "tanh")]), None)
    found = moving([(0, Fraction(1, 64)), (0, Fraction(1, 64))], 3, 53)([parsed("f(x) - x", f=function)[0]])
    assert found.ranges()[0].width < 1e-4


SMOOTH = [
    *(f"{name}(x*y/5)" for name in ("exp", "sin", "cos", "tan", "atan", "asin", "acos", "sinh", "cosh", "tanh", "erf")),
    *("sigmoid(x - y)", "log(x + 3)", "sqrt(x + 3)", "x/(y + x + 5)", "(x + 3)^y", "(y + 3)^x", "-x^3", "(x + 3)^-2"),
]
STEP = Fraction(1, 2**600)


def slope_of(function, x):
    """A central difference, in a ball that holds its error."""
    return (function(x + STEP) - function(x - STEP)) / ball(2 * STEP) + arb(0, arb(2) ** -1100)


@pytest.mark.parametrize("text", SMOOTH)
@examples(0.1)
@given(st.sampled_from(QUARTERS), st.sampled_from(QUARTERS), st.sampled_from([8, 53, 200]))
@example(Fraction(3, 4), Fraction(-5, 4), 53)
def test_diff_contains_the_derivative(text, x, y, bits):
    box = {"x": Interval(x, bits=bits), "y": Interval(y, bits=bits)}
    (found,) = enclose([parsed(f"diff({text}, x)")[0]], box, bits)
    assert encloses(found, slope_of(lambda at: evaluate(text, x=at, y=y), x))
    assert found.width < 2 ** (12 - bits)


@examples(0.3)
@given(seeds, st.sampled_from([8, 53]))
def test_diff_goes_through_a_network(seed, bits):
    rng = random.Random(seed)
    layers = random_layers(rng, [2, 3, 1], ["tanh", "sigmoid", "softplus", "relu", "elu"], bypass=True)
    x, y = Fraction(rng.randrange(-99, 99, 2), 101), Fraction(rng.randrange(1, 99), 103)
    root, _ = parsed("diff(f(x, x*y), x)", f=NetworkFunction("f", Network(layers), None))
    (found,) = enclose([root], {"x": Interval(x, bits=bits), "y": Interval(y, bits=bits)}, bits)
    assert encloses(found, slope_of(lambda at: network_value(layers, [at, at * y])[0], x))
    assert found.width < 2 ** (16 - bits)


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("abs(x)", 1),
        ("max(2*x, 3*x)", 2),
        ("min(3*x, 2*x)", 3),
        ("min(2*x, 3*x + 1)", 2),
        ("5*x if x > 0 else 7*x", 7),
        ("x + floor(x)", 1),
    ],
)
def test_diff_at_a_kink_or_a_jump_is_that_of_the_branch_taken(text, slope):
    assert Exact({"x": Fraction(0)}).value(parsed(f"diff({text}, x)")[0]) == slope
