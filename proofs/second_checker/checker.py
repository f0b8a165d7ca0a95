"""From a file to a theorem."""

import gzip
import json
import zlib
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from . import fields
from .errors import NotCovered, NotProved, Rejected, Unreadable
from .graphs.moves import Land, Sample, Step
from .graphs.nodes import Region
from .graphs.plan import Plan
from .graphs.run import fly
from .numbers.interval import Box, Interval, precision
from .problems.claim import Goal, read_goal
from .problems.reader import read_problem
from .rules.effort import FIRST, SECOND, Effort
from .rules.linear import by_substitution
from .rules.lipschitz import check_lipschitz
from .rules.proof import Leaf, read_leaf, read_proof
from .rules.static import by_intervals, by_models, exclude

MAX_BYTES = 2**30
CONSTANT_BITS = 1200
EXTRA_BITS = 64
DEFAULT_SPLITS = 3
MIN_SYMBOLS = 60


@dataclass
class Acceptance:
    """`retried` counts the certificate's cells that needed a second effort, and `splits` the halvings added."""

    verdict: str
    cells: int = 0
    retried: int = 0
    splits: int = 0


@dataclass
class Task:
    """A leaf, for a cell of the initial set or of the node `origin`."""

    goal: Goal
    leaf: Leaf
    nodes: dict[str, Region] = field(default_factory=dict)
    origin: Region | None = None

    @property
    def axes(self) -> list[int]:
        """The axis of each variable."""
        sides = self.goal.problem.sides.values()
        return self.origin.axes if self.origin else [axis for axis, side in enumerate(sides) if side.varies]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return table


def load(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            content = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise ValueError("it is larger than 1 GiB")
        return json.loads(content, object_pairs_hook=_without_repeats)
    except (OSError, EOFError, ValueError, RecursionError, zlib.error) as error:
        raise Unreadable(f"{path}: {error}") from None


def check(document: Any, *, splits: int = DEFAULT_SPLITS) -> Acceptance:
    """Prove the certificate's claim about its problem, or raise Rejected, Unreadable or NotCovered.

    A cell of Taylor models that resists may be halved up to `splits` times over, and thrice that without a plant.
    """
    if not isinstance(document, dict) or document.get("format") != "rigor-certificate":
        raise Unreadable("it is not a rigor certificate")
    if type(document.get("version")) is not int or document["version"] not in (1, 2):
        raise Unreadable("only versions 1 and 2 of the format are known")
    try:
        fields.table(document, "the certificate", ["format", "version", "problem", "claim", "proof"])
        with precision(CONSTANT_BITS):
            problem = read_problem(document["problem"], document["version"])
            if fields.mapping(document["claim"], "the claim").get("verdict") == "lipschitz":
                if problem.assume or problem.tied:
                    raise NotCovered("Lipschitz bounds on a set that is not a box")
                check_lipschitz(document["claim"], document["proof"], replace(problem, requirements=[]), splits)
                return Acceptance("lipschitz", cells=1)
            goal = read_goal(document["claim"], problem)
            proof = read_proof(document["proof"], goal)
            runs = [(run, read_leaf(leaf, "the leaf of a run", run)) for run, leaf in goal.runs]
        acceptance = Acceptance(goal.verdict)
        _prove_inner(goal.inner, runs)
        brought = [node for _, leaf in proof.cells(goal.box) for node in leaf.nodes.items()]
        nodes = {label: region for label, (region, _) in brought}
        if len(nodes) < len(brought):
            raise Rejected("two nodes have the same name")
        trees = [(f" of the node {label!r}", tree, region) for label, (region, tree) in brought]
        for owner, tree, origin in [("", proof, None), *trees]:
            for index, (cell, leaf) in enumerate(tree.cells(origin.box if origin else goal.box)):
                try:
                    _prove(Task(goal, leaf, nodes, origin), cell, splits, acceptance)
                except NotProved as error:
                    raise NotProved(f"cell {index}{owner}: {error}") from None
                acceptance.cells += 1
    except RecursionError:
        raise Rejected("an expression is too long to follow") from None
    return acceptance


def _attempt(task: Task, cell: Box, effort: Effort, blame: dict[int, float]) -> dict[str, Interval]:
    """Establish the goal on the cell. If it has no requirements, enclose the outputs or the final states."""
    goal, leaf = task.goal, task.leaf
    space = effort.space(len(task.axes), leaf.order, blame)
    with precision(leaf.precision + EXTRA_BITS):
        if leaf.rule == "interval":
            try:
                return by_intervals(goal, cell)
            except NotProved:
                if not goal.problem.decides:
                    raise
        if leaf.rule == "excluded":
            exclude(goal, cell, space, effort)
            return {}
        if leaf.rule == "flow":
            symbols = max(leaf.symbols, MIN_SYMBOLS) * effort.symbols_factor
            return fly(Plan(goal, task.origin, space, effort, symbols), cell, leaf.route, task.nodes)
        if leaf.rule == "linear":
            try:
                return by_substitution(goal, cell, leaf, thorough=effort is SECOND)
            except NotProved:
                if effort is FIRST:
                    raise
        return by_models(goal, cell, leaf, space, effort)


def _prove(task: Task, cell: Box, splits: int, acceptance: Acceptance) -> None:
    with suppress(NotProved):
        _attempt(task, cell, FIRST, {})
        return
    acceptance.retried += 1
    if task.leaf.rule == "interval" or any(isinstance(m, Step | Sample) and m.partition for m in task.leaf.route.moves):
        splits = 0  # These boxes are defined exactly, so nothing is lost that a split would have to win back.
    if not task.goal.problem.plant:
        splits *= 3  # Its cells are cheap, and multipliers that suit rigor's lines may be of no use with those here.
    axes, pending = task.axes, [(cell, 0)]
    while pending:
        cell, depth = pending.pop()
        blame: dict[int, float] = {}
        try:
            _attempt(task, cell, SECOND, blame)
        except NotProved:
            if depth >= splits or not axes:
                raise
            axis = axes[max(blame, key=blame.__getitem__, default=depth % len(axes))]
            pending += [(half, depth + 1) for half in fields.halves(cell, axis)]
            acceptance.splits += 1


def _prove_inner(inner: dict[str, Interval], runs: list[tuple[Goal, Leaf]]) -> None:
    """Every run must be enclosed, and for each end of each range one of them must end at or beyond it."""
    if any(isinstance(move, Land) for _, leaf in runs for move in leaf.route.moves):
        raise NotCovered("inner ranges from runs that land in nodes")
    ends: dict[int, dict[str, Interval]] = {}
    for effort in (FIRST, SECOND):
        for index, (run, leaf) in enumerate(runs):
            with suppress(NotProved):
                ends[index] = _attempt(Task(run, leaf), run.box, effort, {})
        if len(ends) == len(runs) and all(
            any(end[label].hi <= reached.lo for end in ends.values())
            and any(end[label].lo >= reached.hi for end in ends.values())
            for label, reached in inner.items()
        ):
            return
    raise NotProved("the runs are not shown to reach both ends of every inner range")
