"""One step of Dormand and Prince's method, for many runs at once.

scipy's solvers take one run at a time, or else let a single run that blows up stall all the others.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .approx import Floats

_STAGES = [
    np.array(row)
    for row in (
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    )
]
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_TOLERANCE = 1e-7


class Stride(NamedTuple):
    """One column for each run. Times and lengths are numbers, or have an entry for each run."""

    start: Any
    length: Any
    state: Floats
    slope: Floats
    ahead: Floats
    slope_ahead: Floats
    errors: Floats  # of each run, over what is allowed

    def between(self, s: Floats) -> Floats:
        """The cubic through the states and the slopes at both ends, with a row of each state for each row of shares."""
        weights = (1 + 2 * s) * (1 - s) ** 2, s * (1 - s) ** 2, s * s * (s - 1), s * s * (3 - 2 * s)
        ends = self.state, self.length * self.slope, self.length * self.slope_ahead, self.ahead
        return sum(end[:, None] * weight for end, weight in zip(ends, weights, strict=True))


def relative_errors(error: Floats, state: Floats, ahead: Floats) -> Floats:
    """Of each run, over what is allowed."""
    sizes = np.fmax.reduce(abs(state), axis=0)
    usual = np.fmax(np.sort(sizes)[len(sizes) // 2], 0)  # a run that dies out among others needs no more digits
    scale = _TOLERANCE * (abs(state) + 1e-3 * sizes + 1e-6 * usual + abs(ahead - state)) + 1e-300
    return np.nan_to_num((abs(error) / scale).max(axis=0), nan=1e9)


def stride(
    field: Callable[[Any, Floats], Floats], start: Any, length: Any, state: Floats, slope: Floats
) -> tuple[Stride, float]:
    """(a step, about its length times the fastest rate). The last two stages, at the same time, show that rate."""
    slopes, ahead = np.empty((7, state.size)), state
    slopes[0] = slope.ravel()
    for stage, row in enumerate(_STAGES, 1):
        before, ahead = ahead, state + length * (row @ slopes[:stage]).reshape(state.shape)
        slopes[stage] = field(start + length * row.sum(), ahead).ravel()
    errors = relative_errors(length * (_ERROR @ slopes).reshape(state.shape), state, ahead)
    turn = np.nansum(abs(length * (slopes[6] - slopes[5]).reshape(state.shape)))
    stiffness = float(turn / (np.nansum(abs(ahead - before)) + 1e-300))
    return Stride(start, length, state, slope, ahead, slopes[6].reshape(state.shape), errors), stiffness


def next_length(length: Any, error: Any) -> Any:
    return length * np.clip(0.9 * (error + 1e-10) ** -0.2, 0.1, 4)
