"""A node in which the cells meet once their runs have drawn together, so that the rest is proved only once."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...kernel.errors import CertificateError
from ..attempt import Failure, Task
from ..simulation.horizons import stretch
from ..simulation.sampling import survey
from .closing import closed
from .courses import followed
from .shapes import plain_frame, tilted

_SHRINKAGES = (0.25, 0.08, 0.025)  # of each coordinate's spread, from the largest that it has had
_ROOM, _LEAST_SIDE = 1.3, 0.03
_LATEST = 0.6  # of the horizon
_RUNS, _CELLS = 512, 2


def with_tail(task: Task) -> Task:
    """The task with one more haven, if simulation shows a place for one and its proof is cheap."""
    system, period = task.system, task.system.schedule.period
    is_gridded = period is not None or not (
        system.network or system.sampled or system.digital or len(system.schedule.instants) > 2
    )
    if system.schedule.is_endless or not is_gridded or system.horizon < 8 * (period or 0):
        return task
    end = system.horizon * Fraction(_LATEST).limit_denominator(10)
    early, rng = stretch(system, Fraction(0), end - end % (period or end)), np.random.default_rng(task.options.seed)
    course = followed(early, task.pulse, lambda simulator: survey(simulator, _RUNS, rng))
    spreads = np.ptp(course.values[:, : len(system.states)], axis=2)
    shrunk = (spreads / (np.maximum.accumulate(spreads) + 1e-300)).max(axis=1)
    places = [int((shrunk < share).argmax()) for share in _SHRINKAGES if (shrunk < share).any()]
    for place in dict.fromkeys(places) if not len(course.runs.lost) else ():
        time, values = course.times[place], course.values[place : place + 1]
        frame = tilted(plain_frame(system, values, has_free=False), values)
        points = frame.matrix() @ values[0]
        centre, radius = (points.min(axis=1) + points.max(axis=1)) / 2, np.ptp(points, axis=1) / 2
        radius = np.maximum(_ROOM * radius, _LEAST_SIDE * radius.max(initial=0))
        met = [k for k, r in enumerate(system.requirements) if r.eventually and r.windows[-1][1] < time]
        try:
            guess = frame.haven("tail", centre - radius, centre + radius, {"time": str(time), "met": met}, task.pulse)
        except CertificateError:  # the floats have given forms that are not independent
            continue
        if not isinstance(tail := closed(task, guess, None, _CELLS), Failure):
            return replace(task, havens=(*task.havens, tail))
    return task
