"""Choosing the reader for a network file."""

from collections.abc import Sequence
from pathlib import Path

from ..kernel import schema
from ..kernel.errors import InputError
from ..kernel.network import Network
from .files import FileName, read_bytes
from .stages import Stage, network_of


def load_network(path: FileName, *, activations: Sequence[str] | None = None) -> Network:
    """Read an ONNX or MATLAB file, keeping each weight exactly as it is stored.

    `activations` names one for each layer, if the file has none. Raises InputError.
    """
    suffix, content = Path(path).suffix.lower(), read_bytes(path)
    try:
        stages: list[Stage]
        # Each reader imports a large library, so it is imported only when it is needed.
        if suffix == ".onnx":
            from .onnx_file import read_onnx

            stages = read_onnx(content)
        elif suffix == ".mat":
            from .matlab_file import read_matlab

            stages = read_matlab(content)
        else:
            raise InputError("a network file must end in .onnx or .mat.")
        names = None if activations is None else schema.array(activations, "activations")
        return network_of(stages, names, linear_by_default=suffix == ".onnx")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
