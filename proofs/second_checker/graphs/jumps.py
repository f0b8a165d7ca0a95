"""Which jump is due, and the rate at which a slack leaves 0."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

from flint import fmpq

from ..decisions.choices import NOUGHT, is_continuous, nodes_in, slack
from ..decisions.deciding import Deciding
from ..decisions.derivative import derivative
from ..decisions.facts import Facts, Times
from ..errors import NotProved, Rejected
from ..language.condition import Comparison
from ..language.expression import CALLED, UNIT, Node, name
from ..models.symbols import absorbed
from ..numbers.interval import ZERO, Interval
from ..problems.problem import Reset
from .flight import Flight
from .instant import judge_present
from .plan import Plan

HAIR = fmpq(1, 2**400)


def has_continuous_slack(plan: Plan, comparison: Node) -> bool:
    problem = plan.problem
    return is_continuous(slack(comparison), problem.moving, frozenset([*problem.inputs, CALLED]))


def around(plan: Plan, scope: Deciding) -> Deciding:
    """A scope that holds a neighbourhood of every point, as the Filippov set there depends on one.

    It must not know a range of a state that moves.
    """
    moving = plan.problem.moving
    return scope.with_models(
        {x: m.shifted(Interval(-HAIR, HAIR)) if x in moving else m for x, m in scope.models.items()}
    )


@cache
def _rate(comparison: Node, moving: frozenset[str]) -> Node:
    return derivative(slack(comparison), {x: UNIT if x == "t" else name(f"rate {x}") for x in moving})


def moves_towards(plan: Plan, nearby: Deciding, comparison: Node, side: int) -> bool:
    """Whether the continuous slack moves strictly towards this side, on every Filippov solution in the scope.

    The derivatives of the states are enclosed first, on their own. A run that slides takes a mixture of their cases,
    so those must not be paired with the cases of a kink in the slack.
    """
    rate, first = _rate(comparison, plan.problem.moving), plan.space.symbols
    scope = nearby.with_models(nearby.models)
    rules = {label: rule for x, rule in plan.problem.dynamics.items() if (label := f"rate {x}") in rate.names}
    models = {label: absorbed(scope.model(rule), first) for label, rule in rules.items()}
    known = {label: scope.range(rule) for label, rule in rules.items()}
    scope = Deciding(plan.space, {**scope.models, **models}, {**scope.known, **known}, scope.knowledge)
    lesser, greater = (NOUGHT, rate) if side > 0 else (rate, NOUGHT)
    return plan.holds(Comparison(lesser, greater, strict=True), scope, ZERO)


def is_true(plan: Plan, scope: Deciding, when: Node) -> bool:
    return plan.holds(Comparison(UNIT, when), scope, ZERO)


def is_false(plan: Plan, scope: Deciding, when: Node) -> bool:
    return plan.holds(Comparison(when, NOUGHT), scope, ZERO)


def _just_after(flight: Flight, now: Deciding) -> Deciding:
    """A scope that holds each run for some while after its moment, if it flows on."""
    plan, times = flight.plan, flight.times
    inputs = plan.inputs(max(times.lo, flight.time), max(times.hi, flight.time))
    models = flight.models | {label: plan.space.constant(side) for label, side in inputs.items()}
    soon = Times(times.lo, times.hi + HAIR, open_start=True)
    nearby = around(plan, flight.scope_at(models, flight.resting | inputs, flight.lasting_facts, flight.clock, soon))
    assumed = Facts()
    for node in nodes_in(jump.when for jump in plan.problem.jumps):
        if node.kind == "ge" and node.names & plan.problem.moving and has_continuous_slack(plan, node):
            with suppress(NotProved):
                first, last = now.cases(node)
                signs = {first, last} - {0}
                if first <= 0 <= last:
                    signs |= {next((side for side in (1, -1) if moves_towards(plan, nearby, node, side)), 0)}
                if signs in ({1}, {-1}):
                    assumed = assumed.adding(node, (min(signs), max(signs)))
    return nearby.knowing(replace(nearby.knowledge, assumed=assumed))


def _first_true(plan: Plan, scope: Deciding) -> Reset | None:
    for number, jump in enumerate(plan.problem.jumps, 1):
        if not is_false(plan, scope, jump.when):
            if not is_true(plan, scope, jump.when):
                raise NotProved(f"jump {number} is not shown to be due for all runs, or for none")
            return jump
    return None


def look_at_jumps(flight: Flight, taken: bool) -> None:
    plan = flight.plan
    if flight.fresh and plan.problem.holds:
        raise Rejected("a flight begins with its sample")
    scope = flight.scope()
    jump = _first_true(plan, scope) or _first_true(plan, _just_after(flight, scope))
    if taken != (jump is not None):
        raise NotProved("no jump is due" if taken else "a jump is skipped")
    flight.settled, flight.fresh = jump is None, False
    if jump:
        times = flight.times
        judge_present(flight, scope)
        flight.assign({x: (scope.model(rule), scope.range(rule)) for x, rule in jump.sets.items()})
        flight.pending = Facts()
        judge_present(flight, after := flight.scope())
        for side in (scope, after):
            plan.check_claimed_ranges(side, times.lo, times.hi)
