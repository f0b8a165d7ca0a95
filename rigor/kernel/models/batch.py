"""The models of many cells in one array, for operations in which no cell affects another."""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import numpy as np

from .taylor import Models

Member = TypeVar("Member")
Operation = Callable[[Models, int], Models]  # on a batch of so many cells


def interleaved(cells: Sequence[Models]) -> Models:
    """The batch of models that all have one shape."""
    if len(cells) == 1:
        return cells[0]
    data = np.concatenate([cell.data for cell in cells], axis=1).reshape(-1, cells[0].powers, cells[0].width)
    return cells[0].holding(data, np.array([cell.exponent for cell in cells]).T.ravel())


def one_cell(batch: Models, cell: int, cells: int) -> Models:
    return batch.take(slice(cell, None, cells))


def shape_of(models: Models) -> Hashable:
    """All that the rounding of an operation depends on, apart from the row itself."""
    return models.basis, models.bits, models.data.shape


def portions(members: Sequence[Member], size: int) -> list[Sequence[Member]]:
    """Nearly equal parts, each with at most `size` members or else with one."""
    count = -(-len(members) // max(size, 1))
    return [members[first::count] for first in range(count)]


def in_batches(cells: Sequence[Models], operations: Sequence[Operation], size: int) -> list[Models]:
    """What each cell's operation gives for it. Up to `size` cells go together, if their operations and shapes agree."""
    alike: dict[Hashable, list[int]] = {}
    for place, (cell, operation) in enumerate(zip(cells, operations, strict=True)):
        alike.setdefault((operation, shape_of(cell)), []).append(place)
    results = list(cells)
    for part in (part for places in alike.values() for part in portions(places, size)):
        together = operations[part[0]](interleaved([cells[place] for place in part]), len(part))
        for position, place in enumerate(part):
            results[place] = one_cell(together, position, len(part))
    return results
