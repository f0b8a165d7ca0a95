"""The identities of proofs/, checked by sympy, and the kernel's tables held against what sympy derives."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import Poly, Rational, atan, atanh, binomial, exp, factorial, log, pi, tanh

from rigor import Interval
from rigor.kernel.language import curve
from rigor.kernel.language.condition import inequality
from rigor.kernel.language.expression import variable
from rigor.kernel.language.parser import Parser
from rigor.kernel.models import basis
from rigor.kernel.networks import table
from rigor.kernel.numbers import exact, series

t, x, y = sympy.symbols("t x y", real=True)
BITS = 40


def is_zero(expression):
    return sympy.cancel(sympy.expand(expression)) == 0


def is_inside(value, span):
    return Rational(span.lo) <= value <= Rational(span.hi)


def coefficients(expression, symbol, count):
    return [Poly(expression, symbol).nth(k) for k in range(count)]


def assert_within_one_unit(matrix, columns):
    """Also that no entry is negative, or too large for `matmul`."""
    truth = sympy.Matrix(columns).T * Rational(2) ** (BITS - matrix.exponent)
    assert truth.shape == matrix.entries.shape
    assert all(0 <= entry <= value < entry + 1 and entry <= 2**BITS for entry, value in pairs(matrix.entries, truth))


def pairs(entries, truth):
    return zip(entries.ravel().tolist(), truth, strict=True)


class TestSeries:
    def test_machins_formula(self):
        """The angles of the two sides agree up to whole turns, and are too small to differ by one."""
        assert sympy.expand((5 + sympy.I) ** 4 - 2 * (1 + sympy.I) * (239 + sympy.I)) == 0
        assert abs(4 * atan(Rational(1, 5)) - atan(Rational(1, 239)) - pi / 4).evalf(5, maxn=20) < 1

    @pytest.mark.parametrize("p", [1, 24, 200])
    def test_the_constants(self, p):
        assert abs(series.half_pi(p) - pi / 2 * 2**p) < 2 and abs(series.log_two(p) - log(2) * 2**p) < 2

    @pytest.mark.parametrize(
        ("left", "right", "point"),
        [
            (log(x), 2 * atanh((x - 1) / (x + 1)), 1),  # at 2 this gives log 2 = 2 atanh(1/3)
            (atan(x), pi / 4 + atan((x - 1) / (x + 1)), 1),
            (atan(x), pi / 2 - atan(1 / x), 1),
        ],
    )
    def test_argument_reductions(self, left, right, point):
        """Both sides are smooth for x > 0."""
        assert is_zero((left - right).diff(x)) and (left - right).subs(x, point) == 0

    def test_reduced_arguments_are_at_most_a_half(self):
        ratio = (x - 1) / (x + 1)
        assert is_zero(ratio.diff(x) - 2 / (x + 1) ** 2)
        ends = [ratio.subs(x, Rational(*end)) for end in [(2, 3), (4, 3), (1, 2), (2, 1)]]
        assert ends == [Rational(-1, 5), Rational(1, 7), Rational(-1, 3), Rational(1, 3)]
        assert log(2) / 2 < 0.35 and exp(0.35 + Rational(1, 50)) < 2 and (3 / log(2)) / 2**8 < Rational(1, 50)

    def test_the_terms_of_the_series(self):
        sums = [sum(x**k / factorial(k) for k in range(residue, 12, 4)) for residue in range(4)]
        arcs = [x ** (2 * k + 1) / (2 * k + 1) for k in range(6)]
        for function, terms in [
            (exp, sum(sums)),
            (sympy.sin, sums[1] - sums[3]),
            (sympy.cos, sums[0] - sums[2]),
            (atanh, sum(arcs)),
            (atan, sum(arcs[::2]) - sum(arcs[1::2])),
        ]:
            assert is_zero(function(x).series(x, 0, 12).removeO() - terms)

    def test_the_recurrences_of_the_errors(self):
        k = sympy.Symbol("k", integer=True)
        assert sympy.solve(x / 2 + 1 - x) == [2] and sympy.summation(2 / Rational(2) ** k, (k, 0, sympy.oo)) == 4
        assert sympy.solve(x / 4 + 2 - x)[0] < 3 and sympy.summation(3 / Rational(4) ** k, (k, 0, sympy.oo)) == 4
        # With p < 2^n and g = n + 10, the constants err by at most 10 (2 (p + g) + 8), where n <= 2^n - 1.
        assert sympy.solveset(10 * (2 * (x + x + 9) + 8) >= 1024 * x, x, sympy.Interval(2, sympy.oo)).is_empty

    def test_tanh_and_the_sigmoid(self):
        assert is_zero(tanh(x).rewrite(exp) - (1 - exp(-2 * x)) / (1 + exp(-2 * x)))
        assert sympy.simplify((1 + tanh(x).rewrite(exp)) / 2 - 1 / (1 + exp(-2 * x))) == 0
        assert sympy.simplify(1 / (1 + exp(-x)) - exp(x) / (1 + exp(x))) == 0


class TestArithmetic:
    def test_the_limbs_of_a_product(self):
        a1, a0, b1, b0, h, rest = sympy.symbols("a1 a0 b1 b0 h rest")  # 2^B = h * rest
        product = (a1 * h + a0) * (b1 * rest + b0) / (h * rest)
        assert is_zero(product - (a1 * b1 + a1 * b0 / rest + a0 * b1 / h + a0 * b0 / (h * rest)))

    @pytest.mark.parametrize("bits", [32, 33, 51, 52])
    def test_multiply_is_that_formula(self, bits):
        h, rest = 2 ** (bits // 2), 2 ** (bits - bits // 2)
        for a, b in itertools.product([2**bits, -(2**bits), 2**bits - 1, -1, 2**bits // 7], repeat=2):
            (a1, a0), (b1, b0) = divmod(a, h), divmod(b, rest)
            assert exact.multiply(np.array([a]), np.array([b]), bits) == a1 * b1 + a1 * b0 // rest + a0 * b1 // h + 1

    def test_what_the_slices_of_a_matrix_product_leave_out(self):
        a1, a0, alpha, b1, b0, beta, size = sympy.symbols("a1 a0 alpha b1 b0 beta size")  # size = 2^L
        product = (a1 + (a0 + alpha) / size) * (b1 + (b0 + beta) / size)
        lost = a1 * beta / size + alpha * b1 / size + (a0 + alpha) * (b0 + beta) / size**2
        assert is_zero(product - (a1 * b1 + (a1 * b0 + a0 * b1) / size) - lost)

    def test_one_round_of_thinning(self):
        generators, ratios, noise = (sympy.symbols(f"{name}:3") for name in "gce")
        residuals = [g - c * x for g, c in zip(generators, ratios, strict=True)]
        assert is_zero(np.dot(generators, noise) - x * np.dot(ratios, noise) - np.dot(residuals, noise))


class TestTables:
    @pytest.mark.parametrize("powers", [1, 2, 3, 6, 11])
    def test_bernstein(self, powers):
        n = powers - 1
        polynomials = [binomial(n, k) * t**k * (1 - t) ** (n - k) for k in range(powers)]
        assert is_zero(sum(polynomials) - 1) and basis.bernstein(powers, BITS).exponent == 0
        # Its row j holds the Bernstein coefficients of t^j.
        inverse = sympy.Matrix([coefficients(polynomial, t, powers) for polynomial in polynomials]).inv()
        assert_within_one_unit(basis.bernstein(powers, BITS), inverse.tolist())

    @pytest.mark.parametrize("powers", [2, 5, 9])
    @pytest.mark.parametrize(("first", "last"), [("0", "1/2"), ("1/2", "1"), ("1/7", "2/3"), ("1", "1"), ("0", "0")])
    def test_window(self, powers, first, last):
        time = Rational(first) + (Rational(last) - Rational(first)) * t
        columns = [coefficients(time**j, t, powers if first != last else 1) for j in range(powers)]
        assert_within_one_unit(basis.window(powers, Fraction(first), Fraction(last), BITS), columns)

    @pytest.mark.parametrize("powers", [1, 4])
    @pytest.mark.parametrize("length", ["1", "1/1000", "50/7"])
    def test_integration(self, powers, length):
        columns = [coefficients(Rational(length) * (t**j).integrate(t), t, powers + 1) for j in range(powers)]
        assert_within_one_unit(basis.integration(powers, Fraction(length), BITS), columns)

    @staticmethod
    def monomials(variables, order):
        table, s = basis.basis(variables, order), sympy.symbols(f"s:{variables}")
        return table, s, [sympy.prod([s[v] for v in monomial], sympy.S.One) for monomial in table.monomials]

    @pytest.mark.parametrize(("variables", "order"), [(1, 12), (2, 4), (3, 2)])
    def test_halving(self, variables, order):
        table, s, monomials = self.monomials(variables, order)
        for axis, upper in itertools.product(range(variables), [False, True]):
            rows = basis.halving(table, axis, upper, BITS).astype(object) @ monomials
            halved = [monomial.subs(s[axis], (s[axis] + (1 if upper else -1)) / 2) for monomial in monomials]
            assert not any(sympy.expand(row - 2**BITS * truth) for row, truth in zip(rows, halved, strict=True))

    def test_squares_are_the_monomials_that_are_never_negative(self):
        table, s, monomials = self.monomials(3, 4)
        even = [all(power % 2 == 0 for power in Poly(monomial, *s).monoms()[0]) for monomial in monomials]
        assert [0, *table.squares] == np.flatnonzero(even).tolist()

    @pytest.mark.parametrize(("variables", "order", "powers"), [(1, 3, 3), (2, 3, 2), (2, 2, 1)])
    def test_the_kept_products_of_monomials(self, variables, order, powers):
        table, _, monomials = self.monomials(variables, order)
        plan, terms = basis.product_plan(table, powers), [t**k * m for k in range(powers) for m in monomials]
        varying = [index for index in range(len(terms)) if index % table.size]
        targets = [term for index, term in enumerate(terms) if index % table.size >= table.starts[2]]
        groups = np.split(np.stack([plan.left, plan.right], axis=1), plan.starts[1:])
        for target, group in zip(targets, groups, strict=True):
            expected = [[i, j] for i, j in itertools.product(varying, repeat=2) if terms[i] * terms[j] == target]
            assert sorted(group.tolist()) == expected

    @pytest.mark.parametrize(("order", "powers"), [(1, 1), (2, 3), (4, 2)])
    def test_every_other_product_goes_to_one_radius(self, order, powers):
        e, radius = sympy.symbols("e radius")
        groups = [*(x**degree for degree in range(order + 1)), e, radius]
        columns = {t**k * group for k in range(powers) for group in groups[:-1]}
        dropped = basis.product_plan(basis.basis(1, order), powers).dropped
        dropped = dropped.reshape(powers, len(groups), powers, powers, len(groups))
        for (i, g), (j, h) in itertools.product(np.ndindex(powers, len(groups)), repeat=2):
            radii = np.flatnonzero(dropped[i, g, :, j, h]).tolist()
            assert radii == ([] if t ** (i + j) * groups[g] * groups[h] in columns else [min(i + j, powers - 1)])


class TestFunctions:
    @pytest.mark.parametrize("sign", [1, -1])
    def test_the_recurrence_of_tan_and_tanh(self, sign):
        function = sympy.tan if sign > 0 else tanh
        terms = [sympy.expand(function(x).diff(x, k).subs(function(x), y)) / factorial(k) for k in range(9)]
        for k in range(8):
            square = sum(terms[i] * terms[k - i] for i in range(k + 1))
            assert is_zero((k + 1) * terms[k + 1] - int(k == 0) - sign * square)
        found = curve._riccati(Interval("3/7", bits=200), sign, 8)
        for term, span in zip(terms, found, strict=True):
            assert is_inside(term.subs(y, Rational(3, 7)), span) and span.width < 1e-50

    def test_products_and_compositions_of_series(self):
        a, b = [2, -3, 5, 7, -11, 13], [17, 19, -23, 29]
        p, q = (sum(c * t**k for k, c in enumerate(terms)) for terms in (a, b))
        spans = list(map(Interval, a)), list(map(Interval, b))
        for found, truth in [(curve._multiply(*spans, 5), p * q), (curve._compose(*spans, 5), p.subs(t, q - b[0]))]:
            assert [(span.lo, span.hi) for span in found] == [(c, c) for c in coefficients(truth, t, 6)]

    @pytest.mark.parametrize("text", ["exp", "sin", "cos", "log", "atan", "sqrt", "tan", "tanh", "sigmoid", "1/"])
    def test_the_coefficients_of_each_function(self, text):
        truth = sympy.sympify(f"{text}(x)", {"x": x, "sigmoid": lambda z: 1 / (1 + exp(-z))})
        ours = curve.Curve(Parser().expression(f"{text}(z)", {"z": variable("z")}, "test"))
        for k, span in enumerate(ours.series(Interval("3/7", bits=100), 6)):
            assert is_inside((truth.subs(x, Rational(3, 7)) / factorial(k)).evalf(60), span) and span.width < 1e-20
            truth = truth.diff(x)

    def test_what_a_line_leaves_of_a_ramp(self):
        alpha, slope, size = sympy.Symbol("alpha"), sympy.Symbol("lambda"), sympy.Symbol("size", positive=True)
        left_over = sympy.Max(x, 0) + alpha * sympy.Min(x, 0) - slope * x
        assert is_zero(left_over.subs(x, size) - (1 - slope) * size)
        assert is_zero(left_over.subs(x, -size) + (alpha - slope) * size)

    def test_max_and_min_by_abs(self):
        for other in (x + sympy.Symbol("d", positive=True), x, x - sympy.Symbol("d", positive=True)):
            assert is_zero(sympy.Max(x, other) - (x + other + abs(x - other)) / 2)
            assert is_zero(sympy.Min(x, other) - (x + other - abs(x - other)) / 2)


class TestActivations:
    def test_tanh_and_the_sigmoid_level_off_beyond_the_table(self):
        """tanh z = 1 - 2 y at y = sigmoid(-2 z), so the sigmoid's tail covers both."""
        end, unit = Rational(table._REACH - 1, 2**table.UNIT), Rational(1, 2**table.UNIT)
        assert 1 / (1 + exp(end)) < unit and 2 / (1 + exp(2 * end)) < unit
        sigmoid, derivative = 1 / (1 + exp(-x)), Poly(y, y)
        assert is_zero(sigmoid.diff(x) - sigmoid * (1 - sigmoid))
        for _ in range(table.MAX_FIT_DEGREE + 3):  # each vanishes at infinity, and the next has no other zero
            derivative = derivative.diff(y) * Poly(y * (1 - y), y)
            assert derivative.eval(0) == 0 and derivative.count_roots(0, unit) == 1

    @pytest.mark.parametrize("k", range(2, table.MAX_FIT_DEGREE + 2))
    def test_a_difference_is_a_derivative(self, k):
        """It is the integral of the k-th derivative over a cube, so it is a mean of that."""
        terms = sympy.symbols(f"a:{k + 3}")
        function = Poly(sum(a * x**power for power, a in enumerate(terms)), x)
        difference, integral = function, function.diff((x, k))
        for _ in range(k):
            difference, integral = difference.shift(1) - difference, integral.integrate(x)
            integral = integral.shift(1) - integral
        assert (difference - integral).is_zero and sum(binomial(k, j) for j in range(k + 1)) == 2**k

    def test_the_distance_from_a_chord(self):
        assert sympy.maximum(t * (1 - t) / 2, t, sympy.Interval(0, 1)) == Rational(1, 8)

    def test_the_split_of_a_polynomial_about_its_noise(self):
        a, tilt, rest = sympy.symbols("a:6"), *sympy.symbols("m w")
        polynomial = sum(c * x**k for k, c in enumerate(a))  # of v = x, with the noise y
        split = a[0] + (a[1] + tilt) * (x + y) + (polynomial - a[0] - a[1] * x - tilt * x) + rest * y
        assert is_zero(polynomial + (a[1] + tilt + rest) * y - split)
        half = Rational(1, 2)
        about_tilt = 2 * a[2] * x + 4 * a[4] * x**3 + 3 * a[3] * (x**2 - half) + 5 * a[5] * (x**4 - half)
        assert is_zero(polynomial.diff(x) - a[1] - (3 * a[3] + 5 * a[5]) / 2 - about_tilt)


@pytest.mark.parametrize("degree", [0, 1, 5])
def test_a_polynomial_is_a_mean_of_its_partial_sums(degree):
    terms = sympy.symbols(f"d:{degree + 1}")
    weights = [t**k - t ** (k + 1) for k in range(degree)] + [t**degree]
    mean = sum(weight * total for weight, total in zip(weights, itertools.accumulate(terms), strict=True))
    assert is_zero(sum(weights) - 1) and is_zero(mean - sum(d * t**k for k, d in enumerate(terms)))


def test_the_growth_of_rounding_errors():
    u, k = sympy.symbols("u k", positive=True)
    # The steps of two inductions: (1 + u)^k <= 1 / (1 - k u), and (1 - u)^k >= 1 - k u.
    assert is_zero((1 - k * u) - (1 + u) * (1 - (k + 1) * u) - (k + 1) * u**2)
    assert is_zero((1 - k * u) * (1 - u) - (1 - (k + 1) * u) - k * u**2)
    gamma = k * u / (1 - k * u)
    assert is_zero(1 / (1 - k * u) - 1 - gamma) and gamma.subs(u, 1 / (4 * k)) == Rational(1, 3)
    assert is_zero(1 - (1 + u / 2) ** 2 * (1 + u) * (1 - 2 * u) - (11 * u**2 + 9 * u**3 + 2 * u**4) / 4)
    assert is_zero(3 * u - ((1 + u) ** 2 - 1) - u * (1 - u))


def test_the_error_of_a_product_and_of_a_quotient():
    a, b, da, db = sympy.symbols("a b da db")
    assert is_zero((a + da) * (b + db) - a * b - ((b + db) * da + a * db))
    assert is_zero((a + da) / (b + db) - a / b - (da - a / b * db) / (b + db))


@pytest.mark.parametrize("text", ["max(x, y) > t", "min(x, y) > t", "t > max(x, y)", "t > min(x, y)", "t > abs(x)"])
def test_unfolding_keeps_the_slack(text):
    def meaning(node):
        operations = {"sub": lambda a, b: a - b, "neg": lambda a: -a}
        return operations[node.operation](*map(meaning, node.arguments)) if node.arguments else sympy.Symbol(node.name)

    sides = text.split(" > ")
    condition = inequality(*(Parser().expression(s, {n: variable(n) for n in "txy"}, "test") for s in sides), ">")
    slack = (sympy.Min if condition.kind == "and" else sympy.Max)(*map(meaning, condition.slacks))
    difference = slack - sympy.sympify(" - ".join(sides))
    # Both are linear on each side of their one kink, and these points span either side.
    points = itertools.product([0, 1], [-2, -1, 1, 3], [-2, 1, 3])
    assert not any(difference.subs(dict(zip(sympy.symbols("t x y"), point, strict=True))) for point in points)
