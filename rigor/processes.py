"""Worker processes that never outlive their use."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .kernel import schema

_shared: Any = None  # set in worker processes only


def job_count(jobs: int | None) -> int:
    """How many processes to use: by default one for each core. A daemon may not start any."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = cores if jobs is None else schema.integer(jobs, "jobs", 1, 1024)
    return 1 if multiprocessing.current_process().daemon else wanted


@contextlib.contextmanager
def tuned() -> Iterator[None]:
    """The matrices are too small for BLAS threads to pay, and the search expects overflows in its floats."""
    # Once glibc has freed a block this large, it stops asking the system for every large temporary.
    np.empty(1 << 24, dtype=np.uint8)
    with np.errstate(all="ignore"), threadpool_limits(1):
        yield


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _start(shared: Any) -> None:
    global _shared
    _shared = shared
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    threadpool_limits(1)


def _call(function: Callable[[Any, Any], Any], argument: Any) -> Any:
    with np.errstate(all="ignore"):
        return function(_shared, argument)


@contextlib.contextmanager
def pool(count: int, shared: Any) -> Iterator[Callable[[Callable[[Any, Any], Any], Any], Future[Any]]]:
    """Gives `submit(function, argument)`, which runs function(shared, argument) in a worker."""
    others = set(multiprocessing.active_children())
    # Forking spares each worker the imports, and a calling script its `__main__` guard.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    executor = ProcessPoolExecutor(count, context, _start, (shared,))
    ours: set[Any] = set()

    def submit(function: Callable[[Any, Any], Any], argument: Any) -> Future[Any]:
        future = executor.submit(_call, function, argument)
        if len(ours) < count:
            ours.update(set(multiprocessing.active_children()) - others)
        return future

    try:
        yield submit
    except BaseException:
        for process in ours:
            process.kill()
        raise
    finally:
        executor.shutdown(cancel_futures=True)
