"""ONNX operators that work entry by entry. Arithmetic on constants alone is done at once, and the rest is recorded.

Exporters spell GELU and its kin with several nodes. So a result remembers its formula in one earlier tensor, and a
product of two formulas in the same tensor becomes a single activation.
"""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from ....kernel.errors import InputError
from ..circuit import SELU_ALPHA, SELU_SCALE, SWISH, Signal, Value, rearranged
from ..operations import GELU, GELU_BY_TANH, STEP, extreme, magnitude, product, quotient
from ..stages import Array, as_fractions, finite
from .call import FRACTION_COST, Call, Operator

_EXACT = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mul": operator.mul,
    "Div": operator.truediv,
    "Mod": operator.mod,
    "Pow": operator.pow,
}
_SIGNS = {"Add": "+", "Sub": "-", "Mul": "*", "Div": "/", "Pow": "^"}
_MAX_CONSTANT_BITS, _MAX_FORMULA = 4096, 300

# The expression language has these under the same name.
_FUNCTIONS = ("Exp", "Log", "Sqrt", "Sin", "Cos", "Tan", "Atan", "Asin", "Acos", "Sinh", "Cosh", "Erf")
_SIGN = f"{STEP} + floor(max(min(z, 0), -1))"
_STEPS = {
    "Sign": (np.sign, _SIGN),
    "Floor": (np.floor, "floor(z)"),
    "Ceil": (np.ceil, "ceil(z)"),
    "Round": (np.rint, "round(z)"),
}
# A runtime has code of its own for these.
_FORMULAS = {
    "Expm1": "exp(z) - 1",
    "Log1p": "log(1 + z)",
    "Asinh": "log(z + sqrt(z^2 + 1))",
    "Acosh": "log(z + sqrt(z^2 - 1))",
    "Atanh": "(log(1 + z) - log(1 - z))/2",
    "Mish": "z*tanh(log(1 + exp(z)))",
    "HardSwish": "z*min(max(z/6 + 1/2, 0), 1)",
}


def _as_the_runtime(operation: Callable[..., Array], *operands: Array) -> Array:
    """A correctly rounded operation on constants, in their own type."""
    with np.errstate(all="ignore"):
        result = finite(np.asarray(operation(*operands)))
    if any(((x != 0) & (abs(x) < np.finfo(x.dtype).smallest_normal)).any() for x in (*operands, result)):
        raise InputError("it computes with a subnormal constant, which some runtimes flush. Verify it over the reals.")
    return result


def _fold(call: Call, kind: str, left: Array, right: Array) -> Array:
    call.reserve((8 * FRACTION_COST, *np.broadcast_shapes(left.shape, right.shape)))
    whole = left.dtype.kind in "iu" and (right.dtype.kind in "iu" or kind == "Pow")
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


def _formula(template: str, *operands: Value) -> tuple[Array, str] | None:
    """The `template` filled with the operands as formulas in one tensor, and that tensor's wires. Or None."""
    sources, texts = [], []
    for operand in operands:
        if isinstance(operand, Signal):
            source, text = operand.formula or (operand.wires, "z")
            sources.append(source)
        elif operand.size == 1 and operand.dtype.kind != "b":
            text = str(as_fractions(operand).item())
        else:
            return None
        texts.append(text if text == "z" or text.isdigit() else f"({text})")
    if not sources or any(not np.array_equal(source, sources[0]) for source in sources):
        return None
    fits = all(len(operand.shape) <= sources[0].ndim for operand in operands)
    return (sources[0], text) if fits and len(text := template.format(*texts)) <= _MAX_FORMULA else None


def _remembering(result: Signal, template: str, *operands: Value) -> Signal:
    return Signal(result.wires, _formula(template, *operands))


def _power(call: Call, base: Value, exponent: Value) -> Value:
    circuit = call.circuit
    if isinstance(exponent, Signal):
        if isinstance(base, Signal):
            raise InputError("its base or its exponent must be a constant.")
        return circuit.each(exponent, base, "({})^z")
    if not isinstance(base, Signal):
        is_small = all(entry.denominator == 1 and 0 <= entry <= 16 for entry in as_fractions(exponent).flat)
        if is_small and (base.dtype.kind in "iu" or not circuit.request.floats()):
            return _fold(call, "Pow", base, exponent)
        if base.dtype.kind in "iu":
            raise InputError("of whole numbers, only small whole powers are supported.")
    return circuit.each(circuit.lifted(base), exponent, "z^({})")


def _recorded(call: Call, kind: str, left: Value, right: Value) -> Value:
    circuit = call.circuit
    if kind == "Pow":
        return _power(call, left, right)
    if isinstance(left, Signal):
        if kind in ("Add", "Sub"):
            return circuit.plus(left, right, 1 if kind == "Add" else -1)
        if not isinstance(right, Signal):
            return circuit.scaled(left, right) if kind == "Mul" else circuit.divided(left, right)
        is_square = kind == "Mul" and np.array_equal(left.wires, right.wires)
        if formula := _formula("{0}^2" if is_square else f"{{}} {_SIGNS[kind]} {{}}", left, right):
            return circuit.activated(Signal(formula[0]), formula[1])
        return (product if kind == "Mul" else quotient)(circuit, left, right)
    if not isinstance(right, Signal):
        return _fold(call, kind, left, right)
    if kind == "Sub":
        return circuit.plus(circuit.scaled(right, np.array(-1.0)), left)
    if kind == "Div":
        return circuit.each(right, left, "({})/z")
    return _recorded(call, kind, right, left)


def combine(call: Call, kind: str, left: Value, right: Value) -> Value:
    """Add, Sub, Mul, Div or Pow, on whatever the operands are."""
    result = _recorded(call, kind, left, right)
    return _remembering(result, f"{{}} {_SIGNS[kind]} {{}}", left, right) if isinstance(result, Signal) else result


def _binary(kind: str, call: Call) -> Value:
    left, right = call.value(0), call.value(1)
    if "axis" in call.options:  # how opsets before 7 align a broadcast
        padding = len(left.shape) - call.options["axis"] - len(right.shape)
        if not 0 <= padding <= len(left.shape) - len(right.shape) and math.prod(right.shape) > 1:
            raise InputError(f"a tensor of shape {right.shape} does not fit at its 'axis'.")
        right = rearranged(right, lambda x: x.reshape(x.shape + (1,) * min(padding, 32)))
    return combine(call, kind, left, right)


def _remainder(call: Call) -> Value:
    x, divisor = call.value(0), call.constant(1)
    if not isinstance(x, Signal):
        return _fold(call, "Mod", x, divisor)
    if not divisor.all():
        raise InputError("it divides by zero.")
    if call.options.get("fmod"):  # with the sign of the dividend
        template, divisor = f"({_SIGN})*(abs(z) - ({{0}})*floor(abs(z)/({{0}})))", np.asarray(abs(divisor))
    else:
        template = "z - ({0})*floor(z/({0}))"
    return call.circuit.each(x, divisor, template, restated=True)


def _negated(call: Call) -> Value:
    if isinstance(value := call.value(0), Signal):
        return _remembering(call.circuit.scaled(value, np.array(-1.0)), "-{}", value)
    return rearranged(value, np.negative)


def _absolute(call: Call) -> Value:
    if isinstance(value := call.value(0), Signal):
        return _remembering(magnitude(call.circuit, value), "abs({})", value)
    return rearranged(value, np.abs)


def _sum(call: Call) -> Value:
    return reduce(partial(combine, call, "Add"), call.values())


def _clipped(call: Call, x: Signal, low: Array | None, high: Array | None) -> Signal:
    result = call.circuit.clipped(x, -math.inf if low is None else low, math.inf if high is None else high)
    for template, limit in (("max({}, {})", low), ("min({}, {})", high)):
        if limit is not None and (limit.dtype == object or np.isfinite(limit).all()):
            x = _remembering(result, template, x, limit)
        elif limit is not None and limit.size > 1:
            return result
    return x if np.array_equal(x.wires, result.wires) else result


def _clip(call: Call) -> Value:
    low, high = (
        None if end is None else np.reshape(end, ()) for end in (call.setting("min", 1), call.setting("max", 2))
    )
    return _clipped(call, call.signal(), low, high)


def _extreme(sign: int, call: Call) -> Value:
    signals = [value for value in call.values() if isinstance(value, Signal)]
    limits = [value for value in call.values() if not isinstance(value, Signal)]
    call.reserve((len(call.values()), *np.broadcast_shapes(*(value.shape for value in call.values()))))
    if not signals:
        return np.asarray(reduce(np.maximum if sign > 0 else np.minimum, limits))
    x = signals[0]
    if len(signals) > 1:
        x = extreme(call.circuit, Signal(np.stack(np.broadcast_arrays(*(x.wires for x in signals)), -1)), sign)
    for limit in limits:
        x = _clipped(call, x, *((limit, None) if sign > 0 else (None, limit)))
    return x


def _prelu(call: Call) -> Value:
    x, slopes = call.signal(), call.constant(1)
    if call.opset < 7 and slopes.ndim == 1:  # one slope for each channel
        slopes = slopes.reshape(-1, *[1] * (len(x.shape) - 2))
    return call.circuit.leaky(x, slopes)


def _selu(call: Call) -> Value:
    if call.opset < 6 and call.options.keys() != {"alpha", "gamma"}:
        raise InputError("its defaults before opset 6 are not supported.")
    return call.circuit.selu(call.signal(), call.number("alpha", SELU_ALPHA), call.number("gamma", SELU_SCALE))


def _celu(call: Call) -> Value:
    if (alpha := Fraction(call.number("alpha", 1))) <= 0:
        raise InputError("its 'alpha' is not above zero.")
    if alpha == 1:
        return call.circuit.activated(call.signal(), "elu")
    return call.circuit.function(call.signal(), f"max(z, 0) + {alpha}*(exp(min(z, 0)/({alpha})) - 1)")


def _hard_sigmoid(call: Call) -> Value:
    x, slope, offset = call.signal(), np.array(call.number("alpha", 0.2)), np.array(call.number("beta", 0.5))
    result = call.circuit.clipped(call.circuit.plus(call.circuit.scaled(x, slope), offset), 0, 1)
    return _remembering(result, "min(max({}*{} + {}, 0), 1)", x, slope, offset)


def _gelu(call: Call) -> Value:
    formulas = {b"none": GELU, b"tanh": GELU_BY_TANH}
    return call.circuit.function(call.signal(), formulas[call.options.get("approximate", b"none")])


def _swish(call: Call) -> Value:
    alpha = Fraction(call.number("alpha", 1))
    return call.circuit.activated(call.signal(), SWISH if alpha == 1 else f"z*sigmoid({alpha}*z)")


def _activation(text: str, template: str = "") -> Operator:
    """`template` is its formula, if `text` is none. A constant becomes a neuron, since its value may be irrational."""

    def run(call: Call) -> Value:
        x = call.signal()
        return _remembering(call.circuit.activated(x, text), template or text.replace("z", "{0}"), x)

    return Operator(run, 1)


def _sloped(name: str, alpha: float) -> Operator:
    def run(call: Call) -> Value:
        return call.circuit.activated(call.signal(), f"{name}({Fraction(call.number('alpha', alpha))})")

    return Operator(run, 1, "alpha")


def _step(kind: str, call: Call) -> Value:
    on_floats, formula = _STEPS[kind]
    if isinstance(value := call.value(0), Signal) or value.dtype == object:
        return call.circuit.activated(call.signal(), formula)
    return rearranged(value, on_floats)


def _reciprocal(call: Call) -> Value:
    value = call.value(0)
    return combine(call, "Div", np.ones((), np.float32 if isinstance(value, Signal) else value.dtype), value)


def _own_formula(formula: str, call: Call) -> Value:
    return call.circuit.function(call.signal(), formula)


ELEMENTWISE = {
    **{kind: Operator(partial(_binary, kind), 2, "axis broadcast") for kind in _SIGNS},
    "Mod": Operator(_remainder, 2, "fmod"),
    "Neg": Operator(_negated, 1),
    "Abs": Operator(_absolute, 1),
    "Reciprocal": Operator(_reciprocal, 1),
    "Sum": Operator(_sum, None),
    "Clip": Operator(_clip, 3, "min max"),
    "Min": Operator(partial(_extreme, -1), None),
    "Max": Operator(partial(_extreme, 1), None),
    "Relu": _activation("relu", "max({}, 0)"),
    "Tanh": _activation("tanh", "tanh({})"),
    "Sigmoid": _activation("sigmoid", "sigmoid({})"),
    "Softplus": _activation("softplus", "log(1 + exp({}))"),
    "Softsign": _activation("z/(1 + abs(z))"),
    "LeakyRelu": _sloped("leaky_relu", 0.01),
    "Elu": _sloped("elu", 1),
    "PRelu": Operator(_prelu, 2),
    "Selu": Operator(_selu, 1, "alpha gamma"),
    "Celu": Operator(_celu, 1, "alpha"),
    "HardSigmoid": Operator(_hard_sigmoid, 1, "alpha beta"),
    "Gelu": Operator(_gelu, 1, "approximate"),
    "Swish": Operator(_swish, 1, "alpha"),
    **{kind: _activation(f"{kind.lower()}(z)") for kind in _FUNCTIONS},
    **{kind: Operator(partial(_step, kind), 1) for kind in _STEPS},
    **{kind: Operator(partial(_own_formula, formula), 1) for kind, formula in _FORMULAS.items()},
}
