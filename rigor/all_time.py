"""What the flowpipes of a proof without a horizon say about all of its runs."""

from collections.abc import Collection, Iterable
from fractions import Fraction
from functools import reduce

from .kernel.numbers.interval import Interval
from .kernel.problem.schedule import NEVER
from .kernel.problem.system import System
from .kernel.rules.outcome import Outcome, Slice

Box = dict[str, Interval]


def _hull(system: System, outcomes: Collection[Outcome], slices: Iterable[Slice]) -> Box:
    unbounded = {name for outcome in outcomes for name in outcome.unbounded}
    columns = zip(system.states, zip(*(piece.box for piece in slices), strict=True), strict=False)
    return {name: reduce(Interval.hull, spans) for name, spans in columns if name not in unbounded}


def bounds_for_all_time(system: System, outcomes: Collection[Outcome]) -> Box:
    return _hull(system, outcomes, (piece for outcome in outcomes for piece in outcome.flowpipe))


def final_set(system: System, outcomes: Collection[Outcome]) -> tuple[Fraction, Box] | None:
    """When and where the runs end up: once all other slices have ended, each run is in one that lasts."""
    if not system.schedule.is_endless:
        return None
    slices = [piece for outcome in outcomes for piece in outcome.flowpipe]
    start = max((piece.start if piece.end == NEVER else piece.end for piece in slices), default=Fraction(0))
    box = _hull(system, outcomes, (piece for piece in slices if piece.end == NEVER))
    return (start, box) if box else None
