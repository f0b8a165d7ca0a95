"""What the steps of one stretch have added to the runs, as sums that are never mapped again."""

from dataclasses import dataclass, replace

from flint import arb, arb_mat, fmpq

from ..models.model import Model
from ..numbers.interval import ZERO
from .matrices import bound, greatest, identity, of_columns, row_norms
from .propagator import LinearPart, Zonotope

STEPS_PER_EXPONENTIAL = 16  # A long product of matrices of balls wraps.


@dataclass(frozen=True)
class Stretch:
    """A state is its core in `models`, plus the responses to the inputs, to the defects' radii and to the roundings.

    Those lie in `driven`, within `integral` times `rates` and within `peak` times `jolts`. `carrier` is E(`time`).
    `models` has all else that the flight holds too. They have `symbols` symbols, and the cores no radius.
    """

    linear: LinearPart
    models: dict[str, Model]
    symbols: int
    carrier: arb_mat
    driven: Zonotope
    integral: arb_mat
    rates: arb_mat
    peak: arb_mat
    jolts: arb_mat
    time: fmpq = ZERO
    steps: int = 0

    @staticmethod
    def begin(linear: LinearPart, models: dict[str, Model], symbols: int) -> "Stretch":
        size = linear.size
        zeros, one = arb_mat(size, 1), identity(size)
        return Stretch(linear, models, symbols, one, Zonotope([], zeros), arb_mat(size, size), zeros, one, zeros)

    @property
    def radius(self) -> arb_mat:
        """Bounds the responses at every time so far, apart from the generators of `driven`."""
        return self.driven.radius + self.integral * self.rates + self.peak * self.jolts

    def extended(self, length: fmpq, pieces: int, kept: int) -> "Stretch":
        """With the sums of one more step."""
        linear, size, time = self.linear, bound(self.carrier), self.time + length
        step, added = linear.over(length), linear.driven(length, pieces)
        generators = self.driven.generators + (self.carrier * added.matrix).transpose().tolist()
        driven = _boxed(Zonotope(generators, self.driven.radius + size * added.radius), kept)
        afresh = (self.steps + 1) % STEPS_PER_EXPONENTIAL == 0
        carrier = (linear.on_states * arb(time)).exp() if afresh else self.carrier * step.end
        integral, peak = self.integral + size * step.integral, greatest(self.peak, size * step.peak)
        return replace(
            self, carrier=carrier, driven=driven, integral=integral, peak=peak, time=time, steps=self.steps + 1
        )


def _boxed(zonotope: Zonotope, kept: int) -> Zonotope:
    """With all but `kept` generators in the box. That costs nothing for one that lies along an axis."""
    if len(generators := zonotope.generators) <= kept:
        return zonotope
    if kept:
        sizes = [[abs(float(entry)) for entry in generator] for generator in generators]
        scales = [sum(row) or 1.0 for row in zip(*sizes, strict=True)]
        shares = [list(map(float.__truediv__, row, scales)) for row in sizes]
        generators = [generators[j] for j in sorted(range(len(shares)), key=lambda j: max(shares[j]) - sum(shares[j]))]
    lost = row_norms(of_columns(zonotope.radius.nrows(), generators[kept:]))
    return Zonotope(generators[:kept], zonotope.radius + lost)
