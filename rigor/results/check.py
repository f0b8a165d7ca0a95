"""What `check` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..certificate import Certificate
from .base import Drawn


@dataclass(frozen=True)
class CheckResult(Drawn):
    """If `accepted`, `statement` is proved and `verdict` is "safe", "unsafe" or "enclosed"."""

    accepted: bool
    verdict: str | None
    statement: str | None
    reason: str
    cells: int
    seconds: float
    timed_out: bool = False
    certificate: Certificate | None = field(default=None, repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("certificate", "evidence", "painter")}
