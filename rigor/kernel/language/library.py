"""The functions of the language that are written out in terms of others."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial, reduce

from ..errors import InputError
from .builder import Builder, Test
from .derivative import ONE, derivative, replaced
from .expression import Expression, apply, nodes, variables

Value = Expression | list[Expression]

_SMOOTH = ("sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "sigmoid", "erf")
_SEVERAL = ("min", "max", "argmax", "argmin")
_FORMS = {
    **dict.fromkeys([*_SMOOTH, "abs", "sign", "floor", "ceil", "round"], ("x",)),
    "clip": ("x", "low", "high"),
    "atan2": ("y", "x"),
    "interp": ("x", "[xs]", "[ys]"),
    "diff": ("expression", "name"),
}
CALLS = (*_FORMS, *_SEVERAL)


def flattened(values: Sequence[Value]) -> list[Expression]:
    return [entry for value in values for entry in (value if isinstance(value, list) else [value])]


def remainder(build: Builder, a: Expression, b: Expression, label: str) -> Expression:
    return build.apply("sub", a, build.apply("mul", b, build.apply("floor", build.apply("div", a, b), label=label)))


def _atan2(build: Builder, y: Expression, x: Expression, label: str) -> Expression:
    """By the tangent of half the angle, measured from the nearer half of the x axis."""
    make, zero, two = build.apply, build.number(0), build.number(2)
    radius = make("sqrt", square := make("add", make("pow", x, two), make("pow", y, two)))
    right, left = (make("mul", two, make("atan", make("div", y, make(way, radius, x)))) for way in ("add", "sub"))
    turn = build.select(Test(">=", sides=(y, zero), label=label), make("pi"), make("neg", make("pi")))
    away = build.select(Test(">", sides=(x, zero)), right, make("sub", turn, left))
    return build.select(Test(">", sides=(square, zero)), away, zero)


def _interp(build: Builder, x: Expression, xs: list[Expression], ys: list[Expression]) -> Expression:
    """The first value, and at each point a ramp by which the slope changes there."""
    make, zero = build.apply, build.number(0)
    is_rising = all(a.value < b.value for a, b in itertools.pairwise(xs))
    if len(xs) != len(ys) or not is_rising or any(point.operation != "number" for point in xs):
        raise InputError("interp takes rising rational numbers as xs, and as many ys.")
    build.grow(8 * len(xs))
    pieces = itertools.pairwise(zip(xs, ys, strict=True))
    slopes = [zero, *(make("div", make("sub", d, b), make("sub", c, a)) for (a, b), (c, d) in pieces), zero]
    total = ys[0]
    for point, (before, after) in zip(xs, itertools.pairwise(slopes), strict=True):
        total = make("add", total, make("mul", make("sub", after, before), make("max", make("sub", x, point), zero)))
    return total


def _diff(build: Builder, root: Expression, name: Expression) -> Expression:
    is_time = name.operation == "add" and name.arguments[1].operation == "blur"
    if name.operation != "variable" and not is_time:
        raise InputError("diff takes the name of a state, an input or a parameter that has a range.")
    calls: dict[object, list[Expression]] = {}

    def written_out(node: Expression) -> Expression:
        if node.callee and (key := (node.callee, *node.arguments)) not in calls:
            calls[key] = node.callee.written_out(node.arguments)
            build.grow(len(nodes(calls[key])))
        return calls[key][int(node.value)] if node.callee else node

    slope = derivative(replaced(root, written_out), dict.fromkeys(variables([name]), ONE))
    build.grow(len(nodes([slope])))
    # A derivative may be defined where its function is not.
    return build.apply("add", slope, apply("mul", build.number(0), root)) if root.is_partial else slope


def call(build: Builder, name: str, values: Sequence[Value], label: str) -> Expression:
    """Raises InputError unless the values fit the function."""
    make: Callable[..., Expression] = partial(build.apply, label=label)
    arguments = flattened(values)
    if name in _SEVERAL:
        if len(arguments) < 2:
            raise InputError(f"{name} takes two or more arguments.")
        if name in ("min", "max"):
            return reduce(partial(make, name), arguments)
        return make("argmax", *(arguments if name == "argmax" else map(partial(make, "neg"), arguments)))
    if [isinstance(value, list) for value in values] != ["[" in part for part in _FORMS[name]]:
        form = "one argument" if len(_FORMS[name]) == 1 else f"the arguments ({', '.join(_FORMS[name])})"
        raise InputError(f"{name} takes {form}.")
    x, zero = arguments[0], build.number(0)
    if name == "ceil":
        return make("neg", make("floor", make("neg", x)))
    if name == "sign":
        return make("sub", make("at_least", x, zero), make("at_least", zero, x, label=label + "'"))
    if name == "clip":
        return make("min", make("max", x, arguments[1]), arguments[2])
    if name == "atan2":
        return _atan2(build, x, arguments[1], label)
    if name == "interp":
        return _interp(build, x, flattened(values[1:2]), flattened(values[2:]))
    return _diff(build, x, arguments[1]) if name == "diff" else make(name, x)
