"""Many runs of a system at once, in floats."""

import bisect
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...kernel.language.rationals import Exact
from ...kernel.problem.schedule import Window
from ...kernel.problem.system import Signal, System
from ...kernel.problem.tree import Side
from .approx import Floats, approx_box, approx_cost, approx_margin, approx_network, approx_rows
from .budget import Budget
from .events import Events, moving_decisions
from .runge_kutta import Stride, next_length
from .stiff import Solver

_MAX_STEPS = 20_000  # from one sample or switch to the next
_SIGNAL_PIECES, _MAX_SIGNAL_PIECES = 64, 1024
_OVERHEAD, _EVENT_OVERHEAD = 6, 30  # of a step, in evaluations of the field
_CAREFUL_SHARE, _MAX_LEEWAY = 0.04, 1000  # after this share of their budget, runs get up to this much more tolerance

_LOOKS = np.linspace(0, 1, 5)[:, None]
_ZOOMS = 14
_ANCHOR_TRIES, _MAX_ANCHORS = 4096, 256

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
    zeno: Floats = np.nan  # the time at which a run's jumps pile up
    jumps: Sequence[tuple[Floats, Floats, int]] = ()  # which runs, when, and the index of the jump
    is_cut_short: bool = False  # by the budget

    def note_peaks(self, states: Floats) -> None:
        self.peaks = np.fmax(self.peaks, np.fmax.reduce(abs(states), axis=1))

    @property
    def lost(self) -> Any:
        """The columns of the runs that could not be followed to the end."""
        return np.flatnonzero(~np.isfinite(self.final).all(axis=0) & (not self.is_cut_short))


class _OutOfBudgetError(Exception):
    pass


class Observer:
    """Is shown every batch of runs as it is simulated. Override the calls that matter."""

    def begin(self, runs: Runs) -> None:
        """Before anything is simulated."""

    def sampled(self, values: Mapping[str, Any], time: Fraction) -> None:
        """At each sampling instant, before any jump."""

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
        budget: Budget | None = None,
    ) -> None:
        self.budget = budget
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
        known = Exact(values)
        for name in self.system.starts.keys() & values.keys():  # its side is only a share of its range
            if (value := known.value(self.system.starts[name])) is None:
                inner = self._starts(0.5 + (point[:, None] - 0.5) * (1 - 1e-9))
                value = Fraction(float(inner[name][0]))
            values[name] = value
        pieces = [(time, choose(self.system.inputs)) for time in self.switches]
        return values, tuple(next(group) for _, group in itertools.groupby(pieces, key=lambda piece: piece[1]))

    def point_of(self, values: Mapping[str, Fraction], signal: Signal) -> Floats:
        """The converse of `exact`. What is not given is at the middle of its side."""
        point = _shares(self.system.sides, values)
        for switch in self.switches:
            begun = bisect.bisect_right(signal, switch, key=lambda piece: piece[0])
            point += _shares(self.system.inputs, signal[begun - 1][1] if begun else {})
        return np.array(point)

    def _starts(self, points: Floats) -> dict[str, Any]:
        system = self.system
        sides = self._box[0][:, None] + self._box[1][:, None] * points[: self.sides]
        values = dict(zip(system.sides, sides, strict=True))
        return values | dict(
            zip(system.starts, approx_rows(tuple(system.starts.values()), values, sides.shape[1]), strict=True)
        )

    def admits(self, points: Floats) -> Floats:
        """The margin of the assumption at each point."""
        margin = approx_margin(self.system.assumption, self._starts(points)) if self.system.assumption else 1.0
        return np.nan_to_num(np.broadcast_to(margin, points.shape[1]), nan=-np.inf)

    @cached_property
    def anchors(self) -> Floats:
        """Points that meet the assumption. There are none if the set seems to be empty."""
        rng = np.random.default_rng(0)
        points = rng.random((self.dimension, _ANCHOR_TRIES))
        points[:, :64] = points[:, :64].round()
        for size in 0.5 ** np.arange(1, 40):
            if (margins := self.admits(points)).max() > 0:
                break
            best = points[:, np.argsort(-margins)[:16]]
            points = np.hstack([best, np.clip(best.repeat(32, 1) + size * rng.standard_normal((len(best), 512)), 0, 1)])
        return points[:, self.admits(points) >= 0][:, :_MAX_ANCHORS]

    def _admitted(self, points: Floats) -> Floats:
        """Move each point that breaks the assumption towards the nearest anchor, until it just meets it."""
        if self.system.assumption is None or not self.anchors.size or (is_in := self.admits(points) > 0).all():
            return points
        outside, anchors = points[: self.sides, ~is_in], self.anchors[: self.sides]
        inside = anchors[:, ((anchors**2).sum(axis=0) - 2 * outside.T @ anchors).argmin(axis=1)]
        for _ in range(14):
            middle = (inside + outside) / 2
            meets = self.admits(middle) > 0
            inside, outside = np.where(meets, middle, inside), np.where(meets, outside, middle)
        points = points.copy()
        points[: self.sides, ~is_in] = inside
        return points

    def run(self, points: Floats, start: Floats | None = None) -> Runs:
        """`start` gives the states and parameters themselves, in place of the first part of the points."""
        system, count = self.system, points.shape[1]
        points = self._admitted(points) if start is None else points
        values = self._starts(points) if start is None else dict(zip(system.sides, start, strict=True))
        unseen = [[-np.inf if requirement.eventually else np.inf] * count for requirement in system.requirements]
        margins = np.array(unseen).reshape(-1, count)
        runs = Runs(points, margins, margins.copy(), np.array([values[x] for x in system.states]).reshape(-1, count))
        self._observer.begin(runs)
        if system.states:
            try:
                self._follow(runs, values)
            except _OutOfBudgetError:
                runs.final, runs.peaks, runs.is_cut_short = np.full_like(runs.final, np.nan), np.inf, True
        else:
            runs.final = self._sample(values, count)
            if system.observed and not system.requirements:
                runs.final = approx_rows(tuple(system.observed.values()), values, count)
                values.update(zip(system.observed, runs.final, strict=True))
            self._observe(runs, lambda _: values, Fraction(0), Fraction(0))
        lost = ~np.isfinite(runs.final).all(axis=0)
        for index, requirement in enumerate(system.requirements):
            settled = runs.margins[index] > 0 if requirement.eventually else runs.margins[index] < 0
            runs.margins[index, lost & ~settled] = np.nan
        if start is None and system.assumption:
            runs.margins[:, self.admits(points) < 0] = np.nan
        self._observer.finish(runs)
        return runs

    def _sample(self, values: dict[str, Any], count: int) -> Floats:
        system, outputs = self.system, np.empty((0, count))
        if system.network is not None:
            outputs = approx_network(
                system.network,
                approx_rows(system.network_inputs, values, count),
                system.rounding.name if system.rounding else "real",
            )
            values.update(zip(system.outputs, outputs, strict=True))
        for name, root in system.sampled.items():
            values[name] = approx_rows((root,), values, count)[0]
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
        switches, last = set(self.switches), None if system.schedule.samples_horizon else -1
        samples, step = set(system.instants[:last]), float(system.horizon - system.instants[0]) / 64
        solver, has_events = Solver(), system.jumps or moving_decisions(system)
        cost, overhead = approx_cost(system.flow, count), _EVENT_OVERHEAD if has_events else _OVERHEAD
        pulse = partial(self._spend, solver, cost, overhead, self.budget.spent if self.budget else 0.0)
        events = Events(system, count, pulse, solver) if has_events else None
        digital = [row for row, name in enumerate(system.states) if name in system.digital]
        updates, pending = tuple(system.equations[row] for row in digital), runs.final[digital]
        for now, then in itertools.zip_longest(self._stops, self._stops[1:]):
            self._pulse()
            if now in samples and digital:
                runs.final = runs.final.copy()
                runs.final[digital] = pending
            values.update(zip(system.states, runs.final, strict=True), t=float(now))
            if now in switches:
                inputs = self._input_box[0][:, None] + self._input_box[1][:, None] * next(signal)
                values.update(zip(system.inputs, inputs, strict=True))
            if now in samples:
                self._sample(values, count)
                pending = approx_rows(updates, values, count) if digital and then is not None else pending
                self._observer.sampled(values, now)
            if events:
                seen = partial(self._observe_values, runs, now)
                runs.final = events.jump(values, float(now), runs.final, seen)
                values.update(zip(system.states, runs.final, strict=True))
            runs.note_peaks(runs.final)
            self._observe_values(runs, now, values)
            if then is None or system.discrete:
                continue
            if events:
                look = partial(self._observe, runs, start=now, end=then)
                runs.final = events.follow(values, runs.final, float(now), float(then), partial(self._note, runs, look))
            else:
                step = self._integrate(runs, values, (now, then), step, solver, pulse)
        if events:
            runs.zeno, runs.jumps = events.zeno, events.jumps

    def _spend(self, solver: Solver, cost: float, overhead: int, before: float) -> None:
        """Before each step of some runs that began when the budget stood at `before`. Long ones get coarser."""
        self._pulse()
        if self.budget:
            self.budget.spent += cost * (solver.evaluations(len(self.system.states)) + overhead)
            if (share := (self.budget.spent - before) / self.budget.longest_run) > 1:
                raise _OutOfBudgetError
            solver.leeway = min(max(share / _CAREFUL_SHARE, 1) ** 5, _MAX_LEEWAY)

    def _observe_values(self, runs: Runs, time: Fraction, values: dict[str, Any]) -> None:
        self._observe(runs, lambda _: values, time, time)

    def _note(self, runs: Runs, look: Callable[[View], None], view: View) -> None:
        look(view)
        end = view(_LOOKS[-1:])
        runs.note_peaks(np.array([np.ravel(end[name]) for name in self.system.states]))

    def _between(self, values: dict[str, Any], step: Stride, shares: Floats) -> dict[str, Any]:
        states = dict(zip(self.system.states, step.between(shares), strict=True))
        return {**values, **states, "t": step.start + step.length * shares}

    def _integrate(
        self, runs: Runs, values: dict[str, Any], times: Window, step: float, solver: Solver, pulse: Callable[[], None]
    ) -> float:
        """Advance `runs.final` through `times`, and return the step size to go on with."""
        system, state, (start, stop) = self.system, runs.final, times
        now, end, horizon = float(start), float(stop), float(system.horizon)

        def field(time: float, at: Floats) -> Floats:
            values.update(zip(system.states, at, strict=True), t=time)
            return approx_rows(system.flow, values, state.shape[1])

        slope = field(now, state)
        usual = np.maximum(abs(state).max(axis=0), (end - now) * abs(slope).max(axis=0))
        usual[usual == 0] = np.inf
        for _ in range(_MAX_STEPS):
            alive = np.isfinite(state).all(axis=0)
            if now >= end or not alive.any():
                runs.final = state
                return step
            pulse()
            length = end - now if end - now < 1.1 * step else step
            tried = solver.stride(field, now, length, state, slope)
            # A few runs at a kink or a singularity must not hold up the others.
            error = float(np.sort(tried.errors[alive])[int(alive.sum() * (0.9 if alive.all() else 0.5))])
            if error <= 1 or length < horizon * 1e-10:
                size, speed = abs(tried.ahead).max(axis=0), abs(tried.slope_ahead).max(axis=0)
                escaping = (size > 100 * usual) & (speed * horizon > 1e4 * size)
                tried.ahead[:, (tried.errors > 1e5) | escaping | ~(size < 1e300)] = np.nan
                self._observe(runs, partial(self._between, values, tried), start, stop)
                runs.note_peaks(tried.ahead)
                state, slope, now = tried.ahead, tried.slope_ahead, end if length == end - now else now + length
                if length < step:
                    continue
            step = min(float(next_length(length, error)), horizon / 40)
        runs.final = np.full_like(state, np.nan)
        return step
