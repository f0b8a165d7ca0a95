"""One bound that an engine claims, and the requirement that it becomes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ....formats.numbers import exact_text
from ....kernel.language.expression import Expression
from ....kernel.numbers.interval import Interval
from ....kernel.problem.system import System, Window
from ....problem import Problem
from .times import Times


@dataclass(frozen=True, eq=False)
class Claim:
    """In every run, `subject` is at most `bound` if `upper` and else at least that, at all of the `times`."""

    subject: str
    expression: Expression  # of the subject. Claims about one subject share it
    upper: bool
    bound: Fraction
    times: Times | None
    text: str  # with the numbers as they were given
    other: Claim | None = None  # the same text with its decimals read as binary64, if that differs
    single: bool = False  # the bound is known to be a float32
    weakened: bool = False  # what was claimed is beyond the kernel's range, and implies this
    note: str = ""

    @property
    def window(self) -> Window:
        return self.times.window if self.times else (Fraction(0), Fraction(0))

    @property
    def condition(self) -> str:
        return f"{self.subject} {'<=' if self.upper else '>='} {exact_text(self.bound)}"

    def slack(self, span: Interval) -> tuple[Fraction, Fraction]:
        """The least and the most room that the bound leaves to a value in `span`."""
        if self.upper:
            return self.bound - span.hi, self.bound - span.lo
        return span.lo - self.bound, span.hi - self.bound


Group = Sequence[Claim]  # claims with the same times, which make one requirement


def requirement(group: Group) -> dict[str, Any]:
    times = group[0].times
    return {"always": " and ".join(claim.condition for claim in group), **(times.keys() if times else {})}


def requiring(system: System, requirements: Sequence[dict[str, Any]]) -> Problem:
    """The same system, with these requirements in place of its own."""
    tables = {**system.source, "require": list(requirements)}
    if system.network:
        tables["network"] = {**tables["network"], "layers": system.network}
    return Problem(**tables)


def claiming(problem: Problem, groups: Sequence[Group]) -> Problem:
    return requiring(problem.system, [requirement(group) for group in groups])


def by_times(claims: Sequence[Claim]) -> list[list[Claim]]:
    groups: dict[Window, list[Claim]] = {}
    for claim in claims:
        groups.setdefault(claim.window, []).append(claim)
    return list(groups.values())
