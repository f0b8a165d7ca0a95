"""Drives one set of runs, a move at a time, and writes down its choices. The kernel judges."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ...kernel.errors import CertificateError, DecisionError, DomainError, EmptyError, EnclosureError
from ...kernel.language.condition import NO_OBLIGATION
from ...kernel.language.expression import Expression, variables
from ...kernel.problem.tree import UNSPLIT, Tree
from ...kernel.rules.flow import graph
from ...kernel.rules.flow.events import due_jump
from ...kernel.rules.flow.run import Run
from ...kernel.rules.segment import Hint, Segment
from .. import hints
from ..attempt import Effort, Event, Failure, Task, hint_entries
from ..diagnosis import Ledger
from ..networks import paper
from ..simulation.approx import Floats, approx_box, approx_network
from ..trees import tree_of
from .crossing import Course, next_timed_switch, sliding_slopes
from .exponential_steps import ExponentialStepper
from .formation import await_batch
from .halving import Grid, sampled_inputs
from .homing import homing
from .narrowing import narrowing
from .stepping import Step, plain
from .writing import choices_entry, described, form_entry, labels, short

_MIN_SLICES = 16  # of a flowpipe that is reported
_MAX_STAIRS = 4  # a floor with more values than this is always relaxed
_MAX_QUICK_JUMPS = 12  # in a row, each less than a millionth of the horizon after the last
_CROSSINGS = 64  # over the horizon, of the time that a set should take to cross a surface
_SLIDING_STEPS = 96  # over the horizon, at the default tolerance


class Stop(Exception):
    """The flight has failed, and the argument says how."""


@dataclass
class Branch:
    """Some moves, and then the branches into which the last of them splits the set."""

    moves: list[dict[str, Any]] = field(default_factory=list)
    children: list[Branch] = field(default_factory=list)

    def flattened(self) -> Iterator[dict[str, Any]]:
        pending = [self]
        while pending:
            branch = pending.pop()
            yield from branch.moves
            pending += reversed(branch.children)


class Pilot:
    """`act` makes the next move, and returns the pilots that go on from there."""

    def __init__(self, task: Task, effort: Effort, run: Run, ledger: Ledger) -> None:
        self.task, self.run, self.ledger, self._effort = task, run, ledger, effort
        longest = task.span / (_MIN_SLICES if task.for_bounds else 2)
        self.stepper = ExponentialStepper(task, run, effort.tolerance, longest)
        self.branch = self.first_branch = Branch()
        self.events: tuple[Event, ...] = ()
        self._assumed: Mapping[Expression, Sequence[int]] = {}  # since the last narrowing, with the cases before
        self._crossed = run.time - task.span  # when a surface was last reached
        self._last_jump, self._quick_jumps = Fraction(-1), 0
        self.grid: Grid | None = None  # until the next step
        self._rng = np.random.default_rng(task.options.seed)

    @property
    def is_narrowing(self) -> bool:
        return bool(self._assumed)

    def _adopt(self, run: Run, entry: dict[str, Any]) -> None:
        self.run = self.stepper.run = run
        self.branch.moves.append(entry)

    def _make(self, entry: dict[str, Any]) -> None:
        self._adopt(graph.move(self.run.fork(), entry)[0], entry)

    def _branches(self, runs: Sequence[Run], assumed: Mapping[Expression, Sequence[int]]) -> list[Pilot]:
        pilots = [copy.copy(self) for _ in runs]
        for pilot, run in zip(pilots, runs, strict=True):
            pilot.stepper, pilot.branch = copy.copy(self.stepper), Branch()
            pilot.run = pilot.stepper.run = run
            pilot._assumed = {**assumed, **self._assumed}
            self.branch.children.append(pilot.branch)
        return pilots

    def _split(self, undecided: Mapping[Expression, Sequence[int]], *, must: bool = False) -> list[Pilot] | None:
        """Branch on the first decision that has few cases, if the effort allows. The others stay relaxed."""
        named = labels(self.task.system)
        for decision, cases in undecided.items():
            is_few = decision.operation == "argmax" or cases[-1] - cases[0] < _MAX_STAIRS
            if decision in named and is_few and (must or self._effort.branches):
                case = -1 if decision.operation == "at_least" else cases[len(cases) // 2 - 1]
                self.branch.moves.append(entry := {"split": named[decision], "case": case})
                self.ledger.note_decision(decision, "split")
                return self._branches(graph.move(self.run, entry), {decision: cases})
        for decision in undecided:
            self.ledger.note_decision(decision, "relaxed")
        return None

    def _halve(self, what: int | str) -> list[Pilot]:
        self.branch.moves.append(entry := {"halve": what})
        return self._branches(graph.move(self.run, entry), {})

    def _narrow(self) -> None:
        assumed, self._assumed = {x: cases for x, cases in self._assumed.items() if x in self.run.facts}, {}
        for _ in range(2 if assumed and not self.run.in_step else 1):
            with contextlib.suppress(DomainError):
                if assumed and (entry := narrowing(self.run, assumed)):
                    self._make(entry)

    def _settle(self) -> list[Pilot]:
        self._narrow()
        run, system = self.run, self.task.system
        try:
            jump = due_jump(run)
        except DecisionError as error:
            if pilots := self._split(error.args[1], must=True):
                return pilots
            raise
        self._make({"jump": jump is not None})
        if jump is not None:
            is_quick = run.time - self._last_jump < self.task.span / 10**6
            self._last_jump, self._quick_jumps = run.latest, is_quick * (self._quick_jumps + 1)
            self.events += (Event((run.time, run.latest), jump=system.jumps.index(jump)),)
            if self._quick_jumps > _MAX_QUICK_JUMPS + len(system.jumps):
                raise Stop(Failure("zeno", run.time))
            self.check(None)
        return [self]

    def _partition(self) -> Tree | None:
        """Algorithm 2 bounds the controls by a partition of the box that the network reads."""
        system, options, boxed = self.task.system, self.task.options, self._effort.boxed
        if boxed and system.rounding and system.rounding.execution:
            return UNSPLIT
        options = replace(options, method="simulation-guided", tolerance=None) if boxed else options
        if not (network := system.network) or options.method == "auto":
            return None
        self.run.arrive()
        extension = self.run.network_box(network)
        low, widths = approx_box(extension.sides)

        def simulate(points: Floats) -> Floats:
            return approx_network(network, low[:, None] + widths[:, None] * points)

        return tree_of(dict.fromkeys(paper.partition(extension, simulate, options, self._rng, self.task.pulse)))

    def _undecided(self, run: Run) -> dict[Expression, Sequence[int]]:
        """What the sample has left open, and what the plant would until the next one."""
        system, scope = self.task.system, run.now()
        found = dict(scope.undecided)
        for root in system.equations if system.discrete and run.time < system.horizon else system.flow:
            with contextlib.suppress(DomainError):
                scope.form(root)
        return found | {
            x: c for x, c in scope.undecided.items() if system.discrete or not variables([x]) & system.moving
        }

    def _lines(self, run: Run, undecided: Mapping[Expression, Sequence[int]]) -> dict[Expression, Fraction]:
        """The steepest lines that are no further from each jump than a constant is."""
        scope, slopes = run.now(), {}
        for decision, cases in undecided.items():
            if decision in labels(run.system) and decision.operation in ("at_least", "argmax") and len(cases) <= 3:
                is_comparison = decision.operation == "at_least"
                if is_comparison or len(cases) == 2:
                    forms = [scope.form(decision.arguments[k]) for k in ((0, 1) if is_comparison else cases[::-1])]
                    low, high = scope.bounds(Expression("sub", tuple(forms)), lambda _: 0)
                    jump = 1 if is_comparison else cases[1] - cases[0]
                    slopes[decision] = short(0.99 * jump / (float(max(-low, high)) + 1e-300), 8)
        return slopes

    def _relax(self, slopes: Mapping[Expression, Fraction]) -> None:
        if slopes != self.run.slopes:
            self._make({"relax": form_entry({labels(self.task.system)[x]: slope for x, slope in slopes.items()})})

    def _sample(self) -> list[Pilot]:
        level = len(self.run.input_cell)
        is_due = level < self._effort.halvings and self.run.time < self.task.system.horizon
        if is_due and (names := sampled_inputs(self.task.system)):
            return self._halve(names[level % len(names)])
        system, partition, trial = self.task.system, self._partition(), self.run.fork()
        entry: dict[str, Any] = {"sample": list(partition) if partition else None}
        try:
            if partition is None:
                await_batch(trial.request_sample)
            trial.sample(partition)
        except DomainError:
            if system.decides and (pilots := self._split(trial.now().undecided, must=True)):
                return pilots
            raise
        if system.decides:
            if pilots := self._split(undecided := self._undecided(trial)):
                return pilots
            if (slopes := self._lines(trial, undecided)) != self.run.slopes:
                self._relax(slopes)
                trial = graph.move(self.run.fork(), entry)[0]
        self.stepper.controls = slice(self.run.carried.width - 1, trial.carried.width - 1)
        self._adopt(trial, entry)
        self.ledger.note_sample(trial)
        if actions := {name: trial.exact[name] for name in system.sampled if name in trial.exact}:
            self.events += (Event((trial.time, trial.time), actions),)
        self._narrow()
        return [self]

    def _hints(self, segment: Segment) -> dict[int, Hint]:
        chosen, run = {}, self.run
        for index, requirement in enumerate(run.system.requirements):
            if not (windows := run.windows(requirement, segment)):
                continue
            if not requirement.eventually:
                chosen[index] = hints.for_always(segment, requirement.condition, windows)
                continue
            chosen[index] = Hint()
            if run.reaches_every_time(segment) and run.margins[index] != NO_OBLIGATION:  # or it was met before the node
                chosen[index] = hints.witness(segment, requirement, windows, run.margins[index], run.owns_end(segment))
            if requirement.may_be_undefined and chosen[index].splits is UNSPLIT:
                splits = hints.refine(segment, requirement.condition, windows, only_defined=True)
                chosen[index] = Hint(splits, chosen[index].time)
        return chosen

    def check(self, segment: Segment | None) -> None:
        """Raises Stop if a requirement has failed, or the enclosure is no longer worth carrying on."""
        run = self.run
        for index, (requirement, margin) in enumerate(zip(run.system.requirements, run.margins, strict=True)):
            last = requirement.windows[-1][1] if requirement.windows else run.time
            due = (run.finished or last < run.time) if requirement.eventually else margin is not None
            if due and (margin is None or not margin.holds):
                windows = run.windows(requirement, segment) if segment else []
                worst = hints.worst_time(segment, requirement.condition, windows) if segment and windows else run.time
                time = last if requirement.eventually else worst
                raise Stop(
                    Failure("requirement", time, index, margin=-np.inf if margin is None else float(margin.value))
                )
        if np.any(self.ledger.noise > self.task.noise_limit):
            raise Stop(Failure("blow-up", run.time, detail="the error of the enclosure has outgrown the states"))

    def _timed_step(self, stop: Fraction) -> Step | int:
        """The step, or else a variable to halve first."""
        run, stepper, system = self.run, self.stepper, self.task.system
        if not system.decides:
            shaper = partial(plain, stop - run.time)
            return stepper.step(homing(self.task, run, stepper.length, shaper) if self.task.havens else shaper)
        stop = next_timed_switch(run, stop if run.time < stop < run.limit else run.limit)
        # It does not follow the steps, or a steeper line and a shorter step would chase each other.
        first, last = system.schedule.period_at(run.time)
        fineness = min(short((self._effort.tolerance * 1e6) ** 0.5, 1), Fraction(1))
        sliding, switches = min(last - first, self.task.span / _SLIDING_STEPS * fineness), bool(self._effort.branches)
        self._relax(slopes := sliding_slopes(run, sliding))
        if slopes and run.in_step:
            stop, self.ledger.has_slid = min(stop, run.time + sliding), True
        course = Course(self.run, stepper, stop, self._effort.tolerance, self._crossed, switches=switches)
        if switches and (variable := course.variable_to_halve(float(self.task.span) / _CROSSINGS)) is not None:
            return variable
        try:
            return stepper.step(homing(self.task, self.run, stepper.length, course))
        except DecisionError as error:  # the runs may graze a surface
            sides = {
                x: self.run.now().cases(x) for x in error.args[1] if x.operation == "at_least" and x in labels(system)
            }
            course.ahead = None
            for decision, cases in sides.items():
                if (
                    not (-1 in cases and 1 in cases)
                    and (side := cases[0] or cases[-1])
                    and decision not in course.leave
                ):
                    course.watch = {decision: side}
                    return stepper.step(lambda length: course(min(length, stepper.length / 16)))
            raise

    def _step(self, stop: Fraction) -> list[Pilot]:
        self._narrow()
        variable, self.grid = (self.grid and self.grid.halved(self.run)) or (None, None)
        if variable is not None:
            return self._halve(variable)
        entry: dict[str, Any] = {}
        if self.run.takes_no_time:
            if self.task.system.decides and (pilots := self._split(self._undecided(self.run))):
                return pilots
            segment, step = self.run.attempt(Fraction(0), 0), None
        else:
            if isinstance(found := self._timed_step(stop), int):
                return self._halve(found)
            step, named = found, labels(self.task.system)
            segment, (_, length, plan) = step.segment, step.shape
            entry = {"until" if plan.until else "length": str(length), "degree": step.degree}
            entry |= {"pace": form_entry(plan.pace)} if plan.pace else {}
            entry |= {"exponential": choices_entry(plan.exponential)} if plan.exponential else {}
            for key, sides in (("watch", plan.watch), ("leave", plan.leave)):
                entry |= {key: {named[x]: side for x, side in sides.items()}} if sides else {}
            for decision in self.run.relaxed:
                self.ledger.note_decision(decision, "relaxed")
        run, chosen = self.run, self._hints(segment)
        tied = run.advance(segment, chosen)
        if run.carried.width < segment.models.width:  # the symbols were thinned out and renumbered
            self.stepper.controls = slice(0)
        self.ledger.note_step(run, segment, step)
        moves = self.branch.moves
        if moves and "sample" in moves[-1] and not self.task.system.jumps:  # a step samples by itself
            entry = {"partition": partition, **entry} if (partition := moves.pop()["sample"]) else entry
        moves += [*(self.stepper.pending_moves(step) if step else ()), entry | hint_entries(chosen)]
        if tied is None or step is None:
            self.check(segment)
            return [self]
        pilots = [
            pilot
            for pilot in self._branches([run, tied], dict.fromkeys(step.shape.plan.watch, ()))
            if not pilot._vanishes()
        ]
        for pilot in pilots:
            pilot._crossed = tied.time if pilot.run is tied else pilot._crossed
            pilot.check(segment)
        return pilots

    def _vanishes(self) -> bool:
        try:
            self.run.fork().vanish()
        except (CertificateError, EnclosureError):
            return False
        self.branch.moves.append({"end": "empty"})
        return True

    def act(self, stop: Fraction) -> list[Pilot]:
        """No step of runs that are in step passes `stop`. Raises Stop or EnclosureError if the flight fails."""
        try:
            if not self.run.settled:
                return self._settle()
            if self.is_narrowing and self.run.in_step and self.run.time >= stop and not self.run.needs_sample:
                self._narrow()
                return [self]
            return self._sample() if self.run.needs_sample else self._step(stop)
        except EmptyError:
            if self._vanishes():
                return []
            raise
        except DecisionError as error:
            names = [described(self.task.system, decision) for decision in error.args[1]][:1]
            raise Stop(Failure("decision", self.run.time, detail=" at ".join([str(error), *names]))) from None
