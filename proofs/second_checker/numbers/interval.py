"""Intervals with rational ends.

A ball cannot hold an end such as 1/10 exactly, and its radius has only 30 bits. These intervals are exact under
+, - and * until their ends grow long, and are then rounded outward by Arb.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from flint import arb, ctx, fmpq

from ..errors import NotProved

EXACT_BITS = 4096
HUGE, TINY = arb(2) ** 16384, arb(2) ** -16384
ZERO, ONE = fmpq(0), fmpq(1)


@contextmanager
def precision(bits: int) -> Iterator[None]:
    before, ctx.prec = ctx.prec, bits
    try:
        yield
    finally:
        ctx.prec = before


def above(ball: arb) -> fmpq:
    """A rational that is at least every point of the ball. Raises NotProved if the ball is huge or not finite."""
    end = ball.upper()
    size = abs(end)
    if not (ball.is_finite() and size < HUGE):
        raise NotProved("an enclosure is unbounded")
    if size < TINY:
        end = TINY if end > 0 else arb(0)
    mantissa, exponent = end.man_exp()
    return fmpq(mantissa << int(exponent)) if exponent >= 0 else fmpq(mantissa, 1 << int(-exponent))


def below(ball: arb) -> fmpq:
    return -above(-ball)


class Interval:
    __slots__ = ("hi", "lo")

    def __init__(self, lo: fmpq, hi: fmpq) -> None:
        self.lo, self.hi = lo, hi

    @staticmethod
    def point(value: fmpq | int) -> "Interval":
        return Interval(fmpq(value), fmpq(value))

    @staticmethod
    def around(ball: arb) -> "Interval":
        return Interval(below(ball), above(ball))

    @staticmethod
    def hull(parts: Iterable["Interval"]) -> "Interval":
        listed = list(parts)
        return Interval(min(part.lo for part in listed), max(part.hi for part in listed))

    @staticmethod
    def shortened(lo: fmpq, hi: fmpq) -> "Interval":
        return Interval(
            lo if lo.height_bits() <= EXACT_BITS else below(arb(lo)),
            hi if hi.height_bits() <= EXACT_BITS else above(arb(hi)),
        )

    @property
    def middle(self) -> fmpq:
        return (self.lo + self.hi) / 2

    @property
    def radius(self) -> fmpq:
        return (self.hi - self.lo) / 2

    @property
    def size(self) -> fmpq:
        return max(-self.lo, self.hi)

    def ball(self) -> arb:
        return arb(self.lo).union(arb(self.hi))

    def widened(self, radius: fmpq) -> "Interval":
        return Interval(self.lo - radius, self.hi + radius)

    def halves(self) -> tuple["Interval", "Interval"]:
        return Interval(self.lo, self.middle), Interval(self.middle, self.hi)

    def holds(self, other: "Interval") -> bool:
        return bool(self.lo <= other.lo and other.hi <= self.hi)

    def meet(self, other: "Interval | None") -> "Interval":
        """The common part of two enclosures of one quantity.

        They are disjoint only on a piece of a model that no run reaches, where any answer is right.
        """
        if other is None:
            return self
        lo, hi = max(self.lo, other.lo), min(self.hi, other.hi)
        return Interval(lo, hi) if lo <= hi else other

    def maximum(self, other: "Interval") -> "Interval":
        return Interval(max(self.lo, other.lo), max(self.hi, other.hi))

    def __neg__(self) -> "Interval":
        return Interval(-self.hi, -self.lo)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval.shortened(self.lo + other.lo, self.hi + other.hi)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        products = [a * b for a in (self.lo, self.hi) for b in (other.lo, other.hi)]
        return Interval.shortened(min(products), max(products))

    def __repr__(self) -> str:
        return f"[{show(self.lo)}, {show(self.hi)}]"


Box = list[Interval]


def show(value: fmpq) -> str:
    """About the value, for a message."""
    return f"{float(arb(value)):.9g}"
