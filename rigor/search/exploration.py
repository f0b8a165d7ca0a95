"""Splitting the initial set, level by level, for as long as that promises an answer."""

import statistics
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..kernel.problem.tree import MAX_DEPTH, Path, portions
from ..progress import Progress
from .attempt import Attempt, Task
from .havens.sheets import with_sheet
from .havens.tails import with_tail
from .networks.network_cell import attempt_partition
from .simulation.approx import Floats
from .strategy import Job, Target, attempt, axis_to_split, first_effort, resolve, settled
from .trees import halves
from .work.answers import Answer, children
from .work.workers import Workers

_MAX_SPLITS_OF_A_SIDE = 50
_STAGE = 3  # levels. The search takes stock only at their multiples.
_TAIL_DEPTH, _SHEET_DEPTH, _MANY_CELLS = _STAGE, 2 * _STAGE, 56
_PATH = itemgetter(0)


class _Front(NamedTuple):
    """How the cells of a plant fared at one level."""

    depth: int
    open: int
    reach: float  # the median share of the horizon for which the open ones held
    margin: float  # the median of those with which they then failed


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
        self._fronts: list[_Front] = []
        self._axes: dict[Path, int] = {}  # along which each open cell is to be split
        variables = len(task.system.variables) if task.options.method == "auto" else 0
        self._max_depth = min(MAX_DEPTH, _MAX_SPLITS_OF_A_SIDE * variables)

    def _answers(self, target: Target | None) -> Iterator[list[Answer]]:
        system = self.task.system
        if system.network and not system.states and self.task.options.method != "auto":
            results = attempt_partition(self.task, system.network, self.waiting[0].effort)
            return ([Answer(path, result, settled(result, target), None, None)] for path, result in results)
        jobs = self.waiting if target is None else [job._replace(target=target) for job in self.waiting]
        return self._workers.resolve(jobs, min(self._max_depth, self._foreseeable_depth()))

    def _foreseeable_depth(self) -> int:
        """Down to which the halves of open cells may be worked on ahead of their level."""
        if self.task.for_bounds:  # the next target is not known yet
            return 0
        if not self.task.system.states:
            return MAX_DEPTH
        if self.depth >= _TAIL_DEPTH and not self.done:  # a level may be passed over
            return 0
        # Cells that may end in a tail wait until that has been looked for.
        return min((depth - 1 for depth in (_TAIL_DEPTH, _SHEET_DEPTH) if self.depth < depth), default=MAX_DEPTH)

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
        failures = (result.failure for result in self.open.values() if result.failure)
        if ends := [(float(x.time / self.task.span), x.margin) for x in failures if x.time is not None]:
            self._fronts.append(_Front(self.depth, len(self.open), *map(statistics.median, zip(*ends, strict=True))))

    @property
    def is_gaining(self) -> bool:
        """Whether the last split of a plant left fewer cells open, or let them hold for clearly longer."""
        if len(self._fronts) < 2 or not self.task.system.states:
            return False
        before, now = self._fronts[-2:]
        return now.open < before.open or now.reach > 1.05 * before.reach

    def _is_next_level_futile(self) -> bool:
        """Whether its cells would fail too, and so late that they would cost nearly as much as proofs.

        Each halving is taken to stretch the time for which a cell holds by as much as the last did. That
        is not so where the cells miss by less and less: they are about to pass one tight spot, and then may go far.
        """
        if self.done or self.task.for_bounds or len(self._fronts) < 2 or (self.depth + 1) % _STAGE == 0:
            return False
        before, now = self._fronts[-2:]
        is_known = before.open > 2 and before.depth + 1 == self.depth < self._max_depth - 1
        is_late = now.reach > 0.5 and now.margin <= 0.75 * before.margin
        return is_known and is_late and now.reach**2 < before.reach < now.reach

    def can_split(self) -> bool:
        return self.depth < self._max_depth

    def _quarters(self, half: Job, result: Attempt) -> list[Job]:
        """The worth of a variable is taken to halve with its range."""
        is_halved = np.equal(self.task.system.variables, half.path[-1][0])
        guess = replace(result, scores=result.scores / (1 + is_halved)) if len(result.scores) else result
        return children(half.path, guess, axis_to_split(self.task, half.path, guess))

    def split(self) -> None:
        levels = 2 if self._is_next_level_futile() else 1
        for path, result in self.open.items():
            for half in children(path, result, self._axes[path]):
                self.waiting += self._quarters(half, result) if levels == 2 else [half]
        self.open, self._axes, self.depth = {}, {}, self.depth + levels
        if self.task.system.states and not self.task.for_bounds and (task := self._with_tails()) is not self.task:
            self.task = task
            self._workers.share(task)

    def _with_tails(self) -> Task:
        """A tail may cost half as many cells as are waiting, as each of those is likely to be split again."""
        count = len(self.waiting)
        if self.depth == _TAIL_DEPTH and count > 2:
            return with_tail(self.task)
        if self.depth == _SHEET_DEPTH and count >= _MANY_CELLS and not self.task.havens:
            self._workers.share(self.task)  # which ends its processes, as the sheet starts its own
            return with_sheet(self.task, count // 2)
        return self.task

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
