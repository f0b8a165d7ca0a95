"""The problem that a certificate holds, in the terms of `Spec.loop` and `Spec.requirement`."""

import re
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

from . import fields, parser, terms
from .errors import NotCovered, Rejected
from .network import Neuron, read_layer
from .terms import Term

TIMES = ("horizon", "period", "samples")
TABLES = ("parameters", "states", "inputs", "network", "definitions", "sampled", "dynamics", "update", "require")
RESERVED = ("and", "or", "not", "pi")
MAX_SAMPLES = 5_000  # The checker's work on the schedule grows with the square of this.

Ranges = dict[str, tuple[Term, Term]]


@dataclass(frozen=True)
class Requirement:
    """It counts in the closed `windows` of time."""

    kind: str
    condition: Term
    windows: list[tuple[Fraction, Fraction]]


@dataclass
class Problem:
    """`abbreviations` are the definitions and the parameters with one value, by their names in Coq.

    `sides` are the axes of the certificate's tree.
    """

    title: str = ""
    horizon: Fraction = Fraction(0)
    period: Fraction | None = None
    samples: list[Fraction] = field(default_factory=list)
    abbreviations: dict[str, Term] = field(default_factory=dict)
    parameters: Ranges = field(default_factory=dict)
    states: Ranges = field(default_factory=dict)
    inputs: Ranges = field(default_factory=dict)
    sides: Ranges = field(default_factory=dict)
    network_inputs: list[Term] = field(default_factory=list)
    layers: list[list[Neuron]] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    sampled: dict[str, Term] = field(default_factory=dict)
    dynamics: dict[str, Term] = field(default_factory=dict)
    update: dict[str, Term] = field(default_factory=dict)
    requirements: list[Requirement] = field(default_factory=list)


def read_problem(value: Any) -> Problem:
    return _Reader(fields.table(value, "the problem", [], ["name", *TIMES, *TABLES])).read()


def is_point(low: Term, high: Term) -> bool:
    return low.text == high.text or (isinstance(low.constant, Fraction) and low.constant == high.constant)


class _Reader:
    def __init__(self, tables: dict[str, Any]) -> None:
        self.tables = tables
        self.problem = Problem(fields.text(tables.get("name", ""), "the name"))
        self.has_plant = "dynamics" in tables or "update" in tables
        self.discrete = self.has_plant and "dynamics" not in tables
        self.scope: dict[str, Term] = {"t": terms.TIME} if self.has_plant else {}

    def entries(self, key: str) -> dict[str, Any]:
        return fields.mapping(self.tables.get(key, {}), f"[{key}]")

    def read(self) -> Problem:
        problem = self.problem
        problem.parameters, problem.states, problem.inputs = map(self.ranges, ("parameters", "states", "inputs"))
        problem.sides = (problem.states if self.has_plant else problem.inputs) | problem.parameters
        if self.has_plant:
            self.schedule()
        elif any(key in self.tables for key in ("states", "sampled", *TIMES)):
            raise Rejected("a problem without a plant has no states or times")
        else:
            problem.samples = [Fraction(0)]

        network_inputs = self.network() if "network" in self.tables else []
        for name in self.entries("sampled"):
            self.declare(name)
        for name, source in self.entries("definitions").items():
            self.declare(name, parser.expression(source, f"[definitions] {name}", self.scope))
        problem.network_inputs = [parser.expression(x, "the network's inputs", self.scope) for x in network_inputs]
        problem.sampled, problem.dynamics, problem.update = map(self.equations, ("sampled", "dynamics", "update"))
        if sorted([*problem.dynamics, *problem.update]) != sorted(problem.states):
            raise Rejected("each state needs one entry in [dynamics] or [update], and nothing else may have one")
        for name, derivative in problem.dynamics.items():
            if derivative.switches:
                raise NotCovered(f"a discontinuity in [dynamics] {name}, along which a run could slide")

        for index, entry in enumerate(fields.array(self.tables.get("require", []), "require")):
            problem.requirements.append(self.requirement(entry, f"requirement {index}"))
        return problem

    def declare(self, name: Any, meaning: Term | None = None) -> None:
        """A name with a meaning of its own becomes a definition in Coq, where an underscore sets it apart."""
        if not re.fullmatch(parser.NAME, fields.text(name, "a name")) or name in RESERVED or name in self.scope:
            raise Rejected(f"{name!r} is not a name, or is reserved or taken")
        if meaning is None:
            self.scope[name] = terms.variable(name)
            return
        label = f"_{name}" if name.isascii() else f"name_{len(self.scope)}"
        self.problem.abbreviations[label] = meaning
        self.scope[name] = replace(meaning, text=label, level=terms.ATOM)

    def equations(self, key: str) -> dict[str, Term]:
        return {x: parser.expression(source, f"[{key}] {x}", self.scope) for x, source in self.entries(key).items()}

    def constant(self, value: Any, place: str) -> tuple[Term, terms.Constant]:
        term = parser.expression(value, place, self.scope)
        if term.constant is None:
            raise NotCovered(f"{place}, which is not a plain constant")
        return term, term.constant

    def ranges(self, key: str) -> Ranges:
        ranges = {}
        for name, entry in self.entries(key).items():
            place = f"[{key}] {name}"
            ends = fields.array(entry, place, 2) if isinstance(entry, list) else [entry, entry]
            (low, least), (high, most) = (self.constant(end, place) for end in ends)
            # Of an empty range anything could be proved.
            if not least <= most:
                raise Rejected(f"{place}: the ends must be defined and in order")
            if key == "parameters" and is_point(low, high):
                self.declare(name, low)
            else:
                self.declare(name)
                ranges[name] = low, high
        return ranges

    def duration(self, value: Any, place: str) -> Fraction:
        if value == "inf" and value not in self.scope:
            raise NotCovered(f"all time, in {place}")
        _, time = self.constant(value, place)
        if not isinstance(time, Fraction):
            raise NotCovered(f"a time that may be irrational, in {place}")
        return time

    def time(self, value: Any, place: str) -> Fraction:
        if not 0 <= (time := self.duration(value, place)) <= self.problem.horizon:
            raise Rejected(f"{place} has a time that does not lie between 0 and the horizon")
        return time

    def schedule(self) -> None:
        tables, problem = self.tables, self.problem
        problem.horizon = self.duration(tables.get("horizon"), "the horizon")
        if problem.horizon <= 0:
            raise Rejected("the horizon must be positive")
        if "period" in tables and "samples" in tables:
            raise Rejected("the problem has both a period and samples")
        if "period" in tables:
            problem.period = period = self.duration(tables["period"], "the period")
            if period <= 0 or (self.discrete and problem.horizon % period):
                raise Rejected("the period must be positive, and for a discrete plant must divide the horizon")
            problem.samples = [k * period for k in range(min(problem.horizon // period, MAX_SAMPLES) + 1)]
        elif "samples" in tables:
            problem.samples = [self.time(entry, "samples") for entry in fields.array(tables["samples"], "samples")]
            if problem.samples[:1] != [0] or any(a >= b for a, b in pairwise(problem.samples)):
                raise Rejected("the samples must start at 0 and rise")
            if self.discrete and problem.samples[-1] != problem.horizon:
                problem.samples.append(problem.horizon)
        elif any(key in tables for key in ("network", "sampled", "update")):
            raise Rejected("the problem needs a period or samples")
        if len(problem.samples) > MAX_SAMPLES:
            raise NotCovered(f"more than {MAX_SAMPLES} samples")

    def network(self) -> list[Any]:
        """Returns the text of the inputs, which may use definitions that are not read yet."""
        problem = self.problem
        arithmetic = self.entries("network").get("arithmetic", "real")
        if arithmetic != "real":
            raise NotCovered(f"the arithmetic {arithmetic!r}")
        network = fields.table(self.tables["network"], "[network]", ["layers"], ["inputs", "outputs", "arithmetic"])
        inputs = fields.array(network.get("inputs", [*problem.states, *problem.inputs]), "the network's inputs")
        width = len(inputs)
        for index, entry in enumerate(fields.array(network["layers"], "the layers")):
            problem.layers.append(read_layer(entry, f"layer {index}", width))
            width = len(problem.layers[-1])
        if not inputs or not problem.layers:
            raise Rejected("the network needs an input and a layer")
        problem.outputs = fields.array(network.get("outputs", [f"y{k + 1}" for k in range(width)]), "outputs", width)
        for name in problem.outputs:
            self.declare(name)
        return inputs

    def requirement(self, value: Any, place: str) -> Requirement:
        problem = self.problem
        entry = fields.table(value, place, [], ["always", "eventually", "during", "at"])
        kind = "always" if "always" in entry else "eventually"
        if ("always" in entry) == ("eventually" in entry) or ("during" in entry and "at" in entry):
            raise Rejected(f"{place} takes either always or eventually, and not both during and at")
        if not self.has_plant and list(entry) != ["always"]:
            raise Rejected(f"{place}: without a plant there is no time")
        condition = parser.condition(entry[kind], place, self.scope)

        first, last = Fraction(0), problem.horizon
        if "during" in entry:
            first, last = (self.time(end, place) for end in fields.array(entry["during"], place, 2))
        if entry.get("at", "samples") != "samples":
            windows = [(t, t) for t in sorted({self.time(time, place) for time in fields.array(entry["at"], place)})]
            if self.discrete and not {t for t, _ in windows} <= set(problem.samples):
                raise Rejected(f"{place} names a time that is not a sampling instant")
        elif "at" in entry or self.discrete:
            windows = [(t, t) for t in problem.samples if first <= t <= last]
        else:
            windows = [(first, last)]
        if not windows or first > last:
            raise Rejected(f"{place} applies at no time")
        return Requirement(kind, condition, windows)
