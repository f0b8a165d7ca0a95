"""A node in which the cells meet once their runs have drawn together, so that the rest is proved only once."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...kernel.errors import CertificateError
from ..attempt import Failure, Haven, Task
from ..simulation.approx import Floats
from ..simulation.horizons import stretch
from ..simulation.sampling import survey
from .closing import closed
from .courses import Course, followed
from .shapes import Frame, plain_frame, tilted

_SHRINKAGES = (0.25, 0.08, 0.025)  # of each coordinate's spread, from the largest that it has had
_ROOM, _WIDE_ROOM, _LEAST_SIDE = 1.4, 3.0, 0.03
_LATEST = 0.6  # of the horizon, or without one of the time that a flight is given
_RUNS = 512


def early_course(task: Task) -> Course | None:
    """Simulated runs, for as long as a tail would be worth while. None if there can be no tail."""
    system, period = task.system, task.system.schedule.period
    is_gridded = period is not None or not (
        system.network or system.sampled or system.digital or len(system.schedule.instants) > 2
    )
    if not is_gridded or task.span < 8 * (period or 0):
        return None
    end = task.span * Fraction(_LATEST).limit_denominator(10)
    early, rng = stretch(system, Fraction(0), end - end % (period or end)), np.random.default_rng(task.options.seed)
    course = followed(early, task.pulse, lambda simulator: survey(simulator, _RUNS, rng))
    return None if len(course.runs.lost) else course


def with_tail(task: Task) -> Task:
    """The task with up to two more havens, if simulation shows places for them and one cell proves each."""
    if (course := early_course(task)) is None:
        return task
    spreads = np.ptp(course.values[:, : len(task.system.states)], axis=2)
    shrunk = (spreads / (np.maximum.accumulate(spreads) + 1e-300)).max(axis=1)
    places = [int((shrunk < share).argmax()) for share in _SHRINKAGES if (shrunk < share).any()]
    if not (places := sorted(set(places))):
        return task
    # The later tail is for the cells that are too loose to land in the earlier. If it can be, it is as large.
    if (later := min(2 * places[0], len(shrunk) - 1)) > places[0]:
        choices = [(later, places[0], _ROOM), (later, later, _WIDE_ROOM), (places[-1], places[-1], _WIDE_ROOM)]
        task = _with_tail(task, course, choices[: 2 + (places[-1] > later)])
    earlier = [place for place in places if not task.havens or course.times[place] < task.havens[-1].node.time]
    return _with_tail(task, course, [(place, place, _ROOM) for place in earlier])


def _with_tail(task: Task, course: Course, choices: Sequence[tuple[int, int, float]]) -> Task:
    """With the first that is proved. A choice has its place in the course, that of its shape, and some room."""
    system = task.system
    for place, model, room in choices:
        time, shape = course.times[place], course.values[model : model + 1]
        frame = tilted(plain_frame(system, course.values[[place, model]], has_free=False), shape)
        points, radius = frame.matrix() @ course.values[place], np.ptp(frame.matrix() @ shape[0], axis=1) / 2
        centre = (points.min(axis=1) + points.max(axis=1)) / 2
        radius = room * np.maximum(radius, _LEAST_SIDE * room * radius.max(initial=0))
        guess = tail_around(task, frame, time, (centre - radius, centre + radius), len(task.havens) + 1)
        if guess and not isinstance(tail := closed(task, guess, task.patience, 1), Failure):
            return replace(task, havens=(*task.havens, tail))
    return task


def tail_around(task: Task, frame: Frame, time: Fraction, box: tuple[Floats, Floats], number: int) -> Haven | None:
    """Not yet proved."""
    met = [k for k, r in enumerate(task.system.requirements) if r.eventually and r.windows[-1][1] < time]
    try:
        return frame.haven(f"tail {number}", *box, {"time": str(time), "met": met}, task.pulse)
    except CertificateError:  # the floats have given forms that are not independent
        return None
