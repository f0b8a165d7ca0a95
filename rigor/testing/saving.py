"""A failing case as files that `rigor crosscheck` and `rigor check` take."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import tomlkit

from ..certificate import Certificate
from ..commands.crosscheck.claims.requirements import by_times
from ..formats.files import FileName, write_bytes
from ..formats.numbers import exact_text
from ..kernel.errors import InputError
from ..search.claim import Claim

_NUMBER = re.compile(r"-?[0-9]+(/[0-9]+|\.[0-9]+)?")
_WITH_NUMBERS = ("period", "horizon", "samples", "states", "parameters", "inputs", "weights", "bias", "during", "at")


def _float(decimal: str) -> Any:
    """A TOML float with just these digits."""
    return tomlkit.value(decimal if "." in decimal or "e" in decimal else f"{decimal}.0")


def _readable(value: Any, *, numeric: bool = False) -> Any:
    """The tables of a problem, with numbers out of their quotes wherever a decimal is exact."""
    if isinstance(value, Mapping):
        inner = "layers" in value  # of a network, whose inputs are expressions
        return {k: _readable(v, numeric=numeric or (k in _WITH_NUMBERS and not inner)) for k, v in value.items()}
    if isinstance(value, list):
        return [_readable(entry, numeric=numeric) for entry in value]
    if not (numeric and isinstance(value, str) and _NUMBER.fullmatch(value)):
        return value
    text = exact_text(number := Fraction(value))
    return int(number) if number.denominator == 1 and abs(number) < 1 << 53 else text if "/" in text else _float(text)


def _claims_document(claims: Sequence[Claim]) -> dict[str, Any]:
    """Numbers are written out in full, and in quotes, so that no reader of JSON rounds them."""
    document: dict[str, Any] = {"numbers": "decimal"}
    for group in by_times(claims):
        bounds: dict[str, list[str | None]] = {}
        for claim in sorted(group, key=lambda claim: -claim.bound if claim.upper else claim.bound):  # tightest last
            bounds.setdefault(claim.subject, [None, None])[claim.upper] = exact_text(claim.bound)
        bounds = {claim.subject: bounds[claim.subject] for claim in group}
        if group[0].times:
            document.setdefault("flowpipe", []).append({"time": [*map(exact_text, group[0].window)], "bounds": bounds})
        else:
            document["bounds"] = bounds
    if "flowpipe" not in document and all(claim.single and not claim.weakened for claim in claims):
        document["numbers"] = "float32"
    return document


def problem_text(certificate: Certificate) -> str:
    """The problem that a certificate is about, as a file."""
    return tomlkit.dumps(_readable(certificate.document["problem"]))


def save_case(parent: FileName, name: str, claims: Sequence[Claim], certificate: Certificate) -> Path:
    """Write into a folder that is named after the case, so that no other failure is overwritten."""
    files = {
        "problem.toml": problem_text(certificate),
        "claims.json": json.dumps(_claims_document(claims), indent=2) + "\n",
    }
    digest = hashlib.sha256("".join(files.values()).encode()).hexdigest()[:8]
    folder = Path(parent, f"{re.sub(r'[^A-Za-z0-9_]+', '', name)[:60] or 'engine'}-{digest}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}.") from None
    for file, text in files.items():
        write_bytes(folder / file, text.encode())
    certificate.save(folder / "certificate.json")
    return folder
