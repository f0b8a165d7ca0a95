"""How near simulated runs come to each of many claims. These floats only suggest."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..claim import Claim
from .approx import Floats, approx_function, approx_number
from .simulator import Observer, Runs, View

_GRID = np.linspace(0, 1, 9)[:-1, None]  # where in each step the claims are looked at. Its end belongs to what follows.


class Sighting(NamedTuple):
    """A run, and the time at which it leaves a claim the least slack. `scale` is the size of the subject overall."""

    slack: float
    point: Floats
    time: float
    scale: float


class Slacks(Observer):
    """Makes the slacks of `claims` the margins of the runs that it is shown.

    As requirements, thousands of claims would each be looked at in every step, and would each end one.
    """

    def __init__(self, claims: Sequence[Claim]) -> None:
        self._claims = claims
        self._subjects = tuple(dict.fromkeys(claim.expression for claim in claims))
        self._windows = np.array([claim.inside for claim in claims], dtype=np.float64)
        self._edges = np.unique(self._windows)
        self._times: list[Floats] = []  # by look and run, as runs that jump each have their own clock
        self._values: list[Floats] = []  # by subject, look and run
        self._when: Floats = None  # by claim and run
        self._scales: Floats = None

    def _record(self, values: dict[str, Any], times: Floats, count: int) -> None:
        found = approx_function(self._subjects)(values)
        self._times.append(np.broadcast_to(times, (len(times), count)))
        self._values.append(np.array([np.broadcast_to(value, (len(times), count)) for value in found]))

    def begin(self, runs: Runs) -> None:
        self._times, self._values = [], []

    def look(self, runs: Runs, view: View, start: Fraction, end: Fraction) -> None:
        count = runs.points.shape[1]
        if start == end:
            self._record(view(_GRID[:1]), np.array([[float(start)]]), count)
            return
        clock = view(np.array([[0.0], [1.0]]))["t"]
        if np.ndim(clock) < 2:  # one side of a jump
            self._record(view(_GRID[:1]), np.reshape(clock, (1, -1)), count)
            return
        first, last = clock
        slop = 1e-15 * last  # steps meet only up to rounding
        begun, ended = first - slop, last - slop
        edges = self._edges[:, None][slice(*np.searchsorted(self._edges, [np.nanmin(begun), np.nanmax(ended)]))]
        times = np.vstack([first + (last - first) * _GRID, np.where((begun <= edges) & (edges < ended), edges, first)])
        times = times[((self._edges[0] <= times) & (times <= self._edges[-1])).any(axis=1)]
        if len(times) and (last > first).any():
            self._record(view((times - first) / np.where(last > first, last - first, 1)), times, count)

    def finish(self, runs: Runs) -> None:
        count = runs.points.shape[1]
        runs.margins, self._when = np.full((2, len(self._claims), count), np.nan)
        times, values = np.concatenate(self._times), np.concatenate(self._values, axis=1)
        earliest, latest = np.fmin.reduce(times, axis=1), np.fmax.reduce(times, axis=1)
        rows_of = {subject: row for row, subject in enumerate(self._subjects)}
        rows = [rows_of[claim.expression] for claim in self._claims]
        self._scales = np.nan_to_num(abs(values), posinf=0).max(axis=(1, 2))[rows]
        for index, (claim, (start, end)) in enumerate(zip(self._claims, self._windows, strict=True)):
            if len(looks := np.flatnonzero((start <= latest) & (earliest <= end))):
                sign, when = 1 if claim.upper else -1, times[looks]
                above = np.where((start <= when) & (when <= end), sign * values[rows[index], looks], np.nan)
                worst = np.where(np.isnan(above), -np.inf, above).argmax(axis=0), np.arange(count)
                runs.margins[index], self._when[index] = sign * approx_number(claim.bound) - above[worst], when[worst]

    def sighting(self, runs: Runs, index: int, column: int) -> Sighting:
        """Of claim number `index` in one of `runs`, which must be the latest."""
        slack, time = runs.margins[index, column], self._when[index, column]
        return Sighting(float(slack), runs.points[:, column], float(time), float(self._scales[index]))
