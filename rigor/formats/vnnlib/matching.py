"""Whether the tensors that a query declares are those of the model."""

import math
from collections.abc import Mapping

from ...kernel.errors import InputError
from ...kernel.schema import excerpt
from .declarations import Tensor


def check_tensors(declared: Mapping[str, Tensor], role: str, actual: Mapping[str, tuple[int, ...]]) -> None:
    """`actual` has the model's tensors of that role in order, or none if its format does not name them.

    Axes of size 1 do not count. A flat list stands for any shape, in row-major order.
    """
    tensors = {name: tensor for name, tensor in declared.items() if tensor.role == role}
    for place, (name, tensor) in enumerate(tensors.items() if actual else ()):
        if tensor.node is not None and list(actual)[place : place + 1] != [tensor.node]:
            raise InputError(
                f"{name} is declared as the ONNX tensor {excerpt(tensor.node)}, but the model has the "
                f"{role}{'s' * (len(actual) > 1)} {', '.join(map(excerpt, actual))}."
            )
    if len(tensors) != len(actual):
        return
    for (name, tensor), (node, shape) in zip(tensors.items(), actual.items(), strict=True):
        ours, theirs = ([size for size in sizes if size != 1] for sizes in (tensor.shape, shape))
        if ours != theirs and (min(len(ours), len(theirs)) > 1 or math.prod(ours) != math.prod(theirs)):
            raise InputError(
                f"{name} is declared with the shape {list(tensor.shape)}, but the model's {role} {excerpt(node)} "
                f"has {list(shape)}, so an index would mean another element."
            )
