"""Choosing the reader for a network."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from ...kernel import schema
from ...kernel.errors import InputError
from ..files import MAX_TEXT_BYTES, FileName, read_unpacked, text_of, too_large
from ..limits import MAX_NETWORK_BYTES
from ..spelling import spelled
from .loaded import LoadedNetwork, loaded
from .python_models import is_model, reader_of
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
    if content.startswith(b"PK") and b"_stable_baselines3_version" in content:
        raise InputError(
            "it is a model of Stable-Baselines3, whose pickles are never opened, as they can run code. If you trust "
            "it, load it in Python with its algorithm, as in model = PPO.load(FILE), and give that to "
            "rigor.load_network(model) or rigor.Problem(network=model)."
        )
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
    request.refuse_tensor_names()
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


def _tensor(choice: object, key: str) -> str | int:
    if isinstance(choice, bool) or not isinstance(choice, str | Integral):
        raise InputError(f"{key}: expected the name or the index of a tensor, not {schema.excerpt(choice)}.")
    return choice if isinstance(choice, str) else int(choice)


def _outputs(given: object) -> list[str | int] | None:
    if given is None:
        return None
    if not (choices := schema.array(given, "output") if schema.is_array(given) else [given]):
        raise InputError("output: the list is empty.")
    return [_tensor(choice, "output") for choice in choices]


def load_network(
    path: FileName | Any,
    *,
    activations: Sequence[str] | None = None,
    logits: bool = False,
    arithmetic: str = "real",
    output: str | int | Sequence[str | int] | None = None,
    memory: Mapping[str, str | int] | None = None,
    input_shape: Sequence[int] | Sequence[Sequence[int]] | None = None,
    vec_normalize: Any = None,
) -> LoadedNetwork:
    """Read a network file, or a model of PyTorch, Stable-Baselines3 or scikit-learn, keeping each weight exactly.

    docs/formats.md lists what is read, and what the options mean. With an `arithmetic` other than
    "real", the layers are those that cover a runtime in that format. A problem picks the right
    ones itself. Raises InputError.
    """
    names = None if activations is None else list(map(spelled, schema.array(activations, "activations")))
    if not isinstance(logits, bool):
        raise InputError(f"logits: expected true or false, not {schema.excerpt(logits)}.")
    fed_back = {
        key: _tensor(x, "memory") for key, x in schema.table({} if memory is None else memory, "memory").items()
    }
    request = Request(logits, schema.text(arithmetic, "arithmetic"), _outputs(output), fed_back)
    if is_model(path):
        with reading(type(path).__name__):
            read = reader_of(path, input_shape, vec_normalize, by_export=output is not None or bool(fed_back))
            return loaded(lambda asked: layers_of(read(asked), names, linear_by_default=True), request)
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            "Expected a file name, or a model of PyTorch, Stable-Baselines3 or scikit-learn, "
            f"not {schema.excerpt(path)}."
        )
    if input_shape is not None or vec_normalize is not None:
        raise InputError("'input_shape' and 'vec_normalize' are for a model in Python, not for a file.")
    content = read_unpacked(path, MAX_NETWORK_BYTES)
    with reading(os.fspath(path)):
        kind = _format(content, Path(path))
        read = partial(_stages, kind, content, Path(path))
        return loaded(lambda asked: layers_of(read(asked), names, linear_by_default=kind == "onnx"), request)
