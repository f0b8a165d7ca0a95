"""Replays the leaves of a proof. docs/certificates.md defines each rule."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from .. import schema
from ..errors import CertificateError
from ..limits import MAX_ORDER, MAX_PRECISION, MIN_PRECISION
from ..networks.network import Network
from ..networks.substitution import TILT_STEPS
from ..problem.system import System
from ..problem.tree import Path, Tree, leaves
from . import taylor
from .flow.graph import Graph
from .interval import by_intervals
from .linear.cells import LinearCells, Mean, batch_size
from .linear.clauses import Clauses, clauses_of
from .outcome import Outcome
from .segment import read_hints

MAX_MULTIPLIER = 1 << 53
_BATCH = 256

_Cell = tuple[Path, Mapping[str, Any]]


def _precision(leaf: Mapping[str, Any]) -> int:
    return schema.integer(leaf.get("precision"), "precision", MIN_PRECISION, MAX_PRECISION)


def _tilts(entries: object, network: Network) -> list[int]:
    numbers, last = schema.array(entries, "tilts"), sum(layer.outputs for layer in network.layers) - 1
    neurons = [schema.integer(neuron, "tilts, neuron", 0, last) for neuron in numbers[::2]]
    steps = [schema.integer(step, "tilts, steps", 0, TILT_STEPS) for step in numbers[1::2]]
    if len(steps) != len(neurons) or neurons != sorted(set(neurons)):
        raise CertificateError("tilts must come in pairs, with their neurons in rising order")
    return [number for pair in zip(neurons, steps, strict=True) for number in pair]


def _means(entries: object, clauses: Clauses) -> dict[int, Mean]:
    chosen: dict[int, Mean] = {}
    for entry in schema.array(entries, "multipliers"):
        parts = schema.array(entry, "multipliers")
        number, given, tilts = schema.array([*parts, []] if len(parts) == 2 else parts, "multipliers", 3)
        index = schema.integer(number, "multipliers, clause", 0, len(clauses.clauses) - 1)
        given = schema.array(given, "multipliers", len(clauses.clauses[index].comparisons))
        if index in chosen or not any(given):
            raise CertificateError("the multipliers of a clause are given twice, or are all zero")
        multipliers = [schema.integer(weight, "multiplier", 0, MAX_MULTIPLIER) for weight in given]
        chosen[index] = Mean(multipliers, _tilts(tilts, clauses.network))
    return chosen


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
            margins = bounded.margins([_means(leaf.get("multipliers", []), clauses) for leaf in entries])
            yield from zip(paths, bounded.outcomes(margins), strict=True)
        else:
            yield from zip(paths, by_intervals(system, network, paths, precision), strict=True)


def replay_cells(
    system: System, cells: Sequence[tuple[Path, object]], pulse: Callable[[], None], others: Iterable[object] = ()
) -> Iterator[tuple[Path, Outcome]]:
    """What its leaf proves about each cell, in any order, if the `others` prove the nodes that they bring."""
    graph = Graph(system, [*(leaf for _, leaf in cells), *others], pulse)
    batched: dict[tuple[str, int], list[_Cell]] = {}
    network = None if system.states else system.network
    for path, entry in cells:
        pulse()
        leaf = schema.table(entry, "leaf of the proof", required=["rule"])
        if (rule := leaf["rule"]) == "flow" and system.states:
            yield path, graph.prove(path, leaf)
        elif rule == "excluded":
            schema.table(leaf, "rule 'excluded'", ("rule", "precision"))
            yield path, taylor.by_exclusion(system, path, _precision(leaf), pulse)
        elif rule in ("interval", "linear") and network:
            schema.table(leaf, f"rule {rule!r}", ("rule", "precision", *["multipliers"] * (rule == "linear")))
            batched.setdefault((rule, _precision(leaf)), []).append((path, leaf))
        elif rule == "taylor" and not system.states:
            schema.table(leaf, "rule 'taylor'", ("rule", "order", "precision", "hints"))
            order = schema.integer(leaf.get("order"), "order", 1, MAX_ORDER)
            segment = taylor.network_segment(system, network, path, order, _precision(leaf), pulse)
            yield path, taylor.by_models(system, segment, read_hints(leaf.get("hints", []), len(system.requirements)))
        else:
            raise CertificateError(f"the rule {schema.excerpt(rule)} is unknown for this kind of problem")
    for kind, members in batched.items():
        yield from _batch(system, network, kind, members, pulse) if network else ()


def replay(system: System, proof: Tree, share: slice, pulse: Callable[[], None]) -> Iterator[tuple[Path, Outcome]]:
    """The same for a `share` of the cells of a tree that covers the set."""
    cells = list(leaves(proof, len(system.sides), "proof"))
    ours = set(range(len(cells))[share])
    return replay_cells(system, cells[share], pulse, (leaf for k, (_, leaf) in enumerate(cells) if k not in ours))
