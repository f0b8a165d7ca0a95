"""A `torch.nn.Sequential` of plain modules, which is read without an export."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ....kernel.errors import InputError
from ..circuit import SELU_ALPHA, SELU_SCALE, SWISH, Circuit, Signal, check_softplus_threshold
from ..normalisation import batch_normalised
from ..request import Request
from ..stages import Array, Stage, reading
from .ownership import behaves_as

_TORCH_ACTIVATIONS = {"ReLU": "relu", "Tanh": "tanh", "Sigmoid": "sigmoid", "SiLU": SWISH, "Softsign": "z/(1 + abs(z))"}
_OTHER_MODULES = {"Linear", "_BatchNorm", "Dropout", "AlphaDropout", "Identity", "Flatten", "LeakyReLU", "PReLU", "ELU"}
_OTHER_MODULES |= {"SELU", "Hardtanh", "Softplus", "Softmax", "LogSoftmax"}


def _modules(module: Any, path: str) -> Iterator[tuple[str, str, Any]]:
    """(place, class, module) for each in the order of the calls."""
    place = f"module {path} ({type(module).__name__})" if path else "the model"
    with reading(place):
        kind = behaves_as(module, ("forward", "__call__"), "torch.nn.")
        if getattr(module, "_forward_hooks", None) or getattr(module, "_forward_pre_hooks", None):
            raise InputError("it has forward hooks, which may change what it computes. Export the model to ONNX.")
    if kind != "Sequential":
        yield place, kind, module
    for index, child in enumerate(module) if kind == "Sequential" else ():
        yield from _modules(child, f"{path}[{index}]")


def _values(tensor: Any) -> Array:
    if not tensor.is_floating_point():
        raise InputError("its weights are not real floating-point numbers.")
    try:
        return np.array(tensor.detach().cpu().double().numpy())
    except RuntimeError as error:
        raise InputError(f"its weights cannot be read ({error}).") from None


def _torch_batch_norm(circuit: Circuit, x: Signal, module: Any, real: Any) -> Signal:
    if module.training or module.running_mean is None:
        raise InputError("it uses the statistics of its batch. Call model.eval() first.")
    mean, variance = _values(module.running_mean), _values(module.running_var)
    gain = np.ones_like(mean) if module.weight is None else _values(module.weight)
    shift = np.zeros_like(mean) if module.bias is None else _values(module.bias)
    return batch_normalised(circuit, x, [gain, shift, mean, variance], float(real(module.eps)), x.shape)


def _torch_softplus(circuit: Circuit, x: Signal, module: Any, real: Any) -> Signal:
    check_softplus_threshold(module.threshold, np.finfo(real).nmant + 1)
    if (beta := np.array(real(module.beta))) == 1:
        return circuit.activated(x, "softplus")
    return circuit.divided(circuit.activated(circuit.scaled(x, beta), "softplus"), beta)


def _torch_module(circuit: Circuit, x: Signal, kind: str, module: Any, real: Any) -> Signal:
    """Settings such as a slope are rounded to `real`, the type in which PyTorch computes with them."""
    match kind:
        case "Linear":
            return circuit.dense(x, _values(module.weight), None if module.bias is None else _values(module.bias))
        case "_BatchNorm":
            return _torch_batch_norm(circuit, x, module, real)
        case "Dropout" | "AlphaDropout" if module.training and module.p:
            raise InputError("it is in training mode, which is random. Call model.eval() first.")
        case "Dropout" | "AlphaDropout" | "Identity":
            return x
        case "Flatten" if module.start_dim in (0, 1) and module.end_dim == -1:
            return x
        case "LeakyReLU":
            return circuit.leaky(x, np.array(real(module.negative_slope)))
        case "PReLU":
            return circuit.leaky(x, _values(module.weight))
        case "ELU":
            return circuit.activated(x, f"elu({Fraction(float(real(module.alpha)))})")
        case "SELU":
            return circuit.selu(x, float(real(SELU_ALPHA)), float(real(SELU_SCALE)))
        case "Hardtanh":  # ReLU6 is one
            return circuit.clipped(x, real(module.min_val), real(module.max_val))
        case "Softplus":
            return _torch_softplus(circuit, x, module, real)
        case "Softmax" | "LogSoftmax":
            return circuit.softmax(x)
    if kind not in _TORCH_ACTIVATIONS:
        raise InputError("this module is not supported. docs/formats.md lists those that are.")
    return circuit.activated(x, _TORCH_ACTIVATIONS[kind])


def is_plain(model: Any) -> bool:
    """Whether `read_sequential` knows each of its modules."""
    try:
        kinds = {kind for _, kind, _ in _modules(model, "")}
    except InputError:
        return False
    return "Linear" in kinds and kinds <= {*_TORCH_ACTIVATIONS, *_OTHER_MODULES}


def read_sequential(model: Any, request: Request) -> list[Stage]:
    modules = list(_modules(model, ""))
    if (first := next((module for _, kind, module in modules if kind == "Linear"), None)) is None:
        raise InputError("it has no Linear module. Export the model to ONNX.")
    with reading("its first Linear module"):
        circuit = Circuit([_values(first.weight).shape[1]], request)
    x, real = circuit.input, np.float64 if "float64" in str(first.weight.dtype) else np.float32
    for place, kind, module in modules:
        with reading(place):
            x = _torch_module(circuit, x, kind, module, real)
    return circuit.named_stages(x)
