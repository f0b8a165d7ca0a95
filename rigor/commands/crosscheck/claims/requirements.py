"""The requirements that claims become."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ....formats.numbers import exact_text
from ....kernel.problem.schedule import Window
from ....kernel.problem.system import System
from ....problem import Problem
from ....search.claim import Claim

Group = Sequence[Claim]  # claims with the same times, which make one requirement


def _condition(claim: Claim) -> str:
    return f"{claim.subject} {'<=' if claim.upper else '>='} {exact_text(claim.bound)}"


def requirement(group: Group) -> dict[str, Any]:
    times = group[0].times
    return {"always": " and ".join(_condition(claim) for claim in group), **(times.keys() if times else {})}


def requiring(system: System, requirements: Sequence[dict[str, Any]]) -> Problem:
    """The same system, with these requirements in place of its own."""
    return Problem(**{**system.tables(), "require": list(requirements)})


def claiming(problem: Problem, groups: Sequence[Group]) -> Problem:
    return requiring(problem.system, [requirement(group) for group in groups])


def by_times(claims: Sequence[Claim]) -> list[list[Claim]]:
    groups: dict[Window, list[Claim]] = {}
    for claim in claims:
        groups.setdefault(claim.window, []).append(claim)
    return list(groups.values())
