"""ONNX files: the graph is followed from its inputs to the outputs that are wanted, for one sample."""

import itertools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ....kernel.errors import InputError
from ....kernel.schema import excerpt
from ...limits import MAX_WEIGHTS, Allowance
from ..circuit import Circuit, Signal, Value, rearranged
from ..request import Request
from ..stages import Stage, reading
from .call import Call
from .decisions import COMPARISONS, DECISIONS
from .elementwise import ELEMENTWISE
from .ends import inputs_of, listing, outputs_of
from .idioms import Idioms
from .layout import LAYOUT
from .matrices import MATRICES
from .messages import BOOL, DOUBLE, FLOAT, INT64, REAL_BITS, STANDARD, array_of, kind_of, model_of, type_name, type_of
from .recurrent import RECURRENT
from .reductions import REDUCTIONS
from .windows import WINDOWS

OPERATORS = MATRICES | ELEMENTWISE | REDUCTIONS | WINDOWS | RECURRENT | DECISIONS | LAYOUT
NEWEST_OPSETS = {"ai.onnx": 29, "ai.onnx.ml": 5}  # a later one may give an operator another meaning
_OBSOLETE = "consumed_inputs"  # a hint on memory before opset 6
# Even if one of these cannot be read, the shape of its result is known: its operands broadcast to it.
_SHAPE_KEEPING = {*ELEMENTWISE, *COMPARISONS, "And", "Or", "Xor", "Not", "Where", "IsNaN", "IsInf", "Cast", "Dropout"}
_SHAPE_KEEPING |= {"Softmax", "LogSoftmax", "Hardmax", "ThresholdedRelu", "Shrink", "Bernoulli"}
_SHAPE_KEEPING |= {"RandomNormalLike", "RandomUniformLike"}


def read_onnx(content: bytes, path: Path, request: Request) -> list[Stage]:
    stages = _Graph(model_of(content), path, request).stages()
    for stage in stages if any(stage.activation for stage in stages) else ():
        stage.activation = stage.activation or "linear"
    return stages


def _by_name(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"it defines {excerpt(name)} twice.")
        found[name] = value
    return found


def _opset(model: Any) -> int:
    for imported in model.opset_import:
        if imported.version > (newest := NEWEST_OPSETS.get(domain := imported.domain or "ai.onnx", math.inf)):
            raise InputError(
                f"it uses opset {imported.version} of {domain}, where operators may have changed their meaning. "
                f"Export it with opset {newest} or an earlier one."
            )
    versions = [entry.version for entry in model.opset_import if entry.domain in STANDARD]
    return versions[-1] if versions else 1  # only the first version of the format leaves it unsaid


class _Graph:
    def __init__(self, model: Any, path: Path, request: Request) -> None:
        graph, self.path, self.request = model.graph, path, request
        if not model.HasField("graph"):
            raise InputError("not a readable ONNX file (it has no graph, so it may be cut off).")
        self.nodes, self.opset = list(graph.node), _opset(model)
        self.stored = _by_name((tensor.name, tensor) for tensor in graph.initializer)
        self.makers = _by_name((name, k) for k, node in enumerate(self.nodes) for name in node.output if name)
        self.redefined = {(function.domain or "ai.onnx", function.name) for function in model.functions}
        self.allowance = Allowance(4 * MAX_WEIGHTS, "numbers in its tensors")
        entries = [value.name for value in graph.input if value.name not in self.stored]
        _by_name((name, None) for name in (*entries, *self.stored, *self.makers))

        self.outputs, self.fed_back = outputs_of(graph, request)
        declared = inputs_of(graph, request, self.stored, self._behind([*self.outputs, *self.fed_back]))
        request.inputs = {name: tuple(max(x.dim_value, 1) for x in kind.shape.dim) for name, kind in declared.items()}
        ends = list(itertools.accumulate(map(math.prod, request.inputs.values())))
        self.circuit = Circuit(ends[-1:] or [0], request)
        parts = zip(request.inputs.items(), np.split(self.circuit.input.wires, ends[:-1]), strict=True)
        self.values: dict[str, Value] = {name: Signal(wires.reshape(shape)) for (name, shape), wires in parts}
        self.types: dict[str, int] = {name: kind.elem_type for name, kind in declared.items()}
        for name, kind in self.types.items():
            if REAL_BITS[kind] < REAL_BITS[FLOAT] and (floats := request.floats()):
                raise InputError(
                    f"its input {excerpt(name)} is {type_name(kind)}, which rounds more than {floats.name} does. "
                    "Export it in float32, or verify it over the reals."
                )
        self.refusals: dict[str, str] = {}  # for the names whose value has the right shape, but nothing else
        self.idioms = Idioms(
            {name: self.nodes[k] for name, k in self.makers.items()}, self.values, self.circuit, self.opset
        )

    def _behind(self, pending: list[str]) -> set[str]:
        found = set()
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += self.nodes[self.makers[name]].input if name in self.makers else ()
        return found

    def stages(self) -> list[Stage]:
        for name in (*self.outputs, *self.fed_back):
            try:
                self._read(name)
            except InputError as error:
                if len(self.outputs) < 2 or name not in self.outputs:
                    raise
                raise InputError(
                    f"{error} This is on the way to {excerpt(name)}. Set 'output' to those of "
                    f"{listing(self.outputs)} that you need, by name or by index."
                ) from None
        request = self.request
        request.outputs = {name: self.values[name].shape for name in self.outputs}
        remembering = list(request.inputs.items())[len(request.inputs) - len(self.fed_back) :]
        for (name, shape), source in zip(remembering, self.fed_back, strict=True):
            if [n for n in shape if n != 1] != [n for n in self.values[source].shape if n != 1]:
                raise InputError(
                    f"memory: the input {excerpt(name)} has the shape {shape}, "
                    f"but the output {excerpt(source)} has {self.values[source].shape}."
                )
        request.remembered = sum(math.prod(shape) for _, shape in remembering)
        parts = [rearranged(self.values[name], np.ravel) for name in (*self.outputs, *self.fed_back)]
        return self.circuit.stages(self.circuit.joined(parts, 0) if len(parts) > 1 else parts[0])

    def _read(self, output: str) -> None:
        """Nodes are read in the order in which the output needs them, so those of other outputs never are."""
        pending, opened = [output], set()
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
                place = f"node {index + 1} ({excerpt(kind_of(node))}{node.name and ', ' + excerpt(node.name)})"
                with reading(place):
                    missing = [needed for needed in self.idioms.needs(node) if needed not in self.values]
                    if missing and index in opened:
                        raise InputError("it depends on its own result.")
                if not missing:
                    self._follow_or_defer(node, name, place)
                opened.add(index)
                pending += missing[::-1]
        if output in self.refusals:
            raise InputError(self.refusals[output])

    def _follow_or_defer(self, node: Any, wanted: str, place: str) -> None:
        """Exporters leave branches of which only a shape is used, so a refusal waits until a value is."""
        needs = self.idioms.needs(node)
        refusal = next((self.refusals[name] for name in needs if name in self.refusals), None)
        try:
            with reading(place):
                self._follow(node, wanted)
        except InputError as error:
            refusal = refusal or str(error)
            if kind_of(node) not in _SHAPE_KEEPING or wanted != node.output[0]:
                raise InputError(refusal) from None
            try:
                shape = np.broadcast_shapes(*(self.values[name].shape for name in needs))
                self.allowance.spend(math.prod(shape))
            except (ValueError, InputError):
                raise InputError(refusal) from None
            self.values[wanted] = Signal(np.zeros(shape, dtype=int))
        if refusal and kind_of(node) not in ("Shape", "Size"):
            self.refusals |= dict.fromkeys(node.output, refusal)

    def _attribute(self, attribute: Any) -> Any:
        if attribute.type == attribute.TENSOR:
            return array_of(attribute.t, self.path, self.allowance)
        if attribute.type in (attribute.INTS, attribute.FLOATS):
            listed, kind = (attribute.ints, "i8") if attribute.type == attribute.INTS else (attribute.floats, "f4")
            return np.fromiter(listed, kind, len(listed))
        single = {attribute.FLOAT: np.float32(attribute.f), attribute.INT: attribute.i, attribute.STRING: attribute.s}
        if attribute.type not in (*single, attribute.STRINGS) or attribute.ref_attr_name:
            raise InputError(f"its attribute {excerpt(attribute.name)} has a type that is not supported.")
        return single.get(attribute.type, list(attribute.strings))

    def _type(self, name: str) -> int:
        value = self.values[name]
        return self.types.get(name) or (FLOAT if isinstance(value, Signal) else type_of(value))

    def _follow(self, node: Any, wanted: str) -> None:
        kind, names = kind_of(node), self.idioms.operands(node)
        if (node.domain or "ai.onnx", node.op_type) in self.redefined:
            raise InputError("it calls a local function. Expand those first, with onnx.inliner.")
        data = [name for name in names[kind == "Where" :] if name]
        element_type = next(map(self._type, [*(name for name in data if name in self.types), *data]), FLOAT)
        self.idioms.check(node)
        results = self.idioms.activation(node, element_type) or self._run(node, kind, names, element_type)
        if kind in ("Cast", "ai.onnx.ml.Scaler"):
            element_type = next((a.i for a in node.attribute if a.name == "to"), FLOAT)
        elif kind == "CastLike":
            element_type = self._type(names[1])
        elif kind in DECISIONS and kind != "Where":
            element_type = INT64 if kind.startswith("Arg") else BOOL
        for name, result in zip(node.output, results if isinstance(results, list) else [results], strict=False):
            self.allowance.spend(math.prod(result.shape) if kind != "Constant" else 0)
            self.values[name] = result
            if isinstance(result, Signal):
                self.types[name] = element_type
        if wanted not in self.values:
            raise InputError(f"its further result {excerpt(wanted)} is not supported.")

    def _run(self, node: Any, kind: str, names: list[str], element_type: int) -> Value | list[Value]:
        options = {}
        if kind == "CastLike":
            kind, options, names, element_type = "Cast", {"to": self._type(names[1])}, names[:1], self._type(names[0])
        if kind not in OPERATORS or (node.domain in STANDARD and "." in kind):
            raise InputError("this operator is not supported. docs/formats.md lists those that are.")
        run, most, known = OPERATORS[kind]
        if most is not None and any(names[most:]):
            raise InputError(f"it has more than {most} operands.")
        options |= _by_name((attribute.name, self._attribute(attribute)) for attribute in node.attribute)
        if unknown := [name for name in options if name not in (*known.split(), _OBSOLETE)]:
            raise InputError(f"its attribute {excerpt(unknown[0])} is not supported.")
        if kind not in (*LAYOUT, *DECISIONS) and any(self.types.get(name, DOUBLE) not in REAL_BITS for name in names):
            raise InputError("it computes with whole numbers that depend on the input. Cast them to float first.")
        operands = [self.values[name] if name else None for name in names]
        count = len(node.output) if kind == "Split" else sum(map(bool, node.output))
        return run(Call(operands, options, count, self.opset, element_type, self.circuit, self.allowance))
