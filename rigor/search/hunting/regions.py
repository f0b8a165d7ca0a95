"""Hunting for violations in each box of a union, which samples of the whole set would all miss."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...kernel.problem.system import System
from ...kernel.problem.tree import Side
from ...kernel.rules.linear.clauses import clauses_of
from ..attempt import Task
from ..simulation.approx import approx_box
from ..simulation.sampling import survey
from ..simulation.simulator import Simulator
from .falsification import Falsifier, Violation

_MAX_RANKED, _MAX_HUNTED = 1024, 8
_SURVEY = 256
_INSET = Fraction(1, 100_000)  # on the very edge, rounding would decide whether a point is in the region


def _narrowed(system: System, region: Mapping[tuple[int, bool], Fraction]) -> dict[str, Side] | None:
    """The sides of the part of the set that lies in `region`, unless there is none."""
    sides = dict(system.sides)
    names = list(sides)
    for axis in {axis for axis, _ in region}:
        low, high = sides[names[axis]].low[1], sides[names[axis]].high[0]
        low, high = max(low, region.get((axis, False), low)), min(high, region.get((axis, True), high))
        if low > high:
            return None
        sides[names[axis]] = Side.between(low + (high - low) * _INSET, high - (high - low) * _INSET)
    return sides


def hunt_in_regions(task: Task, simulator: Simulator, rng: np.random.Generator) -> Violation | None:
    """Sample and descend in the regions of a network's clauses whose centres come nearest to a violation."""
    clauses = clauses_of(task.system)
    regions = clauses.regions[1:] if clauses else []
    chosen = (_narrowed(task.system, regions[k]) for k in rng.permutation(len(regions))[:_MAX_RANKED])
    if not (boxes := [sides for sides in chosen if sides]):
        return None
    corner, widths = approx_box(list(task.system.sides.values()))
    centres = [low + spans / 2 for low, spans in (approx_box(list(sides.values())) for sides in boxes)]
    shares = (np.array(centres) - corner) / np.where(widths > 0, widths, 1)
    for index in np.argsort(simulator.run(shares.T).margins.min(axis=0))[:_MAX_HUNTED]:
        # A violation is a single point, so its proof does not depend on the box around it.
        part = replace(task, system=replace(task.system, sides=boxes[index]))
        inside = Simulator(part.system, task.pulse)
        falsifier, runs = Falsifier(part, inside, rng), survey(inside, _SURVEY, rng)
        if found := falsifier.examine(runs):
            return found
        for requirement in range(len(part.system.requirements)):
            for batch in falsifier.optimise(runs, requirement):
                if found := falsifier.examine(batch):
                    return found
    return None
