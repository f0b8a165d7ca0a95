"""The rule "interval": the paper's interval extension of a network, on many cells of a box at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..language.expression import Expression, enclose
from ..networks.network import Network
from ..networks.rounding import Rounding
from ..numbers.exact import Integers
from ..numbers.interval import Interval
from ..problem.system import System
from ..problem.tree import Path, Side, portions
from .outcome import Outcome

_BATCH = 256


class Extension:
    """Boxes are pairs of integer arrays, one row per cell, in units of 2^-unit.

    The network reads the sides themselves, or else the expressions `inputs` in their `names`.
    """

    def __init__(
        self,
        network: Network,
        sides: Sequence[Side],
        bits: int,
        names: Sequence[str] = (),
        inputs: Sequence[Expression] = (),
        pulse: Callable[[], None] = lambda: None,
        rounding: Rounding | None = None,
    ) -> None:
        self.network, self.sides, self.bits, self.unit = network, sides, bits, bits + 12
        self._names, self._inputs, self._pulse, self._rounding = list(names), inputs, pulse, rounding
        scale = 1 << self.unit
        floors = [[math.floor(end[0] * scale) for end in side] for side in sides]
        ceilings = [[math.ceil(end[1] * scale) for end in side] for side in sides]
        self._floors, self._ceilings = (np.array(ends, dtype=object).reshape(-1, 2).T for ends in (floors, ceilings))

    @staticmethod
    def of(system: System, network: Network, bits: int) -> Extension:
        sides = list(system.sides.values())
        return Extension(network, sides, bits, list(system.sides), system.network_inputs, rounding=system.rounding)

    def cells(self, paths: Sequence[Path]) -> tuple[Integers, Integers]:
        """Enclose each cell."""
        index, level = np.array([portions(path, len(self.sides)) for path in paths], dtype=object).swapaxes(0, 1)
        low = self._floors[0] + (((self._floors[1] - self._floors[0]) * index) >> level)
        return low, self._ceilings[0] - (((self._ceilings[0] - self._ceilings[1]) * (index + 1)) >> level)

    def intervals(self, low: Integers, high: Integers) -> list[Interval]:
        """One row of boxes, as intervals."""
        return [Interval.dyadic(a, b, -self.unit, self.unit) for a, b in zip(low, high, strict=True)]

    def _network_inputs(self, low: Integers, high: Integers) -> tuple[Integers, Integers]:
        if not self._inputs:
            return low, high
        if all(node.operation == "variable" for node in self._inputs):
            columns = [self._names.index(node.name) for node in self._inputs]
            return low[:, columns], high[:, columns]
        boxes = (dict(zip(self._names, self.intervals(*row), strict=True)) for row in zip(low, high, strict=True))
        ends = np.array(
            [[x.scaled(-self.unit) for x in enclose(self._inputs, box, self.unit)] for box in boxes], object
        )
        return ends[:, :, 0], ends[:, :, 1]

    def outputs(self, paths: Sequence[Path]) -> tuple[Integers, Integers]:
        """Enclose the network's outputs on each cell. Raises DomainError if they may be undefined."""
        batches = []
        for first in range(0, len(paths), _BATCH):
            self._pulse()
            inputs = self._network_inputs(*self.cells(paths[first : first + _BATCH]))
            batches.append(self.network.on_boxes(*inputs, self.unit, self.bits, self._rounding))
        return np.vstack([low for low, _ in batches]), np.vstack([high for _, high in batches])


def by_intervals(system: System, network: Network, paths: Sequence[Path], precision: int) -> list[Outcome]:
    """The rule "interval", on each of `paths`."""
    extension, outcomes = Extension.of(system, network, precision), []
    for low, high, least, most in zip(*extension.cells(paths), *extension.outputs(paths), strict=True):
        bounds = extension.intervals(least, most)
        box = dict(zip((*system.sides, *system.outputs), extension.intervals(low, high) + bounds, strict=True))
        outcomes.append(Outcome([r.condition.margin_on(box, extension.unit) for r in system.requirements], bounds, []))
    return outcomes
