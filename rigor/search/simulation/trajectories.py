"""Simulated runs with their whole course, for plots."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...kernel.errors import TimeLimitError
from ...kernel.problem.system import System
from .approx import Floats
from .sampling import survey
from .simulator import Observer, Runs, Simulator, View

_MAX_STEPS = 20_000  # a fast oscillation must not keep a picture waiting for ever
_MAX_LOOKS = 2048  # that are kept of a run
_MAX_JUMPS = 5000
_FEW_PERIODS = 200


class Trajectories(NamedTuple):
    """Each name, `t` too if there is a plant, with a row for each look and a column for each run."""

    values: Mapping[str, Floats]
    margins: Floats  # a row for each requirement
    jumps: Sequence[tuple[int, int]] = ()  # the look just before each, and its run


class _Recorder(Observer):
    def __init__(self, system: System) -> None:
        self._horizon = system.horizon
        self._shares = np.linspace(0, 1, 5 if len(system.instants) <= _FEW_PERIODS else 2)[1:, None]
        self._looks: list[dict[str, Floats]] = []
        self._margins: Floats = None
        self._jumps: Sequence[tuple[Floats, Floats, int]] = ()
        self._steps = self._seen = 0
        self._stride = 1

    def count_step(self) -> None:
        self._steps += 1
        if self._steps > _MAX_STEPS:
            raise TimeLimitError

    def look(self, runs: Runs, view: View, start: Fraction, end: Fraction) -> None:
        self._margins, self._seen = runs.margins, self._seen + 1
        if (self._seen - 1) % self._stride and start < self._horizon:
            return
        shares = self._shares if start < end else self._shares[-1:]
        shape = len(shares), runs.points.shape[1]
        self._looks.append({name: np.broadcast_to(value, shape).copy() for name, value in view(shares).items()})
        if len(self._looks) > _MAX_LOOKS and start < self._horizon:
            self._looks, self._stride = self._looks[::2], 2 * self._stride

    def finish(self, runs: Runs) -> None:
        self._jumps = runs.jumps

    def trajectories(self) -> Trajectories:
        values = {name: np.vstack([look[name] for look in self._looks]) for name in self._looks[0]}
        taken = (pair for runs, times, _ in self._jumps for pair in zip(runs, times, strict=True))
        jumps = [
            (int(np.argmax(values["t"][:, run] >= time * (1 - 1e-12))), int(run))
            for run, time in itertools.islice(taken, _MAX_JUMPS)
        ]
        return Trajectories(values, self._margins, jumps)


def surveyed(system: System, count: int, seed: int) -> Trajectories:
    """The centre, the corners and random runs. Those that need very many steps end early."""
    recorder = _Recorder(system)
    with np.errstate(all="ignore"), contextlib.suppress(TimeLimitError):
        survey(Simulator(system, recorder.count_step, observer=recorder), count, np.random.default_rng(seed))
    return recorder.trajectories()


def followed(pinned: System, stop: Fraction | None) -> Trajectories:
    """The run to which a system is pinned, with a step that ends at `stop`."""
    switches = sorted({time for time, _ in pinned.signal or ()} | ({stop} if stop is not None else set()))
    recorder = _Recorder(pinned)
    simulator = Simulator(pinned, recorder.count_step, switches, recorder)
    with np.errstate(all="ignore"), contextlib.suppress(TimeLimitError):
        simulator.run(simulator.point_of({}, pinned.signal or ())[:, None])
    return recorder.trajectories()
