"""How much more than a leaf asks for is spent on a cell.

A claim is only a ten-thousandth looser than rigor's own enclosure, so an independent one has to be at least as tight.
"""

from dataclasses import dataclass
from math import comb

from ..decisions.deciding import Deciding
from ..language.expression import add, multiply, name, subtract
from ..models.model import Model, Space
from ..numbers.interval import Box
from ..problems.problem import Problem

MAX_RAISED_MONOMIALS = 500


@dataclass(frozen=True)
class Effort:
    extra_order: int
    extra_degree: int
    symbols_factor: int
    pieces_per_step: int
    splits_per_condition: int

    def space(self, variables: int, order: int, blame: dict[int, float]) -> Space:
        raised = order + self.extra_order
        while raised > order and comb(variables + raised, raised) > MAX_RAISED_MONOMIALS:
            raised -= 1
        return Space(variables, raised, blame=blame)


FIRST = Effort(extra_order=0, extra_degree=1, symbols_factor=2, pieces_per_step=1, splits_per_condition=8)
SECOND = Effort(extra_order=1, extra_degree=2, symbols_factor=4, pieces_per_step=2, splits_per_condition=64)


def cell_scope(problem: Problem, cell: Box, space: Space) -> Deciding:
    """The models of the sides on a cell."""
    known = dict(zip(problem.sides, cell, strict=True))
    models: dict[str, Model] = {label: space.constant(side) for label, side in known.items()}
    models |= {label: space.variable(index, known[label]) for index, label in enumerate(problem.variables)}
    fractions = Deciding(space, models, known)
    for x, (low, high) in problem.tied.items():
        start = low if low is high else add(low, multiply(subtract(high, low), name(x)))
        models[x], known[x] = fractions.model(start), fractions.range(start)
    return Deciding(space, models, known)
