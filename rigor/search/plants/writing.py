"""Floats and decisions as a certificate writes them."""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache

from ...kernel.language.expression import Expression
from ...kernel.problem.system import System
from ...kernel.rules.flow.exponential import Choices


def short(value: float, bits: int = 24) -> Fraction:
    """A dyadic number near `value`, with few digits."""
    if not math.isfinite(value):
        return Fraction(0)
    mantissa, exponent = math.frexp(value)
    return Fraction(round(mantissa * 2**bits)) * Fraction(2) ** (max(exponent, -900) - bits)


def outward(low: float | Fraction, high: float | Fraction) -> tuple[Fraction, Fraction]:
    """Ends that are further apart by a few millionths, and that the kernel's intervals hold exactly."""
    size = max(float(high - low) * 2.0**-18, max(abs(float(low)), abs(float(high))) * 2.0**-42, 1e-200)
    grid = Fraction(2) ** math.frexp(size)[1]
    return (Fraction(low) // grid - 1) * grid, (Fraction(high) // grid + 2) * grid


def form_entry(form: Mapping[str, Fraction]) -> dict[str, str]:
    return {name: str(factor) for name, factor in form.items() if factor}


def choices_entry(choices: Choices) -> dict[str, int]:
    """Without those that are the default."""
    return {key: value for key, value in choices._asdict().items() if value != Choices._field_defaults[key]}


@lru_cache(maxsize=16)
def labels(system: System) -> dict[Expression, str]:
    """The first label of each decision that has one."""
    return {decision: label for label, decision in reversed(list(system.decisions.items()))}


def described(system: System, decision: Expression) -> str:
    place, _, column = labels(system).get(decision, ":").rstrip("'").rpartition(":")
    kind = {"at_least": "comparison"}.get(decision.operation, decision.operation)
    return f"the {kind} in {place}, column {column}" if place else f"a {kind}"
