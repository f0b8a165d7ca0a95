"""The leaves of a proof. All that can be checked of them without an enclosure is checked here."""

from bisect import bisect_right
from dataclasses import dataclass, field
from math import comb
from typing import Any

from flint import fmpq

from . import fields
from .branches import Splitting, read_neurons, read_splitting
from .claim import Goal
from .clauses import AffineProblem
from .condition import names_in
from .errors import Rejected
from .fields import Tree
from .interval import ZERO, show

MAX_MONOMIALS = 2000
FULL_TILT = 16
UNSPLIT: Tree[None] = Tree([None])
KEYS = {
    "interval": (["precision"], []),
    "linear": (["precision"], ["multipliers", "branches"]),
    "taylor": (["precision", "order"], ["hints"]),
    "flow": (["precision", "order", "symbols", "steps"], []),
}


@dataclass
class Hint:
    requirement: int
    splits: Tree[None]
    time: fmpq | None


@dataclass
class Step:
    """It answers for the times from `start` up to `end`, and for `end` itself if `with_end`."""

    start: fmpq
    end: fmpq
    with_end: bool
    samples: bool
    degree: int
    partition: Tree[None] | None
    hints: list[Hint]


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
    steps: list[Step] = field(default_factory=list)
    mixtures: dict[int, Mixture] = field(default_factory=dict)
    splittings: list[Splitting] = field(default_factory=list)


def read_proof(value: Any, goal: Goal) -> Tree[Leaf]:
    return fields.tree(value, "proof", len(goal.problem.sides), lambda entry, place: read_leaf(entry, place, goal))


def read_leaf(value: Any, place: str, goal: Goal) -> Leaf:
    rule = fields.text(fields.mapping(value, place).get("rule"), f"the rule of {place}")
    if rule not in KEYS or (rule == "flow") != bool(goal.problem.plant):
        raise Rejected(f"{place}: there is no rule {rule!r} for this kind of problem")
    entry = fields.table(value, place, ["rule", *KEYS[rule][0]], KEYS[rule][1])
    leaf = Leaf(rule, fields.whole(entry["precision"], f"the precision of {place}", 2, 1024))
    if "order" in entry:
        leaf.order = fields.whole(entry["order"], f"the order of {place}", 1, 12)
        if comb(len(goal.problem.variables) + leaf.order, leaf.order) > MAX_MONOMIALS:
            raise Rejected(f"{place} has more than {MAX_MONOMIALS} monomials")
    leaf.hints = _hints(entry, place, goal)
    if rule == "linear":
        leaf.mixtures = _mixtures(entry.get("multipliers", []), f"the multipliers of {place}", goal.affine)
        where = f"the branches of {place}"
        leaf.splittings = [
            read_splitting(x, where, goal.affine) for x in fields.array(entry.get("branches", []), where)
        ]
    if rule == "flow":
        leaf.symbols = fields.whole(entry["symbols"], f"the symbols of {place}", 0, 2000)
        leaf.steps = _steps(entry["steps"], place, goal)
    return leaf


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


def _hints(owner: dict[str, Any], place: str, goal: Goal) -> list[Hint]:
    problem, hints = goal.problem, []
    for value in fields.array(owner.get("hints", []), f"the hints of {place}"):
        entry = fields.table(value, f"a hint of {place}", ["requirement"], ["splits", "time"])
        index = fields.whole(entry["requirement"], f"the requirement of {place}", 0, len(problem.requirements) - 1)
        axes = len(problem.variables) + 1
        splits = fields.tree(entry.get("splits", [None]), f"the splits of {place}", axes, fields.null)
        time = problem.clock.align(fields.exact(entry["time"], f"a time of {place}")) if "time" in entry else None
        hints.append(Hint(index, splits, time))
    return hints


def _steps(value: Any, owner: str, goal: Goal) -> list[Step]:
    problem, samples = goal.problem, set(goal.problem.samples)
    horizon = problem.horizon
    watched = any(names_in(entry.condition).intersection(problem.outputs) for entry in problem.requirements)
    last_instant = problem.discrete or (
        (watched if problem.version == 1 else bool(problem.layers)) and horizon in samples
    )
    stops = sorted({horizon, *samples, *([] if problem.discrete else (time for time, _ in goal.signal))})

    steps: list[Step] = []
    now, elapsed, finished = ZERO, ZERO, False
    for index, written in enumerate(fields.array(value, f"the steps of {owner}")):
        place = f"step {index} of {owner}"
        if finished:
            raise Rejected(f"{place} starts after the horizon")
        instant = problem.discrete or now == horizon
        entry = fields.table(written, place, [] if instant else ["length", "degree"], ["partition", "hints"])
        stop = stops[bisect_right(stops, now)] if now < horizon else horizon
        step = Step(now, now, True, now in samples and bool(problem.layers), 0, None, _hints(entry, place, goal))
        if instant:
            finished, now = now == horizon, stop
        else:
            elapsed += fields.exact(entry["length"], f"the length of {place}")
            now = step.end = problem.clock.align(elapsed)
            if not step.start < now <= stop:
                raise Rejected(f"{place} has no length, or passes a sample, a switch or the horizon")
            finished = step.with_end = now == horizon and not last_instant
            step.degree = fields.whole(entry["degree"], f"the degree of {place}", 1, 24)
        if "partition" in entry:
            if not step.samples:
                raise Rejected(f"{place} has a partition, but does not sample the network")
            step.partition = fields.tree(entry["partition"], f"{place}'s partition", len(problem.feeds), fields.null)
        _check_times(step, place, goal)
        steps.append(step)
    if not finished and not goal.ends_once_met:
        raise Rejected(f"the steps of {owner} end at t = {show(now)}, before the horizon is dealt with")
    if goal.ends_once_met and not (steps and steps[-1].hints):
        raise Rejected(f"the last step of {owner} names no time at which the requirement is broken")
    return steps


def _check_times(step: Step, place: str, goal: Goal) -> None:
    for hint in step.hints:
        requirement = goal.problem.requirements[hint.requirement]
        if requirement.always or (time := hint.time) is None:
            continue
        in_step = step.start <= time < step.end or (step.with_end and time == step.end)
        if not (in_step and requirement.windows(time, time, True)):
            raise Rejected(f"{place} has a hint whose time is not one of its requirement's in that step")
