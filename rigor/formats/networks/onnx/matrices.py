"""ONNX operators that multiply by matrices and by scales."""

from fractions import Fraction

import numpy as np

from ....kernel.errors import InputError
from ..circuit import Signal, Value, aligned, rearranged
from ..operations import product, total
from ..stages import as_fractions, finite, largest
from .call import FRACTION_COST, Call, Operator


def _product(call: Call, left: Value, right: Value, start: Signal | None = None) -> Signal:
    circuit = call.circuit
    if not isinstance(right, Signal):
        return circuit.times(circuit.lifted(left), right, start=start)
    if not isinstance(left, Signal):
        return circuit.times(right, left, from_left=True, start=start)
    terms = product(circuit, *map(Signal, aligned(left.wires, right.wires))).wires
    if start is not None:
        terms = np.concatenate([terms, np.broadcast_to(start.wires, terms.shape[:-1])[..., None]], -1)
    return total(circuit, Signal(terms))


def _weighted(call: Call, value: Value, name: str) -> Value:
    if (factor := call.number(name, 1)) == 1:
        return value
    if isinstance(value, Signal):
        return call.circuit.scaled(value, np.array(factor))
    if value.dtype.kind == "f" and value.dtype.itemsize <= 4:
        return np.asarray(
            finite(value).astype(np.float64) * factor
        )  # binary64 holds any product of two binary32 exactly
    call.reserve((FRACTION_COST, value.size))
    return np.asarray(as_fractions(value) * Fraction(factor), dtype=object)


def _gemm_factor(call: Call, index: int) -> Value:
    factor, is_turned = call.value(index), call.options.get(("transA", "transB")[index])
    if call.opset >= 29:  # the first factor is a stack of matrices, or one vector
        if not factor.shape or (index and len(factor.shape) != 2):
            raise InputError(f"a tensor of shape {factor.shape} is no matrix.")
        return rearranged(factor, lambda x: x.swapaxes(-1, -2)) if is_turned and len(factor.shape) > 1 else factor
    # The standard wants matrices, but MATLAB passes one row as a tensor of shape (1, 1, 1, n).
    if len(factor.shape) > 2 and (is_turned or not isinstance(factor, Signal) or factor.shape[-1] < factor.wires.size):
        raise InputError(f"a tensor of shape {factor.shape} is no matrix.")
    return rearranged(factor, np.transpose) if is_turned else factor


def _gemm(call: Call) -> Value:
    circuit, factors = call.circuit, [_gemm_factor(call, index) for index in (0, 1)]
    alpha, beta = call.number("alpha", 1), call.number("beta", 1) if call.has(2) else 0
    weighted, constant = list(factors), int(not isinstance(factors[1], Signal))
    if isinstance(factors[constant], Signal) and (alpha != 1 or beta not in (0, 1)):
        raise InputError("with an 'alpha' or a 'beta', one of its factors must be a constant.")
    weighted[constant] = _weighted(call, factors[constant], "alpha")
    addend = call.value(2) if call.has(2) else np.zeros(())
    if isinstance(addend, Signal) and circuit.request.floats():  # a runtime starts each sum from it
        result = _product(call, weighted[0], weighted[1], circuit.scaled(addend, np.array(float(beta))))
    else:
        sums = _product(call, weighted[0], weighted[1])
        result = circuit.plus(sums, _weighted(call, addend, "beta")) if call.has(2) else sums
        if result.wires.size != sums.wires.size:
            raise InputError(f"its bias broadcasts a product of shape {sums.shape} to {result.shape}.")
    if alpha == 1 and beta in (0, 1):
        return result
    operands = [*factors, addend]
    size = max(largest(x) for x in operands if not isinstance(x, Signal))
    growth = factors[0].shape[-1] * size * Fraction(max(1, abs(alpha), abs(beta)))
    return circuit.in_any_order(result, [x for x in operands if isinstance(x, Signal)], growth)


def _scaler(call: Call) -> Value:
    x = call.signal()
    offset, scale = call.options["offset"], call.options["scale"]
    if len(x.shape) > 2 or not {offset.size, scale.size} <= {1, x.shape[-1]}:
        raise InputError(f"its offset and scale do not fit an input of shape {x.shape}.")
    return call.circuit.scaled(call.circuit.plus(x, offset, -1), scale)


MATRICES = {
    "Gemm": Operator(_gemm, 3, "alpha beta transA transB broadcast"),
    "MatMul": Operator(lambda call: _product(call, call.value(0), call.value(1)), 2),
    "ai.onnx.ml.Scaler": Operator(_scaler, 1, "offset scale"),
}
