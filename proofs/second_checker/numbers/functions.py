"""Functions of one variable: their ranges, their values on narrow balls, and their Taylor coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import factorial

from flint import arb, arb_poly, fmpq

from ..errors import NotProved, NotSmooth
from .interval import EXACT_BITS, ONE, ZERO, Interval, above, below

UNIT = Interval(-ONE, ONE)


class Function(ABC):
    @abstractmethod
    def image(self, x: Interval) -> Interval:
        """Enclose f on x. Raises NotProved unless f is defined on all of x."""

    @abstractmethod
    def series(self, x: Interval, count: int) -> list[arb]:
        """Enclose f^(k)/k! on x for k < count. Raises NotProved unless f is smooth around every point of x."""

    def at(self, x: arb) -> arb:
        """Enclose f on a narrow ball."""
        return self.image(Interval.around(x)).ball()


@dataclass(frozen=True)
class Polyline(Function):
    """offset + slope z + the sum of change * max(z - kink, 0) over the bends (kink, change)."""

    offset: fmpq
    slope: fmpq
    bends: tuple[tuple[fmpq, fmpq], ...] = ()

    def value(self, z: fmpq) -> fmpq:
        return sum((change * (z - kink) for kink, change in self.bends if z > kink), self.offset + self.slope * z)

    def kinks(self, x: Interval) -> list[fmpq]:
        return [kink for kink, _ in self.bends if x.lo < kink < x.hi]

    def chord(self, x: Interval) -> fmpq:
        return (self.value(x.hi) - self.value(x.lo)) / (x.hi - x.lo) if x.lo < x.hi else ZERO

    def beyond(self, slope: fmpq, x: Interval) -> Interval:
        """The range of f(z) - slope z on x, which is reached at an end or at a kink."""
        values = [self.value(z) - slope * z for z in (x.lo, x.hi, *self.kinks(x))]
        return Interval.shortened(min(values), max(values))

    def image(self, x: Interval) -> Interval:
        return self.beyond(ZERO, x)

    def series(self, x: Interval, count: int) -> list[arb]:
        if any(x.lo <= kink <= x.hi for kink, _ in self.bends):
            raise NotSmooth("a kink")
        slope = sum((change for kink, change in self.bends if x.lo > kink), self.slope)
        return [self.image(x).ball(), arb(slope), *[arb(0)] * count][:count]


def leaky(slope: fmpq) -> Polyline:
    return Polyline(ZERO, slope, ((ZERO, 1 - slope),))


def clip(low: fmpq, high: fmpq) -> Polyline:
    return Polyline(low, ZERO, ((low, ONE), (high, -ONE)))


IDENTITY, RELU, ABS = Polyline(ZERO, ONE), leaky(ZERO), leaky(-ONE)


@dataclass(frozen=True)
class Rising(Function):
    """A function that rises on the whole line, with values between `least` and `most` where those are given."""

    value: Callable[[arb], arb]
    coefficients: Callable[[Interval, arb, int], list[arb]]
    least: int | None = None
    most: int | None = None

    def at(self, x: arb) -> arb:
        return self.value(x)

    def image(self, x: Interval) -> Interval:
        lo, hi = below(self.value(arb(x.lo))), above(self.value(arb(x.hi)))
        return Interval(
            lo if self.least is None else max(lo, fmpq(self.least)),
            hi if self.most is None else min(hi, fmpq(self.most)),
        )

    def series(self, x: Interval, count: int) -> list[arb]:
        return self.coefficients(x, self.image(x).ball(), count)


def _riccati(y: arb, count: int, sign: int) -> list[arb]:
    """The Taylor coefficients of the solution of y' = 1 + sign y^2."""
    terms = [y]
    for k in range(count - 1):
        square = sum((terms[i] * terms[k - i] for i in range(k + 1)), arb(0))
        terms.append(((0 if k else 1) + sign * square) / (k + 1))
    return terms


def _sigmoid_series(x: Interval, y: arb, count: int) -> list[arb]:
    halved = TANH.series(Interval(x.lo / 2, x.hi / 2), count)
    return [y, *(term / 2 ** (k + 1) for k, term in enumerate(halved) if k)]


def _softplus_series(x: Interval, y: arb, count: int) -> list[arb]:
    return [y, *(term / (k + 1) for k, term in enumerate(SIGMOID.series(x, count)))][:count]


def _atan_series(x: Interval, y: arb, count: int) -> list[arb]:
    """The k-th coefficient is cos(y)^k sin(k (y + pi/2)) / k."""
    return [y, *(y.cos() ** k * (k * (y + arb.pi() / 2)).sin() / k for k in range(1, count))]


def _softplus(x: arb) -> arb:
    return x + (-x).exp().log1p() if x > 0 else x.exp().log1p()


EXP = Rising(arb.exp, lambda x, y, count: [y / factorial(k) for k in range(count)], 0)
TANH = Rising(arb.tanh, lambda x, y, count: _riccati(y, count, -1), -1, 1)
SIGMOID = Rising(lambda x: 1 / (1 + (-x).exp()), _sigmoid_series, 0, 1)
SOFTPLUS = Rising(_softplus, _softplus_series, 0)
ATAN = Rising(arb.atan, _atan_series)


@dataclass(frozen=True)
class Wave(Function):
    """sin(x + quarters pi/2)."""

    quarters: int

    def at(self, x: arb) -> arb:
        value = x.cos() if self.quarters % 2 else x.sin()
        return -value if self.quarters % 4 >= 2 else value

    def image(self, x: Interval) -> Interval:
        # The extremes (-1)^k lie where x/pi + (quarters - 1)/2 is a whole number k.
        shift = fmpq(self.quarters - 1, 2)
        first = int((below(arb(x.lo) / arb.pi()) + shift).ceil())
        last = int((above(arb(x.hi) / arb.pi()) + shift).floor())
        extremes = [Interval.point(-1 if k % 2 else 1) for k in range(first, min(last, first + 1) + 1)]
        return Interval.hull([*extremes, *(Interval.around(self.at(arb(end))) for end in (x.lo, x.hi))]).meet(UNIT)

    def series(self, x: Interval, count: int) -> list[arb]:
        cycle = [Wave(self.quarters + k).image(x).ball() for k in range(2)]
        return [cycle[k % 2] * (-1 if k % 4 >= 2 else 1) / factorial(k) for k in range(count)]


SIN, COS = Wave(0), Wave(1)


class Tangent(Function):
    def at(self, x: arb) -> arb:
        return x.tan()

    def image(self, x: Interval) -> Interval:
        if COS.image(x).holds(Interval.point(0)):
            raise NotProved(f"tan may have a pole in {x}")
        return Interval(below(arb(x.lo).tan()), above(arb(x.hi).tan()))

    def series(self, x: Interval, count: int) -> list[arb]:
        return _riccati(self.image(x).ball(), count, 1)


class Logarithm(Function):
    def at(self, x: arb) -> arb:
        return x.log()

    def image(self, x: Interval) -> Interval:
        if x.lo <= 0:
            raise NotProved(f"log may be undefined on {x}")
        return Interval(below(arb(x.lo).log()), above(arb(x.hi).log()))

    def series(self, x: Interval, count: int) -> list[arb]:
        value = self.image(x).ball()
        return [value, *(term / (k + 1) for k, term in enumerate(WholePower(-1).series(x, count)))][:count]


@dataclass(frozen=True)
class WholePower(Function):
    exponent: int

    def at(self, x: arb) -> arb:
        return x**self.exponent

    def image(self, x: Interval) -> Interval:
        through_zero = x.lo <= 0 <= x.hi
        if self.exponent < 0 and through_zero:
            raise NotProved(f"a divisor in {x} may be zero")
        points = [x.lo, x.hi, ZERO] if through_zero else [x.lo, x.hi]
        return Interval.hull(self._of(point) for point in points)

    def _of(self, point: fmpq) -> Interval:
        if point.height_bits() * abs(self.exponent) <= 2 * EXACT_BITS:
            return Interval.point(point**self.exponent)
        return Interval.around(arb(point) ** self.exponent)

    def series(self, x: Interval, count: int) -> list[arb]:
        terms, binomial = [], ONE
        for k in range(count):
            terms.append(binomial * WholePower(self.exponent - k).image(x).ball() if binomial else arb(0))
            binomial *= fmpq(self.exponent - k, k + 1)
        return terms


@dataclass(frozen=True)
class PositivePower(Function):
    """x^p on x >= 0, for a constant p > 0 that lies in `exponent`."""

    exponent: Interval

    def at(self, x: arb) -> arb:
        if x.is_zero():
            return x
        return x.sqrt() if self.exponent.lo == self.exponent.hi == fmpq(1, 2) else x ** self.exponent.ball()

    def image(self, x: Interval) -> Interval:
        if x.lo < 0:
            raise NotProved(f"a root or power may be undefined on {x}")
        return Interval(max(ZERO, below(self.at(arb(x.lo)))), above(self.at(arb(x.hi))))

    def series(self, x: Interval, count: int) -> list[arb]:
        if x.lo <= 0:
            raise NotSmooth("a root at zero")
        terms, binomial, power = [], arb(1), self.exponent.ball()
        for k in range(count):
            terms.append(binomial * (arb(x.lo) ** (power - k)).union(arb(x.hi) ** (power - k)))
            binomial *= (power - k) / (k + 1)
        return terms


LOG = Logarithm()
BY_NAME: dict[str, Function] = {
    "sqrt": PositivePower(Interval.point(fmpq(1, 2))),
    "exp": EXP,
    "log": LOG,
    "sin": SIN,
    "cos": COS,
    "tan": Tangent(),
    "atan": ATAN,
    "tanh": TANH,
    "sigmoid": SIGMOID,
    "abs": ABS,
}


def padded(polynomial: arb_poly, count: int) -> list[arb]:
    """The first `count` coefficients."""
    coefficients = polynomial.coeffs()
    return coefficients[:count] + [arb(0)] * (count - len(coefficients))
