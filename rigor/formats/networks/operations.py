"""Operations on two tensors, or along an axis, restated exactly as weighted sums and activations.

In floats each must be allowed at least the error that a runtime makes. proofs/floats.md shows that it is.
"""

from fractions import Fraction

import numpy as np

from .circuit import Circuit, Signal
from .stages import Array

SQUARE = "z^2"


def product(circuit: Circuit, x: Signal, y: Signal) -> Signal:
    """x y = ((x + y)^2 - (x - y)^2) / 4, entry by entry."""
    circuit.require_room(np.broadcast_shapes(x.shape, y.shape))
    pairs = np.stack(np.broadcast_arrays(x.wires, y.wires), axis=-1)[..., None, :]
    squares = circuit.restated(pairs, np.array([[1.0, 1.0], [1.0, -1.0]]), SQUARE)
    return circuit.restated(squares.wires, np.array([0.25, -0.25]))


def quotient(circuit: Circuit, x: Signal, y: Signal) -> Signal:
    return product(circuit, x, circuit.function(y, "1/z"))


def magnitude(circuit: Circuit, x: Signal) -> Signal:
    """|x| as two ReLUs, which have the tightest lines and can be split on."""
    halves = circuit.restated(x.wires[..., None, None], np.array([[1.0], [-1.0]]), "relu")
    return circuit.restated(halves.wires, np.ones(1))


def extreme(circuit: Circuit, x: Signal, sign: int) -> Signal:
    """The greatest entry along the last axis, or the least if `sign` is -1.

    Candidates meet in pairs, as max(a, b) = b + relu(a - b). Each stays a sum of wires until the end, so that a
    round costs one layer. Of an odd number, the middle one takes part twice.
    """
    terms, signs = x.wires[..., None], np.ones(1)
    while (count := terms.shape[-2]) > 1:
        first, second = terms[..., : (count + 1) // 2, :], terms[..., count // 2 :, :]
        gains = circuit.restated(np.concatenate([first, second], -1), sign * np.append(signs, -signs), "relu")
        terms, signs = np.concatenate([second, gains.wires[..., None]], -1), np.append(signs, sign)
    return circuit.restated(terms[..., 0, :], signs)


def total(circuit: Circuit, x: Signal) -> Signal:
    """The sum along the last axis."""
    return circuit.record("sum", circuit.distinct(x).wires, np.ones(1))


def mean(circuit: Circuit, x: Signal, counts: Array | None = None, present: Array | None = None) -> Signal:
    """The sum along the last axis of the entries that are `present`, divided by `counts`. By default, of all."""
    counts = np.array(x.shape[-1]) if counts is None else counts
    shares = np.array([Fraction(1, int(count)) for count in counts.flat], dtype=object).reshape(*counts.shape, 1)
    result = circuit.restated(x.wires, shares if present is None else np.where(present, shares, 0))
    return circuit.in_any_order(result, [x], Fraction(x.shape[-1]))  # a runtime may add first


def squared(circuit: Circuit, x: Signal) -> Signal:
    return circuit.function(x, SQUARE)


def euclidean_norm(circuit: Circuit, x: Signal) -> Signal:
    """Along the last axis. An enclosure of the sum may reach below 0, although the sum does not."""
    return circuit.function(total(circuit, squared(circuit, x)), "sqrt(max(z, 0))")
