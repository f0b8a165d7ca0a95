"""Turning a simulated violation into a proved one."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...kernel.errors import EnclosureError, InputError
from ...kernel.networks.rounding import EXECUTIONS
from ...kernel.numbers.interval import DEFAULT_BITS
from ...kernel.problem.schedule import NEVER
from ...kernel.problem.system import Signal
from ...kernel.rules.interval import by_intervals
from ..attempt import Attempt, Task
from ..havens.attractors import with_attractors
from ..havens.closing import with_havens
from ..simulation.approx import Floats
from ..simulation.sampling import descend, lowest
from ..simulation.simulator import Runs, Simulator
from ..strategy import Job, first_effort, resolve

_MAX_FAILURES = 6  # candidates per requirement that the kernel may turn down before only better ones count


class Violation(NamedTuple):
    requirement: int
    values: dict[str, Fraction]
    signal: Signal
    time: Fraction | None  # at which an `always` fails
    margin: Fraction  # the run misses the requirement by at least this much
    proof: Attempt
    execution: str | None = None  # of a network in floats


class Falsifier:
    def __init__(self, task: Task, simulator: Simulator, rng: np.random.Generator) -> None:
        self._task, self._simulator, self._rng = task, simulator, rng
        self._tried: set[tuple[int, bytes]] = set()
        self._failed: list[list[float]] = [[] for _ in task.system.requirements]

    def prove(self, point: Floats, requirement: int) -> Violation | None:
        """Have the kernel prove that a run near `point` breaks a requirement. Short numbers are tried first."""
        if (key := (requirement, point.tobytes())) in self._tried:
            return None
        self._tried.add(key)
        short, long = self._simulator.exact(point, 4), self._simulator.exact(point, 30)
        executions = EXECUTIONS if self._task.system.rounding else [None]
        for (values, signal), execution in itertools.product([short] if short == long else [short, long], executions):
            try:
                pinned = self._task.system.pinned(values, signal, requirement, execution)
            except InputError:  # rounding has taken the point out of the set
                continue
            task = Task(
                pinned, replace(self._task.options, method="auto"), self._task.pulse, patience=self._task.patience
            )
            if pinned.requirements[0].windows[-1][1] == NEVER and not pinned.requirements[0].eventually:
                task = with_attractors(task, 1, self._rng)[0] or replace(task, patience=Fraction(1, 10**9))
            (result,) = with_havens(
                task, {(): resolve(task, Job((), first_effort(task)._replace(tolerance=1e-4)))}
            ).values()
            margin = result.outcome.margins[0] if result.outcome else None
            if result.leaf and margin and margin.holds:
                hints = [hint for step in result.leaf.get("steps", []) for hint in step.get("hints", [])]
                times = [Fraction(hint["time"]) for hint in hints if "time" in hint]
                return Violation(
                    requirement, values, signal, times[-1] if times else None, margin.value, result, execution
                )
        return None

    def is_harmless(self, point: Floats, requirement: int) -> bool:
        """Whether intervals show that a network alone meets a requirement near `point`, which costs far less."""
        system = self._task.system
        if system.states or not system.network:
            return False
        pinned = replace(system.pinned(*self._simulator.exact(point, 30)), requirements=system.requirements)
        with contextlib.suppress(EnclosureError):
            margin = by_intervals(pinned, system.network, [()], DEFAULT_BITS)[0].margins[requirement]
            return margin is not None and margin.holds
        return False

    def examine(self, runs: Runs) -> Violation | None:
        """Try the worst run for each requirement that a run seems to break."""
        for index, margins in enumerate(runs.margins):
            worst, failed = lowest(margins), self._failed[index]
            if margins[worst] <= 0 and (len(failed) < _MAX_FAILURES or margins[worst] < 2 * min(failed)):
                if found := self.prove(runs.points[:, worst], index):
                    return found
                failed.append(float(margins[worst]))
        return None

    def optimise(self, runs: Runs, requirement: int) -> Iterator[Runs]:
        yield descend(self._simulator, runs, lambda batch: batch.margins[requirement], self._rng)
        # A signal gets stuck on the worst time so far, though all of it can work towards the last one.
        if self._simulator.switches and not self._task.system.requirements[requirement].eventually:
            yield descend(self._simulator, runs, lambda batch: batch.latest[requirement], self._rng)
