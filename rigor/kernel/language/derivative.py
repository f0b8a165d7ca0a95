"""Derivatives by the plain rules."""

from collections.abc import Callable, Mapping
from fractions import Fraction

from .expression import DECISIONS, Expression, apply, integer_exponent, nodes, number

ZERO, ONE, _TWO = number(0), number(1), number(2)
Slope = Expression | None  # None where a node does not move
Sech2 = Callable[[Expression], Expression]  # how to write 1 - tanh(a)^2


def _times(a: Expression, b: Slope) -> Slope:
    return b and (a if b is ONE else apply("mul", a, b))


def _plus(a: Slope, b: Slope) -> Slope:
    return apply("add", a, b) if a and b else a or b


def minus(a: Slope) -> Slope:
    return a and apply("neg", a)


def _outer(node: Expression, sech2: Sech2) -> Expression:
    """The derivative of a smooth function of one argument, at that argument."""
    a, name = node.arguments[0], node.operation
    square = apply("pow", a, _TWO)
    rules: dict[str, Callable[[], Expression]] = {
        "neg": lambda: number(-1),
        "exp": lambda: node,
        "log": lambda: apply("div", ONE, a),
        "sqrt": lambda: apply("div", number(Fraction(1, 2)), node),
        "sin": lambda: apply("cos", a),
        "cos": lambda: apply("neg", apply("sin", a)),
        "tan": lambda: apply("add", ONE, apply("pow", node, _TWO)),
        "atan": lambda: apply("div", ONE, apply("add", ONE, square)),
        "asin": lambda: apply("div", ONE, apply("sqrt", apply("sub", ONE, square))),
        "acos": lambda: apply("div", number(-1), apply("sqrt", apply("sub", ONE, square))),
        "sinh": lambda: apply("cosh", a),
        "cosh": lambda: apply("sinh", a),
        "tanh": lambda: sech2(a),
        "sigmoid": lambda: apply("div", sech2(apply("div", a, _TWO)), number(4)),
        "erf": lambda: apply("mul", apply("div", _TWO, apply("sqrt", apply("pi"))), apply("exp", apply("neg", square))),
    }
    return rules[name]()


def chain(node: Expression, da: Slope, db: Slope, sech2: Sech2) -> Slope:
    """The derivative of a node that has no kink and no jump, from those of its first and last argument."""
    name, a, b = node.operation, node.arguments[0], node.arguments[-1]
    if name in ("add", "sub"):
        return _plus(da, db if name == "add" else minus(db))
    if name == "mul":
        return _plus(_times(b, da), _times(a, db))
    if name == "div":
        return apply("div", _plus(da, minus(_times(node, db))) or ZERO, b)
    if name != "pow":
        return _times(_outer(node, sech2), da)
    if integer_exponent(node) == 0:
        return None
    lowered = number(b.value - 1) if b.operation == "number" else apply("sub", b, ONE)
    in_base, in_exponent = apply("mul", b, apply("pow", a, lowered)), apply("mul", node, apply("log", a))
    return _plus(_times(in_base, da), _times(in_exponent, db))


def _sech2(a: Expression) -> Expression:
    return apply("sub", ONE, apply("pow", apply("tanh", a), _TWO))


def _slope(node: Expression, slopes: list[Slope]) -> Slope:
    name, parts = node.operation, node.arguments
    if name in DECISIONS or not any(slopes):
        return None
    if name == "entry":
        return apply("entry", parts[0], *(slope or ZERO for slope in slopes[1:]))
    if name not in ("abs", "min", "max"):
        return chain(node, slopes[0], slopes[-1], _sech2)
    sides = (parts[0], ZERO) if name == "abs" else parts[:: 1 if name == "max" else -1]
    second = minus(slopes[0]) if name == "abs" else slopes[1]
    return apply("entry", apply("at_least", *sides), second or ZERO, slopes[0] or ZERO)


def derivative(root: Expression, rates: Mapping[str, Expression]) -> Expression:
    """How fast `root` moves while each variable moves at its rate. It must not call a network.

    At a jump or a kink it is the derivative of the branch that is taken, and the first argument wins a tie.
    """
    slopes: dict[Expression, Slope] = {}
    for node in nodes([root]):
        is_variable = node.operation == "variable"
        slopes[node] = rates.get(node.name) if is_variable else _slope(node, [slopes[a] for a in node.arguments])
    return slopes[root] or ZERO


def replaced(root: Expression, rule: Callable[[Expression], Expression]) -> Expression:
    """`root` with `rule` applied to each node, after its arguments."""
    found: dict[Expression, Expression] = {}
    for node in nodes([root]):
        arguments = tuple(found[argument] for argument in node.arguments)
        same = arguments == node.arguments
        found[node] = rule(node if same else Expression(node.operation, arguments, node.value, node.name, node.callee))
    return found[root]
