"""The rule "flow": a set of runs of a plant, step by step.

Whoever drives a `Run`, be it the search or the checker, only makes choices. No choice can make
its outcome false.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

from ...errors import CertificateError, DecisionError, DomainError, EmptyError, MagnitudeError, StepError
from ...language.condition import NO_OBLIGATION, Margin
from ...language.derivative import ONE
from ...language.expression import Expression
from ...language.rationals import Times
from ...limits import MAX_NUMBER_BITS, digits_of
from ...models.symbols import forget_symbols, name_radii, thin_symbols
from ...models.taylor import Models, stack
from ...numbers.interval import Interval
from ...problem.schedule import NEVER, Window
from ...problem.system import Requirement, System
from ...problem.tree import Path, exact_values
from ..outcome import Outcome, Slice, Watch
from ..scope import Context, Facts, Scope, known_cases
from ..segment import Hint, Segment
from ..taylor import cell_limits, cell_models
from . import events, exponential, ode
from .exponential import Choices
from .instant import Form, Instant, Settings, Start
from .nodes import Node
from .propagator import LinearPart, linear_part
from .requests import Solved, StepRequest
from .stretch import Stretch

__all__ = ["Plan", "Run", "Settings"]

_ZERO, _ONE = Fraction(0), Fraction(1)
_NONE: Mapping[Any, Any] = MappingProxyType({})


class Plan(NamedTuple):
    """How a step departs from a plain one. A side is the sign, 1 or -1, of a comparison's a - b."""

    pace: Form = _NONE  # is added to the length, run by run
    until: bool = False  # the length is the time at which all runs end the step
    watch: Mapping[Expression, int] = _NONE  # at most one comparison: a run ends the step where that ties
    leave: Mapping[Expression, int] = _NONE  # comparisons that are moving on into their side
    exponential: Choices | None = None  # follow the linear part exactly


class _Trail(NamedTuple):
    """What an exponential step leaves for the next."""

    origin: Models  # what was carried at the start of the stretch, whose symbols its core has
    inputs: tuple[int | None, ...]
    stretch: Stretch
    end: Models  # the states at the end of an attempt, and then all that is carried from there


_PLAIN = Plan()


class Run(Instant):
    """`jump` until `settled`, `sample` if it `needs_sample`, and else `attempt` and `advance`, until `finished`.

    It starts from a cell of the initial set, or of a `node`. Its forks all add to one `flowpipe`.
    Any method may raise EnclosureError.
    """

    def __init__(
        self,
        system: System,
        path: Path,
        settings: Settings,
        pulse: Callable[[], None],
        *,
        keep_flowpipe: bool = True,
        node: Node | None = None,
    ) -> None:
        if node:
            start = node.start(system, path, settings)
            system = system.unending(node.time) if node.lasting else system
        else:
            models = cell_models(system, path, settings.order, settings.precision)
            exact = {name: value for name, value in exact_values(system.sides).items() if name not in system.starts}
            start = Start(models, cell_limits(system, path, models.bits), exact)
        super().__init__(system, start, settings, pulse)
        self.node, self._keep_flowpipe, self._ended = node, keep_flowpipe, False
        met = node.met if node else ()
        self.margins: list[Margin | None] = [
            NO_OBLIGATION if k in met else None for k in range(len(system.requirements))
        ]
        self.flowpipe: list[Slice] = []
        self._watches: list[Watch] = []
        self.slope = self.carried  # for the search: the derivative at the start of the last attempt,
        self.relaxed: Collection[Expression] = ()  # and the decisions that it relaxed
        self.last_exponential: exponential.Result | None = None  # and the last such attempt
        self.linear_part: LinearPart | None = None
        self._trail: _Trail | None = None
        self._attempts: dict[Segment, tuple[Plan, Window, bool, _Trail | None]] = {}
        self._solved: dict[tuple[Fraction, int], Solved] = {}  # plain steps that were made in a batch

    def _changed(self, moved: Sequence[str] = ()) -> None:
        super()._changed(moved)
        self._attempts, self._solved = {}, {}

    @property
    def finished(self) -> bool:
        return self._ended and self.settled

    @property
    def limit(self) -> Fraction:
        """The next step may not pass this time."""
        return min(self.system.schedule.period_at(self.time)[1], self.system.next_switch(self.time))

    def _present(self) -> Segment:
        names, parts = self._surroundings(self.rows)
        context = self.context(Times(self.time, self.latest), moving=False)
        return Segment(
            names, stack([self.carried, *parts]), self.time, self.latest, lambda _: context, synchronous=False
        )

    def jump(self) -> bool:
        """Take the jump that is due, if there is one. The requirements are judged on both sides of it."""
        if self.settled:
            raise CertificateError(f"no jump can be due at t = {self.time}")
        if (jump := events.due_jump(self)) is None:
            self.settled = True
            return False
        self._judge_now()
        scope = self.now()
        for name, root in jump.set.items():
            scope.define(f"new {name}", root)
        sources = [f"new {name}" if name in jump.set else name for name in self._named(self.rows)]
        self.carried = name_radii(thin_symbols(scope.rows(sources), self.settings.symbols))
        self._changed(list(jump.set))
        exact = scope.context.exact.values
        self.exact = {**self.exact, **{name: exact[f"new {name}"] for name in jump.set if f"new {name}" in exact}}
        self._judge_now()
        return True

    def _judge_now(self) -> None:
        """No step need hold a state on either side of a jump."""
        self._judge(self._present(), {})
        self._record(self.latest, self.state.ranges)

    def _duration(self, length: Fraction, plan: Plan) -> tuple[Models, Window, bool]:
        """(how long each run takes, when they end, whether that is certainly later), for runs that are not in step."""
        if plan.until:
            if plan.pace or not self.latest <= length <= self.limit or length == self.time:
                raise CertificateError(f"the runs at t = {self.time} cannot all end a step at {length}")
            return self.linear([{"": length, "t": -_ONE}]), (length, length), length > self.latest
        form = {**plan.pace, "": length}
        both = self.linear([form, {**form, "t": form.get("t", _ZERO) + 1}])
        duration, end = both.ranges()
        ends = max(end.lo, self.time + duration.lo), min(end.hi, self.latest + duration.hi)
        if duration.lo <= 0 or not ends[0] < ends[1] < self.limit:
            raise StepError("a run may take no time, or pass a sample, a switch or the horizon")
        return both.take([0]), ends, True

    def _window_context(self, end: Fraction, window: Window) -> Context:
        is_open = window[0] < window[1] == end and not self.system.schedule.owns_end(self.time, end)
        return self.context(Times(*window, open_last=is_open), moving=window[1] > self.time or not self.in_step)

    def _aligned(self, models: Models) -> Models:
        return models.aligned(self.settings.alignment)

    def request(self, length: Fraction, degree: int, plan: Plan = _PLAIN) -> StepRequest | None:
        """The part of `attempt` that can be done beforehand in a batch, if there is one."""
        flow, count = self.system.flow, self._count
        is_due = not (self.needs_sample or self._ended or self.takes_no_time) and self.settled and self.in_step
        if not is_due or any(plan) or not 0 < length <= self.limit - self.time or not all(x.is_plain for x in flow):
            return None
        names, parts = self._surroundings(self.rows, length)
        rest = stack([self.carried.take(slice(count, None)), *parts])
        deliver = partial(self._solved.__setitem__, (length, degree))
        return StepRequest(flow, names, self._aligned(self.state), self._aligned(rest), length, degree, deliver)

    def linearise(self, forms: Mapping[str, Form]) -> None:
        """Replace some rows of the linear part, which starts as 0. Any matrix is sound."""
        names = (*self.system.states, *self.system.inputs)
        known = self.linear_part.rows if self.linear_part else ((_ZERO,) * len(names),) * self._count
        rows = (
            tuple(forms[state].get(name, _ZERO) for name in names) if state in forms else row
            for state, row in zip(self.system.states, known, strict=True)
        )
        self.linear_part, self._trail, self._attempts = linear_part(tuple(rows), self.carried.bits), None, {}

    def _exponential_step(
        self, field: ode.Field, parts: Sequence[Models], length: Fraction, degree: int, choices: Choices
    ) -> tuple[Models, _Trail]:
        """The tube of the states and all other names. `parts` are the surroundings, which begin with any inputs."""
        count, trail, sides = self._count, self._trail, self._inputs(moving=True).values()
        if self.linear_part is None:
            raise CertificateError(f"the exponential step at t = {self.time} has no linear part")
        inputs = tuple(None if x.is_point else row for row, x in enumerate(sides, self.carried.rows - count))
        start: Models | Stretch
        if choices.continued and trail and trail.end is self.carried and trail.inputs == inputs:
            origin, start = trail.origin, trail.stretch
        else:
            origin = name_radii(thin_symbols(self.carried, self.settings.symbols))
            start = origin.take(slice(count))
        rest = stack([origin.take(slice(count, None)), *parts])
        result = exponential.step(field, self.linear_part, start, rest, inputs, length, degree, choices)
        self.last_exponential = result
        return stack([result.tube, rest]), _Trail(origin, inputs, result.stretch, result.end)

    def attempt(self, length: Fraction, degree: int, plan: Plan = _PLAIN) -> Segment:
        """Enclose the next `length` of time, or the instant if it `takes_no_time`, without moving on."""
        system, count, rows, carried = self.system, self._count, self.rows, self.carried
        if self.needs_sample or self._ended or not self.settled:
            raise CertificateError(f"no step can start at t = {self.time}")
        if self.takes_no_time:
            self._attempts[segment := self._present()] = _PLAIN, (self.time, self.time), False, None
            return segment
        duration, ends, is_later = None, (self.time + length, self.time + length), True
        if plan.pace or plan.until or not self.in_step:
            if self.in_step:
                rows = (*system.states, "t", *rows[count:])
                carried = stack([self.state, self._clock(_ZERO), carried.take(slice(count, None))])
            (duration, ends, is_later), count = self._duration(length, plan), count + 1
        elif not 0 < length <= self.limit - self.time:
            raise CertificateError(f"the step at t = {self.time} is empty, or passes a sample, a switch or the horizon")
        if digits_of(length, *ends) > MAX_NUMBER_BITS or ends[1] >= NEVER:
            raise MagnitudeError("the times of the steps have too many digits")

        sides = {**plan.leave, **plan.watch}
        if len(plan.watch) > 1 or len({frozenset(x.arguments) for x in sides}) < len(plan.leave) + len(plan.watch):
            raise CertificateError("a step watches more than one comparison, or names one twice")
        if plan.exponential and duration is not None:
            raise CertificateError("an exponential step is for runs that stay in step")
        events.require_sides(self, sides)
        pins = {comparison: (side, side) for comparison, side in sides.items()}
        free = self.context(Times(self.time, ends[1], open_first=True, open_last=True), moving=True)
        context = free._replace(pinned=partial(known_cases, pins), slopes=self.slopes)
        names, parts = self._surroundings(rows, length)
        given = self._aligned(rest := stack([carried.take(slice(count, None)), *parts]))

        def rates_of(known: Models, expansion: int) -> Models:
            self._pulse()
            scope = Scope(names, known, expansion, context)
            rates = scope((*system.flow, ONE)[:count])
            rates = forget_symbols(rates, known.width) if rates.width > known.width else rates
            if duration is not None:
                rates = rates.times(duration.take([0] * count).padded(rates.powers, rates.width))
            self.slope, self.relaxed = rates if known.powers == 1 else self.slope, scope.undecided
            return rates

        def field(tube: Models, expansion: int) -> Models:
            held = given if tube.powers > 1 else given.during(_ZERO, _ZERO)  # the first is a guess
            return rates_of(stack([tube, held]), expansion)

        if plan.exponential:
            tube, trail = self._exponential_step(rates_of, parts, length, degree, plan.exponential)
        else:
            if duration is None and (length, degree) in self._solved:
                (moving, self.slope), self.relaxed = self._solved[length, degree], ()
                if moving is None:
                    raise StepError(ode.NOT_FOUND)
            else:
                start = self._aligned(carried.take(slice(count)))
                moving = ode.step(field, start, length if duration is None else _ONE, degree)
            width = max(carried.width, rest.width)
            tube, trail = stack([forget_symbols(moving, width) if moving.width > width else moving, rest]), None
        if system.jumps and (jump := events.first_jump(system, Scope(names, tube, 3, context))):
            raise DecisionError(f"[[jump]] {system.jumps.index(jump) + 1} is due within the step", {})
        for comparison, side in sides.items():
            slack, rate = events.slack_and_rate(self, comparison)
            found = Scope(names, tube, 3, free._replace(strict=True))([slack, rate][: 1 + (comparison in plan.leave)])
            if comparison in plan.leave and found.ranges()[1].sign() != side:
                raise StepError("a comparison is not shown to move away from its tie")
        within = partial(self.fork()._window_context, ends[1])
        guards = [events.guard(self, *pair) for pair in sides.items()]
        segment = Segment(names, tube, self.time, ends[1], within, synchronous=duration is None, guards=guards)
        self._attempts[segment] = plan, ends, is_later, trail
        return segment

    def owns_end(self, segment: Segment) -> bool:
        return segment.models.powers == 1 or self.system.schedule.owns_end(segment.start, segment.end)

    def windows(self, requirement: Requirement, segment: Segment) -> list[Window]:
        """The times of a requirement that `segment` answers for."""
        spans = [(segment.start, segment.end, self.owns_end(segment))]
        if requirement.at_samples:
            ends = {segment.start, segment.end} if self.owns_end(segment) else {segment.start}
            spans = [(time, time, True) for time in ends if self.system.schedule.samples_at(time)]
        return [window for start, end, owns in spans for window in requirement.overlaps(start, end, owns_end=owns)]

    def _watch(self, index: int, segment: Segment, hint: Hint) -> Margin | None:
        """The margin of a requirement so far."""
        requirement, known = self.system.requirements[index], self.margins[index]
        windows = self.windows(requirement, segment)
        if not requirement.eventually:
            if not windows:
                return known
            found = segment.margin(requirement.condition, windows, hint.splits, hint.multiplier)
            self._watches += [Watch(index, *window, found.value) for window in windows if not self.lasting]
            return found if known is None else min(known, found)
        if windows and requirement.may_be_undefined and self.system.signal is None:
            segment.margin(requirement.condition, windows, hint.splits)  # raises unless it is defined
        if hint.time is None:
            return known
        owned = hint.time < segment.end or self.owns_end(segment)
        if not owned or not any(first <= hint.time <= last for first, last in windows):
            raise CertificateError(f"t = {hint.time} is outside its step or the times of its requirement")
        if not self.reaches_every_time(segment):
            raise CertificateError(f"the runs need not all be at t = {hint.time} in this step")
        found = segment.margin(requirement.condition, [(hint.time, hint.time)], hint.splits)
        self._watches.append(Watch(index, hint.time, hint.time, found.value))
        return found if known is None else max(known, found)

    def reaches_every_time(self, segment: Segment) -> bool:
        """Whether every run goes through all the times of a segment from `attempt`, in step with the others."""
        return (segment.synchronous or segment.start == segment.end) and not self._attempts[segment][0].watch

    def _judge(self, segment: Segment, hints: Mapping[int, Hint]) -> None:
        self.margins = [self._watch(index, segment, hints.get(index, Hint())) for index in range(len(self.margins))]

    def _record(self, end: Fraction, box: Callable[[], list[Interval]]) -> None:
        if self._keep_flowpipe:
            times = (self.node.time, NEVER) if self.node and self.lasting else (self.time, end)
            self.flowpipe.append(Slice(*times, box()))

    def _move(self, moving: Models, ends: Window, facts: Facts = _NONE, trail: _Trail | None = None) -> None:
        """To the end of a step, where `facts` hold. `moving` has the states, and any time that is not exactly known.

        The symbols are not thinned after an exponential step, as the next may not need them.
        """
        system, held = self.system, self._count + (not self.in_step)
        sampling = ends[0] == ends[1] and system.schedule.samples_at(ends[0])
        is_needed = system.jumps or (system.digital and not system.discrete)
        kept = self.rows[held:] if is_needed or not (sampling or ends[0] == system.horizon) else ()
        dropped = [name for name in self.rows[held:] if name not in kept]
        self.rows = (*system.states, *["t"] * (moving.rows - self._count), *kept)
        carried = stack([moving, (trail.origin if trail else self.carried).take(slice(held, None))]) if kept else moving
        self.carried = name_radii(carried if trail else thin_symbols(carried, self.settings.symbols))
        self._trail, (self.time, self.latest) = trail and trail._replace(end=self.carried), ends
        self.needs_sample, self.settled, self.facts = sampling, not system.jumps, self._steady_facts()
        self._changed([*system.moving, *(system.states if system.discrete else ())])
        self.facts = {**self.facts, **facts}
        self._changed(dropped)  # the next sample gives these names other values

    def _is_broken(self, time: Fraction) -> bool:
        """Whether one run has broken its requirement for good, whatever becomes of it later."""
        if self.system.signal is None or len(self.margins) != 1 or not (self.margins[0] and self.margins[0].holds):
            return False
        (negation,) = self.system.requirements
        return negation.eventually or (
            self.system.schedule.is_endless and all(end < time for _, end in negation.windows)
        )

    def advance(self, segment: Segment, hints: Mapping[int, Hint]) -> Run | None:
        """Judge the requirements on a segment from `attempt`, and move to its end.

        If it watches a comparison, this keeps the runs on which that never ties, and returns the
        others at their first tie.
        """
        if segment not in self._attempts:
            raise CertificateError("the segment does not start where the run is")
        system, (plan, ends, is_later, trail) = self.system, self._attempts[segment]
        self._judge(segment, hints)
        tube, tied = segment.models.take(slice(self._count)), None
        self._ended = ends[0] == system.horizon and self.owns_end(segment)
        is_broken = self._is_broken(self.time if system.discrete or plan.watch else ends[0])
        if self.takes_no_time and (self._ended or is_broken):
            self._ended = True
            return None
        if system.discrete:
            scope, end = self.now(), system.schedule.period_at(self.time)[1]
            if end >= NEVER:
                raise MagnitudeError("the times of the steps have too many digits")
            state = scope(system.equations)
            values = (
                [scope.context.exact.value(scope.form(root)) for root in system.equations] if system.decides else []
            )
            self._record(end, lambda: list(map(Interval.hull, tube.ranges(), state.ranges())))
            self._move(state, (end, end))
            self.exact = {**self.exact, **{x: v for x, v in zip(system.states, values, strict=False) if v is not None}}
            return None
        self._record(segment.end, tube.ranges)
        clock = self._clock(segment.end - self.time) if segment.synchronous and plan.watch else None
        timed = stack([tube, clock]) if clock else segment.models.take(slice(self._count + 1))
        if plan.watch:
            tied = self.fork()
            tied._ended, ties = False, dict.fromkeys(plan.watch, (0, 0))
            tied.carried = trail.origin if trail else self.carried  # with the symbols that the tube has
            tied._move(events.at_any_time(timed, segment.models.width), (self.time, ends[1]), ties)
        left = {x: (side, side) if is_later else (min(side, 0), max(side, 0)) for x, side in plan.leave.items()}
        sides = left | {comparison: (side, side) for comparison, side in plan.watch.items()}
        moved = trail.end if trail else (tube if segment.synchronous or plan.until else timed).during(_ONE, _ONE)
        self._move(moved, ends, sides, trail)
        if is_broken:
            self._ended = self.settled = True
        return tied

    def _outcome(self, bounds: list[Interval], pending: Sequence[int] = ()) -> Outcome:
        """An `always` that had no time here, and an `eventually` that is `pending`, ask nothing of this flight."""
        margins = [
            NO_OBLIGATION if index in pending or (margin is None and not requirement.eventually) else margin
            for index, (requirement, margin) in enumerate(zip(self.system.requirements, self.margins, strict=True))
        ]
        unbounded = frozenset(name for direction in self.node.free for name in direction) if self.node else frozenset()
        return Outcome(margins, bounds, self.flowpipe, self._watches, unbounded)

    def outcome(self) -> Outcome:
        if not self.finished:
            raise CertificateError(f"the flowpipe ends at t = {self.time}, before the horizon")
        return self._outcome(self.state.ranges())

    def land(self, node: Node) -> Outcome:
        """End the flight within a node, whose own flights take over."""
        if self._ended or not self.settled or (self.node and self.time <= self.node.time):
            raise CertificateError(f"a flight cannot land at t = {self.time}: a jump may be due, or no time has passed")
        if self.node and (self.lasting > node.lasting or any(way not in node.free for way in self.node.free)):
            raise CertificateError("a flight that lasts must land in a node that lasts, with the same free directions")
        self.arrive()
        node.require_inside(self)
        kinds = enumerate(requirement.eventually for requirement in self.system.requirements)
        return self._outcome([], [index for index, is_eventually in kinds if is_eventually and index not in node.met])

    def vanish(self) -> Outcome:
        """End a branch that no run takes."""
        try:
            if self.needs_sample and self.settled:
                self.sample()
            for decision in self.facts:
                with contextlib.suppress(DomainError):
                    self.now().cases(decision)
        except EmptyError:
            return self._outcome([], range(len(self.margins)))
        raise CertificateError(f"a branch at t = {self.time} is not shown to be empty")
