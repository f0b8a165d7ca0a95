"""The rule "linear": the requirements of a network alone, by back-substitution on a batch of cells."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...language.condition import Margin
from ...networks.substitution import Bounds, Forms
from ...numbers.exact import Integers, shift
from ...problem.system import System
from ...problem.tree import Path
from ..interval import Extension
from ..outcome import Outcome
from .clauses import Clauses

_BATCH_ENTRIES = 1 << 19
_HOLDS = 1  # margins are held as 2 * value + allows_zero, which orders them as `Margin` does


class Mean(NamedTuple):
    """A weighted mean of a clause's slacks, and how to bound it."""

    multipliers: Sequence[int]  # one for each comparison: none negative, and not all zero
    tilts: Sequence[int] = ()  # in pairs: a neuron, counted through the network, and its steps up to TILT_STEPS


def batch_size(clauses: Clauses) -> int:
    """How many cells to bound at once, so that the arrays stay small."""
    return min(max(_BATCH_ENTRIES // clauses.entries, 1), 64)


def _least(bounds: Bounds, boxes: Integers, on_sides: Integers, on_outputs: Integers) -> Integers:
    """Bound linear expressions from below: on the boxes alone, which is exact at an edge, and by substitution."""
    first, last = bounds.levels[0], bounds.levels[-1]
    apart = np.minimum(on_sides * first.low[boxes], on_sides * first.high[boxes]).sum(axis=1)
    least: Integers = apart + np.minimum(on_outputs * last.low[boxes], on_outputs * last.high[boxes]).sum(axis=1)
    if len(rows := np.flatnonzero((on_outputs != 0).any(axis=1))):
        forms = bounds.forms(boxes[rows], on_outputs[rows])
        least[rows] = np.maximum(least[rows], apart[rows] + forms.least)
        if len(mixed := np.flatnonzero((on_sides[rows] != 0).any(axis=1) & forms.linear)):
            rows, plane = rows[mixed], Forms(*(part[mixed] for part in forms))
            centre, radius = first.centre[boxes[rows]], (first.high - first.centre)[boxes[rows]]
            finer = np.maximum(-plane.exponents, 0)
            slopes = shift(plane.slopes.astype(object), plane.exponents + finer) + (on_sides[rows] << finer)
            together = plane.constant + (on_sides[rows] * centre + ((-abs(slopes) * radius) >> finer)).sum(axis=1)
            least[rows] = np.maximum(least[rows], together)
    return least


class LinearCells:
    """The network is bounded on each cell, and again on each region that cuts it. These are the boxes.

    `box[cell, region]` is -1 where the two do not meet. Margins are in units of 2^-unit over the
    clauses' denominator. Raises as `Bounds` does.
    """

    def __init__(
        self, system: System, clauses: Clauses, paths: Sequence[Path], precision: int, pulse: Callable[[], None]
    ) -> None:
        network = clauses.network
        self.clauses, self._count, self._requirements = clauses, len(paths), len(system.requirements)
        self._extension = Extension.of(system, network, precision)
        self.unit = self._extension.unit
        self._starts = np.cumsum([0, *(layer.outputs for layer in network.layers)])
        low, high = self._boxes(*self._extension.cells(paths))
        layers = [(layer, system.rounding) for layer in network.layers]
        stages = [(clauses.reading, None), *layers] if clauses.reading else layers
        self.bounds = Bounds(stages, low, high, self.unit, pulse)

        least, single, others = np.zeros((len(low), len(clauses.constants)), object), clauses.single, clauses.others
        factors, sides = clauses.on_sides[single, clauses.single_side], clauses.single_side
        least[:, single] = np.minimum(factors * low[:, sides], factors * high[:, sides])
        boxes, rows = np.arange(len(low)).repeat(len(others)), np.tile(others, len(low))
        found = _least(self.bounds, boxes, clauses.on_sides[rows], clauses.on_outputs[rows])
        least[:, others] = found.reshape(len(low), len(others))
        alone = 2 * (least + (clauses.constants << self.unit)) + clauses.allows_zero
        best = [alone[:, clause.comparisons].max(axis=1) for clause in clauses.clauses]
        self._best = np.array(best, dtype=object).reshape(-1, len(low)).T

    def _boxes(self, low: Integers, high: Integers) -> tuple[Integers, Integers]:
        lows, highs, count = [low], [high], self._count
        self.box = np.arange(count)[:, None].repeat(len(self.clauses.regions), axis=1)
        for region, limits in enumerate(self.clauses.regions):
            least, most = low.copy(), high.copy()
            for (side, is_upper), limit in limits.items():
                if is_upper:
                    most[:, side] = np.minimum(most[:, side], np.array(math.ceil(limit * 2**self.unit), object))
                else:
                    least[:, side] = np.maximum(least[:, side], np.array(math.floor(limit * 2**self.unit), object))
            apart = (least > most).any(axis=1)
            cut = np.flatnonzero(((least != low) | (most != high)).any(axis=1) & ~apart)
            self.box[apart, region], self.box[cut, region] = -1, count + np.arange(len(cut))
            lows, highs, count = [*lows, least[cut]], [*highs, most[cut]], count + len(cut)
        return np.vstack(lows), np.vstack(highs)

    def _weighted(self, index: int, weights: Integers) -> tuple[Integers, ...]:
        """The greatest slack of a clause is at least a weighted mean. A mean of zero shows nothing if one is strict."""
        clauses, used = self.clauses, np.flatnonzero(weights)
        rows, weights = clauses.clauses[index].comparisons[used], weights[used]
        on_sides, on_outputs = weights @ clauses.on_sides[rows], weights @ clauses.on_outputs[rows]
        return on_sides, on_outputs, weights @ clauses.constants[rows], weights.sum(), clauses.allows_zero[rows].min()

    def _tilted(self, boxes: Integers, means: Sequence[Mean]) -> Bounds:
        rows = np.arange(len(means)).repeat([len(mean.tilts) // 2 for mean in means])
        neurons, steps = np.array([entry for mean in means for entry in mean.tilts], dtype=np.int64).reshape(-1, 2).T
        layers = self._starts.searchsorted(neurons, side="right") - 1
        levels = layers + 1 + (self.clauses.reading is not None)
        return self.bounds.tilted(boxes, np.column_stack([rows, levels, neurons - self._starts[layers], steps]))

    def margins(self, means: Sequence[Mapping[int, Mean]]) -> Integers:
        """The margin of each clause on each cell, as 2 * value + allows_zero."""
        whole, boxes = self._best[: self._count], self.box[:, [clause.region for clause in self.clauses.clauses]]
        within = np.take_along_axis(self._best, boxes, axis=0)
        asked = [(cell, index) for cell, chosen in enumerate(means) for index in chosen if boxes[cell, index] >= 0]
        if asked:
            cells, indices = np.array(asked).T
            sums = [self._weighted(index, np.array(means[cell][index].multipliers, object)) for cell, index in asked]
            on_sides, on_outputs, constant, total, allows_zero = (np.array(x, object) for x in zip(*sums, strict=True))
            bounds = self._tilted(boxes[cells, indices], [means[cell][index] for cell, index in asked])
            mean = (_least(bounds, np.arange(len(asked)), on_sides, on_outputs) + (constant << self.unit)) // total
            within[cells, indices] = np.maximum(within[cells, indices], 2 * mean + allows_zero)
        is_whole = boxes == np.arange(self._count)[:, None]
        result: Integers = np.maximum(whole, np.where(is_whole, within, np.minimum(within, _HOLDS)))
        return np.where(boxes < 0, np.maximum(whole, _HOLDS), result)

    def outcomes(self, margins: Integers) -> list[Outcome]:
        """From what `margins` returned."""
        owners, scale = np.array([c.requirement for c in self.clauses.clauses]), self.clauses.denominator << self.unit
        least = [margins[:, owners == index].min(axis=1) for index in range(self._requirements)]
        last = self.bounds.levels[-1]
        return [
            Outcome(
                [Margin(Fraction(column[cell] >> 1, scale), bool(column[cell] & 1)) for column in least],
                self._extension.intervals(last.low[cell], last.high[cell]),
                [],
            )
            for cell in range(self._count)
        ]
