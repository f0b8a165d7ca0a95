"""The text of expressions and conditions, by recursive descent."""

import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from . import fields, terms
from .errors import NotCovered, Rejected
from .terms import Term

NAME = r"[^\W\d]\w*"
LITERAL = r"(?:[0-9]{1,3700}\.?[0-9]{0,1500}|\.[0-9]{1,1500})(?:[eE][-+]?[0-9]{1,4})?"
TOKEN = re.compile(rf"{LITERAL}|{NAME}|\*\*|[<>=!]=|\S")
UNKNOWN_SIGNS = {"==": "==", "!=": "!=", "%": "%", "[": "a list or an index"}
MAX_NESTING = 60

Scope = Mapping[str, Term]


def expression(value: Any, place: str, scope: Scope) -> Term:
    term = _read(value, place, scope)
    if term.is_condition:
        raise Rejected(f"{place} must be a number, not a condition")
    return term


def condition(value: Any, place: str, scope: Scope) -> Term:
    term = _read(value, place, scope)
    if not term.is_condition:
        raise Rejected(f"{place} must be a condition")
    return term


def _read(value: Any, place: str, scope: Scope) -> Term:
    tokens = TOKEN.findall(fields.text(value, place))
    try:
        for token in tokens:
            if token in UNKNOWN_SIGNS:
                raise NotCovered(UNKNOWN_SIGNS[token])
        return _Parser(tokens, scope).whole()
    except NotCovered as error:
        raise NotCovered(f"{error} in {place}") from None
    except Rejected as error:
        raise Rejected(f"{place}: {error}") from None


class _Parser:
    def __init__(self, tokens: list[str], scope: Scope) -> None:
        self.rest, self.scope, self.depth = ["", *reversed(tokens)], scope, 0

    def take(self, *wanted: str) -> str:
        return self.rest.pop() if self.rest[-1] in wanted else ""

    def expect(self, token: str) -> None:
        if not self.take(token):
            raise Rejected(f"{token!r} is missing")

    def nested(self, read: Callable[[], Term]) -> Term:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise Rejected(f"the nesting is deeper than {MAX_NESTING}")
        term = read()
        self.depth -= 1
        return term

    def whole(self) -> Term:
        term = self.conditional()
        if self.rest[-1]:
            raise Rejected(f"unexpected {self.rest[-1]!r}")
        return term

    def conditional(self) -> Term:
        then = self.disjunction()
        if not self.take("if"):
            return then
        test = self.disjunction()
        self.expect("else")
        return terms.conditional(test, then, self.nested(self.conditional))

    def junction(self, word: str, read: Callable[[], Term]) -> Term:
        parts = [read()]
        while self.take(word):
            parts.append(read())
        return terms.junction(word, parts) if len(parts) > 1 else parts[0]

    def disjunction(self) -> Term:
        return self.junction("or", lambda: self.junction("and", self.denial))

    def denial(self) -> Term:
        return terms.denial(self.nested(self.denial)) if self.take("not") else self.chain()

    def chain(self) -> Term:
        left, links = self.sum(), []
        while sign := self.take("<", "<=", ">", ">="):
            right = self.sum()
            links.append(terms.comparison(sign, left, right))
            left = right
        return terms.junction("and", links) if len(links) > 1 else links[0] if links else left

    def sum(self) -> Term:
        total = self.product()
        while sign := self.take("+", "-"):
            total = terms.arithmetic(sign, total, self.product())
        return total

    def product(self) -> Term:
        total = self.signed()
        while sign := self.take("*", "/"):
            total = terms.arithmetic(sign, total, self.signed())
        return total

    def signed(self) -> Term:
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return terms.negative(operand) if sign == "-" else operand
        base = self.atom()
        return terms.power(base, self.nested(self.signed)) if self.take("^", "**") else base

    def atom(self) -> Term:
        if not self.rest[-1]:
            raise Rejected("the text ends too early")
        token = self.rest.pop()
        if token == "(":
            inner = self.nested(self.conditional)
            self.expect(")")
            return inner
        if re.fullmatch(LITERAL, token):
            return terms.number(Fraction(token))
        if not re.fullmatch(NAME, token):
            raise Rejected(f"unexpected {token!r}")
        if self.take("("):
            parts = [self.nested(self.conditional)]
            while self.take(","):
                parts.append(self.nested(self.conditional))
            self.expect(")")
            return terms.call(token, parts)
        if token == "pi":
            return terms.PI
        if token not in self.scope:
            raise Rejected(f"{token!r} has no meaning here")
        return self.scope[token]
