"""Splitting in mid-run, for inputs that vary. Models are only linear in what those add.

An input that a sample reads is halved there. One that drives the plant cannot be, as it varies at every instant.
So the set that it has made is put in a node, whose sides are variables again, and is halved along those.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ...kernel.errors import DomainError
from ...kernel.language.expression import variables
from ...kernel.problem.system import System
from ...kernel.rules.flow.run import Run
from ..simulation.approx import Floats, approx_coefficients

_WORTH, _MAX_DEPTH = 0.08, 6


def sampled_inputs(system: System) -> list[str]:
    updates = (root for name, root in zip(system.states, system.equations, strict=True) if name in system.digital)
    read = variables([*system.network_inputs, *system.sampled.values(), *updates])
    return [name for name, side in system.inputs.items() if name in read and not side.is_point and not system.signal]


def is_disturbed(system: System) -> bool:
    """Whether an input that varies drives the plant between samples."""
    read = set() if system.discrete or system.signal else variables(system.flow)
    return any(name in read and not side.is_point for name, side in system.inputs.items())


def _bends(run: Run) -> tuple[Floats, Floats]:
    """For each derivative: how far it is from linear, and how far it spreads."""
    rates = run.now()(run.system.flow)
    terms, basis = abs(approx_coefficients(rates))[:, 0], rates.basis
    return terms[:, 1 + basis.variables : basis.size].sum(axis=1) + terms[:, -1], terms[:, 1:].sum(axis=1)


class Grid(NamedTuple):
    """How finely a set that has just been boxed is still to be halved."""

    worth: float  # the least share of the derivatives' spreads that a halving must straighten
    depth: int = _MAX_DEPTH
    spreads: Floats | None = None  # over the whole set, so that the parts that are straight are left large

    def halved(self, run: Run) -> tuple[int, "Grid"] | None:
        """The variable whose halves have the straightest derivatives, and their grid. None if it gains too little."""
        gains = np.zeros(run.carried.basis.variables)
        if not self.depth or not len(gains):
            return None
        try:
            bends, spreads = _bends(run)
        except DomainError:
            widths = abs(approx_coefficients(run.state))[:, 0, 1 : 1 + len(gains)].sum(axis=0)
            return int(widths.argmax()), self._replace(depth=self.depth - 1)
        spreads = spreads if self.spreads is None else self.spreads
        for variable in range(len(gains)):
            with contextlib.suppress(DomainError):
                halved = np.mean([_bends(half)[0] for half in run.halve(variable)], axis=0)
                gains[variable] = ((bends - halved) / (spreads + 1e-300)).sum()
        return (int(gains.argmax()), Grid(self.worth, self.depth - 1, spreads)) if gains.max() > self.worth else None


def grid_for(halvings: int) -> Grid:
    return Grid(_WORTH / 2**halvings)
