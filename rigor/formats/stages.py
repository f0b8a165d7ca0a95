"""Layers as a reader collects them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import numpy.typing as npt

from ..kernel import schema
from ..kernel.activation import activation
from ..kernel.errors import InputError
from ..kernel.network import Network

Array = npt.NDArray[Any]


@dataclass
class Stage:
    weights: Array
    bias: Array | None = None
    activation: str | None = None  # None if the file does not say
    is_scaling: bool = False  # a shift or scale that the file keeps apart from its layers


def as_fractions(values: Array) -> Array:
    """The same numbers, in a type whose arithmetic is exact."""
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise InputError("a weight is infinite or not a number.")
    return np.array([Fraction(entry) for entry in values.ravel().tolist()], dtype=object).reshape(values.shape)


def scaling(factors: Array, offsets: Array | None = None) -> Stage:
    return Stage(np.diag(factors), offsets, is_scaling=True)


def network_of(stages: list[Stage], activations: Sequence[str] | None, *, linear_by_default: bool) -> Network:
    """`activations` fills in what the file leaves out. It may repeat, but not change, what it says."""
    layers = [stage for stage in stages if not stage.is_scaling]
    if activations is None and not linear_by_default and any(stage.activation is None for stage in layers):
        raise InputError(f"it names no activations. List all {len(layers)} as 'activations' in [network].")
    if activations is not None and len(activations) != len(layers):
        raise InputError(f"it has {len(layers)} layers, but 'activations' lists {len(activations)}.")
    for number, (stage, name) in enumerate(zip(layers, activations or (), strict=False), 1):
        given = activation(schema.text(name, "activations"))
        if stage.activation and activation(stage.activation).fingerprint != given.fingerprint:
            raise InputError(f"layer {number} is {activation(stage.activation).text}, but 'activations' says {name!r}.")
        stage.activation = name
    return Network([(stage.weights, stage.bias, stage.activation or "linear") for stage in stages])
