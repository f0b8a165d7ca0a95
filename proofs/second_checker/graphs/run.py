"""The rule `flow`: every set that the moves of a leaf make is followed to its end."""

from collections.abc import Mapping
from contextlib import suppress

from ..decisions.choices import identity
from ..errors import Empty, NotProved, Rejected
from ..language.expression import name
from ..numbers.interval import ZERO, Box, Interval, show
from ..problems.problem import FOREVER
from ..rules.effort import cell_scope
from . import instant
from .flight import Flight
from .jumps import look_at_jumps
from .moves import End, Halve, Jump, Land, Linear, Move, Narrow, Relax, Route, Sample, Split, Step
from .nodes import Region
from .plan import Plan
from .step import advance


def fly(plan: Plan, cell: Box, route: Route, nodes: Mapping[str, Region]) -> dict[str, Interval]:
    """Establish the goal on the cell. Returns enclosures of the states at the horizon, of the flights that reach it."""
    problem, origin = plan.problem, plan.origin
    if origin:
        models, known = origin.start(cell, plan.space, problem)
    else:
        scope = cell_scope(problem, cell, plan.space)
        models, known = dict(scope.models), dict(scope.known)
    awaited = problem.eventualities - (origin.met if origin else frozenset())
    models = {label: model.named() for label, model in models.items()}
    first = Flight(plan, models, known, plan.start, plan.start, awaited, settled=not problem.jumps)
    first.symbols = plan.space.symbols
    pending, ends = [(first, 0)], []
    while pending:
        flight, index = pending.pop()
        if plan.goal.ends_once_met and not flight.awaited:
            continue
        move, time, plan.space.symbols = route[index], flight.time, flight.symbols
        try:
            parts = _make(flight, move, nodes)
            if isinstance(move, End) and not move.empty:
                scope = flight.scope()
                ends.append({x: scope.sharp_range(name(x)) for x in problem.plant})
        except Empty:
            continue
        except Rejected as error:
            raise type(error)(f"in step {index}, from t = {show(time)}: {error}") from None
        for part in parts[: 1 if isinstance(move, Step) else None]:
            part.symbols = plan.space.symbols
        pending += [(part, route.second[index]) for part in parts[1:]] + [(part, index + 1) for part in parts[:1]]
    return {x: Interval.hull(end[x] for end in ends) for x in problem.plant if ends}


def _make(flight: Flight, move: Move, nodes: Mapping[str, Region]) -> list[Flight]:
    """The sets that the move leaves."""
    match move:
        case Step() if move.degree:
            return advance(flight, move)
        case Step():
            instant.instant(flight, move)
        case Linear():
            flight.linear, flight.stretch = {**(flight.linear or {}), **move.rows}, None
        case Sample():
            instant.sample(flight, move.partition)
        case Jump():
            look_at_jumps(flight, move.taken)
        case Split():
            return instant.split(flight, move)
        case Halve():
            return instant.halve(flight, move.variable)
        case Relax():
            flight.slopes = {key: slope for node, slope in move.slopes.items() for key in (identity(node)[0], node)}
        case Narrow():
            instant.narrow(flight, move)
        case Land() if move.node not in nodes:
            raise Rejected(f"there is no node {move.node!r}")
        case Land():
            _land(flight, nodes[move.node])
            return []
        case End():
            (_contradict if move.empty else _finish)(flight)
            return []
    return [flight]


def _contradict(flight: Flight) -> None:
    """Raises Empty, or else NotProved."""
    for attempt in range(2):
        if attempt and flight.due and (flight.settled or flight.fresh):
            instant.sample(flight, None)
        scope = flight.scope()
        for decision in flight.facts.decisions:
            with suppress(NotProved):
                scope.cases(decision)
    raise NotProved("the set is not shown to be empty")


def _finish(flight: Flight) -> None:
    plan = flight.plan
    if flight.awaited:
        raise NotProved(f"requirement {min(flight.awaited)} is not shown to be met at the time of any hint")
    if plan.goal.verdict == "unsafe" and plan.problem.endless:
        (negation,) = plan.problem.requirements
        if flight.times.lo > max(negation.instants, default=negation.during.hi):
            return  # It has held at all of its times.
    if not (flight.closed and flight.settled) or plan.horizon == FOREVER:
        raise Rejected("the steps end before the horizon is dealt with")
    plan.check_bounds(flight.scope())


def _land(flight: Flight, node: Region) -> None:
    plan, problem, origin, times = flight.plan, flight.plan.problem, flight.plan.origin, flight.times
    if not (flight.settled or flight.fresh):
        raise Rejected("the jumps are not looked at before a landing")
    if origin and origin.lasting and not (node.lasting and (not origin.free or node.free == origin.free)):
        raise Rejected("a flight from a node that lasts must land in one that lasts, and has its free directions")
    if (problem.holds or (node.lasting and problem.period)) and not (flight.in_step and plan.is_sample(flight.time)):
        raise Rejected("the flight does not land at a sampling instant")
    if problem.holds and not flight.due:
        raise Rejected("the flight lands after its sample")
    if not (times.lo >= node.time if node.lasting else flight.in_step and flight.time == node.time):
        raise NotProved("the flight does not land at a time of its node")
    if origin and times.lo <= origin.time:
        raise NotProved("the flight is not shown to take any time")
    if flight.awaited & node.met:
        raise NotProved(f"requirement {min(flight.awaited & node.met)} is not shown to be met before the landing")
    flight.take_next_values()
    scope = flight.scope()
    if any(scope.exact(name(label)) != value for label, value in node.exact.items()):
        raise NotProved("the flight is not known to have the exact values of its node")
    if not plan.holds(node.condition, scope, ZERO):
        raise NotProved("the flight is not shown to lie in its node")
