"""What the caller may choose."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

from ..kernel import schema
from ..kernel.cell import MAX_ORDER, MAX_PRECISION, MIN_PRECISION
from ..kernel.errors import InputError

METHODS = ("auto", "simulation-guided", "uniform")
SAMPLINGS = ("random", "grid")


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
    progress: Callable[[str], None] | None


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
                raise InputError(
                    f"{name}: {schema.excerpt(choice)} is unknown.{schema.suggestion(str(choice), choices)}"
                )
        for name in ("tolerance", "gap", "timeout"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, schema.positive(getattr(self, name), name))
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
