"""Conditions as trees of inequalities, and the margin by which they hold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from ..numbers.interval import Interval
from .expression import Expression, apply, enclose, fingerprint, variables

_UNFOLD_DEPTH = 4


class Margin(NamedTuple):
    """A lower bound on the slack of a condition, and whether zero slack would be enough.

    Tuples order so that `min` is the margin of a conjunction and `max` that of a disjunction.
    """

    value: Fraction
    allows_zero: bool

    @property
    def holds(self) -> bool:
        return self.value > 0 or (self.value == 0 and self.allows_zero)


NO_OBLIGATION = Margin(Fraction(1 << 4096), True)  # where a requirement does not apply


@dataclass(frozen=True, eq=False)
class Condition:
    """The conjunction ("and") or disjunction ("or") of `parts`, or `slack` ">" or ">=" zero."""

    kind: str
    parts: tuple[Condition, ...] = ()
    slack: Expression | None = None

    @cached_property
    def slacks(self) -> list[Expression]:
        return [self.slack] if self.slack else [slack for part in self.parts for slack in part.slacks]

    @cached_property
    def variables(self) -> set[str]:
        return variables(self.slacks)

    def negated(self) -> Condition:
        if self.slack:
            return Condition(">=" if self.kind == ">" else ">", slack=apply("neg", self.slack))
        return Condition("or" if self.kind == "and" else "and", tuple(part.negated() for part in self.parts))

    def margin(self, lower_bounds: Mapping[Expression, Fraction]) -> Margin:
        """The margin that follows from a lower bound on each slack."""
        if self.slack:
            return Margin(lower_bounds[self.slack], self.kind == ">=")
        return (min if self.kind == "and" else max)(part.margin(lower_bounds) for part in self.parts)

    def margin_on(self, box: Mapping[str, Interval], bits: int) -> Margin:
        """A margin that holds throughout `box`. Raises DomainError if a slack may be undefined."""
        ranges = enclose(self.slacks, box, bits)
        return self.margin({slack: found.lo for slack, found in zip(self.slacks, ranges, strict=True)})

    def fingerprint(self) -> object:
        return self.kind, fingerprint(self.slack) if self.slack else [part.fingerprint() for part in self.parts]


def _branches(side: Expression) -> tuple[str, tuple[Expression, ...]]:
    if side.operation == "abs":
        return "max", (side.arguments[0], apply("neg", side.arguments[0]))
    return side.operation, side.arguments


def inequality(greater: Expression, lesser: Expression, kind: str, depth: int = _UNFOLD_DEPTH) -> Condition:
    """`greater` > or >= `lesser`. An outermost abs, min or max becomes logic, which has no kink."""
    operation, branches = _branches(lesser)
    if depth and operation in ("min", "max"):
        parts = tuple(inequality(greater, branch, kind, depth - 1) for branch in branches)
        return Condition("and" if operation == "max" else "or", parts)
    operation, branches = _branches(greater)
    if depth and operation in ("min", "max"):
        parts = tuple(inequality(branch, lesser, kind, depth - 1) for branch in branches)
        return Condition("or" if operation == "max" else "and", parts)
    return Condition(kind, slack=apply("sub", greater, lesser))
