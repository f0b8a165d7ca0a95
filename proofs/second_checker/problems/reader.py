"""From the tables of a certificate to its problem."""

from itertools import pairwise
from typing import Any

from flint import fmpq

from .. import fields
from ..decisions.choices import NOUGHT, Network
from ..decisions.derivative import derivative
from ..decisions.values import Value
from ..errors import Rejected
from ..language import expression
from ..language.condition import names_in
from ..language.expression import CALLED, UNIT, Combination, Node, combination, scaled
from ..language.parser import RESERVED, Context, read_expression
from ..networks.floats import FORMATS, Format
from ..networks.network import Layer, read_layer
from ..numbers.interval import ZERO, Interval
from .problem import FOREVER, Problem, Range, Requirement, Reset

MAX_SAMPLES = 1_000_000
MAX_END = fmpq(2**900)
MAX_TIME = fmpq(2**200)
TIMES = ("horizon", "period", "samples")
KEYS = (*TIMES, "name", "parameters", "states", "inputs", "network", "definitions", "dynamics", "update", "require")
SINCE_VERSION_2 = ("assume", "networks", "sampled", "jump")


def read_problem(value: Any, version: int) -> Problem:
    keys = KEYS + SINCE_VERSION_2 if version > 1 else KEYS
    return _Reader(fields.table(value, "the problem", [], keys), Problem(version=version)).read()


def _read_format(network: dict[str, Any]) -> Format | None:
    arithmetic = fields.text(network.get("arithmetic", "real"), "the arithmetic")
    if arithmetic == "real" and "ulps" not in network:
        return None
    if arithmetic not in FORMATS:
        raise Rejected("the arithmetic must be float32, float64, or real without ulps")
    ulps = fields.exact(network.get("ulps", "8"), "ulps")
    return Format(*FORMATS[arithmetic], fields.whole(int(ulps.p) if ulps.q == 1 else None, "ulps", 1, 2**20))


def _read_layers(value: Any, width: int, floats: Format | None) -> list[Layer]:
    layers = []
    for index, entry in enumerate(fields.array(value, "the layers")):
        layers.append(read_layer(entry, f"layer {index}", width, floats))
        width = len(layers[-1].bias)
    if not layers or not layers[0].weights[0]:
        raise Rejected("a network needs an input and a layer")
    return layers


def _read_called(value: Any, floats: Format | None) -> Network:
    """Its first layer says how many inputs it has."""
    first = fields.mapping((fields.array(value, "the layers") or [None])[0], "a first layer")
    row = (fields.array(first.get("weights"), "the weights of a first layer") or [None])[0]
    width = fields.whole(first.get("inputs", len(fields.array(row, "a row"))), "the inputs of a network", 1, 2**25)
    layers = _read_layers(value, width, floats)
    return Network(layers, width, len(layers[-1].bias))


class _Reader:
    def __init__(self, tables: dict[str, Any], problem: Problem) -> None:
        self.tables, self.problem = tables, problem
        self.has_plant = "dynamics" in tables or "update" in tables
        self.constants: dict[str, Node] = {}
        self.texts = Context(self.differentiate, problem.meanings, labels=problem.labels)
        if self.has_plant:
            self.declare("t")

    def table(self, key: str) -> dict[str, Any]:
        return fields.mapping(self.tables.get(key, {}), f"[{key}]")

    def read(self) -> Problem:
        tables, problem = self.tables, self.problem
        fields.text(tables.get("name", ""), "the name")
        if not self.has_plant and any(key in tables for key in ("states", "sampled", "jump", *TIMES)):
            raise Rejected("a problem without a plant has no states, times, samples or jumps")
        problem.discrete = self.has_plant and not self.table("dynamics")

        parameters = self.ranges("parameters", {})
        states, inputs = self.ranges("states", parameters), self.ranges("inputs", {})
        problem.sides = (states if self.has_plant else inputs) | parameters
        problem.inputs = inputs if self.has_plant else {}
        if self.has_plant:
            self.times()
        self.called_networks()
        feeds = self.network([*states, *inputs]) if "network" in tables else []
        for label in self.table("sampled"):
            self.declare(label)
        for label, source in self.table("definitions").items():
            self.declare(label, self.texts.value(source, f"[definitions] {label}"))
        self.samples(feeds)
        if self.has_plant:
            self.plant(list(states))
        shown = list(states) or problem.outputs or list(self.table("definitions"))
        problem.results = {label: node for label in shown if isinstance(node := problem.meanings[label], Node)}
        if "assume" in tables:
            problem.assume = self.texts.condition(tables["assume"], "assume")
            if not names_in(problem.assume) <= {*problem.sides, CALLED}:
                raise Rejected("assume may read only the sides")
        for number, entry in enumerate(fields.array(tables.get("require", []), "require"), 1):
            problem.requirements.append(self.requirement(entry, f"[[require]] {number}"))
        problem.clock.close()
        if problem.endless and problem.clock.irrational:
            raise Rejected("without a horizon, every time must be rational")
        return problem

    def declare(self, label: Any, meaning: Value | None = None) -> None:
        taken = self.problem.meanings.keys() | self.texts.networks.keys()
        if not fields.text(label, "a name").isidentifier() or label in RESERVED or label in taken:
            raise Rejected(f"{label!r} is not a name, or is reserved or taken")
        self.problem.meanings[label] = meaning or expression.name(label)

    def differentiate(self, formula: Node, variable: Node) -> Node:
        if variable.kind != "name":
            raise Rejected("diff needs a name that is no definition and no constant")
        slope = derivative(formula, {variable.name: UNIT})
        return expression.add(slope, expression.multiply(NOUGHT, formula))

    def ranges(self, key: str, parameters: dict[str, Range]) -> dict[str, Range]:
        ranges, names = {}, {label: expression.name(label) for label in parameters}
        for label, entry in self.table(key).items():
            place = f"[{key}] {label}"
            ends = fields.array(entry, place, 2) if isinstance(entry, list) else [entry, entry]
            low, high = (read_expression(end, place, self.constants | names) for end in ends)
            varies = combination(low) != combination(high)
            if low.names or high.names:
                self.problem.tied[label] = low, high
                found = Range(Interval.point(0), Interval.point(int(varies)), varies)
            else:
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

    def samples(self, feeds: list[Any]) -> None:
        problem, unread = self.problem, set(self.table("sampled"))
        problem.feeds = [self.texts.number(feed, f"[network] inputs {k}") for k, feed in enumerate(feeds, 1)]
        if any(feed.names & {*problem.outputs, *unread} for feed in problem.feeds):
            raise Rejected("an input of the network depends on an output or a sampled value")
        for label, source in self.table("sampled").items():
            problem.sampled[label] = self.texts.number(source, f"[sampled] {label}")
            if problem.sampled[label].names & unread:
                raise Rejected(f"[sampled] {label} depends on itself or on what is sampled after it")
            unread.remove(label)

    def plant(self, states: list[str]) -> None:
        problem = self.problem
        problem.dynamics, problem.updates = (
            {x: self.texts.number(rule, f"[{key}] {x}") for x, rule in self.table(key).items()}
            for key in ("dynamics", "update")
        )
        if not states or sorted([*problem.dynamics, *problem.updates]) != sorted(states):
            raise Rejected("the plant needs states, each in exactly one of [dynamics] and [update]")
        problem.plant = {x: (problem.dynamics | problem.updates)[x] for x in states}
        for number, value in enumerate(fields.array(self.tables.get("jump", []), "jump"), 1):
            place = f"[[jump]] {number}"
            entry = fields.table(value, place, ["when", "set"])
            rules = fields.table(entry["set"], f"{place} set", [], states)
            sets = {x: self.texts.number(rule, f"{place} set {x}") for x, rule in rules.items()}
            problem.jumps.append(Reset(self.texts.truth(entry["when"], f"{place} when"), sets))
        if problem.jumps and problem.discrete:
            raise Rejected("a discrete plant has no jumps")

    def is_infinity(self, value: Any) -> bool:
        return bool(value == "inf") and "inf" not in self.table("parameters")

    def moment(self, value: Any, place: str) -> Combination:
        node = read_expression(value, place, self.constants)
        expression.constant(node)  # It must be defined, also in parts that cancel.
        return combination(node)

    def time(self, value: Any, place: str) -> fmpq:
        time = self.problem.clock.read(self.moment(value, place))
        if time != 0 and not 1 / MAX_TIME <= time <= min(self.problem.horizon, MAX_TIME):
            raise Rejected(f"{place} must be 0, or lie between 2^-200 and the horizon")
        return time

    def times(self) -> None:
        tables, problem, clock = self.tables, self.problem, self.problem.clock
        endless = self.is_infinity(tables.get("horizon"))
        problem.horizon = FOREVER if endless else clock.read(self.moment(tables.get("horizon"), "horizon"))
        if not (endless or 1 / MAX_TIME <= problem.horizon < MAX_TIME):
            raise Rejected("the horizon must lie between 2^-200 and 2^200")
        if "period" in tables and "samples" in tables:
            raise Rejected("the problem has both a period and samples")
        if "period" in tables:
            period = self.moment(tables["period"], "period")
            length = clock.read(period)
            if not max(1 / MAX_TIME, ZERO if endless else problem.horizon / MAX_SAMPLES) <= length < MAX_TIME:
                raise Rejected(f"the period must lie between 2^-200 and 2^200, and give at most {MAX_SAMPLES} samples")
            problem.period = length if set(period) == {UNIT} else None
            if endless:
                return
            # The first multiple beyond the horizon is named too, so that the clock vouches for its being beyond.
            count = int((problem.horizon / length).floor()) + 2
            problem.samples = [clock.read(scaled(period, fmpq(k))) for k in range(count)][:-1]
            if problem.discrete and problem.samples[-1] != problem.horizon:
                raise Rejected("the horizon must be a whole number of periods")
        elif "samples" in tables:
            problem.samples = [self.time(entry, "a sample") for entry in fields.array(tables["samples"], "samples")]
            if problem.samples[:1] != [0] or any(a >= b for a, b in pairwise(problem.samples)):
                raise Rejected("the samples must start at 0 and rise")
            if problem.discrete and endless:
                raise Rejected("a discrete plant without a horizon needs a period")
            if problem.discrete and problem.samples[-1] != problem.horizon:
                problem.samples.append(problem.horizon)
        elif "network" in tables or self.table("update") or self.table("sampled"):
            raise Rejected("the problem needs a period or samples")

    def called_networks(self) -> None:
        for label, value in self.table("networks").items():
            key = "family" if "family" in fields.mapping(value, f"[networks.{label}]") else "layers"
            network = fields.table(value, f"[networks.{label}]", [key], ["arithmetic", "ulps"])
            listed = fields.array(network[key], f"[networks.{label}]") if key == "family" else [network[key]]
            members = tuple(_read_called(layers, _read_format(network)) for layers in listed)
            if not members or label in self.problem.meanings:
                raise Rejected(f"[networks.{label}] is empty, or its name is taken")
            self.texts.networks[label] = members if key == "family" else members[0]

    def network(self, default_feeds: list[str]) -> list[Any]:
        """Returns the texts of its inputs, which may use the definitions."""
        problem = self.problem
        network = fields.table(
            self.tables["network"], "[network]", ["layers"], ["inputs", "outputs", "arithmetic", "ulps"]
        )
        feeds = fields.array(network.get("inputs", default_feeds), "the network's inputs")
        problem.layers = _read_layers(network["layers"], len(feeds), _read_format(network))
        width = len(problem.layers[-1].bias)
        problem.outputs = fields.array(network.get("outputs", [f"y{k + 1}" for k in range(width)]), "outputs", width)
        for label in problem.outputs:
            self.declare(label)
        return feeds

    def requirement(self, value: Any, place: str) -> Requirement:
        problem = self.problem
        allowed = ["always", "eventually", "during", "at"] if self.has_plant else ["always"]
        entry = fields.table(value, place, [], allowed)
        always = "always" in entry
        if always == ("eventually" in entry) or ("during" in entry and "at" in entry):
            raise Rejected(f"{place} takes either always or eventually, and not both during and at")
        key = "always" if always else "eventually"
        condition = self.texts.condition(entry[key], f"{place} {key}")
        during, instants = Interval(ZERO, problem.horizon), None
        if "during" in entry:
            start, end = fields.array(entry["during"], place, 2)
            endless = problem.endless and self.is_infinity(end)
            during = Interval(self.time(start, place), FOREVER if endless else self.time(end, place))
        if "at" in entry and entry["at"] != "samples":
            instants = sorted({self.time(time, place) for time in fields.array(entry["at"], place)})
            if problem.discrete and not all(map(problem.is_sample, instants)):
                raise Rejected(f"{place} names a time that is not a sampling instant")
        elif "at" in entry or problem.discrete:
            if problem.endless and problem.period and (during.lo / problem.period).ceil() * problem.period <= during.hi:
                return Requirement(always, condition, during, [], problem.period)
            instants = [time for time in problem.samples if during.lo <= time <= during.hi]
        if instants == [] or during.lo > during.hi:
            raise Rejected(f"{place} applies at no time")
        return Requirement(always, condition, during, instants or [])
