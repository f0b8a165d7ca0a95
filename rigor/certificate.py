"""Certificates as files. docs/certificates.md defines the format."""

import gzip
import json
import os
import sys
from collections.abc import Mapping
from typing import Any, Self

from .formats.files import MIB, FileName, decode, read_unpacked, without_repeats, write_bytes
from .kernel.checker import FORMAT, VERSION
from .kernel.errors import InputError
from .kernel.problem.system import System
from .kernel.problem.tree import Tree

MAX_BYTES = 256 * MIB
MAX_MEMORY = 800 * MIB
_COSTS = {b'"': 36, b",": 44, b"[": 130, b"{": 200, b":": 150}  # bytes of Python objects, at most, for each in a file


def _memory_needed(content: bytes) -> int:
    """A bound on what decoding and parsing take, as "[]," is three bytes in a file but seventy in memory."""
    width = 4 if not content.isascii() or b"\0" in content else 1  # of one character in the decoded text
    copies = 3 if width > 1 or b"\r" in content else 0
    strings = 6 if width > 1 or b"\\ud" in content or b"\\uD" in content else 3 if b"\\" in content else 1
    return (copies + width + strings) * len(content) + sum(content.count(mark) * cost for mark, cost in _COSTS.items())


class Certificate:
    """A problem, a claim about it and a proof. Holding one shows nothing until `rigor.check` accepts it."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._document = document

    @classmethod
    def of(cls, system: System, claim: Mapping[str, Any], proof: Tree) -> Self:
        return cls({"format": FORMAT, "version": VERSION, "problem": system, "claim": claim, "proof": proof})

    @classmethod
    def load(cls, path: FileName, *, limited: bool = True) -> Self:
        """Raises InputError unless the file is JSON, compressed or not, that says it is a certificate.

        `limited=False` lifts the limits on its size, for a file that is known to fit in memory.
        """
        content = read_unpacked(path, MAX_BYTES if limited else sys.maxsize)
        if limited and _memory_needed(content) > MAX_MEMORY:
            raise InputError(
                f"{path}: its values may take more than the limit of {MAX_MEMORY // MIB} MiB of memory. If you trust "
                "its size, check it with --unlimited."
            )
        text = decode(content, path)
        del content
        try:
            document = json.loads(text, object_pairs_hook=without_repeats)
        except RecursionError:
            raise InputError(f"{path}: not a readable certificate: it nests too deeply.") from None
        except ValueError as error:
            hint = " A problem file goes after --problem, or to 'rigor verify'."
            is_problem = os.fspath(path).lower().endswith(".toml")
            raise InputError(f"{path}: not a readable certificate: {error}.{hint * is_problem}") from None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(f"{path}: this is JSON, but no certificate. Write one with --certificate.")
        return cls(document)

    @property
    def document(self) -> Mapping[str, Any]:
        """The content of the file. The weights are written out only when this is first needed."""
        if isinstance(system := self._document.get("problem"), System):
            self._document = {**self._document, "problem": system.document()}
        return self._document

    @property
    def proof(self) -> Tree:
        tree: Tree = self._document["proof"]
        return tree

    def to_bytes(self) -> bytes:
        """What `save` writes, before any compression."""
        return json.dumps(self.document, separators=(",", ":")).encode() + b"\n"

    def save(self, path: FileName) -> None:
        """Write JSON, compressed if the name ends in .gz."""
        content = self.to_bytes()
        write_bytes(path, gzip.compress(content, 6, mtime=0) if os.fspath(path).lower().endswith(".gz") else content)

    def __reduce__(self) -> tuple[Any, ...]:
        return Certificate, (self.document,)
