"""The shapes of untrusted JSON."""

import gzip
import json
import re
import zlib
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

from .errors import NotCovered, Rejected, Unreadable

EXACT = re.compile(r"-?[0-9]{1,3700}(/(?!0+$)[0-9]{1,3700}|(\.[0-9]{1,1000})?(e[-+]?[0-9]{1,3})?)")
MAX_BYTES = 2**28


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return table


def load(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            content = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise ValueError("it is larger than 256 MiB")
        return json.loads(content, object_pairs_hook=_without_repeats)
    except (OSError, EOFError, ValueError, RecursionError, zlib.error) as error:
        raise Unreadable(f"{path}: {error}") from None


def mapping(value: Any, place: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Rejected(f"{place} must be a table")
    return value


def table(value: Any, place: str, required: Iterable[str], optional: Iterable[str] = ()) -> dict[str, Any]:
    """A key that is not known here may change what the certificate means, so none is passed over."""
    keys, needed = set(mapping(value, place)), set(required)
    if unknown := keys - needed - set(optional):
        raise NotCovered(f"{', '.join(map(repr, sorted(unknown)))} in {place}")
    if missing := needed - keys:
        raise Rejected(f"{place} lacks the key {min(missing)!r}")
    return dict(value)


def array(value: Any, place: str, length: int | None = None) -> list[Any]:
    if not isinstance(value, list):
        raise Rejected(f"{place} must be a list")
    if length is not None and len(value) != length:
        raise Rejected(f"{place} must have {length} entries, not {len(value)}")
    return value


def text(value: Any, place: str) -> str:
    if not isinstance(value, str):
        raise Rejected(f"{place} must be a string")
    return value


def whole(value: Any, place: str, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise Rejected(f"{place} must be a whole number from {least} to {most}")
    return value


def exact(value: Any, place: str) -> Fraction:
    if not EXACT.fullmatch(text(value, place)):
        raise Rejected(f"{place} must be an exact number")
    return Fraction(value)
