"""The moves that take no time: samples, splits, narrowing and the steps of one instant."""

from collections.abc import Sequence
from contextlib import suppress

from flint import arb

from ..decisions.choices import slack
from ..decisions.deciding import Deciding
from ..decisions.facts import BEYOND, Facts
from ..decisions.special import Staircase
from ..errors import NotProved, Rejected
from ..fields import Tree
from ..language.expression import Node, subtract
from ..models.model import Model
from ..models.symbols import thin
from ..networks.network import on_box, on_models
from ..numbers.interval import ZERO, Interval
from ..problems.hints import Hint
from .flight import Flight
from .moves import Narrow, Split, Step
from .verdicts import check_hint_times, judge


def _hold(flight: Flight, labels: Sequence[str], models: list[Model], box: list[Interval], first: int) -> None:
    """Keep these values, with few of the symbols from `first` on."""
    if labels:
        models = thin(models, first, flight.plan.effort.symbols_factor * 2 * (len(models) - 1))
        for label, model, side in zip(labels, models, box, strict=True):
            flight.models[label], flight.known[label] = model.named(), side


def _sample_network(flight: Flight, partition: Tree[None] | None) -> None:
    problem, space, scope = flight.plan.problem, flight.plan.space, flight.scope()
    first, box = space.symbols, [scope.sharp_range(feed) for feed in problem.feeds]
    if partition:
        images = [on_box(problem.layers, part, flight.plan.goal.execution) for part, _ in partition.cells(box)]
        box = [Interval.hull(column) for column in zip(*images, strict=True)]
        outputs = [space.constant(side) for side in box]
    else:
        outputs, box = on_models(problem.layers, [scope.model(feed) for feed in problem.feeds], box)
    _hold(flight, problem.outputs, outputs, box, first)


def sample(flight: Flight, partition: Tree[None] | None) -> None:
    plan, problem = flight.plan, flight.plan.problem
    if not flight.due:
        raise Rejected("no sample is due")
    if problem.holds:
        if not (flight.settled or flight.fresh):
            raise Rejected("the jumps are not looked at before a sample")
        flight.take_next_values()
        flight.facts = flight.facts.without(set(problem.held)).joined(flight.pending)
        if problem.layers:
            _sample_network(flight, partition)
        scope, values = flight.scope(), {}
        first = plan.space.symbols
        for label, rule in problem.sampled.items():
            values[label] = scope.define(label, rule)
        if not problem.discrete and flight.time < plan.horizon:
            values |= {f"next {x}": (scope.model(rule), scope.range(rule)) for x, rule in problem.updates.items()}
        _hold(flight, list(values), [model for model, _ in values.values()], [box for _, box in values.values()], first)
        flight.settled = not problem.jumps
    flight.due, flight.fresh, flight.pending, flight.stretch = False, False, Facts(), None


def begin_step(flight: Flight, step: Step) -> None:
    if flight.closed:
        raise Rejected("a step starts after the horizon")
    if flight.due or step.partition:
        sample(flight, step.partition)
    if not flight.settled:
        raise Rejected("the jumps are not looked at before a step")


def judge_present(flight: Flight, scope: Deciding, hints: Sequence[Hint] = ()) -> None:
    times = flight.times
    judge(flight, hints, times, True, lambda *_: scope, in_step=flight.in_step)


def instant(flight: Flight, step: Step) -> None:
    plan, problem = flight.plan, flight.plan.problem
    if not (problem.discrete or (flight.time == plan.horizon and plan.ends_with_instant)):
        raise Rejected("a step has no length")
    begin_step(flight, step)
    scope, now = flight.scope(), flight.time
    check_hint_times(flight, step.hints, Interval.point(now), True)
    judge_present(flight, scope, step.hints)
    if now == plan.horizon:
        flight.closed = True
    elif flight.awaited or not plan.goal.ends_once_met:
        then = flight.written = plan.stop_after(now)
        plan.check_claimed_ranges(scope, now, then)
        flight.assign({x: (scope.model(rule), scope.range(rule)) for x, rule in problem.updates.items()})
        flight.move_on({}, then)
        if plan.goal.final:
            plan.check_claimed_ranges(flight.scope(), now, then)


def split(flight: Flight, move: Split) -> list[Flight]:
    problem, parts = flight.plan.problem, []
    changing = {*problem.held, *(() if problem.discrete else problem.updates)}
    after_sample = flight.due and (flight.settled or flight.fresh) and move.decision.names & changing
    for cases in ((-BEYOND, move.case), (move.case + 1, BEYOND)):
        parts.append(part := flight.copy())
        if after_sample:
            part.pending = part.pending.adding(move.decision, cases)
        else:
            part.facts = part.facts.adding(move.decision, cases)
    return parts


def _halve_input(flight: Flight, label: str) -> list[Flight]:
    """The model of an input is that of its value at this instant alone."""
    if not (flight.due and (flight.settled or flight.fresh)):
        raise Rejected("an input is halved where no sample is due, or a jump may come first")
    flight.scope()
    parts = [flight.copy(), flight.copy()]
    for part, half in zip(parts, flight.known[label].halves(), strict=True):
        part.models[label], part.known[label] = flight.plan.space.constant(half).named(), half
    return parts


def halve(flight: Flight, variable: int | str) -> list[Flight]:
    if isinstance(variable, str):
        return _halve_input(flight, variable)
    parts = [flight.copy(), flight.copy()]
    for part, upper in zip(parts, (False, True), strict=True):
        part.stretch = None
        part.models = {label: model.half(variable, upper) for label, model in flight.models.items()}
    return parts


def _confined(scope: Deciding, decision: Node, rival: int) -> tuple[Node, Interval]:
    """The quantity that the decision looks at, and a range that holds it on every run."""
    first, last = scope.cases(decision)
    if isinstance(decision.function, Staircase):
        return decision.parts[0], scope.sharp_range(decision.parts[0]).meet(decision.function.sources(first, last))
    if decision.kind == "ge":
        quantity, at_least, at_most = slack(decision), first >= 0, last <= 0
    else:
        quantity, at_least, at_most = subtract(decision.parts[first], decision.parts[rival]), first == last, False
    box = scope.sharp_range(quantity)
    low, high = ZERO if at_least else min(box.lo, ZERO), ZERO if at_most else max(box.hi, ZERO)
    return quantity, box.meet(Interval(low, high))


def narrow(flight: Flight, move: Narrow) -> None:
    """Each name stays as it is, if the new symbol is given the value for which z = g."""
    scope, flight.stretch = flight.scope(), None
    for decision, rival, gains in move.entries:
        with suppress(NotProved):
            quantity, box = _confined(scope, decision, rival)
            nothing = flight.plan.space.constant(box).named() - scope.model(quantity).named()
            for label in gains.keys() & flight.models.keys():
                flight.models[label] += nothing.scaled(arb(gains[label]))
