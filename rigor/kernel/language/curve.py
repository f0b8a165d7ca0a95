"""Functions of one variable `z`: Taylor coefficients, ranges and enclosing lines."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache, reduce
from itertools import accumulate
from typing import NamedTuple

from ..errors import DomainError, EnclosureError
from ..numbers import elementary
from ..numbers.interval import Interval
from .expression import Expression, enclose, enclose_node, integer_exponent, nodes

# Entry k encloses f^(k)(t) / k! for every t of an interval. Entries left off the end are zero.
Series = list[Interval]

_REFINEMENTS = 12
_GUARD = 32


def _add(a: Series, b: Series) -> Series:
    return [x + y for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _multiply(a: Series, b: Series, degree: int) -> Series:
    return [
        reduce(Interval.__add__, (a[i] * b[k - i] for i in range(max(0, k - len(b) + 1), min(k + 1, len(a)))))
        for k in range(min(degree + 1, len(a) + len(b) - 1))
    ]


def _riccati(value: Interval, sign: int, degree: int) -> Series:
    """The series of the solution of y' = 1 + sign y^2 through `value`: tan or tanh."""
    y = [value, 1 + sign * elementary.integer_power(value, 2)]
    for k in range(1, degree):
        half = reduce(Interval.__add__, (y[i] * y[k - i] for i in range((k + 1) // 2)))
        square = half + half if k % 2 else half + half + elementary.integer_power(y[k // 2], 2)
        y.append(square / (sign * (k + 1)))
    return y


def _reciprocal_powers(x: Interval, count: int) -> list[Interval]:
    """1/t to 1/t^count. Unless this raises x has one sign, so the products overshoot only by their rounding."""
    return list(accumulate([1 / x.with_bits(x.bits + _GUARD)] * count, Interval.__mul__))


@lru_cache(maxsize=64)
def _root_at_one(degree: int, bits: int) -> Series:
    return _power(Interval(1, bits=bits), Interval(Fraction(1, 2)), degree)


def _power(x: Interval, exponent: Interval | int, degree: int) -> Series:
    if isinstance(exponent, int) and exponent == -1:
        powers = (power.with_bits(x.bits) for power in _reciprocal_powers(x, degree + 1))
        return [-power if k % 2 else power for k, power in enumerate(powers)]
    result, binomial = [], Interval(1, bits=x.bits)
    for k in range(min(degree, exponent) + 1 if isinstance(exponent, int) and exponent >= 0 else degree + 1):
        result.append(binomial * x ** (exponent - k))
        binomial = binomial * (exponent - k) / (k + 1)
    return result


def _elementary(name: str, x: Interval, degree: int) -> Series:
    """The series of a named function, for degree >= 1. Raises DomainError where it is not smooth."""
    if name in ("sin", "cos"):
        sine, cosine = elementary.sin(x), elementary.cos(x)
        cycle = [sine, cosine, -sine, -cosine]
        return [cycle[(k + (name == "cos")) % 4] / math.factorial(k) for k in range(degree + 1)]
    if name in ("sinh", "cosh"):
        pair = [elementary.sinh(x), elementary.cosh(x)]
        return [pair[(k + (name == "cosh")) % 2] / math.factorial(k) for k in range(degree + 1)]
    if name == "sigmoid":
        halved = _riccati(elementary.tanh(x / 2), -1, degree)
        return [elementary.sigmoid(x), *(halved[k] / (2 << k) for k in range(1, degree + 1))]
    value = elementary.FUNCTIONS[name](x)
    if name in ("floor", "round"):
        if not value.is_point():
            raise DomainError(f"{name} may jump here")
        return [value]
    if name in ("tan", "tanh"):
        return _riccati(value, 1 if name == "tan" else -1, degree)
    if name == "exp":
        return [value / math.factorial(k) for k in range(degree + 1)]
    if name == "sqrt":
        powers = [value, *(power.with_bits(x.bits) for power in _reciprocal_powers(value, 2 * degree - 1)[::2])]
        return list(map(Interval.__mul__, _root_at_one(degree, x.bits), powers))
    return [value, *(term / (k + 1) for k, term in enumerate(_slope(name, x, degree - 1)))]


def _slope(name: str, x: Interval, degree: int) -> Series:
    """The series of the derivative of log, atan, asin, acos or erf."""
    if name == "log":
        return _power(x, -1, degree)
    square = [elementary.integer_power(x, 2), 2 * x, Interval(1)]
    if name == "erf":
        scale = 2 / elementary.pi(x.bits).sqrt()
        return [scale * term for term in _compose(_elementary("exp", -square[0], degree), _negate(square), degree)]
    if name == "atan":
        return _compose(_power(1 + square[0], -1, degree), square, degree)
    slope = _compose(_power(1 - square[0], Interval(Fraction(-1, 2)), degree), _negate(square), degree)
    return slope if name == "asin" else _negate(slope)


def _compose(outer: Series, inner: Series, degree: int) -> Series:
    if len(inner) == 2 and inner[1].dyadic_ends() == ((1, 0), (1, 0)):
        return outer
    result = outer[-1:]
    for k in reversed(range(len(outer) - 1)):
        result = [outer[k], *_multiply(result, inner[1:], degree - k - 1)]
    return result


def _larger(a: Series, b: Series, degree: int) -> Series:
    """The series of max(a, b). At a kink only the slope has an enclosure."""
    if order := (a[0] - b[0]).sign():
        return a if order > 0 else b
    if degree > 1:
        raise DomainError("abs, min or max may have a kink here")
    slopes = [side[1] if len(side) > 1 else Interval(0) for side in (a, b)]
    return [a[0].max(b[0]), slopes[0].hull(slopes[1])]


def _negate(a: Series) -> Series:
    return [-term for term in a]


def _node_series(node: Expression, arguments: list[Series], degree: int, bits: int) -> Series:
    if all(len(argument) == 1 for argument in arguments):
        return [enclose_node(node, [argument[0] for argument in arguments], bits)]
    name, a, b = node.operation, arguments[0], arguments[-1]
    if name in ("add", "sub"):
        return _add(a, b if name == "add" else _negate(b))
    if name == "neg":
        return _negate(a)
    if name in ("mul", "div"):
        return _multiply(a, b if name == "mul" else _compose(_power(b[0], -1, degree), b, degree), degree)
    if name in ("abs", "max"):
        return _larger(a, b if name == "max" else _negate(a), degree)
    if name == "min":
        return _negate(_larger(_negate(a), _negate(b), degree))
    if name != "pow":
        return _compose(_elementary(name, a[0], degree), a, degree)
    if len(b) == 1:
        n = integer_exponent(node)
        return _compose(_power(a[0], b[0] if n is None else n, degree), a, degree)
    exponent = _multiply(b, _compose(_elementary("log", a[0], degree), a, degree), degree)
    return _compose(_elementary("exp", exponent[0], degree), exponent, degree)


def _breadth(x: Interval, factor: Fraction | int = 1) -> tuple[int, int]:
    """A key that sorts by `factor` times the width, to 64 bits. Exact widths take seconds if an end is 2^-100000."""
    spread = (x - x) * factor
    return spread.magnitude(), spread.scaled(spread.magnitude() - 64)[1]


class _Piece(NamedTuple):
    part: Interval
    left: Interval
    right: Interval
    gap: Interval


class Curve:
    """An expression in `z`. Every method raises DomainError if it may be undefined on its interval."""

    def __init__(self, expression: Expression, *, monotone: bool = False) -> None:
        self.expression = expression
        self.monotone = monotone
        self._nodes = nodes([expression])

    def value(self, x: Interval) -> Interval:
        return enclose([self.expression], {"z": x}, x.bits)[0]

    def series(self, x: Interval, degree: int) -> Series:
        """Enclose f^(k)(t) / k! for t in x and k up to `degree` >= 1.

        At degree 1 the slope of every chord is enclosed, even across a kink.
        """
        found: dict[Expression, Series] = {}
        for node in self._nodes:
            if node.operation == "variable":
                found[node] = [x, Interval(1, bits=x.bits)]
            else:
                found[node] = _node_series(node, [found[a] for a in node.arguments], degree, x.bits)
        return found[self.expression] + [Interval(0, bits=x.bits)] * (degree + 1 - len(found[self.expression]))

    def range(self, x: Interval) -> Interval:
        """Enclose f(t) for t in x."""
        if self.monotone or x.is_point():
            return reduce(Interval.hull, map(self.value, x.ends()))
        if len(self._nodes) == 2:
            return self.value(x)
        refined = self._gap(x, Interval(0), Fraction(1, 1000))
        try:  # the width theorem needs a range that is never wider than the natural one
            return refined.intersect(self.value(x))
        except EnclosureError:
            return refined

    def line(self, x: Interval) -> tuple[Interval, Interval]:
        """A point `slope` and a `gap` such that f(t) - slope t lies in `gap` for t in x."""
        flat, (low, high) = (Interval(0), self.range(x)), x.ends()
        if x.is_point():
            return flat
        slope = ((self.value(high) - self.value(low)) / (high - low)).ends()[0]
        gap = self._gap(x, slope, Fraction(1, 10))
        return (slope, gap) if _breadth(gap) < _breadth(flat[1]) else flat

    def _piece(self, x: Interval, slope: Interval, left: Interval, right: Interval) -> _Piece:
        """`left` and `right` enclose f(t) - slope t at the ends of x."""
        try:
            value, tilt = self.series(x, 1)
        except DomainError:
            return _Piece(x, left, right, self.value(x) - slope * x)
        tilt, (low, high) = tilt - slope, x.ends()
        if tilt.lo >= 0 or tilt.hi <= 0:
            return _Piece(x, left, right, left.hull(right))
        gap = (value - slope * x).intersect(left + tilt * (x - low)).intersect(right + tilt * (x - high))
        return _Piece(x, left, right, gap)

    def _gap(self, x: Interval, slope: Interval, slack: Fraction) -> Interval:
        """Enclose f(t) - slope t, halving pieces of x until that is within `slack` of the values seen."""
        left, right = (self.value(end) - slope * end for end in x.ends())
        pieces, seen = [self._piece(x, slope, left, right)], left.hull(right)
        for _ in range(_REFINEMENTS):
            excess = [_breadth(piece.gap.hull(seen)) for piece in pieces]
            if max(excess) <= _breadth(seen, 1 + slack):
                break
            part, left, right, _ = pieces[index := excess.index(max(excess))]
            (low, high), middle = part.ends(), (reduce(Interval.__add__, part.ends()) / 2).ends()[0]
            between = self.value(middle) - slope * middle
            halves = (low.hull(middle), slope, left, between), (middle.hull(high), slope, between, right)
            pieces[index : index + 1], seen = [self._piece(*half) for half in halves], seen.hull(between)
        return reduce(Interval.hull, (piece.gap for piece in pieces))


class Clip(Curve):
    """z held between two limits. It is linear between its corners, so its lines are exact."""

    def __init__(self, expression: Expression, least: Fraction, most: Fraction) -> None:
        super().__init__(expression, monotone=True)
        self.limits = least, most

    def line(self, x: Interval) -> tuple[Interval, Interval]:
        least, most = self.limits
        corners = [x.lo, x.hi, *(limit for limit in self.limits if x.lo < limit < x.hi)]
        values = [min(max(corner, least), most) for corner in corners]
        slope = Interval((values[1] - values[0]) / (x.width or 1), bits=x.bits).ends()[0]
        gaps = [value - slope.lo * corner for value, corner in zip(values, corners, strict=True)]
        return slope, Interval(min(gaps), max(gaps), bits=x.bits)


class Root(Curve):
    """The square root. It is concave, and sqrt(t) - slope t is never above 1 / (4 slope), so its lines are exact."""

    def line(self, x: Interval) -> tuple[Interval, Interval]:
        (low, high), values = x.ends(), x.sqrt()
        if x.is_point():
            return Interval(0), values
        slope = (1 / reduce(Interval.__add__, values.ends())).ends()[0]
        gap = (low.sqrt() - slope * low).hull(high.sqrt() - slope * high).hull(1 / (4 * slope))
        return slope, gap
