"""Layers as a reader collects them."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import numpy.typing as npt

from ...kernel import schema
from ...kernel.errors import InputError
from ...kernel.networks.activation import activation
from ..limits import MAX_LAYERS, MAX_PAIRS, Allowance, weight_allowance

Array = npt.NDArray[Any]


@dataclass
class Stage:
    weights: Array
    bias: Array | None = None
    activation: str | None = None  # None if the file does not say
    is_scaling: bool = False  # a shift, scale or the like that the file keeps apart from its layers
    bypass: int = 0
    columns: Array | None = None  # these three are as for a `Layer`
    inputs: int | None = None
    restated: bool = False


@contextlib.contextmanager
def reading(place: str) -> Iterator[None]:
    """Name the place in an error. Parts that are missing or do not fit together surface as Python's own errors."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, StopIteration) as error:
        cause = f"{schema.excerpt(error.args[0])} is missing" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"{place}: its parts do not fit together ({cause or 'one is missing'}).") from None


def finite(values: Array) -> Array:
    if not isinstance(values, np.ndarray | np.generic) or values.dtype.kind not in "fiubO":
        raise InputError("its weights are not a full array of real numbers.")
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise InputError("a weight is infinite or not a number.")
    return np.asarray(values)


def as_fractions(values: Array) -> Array:
    """The same numbers, in a type whose arithmetic is exact."""
    return np.array(
        [Fraction(*entry.as_integer_ratio()) for entry in finite(values).ravel().tolist()], dtype=object
    ).reshape(values.shape)


def largest(values: Array) -> Fraction:
    """The greatest size of an entry, or 1 if that is more."""
    return Fraction(abs(finite(values).reshape(-1)).max(initial=1, keepdims=True).tolist()[0])


def scaling(factors: Array, offsets: Array | None = None) -> Stage:
    weight_allowance().spend(factors.size**2)
    return Stage(np.diag(factors), offsets, is_scaling=True)


def layers_of(
    stages: list[Stage], activations: Sequence[str] | None, *, linear_by_default: bool
) -> list[tuple[Any, ...]]:
    """`activations` fills in what the file leaves out. It may repeat, but not change, what it says."""
    Allowance(MAX_LAYERS, "layers").spend(len(stages))
    weight_allowance().spend(sum(stage.weights.size for stage in stages))
    pairs = Allowance(MAX_PAIRS, "pairs of neurons in neighbouring layers")
    pairs.spend(sum(len(stage.weights) * (stage.inputs or 0) for stage in stages))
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
    return [(x.weights, x.bias, x.activation or "linear", x.bypass, x.columns, x.inputs, x.restated) for x in stages]
