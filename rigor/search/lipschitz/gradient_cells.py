"""Splitting a network's set until its proved Lipschitz constant is near the steepest slope that floats have seen."""

import contextlib
import heapq
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernel.errors import EnclosureError
from ...kernel.language.expression import variables
from ...kernel.networks.network import Network
from ...kernel.problem.system import System
from ...kernel.problem.tree import MAX_DEPTH, Path, Tree, portions
from ...kernel.rules.lipschitz.derivative import norm
from ...kernel.rules.lipschitz.gradient import Gradients
from ...kernel.rules.lipschitz.study import Study
from ...progress import Progress
from ..simulation.approx import approx_coefficients, approx_number, approx_weights
from ..trees import halves, tree_of
from .steepness import Steepest

_MAX_SPLITS_OF_A_SIDE = 40
_LOOK_EVERY = 16


def _axis_to_split(study: Study, network: Network, system: System, path: Path, found: Gradients | None) -> int | None:
    """The side that does most to make the slopes uncertain, or None if none can be halved."""
    levels = np.array(portions(path, len(system.sides))[1])
    usable = np.array([not side.is_point for side in system.sides.values()]) & (levels < _MAX_SPLITS_OF_A_SIDE)
    if not usable.any() or len(path) >= MAX_DEPTH:
        return None
    scores, weight = np.zeros(len(levels)), np.ones(network.outputs)
    for layer, (sums, slopes) in zip(network.layers[::-1], found.stages[::-1] if found else [], strict=False):
        middle, radius = np.ldexp(slopes.mantissa.astype(float), np.maximum(slopes.exponent, -5000)).T
        shares = abs(approx_coefficients(sums)[:, 0, 1 : len(levels) + 1])
        weights = approx_weights(layer)[:, :-1]
        doubt = weight * radius * np.linalg.norm(weights, axis=1)
        scores += (
            doubt @ np.nan_to_num(shares / shares.sum(axis=1, keepdims=True)) / (doubt.sum() or 1) * (radius > 0).sum()
        )
        weight = np.sqrt((weight * (abs(middle) + radius)) ** 2 @ weights**2)
    bent = variables(entry for row in study.jacobians["h"].rows for entry in row.values())
    fair = 0.5**levels * np.array([1 if name in bent else 1e-6 for name in system.sides])
    scores = np.nan_to_num(scores / scores.sum()) + fair * 2.0 ** levels[usable].min() / len(levels)
    return int(np.where(usable, scores, -1).argmax())


def _affordable_cells(network: Network, read: int, seconds: float) -> int:
    """From the sizes of the network and of what it has `read`, so that the count does not depend on the machine."""
    neurons = sum(layer.outputs for layer in network.layers)
    plain = [x for x in network.layers if x.activation.ramp_slope is not None or x.activation.is_linear]
    tabled = [x for x in network.layers if x.activation.name in ("tanh", "sigmoid")]
    singly = neurons - sum(layer.outputs for layer in plain + tabled)
    products = sum(layer.inputs * layer.outputs for layer in network.layers) * (neurons + network.inputs)
    one_pass = 0.2 * len(network.layers) + products / 1e7
    milliseconds = (network.outputs + 2) * one_pass + 2 * (len(network.layers) - len(plain)) + 0.6 * singly
    milliseconds += max(read - 200, 0) / 20
    return max(1, int(500 * seconds / milliseconds))  # each cell that is left took two to examine


class _Rating(NamedTuple):
    constant: float  # infinite if none is proved
    doubt: float  # the uncertain share of a controller's Jacobian
    axis: int | None


class Partition:
    """Once started, `cells[i]` covers set i of the study, also if the time limit interrupts a split."""

    def __init__(self, study: Study, network: Network) -> None:
        self._study, self._network = study, network
        self.cells: list[dict[Path, _Rating]] = [{} for _ in study.sets]
        read = len(study.jacobians["h"].order) - 2 * network.inputs
        self.budget = _affordable_cells(network, read, 1 if study.system.states else 5)

    def _rating(self, index: int, path: Path) -> _Rating:
        study, constant, doubt, gradients = self._study, math.inf, math.inf, None
        with contextlib.suppress(EnclosureError):
            cell, gradients = study.examine(self._network, index, path)
            widths = [sum(span.width for span in row) for row in cell.matrix]
            constant, doubt = approx_number(cell.constant), float(max(widths, default=0) / (2 * norm(cell.matrix) or 1))
        return _Rating(constant, doubt, _axis_to_split(study, self._network, study.sets[index], path, gradients))

    def start(self, index: int) -> None:
        if not self.cells[index]:
            self.cells[index][()] = self._rating(index, ())

    def split(self, index: int, path: Path) -> list[Path]:
        """The two halves, or none if the cell cannot be split."""
        if (axis := self.cells[index][path].axis) is None:
            return []
        self.cells[index].update({half: self._rating(index, half) for half in halves(path, axis)})
        del self.cells[index][path]
        return halves(path, axis)

    def trees(self) -> list[Tree]:
        return [tree_of(dict.fromkeys(cells)) for cells in self.cells]

    @property
    def is_bounded(self) -> bool:
        return all(cells and all(r.constant < math.inf for r in cells.values()) for cells in self.cells)

    def refine(self, steepest: Steepest, gap: float, splits: int, report: Callable[[Progress], None] | None) -> bool:
        """Split the cell with the largest constant, again and again. True if it used all `splits`."""
        heap = [(-r.constant, index, path) for index, cells in enumerate(self.cells) for path, r in cells.items()]
        heapq.heapify(heap)
        for count in range(1, splits + 1):
            negated, index, path = heapq.heappop(heap)
            if -negated <= (1 + gap) * steepest.approx_norm + 1e-12 or not (parts := self.split(index, path)):
                return False
            for part in parts:
                heapq.heappush(heap, (-self.cells[index][part].constant, index, part))
            if count % _LOOK_EVERY == 0:
                steepest.look_in([entry[1:] for entry in heap[:_LOOK_EVERY]])
                if report:
                    remark = f", local constant from {steepest.approx_norm:.6g} to {-heap[0][0]:.6g}"
                    report(Progress.of(count / splits, len(heap), 0, remark))
        return True
