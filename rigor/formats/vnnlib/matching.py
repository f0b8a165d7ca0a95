"""Which of a model's tensors each tensor of a query is."""

import math
from collections.abc import Mapping

from ...kernel.errors import InputError
from ...kernel.schema import excerpt
from .declarations import Tensor, elements

_Shapes = Mapping[str, tuple[int, ...]]


def _in_order(tensors: Mapping[str, Tensor], role: str, actual: _Shapes) -> list[str]:
    """By their ONNX names if they have any, and else as they are declared."""
    named = {name: tensor.node for name, tensor in tensors.items() if tensor.node is not None}
    if not named or (not actual and len(named) == 1):
        return list(tensors)
    if not actual:
        raise InputError(f"its {role}s are declared with ONNX names, but the model's have none. Remove the names.")
    has = f"the model has the {role}{'s' * (len(actual) > 1)} {', '.join(map(excerpt, actual))}"
    for name, node in named.items():
        if node not in actual:
            raise InputError(f"{name} is declared as the ONNX tensor {excerpt(node)}, but {has}.")
    if sorted(named.values()) != sorted(actual):
        raise InputError(f"{has}. Declare each of them once.")
    return sorted(named, key=lambda name: list(actual).index(named[name]))


def matched(tensors: Mapping[str, Tensor], role: str, actual: _Shapes) -> list[str]:
    """The names of the elements of `tensors`, in the order of the model's inputs or outputs.

    `actual` has the model's tensors of that role in order, or none if its format does not name them.
    Axes of size 1 do not count. A flat list stands for any shape, in row-major order.
    """
    names = _in_order(tensors, role, actual)
    for name, (node, shape) in zip(names, actual.items(), strict=True) if len(names) == len(actual) else ():
        ours, theirs = ([size for size in sizes if size != 1] for sizes in (tensors[name].shape, shape))
        if ours != theirs and (min(len(ours), len(theirs)) > 1 or math.prod(ours) != math.prod(theirs)):
            raise InputError(
                f"{name} is declared with the shape {list(tensors[name].shape)}, but the model's {role} "
                f"{excerpt(node)} has {list(shape)}, so an index would mean another element."
            )
    return [element for name in names for element in elements(name, tensors[name])]
