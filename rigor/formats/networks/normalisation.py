"""Normalisation by stored statistics, and by those of the tensor itself."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ...kernel.errors import InputError
from .circuit import Circuit, Signal, exact
from .operations import mean, product, squared
from .stages import Array, as_fractions, largest


def normalised(
    circuit: Circuit, x: Signal, centre: Array, variance: Array, gain: Array, shift: Array | None = None
) -> Signal:
    """(x - centre) * gain / sqrt(variance) + shift, with the root held exactly."""
    variance, gain = np.broadcast_arrays(as_fractions(variance), as_fractions(gain))
    if not all(entry > 0 for entry in variance.flat):
        raise InputError("a variance, with its epsilon, is not above zero.")
    circuit.require_normal(variance, "a variance, with its epsilon,", spare_bits=53)
    centred = circuit.unary("sum", x, np.negative(exact(centre)[None])[0, ...]) if centre.any() else x
    texts = [f"{g}/sqrt({v})" if g else "0" for g, v in zip(gain.flat, variance.flat, strict=True)]
    result = circuit.record("sum", centred.wires[..., None], np.array(texts, dtype=object).reshape(*gain.shape, 1))
    # Most runtimes compute x * s + (shift - centre * s), with s = gain / sqrt(variance).
    growth = (math.isqrt(math.ceil(1 / variance.min())) + 1) * largest(gain) * largest(centre)
    if shift is not None:
        result, growth = circuit.plus(result, shift), growth + largest(shift)
    return circuit.in_any_order(result, [x], growth)


def batch_normalised(
    circuit: Circuit, x: Signal, parameters: Sequence[Array], epsilon: float, shape: Sequence[int]
) -> Signal:
    """`parameters` are the gain, shift, mean and variance, which broadcast once they have `shape`."""
    if np.broadcast_shapes(x.shape, tuple(shape)) != x.shape:
        raise ValueError(f"parameters of shape {tuple(shape)} on an input of shape {x.shape}")
    gain, shift, centre, variance = (values.reshape(shape) for values in parameters)
    return normalised(circuit, x, centre, as_fractions(variance) + Fraction(epsilon), gain, shift)


def standardised(circuit: Circuit, x: Signal, epsilon: float, *, centred: bool = True) -> Signal:
    """(x - mean) / sqrt(variance + epsilon) along the last axis, or x / sqrt(mean square + epsilon)."""
    if not epsilon >= 0:
        raise InputError("its epsilon is negative.")
    floats, deviation = circuit.request.floats(), x
    if centred:
        pairs = np.stack(np.broadcast_arrays(x.wires, mean(circuit, x).wires[..., None]), axis=-1)
        deviation = circuit.restated(pairs, np.array([1.0, -1.0]))
    variance = mean(circuit, squared(circuit, deviation))
    if floats and centred:  # runtimes also subtract the squared mean from the mean square, which cancels
        variance = circuit.with_error(variance, squared(circuit, x).wires, Fraction(1), Fraction(4, x.shape[-1]))
    # Over the reals only an enclosure of the variance can be negative. In floats the variance itself can.
    root = f"1/sqrt({'z' if floats else 'max(z, 0)'} + {Fraction(epsilon)})"
    return product(circuit, deviation, Signal(circuit.function(variance, root).wires[..., None]))


def rescaled(circuit: Circuit, x: Signal, gain: Array | None, shift: Array | None) -> Signal:
    """x * gain + shift after `standardised`. A runtime may apply the gain first."""
    for constants in (gain, shift):
        if constants is not None and np.broadcast_shapes(x.shape, constants.shape) != x.shape:
            raise ValueError(f"parameters of shape {constants.shape} on an input of shape {x.shape}")
    if gain is not None and largest(gain) > 2**20 and circuit.request.floats():
        raise InputError("its gain is so large that a runtime may overflow on its way. Verify it over the reals.")
    x = x if gain is None else circuit.scaled(x, gain)
    return x if shift is None else circuit.plus(x, shift)
