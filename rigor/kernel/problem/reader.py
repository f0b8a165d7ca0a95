"""From the tables of a problem file to a `System`, refusing whatever is unclear."""

from __future__ import annotations

import bisect
import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from .. import schema
from ..errors import EnclosureError, InputError
from ..language.expression import Expression, apply, enclose, number, variable, variables
from ..language.parser import KEYWORDS, NAME, Parser
from ..networks.network import IRRATIONAL_BITS, Network
from ..networks.rounding import DEFAULT_ULPS, FORMATS, MAX_ULPS, Rounding
from ..numbers.interval import decimal_text
from .clock import Clock, multiple, time_of
from .schedule import Schedule, Window
from .system import Requirement, System
from .tree import Side

KEYS = [
    "name",
    "period",
    "samples",
    "horizon",
    "states",
    "parameters",
    "inputs",
    "network",
    "definitions",
    "dynamics",
    "update",
    "require",
]
NETWORK_KEYS = ("layers", "inputs", "outputs", "arithmetic", "ulps")
_MAX_SAMPLES = 1_000_000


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


class _Reader:
    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document, self.parser, self.clock = document, Parser(), Clock()
        self.has_plant = "dynamics" in document or "update" in document
        self.scope: dict[str, Expression] = {}
        self.fixed: dict[str, Expression] = {}
        self.ends: dict[str, list[Expression]] = {}

    def section(self, key: str) -> Mapping[str, Any]:
        return schema.table(self.document.get(key, {}), f"[{key}]")

    def declare(self, name: str, place: str, meaning: Expression | None = None) -> None:
        if not re.fullmatch(NAME, name):
            raise InputError(f"{place}: {schema.excerpt(name)} is not a name. Use letters, digits and underscores.")
        if name in KEYWORDS or (name == "t" and self.has_plant):
            raise InputError(f"{place}: the name {name!r} is reserved. Choose another.")
        if name in self.scope:
            raise InputError(f"{place}: the name {name!r} is already in use.")
        self.scope[name] = meaning or variable(name)

    def expression(self, value: object, place: str) -> Expression:
        return self.parser.expression(schema.formula(value, place), self.scope, place)

    def constant(self, value: object, place: str) -> Expression:
        return self.parser.expression(schema.formula(value, place), self.fixed, place)

    def side(self, value: object, place: str) -> tuple[Side, list[Expression]]:
        ends = schema.array(value, f"{place} (a number or [low, high])", 2) if schema.is_array(value) else [value] * 2
        written, bounds = [self.constant(end, place) for end in ends], []
        for node in written:
            span = enclose([node], {}, IRRATIONAL_BITS)[0]
            if span.magnitude() > 900:
                raise InputError(f"{place}: the value is above the limit of 2^900, about 8e270.")
            bounds.append((node.value, node.value) if node.operation == "number" else (span.lo, span.hi))
        if written[0] is not written[1] and bounds[0][1] > bounds[1][0]:
            raise InputError(f"{place}: the low end {ends[0]} is not below the high end {ends[1]}.")
        return Side(*bounds), written

    def ranges(self, key: str) -> dict[str, Side]:
        found = {}
        for name, value in self.section(key).items():
            side, ends = self.side(value, f"[{key}] {name}")
            self.ends[name] = ends
            if key == "parameters" and ends[0] is ends[1]:
                self.fixed[name] = ends[0]
            else:
                found[name] = side
            self.declare(name, f"[{key}]", self.fixed.get(name) if key == "parameters" else None)
        return found

    def time(self, value: object, place: str) -> Fraction:
        reading = self.clock.reading(time_of(self.constant(value, place)))
        if not 0 <= reading < 1 << 200 or 0 < reading < Fraction(1, 1 << 200):
            raise InputError(f"{place}: {value} is {'negative' if reading < 0 else 'out of range for a time'}.")
        return reading

    def samples(self) -> tuple[list[Fraction], Fraction]:
        """The sampling instants up to and including the horizon, and the horizon."""
        document = self.document
        schema.table(document, "problem", required=["horizon"])
        if not (horizon := self.time(document["horizon"], "horizon")):
            raise InputError("horizon: it must be above 0.")
        if "period" in document and "samples" in document:
            raise InputError("problem: give 'period' or 'samples', not both.")
        if "period" in document:
            period = self.time(document["period"], "period")
            if period * _MAX_SAMPLES < horizon:
                raise InputError(f"period: it must be above 0, and give at most {_MAX_SAMPLES:,} samples.")
            if "update" in document and horizon % period:
                raise InputError("horizon: with [update] it must be a whole number of periods.")
            # The first sample past the horizon is read too, so that the clock refuses a near tie with it.
            exact = time_of(self.constant(document["period"], "period"))
            times = [self.clock.reading(multiple(exact, k)) for k in range(math.floor(horizon / period) + 2)]
            return times[:-1], horizon
        if "samples" in document:
            times = [self.time(entry, "samples") for entry in schema.array(document["samples"], "samples")]
            if times[:1] != [0] or times != sorted(set(times)) or times[-1] > horizon:
                raise InputError("samples: they must start at 0, rise, and not pass the horizon.")
            return times, horizon
        if "network" in document or "update" in document:
            raise InputError("problem: the key 'period' is missing. Uneven sampling takes 'samples' instead.")
        return [], horizon

    def windows(self, entry: Mapping[str, Any], place: str, samples: list[Fraction], end: Fraction) -> list[Window]:
        discrete = "update" in self.document
        if not self.has_plant and ("during" in entry or "at" in entry or "eventually" in entry):
            raise InputError(f"{place}: a network alone has no time. Use 'always', without 'during' or 'at'.")
        if "during" in entry and "at" in entry:
            raise InputError(f"{place}: give 'during' or 'at', not both.")
        instants = sorted({*samples, end}) if discrete else samples
        if "at" not in entry:
            during = schema.array(entry["during"], f"{place} during", 2) if "during" in entry else []
            first, last = [self.time(time, f"{place} during") for time in during] or (Fraction(0), end)
            if not first <= last <= end:
                shown = [decimal_text(time, 10, upward=True) for time in (first, last, end)]
                cause = "the times {} and {} must be in order and not pass the horizon, {}.".format(*shown)
                raise InputError(f"{place} during: {cause}")
            if not discrete:
                return [(first, last)]
            times = instants[bisect.bisect_left(instants, first) : bisect.bisect_right(instants, last)]
        elif isinstance(entry["at"], str) and entry["at"] == "samples":
            times = instants
        else:
            listed = schema.array(entry["at"], f'{place} at (a list of times, or "samples")')
            times = sorted({self.time(time, f"{place} at") for time in listed})
            if any(time > end for time in times) or (discrete and not set(times) <= set(instants)):
                raise InputError(
                    f"{place} at: a time is {'not a sampling instant' if discrete else 'past the horizon'}."
                )
        if not times:
            raise InputError(f"{place}: it applies at no time. Does the problem sample then?")
        return [(time, time) for time in times]

    def network(self) -> tuple[Network | None, tuple[str, ...]]:
        if "network" not in self.document:
            return None, ()
        table = schema.table(self.document["network"], "[network]", NETWORK_KEYS, ["layers"])
        layers = table["layers"]
        network = layers if isinstance(layers, Network) else Network(schema.array(layers, "[network] layers"))
        names = schema.array(table.get("outputs", [f"y{i + 1}" for i in range(network.outputs)]), "[network] outputs")
        if len(names) != network.outputs:
            raise InputError(
                f"[network] outputs: give each output a name. The network has {network.outputs}, not {len(names)}."
            )
        for name in names:
            self.declare(schema.text(name, "[network] outputs"), "[network] outputs")
        return network, tuple(names)

    def rounding(self) -> Rounding | None:
        table, choices = self.section("network"), ["real", *FORMATS]
        name = schema.text(table.get("arithmetic", "real"), "[network] arithmetic")
        if name not in choices:
            raise InputError(
                f"[network] arithmetic: {schema.excerpt(name)} is unknown. Choose one of {', '.join(choices)}."
            )
        if name == "real" and "ulps" in table:
            raise InputError('[network] ulps: real arithmetic has none. Add arithmetic = "float32" or "float64".')
        ulps = table.get("ulps", DEFAULT_ULPS)
        ulps = int(ulps) if isinstance(ulps, str) and re.fullmatch("[0-9]{1,9}", ulps) else ulps
        return None if name == "real" else Rounding(name, schema.integer(ulps, "[network] ulps", 1, MAX_ULPS))

    def network_inputs(self, network: Network, default: list[str], outputs: tuple[str, ...]) -> tuple[Expression, ...]:
        place = "[network] inputs"
        written = schema.array(self.section("network").get("inputs", default), place)
        found = tuple(self.expression(entry, place) for entry in written)
        if len(found) != network.inputs:
            raise InputError(
                f"{place}: the network takes {network.inputs} input{'s' * (network.inputs != 1)}, "
                f"but is given {len(found)}: {schema.excerpt(_as_text(written))}."
            )
        if circular := variables(found) & set(outputs):
            raise InputError(f"{place}: they depend on {min(circular)!r}, which is an output of the network.")
        return found

    def requirement(self, entry: Mapping[str, Any], place: str, windows: list[Window]) -> Requirement:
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
        return Requirement(" ".join(text.split()), condition, kinds == ["eventually"], tuple(windows))

    def check_kind(self) -> None:
        document = self.document
        schema.text(document.get("name", ""), "name")
        if isinstance(document.get("require"), Mapping):
            raise InputError("[require]: expected a list of requirements. Write [[require]], with double brackets.")
        if "dynamics" in document and "update" in document:
            raise InputError("problem: give [dynamics] or [update], not both.")
        if self.has_plant and not self.section("states"):
            raise InputError("[states]: a plant needs at least one state.")
        if not self.has_plant and (timed := {"states", "period", "samples", "horizon"} & set(document)):
            raise InputError(f"problem: it has {min(timed)!r}, but neither [dynamics] nor [update].")
        if not self.has_plant and "network" not in document:
            raise InputError("problem: it needs a [network], a plant ([dynamics] or [update]), or both.")

    def system(self) -> System:
        self.check_kind()
        parameters, states, inputs = self.ranges("parameters"), self.ranges("states"), self.ranges("inputs")
        samples, horizon = self.samples() if self.has_plant else ([], Fraction(0))
        entries = {}
        for position, entry in enumerate(schema.array(self.document.get("require", []), "[[require]]"), 1):
            place = f"[[require]] {position}"
            schema.table(entry, place, ("always", "eventually", "during", "at"))
            entries[place] = entry, self.windows(entry, place, samples, horizon)
        lag, drift = (Expression("blur", value=bound) for bound in self.clock.distortion())
        if self.has_plant:
            self.scope["t"] = apply("add", variable("t"), lag) if lag.value else variable("t")
        network, outputs = self.network()
        for name, value in self.section("definitions").items():
            self.declare(name, "[definitions]", self.expression(value, f"[definitions] {name}"))
        plant = "update" if "update" in self.document else "dynamics"
        written = schema.table(self.section(plant), f"[{plant}]", states, states)
        equations = [self.expression(written[name], f"[{plant}] {name}") for name in states]
        if drift.value and plant == "dynamics":
            equations = [apply("mul", apply("add", number(1), drift), equation) for equation in equations]
        network_inputs = self.network_inputs(network, [*states, *inputs], outputs) if network else ()
        requirements = [self.requirement(entry, place, windows) for place, (entry, windows) in entries.items()]
        samples_horizon = plant == "update" or (network is not None and samples[-1:] == [horizon])
        source, rounding = dict(self.document), self.rounding()
        if network:
            source["network"] = {key: value for key, value in source["network"].items() if key != "layers"}
            source["network"] |= {"ulps": rounding.ulps} if rounding else {}
        return System(
            source=_as_text(source),
            sides={**(states or inputs), **parameters},
            states=tuple(states),
            inputs=inputs if states else {},
            network=network,
            network_inputs=network_inputs,
            outputs=outputs,
            equations=tuple(equations),
            discrete=plant == "update",
            schedule=Schedule(tuple(sorted({Fraction(0), *samples, horizon})), samples_horizon),
            requirements=tuple(requirements),
            ranges=self.ends,
            irrational_times=self.clock.irrational_times(),
            rounding=rounding,
        )
