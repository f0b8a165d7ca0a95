"""Each enclosure of the second checker holds the true value, by mpmath, numpy's floats or exact fractions."""

import itertools
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb, arb_mat, arb_poly, fmpq
from hypothesis import given
from hypothesis import strategies as st
from oracle import ROOT

sys.path.append(str(ROOT / "proofs"))

from second_checker.errors import NotProved
from second_checker.language.expression import OnBoxes, name
from second_checker.language.parser import read_expression
from second_checker.models.compose import line_of_s_curve
from second_checker.models.model import Model, Space, exponent_in
from second_checker.models.ode import integrate
from second_checker.models.ranges import span
from second_checker.models.scope import Scope
from second_checker.models.symbols import thin
from second_checker.networks import network
from second_checker.networks.floats import Format
from second_checker.networks.slopes import product_of_norms, steepest
from second_checker.networks.substitution import Relaxation
from second_checker.numbers.functions import BY_NAME
from second_checker.numbers.interval import Interval, precision

mp = mpmath.mp.clone()
mp.prec = 500
WORDS = {word: getattr(mp, word) for word in ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh", "sigmoid")}
NAMES = {label: name(label) for label in "xyw"}
FLOAT32 = Format(24, -126, 8)
ACTIVATIONS = {
    "relu": "max(z, 0)",
    "leaky_relu(-0.5)": "max(z, 0) - min(z, 0)/2",
    "leaky_relu(0.25)": "max(z, z/4)",
    "clip(-0.5, 0.25)": "min(max(z, -0.5), 0.25)",
    "elu(2)": "max(z, 0) + 2*(exp(min(z, 0)) - 1)",
    "softplus": "log(1 + exp(z))",
    "tanh": "tanh(z)",
    "sigmoid": "sigmoid(z)",
} | {text: text for text in ("z*sigmoid(z)", "max(z*z, 0)", "sin(3*z)", "z/(1 + abs(z))", "atan(z)^3", "exp(-z^2)")}

FORMS = ["({} + {})", "({} - {})", "({}*{})", "({}/{})", "min({}, {})", "max({}, {})", "abs({})", "({})^2", "({})^3"]
FORMS += ["({})^-2", "abs({})^1.5", "2^({})", *(f"{word}({{}})" for word in WORDS)]
texts = st.recursive(
    st.sampled_from(["x", "y", "w", "(x + 3)", "(y/3)"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=4,
)
sixteenths = st.integers(-24, 24).map(lambda k: fmpq(k, 16))
widths = st.sampled_from([fmpq(0), fmpq(1, 1024), fmpq(1, 16), fmpq(1, 2), fmpq(2)])
boxes = st.builds(lambda low, width: Interval(low, low + width), sixteenths, widths)
bits = st.sampled_from([30, 66, 117])
ENDS = (fmpq(-1), fmpq(1, 4), fmpq(1))


def real(value):
    return mp.mpf(int(value.p)) / int(value.q)


def truth(text, **values):
    return eval(text.replace("^", "**"), WORDS | values)


def inside(value, box):
    """Whether the box meets the oracle's own error bar, as an exact end may be the true value itself."""
    error = mp.ldexp(abs(value) + 1, -450)
    return real(box.lo) <= value + error and value - error <= real(box.hi)


def value_at(model, s, tau=0, noise=None):
    """The model at one point. Symbols without a value keep their whole range."""
    with precision(400):
        total = arb(0, model.radius(arb(tau)).abs_upper())
        for key, term in model.terms.items():
            monomial = arb(1)
            for index, entry in enumerate(s):
                monomial *= entry ** exponent_in(key, index)
            total += term(arb(tau)) * monomial
        for j in range(model.space.symbols):
            factor = arb_poly([vector[j] for vector in model.noise])(arb(tau))
            total += factor * (noise[j] if noise and j < len(noise) else arb(0, 1))
        return Interval.around(total)


@given(texts, boxes, boxes, widths, st.integers(1, 4), st.integers(1, 3), bits)
def test_expressions_on_models(text, x, y, spread, order, top, bits):

    space, node = Space(2, order), read_expression(text, "", NAMES)
    with precision(bits):
        drift = Model(space, {0: arb_poly([0, arb(spread / 4)])}, [space.new_symbol(arb(spread / 8))], top=top)
        models = {"x": space.variable(0, x) + drift, "y": space.variable(1, y), "w": space.constant(y)}
        scope = Scope(space, models, {})
        try:
            model, bounds = scope.model(node), scope.sharp_range(node)
        except NotProved:
            return
        later = model.during(fmpq(1, 2), fmpq(1)).half(0, upper=False).sharpened()
    for s, r, e, tau in itertools.product(ENDS, ENDS, (-1, 1), (fmpq(0), fmpq(3, 4), fmpq(1))):
        at = {"x": x.middle + x.radius * s + spread * (2 * tau + e) / 8, "y": y.middle + y.radius * r}
        value = truth(text, x=real(at["x"]), y=real(at["y"]), w=real(y.middle + y.radius * e))
        assert inside(value, value_at(model, (s, r), tau, [e])) and inside(value, bounds)
        if s < 0 < tau:
            assert inside(value, value_at(later, (2 * s + 1, r), 2 * tau - 1, [e]))


def test_widths():
    space = Space(1, 5)
    with precision(117):
        scope = Scope(space, {"x": space.variable(0, Interval(fmpq(0), fmpq(1, 8)))}, {})
        assert scope.model(read_expression("exp(sin(x))/(1 + x)", "", NAMES)).radius[0] < 1e-6
        assert scope.sharp_range(read_expression("x - x^3", "", NAMES)).radius < fmpq(63, 1024) + fmpq(1, 2**100)
        assert OnBoxes({"x": Interval(fmpq(1), fmpq(2))})(read_expression("sin(x)", "", NAMES)).hi == 1


@st.composite
def networks(draw, activations=tuple(ACTIVATIONS)):
    entries = st.integers(-24, 24).map(lambda k: f"{k}/16")
    pair = st.lists(entries, min_size=2, max_size=2)
    layer = {
        "weights": st.lists(pair, min_size=2, max_size=2),
        "bias": pair,
        "activation": st.sampled_from(activations),
    }
    return draw(st.lists(st.fixed_dictionaries(layer | {"bypass": st.integers(0, 1)}), min_size=1, max_size=3))


def outputs(tables, point):
    for layer in tables:
        rows = zip(layer["weights"], layer["bias"], strict=True)
        sums = [mp.fdot([mp.mpf(w) for w in row], point) + mp.mpf(bias) for row, bias in rows]
        point = [
            z if k == 1 == layer["bypass"] else truth(ACTIVATIONS[layer["activation"]], z=z) for k, z in enumerate(sums)
        ]
    return point


@given(networks(), boxes, boxes, st.integers(1, 3), bits)
def test_networks_by_every_rule(tables, x, y, order, bits):
    space, layers = Space(2, order), [network.read_layer(layer, "", 2, None) for layer in tables]
    with precision(bits):
        plain, relaxation = network.on_box(layers, [x, y], None), Relaxation(layers, [x, y], thorough=order > 1)
        models, known = network.on_models(layers, [space.variable(0, x), space.variable(1, y)], [x, y])
        (least,) = relaxation.least(arb_mat([[1, -2]]), arb_mat([[-1, 0]]), arb_mat([[3]]))
    for s, r in itertools.product(ENDS, ENDS):
        point = [real(x.middle + x.radius * s), real(y.middle + y.radius * r)]
        values = outputs(tables, point)
        assert real(least) <= values[0] - 2 * values[1] - point[0] + 3
        for k, value in enumerate(values):
            assert all(
                inside(value, box) for box in (plain[k], relaxation.outputs[k], known[k], value_at(models[k], (s, r)))
            )


RAMPS = ("relu", "leaky_relu(0.25)", "leaky_relu(-0.5)", "clip(-0.5, 0.25)")


@given(networks(RAMPS), boxes, boxes, st.tuples(*[sixteenths] * 4), bits, st.data())
def test_tilts_never_give_a_false_bound(tables, x, y, row, bits, data):
    layers = [network.read_layer(layer, "", 2, None) for layer in tables]
    tilts = {(depth, k): fmpq(data.draw(st.integers(0, 16)), 16) for depth in range(len(layers)) for k in range(2)}
    function = arb_mat([row[:2]]), arb_mat([row[2:]]), arb_mat([[0]])
    with precision(bits):
        relaxation = Relaxation(layers, [x, y], thorough=False)
        plain, (least,) = relaxation.least(*function), relaxation.tilted(tilts).least(*function)
        assert relaxation.least(*function) == plain
    for s, r in itertools.product([fmpq(k, 2) for k in range(-2, 3)], repeat=2):
        point = [real(x.middle + x.radius * s), real(y.middle + y.radius * r)]
        assert real(least) <= mp.fdot(map(real, row), outputs(tables, point) + point)


@pytest.mark.parametrize("a", [fmpq(0), fmpq(1, 4), fmpq(1)])
@pytest.mark.parametrize("k", range(17))
def test_a_tilt_is_tight_for_its_own_slope(a, k):
    layer = network.read_layer({"weights": [["1"]], "activation": f"leaky_relu({a})"}, "", 1, None)
    with precision(66):
        tilted = Relaxation([layer], [Interval(fmpq(-1), fmpq(2))], thorough=False).tilted({(0, 0): fmpq(k, 16)})
        (least,) = tilted.least(arb_mat([[1]]), arb_mat([[-a - (1 - a) * k / 16]]), arb_mat([[0]]))
    assert -fmpq(1, 2**60) < least <= 0


@given(networks(tuple(ACTIVATIONS)[:8]), boxes, boxes, bits)
def test_no_chord_of_a_network_is_steeper_than_its_constants(tables, x, y, bits):
    layers = [network.read_layer(layer, "", 2, None) for layer in tables]
    with precision(bits):
        bound = Interval(fmpq(0), min(product_of_norms(layers), steepest(layers, [x, y], [True, True])))
    points = {(real(x.middle + x.radius * s), real(y.middle + y.radius * r)) for s in ENDS for r in ENDS}
    for (a, at_a), (b, at_b) in itertools.combinations([(point, outputs(tables, point)) for point in points], 2):
        rise, run = (max(abs(p - q) for p, q in zip(*pair, strict=True)) for pair in ((at_a, at_b), (a, b)))
        assert inside(rise / run, bound)


@given(st.lists(st.tuples(sixteenths, sixteenths, sixteenths), min_size=1, max_size=12), st.integers(0, 4), bits)
def test_thinning_keeps_the_zonotope(generators, keep, bits):
    space = Space(0, 1, symbols=len(generators))
    rows = [[a, 4 * a + b / 8, c] for a, b, c in generators]
    with precision(bits):
        models = [Model(space, {}, [arb_poly([arb(row[i]) for row in rows])]) for i in range(3)]
        thinned = [model.sharpened() for model in thin(models, 0, keep)]
    assert space.symbols <= keep + 3
    for direction in itertools.product((-4, 0, 1), repeat=3):
        with precision(400):
            image = sum((model.scaled(arb(d)) for model, d in zip(thinned, direction, strict=True)), Model(space, {}))
            assert span(image).hi >= sum(abs(sum(d * g for d, g in zip(direction, row, strict=True))) for row in rows)


@pytest.mark.parametrize(
    ("field", "solution", "width"),
    [
        ("-x^2", "x/(1 + x*t)", 1e-4),
        ("exp(-x)", "log(exp(x) + t)", 1e-5),
        ("sqrt(x)", "(sqrt(x) + t/2)^2", 1e-4),
        ("w - x", "(x - 1)*exp(-t) + 1", 0.3),
    ],
)
@pytest.mark.parametrize(("order", "degree", "bits"), [(1, 1, 40), (2, 3, 66), (5, 8, 117)])
def test_a_step_holds_the_exact_solution(field, solution, width, order, degree, bits):
    space, x = Space(1, order), Interval(fmpq(1), fmpq(5, 4))
    with precision(bits):
        others = Scope(space, {"w": space.constant(Interval(fmpq(-1), fmpq(1)))}, {})
        rates, start = {"x": read_expression(field, "", NAMES)}, {"x": space.variable(0, x)}
        tube = integrate(rates, start, others, Interval.point(fmpq(1, 4)), degree)["x"]
    for s, tau in itertools.product(ENDS, (fmpq(1, 8), fmpq(1, 2), fmpq(1))):
        enclosure = value_at(tube, [s], tau)
        assert inside(truth(solution, x=real(x.middle + x.radius * s), t=real(tau / 4)), enclosure)
        assert order < 5 or float(enclosure.radius) < width


def rational(value):
    return fmpq(*Fraction(float(value)).as_integer_ratio())


@given(st.floats(-1e38, 1e38) | st.floats(-1e-37, 1e-37) | st.integers(2**24, 2**24 + 8).map(float))
def test_rounding_agrees_with_numpy(value):
    with np.errstate(under="ignore"):
        assert FLOAT32.nearest(rational(value)) == rational(np.float32(value))


SINGLE = {
    "relu": lambda z: max(z, np.float32(0)),
    "leaky_relu(0.1)": lambda z: z if z > 0 else np.float32(0.1) * z,
    "clip(-0.3, 0.7)": lambda z: min(max(z, np.float32(-0.3)), np.float32(0.7)),
    "(z + 1000)/3*z - 0.1": lambda z: (z + np.float32(1000)) / np.float32(3) * z - np.float32(0.1),
    "(100000001 - 100000000)*z/(1/3)": lambda z: z / np.float32(1 / 3),
    "sqrt(abs(z) + 0.1)": lambda z: np.sqrt(abs(z) + np.float32(0.1)),
}


@given(networks(tuple(SINGLE)), st.integers(-999, 999), st.integers(-999, 999))
def test_float32_networks_agree_with_numpy(tables, a, b):
    layers = [network.read_layer(layer, "", 2, FLOAT32) for layer in tables]
    box, point = [Interval.point(fmpq(k, 1000)) for k in (a, b)], np.float32([a / 1000, b / 1000])
    for layer in tables:
        weights = np.float32([[Fraction(w) for w in row] for row in layer["weights"]])
        sums = weights[:, 0] * point[0] + weights[:, 1] * point[1] + np.float32([Fraction(w) for w in layer["bias"]])
        point = [z if k == 1 == layer["bypass"] else SINGLE[layer["activation"]](z) for k, z in enumerate(sums)]
    executed, space = [Interval.point(rational(value)) for value in point], Space(0, 1)
    with precision(117):
        assert [(y.lo, y.hi) for y in network.on_box(layers, box, "separate")] == [(y.lo, y.hi) for y in executed]
        models, _ = network.on_models(layers, list(map(space.constant, box)), box)
        for enclosures in (
            network.on_box(layers, box, None),
            Relaxation(layers, box, False).outputs,
            map(span, models),
        ):
            for y, value, fused in zip(enclosures, executed, network.on_box(layers, box, "fused"), strict=True):
                assert y.holds(value) and y.holds(fused)


@pytest.mark.parametrize("word", ["tanh", "sigmoid"])
@given(st.integers(-64, 64), st.integers(-12, 6), st.sampled_from([12, 117]))
def test_the_line_of_an_s_curve(word, centre, size, bits):
    f, middle, radius = BY_NAME[word], fmpq(centre, 16), fmpq(2) ** size
    box = Interval(middle - radius, middle + radius)
    with precision(bits):
        slope, missed = line_of_s_curve(f, box)
    with precision(400):
        points = [arb(middle + radius * fmpq(k, 32)) for k in range(-32, 33)]
        values = [z.tanh() - slope * z if word == "tanh" else 1 / (1 + (-z).exp()) - slope * z for z in points]
        assert all(arb(missed.lo) <= value <= arb(missed.hi) for value in values)
        assert bits < 117 or size > 2 or arb(missed.hi - missed.lo) < 1.02 * (max(values) - min(values))
