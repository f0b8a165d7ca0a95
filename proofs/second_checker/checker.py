"""From a file to a theorem."""

import gzip
import json
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from . import fields
from .claim import Goal, read_goal
from .effort import FIRST, SECOND, Effort
from .errors import NotProved, Rejected, Unreadable
from .flow import Flow
from .interval import Box, Interval, precision
from .linear import by_substitution
from .lipschitz import check_lipschitz
from .problem import read_problem
from .proof import Leaf, read_leaf, read_proof
from .static import by_intervals, by_models

MAX_BYTES = 2**30
CONSTANT_BITS = 1200
EXTRA_BITS = 64
DEFAULT_SPLITS = 3


@dataclass
class Acceptance:
    """`retried` counts the certificate's cells that needed a second effort, and `splits` the halvings added."""

    verdict: str
    cells: int = 0
    retried: int = 0
    splits: int = 0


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

    A cell of Taylor models that resists may be halved up to `splits` times over.
    """
    if not isinstance(document, dict) or document.get("format") != "rigor-certificate":
        raise Unreadable("it is not a rigor certificate")
    if type(document.get("version")) is not int or document["version"] not in (1, 2):
        raise Unreadable("only versions 1 and 2 of the format are known")
    try:
        fields.table(document, "the certificate", ["format", "version", "problem", "claim", "proof"])
        with precision(CONSTANT_BITS):
            problem = replace(read_problem(document["problem"]), version=document["version"])
            if fields.mapping(document["claim"], "the claim").get("verdict") == "lipschitz":
                check_lipschitz(document["claim"], document["proof"], replace(problem, requirements=[]), splits)
                return Acceptance("lipschitz", cells=1)
            goal = read_goal(document["claim"], problem)
            proof = read_proof(document["proof"], goal)
            runs = [(run, read_leaf(leaf, "the leaf of a run", run)) for run, leaf in goal.runs]
        acceptance = Acceptance(goal.verdict)
        _prove_inner(goal.inner, runs)
        for cell, leaf in proof.cells(goal.box):
            try:
                _prove(goal, cell, leaf, splits, acceptance)
            except NotProved as error:
                raise NotProved(f"cell {acceptance.cells}: {error}") from None
            acceptance.cells += 1
    except RecursionError:
        raise Rejected("an expression is too long to follow") from None
    return acceptance


def _attempt(goal: Goal, cell: Box, leaf: Leaf, effort: Effort, blame: dict[int, float]) -> dict[str, Interval]:
    """Establish the goal on the cell. If it has no requirements, enclose the outputs or the final states."""
    space = effort.space(len(goal.problem.variables), leaf.order, blame)
    with precision(leaf.precision + EXTRA_BITS):
        if leaf.rule == "interval":
            return by_intervals(goal, cell)
        if leaf.rule == "flow":
            return Flow(goal, cell, leaf, space, effort).prove()
        if leaf.rule == "linear":
            try:
                return by_substitution(goal, cell, leaf, thorough=effort is SECOND)
            except NotProved:
                if effort is FIRST:
                    raise
        return by_models(goal, cell, leaf, space, effort)


def _prove(goal: Goal, cell: Box, leaf: Leaf, splits: int, acceptance: Acceptance) -> None:
    with suppress(NotProved):
        _attempt(goal, cell, leaf, FIRST, {})
        return
    acceptance.retried += 1
    if leaf.rule == "interval" or any(step.partition for step in leaf.steps):
        splits = 0  # These boxes are defined exactly, so nothing is lost that a split would have to win back.
    sides, variables, pending = list(goal.problem.sides), goal.problem.variables, [(cell, 0)]
    while pending:
        cell, depth = pending.pop()
        blame: dict[int, float] = {}
        try:
            _attempt(goal, cell, leaf, SECOND, blame)
        except NotProved:
            if depth >= splits or not variables:
                raise
            variable = variables[max(blame, key=blame.__getitem__, default=depth % len(variables))]
            pending += [(half, depth + 1) for half in fields.halves(cell, sides.index(variable))]
            acceptance.splits += 1


def _prove_inner(inner: dict[str, Interval], runs: list[tuple[Goal, Leaf]]) -> None:
    """Every run must be enclosed, and for each end of each range one of them must end at or beyond it."""
    ends: dict[int, dict[str, Interval]] = {}
    for effort in (FIRST, SECOND):
        for index, (run, leaf) in enumerate(runs):
            with suppress(NotProved):
                ends[index] = _attempt(run, run.box, leaf, effort, {})
        if len(ends) == len(runs) and all(
            any(end[label].hi <= reached.lo for end in ends.values())
            and any(end[label].lo >= reached.hi for end in ends.values())
            for label, reached in inner.items()
        ):
            return
    raise NotProved("the runs are not shown to reach both ends of every inner range")
