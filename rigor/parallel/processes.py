"""How many processes to use, and how each of them is set up."""

import contextlib
import functools
import multiprocessing
import os
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..kernel import schema


def job_count(jobs: int | None) -> int:
    """How many processes to use: by default one for each core. A daemon or a frozen program can start none."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = cores if jobs is None else schema.integer(jobs, "jobs", 1, 1024)
    return 1 if multiprocessing.current_process().daemon or hasattr(sys, "frozen") else wanted


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """Looking for BLAS takes longer than a small proof does, and only an import of more `modules` loads another."""
    return ThreadpoolController()


@contextlib.contextmanager
def tuned() -> Iterator[None]:
    """The matrices are too small for BLAS threads to pay, and the search expects overflows in its floats."""
    # Once glibc has freed a block this large, it stops asking the system for every large temporary.
    np.empty(1 << 24, dtype=np.uint8)
    with np.errstate(all="ignore"), _libraries(len(sys.modules)).limit(limits=1):
        yield
