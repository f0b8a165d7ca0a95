"""What `reach` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from ..certificate import Certificate
from ..kernel.numbers.interval import float_below
from ..kernel.rules.outcome import Slice
from .base import Box, Drawn, box_entries


class FlowpipeSlice(NamedTuple):
    """One that lasts for ever ends at `math.inf`, and leaves out the states that have no bounds."""

    time: tuple[Fraction, Fraction]
    bounds: Box

    @staticmethod
    def lasting(start: Fraction, bounds: Box) -> FlowpipeSlice:
        return FlowpipeSlice((start, math.inf), bounds)  # type: ignore[arg-type]

    @property
    def is_endless(self) -> bool:
        return self.time[1] == math.inf

    def to_json(self) -> dict[str, Any]:
        end = None if self.is_endless else float(self.time[1])
        return {"time": [float(self.time[0]), end], "bounds": box_entries(self.bounds)}


class CellImage(NamedTuple):
    """The outputs lie in `bounds` for all of the `inputs` of one cell."""

    inputs: Box
    bounds: Box


@dataclass(frozen=True)
class ReachResult(Drawn):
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

    def partial_flowpipe(self) -> list[Slice]:
        pieces = [] if self.complete else [piece for piece in self.flowpipe if not piece.is_endless]
        return [Slice(*time, list(box.values())) for time, box in pieces]

    def to_json(self) -> dict[str, Any]:
        inward = {name: [0.0 - float_below(-low), float_below(high)] for name, (low, high) in self.inner.items()}
        return {
            "complete": self.complete,
            "arithmetic": self.arithmetic,
            "reason": self.reason,
            "cells": self.cells,
            "bounds": box_entries(self.bounds),
            "inner": {name: ends for name, ends in inward.items() if ends[0] <= ends[1]},
            "excess": {name: 0.0 - float_below(-excess) for name, excess in self.excess.items()},
            "flowpipe": [piece.to_json() for piece in self.flowpipe],
            "boxes": [{"inputs": box_entries(inputs), "bounds": box_entries(bounds)} for inputs, bounds in self.boxes],
            "seconds": self.seconds,
        }
