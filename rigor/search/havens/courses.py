"""Simulated runs over longer and longer stretches, until they show where they end up."""

import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...kernel.problem.system import System
from ..attempt import Haven
from ..simulation.approx import Floats, approx_rows
from ..simulation.horizons import stretch
from ..simulation.sampling import survey
from ..simulation.simulator import Observer, Runs, Simulator

_FIRST_PERIODS, _FIRST_TIME_SCALES = 64, 32
_GROWTH = 4
_MAX_STEPS = 12_000  # of a stretch after which another is tried
_MAX_RECORDS = 1024
_TRIAL_RUNS = 128


class Course(NamedTuple):
    """`values[k, i, r]` is state or parameter i of run r at `times[k]`, before any sample there."""

    simulator: Simulator
    runs: Runs
    times: list[Fraction]
    values: Floats
    steps: int


class _Recorder(Observer):
    def __init__(self, system: System, pulse: Callable[[], None]) -> None:
        self._names, self._pulse = list(system.sides), pulse
        self._kept = set(system.instants[:: math.ceil(len(system.instants) / _MAX_RECORDS)])
        self.records: dict[Fraction, Floats] = {}
        self.steps = 0

    def count_step(self) -> None:
        self.steps += 1
        self._pulse()

    def sampled(self, values: Mapping[str, Any], time: Fraction) -> None:
        if time in self._kept:
            self.records[time] = np.array([values[name] for name in self._names])


def followed(system: System, pulse: Callable[[], None], run: Callable[[Simulator], Runs]) -> Course:
    """The course of the runs that `run` simulates on a finite system."""
    recorder = _Recorder(system, pulse)
    runs = run(Simulator(system, recorder.count_step, observer=recorder))
    values = np.array(list(recorder.records.values()))
    return Course(Simulator(system, pulse), runs, list(recorder.records), values, recorder.steps)


def from_corners(system: System, haven: Haven, pulse: Callable[[], None]) -> Course:
    """Runs from corners of a haven, on a stretch that starts at its time. Parameters and inputs are mostly extreme."""
    node, rng = haven.node, np.random.default_rng(0)
    shares = rng.choice([-1.0, 1.0], (len(node.box), _TRIAL_RUNS))
    shares[[form.keys().isdisjoint(system.states) for form in node.forms]] *= rng.random(_TRIAL_RUNS) ** 0.2
    inverse = np.array([[float(x) for x in node.inverse.get(name, [0] * len(shares))] for name in system.sides])
    start = inverse.reshape(len(system.sides), -1) @ (haven.centre[:, None] + haven.radius[:, None] * shares)
    start += np.array([[float(node.exact.get(name, 0))] for name in system.sides])

    def run(simulator: Simulator) -> Runs:
        points = rng.random((simulator.dimension, _TRIAL_RUNS)).round()
        points[simulator.sides :, ::2] = points[-1, ::2]
        return simulator.run(points, start)

    return followed(system, pulse, run)


def _time_scales(system: System) -> tuple[float, float]:
    """Of the fastest mode at the centre of the initial set, and of the slowest that decays, or else 0.

    That is infinite if the time still drives the plant near the horizon.
    """
    names, sides = [*system.sides, *system.inputs], [*system.sides.values(), *system.inputs.values()]
    centre, count = np.array([float(side.low[0] + side.high[1]) / 2 for side in sides]), len(system.states)
    nudges = 1e-6 * (abs(centre[:count]) + 1e-3)
    points = centre[:, None] + np.vstack([np.diag(nudges), np.zeros((len(names) - count, count))])
    values = dict(zip(names, np.column_stack([points, centre]), strict=True))
    slopes = approx_rows(system.flow, {**values, "t": 0.0}, count + 1)
    jacobian = np.nan_to_num((slopes[:, :-1] - slopes[:, -1:]) / nudges, posinf=0, neginf=0)
    end = float(min(system.horizon, Fraction(10**9)))
    late = [approx_rows(system.flow, {**values, "t": share * end}, count + 1) for share in (0.77, 1)]
    modes = np.linalg.eigvals(jacobian)
    fastest = float(np.clip(abs(modes).max() or 1, 1e-12, 1e12))
    if (abs(late[0] - late[1]) > 1e-9 * abs(late[0])).any():
        return 1 / fastest, math.inf
    return 1 / fastest, float((-1 / modes.real[modes.real < -1e-5 * abs(modes) - 1e-9 * fastest]).max(initial=0))


def first_stretch(system: System) -> Fraction | None:
    """How long to simulate at first. None unless the horizon is much further off than that."""
    period = system.schedule.period
    if not system.states or (
        not period and (len(system.schedule.instants) > 2 or system.digital or system.network or system.sampled)
    ):
        return None
    fast, slow = (0, 0) if period else _time_scales(system)
    if not system.schedule.is_endless and _FIRST_TIME_SCALES * slow > system.horizon:  # no run settles much before
        return None
    unit = period or Fraction(2) ** round(math.log2(fast))
    edges = [edge for r in system.requirements for edge in (r.windows[0][0] * r.eventually, r.windows[-1][1])]
    named = max((edge for edge in edges if edge < system.horizon), default=Fraction(0))
    length = unit * max(_FIRST_PERIODS if period else _FIRST_TIME_SCALES, math.ceil(2 * named / unit))
    return length if length * (2 if period else 8) <= system.horizon else None


def stretches(system: System, pulse: Callable[[], None], count: int, rng: np.random.Generator) -> Iterator[Course]:
    length = first_stretch(system)
    while length and 2 * length <= system.horizon:
        yield (course := followed(stretch(system, Fraction(0), length), pulse, lambda x: survey(x, count, rng)))
        length = length * _GROWTH if course.steps < _MAX_STEPS and len(course.runs.lost) == 0 else None
