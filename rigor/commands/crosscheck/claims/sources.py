"""Claims from whatever the caller holds: a file, tables, arrays or a result of `reach`."""

import json
import os
from decimal import Decimal
from typing import Any, NamedTuple

from ....formats.files import MIB, decode, read_unpacked, without_repeats
from ....kernel import schema
from ....kernel.errors import InputError
from ....kernel.problem.system import System
from ....results import ReachResult
from ....search.claim import Claim
from .documents import ClaimReader
from .readings import CONVENTIONS
from .spreadsheets import read_table

_MAX_BYTES = 32 * MIB


def _convention(value: object) -> str | None:
    if value is None or (isinstance(value, str) and value in CONVENTIONS):
        return value
    raise InputError(f"numbers: {schema.excerpt(value)} is unknown.{schema.suggestion(str(value), CONVENTIONS)}")


def _read_document(document: Any, reader: ClaimReader) -> None:
    if isinstance(document, dict) and "numbers" in document:
        reader.convention = reader.convention or _convention(document["numbers"])
    reader.read(document)


class ClaimsFile(NamedTuple):
    name: str
    text: str


def opened(source: Any) -> Any:
    """The file that `source` names, if it names one. It is read once, as it may be a pipe."""
    if not isinstance(source, str | os.PathLike):
        return source
    content = read_unpacked(source, _MAX_BYTES)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{os.fspath(source)}: this is a workbook or an archive. Save the claims as CSV or JSON.")
    return ClaimsFile(os.fspath(source), decode(content, source))


def _read_file(file: ClaimsFile, reader: ClaimReader) -> None:
    if not file.text.lstrip().startswith(("{", "[")) and not file.name.lower().endswith(".json"):
        return read_table(file.text, reader)
    try:
        document = json.loads(file.text, parse_float=Decimal, parse_constant=Decimal, object_pairs_hook=without_repeats)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}.") from None
    return _read_document(document, reader)


def require_horizon(system: System) -> None:
    if system.schedule.is_endless:
        raise InputError(
            "horizon: claims can only be judged up to a finite one. "
            "Give it a number, or write the bounds as [[require]] and use verify."
        )


def read_claims(system: System, source: Any, numbers: str | None = None, *, skip_nan: bool = False) -> list[Claim]:
    """One claim for each finite bound, which may be none. Raises InputError, naming the place, for a fault."""
    require_horizon(system)
    reader, source = ClaimReader(system, _convention(numbers), skip_nan=skip_nan), opened(source)
    try:
        if isinstance(source, ClaimsFile):
            _read_file(source, reader)
        else:
            _read_document(source.to_json() if isinstance(source, ReachResult) else source, reader)
        if not reader.seen:
            raise InputError("nothing is claimed. Give 'bounds', 'linear' or 'flowpipe', or the rows of a table.")
    except InputError as error:
        raise (InputError(f"{source.name}: {error}") if isinstance(source, ClaimsFile) else error) from None
    return reader.claims
