"""Finite stretches of a problem, to simulate it where its horizon is far off or infinite."""

from dataclasses import replace
from fractions import Fraction

from ...kernel.problem.schedule import Schedule
from ...kernel.problem.system import System

_GRID = 256


def stretch(system: System, start: Fraction, end: Fraction) -> System:
    """The system from `start` to `end`, which are multiples of its period. Without one, it gets a grid of instants."""
    period = system.schedule.period or (end - start) / _GRID
    instants = tuple(start + k * period for k in range(int((end - start) / period) + 1))
    requirements = []
    for requirement in system.requirements:
        windows = requirement.overlaps(start, end, owns_end=True)
        if requirement.at_samples:
            windows = [(time, time) for time in instants if requirement.overlaps(time, time, owns_end=True)]
        requirements.append(replace(requirement, windows=tuple(windows), at_samples=False))
    schedule = Schedule(instants, samples_horizon=True, period=system.schedule.period)
    return replace(system, schedule=schedule, requirements=tuple(requirements))
