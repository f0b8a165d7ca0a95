import copy
import decimal
import operator
import pickle
from fractions import Fraction

import mpmath
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from oracle import FUNCTIONS, ball, encloses

from rigor import DomainError, EnclosureError, InputError, Interval, UndecidableError
from rigor.kernel.numbers import elementary, series
from rigor.kernel.numbers.interval import decimal_text

precisions = st.sampled_from([2, 3, 8, 24, 53, 64, 200]) | st.integers(2, 300)
numbers = st.builds(
    lambda mantissa, exponent: mantissa * Fraction(2) ** exponent,
    st.fractions(-4, 4, max_denominator=10**30) | st.integers(-4, 4),
    st.integers(-3, 3) | st.integers(-300, 12),
)
triples = st.lists(numbers, min_size=3, max_size=3).map(sorted) | numbers.map(lambda x: [x] * 3)
UNARY = ["sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh", "sigmoid"]


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
@given(triples, triples, precisions, precisions)
def test_arithmetic_contains_exact_values(operation, xs, ys, x_bits, y_bits):
    assume(operation is not operator.truediv or not ys[0] <= 0 <= ys[2])
    x, y = Interval(xs[0], xs[2], bits=x_bits), Interval(ys[0], ys[2], bits=y_bits)
    assert all(operation(a, b) in operation(x, y) for a in xs for b in ys)
    assert all(operation(a, ys[1]) in operation(x, ys[1]) for a in xs)
    assert all(operation(xs[1], b) in operation(xs[1], y) for b in ys)


@given(triples, triples, precisions)
def test_abs_min_and_max_are_exact(xs, ys, bits):
    x, y = Interval(xs[0], xs[2], bits=bits), Interval(ys[0], ys[2], bits=bits)
    assert (x.min(y).lo, x.min(y).hi) == (min(x.lo, y.lo), min(x.hi, y.hi))
    assert (x.max(y).lo, x.max(y).hi) == (max(x.lo, y.lo), max(x.hi, y.hi))
    assert (abs(x).lo, abs(x).hi) == (max(x.lo, -x.hi, 0), max(-x.lo, x.hi))


@pytest.mark.parametrize("name", UNARY)
@given(triples, precisions)
def test_functions_contain_true_values(name, points, bits):
    points = sorted(map(abs, points)) if name in ("sqrt", "log") else points
    try:
        result = getattr(Interval(points[0], points[2], bits=bits), name)()
    except DomainError:
        assert name == "tan" or (name == "log" and points[0] == 0)
        return
    assert all(encloses(result, FUNCTIONS[name](ball(point))) for point in points)


@pytest.mark.parametrize("name", UNARY)
@given(numbers, precisions)
def test_functions_are_tight_at_a_point(name, number, bits):
    assume(number)
    point = Interval(abs(number) if name in ("sqrt", "log") else number, bits=bits).ends()[0]
    result = getattr(point, name)()
    assert result.width <= abs(result).hi * Fraction(2) ** (2 - bits)


@pytest.mark.parametrize("name", ["asin", "acos", "sinh", "cosh", "erf"])
@given(triples, precisions)
def test_more_functions_contain_true_values_and_are_tight(name, points, bits):
    points = sorted(x / (1 + abs(x)) if name[0] == "a" else x % 40 - 20 * (x < 0) * 2 for x in points)
    result = elementary.FUNCTIONS[name](Interval(points[0], points[2], bits=bits))
    assert all(encloses(result, FUNCTIONS[name](ball(point))) for point in points)
    at_point = elementary.FUNCTIONS[name](Interval(points[1], bits=bits).ends()[0])
    assert at_point.width <= abs(at_point).hi * Fraction(2) ** (3 - bits)


@given(st.integers(-40, 40), st.fractions(0, 3), st.fractions(0, 3), precisions)
def test_waves_include_their_peaks(quarter, before, after, bits):
    peak = Interval.pi(400) * quarter / 2
    span = Interval(peak.lo - before, peak.hi + after, bits=bits)
    assert [0, 1, 0, -1][quarter % 4] in span.sin()
    assert [1, 0, -1, 0][quarter % 4] in span.cos()
    if quarter % 2:
        with pytest.raises(DomainError):
            span.tan()


@given(triples, st.integers(-9, 9), precisions)
def test_integer_powers(points, n, bits):
    assume(n >= 0 or not points[0] <= 0 <= points[2])
    result = Interval(points[0], points[2], bits=bits) ** n
    assert all(point**n in result for point in points)
    assert n % 2 or result.lo >= 0


@given(triples, st.fractions(-5, 5), precisions)
def test_real_powers(points, exponent, bits):
    points = sorted(map(abs, points))
    assume(points[0])
    result = Interval(points[0], points[2], bits=bits) ** exponent
    assert all(encloses(result, ball(point) ** ball(exponent)) for point in points)


@given(st.integers(-(2**70), 2**70), st.integers(-90, -62), st.integers(24, 150))
@example(15, -4, 100)  # needs no reduction, so the series' own error stands alone
@example(2**70 - 1, -62, 100)  # needs a long one
def test_series_keep_within_their_stated_errors(mantissa, exponent, p):
    """The guard bits of the interval functions would hide a bound that is a few units short."""
    x, unit = ball(mantissa * Fraction(2) ** exponent), ball(2**p)
    value, error, n = series.exp(mantissa, exponent, p)
    assert abs(x.exp() * unit / ball(2) ** n - value) <= error
    sine, cosine, error, _ = series.sin_cos(mantissa, exponent, p)
    assert abs(x.sin() * unit - sine) <= error and abs(x.cos() * unit - cosine) <= error
    value, error = series.atan(mantissa, exponent, p)
    assert abs(x.atan() * unit - value) <= error
    if mantissa > 0:
        value, error = series.log(mantissa, exponent, p)
        assert abs(x.log() * unit - value) <= error
    assert abs(x.pi() / 2 * unit - series.half_pi(p)) <= 2 and abs(ball(2).log() * unit - series.log_two(p)) <= 2


@given(precisions)
def test_pi(bits):
    assert encloses(Interval.pi(bits), ball(0).pi()) and Interval.pi(bits).width <= Fraction(2) ** (3 - bits)


@given(triples, precisions, st.integers(1, 20))
def test_printing_and_floats_round_outward(points, bits, digits):
    x = Interval(points[0], points[2], bits=bits)
    for text in (str(x), format(x, f".{digits}"), str(list(x.to_floats()))):
        low, high = map(Fraction, text.strip("[]").split(", "))
        assert low <= x.lo and x.hi <= high
    assert x.to_floats()[0] <= x.lo and x.hi <= x.to_floats()[1]
    assert eval(repr(x)).contains(x)


def test_floats_beyond_their_range():
    assert Interval(10**400).to_floats()[1] == float("inf") and Interval(10**400).to_floats()[0] > 1e308
    assert Interval(Fraction(1, 10**400)).to_floats()[0] == 0 < Interval(Fraction(1, 10**400)).to_floats()[1]


class TestFaultsOfMpmath:
    """Each of these is wrong, or silently useless, in mpmath's own interval type."""

    @pytest.mark.parametrize("x", [Fraction(1, 2**22), Fraction(-3.5091174906130584)])
    def test_exp(self, x):
        assert encloses(Interval(x).exp(), ball(x).exp())

    @pytest.mark.parametrize("k", range(35, 53))
    def test_log_near_one(self, k):
        x = 1 + Fraction(1, 2**k)
        assert encloses(Interval(x).log(), ball(x).log())

    @pytest.mark.parametrize("bits", [53, 101, 200])
    def test_log_just_above_a_quarter(self, bits):
        x = Fraction(1, 4) + Fraction(1, 2**100)
        result = Interval(x, bits=bits).log()
        assert encloses(result, ball(x).log()) and result.hi < -1.38

    def test_atan_near_zero(self):
        for x in (Fraction(m, 2**k) for k in range(10, 70) for m in (1, -1, 3, 1001)):
            assert encloses(Interval(x).atan(), ball(x).atan())

    def test_parsing_a_decimal(self):
        assert Fraction("704648e-573") in Interval("704648e-573")

    def test_printing(self):
        third = Interval(1) / 3
        assert format(third, ".3") == "[0.333, 0.334]"
        assert Interval(1 + Fraction(1, 2**80), bits=100).to_floats()[1] > 1

    @pytest.mark.parametrize("use", [operator.lt, operator.le, operator.gt, operator.ge, operator.eq, max, min])
    def test_overlapping_comparisons_raise(self, use):
        with pytest.raises(UndecidableError):
            use(Interval(1, 3), Interval(2, 4))

    def test_root_of_a_negative(self):
        with pytest.raises(DomainError):
            Interval(-2, 3) ** 0.5

    def test_tanh_exists(self):
        assert encloses(Interval(1).tanh(), ball(1).tanh())

    def test_pickling(self):
        x = Interval("1/3", "1/2", bits=80)
        for twin in (pickle.loads(pickle.dumps(x)), copy.deepcopy(x)):
            assert (twin.lo, twin.hi, twin.bits) == (x.lo, x.hi, 80) and twin == x and hash(twin) == hash(x)

    def test_adding_operands_that_are_longer_than_the_precision(self):
        a, b = 1 - Fraction(1, 2**200), Fraction(1, 2**100) + Fraction(1, 2**400)
        assert a + b in (Interval(a, bits=400) + Interval(b, bits=400)).with_bits(53)
        assert a + b in Interval(a, bits=400).with_bits(53) + b


def test_decidable_comparisons():
    assert Interval(1, 2) < Interval(3, 4) and Interval(1, 2) <= 2 and not Interval(1, 2) > 2
    assert Interval(2) == 2 and Interval(1, 2) != Interval(3, 4)
    with pytest.raises(UndecidableError):
        bool(Interval(1, 2))


def test_a_float_is_enclosed_in_both_readings():
    x = Interval(0.1, bits=200)
    assert Fraction(1, 10) in x and Fraction(0.1) in x and Interval(0.5).is_point()


def test_immutable():
    with pytest.raises(AttributeError):
        Interval(1).bits = 3


@pytest.mark.parametrize(
    "arguments", [(2, 1), (float("nan"),), (float("inf"),), ("x",), ("1e999999999",), ("1/0",), (None,)]
)
def test_bad_ends_are_refused(arguments):
    with pytest.raises(InputError):
        Interval(*arguments)


@pytest.mark.parametrize(
    "call",
    [
        lambda: 1 / Interval(0, 1),
        lambda: Interval(0, 1).log(),
        lambda: Interval(-1, 1).sqrt(),
        lambda: Interval(-1, 1) ** -2,
        lambda: Interval(0, 1) ** Fraction(-1, 2),
        lambda: Interval(10**9).exp(),
    ],
)
def test_outside_the_domain_or_range(call):
    with pytest.raises(EnclosureError):
        call()


def test_extreme_arguments():
    assert Interval(-(10**300)).exp().lo == 0 < Interval(-(10**300)).exp().hi < 1e-300
    assert encloses(Interval(2**1000).sin(), ball(2**1000).sin()) and Interval(2**1000).sin().width < 1e-15
    assert Interval(10**300).tanh().hi == 1 and Interval(-(10**300)).sigmoid().lo == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_a_result_too_small_to_hold_is_rounded_outward(sign):
    tiny = Interval.dyadic(1, 1, -(2**19) - 9, 53)
    assert sign * tiny.lo**2 in sign * tiny * tiny


def test_the_precision_of_mpmath_is_neither_read_nor_changed():
    expected = Interval("1/3").exp().sin()
    before = mpmath.mp.prec, mpmath.iv.prec
    try:
        mpmath.mp.prec = mpmath.iv.prec = 7
        assert Interval("1/3").exp().sin() == expected
        assert (mpmath.mp.prec, mpmath.iv.prec) == (7, 7)
    finally:
        mpmath.mp.prec, mpmath.iv.prec = before


@given(
    numbers | st.builds(lambda m, e: m * Fraction(10) ** e, st.integers(), st.integers(-900, 900)), st.integers(1, 40)
)
def test_decimals_are_the_nearest_on_their_side(value, digits):
    for rounding, upward in [(decimal.ROUND_CEILING, True), (decimal.ROUND_FLOOR, False)]:
        nearest = decimal.Context(digits, rounding).divide(value.numerator, value.denominator)
        assert Fraction(decimal_text(value, digits, upward=upward)) == nearest
