"""From a claim to what has to be shown of every run."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from flint import fmpq

from .. import fields
from ..errors import Rejected
from ..language.condition import Comparison, Condition, Junction, negation
from ..language.expression import OnBoxes, number, subtract
from ..models.model import Space
from ..numbers.interval import ZERO, Box, Interval, show
from ..rules.clauses import AffineProblem, affine_problem
from ..rules.effort import FIRST, cell_scope
from ..rules.judge import holds
from .problem import FOREVER, Problem, Range


@dataclass
class Goal:
    """Every run of `problem` meets each requirement with its margin, each slice's condition, and `final` at its end.

    For a counterexample the problem is the narrowed one, and `signal` narrows its inputs from each time on.
    `runs` are narrowed problems, each with its unread leaf, that must reach both ends of each `inner` range.
    """

    verdict: str
    problem: Problem
    margins: list[fmpq] = field(default_factory=list)
    final: Condition | None = None
    slices: list[tuple[Interval, Condition]] = field(default_factory=list)
    signal: list[tuple[fmpq, dict[str, Range]]] = field(default_factory=list)
    execution: str | None = None
    inner: dict[str, Interval] = field(default_factory=dict)
    runs: list[tuple["Goal", Any]] = field(default_factory=list)

    @cached_property
    def affine(self) -> AffineProblem:
        return affine_problem(self.problem)

    @property
    def box(self) -> Box:
        return [side.outer for side in self.problem.sides.values()]

    @property
    def ends_once_met(self) -> bool:
        return self.verdict == "unsafe" and not self.problem.requirements[0].always


def read_goal(value: Any, problem: Problem) -> Goal:
    verdict = fields.mapping(value, "the claim").get("verdict")
    if verdict not in ("safe", "unsafe", "enclosed"):
        raise Rejected("the verdict must be safe, unsafe, enclosed or lipschitz")
    return {"safe": _safe, "unsafe": _unsafe, "enclosed": _enclosed}[verdict](value, problem)


def _safe(value: Any, problem: Problem) -> Goal:
    claim = fields.table(value, "the claim", ["verdict", "margins"])
    margins = fields.array(claim["margins"], "the margins", len(problem.requirements))
    if not margins:
        raise Rejected("the problem has no requirement")
    return Goal("safe", problem, [fields.exact(margin, "a margin") for margin in margins])


def narrowed(ranges: dict[str, Range], value: Any, place: str) -> dict[str, Range]:
    result = dict(ranges)
    for label, entry in fields.table(value, place, [], ranges).items():
        point = Interval.point(fields.exact(entry, f"the value of {label}"))
        if not ranges[label].surely_holds(point.lo):
            raise Rejected(f"the value of {label} is outside its range")
        result[label] = Range(point, point, varies=False)
    return result


def _starting_at(problem: Problem, values: dict[str, Any]) -> Problem:
    """The narrowed problem, which is shown to have a run, and no start that the whole problem lacks."""
    sides = narrowed(problem.sides, {x: entry for x, entry in values.items() if x not in problem.tied}, "the values")
    enclose = OnBoxes({label: side.outer for label, side in sides.items()})
    for x, (low, high) in problem.tied.items():
        own = Range(enclose(low), enclose(high), varies=True)
        if x in values:
            sides |= narrowed({x: own}, {x: values[x]}, "the values")
        elif low is not high and enclose(subtract(high, low)).lo < 0:
            raise Rejected(f"the range of {x} may be empty")
    problem = replace(problem, sides=sides, tied={x: ends for x, ends in problem.tied.items() if x not in values})
    if problem.assume:
        scope = cell_scope(problem, [side.outer for side in sides.values()], Space(len(problem.variables), 1))
        if not holds(problem.assume, scope, ZERO, FIRST.splits_per_condition):
            raise Rejected("the values are not shown to meet assume")
    return problem


def _single_run(verdict: str, entry: dict[str, Any], problem: Problem) -> Goal:
    goal = Goal(verdict, _starting_at(problem, fields.mapping(entry["values"], "the values")))
    for written in fields.array(entry.get("signal", []), "the signal"):
        switch = fields.table(written, "a switch of the signal", ["time", "values"])
        time = problem.clock.align(fields.exact(switch["time"], "the time of a switch"))
        in_order = time > goal.signal[-1][0] if goal.signal else time == 0
        if not in_order or not (time < problem.horizon or (problem.discrete and time == problem.horizon)):
            raise Rejected("the times of the signal must rise from 0 and stay below the horizon")
        goal.signal.append((time, narrowed(problem.inputs, switch["values"], "the values of the signal")))
    if problem.inputs and not goal.signal:
        raise Rejected("the plant has inputs, so a run needs a signal")
    return goal


def _unsafe(value: Any, problem: Problem) -> Goal:
    in_floats = any(layer.floats for layer in problem.layers)
    keys = ["verdict", "requirement", "values", *(["execution"] if in_floats else [])]
    claim = fields.table(value, "the claim", keys, ["signal"])
    if in_floats and claim["execution"] not in ("separate", "fused"):
        raise Rejected("the execution must be separate or fused")
    broken = problem.requirements[fields.whole(claim["requirement"], "requirement", 0, len(problem.requirements) - 1)]
    opposite = replace(broken, always=not broken.always, condition=negation(broken.condition))
    goal = _single_run("unsafe", claim, replace(problem, requirements=[opposite]))
    return replace(goal, margins=[ZERO], execution=claim.get("execution"))


def _within(value: Any, place: str, problem: Problem) -> Condition:
    parts: list[Condition] = []
    for label, entry in fields.table(value, place, [] if problem.endless else problem.results, problem.results).items():
        bounds, result = fields.exact_range(entry, f"{place} of {label}"), problem.results[label]
        parts += [Comparison(number(bounds.lo), result), Comparison(result, number(bounds.hi))]
    return Junction(True, tuple(parts))


def _enclosed(value: Any, problem: Problem) -> Goal:
    keys = ["verdict", "bounds", *(["flowpipe"] if problem.plant else [])]
    claim = fields.table(value, "the claim", keys, ["inner", "runs"])
    labels = [] if problem.endless else list(problem.results)
    goal = Goal("enclosed", replace(problem, requirements=[]), final=_within(claim["bounds"], "the bounds", problem))
    reached = ZERO
    for entry in fields.array(claim.get("flowpipe", []), "the flowpipe"):
        piece = fields.table(entry, "a slice", ["time", "bounds"])
        start, end = (
            FOREVER if time == "inf" else problem.clock.align(fields.exact(time, "the time of a slice"))
            for time in fields.array(piece["time"], "the time of a slice", 2)
        )
        if start != reached or end <= start:
            raise Rejected(f"the flowpipe does not go on from t = {show(reached)}")
        goal.slices.append((Interval(start, end), _within(piece["bounds"], "the bounds of a slice", problem)))
        reached = end
    if reached != problem.horizon:
        raise Rejected("the flowpipe does not end at the horizon")
    for label, ends in fields.table(claim.get("inner", {}), "inner", [], labels).items():
        goal.inner[label] = fields.exact_range(ends, f"the inner range of {label}")
    for entry in fields.array(claim.get("runs", []), "the runs"):
        run = fields.table(entry, "a run", ["values", "leaf"], ["signal"])
        goal.runs.append((_single_run("enclosed", run, goal.problem), run["leaf"]))
    return goal
