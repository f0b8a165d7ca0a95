"""A function of a Taylor model: a polynomial in the model, and the range of what that polynomial misses."""

from contextlib import suppress
from functools import cache

from flint import arb, arb_mat, arb_poly, ctx, fmpq, fmpz_poly

from ..errors import NotProved
from ..language.curve import residual
from ..numbers.functions import SIGMOID, TANH, Function, Polyline
from ..numbers.interval import Interval
from .model import Model, norm

NODES = 16
GRID = 64
STRETCHES: dict[Function, int] = {TANH: 1, SIGMOID: 2}


@cache
def _tables(bits: int) -> tuple[list[arb], arb_mat, arb_mat, list[arb_poly]]:
    """Chebyshev's nodes, the map from values there to coefficients, cos(k θ) on a grid, and the polynomials T_k."""
    angles = [fmpq(2 * j + 1, 2 * NODES) for j in range(NODES)]
    transform = [[arb.cos_pi_fmpq(k * angle) * (2 if k else 1) / NODES for angle in angles] for k in range(NODES)]
    grid = [[arb.cos_pi_fmpq(fmpq(k * j, GRID)) for k in range(NODES)] for j in range(GRID + 1)]
    polynomials = [arb_poly(fmpz_poly.chebyshev_t(k)) for k in range(NODES)]
    return [arb.cos_pi_fmpq(angle) for angle in angles], arb_mat(transform), arb_mat(grid), polynomials


class Fit:
    """The polynomial Σ c_k T_k(u) that meets f at Chebyshev's nodes, where u runs through [-1, 1] across the box."""

    def __init__(self, f: Function, box: Interval) -> None:
        self.f, self.box = f, box
        nodes, transform, self.grid, self.basis = _tables(ctx.prec)
        middle, self.radius = arb(box.middle), arb(box.radius)
        values = arb_mat(NODES, 1, [f.at(middle + self.radius * node) for node in nodes])
        self.coefficients: list[arb] = (transform * values).entries()

    def polynomial(self, degree: int) -> arb_poly:
        return sum((self.basis[k] * self.coefficients[k] for k in range(degree + 1)), arb_poly())

    def approx_error(self, degree: int) -> arb:
        return norm(self.coefficients[degree + 1 :]).mid()

    def error(self, degree: int, negligible: arb) -> Interval:
        """Enclose f less the terms up to `degree` on the box, within about `negligible`."""
        with suppress(NotProved):
            # The product of (u - node) over the nodes is at most 2^(1 - NODES) in size.
            missed = abs(self.f.series(self.box, NODES + 1)[-1]) * 2 * (self.radius / 2) ** NODES
            if missed <= negligible:
                return self._tail(degree, negligible) + Interval.around(arb(0, missed))
        in_z = self.polynomial(degree)(arb_poly([0, 1 / self.radius]))
        return residual(self.f, in_z, self.box, fmpq(1, 512))

    def _tail(self, degree: int, negligible: arb) -> Interval:
        tail = [arb(0)] * (degree + 1) + self.coefficients[degree + 1 :]
        whole = Interval.around(arb(0, norm(tail)))
        if norm(tail[degree + 2 :]) <= negligible:
            return whole
        # With u = cos θ the tail is Σ c_k cos(k θ), which is within Δ²/8 max |second derivative| of its chords.
        values = (self.grid * arb_mat(NODES, 1, tail)).entries()
        bulge = norm(c * k * k for k, c in enumerate(tail)) * (arb.pi() / GRID) ** 2 / 8
        low, high = min(value.lower() for value in values), max(value.upper() for value in values)
        return whole.meet(Interval.hull([Interval.around(low - bulge), Interval.around(high + bulge)]))


def line_of_s_curve(f: Function, box: Interval) -> tuple[arb, Interval]:
    """A near-best slope for one of the STRETCHES, and the range of f less that line. It is far quicker than a Fit.

    The extremes are at the ends, and where f' = 1 / (stretch cosh(z / stretch))^2 equals the slope.
    """
    stretch, middle, reach = STRETCHES[f], arb(box.middle), arb(box.radius * fmpq(13, 15))  # Chebyshev's is √3/2
    slope = ((f.at(middle + reach) - f.at(middle - reach)) / (2 * reach)).mid()
    points = [arb(box.lo), arb(box.hi)]
    if 0 < slope < arb(1) / stretch**2:
        turn = stretch * (1 / (stretch * slope.sqrt())).acosh()
        turns = (turn, -turn) if turn.is_finite() else (box.ball(),)
        points += [z for z in turns if not (z < points[0] or z > points[1])]
    return slope, Interval.hull(Interval.around(f.at(z) - slope * z) for z in points)


class Argument:
    """A quantity that lies both in a model and in a box. Functions of it share the powers of the model."""

    def __init__(self, model: Model, box: Interval) -> None:
        self.model, self.box = model, box
        self.origin = Interval.around(model.centre[0].mid()).lo
        self.powers: list[Model] = []

    def power(self, exponent: int) -> Model:
        """((quantity - origin) / the radius of the box)^exponent."""
        if not self.powers:
            self.powers.append(self.model.shifted(Interval.point(-self.origin)).scaled(arb(1 / self.box.radius)))
        while (k := len(self.powers) + 1) <= exponent:
            root = self.powers[k // 2 - 1]
            self.powers.append(root * self.powers[k // 2] if k % 2 else root.squared())
        return self.powers[exponent - 1]

    def apply(self, f: Function, image: Interval) -> Model:
        """Enclose f of the quantity, given that f is defined on the box and has its values in `image`."""
        if isinstance(f, Polyline):
            slope = f.chord(self.box)
            missed = f.beyond(slope, self.box)
            result = self.model.scaled(arb(slope)).shifted(missed)
        elif self.box.radius <= self.box.size / 2 ** (ctx.prec - 24):
            return self.model.space.constant(image)
        else:
            result, missed = self._smooth(f)
        if missed.lo < missed.hi:
            self.model.accuse(float(arb(missed.radius)))
        return self.model.space.constant(image) if result.radius(arb(1)) > arb(image.radius) else result

    def _smooth(self, f: Function) -> tuple[Model, Interval]:
        fit = Fit(f, self.box)
        to_u = arb_poly([arb((self.origin - self.box.middle) / self.box.radius), 1])
        rounding = norm(fit.coefficients).mid() / 2 ** (ctx.prec - 48)
        options: list[tuple[arb, int, arb_poly]] = []
        has_powers = self.model.space.order > 1 or self.model.top  # Otherwise a line loses no more than they would.
        for degree in range(1, NODES - 2 if has_powers else 2):
            polynomial, error = fit.polynomial(degree)(to_u), fit.approx_error(degree)
            loss = norm(polynomial[k] * self.power(k).radius(arb(1)) for k in range(1, degree + 1))
            options.append(((error + loss).mid(), degree, polynomial))
            best = min(options, key=lambda option: option[0])
            if error <= loss / 128 + rounding or degree >= best[1] + 2:
                break
        total, degree, polynomial = best
        missed = fit.error(degree, total / 256 + rounding)
        result = Model(self.model.space, {0: arb_poly([polynomial[0]])})
        for k in range(1, degree + 1):
            result += self.power(k).scaled(polynomial[k])
        return result.shifted(missed), missed
