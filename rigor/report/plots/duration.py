"""How much of a problem without a horizon a plot shows."""

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

from ...kernel.problem.schedule import NEVER
from ...kernel.problem.system import System
from ...search.havens.courses import first_stretch
from ...search.simulation.horizons import stretch

_MAX_PERIODS = 50_000


def shown_until(system: System, times: Iterable[Fraction]) -> Fraction:
    """Well past `times`, and past those at which a requirement begins or ends."""
    if not system.schedule.is_endless:
        return system.horizon
    edges = [edge for requirement in system.requirements for window in requirement.windows for edge in window]
    last = max((time for time in (*times, *edges) if time < NEVER), default=Fraction(0))
    end, period = last * Fraction(4, 3) or first_stretch(system) or Fraction(1), system.schedule.period
    return period * min(math.ceil(end / period), _MAX_PERIODS) if period else end


def cut_off(system: System, end: Fraction) -> System:
    """The system itself if it has a horizon, and else up to `end`."""
    if not system.schedule.is_endless:
        return system
    signal = system.signal and tuple(piece for piece in system.signal if piece[0] < end)
    return replace(stretch(system, Fraction(0), end), signal=signal)
