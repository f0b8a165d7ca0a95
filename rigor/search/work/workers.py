"""Cells on all cores or on a cluster, each saved as soon as it is answered."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ...kernel.problem.tree import Path
from ...parallel.crew import Crew, Leash
from ..attempt import Task
from ..strategy import Job, batch_size
from .answers import Answer, Batch, answer, cell_name, children

_LOOKAHEAD = 4  # levels that may start while one slow cell holds up its own


class Workers(contextlib.ExitStack):
    """Starts processes only when there is first enough work to share, and ends them on exit.

    Down to the depth that the caller names, the halves of a cell follow from its answer alone. They are queued as
    soon as they fill a batch, so nobody waits for the end of a level. Their answers are held back until they are
    asked for: the search sees the same levels however many workers there are.
    """

    def __init__(self, task: Task) -> None:
        super().__init__()
        self._venue = task.options.venue()
        self._checkpoint = task.options.open_checkpoint(task.system, for_bounds=task.for_bounds)
        self.push(self._close_checkpoint)
        self._crews = self.enter_context(contextlib.ExitStack())
        self.share(task)
        self._unsent: list[Job] = []  # known ahead of their level, but too few for a batch
        self._sent: set[Path] = set()  # ahead of their level
        self._early: dict[Path, Answer] = {}

    def share(self, task: Task) -> None:
        """Work on this task from now on. No cell may be under way."""
        self._crews.close()
        self._task, self._size, leash = task, batch_size(task), Leash(task.pulse)
        self._least = 1 if task.system.states else self._size  # no more cells than this are worth sharing out
        shared = replace(task, options=task.options.for_workers(), pulse=leash)
        self._crew = self._crews.enter_context(Crew(shared, leash, self._venue))

    def _close_checkpoint(self, error: type[BaseException] | None, *_: Any) -> None:
        if self._checkpoint is not None:
            self._checkpoint.cut_short = error is not None
            self._checkpoint.close()

    def _batches(self, jobs: Sequence[Job]) -> Iterator[Batch]:
        chunks = [jobs[first : first + self._size] for first in range(0, len(jobs), self._size)]
        if self._task.system.states:  # each worker gets as many, and from all over the set
            count = min(len(chunks) + -len(chunks) % self._venue.count, len(jobs))
            chunks = [jobs[first::count] for first in range(count)]
        for chunk in chunks:
            checkpoint = self._checkpoint
            if checkpoint is not None and checkpoint.resume and checkpoint.records:
                yield Batch(chunk, [checkpoint.records.get(cell_name(job.path)) for job in chunk])
            else:
                yield Batch(chunk, None if checkpoint is None else ())

    def _saved(self, answers: list[Answer]) -> list[Answer]:
        if self._checkpoint is not None:
            records = [found.record for found in answers if found.record]
            self._checkpoint.add(records)
            self._checkpoint.reused += len(answers) - len(records)
        return answers

    def _look_ahead(self, answers: Sequence[Answer], depth: int) -> None:
        for path, attempt, _, axis, _ in answers:
            if axis is not None and len(path) < depth:
                self._unsent += children(path, attempt, axis)
        full = len(self._unsent) - len(self._unsent) % self._size
        jobs, self._unsent = self._unsent[:full], self._unsent[full:]
        self._sent.update(job.path for job in jobs)
        for batch in self._batches(jobs):
            self._crew.submit(answer, batch)

    def resolve(self, jobs: Sequence[Job], splits_up_to: int = 0) -> Iterator[list[Answer]]:
        """The answers to one level, in the order in which they come.

        The caller means to go on with the halves of every unsettled cell, up to the depth `splits_up_to`.
        """
        crew, depth = self._crew, len(jobs[0].path) if jobs else 0
        new = [job for job in jobs if job.path not in self._sent] if self._sent else jobs
        self._sent = {path for path in self._sent if len(path) > depth}
        self._unsent = [job for job in self._unsent if len(job.path) > depth]
        if self._venue.is_local and not crew.is_busy and (self._venue.count == 1 or len(new) <= self._least):
            yield from (self._saved(answer(self._task, batch)) for batch in self._batches(new))
            missing = len(jobs) - len(new)
        else:
            for batch in self._batches(new):
                crew.submit(answer, batch)
            missing = len(jobs)
        ready = [self._early.pop(path) for path in list(self._early) if len(path) == depth]
        while True:
            if ready:
                yield ready
            if not (missing := missing - len(ready)):
                return
            answers = self._saved(crew.collect())
            self._look_ahead(answers, min(splits_up_to, depth + _LOOKAHEAD))
            ready = [found for found in answers if len(found.path) == depth]
            self._early |= {found.path: found for found in answers if len(found.path) > depth}
