"""The leaves of a proof. All that can be checked of them without an enclosure is checked here."""

from dataclasses import dataclass, field
from math import comb
from typing import Any

from flint import fmpq

from .. import fields
from ..errors import Rejected
from ..fields import Tree
from ..graphs.moves import Route, read_route
from ..graphs.nodes import Region, read_region
from ..problems.claim import Goal
from ..problems.hints import Hint, read_hints
from .branches import Splitting, read_neurons, read_splitting
from .clauses import AffineProblem

MAX_MONOMIALS = 2000
FULL_TILT = 16
KEYS = {
    "interval": (["precision"], []),
    "linear": (["precision"], ["multipliers", "branches"]),
    "taylor": (["precision", "order"], ["hints"]),
    "flow": (["precision", "order", "symbols", "steps"], ["nodes", "alignment"]),
    "excluded": (["precision"], []),
}


@dataclass
class Mixture:
    """A multiplier for each member of a clause, and tilts from 0 to 1 by (layer of the affine problem, neuron)."""

    multipliers: list[int]
    tilts: dict[tuple[int, int], fmpq]


@dataclass
class Leaf:
    rule: str
    precision: int
    order: int = 1
    symbols: int = 0
    hints: list[Hint] = field(default_factory=list)
    route: Route = field(default_factory=Route)
    nodes: dict[str, tuple[Region, Tree["Leaf"]]] = field(default_factory=dict)
    mixtures: dict[int, Mixture] = field(default_factory=dict)
    splittings: list[Splitting] = field(default_factory=list)


def read_proof(value: Any, goal: Goal) -> Tree[Leaf]:
    return fields.tree(value, "proof", len(goal.problem.sides), lambda entry, place: read_leaf(entry, place, goal))


def read_leaf(value: Any, place: str, goal: Goal, origin: Region | None = None) -> Leaf:
    variables = len(origin.axes if origin else goal.problem.variables)
    rule = fields.text(fields.mapping(value, place).get("rule"), f"the rule of {place}")
    excluded = rule == "excluded" and goal.problem.assume and not origin
    if not excluded and (rule not in KEYS or rule == "excluded" or (rule == "flow") != bool(goal.problem.plant)):
        raise Rejected(f"{place}: there is no rule {rule!r} for this kind of problem")
    entry = fields.table(value, place, ["rule", *KEYS[rule][0]], KEYS[rule][1])
    leaf = Leaf(rule, fields.whole(entry["precision"], f"the precision of {place}", 2, 1024))
    if "order" in entry:
        leaf.order = fields.whole(entry["order"], f"the order of {place}", 1, 12)
        if comb(variables + leaf.order, leaf.order) > MAX_MONOMIALS:
            raise Rejected(f"{place} has more than {MAX_MONOMIALS} monomials")
    leaf.hints = read_hints(entry, place, goal.problem, variables)
    if rule == "linear":
        leaf.mixtures = _mixtures(entry.get("multipliers", []), f"the multipliers of {place}", goal.affine)
        where = f"the branches of {place}"
        leaf.splittings = [
            read_splitting(x, where, goal.affine) for x in fields.array(entry.get("branches", []), where)
        ]
    if rule == "flow":
        fields.whole(entry.get("alignment", 1), f"the alignment of {place}", 1, 64)
        leaf.symbols = fields.whole(entry["symbols"], f"the symbols of {place}", 0, 2000)
        leaf.route = read_route(entry["steps"], place, goal.problem, variables)
    if "nodes" in entry:
        if origin or goal.problem.version == 1:
            raise Rejected(f"{place} may not bring nodes")
        nodes = fields.mapping(entry["nodes"], f"the nodes of {place}")
        leaf.nodes = {label: _node(node, f"the node {label!r}", goal) for label, node in nodes.items()}
    return leaf


def _node(value: Any, place: str, goal: Goal) -> tuple[Region, Tree[Leaf]]:
    region = read_region(value, place, goal)
    tree = fields.tree(value["proof"], place, len(region.forms), lambda entry, at: read_leaf(entry, at, goal, region))
    return region, tree


def _mixtures(value: Any, place: str, affine: AffineProblem) -> dict[int, Mixture]:
    found: dict[int, Mixture] = {}
    for entry in fields.array(value, place):
        if len(fields.array(entry, place)) not in (2, 3):
            raise Rejected(f"each entry of {place} must have 2 or 3 parts, not {len(entry)}")
        clause, listed, *rest = entry
        _, members = affine.clauses[fields.whole(clause, f"a clause in {place}", 0, len(affine.clauses) - 1)]
        multipliers = [fields.whole(m, place, 0, 2**53) for m in fields.array(listed, place, len(members))]
        if clause in found or not any(multipliers):
            raise Rejected(f"{place} list a clause twice, or are all 0")
        found[clause] = Mixture(multipliers, _tilts(rest[0], f"the tilts in {place}", affine) if rest else {})
    return found


def _tilts(value: Any, place: str, affine: AffineProblem) -> dict[tuple[int, int], fmpq]:
    if len(fields.array(value, place)) % 2:
        raise Rejected(f"{place} must come in pairs")
    tilts = [fmpq(fields.whole(k, f"each of {place}", 0, FULL_TILT), FULL_TILT) for k in value[1::2]]
    return dict(zip(read_neurons(value[::2], place, affine), tilts, strict=True))
