"""From a proved counterexample of a network to one that a runtime in floating point reproduces."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...kernel.errors import EnclosureError
from ...kernel.language.condition import Condition
from ...kernel.networks.network import Network
from ...kernel.numbers.interval import Interval
from ...kernel.problem.system import System
from ..simulation.approx import Floats, approx_activation, approx_function, approx_network, approx_weights

_BITS = 256
_FLOAT_UNIT = 1074  # every float is a whole multiple of 2^-1074
_ROUNDS = 80
_BATCH = 64
# How many times the rounding errors that were seen must fit into the violation.
_AMPLE, _ENOUGH = 100, 3


class Witness(NamedTuple):
    inputs: Sequence[Fraction]
    outputs: Sequence[float]
    reproducible: bool  # it still violates in each order of summation that was tried, with room to spare


def approx_executions(network: Network, point: Floats, kind: Any) -> Floats:
    """The outputs in the float type `kind`, with one column for each of several orders of summation."""
    values = np.repeat(point.astype(kind)[:, None], 4, axis=1)
    for layer in network.layers:
        weights = approx_weights(layer).astype(kind)
        terms = [weights * np.append(column, kind(1)) for column in values.T]
        sums = [
            np.cumsum(terms[0], axis=1)[:, -1],
            np.cumsum(terms[1][:, ::-1], axis=1)[:, -1],
            terms[2].sum(axis=1),
            weights[:, :-1] @ values[:, 3] + weights[:, -1],
        ]
        values = approx_activation(layer, np.stack(sums, axis=1).astype(np.float64)).astype(kind)
    return values.astype(np.float64)


class WitnessSearch:
    """For a `network` that takes the sides of `system` as they are, and breaks `condition` somewhere.

    In floats it does so in the named `execution`. A network over the reals is taken to run in float32.
    """

    def __init__(self, system: System, network: Network, condition: Condition, execution: str | None) -> None:
        self._system, self._network, self._condition = system, network, condition
        self._rounding = system.rounding and system.rounding._replace(execution=execution)
        self._kind = np.float64 if system.arithmetic == "float64" else np.float32

    def _approx_margins(self, points: Floats, outputs: Floats) -> Floats:
        """Below 0 just where the condition fails. Comparisons of inputs alone count only by their truth."""
        values = dict(zip([*self._system.sides, *self._system.outputs], [*points, *outputs], strict=True))
        roots = tuple(self._condition.slacks)
        slacks = dict(zip(roots, approx_function(roots)(values), strict=True))

        def fold(part: Condition) -> Floats:
            if not part.slack:
                return reduce(np.minimum if part.kind == "and" else np.maximum, map(fold, part.parts))
            slack = slacks[part.slack]
            fails = slack <= 0 if part.kind == ">" else slack < 0
            if part.variables.isdisjoint(self._system.outputs):
                return np.where(fails, -np.inf, np.inf)
            return np.where(fails, np.minimum(slack, -np.finfo(float).tiny), np.nan_to_num(slack, nan=np.inf))

        return np.broadcast_to(fold(self._condition), outputs.shape[1])

    def _survives(self, point: Floats, factor: int) -> bool:
        """Whether `point` violates with the errors of rounding magnified by `factor`, in either direction."""
        rounded = point.astype(self._kind).astype(np.float64)
        executions = approx_executions(self._network, rounded, self._kind)
        centre = executions[:, :1] if self._rounding else approx_network(self._network, rounded[:, None])
        errors = factor * (executions - centre)
        outputs = np.hstack([executions, centre + errors, centre - errors])
        return bool((self._approx_margins(point[:, None], outputs) < 0).all())

    def _enclosed(self, inputs: Sequence[Fraction]) -> list[Interval]:
        if not self._rounding:
            return self._network(inputs, bits=_BITS)
        point = np.array([[int(value * 2**_FLOAT_UNIT) for value in inputs]], dtype=object)
        low, high = self._network.on_boxes(point, point, _FLOAT_UNIT, _BITS, self._rounding)
        return [Interval.dyadic(a, b, -_FLOAT_UNIT, _BITS) for a, b in zip(low[0], high[0], strict=True)]

    def _is_proved(self, inputs: Sequence[Fraction]) -> bool:
        try:
            ranges = [*(Interval(value, bits=_BITS) for value in inputs), *self._enclosed(inputs)]
            box = dict(zip([*self._system.sides, *self._system.outputs], ranges, strict=True))
            return self._condition.negated().margin_on(box, _BITS).holds
        except EnclosureError:
            return False

    def _descend(self, start: Floats, low: Floats, high: Floats) -> Floats:
        """Random steps of all sizes among the floats of a box, towards the widest violation."""
        rng, best = np.random.default_rng(0), start
        for _ in range(_ROUNDS):
            sizes = 10 ** rng.uniform(-7, -0.5, _BATCH) * (rng.random((len(best), _BATCH)) < rng.random(_BATCH))
            steps = (high - low)[:, None] * sizes * rng.standard_normal(sizes.shape)
            trials = np.clip((best[:, None] + steps).astype(self._kind), low[:, None], high[:, None])
            trials = np.column_stack([best, trials])
            outputs = approx_network(self._network, trials, self._system.arithmetic)
            best = trials[:, np.argmin(self._approx_margins(trials, outputs))]
        return best

    def near(self, proved: Sequence[Fraction], floats: Mapping[int, tuple[Fraction, Fraction]]) -> Witness:
        """A proved violation that is a point of floats if one is found, and else `proved` itself.

        `floats` has the least and the greatest float of each side that has any. For a network in
        floats, `proved` must be rounded already.
        """

        def exact(point: Floats) -> list[Fraction]:
            return [Fraction(point[axis]) if axis in floats else value for axis, value in enumerate(proved)]

        with np.errstate(all="ignore"):
            low, high = np.array([floats.get(axis, (x, x)) for axis, x in enumerate(proved)], dtype=float).T
            given = np.array(proved, dtype=float)
            points = [np.clip(given.astype(self._kind), low, high)]
            if not self._survives(points[0], _AMPLE):
                points.insert(0, self._descend(points[0], low, high))
                points.sort(key=lambda point: not self._survives(point, _ENOUGH))
            valid = (point for point in points if exact(point) == list(proved) or self._is_proved(exact(point)))
            point = next(valid, None)
            inputs = proved if point is None else exact(point)
            reproducible = self._survives(given if point is None else point, _ENOUGH)
        return Witness(inputs, [float((y.lo + y.hi) / 2) for y in self._enclosed(inputs)], reproducible)
