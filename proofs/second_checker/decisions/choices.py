"""Expressions that decide or call a network, and what can be read off their structure."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

from flint import fmpq

from ..errors import Rejected
from ..language.expression import CALLED, Node, add, call, combination, multiply, number, operation, subtract
from ..numbers.functions import ABS, Polyline, WholePower, clip
from ..numbers.interval import ZERO
from .special import Staircase

NOUGHT = number(ZERO)


@dataclass(frozen=True, eq=False)
class Network:
    """A network that expressions call. Its layers are those of network.py, which itself reads expressions."""

    layers: Sequence[Any]
    inputs: int
    outputs: int


def at_least(a: Node, b: Node) -> Node:
    """1 if a >= b, and else 0."""
    return number(fmpq(int(a.value >= b.value))) if a.kind == b.kind == "number" else operation("ge", a, b)


def entry(index: Node, branches: Sequence[Node]) -> Node:
    if index.kind == "number" and index.value.q == 1 and 0 <= index.value < len(branches):
        return branches[int(index.value.p)]
    return operation("entry", index, *branches)


def argmax(scores: Sequence[Node]) -> Node:
    if all(score.kind == "number" for score in scores):
        return number(fmpq(max(range(len(scores)), key=lambda place: scores[place].value)))
    return operation("argmax", *scores)


def angle(y: Node, x: Node) -> Node:
    return operation("atan2", y, x, at_least(y, NOUGHT))


@cache
def output(network: Network, index: int, *arguments: Node) -> Node:
    names = frozenset([CALLED]).union(*(argument.names for argument in arguments))
    return Node("output", arguments, fmpq(index), names=names, network=network)


@cache
def interpolated(x: Node, knots: tuple[Node, ...], heights: tuple[Node, ...]) -> Node:
    xs = [knot.value for knot in knots if knot.kind == "number"]
    if not xs or not len(xs) == len(knots) == len(heights) or any(a >= b for a, b in pairwise(xs)):
        raise Rejected("interp needs rising rational numbers, and a value for each")
    rises = [
        multiply(subtract(high, low), number(1 / (right - left)))
        for (left, right), (low, high) in zip(pairwise(xs), pairwise(heights), strict=True)
    ]
    if all(height.kind == "number" for height in heights):
        slopes = [ZERO, *(rise.value for rise in rises), ZERO]
        bends = tuple((knot, after - before) for knot, (before, after) in zip(xs, pairwise(slopes), strict=True))
        return call(Polyline(heights[0].value, ZERO, bends), x)
    total = add(heights[0], multiply(NOUGHT, x))
    for (left, right), rise in zip(pairwise(xs), rises, strict=True):
        total = add(total, multiply(rise, subtract(call(clip(left, right), x), number(left))))
    return total


def is_stair(node: Node) -> bool:
    return node.kind == "call" and isinstance(node.function, Staircase)


def is_decision(node: Node) -> bool:
    return node.kind in ("ge", "argmax") or is_stair(node)


def slack(comparison: Node) -> Node:
    return subtract(*comparison.parts)


@cache
def identity(decision: Node) -> tuple[object, int]:
    """What facts about the decision are filed under, and the sign by which its case differs from the one filed.

    Comparisons are one if their slacks are the same combination of the same terms, or its negative.
    """
    if decision.kind != "ge":
        return decision, 1
    terms = sorted(combination(slack(decision)).items(), key=lambda term: id(term[0]))
    sign = -1 if terms and terms[0][1] < 0 else 1
    return tuple((term, sign * factor) for term, factor in terms), sign


@cache
def is_whole(node: Node) -> bool:
    """Whether its value is a whole number wherever it is defined."""
    if node.kind == "number":
        return bool(node.value.q == 1)
    if node.kind == "entry":
        return all(map(is_whole, node.parts[1:]))
    keeps = node.kind in ("add", "neg", "mul", "max") or (node.kind == "call" and node.function in (ABS, WholePower(2)))
    return is_decision(node) or (keeps and all(map(is_whole, node.parts)))


def nodes_in(roots: Iterable[Node]) -> list[Node]:
    found, pending = {}, list(roots)
    while pending:
        if (node := pending.pop()) not in found:
            found[node] = node
            pending += node.parts
    return list(found)


@cache
def is_continuous(node: Node, moving: frozenset[str], rough: frozenset[str]) -> bool:
    """Whether it is continuous in time, if the names in `moving` are and all others but the `rough` ones rest."""
    if node.names & rough or not node.names & moving:
        return not node.names & rough
    if node.kind == "atan2" or (node.kind == "entry" and node.parts[0].names & moving):
        return False
    return not is_decision(node) and all(is_continuous(part, moving, rough) for part in node.parts)
