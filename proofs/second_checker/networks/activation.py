"""Activations, over the reals and in floats."""

import re
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from .. import fields
from ..errors import Rejected
from ..language import expression
from ..language.curve import Curve
from ..language.expression import Node
from ..language.parser import read_expression
from ..numbers import functions
from ..numbers.functions import Function
from ..numbers.interval import ONE, ZERO, Interval
from .floats import Format

Z = {"z": expression.name("z")}
WITH_PARAMETERS = re.compile(r"(leaky_?relu|elu|clip)\s*(?:\(([^()]*)\))?", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class Activation:
    """`kind` is its row in the table of errors in floats, and `written` the operations that an execution rounds."""

    function: Function
    kind: str = "exact"
    written: Node | None = None
    parameter: fmpq = ONE

    @property
    def is_ramp(self) -> bool:
        """A ReLU, or a leaky ReLU with a slope from 0 to 1."""
        f = self.function
        named = self.kind in ("exact", "leaky")
        return named and isinstance(f, functions.Polyline) and len(f.bends) == 1 and bool(0 <= f.slope <= 1)

    def error(self, z: Interval, floats: Format | None) -> fmpq:
        """Bound the distance on z between the function and any execution of it."""
        if floats is None or self.kind == "exact":
            return ZERO
        size = self.function.image(z).size
        if self.kind == "clip":
            error = floats.basic_error(size)
        elif self.kind == "leaky":
            error = 3 * floats.unit * size + 2 * floats.least_normal * (max(-z.lo, ZERO) + 1)
        elif self.written:
            error = floats.error(self.written, z)
        else:
            error = floats.library_error(max(size, fmpq(abs(self.parameter).ceil())))
        floats.guard(max(size + error, abs(self.parameter)))
        return error

    def execute(self, z: Interval, floats: Format) -> Interval:
        return floats.execute(self.written, z) if self.written else floats.rounded(self.function.image(z))


LINEAR = Activation(functions.IDENTITY)
BY_SPELLINGS = {
    ("linear", "purelin", "identity"): LINEAR,
    ("relu", "poslin"): Activation(functions.RELU),
    ("tanh", "tansig"): Activation(functions.TANH, "library"),
    ("sigmoid", "logsig"): Activation(functions.SIGMOID, "library"),
    ("softplus",): Activation(functions.SOFTPLUS, "library"),
    ("satlin",): Activation(functions.clip(ZERO, ONE)),
    ("satlins",): Activation(functions.clip(-ONE, ONE)),
}


def read_activation(value: Any, place: str, floats: Format | None) -> Activation:
    source = fields.text(value, place).strip()
    for spellings, activation in BY_SPELLINGS.items():
        if source.lower() in spellings:
            return activation
    if match := WITH_PARAMETERS.fullmatch(source):
        return _with_parameters(match[1].lower(), match[2] or "", place, floats)
    formula = read_expression(source, place, Z)
    if formula is Z["z"]:
        function: Function = functions.IDENTITY
    else:
        function = formula.function if formula.kind == "call" and formula.parts[0] is Z["z"] else Curve(formula)
    return Activation(function, "expression", read_expression(source, place, Z, floats.mark) if floats else None)


def _with_parameters(kind: str, listed: str, place: str, floats: Format | None) -> Activation:
    nodes = [read_expression(part, place, {}) for part in listed.split(",")] if listed.strip() else []
    values = [node.value for node in nodes if node.kind == "number"]
    if len(values) < len(nodes) or len(values) not in ((2,) if kind == "clip" else (0, 1)) or values != sorted(values):
        raise Rejected(f"{place} has the wrong parameters")
    if kind == "clip":
        return Activation(functions.clip(*values), "exact" if floats and all(map(floats.keeps, values)) else "clip")
    a = values[0] if values else ONE if kind == "elu" else fmpq(1, 100)
    scope = {**Z, "a": expression.number(a)}
    if kind == "elu":
        formula = read_expression("max(z, 0) + a*(exp(min(z, 0)) - 1)", place, scope)
        return Activation(Curve(formula), "library", parameter=a)
    written = read_expression("max(z, 0) + a*min(z, 0)", place, scope, floats.mark) if floats else None
    return Activation(functions.leaky(a), "leaky", written, a)
