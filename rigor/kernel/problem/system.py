"""What a problem is, once it has been read."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from ..errors import InputError
from ..language.condition import Condition, inequality
from ..language.derivative import ZERO
from ..language.expression import DECISIONS, Expression, enclose, fingerprint, nodes, variable, variables
from ..language.rationals import Exact
from ..networks.function import NetworkFunction
from ..networks.network import Network
from ..networks.rounding import Rounding
from .networks import Function
from .schedule import NEVER, Schedule, Window
from .tree import Side, exact_values

Signal = tuple[tuple[Fraction, Mapping[str, Fraction]], ...]  # the values of the inputs from each time on


@dataclass(frozen=True, eq=False)
class Requirement:
    """`condition` holds at every time of the sorted, disjoint `windows`, or at one if `eventually`."""

    text: str
    condition: Condition
    eventually: bool
    windows: tuple[Window, ...]
    at_samples: bool = False  # only the sampling instants in the windows count, as they are too many to list

    def negated(self) -> Requirement:
        text, condition = f"not ({self.text})", self.condition.negated()
        return replace(self, text=text, condition=condition, eventually=not self.eventually)

    @cached_property
    def may_be_undefined(self) -> bool:
        return any(slack.is_partial for slack in self.condition.slacks)

    def overlaps(self, start: Fraction, end: Fraction, *, owns_end: bool) -> list[Window]:
        """The closures of the parts of the windows within [start, end), or [start, end] if `owns_end`."""
        first = bisect.bisect_left(self.windows, start, key=lambda window: window[1])
        stop = (bisect.bisect_right if owns_end else bisect.bisect_left)(self.windows, end, key=lambda w: w[0])
        return [(max(low, start), min(high, end)) for low, high in self.windows[first:stop]]


class Jump(NamedTuple):
    when: Expression  # 1 where it is taken, and else 0
    set: Mapping[str, Expression]


@dataclass(frozen=True, eq=False)
class System:
    """A network alone, a plant alone or the two in a loop, with its sets and requirements.

    `sides` is the box that proofs split: the states, or without a plant the inputs, and then the
    parameters that have a range. Fixed parameters and definitions are already substituted.
    """

    source: Mapping[str, Any]  # as it was written, with numbers as text and without weights
    sides: Mapping[str, Side]
    states: tuple[str, ...]
    inputs: Mapping[str, Side]  # of a plant: free to change at every instant
    network: Network | None
    network_inputs: tuple[Expression, ...]
    outputs: tuple[str, ...]
    equations: tuple[Expression, ...]  # the derivative or the next value of each state
    digital: tuple[str, ...]  # the states whose equation is their next value
    sampled: Mapping[str, Expression]
    functions: Mapping[str, Function]
    observed: Mapping[str, Expression]  # the definitions, where there is neither a plant nor a [network] to report on
    jumps: tuple[Jump, ...]
    starts: Mapping[
        str, Expression
    ]  # the first value of each state whose range reads parameters, in terms of the sides
    assumption: Condition | None
    decisions: Mapping[str, Expression]  # by their labels
    schedule: Schedule
    requirements: tuple[Requirement, ...]
    ranges: Mapping[str, Sequence[Expression]]  # both ends for each name, as written
    irrational_times: Mapping[Fraction, object]  # a fingerprint of what each reading of the clock stands for
    rounding: Rounding | None  # of the network, unless it is evaluated over the reals
    signal: Signal | None = None  # set if the system is pinned to one run

    @property
    def instants(self) -> tuple[Fraction, ...]:
        if self.schedule.is_endless:
            raise InputError("horizon: this needs a finite one. Only verify, reach and check take inf.")
        return self.schedule.instants

    @property
    def discrete(self) -> bool:
        return bool(self.states) and self.digital == self.states

    @cached_property
    def flow(self) -> tuple[Expression, ...]:
        """The derivative of each state between samples."""
        return tuple(ZERO if x in self.digital else f for x, f in zip(self.states, self.equations, strict=True))

    @cached_property
    def moving(self) -> frozenset[str]:
        """The names that may change between samples and jumps."""
        flowing = (x for x, f in zip(self.states, self.flow, strict=True) if f.operation != "number" or f.value)
        return frozenset([*flowing, *self.inputs, "t"])

    @cached_property
    def laws(self) -> list[Expression]:
        """Every expression that has a say in a run."""
        jumps = [root for jump in self.jumps for root in (jump.when, *jump.set.values())]
        return [*self.network_inputs, *self.sampled.values(), *self.equations, *jumps]

    @cached_property
    def roots(self) -> list[Expression]:
        return [*self.laws, *(slack for requirement in self.requirements for slack in requirement.condition.slacks)]

    @cached_property
    def decides(self) -> bool:
        return bool(self.jumps) or any(node.operation in (*DECISIONS, "entry") for node in nodes(self.roots))

    @cached_property
    def whole(self) -> frozenset[str]:
        """The sampled names whose values are whole numbers."""
        return frozenset(name for name, root in self.sampled.items() if root.is_whole)

    @cached_property
    def reads_time(self) -> bool:
        return "t" in variables(self.roots)

    @property
    def callees(self) -> list[NetworkFunction]:
        return [each for entry in self.functions.values() for each in (entry if isinstance(entry, tuple) else [entry])]

    @property
    def horizon(self) -> Fraction:
        return self.schedule.instants[-1]

    @property
    def arithmetic(self) -> str:
        """The coarsest in which any network is evaluated."""
        return min((x.name for x in (self.rounding, *(f.rounding for f in self.callees)) if x), default="real")

    @property
    def variables(self) -> list[int]:
        """The axes that are variables of the Taylor models."""
        return [axis for axis, side in enumerate(self.sides.values()) if not side.is_point]

    @property
    def reported(self) -> tuple[str, ...]:
        """What bounds are given for."""
        return self.states or self.outputs or tuple(self.observed)

    def pinned(
        self,
        values: Mapping[str, Fraction],
        signal: Signal = (),
        broken: int | None = None,
        execution: str | None = None,
    ) -> System:
        """One run of this system, required to break requirement number `broken` if that is given.

        A side without a value keeps its whole range. Raises InputError unless every value is
        certainly in its range.
        """
        times = [time for time, _ in signal]
        if self.inputs and (times[:1] != [0] or times != sorted(set(times))):
            raise InputError("signal: its times must start at 0 and rise.")
        if any(time > self.horizon or (time == self.horizon and not self.discrete) for time in times):
            raise InputError("signal: it switches after the run has ended.")
        for given, sides in [(values, self.sides), *((piece, self.inputs) for _, piece in signal)]:
            for name, value in given.items():
                if name not in sides or not sides[name].low[1] <= value <= sides[name].high[0]:
                    raise InputError(f"counterexample: {name!r} = {value} is not in the problem's set.")
        sides = {**self.sides, **{name: Side.between(value, value) for name, value in values.items()}}
        starts = {name: start for name, start in self.starts.items() if name not in values}
        self._require_start(values, sides, starts)
        return replace(
            self,
            sides=sides,
            starts=starts,
            assumption=None,
            requirements=() if broken is None else (self.requirements[broken].negated(),),
            signal=signal,
            rounding=self.rounding and self.rounding._replace(execution=execution),
        )

    def unending(self, time: Fraction) -> System:
        """The same without a horizon. A requirement that applies at any time from `time` on then applies at all times.

        That is only at the sampling instants, if it always was. The period must be rational, if anything is sampled.
        """
        requirements = []
        for requirement in self.requirements:
            later = requirement.overlaps(time, NEVER, owns_end=True)
            is_sampled = self.schedule.period and all(a == b and not a % self.schedule.period for a, b in later)
            windows, at_samples = ((Fraction(0), NEVER),) * bool(later), requirement.at_samples or bool(is_sampled)
            requirements.append(replace(requirement, windows=windows, at_samples=at_samples))
        schedule = Schedule((Fraction(0), NEVER), samples_horizon=False, period=self.schedule.period)
        return replace(self, schedule=schedule, requirements=tuple(requirements))

    def _require_start(
        self, values: Mapping[str, Fraction], sides: Mapping[str, Side], starts: Mapping[str, Expression]
    ) -> None:
        """Every start that is left must meet the assumption, and lie in the ranges that read parameters."""
        conditions = [self.assumption] if self.assumption else []
        for name in self.starts:
            low, high = self.ranges[name]
            if name in values or low is not high:
                conditions += [inequality(variable(name), low, ">="), inequality(high, variable(name), ">=")]
        box = {name: side.piece(0, 0, 256) for name, side in sides.items()}
        box |= dict(zip(starts, enclose(list(starts.values()), box, 256), strict=True))
        exact = Exact(exact_values(sides))
        for condition in conditions:
            least = {x: (exact.bounds(x) or [enclose([x], box, 256)[0].lo])[0] for x in condition.slacks}
            if not condition.margin(least).holds:
                raise InputError("counterexample: its values are not shown to be in the problem's set.")

    def inputs_at(self, time: Fraction) -> Sequence[Side]:
        """The range of each input from `time` up to the next switch of the signal."""
        position = bisect.bisect_right(self.signal or (), time, key=lambda piece: piece[0])
        held = self.signal[position - 1][1] if self.signal and position else {}
        return [Side.between(held[name], held[name]) if name in held else side for name, side in self.inputs.items()]

    def next_switch(self, time: Fraction) -> Fraction:
        position = bisect.bisect_right(self.signal or (), time, key=lambda piece: piece[0])
        return self.signal[position][0] if self.signal and position < len(self.signal) else self.horizon

    def tables(self, write: Callable[[Network], Any] = lambda network: network) -> dict[str, Any]:
        """The whole problem in the form of a problem file, with each network as `write` gives it."""
        result = dict(self.source)
        if self.network:
            result["network"] = {**result["network"], "layers": write(self.network)}
        for name, entry in self.functions.items():
            is_family = isinstance(entry, tuple)
            weights = [write(each.network) for each in entry] if isinstance(entry, tuple) else write(entry.network)
            table = {**result["networks"][name], "family" if is_family else "layers": weights}
            result["networks"] = {**result["networks"], name: table}
        return result

    def document(self) -> dict[str, Any]:
        """The same, ready for JSON."""
        return self.tables(lambda network: [layer.document() for layer in network.layers])

    def fingerprints(self) -> dict[str, object]:
        """Each part in a form that ignores the title, spacing and the spelling of numbers."""
        return {
            "names": (list(self.sides), self.states, list(self.inputs), self.outputs),
            "ranges": {name: list(map(fingerprint, ends)) for name, ends in self.ranges.items()},
            "times": (self.schedule, self.irrational_times),
            "network": self.network and [layer.fingerprint() for layer in self.network.layers],
            # In floats a library function differs from the expression that defines it.
            "arithmetic": self.rounding
            and self.network
            and (self.rounding, [x.activation.name for x in self.network.layers]),
            "network inputs": list(map(fingerprint, self.network_inputs)),
            "plant": (self.digital, list(map(fingerprint, self.equations))),
            "networks": {callee.name: callee.fingerprint() for callee in self.callees},
            "sampled values": [(name, fingerprint(root)) for name, root in self.sampled.items()],
            "definitions": {name: fingerprint(root) for name, root in self.observed.items()},
            "jumps": [(fingerprint(j.when), {x: fingerprint(root) for x, root in j.set.items()}) for j in self.jumps],
            "assumption": self.assumption and self.assumption.fingerprint(),
            "requirements": [
                (r.condition.fingerprint(), r.eventually, r.windows, r.at_samples) for r in self.requirements
            ],
        }
