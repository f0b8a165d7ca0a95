"""Requirements that compare affine expressions, as clauses over exact integer rows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ... import schema
from ...errors import CertificateError, InputError
from ...language.condition import Condition
from ...language.expression import Expression, nodes
from ...limits import MAX_NUMBER_BITS, digits_of
from ...networks.network import Layer, Network
from ...networks.substitution import neurons_at_once
from ...numbers.exact import Integers
from ...problem.system import System

MAX_CLAUSES, MAX_MULTIPLIER = 1 << 14, 1 << 53
MAX_ENTRIES = 1 << 23  # of any array that one cell needs

_Affine = dict[str, Fraction]  # the factor of each name; that of "" is the constant


class _UnfitError(Exception):
    """The problem is not of the kind that this module describes."""


def _require_small(*counts: int) -> None:
    if max(counts) > MAX_ENTRIES:
        raise _UnfitError


def _scaled(form: _Affine, factor: Fraction) -> _Affine:
    result = {name: share * factor for name, share in form.items()}
    if any(digits_of(share) > MAX_NUMBER_BITS for share in result.values()):
        raise _UnfitError
    return result


def _affine_rows(roots: Sequence[Expression], names: Sequence[str]) -> tuple[Integers, int]:
    """The factors of `names` and then the constant of each root, as integers over one denominator."""
    _require_small(len(roots) * len(names))
    forms: dict[Expression, _Affine] = {}
    terms = 0
    for node in nodes(roots):
        parts, rational = [forms[a] for a in node.arguments], [a.operation == "number" for a in node.arguments]
        if node.operation in ("number", "variable"):
            forms[node] = {node.name: Fraction(1) if node.name else node.value}
        elif node.operation in ("add", "sub"):
            a, b = parts[0], parts[1] if node.operation == "add" else _scaled(parts[1], Fraction(-1))
            forms[node] = a | {name: a.get(name, 0) + share for name, share in b.items()}
        elif node.operation == "neg":
            forms[node] = _scaled(parts[0], Fraction(-1))
        elif node.operation == "mul" and any(rational):
            forms[node] = _scaled(parts[rational[0]], node.arguments[not rational[0]].value)
        elif node.operation == "div" and rational[1] and node.arguments[1].value:
            forms[node] = _scaled(parts[0], 1 / node.arguments[1].value)
        else:
            raise _UnfitError
        _require_small(terms := terms + len(forms[node]))
    denominator, column = 1, {name: index for index, name in enumerate([*names, ""])}
    for below in {share.denominator for root in roots for share in forms[root].values()}:
        if (denominator := math.lcm(denominator, below)).bit_length() > MAX_NUMBER_BITS:
            raise _UnfitError
    rows = np.zeros((len(roots), len(column)), dtype=object)
    for row, root in enumerate(roots):
        for name, share in forms[root].items():
            rows[row, column[name]] = int(share * denominator)
    return rows, denominator


def _counts(condition: Condition) -> tuple[int, int]:
    """How many clauses and members `_disjunctions` would give."""
    if condition.slack:
        return 1, 1
    clauses, members = int(condition.kind == "or"), 0
    for more, theirs in map(_counts, condition.parts):
        if condition.kind == "and":
            clauses, members = clauses + more, members + theirs
        else:
            clauses, members = clauses * more, members * more + theirs * clauses
        _require_small(clauses, members)
    return clauses, members


def _disjunctions(condition: Condition) -> list[tuple[Condition, ...]]:
    """The conjunctive form: an `and` joins the lists of its parts, and an `or` takes their product."""
    if condition.slack:
        return [(condition,)]
    parts = [_disjunctions(part) for part in condition.parts]
    if condition.kind == "and":
        return list(itertools.chain(*parts))
    return [tuple(itertools.chain(*choice)) for choice in itertools.product(*parts)]


class Clause(NamedTuple):
    """At least one of some comparisons must hold. Outside its `region`, one of them does."""

    requirement: int
    comparisons: Integers
    region: int


class Clauses:
    """Comparison i is (on_sides[i] x + on_outputs[i] y + constants[i]) / denominator > 0, or >= 0.

    A region is where none of a clause's comparisons on a single side is certain to hold. It maps
    (side, whether the limit is an upper one) to a limit. Region 0 is everywhere.
    """

    def __init__(self, system: System, network: Network) -> None:
        self.network, sides = network, list(system.sides)
        counts = [_counts(requirement.condition) for requirement in system.requirements]
        if sum(count[0] for count in counts) > MAX_CLAUSES or sum(count[1] for count in counts) > MAX_ENTRIES:
            raise _UnfitError
        found = [(index, d) for index, r in enumerate(system.requirements) for d in _disjunctions(r.condition)]
        row_of = {part: row for row, part in enumerate(dict.fromkeys(part for _, parts in found for part in parts))}
        rows, self.denominator = _affine_rows([part.slacks[0] for part in row_of], [*sides, *system.outputs])
        self.on_sides, self.on_outputs, self.constants = rows[:, : len(sides)], rows[:, len(sides) : -1], rows[:, -1]
        self.allows_zero = np.array([int(part.kind == ">=") for part in row_of], dtype=object)

        is_single = ((self.on_sides != 0).sum(axis=1) == 1) & ~(self.on_outputs != 0).any(axis=1)
        self.single, self.others = np.flatnonzero(is_single), np.flatnonzero(~is_single)
        self.single_side = (self.on_sides[self.single] != 0).argmax(axis=1)
        edges = {
            row: ((side, rows[row, side] > 0), Fraction(-rows[row, -1], rows[row, side]))
            for row, side in zip(self.single.tolist(), self.single_side.tolist(), strict=True)
        }
        regions: dict[frozenset[tuple[tuple[int, bool], Fraction]], int] = {frozenset(): 0}
        self.clauses = []
        for index, parts in found:
            members, limits = [row_of[part] for part in parts], dict[tuple[int, bool], Fraction]()
            for key, limit in (edges[row] for row in members if row in edges):
                limits[key] = (min if key[1] else max)(limits.get(key, limit), limit)
            self.clauses.append(
                Clause(index, np.array(members), regions.setdefault(frozenset(limits.items()), len(regions)))
            )
        self.regions = [dict(limits) for limits in regions]
        widths = [network.inputs, *(layer.outputs for layer in network.layers)]
        self.starts = np.cumsum([0, *widths[1:]])  # the number of the first neuron of each layer
        most_rows = max(2 * max(map(neurons_at_once, network.layers)), len(self.others), len(found))
        self.entries = len(regions) * max(most_rows * max(*widths, len(sides)), len(rows))
        _require_small(self.entries)

        # What the network reads is a layer of its own, unless it is just the sides.
        self.reading: Layer | None = None
        if [node.name for node in system.network_inputs] != sides:
            _require_small(len(regions) * 2 * network.inputs * len(sides))
            rows, denominator = _affine_rows(system.network_inputs, sides)
            ratios = rows * Fraction(1, denominator)
            self.reading = Layer(ratios[:, :-1], ratios[:, -1])

    def places(self, neurons: object) -> Integers:
        """(levels, neurons within them) of a rising list of neurons, which count through the network's layers."""
        starts, last = self.starts, int(self.starts[-1]) - 1
        numbers = [schema.integer(neuron, "neuron", 0, last) for neuron in schema.array(neurons, "neurons")]
        if numbers != sorted(set(numbers)):
            raise CertificateError("neurons must be listed in rising order")
        layers = starts.searchsorted(numbers, side="right") - 1
        return np.array([layers + 1 + (self.reading is not None), numbers - starts[layers]], dtype=np.int64)


@lru_cache(maxsize=16)
def clauses_of(system: System) -> Clauses | None:
    """None unless the system is a network alone, whose inputs and comparisons are affine with rational factors."""
    try:
        return Clauses(system, system.network) if system.network and system.sides and not system.states else None
    except (_UnfitError, InputError):  # no layer holds so large a factor of an input
        return None
