"""Choosing the reader for a network."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...kernel import schema
from ...kernel.errors import InputError
from ...kernel.networks.network import Network
from ..files import MAX_TEXT_BYTES, FileName, read_unpacked, text_of, too_large
from ..limits import MAX_NETWORK_BYTES
from ..numbers import FORMATS
from ..spelling import spelled
from .python_models import is_model, read_model
from .request import Request
from .stages import Stage, layers_of, reading
from .text_file import looks_like_text, read_text_network

_MARKS = {b"MATLAB": "matlab", b"\x89HDF\r\n\x1a\n": "hdf5", b"PK\x03\x04": "zip", b"\x08": "onnx"}
_SUFFIXES = {".onnx": "onnx", ".mat": "matlab", ".h5": "hdf5", ".npz": "zip", ".keras": "zip", ".nnet": "text"}


def _format(content: bytes, path: Path) -> str:
    """The content decides. The name only chooses which reader explains a file that starts like none."""
    if not content:
        raise InputError("the file is empty.")
    if content.startswith(b"version https://git-lfs"):
        raise InputError("it is only a Git LFS pointer. Fetch the file with 'git lfs pull'.")
    if content.startswith((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")):
        raise InputError("it is a pickle, which is never opened, as it can run code. Export it to ONNX.")
    marked = next((kind for mark, kind in _MARKS.items() if content.startswith(mark)), None)
    named = _SUFFIXES.get(path.suffix.lower())
    if not (kind := marked or named or ("text" if looks_like_text(content) else None)):
        raise InputError("it is not an ONNX, MATLAB, Keras, .npz, .nnet, POLAR or Sherlock file.")
    return kind


def _stages(kind: str, content: bytes, path: Path, request: Request) -> list[Stage]:
    # Most readers import a large library, so each is imported only when it is needed.
    if kind == "onnx":
        from .onnx.graph import read_onnx

        return read_onnx(content, path, request)
    if kind == "hdf5":
        from .keras.model import read_h5

        return read_h5(content, request)
    if kind == "zip":
        from ..archives import members_of
        from .keras.model import read_keras

        if "config.json" in (members := members_of(content)):
            return read_keras(members, request)
    if request.logits:
        raise InputError("'logits' is set, but it does not end in a softmax that can be left off.")
    if kind == "zip":
        from .npz_file import read_npz

        return read_npz(members)
    if kind == "matlab":
        from .matlab_file import read_matlab

        return read_matlab(content, request)
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(f"for a text file, {too_large(MAX_TEXT_BYTES)}.")
    return read_text_network(text_of(content), request)


def side_files(path: FileName) -> list[Path]:
    """The other files that hold a network's weights. One that cannot be read, or only once, has none."""
    try:
        content = read_unpacked(path, MAX_NETWORK_BYTES) if os.path.isfile(path) else b""
        if _format(content, Path(path)) != "onnx":
            return []
        from .onnx.messages import side_files_of

        return side_files_of(content, Path(path))
    except InputError:
        return []


class LoadedNetwork(Network):
    """A network as a reader gave it, which can be had in the other arithmetics too.

    `read` is called only here, as a model in memory may change later.
    """

    def __init__(self, read: Callable[[Request], list[tuple[Any, ...]]], request: Request) -> None:
        super().__init__(read(request))
        self.input_shapes, self.output_shapes = request.inputs, request.outputs
        self._others: dict[str, list[tuple[Any, ...]] | str] = {}  # the layers, or why there are none
        for arithmetic in {"real", *FORMATS} - {request.arithmetic} if request.depends_on_arithmetic else ():
            try:
                self._others[arithmetic] = read(replace(request, arithmetic=arithmetic))
            except InputError as error:
                self._others[arithmetic] = str(error)

    def in_arithmetic(self, arithmetic: str) -> Network:
        if isinstance(layers := self._others.get(arithmetic), str):
            raise InputError(layers)
        return Network(layers) if layers else self


def load_network(
    path: FileName | Any, *, activations: Sequence[str] | None = None, logits: bool = False, arithmetic: str = "real"
) -> LoadedNetwork:
    """Read a network file, a `torch.nn.Sequential` or a scikit-learn MLP, keeping each weight exactly.

    docs/formats.md lists what is read. `activations` names one for each layer, if the file has
    none. `logits` leaves off a final softmax. With an `arithmetic` other than "real", the layers
    are those that cover a runtime in that format. A problem picks the right ones itself. Raises InputError.
    """
    names = None if activations is None else list(map(spelled, schema.array(activations, "activations")))
    if not isinstance(logits, bool):
        raise InputError(f"logits: expected true or false, not {schema.excerpt(logits)}.")
    if not is_model(path) and not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a file name, a torch.nn.Sequential or an MLP, not {schema.excerpt(path)}.")
    content = b"" if is_model(path) else read_unpacked(path, MAX_NETWORK_BYTES)

    def read(request: Request) -> list[tuple[Any, ...]]:
        if is_model(path):
            return layers_of(read_model(path, request), names, linear_by_default=False)
        kind = _format(content, Path(path))
        return layers_of(_stages(kind, content, Path(path), request), names, linear_by_default=kind == "onnx")

    place = type(path).__name__ if is_model(path) else os.fspath(path)
    with reading(place):
        return LoadedNetwork(read, Request(logits, schema.text(arithmetic, "arithmetic")))
