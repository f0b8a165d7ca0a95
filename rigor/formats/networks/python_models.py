"""PyTorch and scikit-learn models in memory. Neither library is imported."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ...kernel.errors import InputError
from ...kernel.schema import excerpt
from .circuit import SELU_ALPHA, SELU_SCALE, SWISH, Circuit, Signal, check_softplus_threshold
from .normalisation import batch_normalised
from .request import Request
from .stages import Array, Stage, reading

_TORCH_ACTIVATIONS = {"ReLU": "relu", "Tanh": "tanh", "Sigmoid": "sigmoid", "SiLU": SWISH, "Softsign": "z/(1 + abs(z))"}
_SKLEARN_ACTIVATIONS = {"identity": "linear", "relu": "relu", "tanh": "tanh", "logistic": "sigmoid", "exp": "exp(z)"}


def is_model(value: object) -> bool:
    return any(hasattr(value, name) for name in ("named_modules", "coefs_", "get_params"))


def read_model(model: Any, request: Request) -> list[Stage]:
    return (_read_torch if hasattr(model, "named_modules") else _read_sklearn)(model, request)


def _behaves_as(model: object, methods: tuple[str, ...], package: str) -> str:
    """The name of the library's class whose code runs for this object. A subclass may have changed that."""
    owners = [kind for kind in type(model).__mro__ if any(name in vars(kind) for name in methods)]
    if any(name in vars(model) for name in methods) or (owners and not owners[0].__module__.startswith(package)):
        raise InputError(f"it has a {methods[0]}() of its own, which cannot be read. Export the model to ONNX.")
    return (owners[0] if owners else type(model)).__name__


def _modules(module: Any, path: str) -> Iterator[tuple[str, str, Any]]:
    """(place, class, module) for each in the order of the calls."""
    place = f"module {path} ({type(module).__name__})" if path else "the model"
    with reading(place):
        kind = _behaves_as(module, ("forward", "__call__"), "torch.nn.")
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


def _read_torch(model: Any, request: Request) -> list[Stage]:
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


def _sklearn_scaler(circuit: Circuit, x: Signal, scaler: Any) -> Signal:
    kind = _behaves_as(scaler, ("transform",), "sklearn.")
    if kind == "StandardScaler":
        x = circuit.plus(x, scaler.mean_, -1) if scaler.with_mean else x
        return circuit.divided(x, scaler.scale_) if scaler.with_std else x
    if kind == "MinMaxScaler":
        x = circuit.plus(circuit.scaled(x, scaler.scale_), scaler.min_)
        return circuit.clipped(x, *scaler.feature_range) if scaler.clip else x
    raise InputError("only StandardScaler and MinMaxScaler are supported before the network.")


def _read_sklearn(model: Any, request: Request) -> list[Stage]:
    """The outputs are those of `predict` for a regressor, and of `predict_proba` for a classifier."""
    _behaves_as(model, ("predict", "predict_proba"), "sklearn.")
    steps = [step for _, step in model.steps] if hasattr(model, "steps") else [model]
    *scalers, mlp = (step for step in steps if step not in (None, "passthrough"))
    if not hasattr(mlp, "coefs_"):
        raise InputError(f"{excerpt(type(mlp).__name__)} is not a fitted MLPRegressor or MLPClassifier.")
    _behaves_as(mlp, ("predict", "predict_proba"), "sklearn.")
    circuit = Circuit([len(mlp.coefs_[0])], request)
    x = circuit.input
    for scaler in scalers:
        with reading(f"the step {type(scaler).__name__}"):
            x = _sklearn_scaler(circuit, x, scaler)
    names = [mlp.activation] * (len(mlp.coefs_) - 1) + [mlp.out_activation_]
    for number, (weights, bias, name) in enumerate(zip(mlp.coefs_, mlp.intercepts_, names, strict=True), 1):
        with reading(f"layer {number}"):
            x = circuit.dense(x, np.asarray(weights).T, np.asarray(bias))
            x = circuit.softmax(x) if name == "softmax" else circuit.activated(x, _SKLEARN_ACTIVATIONS[name])
    if mlp.out_activation_ == "logistic" and x.shape == (1,):  # two classes share one neuron
        x = circuit.joined([circuit.plus(circuit.scaled(x, np.array(-1.0)), np.array(1.0)), x], 0)
    return circuit.named_stages(x)
