"""Conditions, with every `not` pushed down to the comparisons."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from flint import fmpq

from ..numbers.functions import ABS
from .expression import Node, negate, subtract

MAX_UNFOLDING = 4


@dataclass(frozen=True)
class Comparison:
    """lesser <= greater, or lesser < greater if strict."""

    lesser: Node
    greater: Node
    strict: bool = False

    @property
    def slack(self) -> Node:
        return subtract(self.greater, self.lesser)

    def met_by(self, least_slack: fmpq, margin: fmpq) -> bool:
        """Whether such a slack makes the comparison true, with at least this margin."""
        return bool(least_slack >= margin and (least_slack > 0 if self.strict else least_slack >= 0))


@dataclass(frozen=True)
class Junction:
    """An `and` if `every` part must hold, and otherwise an `or`."""

    every: bool
    parts: tuple["Condition", ...]


Condition = Comparison | Junction


def negation(condition: Condition) -> Condition:
    if isinstance(condition, Comparison):
        return Comparison(condition.greater, condition.lesser, not condition.strict)
    return Junction(not condition.every, tuple(map(negation, condition.parts)))


def comparisons(condition: Condition) -> Iterator[Comparison]:
    if isinstance(condition, Comparison):
        yield condition
    else:
        for part in condition.parts:
            yield from comparisons(part)


def names_in(condition: Condition) -> frozenset[str]:
    return frozenset().union(*(part.slack.names for part in comparisons(condition)))


def decide(condition: Condition, met: Callable[[Comparison], bool]) -> bool:
    if isinstance(condition, Comparison):
        return met(condition)
    return (all if condition.every else any)(decide(part, met) for part in condition.parts)


def _choices(node: Node) -> tuple[bool, tuple[Node, ...]] | None:
    """Whether the node is the greatest or the least of some others, and those."""
    if node.kind == "max":
        return True, node.parts
    if node.kind == "call" and node.function is ABS:
        return True, (node.parts[0], negate(node.parts[0]))
    if node.kind == "neg" and (inner := _choices(node.parts[0])):
        return not inner[0], tuple(map(negate, inner[1]))
    return None


def unfolded(condition: Condition, levels: int = MAX_UNFOLDING) -> Condition:
    """The condition with outermost abs, min and max as `and` and `or`. Truth, margin and domain stay the same."""
    if isinstance(condition, Junction):
        return Junction(condition.every, tuple(unfolded(part, levels) for part in condition.parts))
    lesser, greater, strict = condition.lesser, condition.greater, condition.strict
    if levels and (found := _choices(lesser)):
        return unfolded(Junction(found[0], tuple(Comparison(part, greater, strict) for part in found[1])), levels - 1)
    if levels and (found := _choices(greater)):
        parts = tuple(Comparison(lesser, part, strict) for part in found[1])
        return unfolded(Junction(not found[0], parts), levels - 1)
    return condition
