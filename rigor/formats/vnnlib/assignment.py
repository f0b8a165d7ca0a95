"""A satisfying assignment in the two forms of VNN-LIB 2.0: as text, and as a folder of ONNX tensors."""

import os
from collections.abc import Iterator, Mapping

import numpy as np

from ...kernel.errors import InputError
from ..files import FileName, write_bytes
from .declarations import Tensor, elements
from .query import Query


def _tensors(query: Query, witness: Mapping[str, str]) -> Iterator[tuple[str, Tensor, list[str]]]:
    """In the order of their declarations. rigor keeps no values of hidden nodes."""
    for name, tensor in query.tensors.items():
        if tensor.role != "hidden":
            yield name, tensor, [witness[query.aliases.get(element, element)] for element in elements(name, tensor)]


def assignment_text(query: Query, witness: Mapping[str, str]) -> str:
    """`witness` has a decimal for each input and output. To the standard, a number without a point is whole."""
    lines = []
    for name, tensor, values in _tensors(query, witness):
        lines.append(f"{name} {query.arithmetic} [{','.join(map(str, tensor.shape))}]")
        lines += [value if "." in value else f"{value}.0" for value in values]
    return "\n".join(lines) + "\n"


def serialise_assignment(folder: FileName, query: Query, witness: Mapping[str, str]) -> None:
    """One NAME.pb for each tensor. ONNX has no type `real`, so those are float64."""
    from onnx import numpy_helper

    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(f"{os.fspath(folder)}: no folder can be made there: {error.strerror}.") from None
    kind = np.float32 if query.arithmetic == "float32" else np.float64
    for name, tensor, values in _tensors(query, witness):
        array = np.array([*map(float, values)], kind).reshape(tensor.shape)
        write_bytes(os.path.join(folder, f"{name}.pb"), numpy_helper.from_array(array, name).SerializeToString())
