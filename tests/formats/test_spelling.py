"""A sympy expression means to rigor what it means to sympy."""

from fractions import Fraction

import pytest
import sympy
from sympy import Eq, Ne, Piecewise, Rational

import rigor

x, v = sympy.symbols("x v")
POINTS = [(Rational(3, 2), Rational(-1, 4)), (Rational(5, 4), Rational(5, 4)), (Rational(7, 4), Rational(1, 2))]


def enclosure(expression, point, **tables):
    inputs = {x: point[0], v: point[1]}
    problem = rigor.Problem(
        inputs=inputs, **tables | {"definitions": tables.get("definitions", {}) | {"y": expression}}
    )
    return rigor.reach(problem, jobs=1).bounds["y"]


@pytest.mark.parametrize(
    "expression",
    [
        Piecewise((1, Eq(x, v)), (2, Ne(v, Rational(1, 2))), (3, True)),
        Piecewise((1, sympy.Xor(x > 1.3, v > 0, v > 1)), (0, True)),
        Piecewise((1, sympy.Implies(v > 0, x > 1.5)), (0, True)),
        Piecewise((1, sympy.ITE(v > 0, x > 1.5, x < 1)), (0, True)),
        sympy.Heaviside(x - v) - sympy.KroneckerDelta(x, v) * 3,
        sympy.frac(v) * 2 + sympy.Mod(-x, 1) + sympy.ceiling(v) * sympy.sign(v),
        sympy.sec(x) + 2 * sympy.csc(x) + 4 * sympy.cot(x) + sympy.erfc(v),
        sympy.asinh(v) + 2 * sympy.acosh(x) + 4 * sympy.atanh(v / 2) + sympy.atan2(v, -x),
        sympy.Array([3, x, v])[sympy.ceiling(v)],
        sympy.Abs(v).diff(v),
        sympy.Derivative(sympy.sin(x * v), x, v),
    ],
    ids=str,
)
def test_the_value_is_sympys(expression, outer_bounds_only):
    real = {symbol: sympy.Symbol(symbol.name, real=True) for symbol in (x, v)}
    for point in POINTS:
        value = expression.subs(real).doit().subs(dict(zip(real.values(), point, strict=True)))
        span = enclosure(expression, point)
        assert span.lo <= Fraction(str(value if value.is_Rational else value.evalf(50))) <= span.hi < span.lo + 1e-9


def test_lists_tables_and_networks_are_called_by_name(outer_bounds_only):
    sec, interp, argmax = sympy.symbols("sec interp argmax", cls=sympy.Function)
    expression = sec(x, v) + interp(x, (1, 2), (0, 10)) + sympy.IndexedBase("gains")[argmax(v, x)]
    tables = {"networks": {sec: rigor.Network([([[2, 4]], [0])])}, "definitions": {"gains": "[100, 200]"}}
    span = enclosure(expression, POINTS[0], **tables)
    assert span.lo <= 2 + 5 + 200 <= span.hi < span.lo + 1e-9
