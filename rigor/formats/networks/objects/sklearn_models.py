"""scikit-learn's multi-layer perceptrons, alone or behind scalers."""

from typing import Any

import numpy as np

from ....kernel.errors import InputError
from ....kernel.schema import excerpt
from ..circuit import Circuit, Signal
from ..request import Request
from ..stages import Stage, reading
from .ownership import behaves_as

_ACTIVATIONS = {"identity": "linear", "relu": "relu", "tanh": "tanh", "logistic": "sigmoid", "exp": "exp(z)"}


def _sklearn_scaler(circuit: Circuit, x: Signal, scaler: Any) -> Signal:
    kind = behaves_as(scaler, ("transform",), "sklearn.")
    if kind == "StandardScaler":
        x = circuit.plus(x, scaler.mean_, -1) if scaler.with_mean else x
        return circuit.divided(x, scaler.scale_) if scaler.with_std else x
    if kind == "MinMaxScaler":
        x = circuit.plus(circuit.scaled(x, scaler.scale_), scaler.min_)
        return circuit.clipped(x, *scaler.feature_range) if scaler.clip else x
    raise InputError("only StandardScaler and MinMaxScaler are supported before the network.")


def read_sklearn(model: Any, request: Request) -> list[Stage]:
    """The outputs are those of `predict` for a regressor, and of `predict_proba` for a classifier."""
    behaves_as(model, ("predict", "predict_proba"), "sklearn.")
    steps = [step for _, step in model.steps] if hasattr(model, "steps") else [model]
    *scalers, mlp = (step for step in steps if step not in (None, "passthrough"))
    if not hasattr(mlp, "coefs_"):
        raise InputError(f"{excerpt(type(mlp).__name__)} is not a fitted MLPRegressor or MLPClassifier.")
    behaves_as(mlp, ("predict", "predict_proba"), "sklearn.")
    circuit = Circuit([len(mlp.coefs_[0])], request)
    x = circuit.input
    for scaler in scalers:
        with reading(f"the step {type(scaler).__name__}"):
            x = _sklearn_scaler(circuit, x, scaler)
    names = [mlp.activation] * (len(mlp.coefs_) - 1) + [mlp.out_activation_]
    for number, (weights, bias, name) in enumerate(zip(mlp.coefs_, mlp.intercepts_, names, strict=True), 1):
        with reading(f"layer {number}"):
            x = circuit.dense(x, np.asarray(weights).T, np.asarray(bias))
            x = circuit.softmax(x) if name == "softmax" else circuit.activated(x, _ACTIVATIONS[name])
    if mlp.out_activation_ == "logistic" and x.shape == (1,):  # two classes share one neuron
        x = circuit.joined([circuit.plus(circuit.scaled(x, np.array(-1.0)), np.array(1.0)), x], 0)
    return circuit.named_stages(x)
