"""Checks on untrusted documents. Each returns its value, or raises InputError naming the place."""

import difflib
import numbers
import re
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from .errors import InputError

DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# Short enough that Python will print the value again in a message.
_RATIONAL = re.compile(r"-?([0-9]{1,3700}(/[1-9][0-9]{0,3700})?|[0-9]{1,1000}(\.[0-9]{1,1000})?(e[-+]?[0-9]{1,3})?)")


def excerpt(value: object) -> str:
    """`value` quoted and cut short, with control characters escaped."""
    try:
        shown = str(value) if isinstance(value, Decimal) else repr(value[:100] if isinstance(value, str) else value)
    except (ValueError, RecursionError):
        shown = "a very long value"
    return shown if len(shown) <= 90 else shown[:87] + "..."


def suggestion(word: str, known: Iterable[str]) -> str:
    choices = {choice.lower(): choice for choice in known if len(choice) <= 100}  # difflib is quadratic
    nearest = difflib.get_close_matches(word[:100].lower(), choices, n=1, cutoff=0.5)
    if nearest:
        return f" Did you mean {choices[nearest[0]]!r}?"
    return f" Known here: {', '.join(list(choices.values())[:20])}." if choices else ""


def table(
    value: object, place: str, known: Collection[str] | None = None, required: Iterable[str] = ()
) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{place}: expected a table of names and values, not {excerpt(value)}.")
    for key in value:
        if known is not None and key not in known:
            raise InputError(f"{place}: the key {excerpt(key)} is unknown.{suggestion(key, known)}")
    for key in required:
        if key not in value:
            raise InputError(f"{place}: the key {key!r} is missing.")
    return value


def is_array(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def array(value: Any, place: str, length: int | None = None) -> list[Any]:
    if not is_array(value):
        raise InputError(f"{place}: expected a list, not {excerpt(value)}.")
    if length is not None and len(value) != length:
        raise InputError(f"{place}: expected {length} entries, not {len(value)}.")
    return list(value)


def text(value: object, place: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{place}: expected text in quotes, not {excerpt(value)}.")
    return value


def integer(value: object, place: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{place}: expected a whole number from {low} to {high}, not {excerpt(value)}.")
    return int(value)


def rational(value: object, place: str) -> Fraction:
    """A number written as text, such as "-13/10" or "1.5e-3"."""
    if not isinstance(value, str) or not _RATIONAL.fullmatch(value):
        raise InputError(f'{place}: expected an exact number such as "13/10", not {excerpt(value)}.')
    return Fraction(value)


def pair(value: object, place: str) -> tuple[Fraction, Fraction]:
    low, high = array(value, place, 2)
    return rational(low, place), rational(high, place)


def formula(value: object, place: str) -> str:
    """A number or an expression, as text. A float means the decimal that it prints as."""
    if isinstance(value, str):
        return value
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        try:
            if re.fullmatch(rf"-?{DECIMAL}(/[0-9]+)?", str(value)):
                return str(value)
        except ValueError:  # Python declines to print integers of many thousand digits
            pass
    raise InputError(f"{place}: expected a finite number or an expression in quotes, not {excerpt(value)}.")
