"""Expressions as they were written, and their natural interval extension."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from ..numbers import elementary
from ..numbers.interval import Interval


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """A node of an expression graph. Nodes are equal only if they are the same object.

    `operation` is a key of `elementary.FUNCTIONS`, or one of four leaves: "number" (`value`),
    "blur" (some real within `value` of zero), "variable" (`name`) and "pi".
    """

    operation: str
    arguments: tuple[Expression, ...] = ()
    value: Fraction = Fraction(0)
    name: str = ""


def number(value: Fraction | int) -> Expression:
    return Expression("number", value=Fraction(value))


def variable(name: str) -> Expression:
    return Expression("variable", name=name)


def apply(operation: str, *arguments: Expression) -> Expression:
    return Expression(operation, arguments)


def integer_exponent(node: Expression) -> int | None:
    """The exponent of a power, if it is written as a whole number."""
    if node.operation != "pow":
        return None
    exponent = node.arguments[1]
    return int(exponent.value) if exponent.operation == "number" and exponent.value.denominator == 1 else None


def nodes(roots: Iterable[Expression]) -> list[Expression]:
    """Every node under `roots`, once each, with arguments before the nodes that use them."""
    ordered: dict[Expression, None] = {}
    pending = list(roots)[::-1]
    while pending:
        missing = [argument for argument in pending[-1].arguments if argument not in ordered]
        if missing:
            pending.extend(reversed(missing))
        else:
            ordered[pending.pop()] = None
    return list(ordered)


def variables(roots: Iterable[Expression]) -> set[str]:
    return {node.name for node in nodes(roots) if node.operation == "variable"}


def enclose_node(node: Expression, arguments: Sequence[Interval], bits: int) -> Interval:
    """Enclose a node other than a variable, given enclosures of its arguments."""
    if node.operation == "number":
        return Interval(node.value, bits=bits)
    if node.operation == "blur":
        return Interval(-node.value, node.value, bits=bits)
    if node.operation == "pi":
        return elementary.pi(bits)
    if (n := integer_exponent(node)) is not None:
        return elementary.integer_power(arguments[0], n)
    return elementary.FUNCTIONS[node.operation](*arguments)


def enclose(roots: Sequence[Expression], box: Mapping[str, Interval], bits: int) -> list[Interval]:
    """Enclose each expression over `box`. Raises DomainError if any part may be undefined there."""
    values: dict[Expression, Interval] = {}
    for node in nodes(roots):
        if node.operation == "variable":
            values[node] = box[node.name]
        else:
            values[node] = enclose_node(node, [values[argument] for argument in node.arguments], bits)
    return [values[root] for root in roots]


def fingerprint(root: Expression) -> str:
    """A digest that two expressions share only if they have the same structure."""
    digests: dict[Expression, str] = {}
    for node in nodes([root]):
        value = f"{node.value.numerator:x}/{node.value.denominator:x}"
        parts = [node.operation, value, node.name, *(digests[argument] for argument in node.arguments)]
        digests[node] = hashlib.sha256(" ".join(parts).encode()).hexdigest()
    return digests[root]
