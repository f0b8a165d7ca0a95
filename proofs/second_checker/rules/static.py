"""The rules `interval`, `taylor` and `excluded`. Each establishes a goal on a cell."""

from collections.abc import Iterator

from flint import fmpq

from ..decisions.deciding import Deciding
from ..errors import NotProved
from ..language.condition import Condition, comparisons, decide, negation
from ..language.expression import OnBoxes
from ..models.model import Space
from ..networks.network import on_box, on_models
from ..numbers.interval import ZERO, Box, Interval
from ..problems.claim import Goal
from .effort import Effort, cell_scope
from .judge import holds, splits_for
from .proof import Leaf


def _duties(goal: Goal) -> Iterator[tuple[Condition, fmpq, str]]:
    """Each condition with its margin, and what to say if it is not shown."""
    for index, (requirement, margin) in enumerate(zip(goal.problem.requirements, goal.margins, strict=True)):
        yield requirement.condition, margin, f"requirement {index} is not shown to hold with its margin"
    if goal.final:
        yield goal.final, ZERO, "the outputs are not shown to lie in the bounds"


def judge_boxes(goal: Goal, boxes: dict[str, Interval]) -> None:
    enclose = OnBoxes(boxes)
    for condition, margin, fault in _duties(goal):
        met = {part: part.met_by(enclose(part.slack).lo, margin) for part in comparisons(condition)}
        if not decide(condition, met.__getitem__):
            raise NotProved(fault)


def by_intervals(goal: Goal, cell: Box) -> dict[str, Interval]:
    problem = goal.problem
    sides = dict(zip(problem.sides, cell, strict=True))
    outputs = on_box(problem.layers, list(map(OnBoxes(sides), problem.feeds)), goal.execution)
    boxes = sides | dict(zip(problem.outputs, outputs, strict=True))
    judge_boxes(goal, boxes)
    return {label: OnBoxes(boxes)(result) for label, result in problem.results.items()}


def exclude(goal: Goal, cell: Box, space: Space, effort: Effort) -> None:
    assume, scope = goal.problem.assume, cell_scope(goal.problem, cell, space)
    if assume is None or not holds(negation(assume), scope, ZERO, effort.splits_per_condition):
        raise NotProved("the cell is not shown to lie outside assume")


def by_models(goal: Goal, cell: Box, leaf: Leaf, space: Space, effort: Effort) -> dict[str, Interval]:
    problem = goal.problem
    sides = cell_scope(problem, cell, space)
    feeds = [sides.model(feed) for feed in problem.feeds]
    outputs, box = on_models(problem.layers, feeds, [sides.sharp_range(feed) for feed in problem.feeds])
    scope = Deciding(
        space,
        {**sides.models, **dict(zip(problem.outputs, outputs, strict=True))},
        {**sides.known, **dict(zip(problem.outputs, box, strict=True))},
    )
    for index, (condition, margin, fault) in enumerate(_duties(goal)):
        if not holds(condition, scope, margin, effort.splits_per_condition, splits_for(leaf.hints, index)):
            raise NotProved(fault)
    return {label: scope.sharp_range(result) for label, result in problem.results.items()}
