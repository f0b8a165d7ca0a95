"""Replays the leaves of a proof. docs/certificates.md defines each rule."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from .. import schema
from ..errors import CertificateError
from ..limits import MAX_ORDER, MAX_PRECISION, MAX_SYMBOLS, MIN_PRECISION
from ..networks.network import Network
from ..networks.substitution import TILT_STEPS
from ..problem.system import System
from ..problem.tree import UNSPLIT, Path, Tree, leaves
from . import taylor
from .flow.ode import MAX_DEGREE
from .flow.run import Run, Settings
from .interval import by_intervals
from .linear.cells import LinearCells, Mean, batch_size
from .linear.clauses import Clauses, clauses_of
from .outcome import Outcome
from .segment import Hint

MAX_MULTIPLIER = 1 << 53
_BATCH = 256

_Cell = tuple[Path, Mapping[str, Any]]


def _hints(entries: object, system: System) -> dict[int, Hint]:
    hints = {}
    for entry in schema.array(entries, "hints"):
        table = schema.table(entry, "hint", ("requirement", "splits", "time"), ["requirement"])
        index = schema.integer(table["requirement"], "hint, requirement", 0, len(system.requirements) - 1)
        time = schema.rational(table["time"], "hint, time") if "time" in table else None
        hints[index] = Hint(table.get("splits", UNSPLIT), time)
    return hints


def _precision(leaf: Mapping[str, Any]) -> int:
    return schema.integer(leaf.get("precision"), "precision", MIN_PRECISION, MAX_PRECISION)


def _flow(system: System, path: Path, leaf: Mapping[str, Any], pulse: Callable[[], None]) -> Outcome:
    schema.table(leaf, "rule 'flow'", ("rule", "order", "precision", "symbols", "steps"))
    order = schema.integer(leaf.get("order"), "order", 1, MAX_ORDER)
    settings = Settings(order, _precision(leaf), schema.integer(leaf.get("symbols"), "symbols", 0, MAX_SYMBOLS))
    run = Run(system, path, settings, pulse)
    for entry in schema.array(leaf.get("steps"), "steps"):
        if run.finished:
            raise CertificateError(f"no step can start at t = {run.time}, where the run has ended")
        step = schema.table(entry, "step", ("partition", "hints", *(() if run.takes_no_time else ("length", "degree"))))
        if run.needs_sample or "partition" in step:
            run.sample(step.get("partition"))
        length, degree = Fraction(0), 0
        if not run.takes_no_time:
            length = schema.rational(step.get("length"), "step, length")
            degree = schema.integer(step.get("degree"), "step, degree", 1, MAX_DEGREE)
        run.advance(run.attempt(length, degree), _hints(step.get("hints", []), system))
    return run.outcome()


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
    system: System, cells: Iterable[tuple[Path, object]], pulse: Callable[[], None]
) -> Iterator[tuple[Path, Outcome]]:
    """What its leaf proves about each cell, in any order."""
    batched: dict[tuple[str, int], list[_Cell]] = {}
    network = None if system.states else system.network
    for path, entry in cells:
        pulse()
        leaf = schema.table(entry, "leaf of the proof", required=["rule"])
        if (rule := leaf["rule"]) == "flow" and system.states:
            yield path, _flow(system, path, leaf, pulse)
        elif rule in ("interval", "linear") and network:
            schema.table(leaf, f"rule {rule!r}", ("rule", "precision", *["multipliers"] * (rule == "linear")))
            batched.setdefault((rule, _precision(leaf)), []).append((path, leaf))
        elif rule == "taylor" and network:
            schema.table(leaf, "rule 'taylor'", ("rule", "order", "precision", "hints"))
            order = schema.integer(leaf.get("order"), "order", 1, MAX_ORDER)
            segment = taylor.network_segment(system, network, path, order, _precision(leaf), pulse)
            yield path, taylor.by_models(system, segment, _hints(leaf.get("hints", []), system))
        else:
            raise CertificateError(f"the rule {schema.excerpt(rule)} is unknown for this kind of problem")
    for kind, members in batched.items():
        yield from _batch(system, network, kind, members, pulse) if network else ()


def replay(system: System, proof: Tree, share: slice, pulse: Callable[[], None]) -> Iterator[tuple[Path, Outcome]]:
    """The same for a `share` of the cells of a tree that covers the set."""
    return replay_cells(system, list(leaves(proof, len(system.sides), "proof"))[share], pulse)
