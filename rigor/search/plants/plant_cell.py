"""One try at one cell of a plant. The kernel judges; this module chooses and keeps notes."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ...kernel.errors import EnclosureError, TimeLimitError
from ...kernel.problem.tree import UNSPLIT, Path, Tree
from ...kernel.rules.flow.run import Run, Settings
from ...kernel.rules.segment import Hint, Segment
from .. import hints
from ..attempt import Attempt, Effort, Failure, Interrupted, Task, enclosure_failure, hint_entries
from ..diagnosis import Ledger
from ..networks import paper
from ..simulation.approx import Floats, approx_box, approx_network
from ..trees import tree_of
from .stepping import Stepper

_MIN_SLICES = 16  # of a flowpipe that is reported


class _Flight:
    """Drives one run of the kernel and writes down its choices."""

    def __init__(self, task: Task, path: Path, effort: Effort) -> None:
        system = task.system
        self.task, self.system, self._boxed = task, system, effort.boxed
        self.settings = Settings(effort.order, effort.precision, min(max(60, 12 * len(system.states)), 600))
        self.run = Run(system, path, self.settings, task.pulse)
        longest = system.horizon / (_MIN_SLICES if task.for_bounds else 2)
        self.stepper = Stepper(self.run, effort.tolerance, longest, task.spread)
        self.ledger = Ledger(self.run)
        self.steps: list[dict[str, Any]] = []
        self._rng = np.random.default_rng(task.options.seed)

    def _partition(self) -> Tree | None:
        """Algorithm 2 bounds the controls by a partition of the box that the network reads."""
        network, options = self.system.network, self.task.options
        if self._boxed and self.system.rounding and self.system.rounding.execution:
            return UNSPLIT
        options = replace(options, method="simulation-guided", tolerance=None) if self._boxed else options
        if not network or options.method == "auto":
            return None
        extension = self.run.network_box(network)
        low, widths = approx_box(extension.sides)

        def simulate(points: Floats) -> Floats:
            return approx_network(network, low[:, None] + widths[:, None] * points)

        return tree_of(dict.fromkeys(paper.partition(extension, simulate, options, self._rng, self.task.pulse)))

    def _hints(self, segment: Segment) -> dict[int, Hint]:
        chosen, run = {}, self.run
        for index, requirement in enumerate(self.system.requirements):
            if not (windows := run.windows(requirement, segment)):
                continue
            if not requirement.eventually:
                chosen[index] = Hint(hints.refine(segment, requirement.condition, windows))
                continue
            chosen[index] = hints.witness(segment, requirement, windows, run.margins[index], run.owns_end(segment))
            if requirement.may_be_undefined and chosen[index].splits is UNSPLIT:
                splits = hints.refine(segment, requirement.condition, windows, only_defined=True)
                chosen[index] = Hint(splits, chosen[index].time)
        return chosen

    def _failure(self, segment: Segment) -> Failure | None:
        run = self.run
        for index, (requirement, margin) in enumerate(zip(self.system.requirements, run.margins, strict=True)):
            last = requirement.windows[-1][1]
            due = (run.finished or last < run.time) if requirement.eventually else margin is not None
            if due and (margin is None or not margin.holds):
                windows = run.windows(requirement, segment)
                time = last if requirement.eventually else hints.worst_time(segment, requirement.condition, windows)
                return Failure("requirement", time, index, margin=-np.inf if margin is None else float(margin.value))
        if np.any(self.ledger.noise > self.task.noise_limit):
            return Failure("blow-up", run.time, detail="the error of the enclosure has outgrown the states")
        return None

    def fly(self) -> Failure | None:
        run = self.run
        while not run.finished:
            entry: dict[str, Any] = {}
            if run.needs_sample:
                partition = self._partition()
                entry |= {"partition": list(partition)} if partition else {}
                before = run.carried.width
                run.sample(partition)
                self.stepper.controls = slice(before - 1, run.carried.width - 1)
                self.ledger.note_sample()
            if run.takes_no_time:
                segment, step = run.attempt(Fraction(0), 0), None
            else:
                step = self.stepper.step()
                segment = step.segment
                entry |= {"length": str(segment.end - segment.start), "degree": step.degree}
            chosen = self._hints(segment)
            run.advance(segment, chosen)
            if run.carried.width < segment.models.width:  # the symbols were thinned out and renumbered
                self.stepper.controls = slice(0)
            self.ledger.note_step(segment, step)
            self.steps.append(entry | hint_entries(chosen))
            if failure := self._failure(segment):
                return failure
        return None


def attempt_flow(task: Task, path: Path, effort: Effort) -> Attempt:
    flight, result = _Flight(task, path, effort), Attempt(effort)
    try:
        result.failure = flight.fly()
    except EnclosureError as error:
        result.failure = enclosure_failure(error, flight.run.time)
    except TimeLimitError:
        raise Interrupted(flight.run.time, flight.run.flowpipe) from None
    if flight.run.finished and (result.failure is None or result.failure.cause == "requirement"):
        result.outcome = flight.run.outcome()
        result.leaf = {"rule": "flow", **flight.settings._asdict(), "steps": flight.steps}
    result.flowpipe, result.errors, result.steps = flight.run.flowpipe, flight.ledger.shares(), len(flight.steps)
    if result.failure or task.for_bounds:
        failed = result.failure.requirement if result.failure else None
        result.scores = flight.ledger.scores(None if failed is None else task.system.requirements[failed])
    return result
