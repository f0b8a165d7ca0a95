"""A problem as the rule `linear` sees it: an affine first layer, and clauses of affine slacks."""

from dataclasses import dataclass
from functools import cache
from itertools import chain, product
from math import prod

from flint import fmpq

from ..errors import Rejected
from ..language.condition import Comparison, Condition
from ..language.expression import UNIT, Node, combination, name
from ..networks.activation import LINEAR
from ..networks.network import Layer
from ..numbers.interval import ZERO, Interval
from ..problems.problem import Problem

MAX_CLAUSES = 16384

Clause = tuple[Comparison, ...]


@dataclass
class AffineProblem:
    """A row has a factor for each side and each output, and then a constant. Each clause has its requirement."""

    layers: list[Layer]
    rows: dict[Comparison, list[fmpq]]
    clauses: list[tuple[int, Clause]]


def _clauses(condition: Condition) -> list[Clause]:
    if isinstance(condition, Comparison):
        return [(condition,)]
    parts = [_clauses(part) for part in condition.parts]
    if (sum if condition.every else prod)(map(len, parts)) > MAX_CLAUSES:
        raise Rejected(f"there are more than {MAX_CLAUSES} clauses")
    return list(chain(*parts)) if condition.every else [tuple(chain(*choice)) for choice in product(*parts)]


@cache
def is_affine(node: Node) -> bool:
    scaling = node.kind == "mul" and any(part.kind == "number" for part in node.parts)
    return (scaling or node.kind in ("number", "name", "add", "neg")) and all(map(is_affine, node.parts))


def _row(node: Node, labels: list[str]) -> list[fmpq]:
    if not is_affine(node):
        raise Rejected("the rule linear needs affine network inputs and conditions")
    terms = combination(node)
    return [terms.get(key, ZERO) for key in (*map(name, labels), UNIT)]


def affine_problem(problem: Problem) -> AffineProblem:
    sides = list(problem.sides)
    if not sides or not problem.layers:
        raise Rejected("the rule linear needs a side and a network")
    feeds = [list(map(Interval.point, _row(feed, sides))) for feed in problem.feeds]
    first = Layer([row[:-1] for row in feeds], [row[-1] for row in feeds], [LINEAR] * len(feeds))
    clauses = [(k, clause) for k, entry in enumerate(problem.requirements) for clause in _clauses(entry.condition)]
    members = dict.fromkeys(member for _, clause in clauses for member in clause)
    rows = {member: _row(member.slack, sides + problem.outputs) for member in members}
    return AffineProblem([first, *problem.layers], rows, clauses)
