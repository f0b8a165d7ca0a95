"""Splitting the initial set, level by level, for as long as that promises an answer."""

from collections.abc import Iterator
from fractions import Fraction
from operator import itemgetter

import numpy as np

from ..kernel.problem.tree import MAX_DEPTH, Path, portions
from ..progress import Progress
from .attempt import Attempt, Task
from .havens.tails import with_tail
from .networks.network_cell import attempt_partition
from .simulation.approx import Floats
from .strategy import Job, Target, attempt, axis_to_split, first_effort, resolve, settled
from .trees import halves
from .work.answers import Answer, children
from .work.workers import Workers

_MAX_SPLITS_OF_A_SIDE = 50
_TAIL_DEPTH = 3
_PATH = itemgetter(0)


class Exploration:
    """`done` and `open` hold the best attempt at each cell. With `waiting` they cover the set."""

    def __init__(self, task: Task, workers: Workers) -> None:
        self.task, self._workers = task, workers
        self.done: dict[Path, Attempt] = {}
        self.open: dict[Path, Attempt] = {}
        self.waiting = [Job((), first_effort(task))]
        self.latest: Attempt | None = None  # the last one that left a cell open
        self.attempts = self.depth = self.work = 0  # work counts steps, or else attempts
        self.share = Fraction(0)  # of the volume that is done
        self._axes: dict[Path, int] = {}  # along which each open cell is to be split
        variables = len(task.system.variables) if task.options.method == "auto" else 0
        self._max_depth = min(MAX_DEPTH, _MAX_SPLITS_OF_A_SIDE * variables)

    def _answers(self, target: Target | None) -> Iterator[list[Answer]]:
        system = self.task.system
        if system.network and not system.states and self.task.options.method != "auto":
            results = attempt_partition(self.task, system.network, self.waiting[0].effort)
            return ([Answer(path, result, settled(result, target), None, None)] for path, result in results)
        jobs = self.waiting if target is None else [job._replace(target=target) for job in self.waiting]
        # The next target is not known yet, so bounds cannot be worked on ahead of their level.
        # Nor can the cells that may end in a tail, before that has been looked for.
        deepest = (
            min(self._max_depth, _TAIL_DEPTH - 1) if system.states and self.depth < _TAIL_DEPTH else self._max_depth
        )
        return self._workers.resolve(jobs, 0 if self.task.for_bounds else deepest)

    def run_level(self, target: Target | None = None) -> None:
        earlier, missing = len(self.done), len(self.waiting)
        for answers in self._answers(target):
            before = len(self.done)
            for path, result, is_settled, axis, _ in answers:
                self.work += result.steps + (10 if result.steps else 1)
                if is_settled:
                    self.done[path] = result
                else:
                    self.open[path] = self.latest = result
                if axis is not None:
                    self._axes[path] = axis
            self.attempts, missing = self.attempts + len(answers), missing - len(answers)
            self.share += Fraction(len(self.done) - before, 1 << len(answers[0].path))
            if self.task.options.progress and self.depth:
                waiting, remark = missing + 2 * len(self.open), f", at depth {self.depth}"
                self.task.options.progress(Progress.of(float(self.share), len(self.done), waiting, remark))
        # Nothing later may depend on the order in which the workers finished.
        self.done.update(sorted((self.done.popitem() for _ in range(len(self.done) - earlier)), key=_PATH))
        self.open, self.waiting = dict(sorted(self.open.items(), key=_PATH)), []
        self.latest = next(iter(self.open.values()), self.latest)

    def can_split(self) -> bool:
        return self.depth < self._max_depth

    def split(self) -> None:
        for path, result in self.open.items():
            self.waiting += children(path, result, self._axes[path])
        self.open, self._axes, self.depth = {}, {}, self.depth + 1
        is_worthwhile = self.depth == _TAIL_DEPTH and self.task.system.states and not self.task.for_bounds
        if is_worthwhile and len(self.waiting) > 2 and (task := with_tail(self.task)) is not self.task:
            self.task = task
            self._workers.share(task)

    def towards(self, point: Floats, path: Path, axis: int) -> Path:
        """The half of a cell that is nearer to a point of the unit cube."""
        index, level = portions(path, len(self.task.system.sides))
        return halves(path, axis)[bool(point[axis] * 2.0 ** (level[axis] + 1) >= 2 * index[axis] + 1)]

    def probe(self, point: Floats, splits: int) -> Attempt:
        """Try a tiny cell around a point. If that fails too, splitting is no cure."""
        path: Path = ()
        variables = self.task.system.variables
        for axis in variables * min(splits, MAX_DEPTH // len(variables)):
            path = self.towards(point, path, axis)
        effort = first_effort(self.task)
        if self.task.system.states and not (quick := attempt(self.task, path, effort._replace(order=1))).failure:
            return quick
        return resolve(self.task, Job(path, effort._replace(tolerance=1e-8)))

    def dive(self, depth: int, rng: np.random.Generator) -> bool:
        """Whether splitting one open cell towards a random point settles it within `depth` splits in all."""
        path, result = list(self.open.items())[rng.integers(len(self.open))]
        while len(path) < depth and result.failure:
            axis = self._axes[path] if path in self._axes else axis_to_split(self.task, path, result)
            job = children(path, result, axis)[rng.integers(2)]
            path, result = job.path, resolve(self.task, job)
        return result.failure is None
