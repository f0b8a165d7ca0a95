"""The problem that a certificate holds, as docs/problem-file.md defines it."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from flint import fmpq

from . import expression, fields
from .clock import Clock
from .condition import Condition
from .errors import Rejected
from .expression import Combination, Node, combination, scaled
from .floats import FORMATS, Format
from .interval import ZERO, Interval
from .network import Layer, read_layer
from .parser import RESERVED, read_condition, read_expression

MAX_SAMPLES = 1_000_000
MAX_END = fmpq(2**900)
MAX_TIME = fmpq(2**200)
TIMES = ("horizon", "period", "samples")
KEYS = (*TIMES, "name", "parameters", "states", "inputs", "network", "definitions", "dynamics", "update", "require")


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
    """It applies at the sorted `instants` if there are any, and otherwise throughout `during`."""

    always: bool
    condition: Condition
    during: Interval
    instants: list[fmpq]

    def windows(self, start: fmpq, end: fmpq, with_end: bool) -> list[Interval]:
        """The closure of its times from `start` up to `end`."""
        if self.instants:
            stop = (bisect_right if with_end else bisect_left)(self.instants, end)
            return [Interval.point(time) for time in self.instants[bisect_left(self.instants, start) : stop]]
        first, last = max(start, self.during.lo), min(end, self.during.hi)
        return [Interval(first, last)] if first <= last and (with_end or first < end) else []


@dataclass
class Problem:
    """Definitions and parameters with one value are written out in the expressions.

    `plant` gives each state's derivative or next value. `inputs` are those of a plant: without one they are sides.
    """

    sides: dict[str, Range] = field(default_factory=dict)
    inputs: dict[str, Range] = field(default_factory=dict)
    plant: dict[str, Node] = field(default_factory=dict)
    discrete: bool = False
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


def read_problem(value: Any) -> Problem:
    return _Reader(fields.table(value, "the problem", [], KEYS)).read()


def _read_format(network: dict[str, Any]) -> Format | None:
    arithmetic = fields.text(network.get("arithmetic", "real"), "the arithmetic")
    if arithmetic == "real" and "ulps" not in network:
        return None
    if arithmetic not in FORMATS:
        raise Rejected("the arithmetic must be float32, float64, or real without ulps")
    ulps = fields.exact(network.get("ulps", "8"), "ulps")
    return Format(*FORMATS[arithmetic], fields.whole(int(ulps.p) if ulps.q == 1 else None, "ulps", 1, 2**20))


class _Reader:
    def __init__(self, tables: dict[str, Any]) -> None:
        self.tables, self.problem = tables, Problem(discrete="update" in tables)
        self.has_plant = "dynamics" in tables or "update" in tables
        self.constants: dict[str, Node] = {}
        self.scope: dict[str, Node] = {"t": expression.name("t")} if self.has_plant else {}

    def read(self) -> Problem:
        tables, problem = self.tables, self.problem
        fields.text(tables.get("name", ""), "the name")
        if "dynamics" in tables and "update" in tables:
            raise Rejected("the problem has both dynamics and an update")
        if not self.has_plant and ("network" not in tables or any(key in tables for key in ("states", *TIMES))):
            raise Rejected("a problem without a plant has a network, and no states or times")

        parameters = self.ranges("parameters")
        states, inputs = self.ranges("states"), self.ranges("inputs")
        problem.sides = (states if self.has_plant else inputs) | parameters
        problem.inputs = inputs if self.has_plant else {}
        if self.has_plant:
            self.times()
        if "network" in tables:
            self.network([*states, *inputs])
        else:
            self.definitions()
        if self.has_plant:
            key = "update" if problem.discrete else "dynamics"
            rules = fields.table(tables[key], f"[{key}]", states)
            problem.plant = {x: read_expression(rules[x], f"[{key}] {x}", self.scope) for x in states}
            if not states:
                raise Rejected("the plant has no states")
        for index, entry in enumerate(fields.array(tables.get("require", []), "require")):
            problem.requirements.append(self.requirement(entry, f"requirement {index}"))
        problem.clock.close()
        return problem

    def declare(self, label: Any, meaning: Node | None = None) -> None:
        if not fields.text(label, "a name").isidentifier() or label in RESERVED or label in self.scope:
            raise Rejected(f"{label!r} is not a name, or is reserved or taken")
        self.scope[label] = meaning or expression.name(label)

    def ranges(self, key: str) -> dict[str, Range]:
        ranges = {}
        for label, entry in fields.mapping(self.tables.get(key, {}), f"[{key}]").items():
            place = f"[{key}] {label}"
            ends = fields.array(entry, place, 2) if isinstance(entry, list) else [entry, entry]
            low, high = (read_expression(end, place, self.constants) for end in ends)
            varies = combination(low) != combination(high)
            found = Range(expression.constant(low), expression.constant(high), varies)
            if (varies and found.low.hi > found.high.lo) or found.outer.size > MAX_END:
                raise Rejected(f"{place}: the ends must be in order, and at most 2^900 in size")
            if key == "parameters" and low is high:
                self.declare(label, low)
                self.constants[label] = low
            else:
                self.declare(label)
                ranges[label] = found
        return ranges

    def moment(self, value: Any, place: str) -> Combination:
        node = read_expression(value, place, self.constants)
        expression.constant(node)  # It must be defined, also in parts that cancel.
        return combination(node)

    def time(self, value: Any, place: str) -> fmpq:
        time = self.problem.clock.read(self.moment(value, place))
        if time != 0 and not 1 / MAX_TIME <= time <= self.problem.horizon:
            raise Rejected(f"{place} must be 0, or lie between 2^-200 and the horizon")
        return time

    def times(self) -> None:
        tables, problem, clock = self.tables, self.problem, self.problem.clock
        problem.horizon = clock.read(self.moment(tables.get("horizon"), "horizon"))
        if not 1 / MAX_TIME <= problem.horizon < MAX_TIME:
            raise Rejected("the horizon must lie between 2^-200 and 2^200")
        if "period" in tables and "samples" in tables:
            raise Rejected("the problem has both a period and samples")
        if "period" in tables:
            period = self.moment(tables["period"], "period")
            length = clock.read(period)
            if not max(1 / MAX_TIME, problem.horizon / MAX_SAMPLES) <= length < MAX_TIME:
                raise Rejected(f"the period must lie between 2^-200 and 2^200, and give at most {MAX_SAMPLES} samples")
            # The first multiple beyond the horizon is named too, so that the clock vouches for its being beyond.
            count = int((problem.horizon / length).floor()) + 2
            problem.samples = [clock.read(scaled(period, fmpq(k))) for k in range(count)][:-1]
            if problem.discrete and problem.samples[-1] != problem.horizon:
                raise Rejected("the horizon must be a whole number of periods")
        elif "samples" in tables:
            problem.samples = [self.time(entry, "a sample") for entry in fields.array(tables["samples"], "samples")]
            if problem.samples[:1] != [0] or any(a >= b for a, b in pairwise(problem.samples)):
                raise Rejected("the samples must start at 0 and rise")
            if problem.discrete and problem.samples[-1] != problem.horizon:
                problem.samples.append(problem.horizon)
        elif problem.discrete or "network" in tables:
            raise Rejected("the problem needs a period or samples")

    def definitions(self) -> None:
        for label, source in fields.mapping(self.tables.get("definitions", {}), "[definitions]").items():
            self.declare(label, read_expression(source, f"[definitions] {label}", self.scope))

    def network(self, default_feeds: list[str]) -> None:
        problem = self.problem
        network = fields.table(
            self.tables["network"], "[network]", ["layers"], ["inputs", "outputs", "arithmetic", "ulps"]
        )
        floats = _read_format(network)
        feeds = fields.array(network.get("inputs", default_feeds), "the network's inputs")
        width = len(feeds)
        for index, entry in enumerate(fields.array(network["layers"], "the layers")):
            problem.layers.append(read_layer(entry, f"layer {index}", width, floats))
            width = len(problem.layers[-1].bias)
        if not feeds or not problem.layers:
            raise Rejected("the network needs an input and a layer")
        problem.outputs = fields.array(network.get("outputs", [f"y{k + 1}" for k in range(width)]), "outputs", width)
        for label in problem.outputs:
            self.declare(label)
        self.definitions()
        problem.feeds = [read_expression(feed, "an input of the network", self.scope) for feed in feeds]
        if any(feed.names.intersection(problem.outputs) for feed in problem.feeds):
            raise Rejected("an input of the network depends on an output")

    def requirement(self, value: Any, place: str) -> Requirement:
        problem = self.problem
        allowed = ["always", "eventually", "during", "at"] if self.has_plant else ["always"]
        entry = fields.table(value, place, [], allowed)
        always = "always" in entry
        if always == ("eventually" in entry) or ("during" in entry and "at" in entry):
            raise Rejected(f"{place} takes either always or eventually, and not both during and at")
        condition = read_condition(entry["always" if always else "eventually"], place, self.scope)
        during, instants = Interval(ZERO, problem.horizon), None
        if "during" in entry:
            during = Interval(*(self.time(end, place) for end in fields.array(entry["during"], place, 2)))
        if entry.get("at") == "samples":
            instants = problem.samples
        elif "at" in entry:
            instants = sorted({self.time(time, place) for time in fields.array(entry["at"], place)})
            if problem.discrete and not set(instants) <= set(problem.samples):
                raise Rejected(f"{place} names a time that is not a sampling instant")
        elif problem.discrete:
            instants = [time for time in problem.samples if during.lo <= time <= during.hi]
        if instants == [] or during.lo > during.hi:
            raise Rejected(f"{place} applies at no time")
        return Requirement(always, condition, during, instants or [])
