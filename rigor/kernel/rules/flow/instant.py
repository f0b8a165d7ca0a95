"""A set of runs at one instant, and what can be done to it there. proofs/graphs.md proves each move."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple, Self

from ...errors import CertificateError
from ...language.expression import Expression, nodes, variables
from ...language.rationals import Exact, Times
from ...models.symbols import forget_symbols, name_radii, without_idle_symbols
from ...models.taylor import Models, stack
from ...networks.network import Network
from ...numbers.exact import Weights
from ...numbers.interval import Interval
from ...problem.schedule import Window
from ...problem.system import System
from ...problem.tree import MAX_DEPTH, Path, Side, Tree, cell, exact_values, leaves
from ..interval import Extension
from ..scope import ANY_CASE, Cases, Context, Facts, Scope, known_cases
from .requests import SampleRequest, solve_samples

Form = Mapping[str, Fraction]  # a factor for some names; that of "" is a constant


class Settings(NamedTuple):
    order: int
    precision: int
    symbols: int
    alignment: int = 1  # steps and layers pad their models to a multiple of this, so that more go in one batch


class Start(NamedTuple):
    """Where a flight begins."""

    models: Models  # of the states and then the parameters
    limits: Mapping[str, Interval]
    exact: Mapping[str, Fraction]
    time: Fraction = Fraction(0)
    lasting: bool = False  # it stands for every later sampling instant too


class _Sample(NamedTuple):
    """A sample as far as the network."""

    scope: Scope
    width: int  # of the models that are kept
    read: Models  # what the network reads
    outputs: list[Models]  # empty, unless a batch has delivered them


class Instant:
    """`carried` has one row for each of `rows`: the states, `t` unless the runs are in step, and what is held.

    Each run is at its own time from `time` to `latest`. No attribute is ever changed in place, so
    a shallow copy is a set of its own. `pulse` is called often, and may raise to stop the work.
    """

    def __init__(self, system: System, start: Start, settings: Settings, pulse: Callable[[], None]) -> None:
        self.system, self.settings, self._pulse, self.lasting = system, settings, pulse, start.lasting
        self.time = self.latest = start.time
        self._count, self.rows = len(system.states), system.states
        self.parameter_names = tuple(system.sides)[self._count :]
        self.parameters = start.models.take(slice(self._count, None))
        self.carried = name_radii(start.models.take(slice(self._count)))
        self.read = self.carried  # for the search: the last inputs of the network
        self._limits, self.exact = start.limits, start.exact if system.decides else {}
        self.facts: Facts = {}  # of the values that the next sample gives, if it is due, and else of the present ones
        self.slopes: Mapping[Expression, Fraction] = {}
        self.input_cell: Path = ()  # of the box of the inputs, at the sample that is due
        self.needs_sample = system.schedule.samples_at(start.time)
        self.settled = self.needs_sample or not system.jumps  # no jump is due
        self._now: Scope | None = None
        self._prepared: _Sample | None = None

    @property
    def state(self) -> Models:
        return self.carried.take(slice(self._count))

    @property
    def in_step(self) -> bool:
        return "t" not in self.rows

    @property
    def takes_no_time(self) -> bool:
        """Whether the next segment is one instant."""
        return self.system.discrete or self.time == self.system.horizon

    def _changed(self, moved: Sequence[str] = ()) -> None:
        """Forget whatever was worked out for the set as it was, and whatever was known of the names that `moved`."""
        self._now = self._prepared = None
        if moved:
            self._limits = {name: span for name, span in self._limits.items() if name not in moved}
            self.exact = {name: value for name, value in self.exact.items() if name not in moved}
            self.facts = {node: cases for node, cases in self.facts.items() if variables([node]).isdisjoint(moved)}

    def fork(self) -> Self:
        other = copy.copy(self)
        other._changed()
        return other

    def limits(self, window: Window, *, moving: bool = False) -> dict[str, Interval]:
        """What is known within a window from here on, without any model. `moving` leaves out what holds only now."""
        system, bits = self.system, self.carried.bits
        limits = {name: span for name, span in self._limits.items() if not (moving and name in system.moving)}
        limits.update(zip(system.inputs, self._input_box(moving=moving), strict=True))
        last = system.network.layers[-1] if system.network else None
        image = last.activation.image if last else None
        if last and image is not None and (not system.rounding or system.rounding.is_exact(last.activation)):
            limits.update(dict.fromkeys(system.outputs[: last.activated], image))
        return {**limits, "t": Interval(*window, bits=bits)}

    def context(self, times: Times | None, *, moving: bool) -> Context:
        """For the present values, or if `moving` for all that the runs take within `times` before anything jumps.

        Without `times` it is for the times just after the present, where no limits are known.
        """
        system, window = self.system, (times.first, times.last or times.first) if times else (self.time, self.latest)
        values = {name: value for name, value in self.exact.items() if not (moving and name in system.moving)}
        if system.decides:
            values |= exact_values(self._inputs(moving=moving and times is not None))
        exact = Exact(values, times._replace(last=None) if times and self.lasting else times)
        limits = partial(self.fork().limits, window, moving=moving) if times else dict
        facts = self._steady_facts() if moving else self.facts
        return Context(exact, limits, facts, whole=system.whole, pulse=self._pulse)

    def _steady_facts(self) -> Facts:
        """Those that last until something jumps. A network in floats may give another value each time."""
        moving = self.system.moving
        return {x: c for x, c in self.facts.items() if not any(n.callee or n.name in moving for n in nodes([x]))}

    def _inputs(self, *, moving: bool) -> dict[str, Side]:
        """Their ranges in the next step, or else now, when a run that is not in step may have got to a switch."""
        system = self.system
        sides = zip(system.inputs_at(self.time), system.inputs_at(self.time if moving else self.latest), strict=True)
        return {x: a if a == b else whole for (x, whole), (a, b) in zip(system.inputs.items(), sides, strict=True)}

    def _input_box(self, *, moving: bool = False) -> list[Interval]:
        return [side.piece(0, 0, self.carried.bits) for side in self._inputs(moving=moving).values()]

    def _clock(self, length: Fraction) -> Models:
        """The time during a step of runs that are in step."""
        now = self.carried.of_constants([Interval(self.time, bits=self.carried.bits + 8)])
        return now.plus(now.one().integral(length)) if length else now

    def _named(self, rows: tuple[str, ...]) -> tuple[str, ...]:
        """As a scope knows them. A flight that lasts has only its own count of the time, which is not `t`."""
        return tuple("#t" if self.lasting and name == "t" else name for name in rows)

    def _surroundings(
        self, rows: tuple[str, ...], length: Fraction = Fraction(0)
    ) -> tuple[tuple[str, ...], list[Models]]:
        """`rows` and all other names, and the models of those others."""
        names, parts = rows, []
        if self.system.inputs and self.system.inputs.keys().isdisjoint(rows):
            # Their whole range is in the radius, where it may differ at every instant.
            names, parts = (*rows, *self.system.inputs), [self.carried.of_constants(self._input_box(moving=length > 0))]
        names, parts = names + self.parameter_names, [*parts, self.parameters]
        if self.lasting:
            return self._named(names), parts
        return (
            ((*names, "t"), [*parts, self._clock(length)])
            if self.system.reads_time and "t" not in rows
            else (names, parts)
        )

    def scope(self, context: Context) -> Scope:
        names, parts = self._surroundings(self.rows)
        return Scope(names, stack([self.carried, *parts]), self.carried.basis.order + 2, context)

    def now(self) -> Scope:
        """The present values."""
        if self._now is None:
            context = self.context(Times(self.time, self.latest), moving=False)
            self._now = self.scope(context._replace(slopes=self.slopes))
        return self._now

    def linear(self, forms: Sequence[Form]) -> Models:
        """Models of sums of the rows, the parameters and the time."""
        clock = [self._clock(Fraction(0))] if self.in_step else []
        names = ("", *self.rows, *self.parameter_names, *["t"] * len(clock))
        if unknown := {name for form in forms for name in form} - set(names):
            raise CertificateError(f"{min(unknown)!r} has no value at t = {self.time}")
        factors = [[form.get(name, Fraction(0)) for name in names] for form in forms]
        pool = stack([self.carried.one(), self.carried, self.parameters, *clock])
        return pool.combine(Weights.of_fractions(factors, pool.bits))

    def arrive(self) -> None:
        """Where a sample is due and no jump is, the digital states take their new values and nothing is held."""
        if not (self.needs_sample and self.settled) or self.rows == self.system.states:
            return
        sources = [f"next {name}" if name in self.system.digital else name for name in self.system.states]
        exact = {name: self.exact[x] for name, x in zip(self.system.states, sources, strict=True) if x in self.exact}
        self.carried = self.carried.take([self.rows.index(name) for name in sources])
        self._changed([*self.system.digital, *self.rows[self._count :]])
        self.rows, self.exact = self.system.states, {**self.exact, **exact}

    def _reading(self) -> _Sample:
        system, known = self.system, self.state
        if system.inputs:
            box = cell(list(self._inputs(moving=False).values()), self.input_cell, known.bits)
            known = stack([known, known.of_constants(box)])
        if self.takes_no_time or system.sampled or system.digital:  # all that follows sees the same inputs
            known = name_radii(known)
        names, parts = self._surroundings((*system.states, *system.inputs))
        context = self.context(Times(self.time, self.time), moving=False)._replace(slopes=self.slopes)
        scope = Scope(names, name_radii(stack([known, *parts]), all_rows=False), known.basis.order + 2, context)
        self._now = scope
        read = name_radii(scope(system.network_inputs), all_rows=False) if system.network else known
        return _Sample(scope, known.width, read, [])

    def network_box(self, network: Network) -> Extension:
        """The interval extension on a box around what the network reads now."""
        sides = [Side.between(span.lo, span.hi) for span in self.fork()._reading().read.ranges()]
        return Extension(network, sides, self.settings.precision, pulse=self._pulse, rounding=self.system.rounding)

    def _prepare(self) -> _Sample:
        if not (self.needs_sample and self.settled):
            raise CertificateError(f"t = {self.time} is no sampling instant, or a jump may come first")
        if self._prepared is None:
            self._pulse()
            self.arrive()
            self._changed()
            self._prepared = self._reading()
        return self._prepared

    def request_sample(self) -> SampleRequest | None:
        """The part of a `sample` without a partition that can be done beforehand in a batch. Raises as that does."""
        if not (network := self.system.network):
            return None
        _, _, read, outputs = self._prepare()
        return SampleRequest(network, self.system.rounding, self.settings.alignment, read, outputs.append)

    def sample(self, partition: Tree | None = None) -> None:
        """Evaluate the network, on the models or on a `partition` of `network_box`, and all that is sampled."""
        system, network = self.system, self.system.network
        request = self.request_sample() if partition is None else None
        (scope, width, self.read, outputs), self._prepared = self._prepare(), None
        if request:
            if not outputs:
                solve_samples([request], self._pulse)
            scope.add(forget_symbols(outputs[0], width), system.outputs)
        elif network and partition is not None:
            extension = self.network_box(network)
            low, high = extension.outputs([path for path, _ in leaves(partition, network.inputs, "partition")])
            scope.add(self.carried.of_constants(extension.intervals(low.min(axis=0), high.max(axis=0))), system.outputs)
        held = dict(system.sampled)
        if not self.takes_no_time:
            held |= {
                f"next {x}": f for x, f in zip(system.states, system.equations, strict=True) if x in system.digital
            }
        for name, root in held.items():
            scope.define(name, root)
        self.rows = (*system.states, *system.outputs, *held, *(system.inputs if self.takes_no_time else ()))
        self.carried = name_radii(without_idle_symbols(scope.rows(self.rows), width))
        self.exact = {
            **self.exact,
            **{x: v for x, v in scope.context.exact.values.items() if x in held and system.decides},
        }
        self.needs_sample, self.settled, self.input_cell = False, not system.jumps, ()

    def assume(self, decision: Expression, cases: Cases) -> None:
        """Keep the runs on which a decision is in one of some cases, or is not defined."""
        self.arrive()
        known = known_cases(self.facts, decision)
        self.facts = {**self.facts, decision: (max(known[0], cases[0]), min(known[1], cases[1]))}
        self._changed()

    def split(self, decision: Expression, case: int) -> list[Self]:
        """The runs on which a decision is in this case or a lower one, and all the others."""
        below, above = self.fork(), self.fork()
        below.assume(decision, (-ANY_CASE, case))
        above.assume(decision, (case + 1, ANY_CASE))
        return [below, above]

    def halve(self, variable: int) -> list[Self]:
        """The runs from the two halves of one variable of the models."""
        halves = [self.fork(), self.fork()]
        for upper, half in enumerate(halves):
            half.carried, half.parameters = (x.half(variable, bool(upper)) for x in (self.carried, self.parameters))
        return halves

    def halve_input(self, name: str) -> list[Self]:
        """The runs whose input is in the lower half of what is left of its range at this sample, and in the upper."""
        if name not in self.system.inputs or not (self.needs_sample and self.settled):
            raise CertificateError("only an input can be halved by its name, and only where a sample is due")
        if len(self.input_cell) >= MAX_DEPTH:
            raise CertificateError(f"the inputs of one sample are halved more than {MAX_DEPTH} times")
        halves = [self.fork(), self.fork()]
        for upper, half in enumerate(halves):
            half.input_cell = (*self.input_cell, (list(self.system.inputs).index(name), bool(upper)))
        return halves

    def relax(self, slopes: Mapping[Expression, Fraction]) -> None:
        self.slopes = slopes
        self._changed()

    def residuals(self, constraints: Sequence[tuple[Expression, int]]) -> Models:
        """The carried rows, and then for each constraint a model of 0: a new symbol for its range, less itself."""
        scope = self.now()
        quantities, spans = zip(*(scope.constraint(*constraint) for constraint in constraints), strict=True)
        pool = stack([scope.rows(self._named(self.rows)), *quantities, self.carried.of_constants(spans)])
        count, more = len(self.rows), len(spans)
        factors = [[Fraction(j == i) for j in range(pool.rows)] for i in range(count)]
        factors += [
            [Fraction((j == i + more) - (j == i)) for j in range(pool.rows)] for i in range(count, count + more)
        ]
        return name_radii(pool).combine(Weights.of_fractions(factors, pool.bits))

    def narrow(self, constraints: Sequence[tuple[Expression, int]], gains: Sequence[Form]) -> None:
        """Add multiples of 0 to each row. The right `gains` trade what a constraint rules out for what it allows."""
        if self.needs_sample and self.settled:
            raise CertificateError("a set is narrowed after its sample, and not before")
        factors = [
            [*(Fraction(name == other) for other in self.rows), *(gain.get(name, Fraction(0)) for gain in gains)]
            for name in self.rows
        ]
        self.carried = name_radii(self.residuals(constraints).combine(Weights.of_fractions(factors, self.carried.bits)))
        self._changed()
