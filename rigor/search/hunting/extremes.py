"""The least and the greatest value that each output or final state is seen, and then proved, to take."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...kernel.errors import InputError
from ...kernel.numbers.interval import DEFAULT_BITS
from ...kernel.problem.system import Signal
from ...kernel.rules.outcome import Outcome
from ..attempt import Effort, Task
from ..networks.network_cell import attempt_boxes
from ..simulation.approx import Floats
from ..simulation.sampling import descend
from ..simulation.simulator import Runs, Simulator
from ..strategy import Target, attempt, first_effort

_SHARE = 0.4  # of a gap, for each end; the rest is for the slack of the claim
_MAX_WORK = 1_000_000  # steps times the square of the number of states, unless a gap is asked for


class EnclosedRun(NamedTuple):
    """One run, enclosed by the kernel."""

    values: dict[str, Fraction]
    signal: Signal
    leaf: object
    outcome: Outcome


def _signed(runs: Runs) -> Floats:
    return np.nan_to_num(np.vstack([runs.final, -runs.final]), nan=np.inf, posinf=np.inf, neginf=np.inf)


class Extremes:
    """Row i is the least value of quantity i, and row count + i that of its negative."""

    def __init__(self, task: Task, simulator: Simulator, runs: Runs) -> None:
        self._task, self._simulator, self._count = task, simulator, len(runs.final)
        self._values = np.full(2 * self._count, np.inf)
        self._points = np.repeat(runs.points[:, :1], 2 * self._count, axis=1)
        self._peak = 0.0 if len(runs.lost) else np.max(runs.peaks)
        self._tried = self._values.copy()  # the values when their runs last went to the kernel
        self._enclosed: dict[bytes, EnclosedRun | None] = {}
        self._steps = 0
        self.note(runs)

    def note(self, runs: Runs) -> None:
        signed = _signed(runs)
        better = signed.min(axis=1) < self._values
        self._values[better] = signed.min(axis=1)[better]
        self._points[:, better] = runs.points[:, signed.argmin(axis=1)[better]]

    def optimise(self, runs: Runs, rng: np.random.Generator) -> None:
        gap = self._task.options.gap
        for row in range(len(self._values)):
            if self._simulator.budget and gap:
                self._simulator.budget.renew(0)
            self.note(descend(self._simulator, runs, lambda b, row=row: _signed(b)[row], rng, gap and gap / 100))  # type: ignore[misc]

    def _enclose(self, point: Floats) -> EnclosedRun | None:
        options, (values, signal) = self._task.options, self._simulator.exact(point, 15)
        try:
            system = self._task.system.pinned(values, signal)
        except InputError:  # rounding has taken the point out of the set
            return None
        task = Task(system, replace(options, method="auto"), self._task.pulse if system.states else lambda: None)
        tolerance = max(min(options.gap / 1000 / max(self._peak, 1), 1e-6), 1e-14) if options.gap else 1e-4
        effort = Effort(1, options.precision or DEFAULT_BITS, tolerance)
        if system.network and not system.states:
            (found,) = attempt_boxes(task, system.network, [()], effort)
        else:
            found = attempt(task, (), effort._replace(branches=first_effort(task).branches))
        self._steps += found.steps
        return found.outcome and EnclosedRun(values, signal, found.leaf, found.outcome)

    def prove(self) -> None:
        """Have the kernel enclose each run that is clearly beyond the last one of its row."""
        for row in np.flatnonzero(self._values < self._tried - (self._task.options.gap or 0) / 50):
            if self._steps * self._count**2 > _MAX_WORK and len(self._enclosed) > 1 and not self._task.options.gap:
                return
            if (key := self._points[:, row].tobytes()) not in self._enclosed:
                self._enclosed[key] = self._enclose(self._points[:, row])
            self._tried[row] = self._values[row]

    def attained(self) -> list[tuple[EnclosedRun, EnclosedRun] | None]:
        """For each quantity, the runs that are proved to end lowest and highest, if they differ."""
        runs, pairs = [run for run in self._enclosed.values() if run], list[tuple[EnclosedRun, EnclosedRun] | None]()
        for index in range(self._count if runs else 0):
            least = min(runs, key=lambda run: run.outcome.bounds[index].hi)
            most = max(runs, key=lambda run: run.outcome.bounds[index].lo)
            pairs.append((least, most) if least.outcome.bounds[index].hi <= most.outcome.bounds[index].lo else None)
        return pairs or [None] * self._count

    def target(self, default_gap: float) -> Target | None:
        """Bounds that are tight enough. A gap that the caller names is absolute too, and counts from proved runs."""
        if not np.isfinite(self._values).all():
            return None
        gap, low, high = self._task.options.gap, self._values[: self._count].copy(), -self._values[self._count :]
        scale = high - low + 1e-3 * (high - low).max() + 2e-6 * (max(abs(self._values).max(), self._peak) or 1)
        for index, pair in enumerate(self.attained() if gap else ()):
            if pair:
                low[index], high[index] = pair[0].outcome.bounds[index].hi, pair[1].outcome.bounds[index].lo
        slack = _SHARE * gap * np.minimum(scale, 1) if gap else default_gap / 2 * scale
        return list(zip((low - slack).tolist(), (high + slack).tolist(), strict=True))
