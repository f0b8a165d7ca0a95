"""Convolutions and pooling, in any number of dimensions. Each neuron lists only the inputs in its window."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ....kernel.errors import InputError
from ..circuit import Signal, Value, exact
from ..operations import extreme, mean
from ..stages import Array
from .call import Call, Operator

_SAME = (b"SAME_UPPER", b"SAME_LOWER")


class _Axis(NamedTuple):
    size: int
    kernel: int
    stride: int
    dilation: int
    before: int  # the padding
    after: int

    @property
    def span(self) -> int:
        return (self.kernel - 1) * self.dilation + 1


class _Windows(NamedTuple):
    """The first axis of `places` counts windows, and the second their taps."""

    shape: tuple[int, ...]
    places: Array  # in the flattened input, or -1 for padding
    counts: Array  # of the taps on the input or its padding, as the last window may hang over both


def _axes(call: Call, sizes: tuple[int, ...], kernel: tuple[int, ...]) -> list[_Axis]:
    options, rank = call.options, len(sizes)
    strides, dilations = (list(map(int, options.get(name, [1] * rank))) for name in ("strides", "dilations"))
    pads, mode = list(map(int, options.get("pads", [0] * 2 * rank))), options.get("auto_pad") or b"NOTSET"
    if not rank or tuple(options.get("kernel_shape", kernel)) != kernel:
        raise InputError("its input has no axis to slide along, or its 'kernel_shape' is not that of its kernel.")
    if min(*kernel, *strides, *dilations) < 1 or min(pads) < 0 or max(*strides, *dilations, *pads) > 1 << 30:
        raise InputError("a size, stride, dilation or padding is out of range.")
    if mode not in (b"NOTSET", b"VALID", *_SAME) or (mode != b"NOTSET" and any(pads)):
        raise InputError("its 'auto_pad' is unknown, or stands beside 'pads'.")
    axes = [_Axis(*parts) for parts in zip(sizes, kernel, strides, dilations, pads[:rank], pads[rank:], strict=True)]
    for index, axis in enumerate(axes if mode in _SAME else ()):
        padding = (axis.size - 1) // axis.stride * axis.stride + axis.span - axis.size
        if padding < -1 or axis.span > axis.kernel:
            raise InputError("runtimes differ on 'auto_pad' with such a stride or dilation. Export it with 'pads'.")
        before = (max(padding, 0) + (mode == b"SAME_LOWER")) // 2
        axes[index] = axis._replace(before=before, after=max(padding, 0) - before)
    return axes


def _joined(axes: list[_Axis], taps: list[Array], padded: list[Array]) -> _Windows:
    """From each axis's table of windows and taps: the index on that axis, and whether it is within the padding."""
    places, counts = np.zeros((1, 1), dtype=int), np.ones(1, dtype=int)
    for axis, index, within in zip(axes, taps, padded, strict=True):
        outer, inner = places[:, None, :, None], index[None, :, None, :]
        places = np.where((outer >= 0) & (inner >= 0) & (inner < axis.size), outer * axis.size + inner, -1)
        places, counts = places.reshape(len(outer) * len(index), -1), np.outer(counts, within.sum(axis=1)).ravel()
    return _Windows(tuple(map(len, taps)), places, counts)


def _windows(call: Call, sizes: tuple[int, ...], kernel: tuple[int, ...]) -> _Windows:
    axes, numbers = _axes(call, sizes, kernel), []
    for axis in axes:
        room = axis.before + axis.size + axis.after - axis.span
        hangs_over = call.options.get("ceil_mode") and room % axis.stride
        if hangs_over and call.options.get("auto_pad") not in (None, b"", b"NOTSET"):
            raise InputError("runtimes differ on 'auto_pad' with 'ceil_mode'. Export it with 'pads'.")
        count = room // axis.stride + 1 + bool(hangs_over)
        starts_in_padding = (count - 1) * axis.stride >= axis.before + axis.size
        numbers.append(count - bool(call.options.get("ceil_mode") and starts_in_padding))
        if room < 0:
            raise InputError(f"its kernel of shape {kernel} does not fit an input of shape {sizes}.")
    call.reserve((4, *numbers, *kernel))
    taps = [
        np.arange(count)[:, None] * axis.stride + np.arange(axis.kernel) * axis.dilation - axis.before
        for axis, count in zip(axes, numbers, strict=True)
    ]
    return _joined(axes, taps, [index < axis.size + axis.after for axis, index in zip(axes, taps, strict=True)])


def _weighted(call: Call, x: Signal, kernel: Array, windows: _Windows) -> Value:
    """`kernel` has the axes (group, output channel, input channel, tap)."""
    (groups, each, channels, _), count = kernel.shape, len(windows.places)
    call.circuit.require_room((x.shape[0], groups, each, count), kernel[0, 0].size)
    wires = call.circuit.distinct(x).wires.reshape(x.shape[0], groups, 1, channels, -1)[..., windows.places]
    wires = wires.swapaxes(-2, -3).reshape(x.shape[0], groups, 1, count, -1)
    weights = np.where(windows.places[:, None] >= 0, exact(kernel)[:, :, None], 0).reshape(groups, each, count, -1)
    sums = call.circuit.record("sum", wires, weights, is_scaling=False).wires.reshape(x.shape[0], -1, count)
    result = Signal(sums)
    if call.has(2):
        if call.constant(2).shape != (groups * each,):
            raise InputError(f"its bias of shape {call.constant(2).shape} does not fit {groups * each} channels.")
        result = call.circuit.plus(result, call.constant(2)[:, None])
    return Signal(result.wires.reshape(x.shape[0], -1, *windows.shape))


def _groups(call: Call, channels: int, kernel: Array, *, transposed: bool = False) -> int:
    groups: int = call.options.get("group", 1)
    if groups < 1 or len(kernel) % groups or channels != (len(kernel) if transposed else groups * kernel.shape[1]):
        raise InputError(f"a kernel of shape {kernel.shape} does not fit {channels} channels in {groups} groups.")
    return groups


def _convolution(call: Call) -> Value:
    x, kernel = call.signal(), call.constant(1)
    groups, windows = _groups(call, x.shape[1], kernel), _windows(call, x.shape[2:], kernel.shape[2:])
    return _weighted(call, x, kernel.reshape(groups, len(kernel) // groups, kernel.shape[1], -1), windows)


def _transposed_convolution(call: Call) -> Value:
    """Output o takes input i through tap k where o = i * stride + k * dilation - padding."""
    x, kernel = call.signal(), call.constant(1)
    if call.options.get("auto_pad") in _SAME:
        raise InputError("its 'auto_pad' is not supported. Export it with 'pads'.")
    groups, axes, taps = (
        _groups(call, x.shape[1], kernel, transposed=True),
        _axes(call, x.shape[2:], kernel.shape[2:]),
        [],
    )
    extras = map(int, call.options.get("output_padding", [0] * len(axes)))
    numbers = [(a.size - 1) * a.stride + a.span - a.before - a.after + e for a, e in zip(axes, extras, strict=True)]
    call.reserve((4, *(max(count, 1) for count in numbers), *kernel.shape[2:]))
    for axis, count in zip(axes, numbers, strict=True):
        index, rest = np.divmod(
            np.arange(count)[:, None] + axis.before - np.arange(axis.kernel) * axis.dilation, axis.stride
        )
        taps.append(np.where(rest, -1, index))
    turned = kernel.reshape(groups, len(kernel) // groups, kernel.shape[1], -1).swapaxes(1, 2)
    return _weighted(call, x, turned, _joined(axes, taps, taps))


def _pool(kind: str, call: Call) -> Value:
    x = call.circuit.distinct(call.signal())
    kernel = x.shape[2:] if kind.startswith("Global") else tuple(map(int, call.options["kernel_shape"]))
    windows = _windows(call, x.shape[2:], kernel)
    if not (present := windows.places >= 0).any(axis=1).all():
        raise InputError("one of its windows lies wholly in the padding.")
    call.circuit.require_room((*x.shape[:2], *windows.shape), math.prod(kernel))
    places = np.where(present, windows.places, windows.places.max(axis=1, keepdims=True))  # a repeat changes no maximum
    taps = Signal(x.wires.reshape(*x.shape[:2], -1)[..., places])
    if kind.endswith("MaxPool"):
        result = extreme(call.circuit, taps, 1)
    else:
        counts = windows.counts if call.options.get("count_include_pad") else present.sum(axis=1)
        result = mean(call.circuit, taps, counts, present)
    return Signal(result.wires.reshape(*x.shape[:2], *windows.shape))


_SLIDING = "auto_pad dilations kernel_shape pads strides"
WINDOWS = {
    "Conv": Operator(_convolution, 3, f"{_SLIDING} group"),
    "ConvTranspose": Operator(_transposed_convolution, 3, f"{_SLIDING} group output_padding"),
    "MaxPool": Operator(partial(_pool, "MaxPool"), 1, f"{_SLIDING} ceil_mode storage_order"),
    "AveragePool": Operator(partial(_pool, "AveragePool"), 1, f"{_SLIDING} ceil_mode count_include_pad"),
    **{kind: Operator(partial(_pool, kind), 1) for kind in ("GlobalMaxPool", "GlobalAveragePool")},
}
