"""Single runs, enclosed tightly. They refute claims, and show how loose the true ones are at most."""

import bisect
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...kernel.errors import EnclosureError, InputError
from ...kernel.language.expression import enclose
from ...kernel.networks.rounding import EXECUTIONS
from ...kernel.numbers.interval import Interval
from ...kernel.problem.schedule import Schedule
from ...kernel.problem.system import Signal, System
from ...kernel.rules.interval import Extension, by_intervals
from ...kernel.rules.taylor import network_segment
from ..attempt import Effort, Task
from ..claim import Claim
from ..flowpipes import hull
from ..options import Options
from ..plants.recorded_steps import Move, Step, broken_at, steps
from ..simulation.approx import Floats
from ..simulation.events import moving_decisions
from ..simulation.simulator import Simulator
from ..simulation.slacks import Sighting
from ..strategy import attempt, first_effort

_GUARD_BITS = 12  # the checker evaluates the whole condition, which may round a little more than its subject alone
_AROUND, _MAX_STOPS = Fraction(1, 100_000), 32  # how near to a jump a run is read, as a share of the horizon
_SHARP = 100  # a miss is measured to one part in this many


class _Level(NamedTuple):
    digits: int  # of the values that name the run
    precision: int
    tolerance: float


_PLANT_LEVELS = (_Level(9, 53, 1e-8), _Level(14, 53, 1e-13), _Level(30, 128, 1e-24))
_SLIDING_LEVELS = (_Level(9, 53, 1e-6),)  # a run that may slide gains only one digit for ten times the steps
_NETWORK_LEVELS = (_Level(9, 128, 0), _Level(17, 128, 0), _Level(40, 1024, 0))


class _Reading(NamedTuple):
    """The range of a subject at one time. `moves` are the steps of all branches then, if a hint can name it in each."""

    span: Interval
    time: Fraction | None = None
    moves: Sequence[Move] = ()


@dataclass(frozen=True)
class Witness:
    """In the run from `values` under `signal`, the slack of `claim` at `time` is from `least` to `most`."""

    claim: Claim
    values: Mapping[str, Fraction]
    signal: Signal
    execution: str | None  # of a network in floats
    time: Fraction | None
    least: Fraction
    most: Fraction
    refutes: bool
    leaf: Mapping[str, Any]
    moves: Sequence[Move] = ()  # of the leaf, which hold `time`

    def refuting_leaf(self) -> Mapping[str, Any]:
        """For the problem that has the claim as its one requirement."""
        return self.leaf if self.time is None else broken_at(self.leaf, self.time, self.moves)

    @property
    def is_sharp(self) -> bool:
        return self.least > 0 or (self.refutes and (self.most - self.least) * _SHARP <= -self.most)


def _moment(system: System, claim: Claim, time: float) -> Fraction:
    """A time of the claim, near to the one that was simulated."""
    first, last = claim.inside
    if system.discrete:
        inside = system.instants[
            bisect.bisect_left(system.instants, first) : bisect.bisect_right(system.instants, last)
        ]
        return min(inside, key=lambda instant: abs(float(instant) - time))
    if math.isnan(time) or time >= float(last):
        return last
    return first if time <= float(first) else min(max(Fraction(f"{time:.9g}"), first), last)


def _cut_short(system: System, time: Fraction) -> System:
    """The same up to a little after `time`. What a run does later costs nothing then, not even a blow-up."""
    index = bisect.bisect_right(system.instants, time)
    if index == len(system.instants):
        return system
    end = system.instants[index]
    if not system.discrete:
        start = system.instants[index - 1]
        end = start + (end - start) * (math.floor((time - start) / (end - start) * 1024) + 1) / 1024
    return replace(system, schedule=Schedule((*system.instants[:index], end), system.discrete))


def _in_step_around(system: System, times: Collection[Fraction]) -> System:
    """The same with idle switches of the signal. A run that jumps must be back on the common clock at each."""
    if not (system.jumps or moving_decisions(system)) or len(times) > _MAX_STOPS:
        return system
    pieces = dict(system.signal or [(Fraction(0), {})])
    starts = list(pieces)
    for stop in (time + way * system.horizon * _AROUND for time in times for way in (-1, 1)):
        if 0 < stop < system.horizon:
            pieces[stop] = pieces[starts[bisect.bisect_right(starts, stop) - 1]]
    return replace(system, signal=tuple((time, pieces[time]) for time in sorted(pieces)))


def _most_telling(claim: Claim, readings: Sequence[_Reading]) -> _Reading:
    return min(readings, key=lambda reading: (not reading.moves, claim.slack(reading.span)[1]))


class _Flight:
    """The steps of one run, which may be on several branches at a time."""

    def __init__(self, taken: Sequence[Step]) -> None:
        self._steps = [step for step in taken if not step.is_jump]
        self._times = np.array([step.times for step in self._steps], dtype=np.float64)

    def _at(self, time: Fraction) -> list[Step]:
        near = np.flatnonzero((self._times[:, 0] <= float(time)) & (float(time) <= self._times[:, 1]))
        return [self._steps[index] for index in near if self._steps[index].overlap((time, time))]

    def _is_timed(self, time: Fraction) -> bool:
        return all(step.is_timed for step in self._at(time))

    def near(self, time: Fraction) -> list[Fraction]:
        """`time` itself, unless the run is on its own clock then, as around a jump. Then the nearest other times."""
        if self._is_timed(time):
            return [time]
        spans = [step.times for step in self._steps if step.is_timed]
        before = sorted((end - (end - start) * _AROUND for start, end in spans if end <= time), reverse=True)
        after = sorted(start for start, _ in spans if start > time)
        return [time, *(next(filter(self._is_timed, times), time) for times in (before, after))]

    def read(self, claims: Sequence[Claim], time: Fraction) -> list[_Reading]:
        held = self._at(time)
        spans = hull([step.ranges([claim.expression for claim in claims], (time, time)) for step in held])
        moves = [step.move for step in held] if self._is_timed(time) else []
        return [_Reading(span, time, moves) for span in spans]


class Gauge:
    """Measures claims on runs of one system, which must have no requirements."""

    def __init__(self, system: System, pulse: Callable[[], None]) -> None:
        self._system, self._pulse, self._simulator = system, pulse, Simulator(system, pulse)

    def _run_at(self, point: Floats, digits: int) -> tuple[dict[str, Fraction], Signal]:
        values, signal = self._simulator.exact(point, digits)
        if self._system.starts:  # the ends of their sides are not those of their ranges
            return values, signal
        for (name, side), share in zip(self._system.sides.items(), point, strict=False):
            if share in (0, 1) and (end := side[int(share)])[0] == end[1]:  # however many digits it has
                values[name] = end[0]
        return values, signal

    def _without_plant(
        self, pinned: System, claims: Sequence[Claim], level: _Level
    ) -> tuple[Mapping[str, Any], dict[Claim, _Reading]]:
        subjects, leaf = [claim.expression for claim in claims], {"rule": "interval", "precision": level.precision}
        if pinned.network:
            extension = Extension.of(pinned, pinned.network, level.precision)
            inputs = extension.intervals(*(ends[0] for ends in extension.cells([()])))
            outputs = by_intervals(pinned, pinned.network, [()], level.precision)[0].bounds
            box = dict(zip((*pinned.sides, *pinned.outputs), [*inputs, *outputs], strict=True))
            spans = enclose(subjects, box, extension.unit)
        else:
            segment = network_segment(pinned, None, (), 1, level.precision, self._pulse)
            spans = segment.scope((segment.start, segment.end))(subjects).ranges()
            leaf |= {"rule": "taylor", "order": 1}
        return leaf, dict(zip(claims, map(_Reading, spans), strict=True))

    def _readings(
        self, pinned: System, moments: Mapping[Claim, Fraction], level: _Level
    ) -> tuple[Mapping[str, Any], dict[Claim, _Reading]]:
        """A leaf, and what it shows of each claim at or near its moment."""
        if not pinned.states:
            return self._without_plant(pinned, list(moments), level)
        pinned = _in_step_around(pinned, set(moments.values()))
        last = min(max(moments.values()) + 2 * pinned.horizon * _AROUND * bool(pinned.jumps), pinned.horizon)
        task = Task(_cut_short(pinned, last), Options(), self._pulse)
        leaf = attempt(task, (), Effort(1, level.precision, level.tolerance, branches=first_effort(task).branches)).leaf
        if leaf is None:
            raise EnclosureError("the run is not enclosed")
        flight, waiting = _Flight(list(steps(task.system, (), leaf, self._pulse))), dict[Fraction, list[Claim]]()
        for claim, moment in moments.items():
            for time in set(flight.near(moment)):
                if claim.inside[0] <= time <= claim.inside[1]:
                    waiting.setdefault(time, []).append(claim)
        found: dict[Claim, list[_Reading]] = {}
        for time, claims in sorted(waiting.items()):
            self._pulse()
            for claim, reading in zip(claims, flight.read(claims, time), strict=False):
                found.setdefault(claim, []).append(reading)
        return leaf, {claim: _most_telling(claim, readings) for claim, readings in found.items()}

    def measure(self, point: Floats, sightings: Mapping[Claim, Sighting], *, sharpen: bool) -> Iterator[Witness]:
        """Enclose the run near `point`. With `sharpen`, do so more tightly while that may tell more of a claim."""
        for execution in EXECUTIONS if self._system.rounding else [None]:
            yield from self._measure(point, sightings, execution, sharpen=sharpen)

    def _measure(
        self, point: Floats, sightings: Mapping[Claim, Sighting], execution: str | None, *, sharpen: bool
    ) -> Iterator[Witness]:
        system, longest = self._system, self._run_at(point, _NETWORK_LEVELS[-1].digits)
        moments = {claim: _moment(system, claim, seen.time) for claim, seen in sightings.items()}
        widths: dict[Claim, Fraction] = {}
        plant_levels = _SLIDING_LEVELS if moving_decisions(system) else _PLANT_LEVELS
        for level in plant_levels if system.states else _NETWORK_LEVELS:
            self._pulse()
            values, signal = self._run_at(point, level.digits)
            try:
                leaf, found = self._readings(system.pinned(values, signal, None, execution), moments, level)
            except InputError:  # with so few digits, the point does not meet the assumption
                continue
            except EnclosureError:
                return
            for claim, (span, time, moves) in found.items():
                least, most = claim.slack(span)
                refutes = -most > max(abs(claim.bound), abs(span).hi) / (1 << level.precision - _GUARD_BITS)
                refutes = refutes and (time is None or bool(moves))
                yield (witness := Witness(claim, values, signal, execution, time, least, most, refutes, leaf, moves))
                # Short values may be all that keeps the run from the bound.
                blunt = (values, signal) != longest and abs(most) < sightings[claim].scale * 10.0 ** (2 - level.digits)
                stalled = bool(system.states) and claim in widths and span.width >= widths[claim] / 2
                starts_on_it = time == 0 and values.get(claim.subject) == claim.bound
                if starts_on_it or ((witness.is_sharp or stalled) and not blunt):
                    del moments[claim]
                widths[claim] = span.width
            if not moments or not sharpen:
                return
