"""One bound that an engine claims, and the times at which it applies."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from ..kernel.language.expression import Expression
from ..kernel.numbers.interval import Interval
from ..kernel.problem.schedule import Window

_INSET = Fraction(1, 1 << 20)


class Times(NamedTuple):
    """`window` is on the kernel's clock, and `written` says the same as a problem file would.

    If it `is_open`, its two ends do not count.
    """

    window: Window
    written: tuple[str, str]
    is_open: bool = False

    @property
    def inside(self) -> Window:
        """All or nearly all of the times, with ends that count."""
        first, last = self.window
        inset = (last - first) * _INSET * self.is_open
        return first + inset, last - inset

    def keys(self) -> dict[str, Any]:
        """The part of a requirement that limits it to these times."""
        return {"during": list(self.written)} if self.window[0] < self.window[1] else {"at": [self.written[0]]}

    def __str__(self) -> str:
        first, last = (f"{float(time):.10g}" for time in self.window)
        if self.is_open:
            return f"between t = {first} and {last}"
        return f"at t = {first}" if self.window[0] == self.window[1] else f"from t = {first} to {last}"


@dataclass(frozen=True, eq=False)
class Claim:
    """In every run, `subject` is at most `bound` if `upper` and else at least that, at all of the `times`."""

    subject: str
    expression: Expression  # of the subject. Claims about one subject share it
    upper: bool
    bound: Fraction
    times: Times | None
    text: str  # with the numbers as they were given
    other: Claim | None = None  # the same text with its decimals read as binary64, if that differs
    single: bool = False  # the bound is known to be a float32
    weakened: bool = False  # what was claimed is beyond the kernel's range, and implies this
    note: str = ""

    @property
    def window(self) -> Window:
        return self.times.window if self.times else (Fraction(0), Fraction(0))

    @property
    def inside(self) -> Window:
        return self.times.inside if self.times else self.window

    @property
    def is_open(self) -> bool:
        return bool(self.times and self.times.is_open)

    def slack(self, span: Interval) -> tuple[Fraction, Fraction]:
        """The least and the most room that the bound leaves to a value in `span`."""
        if self.upper:
            return self.bound - span.hi, self.bound - span.lo
        return span.lo - self.bound, span.hi - self.bound
