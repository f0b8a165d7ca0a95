"""numpy's .npz files: numbered weights and biases, and perhaps `activations`."""

import io
import itertools
import math
import re
import warnings
from collections.abc import Mapping

import numpy as np

from ...kernel.errors import InputError
from ...kernel.schema import excerpt
from ..limits import MAX_LAYERS, MAX_WEIGHTS, Allowance
from .stages import Array, Stage

_ROWS, _COLUMNS = ("w", "weight", "weights"), ("kernel", "coef", "coefs")  # what holds the weights of one neuron
_BIASES = ("b", "bias", "biases", "intercept", "intercepts")
_ROLE = "|".join((*_ROWS, *_COLUMNS, *_BIASES))
# W1 and weight_1, or 0.weight and net.fc1.weight.
_NAMES = (
    rf"(?P<role>{_ROLE})_?(?P<number>[0-9]{{0,9}})(?P<stem>)",
    rf"(?P<stem>[^0-9]*)(?P<number>[0-9]{{1,9}})[._/](?P<role>{_ROLE})",
)
_LAYOUT = "Name the arrays W1, b1, W2, b2 and so on."


def _array(name: str, content: bytes, allowance: Allowance) -> Array:
    try:
        with warnings.catch_warnings(action="ignore"):
            stream, headers = io.BytesIO(content), np.lib.format
            first = headers.read_magic(stream) == (1, 0)
            shape, _, kind = (headers.read_array_header_1_0 if first else headers.read_array_header_2_0)(stream)
            if kind.hasobject:
                raise ValueError("it holds pickled objects, which are never opened")
            if math.prod(max(size, 1) for size in shape) * max(kind.itemsize, 1) > len(content):
                raise ValueError("it is shorter than its shape says")
            allowance.spend(math.prod(shape))
            return headers.read_array(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # numpy raises many types on damaged headers
        raise InputError(f"the array {excerpt(name)} cannot be read ({str(error).rstrip('.')}).") from None


def _in_order(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Names for what np.savez(path, *arrays) writes: each matrix, followed by its bias if it has one."""
    named, number = {}, 0
    for index in range(len(arrays)):
        values = arrays[f"arr_{index}"]
        number += values.ndim > 1
        if (name := f"{'W' if values.ndim > 1 else 'b'}{number}") in named:
            raise InputError(f"arr_{index} is a second bias. {_LAYOUT}")
        named[name] = values
    return named


def _layers(arrays: Mapping[str, Array]) -> tuple[list[Stage], set[str]]:
    """The layers as they are stored, and the words that name their weights."""
    parts: dict[tuple[int, bool], Array] = {}
    stems, roles = set(), set()
    for name, values in arrays.items():
        found = next(filter(None, (re.fullmatch(pattern, name.lower()) for pattern in _NAMES)), None)
        if not found or (key := (int(found["number"] or -1), found["role"] in _BIASES)) in parts:
            raise InputError(f"the array {excerpt(name)} has no clear place in a network. {_LAYOUT}")
        if values.dtype.kind not in "fiu" or not (values.ndim == 2 or (key[1] and values.ndim < 2)):
            raise InputError(f"the array {excerpt(name)} is not a {'vector' if key[1] else 'matrix'} of real numbers.")
        if key[1] and values.size != max(values.shape, default=1):
            raise InputError(f"the array {excerpt(name)} is not a vector.")
        parts[key] = values.ravel() if key[1] else values
        stems.add(found["stem"])
        roles |= {found["role"]} - set(_BIASES)
    numbers = sorted({number for number, _ in parts})
    unclear = len(stems) != 1 or len(roles) != 1 or (numbers[0] < 0 and len(numbers) > 1)
    if unclear or not all((number, False) in parts for number in numbers):
        raise InputError(f"its arrays are not one numbered series of weights and biases. {_LAYOUT}")
    return [Stage(parts[number, False], parts.get((number, True))) for number in numbers], roles


def _fits(stages: list[Stage]) -> bool:
    joined = all(len(a.weights) == b.weights.shape[1] for a, b in itertools.pairwise(stages))
    return joined and all(stage.bias is None or len(stage.bias) == len(stage.weights) for stage in stages)


def read_npz(members: Mapping[str, bytes]) -> list[Stage]:
    allowance = Allowance(2 * MAX_WEIGHTS, "numbers")
    arrays = {name.removesuffix(".npy"): _array(name, content, allowance) for name, content in members.items()}
    names = arrays.pop("activations", None)
    unnamed = bool(arrays) and arrays.keys() == {f"arr_{index}" for index in range(len(arrays))}
    stages, roles = _layers(_in_order(arrays) if unnamed else arrays)
    turned = [Stage(stage.weights.T, stage.bias) for stage in stages]
    if unnamed and _fits(stages) and _fits(turned) and any(stage.weights.size > 1 for stage in stages):
        raise InputError(f"neither names nor shapes tell whether a neuron has a row or a column. {_LAYOUT}")
    if roles <= set(_COLUMNS) or (_fits(turned) and not _fits(stages)):
        stages = turned
    if names is not None:
        if names.dtype.kind not in "US" or names.size != len(stages) or names.size > MAX_LAYERS:
            raise InputError(f"its 'activations' must be {len(stages)} names, one for each layer.")
        for stage, name in zip(stages, names.ravel().tolist(), strict=True):
            stage.activation = (name.decode("latin-1") if isinstance(name, bytes) else name) or None
    return stages
