"""The expression language. Text is only ever read as mathematics, and never run."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import TypeVar

from ..errors import ExpressionError, InputError
from ..limits import MAX_DIGITS
from ..schema import DECIMAL, excerpt, suggestion
from . import library
from .builder import MAX_SIZE, Builder, Test
from .condition import Condition, inequality
from .expression import Callee, Expression, nodes
from .library import CALLS, Value, flattened

KEYWORDS = ("and", "or", "not", "pi")
NAME = r"[^\W\d]\w*"

TOKEN = re.compile(rf"{DECIMAL}|{NAME}|\*\*|[<>=!]=|\S")
_MAX_NESTING = 60

Family = tuple[Callee, ...]
Meaning = Value | Callee | Family
_Term = Value | Test
_Result = TypeVar("_Result")


class Parser:
    """Reads expressions with one `builder`. A decision's label is the `place` of its text and its column."""

    def __init__(self) -> None:
        self.builder = Builder()

    def expression(self, text: str, scope: Mapping[str, Meaning], place: str) -> Expression:
        return self._parse(text, scope, place, self._number)

    def value(self, text: str, scope: Mapping[str, Meaning], place: str) -> Value:
        """A number or a list."""
        return self._parse(text, scope, place, self._value)

    def condition(self, text: str, scope: Mapping[str, Meaning], place: str) -> Condition:
        return self._parse(text, scope, place, lambda term: self._unfolded(self._test(term)))

    def truth(self, text: str, scope: Mapping[str, Meaning], place: str) -> Expression:
        """1 where a condition holds, and else 0."""
        build = self.builder
        return self._parse(text, scope, place, lambda t: build.select(self._test(t), build.number(1), build.number(0)))

    def _parse(self, text: str, scope: Mapping[str, Meaning], place: str, read: Callable[[_Term], _Result]) -> _Result:
        self._scope, self._place, undefined = scope, place, self.builder.undefined
        found = itertools.islice(TOKEN.finditer(text), max(MAX_SIZE - self.builder.size, 0) + 1)
        self._tokens = [*((match.group(), match.start() + 1) for match in found), ("", len(text) + 1)]
        self._next = self._nesting = 0
        self._columns: dict[Expression, int] = {}  # of the undefined constants
        try:
            self.builder.grow(len(self._tokens) - 1)
            term = self._conditional()
            if token := self._advance():
                raise InputError(f"{excerpt(token)} is unexpected. Is an operator missing?")
            self._next -= 1
            result = read(term)
            roots = result.slacks if isinstance(result, Condition) else flattened([result])  # type: ignore[list-item]
            for node in nodes(roots) if undefined else ():
                if node in undefined:
                    self._next = self._columns.get(node, self._next)
                    raise InputError(undefined[node])
        except InputError as error:
            column = self._tokens[max(self._next - 1, 0)][1]
            raise ExpressionError(f"{place}: in {excerpt(text)}, column {column}: ", str(error), text, column) from None
        return result

    def _peek(self) -> str:
        return self._tokens[self._next][0]

    def _advance(self) -> str:
        self._next += 1
        return self._tokens[self._next - 1][0]

    def _take(self, *choices: str) -> str:
        return self._advance() if self._peek() in choices else ""

    def _expect(self, token: str) -> None:
        if self._advance() != token:
            raise InputError(f"{'an' if token == 'else' else 'a'} {token!r} is missing.")

    def _label(self) -> str:
        """For a decision that the last token stands for."""
        return f"{self._place}:{self._tokens[self._next - 1][1]}"

    def _noted(self, node: Expression) -> Expression:
        if node in self.builder.undefined:
            self._columns.setdefault(node, self._next)
        return node

    def _apply(self, operation: str, *terms: _Term) -> Expression:
        return self._noted(self.builder.apply(operation, *map(self._number, terms)))

    def _value(self, term: _Term) -> Value:
        if isinstance(term, Test):
            raise InputError("a number is needed here, not a condition. Write 1 if CONDITION else 0.")
        return term

    def _number(self, term: _Term) -> Expression:
        if isinstance(value := self._value(term), list):
            raise InputError(f"a number is needed here, not a list of {len(value)}. Pick one with [0], or use argmax.")
        return value

    def _test(self, term: _Term) -> Test:
        if not isinstance(term, Test):
            raise InputError("a condition is needed here. Compare with <, <=, > or >=.")
        return term

    def _unfolded(self, test: Test) -> Condition:
        if test.kind in ("and", "or"):
            return Condition(test.kind, tuple(map(self._unfolded, test.parts)))
        found = self._unfolded(test.parts[0]) if test.parts else inequality(test.sides[0], test.sides[1], test.kind)
        # Negating or unfolding a condition makes more inequalities than the text has.
        self.builder.grow(4 * (len(found.slacks) - 1) + 1)
        return found.negated() if test.parts else found

    def _nested(self, rule: Callable[[], _Term]) -> _Term:
        self._nesting += 1
        if self._nesting > _MAX_NESTING:
            raise InputError(f"it nests more than {_MAX_NESTING} deep. Name its parts in [definitions].")
        result = rule()
        self._nesting -= 1
        return result

    def _conditional(self) -> _Term:
        term = self._logic("or")
        if not self._take("if"):
            return term
        then, test = self._number(term), self._test(self._logic("or"))
        self._expect("else")
        return self.builder.select(test, then, self._number(self._nested(self._conditional)))

    def _logic(self, word: str) -> _Term:
        parts = [self._logic("and") if word == "or" else self._comparison()]
        while self._take(word):
            parts.append(self._logic("and") if word == "or" else self._comparison())
        return parts[0] if len(parts) == 1 else Test(word, tuple(map(self._test, parts)))

    def _comparison(self) -> _Term:
        if self._take("not"):
            return Test("not", (self._test(self._nested(self._comparison)),))
        left, parts = self._sum(), []
        while sign := self._take("<", "<=", ">", ">=", "==", "!="):
            label, a, b = self._label(), self._number(left), self._number(left := self._sum())
            if sign in ("==", "!="):
                both = Test("and", (Test(">=", (), (a, b), label), Test(">=", (), (b, a), label + "'")))
                parts.append(both if sign == "==" else Test("not", (both,)))
            else:
                parts.append(Test(">" + sign[1:], (), (a, b) if sign[0] == ">" else (b, a), label))
        return left if not parts else parts[0] if len(parts) == 1 else Test("and", tuple(parts))

    def _sum(self) -> _Term:
        result = self._product()
        while sign := self._take("+", "-"):
            result = self._apply("add" if sign == "+" else "sub", result, self._product())
        return result

    def _product(self) -> _Term:
        result = self._factor()
        while sign := self._take("*", "/", "%"):
            label, right = self._label(), self._factor()
            if sign == "%":
                result = library.remainder(self.builder, self._number(result), self._number(right), label)
            else:
                result = self._apply("mul" if sign == "*" else "div", result, right)
        return result

    def _factor(self) -> _Term:
        if sign := self._take("+", "-"):
            operand = self._number(self._nested(self._factor))
            return self._apply("neg", operand) if sign == "-" else operand
        base = self._atom()
        if isinstance(base, list) and self._take("["):
            base = self._noted(self.builder.entry(self._index(), base))
        return self._apply("pow", base, self._nested(self._factor)) if self._take("^", "**") else base

    def _index(self) -> Expression:
        index = self._number(self._nested(self._conditional))
        self._expect("]")
        return index

    def _values(self, closing: str) -> list[Value]:
        values = [self._value(self._nested(self._conditional))]
        while self._take(","):
            values.append(self._value(self._nested(self._conditional)))
        self._expect(closing)
        return values

    def _atom(self) -> _Term:
        if not (token := self._advance()):
            raise InputError("it ends too soon.")
        if token == "(":
            term = self._nested(self._conditional)
            self._expect(")")
            return term
        if token == "[":
            return list(map(self._number, self._values("]")))
        if re.fullmatch(DECIMAL, token):
            if len(token) > MAX_DIGITS or abs(int(token.lower().partition("e")[2] or 0)) > 1500:
                raise InputError("the number is too long.")
            return self.builder.number(Fraction(token))
        if not re.fullmatch(NAME, token):
            raise InputError(f"{excerpt(token)} is unexpected.")
        meaning = self._scope.get(token)
        if not isinstance(meaning, Expression | list | None):
            return self._network(token, meaning)
        if self._peek() == "(":
            return self._call(token)
        if token == "pi":
            return self._apply("pi")
        if meaning is None:
            raise InputError(f"the name {excerpt(token)} is unknown here.{suggestion(token, [*self._scope, 'pi'])}")
        return meaning

    def _call(self, name: str) -> Expression:
        if name not in CALLS:
            networks = [key for key, meaning in self._scope.items() if not isinstance(meaning, Expression | list)]
            raise InputError(f"the function {excerpt(name)} is unknown.{suggestion(name, [*networks, *CALLS])}")
        label = self._label()
        self._advance()
        return self._noted(library.call(self.builder, name, self._values(")"), label))

    def _network(self, name: str, meaning: Callee | Family) -> Value:
        index = self._index() if isinstance(meaning, tuple) and self._take("[") else None
        if isinstance(meaning, tuple) == (index is None) or not self._take("("):
            raise InputError(f"{name} is a network. Call it as {name}{'[i]' * isinstance(meaning, tuple)}(a, b).")
        arguments = flattened(self._values(")"))
        calls = [self.builder.call(each, arguments) for each in (meaning if isinstance(meaning, tuple) else [meaning])]
        outputs = calls[0] if index is None else [self.builder.entry(index, each) for each in zip(*calls, strict=True)]
        return outputs if len(outputs) > 1 else outputs[0]
