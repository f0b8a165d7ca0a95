"""Cells on all cores."""

import contextlib
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from .. import processes
from .attempt import Attempt, Task
from .strategy import Job, resolve

_CHUNK = 32  # cells of a network are too quick to send one by one


def _resolve_all(task: Task, jobs: Sequence[Job]) -> list[Attempt]:
    return [resolve(task, job) for job in jobs]


class Workers(contextlib.ExitStack):
    """Starts processes only when there is first enough work to share, and ends them on exit."""

    def __init__(self, task: Task) -> None:
        super().__init__()
        self._task, self._count = task, processes.job_count(task.options.jobs)
        self._submit: Callable[..., Future[Any]] | None = None

    def resolve(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Attempt]]:
        """Each job with its result, in the order in which they finish."""
        size = 1 if self._task.system.states else _CHUNK
        if self._count == 1 or len(jobs) <= size:
            yield from ((job, resolve(self._task, job)) for job in jobs)
            return
        if self._submit is None:
            quiet = replace(self._task, options=replace(self._task.options, progress=None))
            self._submit = self.enter_context(processes.pool(self._count, quiet))
        chunks = (jobs[first : first + size] for first in range(0, len(jobs), size))
        pending = {self._submit(_resolve_all, chunk): chunk for chunk in chunks}
        finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        for future in pending:
            future.add_done_callback(finished.put)
        while pending:
            self._task.pulse()  # a worker may be too deep in one operation to notice the time
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=0.1)
                yield from zip(pending.pop(future), future.result(), strict=True)
