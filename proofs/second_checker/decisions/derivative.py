"""Derivatives as expressions: for `diff`, and for the rate of a slack along a run."""

from collections.abc import Callable, Mapping
from functools import cache, reduce

from flint import fmpq

from ..errors import NotCovered, Rejected
from ..language.curve import Curve
from ..language.expression import (
    PI,
    UNIT,
    Node,
    add,
    call,
    divide,
    maximum,
    minimum,
    multiply,
    negate,
    number,
    operation,
    power,
    subtract,
)
from ..numbers import functions
from ..numbers.functions import Function, Polyline, PositivePower, WholePower
from ..numbers.interval import Interval
from . import special
from .choices import NOUGHT, Network, at_least, entry, is_decision

TWO, HALF = number(fmpq(2)), number(fmpq(1, 2))


def _square(x: Node) -> Node:
    return multiply(x, x)


def _arc(x: Node) -> Node:
    return divide(UNIT, power(subtract(UNIT, _square(x)), HALF))


SLOPES: dict[Function, Callable[[Node, Node], Node]] = {  # from the argument x and the value y
    functions.EXP: lambda x, y: y,
    functions.LOG: lambda x, y: divide(UNIT, x),
    functions.SIN: lambda x, y: call(functions.COS, x),
    functions.COS: lambda x, y: negate(call(functions.SIN, x)),
    functions.BY_NAME["tan"]: lambda x, y: add(UNIT, _square(y)),
    functions.ATAN: lambda x, y: divide(UNIT, add(UNIT, _square(x))),
    functions.TANH: lambda x, y: subtract(UNIT, _square(y)),
    functions.SIGMOID: lambda x, y: subtract(y, _square(y)),
    functions.SOFTPLUS: lambda x, y: call(functions.SIGMOID, x),
    special.ASIN: lambda x, y: _arc(x),
    special.ACOS: lambda x, y: negate(_arc(x)),
    special.SINH: lambda x, y: call(special.COSH, x),
    special.COSH: lambda x, y: call(special.SINH, x),
    special.ERF: lambda x, y: multiply(divide(TWO, power(PI, HALF)), call(functions.EXP, negate(_square(x)))),
}


def _rational(value: Interval) -> Node:
    if value.lo != value.hi:
        raise NotCovered("a derivative through an irrational weight or exponent")
    return number(value.lo)


def _slope(node: Node) -> Node:
    """At a kink of `abs` or `interp`, the slope to its right."""
    f, x = node.function, node.parts[0]
    if isinstance(f, Polyline):
        changes = (multiply(number(change), at_least(x, number(kink))) for kink, change in f.bends)
        return reduce(add, changes, number(f.slope))
    if isinstance(f, WholePower | PositivePower):
        exponent = number(fmpq(f.exponent)) if isinstance(f, WholePower) else _rational(f.exponent)
        return NOUGHT if exponent is NOUGHT else _times(exponent, x if exponent is TWO else _lowered(x, exponent))
    return SLOPES[f](x, node)


def _lowered(x: Node, exponent: Node) -> Node:
    return power(x, subtract(exponent, UNIT))


def _plus(a: Node, b: Node) -> Node:
    return b if a is NOUGHT else a if b is NOUGHT else add(a, b)


def _times(a: Node, b: Node) -> Node:
    return NOUGHT if NOUGHT in (a, b) else b if a is UNIT else a if b is UNIT else multiply(a, b)


def _total(terms: list[Node]) -> Node:
    half = len(terms) // 2
    return _plus(_total(terms[:half]), _total(terms[half:])) if half else terms[0]


def _substituted(formula: Node, z: Node) -> Node:
    if not formula.names or formula.kind == "name":
        return z if formula.names else formula
    parts = [_substituted(part, z) for part in formula.parts]
    return call(formula.function, parts[0]) if formula.kind == "call" else operation(formula.kind, *parts)


def _activated(f: Function, z: Node) -> Node:
    """As the table in docs/problem-file.md writes it, which settles the slopes at the kinks."""
    if isinstance(f, Curve):
        return _substituted(f.formula, z)
    if not isinstance(f, Polyline) or f is functions.ABS:
        return call(f, z)
    if not f.bends:
        return z
    if f == functions.leaky(f.slope):
        return _plus(maximum(z, NOUGHT), _times(number(f.slope), minimum(z, NOUGHT)))
    low, high = f.bends[0][0], f.bends[-1][0]
    return minimum(maximum(z, number(low)), number(high)) if f == functions.clip(low, high) else call(f, z)


@cache
def _written_out(network: Network, values: tuple[Node, ...]) -> tuple[Node, ...]:
    for layer in network.layers:
        if layer.floats:
            raise Rejected("a network in floats has no derivative")
        sums = (
            _total([_rational(bias), *(_times(_rational(weight), values[j]) for j, weight in row)])
            for row, bias in zip(layer.terms, layer.bias, strict=True)
        )
        values = tuple(_activated(f.function, z) for f, z in zip(layer.activations, sums, strict=True))
    return values


def derivative(root: Node, rates: Mapping[str, Node]) -> Node:
    """The rate of the expression where it is defined, if these names have these rates and all others rest."""

    @cache
    def rate(node: Node) -> Node:
        if node.names.isdisjoint(rates) or is_decision(node):
            return NOUGHT
        if node.kind == "name":
            return rates[node.name]
        a, b = node.parts[0], node.parts[-1]
        match node.kind:
            case "add":
                return _plus(rate(a), rate(b))
            case "neg":
                return negate(rate(a))
            case "mul":
                return _plus(_times(rate(a), b), _times(a, rate(b)))
            case "max":
                return entry(at_least(a, b), [rate(b), rate(a)])
            case "entry":
                return entry(a, [rate(branch) for branch in node.parts[1:]])
            case "atan2":
                y, x = node.parts[:2]
                return divide(subtract(_times(x, rate(y)), _times(y, rate(x))), add(_square(x), _square(y)))
            case "output":
                return rate(_written_out(node.network, node.parts)[int(node.value.p)])
        return _times(_slope(node), rate(a))

    return rate(root)
