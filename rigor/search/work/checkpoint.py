"""The file in which a search keeps its cells: JSON lines, only ever appended to. It proves nothing.

A header with hashes of the problem is followed by one line for each cell.
"""

import contextlib
import hashlib
import itertools
import json
import logging
import os
import time
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from io import FileIO
from pathlib import Path
from typing import Any

from ...kernel.errors import InputError
from ...kernel.problem.system import System

FORMAT, VERSION = "rigor-checkpoint", 1
_SYNC_SECONDS = 5  # a power cut loses no more than this
_LOG = logging.getLogger("rigor")


def _canonical(value: Any) -> str:
    """The same text for equal values, in every process."""
    if isinstance(value, Mapping):
        return "{" + ",".join(sorted(f"{_canonical(key)}:{_canonical(entry)}" for key, entry in value.items())) + "}"
    if isinstance(value, list | tuple):
        is_whole = set(map(type, value)) == {int}  # a row of weights, which may be long
        return "[" + ",".join(map(hex if is_whole else _canonical, value)) + "]"
    if isinstance(value, int | Fraction):  # Python declines to print long integers in decimal
        return hex(value.numerator) + f"/{value.denominator:x}" * (value.denominator > 1)
    return repr(value)


def _table(line: bytes) -> dict[str, Any]:
    """Empty for a line that is torn, or is anything but a table."""
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _differing(ours: Mapping[str, Any], theirs: object) -> str:
    return " and ".join(key for key in ours if not isinstance(theirs, dict) or theirs.get(key) != ours[key])


class Checkpoint:
    """The saved records of one search, by cell. The file is made when there is first something to save.

    `settings` are the options that shape the search. Nothing in the file is ever overwritten: without
    `resume` the same search adds to it, and another search first renames it, which it will `tell`.
    Raises InputError if the file is unusable, or with `resume` if it belongs to another search.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        system: System,
        settings: Mapping[str, Any],
        *,
        resume: bool,
        tell: Callable[[str], None] = _LOG.info,
    ) -> None:
        self.path, self.resume, self._tell = Path(path), resume, tell
        digests = {
            part: hashlib.sha256(_canonical(v).encode()).hexdigest() for part, v in system.fingerprints().items()
        }
        self._header = {"format": FORMAT, "version": VERSION, "problem": digests, "settings": dict(settings)}
        self._file: FileIO | None = None
        self._synced, self._is_stuck = time.monotonic(), False
        self.records: dict[str, bytes] = {}  # as the file had them at the start
        self.added = self.reused = 0
        self.cut_short = False  # the search did not end of itself
        try:
            self._read()
        except (OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{path}: no checkpoint can be kept there: {getattr(error, 'strerror', error)}.") from None

    def _objection(self, header: Mapping[str, Any]) -> str:
        if header.get("version") != VERSION:
            return "another version of rigor"
        if options := _differing(self._header["settings"], header.get("settings")):  # type: ignore[arg-type]
            return f"a run with another {options}"
        parts = _differing(self._header["problem"], header.get("problem"))  # type: ignore[arg-type]
        return parts and f"another problem, which differs in its {parts}"

    def _read(self) -> None:
        if not self.path.exists():
            self.path.touch()
            self.path.unlink()
            return
        if not self.path.is_file():
            raise InputError(f"{self.path}: no checkpoint can be kept there, as it is not a regular file.")
        with self.path.open("r+b") as file:
            if not (first := file.readline(1 << 16)):
                return
            if (header := _table(first)).get("format") != FORMAT:
                raise InputError(
                    f"{self.path}: this is no checkpoint, and is left alone. Move it, or name another file."
                )
            if not (objection := self._objection(header)):
                cells = ((_table(line).get("cell"), line.strip()) for line in file)
                self.records = {cell: line for cell, line in cells if isinstance(cell, str)}
                return
        if self.resume:
            raise InputError(f"{self.path}: it was saved for {objection}. Undo the change, or run without resuming.")
        names = (self.path.with_name(f"{self.path.name}.{number}") for number in itertools.count(1))
        kept = self.path.rename(next(name for name in names if not os.path.lexists(name)))
        self._tell(f"the checkpoint of {objection}, is now {kept}.")

    def add(self, records: Sequence[tuple[str, bytes]]) -> None:
        """A full disk ends the saving, and not the search."""
        lines = [line + b"\n" for cell, line in records if self.records.get(cell) != line]
        if not lines or self._is_stuck:
            return
        try:
            lead = b""
            if self._file is None:
                self._file = FileIO(self.path, "a")
                lead = b"\n" if self._file.tell() else json.dumps(self._header).encode() + b"\n"  # ends a torn line
            content = lead + b"".join(lines)
            while content:
                content = content[self._file.write(content) :]
            self.added += len(lines)
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            self._is_stuck = True
            self._tell(f"{self.path}: cannot be written: {error.strerror}. The run goes on, but saves no more.")

    def close(self) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.close()
            self._file = None

    def remove(self) -> None:
        """Delete the file, unless another search has taken its name since."""
        with contextlib.suppress(OSError):
            with self.path.open("rb") as file:
                is_ours = not self._objection(_table(file.readline(1 << 16)))
            if is_ours:
                self.path.unlink()
