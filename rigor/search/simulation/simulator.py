"""Many runs of a system at once, in floats.

scipy's solvers take one run at a time, or else let a single run that blows up stall all the
others, so the few lines of Dormand and Prince's method are here.
"""

import bisect
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ...kernel.problem.system import Signal, System
from ...kernel.problem.tree import Side
from .approx import Floats, approx_box, approx_margin, approx_network, approx_rows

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
_MAX_STEPS = 20_000  # from one sample or switch to the next
_SIGNAL_PIECES, _MAX_SIGNAL_PIECES = 64, 1024

_LOOKS = np.linspace(0, 1, 5)[:, None]
_ZOOMS = 14

# The values of the names at given shares of a step, which has one row for each look.
View = Callable[[Floats], dict[str, Any]]


@dataclass
class Runs:
    """One column for each run. What could not be simulated is NaN."""

    points: Floats
    margins: Floats  # of each requirement, as far as the run got
    latest: Floats  # the same, but only at the last time of the requirement that was seen
    final: Floats  # the outputs, or the states at the horizon
    peaks: Floats = 0.0  # the largest size of each state on the way

    def note_peaks(self, states: Floats) -> None:
        self.peaks = np.fmax(self.peaks, np.fmax.reduce(abs(states), axis=1))

    @property
    def lost(self) -> Any:
        """The columns of the runs that did not get to the end."""
        return np.flatnonzero(~np.isfinite(self.final).all(axis=0))


class Observer:
    """Is shown every batch of runs as it is simulated. Override the calls that matter."""

    def begin(self, runs: Runs) -> None:
        """Before anything is simulated."""

    def look(self, runs: Runs, view: View, start: Fraction, end: Fraction) -> None:
        """At an instant if `start == end`, and else for each accepted step between these two stops.

        A network alone is seen once, at time 0. `view` is only valid during the call.
        """

    def finish(self, runs: Runs) -> None:
        """Before `runs` is returned. An observer that scores runs in its own way may replace their margins."""


def _shares(sides: Mapping[str, Side], values: Mapping[str, Fraction]) -> list[float]:
    """Where each value lies along its side."""
    return [
        0.5
        if side.is_point or name not in values
        else float((values[name] - side.low[0]) / (side.high[1] - side.low[0]))
        for name, side in sides.items()
    ]


class Simulator:
    """A run is a point of the unit cube: first the sides, then each input on each piece of time.

    The pieces start at `switches`, if those are given.
    """

    def __init__(
        self,
        system: System,
        pulse: Callable[[], None],
        switches: Sequence[Fraction] = (),
        observer: Observer | None = None,
    ) -> None:
        self.system, self._pulse, self._observer = system, pulse, observer or Observer()
        self.switches: list[Fraction] = []
        if system.inputs and system.discrete:
            self.switches = list(system.instants)
        elif system.inputs:
            parts = 1 << ((_SIGNAL_PIECES - 1) // (len(system.instants) - 1)).bit_length()
            pairs = itertools.pairwise(system.instants)
            self.switches = [start + (end - start) * k / parts for start, end in pairs for k in range(parts)]
        self.switches = list(switches) or self.switches[:: len(self.switches) // _MAX_SIGNAL_PIECES + 1]
        self.sides = len(system.sides)
        self.dimension = self.sides + len(self.switches) * len(system.inputs)
        self._box, self._input_box = approx_box(list(system.sides.values())), approx_box(list(system.inputs.values()))
        edges = {time for r in system.requirements for window in r.windows for time in window}
        self._stops = sorted({*system.instants, *self.switches, *edges})

    def exact(self, point: Floats, digits: int) -> tuple[dict[str, Fraction], Signal]:
        """Rationals inside the true sets, near `point`. A side with one irrational value gets none."""
        shares = iter(point.tolist())

        def choose(sides: Any) -> dict[str, Fraction]:
            values = {}
            for name, side in sides.items():
                low, high, share = side.low[1], side.high[0], Fraction(next(shares))
                if low <= high:
                    grid = Fraction(10) ** (len(str(int(high - low))) - len(str(int(1 / (high - low or 1)))) - digits)
                    wanted = round((low + (high - low) * share) / grid) * grid
                    first = low if side.low[0] == low else -(-low // grid) * grid
                    values[name] = min(max(wanted, first), high if side.high[1] == high else high // grid * grid)
            return values

        values = choose(self.system.sides)
        pieces = [(time, choose(self.system.inputs)) for time in self.switches]
        return values, tuple(next(group) for _, group in itertools.groupby(pieces, key=lambda piece: piece[1]))

    def point_of(self, values: Mapping[str, Fraction], signal: Signal) -> Floats:
        """The converse of `exact`. What is not given is at the middle of its side."""
        point = _shares(self.system.sides, values)
        for switch in self.switches:
            begun = bisect.bisect_right(signal, switch, key=lambda piece: piece[0])
            point += _shares(self.system.inputs, signal[begun - 1][1] if begun else {})
        return np.array(point)

    def run(self, points: Floats) -> Runs:
        system, count = self.system, points.shape[1]
        start = self._box[0][:, None] + self._box[1][:, None] * points[: self.sides]
        values: dict[str, Any] = dict(zip(system.sides, start, strict=True))
        unseen = [[-np.inf if requirement.eventually else np.inf] * count for requirement in system.requirements]
        margins = np.array(unseen).reshape(-1, count)
        runs = Runs(points, margins, margins.copy(), start[: len(system.states)])
        self._observer.begin(runs)
        if system.states:
            self._follow(runs, values)
        else:
            runs.final = self._sample(values, count)
            self._observe(runs, lambda _: values, Fraction(0), Fraction(0))
        lost = ~np.isfinite(runs.final).all(axis=0)
        for index, requirement in enumerate(system.requirements):
            settled = runs.margins[index] > 0 if requirement.eventually else runs.margins[index] < 0
            runs.margins[index, lost & ~settled] = np.nan
        self._observer.finish(runs)
        return runs

    def _sample(self, values: dict[str, Any], count: int) -> Floats:
        if self.system.network is None:
            return np.empty((0, count))
        inputs = approx_rows(self.system.network_inputs, values, count)
        outputs = approx_network(self.system.network, inputs, self.system.arithmetic)
        values.update(zip(self.system.outputs, outputs, strict=True))
        return outputs

    def _observe(self, runs: Runs, view: View, start: Fraction, end: Fraction) -> None:
        """Update the margins of the requirements that apply throughout [start, end], and tell the observer."""
        for index, requirement in enumerate(self.system.requirements):
            if (start, end) not in requirement.overlaps(start, end, owns_end=True):
                continue
            sign, looks = -1 if requirement.eventually else 1, _LOOKS if start < end else _LOOKS[:1]
            least = sign * runs.margins[index]
            for zoom in range(1, _ZOOMS):
                seen = sign * approx_margin(requirement.condition, view(looks)) + np.zeros((len(looks), len(least)))
                runs.latest[index] = sign * seen[-1] if zoom == 1 else runs.latest[index]
                least = np.fmin(least, seen.min(axis=0))
                # A run may cross a thin region between two looks.
                swing = abs(np.diff(seen, axis=0)).max(axis=0, initial=0)
                if not ((least > 0) & (seen.min(axis=0) < swing)).any():
                    break
                nearest = np.take_along_axis(np.broadcast_to(looks, seen.shape), seen.argmin(axis=0)[None], axis=0)
                looks = np.clip(nearest + (_LOOKS - 0.5) / 2**zoom, 0, 1)
            runs.margins[index] = sign * least
        self._observer.look(runs, view, start, end)

    def _follow(self, runs: Runs, values: dict[str, Any]) -> None:
        system, count = self.system, runs.points.shape[1]
        signal = iter(runs.points[self.sides :].reshape(len(self.switches), len(system.inputs), count))
        switches, samples = (
            set(self.switches),
            set(system.instants if system.schedule.samples_horizon else system.instants[:-1]),
        )
        step = float(system.horizon) / 64
        for now, then in itertools.zip_longest(self._stops, self._stops[1:]):
            self._pulse()
            values.update(zip(system.states, runs.final, strict=True), t=float(now))
            runs.note_peaks(runs.final)
            if now in switches:
                inputs = self._input_box[0][:, None] + self._input_box[1][:, None] * next(signal)
                values.update(zip(system.inputs, inputs, strict=True))
            if now in samples:
                self._sample(values, count)
            self._observe(runs, lambda _: values, now, now)
            if then is not None and system.discrete:
                runs.final = approx_rows(system.equations, values, count)
            elif then is not None:
                step = self._integrate(runs, values, now, then, step)

    def _between(self, values: dict[str, Any], now: float, length: float, ends: Any, s: Floats) -> dict[str, Any]:
        """The cubic through the states and the slopes at both ends of a step."""
        weights = (1 + 2 * s) * (1 - s) ** 2, s * (1 - s) ** 2, s * s * (s - 1), s * s * (3 - 2 * s)
        states: Floats = sum(end[:, None] * weight for end, weight in zip(ends, weights, strict=True))
        return {**values, **dict(zip(self.system.states, states, strict=True)), "t": now + length * s}

    def _integrate(self, runs: Runs, values: dict[str, Any], start: Fraction, stop: Fraction, step: float) -> float:
        """Advance `runs.final` from `start` to `stop`, and return the step size to go on with."""
        system, state = self.system, runs.final
        now, end, horizon = float(start), float(stop), float(system.horizon)

        def slope(time: float, at: Floats) -> Floats:
            values.update(zip(system.states, at, strict=True), t=time)
            return approx_rows(system.equations, values, state.shape[1]).ravel()

        slopes = np.empty((7, state.size))
        slopes[0] = slope(now, state)
        usual = np.maximum(abs(state).max(axis=0), (end - now) * abs(slopes[0]).reshape(state.shape).max(axis=0))
        usual[usual == 0] = np.inf
        for _ in range(_MAX_STEPS):
            alive = np.isfinite(state).all(axis=0)
            if now >= end or not alive.any():
                runs.final = state
                return step
            self._pulse()
            length = end - now if end - now < 1.1 * step else step
            for stage, row in enumerate(_STAGES, 1):
                ahead = state + (length * row @ slopes[:stage]).reshape(state.shape)
                slopes[stage] = slope(now + length * row.sum(), ahead)
            scale = _TOLERANCE * (abs(state) + 1e-3 * abs(state).max(axis=0) + abs(ahead - state)) + 1e-300
            errors = np.nan_to_num((abs(length * _ERROR @ slopes).reshape(state.shape) / scale).max(axis=0), nan=1e9)
            # A few runs at a kink or a singularity must not hold up the others.
            error = float(np.sort(errors[alive])[int(alive.sum() * (0.9 if alive.all() else 0.5))])
            if error <= 1 or length < horizon * 1e-10:
                size, speed = abs(ahead).max(axis=0), abs(slopes[6]).reshape(state.shape).max(axis=0)
                escaping = (size > 100 * usual) & (speed * horizon > 1e4 * size)
                ahead[:, (errors > 1e5) | escaping | ~(size < 1e300)] = np.nan
                ends = state, *(length * slopes[stage].reshape(state.shape) for stage in (0, 6)), ahead
                self._observe(runs, partial(self._between, values, now, length, ends), start, stop)
                runs.note_peaks(ahead)
                state, slopes[0], now = ahead, slopes[6], end if length == end - now else now + length
                if length < step:
                    continue
            step = min(length * min(max(0.9 * (error + 1e-10) ** -0.2, 0.1), 4), horizon / 40)
        runs.final = np.full_like(state, np.nan)
        return step
