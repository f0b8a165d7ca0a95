"""Replays the leaves of a proof. docs/certificates.md defines each rule."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from .. import schema
from ..errors import CertificateError
from ..limits import MAX_ORDER, MAX_PRECISION, MIN_PRECISION
from ..networks.network import Network
from ..problem.system import System
from ..problem.tree import Path, Tree, leaves
from . import taylor
from .flow.graph import Graph
from .interval import by_intervals
from .linear.cells import LINEAR_KEYS, LinearCells, batch_size
from .linear.clauses import clauses_of
from .outcome import Outcome
from .segment import read_hints

_BATCH = 256

_Cell = tuple[Path, Mapping[str, Any]]


def _precision(leaf: Mapping[str, Any]) -> int:
    return schema.integer(leaf.get("precision"), "precision", MIN_PRECISION, MAX_PRECISION)


def _batch(
    system: System, network: Network, kind: tuple[str, int], cells: Sequence[_Cell], pulse: Callable[[], None]
) -> Iterator[tuple[Path, Outcome]]:
    """Cells that share a rule and a precision."""
    (rule, precision), clauses = kind, clauses_of(system) if kind[0] == "linear" else None
    if rule == "linear" and clauses is None:
        raise CertificateError("the rule 'linear' needs affine inputs and comparisons, within its limits")
    size = batch_size(clauses) if clauses else _BATCH
    for first in range(0, len(cells), size):
        pulse()
        paths, entries = zip(*cells[first : first + size], strict=True)
        if clauses:
            bounded = LinearCells(system, clauses, paths, precision, pulse)
            yield from zip(paths, bounded.outcomes(bounded.margins(entries)), strict=True)
        else:
            yield from zip(paths, by_intervals(system, network, paths, precision), strict=True)


def replay_cells(
    system: System, cells: Sequence[tuple[Path, object]], pulse: Callable[[], None], others: Iterable[object] = ()
) -> Iterator[tuple[Path, Outcome]]:
    """What its leaf proves about each cell, in any order, if the `others` prove the nodes that they bring."""
    graph = Graph(system, [*(leaf for _, leaf in cells), *others], pulse)
    batched: dict[tuple[str, int], list[_Cell]] = {}
    flown: list[_Cell] = []
    network = None if system.states else system.network
    for path, entry in cells:
        pulse()
        leaf = schema.table(entry, "leaf of the proof", required=["rule"])
        if (rule := leaf["rule"]) == "flow" and system.states:
            flown.append((path, leaf))
        elif rule == "excluded":
            schema.table(leaf, "rule 'excluded'", ("rule", "precision"))
            yield path, taylor.by_exclusion(system, path, _precision(leaf), pulse)
        elif rule in ("interval", "linear") and network:
            schema.table(leaf, f"rule {rule!r}", ("rule", "precision", *(LINEAR_KEYS if rule == "linear" else ())))
            batched.setdefault((rule, _precision(leaf)), []).append((path, leaf))
        elif rule == "taylor" and not system.states:
            schema.table(leaf, "rule 'taylor'", ("rule", "order", "precision", "hints"))
            order = schema.integer(leaf.get("order"), "order", 1, MAX_ORDER)
            segment = taylor.network_segment(system, network, path, order, _precision(leaf), pulse)
            yield path, taylor.by_models(system, segment, read_hints(leaf.get("hints", []), len(system.requirements)))
        else:
            raise CertificateError(f"the rule {schema.excerpt(rule)} is unknown for this kind of problem")
    yield from graph.prove(flown)
    for kind, members in batched.items():
        yield from _batch(system, network, kind, members, pulse) if network else ()


def replay(system: System, proof: Tree, share: slice, pulse: Callable[[], None]) -> Iterator[tuple[Path, Outcome]]:
    """The same for a `share` of the cells of a tree that covers the set."""
    cells = list(leaves(proof, len(system.sides), "proof"))
    ours = set(range(len(cells))[share])
    return replay_cells(system, cells[share], pulse, (leaf for k, (_, leaf) in enumerate(cells) if k not in ours))
