"""What the public functions return, and its JSON form."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, NoReturn

from .certificate import Certificate
from .evidence import Evidence
from .formats.files import FileName, write_bytes
from .kernel.errors import InputError
from .kernel.numbers.interval import Interval, float_below
from .kernel.problem.system import Signal
from .kernel.rules.outcome import Slice
from .report.plots.files import rendered, require_known_type

if TYPE_CHECKING:
    from .report.plots.scene import Scene

Verdict = Literal["safe", "unsafe", "unknown"]
Box = Mapping[str, Interval]


def _bounds(box: Box | None) -> dict[str, list[float]] | None:
    return None if box is None else {name: list(span.to_floats()) for name, span in box.items()}


def _texts(values: Mapping[str, Fraction]) -> dict[str, str]:
    return {name: str(value) for name, value in values.items()}


def run_entries(values: Mapping[str, Fraction], signal: Signal) -> dict[str, Any]:
    """One run, as results and certificates write it."""
    return {"values": _texts(values), "signal": [{"time": str(time), "values": _texts(held)} for time, held in signal]}


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


@dataclass(frozen=True, kw_only=True)
class _Result:
    arithmetic: str | None = None  # in which the network is evaluated: "real", "float32" or "float64"
    evidence: Evidence | None = field(default=None, repr=False, compare=False)

    def __bool__(self) -> NoReturn:
        raise TypeError(f"A {type(self).__name__} has no truth value. Test its verdict, .complete or .accepted.")


class _Plotted(_Result):
    """A result with pictures. matplotlib is loaded only when one is asked for."""

    reason: str

    def _partial_flowpipe(self) -> list[Slice]:
        return []

    def scene(self, simulations: int | None = None, seed: int = 0) -> Scene | None:
        """What plots and reports are drawn from, or None if there is nothing to draw."""
        from .report.plots.scene import VERDICTS, Scene

        if self.evidence is None or (self.evidence.claim and self.evidence.claim["verdict"] not in VERDICTS):
            return None
        return Scene(self.evidence, self._partial_flowpipe(), simulations, seed)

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
        from .report.plots import figures

        if (scene := self.scene(simulations, seed)) is None:
            raise InputError(f"plot: this result has nothing to draw. {self.reason}")
        return figures.plot(scene, kind, names, requirement, ax)

    def save_plot(self, path: FileName) -> None:
        """Write the overview as the type of picture that the name ends in. With nothing to draw, it says why."""
        kind = require_known_type(path)
        from .report.plots import figures

        scene = self.scene()
        figure = figures.overview_figure(scene) if scene else figures.notice(f"Nothing to draw. {self.reason}")
        write_bytes(path, rendered(figure, kind))

    def _repr_png_(self) -> bytes | None:
        from .report.plots import figures

        scene = self.scene()
        return figures.overview_figure(scene)._repr_png_() if scene else None


@dataclass(frozen=True)
class Counterexample:
    """A run that is proved to break a requirement.

    `values` leaves out what the problem fixes at an irrational value. `signal` lists the values of
    the inputs from each time on. `time` is when an `always` fails.
    """

    requirement: int
    values: Mapping[str, Fraction]
    time: Fraction | None = None
    signal: Signal = ()
    execution: str | None = None  # of a network in floats: "separate" or "fused"

    def to_json(self) -> dict[str, Any]:
        return {
            "requirement": self.requirement,
            "time": None if self.time is None else str(self.time),
            **run_entries(self.values, self.signal),
            **({"execution": self.execution} if self.execution else {}),
        }


@dataclass(frozen=True)
class RequirementResult:
    """`margin` is a proved lower bound on the slack if safe, and an upper bound on the counterexample's if unsafe."""

    text: str
    verdict: Verdict
    margin: float | None = None
    simulated_margin: float | None = None  # the least that a simulation showed, which proves nothing


@dataclass(frozen=True)
class VerifyResult(_Plotted):
    """`bounds` encloses the outputs, or the states at the horizon, if the verdict is safe."""

    verdict: Verdict
    reason: str
    requirements: Sequence[RequirementResult]
    cells: int
    seconds: float
    proved_share: Fraction = Fraction(0)
    counterexample: Counterexample | None = None
    bounds: Box | None = None
    certificate: Certificate | None = field(default=None, repr=False)

    def to_json(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "arithmetic": self.arithmetic,
            "reason": self.reason,
            "cells": self.cells,
            "requirements": [
                {
                    "text": r.text,
                    "verdict": r.verdict,
                    "margin": _finite(r.margin),
                    "simulated_margin": _finite(r.simulated_margin),
                }
                for r in self.requirements
            ],
            "counterexample": self.counterexample and self.counterexample.to_json(),
            "proved_share": float_below(self.proved_share),
            "bounds": _bounds(self.bounds),
            "seconds": self.seconds,
        }


class FlowpipeSlice(NamedTuple):
    time: tuple[Fraction, Fraction]
    bounds: Box


class CellImage(NamedTuple):
    """The outputs lie in `bounds` for all of the `inputs` of one cell."""

    inputs: Box
    bounds: Box


@dataclass(frozen=True)
class ReachResult(_Plotted):
    """Unless `complete`, there are no `bounds`, and `flowpipe` stops where the enclosure did."""

    complete: bool
    reason: str
    cells: int
    seconds: float
    bounds: Box | None = None
    inner: Mapping[str, tuple[Fraction, Fraction]] = field(default_factory=dict)
    flowpipe: Sequence[FlowpipeSlice] = field(default=(), repr=False)
    boxes: Sequence[CellImage] = field(default=(), repr=False)
    certificate: Certificate | None = field(default=None, repr=False)

    @property
    def excess(self) -> dict[str, Fraction]:
        """The most by which each bound can be wider than the true range."""
        attained = {name: high - low for name, (low, high) in self.inner.items()}
        return {name: span.width - attained.get(name, 0) for name, span in (self.bounds or {}).items()}

    def _partial_flowpipe(self) -> list[Slice]:
        return [] if self.complete else [Slice(*time, list(box.values())) for time, box in self.flowpipe]

    def to_json(self) -> dict[str, Any]:
        inward = {name: [0.0 - float_below(-low), float_below(high)] for name, (low, high) in self.inner.items()}
        return {
            "complete": self.complete,
            "arithmetic": self.arithmetic,
            "reason": self.reason,
            "cells": self.cells,
            "bounds": _bounds(self.bounds),
            "inner": {name: ends for name, ends in inward.items() if ends[0] <= ends[1]},
            "excess": {name: 0.0 - float_below(-excess) for name, excess in self.excess.items()},
            "flowpipe": [
                {"time": [*map(float, piece.time)], "bounds": _bounds(piece.bounds)} for piece in self.flowpipe
            ],
            "boxes": [{"inputs": _bounds(image.inputs), "bounds": _bounds(image.bounds)} for image in self.boxes],
            "seconds": self.seconds,
        }


@dataclass(frozen=True)
class CheckResult(_Plotted):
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
        return {key: value for key, value in vars(self).items() if key not in ("certificate", "evidence")}
