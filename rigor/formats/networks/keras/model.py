"""Whole Keras models, saved as .h5 or .keras."""

import collections
import contextlib
import importlib.util
import io
import json
import os
import re
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....kernel.errors import InputError
from ....kernel.schema import excerpt
from ...files import MIB, too_large
from ...limits import MAX_LAYERS, MAX_WEIGHTS, Allowance
from ..circuit import Circuit, Signal, Value
from ..request import Request
from ..stages import Array, Stage, reading
from .layers import LAYERS, KerasLayer, is_of_keras
from .operators import Use, applied, operands_of, operator_of

_MAX_CONFIG_BYTES = 8 * MIB

_Entry = Mapping[str, Any]  # one layer in the model's configuration


def _hdf5(content: bytes) -> tuple[dict[str, Any], dict[str, Array]]:
    """The attributes of each group, and each array, by their paths."""
    if importlib.util.find_spec("h5py") is None:
        raise InputError('reading Keras files needs h5py: pip install "PATH/TO/CLONE[keras]".')
    script, limits = Path(__file__).with_name("hdf5_child.py"), (2 * MAX_WEIGHTS, 2 * _MAX_CONFIG_BYTES)
    command = [sys.executable, "-P", str(script), *map(str, limits)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(command, input=content, capture_output=True, env=environment, timeout=120, check=True)
    except subprocess.SubprocessError:
        raise InputError("not a readable Keras file: the HDF5 library crashed or hung on it.") from None
    except OSError as error:
        raise InputError(f"no process could be started to read it: {error.strerror}.") from None
    stream = io.BytesIO(done.stdout)
    if "error" in (index := json.loads(stream.readline())):
        raise InputError(f"not a readable Keras file ({index['error']}).")
    return index["groups"], {path: np.load(stream, allow_pickle=False) for path in index["arrays"]}


def read_h5(content: bytes, request: Request) -> list[Stage]:
    groups, arrays = _hdf5(content)
    if "model_config" not in groups[""]:
        raise InputError("it holds no Keras model, or only its weights. Write it with model.save().")

    def weights(entry: _Entry) -> list[Array]:
        path = f"/model_weights/{entry['config']['name']}"
        return [arrays[f"{path}/{name}"] for name in groups[path]["weight_names"]]

    return _Model(groups[""]["model_config"], weights, request).stages()


def read_keras(members: Mapping[str, bytes], request: Request) -> list[Stage]:
    groups, arrays = _hdf5(members["model.weights.h5"])
    counts = collections.Counter(path.rpartition("/")[0] for path in arrays)
    seen: collections.Counter[str] = collections.Counter()

    def weights(entry: _Entry) -> list[Array]:
        """This format files a layer under its class, numbered in the order of the model."""
        key = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=.)(?=[A-Z][a-z])", "_", entry["class_name"]).lower()
        path = f"/layers/{key}_{seen[key]}/vars" if seen[key] else f"/layers/{key}/vars"
        seen[key] += 1
        if groups[path].get("name", entry["config"]["name"]) != entry["config"]["name"]:
            raise InputError("its weights are filed under another layer's name.")
        groups_of_weights = path, path.removesuffix("/vars") + "/activation/vars"  # an activation may be a layer
        return [arrays[f"{group}/{index}"] for group in groups_of_weights for index in range(counts[group])]

    return _Model(members["config.json"], weights, request).stages()


def _sources(call: Any) -> list[Use]:
    """The layers, and which use of each, whose results go into one use of a layer."""
    if isinstance(call, dict):
        (argument,) = call["args"]
        tensors = argument if isinstance(argument, list) else [argument]
        call = [[*tensor["config"]["keras_history"], call["kwargs"]] for tensor in tensors]
    for _, _, result, *options in call:
        given = [key for table in options for key, value in table.items() if value not in (None, False)]
        if result or given:
            raise InputError(f"it is called with {excerpt(given or 'a further result')}, which is not supported.")
    return [(name, use) for name, use, *_ in call]


class _Model:
    def __init__(self, config: str | bytes, weights: Callable[[_Entry], list[Array]], request: Request) -> None:
        if len(config) > _MAX_CONFIG_BYTES:
            raise InputError(f"its configuration: {too_large(_MAX_CONFIG_BYTES)}.")
        try:
            model = json.loads(config)
        except (ValueError, RecursionError):
            raise InputError("its description of the model is not readable JSON.") from None
        self.kind, self.config = model["class_name"], model["config"]
        if self.kind not in ("Sequential", "Functional", "Model"):
            raise InputError(f"the model's class {excerpt(self.kind)} has code of its own. Export it to ONNX.")
        self.entries = self.config if isinstance(self.config, list) else self.config["layers"]
        Allowance(MAX_LAYERS, "layers").spend(len(self.entries))
        self.weights: dict[str, list[Array]] = {}
        for entry in self.entries:
            with self._reading(entry):
                is_bare = entry["class_name"] == "InputLayer" or operator_of(entry)
                if not is_of_keras(entry) or not (is_bare or entry["class_name"] in LAYERS):
                    raise InputError("this layer is not supported. docs/formats.md lists those that are.")
                if entry["config"]["name"] in self.weights:
                    raise InputError("two layers have this name.")
                self.weights[entry["config"]["name"]] = [] if is_bare else weights(entry)
        self.circuit = Circuit([1, *self._input_shape()], request)

    @staticmethod
    def _reading(entry: _Entry) -> contextlib.AbstractContextManager[None]:
        return reading(f"layer {excerpt(entry['config']['name'])} ({excerpt(entry['class_name'])})")

    def _input_shape(self) -> list[int]:
        inputs = [entry for entry in self.entries if entry["class_name"] == "InputLayer"]
        if len(inputs) > 1:
            raise InputError(f"it has {len(inputs)} inputs, not one.")
        first = (inputs or self.entries)[0]
        if inputs and first["config"].get("dtype", "float32") not in ("float32", "float64"):
            raise InputError("its input is not of type float32 or float64.")
        shape = first["config"].get("batch_shape") or first["config"].get("batch_input_shape")
        if not shape and first["class_name"] == "Dense":  # Keras 2 leaves it out of a model that built itself
            shape = [None, len(self.weights[first["config"]["name"]][0])]
        if not shape or not all(isinstance(size, int) for size in shape[1:]):
            raise InputError("its input has no fixed shape.")
        return list(shape[1:])

    def _number(self, value: float) -> Value:
        """It takes the type of the tensor that it meets."""
        configs = [entry["config"] for entry in self.entries if not operator_of(entry)]
        rounded = {KerasLayer(config, [], [], self.circuit).rounded(value).item() for config in configs}
        if len(rounded) > 1:
            raise InputError("the model mixes float32 and float64, so the type of its constant is not evident.")
        return np.array(rounded.pop())

    def _apply(self, entry: _Entry, inputs: Sequence[Signal | float]) -> Signal:
        with self._reading(entry):
            if operator := operator_of(entry):
                return applied(
                    self.circuit, operator, [x if isinstance(x, Signal) else self._number(x) for x in inputs]
                )
            signals = [x for x in inputs if isinstance(x, Signal)]
            layer = KerasLayer(entry["config"], list(self.weights[entry["config"]["name"]]), signals, self.circuit)
            layer.rounded(0)  # refuses a layer that computes in narrower types
            result = LAYERS[entry["class_name"]](layer)
            if layer.weights:
                raise InputError("it has more weights than a plain layer of its class.")
            return result

    def _through_graph(self) -> Signal:
        results = {(e["name"], 0): self.circuit.input for e in self.entries if e["class_name"] == "InputLayer"}
        pending: dict[Use, tuple[_Entry, Sequence[Use | float]]] = {}
        for entry in self.entries:
            with self._reading(entry):
                read = operands_of if operator_of(entry) else _sources
                pending |= {(entry["name"], k): (entry, read(c)) for k, c in enumerate(entry["inbound_nodes"])}
        ends = self.config["output_layers"]
        if len(ends := [ends] if isinstance(ends, list) and isinstance(ends[0], str) else ends) != 1:
            raise InputError(f"it has {len(ends)} outputs, not one.")
        (output,) = _sources(list(ends.values()) if isinstance(ends, dict) else ends)
        stack, opened = [output], set()
        while stack:
            if (use := stack.pop()) not in results:
                entry, sources = pending[use]
                if not (missing := [x for x in sources if isinstance(x, tuple) and x not in results]):
                    results[use] = self._apply(entry, [results[x] if isinstance(x, tuple) else x for x in sources])
                elif use in opened:
                    raise InputError(f"the layer {excerpt(use[0])} depends on its own result.")
                opened.add(use)
                stack += [use, *missing[::-1]] if missing else []
        return results[output]

    def stages(self) -> list[Stage]:
        x = self.circuit.input if self.kind == "Sequential" else self._through_graph()
        for entry in self.entries if self.kind == "Sequential" else ():
            x = x if entry["class_name"] == "InputLayer" else self._apply(entry, [x])
        return self.circuit.named_stages(x)
