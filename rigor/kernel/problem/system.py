"""What a problem is, once it has been read."""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from ..errors import InputError
from ..language.condition import Condition
from ..language.expression import Expression, fingerprint, nodes
from ..networks.network import Network
from ..networks.rounding import Rounding
from .schedule import Schedule, Window
from .tree import Side

Signal = tuple[tuple[Fraction, Mapping[str, Fraction]], ...]  # the values of the inputs from each time on


@dataclass(frozen=True, eq=False)
class Requirement:
    """`condition` holds at every time of the sorted, disjoint `windows`, or at one if `eventually`."""

    text: str
    condition: Condition
    eventually: bool
    windows: tuple[Window, ...]

    def negated(self) -> Requirement:
        return Requirement(f"not ({self.text})", self.condition.negated(), not self.eventually, self.windows)

    @cached_property
    def may_be_undefined(self) -> bool:
        return any(node.operation in ("div", "pow", "sqrt", "log", "tan") for node in nodes(self.condition.slacks))

    def overlaps(self, start: Fraction, end: Fraction, *, owns_end: bool) -> list[Window]:
        """The closures of the parts of the windows within [start, end), or [start, end] if `owns_end`."""
        first = bisect.bisect_left(self.windows, start, key=lambda window: window[1])
        stop = (bisect.bisect_right if owns_end else bisect.bisect_left)(self.windows, end, key=lambda w: w[0])
        return [(max(low, start), min(high, end)) for low, high in self.windows[first:stop]]


@dataclass(frozen=True, eq=False)
class System:
    """A network alone, a plant alone or the two in a loop, with its sets and requirements.

    `sides` is the box that proofs split: the states, or without a plant the inputs, and then the
    parameters that have a range. Fixed parameters and definitions are already substituted.
    """

    source: Mapping[str, Any]  # as it was written, with numbers as text and the network as an object
    sides: Mapping[str, Side]
    states: tuple[str, ...]
    inputs: Mapping[str, Side]  # of a plant: free to change at every instant
    network: Network | None
    network_inputs: tuple[Expression, ...]
    outputs: tuple[str, ...]
    equations: tuple[Expression, ...]  # the derivative or the next value of each state
    discrete: bool
    schedule: Schedule
    requirements: tuple[Requirement, ...]
    ranges: Mapping[str, Sequence[Expression]]  # both ends for each name, as written
    irrational_times: Mapping[Fraction, object]  # a fingerprint of what each reading of the clock stands for
    rounding: Rounding | None  # of the network, unless it is evaluated over the reals
    signal: Signal | None = None  # set if the system is pinned to one run

    @property
    def instants(self) -> tuple[Fraction, ...]:
        return self.schedule.instants

    @property
    def horizon(self) -> Fraction:
        return self.instants[-1]

    @property
    def arithmetic(self) -> str:
        return self.rounding.name if self.rounding else "real"

    @property
    def variables(self) -> list[int]:
        """The axes that are variables of the Taylor models."""
        return [axis for axis, side in enumerate(self.sides.values()) if not side.is_point]

    @property
    def reported(self) -> tuple[str, ...]:
        """What bounds are given for."""
        return self.states or self.outputs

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
        return replace(
            self,
            sides={**self.sides, **{name: Side.between(value, value) for name, value in values.items()}},
            requirements=() if broken is None else (self.requirements[broken].negated(),),
            signal=signal,
            rounding=self.rounding and self.rounding._replace(execution=execution),
        )

    def inputs_at(self, time: Fraction) -> Sequence[Side]:
        """The range of each input from `time` up to the next switch of the signal."""
        position = bisect.bisect_right(self.signal or (), time, key=lambda piece: piece[0])
        held = self.signal[position - 1][1] if self.signal and position else {}
        return [Side.between(held[name], held[name]) if name in held else side for name, side in self.inputs.items()]

    def next_switch(self, time: Fraction) -> Fraction:
        position = bisect.bisect_right(self.signal or (), time, key=lambda piece: piece[0])
        return self.signal[position][0] if self.signal and position < len(self.signal) else self.horizon

    def document(self) -> dict[str, Any]:
        """The whole problem in the form of a problem file, weights included, ready for JSON."""
        result = dict(self.source)
        if self.network:
            result["network"] = {**result["network"], "layers": [layer.document() for layer in self.network.layers]}
        return result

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
            "plant": (self.discrete, list(map(fingerprint, self.equations))),
            "requirements": [(r.condition.fingerprint(), r.eventually, r.windows) for r in self.requirements],
        }
