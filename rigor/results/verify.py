"""What `verify` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal

from ..certificate import Certificate
from ..kernel.numbers.interval import float_below
from ..kernel.problem.system import Signal
from .base import Box, Drawn, box_entries, run_entries
from .events import Event
from .reach import FlowpipeSlice

Verdict = Literal["safe", "unsafe", "unknown"]


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


@dataclass(frozen=True)
class Counterexample:
    """A run that is proved to break a requirement.

    `values` leaves out what the problem fixes at an irrational value. `signal` lists the values of
    the inputs from each time on. `time` is when an `always` fails. `events` are its actions and
    jumps in order, as far as the proof settles them.
    """

    requirement: int
    values: Mapping[str, Fraction]
    time: Fraction | None = None
    signal: Signal = ()
    execution: str | None = None  # of a network in floats: "separate" or "fused"
    events: Sequence[Event] = field(default=(), repr=False)

    def claim(self) -> dict[str, Any]:
        """What a certificate says of it."""
        execution = {"execution": self.execution} if self.execution else {}
        return {"requirement": self.requirement, **run_entries(self.values, self.signal), **execution}

    def to_json(self) -> dict[str, Any]:
        events = {"events": [event.to_json() for event in self.events]} if self.events else {}
        return {**self.claim(), "time": None if self.time is None else str(self.time), **events}


@dataclass(frozen=True)
class RequirementResult:
    """`margin` is a proved lower bound on the slack if safe, and an upper bound on the counterexample's if unsafe."""

    text: str
    verdict: Verdict
    margin: float | None = None
    simulated_margin: float | None = None  # the least that a simulation showed, which proves nothing


@dataclass(frozen=True)
class VerifyResult(Drawn):
    """`bounds` encloses the outputs, or the states at the horizon, if the verdict is safe.

    Without a horizon they hold for all time, and `final_set` is where the runs end up.
    """

    verdict: Verdict
    reason: str
    requirements: Sequence[RequirementResult]
    cells: int
    seconds: float
    proved_share: Fraction = Fraction(0)
    counterexample: Counterexample | None = None
    bounds: Box | None = None
    certificate: Certificate | None = field(default=None, repr=False)
    final_set: FlowpipeSlice | None = None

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
            "bounds": box_entries(self.bounds),
            **({"final_set": self.final_set.to_json()} if self.final_set else {}),
            "seconds": self.seconds,
        }
