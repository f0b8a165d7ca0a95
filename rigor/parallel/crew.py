"""Handing out calls, collecting their answers, and making a call again if its worker is lost."""

import contextlib
import pickle
import queue
import tempfile
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from ..kernel import schema
from ..kernel.errors import InputError, TimeLimitError
from . import cluster, parcel, processes
from .errors import WorkerError
from .pool import Pool, may_fork

_TRIES = 3  # a call that ends this many workers is what ends them
_KILLED = -9


class Venue:
    """Where the work is done: on `executor`, on the cluster of `scheduler`, or else in `jobs` local processes."""

    def __init__(self, jobs: int | None, executor: Executor | None, scheduler: str | None) -> None:
        if executor is not None and not isinstance(executor, Executor):
            raise InputError(f"executor: expected a concurrent.futures.Executor, not {schema.excerpt(executor)}.")
        if scheduler is not None:
            schema.text(scheduler, "scheduler")
        if executor is not None and scheduler is not None:
            raise InputError("Give one of executor and scheduler.")
        self.count, self.executor, self.scheduler = processes.job_count(jobs), executor, scheduler
        self.is_local = executor is None and scheduler is None


class Leash:
    """A pulse that can also be cut, which is the only way to stop a thread."""

    def __init__(self, pulse: Callable[[], None]) -> None:
        self._pulse, self._is_cut = pulse, False

    def cut(self) -> None:
        self._is_cut = True

    def __call__(self) -> None:
        if self._is_cut:
            raise TimeLimitError("the work is no longer wanted")
        self._pulse()


class _Call(NamedTuple):
    request: bytes
    losses: int = 0


class Crew(contextlib.ExitStack):
    """Runs function(shared, argument) on workers, which get `shared` once each.

    Nothing starts before the first call. `shared` holds `leash`, which is cut on exit.
    """

    def __init__(self, shared: Any, leash: Leash, venue: Venue) -> None:
        super().__init__()
        self._shared, self._leash, self._venue, self._label = shared, leash, venue, f"rigor-{uuid.uuid4().hex}"
        self._executor = Executor()
        self._is_started = self._has_answered = False
        self._source: tuple[str, str] | None = None
        self._calls: dict[Future[bytes | None], _Call] = {}
        self._finished: queue.SimpleQueue[Future[bytes | None]] = queue.SimpleQueue()

    @property
    def is_busy(self) -> bool:
        return bool(self._calls)

    def _leave_in_file(self) -> None:
        """An executor cannot address its workers, but each process on this machine can read a file once."""
        content = parcel.pack(self._shared)
        with contextlib.suppress(OSError):  # then they ask for it
            path = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="rigor-")), "parcel")
            path.write_bytes(content)
            self._source = str(path), parcel.digest(content)

    def _start(self) -> Executor:
        parcel.held[self._label] = self._shared  # for threads and forks
        self.callback(parcel.held.pop, self._label, None)
        executor = self._venue.executor
        if self._venue.scheduler is not None:
            executor = self.enter_context(cluster.connect(self._venue.scheduler))
        if executor is None:
            if not may_fork():
                self._leave_in_file()
            executor = pool = self.enter_context(Pool(self._venue.count))
            for _ in range(self._venue.count):
                pool.add_process()
        elif cluster.is_dask(executor):
            from .dask_executor import DaskExecutor

            executor = dask = self.enter_context(DaskExecutor(executor, self._label))
            dask.deliver(parcel.pack(self._shared), self._leash)
        elif not isinstance(executor, ThreadPoolExecutor):
            self._leave_in_file()
        self.callback(self._abandon)
        return executor

    def _abandon(self) -> None:
        for future in self._calls:
            future.cancel()
        self._leash.cut()

    def _advice(self) -> str:
        """Why workers may have ended. The system ends a process with SIGKILL when memory runs out."""
        if isinstance(self._executor, ProcessPoolExecutor) and not self._has_answered:
            return 'Unless they are forked, a script that starts them needs the guard if __name__ == "__main__".'
        lost = self._executor.last_lost if isinstance(self._executor, Pool) else None
        if lost and (status := lost.end()) != _KILLED:
            return f"The last had the exit status {status}. With --jobs 1 no worker is started."
        return "They may be out of memory: try fewer at once."

    def _send(self, call: _Call, source: bytes | tuple[str, str] | None) -> None:
        try:
            future = self._executor.submit(parcel.serve, self._label, source, call.request)
        except RuntimeError as error:  # it is broken, or shut down
            advice = f" {self._advice()}" if isinstance(error, BrokenExecutor) else ""
            raise WorkerError(f"The workers take no more work: {str(error).rstrip('.')}.{advice}") from None
        self._calls[future] = call
        future.add_done_callback(self._finished.put)

    def submit(self, function: Callable[[Any, Any], Any], argument: Any) -> None:
        if not self._is_started:
            self._executor, self._is_started = self._start(), True
        self._send(_Call(pickle.dumps((function, argument))), self._source)

    def _retry(self, call: _Call) -> None:
        if call.losses + 1 == _TRIES:
            raise WorkerError(f"{_TRIES} workers in a row ended on the same cells. {self._advice()}")
        if isinstance(self._executor, Pool):
            self._executor.add_process()
        self._send(call._replace(losses=call.losses + 1), self._source)

    def collect(self) -> Any:
        """The value of whichever call finishes next. Raises what the call raised."""
        while True:
            self._leash()  # a worker may be too deep in one operation to notice the time, or there may be none
            try:
                future = self._finished.get(timeout=0.1)
            except queue.Empty:
                continue
            call = self._calls.pop(future)
            try:
                answer = future.result()
            except BrokenExecutor:
                self._retry(call)
                continue
            except CancelledError:
                raise WorkerError("The work was cancelled on the executor.") from None
            self._has_answered = True
            if answer is None:
                self._send(call, parcel.pack(self._shared))
                continue
            error, value = pickle.loads(answer)  # noqa: S301 - workers are trusted
            if error is not None:
                raise error
            return value
