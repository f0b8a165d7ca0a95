"""The requirements that claims become."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from ....formats.numbers import exact_text
from ....kernel.problem.schedule import Window
from ....kernel.problem.system import System
from ....problem import Problem
from ....search.claim import Claim

Group = Sequence[Claim]  # claims with the same times, which make one requirement


def _condition(claim: Claim) -> str:
    subject = f"({claim.subject})" if re.search(r"\belse\b", claim.subject) else claim.subject  # it binds loosest
    bound = f"{subject} {'<=' if claim.upper else '>='} {exact_text(claim.bound)}"
    if claim.times and claim.times.is_open:
        return f"({bound} or t <= {claim.times.written[0]} or t >= {claim.times.written[1]})"
    return bound


def requirement(group: Group) -> dict[str, Any]:
    times = group[0].times
    return {"always": " and ".join(_condition(claim) for claim in group), **(times.keys() if times else {})}


def requiring(system: System, requirements: Sequence[dict[str, Any]]) -> Problem:
    """The same system, with these requirements in place of its own."""
    return Problem(**{**system.tables(), "require": list(requirements)})


def claiming(problem: Problem, groups: Sequence[Group]) -> Problem:
    return requiring(problem.system, [requirement(group) for group in groups])


def by_times(claims: Sequence[Claim]) -> list[list[Claim]]:
    groups: dict[tuple[Window, bool], list[Claim]] = {}
    for claim in claims:
        groups.setdefault((claim.window, claim.is_open), []).append(claim)
    return list(groups.values())
