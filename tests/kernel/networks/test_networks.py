"""Activations and networks, on boxes and on models."""

import random
from fractions import Fraction

import numpy as np
import pytest
from flint import acb, arb
from hypothesis import given
from hypothesis import strategies as st
from oracle import ACTIVATIONS, ball, encloses, evaluate, examples, holds, model_holds, network_value, random_layers

import rigor
from rigor import Interval
from rigor.kernel.language.curve import Curve, Root
from rigor.kernel.language.expression import variable
from rigor.kernel.language.parser import Parser
from rigor.kernel.models.basis import basis
from rigor.kernel.models.taylor import Models
from rigor.kernel.networks import table
from rigor.kernel.networks.activation import activation
from rigor.kernel.problem.tree import Side, portions
from rigor.kernel.rules import taylor
from rigor.kernel.rules.interval import Extension, by_intervals

centres = st.fractions(-4, 4, max_denominator=999) | st.sampled_from([0, 31, -33, 70, -2000, 20000]).map(Fraction)
radii = st.sampled_from([0, 1e-12, 1e-6, 1e-3, 0.05, 0.3, 1, 3, 10, 100]).map(Fraction)
SHARES = [Fraction(k, 37) for k in range(-37, 38)]


def curve(text):
    return Curve(Parser().expression(text, {"z": variable("z")}, "test"))


@pytest.mark.parametrize(
    "text",
    [
        "exp(2*z)",
        "log(z + 1)",
        "sqrt(z^2 + z)",
        "sin(z)*cos(z^2)",
        "tan(z)",
        "atan(3*z)",
        "tanh(z)",
        "sigmoid(z)",
        "1/z",
        "1/(z - 2)",
        "sqrt(z)",
        "z^z",
        "z^-3",
        "asin(z/2) - 3*acos(z*z/2)",
        "sinh(z)*cosh(2*z)",
        "erf(z - 1)",
    ],
)
@examples(0.2)
@given(
    st.fractions(Fraction(1, 5), 1, max_denominator=99),
    st.sampled_from([0, Fraction(1, 50)]),
    st.sampled_from([12, 53, 120]),
)
def test_series_contain_the_true_coefficients(text, point, width, bits):
    """The oracle is Cauchy's integral on 16 points of a circle of radius 2^-80, which errs by some 2^-1200."""
    names = {name: getattr(acb, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "atan", "tanh")}
    names |= {name: getattr(acb, name) for name in ("asin", "acos", "sinh", "cosh", "erf")}
    names["sigmoid"] = lambda z: 1 / (1 + (-z).exp())
    offsets = [acb(ball(Fraction(k, 8))).exp_pi_i() * ball(Fraction(1, 2**80)) for k in range(16)]
    values = [eval(text.replace("^", "**"), {**names, "z": ball(point) + offset}) for offset in offsets]
    found = curve(text).series(Interval(point - width, point, bits=bits), 7)
    for k, term in enumerate(found):
        truth = (sum(v / offset**k for v, offset in zip(values, offsets, strict=True)) / 16).real
        assert encloses(term, truth + arb(0, ball(Fraction(1, 2**1100))))
        assert width or bits < 53 or term.width < 1e-7 * (1 + abs(term).hi)


@pytest.mark.parametrize("text", ["z*sigmoid(z)", "abs(sin(2*z)) - min(z, 1)", "sqrt(abs(z))", "z^3 - z", "cos(z)"])
@examples(0.3)
@given(st.fractions(-4, 4, max_denominator=99), radii, st.sampled_from([6, 53]))
def test_ranges_and_lines_of_curves(text, centre, radius, bits):
    span = Interval(centre - radius, centre + radius, bits=bits)
    image, (slope, gap) = curve(text).range(span), curve(text).line(span)
    for z in (centre + radius * share for share in SHARES):
        assert encloses(image, evaluate(text, z=z)) and encloses(gap, evaluate(text, z=z) - ball(slope.lo * z))


@examples(0.5)
@given(st.sampled_from([0, Fraction(1, 10**9), Fraction(1, 3), 7]), radii, st.sampled_from([2, 6, 53]))
def test_the_line_of_a_square_root(low, radius, bits):
    slope, gap = Root(curve("sqrt(z)").expression).line(Interval(low, low + 2 * radius, bits=bits))
    for z in (low + radius * (1 + share) for share in [*SHARES, Fraction(-1, 2)]):
        assert encloses(gap, evaluate("sqrt(z)", z=z) - ball(slope.lo * z))
    assert bits < 53 or gap.width <= (2 * radius) ** 0.5 / 4 + 1e-12


@pytest.mark.parametrize("text", ["abs(z)", "max(z, -z)", "min(z, -z)"])
def test_a_kink_has_the_slopes_of_both_sides_and_no_higher_terms(text):
    assert curve(text).series(Interval(-1, 2), 1)[1].contains(Interval(-1, 1))
    with pytest.raises(rigor.DomainError):
        curve(text).series(Interval(0, 2), 2)


def test_the_range_of_a_curve_that_is_not_monotone_is_tight():
    image = curve("z*sigmoid(z)").range(Interval(-5, 0))
    assert -0.2795 < image.lo < -0.27846 and 0 <= image.hi < 1e-3


@pytest.mark.parametrize("text", ["tanh(z)", "tanh(3*z)", "sin(9*z)", "50*atan(z)"])
def test_the_table_keeps_within_its_error_at_the_ends_of_its_pieces(text):
    """Lagrange's remainder is greatest there, and for a steep function it outweighs the rounding."""
    points = np.array([(piece << table.UNIT - 3) - back for piece in range(-6, 7) for back in (0, 1)])
    valid, values, errors = activation(text).table.values(points)
    assert valid.any()
    for point, value, error in np.stack([points, values, errors], axis=1)[valid].tolist():
        assert holds(value - error, value + error, evaluate(text, z=Fraction(point, 2**table.UNIT)) * 2**table.UNIT)


@pytest.mark.parametrize(("text", "low", "high"), [("1/z", -3, -2), ("1/z", 2, 3), ("sqrt(z)", 2, 3)])
def test_the_series_of_a_power_is_no_wider_than_its_ends_make_it(text, low, high):
    whole, *ends = (curve(text).series(Interval(*pair), 6) for pair in [(low, high), (low, low), (high, high)])
    assert all(term.width <= (1 + 1e-14) * a.hull(b).width for term, a, b in zip(whole, *ends, strict=True))


@pytest.mark.parametrize("pieces", [1, 2, 3, 5, 8, 13, 40])
def test_the_table_bounds_a_derivative_on_every_piece_of_a_range(pieces):
    """A fresh table, so that the pieces between the nodes are new. The peak of the slope visits each of them."""
    spacing = (pieces << table.UNIT - 7) - 1
    middles = (2 * np.arange(pieces) + 2 - pieces) << table.UNIT - 4
    found = table.Table(curve("tanh(3*z - 3/16)"), levels_off=False).sampled(middles, 0 * middles + spacing)[1]
    assert (found.derivatives[1] >= 3 << 30).all() and (found.derivatives[1] < 1 << 32).all()


@pytest.mark.parametrize("name", ACTIVATIONS)
@examples(0.5)
@given(centres, radii, st.sampled_from([4, 20, 53, 100]))
def test_activations_on_boxes(name, centre, radius, bits):
    unit = bits + 12
    ends = Interval(centre - radius, centre + radius, bits=200).scaled(-unit)
    low, high = activation(name).on_boxes(*(np.array([[end]], dtype=object) for end in ends), unit, bits)
    low, high = Fraction(low.item(), 2**unit), Fraction(high.item(), 2**unit)
    assert all(holds(low, high, ACTIVATIONS[name](ball(centre + radius * share))) for share in SHARES[::2])
    if radius == 0 and abs(centre) < 5:
        assert high - low < max(Fraction(2) ** (3 - bits), 1e-10 if bits == 53 else 0)


@pytest.mark.parametrize("name", ACTIVATIONS)
@examples(0.7)
@given(
    centres,
    radii,
    st.sampled_from([0, Fraction(1, 50), Fraction(1, 2)]),
    st.integers(1, 6),
    st.sampled_from([24, 52, 80]),
)
def test_activations_on_models(name, centre, radius, noise, order, bits):
    monomials = basis(1, order)
    sides = [
        Interval(centre - radius, centre + radius, bits=bits),
        Interval(-radius * noise, radius * noise, bits=bits),
    ]
    both = Models.of_box(monomials, bits, sides, [1, monomials.size], monomials.size + 2)
    z = both.take([0]).plus(both.take([1]))
    result, terms = activation(name).on_models(z), z.data[0, 0].tolist()
    for index, share in enumerate(SHARES):
        e = (-1, 1, 0)[index % 3]
        value = (terms[0] + terms[1] * share + terms[-2] * e + terms[-1] * e) * Fraction(2) ** int(z.exponent[0])
        assert model_holds(result, 0, ACTIVATIONS[name](ball(value)), [share], 0, [e])


@pytest.mark.parametrize("name", ["tanh", "softplus", "sin(3*z)"])
@examples(0.4)
@given(st.integers(-400, 400), st.integers(0, 44), st.lists(st.integers(-(2**60), 2**60), min_size=2, max_size=6))
def test_the_error_of_any_polynomial_is_bounded(name, hundredths, fineness, proposal):
    centre, spacing = (hundredths << table.UNIT) // 100, 1 << fineness
    known, samples = activation(name).table.sampled(np.array([centre]), np.array([spacing]))
    (terms,), (error,) = table.bounded(np.array([proposal]) >> (hundredths % 40), samples)
    assert known.all()
    for u in SHARES[::2]:
        value, z = sum(term * u**k for k, term in enumerate(terms)), (centre + 8 * spacing * u) / 2**table.UNIT
        assert holds(value - error, value + error, ACTIVATIONS[name](ball(z)) * 2**table.UNIT)


@pytest.mark.parametrize(
    ("name", "order", "best"),
    [
        ("relu", 1, 0.105),
        ("tanh", 1, 0.0235),
        ("tanh", 3, 0.00085),
        ("sigmoid", 1, 0.0016),
        ("z*sigmoid(z)", 3, 0.00014),
        ("elu", 1, 0.021),
    ],
)
def test_activations_on_models_are_near_the_best_approximation(name, order, best):
    monomials = basis(1, order)
    z = Models.of_box(monomials, 52, [Interval("-0.3", "0.7")], [1], monomials.size + 1)
    result = activation(name).on_models(z)
    assert int(result.data[0, 0, -1]) * 2.0 ** int(result.exponent[0]) < 1.5 * best


@given(
    st.integers(0, 2**32),
    st.sampled_from([1, Fraction(1, 10), Fraction(1, 1000)]),
    st.integers(1, 4),
    st.sampled_from([5, 53, 70]),
)
def test_networks_contain_true_outputs_by_both_rules(seed, radius, order, bits):
    rng = random.Random(seed)
    layers = random_layers(rng, [2, 4, 3, 2], rng.sample(list(ACTIVATIONS), 2), bypass=seed % 3 == 0)
    network = {"layers": rigor.Network(layers), "inputs": ["a - b", "a*b + 1"] if seed % 2 else ["b", "a"]}
    system = rigor.Problem(inputs={"a": [-radius, radius], "b": [1, 1 + radius]}, network=network).system
    path = ((0, True), (1, False), (0, False))
    (boxed,) = by_intervals(system, system.network, [path], bits)
    modelled = taylor.by_models(
        system, taylor.network_segment(system, system.network, path, order, bits, lambda: None), {}
    )
    for a, b in ((radius * Fraction(i, 6), 1 + radius * Fraction(j, 6)) for i in range(4) for j in range(4)):
        truths = network_value(layers, [a - b, a * b + 1] if seed % 2 else [b, a])
        called = system.network([a - b, a * b + 1] if seed % 2 else [b, a], bits=bits)
        assert all(map(encloses, called, truths))
        assert all(map(encloses, boxed.bounds, truths)) and all(map(encloses, modelled.bounds, truths))


@given(st.fractions(-9, 9), st.fractions(0, 9), st.lists(st.booleans(), max_size=20), st.sampled_from([2, 53]))
def test_a_cell_holds_its_exact_ends(start, length, halves, bits):
    side, path = Side.between(start, start + length), tuple((0, upper) for upper in halves)
    extension = Extension(rigor.Network([([[1]],)]), [side], bits)
    (low, high), ((index,), (level,)) = extension.cells([path]), portions(path, 1)
    for end in (start + length * Fraction(k, 2**level) for k in (index, index + 1)):
        assert low.item() <= end * 2**extension.unit <= high.item() and end in side.piece(index, level, bits)


@pytest.mark.parametrize("weight", ["1/3", "-5/7", "pi", "-sqrt(2)"])
@pytest.mark.parametrize("unit", [14, 1200])
def test_weighted_sums_hold_their_corners(weight, unit):
    """Nothing else is rounded here, and the finer unit shows the error of an irrational weight."""
    low, high = np.array([[[1]], [[2]]], dtype=object) << unit
    least, most = rigor.Layer([[weight]], ["1/11"]).sums_on_boxes(low, high, unit)
    for x in (1, 2):
        assert holds(least.item(), most.item(), evaluate(f"x*{weight} + y", x=x, y=Fraction(1, 11)) * 2**unit)


@pytest.mark.parametrize("method", ["auto", "uniform", "simulation-guided"])
def test_reach_returns_the_union_of_boxes_and_an_inner_range(method):
    layers = random_layers(random.Random(5), [2, 6, 2], ["tanh"])
    problem = rigor.Problem(inputs={"a": [0, 1], "b": [0, 1]}, network=rigor.Network(layers))
    result = rigor.reach(problem, method=method, tolerance=0.04, sampling="grid")
    assert len(result.boxes) == result.cells and (method != "uniform" or result.cells == 1024)
    assert sum(image.inputs["a"].width * image.inputs["b"].width for image in result.boxes) == 1
    for image in result.boxes:
        truths = network_value(layers, [image.inputs["a"].lo, image.inputs["b"].hi])
        assert all(map(encloses, image.bounds.values(), truths))
    for name, (low, high) in result.inner.items():
        assert result.bounds[name].contains(Interval(low, high, bits=200))
        assert result.bounds[name].width < (1.002 if method == "auto" else 1.4) * (high - low)
    assert len(result.inner) == 2 and rigor.check(result.certificate, problem=problem).accepted


def test_python_floats_are_decimals_and_numpy_floats_are_binary():
    assert rigor.Layer([[0.1]]).document()["weights"] == [["1/10"]]
    assert rigor.Layer(np.array([[0.1]])).document()["weights"] == [[str(Fraction(0.1))]]
    assert rigor.Layer(np.array([[0.1]], np.float32)).document()["weights"] == [["13421773/134217728"]]


def test_a_fraction_of_numpy_integers_does_not_wrap_around():
    row = [Fraction(np.int64(2**40), np.int64(1)), Fraction(np.int64(1), np.int64(2**30))]
    assert rigor.Layer([row]).document()["weights"] == [[str(2**40), f"1/{2**30}"]]
    assert 2**40 in rigor.Network([([row],)])([1, 0])[0]


@pytest.mark.parametrize("method", ["auto", "uniform"])
def test_irrational_weights(method):
    problem = rigor.Problem(inputs={"x": 3}, network={"layers": [{"weights": [["pi"]], "bias": ["sqrt(2)"]}]})
    result = rigor.reach(problem, method=method, precision=300)
    assert encloses(result.bounds["y1"], evaluate("3*pi + sqrt(2)")) and result.bounds["y1"].width < 1e-80
    assert rigor.check(result.certificate, problem=problem).accepted


def test_a_relu_is_proved_not_to_be_negative():
    network = rigor.Network([([[1]], [0], "relu")])
    assert (
        rigor.verify(rigor.Problem(inputs={"x": [-1, 1]}, network=network, require=[{"always": "y1 >= 0"}])).verdict
        == "safe"
    )
    assert (
        rigor.verify(rigor.Problem(inputs={"x": [-1, 1]}, network=network, require=[{"always": "y1 > 0"}])).verdict
        == "unsafe"
    )


@pytest.mark.parametrize("name", ["relu", "tanh", "sigmoid", "satlin", "satlins"])
def test_the_image_of_an_activation_holds_its_values(name):
    truth = ACTIVATIONS.get(name, lambda z: z.max(0).min(1))
    assert all(encloses(activation(name).image, truth(ball(z))) for z in (-(2**999), -50, -1, 0, 1, 50, 2**999))
