"""Hints, which say where to split a requirement and when an `eventually` is met."""

from dataclasses import dataclass
from typing import Any

from flint import fmpq

from .. import fields
from ..errors import Rejected
from ..fields import Tree
from .problem import Problem

UNSPLIT: Tree[None] = Tree([None])


@dataclass
class Hint:
    requirement: int
    splits: Tree[None]
    time: fmpq | None
    multiplier: fmpq


def read_hints(owner: dict[str, Any], place: str, problem: Problem, variables: int) -> list[Hint]:
    hints = []
    for value in fields.array(owner.get("hints", []), f"the hints of {place}"):
        optional = ["splits", "time", *["multiplier"] * (problem.version > 1)]
        entry = fields.table(value, f"a hint of {place}", ["requirement"], optional)
        index = fields.whole(entry["requirement"], f"the requirement of {place}", 0, len(problem.requirements) - 1)
        splits = fields.tree(entry.get("splits", [None]), f"the splits of {place}", variables + 1, fields.null)
        time = problem.clock.align(fields.exact(entry["time"], f"a time of {place}")) if "time" in entry else None
        if (multiplier := fields.exact(entry.get("multiplier", "0"), f"a multiplier of {place}")) < 0:
            raise Rejected(f"a multiplier of {place} is negative")
        hints.append(Hint(index, splits, time, multiplier))
    return hints
