"""The rule "flow": all runs of a plant from one cell, step by step.

Whoever drives a `Run`, be it the search or the checker, only makes choices. No choice can make
its outcome false.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from ...errors import CertificateError, MagnitudeError
from ...language.condition import Margin
from ...language.expression import variables
from ...limits import MAX_NUMBER_BITS, digits_of
from ...models.program import program
from ...models.symbols import forget_symbols, name_radii, thin_symbols
from ...models.taylor import Models, stack
from ...networks.network import Network
from ...numbers.interval import Interval
from ...problem.schedule import Window
from ...problem.system import Requirement, System
from ...problem.tree import Path, Side, Tree, cell, leaves
from ..interval import Extension
from ..outcome import Outcome, Slice, Watch
from ..segment import Hint, Segment
from ..taylor import cell_models, read_by_network
from . import ode

_ZERO, _ONE = Fraction(0), Fraction(1)


class Settings(NamedTuple):
    order: int
    precision: int
    symbols: int


class Run:
    """Call `sample` whenever `needs_sample`, and else `attempt` and `advance`, until `finished`.

    `pulse` is called often, and may raise to stop the work. Any method may raise EnclosureError.
    """

    def __init__(
        self, system: System, path: Path, settings: Settings, pulse: Callable[[], None], *, keep_flowpipe: bool = True
    ) -> None:
        self.system, self.settings, self._pulse, self._keep_flowpipe = system, settings, pulse, keep_flowpipe
        self.time, self.finished, self.needs_sample = Fraction(0), False, True
        self.margins: list[Margin | None] = [None] * len(system.requirements)
        self.flowpipe: list[Slice] = []
        self._watches: list[Watch] = []
        self._count = len(system.states)
        start = cell_models(system, path, settings.order, settings.precision)
        self._cell = dict(zip(system.sides, cell(list(system.sides.values()), path, start.bits), strict=True))
        self._parameters = start.take(slice(self._count, None))
        # The states, and after them whatever has been sampled and shares their noise symbols.
        self.carried = name_radii(start.take(slice(self._count)))
        self.read = self.slope = self.carried  # for the search: the last inputs of the network, and derivative
        self._attempts: list[Segment] = []
        self._parameter_names = tuple(system.sides)[self._count :]
        self.names = (*system.states, *system.outputs, *system.inputs, *self._parameter_names)
        slacks = [slack for requirement in system.requirements for slack in requirement.condition.slacks]
        self._clock = ("t",) if "t" in variables([*system.equations, *system.network_inputs, *slacks]) else ()
        self.names += self._clock

    @property
    def state(self) -> Models:
        return self.carried.take(slice(self._count))

    @property
    def limit(self) -> Fraction:
        """The next step may not pass this time."""
        return min(self.system.schedule.period_at(self.time)[1], self.system.next_switch(self.time))

    @property
    def takes_no_time(self) -> bool:
        """Whether the next segment is one instant."""
        return self.system.discrete or self.time == self.system.horizon

    def _limits(self, start: Fraction, window: Window) -> dict[str, Interval]:
        """What is known within a window of the segment from `start`, without any model."""
        system, bits = self.system, self.carried.bits
        limits = {name: span for name, span in self._cell.items() if name not in system.states or not window[1]}
        limits.update(zip(system.inputs, (side.piece(0, 0, bits) for side in system.inputs_at(start)), strict=True))
        last = system.network.layers[-1] if system.network else None
        if (
            last
            and last.activation.image is not None
            and (not system.rounding or system.rounding.is_exact(last.activation))
        ):
            limits.update(dict.fromkeys(system.outputs[: last.activated], last.activation.image))
        return {**limits, "t": Interval(*window, bits=bits)}

    def _constants(self, box: list[Interval]) -> Models:
        like = self.carried
        return Models.of_box(like.basis, like.bits, box, [-1] * len(box), like.basis.size + 1)

    def _free_inputs(self) -> Models:
        """The inputs, with their whole range in the radius, where it may differ at every instant."""
        return self._constants([side.piece(0, 0, self.carried.bits) for side in self.system.inputs_at(self.time)])

    def _surroundings(self, length: Fraction) -> list[Models]:
        """The parameters and, if it is used, the time."""
        if not self._clock:
            return [self._parameters]
        now = self._constants([Interval(self.time, bits=self.carried.bits + 8)])
        return [self._parameters, now.plus(now.one().integral(length)) if length else now]

    def _sampled(self) -> tuple[Models, Models]:
        """(the states and the inputs at this instant, what the network reads from them)."""
        known = stack([self.state, self._free_inputs()]) if self.system.inputs else self.state
        if self.takes_no_time:  # the rest of the segment sees the very input that the network saw
            known = name_radii(known)
        if not self.system.network:
            return known, known
        names = (*self.system.states, *self.system.inputs, *self._parameter_names, *self._clock)
        return known, read_by_network(self.system, names, stack([known, *self._surroundings(_ZERO)]))

    def network_box(self, network: Network) -> Extension:
        """The interval extension on a box around what the network reads now."""
        sides = [Side.between(span.lo, span.hi) for span in self._sampled()[1].ranges()]
        return Extension(network, sides, self.settings.precision, pulse=self._pulse, rounding=self.system.rounding)

    def sample(self, partition: Tree | None = None) -> None:
        """Evaluate the network: on the models, or else on the cells of a `partition` of `network_box`."""
        if not self.needs_sample:
            raise CertificateError(f"t = {self.time} is no sampling instant")
        self._pulse()
        network, (known, self.read) = self.system.network, self._sampled()
        parts = [known.take(slice(self._count))]
        if network and partition is None:
            outputs = network.on_models(self.read, self.system.rounding, relate_outputs=False, pulse=self._pulse)
            parts.append(forget_symbols(outputs, known.width))
        elif network and partition is not None:
            extension = self.network_box(network)
            low, high = extension.outputs([path for path, _ in leaves(partition, network.inputs, "partition")])
            parts.append(self._constants(extension.intervals(low.min(axis=0), high.max(axis=0))))
        if self.takes_no_time:
            parts.append(known.take(slice(self._count, None)))
        self.carried, self.needs_sample = name_radii(stack(parts)), False

    def attempt(self, length: Fraction, degree: int) -> Segment:
        """Enclose the next `length` of time, or the instant if it `takes_no_time`, without moving on."""
        system, state = self.system, self.state
        if self.needs_sample or self.finished:
            raise CertificateError(f"no step can start at t = {self.time}")
        limits = partial(self._limits, self.time)
        if self.takes_no_time:
            models = stack([self.carried, *self._surroundings(_ZERO)])
            self._attempts.append(Segment(self.names, models, self.time, self.time, limits))
            return self._attempts[-1]
        if not 0 < length <= self.limit - self.time:
            raise CertificateError(f"the step at t = {self.time} is empty, or passes a sample, a switch or the horizon")
        if digits_of(length, self.time + length) > MAX_NUMBER_BITS:
            raise MagnitudeError("the times of the steps have too many digits")
        inputs = [self._free_inputs()] if system.inputs else []
        rest = stack([self.carried.take(slice(self._count, None)), *inputs, *self._surroundings(length)])
        throughout = partial(limits, (self.time, self.time + length))
        derivative = partial(program(system.equations, self.names, state.bits), limits=throughout)

        def field(tube: Models, expansion: int) -> Models:
            self._pulse()
            if tube.powers > 1:
                return derivative(stack([tube, rest]), expansion)
            self.slope = derivative(stack([tube, rest.during(_ZERO, _ZERO)]), expansion)  # only the first guess
            return self.slope

        tube = ode.step(field, state, length, degree)
        self._attempts.append(Segment(self.names, stack([tube, rest]), self.time, self.time + length, limits))
        return self._attempts[-1]

    def owns_end(self, segment: Segment) -> bool:
        return self.system.schedule.owns_end(segment.start, segment.end)

    def windows(self, requirement: Requirement, segment: Segment) -> list[Window]:
        """The times of a requirement that `segment` answers for."""
        return requirement.overlaps(segment.start, segment.end, owns_end=self.owns_end(segment))

    def _watch(self, index: int, segment: Segment, hint: Hint) -> None:
        requirement, known = self.system.requirements[index], self.margins[index]
        windows = self.windows(requirement, segment)
        if not requirement.eventually:
            if windows:
                found = segment.margin(requirement.condition, windows, hint.splits)
                self.margins[index] = found if known is None else min(known, found)
                self._watches += [Watch(index, *window, found.value) for window in windows]
            return
        if windows and requirement.may_be_undefined and self.system.signal is None:
            segment.margin(requirement.condition, windows, hint.splits)  # raises unless it is defined
        if hint.time is not None:
            owned = hint.time < segment.end or self.owns_end(segment)
            if not owned or not any(first <= hint.time <= last for first, last in windows):
                raise CertificateError(f"t = {hint.time} is outside its step or the times of its requirement")
            found = segment.margin(requirement.condition, [(hint.time, hint.time)], hint.splits)
            self.margins[index] = found if known is None else max(known, found)
            self._watches.append(Watch(index, hint.time, hint.time, found.value))

    def advance(self, segment: Segment, hints: Mapping[int, Hint]) -> None:
        """Judge the requirements on a segment from `attempt`, and move to its end."""
        if segment not in self._attempts:
            raise CertificateError("the segment does not start where the run is")
        system, self._attempts = self.system, []
        for index in range(len(system.requirements)):
            self._watch(index, segment, hints.get(index, Hint()))
        self.finished = segment.end == system.horizon and self.owns_end(segment)
        # One run breaks an `always` for good, whatever becomes of it later.
        if system.signal is not None and [r.eventually for r in system.requirements] == [True]:
            self.finished |= self.margins[0] is not None and self.margins[0].holds
        if self.takes_no_time and self.finished:
            return
        tube, next_sample = segment.models.take(slice(self._count)), system.schedule.period_at(self.time)[1]
        if system.discrete:
            now = partial(self._limits, self.time, (self.time, self.time))
            update = program(system.equations, self.names, tube.bits)
            end, state = next_sample, update(segment.models, tube.basis.order + 2, now)
        else:
            end, state = segment.end, tube.during(_ONE, _ONE)
        if self._keep_flowpipe:
            box = list(map(Interval.hull, tube.ranges(), state.ranges())) if system.discrete else tube.ranges()
            self.flowpipe.append(Slice(self.time, end, box))
        if end == next_sample:
            self.needs_sample = not self.finished
        else:
            state = stack([state, self.carried.take(slice(self._count, None))])
        self.time, self.carried = end, name_radii(thin_symbols(state, self.settings.symbols))

    def outcome(self) -> Outcome:
        if not self.finished:
            raise CertificateError(f"the flowpipe ends at t = {self.time}, before the horizon")
        return Outcome(self.margins, self.state.ranges(), self.flowpipe, self._watches)
