"""The Jacobian of a plant in floats, which suggests the linear part of its exponential steps."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from ...kernel.language.expression import Expression
from ...kernel.models.taylor import Models
from ...kernel.rules.flow.run import Run
from ..simulation.approx import Floats, approx_coefficients, approx_rows

_NUDGE = 1e-4  # of the scale of each state, in central differences
_DIGITS = 9


def centres_and_radii(models: Models) -> tuple[Floats, Floats]:
    """At the start of their time."""
    terms = approx_coefficients(models)[:, 0]
    return terms[:, 0], abs(terms[:, 1:]).sum(axis=1)


class Linearisation:
    """Around the present set of a run. A point has the states and then the inputs."""

    def __init__(self, run: Run, length: Fraction) -> None:
        system, scope = run.system, run.now()
        self._roots, self.count = system.flow, len(system.states)
        centres, radii = centres_and_radii(scope.models)
        self._values = dict(zip(scope.names, centres, strict=True)) | {"t": float(run.time + length / 2)}
        self.names = (*system.states, *system.inputs)
        rows = [scope.names.index(name) for name in self.names]
        self.centre, self.radii = centres[rows], radii[rows]
        sizes = abs(self.centre) + self.radii
        self.scales = sizes + 1e-3 * sizes.max() + 1e-12 * (not sizes.any())

    def evaluate(self, roots: Sequence[Expression], points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return approx_rows(tuple(roots), self._values | dict(zip(self.names, points, strict=True)), points.shape[1])

    def jacobian(self, point: Floats) -> Floats:
        nudges = _NUDGE * (self.scales + abs(point))
        rates = self.evaluate(self._roots, point[:, None] + np.hstack([np.diag(nudges), -np.diag(nudges)]))
        ahead, behind = np.hsplit(np.nan_to_num(rates, posinf=0, neginf=0), 2)
        return np.clip((ahead - behind) / (2 * nudges), -1e30, 1e30)

    @cached_property
    def here(self) -> Floats:
        return self.jacobian(self.centre)

    @cached_property
    def fastest(self) -> float:
        """The rate of the fastest mode."""
        return float(abs(np.linalg.eigvals(self.here[:, : self.count])).max())

    def midway(self, length: Fraction) -> Floats:
        """The Jacobian where a linearly implicit Euler step ends, half way through a step."""
        half, point = float(length) / 2, self.centre.copy()
        matrix = np.identity(self.count) - half * self.here[:, : self.count]
        rates = np.nan_to_num(self.evaluate(self._roots, point[:, None])[:, 0], posinf=0, neginf=0)
        point[: self.count] += half * np.linalg.lstsq(matrix, rates)[0]
        return self.jacobian(point)

    def distance(self, first: Floats, second: Floats) -> float:
        """How far two Jacobians are apart, as a share of the row in which that is most."""
        sizes = (abs(first) + abs(second)) @ self.scales
        return float((abs(first - second) @ self.scales / (sizes + 1e-300)).max())

    def bend(self, spread: Floats | float) -> float:
        """How much the Jacobian changes across the set, if its states are `spread` further apart."""
        reach = self.radii.copy()
        reach[: self.count] += spread + 0.1 * self.scales[: self.count]
        signs = np.random.default_rng(0).uniform(0.5, 1, len(reach))
        return max(self.distance(self.here, self.jacobian(self.centre + way * signs * reach)) for way in (1, -1))

    def written(self, matrix: Floats) -> dict[str, dict[str, str]]:
        """As the move `linear` has it."""
        return {
            state: {name: f"{factor:.{_DIGITS}g}" for name, factor in zip(self.names, row, strict=True) if factor}
            for state, row in zip(self.names, matrix.tolist(), strict=False)
        }
