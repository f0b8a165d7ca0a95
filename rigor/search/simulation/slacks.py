"""How near simulated runs come to each of many claims. These floats only suggest."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..claim import Claim
from .approx import Floats, approx_function, approx_number
from .simulator import Observer, Runs, View

_GRID = np.linspace(0, 1, 9)  # where in each step of the simulation the claims are looked at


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
        self._windows = np.array([claim.window for claim in claims], dtype=np.float64)
        self._edges = np.unique(self._windows)
        self._times: list[Floats] = []
        self._values: list[Floats] = []  # by subject, time and run
        self._when: Floats = None  # by claim and run
        self._scales: Floats = None

    def _record(self, values: dict[str, Any], times: Floats, count: int) -> None:
        found = approx_function(self._subjects)(values)
        self._times.append(times)
        self._values.append(np.array([np.broadcast_to(value, (len(times), count)) for value in found]))

    def begin(self, runs: Runs) -> None:
        self._times, self._values = [], []

    def look(self, runs: Runs, view: View, start: Fraction, end: Fraction) -> None:
        if start == end:
            self._record(view(_GRID[:1, None]), np.array([float(start)]), runs.points.shape[1])
            return
        first, last = view(np.array([[0.0], [1.0]]))["t"].ravel()
        slop = 1e-15 * last  # steps meet only up to rounding
        edges = self._edges[np.searchsorted(self._edges, first - slop) : np.searchsorted(self._edges, last + slop)]
        times = np.concatenate([first + (last - first) * _GRID[1:], edges])
        times = times[(self._edges[0] <= times) & (times <= self._edges[-1])]
        if len(times) and last > first:
            self._record(view(((times - first) / (last - first))[:, None]), times, runs.points.shape[1])

    def finish(self, runs: Runs) -> None:
        count = runs.points.shape[1]
        order = np.argsort(np.concatenate(self._times), kind="stable")
        times, values = np.concatenate(self._times)[order], np.concatenate(self._values, axis=1)[:, order]
        sizes = np.nan_to_num(abs(values), posinf=0).max(axis=(1, 2))
        starts, stops = (
            np.searchsorted(times, self._windows[:, 0]),
            np.searchsorted(times, self._windows[:, 1], "right"),
        )
        rows_of = {subject: row for row, subject in enumerate(self._subjects)}
        runs.margins, self._when = np.full((2, len(self._claims), count), np.nan)
        self._scales = sizes[[rows_of[claim.expression] for claim in self._claims]]
        for index, (claim, start, stop) in enumerate(zip(self._claims, starts, stops, strict=True)):
            if start < stop:
                above = values[rows_of[claim.expression], start:stop] * (1 if claim.upper else -1)
                worst = np.where(np.isnan(above), -np.inf, above).argmax(axis=0)
                bound = approx_number(claim.bound) * (1 if claim.upper else -1)
                runs.margins[index], self._when[index] = bound - above[worst, np.arange(count)], times[start + worst]

    def sighting(self, runs: Runs, index: int, column: int) -> Sighting:
        """Of claim number `index` in one of `runs`, which must be the latest."""
        slack, time = runs.margins[index, column], self._when[index, column]
        return Sighting(float(slack), runs.points[:, column], float(time), float(self._scales[index]))
