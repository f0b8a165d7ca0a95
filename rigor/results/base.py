"""What the results of all commands share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NoReturn, Protocol

from ..certificate import Certificate
from ..formats.files import FileName
from ..kernel.errors import InputError
from ..kernel.numbers.interval import Interval
from ..kernel.problem.system import Signal
from ..kernel.rules.outcome import Slice
from .evidence import Evidence

Box = Mapping[str, Interval]


def box_entries(box: Box | None) -> dict[str, list[float]] | None:
    return None if box is None else {name: list(span.to_floats()) for name, span in box.items()}


def _texts(values: Mapping[str, Fraction]) -> dict[str, str]:
    return {name: str(value) for name, value in values.items()}


def run_entries(values: Mapping[str, Fraction], signal: Signal) -> dict[str, Any]:
    """One run, as results and certificates write it."""
    return {"values": _texts(values), "signal": [{"time": str(time), "values": _texts(held)} for time, held in signal]}


@dataclass(frozen=True, kw_only=True)
class Result:
    arithmetic: str | None = None  # in which the network is evaluated: "real", "float32" or "float64"
    evidence: Evidence | None = field(default=None, repr=False, compare=False)

    def __bool__(self) -> NoReturn:
        raise TypeError(f"A {type(self).__name__} has no truth value. Test its verdict, .complete or .accepted.")


class Painter(Protocol):
    """Draws results. Each command hands one to its result, which so needs neither the plots nor the search."""

    def scene(self, result: Drawn, simulations: int | None, seed: int) -> Any: ...

    def plot(self, scene: Any, kind: str | None, names: Sequence[str], requirement: int | None, ax: Any) -> Any: ...

    def save(self, result: Drawn, path: FileName) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Drawn(Result):
    """A result with pictures."""

    painter: Painter | None = field(default=None, repr=False, compare=False)

    if TYPE_CHECKING:  # each kind of result has these fields in places of its own

        @property
        def reason(self) -> str: ...

        @property
        def certificate(self) -> Certificate | None: ...

    def partial_flowpipe(self) -> list[Slice]:
        """As far as an enclosure got, if it stopped early."""
        return []

    def scene(self, simulations: int | None = None, seed: int = 0) -> Any:
        """What plots and reports are drawn from, or None if there is nothing to draw."""
        return self.painter.scene(self, simulations, seed) if self.painter else None

    def plot(
        self,
        kind: str | None = None,
        *names: str,
        ax: Any = None,
        requirement: int | None = None,
        simulations: int | None = None,
        seed: int = 0,
    ) -> Any:
        """An overview, or one plot: "flowpipe", "phase", "outputs", "margin" or "partition".

        `names` are those of the problem, or expressions in them. Returns a matplotlib Figure, or
        `ax` if that is given to draw on. docs/reports.md describes each plot.
        """
        if self.painter is None or (scene := self.scene(simulations, seed)) is None:
            raise InputError(f"plot: this result has nothing to draw. {self.reason}")
        return self.painter.plot(scene, kind, names, requirement, ax)

    def save_plot(self, path: FileName) -> None:
        """Write the overview as the type of picture that the name ends in. With nothing to draw, it says why."""
        if self.painter is None:
            raise InputError("save_plot: this result comes from no command, so it has nothing to draw.")
        self.painter.save(self, path)

    def _repr_png_(self) -> bytes | None:
        scene = self.scene()
        return self.painter.plot(scene, None, (), None, None)._repr_png_() if self.painter and scene else None
