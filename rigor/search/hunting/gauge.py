"""Single runs, enclosed tightly. They refute claims, and show how loose the true ones are at most."""

import bisect
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

from ...kernel.errors import EnclosureError
from ...kernel.language.expression import enclose
from ...kernel.networks.rounding import EXECUTIONS
from ...kernel.numbers.interval import Interval
from ...kernel.problem.schedule import Schedule
from ...kernel.problem.system import Signal, System
from ...kernel.rules.interval import Extension, by_intervals
from ..attempt import Effort, Task
from ..claim import Claim
from ..options import Options
from ..plants.recorded_steps import steps
from ..simulation.approx import Floats
from ..simulation.simulator import Simulator
from ..simulation.slacks import Sighting
from ..strategy import attempt

_GUARD_BITS = 12  # the checker evaluates the whole condition, which may round a little more than its subject alone
_SHARP = 100  # a miss is measured to one part in this many


class _Level(NamedTuple):
    digits: int  # of the values that name the run
    precision: int
    tolerance: float


_PLANT_LEVELS = (_Level(9, 53, 1e-8), _Level(14, 53, 1e-13), _Level(30, 128, 1e-24))
_NETWORK_LEVELS = (_Level(9, 128, 0), _Level(17, 128, 0), _Level(40, 1024, 0))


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
    steps: int = 0  # of the leaf, up to the one that holds `time`

    @property
    def is_sharp(self) -> bool:
        return self.least > 0 or (self.refutes and (self.most - self.least) * _SHARP <= -self.most)


def _moment(system: System, claim: Claim, time: float) -> Fraction:
    """A time of the claim, near to the one that was simulated."""
    first, last = claim.window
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


class Gauge:
    """Measures claims on runs of one system, which must have no requirements."""

    def __init__(self, system: System, pulse: Callable[[], None]) -> None:
        self._system, self._pulse, self._simulator = system, pulse, Simulator(system, pulse)

    def _run_at(self, point: Floats, digits: int) -> tuple[dict[str, Fraction], Signal]:
        values, signal = self._simulator.exact(point, digits)
        for (name, side), share in zip(self._system.sides.items(), point, strict=False):
            if share in (0, 1) and (end := side[int(share)])[0] == end[1]:  # however many digits it has
                values[name] = end[0]
        return values, signal

    def _spans(
        self, pinned: System, moments: Mapping[Claim, Fraction], level: _Level
    ) -> tuple[Mapping[str, Any], dict[Claim, tuple[Interval, int]]]:
        """A leaf, and for each claim its subject's range and how many steps lead there."""
        if pinned.network and not pinned.states:
            extension = Extension.of(pinned, pinned.network, level.precision)
            inputs = extension.intervals(*(ends[0] for ends in extension.cells([()])))
            outputs = by_intervals(pinned, pinned.network, [()], level.precision)[0].bounds
            box = dict(zip((*pinned.sides, *pinned.outputs), [*inputs, *outputs], strict=True))
            spans = enclose([claim.expression for claim in moments], box, extension.unit)
            leaf = {"rule": "interval", "precision": level.precision}
            return leaf, {claim: (span, 0) for claim, span in zip(moments, spans, strict=True)}
        pinned = _cut_short(pinned, max(moments.values()))
        flight = attempt(Task(pinned, Options(), self._pulse), (), Effort(1, level.precision, level.tolerance))
        if flight.leaf is None:
            raise EnclosureError("the run is not enclosed")
        waiting: dict[Fraction, list[Claim]] = {}
        for claim in sorted(moments, key=moments.__getitem__, reverse=True):
            waiting.setdefault(moments[claim], []).append(claim)
        found: dict[Claim, tuple[Interval, int]] = {}
        for count, step in enumerate(steps(pinned, (), flight.leaf, self._pulse), 1):
            while waiting and step.overlap((next(reversed(waiting)),) * 2):
                time, claims = waiting.popitem()
                spans = step.ranges([claim.expression for claim in claims], (time, time))
                found |= {claim: (span, count) for claim, span in zip(claims, spans, strict=True)}
        return flight.leaf, found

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
        for level in _PLANT_LEVELS if system.states else _NETWORK_LEVELS:
            self._pulse()
            values, signal = self._run_at(point, level.digits)
            try:
                leaf, found = self._spans(system.pinned(values, signal, None, execution), moments, level)
            except EnclosureError:
                return
            for claim, (span, count) in found.items():
                least, most = claim.slack(span)
                refutes = -most > max(abs(claim.bound), abs(span).hi) / (1 << level.precision - _GUARD_BITS)
                time = moments[claim] if system.states else None
                yield (witness := Witness(claim, values, signal, execution, time, least, most, refutes, leaf, count))
                # Short values may be all that keeps the run from the bound.
                blunt = (values, signal) != longest and abs(most) < sightings[claim].scale * 10.0 ** (2 - level.digits)
                stalled = bool(system.states) and claim in widths and span.width >= widths[claim] / 2
                starts_on_it = time == 0 and values.get(claim.subject) == claim.bound
                if starts_on_it or ((witness.is_sharp or stalled) and not blunt):
                    del moments[claim]
                widths[claim] = span.width
            if not moments or not sharpen:
                return
