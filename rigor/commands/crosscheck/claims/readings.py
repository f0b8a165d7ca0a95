"""What a number in a claim stands for."""

import math
import numbers
import re
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ....formats.numbers import FLOAT64, FORMATS, MAX_DIGITS, exact_text
from ....kernel import schema
from ....kernel.errors import InputError

CONVENTIONS = ("decimal", "float64", "float32")
INFINITY = Fraction(1 << 1100)  # beyond every float, and every number that the kernel holds

_INFINITE = re.compile(r"([-+]?)(?:inf|infinity|∞)", re.IGNORECASE)
_RATIO = re.compile(r"[-+]?[0-9]{1,1000}/0*[1-9][0-9]{0,1000}")
_HEXADECIMAL = re.compile(r"[-+]?0x[01](\.[0-9a-f]{0,13})?p[-+]?[0-9]{1,4}", re.IGNORECASE)


class Reading(NamedTuple):
    """`other` is the binary64 that a decimal may have been printed from, where that is another number."""

    value: Fraction
    text: str
    other: Fraction | None = None
    single: bool = False  # it is known to be a float32


def _of_decimal(number: Decimal, place: str, convention: str | None) -> Reading:
    if number.is_nan():
        raise InputError(f"{place}: NaN is not a number. Leave it out, or write inf or -inf where there is no bound.")
    if number.is_infinite() or (number and number.adjusted() > 320):
        return Reading(INFINITY if number > 0 else -INFINITY, "inf" if number > 0 else "-inf")
    last_place = int(number.as_tuple().exponent) if number else 0
    if last_place < -MAX_DIGITS + 320:
        raise InputError(f"{place}: {schema.excerpt(number)} has too many decimal places.")
    value = Fraction(number) if number else Fraction(0)
    text = exact_text(value)
    if convention in FORMATS:
        return Reading(FORMATS[convention].nearest(value), text, single=convention == "float32")
    binary = FLOAT64.nearest(value)
    printed = convention is None and 0 < abs(binary - value) <= Fraction(10) ** last_place
    return Reading(value, text, binary if printed else None)


def _of_text(written: str, place: str, convention: str | None) -> Reading:
    text = written.strip().replace("\N{MINUS SIGN}", "-")
    if infinite := _INFINITE.fullmatch(text):
        return _of_decimal(Decimal(f"{infinite[1]}inf"), place, convention)
    if re.fullmatch(rf"[-+]?(?:{schema.DECIMAL}|nan)", text, re.IGNORECASE) and len(text) <= MAX_DIGITS:
        try:
            return _of_decimal(Decimal(text), place, convention)
        except ArithmeticError:
            raise InputError(f"{place}: the exponent of {schema.excerpt(written)} is too large.") from None
    if _RATIO.fullmatch(text):
        return Reading(Fraction(text), text)
    if _HEXADECIMAL.fullmatch(text) and abs(int(text.lower().partition("p")[2])) < 1024:
        return Reading(Fraction(float.fromhex(text)), text)
    raise InputError(f"{place}: expected a number, not {schema.excerpt(written)}.")


def read_number(value: object, place: str, convention: str | None) -> Reading:
    """NumPy's floats are their bits. Text and Python's floats are decimals, unless `convention` says otherwise."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.ravel()[0]
    if isinstance(value, np.floating) and np.isfinite(value):
        return Reading(Fraction(*value.as_integer_ratio()), str(value), single=value.itemsize <= 4)
    if isinstance(value, float | np.floating):
        finite = math.isfinite(value)
        return _of_decimal(Decimal(float.__repr__(float(value)) if finite else float(value)), place, convention)
    if isinstance(value, Decimal):
        return _of_decimal(value, place, convention)
    if isinstance(value, str):
        return _of_text(value, place, convention)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return _of_decimal(Decimal(int(value)), place, "decimal")
    if isinstance(value, Fraction) and max(abs(value.numerator), value.denominator).bit_length() < 4000:
        return Reading(value, exact_text(value))
    raise InputError(f"{place}: expected a number, not {schema.excerpt(value)}.")
