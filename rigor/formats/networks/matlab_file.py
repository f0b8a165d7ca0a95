"""MATLAB files: cell arrays of weights, a struct of them, or a `network` object."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.io

from ...kernel.errors import InputError
from ..limits import MAX_LAYERS, Allowance, weight_allowance
from .circuit import Circuit
from .matlab_sizes import check_sizes
from .request import Request
from .stages import Array, Stage, as_fractions, finite, scaling

_WEIGHTS, _BIASES = ("W", "weight", "weights"), ("b", "bias", "biases")
_ACTIVATIONS = ("act_fcns", "activeType", "act", "activations", "activation_fcns")
_PROCESSING = {"xoffset", "xrows", "xrange", "processFcns", "processSettings"}

_Fields = Mapping[str, Any]


def read_matlab(content: bytes, request: Request) -> list[Stage]:
    check_sizes(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = scipy.io.loadmat(io.BytesIO(content))
    except Exception as error:  # scipy raises many types on damaged files
        raise InputError(f"not a readable MATLAB file ({error}).") from None
    structs = [_fields(value) for value in variables.values() if _is_struct(value)]
    found = [fields for fields in [variables, *structs] if "IW" in fields or set(fields) & set(_WEIGHTS)]
    if len(found) != 1:
        raise InputError(
            f"it holds {len(found)} networks, not one. Expected the cell arrays W and b, a struct of weight "
            "and bias, or a `network` object. Write a dlnetwork or SeriesNetwork with exportONNXNetwork."
        )
    try:
        if "IW" in found[0]:
            return _network_object(found[0], request)
        for fields in [variables, *structs]:
            _refuse_processing(fields)
        return _cell_arrays(found[0])
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"its network lacks a part or has one of the wrong shape ({error!r}).") from None


def _is_struct(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.names is not None and value.size == 1


def _fields(struct: Array) -> _Fields:
    return {name: struct.flat[0][name] for name in struct.dtype.names or ()}


def _texts(value: Array) -> list[str]:
    """The rows of a character matrix, or the entries of a cell array of them."""
    Allowance(MAX_LAYERS, "layers").spend(value.size)
    return [str(entry.item() if isinstance(entry, np.ndarray) else entry).strip() for entry in value.ravel()]


def _refuse_processing(fields: _Fields) -> None:
    """Beside bare weights, nothing says whether such settings belong to the inputs or to the outputs."""
    for name, value in fields.items():
        inner = [value, *(value.flat if isinstance(value, np.ndarray) and value.dtype == object else ())]
        names = {name, *(key for entry in inner if _is_struct(entry) for key in entry.dtype.names)}
        if names & _PROCESSING:
            raise InputError(
                f"{name!r} holds settings of mapminmax or mapstd, but not where they apply. Save the `network` "
                "object itself, or save the weights alone and write the scaling in the problem."
            )


def _dense(weights: Array, bias: Array | None, activation: str | None) -> Stage:
    if any(finite(values).dtype == object for values in (weights, bias) if values is not None):
        raise InputError("its weights are not a full array of real numbers.")
    return Stage(weights, None if bias is None else bias.ravel(), activation or None)


def _cell_arrays(fields: _Fields) -> list[Stage]:
    if not set(fields) & set(_BIASES):
        raise InputError(f"it has weights, but no biases named {' or '.join(_BIASES)}.")
    weights, biases = (next(fields[key] for key in keys if key in fields) for keys in (_WEIGHTS, _BIASES))
    if weights.dtype != object:  # one layer, saved without a cell around it
        matrices, offsets = [weights], [biases]
    else:
        matrices, offsets = list(weights.ravel()), list(biases.ravel())
    names: list[Any] = next((_texts(fields[key]) for key in _ACTIVATIONS if key in fields), [None] * len(matrices))
    if not len(matrices) == len(offsets) == len(names):
        raise InputError(f"it has {len(matrices)} weight matrices, {len(offsets)} biases and {len(names)} activations.")
    return [_dense(*parts) for parts in zip(matrices, offsets, names, strict=True)]


def _mapping(gain: Array, origin: Array, level: Array, request: Request, *, inverse: bool) -> list[Stage]:
    """(x - origin) * gain + level, or its inverse. In floats the operations are MATLAB's own, one by one."""
    if not request.floats():
        return [scaling(1 / gain, origin - level / gain) if inverse else scaling(gain, level - origin * gain)]
    circuit = Circuit(gain.shape, request)
    if inverse:
        return circuit.stages(circuit.plus(circuit.divided(circuit.plus(circuit.input, level, -1), gain), origin))
    return circuit.stages(circuit.plus(circuit.scaled(circuit.plus(circuit.input, origin, -1), gain), level))


def _processing(port: _Fields, request: Request, *, inverse: bool) -> list[Stage]:
    """What a `network` object does to its inputs, or undoes on its outputs."""
    stages: list[Stage] = []
    allowance = weight_allowance()
    for name, struct in zip(_texts(port["processFcns"]), port["processSettings"].ravel(), strict=True):
        settings = _fields(struct)
        if "no_change" in settings and settings["no_change"].item():
            continue
        if name in ("mapminmax", "mapstd"):
            target = "ymin" if name == "mapminmax" else "ymean"
            allowance.spend(max(settings[key].size for key in ("gain", "xoffset", target)) ** 2)
            gain, origin, level = (as_fractions(settings[key].ravel()) for key in ("gain", "xoffset", target))
            if not gain.all():
                raise InputError(f"its {name} has a gain of zero.")
            stages += _mapping(gain, origin, level, request, inverse=inverse)[:: -1 if inverse else 1]
        elif name == "removeconstantrows" and not inverse:
            kept, rows = finite(settings["keep"]).ravel(), int(settings["xrows"].item())
            allowance.spend(max(len(kept), 1) * rows)
            stages.append(Stage((kept[:, None] == np.arange(1, rows + 1)).astype(float), is_scaling=True))
            if not stages[-1].weights.any(axis=1).all():
                raise InputError("its removeconstantrows keeps a row that does not exist.")
        else:
            raise InputError(f"its processing function {name!r} is not supported.")
    return stages[::-1] if inverse else stages


def _network_object(fields: _Fields, request: Request) -> list[Stage]:
    layers = [_fields(layer) for layer in fields["layers"].ravel()]
    count = len(layers)
    weight_allowance().spend(count**2)
    chain = {"inputConnect": np.eye(count, 1), "layerConnect": np.eye(count, k=-1), "outputConnect": np.eye(count)[-1:]}
    if not all(np.array_equal(fields[key], expected) for key, expected in chain.items()):
        raise InputError("its layers do not form one chain from the input to the output.")
    stages = _processing(_fields(fields["inputs"].flat[0]), request, inverse=False)
    for index, layer in enumerate(layers):
        link = _fields(fields["layerWeights"][index, index - 1] if index else fields["inputWeights"][0, 0])
        if _texts(link["weightFcn"]) + _texts(layer["netInputFcn"]) != ["dotprod", "netsum"] or link["delays"].any():
            raise InputError(f"layer {index + 1} is not a plain weighted sum without delays.")
        weights = fields["LW"][index, index - 1] if index else fields["IW"][0, 0]
        bias = fields["b"].flat[index].ravel() if fields["biasConnect"].flat[index] else None
        stages.append(_dense(weights, bias, _texts(layer["transferFcn"])[0]))
    return stages + _processing(_fields(fields["outputs"].flat[-1]), request, inverse=True)
