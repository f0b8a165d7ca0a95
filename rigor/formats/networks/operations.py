"""Operations on two tensors, or along an axis, restated exactly as weighted sums and activations.

In floats each must be allowed at least the error that a runtime makes. proofs/floats.md shows that it is.
"""

import math
from fractions import Fraction

import numpy as np

from .circuit import Circuit, Signal
from .stages import Array

SQUARE = "z^2"
STEP = "ceil(min(max(z, 0), 1))"  # 1 for z > 0, and else 0
GELU = "z*(1 + erf(z/sqrt(2)))/2"
GELU_BY_TANH = "z*(1 + tanh(sqrt(2/pi)*(z + 0.044715*z^3)))/2"
_MAX_BALANCE = 6  # in bits. In floats the rounding that is allowed for grows with it.


def product(circuit: Circuit, x: Signal, y: Signal) -> Signal:
    """x y = ((a x + b y)^2 - (a x - b y)^2) / (4 a b), entry by entry.

    That holds for any a and b. Enclosures are as tight as those of a direct product where a x and b y vary by the
    same amount, so a and b are the powers of two that come nearest to that.
    """
    circuit.require_room(np.broadcast_shapes(x.shape, y.shape))
    pairs = np.stack(np.broadcast_arrays(x.wires, y.wires), axis=-1)
    swings = circuit.approx_swings()[pairs] + 2.0**-500
    balance = np.clip(np.frexp(swings[..., 0] / swings[..., 1] * math.sqrt(0.5))[1], -_MAX_BALANCE, _MAX_BALANCE)
    a, b = np.ldexp(1.0, -(balance // 2)), np.ldexp(1.0, balance - balance // 2)
    squares = circuit.restated(pairs[..., None, :], np.stack([a, b], -1)[..., None, :] * [[1, 1], [1, -1]], SQUARE)
    return circuit.restated(squares.wires, np.array([0.25, -0.25]) / np.expand_dims(a * b, -1))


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


def exceeds(circuit: Circuit, pairs: Signal) -> Signal:
    """1 where the first of the two entries along the last axis is the greater, and else 0."""
    return circuit.restated(pairs.wires, np.array([1.0, -1.0]), STEP)


def index_of_greatest(circuit: Circuit, x: Signal) -> Signal:
    """Along the last axis. Entry i wins if it exceeds all before it, and none after it exceeds it."""
    count = x.shape[-1]
    circuit.require_room((*x.shape, count))
    later, earlier = np.tril_indices(count, -1)
    if count == 1:
        index = circuit.lifted(np.zeros(x.shape[:-1]))
    else:
        duels = exceeds(circuit, Signal(np.stack([x.wires[..., later], x.wires[..., earlier]], -1))).wires
        index, places = Signal(duels[..., 0]), np.arange(1.0, count)
    if count > 2:
        own = np.array([np.flatnonzero((later == i) | (earlier == i)) for i in places])
        wins = circuit.restated(duels[..., own], np.where(later[own] == places[:, None], 1.0, -1.0), "relu", 1 - places)
        index = circuit.restated(wins.wires, places)
    circuit.choices |= dict(zip(index.wires.ravel().tolist(), x.wires.reshape(-1, count), strict=True))
    return index


def total(circuit: Circuit, x: Signal) -> Signal:
    """The sum along the last axis."""
    return circuit.record("sum", circuit.distinct(x).wires, np.ones(1))


def mean(circuit: Circuit, x: Signal, counts: Array | None = None, present: Array | None = None) -> Signal:
    """The sum along the last axis of the entries that are `present`, divided by `counts`. By default, of all.

    Those that are `present` must be on distinct wires, as a runtime rounds once for each.
    """
    x = circuit.distinct(x) if present is None else x
    counts = np.array(x.shape[-1]) if counts is None else counts
    shares = np.array([Fraction(1, int(count)) for count in counts.flat], dtype=object).reshape(*counts.shape, 1)
    result = circuit.restated(x.wires, shares if present is None else np.where(present, shares, 0))
    return circuit.in_any_order(result, [x], Fraction(x.shape[-1]))  # a runtime may add first


def squared(circuit: Circuit, x: Signal) -> Signal:
    return circuit.function(x, SQUARE)


def euclidean_norm(circuit: Circuit, x: Signal) -> Signal:
    """Along the last axis. An enclosure of the sum may reach below 0, although the sum does not."""
    return circuit.function(total(circuit, squared(circuit, x)), "sqrt(max(z, 0))")
