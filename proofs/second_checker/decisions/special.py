"""Staircases, and the inverse, hyperbolic and error functions."""

from dataclasses import dataclass
from math import factorial

from flint import arb, fmpq

from ..errors import NotProved, NotSmooth
from ..numbers.functions import UNIT, Function, Rising
from ..numbers.interval import ZERO, Interval, above, below

HALF = fmpq(1, 2)


@dataclass(frozen=True)
class Staircase(Function):
    """`floor`, or `round` with ties to even if `nearest`."""

    nearest: bool

    def value(self, z: fmpq, side: int = 0) -> int:
        """The value at z, or its limit from below or from above if `side` is -1 or 1."""
        shifted = z + HALF if self.nearest else z
        step = int(shifted.floor())
        lower = side < 0 or (side == 0 and self.nearest and step % 2 == 1)
        return step - 1 if shifted == step and lower else step

    def sources(self, first: int, last: int) -> Interval:
        """Enclose the arguments with a value from `first` to `last`."""
        shift = HALF if self.nearest else ZERO
        return Interval(first - shift, last + 1 - shift)

    def image(self, x: Interval) -> Interval:
        return Interval(fmpq(self.value(x.lo)), fmpq(self.value(x.hi)))

    def series(self, x: Interval, count: int) -> list[arb]:
        if (value := self.value(x.lo, -1)) != self.value(x.hi, 1):
            raise NotSmooth("a stair")
        return [arb(value), *[arb(0)] * (count - 1)]


class HyperbolicCosine(Function):
    def at(self, x: arb) -> arb:
        return x.cosh()

    def image(self, x: Interval) -> Interval:
        nearest = max(x.lo, -x.hi, ZERO)
        return Interval(max(fmpq(1), below(arb(nearest).cosh())), above(arb(x.size).cosh()))

    def series(self, x: Interval, count: int) -> list[arb]:
        return _alternating(self.image(x).ball(), SINH.image(x).ball(), count)


def _alternating(value: arb, slope: arb, count: int) -> list[arb]:
    return [(slope if k % 2 else value) / factorial(k) for k in range(count)]


def _erf_series(x: Interval, y: arb, count: int) -> list[arb]:
    """The derivative g solves g' = -2 x g."""
    nearest, z = max(x.lo, -x.hi, ZERO), x.ball()
    bell = (-arb(nearest * nearest)).exp().union((-arb(x.size * x.size)).exp())
    slopes = [arb(0), bell * 2 / arb.pi().sqrt()]
    for k in range(count - 2):
        slopes.append(-2 * (z * slopes[-1] + slopes[-2]) / (k + 1))
    return [y, *(slopes[k] / k for k in range(1, count))]


@dataclass(frozen=True)
class InverseWave(Function):
    """`asin`, or `acos` if it is `falling`."""

    falling: bool

    def at(self, x: arb) -> arb:
        return x.acos() if self.falling else x.asin()

    def image(self, x: Interval) -> Interval:
        if not UNIT.holds(x):
            raise NotProved(f"asin or acos may be undefined on {x}")
        return Interval.hull(Interval.around(self.at(arb(end))) for end in (x.lo, x.hi))

    def series(self, x: Interval, count: int) -> list[arb]:
        """The derivative g solves (1 - x²) g' = x g."""
        if x.size >= 1:
            raise NotSmooth("the end of the domain of asin or acos")
        nearest, z = max(x.lo, -x.hi, ZERO), x.ball()
        ends = [1 / arb(1 - end * end) for end in (nearest, x.size)]
        inverse, root = ends[0].union(ends[1]), ends[0].sqrt().union(ends[1].sqrt())
        slopes = [arb(0), -root if self.falling else root]
        for k in range(count - 2):
            slopes.append(((2 * k + 1) * z * slopes[-1] + k * slopes[-2]) * inverse / (k + 1))
        return [self.image(x).ball(), *(slopes[k] / k for k in range(1, count))]


FLOOR, ROUND = Staircase(nearest=False), Staircase(nearest=True)
ASIN, ACOS = InverseWave(falling=False), InverseWave(falling=True)
COSH = HyperbolicCosine()
SINH: Rising = Rising(arb.sinh, lambda x, y, count: _alternating(y, COSH.image(x).ball(), count))
ERF = Rising(arb.erf, _erf_series, -1, 1)
SMOOTH_BY_NAME: dict[str, Function] = {"asin": ASIN, "acos": ACOS, "sinh": SINH, "cosh": COSH, "erf": ERF}
