"""The claim of a certificate with the verdict "lipschitz", written from the figures that the kernel has proved."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from ...kernel.numbers.interval import Interval, decimal_text
from ...kernel.problem.schedule import NEVER
from ...kernel.problem.system import System
from ...kernel.rules.lipschitz.derivative import size
from ...kernel.rules.lipschitz.study import Figures
from ...kernel.rules.outcome import Outcome
from ..flowpipes import hull
from .parting import common_slices

_DIGITS, _SLACK = 10, Fraction(1, 10**9)
_LARGEST, _SMALLEST = Fraction(10**300), Fraction(1, 10**300)


def _above(value: Fraction) -> str:
    """The value itself if it is short, and else one a little above, for checkers that round differently."""
    value = _SMALLEST * (value > 0) if abs(value) < _SMALLEST else value
    text = decimal_text(value, _DIGITS, upward=True)
    return text if Fraction(text) == value else decimal_text(value + abs(value) * _SLACK, _DIGITS, upward=True)


def _below(value: Fraction) -> str:
    return decimal_text(-Fraction(_above(-value)), _DIGITS, upward=False)


def _around(span: Interval) -> list[str]:
    return [_below(span.lo), _above(span.hi)]


def exact_text(value: Fraction) -> str:
    """A decimal if a short one is exact, and else the ratio."""
    text = decimal_text(value, 20, upward=True)
    return text if Fraction(text) == value and _SMALLEST < abs(value) < _LARGEST else str(value)


def _claimed_box(system: System, box: Sequence[Interval]) -> dict[str, list[str]]:
    claimed, digits = {}, box[0].bits * 3 // 10
    for name, span in zip(system.states, box, strict=True):
        slack = span.width / 10_000 + _SMALLEST
        claimed[name] = [
            decimal_text(span.lo - slack, digits, upward=False),
            decimal_text(span.hi + slack, digits, upward=True),
        ]
    return claimed


def enclosure_claim(system: System, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    slices = common_slices(system, [outcome.flowpipe for outcome in outcomes])
    ends = [piece.box for piece in slices] if system.schedule.is_endless else [outcome.bounds for outcome in outcomes]
    return {
        "verdict": "enclosed",
        "bounds": _claimed_box(system, hull(ends)),
        "flowpipe": [
            {"time": [str(start), "inf" if end == NEVER else str(end)], "bounds": _claimed_box(system, box)}
            for start, end, box in slices
        ],
    }


def claim_of(found: Figures, precision: int) -> dict[str, Any]:
    """A figure that is too large for a float is left out."""
    bounds = {name: _above(bound) for name, bound in found.at_most.items() if abs(bound) < _LARGEST}
    if not {"width_factor", "rounding"} <= set(bounds):
        bounds = {name: bound for name, bound in bounds.items() if name not in ("width_factor", "rounding")}
    claim: dict[str, Any] = {"verdict": "lipschitz", "precision": precision, "at_most": bounds}
    if "rate" in bounds and found.span:
        claim["span"] = exact_text(found.span)
    if "local" in found.at_most:
        claim["local_at_least"] = _below(min(found.local_at_least, _LARGEST))
    claim["activations"] = {
        text: {"slopes": _around(span), "on": on and list(map(exact_text, on)), "monotone": monotone}
        for text, (span, on, monotone) in found.activations.items()
        if size(span) < _LARGEST
    }
    if len(claim["activations"]) < len(found.activations):
        bounds.pop("network", None)
    claim["jacobians"] = {
        name: [{key: _around(span) for key, span in row.items()} for row in rows]
        for name, rows in found.jacobians.items()
        if rows and all(size(span) < _LARGEST for row in rows for span in row.values())
    }
    return claim


def tolerance_claim(bounds: Mapping[str, str], excess: Fraction) -> dict[str, str] | None:
    """The widest cells that guarantee `excess`, or None if rounding alone may use it up."""
    if (spare := excess - Fraction(bounds["rounding"])) <= 0:
        return None
    width = min(spare / (Fraction(bounds["width_factor"]) or _SMALLEST), _LARGEST)
    return {"width": decimal_text(width, 6, upward=False), "excess": decimal_text(excess, 20, upward=True)}
