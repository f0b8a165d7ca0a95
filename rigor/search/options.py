"""What the caller may choose, and the clock that ends a search."""

import math
import numbers
import os
import time
from collections.abc import Callable
from dataclasses import dataclass

from ..kernel import schema
from ..kernel.cell import MAX_ORDER, MAX_PRECISION, MIN_PRECISION
from ..kernel.errors import InputError, TimeLimitError

METHODS = ("auto", "simulation-guided", "uniform")
SAMPLINGS = ("random", "grid")


def positive(value: object, name: str) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 0:
        raise InputError(f"{name}: expected a number above 0, not {schema.excerpt(value)}.")


@dataclass(frozen=True, kw_only=True)
class Options:
    """docs/usage.md describes each. None leaves the choice to the search."""

    method: str = "auto"
    tolerance: float | None = None
    simulations: int | None = None
    sampling: str = "random"
    order: int | None = None
    precision: int | None = None
    gap: float | None = None
    timeout: float | None = None
    jobs: int | None = None
    seed: int = 0
    progress: Callable[[str], None] | None = None

    def __post_init__(self) -> None:
        for name, choices in (("method", METHODS), ("sampling", SAMPLINGS)):
            if (choice := getattr(self, name)) not in choices:
                raise InputError(f"{name}: {schema.excerpt(choice)} is unknown.{schema.suggestion(str(choice), choices)}")
        for name in ("tolerance", "gap", "timeout"):
            if getattr(self, name) is not None:
                positive(getattr(self, name), name)
        limits = {
            "simulations": (1, 10**8),
            "order": (1, MAX_ORDER),
            "precision": (MIN_PRECISION, MAX_PRECISION),
            "jobs": (1, 1024),
            "seed": (0, 2**64),
        }
        for name, (low, high) in limits.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, schema.integer(getattr(self, name), name, low, high))

    @property
    def workers(self) -> int:
        return self.jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


class Deadline:
    """Calling it raises TimeLimitError once the time is up. It holds across processes."""

    def __init__(self, seconds: float | None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + float(seconds)

    def __call__(self) -> None:
        if time.monotonic() > self._end:
            raise TimeLimitError("the time limit was reached")
