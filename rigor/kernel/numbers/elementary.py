"""The functions of the expression language on intervals.

Each encloses f(t) for every real t in its argument, at the argument's precision. It raises
DomainError if some t is outside the domain, and MagnitudeError if the result is too large.
"""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

from ..errors import DomainError, MagnitudeError
from . import series
from .interval import Interval

_GUARD = 24
_EXP_LIMIT = 19  # exp(2^19) is still below 2^MAX_MAGNITUDE
_REDUCTION_LIMIT = 1 << 14  # larger angles would need too many digits of pi


def _ball(value: int, error: int, exponent: int, bits: int) -> Interval:
    return Interval.dyadic(value - error, value + error, exponent, bits)


def _monotone(at_point: Callable[[Interval], Interval], x: Interval) -> Interval:
    low, high = x.ends()
    return at_point(low) if x.is_point() else at_point(low).hull(at_point(high))


def _is_tiny(point: Interval) -> bool:
    return point.magnitude() < -point.bits


def _near(x: Interval) -> Interval:
    """x [1 - 4^-bits, 1], which holds sin, atan and tanh of a tiny x."""
    one = 1 << (2 * x.bits)
    return x * Interval.dyadic(one - 1, one, -2 * x.bits, x.bits)


def pi(bits: int) -> Interval:
    return _ball(series.half_pi(bits + _GUARD), 2, 1 - bits - _GUARD, bits)


def _exp_at(x: Interval) -> Interval:
    if x.sign() == 0:
        return Interval(1, bits=x.bits)
    if x.magnitude() > _EXP_LIMIT:
        if x.sign() > 0:
            raise MagnitudeError(f"exp of {x:.6} is too large")
        return Interval.dyadic(0, 1, -(1 << _EXP_LIMIT), x.bits)
    p = x.bits + _GUARD + _EXP_LIMIT
    value, error, n = series.exp(*x.dyadic_ends()[0], p)
    return _ball(value, error, n - p, x.bits)


def exp(x: Interval) -> Interval:
    return _monotone(_exp_at, x)


def _log_at(x: Interval) -> Interval:
    if x.dyadic_ends()[0] == (1, 0):
        return Interval(0, bits=x.bits)
    p = 2 * x.bits + _GUARD  # next to 1 the logarithm is as small as 2^-bits
    return _ball(*series.log(*x.dyadic_ends()[0], p), -p, x.bits)


def log(x: Interval) -> Interval:
    if x.sign() <= 0:
        raise DomainError(f"log of {x:.6}, which is not positive throughout")
    return _monotone(_log_at, x)


def _atan_at(x: Interval) -> Interval:
    if _is_tiny(x):
        return _near(x)
    p = x.bits + _GUARD + max(0, -x.magnitude())
    return _ball(*series.atan(*x.dyadic_ends()[0], p), -p, x.bits)


def atan(x: Interval) -> Interval:
    return _monotone(_atan_at, x)


@lru_cache(maxsize=4096)
def _circle(mantissa: int, exponent: int, bits: int) -> tuple[Interval, Interval, int]:
    """The sine, cosine and quadrant of one point."""
    x = Interval.dyadic(mantissa, mantissa, exponent, bits)
    if _is_tiny(x):
        one = Interval(1, bits=bits)
        return _near(x), _near(one) if mantissa else one, -(mantissa < 0)
    p = bits + _GUARD + abs(x.magnitude())
    while True:  # ends, because neither function is zero at a rational other than 0
        sine, cosine, error, quadrant = series.sin_cos(mantissa, exponent, p)
        if min(abs(sine), abs(cosine)) > error << (bits + 2):
            return _ball(sine, error, -p, bits), _ball(cosine, error, -p, bits), quadrant
        p *= 2


def _wave(x: Interval, is_cosine: bool) -> Interval:
    unit = Interval.dyadic(-1, 1, 0, x.bits)
    if x.magnitude() > _REDUCTION_LIMIT:
        return unit
    first, last = (_circle(*end, x.bits) for end in x.dyadic_ends())
    result = (first[1].hull(last[1])) if is_cosine else first[0].hull(last[0])
    for quadrant in range(first[2] + 1, min(last[2], first[2] + 4) + 1):
        phase = (quadrant + is_cosine) % 4
        if phase % 2:
            result = result.hull(Interval(2 - phase, bits=x.bits))
    return result.intersect(unit)


def sin(x: Interval) -> Interval:
    return _wave(x, False)


def cos(x: Interval) -> Interval:
    return _wave(x, True)


def tan(x: Interval) -> Interval:
    fine = x.with_bits(x.bits + 8)
    if cos(fine).sign() == 0:
        raise DomainError(f"tan of {x:.6}, which may contain a pole")
    return _monotone(lambda t: sin(t) / cos(t), fine).with_bits(x.bits)


def _tanh_at(x: Interval) -> Interval:
    if _is_tiny(x):
        return _near(x)
    decay = _exp_at(-2 * abs(x).with_bits(x.bits + 8 + max(0, -x.magnitude())))
    return (x.sign() * (1 - decay) / (1 + decay)).with_bits(x.bits)


def tanh(x: Interval) -> Interval:
    return _monotone(_tanh_at, x)


def _sigmoid_at(x: Interval) -> Interval:
    decay = _exp_at(-abs(x).with_bits(x.bits + 8))
    return ((1 if x.sign() > 0 else decay) / (1 + decay)).with_bits(x.bits)


def sigmoid(x: Interval) -> Interval:
    return _monotone(_sigmoid_at, x)


def _cosh_at(x: Interval) -> Interval:
    growth = _exp_at(x.with_bits(x.bits + 8))
    return ((growth + 1 / growth) / 2).max(1).with_bits(x.bits)


def cosh(x: Interval) -> Interval:
    return _monotone(_cosh_at, abs(x))


def sinh(x: Interval) -> Interval:
    return _monotone(lambda t: tanh(t) * cosh(t), x.with_bits(x.bits + 8)).with_bits(x.bits)


def _arc(at_point: Callable[[Interval], Interval], name: str, x: Interval) -> Interval:
    if not Interval(-1, 1).contains(x):
        raise DomainError(f"{name} of {x:.6}, which is not within [-1, 1]")
    return _monotone(at_point, x.with_bits(x.bits + 8)).with_bits(x.bits)


def asin(x: Interval) -> Interval:
    return _arc(lambda t: 2 * atan(t / (1 + ((1 - t) * (1 + t)).sqrt())), "asin", x)


def acos(x: Interval) -> Interval:
    return _arc(lambda t: 2 * asin(((1 - t) / 2).sqrt()) if t.sign() > 0 else pi(t.bits) / 2 - asin(t), "acos", x)


def _erf_at(x: Interval) -> Interval:
    """erf(t) = 2 exp(-t^2) / sqrt(pi) * sum of t (2 t^2)^n / (1 * 3 * ... * (2 n + 1))."""
    t = abs(x).with_bits(x.bits + _GUARD)
    square = t * t
    if square.lo > x.bits:  # 1 - erf(t) is below exp(-t^2)
        return x.sign() * Interval.dyadic((1 << x.bits) - 1, 1 << x.bits, -x.bits, x.bits)
    term, total, odd = t, t, 1
    while odd < 4 * square.hi or term.magnitude() > total.magnitude() - t.bits:
        odd += 2
        term = term * 2 * square / odd
        total += term
    # Each later term is at most half of the one before, so together they are at most the last.
    return (x.sign() * 2 * total.hull(total + term) * exp(-square) / pi(t.bits).sqrt()).with_bits(x.bits)


def erf(x: Interval) -> Interval:
    found = _monotone(lambda t: _near(t) * 2 / pi(t.bits).sqrt() if _is_tiny(t) else _erf_at(t), x)
    return found.intersect(Interval(-1, 1, bits=x.bits))


def _staircase(rule: Callable[[Fraction], int]) -> Callable[[Interval], Interval]:
    return lambda x: Interval.dyadic(rule(x.lo), rule(x.hi), 0, x.bits)


def at_least(a: Interval, b: Interval) -> Interval:
    """Enclose 1 where a >= b, and 0 elsewhere."""
    return Interval.dyadic(int(a.lo >= b.hi), int(a.hi >= b.lo), 0, max(a.bits, b.bits))


def argmax(*scores: Interval) -> Interval:
    """Enclose the first place at which the scores are greatest."""
    leader = max(range(len(scores)), key=lambda k: scores[k].lo)
    hopeful = [k for k, score in enumerate(scores) if (score.hi, -k) >= (scores[leader].lo, -leader)]
    return Interval.dyadic(hopeful[0], hopeful[-1], 0, scores[0].bits)


def integer_power(x: Interval, n: int) -> Interval:
    """Enclose t^n, with 0^0 = 1."""

    def at_point(base: Interval) -> Interval:
        base = base.with_bits(x.bits + n.bit_length() + 8)
        base = base if n > 0 else 1 / base
        result = base
        for digit in bin(abs(n))[3:]:
            result = result * result * base if digit == "1" else result * result
        return result.with_bits(x.bits)

    if n == 0:
        return Interval(1, bits=x.bits)
    if n < 0 and x.sign() == 0:
        raise DomainError(f"division by {x:.6}, which contains zero")
    if n == 2:
        return abs(x) * abs(x)
    return _monotone(at_point, x if n % 2 else abs(x))


def power(x: Interval, y: Interval) -> Interval:
    """Enclose s^t. Unless y is one integer, that needs s > 0, or s >= 0 and t > 0."""
    bits = max(x.bits, y.bits)
    if y.is_point() and y.magnitude() <= 1024 and y.lo.denominator == 1:
        return integer_power(x.with_bits(bits), int(y.lo))
    if x.sign() > 0:
        return exp(y * log(x.with_bits(bits + _GUARD + 8))).with_bits(bits)
    if x.lo < 0 or y.sign() <= 0:
        raise DomainError(f"{x:.6} to the power {y:.6}, where the base is not positive throughout")
    zero = Interval(0, bits=bits)
    return zero if x.is_point() else zero.hull(power(x.ends()[1], y))


FUNCTIONS: dict[str, Callable[..., Interval]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": power,
    "abs": abs,
    "min": Interval.min,
    "max": Interval.max,
    "sqrt": Interval.sqrt,
    "floor": _staircase(math.floor),
    "round": _staircase(round),
    **{function.__name__: function for function in (exp, log, sin, cos, tan, atan, tanh, sigmoid)},
    **{function.__name__: function for function in (sinh, cosh, asin, acos, erf, at_least, argmax)},
}
