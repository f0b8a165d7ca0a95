"""From the tables of a problem file to a `System`, refusing whatever is unclear."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from .. import schema
from ..errors import EnclosureError, InputError
from ..language.condition import Condition
from ..language.expression import Expression, apply, enclose, number, variable, variables
from ..language.library import CALLS
from ..language.parser import KEYWORDS, NAME, Meaning, Parser
from ..networks.network import IRRATIONAL_BITS, Network
from .networks import NETWORK_KEYS, read_function, read_layers, read_rounding, without_weights
from .schedule import Window
from .system import Jump, Requirement, System
from .timing import Timing
from .tree import Side

KEYS = (
    *("name", "period", "samples", "horizon", "assume", "states", "parameters", "inputs", "network", "networks"),
    *("definitions", "sampled", "dynamics", "update", "jump", "require"),
)
# What to write where a parameter with a range may not stand, by the start of the place.
_INSTEAD = {
    "[inputs]": "Give the input a fixed range, and scale it by the parameter where it is used.",
    "[parameters]": "Write it in [definitions], or narrow the two with 'assume'.",
    "[[require]]": "Put it in the condition, as in 't < p or ...'.",
}


def read_system(document: object) -> System:
    """Raises InputError with the place and the cause of the first fault."""
    try:
        return _Reader(schema.table(document, "problem", KEYS)).system()
    except EnclosureError as error:
        raise InputError(f"problem: a constant is undefined: {error}.") from None


def _as_text(value: Any) -> Any:
    """A validated part of a problem, with every number turned into text."""
    if isinstance(value, Mapping):
        return {key: _as_text(entry) for key, entry in value.items()}
    return [_as_text(entry) for entry in value] if schema.is_array(value) else schema.formula(value, "problem")


def _require_unread(roots: Sequence[Expression], names: Collection[str], place: str, cause: str) -> None:
    if read := variables(roots) & set(names):
        raise InputError(f"{place}: {cause.format(repr(min(read)))}")


class _Reader:
    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document, self.parser = document, Parser()
        self.has_plant = "dynamics" in document or "update" in document
        self.scope: dict[str, Meaning] = {}
        self.parameters: dict[str, Expression] = {}
        self.ends: dict[str, list[Expression]] = {}
        self.ranged: dict[str, Side] = {}  # the parameters that have a range
        self.starts: dict[str, Expression] = {}

    def section(self, key: str) -> Mapping[str, Any]:
        return schema.table(self.document.get(key, {}), f"[{key}]")

    def entries(self, key: str, known: Collection[str]) -> dict[str, Mapping[str, Any]]:
        """The tables of a list, by their places."""
        if isinstance(self.document.get(key), Mapping):
            kind = "requirements" if key == "require" else "jumps"
            raise InputError(f"[{key}]: expected a list of {kind}. Write [[{key}]], with double brackets.")
        listed = enumerate(schema.array(self.document.get(key, []), f"[[{key}]]"), 1)
        return {f"[[{key}]] {n}": schema.table(entry, f"[[{key}]] {n}", known) for n, entry in listed}

    def declare(self, name: str, place: str, meaning: Meaning | None = None) -> None:
        if not re.fullmatch(NAME, name):
            raise InputError(f"{place}: {schema.excerpt(name)} is not a name. Use letters, digits and underscores.")
        if name in KEYWORDS or (name == "t" and self.has_plant) or (place == "[networks]" and name in CALLS):
            raise InputError(f"{place}: the name {name!r} is reserved. Choose another.")
        if name in self.scope:
            raise InputError(f"{place}: the name {name!r} is already in use.")
        self.scope[name] = meaning or variable(name)

    def expression(self, value: object, place: str) -> Expression:
        return self.parser.expression(schema.formula(value, place), self.scope, place)

    def constant(self, value: object, place: str) -> Expression:
        """Only the range of a state may read a parameter that has a range."""
        node = self.parser.expression(schema.formula(value, place), self.parameters, place)
        advice = _INSTEAD.get(place.split()[0], "Give it one value here, or compare t with it in a condition.")
        if not place.startswith("[states]"):
            _require_unread(
                [node], self.ranged, place, "the parameter {} has a range, but one value is needed. " + advice
            )
        return node

    def dependent_side(self, name: str, low: Expression, high: Expression) -> Side:
        """A side around all of a state's ranges. The state starts at the same share of its own range as of that."""
        box = {key: side.piece(0, 0, 64) for key, side in self.ranged.items()}
        least, most = (span.ends()[end].lo for end, span in enumerate(enclose([low, high], box, 64)))
        if least > most or max(-least, most) > 1 << 900:
            raise InputError(f"[states] {name}: its ends are in the wrong order, or above the limit of 2^900.")
        if low is high or least == most:
            self.starts[name] = low
            return Side((least, most), (least, most))
        share = apply("div", apply("sub", variable(name), number(least)), number(most - least))
        self.starts[name] = apply("add", low, apply("mul", apply("sub", high, low), share))
        return Side.between(least, most)

    def side(self, name: str, value: object, place: str) -> Side:
        ends = schema.array(value, f"{place} (a number or [low, high])", 2) if schema.is_array(value) else [value] * 2
        written = self.ends[name] = [self.constant(end, place) for end in ends]
        if variables(written):
            return self.dependent_side(name, *written)
        bounds = []
        for node in written:
            span = enclose([node], {}, IRRATIONAL_BITS)[0]
            if span.magnitude() > 900:
                raise InputError(f"{place}: the value is above the limit of 2^900, about 8e270.")
            bounds.append((node.value, node.value) if node.operation == "number" else (span.lo, span.hi))
        if written[0] is not written[1] and bounds[0][1] > bounds[1][0]:
            raise InputError(f"{place}: the low end {ends[0]} is not below the high end {ends[1]}.")
        return Side(*bounds)

    def ranges(self, key: str) -> dict[str, Side]:
        found = self.ranged if key == "parameters" else {}
        for name, value in self.section(key).items():
            side, (low, high) = self.side(name, value, f"[{key}] {name}"), self.ends[name]
            meaning = low if key == "parameters" and low is high else variable(name)
            self.declare(name, f"[{key}]", meaning)
            self.parameters |= {name: meaning} if key == "parameters" else {}
            found |= {} if meaning is low else {name: side}
        return found

    def network(self) -> tuple[Network | None, tuple[str, ...]]:
        if "network" not in self.document:
            return None, ()
        table = schema.table(self.document["network"], "[network]", NETWORK_KEYS, ["layers"])
        network = read_layers(table["layers"], "[network] layers")
        names = schema.array(table.get("outputs", [f"y{i + 1}" for i in range(network.outputs)]), "[network] outputs")
        if len(names) != network.outputs:
            raise InputError(
                f"[network] outputs: give each output a name. The network has {network.outputs}, not {len(names)}."
            )
        for name in names:
            self.declare(schema.text(name, "[network] outputs"), "[network] outputs")
        return network, tuple(names)

    def network_inputs(self, network: Network, default: list[str], outputs: tuple[str, ...]) -> tuple[Expression, ...]:
        place = "[network] inputs"
        written = schema.array(self.section("network").get("inputs", default), place)
        found = tuple(self.expression(entry, f"{place} {n}") for n, entry in enumerate(written, 1))
        if len(found) != network.inputs:
            raise InputError(
                f"{place}: the network takes {network.inputs} input{'s' * (network.inputs != 1)}, "
                f"but is given {len(found)}: {schema.excerpt(_as_text(written))}."
            )
        _require_unread(found, outputs, place, "they depend on {}, which is an output of the network.")
        cause = "they depend on {}, which is sampled after the network. For its last value, keep that in [update]."
        _require_unread(found, self.section("sampled"), place, cause)
        return found

    def sampled(self) -> dict[str, Expression]:
        found: dict[str, Expression] = {}
        later = set(self.section("sampled"))
        for name, value in self.section("sampled").items():
            found[name] = self.expression(value, place := f"[sampled] {name}")
            cause = "it depends on {}, which is not sampled before it. For the last value, keep that in [update]."
            _require_unread([found[name]], later, place, cause)
            later.remove(name)
        return found

    def equations(self, states: Collection[str], drift: Expression) -> tuple[Expression, ...]:
        """The next value of each state in [update], and the derivative of every other by the clock."""
        update = schema.table(self.section("update"), "[update]", states, () if "dynamics" in self.document else states)
        flowing = [name for name in states if name not in update]
        if both := set(update) & set(self.section("dynamics")):
            raise InputError(f"[update] {min(both)}: it is in [dynamics] too. Give each state in just one of them.")
        dynamics = schema.table(self.section("dynamics"), "[dynamics]", flowing, flowing)
        found = {name: self.expression(value, f"[update] {name}") for name, value in update.items()}
        for name, value in dynamics.items():
            rate = self.expression(value, f"[dynamics] {name}")
            is_still = rate.operation == "number" and not rate.value
            found[name] = apply("mul", apply("add", number(1), drift), rate) if drift.value and not is_still else rate
        return tuple(found[name] for name in states)

    def jump(self, entry: Mapping[str, Any], place: str, states: Collection[str]) -> Jump:
        schema.table(entry, place, required=("when", "set"))
        if not self.section("dynamics"):
            raise InputError(f"{place}: a jump needs [dynamics]. In [update], write NEW if CONDITION else OLD.")
        when = self.parser.truth(schema.text(entry["when"], f"{place} when"), self.scope, f"{place} when")
        written = schema.table(entry["set"], f"{place} set", states)
        if not written:
            raise InputError(f"{place} set: it names no state.")
        return Jump(when, {name: self.expression(value, f"{place} set {name}") for name, value in written.items()})

    def assumption(self, sides: Collection[str]) -> Condition | None:
        if "assume" not in self.document:
            return None
        condition = self.parser.condition(schema.text(self.document["assume"], "assume"), self.scope, "assume")
        cause = "it reads {}, but can only narrow the initial states and parameters, or a network's inputs."
        _require_unread(condition.slacks, condition.variables - set(sides), "assume", cause)
        return condition

    def requirement(self, entry: Mapping[str, Any], place: str, windows: list[Window], at_samples: bool) -> Requirement:
        kinds = [kind for kind in ("always", "eventually") if kind in entry]
        if len(kinds) != 1:
            raise InputError(f"{place}: give one of 'always' and 'eventually'.")
        written = schema.text(entry[kinds[0]], f"{place} {kinds[0]}")
        condition = self.parser.condition(written, self.scope, f"{place} {kinds[0]}")
        text = f"{kinds[0]} {written}"
        for key in ("during", "at"):
            if key in entry:
                limits = _as_text(entry[key])
                text += f" {key} " + (limits if isinstance(limits, str) else f"[{', '.join(limits)}]")
        return Requirement(" ".join(text.split()), condition, kinds == ["eventually"], tuple(windows), at_samples)

    def check_kind(self) -> None:
        document = self.document
        schema.text(document.get("name", ""), "name")
        if self.has_plant and not self.section("states"):
            raise InputError("[states]: a plant needs at least one state.")
        if not self.has_plant and (timed := {"states", "period", "samples", "horizon", "sampled"} & set(document)):
            raise InputError(f"problem: it has {min(timed)!r}, but neither [dynamics] nor [update].")
        if not self.has_plant and "network" not in document and not self.section("inputs"):
            raise InputError("problem: it needs a [network], a plant ([dynamics] or [update]), or [inputs].")

    def source(self) -> Any:
        source = dict(self.document)
        if "network" in source:
            source["network"] = without_weights(source["network"], "[network]")
        if "networks" in source:
            source["networks"] = {name: without_weights(table, name) for name, table in source["networks"].items()}
        return _as_text(source)

    def system(self) -> System:
        self.check_kind()
        parameters, states, inputs = self.ranges("parameters"), self.ranges("states"), self.ranges("inputs")
        timing = Timing(self.document, self.constant, has_inf="inf" in self.parameters)
        required = self.entries("require", ("always", "eventually", "during", "at"))
        windows = {place: timing.windows(entry, place) for place, entry in required.items()}
        lag, drift = (Expression("blur", value=bound) for bound in timing.clock.distortion())
        if self.has_plant:
            self.scope["t"] = apply("add", variable("t"), lag) if lag.value else variable("t")
        network, outputs = self.network()
        functions = {name: read_function(name, table) for name, table in self.section("networks").items()}
        for name, function in functions.items():
            self.declare(name, "[networks]", function)
        for name in self.section("sampled"):
            self.declare(name, "[sampled]")
        for name, value in self.section("definitions").items():
            place = f"[definitions] {name}"
            self.declare(name, "[definitions]", self.parser.value(schema.formula(value, place), self.scope, place))
        defined = {name: x for name in self.section("definitions") if isinstance(x := self.scope[name], Expression)}
        sides, sampled, digital = {**(states or inputs), **parameters}, self.sampled(), self.section("update")
        return System(
            sides=sides,
            states=tuple(states),
            inputs=inputs if states else {},
            equations=self.equations(states, drift),
            digital=tuple(name for name in states if name in digital),
            network=network,
            network_inputs=self.network_inputs(network, [*states, *inputs], outputs) if network else (),
            outputs=outputs,
            functions=functions,
            sampled=sampled,
            observed={} if states or network else defined,
            jumps=tuple(self.jump(x, place, states) for place, x in self.entries("jump", ("when", "set")).items()),
            starts=self.starts,
            assumption=self.assumption(sides),
            schedule=timing.schedule(holds_values=bool(network or sampled or digital)),
            requirements=tuple(self.requirement(entry, place, *windows[place]) for place, entry in required.items()),
            decisions=self.parser.builder.decisions,
            ranges=self.ends,
            irrational_times=timing.clock.irrational_times(),
            rounding=read_rounding(self.section("network"), "[network]"),
            source=self.source(),
        )
