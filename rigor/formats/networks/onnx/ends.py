"""Which of a graph's inputs and outputs become the network's, and in what order."""

from collections.abc import Collection
from typing import Any

from ....kernel.errors import InputError
from ....kernel.schema import excerpt
from ..request import Request
from .messages import REAL_BITS

_LABEL_TYPES = (6, 7, 8)  # int32, int64 and string


def listing(names: Collection[str]) -> str:
    return ", ".join(map(excerpt, list(names)[:12])) + ", ..." * (len(names) > 12)


def _named(choice: str | int, names: list[str], key: str, role: str) -> str:
    if choice in names:
        return str(choice)
    if isinstance(choice, int) and 0 <= choice < len(names):
        return names[choice]
    raise InputError(f"{key}: its graph has no {role} {excerpt(choice)}. From index 0 on, it has {listing(names)}.")


def outputs_of(graph: Any, request: Request) -> tuple[list[str], list[str]]:
    """The names of those that were asked for, and of those that are fed back."""
    names = [value.name for value in graph.output]
    fed_back = [_named(choice, names, "memory", "output") for choice in request.memory.values()]
    if request.output is not None:
        return [_named(choice, names, "output", "output") for choice in request.output], fed_back
    others = [value for value in graph.output if value.name not in fed_back] or list(graph.output)
    if not others:
        raise InputError("its graph has no outputs.")
    scores = [value for value in others if value.type.tensor_type.elem_type not in _LABEL_TYPES]
    return [value.name for value in (scores if len(scores) == 1 else others)], fed_back


def inputs_of(graph: Any, request: Request, stored: Collection[str], needed: Collection[str]) -> dict[str, Any]:
    """The type of each, with those that remember last. One that is not real and not `needed` is left out."""
    types = {value.name: value.type.tensor_type for value in graph.input if value.name not in stored}
    remembering = [_named(name, list(types), "memory", "input") for name in request.memory]
    order = [name for name in types if name not in remembering] + remembering
    kept = {
        name: types[name] for name in order if types[name].elem_type in REAL_BITS or name in {*needed, *remembering}
    }
    for name, declared in kept.items():
        if declared.elem_type not in REAL_BITS:
            raise InputError(
                f"its input {excerpt(name)} is not of a floating-point type, so it does not compute in the reals."
            )
        if not declared.HasField("shape") or len(declared.shape.dim) > 32:
            raise InputError(f"its input {excerpt(name)} has no declared shape.")
    return kept
