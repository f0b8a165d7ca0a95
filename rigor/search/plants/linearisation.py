"""The Jacobian of a plant in floats, which suggests the linear part of its exponential steps."""

import contextlib
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...kernel.errors import EnclosureError, InputError
from ...kernel.language.derivative import ONE, derivative
from ...kernel.language.expression import DECISIONS, Expression, nodes, variables
from ...kernel.problem.system import System
from ...kernel.rules.flow.run import Run
from ...kernel.rules.scope import known_cases
from ..simulation.approx import Floats, approx_coefficients, approx_function, approx_rows

_NUDGE = 1e-4  # of the scale of each state, in central differences
_FAR = 2.0**60
_DIGITS = 9


@lru_cache(maxsize=16)
def _decisions(system: System) -> tuple[Expression, ...]:
    return tuple(node for node in nodes(system.flow) if node.operation in DECISIONS)


@lru_cache(maxsize=16)
def _exact_entries(system: System) -> tuple[tuple[list[int], list[int]], tuple[Expression, ...]]:
    """The rows and columns in which the Jacobian is worked out by the rules, and its expressions there.

    A function may bend on a scale far below any nudge, as x/(1e-8 + x) does. Differences serve the other rows: they
    are exact on sums of products of two, and far cheaper on a large matrix.
    """
    columns = {name: column for column, name in enumerate((*system.states, *system.inputs))}
    entries: dict[tuple[int, int], Expression] = {}
    for row, root in enumerate(system.flow):
        parts = nodes([root])
        if any(map(_bends_sharply, parts)) and not any(node.callee for node in parts):
            with contextlib.suppress(InputError, EnclosureError):
                entries |= {(row, columns[x]): derivative(root, {x: ONE}) for x in variables([root]) & columns.keys()}
    return ([row for row, _ in entries], [column for _, column in entries]), tuple(entries.values())


def _bends_sharply(node: Expression) -> bool:
    if node.operation in ("div", "pow"):
        return bool(variables(node.arguments[1:])) or (node.operation == "pow" and node.arguments[1].value != 2)
    return node.operation not in ("add", "sub", "neg", "mul", "number", "variable") and bool(variables([node]))


class Linearisation:
    """Around the present set of a run, with every decision as it is at the centre, or else on its side in `sides`.

    A point has the states and then the inputs, and so a Jacobian has a column for each.
    """

    def __init__(self, run: Run, length: Fraction, sides: Mapping[Expression, int]) -> None:
        system, scope = run.system, run.now()
        self._flow, self.count, self.names = system.flow, len(system.states), (*system.states, *system.inputs)
        self._exact = _exact_entries(system)
        terms = approx_coefficients(scope.models)[:, 0]
        self._values: dict[Any, Any] = dict(zip(scope.names, terms[:, 0], strict=True))
        self._values["t"] = np.float64(run.time + length / 2)
        self._radii = dict(zip(scope.names, abs(terms[:, 1:]).sum(axis=1), strict=True))
        with np.errstate(all="ignore"):
            self._values |= zip(_decisions(system), approx_function(_decisions(system))(self._values), strict=True)
        for comparison in (x for x in _decisions(system) if x.operation == "at_least"):
            low, high = known_cases({x: (side, side) for x, side in sides.items()}, comparison)
            self._values |= {comparison: float(low > 0)} if low == high else {}
        self.centre, self.radii = (np.array([table[x] for x in self.names]) for table in (self._values, self._radii))
        sizes = abs(self.centre) + self.radii
        self.scales = sizes + 1e-3 * sizes.max() + 1e-12 * (not sizes.any())

    def _rates(self, points: Floats, others: Mapping[str, float]) -> Floats:
        values = {**self._values, **others, **dict(zip(self.names, points, strict=True))}
        with np.errstate(all="ignore"):
            return np.nan_to_num(approx_rows(self._flow, values, points.shape[1]), posinf=0, neginf=0)

    def _jacobian(self, point: Floats, others: Mapping[str, float]) -> Floats:
        nudges = _NUDGE * (self.scales + abs(point))
        points = point[:, None] + np.hstack([np.diag(nudges), -np.diag(nudges)])
        ahead, behind = np.hsplit(self._rates(points, others), 2)
        places, entries = self._exact
        with np.errstate(all="ignore"):
            matrix = (ahead - behind) / (2 * nudges)
        if entries:
            values = {**self._values, **others, **dict(zip(self.names, point, strict=True))}
            with np.errstate(all="ignore"):
                slopes = approx_rows(entries, values, 1)[:, 0]
            matrix[places] = np.where(np.isfinite(slopes), slopes, matrix[places])
        return np.nan_to_num(matrix).clip(-1e30, 1e30)

    @cached_property
    def here(self) -> Floats:
        return self._jacobian(self.centre, {})

    @cached_property
    def fastest(self) -> float:
        """The rate of the fastest mode."""
        return float(abs(np.linalg.eigvals(self.here[:, : self.count])).max())

    def constant(self, near: float) -> Floats:
        """For a linear plant: the same from any set, so that all its flights share their exponentials."""
        rates = self._rates(np.column_stack([_FAR * np.identity(len(self.names)), 0 * self.centre]), {})
        matrix = (rates[:, :-1] - rates[:, -1:]) / _FAR
        return matrix if self.distance(matrix, self.here) < near else self.here

    def midway(self, length: Fraction) -> Floats:
        """The Jacobian where a linearly implicit Euler step ends, half way through a step."""
        half, point = float(length) / 2, self.centre.copy()
        matrix = np.identity(self.count) - half * self.here[:, : self.count]
        point[: self.count] += half * np.linalg.lstsq(matrix, self._rates(point[:, None], {})[:, 0], rcond=None)[0]
        return self._jacobian(np.nan_to_num(point), {})

    def distance(self, first: Floats, second: Floats) -> float:
        """How far two Jacobians are apart, as a share of the row in which that is most."""
        sizes = (abs(first) + abs(second)) @ self.scales
        return float((abs(first - second) @ self.scales / (sizes + 1e-300)).max())

    def bend(self, spread: Floats | float, span: Fraction) -> float:
        """How much the Jacobian changes across the set, if its states are `spread` further apart, and within `span`."""
        reach, rng = self.radii.copy(), np.random.default_rng(0)
        reach[: self.count] += spread + 0.1 * self.scales[: self.count]
        bends = []
        for way in (1, -1):
            others = {name: self._values[name] + way * radius for name, radius in self._radii.items()}
            others["t"] = self._values["t"] + rng.random() * float(span)
            point = self.centre + way * rng.uniform(0.5, 1, len(reach)) * reach
            bends.append(self.distance(self.here, self._jacobian(point, others)))
        return max(bends)

    def written(self, matrix: Floats) -> dict[str, dict[str, str]]:
        """As the move `linear` has it."""
        return {
            state: {name: f"{factor:.{_DIGITS}g}" for name, factor in zip(self.names, row, strict=True) if factor}
            for state, row in zip(self.names, matrix.tolist(), strict=False)
        }
