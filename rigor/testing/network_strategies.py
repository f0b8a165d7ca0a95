"""Strategies for numbers, boxes and networks. Each shrinks towards few, small, whole numbers."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import numpy.typing as npt
from hypothesis import strategies as st

from ..kernel import schema
from ..kernel.errors import InputError
from ..kernel.networks.activation import activation
from ..kernel.networks.network import Network
from ..kernel.numbers.interval import Interval
from .cases import Array, DenseLayer, NetworkCase

ACTIVATIONS = ("relu", "sigmoid", "tanh")

# The tiny ones underflow. A product of four of the huge ones does not overflow.
_EXPONENTS = {32: (-140, 24), 64: (-1060, 200)}
_MOSTLY_NONZERO = st.integers(0, 15)
_TWISTS = ("none", "none", "none", "kink", "saturation", "cancellation", "scale")


def _float_type(dtype: npt.DTypeLike) -> Any:
    if str(dtype) not in ("float32", "float64") and dtype not in (np.float32, np.float64, float):
        raise InputError(f"dtype: expected float32 or float64, not {schema.excerpt(dtype)}.")
    return np.dtype(dtype).type


def _bits(kind: Any) -> Any:
    return np.dtype(kind).itemsize * 8


def numbers(*, dtype: npt.DTypeLike = np.float64, nasty: bool = True) -> st.SearchStrategy[Any]:
    """NumPy floats: whole numbers, tenths and full mantissas up to 4 in size, and if `nasty` tiny and huge ones."""
    return _numbers(_float_type(dtype), nasty)


@cache  # a strategy costs more to build than to draw from
def _numbers(kind: Any, nasty: bool) -> st.SearchStrategy[Any]:
    tenths = st.integers(-40, 40).map(lambda count: count / 10)
    full = st.integers(-4 * 9973, 4 * 9973).map(lambda count: count / 9973)
    choices: list[st.SearchStrategy[Any]] = [st.integers(-3, 3), tenths, full]
    if nasty:
        exponents = st.integers(-24, 24) | st.integers(*_EXPONENTS[_bits(kind)])
        scaled = st.builds(lambda number, exponent: number * 2.0**exponent, tenths, exponents)
        choices += [scaled, st.floats(-4, 4, width=_bits(kind))]
    return st.one_of(choices).map(lambda number: kind(number + 0.0))


@st.composite
def sides(draw: st.DrawFn, count: int, kind: Any, *, nasty: bool) -> tuple[Array, Array]:
    """The corners of a box. A side may be a point, or if `nasty` have no float inside."""
    values, ends = numbers(dtype=kind, nasty=nasty and draw(st.integers(0, 3)) == 3), []
    for _ in range(count):
        first, shape = draw(values), draw(st.integers(0, 7 if nasty else 6))
        if shape in (0, 7):
            ends.append([first, np.nextafter(first, kind(np.inf)) if shape else first])
        else:
            ends.append(sorted([first, draw(values) if shape < 5 else first + abs(draw(values)) / kind(64)]))
    lower, upper = np.array(ends, dtype=kind).T
    return lower.copy(), upper.copy()


def boxes(
    dimension: int | None = None, *, dtype: npt.DTypeLike = np.float64, nasty: bool = True
) -> st.SearchStrategy[list[Interval]]:
    """Lists of intervals, by default one to four, whose ends are floats of `dtype`."""
    kind = _float_type(dtype)
    counts = st.integers(1, 4) if dimension is None else st.just(schema.integer(dimension, "dimension", 1, 1000))
    corners = counts.flatmap(lambda count: sides(count, kind, nasty=nasty))
    return corners.map(
        lambda ends: [Interval(Fraction(float(a)), Fraction(float(b))) for a, b in zip(*ends, strict=True)]
    )


def intervals(*, dtype: npt.DTypeLike = np.float64, nasty: bool = True) -> st.SearchStrategy[Interval]:
    """Intervals whose ends are floats of `dtype`. Some are points."""
    return boxes(1, dtype=dtype, nasty=nasty).map(lambda box: box[0])


def checked_activations(activations: Sequence[str]) -> list[str]:
    names = [activations] if isinstance(activations, str) else schema.array(activations, "activations")
    if not names:
        raise InputError("activations: name at least one.")
    for name in names:
        activation(schema.text(name, "activations"))
    return names


@st.composite
def dense_layers(
    draw: st.DrawFn, widths: Sequence[int], activations: Sequence[str], values: st.SearchStrategy[Any]
) -> list[DenseLayer]:
    """`widths` starts with the number of inputs. The last layer is linear."""
    layers = []
    for depth in range(1, len(widths)):
        rows = np.array([[draw(values) for _ in range(widths[depth - 1] + 1)] for _ in range(widths[depth])])
        name = draw(st.sampled_from(activations)) if depth < len(widths) - 1 else "linear"
        layers.append(DenseLayer(rows[:, :-1].copy(), rows[:, -1].copy(), name))
    return layers


@st.composite
def kept(draw: st.DrawFn, count: int) -> list[int]:
    """Most of the indices below `count`.

    To shrink a size would shift all that is drawn after it, and so lose the failure. This drops a part in place.
    """
    return [index for index in range(count) if draw(_MOSTLY_NONZERO)] or [count - 1]


def _thinned(draw: st.DrawFn, case: NetworkCase) -> NetworkCase:
    """The case without some of its inputs, neurons and hidden layers."""
    inputs = columns = draw(kept(len(case.lower)))
    layers, depths = [], {*draw(kept(len(case.layers))), len(case.layers) - 1}
    for depth, (weights, bias, name) in enumerate(case.layers):
        rows = draw(kept(len(bias)))
        if depth in depths:
            layers.append(DenseLayer(weights[rows].take(columns, axis=1, mode="wrap"), bias[rows], name))
            columns = rows
    return NetworkCase(layers, case.lower[inputs], case.upper[inputs])


def _twist(draw: st.DrawFn, twist: str, case: NetworkCase, kind: Any) -> None:
    """Change the arrays of a case into one of the shapes on which engines are known to slip."""
    first, last = case.layers[0], case.layers[-1]
    large = kind(2.0 ** draw(st.integers(4, np.finfo(kind).nmant + 1)))
    if twist == "kink":  # the first neuron is exactly zero at a corner, where its sum is least or greatest
        first.weights[0], case.lower[:], case.upper[:] = (
            np.round(part * 8) / 8 for part in (first.weights[0], case.lower, case.upper)
        )
        at_least = draw(st.booleans())
        first.bias[0] = 0 - first.weights[0] @ np.where((first.weights[0] > 0) == at_least, case.lower, case.upper)
    elif twist == "saturation":
        first.weights[:] *= min(large, kind(1024))
    elif twist == "cancellation" and len(case.layers) > 1:  # a large bias swallows the input, and is taken off again
        first.bias[0] += large
        case.layers[1].bias[:] -= case.layers[1].weights[:, 0] * large
    elif twist == "cancellation":
        case.lower[0], case.upper[0] = case.lower[0] + large, case.upper[0] + large
        last.bias[:] -= last.weights[:, 0] * large


def network_cases(
    *,
    activations: Sequence[str] = ACTIVATIONS,
    dtype: npt.DTypeLike = np.float64,
    max_inputs: int = 3,
    max_outputs: int = 2,
    max_hidden_layers: int = 2,
    max_width: int = 3,
    nasty: bool = True,
) -> st.SearchStrategy[NetworkCase]:
    """A network with a linear last layer and a box, all in arrays of `dtype`.

    If `nasty`, some have cancellation, saturation, a kink on the boundary, or tiny and huge numbers.
    """
    kind, names = _float_type(dtype), checked_activations(activations)
    limits = {"max_inputs": max_inputs, "max_outputs": max_outputs, "max_width": max_width}
    inputs, outputs, width = (st.integers(1, schema.integer(most, name, 1, 32)) for name, most in limits.items())
    hidden = st.lists(width, max_size=schema.integer(max_hidden_layers, "max_hidden_layers", 0, 8))

    @st.composite
    def cases(draw: st.DrawFn) -> NetworkCase:
        twist = draw(st.sampled_from(_TWISTS)) if nasty else "none"
        count = draw(inputs)
        corners = draw(sides(count, kind, nasty=twist == "scale"))
        widths = [count, *draw(hidden), draw(outputs)]
        case = NetworkCase(draw(dense_layers(widths, names, numbers(dtype=kind, nasty=twist == "scale"))), *corners)
        case = _thinned(draw, case)
        if twist not in ("none", "scale"):
            _twist(draw, twist, case, kind)
        return case

    return cases()


def networks(**options: Any) -> st.SearchStrategy[Network]:
    """The networks of `network_cases`, which has the same options."""
    return network_cases(**options).map(lambda case: Network(case.layers))
