"""Expressions as they were written, and their natural interval extension."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Protocol

from ..errors import DomainError, EnclosureError
from ..numbers import elementary
from ..numbers.interval import Interval

DECISIONS = ("at_least", "floor", "round", "argmax")  # these jump from one whole number to another
MAX_BRANCHING = 100  # of entries within entries, which are evaluated by recursion
_KEEP_WHOLE = ("add", "sub", "mul", "neg", "abs", "min", "max")
_PARTIAL = ("div", "pow", "sqrt", "log", "tan", "asin", "acos", "entry", "output")
_MAX_RETRIES = 3


class Callee(Protocol):
    """A network that expressions call."""

    @property
    def name(self) -> str: ...

    @property
    def shape(self) -> tuple[int, int]:
        """How many inputs and outputs it has."""

    def on_box(self, inputs: Sequence[Interval], bits: int) -> list[Interval]: ...

    def written_out(self, inputs: Sequence[Expression]) -> list[Expression]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """A node of an expression graph. Nodes are equal only if they are the same object.

    `operation` is a key of `elementary.FUNCTIONS`, or one of four leaves: "number" (`value`),
    "blur" (some real within `value` of zero), "variable" (`name`) and "pi". Or it is "output"
    (number `value` of `callee`), or "entry": its first argument picks one of the others, from 0,
    and only that one need be defined.
    """

    operation: str
    arguments: tuple[Expression, ...] = ()
    value: Fraction = Fraction(0)
    name: str = ""
    callee: Callee | None = None
    is_plain: bool = field(init=False)  # it has no decision, entry or network in it
    is_whole: bool = field(init=False)  # its values are whole numbers
    is_partial: bool = field(init=False)  # it may be undefined
    nesting: int = field(init=False)  # of entries

    def __post_init__(self) -> None:
        name, parts = self.operation, self.arguments
        keeps_whole = name in (*_KEEP_WHOLE, "entry") and all(part.is_whole for part in parts[name == "entry" :])
        is_total = name not in _PARTIAL or (name == "entry" and parts[0].operation == "at_least")
        vars(self).update(
            is_plain=name not in (*DECISIONS, "entry", "output") and all(part.is_plain for part in parts),
            is_whole=keeps_whole or name in DECISIONS or (name == "number" and self.value.denominator == 1),
            is_partial=not is_total or any(part.is_partial for part in parts),
            nesting=max((part.nesting for part in parts), default=0) + (name == "entry"),
        )


def number(value: Fraction | int) -> Expression:
    return Expression("number", value=Fraction(value))


def variable(name: str) -> Expression:
    return Expression("variable", name=name)


def apply(operation: str, *arguments: Expression) -> Expression:
    return Expression(operation, arguments)


@lru_cache(maxsize=1 << 16)
def shared(operation: str, *arguments: Expression, value: Fraction | int = 0, name: str = "") -> Expression:
    """The same node as last time, so that what was compiled for it is found again."""
    return Expression(operation, arguments, Fraction(value), name)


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
    """Enclose a node other than a variable or an entry, given enclosures of its arguments."""
    if node.operation == "number":
        return Interval(node.value, bits=bits)
    if node.operation == "blur":
        return Interval(-node.value, node.value, bits=bits)
    if node.operation == "pi":
        return elementary.pi(bits)
    if node.callee:
        return node.callee.on_box(arguments, bits)[int(node.value)]
    if (n := integer_exponent(node)) is not None:
        return elementary.integer_power(arguments[0], n)
    return elementary.FUNCTIONS[node.operation](*arguments)


def places(entry: Expression, index: Interval, *, is_whole: bool) -> range:
    """The places that an entry may pick. Raises DomainError if the index may be anything else."""
    first, last = math.ceil(index.lo), math.floor(index.hi)
    if not (is_whole or index.is_point()) or not 0 <= first <= last < len(entry.arguments) - 1:
        raise DomainError(f"an index in {index:.6} may not be a whole number from 0 to {len(entry.arguments) - 2}")
    return range(first, last + 1)


class Enclosure:
    """Encloses expressions over `box`, at those points where each node of `known` lies in its interval."""

    def __init__(
        self, box: Mapping[str, Interval], bits: int, known: Mapping[Expression, Interval], retries: int = _MAX_RETRIES
    ) -> None:
        self._box, self._bits, self._known, self._retries = box, bits, known, retries
        self._values: dict[Expression, Interval | EnclosureError] = {}  # an error counts only once it is needed

    def __call__(self, roots: Sequence[Expression]) -> list[Interval]:
        for node in nodes(roots):
            try:
                if node not in self._values:
                    value = self._node(node)
                    self._values[node] = value.intersect(self._known[node]) if node in self._known else value
            except EnclosureError as error:
                self._values[node] = error
        return [self._value(root) for root in roots]

    def _value(self, node: Expression) -> Interval:
        if isinstance(value := self._values[node], EnclosureError):
            raise value
        return value

    def _node(self, node: Expression) -> Interval:
        if node.operation == "variable":
            if node.name not in self._box:
                raise DomainError(f"{node.name} has no known value here")
            return self._box[node.name]
        if node.operation != "entry":
            return enclose_node(node, [self._value(argument) for argument in node.arguments], self._bits)
        chosen = places(node, self._value(node.arguments[0]), is_whole=node.arguments[0].is_whole)
        return reduce(Interval.hull, (self.branch(node, place) for place in chosen))

    def branch(self, entry: Expression, place: int) -> Interval:
        """Enclose one branch where it is taken. A comparison that leads there may keep it within its domain."""
        index, branch = entry.arguments[0], entry.arguments[1 + place]
        try:
            return self([branch])[0] if branch not in self._values else self._value(branch)
        except DomainError:
            if index.operation != "at_least" or not self._retries:
                raise
        greater, lesser = index.arguments[:: 1 if place else -1]
        high, low = self([greater, lesser])
        between = low.ends()[0].hull(high.ends()[1])
        known = {**self._known, greater: high.intersect(between), lesser: low.intersect(between)}
        return Enclosure(self._box, self._bits, known, self._retries - 1)([branch])[0]


def enclose(roots: Sequence[Expression], box: Mapping[str, Interval], bits: int) -> list[Interval]:
    """Enclose each expression over `box`. Raises DomainError if any part that is needed may be undefined there."""
    return Enclosure(box, bits, {})(roots)


def fingerprint(root: Expression) -> str:
    """A digest that two expressions share only if they have the same structure."""
    digests: dict[Expression, str] = {}
    for node in nodes([root]):
        value = f"{node.value.numerator:x}/{node.value.denominator:x}"
        parts = [node.operation, value, node.name, *(digests[argument] for argument in node.arguments)]
        digests[node] = hashlib.sha256(" ".join(parts).encode()).hexdigest()
    return digests[root]
