"""ONNX files: the graph is followed from its input to its output, for one sample."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ....kernel.errors import InputError
from ....kernel.schema import excerpt
from ...limits import MAX_WEIGHTS, Allowance
from ..circuit import SWISH, Circuit, Signal, Value, check_softplus_threshold
from ..request import Request
from ..stages import Stage, reading
from .arithmetic import ARITHMETIC
from .call import Call
from .layout import LAYOUT
from .messages import FLOAT, REAL_BITS, array_of, model_of
from .windows import WINDOWS

OPERATORS = ARITHMETIC | LAYOUT | WINDOWS
NEWEST_OPSETS = {"ai.onnx": 29, "ai.onnx.ml": 5}  # a later one may give an operator another meaning
_STANDARD = ("", "ai.onnx")
_LABEL_TYPES = (6, 7, 8)  # int32, int64 and string
_OBSOLETE = "consumed_inputs"  # a hint on memory before opset 6


def read_onnx(content: bytes, path: Path, request: Request) -> list[Stage]:
    stages = _Graph(model_of(content), path, request).stages()
    for stage in stages if any(stage.activation for stage in stages) else ():
        stage.activation = stage.activation or "linear"
    return stages


def _kind(node: Any) -> str:
    return str(node.op_type) if node.domain in _STANDARD else f"{node.domain}.{node.op_type}"


def _only(values: list[Any], what: str) -> Any:
    if len(values) != 1:
        names = f" ({', '.join(excerpt(value.name) for value in values[:8])})" if values else ""
        raise InputError(f"its graph has {len(values)} {what}{names}, not one. Export it with one tensor for all.")
    return values[0]


def _by_name(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"it defines {excerpt(name)} twice.")
        found[name] = value
    return found


class _Graph:
    def __init__(self, model: Any, path: Path, request: Request) -> None:
        graph, self.path, self.request = model.graph, path, request
        if not model.HasField("graph"):
            raise InputError("not a readable ONNX file (it has no graph, so it may be cut off).")
        self.nodes = list(graph.node)
        self.stored = _by_name((tensor.name, tensor) for tensor in graph.initializer)
        self.makers = _by_name((name, k) for k, node in enumerate(self.nodes) for name in node.output if name)
        self.redefined = {(function.domain or "ai.onnx", function.name) for function in model.functions}
        # Only the first version of the format leaves the opset unsaid, and then it is 1.
        versions = [entry.version for entry in model.opset_import if entry.domain in _STANDARD]
        self.opset = versions[-1] if versions else 1
        for imported in model.opset_import:
            if imported.version > (newest := NEWEST_OPSETS.get(domain := imported.domain or "ai.onnx", math.inf)):
                raise InputError(
                    f"it uses opset {imported.version} of {domain}, where operators may have changed their meaning. "
                    f"Export it with opset {newest} or an earlier one."
                )
        self.allowance = Allowance(4 * MAX_WEIGHTS, "numbers in its tensors")

        entry = _only([value for value in graph.input if value.name not in self.stored], "inputs")
        _by_name((name, None) for name in (entry.name, *self.stored, *self.makers))
        scores = [value for value in graph.output if value.type.tensor_type.elem_type not in _LABEL_TYPES]
        self.output = _only(scores or list(graph.output), "outputs").name
        declared = entry.type.tensor_type
        if declared.elem_type not in REAL_BITS:
            raise InputError("its input is not of a floating-point type, so its arithmetic is not that of the reals.")
        if not declared.HasField("shape") or len(declared.shape.dim) > 32:
            raise InputError("its input has no declared shape.")
        self.circuit = Circuit([max(size.dim_value, 1) for size in declared.shape.dim], request)
        request.inputs = {entry.name: self.circuit.input.shape}
        self.values: dict[str, Value] = {entry.name: self.circuit.input}
        self.types: dict[str, int] = {entry.name: declared.elem_type}

    def stages(self) -> list[Stage]:
        """Nodes are read in the order in which the output needs them, so a label's nodes never are."""
        pending, opened = [self.output], set()
        while pending:
            if (name := pending[-1]) in self.values:
                pending.pop()
            elif name in self.stored:
                with reading(f"the tensor {excerpt(name)}"):
                    self.values[name] = array_of(self.stored[name], self.path, self.allowance)
            elif name not in self.makers:
                raise InputError(f"nothing defines {excerpt(name)}. Sparse tensors are not supported.")
            else:
                node = self.nodes[index := self.makers[name]]
                with reading(f"node {index + 1} ({excerpt(_kind(node))}{node.name and ', ' + excerpt(node.name)})"):
                    if not (missing := [needed for needed in self._needs(node) if needed not in self.values]):
                        self._follow(node, name)
                    elif index in opened:
                        raise InputError("it depends on its own result.")
                    opened.add(index)
                    pending += missing[::-1]
        self.request.outputs = {self.output: self.values[self.output].shape}
        return self.circuit.stages(self.values[self.output])

    def _maker(self, name: str, kind: str) -> Any:
        node = self.nodes[self.makers[name]] if name in self.makers else None
        return node if node is not None and _kind(node) == kind and not node.attribute else None

    def _needs(self, node: Any) -> list[str]:
        if _kind(node) == "Where" and (test := self._maker(node.input[0], "Greater")):
            return [*test.input, *node.input[1:]]
        return [name for name in node.input if name]

    def _attribute(self, attribute: Any) -> Any:
        if attribute.type == attribute.TENSOR:
            return array_of(attribute.t, self.path, self.allowance)
        if attribute.type in (attribute.INTS, attribute.FLOATS):
            listed, kind = (attribute.ints, "i8") if attribute.type == attribute.INTS else (attribute.floats, "f4")
            return np.fromiter(listed, kind, len(listed))
        single = {attribute.FLOAT: np.float32(attribute.f), attribute.INT: attribute.i, attribute.STRING: attribute.s}
        if attribute.type not in (*single, attribute.STRINGS) or attribute.ref_attr_name:
            raise InputError(f"its attribute {excerpt(attribute.name)} has a type that is not supported.")
        return single.get(attribute.type)

    def _follow(self, node: Any, wanted: str) -> None:
        kind = _kind(node)
        if (node.domain or "ai.onnx", node.op_type) in self.redefined:
            raise InputError("it calls a local function. Expand those first, with onnx.inliner.")
        element_type = next((self.types[name] for name in node.input if name in self.types), FLOAT)
        results = self._idiom(node, element_type) or self._run(node, kind, element_type)
        if kind in ("Cast", "ai.onnx.ml.Scaler"):
            element_type = next((a.i for a in node.attribute if a.name == "to"), FLOAT)
        for name, result in zip(node.output, results if isinstance(results, list) else [results], strict=False):
            self.allowance.spend(math.prod(result.shape) if kind != "Constant" else 0)
            self.values[name] = result
            if isinstance(result, Signal):
                self.types[name] = element_type
        if wanted not in self.values:
            raise InputError(f"its further result {excerpt(wanted)} is not supported.")

    def _run(self, node: Any, kind: str, element_type: int) -> Value | list[Value]:
        if kind not in OPERATORS or (node.domain in _STANDARD and "." in kind):
            raise InputError("this operator is not supported. docs/formats.md lists those that are.")
        run, most, known = OPERATORS[kind]
        if most is not None and any(node.input[most:]):
            raise InputError(f"it has more than {most} operands.")
        options = _by_name((attribute.name, self._attribute(attribute)) for attribute in node.attribute)
        if unknown := [name for name in options if name not in (*known.split(), _OBSOLETE)]:
            raise InputError(f"its attribute {excerpt(unknown[0])} is not supported.")
        operands = [self.values[name] if name else None for name in node.input]
        count = len(node.output) if kind == "Split" else sum(map(bool, node.output))
        return run(Call(operands, options, count, self.opset, element_type, self.circuit, self.allowance))

    def _idiom(self, node: Any, element_type: int) -> list[Value]:
        """The result of an activation that exporters spell with several nodes, if this node ends one."""
        if _kind(node) == "Mul" and len(node.input) == 2 and not node.attribute:
            for name, other in (node.input, node.input[::-1]):
                gate, x = self._maker(other, "Sigmoid"), self.values[name]
                if gate and list(gate.input) == [name] and isinstance(x, Signal):
                    return [self.circuit.activated(x, SWISH)]
        if _kind(node) == "Where" and (test := self._maker(node.input[0], "Greater")):
            (argument, limit), (_, x, smooth) = test.input, node.input
            if self._is_softplus(smooth, argument, x) and not isinstance(threshold := self.values[limit], Signal):
                check_softplus_threshold(float(threshold.min()), REAL_BITS[element_type])
                if np.broadcast_shapes(threshold.shape, self.values[smooth].shape) == self.values[smooth].shape:
                    return [self.values[smooth]]
        return []

    def _is_softplus(self, result: str, argument: str, x: str) -> bool:
        """Whether result = softplus(argument) / beta and argument = x * beta, with or without a beta."""
        if argument != x:
            quotient, product = self._maker(result, "Div"), self._maker(argument, "Mul")
            if not quotient or not product or product.input[0] != x:
                return False
            betas = [self.values[node.input[1]] for node in (quotient, product)]
            if isinstance(betas[0], Signal) or isinstance(betas[1], Signal) or not np.array_equal(betas[0], betas[1]):
                return False
            result = quotient.input[0]
        return bool((node := self._maker(result, "Softplus")) and list(node.input) == [argument])
