"""Expressions, conditions and networks in floats, on many points at once."""

import contextlib
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from typing import Any, TypeAlias

import numpy as np

from ...kernel.language.condition import Condition
from ...kernel.language.expression import DECISIONS, Expression
from ...kernel.models.taylor import Models
from ...kernel.networks.function import NetworkFunction
from ...kernel.networks.network import Layer, Network
from ...kernel.numbers.exact import Integers, bit_lengths, shift
from ...kernel.numbers.interval import float_below
from ...kernel.problem.tree import Side
from .sums import is_variable, with_sums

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


def _product(matrix: Floats, *terms: Any) -> Floats:
    """The last column of the matrix is a constant."""
    try:
        stacked = np.array(terms, dtype=np.float64)
    except ValueError:  # some are numbers, and some have a value for each run
        stacked = np.array(np.broadcast_arrays(*terms), dtype=np.float64)
    found = matrix[:, :-1] @ stacked.reshape(len(terms), -1) + matrix[:, -1:]
    return found.reshape(-1, *stacked.shape[1:])


def _row_plus(row: int, factors: Sequence[float], products: Floats, *terms: Any) -> Any:
    return sum(map(operator.mul, factors, terms), products[row])


class _Function:
    """From the values of the variables to those of `roots`. Undefined values are NaN.

    A decision that is itself a key of the values is held at that value.
    """

    def __init__(self, roots: tuple[Expression, ...]) -> None:
        order, sums = with_sums(roots)
        self._slot: dict[object, int] = {node: index for index, node in enumerate(order)}
        self._initial: list[Any] = [
            np.pi if node.operation == "pi" else approx_number(node.value) if node.operation == "number" else 0.0
            for node in order
        ]
        self._named = [(self._slot[node], node.name) for node in order if is_variable(node)]
        self._results = [self._slot[root] for root in roots]
        self.steps: list[tuple[int, Callable[..., Any], list[int], Expression | None]] = []
        summed = {term.name: term for form in sums.values() for term in form if term and is_variable(term)}
        columns, self.matrix = {name: k for k, name in enumerate(summed)}, np.zeros((len(sums), len(summed) + 1))
        if sums:
            self._add("sums", partial(_product, self.matrix), summed.values())
        for row, form in enumerate(sums.values()):
            for term, factor in form.items():
                if term is None or is_variable(term):
                    self.matrix[row, columns[term.name] if term else -1] += factor
        rows = {node: row for row, node in enumerate(sums)}
        for node in (node for node in order if node.arguments):
            if node in sums:
                others = {term: factor for term, factor in sums[node].items() if term and not is_variable(term)}
                self._add(node, partial(_row_plus, rows[node], list(others.values())), ["sums", *others])
            elif isinstance(node.callee, NetworkFunction):  # all the outputs of one call share a slot
                if (call := (node.callee, *node.arguments)) not in self._slot:
                    self._add(call, partial(_call, node.callee), node.arguments)
                self._add(node, operator.itemgetter(int(node.value)), [call])
            else:
                self._add(node, _FUNCTIONS[node.operation], node.arguments)

    def _add(self, key: object, function: Callable[..., Any], arguments: Iterable[object]) -> None:
        if key not in self._slot:
            self._slot[key] = len(self._initial)
            self._initial.append(0.0)
        held = key if isinstance(key, Expression) and key.operation in DECISIONS else None
        self.steps.append((self._slot[key], function, [self._slot[argument] for argument in arguments], held))

    def __call__(self, values: Mapping[Any, Any]) -> list[Any]:
        found = self._initial.copy()
        for index, name in self._named:
            found[index] = values[name]
        for index, function, arguments, held in self.steps:
            if held is not None and held in values:
                found[index] = values[held]
            else:
                found[index] = function(*[found[argument] for argument in arguments])
        return [found[index] for index in self._results]


approx_function = lru_cache(maxsize=256)(_Function)


def approx_cost(roots: tuple[Expression, ...], count: int) -> float:
    """About the seconds that `approx_rows` takes, with what a solver does around it."""
    function = approx_function(roots)
    return 1e-6 * (len(function.steps) + len(roots) + 10) * (1 + count / 500) + 1e-10 * function.matrix.size * count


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


def _folded(condition: Condition, slacks: Mapping[Expression, Any]) -> Any:
    if condition.slack:
        return slacks[condition.slack]
    return reduce(np.minimum if condition.kind == "and" else np.maximum, (_folded(x, slacks) for x in condition.parts))


def approx_margin(condition: Condition, values: Mapping[str, Any]) -> Any:
    slacks = approx_function(tuple(condition.slacks))(values)
    return _folded(condition, dict(zip(condition.slacks, slacks, strict=True)))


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
