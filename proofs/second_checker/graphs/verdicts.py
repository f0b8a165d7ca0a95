"""Judging the requirements on a flight."""

from collections.abc import Callable, Sequence

from ..errors import NotProved, Rejected
from ..language.condition import Condition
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


def judge(
    flight: Flight,
    hints: Sequence[Hint],
    times: Interval,
    with_end: bool,
    during: Callable[[Interval, Condition], Scope],
    *,
    in_step: bool,
) -> None:
    """`during` encloses the runs at some of these times. An `eventually` can be met only if all are `in_step` there."""
    plan = flight.plan
    for index, requirement in plan.requirements.items():
        condition, margin = requirement.condition, plan.goal.margins[index]
        windows = requirement.windows(times.lo, times.hi, with_end)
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
