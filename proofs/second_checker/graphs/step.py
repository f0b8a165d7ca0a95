"""Steps that take time."""

from dataclasses import dataclass, field, replace

from flint import arb, arb_poly, fmpq

from ..decisions.choices import slack
from ..decisions.deciding import Deciding
from ..decisions.facts import Facts, Times
from ..errors import NotProved, Rejected
from ..exponential.stretch import Stretch
from ..language.condition import Condition, names_in
from ..language.expression import Node, add, multiply, number
from ..models.model import Model
from ..models.ode import integrate
from ..models.ranges import span
from ..numbers.interval import ONE, ZERO, Interval
from ..problems.problem import FOREVER
from .flight import Flight
from .following import integrate_exactly, prepare
from .instant import begin_step
from .jumps import around, has_continuous_slack, is_false, moves_towards
from .moves import Step
from .verdicts import check_hint_times, judge


@dataclass
class Tube:
    """Models in τ of every name and of the clock, and the ranges that hold throughout. And the states at the end."""

    models: dict[str, Model]
    known: dict[str, Interval]
    ends: dict[str, Model] = field(default_factory=dict)
    stretch: Stretch | None = None


@dataclass
class Passage:
    """Each run goes on for `length`. They start and end within `times`, and all end at `end` if there is one."""

    length: Interval | Model
    times: Interval
    end: fmpq | None
    ends: Interval


def advance(flight: Flight, step: Step) -> list[Flight]:
    """The set at the end of the step, and if it watches, then the set of the runs that it stops."""
    plan = flight.plan
    if plan.problem.discrete:
        raise Rejected("a discrete plant has no steps that take time")
    if step.exponential and flight.linear is None:
        raise Rejected("an exponential step comes before any linear part")
    begin_step(flight, step)
    _check_sides(flight, step)
    if step.exponential and (not flight.in_step or step.pace or step.until is not None):
        raise Rejected("an exponential step has runs in step, and no pace or end")
    if not flight.in_step or step.pace:
        return _fly(flight, step, _uneven(flight, step))
    start, written = flight.time, flight.written + step.length if step.until is None else step.until
    end = plan.problem.clock.align(written)
    if not start < end <= plan.stop_after(start) or end == FOREVER:
        raise Rejected("a step has no length, or passes a sample, a switch or the horizon")
    check_hint_times(flight, step.hints, Interval(start, end), end == plan.horizon and not plan.ends_with_instant)
    pieces = 1 if step.watch or step.leave or plan.problem.jumps else plan.effort.pieces_per_step
    length, flight.written, parts = (end - start) / pieces, written, [flight]
    for piece in range(pieces):
        times = Interval(start + piece * length, start + (piece + 1) * length)
        parts = _fly(flight, step, Passage(Interval.point(length), times, times.hi, Interval.point(times.hi)))
        if plan.goal.ends_once_met and not flight.awaited:
            break
        if step.exponential:
            step = replace(step, exponential=replace(step.exponential, continued=True))
    return parts


def _check_sides(flight: Flight, step: Step) -> None:
    for comparison, side in (*step.watch.items(), *step.leave.items()):
        if not has_continuous_slack(flight.plan, comparison):
            raise Rejected("a step watches or leaves a comparison whose slack may not be continuous")
        if -side in flight.scope().cases(comparison):
            raise NotProved("a slack is not shown to start on its side")


def _uneven(flight: Flight, step: Step) -> Passage:
    plan, times = flight.plan, flight.times
    stop = plan.stop_after(flight.time)
    if step.until is not None:
        end = plan.problem.clock.align(step.until)
        if not flight.time < end <= stop or end == FOREVER:
            raise Rejected("a step passes a sample, a switch or the horizon")
        if times.hi > end:
            raise NotProved("a run may have passed the end of its step")
        flight.written = step.until
        return Passage((-flight.clock).shifted(Interval.point(end)), Interval(times.lo, end), end, Interval.point(end))
    flight.scope()
    scope = Deciding(plan.space, flight.models | {"t": flight.clock}, flight.known)
    length = scope.model(add(number(step.length), step.pace or number(ZERO))).named()
    lengths = span(length, sharp=True)
    ends = span(flight.clock + length, sharp=True).meet(times + lengths)
    if lengths.lo <= 0 or ends.hi >= stop:
        raise NotProved("a step may have no length, or reach a sample, a switch or the horizon")
    return Passage(length, Interval(times.lo, ends.hi), None, ends)


def _tube(flight: Flight, step: Step, passage: Passage, assumed: Facts) -> Tube:
    plan, problem, length = flight.plan, flight.plan.problem, passage.length
    rules = {x: rule for x, rule in problem.dynamics.items() if x in problem.moving}
    stretch = prepare(flight, step.exponential) if step.exponential and rules else None
    degree, inputs = step.degree + plan.effort.extra_degree, plan.inputs(flight.time, flight.time)
    clock = flight.clock + (length if isinstance(length, Model) else plan.space.constant(length)).integral(degree)
    models = flight.models | {label: plan.space.constant(side) for label, side in inputs.items()} | {"t": clock}
    known, inside = flight.resting | inputs, Times(passage.times.lo, passage.times.hi, True, True)
    others = flight.scope_at(models, known, flight.lasting_facts, clock, inside)
    others = others.knowing(replace(others.knowledge, assumed=assumed))
    if stretch and step.exponential:
        duration = passage.times.hi - passage.times.lo
        tube, ends, stretch = integrate_exactly(flight, stretch, rules, others, duration, step.degree, step.exponential)
        return Tube(models | tube, known, ends, stretch)
    rate = problem.clock.rate
    scaled = length.scaled(rate.ball()) if isinstance(length, Model) else length * rate
    return Tube(models | integrate(rules, {x: flight.models[x] for x in rules}, others, scaled, degree), known)


def _fly(flight: Flight, step: Step, passage: Passage) -> list[Flight]:
    plan, times = flight.plan, passage.times
    assumed, sided = Facts(), flight.lasting_facts
    for comparison, side in (*step.watch.items(), *step.leave.items()):
        if assumed.about(comparison):
            raise Rejected("a step names one comparison twice")
        assumed, sided = (
            assumed.adding(comparison, (side, side)),
            sided.adding(comparison, (min(side, 0), max(side, 0))),
        )
    tube = _tube(flight, step, passage, assumed)
    models, known, symbols = tube.models, tube.known, plan.space.symbols

    inside = flight.scope_at(models, known, flight.lasting_facts, models["t"], Times(times.lo, times.hi, True, True))
    if not all(moves_towards(plan, around(plan, inside), *entry) for entry in step.leave.items()):
        raise NotProved("a slack is not shown to move away from 0")
    guarded = inside.knowing(replace(inside.knowledge, assumed=assumed))
    if not all(is_false(plan, guarded, jump.when) for jump in plan.problem.jumps):
        raise NotProved("a jump may be due within the step")

    even = isinstance(passage.length, Interval)
    with_end = passage.end == plan.horizon and not plan.ends_with_instant
    whole = flight.scope_at(models, known, sided, models["t"], Times(times.lo, times.hi, open_end=not with_end))

    def during(window: Interval, condition: Condition) -> Deciding:
        if not even:
            return whole
        first, last = ((time - times.lo) / (times.hi - times.lo) for time in (window.lo, window.hi))
        parts = {x: models[x].during(first, last) for x in (*names_in(condition), "t") if x in models}
        ranges = {**(flight.known if window.hi == times.lo else {}), **known}
        ends = Times(window.lo, window.hi, open_end=window.hi == times.hi and not with_end)
        return flight.scope_at(parts, ranges, sided, parts["t"], ends)

    sides = (*step.watch.items(), *step.leave.items())
    guards = [multiply(number(fmpq(side)), slack(comparison)) for comparison, side in sides]
    judge(flight, step.hints, times, with_end, during, in_step=even and not step.watch, guards=guards)
    plan.check_claimed_ranges(whole, times.lo, times.hi)
    plan.space.symbols = symbols
    return _arrive(flight, step, passage, tube, with_end)


def _arrive(flight: Flight, step: Step, passage: Passage, tube: Tube, closes: bool) -> list[Flight]:
    space, parts = flight.plan.space, [flight]
    moving = {x: tube.models[x] for x in flight.plan.problem.moving}
    if step.watch:
        stopped, symbols = flight.copy(), space.symbols
        stopped.move_on(at_some_moment(moving), passage.times)
        stopped.facts = _with_sides(stopped.facts, step.leave, strictly=False).adding(next(iter(step.watch)), (0, 0))
        parts.append(stopped)
        # Thinning renumbers the symbols, so from here on each set counts its own.
        stopped.symbols, space.symbols = space.symbols, symbols
    takes_time = passage.end is None or flight.times.hi < passage.end
    ends = {x: tube.ends.get(x) or model.during(ONE, ONE) for x, model in moving.items()}
    flight.move_on(ends, passage.ends if passage.end is None else passage.end, tube.stretch)
    flight.facts = _with_sides(_with_sides(flight.facts, step.watch, strictly=True), step.leave, strictly=takes_time)
    flight.closed = closes
    return parts


def _with_sides(facts: Facts, sides: dict[Node, int], *, strictly: bool) -> Facts:
    for comparison, side in sides.items():
        facts = facts.adding(comparison, (side, side) if strictly else (min(side, 0), max(side, 0)))
    return facts


def at_some_moment(tube: dict[str, Model]) -> dict[str, Model]:
    """The models at τ = (1 + e)/2, for one new symbol e."""
    space = next(iter(tube.values())).space
    e = space.constant(Interval(-ONE, ONE)).named()
    powers, found = [space.constant(Interval.point(1)), e], {}
    for label, model in tube.items():
        centred = model.with_radius(arb_poly()).during(fmpq(1, 2), ONE)
        total = Model(space, {}, [], arb_poly([sum(map(abs, model.radius.coeffs()), arb(0))]))
        for k in range(centred.top + 1):
            if k == len(powers):
                powers.append(e.power(k).named())
            terms = {key: arb_poly([term[k]]) for key, term in centred.terms.items()}
            total += Model(space, terms, centred.noise[k : k + 1]) * powers[k]
        found[label] = total
    return found
