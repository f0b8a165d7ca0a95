"""What `lipschitz` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from ..certificate import Certificate
from .base import Result

_PLANT_KEYS = ("f_states", "f_controls", "logarithmic_norm", "gain", "peak_gain", "input_gain", "peak_input_gain")


class ActivationResult(NamedTuple):
    """The figures hold between the two ends of `on`, or on the whole line if that is None."""

    name: str
    derivative: str | None  # as sympy writes it
    lipschitz: float
    slopes: tuple[float, float]
    monotone: str  # "increasing", "decreasing", "neither" or "unknown"
    on: tuple[float, float] | None


class Partial(NamedTuple):
    """One entry of a Jacobian that is not zero."""

    of: str
    by: str
    derivative: str | None  # as sympy writes it
    bounds: tuple[float, float]


class FinalSet(NamedTuple):
    """Every run stays within `bounds` from the time `start` on."""

    start: Fraction
    bounds: Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class LipschitzResult(Result):
    """Proved bounds in the maximum norm, and None where none is proved. docs/lipschitz.md defines each.

    `at_most` holds every upper bound by its name in the certificate.
    """

    complete: bool
    reason: str
    cells: int = 0
    seconds: float = 0.0
    at_most: Mapping[str, float] = field(default_factory=dict)
    local_at_least: float | None = None
    witness: Sequence[Mapping[str, Fraction]] = ()
    wanted_excess: float | None = None
    tolerance: float | None = None
    activations: Sequence[ActivationResult] = ()
    jacobians: Mapping[str, Sequence[Partial]] = field(default_factory=dict, repr=False)
    certificate: Certificate | None = field(default=None, repr=False)
    final_set: FinalSet | None = None  # without a horizon, the figures are about this
    span: Fraction | None = None  # the time that the rate is over
    definitions: Sequence[str] = ()  # that stand in the place of a network's outputs

    @property
    def rate(self) -> float | None:
        return self.at_most.get("rate")

    @property
    def global_constant(self) -> float | None:
        return self.at_most.get("global")

    @property
    def local(self) -> float | None:
        return self.at_most.get("local")

    @property
    def excess_width(self) -> float | None:
        return self.at_most.get("excess_width")

    def to_json(self) -> dict[str, Any]:
        keys = ("global", "local", "excess_width", "network", "h", "width_factor", "rounding")
        plant: dict[str, Any] = {key: self.at_most.get(key) for key in (*_PLANT_KEYS, "separation")}
        if final := self.final_set:
            bounds = {name: list(ends) for name, ends in final.bounds.items()}
            plant |= {"rate": self.rate, "span": self.span and float(self.span)}
            plant["final_set"] = {"from": float(final.start), "bounds": bounds}
        return {
            "complete": self.complete,
            "arithmetic": self.arithmetic,
            "reason": self.reason,
            "norm": "maximum",
            **{key: self.at_most.get(key) for key in keys},
            "local_at_least": self.local_at_least,
            "witness": [{name: str(value) for name, value in point.items()} for point in self.witness],
            "wanted_excess": self.wanted_excess,
            "tolerance": self.tolerance,
            "activations": [_plain(entry) for entry in self.activations],
            "jacobians": {name: [_plain(entry) for entry in entries] for name, entries in self.jacobians.items()},
            "plant": plant if "separation" in self.at_most or self.final_set else None,
            "cells": self.cells,
            "seconds": self.seconds,
        }


def _plain(entry: ActivationResult | Partial) -> dict[str, Any]:
    return {key: list(value) if isinstance(value, tuple) else value for key, value in entry._asdict().items()}
