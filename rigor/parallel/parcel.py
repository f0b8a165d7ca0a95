"""The worker's side: it gets what all calls share once, keeps it under a label, and answers requests."""

import contextlib
import hashlib
import io
import pickle
import threading
import traceback
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..kernel.errors import InputError
from ..kernel.language.expression import Expression, nodes

_KEPT = 4

held: dict[str, Any] = {}  # by label, until whoever put it here takes it away
_delivered: dict[str, Any] = {}  # the last few that came with a request, as nobody says when they are done with
_unpacking = threading.Lock()


def _node(_: object, *fields: Any) -> Expression:
    return Expression(*fields)


class _Pickler(pickle.Pickler):
    """Writes an expression from its leaves up, as a long sum is deeper than pickle can recurse."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._met: set[Expression] = set()

    def reducer_override(self, node: object) -> Any:
        if not isinstance(node, Expression) or node in self._met:
            return NotImplemented
        below = nodes(node.arguments)
        self._met.update(below)
        return _node, (below, node.operation, node.arguments, node.value, node.name, node.callee)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def _edition() -> bytes:
    """A digest of the code that workers run. Two clones may differ and still have one version number."""
    package = Path(__file__).parents[1]
    files = [path for part in ("kernel", "search", "parallel") for path in sorted((package / part).rglob("*.py"))]
    return digest(b"".join(path.read_bytes().replace(b"\r", b"") for path in files)).encode()


def pack(shared: Any) -> bytes:
    file = io.BytesIO()
    file.write(_edition() + b"\n")
    _Pickler(file).dump(shared)
    return file.getvalue()


def unpack(content: bytes) -> Any:
    edition, _, rest = content.partition(b"\n")
    if edition != _edition():
        raise InputError("A worker runs other code of rigor than this. Install the same everywhere, and restart it.")
    return pickle.loads(rest)  # noqa: S301 - from the process that this worker serves


@cache
def _blas() -> Any:
    return ThreadpoolController()


def _fetch(label: str, source: bytes | tuple[str, str] | None) -> Any:
    with _unpacking:
        if label not in _delivered and isinstance(source, tuple):
            with contextlib.suppress(OSError):  # this may be another machine
                content = Path(source[0]).read_bytes()
                source = content if digest(content) == source[1] else None
        if label not in _delivered and isinstance(source, bytes):
            _delivered[label] = unpack(source)
            if len(_delivered) > _KEPT:
                del _delivered[next(iter(_delivered))]
        return _delivered.get(label)


def serve(label: str, source: bytes | tuple[str, str] | None, request: bytes) -> bytes | None:
    """The pickled (error, value) of a pickled call, or None if this worker lacks the parcel.

    `source` is the packed parcel, or the name and the digest of a file that holds it.
    """
    try:
        with contextlib.ExitStack() as stack:
            if (shared := held.get(label)) is None:
                if (shared := _fetch(label, source)) is None:
                    return None
                stack.enter_context(_blas().limit(limits=1))
            stack.enter_context(np.errstate(all="ignore"))
            function, argument = pickle.loads(request)  # noqa: S301
            return pickle.dumps((None, function(shared, argument)))
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        return pickle.dumps((error, None))
