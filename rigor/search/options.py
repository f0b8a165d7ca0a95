"""What the caller may choose."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Self, TypedDict

from ..kernel import schema
from ..kernel.errors import InputError
from ..kernel.limits import MAX_ORDER, MAX_PRECISION, MIN_PRECISION
from ..kernel.problem.system import System
from ..parallel.crew import Venue
from ..progress import Progress
from ..tuning import positive
from .work.checkpoint import Checkpoint

METHODS = ("auto", "simulation-guided", "uniform")
SAMPLINGS = ("random", "grid")
# A resumed search takes its effort from the saved cells, so it could not honour a change in these.
_SHAPING = ("method", "tolerance", "simulations", "sampling", "order", "precision")


class Keywords(TypedDict, total=False):
    """The fields of `Options`, for type checkers."""

    method: str
    tolerance: float | None
    simulations: int | None
    sampling: str
    order: int | None
    precision: int | None
    gap: float | None
    timeout: float | None
    jobs: int | None
    seed: int
    progress: Callable[[Progress], None] | None
    executor: Executor | None
    scheduler: str | None
    checkpoint: str | os.PathLike[str] | Checkpoint | None
    resume: bool


@dataclass(frozen=True, kw_only=True)
class Options:
    """docs/command-line.md describes each. None leaves the choice to the search."""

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
    progress: Callable[[Progress], None] | None = None
    executor: Executor | None = None
    scheduler: str | None = None
    checkpoint: str | os.PathLike[str] | Checkpoint | None = None
    resume: bool = False

    def __post_init__(self) -> None:
        for name, choices in (("method", METHODS), ("sampling", SAMPLINGS)):
            if (choice := getattr(self, name)) not in choices:
                raise InputError(
                    f"{name}: {schema.excerpt(choice)} is unknown.{schema.suggestion(str(choice), choices)}"
                )
        for name in ("tolerance", "gap", "timeout"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive(getattr(self, name), name))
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
        self.venue()
        if not isinstance(self.checkpoint, str | os.PathLike | Checkpoint | None):
            raise InputError(f"checkpoint: expected the name of a file, not {schema.excerpt(self.checkpoint)}.")
        if self.resume and self.checkpoint is None:
            raise InputError("resume: name the file to resume from, with checkpoint=.")
        if self.progress is not None and not callable(self.progress):
            raise InputError(f"progress: expected a function such as print, not {schema.excerpt(self.progress)}.")

    def venue(self) -> Venue:
        return Venue(self.jobs, self.executor, self.scheduler)

    def for_workers(self) -> Self:
        """Without what belongs to the calling process."""
        return replace(self, progress=None, executor=None, scheduler=None, checkpoint=None, resume=False)

    def open_checkpoint(self, system: System, *, for_bounds: bool, **keywords: Any) -> Checkpoint | None:
        """The checkpoint for a search with these options. Raises InputError if its file will not do."""
        if self.checkpoint is None or isinstance(self.checkpoint, Checkpoint):
            return self.checkpoint
        settings = {"command": "reach" if for_bounds else "verify"} | {key: getattr(self, key) for key in _SHAPING}
        subject = replace(system, requirements=()) if for_bounds else system
        return Checkpoint(self.checkpoint, subject, settings, resume=self.resume, **keywords)
