"""Cells on all cores."""

import multiprocessing
import signal
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from .attempt import Attempt, Task
from .strategy import Job, resolve

_CHUNK = 32  # cells of a network are too quick to send one by one
_task: Task  # in a worker process only


def _start(task: Task) -> None:
    global _task
    _task = task
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    np.seterr(all="ignore")
    threadpool_limits(1)


def _resolve_all(jobs: Sequence[Job]) -> list[Attempt]:
    return [resolve(_task, job) for job in jobs]


class Workers:
    """Starts processes only when there is first enough work to share."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._count = 1 if multiprocessing.current_process().daemon else task.options.workers
        self._pool: ProcessPoolExecutor | None = None
        self._others = set(multiprocessing.active_children())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        if self._pool is not None:
            for process in set(multiprocessing.active_children()) - self._others if failure[0] else ():
                process.kill()
            self._pool.shutdown(cancel_futures=True)

    def resolve(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Attempt]]:
        """Each job with its result, in the order in which they finish."""
        size = 1 if self._task.system.states else _CHUNK
        if self._count == 1 or len(jobs) <= size:
            yield from ((job, resolve(self._task, job)) for job in jobs)
            return
        if self._pool is None:
            # Forking spares each worker the imports, and a calling script its `__main__` guard.
            context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
            task = replace(self._task, options=replace(self._task.options, progress=None))
            self._pool = ProcessPoolExecutor(self._count, context, _start, (task,))
        chunks = (jobs[first : first + size] for first in range(0, len(jobs), size))
        pending = {self._pool.submit(_resolve_all, chunk): chunk for chunk in chunks}
        for future in as_completed(pending):
            yield from zip(pending.pop(future), future.result(), strict=True)
