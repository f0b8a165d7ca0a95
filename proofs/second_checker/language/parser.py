"""The text of expressions and conditions, by recursive descent."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, TypeVar

from .. import fields
from ..decisions import choices
from ..decisions.choices import NOUGHT, Network
from ..decisions.special import FLOOR, ROUND, SMOOTH_BY_NAME
from ..decisions.values import Family, Value, as_list, called, flattened, picked
from ..errors import NotCovered, Rejected
from ..numbers.functions import BY_NAME
from . import expression
from .condition import Comparison, Condition, Junction, negation, unfolded
from .expression import UNIT, Node

LITERAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
TOKEN = re.compile(rf"\s*({LITERAL}|[^\W\d]\w*|\*\*|[<>=!]=|[-+*/^(),<>%\[\]])")
RESERVED = ("and", "or", "not", "pi")
MAX_NESTING = 60
Result = TypeVar("Result")
FUNCTIONS = BY_NAME | SMOOTH_BY_NAME


@dataclass(frozen=True)
class Test:
    """A condition as a requirement reads it, and as `if` does: `choose(yes, no)` looks only at the parts it needs."""

    condition: Condition
    choose: Callable[[Node, Node], Node]


@dataclass
class Context:
    """What the texts of one problem share. Reading a text adds its decisions to `labels`."""

    differentiate: Callable[[Node, Node], Node]
    names: dict[str, Value] = field(default_factory=dict)
    networks: dict[str, Network | Family] = field(default_factory=dict)
    labels: dict[str, Node] = field(default_factory=dict)

    def _read(self, source: Any, place: str, finish: Callable[["Parsed"], Result]) -> Result:
        try:
            parser = _Parser(fields.text(source, "it"), self.names, context=self)
            result = finish(parser.whole())
        except Rejected as error:
            raise Rejected(f"{place}: {error}") from None
        self.labels |= {f"{place}:{column}": decision for column, decision in parser.decisions.items()}
        return result

    def value(self, source: Any, place: str) -> Value:
        return self._read(source, place, _value)

    def number(self, source: Any, place: str) -> Node:
        return self._read(source, place, _node)

    def condition(self, source: Any, place: str) -> Condition:
        return self._read(source, place, _test).condition

    def truth(self, source: Any, place: str) -> Node:
        return self._read(source, place, _test).choose(UNIT, NOUGHT)


Parsed = Value | Test
Mark = Callable[[str, Node], Node]


def read_expression(value: Any, place: str, scope: Mapping[str, Node], mark: Mark | None = None) -> Node:
    """The expression, with each name replaced by what `scope` gives for it.

    With `mark`, operations keep their written order, and each result that floats would round goes through it.
    """
    try:
        parser = _Parser(fields.text(value, "it"), scope, mark)
        return parser.operand(parser.whole())
    except Rejected as error:
        raise Rejected(f"{place}: {error}") from None


def _node(parsed: Parsed) -> Node:
    if not isinstance(parsed, Node):
        raise Rejected("a condition or a list stands where a number is needed")
    return parsed


def _value(parsed: Parsed) -> Value:
    return parsed if isinstance(parsed, tuple) else _node(parsed)


def _test(parsed: Parsed) -> Test:
    if not isinstance(parsed, Test):
        raise Rejected("a number stands where a condition is needed")
    return parsed


def _denied(test: Test) -> Test:
    return Test(negation(test.condition), lambda yes, no: test.choose(no, yes))


def _joined(every: bool, tests: list[Test]) -> Test:
    def choose(yes: Node, no: Node) -> Node:
        for test in reversed(tests):
            yes, no = (test.choose(yes, no), no) if every else (yes, test.choose(yes, no))
        return yes if every else no

    return Test(Junction(every, tuple(test.condition for test in tests)), choose)


def _either(test: Test, yes: Value, no: Value) -> Value:
    if isinstance(yes, tuple) and isinstance(no, tuple) and len(yes) == len(no):
        return tuple(_either(test, a, b) for a, b in zip(yes, no, strict=True))
    return test.choose(_node(yes), _node(no))


def _balanced_sum(terms: list[Node]) -> Node:
    """As a chain, a long sum would be too deep to follow by recursion."""
    half = len(terms) // 2
    return expression.add(_balanced_sum(terms[:half]), _balanced_sum(terms[half:])) if half else terms[0]


class _Parser:
    def __init__(
        self, source: str, scope: Mapping[str, Value], mark: Mark | None = None, context: Context | None = None
    ) -> None:
        self.scope, self.mark, self.context, self.depth = scope, mark, context, 0
        self.decisions: dict[str, Node] = {}
        columns = []
        tokens, position, end = [], 0, len(source.rstrip())
        while position < end:
            if not (match := TOKEN.match(source, position)):
                raise Rejected(f"cannot read {source[position : position + 20]!r}")
            tokens.append(match[1])
            columns.append(match.start(1) + 1)
            position = match.end()
        self.rest = ["", *reversed(tokens)]
        self.columns = [0, *reversed(columns)]

    @property
    def column(self) -> int:
        """Of the token that was taken last."""
        return self.columns[len(self.rest)]

    def decision(self, column: int | str, node: Node) -> Node:
        if self.mark:
            raise NotCovered("an activation in floats that decides")
        if choices.is_decision(node):
            self.decisions[str(column)] = node
        return node

    def take(self, *wanted: str) -> str:
        return self.rest.pop() if self.rest[-1] in wanted else ""

    def operand(self, parsed: Parsed) -> Node:
        """A rational part is worked out exactly, and rounded only once it meets something else."""
        node = _node(parsed)
        return self.mark("basic", node) if self.mark and node.kind == "number" else node

    def apply(self, operation: Callable[[Node, Node], Node], a: Parsed, b: Parsed, kind: str = "basic") -> Node:
        a, b = _node(a), _node(b)
        rational = a.kind == b.kind == "number" and (operation is not expression.power or b.value.q == 1)
        if not self.mark or (rational and operation(a, b).kind == "number"):
            return operation(a, b)
        if operation is expression.power and self.operand(b).kind != "number":
            operation = expression.power_by_logarithm
        result = operation(self.operand(a), self.operand(b))
        return self.mark(kind, result) if kind else result

    def close(self, bracket: str = ")") -> None:
        if not self.take(bracket):
            raise Rejected("a bracket is not closed")

    def nested(self, read: Callable[[], Parsed]) -> Parsed:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise Rejected(f"the nesting is deeper than {MAX_NESTING}")
        parsed = read()
        self.depth -= 1
        return parsed

    def whole(self) -> Parsed:
        parsed = self.conditional()
        if self.rest[-1]:
            raise Rejected(f"unexpected {self.rest[-1]!r}")
        return parsed

    def junction(self, word: str, read: Callable[[], Parsed]) -> Parsed:
        parts = [read()]
        while self.take(word):
            parts.append(read())
        return _joined(word == "and", list(map(_test, parts))) if len(parts) > 1 else parts[0]

    def conditional(self) -> Parsed:
        parsed = self.disjunction()
        if not self.take("if"):
            return parsed
        test = _test(self.disjunction())
        if not self.take("else"):
            raise Rejected("an if has no else")
        return _either(test, _value(parsed), _value(self.conditional()))

    def disjunction(self) -> Parsed:
        return self.junction("or", lambda: self.junction("and", self.denial))

    def denial(self) -> Parsed:
        return _denied(_test(self.nested(self.denial))) if self.take("not") else self.chain()

    def chain(self) -> Parsed:
        left, links = self.sum(), []
        while sign := self.take("<", "<=", ">", ">=", "==", "!="):
            column, right = self.column, _node(self.sum())
            links.append(self.link(_node(left), sign, right, column))
            left = right
        return _joined(True, links) if links else left

    def link(self, left: Node, sign: str, right: Node, column: int | str) -> Test:
        if sign in ("==", "!="):
            equal = _joined(True, [self.link(left, ">=", right, column), self.link(right, ">=", left, f"{column}'")])
            return equal if sign == "==" else _denied(equal)
        lesser, greater = (left, right) if "<" in sign else (right, left)
        strict = "=" not in sign
        index = self.decision(
            column, choices.at_least(lesser, greater) if strict else choices.at_least(greater, lesser)
        )
        condition = unfolded(Comparison(lesser, greater, strict))
        return Test(condition, lambda yes, no: choices.entry(index, [yes, no] if strict else [no, yes]))

    def sum(self) -> Parsed:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = _node(self.product())
            terms.append(term if sign == "+" else expression.negate(term))
        if len(terms) == 1:
            return terms[0]
        nodes = list(map(_node, terms))
        return reduce(partial(self.apply, expression.add), nodes) if self.mark else _balanced_sum(nodes)

    def product(self) -> Parsed:
        total = self.signed()
        while sign := self.take("*", "/", "%"):
            column, other = self.column, self.signed()
            result = self.apply(expression.multiply if sign == "*" else expression.divide, total, other)
            if sign == "%":
                quotient = self.decision(column, expression.call(FLOOR, result))
                result = expression.subtract(_node(total), expression.multiply(_node(other), quotient))
            total = result
        return total

    def signed(self) -> Parsed:
        if sign := self.take("+", "-"):
            operand = _node(self.nested(self.signed))
            return expression.negate(operand) if sign == "-" else operand
        base = self.atom()
        while self.take("["):
            base = picked(self.index(), as_list(_value(base)))
        return self.apply(expression.power, base, self.nested(self.signed), "library") if self.take("^", "**") else base

    def index(self) -> Node:
        index = _node(self.nested(self.conditional))
        self.close("]")
        return index

    def listed(self, bracket: str) -> list[Value]:
        values = [_value(self.nested(self.conditional))]
        while self.take(","):
            values.append(_value(self.nested(self.conditional)))
        self.close(bracket)
        return values

    def atom(self) -> Parsed:
        if not self.rest[-1]:
            raise Rejected("the text ends too early")
        token = self.rest.pop()
        if token == "(":
            inner = self.nested(self.conditional)
            self.close()
            return inner
        if token[0] in "0123456789.":
            return expression.number(fields.decimal(token, "a number"))
        if token == "[":
            return tuple(self.listed("]"))
        column, network = self.column, self.context.networks.get(token) if self.context else None
        if isinstance(network, Network) and self.take("("):
            return called(network, self.listed(")"))
        if isinstance(network, tuple) and self.take("["):
            index = self.index()
            if not self.take("("):
                raise Rejected(f"the family {token!r} is not called")
            arguments = self.listed(")")
            return picked(index, [called(member, arguments) for member in network])
        if self.take("("):
            return self.application(token, self.listed(")"), column)
        if token == "pi":
            return self.mark("basic", expression.PI) if self.mark else expression.PI
        if token not in self.scope:
            raise Rejected(f"{token!r} has no meaning here")
        return self.scope[token]

    def deciding(self, function: str, arguments: list[Node], column: int) -> Node | None:
        negate = expression.negate
        match function, arguments:
            case "argmax" | "argmin", _:
                scores = arguments if function == "argmax" else list(map(negate, arguments))
                return self.decision(column, choices.argmax(scores))
            case "floor" | "round", [x]:
                return self.decision(column, expression.call(FLOOR if function == "floor" else ROUND, x))
            case "ceil", [x]:
                return negate(self.decision(column, expression.call(FLOOR, negate(x))))
            case "sign", [x]:
                above = self.decision(column, choices.at_least(x, NOUGHT))
                return expression.subtract(above, self.decision(f"{column}'", choices.at_least(NOUGHT, x)))
            case "atan2", [y, x]:
                self.decision(column, choices.at_least(y, NOUGHT))
                return choices.angle(y, x)
            case "diff", [formula, variable] if self.context:
                return self.context.differentiate(formula, variable)
        return None

    def application(self, function: str, values: list[Value], column: int) -> Node:
        if function == "interp" and len(values) == 3 and not self.mark:
            knots, heights = (tuple(map(_node, as_list(value))) for value in values[1:])
            return choices.interpolated(_node(values[0]), knots, heights)
        takes_lists = function in ("min", "max", "argmin", "argmax")
        arguments = flattened(values) if takes_lists else list(map(_node, values))
        if decided := self.deciding(function, arguments, column):
            return decided
        if function == "clip" and len(arguments) == 3:
            raised = self.apply(expression.maximum, arguments[0], arguments[1], "")
            return self.apply(expression.minimum, raised, arguments[2], "")
        if function in ("min", "max") and (len(values) > 1 or isinstance(values[0], tuple)):
            choice = expression.minimum if function == "min" else expression.maximum
            return reduce(partial(self.apply, choice, kind=""), arguments)
        if function not in FUNCTIONS or len(arguments) > 1:
            raise Rejected(f"there is no function {function!r} of {len(arguments)} arguments")
        if function == "abs" or not self.mark:
            return expression.call(FUNCTIONS[function], arguments[0])
        node = expression.call(FUNCTIONS[function], self.operand(arguments[0]))
        return self.mark("basic" if function == "sqrt" else "library", node)
