"""ONNX operators that compute. Arithmetic on constants alone is done at once, and the rest is recorded."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from ....kernel.errors import InputError
from ..circuit import SELU_ALPHA, SELU_SCALE, Signal, Value, rearranged
from ..normalisation import batch_normalised
from ..stages import Array, as_fractions, finite, largest
from .call import Call, Operator

_EXACT = {"Add": operator.add, "Sub": operator.sub, "Mul": operator.mul, "Div": operator.truediv, "Mod": operator.mod}
_MAX_CONSTANT_BITS = 4096
_FRACTION_COST = 32  # in plain numbers, for the allowance


def _number(call: Call, name: str, default: float) -> float:
    """The defaults of attributes are binary32, like the attributes."""
    if not math.isfinite(value := float(call.options.get(name, np.float32(default)))):
        raise InputError(f"its {name!r} is infinite or not a number.")
    return value


def _as_the_runtime(operation: Callable[..., Array], *operands: Array) -> Array:
    """A correctly rounded operation on constants, in their own type."""
    with np.errstate(all="ignore"):
        result = finite(np.asarray(operation(*operands)))
    if any(((x != 0) & (abs(x) < np.finfo(x.dtype).smallest_normal)).any() for x in (*operands, result)):
        raise InputError("it computes with a subnormal constant, which some runtimes flush. Verify it over the reals.")
    return result


def _fold(call: Call, kind: str, left: Array, right: Array) -> Array:
    call.reserve((8 * _FRACTION_COST, *np.broadcast_shapes(left.shape, right.shape)))
    whole = left.dtype.kind in "iu" and right.dtype.kind in "iu"
    if kind in ("Div", "Mod") and not right.all():
        raise InputError("it divides by zero.")
    if kind == "Mod" and (not whole or call.options.get("fmod")):
        raise InputError("only the remainder of whole numbers is supported.")
    if left.dtype.kind == right.dtype.kind == "f" and call.circuit.request.floats():
        return _as_the_runtime(_EXACT[kind], left, right)
    result = np.asarray(_EXACT[kind](as_fractions(left), as_fractions(right)), dtype=object)
    if whole:  # a quotient is cut towards zero
        return np.array([int(entry) for entry in result.flat], dtype=left.dtype).reshape(result.shape)
    lengths = [max(abs(entry.numerator), entry.denominator).bit_length() for entry in result.flat]
    if max(lengths, default=0) > _MAX_CONSTANT_BITS:
        raise InputError("a constant has too many digits.")
    return result


def _combine(call: Call, kind: str, left: Value, right: Value) -> Value:
    circuit = call.circuit
    if not isinstance(left, Signal):
        if not isinstance(right, Signal):
            return _fold(call, kind, left, right)
        if kind == "Sub":
            return circuit.plus(circuit.scaled(right, np.array(-1.0)), left)
        if kind in ("Add", "Mul"):
            return _combine(call, kind, right, left)
    elif kind in ("Add", "Sub"):
        return circuit.plus(left, right, 1 if kind == "Add" else -1)
    elif kind in ("Mul", "Div") and not isinstance(right, Signal):
        return circuit.scaled(left, right) if kind == "Mul" else circuit.divided(left, right)
    raise InputError("an operand depends on the input, where only a constant is supported.")


def _elementwise(kind: str, call: Call) -> Value:
    left, right = call.value(0), call.value(1)
    if "axis" in call.options:  # how opsets before 7 align a broadcast
        padding = len(left.shape) - call.options["axis"] - len(right.shape)
        if not 0 <= padding <= len(left.shape) - len(right.shape) and math.prod(right.shape) > 1:
            raise InputError(f"a tensor of shape {right.shape} does not fit at its 'axis'.")
        right = rearranged(right, lambda x: x.reshape(x.shape + (1,) * min(padding, 32)))
    return _combine(call, kind, left, right)


def _negated(call: Call) -> Value:
    value = call.value(0)
    return call.circuit.scaled(value, np.array(-1.0)) if isinstance(value, Signal) else rearranged(value, np.negative)


def _sum(call: Call) -> Value:
    return reduce(partial(_combine, call, "Add"), call.values())


def _product(call: Call, left: Value, right: Value, start: Signal | None = None) -> Signal:
    if isinstance(left, Signal) and not isinstance(right, Signal):
        return call.circuit.times(left, right, start=start)
    if isinstance(right, Signal) and not isinstance(left, Signal):
        return call.circuit.times(right, left, from_left=True, start=start)
    raise InputError("exactly one of its factors must be a constant.")


def _weighted(call: Call, value: Value, name: str) -> Value:
    if (factor := _number(call, name, 1)) == 1:
        return value
    if isinstance(value, Signal):
        return call.circuit.scaled(value, np.array(factor))
    if value.dtype.kind == "f" and value.dtype.itemsize <= 4:
        return np.asarray(
            finite(value).astype(np.float64) * factor
        )  # binary64 holds any product of two binary32 exactly
    call.reserve((_FRACTION_COST, value.size))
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
    alpha, beta = _number(call, "alpha", 1), _number(call, "beta", 1) if call.has(2) else 0
    weighted = [factor if isinstance(factor, Signal) else _weighted(call, factor, "alpha") for factor in factors]
    addend = call.value(2) if call.has(2) else np.zeros(())
    if isinstance(addend, Signal) and circuit.request.floats():  # a runtime starts each sum from it
        result = _product(call, weighted[0], weighted[1], circuit.scaled(addend, np.array(float(beta))))
    else:
        product = _product(call, weighted[0], weighted[1])
        result = circuit.plus(product, _weighted(call, addend, "beta")) if call.has(2) else product
        if result.wires.size != product.wires.size:
            raise InputError(f"its bias broadcasts a product of shape {product.shape} to {result.shape}.")
    if alpha == 1 and beta in (0, 1):
        return result
    operands = [*factors, addend]
    size = max(largest(x) for x in operands if not isinstance(x, Signal))
    growth = factors[0].shape[-1] * size * Fraction(max(1, abs(alpha), abs(beta)))
    return circuit.in_any_order(result, [x for x in operands if isinstance(x, Signal)], growth)


def _batch_normalisation(call: Call) -> Value:
    if call.results > 1 or call.options.get("training_mode") or (call.opset < 7 and not call.options.get("is_test")):
        raise InputError("it is in training mode, which depends on the batch. Export the model in evaluation mode.")
    x, parameters = call.signal(), [call.constant(index) for index in range(1, 5)]
    shape = x.shape[1:2] + (1,) * (len(x.shape) - 2) if call.options.get("spatial", 1) else x.shape[1:]
    return batch_normalised(call.circuit, x, parameters, _number(call, "epsilon", 1e-5), shape or (1,))


def _scaler(call: Call) -> Value:
    x = call.signal()
    offset, scale = call.options["offset"], call.options["scale"]
    if len(x.shape) > 2 or not {offset.size, scale.size} <= {1, x.shape[-1]}:
        raise InputError(f"its offset and scale do not fit an input of shape {x.shape}.")
    return call.circuit.scaled(call.circuit.plus(x, offset, -1), scale)


def _clip(call: Call) -> Value:
    low, high = call.setting("min", 1), call.setting("max", 2)
    ends = (default if end is None else np.reshape(end, ()) for end, default in ((low, -math.inf), (high, math.inf)))
    return call.circuit.clipped(call.signal(), *ends)


def _extreme(end: str, call: Call) -> Value:
    signals = [value for value in call.values() if isinstance(value, Signal)]
    if len(signals) != 1:
        raise InputError("all but one of its operands must be constants.")
    limits = [value for value in call.values() if not isinstance(value, Signal)]
    return reduce(lambda x, limit: call.circuit.clipped(x, **{end: limit}), limits, signals[0])


def _prelu(call: Call) -> Value:
    x, slopes = call.signal(), call.constant(1)
    if call.opset < 7 and slopes.ndim == 1:  # one slope for each channel
        slopes = slopes.reshape(-1, *[1] * (len(x.shape) - 2))
    return call.circuit.leaky(x, slopes)


def _selu(call: Call) -> Value:
    if call.opset < 6 and call.options.keys() != {"alpha", "gamma"}:
        raise InputError("its defaults before opset 6 are not supported.")
    return call.circuit.selu(call.signal(), _number(call, "alpha", SELU_ALPHA), _number(call, "gamma", SELU_SCALE))


def _hard_sigmoid(call: Call) -> Value:
    line = call.circuit.scaled(call.signal(), np.array(_number(call, "alpha", 0.2)))
    return call.circuit.clipped(call.circuit.plus(line, np.array(_number(call, "beta", 0.5))), 0, 1)


def _softmax(call: Call) -> Value:
    """Before opset 13 it runs along every axis from the one given."""
    x = call.signal()
    axes = range(len(x.shape))[call.options.get("axis", 1 if call.opset < 13 else -1) :]
    return call.circuit.softmax(x, axes if call.opset < 13 else axes[:1])


def _activation(name: str, alpha: float | None = None) -> Operator:
    def run(call: Call) -> Value:
        text = name if alpha is None else f"{name}({Fraction(_number(call, 'alpha', alpha))})"
        return call.circuit.activated(call.signal(), text)

    return Operator(run, 1, "" if alpha is None else "alpha")


ARITHMETIC = {
    "Gemm": Operator(_gemm, 3, "alpha beta transA transB broadcast"),
    "MatMul": Operator(lambda call: _product(call, call.value(0), call.value(1)), 2),
    **{kind: Operator(partial(_elementwise, kind), 2, "axis broadcast") for kind in ("Add", "Sub", "Mul", "Div")},
    "Mod": Operator(partial(_elementwise, "Mod"), 2, "fmod"),
    "Neg": Operator(_negated, 1),
    "Sum": Operator(_sum, None),
    "BatchNormalization": Operator(_batch_normalisation, 5, "epsilon momentum is_test spatial training_mode"),
    "ai.onnx.ml.Scaler": Operator(_scaler, 1, "offset scale"),
    "Relu": _activation("relu"),
    "LeakyRelu": _activation("leaky_relu", 0.01),
    "PRelu": Operator(_prelu, 2),
    "Elu": _activation("elu", 1),
    "Selu": Operator(_selu, 1, "alpha gamma"),
    "Tanh": _activation("tanh"),
    "Sigmoid": _activation("sigmoid"),
    "HardSigmoid": Operator(_hard_sigmoid, 1, "alpha beta"),
    "Softplus": _activation("softplus"),
    "Clip": Operator(_clip, 3, "min max"),
    "Min": Operator(partial(_extreme, "high"), None),
    "Max": Operator(partial(_extreme, "low"), None),
    **dict.fromkeys(("Softmax", "LogSoftmax"), Operator(_softmax, 1, "axis")),
}
