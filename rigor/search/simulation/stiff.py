"""Steps that follow the slow modes, for many runs at once, and the choice between them and explicit ones.

scipy's stiff solvers take one run at a time, or else let a single run that blows up stall all the others.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .approx import Floats
from .runge_kutta import Stride, relative_errors, stride

Field = Callable[[Any, Floats], Floats]

_PARTS = (1, 2, 3, 4, 5, 6)
_MAX_OWN_JACOBIANS = 16  # with more states, all runs share the mean of theirs
_UNSTABLE = 1.5  # a length times the fastest rate, above which stability may be what keeps explicit steps short
_COST = 12  # the same, below which a stiff step is not worth its price


def _jacobians(field: Field, time: Any, state: Floats, slope: Floats) -> Floats:
    """One for each run. Any matrix gives the right order, so a rough one will do."""
    nudges = 1e-7 * (abs(state) + 1e-3 * abs(state).max(axis=0) + 1e-12)
    columns = (field(time, state + nudges * unit[:, None]) - slope for unit in np.identity(len(state)))
    found = np.array([column / nudge for column, nudge in zip(columns, nudges, strict=True)]).T
    is_finite = np.isfinite(found).all(axis=(1, 2))
    found[~is_finite] = 0
    return found if len(state) <= _MAX_OWN_JACOBIANS else found.sum(axis=0, keepdims=True) / max(is_finite.sum(), 1)


def _euler(field: Field, start: Any, length: Any, state: Floats, jacobians: Floats, parts: int) -> Floats:
    """The end, and the slopes over the first and the last part, by the linearly implicit Euler method."""
    part = length / parts
    matrices = np.identity(len(state)) - np.reshape(part, (-1, 1, 1)) * jacobians
    inverses = np.linalg.inv(matrices * (1 + 1e-14 * np.identity(len(state))) + 1e-300 * np.identity(len(state)))
    slopes = []
    for index in range(parts):
        rates = field(start + (index + 1) * part, state)
        slopes.append(inverses[0] @ rates if len(inverses) == 1 else np.einsum("rij,jr->ir", inverses, rates))
        state = state + part * slopes[-1]
    return np.array([state, slopes[0], slopes[-1]])


def stiff_stride(field: Field, start: Any, length: Any, state: Floats) -> tuple[Stride, float]:
    """(a step of Deuflhard's extrapolation, its length times the fastest rate).

    The slopes are extrapolated too, as the field would magnify the error in a fast mode.
    """
    jacobians = _jacobians(field, start, state, field(start, state))
    row: list[Floats] = []
    for index, parts in enumerate(_PARTS):
        earlier, row = row, [_euler(field, start, length, state, jacobians, parts)]
        for back, other in enumerate(earlier, 1):
            row.append(row[-1] + (row[-1] - other) / (parts / _PARTS[index - back] - 1))
    ahead, first, last = row[-1]
    errors = relative_errors(ahead - row[-2][0], state, ahead)
    fastest = abs(np.linalg.eigvals(jacobians[:8])).max()
    return Stride(start, length, state, first, ahead, last, errors), float(fastest * np.median(length))


class Solver:
    """Changes to stiff steps when stability holds explicit ones back, and back again when they do not pay."""

    def __init__(self) -> None:
        self.is_stiff, self._signs, self._patience = False, 0, 8
        self.leeway = 1.0  # on the tolerance

    def evaluations(self, states: int) -> int:
        """Of the field, in the next step."""
        return sum(_PARTS) + states if self.is_stiff else 6

    def stride(self, field: Field, start: Any, length: Any, state: Floats, slope: Floats) -> Stride:
        step = self._stride(field, start, length, state, slope)
        return step._replace(errors=step.errors / self.leeway)

    def _stride(self, field: Field, start: Any, length: Any, state: Floats, slope: Floats) -> Stride:
        if self.is_stiff:
            try:
                step, stiffness = stiff_stride(field, start, length, state)
            except np.linalg.LinAlgError:
                return stride(field, start, length, state, field(start, state))[0]
            self._signs = self._signs + 1 if stiffness < _COST else 0
            self._patience = self._patience if stiffness < 8 * _COST else 8
            if self._signs > 8:
                self.is_stiff, self._signs, self._patience = False, 0, 4 * self._patience
                return step._replace(slope_ahead=field(start + length, step.ahead))
            return step
        step, stiffness = stride(field, start, length, state, slope)
        self._signs = self._signs + 1 if stiffness > _UNSTABLE else max(self._signs - 1, 0)
        if self._signs > self._patience:
            self.is_stiff, self._signs = True, 0
        return step
