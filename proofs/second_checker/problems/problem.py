"""The problem that a certificate holds, as docs/problem-file.md defines it."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from functools import cached_property

from flint import fmpq

from ..decisions.choices import NOUGHT, is_decision, nodes_in
from ..decisions.values import Value
from ..language.condition import Condition, comparisons
from ..language.expression import Node
from ..networks.network import Layer
from ..numbers.interval import Interval
from .clock import Clock

FOREVER = fmpq(2**201)  # It stands for infinity, and no step may reach it.


@dataclass(frozen=True)
class Range:
    """A range whose ends are known to lie in these intervals."""

    low: Interval
    high: Interval
    varies: bool

    @property
    def outer(self) -> Interval:
        return Interval(self.low.lo, self.high.hi)

    def surely_holds(self, value: fmpq) -> bool:
        return bool(self.low.hi <= value <= self.high.lo)


@dataclass(frozen=True)
class Requirement:
    """It applies at the sorted `instants` if there are any. Otherwise in `during`, at the multiples of any `every`."""

    always: bool
    condition: Condition
    during: Interval
    instants: list[fmpq]
    every: fmpq | None = None

    def windows(self, start: fmpq, end: fmpq, with_end: bool) -> list[Interval]:
        """The closure of its times from `start` up to `end`."""
        if self.instants:
            stop = (bisect_right if with_end else bisect_left)(self.instants, end)
            return [Interval.point(time) for time in self.instants[bisect_left(self.instants, start) : stop]]
        first, last = max(start, self.during.lo), min(end, self.during.hi)
        if self.every:
            counts = range(int((first / self.every).ceil()), int((last / self.every).floor()) + 1)
            return [Interval.point(k * self.every) for k in counts if with_end or k * self.every < end]
        return [Interval(first, last)] if first <= last and (with_end or first < end) else []


@dataclass(frozen=True)
class Reset:
    """A jump. `when` is 1 where its condition holds, and else 0."""

    when: Node
    sets: dict[str, Node]


@dataclass
class Problem:
    """Definitions and parameters with one value are written out in the expressions.

    `plant` gives each state's derivative or next value. `inputs` are those of a plant: without one they are sides.
    A `tied` state has a range that reads parameters, and its side is the fraction of the way from one end to the other.
    `period` is set only if it is rational, and without a horizon it stands for the `samples`.
    """

    sides: dict[str, Range] = field(default_factory=dict)
    inputs: dict[str, Range] = field(default_factory=dict)
    plant: dict[str, Node] = field(default_factory=dict)
    dynamics: dict[str, Node] = field(default_factory=dict)
    updates: dict[str, Node] = field(default_factory=dict)
    sampled: dict[str, Node] = field(default_factory=dict)
    jumps: list[Reset] = field(default_factory=list)
    tied: dict[str, tuple[Node, Node]] = field(default_factory=dict)
    assume: Condition | None = None
    results: dict[str, Node] = field(default_factory=dict)  # what an `enclosed` claim bounds
    meanings: dict[str, Value] = field(default_factory=dict)
    labels: dict[str, Node] = field(default_factory=dict)
    discrete: bool = False
    period: fmpq | None = None
    layers: list[Layer] = field(default_factory=list)
    feeds: list[Node] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    requirements: list[Requirement] = field(default_factory=list)
    horizon: fmpq = field(default_factory=fmpq)
    samples: list[fmpq] = field(default_factory=list)
    clock: Clock = field(default_factory=Clock)
    version: int = 2  # of the certificate's format

    @property
    def variables(self) -> list[str]:
        return [label for label, side in self.sides.items() if side.varies]

    @property
    def endless(self) -> bool:
        return bool(self.horizon == FOREVER)

    @property
    def held(self) -> list[str]:
        return [*self.outputs, *self.sampled]

    @property
    def holds(self) -> bool:
        """Whether a sample does anything."""
        return bool(self.held or self.updates)

    @cached_property
    def moving(self) -> frozenset[str]:
        return frozenset(["t", *(x for x, rule in self.dynamics.items() if rule is not NOUGHT)])

    @cached_property
    def decides(self) -> bool:
        """Whether a problem without a plant has a decision or a call of a network."""
        slacks = [part.slack for entry in self.requirements for part in comparisons(entry.condition)]
        nodes = nodes_in([*self.feeds, *self.results.values(), *slacks])
        return any(is_decision(node) or node.kind in ("entry", "output") for node in nodes)

    @property
    def eventualities(self) -> frozenset[int]:
        return frozenset(index for index, entry in enumerate(self.requirements) if not entry.always)

    def is_sample(self, time: fmpq) -> bool:
        if self.period is not None:
            return bool((time / self.period).q == 1)
        index = bisect_left(self.samples, time)
        return self.samples[index : index + 1] == [time]
