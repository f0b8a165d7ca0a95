"""RNN, GRU and LSTM, unrolled over the length of their input."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ....kernel.errors import InputError
from ..circuit import Signal, Value, rearranged
from ..stages import Array, as_fractions
from .call import Call, Operator
from .elementwise import combine

_ACTIVATIONS = {b"Sigmoid": "sigmoid", b"Tanh": "tanh", b"Relu": "relu"}


class _Cell(NamedTuple):
    """One direction. The first axis of each array counts the gates, in the standard's order."""

    call: Call
    on_input: Array
    on_state: Array
    input_bias: Array
    state_bias: Array
    activations: list[str]

    def sums(self, gates: slice, x: Signal, state: Value) -> Signal:
        """W x + R state + both biases, as one sum for each neuron, which a runtime may add in any order."""
        circuit, size = self.call.circuit, self.on_state.shape[-1]
        weights = np.concatenate([self.on_input[gates], self.on_state[gates]], -1).reshape(-1, x.shape[-1] + size)
        first, second = self.input_bias[gates].ravel(), self.state_bias[gates].ravel()
        if second.any() and circuit.request.floats():  # the biases may cancel, and their roundings not
            start, bias = circuit.lifted(second), first
        else:
            start, bias = None, as_fractions(first) + as_fractions(second)
        return circuit.plus(circuit.times(circuit.joined([x, state], -1), weights.T, start=start), bias)

    def activated(self, which: int, x: Value) -> Signal:
        return self.call.circuit.activated(self.call.circuit.lifted(x), self.activations[which])


def _parts(x: Signal, count: int) -> list[Signal]:
    return [Signal(wires) for wires in np.split(x.wires, count, -1)]


def _plain(cell: _Cell, x: Signal, states: list[Value]) -> list[Value]:
    return [cell.activated(0, cell.sums(slice(1), x, states[0]))]


def _gated(cell: _Cell, x: Signal, states: list[Value]) -> list[Value]:
    call, circuit, (state,) = cell.call, cell.call.circuit, states
    update, reset = _parts(cell.activated(0, cell.sums(slice(2), x, state)), 2)
    if call.options.get("linear_before_reset"):
        recalled = circuit.dense(circuit.lifted(state), cell.on_state[2], cell.state_bias[2])
        kept = circuit.lifted(combine(call, "Mul", reset, recalled))
        sums = circuit.plus(circuit.times(x, cell.on_input[2].T, start=kept), cell.input_bias[2])
    else:
        sums = cell.sums(slice(2, 3), x, combine(call, "Mul", reset, state))
    proposed = cell.activated(1, sums)
    return [combine(call, "Add", proposed, combine(call, "Mul", update, combine(call, "Sub", state, proposed)))]


def _long_short(cell: _Cell, x: Signal, states: list[Value]) -> list[Value]:
    call, (hidden, memory) = cell.call, states
    admit, emit, keep = _parts(cell.activated(0, cell.sums(slice(3), x, hidden)), 3)
    proposed = cell.activated(1, cell.sums(slice(3, 4), x, hidden))
    memory = combine(call, "Add", combine(call, "Mul", keep, memory), combine(call, "Mul", admit, proposed))
    return [combine(call, "Mul", emit, cell.activated(2, memory)), memory]


_Step = Callable[[_Cell, Signal, list[Value]], list[Value]]
# The step, the numbers of gates and of states, and the default activations.
_KINDS: dict[str, tuple[_Step, int, int, list[bytes]]] = {
    "RNN": (_plain, 1, 1, [b"Tanh"]),
    "GRU": (_gated, 3, 1, [b"Sigmoid", b"Tanh"]),
    "LSTM": (_long_short, 4, 2, [b"Sigmoid", b"Tanh", b"Tanh"]),
}


def _cells(call: Call, gates: int, defaults: list[bytes], directions: int) -> list[_Cell]:
    on_input, on_state = call.constant(1), call.constant(2)
    size, names = on_state.shape[-1], call.options.get("activations", defaults * directions)
    bias = call.constant(3) if call.has(3) else np.zeros((directions, 2 * gates * size))
    expected = [(directions, gates * size, last) for last in (call.value(0).shape[-1], size)]
    if [on_input.shape, on_state.shape] != expected or bias.shape != (directions, 2 * gates * size):
        raise InputError("the shapes of its weights and biases do not fit each other, or its input.")
    if call.options.get("hidden_size", size) != size or call.options.get("input_forget"):
        raise InputError("its 'hidden_size' is not that of its weights, or it has 'input_forget'.")
    if len(names) != len(defaults) * directions or not set(names) <= _ACTIVATIONS.keys():
        raise InputError("each of its activations must be Sigmoid, Tanh or Relu.")
    if gates == 3 and set(names[::2]) != {b"Sigmoid"} and call.circuit.request.floats():
        raise InputError("its gates are not sigmoids. Verify it over the reals.")
    functions = np.reshape([_ACTIVATIONS[name] for name in names], (directions, -1)).tolist()
    return [
        _Cell(call, w.reshape(gates, size, -1), r.reshape(gates, size, size), b[0], b[1], f)
        for w, r, b, f in zip(on_input, on_state, bias.reshape(directions, 2, gates, size), functions, strict=True)
    ]


def _unrolled(kind: str, call: Call) -> list[Value]:
    """All hidden states, and then the last of each kind of state."""
    step, gates, state_count, defaults = _KINDS[kind]
    ways = {b"forward": [1], b"reverse": [-1], b"bidirectional": [1, -1]}[call.options.get("direction", b"forward")]
    cells, batch_first = _cells(call, gates, defaults, len(ways)), bool(call.options.get("layout"))

    def time_first(tensor: Array) -> Array:
        return tensor.swapaxes(0, 1) if batch_first else tensor

    sequence = time_first(call.signal().wires)
    (length, batch, _), size = sequence.shape, cells[0].on_state.shape[-1]
    if call.has(4) and (call.constant(4) != length).any():
        raise InputError("its sequences must all have the full length.")
    call.reserve((length, *(shape := (len(ways), batch, size))))
    starts = [
        rearranged(call.value(k), time_first) if call.has(k) else np.zeros(shape) for k in range(5, 5 + state_count)
    ]
    if any(start.shape != shape for start in starts):
        raise InputError(f"its initial state does not have the shape {shape}.")
    history, ends = np.zeros((length, *shape), dtype=int), np.zeros((state_count, *shape), dtype=int)
    for index, (cell, way) in enumerate(zip(cells, ways, strict=True)):
        states = [rearranged(start, partial(np.take, indices=index, axis=0)) for start in starts]
        for time in range(length)[::way]:
            states = step(cell, Signal(sequence[time]), states)
            ends[:, index] = [call.circuit.lifted(state).wires for state in states]
            history[time, index] = ends[0, index]
    return [Signal(np.moveaxis(history, 2, 0) if batch_first else history), *(Signal(time_first(end)) for end in ends)]


_SHARED = "activations direction hidden_size layout"
RECURRENT = {
    "RNN": Operator(partial(_unrolled, "RNN"), 6, _SHARED),
    "GRU": Operator(partial(_unrolled, "GRU"), 6, f"{_SHARED} linear_before_reset"),
    "LSTM": Operator(partial(_unrolled, "LSTM"), 7, f"{_SHARED} input_forget"),
}
