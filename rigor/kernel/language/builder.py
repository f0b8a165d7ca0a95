"""Makes the nodes of expressions. Equal subexpressions become one node.

Arithmetic on rational constants is done exactly. Nothing else is simplified.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from ..errors import EnclosureError, InputError
from ..limits import MAX_NUMBER_BITS, digits_of
from ..numbers.interval import Interval
from .expression import DECISIONS, MAX_BRANCHING, Callee, Expression, enclose_node, number

MAX_SIZE = 1_500_000  # of all that one builder makes, in tokens, each of which takes a few hundred bytes
_MAX_EXPONENT = 4096
EXACT: dict[str, Callable[..., Fraction | int]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "abs": abs,
    "min": min,
    "max": max,
    "at_least": operator.ge,
    "floor": math.floor,
    "round": round,
    "argmax": lambda *scores: scores.index(max(scores)),
}


class Test(NamedTuple):
    """A condition as it was written: the "and", "or" or "not" of `parts`, or two `sides` joined by ">" or ">="."""

    kind: str
    parts: tuple[Test, ...] = ()
    sides: tuple[Expression, ...] = ()
    label: str = ""


class Builder:
    """Methods raise InputError with a cause, to which the caller adds the place."""

    def __init__(self) -> None:
        self.size = 0
        self.decisions: dict[str, Expression] = {}  # by their labels, which certificates name them by
        self.undefined: dict[Expression, str] = {}  # constants, which are harmless in a branch that is never taken
        self._known: dict[tuple[object, ...], Expression] = {}
        self._constants: dict[Expression, Interval] = {}

    def grow(self, size: int) -> None:
        self.size += size
        if self.size > MAX_SIZE:
            raise InputError(f"the expressions are above the limit of {MAX_SIZE:,} symbols in all.")

    def number(self, value: Fraction | int) -> Expression:
        if digits_of(value := Fraction(value)) > MAX_NUMBER_BITS:
            raise InputError("a constant has too many digits.")
        self.grow(digits_of(value) >> 10)
        return self._known.setdefault((value,), number(value))

    def apply(self, operation: str, *arguments: Expression, label: str = "") -> Expression:
        exact = [argument.value for argument in arguments if argument.operation == "number"]
        foldable = operation in EXACT and len(exact) == len(arguments)
        if operation == "pow" and arguments[1].operation == "number":
            if abs(exact[-1]) > _MAX_EXPONENT:
                raise InputError(f"the exponent is above {_MAX_EXPONENT}.")
            foldable = foldable and exact[1].denominator == 1
            if foldable and (digits_of(exact[0]) - 1) * abs(exact[1]) > MAX_NUMBER_BITS:
                raise InputError("a constant has too many digits.")
        if (key := (operation, *arguments)) not in self._known:
            self._known[key] = self._new(Expression(operation, arguments), exact if foldable else None)
        if self._known[key].operation in DECISIONS and label:
            self.decisions[label] = self._known[key]
        return self._known[key]

    def _new(self, node: Expression, exact: list[Fraction] | None) -> Expression:
        try:
            if exact is not None:
                return self.number(EXACT[node.operation](*exact))
            if node.is_plain and all(a.operation == "number" or a in self._constants for a in node.arguments):
                known = self._constants
                ranges = [known[a] if a in known else Interval(a.value, bits=256) for a in node.arguments]
                self.grow(2)
                known[node] = enclose_node(node, ranges, 256)
        except ZeroDivisionError:
            self.undefined[node] = "it divides by zero."
        except EnclosureError as error:
            self.undefined[node] = f"a constant is undefined: {error}."
        return node

    def entry(self, index: Expression, choices: Sequence[Expression]) -> Expression:
        if index.operation == "number" and index.is_whole and 0 <= index.value < len(choices):
            return choices[int(index.value)]
        self.grow(len(choices))
        node = self.apply("entry", index, *choices)
        if index.operation == "number":
            self.undefined[node] = f"the index {index.value} is not a whole number from 0 to {len(choices) - 1}."
        if node.nesting > MAX_BRANCHING:
            raise InputError(f"its choices nest more than {MAX_BRANCHING} deep.")
        return node

    def call(self, callee: Callee, arguments: Sequence[Expression]) -> list[Expression]:
        inputs, outputs = callee.shape
        if len(arguments) != inputs:
            raise InputError(f"{callee.name} takes {inputs} input{'s' * (inputs != 1)}, not {len(arguments)}.")
        self.grow(outputs * (inputs // 8 + 1))
        made = (Expression("output", tuple(arguments), Fraction(k), callee.name, callee) for k in range(outputs))
        return [self._known.setdefault((callee, node.value, *arguments), node) for node in made]

    def select(self, test: Test, then: Expression, otherwise: Expression) -> Expression:
        """`then` where the test holds. As in Python, a part of the test is looked at only if it is needed."""
        if test.kind == "not":
            return self.select(test.parts[0], otherwise, then)
        if test.kind in (">", ">="):  # a > b is the opposite of b >= a
            way = 1 if test.kind == ">=" else -1
            return self.entry(self.apply("at_least", *test.sides[::way], label=test.label), (otherwise, then)[::way])
        for part in reversed(test.parts):
            chosen = self.select(part, then, otherwise)
            then, otherwise = (chosen, otherwise) if test.kind == "and" else (then, chosen)
        return then if test.kind == "and" else otherwise
