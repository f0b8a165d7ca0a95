"""Replays flights: lists of moves that may branch, and that end at the horizon or in nodes."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from ... import schema
from ...errors import CertificateError
from ...language.expression import Expression
from ...limits import MAX_ORDER, MAX_PRECISION, MAX_SYMBOLS, MIN_PRECISION
from ...problem.system import System
from ...problem.tree import Path, leaves
from ..outcome import Outcome, joined
from ..scope import ANY_CASE
from ..segment import read_hints
from .batches import Flight, alone, together
from .exponential import MAX_PIECES, MAX_ROUNDS, Choices
from .instant import Settings
from .nodes import Node, read_form, read_node
from .ode import MAX_DEGREE
from .run import Plan, Run

_TIMED = ("length", "until", "degree", "pace", "watch", "leave", "exponential")
_MAX_ALIGNMENT = 64

Proved = tuple[Path, Outcome]


def _decision(system: System, label: object) -> Expression:
    if (text := schema.text(label, "decision")) not in system.decisions:
        raise CertificateError(f"the problem has no decision at {schema.excerpt(text)}")
    return system.decisions[text]


def _sides(system: System, entries: object) -> dict[Expression, int]:
    sides = {_decision(system, label): side for label, side in schema.table(entries, "sides").items()}
    if any(type(side) is not int or abs(side) != 1 for side in sides.values()):
        raise CertificateError("the side of a comparison is 1 or -1")
    return sides


def _choices(entry: object) -> Choices:
    table = {**Choices()._asdict(), **schema.table(entry, "step, exponential", Choices._fields)}
    if not isinstance(table["continued"], bool):
        raise CertificateError("an exponential step is continued or not: true or false")
    return Choices(
        schema.integer(table["rounds"], "exponential, rounds", 1, MAX_ROUNDS),
        schema.integer(table["noise_degree"], "exponential, noise_degree", 0, MAX_DEGREE),
        schema.integer(table["pieces"], "exponential, pieces", 1, MAX_PIECES),
        schema.integer(table["kept"], "exponential, kept", 0, MAX_SYMBOLS),
        table["continued"],
    )


def read_settings(leaf: Mapping[str, Any]) -> Settings:
    return Settings(
        schema.integer(leaf.get("order"), "order", 1, MAX_ORDER),
        schema.integer(leaf.get("precision"), "precision", MIN_PRECISION, MAX_PRECISION),
        schema.integer(leaf.get("symbols"), "symbols", 0, MAX_SYMBOLS),
        schema.integer(leaf.get("alignment", 1), "alignment", 1, _MAX_ALIGNMENT),
    )


def _sample(run: Run, partition: Any) -> Flight[None]:
    if partition is None and (request := run.request_sample()):
        yield request
    run.sample(partition)


def _step(run: Run, entry: Mapping[str, Any]) -> Flight[list[Run]]:
    step = schema.table(entry, "step", ("partition", "hints", *(() if run.takes_no_time else _TIMED)))
    if run.needs_sample or "partition" in step:
        yield from _sample(run, step.get("partition"))
    length, degree, system = Fraction(0), 0, run.system
    if not run.takes_no_time:
        length = schema.rational(step.get("length", step.get("until")), "step, length")
        degree = schema.integer(step.get("degree"), "step, degree", 1, MAX_DEGREE)
    watch, leave = (_sides(system, step.get(key, {})) for key in ("watch", "leave"))
    choices = _choices(step["exponential"]) if "exponential" in step else None
    plan = Plan(read_form(step.get("pace", {}), "step, pace"), "until" in step, watch, leave, choices)
    if ("length" in step and plan.until) or "" in plan.pace:
        raise CertificateError("a step has one length or one end")
    if request := run.request(length, degree, plan):
        yield request
    tied = run.advance(run.attempt(length, degree, plan), read_hints(step.get("hints", []), len(system.requirements)))
    return [run, tied] if tied else [run]


def move(run: Run, entry: Mapping[str, Any]) -> list[Run]:
    """Make one move that does not end a flight. The result is the sets that it leaves, in order."""
    return alone(_move(run, entry))


def _move(run: Run, entry: Mapping[str, Any]) -> Flight[list[Run]]:
    system = run.system
    if run.finished:
        raise CertificateError(f"no step can start at t = {run.time}, where the run has ended")
    if "split" in entry:
        case = schema.table(entry, "split", ("split", "case")).get("case")
        return run.split(_decision(system, entry["split"]), schema.integer(case, "split, case", -ANY_CASE, ANY_CASE))
    if "halve" in entry:
        variable = schema.table(entry, "halve", ["halve"])["halve"]
        if isinstance(variable, str):
            return run.halve_input(variable)
        return run.halve(schema.integer(variable, "halve", 0, run.carried.basis.variables - 1))
    if "sample" in entry:
        yield from _sample(run, schema.table(entry, "sample", ["sample"])["sample"])
    elif "jump" in entry:
        if run.jump() is not schema.table(entry, "jump", ["jump"])["jump"]:
            raise CertificateError(f"the runs at t = {run.time} jump where the proof says not, or the other way round")
    elif "relax" in entry:
        slopes = read_form(schema.table(entry, "relax", ["relax"])["relax"], "relax")
        run.relax({_decision(system, label): slope for label, slope in slopes.items()})
    elif "linear" in entry:
        forms = schema.table(schema.table(entry, "linear", ["linear"])["linear"], "linear", system.states)
        run.linearise({x: read_form(form, "linear", (*system.states, *system.inputs)) for x, form in forms.items()})
    elif "narrow" in entry:
        listed = schema.array(schema.table(entry, "narrow", ["narrow"])["narrow"], "narrow")
        rows = [schema.array(row, "narrow", 3) for row in listed]
        constraints = [(_decision(system, row[0]), schema.integer(row[1], "narrow", 0, 1 << 20)) for row in rows]
        if not 0 < len(rows) <= MAX_SYMBOLS:
            raise CertificateError("a set is narrowed by no constraint, or by too many")
        run.narrow(constraints, [read_form(row[2], "narrow", run.rows) for row in rows])
    else:
        return (yield from _step(run, entry))
    return [run]


def of_node(system: System, node: Node, flights: Sequence[Outcome]) -> Outcome:
    """What the flights from all the cells of a node prove. A horizon may come at any moment of those that last."""
    if not node.lasting or system.schedule.is_endless:
        return joined(flights)
    boxes = [flight._replace(bounds=piece.box, flowpipe=[]) for flight in flights for piece in flight.flowpipe]
    return joined([*flights, *boxes])


class Graph:
    """The nodes that some leaves bring. A flight may land in any of them, as each is proved with its own leaf."""

    def __init__(self, system: System, hosts: Iterable[object], pulse: Callable[[], None]) -> None:
        self._system, self._pulse = system, pulse
        self._written: dict[str, Any] = {}
        self._read: dict[str, Node] = {}
        for leaf in hosts:
            brought = schema.table(schema.table(leaf, "leaf of the proof").get("nodes", {}), "nodes")
            if not self._written.keys().isdisjoint(brought):
                raise CertificateError("two nodes have the same name")
            self._written |= brought

    def node(self, name: object) -> Node:
        if (text := schema.text(name, "node")) not in self._written:
            raise CertificateError(f"no leaf brings the node {schema.excerpt(text)}")
        if text not in self._read:
            self._read[text] = read_node(self._system, self._written[text], self._pulse)
        return self._read[text]

    def _flight(self, path: Path, leaf: object, node: Node | None) -> Flight[Outcome]:
        """What the moves of a leaf prove about a cell of the initial set, or of a node."""
        keys = ("rule", "order", "precision", "symbols", "steps")
        table = schema.table(leaf, "rule 'flow'", (*keys, "alignment"), keys)
        if table["rule"] != "flow":
            raise CertificateError("the cells of a node are proved by the rule 'flow'")
        pending, ends = [Run(self._system, path, read_settings(table), self._pulse, node=node)], []
        for written in schema.array(table["steps"], "steps"):
            self._pulse()
            if not pending:
                raise CertificateError("the moves go on after the last branch has ended")
            run, entry = pending.pop(), schema.table(written, "step")
            if list(entry) == ["land"]:
                ends.append(run.land(self.node(entry["land"])))
            elif entry in ({"end": "horizon"}, {"end": "empty"}):
                ends.append(run.outcome() if entry["end"] == "horizon" else run.vanish())
            else:
                pending += reversed((yield from _move(run, entry)))
        ends += [run.outcome() for run in pending]
        # All branches have added to one flowpipe.
        return joined([ends[0], *(end._replace(flowpipe=[], watches=()) for end in ends[1:])])

    def prove(self, cells: Sequence[tuple[Path, Mapping[str, Any]]], node: Node | None = None) -> Iterator[Proved]:
        """What each leaf proves about its cell, together with all the nodes that it brings, in any order.

        The cells are those of the initial set, or else of a `node`.
        """
        starts: list[tuple[int, str | None, Path, object]] = []  # the cell that each flight answers for, and its node
        for owner, (path, leaf) in enumerate(cells):
            starts.append((owner, None, path, {key: value for key, value in leaf.items() if key != "nodes"}))
            for name in leaf.get("nodes", {}):
                axes = len(self.node(name).box)  # which also shows that it is a table
                parts = leaves(self._written[name].get("proof", []), axes, "proof of a node")
                starts += [(owner, name, *part) for part in parts]
        flights = (self._flight(path, leaf, node if x is None else self.node(x)) for _, x, path, leaf in starts)
        counts, ended = Counter(owner for owner, *_ in starts), defaultdict[int, dict[int, Outcome]](dict)
        for place, outcome in together(flights, self._pulse):
            owner, name = starts[place][:2]
            ended[owner][place] = outcome if name is None else of_node(self._system, self.node(name), [outcome])
            if len(ended[owner]) == counts[owner]:
                yield cells[owner][0], joined([outcome for _, outcome in sorted(ended.pop(owner).items())])
