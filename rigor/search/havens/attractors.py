"""Sets that the runs end up in and return to, which prove all time."""

import itertools
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ...kernel.errors import CertificateError
from ..attempt import Failure, Haven, Task
from ..simulation.approx import Floats
from ..simulation.horizons import stretch
from .closing import closed
from .courses import Course, from_corners, stretches
from .shapes import Frame, clusters, plain_frame, section, tilted, with_section

_MAX_CLUSTERS = 8
_SIZES = (0.02, 0.004, 0.0008, 0.00016, 0.00003)  # of a haven, over the range that each coordinate has had
_ROOMS = (2.0, 1.4, 3.5)  # of a haven, over the range that the runs still have at the end
_TRIES, _CELLS = 3, 24


def has_settled(values: Floats) -> bool:
    """Whether the last half of the values has a range that is tiny, or is hardly larger than that of any part of it."""
    half, whole = values[len(values) // 2 :], np.ptp(values, axis=(0, 2))
    least = np.minimum(*(np.ptp(part, axis=(0, 2)) for part in np.array_split(half, 2)))
    return bool((np.ptp(half, axis=(0, 2)) <= 1.25 * least + 2e-3 * whole + 1e-6 * whole.max(initial=0)).all())


class _Attractor:
    """Where some of the runs of a course end up."""

    def __init__(self, task: Task, course: Course, columns: Floats) -> None:
        self._task, self._course, self._values = task, course, course.values[:, :, columns]
        self._late = self._values[-len(self._values) // 4 :]
        self._frame = plain_frame(task.system, self._late, has_free=task.system.schedule.is_endless)
        self._name = f"haven {len(task.havens) + 1}"
        whole = np.ptp(self._frame.matrix() @ course.values, axis=(0, 2))
        size = abs(self._frame.matrix() @ self._late).max(initial=0)
        self._scale = whole + 1e-2 * whole.max(initial=0) + 1e-6 * size + 1e-12 * (not whole.any())
        self.entry = Fraction(0)  # when the simulated runs are in the haven for good

    def _keys(self, entry: Fraction) -> dict[str, Any]:
        """A requirement that ends early is left behind, as it would apply for ever within the haven."""
        system, times = self._task.system, self._course.times
        ends = [r.windows[-1][1] for r in system.requirements if not r.eventually and r.windows[-1][1] < system.horizon]
        time = next(time for time in times if time > max(ends)) if ends else Fraction(0)
        time = max(time, entry) if system.reads_time or self._task.for_bounds else time
        met = [index for index, requirement in enumerate(system.requirements) if requirement.eventually]
        return {"time": str(time), "lasting": True} | ({"met": met} if met else {})

    def _box(self, frame: Frame, scale: Floats, size: float, room: float) -> tuple[Haven, Fraction]:
        values = frame.matrix() @ self._values
        late = values[-len(self._late) :]
        centre = (late.min(axis=(0, 2)) + late.max(axis=(0, 2))) / 2
        radius = np.maximum(room / 2 * np.ptp(late, axis=(0, 2)), size * scale)
        is_outside = (abs(values - centre[:, None]) > 0.8 * radius[:, None]).any(axis=(1, 2))
        entry = self._course.times[min(np.flatnonzero(is_outside).max(initial=-1) + 1, len(values) - 1)]
        return frame.haven(self._name, centre - radius, centre + radius, self._keys(entry), self._task.pulse), entry

    def _return_time(self, haven: Haven) -> Fraction | None:
        """When simulated runs from its corners are well inside again. None if they break a requirement or stay away."""
        system, node = self._task.system, haven.node
        length = self._course.simulator.system.horizon / 2
        length += -length % (system.schedule.period or length)
        later = stretch(system.unending(node.time), node.time, node.time + length)
        trial = from_corners(later, haven, self._task.pulse)
        always = [not requirement.eventually for requirement in system.requirements]
        if len(trial.runs.lost) or not (trial.runs.margins[always] >= 0).all():
            return None
        count = len(self._frame.forms)
        offsets = abs(haven.matrix[:count] @ trial.values - haven.centre[:count, None]) / haven.radius[:count, None]
        worst = offsets.max(axis=(1, 2), initial=0)
        inside = np.flatnonzero(worst[1:] < max(0.6, min(1.15 * worst[-len(worst) // 4 :].max(), 0.95)))
        return trial.times[inside[0] + 1] - node.time if len(inside) else None

    def _boxes(self) -> list[tuple[Haven, Fraction, Fraction]]:
        """Havens that simulation finds promising, each with the times that it takes to get there and to return."""
        frame, found = self._frame, list[tuple[Haven, Fraction, Fraction]]()
        late = np.ptp(frame.matrix() @ self._late, axis=(0, 2)) / self._scale
        sizes = [size for size in _SIZES if size > late.max(initial=0)]
        choices = [(frame, self._scale, size, _ROOMS[0]) for size in sizes]
        if len(sizes) < 2:
            frames = [frame, tilted(frame, self._late)] if len(late) > 1 else [frame]
            for room, each in itertools.product(_ROOMS, frames):
                widths = np.ptp(each.matrix() @ self._late, axis=(0, 2))
                choices.append(
                    (each, self._scale * late.max() if each is frame else widths * 0 + widths.max(), 0.05, room)
                )
        for choice in choices:
            haven, entry = self._box(*choice)
            if len(found) < _TRIES and (back := self._return_time(haven)):
                found.append((haven, entry, back))
        return found

    def _sections(self) -> list[tuple[Haven, Fraction, Fraction]]:
        """Thin boxes across a cycle. Only where nothing is sampled can runs be steered to arrive there together."""
        system, end = self._task.system, self._course.simulator.system.horizon
        swing = np.ptp(self._frame.matrix() @ self._late[:, :, :1], axis=(0, 2)) / self._scale
        if system.schedule.period or swing.max(initial=0) < 0.05:
            return []
        self._frame = self._frame._replace(exact=plain_frame(system, self._late[-1:, :, :1], has_free=True).exact)
        late = self._late[:, :, :1]
        is_in_mode = [
            all(row[list(system.sides).index(x), 0] == v for x, v in self._frame.exact.items() if x in system.states)
            for row in late
        ]
        frame = self._frame = plain_frame(system, late[is_in_mode], has_free=system.schedule.is_endless)
        scale = np.ptp(frame.matrix() @ self._late, axis=(0, 2))
        if not frame.forms or not (found := section(frame, late[is_in_mode], scale + 1e-2 * scale.max() + 1e-300)):
            return []
        (frame, centre), havens = found, []
        for size in (0.01, 0.0025, 0.04):
            radius = size * np.array([0.25] + [1] * (len(centre) - 1))
            haven = frame.haven(self._name, centre - radius, centre + radius, self._keys(end / 4), self._task.pulse)
            havens.append((with_section(haven, frame), end / 2, end / 6))
        return havens

    def haven(self) -> Haven | None:
        """Each guess is tried whole before any is split."""
        if not has_settled(self._frame.matrix() @ self._values):
            return None
        step = self._course.times[1]
        try:
            guesses = self._sections() or self._boxes()
        except CertificateError:  # the floats have given forms that are not independent
            return None
        for cells, (haven, entry, back) in [
            *((1, guess) for guess in guesses),
            *((_CELLS, guess) for guess in guesses[:2]),
        ]:
            if not isinstance(proved := closed(self._task, haven, 3 * back + 8 * step, cells), Failure):
                self.entry = max(entry, haven.node.time) + 2 * back + 8 * step
                return proved
        return None


def attractors(task: Task, course: Course) -> Task | None:
    """The task with a haven for every simulated run, if they have settled and such havens are proved."""
    if len(course.runs.lost) or len(groups := clusters(course)) > _MAX_CLUSTERS:
        return None
    task, latest = task.scaled_by(course.runs), Fraction(0)
    # Runs that start between two attractors may never get to either, but they stay in a haven around both.
    for columns in [*groups, np.arange(course.values.shape[2])] if len(groups) > 1 else groups:
        attractor = _Attractor(task, course, columns)
        if haven := attractor.haven():
            task, latest = replace(task, havens=(*task.havens, haven)), max(latest, attractor.entry)
        elif len(columns) < course.values.shape[2] or len(groups) == 1:
            return None
    return replace(task, patience=2 * latest) if task.system.schedule.is_endless else task


def with_attractors(task: Task, count: int, rng: np.random.Generator) -> tuple[Task | None, Course | None]:
    """The same after as long a simulation as that takes, and the last course."""
    course = None
    for course in stretches(task.system, task.pulse, count, rng):
        if found := attractors(task, course):
            return found, course
    return None, course
