"""Judging the requirements on a flight."""

from collections.abc import Callable, Sequence
from functools import reduce

from ..decisions.choices import NOUGHT
from ..errors import NotProved, Rejected
from ..language.condition import Comparison, Condition, Junction
from ..language.expression import Node, add, combination, multiply, number, subtract
from ..models.scope import Scope
from ..numbers.interval import Interval
from ..problems.hints import Hint
from ..rules.judge import splits_for
from .flight import Flight


def check_hint_times(flight: Flight, hints: Sequence[Hint], times: Interval, with_end: bool) -> None:
    for hint in hints:
        requirement = flight.plan.problem.requirements[hint.requirement]
        if requirement.always or (time := hint.time) is None:
            continue
        in_step = times.lo <= time < times.hi or (with_end and time == times.hi)
        if not (in_step and requirement.windows(time, time, True)):
            raise Rejected("a hint has a time that is not one of its requirement's in that step")


def _behind(condition: Condition, guards: list[Node]) -> Condition:
    """A condition with the same margin where no guard is negative: a slack is at least itself less a guard."""
    if isinstance(condition, Junction):
        return Junction(condition.every, tuple(_behind(part, guards) for part in condition.parts))
    # Terms are gathered, as the radius of a model does not cancel.
    gathered = (combination(subtract(condition.slack, guard)).items() for guard in guards)
    sums = (reduce(add, (multiply(number(factor), node) for node, factor in terms), NOUGHT) for terms in gathered)
    return Junction(False, (condition, *(Comparison(NOUGHT, total, condition.strict) for total in sums)))


def judge(
    flight: Flight,
    hints: Sequence[Hint],
    times: Interval,
    with_end: bool,
    during: Callable[[Interval, Condition], Scope],
    *,
    in_step: bool,
    guards: Sequence[Node] = (),
) -> None:
    """`during` encloses the runs at some of these times. An `eventually` can be met only if all are `in_step` there.

    None of the `guards` is negative on any of them.
    """
    plan = flight.plan
    for index, requirement in plan.requirements.items():
        condition, margin = requirement.condition, plan.goal.margins[index]
        windows = requirement.windows(times.lo, times.hi, with_end)
        multiplier = next((hint.multiplier for hint in reversed(hints) if hint.requirement == index), None)
        if requirement.always and multiplier and guards:
            condition = _behind(condition, [multiply(number(multiplier), guard) for guard in guards])
        if requirement.always or not plan.goal.ends_once_met:
            needed, splits = margin if requirement.always else None, splits_for(hints, index)
            if not all(plan.holds(condition, during(window, condition), needed, splits) for window in windows):
                fault = "to hold with its margin" if requirement.always else "to be defined"
                raise NotProved(f"requirement {index} is not shown {fault}")
        for hint in hints:
            if in_step and hint.requirement == index and index in flight.awaited and hint.time is not None:
                at = Interval.point(hint.time)
                due = any(window.holds(at) for window in windows)
                if due and plan.holds(condition, during(at, condition), margin, hint.splits):
                    flight.awaited -= {index}
