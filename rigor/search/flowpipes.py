"""Putting the boxes and flowpipes of many cells together."""

import bisect
import itertools
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

from ..kernel.numbers.interval import Interval
from ..kernel.problem.schedule import NEVER
from ..kernel.rules.outcome import Slice

_MAX_CUTS = 512  # where slices overlap


def hull(boxes: Sequence[Sequence[Interval]]) -> list[Interval]:
    """An empty list stands for no box at all."""
    return [reduce(Interval.hull, sides) for sides in zip(*filter(len, boxes), strict=True)]


def _cuts(flowpipes: Sequence[Sequence[Slice]]) -> list[Fraction]:
    """The times at which every flowpipe is cut, if each is one plain row of slices. Else a choice of all their cuts."""
    is_plain = all(
        pipe[0].start == 0 and all(a.end == b.start for a, b in itertools.pairwise(pipe)) for pipe in flowpipes
    )
    if is_plain:
        return sorted(set.intersection(*({piece.end for piece in pipe} for pipe in flowpipes)))
    times = sorted({time for pipe in flowpipes for piece in pipe for time in piece[:2]} - {Fraction(0)})
    lasting = {piece.start for pipe in flowpipes for piece in pipe if piece.end == NEVER} - {Fraction(0)}
    return sorted({*times[:: len(times) // _MAX_CUTS + 1], *times[-2:], *lasting})


def merged(flowpipes: Sequence[Sequence[Slice]], end: Fraction | None = None) -> list[Slice]:
    """One flowpipe that holds all of them, up to an `end` that all their branches have reached."""
    if not flowpipes or not all(flowpipes):
        return []
    cuts = [Fraction(0), *(time for time in _cuts(flowpipes) if end is None or time <= end)]
    spans: dict[tuple[Fraction, Fraction], list[Sequence[Interval]]] = {}
    for piece in itertools.chain(*flowpipes):
        spans.setdefault(piece[:2], []).append(piece.box)
    parts: list[list[Sequence[Interval]]] = [[] for _ in cuts[1:]]
    for (first, last), boxes in spans.items():
        box = hull(boxes)
        for part in parts[bisect.bisect_right(cuts, first) - 1 : bisect.bisect_left(cuts, last)]:
            part.append(box)
    return [Slice(*times, hull(boxes)) for times, boxes in zip(itertools.pairwise(cuts), parts, strict=True) if boxes]
