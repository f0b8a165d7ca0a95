"""Closed, bounded intervals. This is the only module that touches mpmath.

It relies on mpmath's `+ - * /`, `sqrt` and directed rounding, and on nothing else. End points
never hold more bits than the precision of the operation that they enter, because mpmath's
addition can round the wrong way when they do.
"""

from __future__ import annotations

import decimal
import functools
import math
import numbers
import operator
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NoReturn, TypeAlias

from mpmath import libmp

from ..errors import DomainError, InputError, MagnitudeError, UndecidableError

Number: TypeAlias = int | Fraction | float | str | decimal.Decimal
Operand: TypeAlias = "Interval | int | Fraction | float"
_Mpf: TypeAlias = tuple[int, int, int, int]  # sign, mantissa, exponent, length of the mantissa

DEFAULT_BITS = 53
MAX_MAGNITUDE = 1 << 20
_SCALARS = (int, float, Fraction, numbers.Rational)
_DOWN, _UP = libmp.round_floor, libmp.round_ceiling
# The elementary functions are built on this module, so the package enters them here for `Interval` to offer.
METHODS: dict[str, Callable[..., Interval]] = {}


def _readings(value: Number) -> list[Fraction]:
    """The rationals that `value` may stand for: a float is both its bits and its decimal."""
    if isinstance(value, numbers.Rational):
        return [Fraction(int(value.numerator), int(value.denominator))]
    try:
        if isinstance(value, float):
            return [Fraction(value), Fraction(float.__repr__(value))]
        if "/" in str(value) or abs(decimal.Decimal(value).adjusted()) < MAX_MAGNITUDE // 4:
            return [Fraction(value)]
    except (ValueError, TypeError, ArithmeticError):
        pass
    raise InputError(f"{value!r} is not a finite number that an interval can hold.")


def _fraction(x: _Mpf) -> Fraction:
    mantissa, exponent = _dyadic(x)
    return Fraction(mantissa << exponent) if exponent >= 0 else Fraction(mantissa, 1 << -exponent)


def _dyadic(x: _Mpf) -> tuple[int, int]:
    return -int(x[1]) if x[0] else int(x[1]), int(x[2])


def _limited(x: _Mpf, upward: bool) -> _Mpf:
    """Keep exponents within +-MAX_MAGNITUDE, so that no input can exhaust the memory."""
    if x[2] + x[3] > MAX_MAGNITUDE:
        raise MagnitudeError(f"a value is larger than 2^{MAX_MAGNITUDE}")
    if x[2] + x[3] >= -MAX_MAGNITUDE:
        return x
    return (0, 0, 0, 0) if bool(x[0]) == upward else (x[0], 1, -MAX_MAGNITUDE, 1)


def _make(ends: tuple[_Mpf, _Mpf], bits: int) -> Interval:
    low, high = ends
    if abs(low[2] + low[3]) > MAX_MAGNITUDE or abs(high[2] + high[3]) > MAX_MAGNITUDE:
        ends = _limited(low, False), _limited(high, True)
    result = object.__new__(Interval)
    object.__setattr__(result, "_ends", ends)
    object.__setattr__(result, "bits", bits)
    return result


_constant = functools.lru_cache(maxsize=1024, typed=True)(lambda value, bits: Interval(value, bits=bits))


def _arithmetic(rule: Callable[..., Any], swap: bool = False) -> Callable[[Interval, Operand], Interval]:
    def method(self: Interval, other: Operand) -> Interval:
        if not isinstance(other, Interval):
            if not isinstance(other, _SCALARS):
                return NotImplemented
            other = _constant(other, self.bits)
        left, right = (other, self) if swap else (self, other)
        if rule is libmp.mpi_div and right.sign() == 0:
            raise DomainError(f"division by {right:.6}, which contains zero")
        bits = max(self.bits, other.bits)
        return _make(rule(left._ends, right._ends, bits), bits)

    return method


def _comparison(holds: Callable[[Fraction, Fraction], bool]) -> Callable[[Interval, Operand], bool]:
    def method(self: Interval, other: Operand) -> bool:
        low, high = _span(other)
        if holds(self.lo, high) != holds(self.hi, low):
            raise UndecidableError(f"{self} and {other} overlap. Compare their .lo and .hi instead.")
        return holds(self.lo, high)

    return method


def _span(value: Interval | Number) -> tuple[Fraction, Fraction]:
    ends = [value.lo, value.hi] if isinstance(value, Interval) else _readings(value)
    return min(ends), max(ends)


def _function(name: str) -> Callable[..., Interval]:
    def method(self: Interval, *others: Operand) -> Interval:
        rest = [x if isinstance(x, Interval) else Interval(x, bits=self.bits) for x in others]
        return METHODS[name](self, *rest)

    method.__doc__ = f"Enclose {name} over the interval. Raises DomainError outside its domain."
    return method


class Interval:
    """The reals from `low` to `high`, with both ends rounded outward to `bits` bits.

    Every operation encloses its result for all reals in its operands, at the highest precision
    among them. A float is enclosed both as the binary number that it is and as the decimal that
    it prints as.
    """

    __slots__ = ("_ends", "bits")
    _ends: tuple[_Mpf, _Mpf]
    bits: int

    def __new__(cls, low: Number, high: Number | None = None, *, bits: int = DEFAULT_BITS) -> Interval:
        if type(bits) is not int or bits < 2:
            raise InputError(f"bits must be a whole number from 2 up, not {bits!r}.")
        if high is None and type(low) is int:
            return cls.dyadic(low, low, 0, bits)
        lo, hi = min(_readings(low)), max(_readings(low if high is None else high))
        if lo > hi:
            raise InputError(f"The low end {low} is above the high end {high}.")
        lower = libmp.from_rational(lo.numerator, lo.denominator, bits, _DOWN)
        return _make((lower, libmp.from_rational(hi.numerator, hi.denominator, bits, _UP)), bits)

    @staticmethod
    def dyadic(low: int, high: int, exponent: int, bits: int) -> Interval:
        """Enclose [low, high] * 2^exponent."""
        if low > high:
            raise InputError(f"The low end {low} is above the high end {high}.")
        lower = libmp.from_man_exp(low, exponent, bits, _DOWN)
        return _make((lower, libmp.from_man_exp(high, exponent, bits, _UP)), bits)

    @staticmethod
    def pi(bits: int = DEFAULT_BITS) -> Interval:
        """Enclose pi."""
        return METHODS["pi"](bits)

    @property
    def lo(self) -> Fraction:
        return _fraction(self._ends[0])

    @property
    def hi(self) -> Fraction:
        return _fraction(self._ends[1])

    @property
    def width(self) -> Fraction:
        return self.hi - self.lo

    @property
    def midpoint(self) -> Fraction:
        return (self.lo + self.hi) / 2

    def is_point(self) -> bool:
        return self._ends[0] == self._ends[1]

    def sign(self) -> int:
        """1 if all of the interval is positive, -1 if all is negative, 0 if it contains zero."""
        low, high = self._ends
        return -1 if high[0] else 1 if low[1] and not low[0] else 0

    def magnitude(self) -> int:
        """The least m with |x| < 2^m throughout, or a very low one for zero."""
        return max(int(end[2] + end[3]) if end[1] else -2 * MAX_MAGNITUDE for end in self._ends)

    def dyadic_ends(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """Each end as (m, e), meaning m * 2^e."""
        return _dyadic(self._ends[0]), _dyadic(self._ends[1])

    def scaled(self, exponent: int) -> tuple[int, int]:
        """The nearest integers (a, b) for which [a, b] * 2^exponent contains the interval."""
        (low, e), (high, f) = self.dyadic_ends()
        return (
            low << (e - exponent) if e >= exponent else low >> (exponent - e),
            high << (f - exponent) if f >= exponent else -(-high >> (exponent - f)),
        )

    def ends(self) -> tuple[Interval, Interval]:
        low, high = self._ends
        return _make((low, low), self.bits), _make((high, high), self.bits)

    def with_bits(self, bits: int) -> Interval:
        """The same interval at another precision, rounded outward if that is lower."""
        low, high = self._ends
        return _make((libmp.mpf_pos(low, bits, _DOWN), libmp.mpf_pos(high, bits, _UP)), bits)

    def contains(self, other: Interval | Number) -> bool:
        """Whether all of `other` lies in the interval. A float counts as its binary value."""
        low, high = _span(Fraction(other) if isinstance(other, float) and math.isfinite(other) else other)
        return self.lo <= low and high <= self.hi

    def _choose(self, other: Interval, lesser_low: bool, lesser_high: bool) -> Interval:
        (a, b), (c, d) = self._ends, other._ends
        low = a if libmp.mpf_lt(a, c) == lesser_low else c
        high = b if libmp.mpf_lt(b, d) == lesser_high else d
        if libmp.mpf_lt(high, low):
            raise DomainError(f"{self} and {other} have no point in common")
        return _make((low, high), max(self.bits, other.bits))

    def hull(self, other: Interval) -> Interval:
        return self._choose(other, True, False)

    def intersect(self, other: Interval) -> Interval:
        return self._choose(other, False, True)

    def sqrt(self) -> Interval:
        """Enclose the square root. Raises DomainError if the interval reaches below zero."""
        if self._ends[0][0]:
            raise DomainError(f"sqrt of {self:.6}, which reaches below zero")
        return _make(libmp.mpi_sqrt(self._ends, self.bits), self.bits)

    def min(self, other: Operand) -> Interval:
        return self._choose(other if isinstance(other, Interval) else Interval(other, bits=self.bits), True, True)

    def max(self, other: Operand) -> Interval:
        return -(-self).min(-other)

    def to_floats(self) -> tuple[float, float]:
        """Bounds that hold whether they are read as binary64 or as the decimals they print as."""
        return float_below(self.lo), 0.0 - float_below(-self.hi)

    def __neg__(self) -> Interval:
        return _make((libmp.mpf_neg(self._ends[1]), libmp.mpf_neg(self._ends[0])), self.bits)

    def __pos__(self) -> Interval:
        return self

    def __abs__(self) -> Interval:
        return _make(libmp.mpi_abs(self._ends, self.bits), self.bits)

    def __rpow__(self, base: int | Fraction | float) -> Interval:
        return Interval(base, bits=self.bits) ** self

    def __pow__(self, exponent: Operand) -> Interval:
        if isinstance(exponent, int):  # rounding it could change its parity
            exponent = Interval(exponent, bits=max(self.bits, exponent.bit_length()))
        return _function("pow")(self, exponent)

    __add__ = __radd__ = _arithmetic(libmp.mpi_add)
    __mul__ = __rmul__ = _arithmetic(libmp.mpi_mul)
    __sub__, __rsub__ = _arithmetic(libmp.mpi_sub), _arithmetic(libmp.mpi_sub, swap=True)
    __truediv__, __rtruediv__ = _arithmetic(libmp.mpi_div), _arithmetic(libmp.mpi_div, swap=True)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __contains__ = contains
    exp, log, sin, cos = _function("exp"), _function("log"), _function("sin"), _function("cos")
    tan, atan, tanh, sigmoid = _function("tan"), _function("atan"), _function("tanh"), _function("sigmoid")

    def __eq__(self, other: object) -> bool:
        """True for the same set, False for disjoint ones, and undecidable otherwise."""
        if isinstance(other, Interval) and self._ends == other._ends:
            return True
        if not isinstance(other, Interval | int | Fraction | float):
            return NotImplemented
        low, high = _span(other)
        if self.hi < low or high < self.lo or (self.is_point() and low == high):
            return self.lo == low
        raise UndecidableError(f"{self} and {other} overlap. Use .contains, or compare .lo and .hi.")

    def __hash__(self) -> int:
        return hash(self.lo if self.is_point() else (self.lo, self.hi))

    def __bool__(self) -> NoReturn:
        raise UndecidableError("An interval has no truth value. Use .contains(0) or .sign().")

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("An Interval is immutable.")

    __delattr__ = __setattr__

    def __reduce__(self) -> tuple[Any, ...]:
        return _make, (self._ends, self.bits)

    def _texts(self, digits: int = 0) -> tuple[str, str]:
        digits = digits or self.bits * 3 // 10 + 2
        return decimal_text(self.lo, digits, upward=False), decimal_text(self.hi, digits, upward=True)

    def __format__(self, spec: str = "") -> str:
        """`.6` or `.6g` gives six significant digits, rounded outward."""
        return "[{}, {}]".format(*self._texts(int(spec.strip(".g") or 0)))

    __str__ = __format__

    def __repr__(self) -> str:
        return "Interval('{}', '{}', bits={})".format(*self._texts(), self.bits)


def decimal_text(value: Fraction, digits: int, *, upward: bool) -> str:
    """`value` to `digits` significant decimals, rounded in the direction given."""
    rounding = decimal.ROUND_CEILING if upward else decimal.ROUND_FLOOR
    context = decimal.Context(digits, rounding, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[])
    # Decimal takes seconds to read a very long integer, so the surplus digits are rounded off first, the same way.
    power = (value.numerator.bit_length() - value.denominator.bit_length()) * 30103 // 100_000 - digits - 2
    top, bottom = value.numerator * 10 ** max(-power, 0), value.denominator * 10 ** max(power, 0)
    result = context.normalize(context.scaleb(-(-top // bottom) if upward else top // bottom, power))
    return format(result, "f" if -5 <= result.adjusted() < 16 else "e")


def float_below(value: Fraction) -> float:
    """A float that is at most `value`, and whose shortest decimal is too."""
    top, bottom = value.as_integer_ratio()
    try:
        guess = top / bottom
    except OverflowError:
        guess = sys.float_info.max if top > 0 else -math.inf
    while math.isfinite(guess):
        readings = guess.as_integer_ratio(), decimal.Decimal(repr(guess)).as_integer_ratio()
        if all(p * bottom <= top * q for p, q in readings):
            break
        guess = math.nextafter(guess, -math.inf)
    return guess
