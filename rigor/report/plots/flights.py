"""Has the kernel take the steps of a proof again, through all its branches and nodes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ...deadline import unlimited
from ...kernel.language.expression import Expression
from ...kernel.problem.system import System
from ...kernel.problem.tree import UNSPLIT, Path, Tree, leaves
from ...kernel.rules.flow.graph import move, read_settings
from ...kernel.rules.flow.nodes import Node, read_node
from ...kernel.rules.flow.run import Run
from ...kernel.rules.flow.symmetry import shifts
from ...kernel.rules.segment import Hint, Segment


class Step(NamedTuple):
    segment: Segment
    splits: Tree  # the finest that the proof made of it for a requirement
    lasting: Node | None  # that it starts from. Then it stands for any time from the node's on.


class _WatchedRun(Run):
    """It shares `taken` with its forks."""

    taken: list[Segment]

    def advance(self, segment: Segment, hints: Mapping[int, Hint]) -> Run | None:
        self.taken.append(segment)
        return super().advance(segment, hints)


def drifts(system: System, root: Expression, node: Node) -> bool:
    """Whether an expression may change along a direction in which a node has no ends."""
    return any(shifts(replace(system, equations=(root,)), way)[root] != 0 for way in node.free)


def _node_leaves(node: Mapping[str, Any]) -> Iterator[tuple[Path, Any]]:
    yield from leaves(node.get("proof", []), len(node["box"]), "proof of a node")


def count_moves(leaf: Mapping[str, Any]) -> int:
    flights = [leaf, *(entry for node in leaf.get("nodes", {}).values() for _, entry in _node_leaves(node))]
    return sum(len(flight.get("steps", ())) for flight in flights)


def _flight(system: System, path: Path, leaf: Mapping[str, Any], node: Node | None) -> Iterator[Step]:
    first = _WatchedRun(system, path, read_settings(leaf), unlimited, node=node)
    first.taken = []
    pending: list[Run] = [first]
    for entry in leaf["steps"]:
        run = pending.pop()
        if "land" not in entry and "end" not in entry:
            pending += reversed(move(run, {key: value for key, value in entry.items() if key != "hints"}))
        if first.taken:
            splits = max((hint.get("splits", UNSPLIT) for hint in entry.get("hints", ())), key=len, default=UNSPLIT)
            yield Step(first.taken.pop(), splits, node if node and node.lasting else None)


def steps(system: System, path: Path, leaf: Mapping[str, Any]) -> Iterator[Step]:
    """Of a leaf that the kernel has accepted, and of the nodes that it brings. No requirement is judged."""
    system = replace(system, requirements=())
    if "steps" in leaf:
        yield from _flight(system, path, leaf, None)
    for written in leaf.get("nodes", {}).values():
        node = read_node(system, {**written, "met": []}, unlimited)
        for cell, entry in _node_leaves(written):
            yield from _flight(system, cell, entry, node)
