"""Proving a haven, and putting those that are used into a proof."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from ...kernel.problem.tree import Path, leaves
from ...kernel.rules.flow.graph import of_node
from ...kernel.rules.outcome import joined
from ..attempt import Attempt, Failure, Haven, Task
from ..strategy import Job, attempt, first_effort
from ..trees import tree_of
from ..work.answers import children
from ..work.workers import Workers


def _cells(task: Task, most: int) -> dict[Path, Attempt] | Failure:
    """A proved attempt for each cell of the task's node, unless that takes more than the `most` cells."""
    jobs, done = [Job((), first_effort(task))], dict[Path, Attempt]()
    if most <= 1 and not task.system.decides:
        result = attempt(task, (), jobs[0].effort)
        return result.failure or {(): result}
    with Workers(replace(task, options=replace(task.options, checkpoint=None, resume=False))) as workers:
        while jobs:
            answers, jobs = sorted(itertools.chain(*workers.resolve(jobs)), key=lambda found: found.path), []
            done |= {found.path: found.attempt for found in answers if found.is_settled}
            for path, result, _, axis, _ in answers:
                jobs += [] if axis is None else children(path, result, axis)
                if result.failure and (axis is None or len(done) + len(jobs) > most):
                    return result.failure
    return done


def closed(task: Task, haven: Haven, patience: Fraction | None, cells: int) -> Haven | Failure:
    """The haven with its proof, from at most so many `cells`. Its flights may end in it, or in those of the task."""
    node = haven.node
    done = _cells(replace(task, node=node, havens=(*task.havens, haven), patience=patience, for_bounds=False), cells)
    if isinstance(done, Failure):
        return done
    proof = tree_of({path: result.leaf for path, result in done.items()})
    flights = [done[path].outcome for path, _ in leaves(proof, len(node.box), "proof of a node")]
    nodes = {name: written for result in done.values() for name, written in result.nodes.items()}
    return haven._replace(
        nodes={haven.name: {**haven.nodes[haven.name], "proof": proof}, **nodes},
        outcome=of_node(task.system, node, [flight for flight in flights if flight]),
        needs=frozenset().union(*(result.havens for result in done.values())),
    )


def with_havens(task: Task, cells: Mapping[Path, Attempt]) -> dict[Path, Attempt]:
    """The first cell that ends in a haven brings all those that are needed, and answers for their runs."""
    guests = [path for path in sorted(cells) if cells[path].havens]
    if not guests:
        return dict(cells)
    names, host = set().union(*(cells[path].havens for path in guests)), cells[guests[0]]
    for haven in reversed(task.havens):  # each ends only in itself and in earlier ones
        names |= haven.needs if haven.name in names else set()
    used = replace(task, havens=tuple(haven for haven in task.havens if haven.name in names))
    outcomes = [host.outcome, *(haven.outcome for haven in used.havens)]
    if host.leaf is None or len(used.havens) != len(names) or None in outcomes:
        raise RuntimeError("The search landed in a haven that is not proved.")
    outcome = joined([each for each in outcomes if each])
    leaf = {**host.leaf, "nodes": {**host.leaf.get("nodes", {}), **used.haven_nodes["nodes"]}}
    return {**cells, guests[0]: replace(host, leaf=leaf, outcome=outcome, flowpipe=outcome.flowpipe)}
