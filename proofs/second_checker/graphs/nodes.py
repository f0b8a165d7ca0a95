"""Nodes: sets in which flights land, and from which others start."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

from flint import arb, fmpq, fmpq_mat

from .. import fields
from ..errors import Rejected
from ..language.condition import Comparison, Condition, Junction, names_in
from ..language.expression import add, multiply, name, number
from ..models.model import Model, Space
from ..numbers.interval import ZERO, Box, Interval
from ..problems.claim import Goal
from ..problems.problem import Problem
from .symmetry import check_direction

Row = dict[str, fmpq]


@dataclass
class Region:
    """A node. `inverse` takes the values of the forms to those of the sides in `others`."""

    time: fmpq
    exact: Row
    forms: list[Row]
    box: Box
    met: frozenset[int]
    lasting: bool
    free: list[Row]
    others: list[str]
    inverse: fmpq_mat

    @property
    def axes(self) -> list[int]:
        """The forms that are variables."""
        return [axis for axis, side in enumerate(self.box) if side.lo < side.hi]

    @property
    def condition(self) -> Condition:
        parts = []
        for form, side in zip(self.forms, self.box, strict=True):
            value = reduce(add, (multiply(number(factor), name(label)) for label, factor in form.items()))
            parts += [Comparison(number(side.lo), value), Comparison(value, number(side.hi))]
        return Junction(True, tuple(parts))

    def start(self, cell: Box, space: Space, problem: Problem) -> tuple[dict[str, Model], dict[str, Interval]]:
        """Models and ranges of the sides, on the points of a cell that are orthogonal to the free directions."""
        forms = [space.constant(side) for side in cell]
        for index, axis in enumerate(self.axes):
            forms[axis] = space.variable(index, cell[axis])
        known = {label: Interval.point(value) for label, value in self.exact.items()}
        models = {label: space.constant(side) for label, side in known.items()}
        for i, label in enumerate(self.others):
            factors = [self.inverse[i, j] for j in range(len(cell))]
            terms = (form.scaled(arb(factor)) for form, factor in zip(forms, factors, strict=True))
            models[label] = sum(terms, Model(space, {}))
            ranges = (side * Interval.point(factor) for side, factor in zip(cell, factors, strict=True))
            known[label] = sum(ranges, Interval.point(0))
            if label not in problem.plant:
                known[label] = known[label].meet(problem.sides[label].outer)
        return models, known


def _row(value: Any, place: str, labels: list[str]) -> Row:
    return {label: fields.exact(entry, place) for label, entry in fields.table(value, place, [], labels).items()}


def read_region(value: Any, place: str, goal: Goal) -> Region:
    problem = goal.problem
    entry = fields.table(value, place, ["time", "forms", "box", "proof"], ["exact", "met", "lasting", "free"])
    time = problem.clock.align(fields.exact(entry["time"], f"the time of {place}"))
    if not 0 <= time < problem.horizon or ((problem.holds or problem.period) and not problem.is_sample(time)):
        raise Rejected(f"the time of {place} must be before the horizon, and a sampling instant if there are any")
    exact = _row(entry.get("exact", {}), f"the exact values of {place}", list(problem.sides))
    others = [label for label in problem.sides if label not in exact]
    states = [label for label in others if label in problem.plant]
    forms = [_row(form, f"a form of {place}", others) for form in fields.array(entry["forms"], place)]
    free = [_row(row, f"a direction of {place}", states) for row in fields.array(entry.get("free", []), place)]
    box = [fields.exact_range(side, f"the box of {place}") for side in fields.array(entry["box"], place, len(forms))]
    rows = [row.get(label, ZERO) for row in (*forms, *free) for label in others]
    matrix = fmpq_mat(len(forms) + len(free), len(others), rows)
    if len(forms) + len(free) != len(others) or matrix.rank() < len(others):
        raise Rejected(f"the forms and directions of {place} must be independent, and as many as its other sides")
    last = len(problem.requirements) - 1
    met = frozenset(fields.whole(index, place, 0, last) for index in fields.array(entry.get("met", []), place))
    if not isinstance(lasting := entry.get("lasting", False), bool):
        raise Rejected(f"'lasting' in {place} is neither true nor false")
    region = Region(time, exact, forms, box, met, lasting, free, others, matrix.inv())
    if lasting:
        _check_lasting(region, place, goal)
    if free:
        _check_free(region, place, goal)
    return region


def _check_lasting(region: Region, place: str, goal: Goal) -> None:
    if not goal.problem.eventualities <= region.met:
        raise Rejected(f"{place} lasts, so it must list every eventually as met")
    if any(time > region.time for time, _ in goal.signal):
        raise Rejected(f"{place} lasts, but the signal switches after its time")
    if goal.problem.holds and goal.problem.period is None:
        raise Rejected(f"{place} lasts, so the problem needs a rational period")


def _check_free(region: Region, place: str, goal: Goal) -> None:
    if not (region.lasting and goal.problem.endless):
        raise Rejected(f"{place} has free directions, so it must last and there must be no horizon")
    claimed = [bounds for times, bounds in goal.slices if times.hi > region.time] + [goal.final] * bool(goal.final)
    for direction in region.free:
        if any(sum(form.get(label, ZERO) * step for label, step in direction.items()) != 0 for form in region.forms):
            raise Rejected(f"a form of {place} changes along a free direction")
        if any(bounds and not names_in(bounds).isdisjoint(direction) for bounds in claimed):
            raise Rejected(f"a bound is claimed of a state that is free in {place}")
        check_direction(goal.problem, direction)
