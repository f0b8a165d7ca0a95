"""The expression language. Text is only ever read as mathematics, and never run."""

from __future__ import annotations

import itertools
import operator
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from typing import NoReturn

from ..errors import EnclosureError, InputError
from ..limits import MAX_DIGITS, MAX_NUMBER_BITS, digits_of
from ..numbers.interval import Interval
from ..schema import DECIMAL, excerpt, suggestion
from .condition import Condition, inequality
from .expression import Expression, enclose_node, number

UNARY = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh", "sigmoid", "abs")
CALLS = (*UNARY, "min", "max")
KEYWORDS = ("and", "or", "not", "pi")
NAME = r"[^\W\d]\w*"

TOKEN = re.compile(rf"{DECIMAL}|{NAME}|\*\*|[<>=!]=|\S")
_MAX_SIZE = 1_500_000  # of all that one parser reads, in tokens, each of which takes a few hundred bytes
_MAX_NESTING = 60
_MAX_EXPONENT = 4096
_EXACT: dict[str, Callable[..., Fraction]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "abs": abs,
    "min": min,
    "max": max,
}
_HINTS = {"==": " Write a range, such as 0.99 <= x <= 1.01.", "&": " Write 'and'.", "|": " Write 'or'."}
_HINTS |= {",": " Decimals take a point.", "\u03c0": " Write pi."}
_HINTS |= dict.fromkeys("\u2010\u2011\u2012\u2013\u2014", " It is a dash. Write a minus sign as -.")
_Term = Expression | Condition


class Parser:
    """Reads expressions. Equal subexpressions, also of different texts, become one node.

    Arithmetic on rational constants is done exactly. Nothing else is simplified.
    """

    def __init__(self) -> None:
        self._known: dict[tuple[object, ...], Expression] = {}
        self._constants: dict[Expression, Interval] = {}
        self._size = 0

    def expression(self, text: str, scope: Mapping[str, Expression], place: str) -> Expression:
        return self._value(self._parse(text, scope, place))

    def condition(self, text: str, scope: Mapping[str, Expression], place: str) -> Condition:
        return self._truth(self._parse(text, scope, place))

    def _parse(self, text: str, scope: Mapping[str, Expression], place: str) -> _Term:
        self._text, self._scope, self._place = text, scope, place
        found = itertools.islice(TOKEN.finditer(text), max(_MAX_SIZE - self._size, 0) + 1)
        self._tokens = [(match.group(), match.start()) for match in found]
        self._tokens.append(("", len(text)))
        self._next = self._nesting = 0
        self._grow(len(self._tokens) - 1)
        result = self._logic("or")
        if token := self._peek():
            self._fail(f"{excerpt(token)} is unexpected.{_HINTS.get(token, ' Is an operator missing?')}", self._next)
        return result

    def _grow(self, size: int) -> None:
        self._size += size
        if self._size > _MAX_SIZE:
            self._fail(f"the expressions are above the limit of {_MAX_SIZE:,} symbols in all.")

    def _counted(self, condition: Condition) -> Condition:
        """Negating or unfolding a condition makes more inequalities than the text has."""
        self._grow(4 * (len(condition.slacks) - 1) + 1)
        return condition

    def _fail(self, cause: str, token: int | None = None) -> NoReturn:
        column = self._tokens[max(self._next - 1, 0) if token is None else token][1] + 1
        raise InputError(f"{self._place}: in {excerpt(self._text)}, column {column}: {cause}")

    def _peek(self) -> str:
        return self._tokens[self._next][0]

    def _take(self, *choices: str) -> str:
        token = self._peek()
        if token not in choices:
            return ""
        self._next += 1
        return token

    def _value(self, term: _Term) -> Expression:
        if isinstance(term, Condition):
            self._fail("a number is needed here, not a condition.")
        return term

    def _truth(self, term: _Term) -> Condition:
        if isinstance(term, Expression):
            self._fail("a condition is needed here. Compare with <, <=, > or >=.")
        return term

    def _nested(self, rule: Callable[[], _Term]) -> _Term:
        self._nesting += 1
        if self._nesting > _MAX_NESTING:
            self._fail(f"it nests more than {_MAX_NESTING} deep. Name its parts in [definitions].")
        result = rule()
        self._nesting -= 1
        return result

    def _logic(self, word: str) -> _Term:
        parts = [self._logic("and") if word == "or" else self._comparison()]
        while self._take(word):
            parts.append(self._logic("and") if word == "or" else self._comparison())
        return parts[0] if len(parts) == 1 else Condition(word, tuple(map(self._truth, parts)))

    def _comparison(self) -> _Term:
        if self._take("not"):
            return self._counted(self._truth(self._nested(self._comparison))).negated()
        left, parts = self._sum(), []
        while sign := self._take("<", "<=", ">", ">="):
            sides = self._value(left), self._value(left := self._sum())
            greater, lesser = sides if sign[0] == ">" else sides[::-1]
            parts.append(self._counted(inequality(greater, lesser, ">" + sign[1:])))
        return left if not parts else parts[0] if len(parts) == 1 else Condition("and", tuple(parts))

    def _sum(self) -> _Term:
        result = self._product()
        while sign := self._take("+", "-"):
            result = self._apply("add" if sign == "+" else "sub", result, self._product())
        return result

    def _product(self) -> _Term:
        result = self._factor()
        while sign := self._take("*", "/"):
            result = self._apply("mul" if sign == "*" else "div", result, self._factor())
        return result

    def _factor(self) -> _Term:
        if sign := self._take("+", "-"):
            operand = self._value(self._nested(self._factor))
            return self._apply("neg", operand) if sign == "-" else operand
        base = self._atom()
        return self._apply("pow", base, self._nested(self._factor)) if self._take("^", "**") else base

    def _atom(self) -> _Term:
        token = self._peek()
        if not token:
            self._fail("it ends too soon.", self._next)
        self._next += 1
        if token == "(":
            return self._closed(self._nested(lambda: self._logic("or")))
        if re.fullmatch(DECIMAL, token):
            if len(token) > MAX_DIGITS or abs(int(token.lower().partition("e")[2] or 0)) > 1500:
                self._fail("the number is too long.")
            return self._number(Fraction(token))
        if not re.fullmatch(NAME, token):
            self._fail(f"{excerpt(token)} is unexpected.{_HINTS.get(token, '')}")
        if self._peek() == "(":
            return self._call(token)
        if token == "pi":
            return self._apply("pi")
        if token not in self._scope:
            hint = " Write a power with ^." if token[-1] in "\u00b2\u00b3" else _HINTS.get(token)
            if self._peek() == "." and (member := self._tokens[self._next + 1][0]) in (*CALLS, "pi"):
                hint = f" Write {member}{'(...)' * (member != 'pi')}, with no module before it."
            self._fail(f"the name {excerpt(token)} is unknown here.{hint or suggestion(token, [*self._scope, 'pi'])}")
        return self._scope[token]

    def _closed(self, term: _Term) -> _Term:
        if not self._take(")"):
            self._fail("a ')' is missing.", self._next)
        return term

    def _call(self, name: str) -> _Term:
        if name not in CALLS:
            self._fail(f"the function {excerpt(name)} is unknown.{suggestion(name, CALLS)}")
        self._next += 1
        arguments = [self._nested(self._sum)]
        while self._take(","):
            arguments.append(self._nested(self._sum))
        if (name in UNARY) != (len(arguments) == 1):
            self._fail(f"{name} takes {'one argument' if name in UNARY else 'two or more arguments'}.")
        if name in UNARY:
            return self._closed(self._apply(name, arguments[0]))
        return self._closed(reduce(lambda a, b: self._apply(name, a, b), arguments))

    def _number(self, value: Fraction) -> Expression:
        if digits_of(value) > MAX_NUMBER_BITS:
            self._fail("a constant has too many digits.")
        self._grow(digits_of(value) >> 10)
        return self._known.setdefault((value,), number(value))

    def _apply(self, operation: str, *terms: _Term) -> Expression:
        arguments = tuple(map(self._value, terms))
        exact = [argument.value for argument in arguments if argument.operation == "number"]
        foldable = operation in _EXACT and len(exact) == len(arguments)
        if operation == "pow" and arguments[1].operation == "number":
            if abs(exact[-1]) > _MAX_EXPONENT:
                self._fail(f"the exponent is above {_MAX_EXPONENT}.")
            foldable = foldable and exact[1].denominator == 1
            if foldable and (digits_of(exact[0]) - 1) * abs(exact[1]) > MAX_NUMBER_BITS:
                self._fail("a constant has too many digits.")
        try:
            if foldable:
                return self._number(_EXACT[operation](*exact))
            node = self._known.setdefault((operation, *arguments), Expression(operation, arguments))
            if all(argument.operation == "number" or argument in self._constants for argument in arguments):
                ranges = [
                    self._constants[a] if a in self._constants else Interval(a.value, bits=256) for a in arguments
                ]
                self._grow(2)
                self._constants[node] = enclose_node(node, ranges, 256)
        except ZeroDivisionError:
            self._fail("it divides by zero.")
        except EnclosureError as error:
            self._fail(f"a constant is undefined: {error}.")
        return node
