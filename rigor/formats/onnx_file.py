"""ONNX files whose graph is one chain of dense layers."""

import functools
import importlib.machinery
import importlib.util
import math
import sys
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ..kernel.errors import InputError
from ..kernel.schema import excerpt
from .stages import Array, Stage, as_fractions, scaling

_ACTIVATIONS = {"Relu": "relu", "Tanh": "tanh", "Sigmoid": "sigmoid", "Softplus": "softplus"}
_WITH_ALPHA = {"LeakyRelu": ("leaky_relu", float(np.float32(0.01))), "Elu": ("elu", 1.0)}
_PLAIN_TYPES = {1: ("<f4", "float_data"), 7: ("<i8", "int64_data"), 11: ("<f8", "double_data")}
_REAL_TYPES = (1, 10, 11, 16)  # float, float16, double and bfloat16
_RESHAPING = ("Flatten", "Reshape", "Squeeze", "Unsqueeze", "Identity")
_ELEMENTWISE = ("Add", "Sub", "Mul", "Div")
_SUPPORTED = ("Gemm", "MatMul", "Conv", *_ELEMENTWISE, *_ACTIVATIONS, *_WITH_ALPHA, *_RESHAPING, "Constant")


@functools.cache
def _schema() -> Any:
    """onnx's message classes. The rest of that package takes longer to import than most proofs take."""
    package = None if "onnx" in sys.modules else importlib.util.find_spec("onnx")
    folders = [str(Path(package.origin).parent)] if package and package.origin else []
    spec = importlib.machinery.PathFinder.find_spec("onnx_ml_pb2", folders)
    if spec is None or spec.loader is None:
        return importlib.import_module("onnx")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def read_onnx(content: bytes) -> list[Stage]:
    try:
        graph = _schema().ModelProto.FromString(content).graph
    except Exception as error:  # protobuf's error type depends on its build
        raise InputError(f"not a readable ONNX file ({error}).") from None
    constants = {tensor.name: _array(tensor) for tensor in graph.initializer}
    inputs = [value for value in graph.input if value.name not in constants]
    if len(inputs) != 1 or len(graph.output) != 1:
        raise InputError(f"its graph has {len(inputs)} inputs and {len(graph.output)} outputs, not one of each.")
    if inputs[0].type.tensor_type.elem_type not in _REAL_TYPES:
        raise InputError("its input is not of a floating-point type, so its arithmetic is not that of the reals.")
    shape = tuple(max(dimension.dim_value, 1) for dimension in inputs[0].type.tensor_type.shape.dim)
    if not shape or math.prod(shape) > 100_000:
        raise InputError("its input has no declared shape, or more than 100,000 entries.")
    chain = _Chain(inputs[0].name, shape, constants)
    for position, node in enumerate(graph.node, 1):
        try:
            chain.follow(node)
        except (ValueError, IndexError, KeyError, TypeError, ArithmeticError) as error:
            cause = error if isinstance(error, InputError) else f"its operands do not fit together ({error})."
            raise InputError(f"node {position} ({excerpt(node.op_type)}): {cause}") from None
    if chain.name != graph.output[0].name:
        raise InputError("its output is not the result of its last node.")
    for stage in chain.stages if any(stage.activation for stage in chain.stages) else ():
        stage.activation = stage.activation or "linear"
    return chain.stages


def _array(tensor: Any) -> Array:
    if tensor.data_location == tensor.EXTERNAL:
        raise InputError("its weights are in a separate file. Save it again with onnx.save(onnx.load(...), ...).")
    try:
        if tensor.data_type in _PLAIN_TYPES:
            kind, listed = _PLAIN_TYPES[tensor.data_type]
            flat = np.frombuffer(tensor.raw_data, kind) if tensor.raw_data else np.array(getattr(tensor, listed), kind)
            values = flat.reshape(tuple(tensor.dims))
        elif tensor.data_type in (tensor.FLOAT16, tensor.BFLOAT16):
            words = np.frombuffer(tensor.raw_data, "<u2") if tensor.raw_data else np.array(tensor.int32_data, "<u2")
            widened = (words.astype(np.uint32) << 16).view(np.float32)
            values = (words.view("<f2") if tensor.data_type == tensor.FLOAT16 else widened).reshape(tuple(tensor.dims))
        else:
            raise ValueError(f"its element type is number {tensor.data_type}")
        return values if values.dtype.kind in "iu" else values.astype(np.float64)
    except (ValueError, OverflowError) as error:
        raise InputError(f"the tensor {excerpt(tensor.name)} is damaged or is not supported ({error}).") from None


def _attribute(attribute: Any) -> Any:
    kinds = {
        attribute.FLOAT: "f",
        attribute.STRING: "s",
        attribute.TENSOR: "t",
        attribute.INTS: "ints",
        attribute.INT: "i",
    }
    if attribute.type not in kinds:
        raise InputError(f"its attribute {excerpt(attribute.name)} has a type that is not supported.")
    return getattr(attribute, kinds[attribute.type])


def _scaled(values: Array, factor: float) -> Array:
    return values if factor == 1 else as_fractions(values) * Fraction(factor)


class _Chain:
    """Follows the one tensor that depends on the input, whose entries count in row-major order."""

    def __init__(self, name: str, shape: tuple[int, ...], constants: dict[str, Array]) -> None:
        self.name, self.shape, self.constants = name, shape, constants
        self.stages: list[Stage] = []

    def follow(self, node: Any) -> None:
        kind, operands = node.op_type, [name for name in node.input if name]
        options = {attribute.name: _attribute(attribute) for attribute in node.attribute}
        if kind not in _SUPPORTED or node.domain not in ("", "ai.onnx"):
            raise InputError(f"this operator is not supported. Supported: {', '.join(_SUPPORTED)}.")
        if kind == "Constant" or (kind == "Identity" and operands[0] in self.constants):
            self.constants[node.output[0]] = self.constants[operands[0]] if operands else _array(options["value"])
            return
        if [name for name in operands if name not in self.constants] != [self.name]:
            raise InputError("the graph branches here, but only a chain of layers is supported.")
        values = [self.constants[name] for name in operands if name != self.name]
        place = operands.index(self.name)
        if place > (kind in ("MatMul", "Gemm", "Add", "Sub", "Mul")):
            raise InputError("the input stands where only a constant is supported.")
        if kind in ("MatMul", "Gemm"):
            self._product(values, place, options)
        elif kind == "Conv":
            self._convolution(values, options)
        elif kind in _ELEMENTWISE:
            self._elementwise(kind, values[0], place, options)
        elif kind in _RESHAPING:
            self._reshape(kind, values, options)
        else:
            name, alpha = _WITH_ALPHA.get(kind, ("", 0.0))
            self._activate(_ACTIVATIONS.get(kind) or f"{name}({Fraction(options.get('alpha', alpha))})")
        self.name = node.output[0]

    @property
    def _size(self) -> int:
        return math.prod(self.shape)

    def _dense(self, weights: Array, shape: tuple[int, ...]) -> None:
        if weights.ndim != 2 or weights.shape[1] != self._size:
            raise InputError(f"weights of shape {weights.shape} do not fit one input of shape {self.shape}.")
        self.stages.append(Stage(weights))
        self.shape = shape

    def _product(self, values: list[Array], place: int, options: dict[str, Any]) -> None:
        ours, theirs = ("transB", "transA") if place else ("transA", "transB")
        matrix = _scaled(values[0].T if options.get(theirs) else values[0], options.get("alpha", 1.0))
        shape = self.shape[::-1] if options.get(ours) else self.shape
        axis = len(shape) - 1 if not place or len(shape) == 1 else len(shape) - 2
        weights = matrix if place else matrix.T
        weights = weights[None] if weights.ndim == 1 else weights
        if shape[axis] != self._size:
            raise InputError(f"it works on several rows of a tensor of shape {self.shape} at once.")
        self._dense(weights, (*shape[:axis], len(weights), *shape[axis + 1 :]))
        if len(values) > 1:
            self._elementwise("Add", _scaled(values[1], options.get("beta", 1.0)), 0, {})

    def _convolution(self, values: list[Array], options: dict[str, Any]) -> None:
        """Exporters write a dense layer as a convolution whose kernel covers the whole input."""
        kernel = values[0]
        padded = any(options.get("pads", ())) or options.get("auto_pad", b"NOTSET") not in (b"NOTSET", b"VALID")
        spread = options.get("group", 1) != 1 or set(options.get("dilations", [1])) != {1}
        if padded or spread or kernel.shape[1:] != self.shape[1:]:
            raise InputError("only a convolution that covers its whole input, which is a dense layer, is supported.")
        self._dense(kernel.reshape(len(kernel), -1), (1, len(kernel), *[1] * (kernel.ndim - 2)))
        self.stages[-1].bias = values[1] if len(values) > 1 else None

    def _elementwise(self, kind: str, constant: Array, place: int, options: dict[str, Any]) -> None:
        if "axis" in options:  # how opsets before 7 align a broadcast
            constant = constant.reshape(constant.shape + (1,) * (len(self.shape) - options["axis"] - constant.ndim))
        shape = np.broadcast_shapes(self.shape, constant.shape)
        if math.prod(shape) != self._size:
            raise InputError(f"it broadcasts a tensor of shape {self.shape} to {shape}.")
        self.shape, entries = shape, as_fractions(np.broadcast_to(constant, shape).ravel())
        ones, last = np.ones(self._size, dtype=object), self.stages[-1] if self.stages else None
        if kind in ("Mul", "Div"):
            if kind == "Div" and not entries.all():
                raise InputError("it divides by zero.")
            self.stages.append(scaling(entries if kind == "Mul" else 1 / entries))
        elif kind == "Sub" and place:
            self.stages.append(scaling(-ones, entries))
        elif last and last.bias is None and last.activation is None:
            last.bias = entries if kind == "Add" else -entries
        elif entries.any():
            self.stages.append(scaling(ones, entries if kind == "Add" else -entries))

    def _reshape(self, kind: str, values: list[Array], options: dict[str, Any]) -> None:
        tensor = np.empty(self.shape, dtype=bool)
        numbers = [int(entry) for entry in (values[0] if values else options.get("axes", options.get("shape", ())))]
        if kind == "Flatten":
            tensor = tensor.reshape(math.prod(self.shape[: options.get("axis", 1)]), -1)
        elif kind == "Reshape":
            tensor = tensor.reshape([size or self.shape[axis] for axis, size in enumerate(numbers)])
        elif kind == "Squeeze":
            tensor = tensor.squeeze(tuple(numbers) or None)
        elif kind == "Unsqueeze":
            tensor = np.expand_dims(tensor, tuple(numbers))
        self.shape = tensor.shape

    def _activate(self, name: str) -> None:
        if not self.stages or self.stages[-1].activation is not None:
            self.stages.append(Stage(np.eye(self._size)))
        self.stages[-1].activation, self.stages[-1].is_scaling = name, False
