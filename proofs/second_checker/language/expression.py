"""Expressions and conditions as graphs, and their values on boxes."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from flint import arb, fmpq

from ..errors import NotProved, Rejected
from ..numbers.functions import ABS, ATAN, EXP, LOG, Function, PositivePower, WholePower
from ..numbers.interval import ONE, ZERO, Interval

MAX_EXPONENT = 4096
MAX_CONSTANT_BITS = 2**16
CALLED = "()"  # It is among the names of whatever calls a network, whose value in floats may change at any time.


@dataclass(frozen=True, eq=False)
class Node:
    """One of number, pi, name, add, neg, mul, max and call, a mark, or a kind that decisions/choices.py makes.

    Equal expressions are the same object.
    """

    kind: str
    parts: tuple["Node", ...] = ()
    value: fmpq = field(default_factory=fmpq)
    name: str = ""
    function: Function = ABS
    names: frozenset[str] = frozenset()
    network: Any = None


PI = Node("pi")


@cache
def number(value: fmpq) -> Node:
    if value.height_bits() > MAX_CONSTANT_BITS:
        raise Rejected("a constant is too long")
    return Node("number", value=value)


@cache
def name(label: str) -> Node:
    return Node("name", name=label, names=frozenset([label]))


@cache
def operation(kind: str, *parts: Node) -> Node:
    return Node(kind, parts, names=frozenset().union(*(part.names for part in parts)))


def marked(kind: str, a: Node) -> Node:
    """A result that floats round, from a "basic" or a "library" operation. Only floats.py evaluates marks."""
    return operation(kind, a)


def add(a: Node, b: Node) -> Node:
    return number(a.value + b.value) if a.kind == b.kind == "number" else operation("add", a, b)


def negate(a: Node) -> Node:
    if a.kind == "neg":
        return a.parts[0]
    return number(-a.value) if a.kind == "number" else operation("neg", a)


def subtract(a: Node, b: Node) -> Node:
    return add(a, negate(b))


def multiply(a: Node, b: Node) -> Node:
    if a.kind == b.kind == "number":
        return number(a.value * b.value)
    return call(WholePower(2), a) if a is b else operation("mul", a, b)


def divide(a: Node, b: Node) -> Node:
    return multiply(a, power(b, number(fmpq(-1))))


def maximum(a: Node, b: Node) -> Node:
    return number(max(a.value, b.value)) if a.kind == b.kind == "number" else operation("max", a, b)


def minimum(a: Node, b: Node) -> Node:
    return negate(maximum(negate(a), negate(b)))


@cache
def call(function: Function, a: Node) -> Node:
    if a.kind == "number":
        with suppress(NotProved):  # It may stand in a branch that is never taken.
            image = function.image(Interval.point(a.value))
            if image.lo == image.hi:
                return number(image.lo)
    return Node("call", (a,), function=function, names=a.names)


@cache
def power(base: Node, exponent: Node) -> Node:
    if not exponent.names:
        enclosure = constant(exponent)
        if enclosure.size > MAX_EXPONENT:
            raise Rejected(f"an exponent is above {MAX_EXPONENT}")
        if exponent.kind == "number" and exponent.value.q == 1:
            return _whole_power(base, int(exponent.value.p))
        if enclosure.lo > 0:
            return call(PositivePower(enclosure), base)
    return power_by_logarithm(base, exponent)


def power_by_logarithm(base: Node, exponent: Node) -> Node:
    return call(EXP, multiply(exponent, call(LOG, base)))


def _whole_power(base: Node, exponent: int) -> Node:
    short = base.value.height_bits() * abs(exponent) <= MAX_CONSTANT_BITS
    if base.kind == "number" and base.value != 0 and short:
        return number(base.value**exponent)
    return call(WholePower(exponent), base)


def angle_formula(node: Node, y: Interval, x: Interval) -> Node | None:
    """An expression that equals this atan2 while its arguments are in these ranges, unless they hold the origin."""
    rise, run, upper = node.parts
    if x.lo > 0:
        return call(ATAN, divide(rise, run))
    if y.lo > 0 or y.hi < 0:
        return subtract(multiply(PI, number(fmpq(1 if y.lo > 0 else -1, 2))), call(ATAN, divide(run, rise)))
    if x.hi < 0:
        return add(call(ATAN, divide(rise, run)), multiply(PI, subtract(add(upper, upper), UNIT)))
    return number(ZERO) if x.size == y.size == 0 else None


def enclose(node: Node, of_part: Callable[[Node], Interval]) -> Interval:
    """Enclose a node other than a name, given enclosures of its parts."""
    if node.kind == "entry":
        index = of_part(node.parts[0])
        if not (index.lo == index.hi and index.lo.q == 1 and 0 <= index.lo < len(node.parts) - 1):
            raise NotProved("an index is not known to be one place of its list")
        return of_part(node.parts[int(index.lo.p) + 1])
    parts = [of_part(part) for part in node.parts]
    match node.kind:
        case "number":
            return Interval.point(node.value)
        case "pi":
            return Interval.around(arb.pi())
        case "add":
            return parts[0] + parts[1]
        case "neg":
            return -parts[0]
        case "mul":
            return parts[0] * parts[1]
        case "max":
            return parts[0].maximum(parts[1])
        case "call":
            return node.function.image(parts[0])
        case "ge":
            return Interval(fmpq(int(parts[0].lo >= parts[1].hi)), fmpq(int(parts[0].hi >= parts[1].lo)))
        case "argmax":
            places = [k for k, part in enumerate(parts) if part.hi >= max(other.lo for other in parts)]
            return Interval(fmpq(places[0]), fmpq(places[-1]))
        case "atan2" if formula := angle_formula(node, parts[0], parts[1]):
            return of_part(formula)
    raise NotProved("this expression needs Taylor models")


class OnBoxes:
    """Plain interval arithmetic. Raises NotProved unless the expression is defined on the whole box."""

    def __init__(self, boxes: Mapping[str, Interval]) -> None:
        self.found = {name(label): box for label, box in boxes.items()}

    def __call__(self, node: Node) -> Interval:
        if node not in self.found:
            self.found[node] = enclose(node, self)
        return self.found[node]


def constant(node: Node) -> Interval:
    return OnBoxes({})(node)


UNIT = number(ONE)
Combination = dict[Node, fmpq]


@cache
def combination(node: Node) -> Combination:
    """The node, where it is defined, as a rational combination of 1 and of other nodes. Callers only read it."""
    if node.kind == "number":
        return scaled({UNIT: ONE}, node.value)
    if node.kind == "neg":
        return scaled(combination(node.parts[0]), -ONE)
    if node.kind in ("add", "mul"):
        a, b = map(combination, node.parts)
        if node.kind == "add":
            return {key: total for key in a | b if (total := a.get(key, ZERO) + b.get(key, ZERO))}
        for factor, other in ((a, b), (b, a)):
            if set(factor) <= {UNIT}:
                return scaled(other, factor.get(UNIT, ZERO))
    return {node: ONE}


def scaled(terms: Combination, factor: fmpq) -> Combination:
    return {key: value * factor for key, value in terms.items() if factor}
