"""Figures as files. Importing this module does not load matplotlib."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

from ...formats.files import FileName
from ...kernel.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TYPES = ("png", "svg", "pdf", "jpg", "jpeg", "webp", "tif", "tiff")
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def require_known_type(path: FileName) -> str:
    """The type of picture that a file's name asks for. Raises InputError if there is no such type."""
    kind = Path(path).suffix[1:].lower()
    if kind not in _TYPES:
        endings = ", ".join(f".{known}" for known in _TYPES)
        raise InputError(f"{os.fspath(path)}: the name of a plot must end in one of {endings}.")
    return kind


def rendered(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    return buffer.getvalue()
