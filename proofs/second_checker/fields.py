"""The shapes of untrusted JSON: tables, lists, whole and exact numbers, and trees."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from flint import fmpq, fmpz

from .errors import Rejected
from .numbers.interval import Box, Interval

Leaf = TypeVar("Leaf")

EXACT = re.compile(r"-?[0-9]+(/[0-9]+|(\.[0-9]+)?(e[-+]?[0-9]{1,3})?)")
LONG_NUMBER = re.compile(r"(?<![0-9])[0-9]{3701}")
MAX_POWER_OF_TEN = 1500
MAX_DEPTH = 1000


def mapping(value: Any, place: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Rejected(f"{place} must be a table")
    return value


def table(value: Any, place: str, required: Iterable[str], optional: Iterable[str] = ()) -> dict[str, Any]:
    keys, needed = set(mapping(value, place)), set(required)
    if missing := needed - keys:
        raise Rejected(f"{place} lacks the key {min(missing)!r}")
    if unknown := keys - needed - set(optional):
        raise Rejected(f"{place} has the unknown key {min(unknown)!r}")
    return dict(value)


def array(value: Any, place: str, length: int | None = None) -> list[Any]:
    if not isinstance(value, list):
        raise Rejected(f"{place} must be a list")
    if length is not None and len(value) != length:
        raise Rejected(f"{place} must have {length} entries, not {len(value)}")
    return value


def text(value: Any, place: str) -> str:
    if not isinstance(value, str):
        raise Rejected(f"{place} must be a string")
    return value


def whole(value: Any, place: str, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise Rejected(f"{place} must be a whole number from {least} to {most}")
    return value


def decimal(literal: str, place: str) -> fmpq:
    """The value of digits with an optional sign, point and exponent."""
    digits, _, exponent = literal.lower().partition("e")
    before, _, after = digits.partition(".")
    if LONG_NUMBER.search(literal) or abs(int(exponent or 0)) > MAX_POWER_OF_TEN:
        raise Rejected(f"{place} is too long")
    return fmpz(before + after) * fmpq(10) ** (int(exponent or 0) - len(after))


def exact(value: Any, place: str) -> fmpq:
    if not EXACT.fullmatch(text(value, place)):
        raise Rejected(f"{place} must be an exact number")
    numerator, _, denominator = value.partition("/")
    if (divisor := decimal(denominator or "1", place)) == 0:
        raise Rejected(f"{place} divides by zero")
    return decimal(numerator, place) / divisor


def exact_range(value: Any, place: str) -> Interval:
    low, high = (exact(end, place) for end in array(value, place, 2))
    if low > high:
        raise Rejected(f"{place} has its ends in the wrong order")
    return Interval(low, high)


@dataclass
class Tree(Generic[Leaf]):
    """A complete tree in preorder. An int is a split, so no leaf is an int."""

    entries: Sequence[int | Leaf]

    def cells(self, box: Box) -> Iterator[tuple[Box, Leaf]]:
        """The leaves with their cells, whose union is the box."""
        pending = [box]
        for entry in self.entries:
            cell = pending.pop()
            if isinstance(entry, int):
                pending += reversed(halves(cell, entry))
            else:
                yield cell, entry


def halves(box: Box, axis: int) -> list[Box]:
    return [[*box[:axis], half, *box[axis + 1 :]] for half in box[axis].halves()]


def tree(value: Any, place: str, axes: int, read_leaf: Callable[[Any, str], Leaf]) -> Tree[Leaf]:
    entries: list[int | Leaf] = []
    depths = [0]
    for index, entry in enumerate(array(value, place)):
        if not depths:
            raise Rejected(f"{place} goes on after its last cell")
        depth = depths.pop()
        if isinstance(entry, int):
            if depth >= MAX_DEPTH:
                raise Rejected(f"{place} is deeper than {MAX_DEPTH}")
            entries.append(whole(entry, f"the axis {place}[{index}]", 0, axes - 1))
            depths += [depth + 1] * 2
        else:
            entries.append(read_leaf(entry, f"{place}[{index}]"))
    if depths:
        raise Rejected(f"{place} ends early: a cell is missing")
    return Tree(entries)


def null(value: Any, place: str) -> None:
    if value is not None:
        raise Rejected(f"{place} must be an axis or null")
