"""The choices behind the bound on how far two runs of a plant can part."""

import bisect
import contextlib
import math
from collections.abc import Callable, Sequence

from ...kernel.errors import TimeLimitError
from ...kernel.problem.tree import Tree
from ...kernel.rules.lipschitz.derivative import norm
from ...kernel.rules.lipschitz.divergence import MAX_STEPS, Link
from ...kernel.rules.outcome import Slice
from ..flowpipes import hull
from .gradient_cells import Partition

_CELLS_PER_SAMPLE, _DOUBT = 8, 0.05
_STEPS = 4000


def common_slices(flowpipes: Sequence[Sequence[Slice]]) -> list[Slice]:
    """One flowpipe that holds all of them, cut where the finest of them is."""
    times = [piece.start for piece in max(flowpipes, key=len)] + [flowpipes[0][-1].end]
    boxes: list[list[Slice]] = [[] for _ in times[1:]]
    for piece in (piece for flowpipe in flowpipes for piece in flowpipe):
        for met in boxes[bisect.bisect_right(times, piece.start) - 1 : bisect.bisect_left(times, piece.end)]:
            met.append(piece)
    return [Slice(times[k], times[k + 1], hull([piece.box for piece in met])) for k, met in enumerate(boxes)]


def sample_partitions(partition: Partition, pulse: Callable[[], None]) -> list[Tree]:
    """For each sample, split the cell whose Jacobian is least certain, while there is work and time to spare."""
    allowed = min(partition.budget // len(partition.cells), _CELLS_PER_SAMPLE)
    for index, cells in enumerate(partition.cells):
        partition.start(index)
        with contextlib.suppress(TimeLimitError):
            while len(cells) < allowed:
                pulse()
                path, worst = max(cells.items(), key=lambda entry: entry[1].doubt)
                if worst.doubt < _DOUBT or not partition.split(index, path):
                    break
    return partition.trees()


def steps_of(links: Sequence[Link]) -> list[int] | None:
    """Steps in which the states change by half their size at most, or None if a stiff plant needs too many."""
    steps = [math.floor(2 * (link.length or 0) * norm(link.plant, slice(len(link.plant)))) + 1 for link in links]
    return steps if sum(steps) <= _STEPS + 2 * len(links) and max(steps) <= MAX_STEPS else None
