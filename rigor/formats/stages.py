"""Layers as a reader collects them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import numpy.typing as npt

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


def network_of(stages: list[Stage], activations: Sequence[str] | None) -> Network:
    """`activations` fills in what the file leaves out. It may repeat, but not change, what it says."""
    stored = Network([(stage.weights, stage.bias, stage.activation or "linear") for stage in stages])
    positions = [index for index, stage in enumerate(stages) if not stage.is_scaling]
    if activations is None:
        if any(stages[index].activation is None for index in positions):
            raise InputError(f"it names no activations. List all {len(positions)} as 'activations' in [network].")
        return stored
    if len(activations) != len(positions):
        raise InputError(f"it has {len(positions)} layers, but 'activations' lists {len(activations)}.")
    names = dict(zip(positions, activations, strict=True))
    network = Network([(stage.weights, stage.bias, names.get(i, "linear")) for i, stage in enumerate(stages)])
    if any(not layer.activation.is_linear for layer in stored.layers):
        for number, (old, new) in enumerate(zip(stored.layers, network.layers, strict=True), 1):
            if old.activation.fingerprint != new.activation.fingerprint:
                raise InputError(
                    f"layer {number} is {old.activation.text}, but 'activations' says {new.activation.text}."
                )
    return network
