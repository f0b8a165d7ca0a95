"""Whether a problem notices a move of its states along a direction."""

from collections.abc import Mapping
from functools import cache

from flint import fmpq

from ..errors import Rejected
from ..language.condition import comparisons
from ..language.expression import Node
from ..numbers.interval import ZERO
from ..problems.problem import Problem


def check_direction(problem: Problem, direction: Mapping[str, fmpq]) -> None:
    """Raise Rejected unless a run that is moved along the direction is a run, with the same decisions and slacks."""

    def alike(nodes: tuple[Node, ...], *fixed: fmpq) -> fmpq:
        if len(moves := {*map(movement, nodes), *fixed}) > 1:
            raise Rejected("the problem notices a move along a free direction")
        return moves.pop()

    @cache
    def movement(node: Node) -> fmpq:
        """The m for which the node moves by m c, and stays defined, when the state moves by c times the direction."""
        if node.names.isdisjoint(direction):
            return ZERO
        match node.kind, node.parts:
            case "name", _:
                return direction[node.name]
            case "add", (a, b):
                return movement(a) + movement(b)
            case "neg", (a,):
                return -movement(a)
            case "mul", (a, b) if "number" in (a.kind, b.kind):
                return a.value * movement(b) if a.kind == "number" else b.value * movement(a)
            case "max", parts:
                return alike(parts)
            case "ge" | "argmax", parts:
                alike(parts)
                return ZERO
            case "entry", parts:
                alike(parts[:1], ZERO)
                return alike(parts[1:])
        return alike(node.parts, ZERO)

    slacks = [part.slack for entry in problem.requirements for part in comparisons(entry.condition)]
    guards = [jump.when for jump in problem.jumps]
    alike((*problem.dynamics.values(), *problem.feeds, *problem.sampled.values(), *guards, *slacks), ZERO)
    for rules in (problem.updates, *(jump.sets for jump in problem.jumps)):
        for state, rule in rules.items():
            alike((rule,), direction.get(state, ZERO))
