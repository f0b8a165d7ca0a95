"""Trees of bisections. Their leaves cover the whole box by construction.

A tree is a flat list in preorder. A whole number halves that axis and is followed by the trees of
the lower and the upper half. Anything else is a leaf.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ..errors import InputError
from ..numbers.interval import Interval
from ..schema import array, integer

Path = tuple[tuple[int, bool], ...]  # each halving on the way to a cell: (axis, upper half?)
Tree = Sequence[Any]

MAX_DEPTH = 1000
UNSPLIT: Tree = (None,)


def leaves(tree: Tree, axes: int, place: str) -> Iterator[tuple[Path, Any]]:
    """Each cell with its leaf. Raises InputError, at the latest on ending, unless the tree is whole."""
    pending: list[Path] = [()]
    for entry in array(tree, place):
        if not pending:
            raise InputError(f"{place}: the tree goes on after its last cell.")
        path = pending.pop()
        if isinstance(entry, int):
            axis = integer(entry, f"{place}, axis of a split", 0, axes - 1)
            if len(path) >= MAX_DEPTH:
                raise InputError(f"{place}: the tree is more than {MAX_DEPTH} splits deep.")
            pending += [(*path, (axis, True)), (*path, (axis, False))]
        else:
            yield path, entry
    if pending:
        raise InputError(f"{place}: a cell is missing, so the cells do not cover the set.")


def portions(path: Path, axes: int) -> tuple[list[int], list[int]]:
    """(index, level): along each axis the cell is piece `index` of 2^level equal ones."""
    index, level = [0] * axes, [0] * axes
    for axis, upper in path:
        index[axis] += index[axis] + upper
        level[axis] += 1
    return index, level


class Side(NamedTuple):
    """One side of a box, with rational bounds on each of its two ends, which may be irrational."""

    low: tuple[Fraction, Fraction]
    high: tuple[Fraction, Fraction]

    @staticmethod
    def between(low: Fraction, high: Fraction) -> "Side":
        return Side((low, low), (high, high))

    @property
    def is_point(self) -> bool:
        """A hint only: the two ends have the same bounds."""
        return self.low == self.high

    def piece(self, index: int, level: int, bits: int) -> Interval:
        """Enclose piece `index` of 2^level equal ones."""
        first, last = Fraction(index, 1 << level), Fraction(index + 1, 1 << level)
        low = (1 - first) * self.low[0] + first * self.high[0]
        return Interval(low, (1 - last) * self.low[1] + last * self.high[1], bits=bits)


def cell(sides: Sequence[Side], path: Path, bits: int) -> list[Interval]:
    """Enclose the cell at the end of `path`."""
    index, level = portions(path, len(sides))
    return [side.piece(index[axis], level[axis], bits) for axis, side in enumerate(sides)]


def exact_values(sides: Mapping[str, Side]) -> dict[str, Fraction]:
    """Of those sides that are one rational number."""
    return {name: side.low[0] for name, side in sides.items() if side.low[0] == side.high[1]}
