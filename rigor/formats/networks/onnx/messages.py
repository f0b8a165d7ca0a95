"""The protobuf messages of an ONNX file, and the tensors in them or in a side file."""

import contextlib
import functools
import importlib.machinery
import importlib.util
import math
import os
import sys
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ....kernel.errors import InputError
from ....kernel.schema import excerpt
from ...limits import MAX_PARTS, MAX_WEIGHTS, Allowance
from ..stages import Array

STANDARD = ("", "ai.onnx")  # the names of the standard's own domain
FLOAT, INT64, BOOL, FLOAT16, DOUBLE, BFLOAT16 = 1, 7, 9, 10, 11, 16
REAL_BITS = {FLOAT: 24, FLOAT16: 11, DOUBLE: 53, BFLOAT16: 8}
# For each element type: how raw data holds it, and the field that lists it otherwise.
STORAGE = {
    FLOAT: ("<f4", "float_data"),
    2: ("u1", "int32_data"),
    3: ("i1", "int32_data"),
    5: ("<i2", "int32_data"),
    6: ("<i4", "int32_data"),
    INT64: ("<i8", "int64_data"),
    BOOL: ("?", "int32_data"),
    FLOAT16: ("<u2", "int32_data"),
    DOUBLE: ("<f8", "double_data"),
    BFLOAT16: ("<u2", "int32_data"),
}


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


def type_name(kind: int) -> str:
    names = _schema().TensorProto.DataType
    return str(names.Name(kind)).lower() if kind in names.values() else f"type {kind}"


def type_of(constant: Array) -> int:
    """Exact fractions count as float, which they stand for in nearly every file."""
    if constant.dtype == np.float16:
        return FLOAT16
    return next((kind for kind, (storage, _) in STORAGE.items() if constant.dtype == storage), FLOAT)


def kind_of(node: Any) -> str:
    return str(node.op_type) if node.domain in STANDARD else f"{node.domain}.{node.op_type}"


def _varint(content: bytes, at: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(content[at : at + 10]):
        value |= (byte & 127) << 7 * count
        if byte < 128:
            return value, at + count + 1
    raise ValueError("it is damaged or cut off")


def _check_size(content: bytes) -> None:
    """Two bytes of a file can make a message of hundreds, so they are counted before protobuf sees them."""
    parts, listed = Allowance(MAX_PARTS, "nodes, attributes and other parts"), Allowance(3 * MAX_WEIGHTS, "numbers")
    pending = [(_schema().ModelProto.DESCRIPTOR, 0, len(content))]
    while pending:
        message, at, end = pending.pop()
        while at < end:
            tag, at = _varint(content, at)
            field, form = message.fields_by_number.get(tag >> 3), tag & 7
            if form in (1, 5):
                listed.spend(3)
                at += 8 if form == 1 else 4
                continue
            if form not in (0, 2):
                raise ValueError("it is damaged, or is another kind of file")
            parts.spend(1)
            length, at = _varint(content, at)
            if form == 2:
                if at + length > end:
                    raise ValueError("it is damaged or cut off")
                if field and field.message_type:
                    pending.append((field.message_type, at, at + length))
                elif field and field.type in (field.TYPE_INT32, field.TYPE_INT64, field.TYPE_UINT64):
                    listed.spend(length)
                at += length


def model_of(content: bytes) -> Any:
    try:
        _check_size(content)
        return _schema().ModelProto.FromString(content)
    except InputError:
        raise
    except Exception as error:  # protobuf's error type depends on its build
        raise InputError(f"not a readable ONNX file ({error}).") from None


def _side_file(location: str, model: Path) -> Path:
    written = PureWindowsPath(location)
    beside = Path(model.parent, *written.parts)
    path = Path(os.path.realpath(beside))
    # Download caches link both files into one store, so the folder of the model's target counts too.
    folders = Path(os.path.realpath(model.parent)), Path(os.path.realpath(model)).parent
    name = f"its side file {excerpt(location)}"
    if written.anchor or ".." in written.parts or not any(map(path.is_relative_to, folders)):
        raise InputError(f"{name} lies outside the folder of the model.")
    if not os.path.isfile(path):
        raise InputError(f"{name} is missing. Keep it beside the model.")
    return beside


def side_files_of(content: bytes, model: Path) -> list[Path]:
    """Those that any tensor names, and that the reader would open."""
    locations, pending = set(), [model_of(content)]
    while pending:
        message = pending.pop()
        if message.DESCRIPTOR.name != "TensorProto":
            for field, value in message.ListFields():
                if field.message_type:
                    pending += [value] if hasattr(value, "ListFields") else value
        elif message.data_location == message.EXTERNAL:
            locations |= {entry.value for entry in message.external_data if entry.key == "location"}
    found = set()
    for location in locations:
        with contextlib.suppress(InputError, ValueError, TypeError):  # the reader tells, if it needs that tensor
            found.add(_side_file(location, model))
    return sorted(found)


def _side_data(tensor: Any, size: int, model: Path) -> bytes:
    entries = {entry.key: entry.value for entry in tensor.external_data}
    path, name = _side_file(entries["location"], model), f"its side file {excerpt(entries['location'])}"
    offset = int(entries.get("offset", 0))
    try:
        with path.open("rb") as stream:
            left = os.fstat(stream.fileno()).st_size - offset
            if offset < 0 or left < size or int(entries.get("length", 0)) not in (0, size):
                raise InputError(f"{name} is cut off, or belongs to another model.")
            stream.seek(offset)
            return stream.read(size)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from None


def array_of(tensor: Any, model: Path, allowance: Allowance) -> Array:
    """The entries in their own type. bfloat16, which numpy lacks, is widened."""
    if tensor.data_type not in STORAGE:
        raise InputError(f"its element type {type_name(tensor.data_type)} is not supported.")
    if len(tensor.dims) > 32 or min(tensor.dims, default=0) < 0 or tensor.HasField("segment"):
        raise InputError("its shape is damaged.")
    kind, field = STORAGE[tensor.data_type]
    allowance.spend(count := math.prod(tensor.dims))
    external = tensor.data_location == tensor.EXTERNAL
    raw = _side_data(tensor, count * np.dtype(kind).itemsize, model) if external else tensor.raw_data
    listed = getattr(tensor, field)
    flat = np.frombuffer(raw, kind) if raw else np.fromiter(listed, kind, len(listed))
    if flat.size != count:
        raise InputError(f"it has {flat.size} entries, but the shape {tuple(tensor.dims)}.")
    if tensor.data_type == FLOAT16:
        flat = flat.view("<f2")
    elif tensor.data_type == BFLOAT16:
        flat = (flat.astype(np.uint32) << 16).view(np.float32)
    return flat.reshape(tuple(tensor.dims))
