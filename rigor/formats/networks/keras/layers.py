"""What each Keras layer computes at inference, in Keras 2 and 3."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ....kernel.errors import InputError
from ....kernel.schema import excerpt
from ..circuit import SELU_ALPHA, SELU_SCALE, SWISH, Circuit, Signal
from ..normalisation import batch_normalised, normalised
from ..operations import GELU, product
from ..stages import Array, as_fractions

_ACTIVATIONS = {name: name for name in ("linear", "relu", "tanh", "sigmoid", "softplus", "elu")}
_ACTIVATIONS |= {"swish": SWISH, "silu": SWISH, "relu6": "clip(0, 6)", "softsign": "z/(1 + abs(z))"}
_ACTIVATION_LAYERS = ("ReLU", "LeakyReLU", "PReLU", "ELU", "Softmax")
_TRAINING_ONLY = ("Dropout", "AlphaDropout", "GaussianDropout", "GaussianNoise", "ActivityRegularization", "Identity")


@dataclass
class KerasLayer:
    config: Mapping[str, Any]
    weights: list[Array]  # a layer takes out those that it uses
    inputs: list[Signal]
    circuit: Circuit

    @property
    def x(self) -> Signal:
        (only,) = self.inputs
        return only

    def rounded(self, value: Any) -> Array:
        """A setting as Keras computes with it, in the layer's own floats."""
        policy = self.config.get("dtype") or "float32"
        name = policy["config"]["name"] if isinstance(policy, dict) else policy
        if name not in ("float32", "float64"):
            raise InputError(f"its type {excerpt(name)} is not supported. Save the model in float32.")
        value = value["config"]["value"] if isinstance(value, dict) else value  # how Keras 3 writes an array
        if value is None:
            raise InputError("a setting is missing.")
        with np.errstate(all="ignore"):
            return np.array(value, dtype=name)

    def axes_shape(self) -> list[int]:
        """The shape that makes a parameter broadcast along the layer's `axis`."""
        axes = normalize_axis_tuple(() if (axis := self.config["axis"]) is None else axis, len(self.x.shape))
        return [size if axis in axes else 1 for axis, size in enumerate(self.x.shape)]


def is_of_keras(entry: Mapping[str, Any]) -> bool:
    """A class of the user's own may have any name."""
    return str(entry.get("module", "keras")).startswith(("keras", "tf_keras", "tensorflow"))


def _activate(layer: KerasLayer, x: Signal) -> Signal:
    circuit, name = layer.circuit, layer.config["activation"]
    if isinstance(name, dict) and name.get("class_name") in _ACTIVATION_LAYERS and is_of_keras(name):
        if name["class_name"] == "PReLU" and not layer.weights:
            raise InputError("Keras has not saved the slopes of its activation. Make the PReLU a layer of its own.")
        return LAYERS[name["class_name"]](KerasLayer(name["config"], layer.weights, [x], circuit))
    if name == "gelu":
        return circuit.function(x, GELU)
    if name in ("softmax", "log_softmax"):
        return circuit.softmax(x)
    if name == "selu":
        return circuit.selu(x, float(layer.rounded(SELU_ALPHA)), float(layer.rounded(SELU_SCALE)))
    if name == "leaky_relu":
        return circuit.leaky(x, layer.rounded(0.2))
    if not isinstance(name, str) or name not in _ACTIVATIONS:
        raise InputError(f"its activation {excerpt(name)} is not supported.")
    return x if name == "linear" else circuit.activated(x, _ACTIVATIONS[name])


def _dense(layer: KerasLayer) -> Signal:
    kernel, bias = layer.weights.pop(0), layer.weights.pop(0) if layer.config.get("use_bias", True) else None
    if kernel.shape[-1] != layer.config["units"]:
        raise InputError(f"its kernel of shape {kernel.shape} is not that of its units.")
    return _activate(layer, layer.circuit.dense(layer.x, kernel.T, bias))


def _relu(layer: KerasLayer) -> Signal:
    slope, top = layer.rounded(layer.config.get("negative_slope", 0)), layer.config.get("max_value")
    if layer.config.get("threshold") or (slope and top is not None and top < 0):
        raise InputError("a threshold makes it jump, which is not supported.")
    x = layer.circuit.leaky(layer.x, slope) if slope else layer.circuit.activated(layer.x, "relu")
    return x if top is None else layer.circuit.clipped(x, high=layer.rounded(top))


def _leaky_relu(layer: KerasLayer) -> Signal:
    return layer.circuit.leaky(layer.x, layer.rounded(layer.config.get("negative_slope", layer.config.get("alpha"))))


def _elu(layer: KerasLayer) -> Signal:
    return layer.circuit.activated(layer.x, f"elu({Fraction(float(layer.rounded(layer.config['alpha'])))})")


def _batch_normalisation(layer: KerasLayer) -> Signal:
    shape = layer.axes_shape()
    gain = layer.weights.pop(0) if layer.config["scale"] else np.ones(shape)
    shift = layer.weights.pop(0) if layer.config["center"] else np.zeros(shape)
    parameters = [gain, shift, layer.weights.pop(0), layer.weights.pop(0)]
    return batch_normalised(layer.circuit, layer.x, parameters, float(layer.rounded(layer.config["epsilon"])), shape)


def _normalisation(layer: KerasLayer) -> Signal:
    if layer.config.get("invert"):
        raise InputError("'invert' is not supported.")
    shape = layer.axes_shape()
    if layer.config.get("mean") is None:
        mean, variance, _ = (layer.weights.pop(0) for _ in range(3))  # the third counts the samples seen
    else:
        mean, variance = (layer.rounded(layer.config[name]) for name in ("mean", "variance"))
    mean, variance = (values.reshape(shape if values.size > 1 else [1]) for values in (mean, variance))
    if (variance < 0).any():
        raise InputError("a variance is negative.")
    least = Fraction(float(layer.rounded(1e-7))) ** 2  # Keras divides by no less than its default epsilon
    return normalised(layer.circuit, layer.x, mean, np.maximum(as_fractions(variance), np.array(least)), np.ones(1))


def _rescaling(layer: KerasLayer) -> Signal:
    scale, offset = (layer.rounded(layer.config[name]) for name in ("scale", "offset"))
    if max(scale.size, offset.size) > 1 and len(layer.x.shape) > 2:
        raise InputError("the axis of its scale depends on a setting that the file does not hold.")
    return layer.circuit.plus(layer.circuit.scaled(layer.x, scale), offset)


def _flatten(layer: KerasLayer) -> Signal:
    wires = layer.x.wires
    if layer.config.get("data_format") == "channels_first" and wires.ndim > 2:
        wires = np.moveaxis(wires, 1, -1)
    return Signal(wires.reshape(1, math.prod(wires.shape)))


def _sum(layer: KerasLayer, sign: int) -> Signal:
    if len({len(x.shape) for x in layer.inputs}) != 1 or (sign < 0 and len(layer.inputs) != 2):
        raise InputError("its inputs differ in rank, or there are too many.")
    return functools.reduce(lambda a, b: layer.circuit.plus(a, b, sign), layer.inputs)


def _multiply(layer: KerasLayer) -> Signal:
    if len({len(x.shape) for x in layer.inputs}) != 1:
        raise InputError("its inputs differ in rank.")
    return functools.reduce(functools.partial(product, layer.circuit), layer.inputs)


def _concatenate(layer: KerasLayer) -> Signal:
    return layer.circuit.joined(layer.inputs, layer.config["axis"])


LAYERS: dict[str, Callable[[KerasLayer], Signal]] = {
    "Dense": _dense,
    "Activation": lambda layer: _activate(layer, layer.x),
    "ReLU": _relu,
    "LeakyReLU": _leaky_relu,
    "PReLU": lambda layer: layer.circuit.leaky(layer.x, layer.weights.pop(0)),
    "ELU": _elu,
    "Softmax": lambda layer: layer.circuit.softmax(layer.x, np.ravel(layer.config.get("axis", -1)).tolist()),
    "BatchNormalization": _batch_normalisation,
    "Normalization": _normalisation,
    "Rescaling": _rescaling,
    "Flatten": _flatten,
    "Reshape": lambda layer: Signal(layer.x.wires.reshape(1, *layer.config["target_shape"])),
    "Permute": lambda layer: Signal(layer.x.wires.transpose(0, *layer.config["dims"])),
    "Add": lambda layer: _sum(layer, 1),
    "Subtract": lambda layer: _sum(layer, -1),
    "Multiply": _multiply,
    "Concatenate": _concatenate,
    **dict.fromkeys(_TRAINING_ONLY, lambda layer: layer.x),
}
