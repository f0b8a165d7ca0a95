"""ONNX operators that compare and choose. A truth value that depends on the input is a neuron that is 0 or 1."""

import operator
from functools import partial

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from ..circuit import Circuit, Signal, Value
from ..operations import exceeds, index_of_greatest
from ..stages import as_fractions
from .call import FRACTION_COST, Call, Operator
from .elementwise import combine

_ON_CONSTANTS = {
    "Greater": operator.gt,
    "Less": operator.lt,
    "GreaterOrEqual": operator.ge,
    "LessOrEqual": operator.le,
    "Equal": operator.eq,
}
COMPARISONS = tuple(_ON_CONSTANTS)


def _stacked(circuit: Circuit, *values: Value) -> Signal:
    circuit.require_room(np.broadcast_shapes(*(value.shape for value in values)), len(values))
    return Signal(np.stack(np.broadcast_arrays(*(circuit.lifted(value).wires for value in values)), -1))


def _none_of(circuit: Circuit, *truths: Signal) -> Signal:
    """Of truth values that exclude each other."""
    return circuit.restated(_stacked(circuit, *truths).wires, -np.ones(1), bias=np.ones(()))


def _compare(kind: str, call: Call) -> Value:
    circuit, left, right = call.circuit, call.value(0), call.value(1)
    if not isinstance(left, Signal) and not isinstance(right, Signal):
        is_exact = object in (left.dtype, right.dtype)
        call.reserve((FRACTION_COST if is_exact else 1, *np.broadcast_shapes(left.shape, right.shape)))
        return np.asarray(_ON_CONSTANTS[kind](*(as_fractions(x) if is_exact else x for x in (left, right))), bool)
    above, below = (exceeds(circuit, _stacked(circuit, *pair)) for pair in ((left, right), (right, left)))
    if kind in ("Greater", "Less"):
        return above if kind == "Greater" else below
    return _none_of(circuit, *{"GreaterOrEqual": [below], "LessOrEqual": [above], "Equal": [above, below]}[kind])


def _not(call: Call) -> Value:
    value = call.value(0)
    return _none_of(call.circuit, value) if isinstance(value, Signal) else np.asarray(np.logical_not(value))


def _connective(kind: str, call: Call) -> Value:
    left, right = call.value(0), call.value(1)
    if not isinstance(left, Signal) and not isinstance(right, Signal):
        call.reserve(np.broadcast_shapes(left.shape, right.shape))
        return np.asarray((np.logical_and if kind == "And" else np.logical_or)(left, right))
    pairs = _stacked(call.circuit, left, right).wires
    return call.circuit.restated(pairs, np.ones(1), "satlin", np.array(-1.0 if kind == "And" else 0.0))


def _where(call: Call) -> Value:
    condition, chosen, other = (call.value(index) for index in range(3))
    call.reserve((FRACTION_COST, *np.broadcast_shapes(condition.shape, chosen.shape, other.shape)))
    if isinstance(condition, Signal):
        if not isinstance(chosen, Signal) and not isinstance(other, Signal):  # so that nothing is rounded here
            chosen, other = as_fractions(chosen), as_fractions(other)
        return combine(call, "Add", other, combine(call, "Mul", condition, combine(call, "Sub", chosen, other)))
    if isinstance(chosen, Signal) or isinstance(other, Signal):
        return Signal(np.where(condition, *(call.circuit.lifted(value).wires for value in (chosen, other))))
    is_exact = object in (chosen.dtype, other.dtype)
    return np.where(condition, *(as_fractions(x) if is_exact else x for x in (chosen, other)))


def _index(kind: str, call: Call) -> Value:
    x, circuit = call.signal(), call.circuit
    axis = normalize_axis_index(call.options.get("axis", 0), len(x.shape))
    scores = Signal(np.moveaxis(x.wires, axis, -1))
    if kind == "ArgMin":
        scores = circuit.scaled(scores, np.array(-1.0))
    if call.options.get("select_last_index"):
        from_the_end = index_of_greatest(circuit, Signal(scores.wires[..., ::-1]))
        index = circuit.plus(circuit.scaled(from_the_end, np.array(-1.0)), np.array(scores.shape[-1] - 1))
    else:
        index = index_of_greatest(circuit, scores)
    return Signal(np.expand_dims(index.wires, axis)) if call.options.get("keepdims", 1) else index


DECISIONS = {
    **{kind: Operator(partial(_compare, kind), 2) for kind in COMPARISONS},
    **{kind: Operator(partial(_connective, kind), 2) for kind in ("And", "Or")},
    "Not": Operator(_not, 1),
    "Where": Operator(_where, 3),
    **{kind: Operator(partial(_index, kind), 1, "axis keepdims select_last_index") for kind in ("ArgMax", "ArgMin")},
}
