"""ONNX operators that work along axes: sums, extremes, norms and normalisations."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from ....kernel.errors import InputError
from ..circuit import Circuit, Signal, Value
from ..normalisation import batch_normalised, rescaled, standardised
from ..operations import euclidean_norm, extreme, magnitude, mean, product, quotient, squared, total
from .call import Call, Operator
from .messages import DOUBLE, FLOAT, REAL_BITS


def _product(circuit: Circuit, x: Signal) -> Signal:
    if x.shape[-1] > 2 and circuit.request.floats():
        raise InputError("a runtime may multiply in any order, and overflow on its way. Verify it over the reals.")
    while (count := x.shape[-1]) > 1:
        pairs = product(circuit, Signal(x.wires[..., : count // 2]), Signal(x.wires[..., -(count // 2) :]))
        x = Signal(np.concatenate([pairs.wires, x.wires[..., count // 2 : (count + 1) // 2]], -1))
    return Signal(x.wires[..., 0])


# Each takes away the last axis.
_REDUCTIONS: dict[str, Callable[[Circuit, Signal], Signal]] = {
    "Sum": total,
    "Mean": mean,
    "Prod": _product,
    "Max": partial(extreme, sign=1),
    "Min": partial(extreme, sign=-1),
    "L1": lambda circuit, x: total(circuit, magnitude(circuit, x)),
    "L2": euclidean_norm,
    "SumSquare": lambda circuit, x: total(circuit, squared(circuit, x)),
}
_ON_SHAPES: dict[str, Callable[..., Any]] = {"Sum": np.sum, "Prod": np.prod, "Max": np.max, "Min": np.min}


def _gathered(x: Signal, axes: Sequence[int]) -> Signal:
    """With `axes` as one, at the end."""
    moved = np.moveaxis(x.wires, axes, range(-len(axes), 0))
    return Signal(moved.reshape(*moved.shape[: moved.ndim - len(axes)], -1))


def _reduce(kind: str, call: Call) -> Value:
    value, named, keeps = call.value(0), call.integers("axes", 1), bool(call.options.get("keepdims", 1))
    every = () if call.options.get("noop_with_empty_axes") else range(len(value.shape))
    axes = normalize_axis_tuple(named or tuple(every), len(value.shape))
    if not isinstance(value, Signal) and value.dtype.kind in "iu":
        return np.asarray(_ON_SHAPES[kind](value, axis=axes, keepdims=keeps), value.dtype)
    result = _REDUCTIONS[kind](call.circuit, _gathered(call.signal(), axes))
    return Signal(np.expand_dims(result.wires, axes)) if keeps else result


def _mean_of_operands(call: Call) -> Value:
    signals = [call.circuit.lifted(value) for value in call.values()]
    call.reserve((len(signals), *np.broadcast_shapes(*(x.shape for x in signals))))
    return mean(call.circuit, Signal(np.stack(np.broadcast_arrays(*(x.wires for x in signals)), -1)))


def _unit_length(call: Call) -> Value:
    x, axis = call.signal(), normalize_axis_index(call.options.get("axis", -1), len(call.value(0).shape))
    norm = _REDUCTIONS[{1: "L1", 2: "L2"}[call.options.get("p", 2)]](call.circuit, _gathered(x, [axis]))
    return quotient(call.circuit, x, Signal(np.expand_dims(norm.wires, axis)))


def _standardised(call: Call, rows: Sequence[int], *, centred: bool = True) -> Signal:
    """The statistics are those of all that follows the leading axes of the sizes `rows`."""
    x, stash = call.signal(), call.options.get("stash_type", FLOAT)
    is_narrowed = call.element_type == DOUBLE and REAL_BITS.get(stash, 0) < REAL_BITS[DOUBLE]
    if (stash not in (FLOAT, DOUBLE) or is_narrowed) and call.circuit.request.floats():
        raise InputError("it takes its statistics in a narrower type. Verify it over the reals.")
    flat = Signal(x.wires.reshape(*rows, -1))
    return Signal(
        standardised(call.circuit, flat, call.number("epsilon", 1e-5), centred=centred).wires.reshape(x.shape)
    )


def _layer_normalisation(call: Call, *, centred: bool) -> Value:
    shape = call.value(0).shape
    x = _standardised(call, shape[: normalize_axis_index(call.options.get("axis", -1), len(shape))], centred=centred)
    return rescaled(call.circuit, x, call.constant(1), call.constant(2) if call.has(2) else None)


def _group_normalisation(call: Call) -> Value:
    """Without groups, each channel is one: instance normalisation."""
    batch, channels, *sizes = call.value(0).shape
    if (groups := int(call.options.get("num_groups") or channels)) < 1 or channels % groups:
        raise InputError(f"{channels} channels do not form {groups} groups.")
    repeats = channels // groups if call.opset < 21 else 1  # until then the parameters were those of a group
    gain, shift = (np.repeat(call.constant(k), repeats).reshape(channels, *[1] * len(sizes)) for k in (1, 2))
    return rescaled(call.circuit, _standardised(call, (batch, groups)), gain, shift)


def _batch_normalisation(call: Call) -> Value:
    if call.results > 1 or call.options.get("training_mode") or (call.opset < 7 and not call.options.get("is_test")):
        raise InputError("it is in training mode, which depends on the batch. Export the model in evaluation mode.")
    x, parameters = call.signal(), [call.constant(index) for index in range(1, 5)]
    shape = x.shape[1:2] + (1,) * (len(x.shape) - 2) if call.options.get("spatial", 1) else x.shape[1:]
    return batch_normalised(call.circuit, x, parameters, call.number("epsilon", 1e-5), shape or (1,))


def softmax_axes(rank: int, axis: int | None, opset: int) -> Sequence[int]:
    """Before opset 13 it runs along every axis from the one given."""
    axes = range(rank)[(1 if opset < 13 else -1) if axis is None else axis :]
    return axes if opset < 13 else axes[:1]


def _softmax(call: Call) -> Value:
    x = call.signal()
    return call.circuit.softmax(x, softmax_axes(len(x.shape), call.options.get("axis"), call.opset))


REDUCTIONS = {
    **{
        f"Reduce{kind}": Operator(partial(_reduce, kind), 2, "axes keepdims noop_with_empty_axes")
        for kind in _REDUCTIONS
    },
    "Mean": Operator(_mean_of_operands, None),
    "LpNormalization": Operator(_unit_length, 1, "axis p"),
    "LayerNormalization": Operator(partial(_layer_normalisation, centred=True), 3, "axis epsilon stash_type"),
    "RMSNormalization": Operator(partial(_layer_normalisation, centred=False), 2, "axis epsilon stash_type"),
    "InstanceNormalization": Operator(_group_normalisation, 3, "epsilon"),
    "GroupNormalization": Operator(_group_normalisation, 3, "epsilon num_groups stash_type"),
    "BatchNormalization": Operator(_batch_normalisation, 5, "epsilon momentum is_test spatial training_mode"),
    **dict.fromkeys(("Softmax", "LogSoftmax"), Operator(_softmax, 1, "axis")),
}
