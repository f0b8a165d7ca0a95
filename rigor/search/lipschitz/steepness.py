"""Looking, in floats, for where a network is steepest."""

import contextlib
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...kernel.errors import EnclosureError
from ...kernel.networks.network import Network
from ...kernel.numbers.interval import decimal_text
from ...kernel.problem.tree import Path, portions
from ...kernel.rules.lipschitz.study import Study
from ..simulation.approx import Floats, approx_activation, approx_box, approx_rows, approx_weights

_NUDGE = 1e-6
_WORK = 2e8  # multiplications in one batch of float Jacobians
_ROUNDS, _KEPT = 24, 8


class Steepest:
    """The steepest points that floats have found, each a point of the unit cube and then the index of a set."""

    def __init__(self, study: Study, network: Network, rng: np.random.Generator) -> None:
        self._study, self._network, self._rng, self._system = study, network, rng, study.controller
        boxes, moving = [approx_box(list(system.sides.values())) for system in study.sets], set(study.moving)
        self._low, self._widths = np.transpose(boxes, (1, 2, 0))
        self._axes = [axis for axis, name in enumerate(self._system.sides) if name in moving]
        weights = sum(layer.inputs * layer.outputs for layer in network.layers)
        self._batch = int(np.clip(_WORK / (weights * network.outputs + 10 * len(self._axes) ** 2), 2 * _KEPT, 2048))
        self._points, self._norms = np.zeros((len(self._widths) + 1, 0)), np.zeros(0)

    @property
    def approx_norm(self) -> float:
        return float(self._norms.max(initial=0))

    def _read(self, values: Floats) -> Floats:
        named = dict(zip(self._system.sides, values, strict=True))
        return approx_rows(self._system.network_inputs, named, values.shape[1])

    def _approx_jacobians(self, points: Floats) -> Floats:
        """Indexed by point, output and variable."""
        sets = points[-1].astype(int)
        where = self._low[:, sets] + self._widths[:, sets] * points[:-1]
        values, slopes = self._read(where), []
        for layer in self._network.layers:
            weights = approx_weights(layer)
            sums = weights[:, :-1] @ values + weights[:, -1:]
            nudge = _NUDGE * (abs(sums) + _NUDGE)
            slopes.append(
                (approx_activation(layer, sums + nudge) - approx_activation(layer, sums - nudge)) / (2 * nudge)
            )
            values = approx_activation(layer, sums)
        rows = np.eye(self._network.outputs)
        for layer, slope in zip(self._network.layers[::-1], slopes[::-1], strict=True):
            scaled = rows * slope.T[:, None, :]
            rows = (scaled.reshape(-1, layer.outputs) @ approx_weights(layer)[:, :-1]).reshape(*scaled.shape[:2], -1)
        if [node.name for node in self._system.network_inputs] == list(self._system.sides):
            return rows[:, :, self._axes]
        columns = []
        for axis in self._axes:
            step = np.zeros_like(where)
            step[axis] = _NUDGE * (self._widths[axis].max() or 1) * np.where(points[axis] < 0.5, 1, -1)
            columns.append((self._read(where + step) - self._read(where)) / step[axis])
        return rows @ np.transpose(columns, (2, 1, 0))

    def _look(self, shares: Floats, sets: Floats) -> None:
        points = np.vstack([np.clip(shares, 0, 1), sets])
        norms = np.nan_to_num(abs(self._approx_jacobians(points)).sum(axis=2).max(axis=1), posinf=0)
        points, norms = np.hstack([self._points, points]), np.concatenate([self._norms, norms])
        best = np.argsort(-norms, kind="stable")[:_KEPT]
        self._points, self._norms = points[:, best], norms[best]

    def look_in(self, cells: Sequence[tuple[int, Path]]) -> None:
        chosen = np.arange(self._batch // 4) % len(cells)
        places = np.array([portions(path, len(self._widths)) for _, path in cells], dtype=float)
        index, level = places[chosen].transpose(1, 2, 0)
        self._look((index + self._rng.random(index.shape)) / 2**level, np.array([k for k, _ in cells])[chosen])

    def survey(self) -> None:
        """Random points, some of them on faces, and then ever nearer to the best."""
        rng, (sides, sets) = self._rng, self._widths.shape
        for round_ in range(_ROUNDS if self._axes else 0):
            if round_ % _KEPT == 0:
                self._look(rng.random((sides, self._batch)) * 1.2 - 0.1, rng.integers(sets, size=self._batch))
            around = self._points[:, np.arange(self._batch // 2) % len(self._norms)]
            self._look(around[:-1] + rng.normal(size=around[:-1].shape) * 0.3 * 0.7**round_, around[-1])
            self._study.pulse()

    def _pair(self, point: Floats, signs: Floats, share: Fraction) -> list[dict[str, str]]:
        """Two points of the set next to `point`, which differ equally on each side, in the direction of `signs`."""
        sides, direction = (
            self._study.exact_set(int(point[-1])).sides,
            dict(zip(self._axes, signs.tolist(), strict=True)),
        )
        rooms = [side.high[0] - side.low[1] for side in sides.values()]
        reach = share * min(rooms[axis] for axis in self._axes if rooms[axis] > 0)
        reach, pair = Fraction(decimal_text(reach, 1, upward=False)), list[dict[str, str]]([{}, {}])
        for axis, (name, side) in enumerate(sides.items()):
            if rooms[axis] >= 0:
                offset = reach if rooms[axis] and axis in direction else Fraction(0)
                grid = Fraction(10) ** math.floor(math.log10(reach.numerator) - math.log10(reach.denominator) - 2)
                low, high = side.low[1] + 2 * offset, side.high[0] - 2 * offset
                exact = low + (high - low) * Fraction(point[axis])
                centre = min(max(round(exact / grid) * grid, low - offset), high + offset)
                for values, sign in zip(pair, (1, -1), strict=True):
                    values[name] = str(centre + sign * offset * (1 if direction.get(axis, 1) >= 0 else -1))
        return pair

    def witness(self) -> dict[str, Any] | None:
        """The two points with the largest difference quotient that the kernel confirms."""
        found = []
        sides = list(self._study.exact_set(int(self._points[-1, 0])).sides.values()) if self._norms.size else []
        if sides and any(sides[axis].low[1] < sides[axis].high[0] for axis in self._axes):
            point = self._points[:, 0]
            jacobian = np.nan_to_num(self._approx_jacobians(point[:, None])[0])
            for share in (Fraction(1, 10**8), Fraction(1, 10**16), Fraction(1, 10**4)):
                signs = jacobian[abs(jacobian).sum(axis=1).argmax()]
                pair = {"set": int(point[-1]), "points": self._pair(point, signs, share)}
                with contextlib.suppress(EnclosureError):
                    found.append((self._study.quotient(self._network, pair), pair))
                if found and found[-1][0] > 0.9999 * self.approx_norm:
                    break
        return max(found, key=lambda entry: entry[0])[1] if found else None
