"""Tails for runs that draw together in some directions only, and so end up near a thin sheet.

Cells that differ only in those directions share the rest of their flight. A sheet that bends is covered in patches,
each around the runs from one part of the initial set.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...kernel.problem.tree import Path
from ..attempt import Failure, Haven, Task
from ..simulation.approx import Floats, approx_box
from ..simulation.horizons import stretch
from ..simulation.sampling import scattered
from ..simulation.simulator import Simulator
from ..trees import halves
from .closing import closed
from .courses import Course, from_corners
from .shapes import Frame, plain_frame, sheared
from .tails import early_course, tail_around

_PADDING = 0.035  # on each side, as a share of the largest spread that a coordinate has had
_COLLAPSE = 5  # the least factor by which the volume of the runs must have shrunk
_SLACKS = (1.5, 1.05)  # their volume at the tail, over the least that it has later
_KEPT_MARGIN = 0.25
_MAX_PLACES, _MAX_SPLITS, _RUNS = 64, 4, 256


def _collapses(task: Task, course: Course, plain: Frame) -> list[tuple[Fraction, Floats]]:
    """Times by which the runs have done most of their shrinking, with the largest spreads until then."""
    peaks = np.maximum.accumulate(np.ptp(plain.matrix() @ course.values, axis=2))
    places = range(0, len(course.times) - 1, len(course.times) // _MAX_PLACES + 1)
    clouds = [sheared(plain, course.values[k], peaks[k]).matrix() @ course.values[k] for k in places]
    # Runs from fewer variables than there are states are thin in some directions from the start.
    extents = np.sort(np.ptp(clouds, axis=2))[:, -len(task.system.variables) :]
    volumes = (extents + 2 * _PADDING).prod(axis=1)
    if not volumes.min() < volumes[0] / _COLLAPSE:
        return []
    firsts = {places[int((volumes <= slack * volumes.min()).argmax())] for slack in _SLACKS}
    return [(course.times[place], peaks[place]) for place in sorted(firsts)]


class _Sheet:
    def __init__(self, task: Task, plain: Frame, time: Fraction, end: Fraction, scale: Floats) -> None:
        self._task, self._plain, self._time, self._scale = task, plain, time, scale
        self._early = Simulator(stretch(task.system, Fraction(0), time), task.pulse)
        self._later, self._rng = stretch(task.system, time, end), np.random.default_rng(task.options.seed)

    def _has_room(self, guess: Haven, points: Floats, values: Floats) -> bool:
        """Whether runs from its corners keep a fair part of the margins that the real runs have from then on."""
        real = Simulator(self._later, self._task.pulse).run(points, values)
        trial = from_corners(self._later, guess, self._task.pulse).runs
        always = [not requirement.eventually for requirement in self._later.requirements]
        least, wanted = (runs.margins[always].min(axis=1) for runs in (trial, real))
        return not len(trial.lost) and bool((least >= _KEPT_MARGIN * wanted).all())

    def patches(self, path: Path, number: int) -> list[Haven] | None:
        """Guesses, from this `number` on, that hold the runs from a cell. None if even small ones have no room."""
        system, count = self._task.system, len(self._task.system.states)
        points = self._rng.random((self._early.dimension, _RUNS))
        points[: self._early.sides] = scattered(self._early, [path], _RUNS, self._rng)
        low, widths = approx_box(list(system.sides.values()))
        values = low[:, None] + widths[:, None] * points[: len(low)]
        values[:count] = self._early.run(points).final
        if not np.isfinite(values).all():
            return None
        cloud = (frame := sheared(self._plain, values, self._scale)).matrix() @ values
        box = cloud.min(axis=1) - _PADDING, cloud.max(axis=1) + _PADDING
        if (guess := tail_around(self._task, frame, self._time, box, number)) and self._has_room(guess, points, values):
            return [guess]
        if len(path) == _MAX_SPLITS:
            return None
        widest, shares = cloud[np.ptp(cloud, axis=1).argmax()], points[system.variables]
        correlations = shares @ (widest - widest.mean()) / shares.std(axis=1)
        axis = system.variables[int(abs(correlations).argmax())]
        found: list[Haven] = []
        for half in halves(path, axis):
            if (more := self.patches(half, number + len(found))) is None:
                return None
            found += more
        return found


def with_sheet(task: Task, cells: int) -> Task:
    """The task with the patches that are proved, from about so many `cells` in all."""
    if (course := early_course(task)) is None:
        return task
    plain = plain_frame(task.system, course.values, has_free=False)
    times = _collapses(task, course, plain) if plain.forms else []
    sheets = (_Sheet(task, plain, time, course.simulator.system.horizon, scale) for time, scale in times)
    guesses = next(filter(None, (sheet.patches((), len(task.havens) + 1) for sheet in sheets)), [])
    for guess in guesses:
        if isinstance(tail := closed(task, guess, task.patience, 2 * cells // len(guesses)), Failure):
            break
        task = replace(task, havens=(*task.havens, tail))
    return task
