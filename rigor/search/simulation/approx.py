"""Expressions, conditions and networks in floats, on many points at once."""

import contextlib
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from typing import Any, TypeAlias

import numpy as np

from ...kernel.language.condition import Condition
from ...kernel.language.expression import DECISIONS, Expression, nodes
from ...kernel.models.taylor import Models
from ...kernel.networks.function import NetworkFunction
from ...kernel.networks.network import Layer, Network
from ...kernel.numbers.exact import Integers, bit_lengths, shift
from ...kernel.numbers.interval import float_below
from ...kernel.problem.tree import Side

Floats: TypeAlias = Any  # an array of float64; numpy's stubs lose that type in most operations

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "floor", "round")},
    "sigmoid": lambda z: 1 / (1 + np.exp(-z)),
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh")},
}


def _entry(index: Any, *choices: Any) -> Any:
    result: Any = np.nan
    for place, choice in enumerate(choices):
        result = np.where(index == place, choice, result)
    return result


def _argmax(*scores: Any) -> Any:
    stacked = np.stack(np.broadcast_arrays(*scores))
    return np.where(np.isnan(stacked).any(axis=0), np.nan, stacked.argmax(axis=0))


def _erf(z: Any) -> Any:
    return np.vectorize(math.erf, otypes=[float])(z)


_FUNCTIONS.update(entry=_entry, argmax=_argmax, erf=_erf, at_least=lambda a, b: np.heaviside(a - b, 1.0))


def _call(callee: NetworkFunction, *arguments: Any) -> Floats:
    inputs = np.stack(np.broadcast_arrays(*arguments)).astype(np.float64)
    arithmetic = callee.rounding.name if callee.rounding else "real"
    outputs = approx_network(callee.network, inputs.reshape(len(inputs), -1), arithmetic)
    return outputs.reshape(-1, *inputs.shape[1:])


@lru_cache(maxsize=256)
def approx_function(roots: tuple[Expression, ...]) -> Callable[[Mapping[Any, Any]], list[Any]]:
    """A function from the values of the variables to those of `roots`. Undefined values are NaN.

    A decision that is itself a key of the values is held at that value.
    """
    order = nodes(roots)
    slot: dict[object, int] = {node: index for index, node in enumerate(order)}
    initial: list[Any] = [
        np.pi if node.operation == "pi" else approx_number(node.value) if node.operation == "number" else 0.0
        for node in order
    ]
    named = [(slot[node], node.name) for node in order if node.operation == "variable"]
    steps: list[tuple[int, Callable[..., Any], list[int], Expression | None]] = []
    for node in (node for node in order if node.arguments):
        arguments = [slot[argument] for argument in node.arguments]
        if isinstance(node.callee, NetworkFunction):  # all the outputs of one call share a slot
            if (call := (node.callee, *arguments)) not in slot:
                slot[call] = len(initial)
                initial.append(0.0)
                steps.append((slot[call], partial(_call, node.callee), arguments, None))
            steps.append((slot[node], operator.itemgetter(int(node.value)), [slot[call]], None))
        else:
            held = node if node.operation in DECISIONS else None
            steps.append((slot[node], _FUNCTIONS[node.operation], arguments, held))

    def evaluate(values: Mapping[Any, Any]) -> list[Any]:
        found = initial.copy()
        for index, name in named:
            found[index] = values[name]
        for index, function, arguments, held in steps:
            if held is not None and held in values:
                found[index] = values[held]
            else:
                found[index] = function(*[found[argument] for argument in arguments])
        return [found[slot[root]] for root in roots]

    return evaluate


def approx_number(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return float_below(value)


def approx_rows(roots: tuple[Expression, ...], values: Mapping[Any, Any], count: int) -> Floats:
    """One row of `count` values for each of `roots`."""
    result = np.empty((len(roots), count))
    for row, value in enumerate(approx_function(roots)(values)):
        result[row] = value
    return result


def approx_margin(condition: Condition, values: Mapping[str, Any]) -> Any:
    slacks = dict(zip(condition.slacks, approx_function(tuple(condition.slacks))(values), strict=True))

    def fold(part: Condition) -> Any:
        if part.slack:
            return slacks[part.slack]
        return reduce(np.minimum if part.kind == "and" else np.maximum, map(fold, part.parts))

    return fold(condition)


@lru_cache(maxsize=256)
def approx_weights(layer: Layer) -> Floats:
    """The weights, with the bias as their last column."""
    weights = layer.weights(52)
    return np.ldexp(weights.mantissa.astype(np.float64), np.maximum(weights.exponent, -5000))


def approx_activation(layer: Layer, z: Floats) -> Floats:
    """`z` has one row for each neuron."""
    values = np.broadcast_to(approx_function((layer.activation.expression,))({"z": z})[0], z.shape)
    return np.concatenate([values[: layer.activated], z[layer.activated :]]) if layer.bypass else values


def approx_network(network: Network, inputs: Floats, arithmetic: str = "real") -> Floats:
    """The outputs for each column of `inputs`."""
    kind = np.float32 if arithmetic == "float32" else np.float64
    for layer in network.layers:
        weights = approx_weights(layer).astype(kind, copy=False)
        inputs = approx_activation(layer, weights[:, :-1] @ inputs.astype(kind, copy=False) + weights[:, -1:])
    return inputs.astype(np.float64, copy=False)


def approx_box(sides: Sequence[Side]) -> tuple[Floats, Floats]:
    """The lower corner and the widths."""
    low = np.array([float(side.low[0]) for side in sides])
    return low, np.array([float(side.high[0] - side.low[0]) for side in sides])


def approx_scaled(values: Integers, exponent: Integers | int) -> Floats:
    """values * 2^exponent, for Python integers of any length."""
    with contextlib.suppress(OverflowError):
        return np.ldexp(values.astype(np.float64), exponent)
    spare = np.maximum(bit_lengths(abs(values)) - 62, 0)
    return np.ldexp(shift(values, -spare).astype(np.float64), spare + exponent)


def approx_coefficients(models: Models) -> Floats:
    spare = max(models.bits - 200, 0)
    return np.ldexp((models.data >> spare).astype(np.float64), (models.exponent + spare)[:, None, None])
