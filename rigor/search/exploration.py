"""Splitting the initial set, level by level, for as long as that promises an answer."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ..kernel.tree import MAX_DEPTH, Path, portions
from .approx import Floats
from .attempt import Attempt, Task
from .network_cell import attempt_partition
from .strategy import Job, Target, axis_to_split, first_effort, inherited, resolve, settled
from .trees import halves
from .workers import Workers

_MAX_SPLITS_OF_A_SIDE = 50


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

    def _attempts(self, target: Target | None) -> Iterator[tuple[Path, Attempt]]:
        system = self.task.system
        if system.network and not system.states and self.task.options.method != "auto":
            return attempt_partition(self.task, system.network, self.waiting[0].effort)
        results = self._workers.resolve([job._replace(target=target) for job in self.waiting])
        return ((job.path, result) for job, result in results)

    def run_level(self, target: Target | None = None) -> None:
        for path, result in self._attempts(target):
            self.attempts, self.work = self.attempts + 1, self.work + result.steps + (10 if result.steps else 1)
            if settled(result, target):
                self.done[path] = result
                self.share += Fraction(1, 1 << len(path))
            else:
                self.open[path] = self.latest = result
            if self.task.options.progress and self.depth:
                self.task.options.progress(
                    f"{int(self.share * 1000) / 10}% done in {len(self.done)} cells, at depth {self.depth}"
                )
        self.open, self.waiting = dict(sorted(self.open.items())), []
        self.latest = next(iter(self.open.values()), self.latest)

    def can_split(self) -> bool:
        variables = len(self.task.system.variables)
        return self.task.options.method == "auto" and self.depth < min(MAX_DEPTH, _MAX_SPLITS_OF_A_SIDE * variables)

    def split(self) -> None:
        for path, result in self.open.items():
            parts = halves(path, axis_to_split(self.task, path, result))
            self.waiting += [Job(part, inherited(result.effort)) for part in parts]
        self.open, self.depth = {}, self.depth + 1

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
        return resolve(self.task, Job(path, first_effort(self.task)._replace(tolerance=1e-8)))

    def dive(self, depth: int, rng: np.random.Generator) -> bool:
        """Whether splitting one open cell towards a random point settles it within `depth` splits in all."""
        path, result = list(self.open.items())[rng.integers(len(self.open))]
        while len(path) < depth and result.failure:
            path = halves(path, axis_to_split(self.task, path, result))[rng.integers(2)]
            result = resolve(self.task, Job(path, inherited(result.effort)))
        return result.failure is None
