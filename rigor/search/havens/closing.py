"""Proving a haven, and putting those that are used into a proof."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...kernel.problem.tree import Path, leaves, portions
from ...kernel.rules.flow.graph import of_node
from ...kernel.rules.outcome import joined
from ..attempt import Attempt, Failure, Haven, Task
from ..strategy import Job, attempt, first_effort, inherited, resolve
from ..trees import halves, tree_of


def closed(task: Task, haven: Haven, patience: Fraction | None, cells: int) -> Haven | Failure:
    """The haven with its proof, from at most so many `cells`. Its flights may end in it, or in those of the task."""
    node = haven.node
    inner = replace(task, node=node, havens=(*task.havens, haven), patience=patience, for_bounds=False)
    pending, done = [Job((), first_effort(inner))], dict[Path, Attempt]()
    while pending:
        job = pending.pop()
        result = resolve(inner, job) if task.system.decides or cells > 1 else attempt(inner, job.path, job.effort)
        if result.failure is None:
            done[job.path] = result
            continue
        if len(done) + len(pending) + 2 > cells or not node.box:
            return result.failure
        levels = np.array(portions(job.path, len(node.box))[1])
        axis = int((result.scores / (result.scores.sum() + 1e-300) + 2.0 ** (levels.max() - levels - 5.0)).argmax())
        pending += [Job(half, inherited(result.effort)) for half in halves(job.path, axis)]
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
