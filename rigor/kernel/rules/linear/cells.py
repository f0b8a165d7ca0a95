"""The rule "linear": the requirements of a network alone, by back-substitution on a batch of cells."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ... import schema
from ...errors import CertificateError
from ...language.condition import Margin
from ...networks.substitution import TILT_STEPS, Bounds, Forms
from ...numbers.exact import Integers, shift
from ...problem.system import System
from ...problem.tree import Path
from ..interval import Extension
from ..outcome import Outcome
from . import branches
from .clauses import MAX_MULTIPLIER, Clauses

LINEAR_KEYS = ("multipliers", "branches")
_BATCH_ENTRIES = 1 << 19
_HOLDS = 1  # margins are held as 2 * value + allows_zero, which orders them as `Margin` does


class _Mean(NamedTuple):
    """A weighted mean of a clause's slacks, and how to bound it."""

    weights: Integers
    tilts: Integers  # in each row: a level, a neuron and its steps


def _means(leaf: Mapping[str, Any], clauses: Clauses) -> dict[int, _Mean]:
    chosen: dict[int, _Mean] = {}
    for entry in schema.array(leaf.get("multipliers", []), "multipliers"):
        parts = schema.array(entry, "multipliers")
        number, given, tilts = schema.array([*parts, []] if len(parts) == 2 else parts, "multipliers", 3)
        index = schema.integer(number, "multipliers, clause", 0, len(clauses.clauses) - 1)
        given = schema.array(given, "multipliers", len(clauses.clauses[index].comparisons))
        if index in chosen or not any(given):
            raise CertificateError("the multipliers of a clause are given twice, or are all zero")
        weights = np.array([schema.integer(weight, "multiplier", 0, MAX_MULTIPLIER) for weight in given], object)
        places = clauses.places(schema.array(tilts, "tilts")[::2])
        pairs = schema.array(tilts, "tilts", 2 * places.shape[1])
        steps = np.array([schema.integer(step, "tilts, steps", 0, TILT_STEPS) for step in pairs[1::2]], np.int64)
        chosen[index] = _Mean(weights, np.column_stack([*places, steps]))
    return chosen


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
        self.unit, self._pulse = self._extension.unit, pulse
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

    def _tilted(self, boxes: Integers, means: Sequence[_Mean]) -> Bounds:
        rows = np.arange(len(means)).repeat([len(mean.tilts) for mean in means])
        return self.bounds.tilted(boxes, np.column_stack([rows, np.vstack([mean.tilts for mean in means])]))

    def margins(self, leaves: Sequence[Mapping[str, Any]]) -> Integers:
        """The margin of each clause on each cell with the choices in its leaf, as 2 * value + allows_zero."""
        whole, boxes = self._best[: self._count], self.box[:, [clause.region for clause in self.clauses.clauses]]
        within, means = np.take_along_axis(self._best, boxes, axis=0), [_means(leaf, self.clauses) for leaf in leaves]
        asked = [(cell, index) for cell, chosen in enumerate(means) for index in chosen if boxes[cell, index] >= 0]
        if asked:
            cells, indices = np.array(asked).T
            sums = [self._weighted(index, means[cell][index].weights) for cell, index in asked]
            on_sides, on_outputs, constant, total, allows_zero = (np.array(x, object) for x in zip(*sums, strict=True))
            bounds = self._tilted(boxes[cells, indices], [means[cell][index] for cell, index in asked])
            mean = (_least(bounds, np.arange(len(asked)), on_sides, on_outputs) + (constant << self.unit)) // total
            within[cells, indices] = np.maximum(within[cells, indices], 2 * mean + allows_zero)
        for cell, leaf in enumerate(leaves):
            for entry in schema.array(leaf.get("branches", []), "branches"):
                number, neurons, tree = schema.array(entry, "branches", 3)
                index = schema.integer(number, "branches, clause", 0, len(self.clauses.clauses) - 1)
                # Where the region is empty, the last box stands in, and the result is not used.
                found = branches.margin(
                    self.bounds, boxes[cell, index], self.clauses, index, neurons, tree, self._pulse
                )
                within[cell, index] = max(within[cell, index], found)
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
