"""ONNX operators that do no arithmetic. Each works alike on constants, on shapes and on the data."""

import math

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from ....kernel.errors import InputError
from ..circuit import Signal, Value, rearranged
from ..stages import Array, as_fractions, finite
from .call import Call, Operator
from .messages import BFLOAT16, DOUBLE, FLOAT, FLOAT16, REAL_BITS, STORAGE, type_name

_INDEX_TYPES = (6, 7)  # int32 and int64


def _required(call: Call, name: str, index: int) -> list[int]:
    if (numbers := call.integers(name, index)) is None:
        raise InputError(f"its {name!r} is missing.")
    return numbers


def _indices(call: Call) -> Array:
    if (indices := call.constant(1)).dtype.kind not in "iu":
        raise InputError("its indices are not whole numbers.")
    return indices


def _flatten(call: Call) -> Value:
    shape, axis = call.value(0).shape, call.options.get("axis", 1)
    if abs(axis) > len(shape):
        raise InputError(f"a tensor of shape {shape} has no axis {axis}.")
    return rearranged(call.value(0), lambda x: x.reshape(math.prod(shape[:axis]), math.prod(shape[axis:])))


def _reshape(call: Call) -> Value:
    sizes, shape = _required(call, "shape", 1), call.value(0).shape
    if min(sizes, default=0) < -1:
        raise InputError(f"{sizes[:32]} is no shape.")
    if not call.options.get("allowzero"):
        sizes = [size or shape[axis] for axis, size in enumerate(sizes)]
    return rearranged(call.value(0), lambda x: x.reshape(sizes))


def _squeeze(call: Call) -> Value:
    """An empty list names no axis. Only an absent one stands for all of size 1."""
    axes = call.integers("axes", 1)
    if axes == [] and 1 in call.value(0).shape and call.circuit.request.floats():
        raise InputError("its list of axes is empty, on which runtimes and the standard differ. List the axes.")
    return rearranged(call.value(0), lambda x: x.squeeze(None if axes is None else tuple(axes)))


def _unsqueeze(call: Call) -> Value:
    return rearranged(call.value(0), lambda x: np.expand_dims(x, tuple(_required(call, "axes", 1))))


def _transpose(call: Call) -> Value:
    return rearranged(call.value(0), lambda x: x.transpose(call.options.get("perm")))


def _slice(call: Call) -> Value:
    shape, starts, ends = call.value(0).shape, _required(call, "starts", 1), _required(call, "ends", 2)
    named, steps = call.integers("axes", 3), call.integers("steps", 4)
    axes = [normalize_axis_index(axis, len(shape)) for axis in (range(len(starts)) if named is None else named)]
    if len(set(axes)) < len(axes):
        raise InputError("it names an axis twice.")
    cuts = [slice(None)] * len(shape)
    for axis, start, end, step in zip(axes, starts, ends, [1] * len(axes) if steps is None else steps, strict=True):
        if step < 0 and end in (2**31 - 1, 2**63 - 1):
            raise InputError("it steps backwards to the largest integer, on which runtimes and the standard differ.")
        # Going backwards from before the first entry, ONNX takes that entry and Python takes none.
        cuts[axis] = slice(max(start, -shape[axis]), end, step)
    return rearranged(call.value(0), lambda x: x[tuple(cuts)])


def _gather(call: Call) -> Value:
    shape, indices = call.value(0).shape, _indices(call)
    axis = normalize_axis_index(call.options.get("axis", 0), len(shape))
    call.reserve((*shape[:axis], *indices.shape, *shape[axis + 1 :]))
    return rearranged(call.value(0), lambda x: x.take(indices, axis))


def _gather_nd(call: Call) -> Value:
    indices = _indices(call)
    if call.options.get("batch_dims") or not 0 < indices.shape[-1] <= len(call.value(0).shape):
        raise InputError("it has batch dimensions, or indices that do not fit.")
    call.reserve((*indices.shape[:-1], *call.value(0).shape[indices.shape[-1] :]))
    return rearranged(call.value(0), lambda x: x[tuple(np.moveaxis(indices, -1, 0))])


def _concat(call: Call) -> Value:
    parts, axis = call.values(), call.options.get("axis", 1) if call.opset < 4 else call.options["axis"]
    call.reserve([sum(math.prod(part.shape) for part in parts)])
    constants = [part for part in parts if not isinstance(part, Signal)]
    if len(constants) == len(parts):
        exact = any(part.dtype == object for part in constants)
        call.reserve([50 * exact * sum(part.size for part in constants)])
        return np.concatenate([as_fractions(part) if exact else part for part in constants], axis)
    return call.circuit.joined(parts, axis)


def _split(call: Call) -> list[Value]:
    whole, axis, count = call.value(0), call.options.get("axis", 0), call.results
    size, sizes = whole.shape[axis], call.integers("split", 1)
    if sizes is None:
        each = -(-size // count) if "num_outputs" in call.options else size // count
        sizes = [each] * (count - 1) + [size - each * (count - 1) if "num_outputs" in call.options else each]
    if sum(sizes) != size or min(sizes) < 0 or not len(sizes) == count == call.options.get("num_outputs", count):
        raise InputError(f"an axis of {size} cannot be split into {count} parts like this.")
    parts = np.split(whole.wires if isinstance(whole, Signal) else whole, np.cumsum(sizes)[:-1], axis)
    return [Signal(part) if isinstance(whole, Signal) else part for part in parts]


def _expand(call: Call) -> Value:
    shape = np.broadcast_shapes(call.value(0).shape, tuple(_required(call, "shape", 1)))
    call.reserve(shape)
    return rearranged(call.value(0), lambda x: np.broadcast_to(x, shape))


def _tile(call: Call) -> Value:
    repeats, shape = _required(call, "repeats", 1), call.value(0).shape
    call.reserve([size * count for size, count in zip(shape, repeats, strict=True)])
    return rearranged(call.value(0), lambda x: np.tile(x, repeats))


def _pad(call: Call) -> Value:
    """A negative padding cuts off."""
    value, pads, mode = call.value(0), _required(call, "pads", 1), call.options.get("mode", b"constant").decode()
    named, widths = call.integers("axes", 3), np.zeros((len(value.shape), 2), dtype=int)
    axes = normalize_axis_tuple(range(len(widths)) if named is None else named, len(widths))
    widths[list(axes)] = np.reshape(pads, (2, len(axes))).T
    if mode not in ("constant", "edge", "reflect", "wrap") or (mode != "constant" and widths.min(initial=0) < 0):
        raise InputError("its 'mode' is unknown, or it both cuts off and repeats entries.")
    added, size = np.maximum(widths, 0).tolist(), math.prod(value.shape)
    call.reserve([length + before + after for length, (before, after) in zip(value.shape, added, strict=True)])
    places = np.arange(size).reshape(value.shape)
    places = np.pad(places, added, constant_values=size) if mode == "constant" else np.pad(places, added, mode)
    cuts = zip(places.shape, np.maximum(-widths, 0), strict=True)
    places = places[tuple(slice(before, max(length - after, 0)) for length, (before, after) in cuts)]
    filling, flat = call.setting("value", 2), rearranged(value, np.ravel)
    filling = rearranged(np.asarray(0 if filling is None else filling), np.ravel)
    if isinstance(flat, Signal):
        return Signal(call.circuit.joined([flat, filling], 0).wires[places])
    return np.append(flat, np.asarray(filling, flat.dtype))[places]


def _range(call: Call) -> Value:
    start, limit, step = (_required(call, name, k)[0] for k, name in enumerate(("start", "limit", "delta")))
    call.reserve([len(range(start, limit, step))])
    return np.arange(start, limit, step, dtype=call.constant(0).dtype)


def _shape(call: Call) -> Value:
    return np.array(call.value(0).shape[call.options.get("start", 0) : call.options.get("end")], dtype=np.int64)


def _constant(call: Call) -> Value:
    (value,) = call.options.values()
    return np.asarray(value)


def _constant_of_shape(call: Call) -> Value:
    call.reserve(shape := _required(call, "shape", 0)[:65])
    return np.broadcast_to(np.reshape(call.options.get("value", np.float32(0)), ()), shape)


def _dropout(call: Call) -> Value:
    is_test = call.opset >= 7 or call.options.get("is_test") or call.options.get("ratio") == 0
    if not is_test or (call.has(2) and call.constant(2).any()):
        raise InputError("it is in training mode, which is random. Export the model in evaluation mode.")
    return call.value(0)


def _cast_constant(value: Array, target: int) -> Array:
    if value.dtype == object and target == DOUBLE:
        return value
    if value.dtype == object or target not in STORAGE or target == BFLOAT16:
        raise InputError(f"a cast of this constant to {type_name(target)} is not supported.")
    kind = np.dtype("f2" if target == FLOAT16 else STORAGE[target][0])
    if kind.kind in "iu" and value.size:
        ends = [int(end) for end in (finite(value).min(), value.max())]
        if ends[0] < np.iinfo(kind).min or ends[1] > np.iinfo(kind).max:
            raise InputError(f"a constant does not fit into {type_name(target)}.")
    with np.errstate(all="ignore"):
        return value.astype(kind)


def _cast(call: Call) -> Value:
    value, source, target = call.value(0), call.element_type, call.options["to"]
    if not isinstance(value, Signal):
        return _cast_constant(value, target)
    if source not in REAL_BITS and (target in (FLOAT, DOUBLE) or target in _INDEX_TYPES):  # an index, or 0 and 1
        return value
    if target == source or (target in (FLOAT, DOUBLE) and REAL_BITS[target] > REAL_BITS[source]):
        return value
    # A model that starts by casting to float is the model whose input is declared as float.
    if target == FLOAT and (value.wires < call.circuit.input.wires.size).all():
        return value
    raise InputError(f"a cast from {type_name(source)} to {type_name(target)} rounds, which changes the function.")


LAYOUT = {
    "Identity": Operator(lambda call: call.value(0), 1),
    "Flatten": Operator(_flatten, 1, "axis"),
    "Reshape": Operator(_reshape, 2, "shape allowzero"),
    "Squeeze": Operator(_squeeze, 2, "axes"),
    "Unsqueeze": Operator(_unsqueeze, 2, "axes"),
    "Transpose": Operator(_transpose, 1, "perm"),
    "Slice": Operator(_slice, 5, "starts ends axes"),
    "Gather": Operator(_gather, 2, "axis"),
    "GatherND": Operator(_gather_nd, 2, "batch_dims"),
    "Concat": Operator(_concat, None, "axis"),
    "Split": Operator(_split, 2, "axis split num_outputs"),
    "Expand": Operator(_expand, 2),
    "Tile": Operator(_tile, 2),
    "Pad": Operator(_pad, 4, "mode pads value"),
    "Range": Operator(_range, 3),
    "Size": Operator(lambda call: np.array(math.prod(call.value(0).shape), np.int64), 1),
    "Shape": Operator(_shape, 1, "start end"),
    "Constant": Operator(_constant, 0, "value value_float value_floats value_int value_ints"),
    "ConstantOfShape": Operator(_constant_of_shape, 1, "value"),
    "Dropout": Operator(_dropout, 3, "is_test ratio seed"),
    "Cast": Operator(_cast, 1, "to saturate round_mode"),
    "ai.onnx.ml.ZipMap": Operator(lambda call: call.value(0), 1, "classlabels_int64s classlabels_strings"),
}
