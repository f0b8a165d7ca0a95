"""Checks on the options that steer the work."""

import numbers
from decimal import Decimal
from typing import Any

from .kernel.errors import InputError
from .kernel.schema import excerpt


def positive(value: Any, place: str) -> float:
    """A tuning value, on which no verdict depends."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal) or not float(value) > 0:
        raise InputError(f"{place}: expected a number above 0, not {excerpt(value)}.")
    return float(value)
