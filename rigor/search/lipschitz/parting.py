"""The choices behind the bound on how far two runs of a plant can part."""

import bisect
import contextlib
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from ...kernel.errors import TimeLimitError
from ...kernel.problem.schedule import NEVER
from ...kernel.problem.system import System
from ...kernel.problem.tree import Tree
from ...kernel.rules.lipschitz.derivative import norm
from ...kernel.rules.lipschitz.divergence import MAX_STEPS, Link
from ...kernel.rules.lipschitz.study import Study
from ...kernel.rules.outcome import Slice
from ..flowpipes import hull
from .gradient_cells import Partition

_CELLS_PER_SAMPLE, _DOUBT = 8, 0.05
_STEPS, _CHEAP_STEPS = 4000, 200
_SETTLED_CELLS = 256  # the final set is the only box
_SMALL_RATE, _HOPELESS_RATE = Fraction(1, 2), 10**4
_STEPS_PER_UNIT = 8  # the plant's one matrix is used over and over, so its steps are made short


def common_slices(system: System, flowpipes: Sequence[Sequence[Slice]]) -> list[Slice]:
    """One flowpipe that holds all of them, cut where the finest of them is and at each sample.

    Without a horizon, it is cut only where the final set begins.
    """
    if system.schedule.is_endless:
        settled = max(piece.start for flowpipe in flowpipes for piece in flowpipe if piece.end == NEVER)
        landed = max((piece.end for flowpipe in flowpipes for piece in flowpipe if piece.end < NEVER), default=settled)
        times = sorted({Fraction(0), max(settled, landed), NEVER})
    else:
        times = sorted({*system.instants, *(piece.start for piece in max(flowpipes, key=len))})
    boxes: list[list[Slice]] = [[] for _ in times[1:]]
    for piece in (piece for flowpipe in flowpipes for piece in flowpipe):
        for met in boxes[bisect.bisect_right(times, piece.start) - 1 : bisect.bisect_left(times, piece.end)]:
            met.append(piece)
    return [Slice(times[k], times[k + 1], hull([piece.box for piece in met])) for k, met in enumerate(boxes)]


def sample_partitions(partition: Partition, pulse: Callable[[], None], *, is_settled: bool) -> list[Tree]:
    """For each sample, split the cell whose Jacobian is least certain, while there is work and time to spare."""
    allowed = min(partition.budget // len(partition.cells), _SETTLED_CELLS if is_settled else _CELLS_PER_SAMPLE)
    for index, cells in enumerate(partition.cells):
        partition.start(index)
        with contextlib.suppress(TimeLimitError):
            while len(cells) < allowed:
                pulse()
                path, worst = max(cells.items(), key=lambda entry: entry[1].doubt)
                if worst.doubt < _DOUBT / (10 if is_settled else 1) or not partition.split(index, path):
                    break
    return partition.trees()


def steps_of(links: Sequence[Link]) -> list[int] | None:
    """Steps in which the states change by half their size at most, or None if a stiff plant needs too many."""
    changes = [(link.length or 0) * norm(link.plant, slice(len(link.plant))) for link in links]
    per_unit = _STEPS_PER_UNIT if _STEPS_PER_UNIT * sum(changes) <= _CHEAP_STEPS else 2  # slices may be few and long
    steps = [math.floor(per_unit * change) + 1 for change in changes]
    return steps if sum(steps) <= _STEPS + 2 * len(links) and max(steps) <= MAX_STEPS else None


def span_of_rate(study: Study, links: list[Link], period: Fraction | None) -> dict[str, Any]:
    """The `span` and `steps` of a proof. The span is doubled until the rate is small, or there is no hope or time."""
    speed = norm(links[0].plant, slice(len(links[0].plant))) if links[0].length else Fraction(0)
    span = period or Fraction(2) ** -math.ceil(math.log2(max(speed, Fraction(1, 1 << 20))))
    tried: list[tuple[Fraction, dict[str, Any]]] = []
    with contextlib.suppress(TimeLimitError):
        while span <= (period or span) * _STEPS and len(tried) < 20:
            count = math.floor(_STEPS_PER_UNIT * speed * (period or span)) + 1
            steps = [count, *[1] * (len(links) - 1)] if count * span / (period or span) <= _STEPS else []
            if (rate := study.rate(links, steps, span)) is not None:
                tried.append((rate, {"span": str(span), **({"steps": steps} if steps else {})}))
            if rate is None or not _SMALL_RATE < rate < _HOPELESS_RATE:
                break
            span *= 2
    return min(tried, key=lambda entry: entry[0])[1] if tried else {}
