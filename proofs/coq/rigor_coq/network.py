"""A network's layers, with each activation written out as an expression."""

import re
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

from . import fields, parser, terms
from .errors import NotCovered, Rejected
from .terms import Term

MAX_WEIGHTS = 100_000  # Coq takes about a millisecond to read each.
ZERO = Fraction(0)
Z = terms.variable("z")
# The formula of each named activation, and the defaults of its parameters a and b.
ACTIVATIONS: dict[str, tuple[str, list[str | None]]] = {
    "linear": ("z", []),
    "relu": ("max(z, 0)", []),
    # The same as max(z, 0) + a*min(z, 0), with one kink to enclose in place of two.
    "leaky_relu": ("a*z + (1 - a)*max(z, 0)", ["0.01"]),
    "elu": ("max(z, 0) + a*(exp(min(z, 0)) - 1)", ["1"]),
    "tanh": ("tanh(z)", []),
    "sigmoid": ("sigmoid(z)", []),
    "softplus": ("log(1 + exp(z))", []),
    "satlin": ("min(max(z, 0), 1)", []),
    "satlins": ("min(max(z, -1), 1)", []),
    "clip": ("min(max(z, a), b)", [None, None]),
}
SYNONYMS = {
    "purelin": "linear",
    "identity": "linear",
    "poslin": "relu",
    "leakyrelu": "leaky_relu",
    "tansig": "tanh",
    "logsig": "sigmoid",
}
NAMED = re.compile(r"\s*(\w+)\s*(?:\(([^()z]*)\))?\s*")


@dataclass(frozen=True)
class Neuron:
    activation: Term
    bias: Fraction
    weights: list[Fraction]


def read_activation(value: Any, place: str) -> Term:
    match = NAMED.fullmatch(fields.text(value, place).lower())
    if not match or match[1] == "z":
        return parser.expression(value, place, {"z": Z})
    if (name := SYNONYMS.get(match[1], match[1])) not in ACTIVATIONS:
        raise NotCovered(f"the activation {value!r} in {place}")
    formula, defaults = ACTIVATIONS[name]
    given = match[2].split(",") if (match[2] or "").strip() else defaults
    if len(given) != len(defaults) or None in given:
        raise Rejected(f"{place}: {name} takes {len(defaults)} parameters")
    parameters = {letter: parser.expression(text, place, {}) for letter, text in zip("ab", given, strict=False)}
    return parser.expression(formula, place, {"z": Z, **parameters})


def _dense(row: Any, columns: Any, place: str, width: int) -> list[Fraction]:
    """A row's weights. A sparse row lists their `columns`, and the others are 0."""
    weights = [fields.exact(weight, f"a weight of {place}") for weight in fields.array(row, f"a row of {place}")]
    if columns is None:
        return fields.array(weights, f"a row of {place}", width)
    columns = fields.array(columns, f"a row of the columns of {place}", len(weights))
    if any(a >= b for a, b in pairwise([fields.whole(k, f"a column of {place}", 0, width - 1) for k in columns])):
        raise Rejected(f"the columns of {place} must rise along a row")
    by_column = dict(zip(columns, weights, strict=True))
    return [by_column.get(column, ZERO) for column in range(width)]


def read_layer(value: Any, place: str, width: int) -> list[Neuron]:
    # `restated` says how floats would round, and so nothing about the real network.
    layer = fields.table(value, place, ["weights", "bias", "activation"], ["bypass", "inputs", "columns", "restated"])
    rows = fields.array(layer["weights"], f"the weights of {place}")
    biases = fields.array(layer["bias"], f"the bias of {place}", len(rows))
    columns = fields.array(layer.get("columns", [None] * len(rows)), f"the columns of {place}", len(rows))
    fields.whole(layer.get("inputs", width), f"the inputs of {place}", width, width)
    if not rows:
        raise Rejected(f"{place} has no neuron")
    if len(rows) * width > MAX_WEIGHTS:
        raise NotCovered(f"more than {MAX_WEIGHTS:,} weights in {place}, with its zeros")
    activated = len(rows) - fields.whole(layer.get("bypass", 0), f"the bypass of {place}", 0, len(rows) - 1)
    activation = read_activation(layer["activation"], place)
    return [
        Neuron(
            activation if k < activated else Z,
            fields.exact(biases[k], f"a bias of {place}"),
            _dense(rows[k], columns[k], place, width),
        )
        for k in range(len(rows))
    ]
