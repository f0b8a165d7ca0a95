"""Certificates as files. docs/certificates.md defines the format."""

import gzip
import io
import json
import os
import zlib
from collections.abc import Mapping
from typing import Any, Self

from .formats.files import FileName, decode, read_bytes, write_bytes
from .kernel.checker import FORMAT, VERSION
from .kernel.errors import InputError
from .kernel.system import System
from .kernel.tree import Tree

MAX_BYTES = 1 << 30


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Two readers could take different values for a repeated key."""
    if len(table := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return table


class Certificate:
    """A problem, a claim about it and a proof. Holding one shows nothing until `rigor.check` accepts it."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._document = document

    @classmethod
    def of(cls, system: System, claim: Mapping[str, Any], proof: Tree) -> Self:
        return cls({"format": FORMAT, "version": VERSION, "problem": system, "claim": claim, "proof": proof})

    @classmethod
    def load(cls, path: FileName) -> Self:
        """Raises InputError unless the file is JSON, compressed or not, that says it is a certificate."""
        content = read_bytes(path)
        try:
            if content.startswith(b"\x1f\x8b"):
                content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
            if len(content) > MAX_BYTES:
                raise ValueError(f"it is larger than {MAX_BYTES:,} bytes")
            document = json.loads(decode(content, path), object_pairs_hook=_without_repeats)
        except InputError:
            raise
        except (ValueError, OSError, EOFError, RecursionError, zlib.error) as error:
            raise InputError(f"{path}: not a readable certificate: {error}.") from None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(f"{path}: this is JSON, but no certificate. Write one with --certificate.")
        return cls(document)

    @property
    def document(self) -> Mapping[str, Any]:
        """The content of the file. The weights are written out only when this is first needed."""
        if isinstance(system := self._document.get("problem"), System):
            self._document = {**self._document, "problem": system.document()}
        return self._document

    def save(self, path: FileName) -> None:
        """Write JSON, compressed if the name ends in .gz."""
        content = json.dumps(self.document, separators=(",", ":")).encode() + b"\n"
        write_bytes(path, gzip.compress(content, 6, mtime=0) if os.fspath(path).lower().endswith(".gz") else content)

    def __reduce__(self) -> tuple[Any, ...]:
        return Certificate, (self.document,)
