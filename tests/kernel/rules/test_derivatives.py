"""Derivatives, their other forms, half-lines and the constants of activations."""

from fractions import Fraction

import pytest
import sympy
from hypothesis import assume, given
from hypothesis import strategies as st
from oracle import ACTIVATIONS, ball, encloses, evaluate, examples

import rigor
from rigor import Interval
from rigor.commands.lipschitz import lipschitz
from rigor.deadline import unlimited
from rigor.kernel.errors import CertificateError, EnclosureError
from rigor.kernel.language.expression import variable
from rigor.kernel.language.parser import Parser
from rigor.kernel.networks.activation import activation
from rigor.kernel.rules.lipschitz.derivative import Jacobian
from rigor.kernel.rules.lipschitz.identity import are_identical
from rigor.kernel.rules.lipschitz.slopes import Derivative
from rigor.kernel.rules.lipschitz.tails import slopes_beyond
from rigor.search.symbolic.derivatives import propose

UNARY = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh", "sigmoid", "abs")
UNARY += ("asin", "acos", "sinh", "cosh", "erf")


def formulas(*names):
    def grow(parts):
        return (
            st.builds("{}({})".format, st.sampled_from(UNARY), parts)
            | st.builds("({} {} {})".format, parts, st.sampled_from("+-*/"), parts)
            | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts)
            | st.builds("({})^{}".format, parts, st.sampled_from(["0", "1", "2", "3", "-1", "pi", names[0]]))
            | st.builds("(-{})".format, parts)
        )

    leaves = [*names, *(f"({name} - 1)" for name in names), *(f"(2*{name})" for name in names), "pi"]
    return st.recursive(st.sampled_from(leaves), grow, max_leaves=5)


def parsed(text):
    try:
        return Parser().expression(text, {name: variable(name) for name in "xyz"}, "test")
    except rigor.InputError:
        assume(False)


def one_neuron(name, low=-4, high=4):
    return rigor.Problem(inputs={"x": [low, high]}, network={"layers": [([[1]], [0], name)]})


ends = st.sampled_from([0, 1, -1]).map(Fraction) | st.fractions(-2, 2, max_denominator=20)
widths = st.sampled_from([Fraction(1, 1000), Fraction(1, 4), Fraction(2)])
shares = st.fractions(0, 1, max_denominator=7)


@examples(2.5)
@given(formulas("x", "y"), ends, ends, widths, st.tuples(shares, shares, shares), st.sampled_from([10, 53]))
def test_a_jacobian_holds_the_slope_of_every_chord(text, x, y, width, where, bits):
    jacobian = Jacobian([parsed(text)], ["x", "y"])
    propose(jacobian, unlimited)
    try:
        [row] = jacobian.matrix(
            {"x": Interval(x, x + width, bits=bits), "y": Interval(y, y + width, bits=bits)}, bits, ""
        )
    except EnclosureError:
        assume(False)
    first, second, other = (share * width for share in where)
    assume(first != second)
    for slope, (a, b) in zip(row, [("x", "y"), ("y", "x")], strict=True):
        start = {"x": x, "y": y}
        values = [evaluate(text, **{a: start[a] + offset, b: start[b] + other}) for offset in (first, second)]
        assume(all(value.is_finite() for value in values))  # Arb has no power of a ball around zero
        assert encloses(slope, (values[0] - values[1]) / ball(first - second))


@pytest.mark.parametrize("text", [*(f"{name}(x/3)" for name in UNARY), "x^x", "2^x", "1/x", "x^-3", "min(x, 2 - x)"])
def test_each_rule_is_tight_at_a_point(text):
    point, nudge = Fraction(7, 5), Fraction(1, 2**200)
    [[slope]] = Jacobian([parsed(text)], ["x"]).matrix({"x": Interval(point)}, 53, "")
    truth = (evaluate(text, x=point + nudge) - evaluate(text, x=point)) / ball(nudge)
    assert encloses(slope + Interval(-1e-50, 1e-50), truth) and slope.width < 1e-13


@pytest.mark.parametrize("text", ["sqrt(x)", "x^(1/2)", "log(x - 2)", "0*sqrt(x)", "1/x", "tan(2*x)"])
def test_no_jacobian_where_a_function_is_undefined_or_unboundedly_steep(text):
    with pytest.raises(rigor.DomainError, match="it may be undefined or not Lipschitz"):
        Jacobian([parsed(text)], ["x"]).matrix({"x": Interval(0, 1)}, 53, "it")


@examples(4)
@given(
    formulas("x", "y"), formulas("x", "y"), st.sampled_from(["{0}", "{1}", "-{0}", "{0} + {1} - {1}", "{0}*{1}/{1}"])
)
def test_what_is_called_identical_has_the_same_value(text, other, pattern):
    variant = pattern.format(text, other)
    if are_identical(parsed(text), parsed(variant), {}):
        gap = evaluate(f"{text} - ({variant})", x=Fraction(13, 11), y=Fraction(-3, 7))
        assert not gap.is_finite() or gap.contains(0)
    else:
        assert pattern != "{0}"


@pytest.mark.parametrize(
    ("left", "right", "same"),
    [
        ("sigmoid(x)", "(1 + tanh(x/2))/2", True),
        ("exp(x)/(1 + exp(x))", "1/(1 + exp(-x))", True),
        ("exp(x*y + 2*x)", "exp(x)^2*exp(y*x)", True),
        ("sin(x - y)*cos(x - y)", "-sin(y - x)*cos(y - x)", True),
        ("sqrt(x)^3", "x^(3/2)", True),
        ("sigmoid(x)", "(1 + tanh(x))/2", False),
        ("sin(x - y)", "sin(y - x)", False),
        ("cos(x - y)", "-cos(y - x)", False),
        ("log(x)", "log(-x)", False),
        ("sqrt(x^2)", "x", False),
        ("x^(1/3)", "x^(1/2)", False),
        ("min(x, y)", "max(x, y)", False),
        ("min(x, y)", "min(x, z)", False),
        ("exp(1/(1 + x))", "exp(1)", False),
        ("exp(x/y)", "exp(x)", False),
        ("((x + y + z + 1)^4096)^4096", "((x + y + z + 1)^4096)^4096 + 0", False),  # too large to tell
    ],
)
def test_identities(left, right, same):
    assert are_identical(parsed(left), parsed(right), {}) == same


def test_a_wrong_form_is_refused_and_a_right_one_narrows():
    jacobian, box = Jacobian([parsed("log(1 + exp(x)) + max(x, 0)")], ["x"]), {"x": Interval(-5, 5)}
    for wrong in ("sigmoid(x)", "sigmoid(x) + 1", "sigmoid(-x) + step_1", "sigmoid(x) + 1 - step_1"):
        with pytest.raises(CertificateError, match="not shown to be the derivative"):
            jacobian.adopt(0, "x", wrong)
    assert jacobian.on(box, 53)[0]["x"].hi > 100
    jacobian.adopt(0, "x", "sigmoid(x) + step_1")
    assert 1.99 < jacobian.on(box, 53)[0]["x"].hi < 2


def test_a_wrong_derivative_from_sympy_gives_no_wrong_bound(monkeypatch):
    monkeypatch.setattr(sympy.sin, "fdiff", lambda self, argindex=1: sympy.cos(self.args[0]) / 2)
    sympy.core.cache.clear_cache()
    [found] = lipschitz(one_neuron("sin(5*z)"), max_cells=1).activations
    sympy.core.cache.clear_cache()
    assert found.derivative is None and found.lipschitz == 5


@examples(5)
@given(formulas("z"), st.sampled_from([1, -1, 3, -3, 16, -16]), st.sampled_from([10, 53]))
def test_slopes_beyond_hold_far_chords(text, end, bits):
    try:
        slopes = slopes_beyond(Jacobian([parsed(text)], ["z"]), Fraction(end), bits)
    except EnclosureError:
        assume(False)
    for factor in (1, Fraction(3, 2), 4, 11):
        near, far = end * Fraction(factor), end * (factor + Fraction(1, 64))
        chord = (evaluate(text, z=near) - evaluate(text, z=far)) / ball(near - far)
        if chord.is_finite() and chord.rad() < 2.0**-1010:
            assert encloses(slopes, chord)


@pytest.mark.parametrize("text", ["z^2", "z*sin(z)", "exp(z)", "z*log(z)", "sin(z^2)", "sqrt(9 - z)", "1/(z - 50)"])
def test_no_slopes_beyond_where_they_are_unbounded(text):
    with pytest.raises(EnclosureError):
        slopes_beyond(Jacobian([parsed(text)], ["z"]), Fraction(2), 53)


def test_a_tail_that_still_rises_is_not_bounded_by_its_start():
    with pytest.raises(EnclosureError):
        slopes_beyond(Jacobian([parsed("z^8*exp(-z)")], ["z"]), Fraction(1), 53)
    with pytest.raises(EnclosureError):
        slopes_beyond(Jacobian([parsed("tanh(z)")], ["z"]), Fraction(1, 2), 53)


@pytest.mark.parametrize(
    ("name", "least", "most", "monotone"),
    [
        ("linear", 1, 1, "increasing"),
        ("relu", 1, 1, "increasing"),
        ("leaky_relu", 1, 1, "increasing"),
        ("leaky_relu(-2)", 2, 2, "neither"),
        ("tanh", 1, 1, "increasing"),
        ("-tanh(2*z)", 2, 2, "decreasing"),
        ("sigmoid", 0.25, 0.25, "increasing"),
        ("softplus", 1, 1, "increasing"),
        ("elu", 1, 1, "increasing"),
        ("elu(2)", 2, 2, "increasing"),
        ("clip(-0.1, 0.3)", 1, 1, "increasing"),
        ("sin(3*z)", 3, 3, "neither"),
        ("z/(1 + abs(z))", 1, 1, "increasing"),
        ("z*min(max(z + 3, 0), 6)/6", 1.5, 1.5, "neither"),
        ("z*sigmoid(z)", 1.099839, 1.1, "neither"),
        ("exp(-z^2)", 0.857763, 0.8579, "neither"),  # sqrt(2/e)
    ],
)
def test_constants_on_the_whole_line(name, least, most, monotone):
    [found] = lipschitz(one_neuron(name, 0, 0.001), max_cells=1).activations
    assert least <= found.lipschitz <= most and found.on is None and found.monotone == monotone and found.derivative
    if name in ACTIVATIONS:
        for start in [Fraction(k, 7) for k in range(-30, 30)] + [-900, -40, 40, 900]:
            chord = (ACTIVATIONS[name](ball(start + Fraction(1, 100))) - ACTIVATIONS[name](ball(start))) * 100
            assert encloses(Interval(*found.slopes), chord)


def test_a_constant_on_the_range_that_is_reached():
    [found] = lipschitz(one_neuron("z^3", -1, 2)).activations
    assert (found.lipschitz, found.on, found.monotone) == (12, (-1, 2), "increasing")


@pytest.mark.parametrize(("name", "cause"), [("sqrt(z)", "not Lipschitz"), ("log(z - 1)", "may be undefined")])
def test_an_activation_without_a_constant_is_unknown(name, cause):
    result = lipschitz(one_neuron(name, 0, 4))
    assert not result.complete and cause in result.reason and name in result.reason
    assert result.certificate is None and result.to_json()["global"] is None


@pytest.mark.parametrize("cuts", [[1], [1, -1], [-1, -1, 1], [1, 2], [-2, -1]])
def test_cuts_must_cover_the_line(cuts):
    with pytest.raises(CertificateError):
        Derivative(activation("tanh")).slopes(list(map(Fraction, cuts)), True, 53, unlimited)


def test_activations_outputs_and_dynamics_may_be_sympy_expressions():
    x, z, u = sympy.symbols("x z u")
    swish = z / (1 + sympy.exp(-2 * z))
    network = rigor.Network([([[1]], [0], sympy.Max(z, 0.1 * z)), rigor.Layer([[1]], [0], sympy.tanh(z))])
    assert network.layers[1].activation.text == "tanh"
    assert encloses(network([-10])[0], ball(-1).tanh())
    assert encloses(rigor.Network([([[1]], [0], swish)])([1])[0], 1 / (1 + ball(-2).exp()))
    table = {"layers": [([[1]], [0], sympy.sin(3 * z))], "inputs": [x**2], "outputs": [u]}
    problem = rigor.Problem(period=1, horizon=1, states={x: [0, 0.1]}, network=table, update={x: sympy.Abs(u) + x})
    found = lipschitz(problem, jobs=1, order=1)
    assert found.activations[0].derivative == "3*cos(3*z)" and found.jacobians["h"][0].derivative == "2*x"
    with pytest.raises(rigor.InputError, match=r"layer 1: .* uses gamma"):
        rigor.Network([([[1]], [0], sympy.gamma(z))])
