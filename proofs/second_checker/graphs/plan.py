"""What the flights from one cell share: their times, and what has to be shown of them."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from functools import cached_property

from flint import fmpq

from ..errors import NotProved
from ..fields import Tree
from ..language.condition import Condition, names_in
from ..models.model import Space
from ..models.scope import Scope
from ..numbers.interval import ZERO, Interval
from ..problems.claim import Goal
from ..problems.hints import UNSPLIT
from ..problems.problem import FOREVER, Problem, Requirement
from ..rules.effort import Effort
from ..rules.judge import holds
from .nodes import Region


@dataclass
class Plan:
    """`origin` is the node that the flights start from, if any. Above `symbols` symbols, their models are thinned."""

    goal: Goal
    origin: Region | None
    space: Space
    effort: Effort
    symbols: int

    @property
    def problem(self) -> Problem:
        return self.goal.problem

    @property
    def lasting(self) -> bool:
        return self.origin is not None and self.origin.lasting

    @property
    def start(self) -> fmpq:
        return self.origin.time if self.origin else ZERO

    @property
    def horizon(self) -> fmpq:
        return FOREVER if self.lasting else self.problem.horizon

    @cached_property
    def ends_with_instant(self) -> bool:
        """Whether the horizon has a step of its own."""
        problem = self.problem
        watched = any(names_in(entry.condition).intersection(problem.outputs) for entry in problem.requirements)
        sampled = watched if problem.version == 1 else problem.holds
        return problem.discrete or (sampled and problem.is_sample(problem.horizon))

    def is_sample(self, time: fmpq) -> bool:
        if self.lasting:
            return self.problem.period is not None and (time / self.problem.period).q == 1
        return self.problem.is_sample(time) and (
            time < self.horizon or self.ends_with_instant or not self.problem.holds
        )

    def stop_after(self, time: fmpq) -> fmpq:
        """The next sample, switch of the signal or horizon."""
        problem, stops = self.problem, [self.horizon]
        if problem.period is not None:
            stops.append(((time / problem.period).floor() + 1) * problem.period)
        elif not self.lasting:
            index = bisect_right(problem.samples, time)
            stops += problem.samples[index : index + 1]
        if not problem.discrete:
            index = bisect_right(self.goal.signal, time, key=lambda switch: switch[0])
            stops += [switch[0] for switch in self.goal.signal[index : index + 1]]
        return min(stops)

    def inputs(self, first: fmpq, last: fmpq) -> dict[str, Interval]:
        """Enclose the inputs at these times and all between."""
        signal, stages = self.goal.signal, [self.problem.inputs]
        if signal:
            start, end = (bisect_right(signal, time, key=lambda switch: switch[0]) for time in (first, last))
            stages = [ranges for _, ranges in signal[start - 1 : end]]
        return {label: Interval.hull(stage[label].outer for stage in stages) for label in self.problem.inputs}

    @cached_property
    def requirements(self) -> dict[int, Requirement]:
        """From a node that lasts, each that may yet apply does so at every time, or at every sampling instant."""
        if not self.lasting:
            return dict(enumerate(self.problem.requirements))
        found, period = {}, self.problem.period
        for index, entry in enumerate(self.problem.requirements):
            later = entry.instants[bisect_left(entry.instants, self.start) :]
            if later or (not entry.instants and entry.during.hi >= self.start):
                at_samples = entry.every or (period and later and all((time / period).q == 1 for time in later))
                every = period if at_samples else None
                found[index] = replace(entry, during=Interval(ZERO, FOREVER), instants=[], every=every)
        return found

    def holds(self, condition: Condition, scope: Scope, margin: fmpq | None, splits: Tree[None] = UNSPLIT) -> bool:
        return holds(condition, scope, margin, self.effort.splits_per_condition, splits)

    def check_claimed_ranges(self, scope: Scope, start: fmpq, end: fmpq) -> None:
        """The states must lie in each slice that has a time of these strictly inside it."""
        slices = self.goal.slices
        if self.lasting:
            start, end = self.start, FOREVER
        first = bisect_right(slices, start, key=lambda piece: piece[0].hi)
        for times, bounds in slices[first : bisect_left(slices, end, key=lambda piece: piece[0].lo)]:
            if not self.holds(bounds, scope, ZERO):
                raise NotProved(f"the states are not shown to lie in the slice for t in {times}")
        if self.horizon == FOREVER:
            self.check_bounds(scope)

    def check_bounds(self, scope: Scope) -> None:
        if self.goal.final and not self.holds(self.goal.final, scope, ZERO):
            raise NotProved("the states are not shown to lie in the bounds")
