"""Choosing the multipliers of a clause and the slopes of the lower lines together, by ascent in floats."""

from typing import NamedTuple

import numpy as np

from ...kernel.networks.relaxation import SLOPE_BITS
from ...kernel.networks.substitution import TILT_STEPS, Level, Stage
from ...kernel.numbers.exact import Integers
from ...kernel.rules.linear.cells import LinearCells
from ..simulation.approx import Floats, approx_scaled

_ROUNDS = 16


class Ascent(NamedTuple):
    """For each box: the best lower bound found, and the choices that give it."""

    values: Floats
    weights: Floats
    tilts: list[list[int]]  # as a leaf records them


class _Layer:
    """The two lines of each neuron on some boxes. The lower one turns about zero where it is on a kink."""

    def __init__(self, stage: Stage, level: Level, boxes: Integers, unit: int) -> None:
        self.matrix, self._least = stage.coarse * 2.0**-26, float(stage.layer.activation.ramp_slope or 0)
        self._lower, self._upper = np.moveaxis(level.slopes[boxes] * 2.0**-SLOPE_BITS, 2, 0)
        self._below, self._above = np.moveaxis(
            np.ldexp(level.offsets[boxes], level.exponent[boxes, None, None] - unit), 2, 0
        )
        self._bent = (self._lower != self._upper) & (self._upper > 0)
        self._middle = np.zeros(self._bent.shape)
        rows, neurons = np.nonzero(self._bent)
        self._middle[rows, neurons] = approx_scaled(level.sums[boxes[rows], neurons, 0], -stage.scales[neurons] - unit)
        self._start = np.rint((self._lower - self._least) / (1 - self._least or 1) * TILT_STEPS)
        self._tilt, self._best = self._start.copy(), self._start.copy()

    def backward(self, factors: Floats) -> tuple[Floats, Floats]:
        """The factors of the layer before, and what joins the constant."""
        turn = (np.rint(self._tilt) - self._start) * ((1 - self._least) / TILT_STEPS)
        self._uses_lower = factors > 0
        self._slope = np.where(self._uses_lower, self._lower + turn, self._upper)
        self._offset = np.where(self._uses_lower, self._below + turn * self._middle, self._above)
        return factors * self._slope @ self.matrix, (factors * self._offset).sum(axis=1)

    def keep(self, rows: Integers) -> None:
        self._best[rows] = np.where(self._uses_lower, np.rint(self._tilt), self._start)[rows]

    def forward(self, deviations: Floats, step: float) -> Floats:
        """Follow the worst corner along the lines in use, and turn each lower one towards the truth there."""
        y = deviations @ self.matrix.T
        turned = self._tilt + step * np.sign(y + self._middle) * (self._bent & self._uses_lower)
        self._tilt = np.minimum(np.maximum(turned, 0), TILT_STEPS)
        return self._slope * y + self._offset

    def changes(self) -> Floats:
        """The best tilt of each neuron, or -1 where that is the rule's own."""
        return np.where(self._best == self._start, -1, self._best)


def weighted(factors: Floats, values: Floats) -> Floats:
    """For each box, its rows of factors times its values."""
    return (factors @ values[..., None])[..., 0]


def ascend(cells: LinearCells, boxes: Integers, members: Integers, weights: Floats) -> Ascent:
    """Raise the bound on the mean of the slacks of each box's `members`, starting from these `weights`."""
    clauses, bounds, unit = cells.clauses, cells.bounds, cells.unit
    first, last, size = bounds.levels[0], bounds.levels[-1], -clauses.denominator.bit_length()
    on_sides, on_outputs = clauses.on_sides[members], clauses.on_outputs[members]
    at_centre = weighted(on_sides, first.centre[boxes]) + weighted(on_outputs, last.centre[boxes])
    at_centre = approx_scaled(at_centre + (clauses.constants[members] << unit), size - unit)
    on_sides, on_outputs = approx_scaled(on_sides, size + bounds.scales), approx_scaled(on_outputs, size)
    radii = np.ldexp(first.radius[boxes], first.exponent[boxes, None] - unit)
    layers = [_Layer(stage, level, boxes, unit) for stage, level in zip(bounds.stages, bounds.levels[1:], strict=True)]

    best, chosen = np.full(len(boxes), -np.inf), weights.copy()
    for round_ in range(1, _ROUNDS + 1):
        weights = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
        factors, values = (weights[:, None] @ on_outputs)[:, 0], (weights * at_centre).sum(axis=1)
        for layer in reversed(layers):
            factors, constant = layer.backward(factors)
            values += constant
        factors += (weights[:, None] @ on_sides)[:, 0]
        values -= (abs(factors) * radii).sum(axis=1)
        better = np.flatnonzero(values > best)
        best[better], chosen[better] = values[better], weights[better]
        deviations = corner = -np.sign(factors) * radii
        for layer in layers:
            layer.keep(better)
            deviations = layer.forward(deviations, TILT_STEPS / 2 * round_**-0.7)
        gains = at_centre + weighted(on_sides, corner) + weighted(on_outputs, deviations) - values[:, None]
        weights = weights * np.exp(gains / (abs(gains).max(axis=1, keepdims=True) + 1e-300) * 0.3 / round_**0.5)
    changes = np.hstack([layer.changes() for layer in layers[clauses.reading is not None :]]).astype(int)
    tilts = [np.column_stack([np.flatnonzero(row >= 0), row[row >= 0]]).ravel().tolist() for row in changes]
    return Ascent(best, chosen, tilts)
