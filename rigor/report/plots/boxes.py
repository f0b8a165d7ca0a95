"""Many boxes as arrays of floats. A span is an array with one row (low, high) for each box."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...kernel.errors import EnclosureError
from ...kernel.language.expression import Expression, enclose, variables
from ...kernel.numbers.interval import DEFAULT_BITS, Interval
from ...kernel.problem.tree import Path, Side
from ...search.simulation.approx import Floats, approx_box

MAX_DRAWN = 150_000
_MAX_ENCLOSED = 2048  # the kernel takes one box at a time
_MAX_STAIRS = 1000


def _floats(span: Interval | None) -> tuple[float, float]:
    if span is None:
        return math.nan, math.nan
    try:  # many times faster than rounding outward, which no pixel would show
        low, high = span.dyadic_ends()
        return math.ldexp(*low), math.ldexp(*high)
    except OverflowError:
        return span.to_floats()


def span_of(intervals: Iterable[Interval | None]) -> Floats:
    """None gives NaN."""
    return np.fromiter(itertools.chain.from_iterable(map(_floats, intervals)), np.float64).reshape(-1, 2)


def floats_of(values: Iterable[Fraction]) -> Floats:
    """Several times faster than `float`, which matters for the millions of times in a large proof."""
    return np.fromiter(itertools.starmap(operator.truediv, map(Fraction.as_integer_ratio, values)), np.float64)


def cell_spans(sides: Sequence[Side], paths: Sequence[Path], axis: int) -> Floats:
    """The extent of each cell along one axis."""
    shares = []
    for path in paths:
        start, width = 0.0, 1.0
        for split, upper in path:
            if split == axis:
                width /= 2
                start += width * upper
        shares.append((start, start + width))
    low, widths = approx_box([sides[axis]])
    return low[0] + widths[0] * np.array(shares).reshape(-1, 2)


def _hulls(span: Floats, groups: Any, count: int) -> Floats:
    low, high = np.full(count, np.nan), np.full(count, np.nan)
    np.fmin.at(low, groups, span[:, 0])
    np.fmax.at(high, groups, span[:, 1])
    return np.stack([low, high], axis=1)


class Boxes:
    """`read` gives the span of a name, or None if nothing bounds it.

    `owners` numbers the cell of each box, such that neighbouring cells have close numbers.
    """

    def __init__(self, owners: Any, read: Callable[[str], Floats | None], *, timed: bool) -> None:
        self._owners, self._timed, self.span = owners, timed, functools.cache(read)

    def __len__(self) -> int:
        return len(self._owners)

    def merged(self, limit: int) -> "Boxes":
        """At most `limit` boxes that hold these: the hulls of those that are near in space and time."""
        if len(self) <= limit:
            return self
        cells = int(self._owners.max()) + 1
        parts = min(cells, math.isqrt(limit) // 2 if self._timed else limit)
        keys = self._owners * parts // cells
        if self._timed and (times := self.span("t")) is not None:
            moments = limit // parts
            keys = keys * moments + np.minimum(times[:, 0] / times.max() * moments, moments - 1).astype(np.int64)
        _, first, groups = np.unique(keys, return_index=True, return_inverse=True)

        def read(name: str) -> Floats | None:
            span = self.span(name)
            return None if span is None else _hulls(span, groups, len(first))

        return Boxes(self._owners[first], read, timed=self._timed)

    def _enclosed(self, root: Expression) -> Floats | None:
        if root.operation == "variable":
            return self.span(root.name)
        spans = {name: span for name in variables([root]) if (span := self.span(name)) is not None}
        if len(spans) < len(variables([root])):
            return None
        found = np.tile([-np.inf, np.inf], (len(self), 1))
        for row in range(len(self)):
            ends = {name: span[row].tolist() for name, span in spans.items()}
            if np.isnan(list(ends.values())).any():
                found[row] = np.nan
            elif np.isfinite(list(ends.values())).all():
                try:
                    found[row] = _floats(enclose([root], {n: Interval(*e) for n, e in ends.items()}, DEFAULT_BITS)[0])
                except EnclosureError:
                    continue
        return found

    @property
    def end(self) -> float:
        """The last time that any box has."""
        return 0.0 if (times := self.span("t")) is None else float(np.max(times, initial=0))

    def spans(self, *roots: Expression, limit: int = MAX_DRAWN) -> list[Floats] | None:
        """The span of each expression, or None if a name has no bounds. It is infinite where it may be undefined."""
        boxes = self.merged(limit if all(root.operation == "variable" for root in roots) else _MAX_ENCLOSED)
        found = [span for root in roots if (span := boxes._enclosed(root)) is not None]
        return found if len(found) == len(roots) and len(boxes) else None


def stairs(across: Floats, up: Floats) -> tuple[Floats, Floats]:
    """The outline of boxes that all have a width: edges along `across`, and the hull of `up` between each two."""
    edges = np.unique(across)
    if len(edges) > _MAX_STAIRS:
        edges = np.linspace(edges[0], edges[-1], _MAX_STAIRS)
    first, stop = np.searchsorted(edges, across[:, 0], "right") - 1, np.searchsorted(edges, across[:, 1], "left")
    keys, groups = np.unique(first * len(edges) + stop, return_inverse=True)
    outline = np.full((len(edges) - 1, 2), np.nan)
    for key, (low, high) in zip(keys.tolist(), _hulls(up, groups, len(keys)).tolist(), strict=True):
        part = outline[slice(*divmod(key, len(edges)))]
        part[:, 0], part[:, 1] = np.fmin(part[:, 0], low), np.fmax(part[:, 1], high)
    return edges, outline


def at_instants(times: Floats, up: Floats) -> tuple[Floats, Floats]:
    """Each of `times` once, and the hull of `up` there."""
    instants, groups = np.unique(times, return_inverse=True)
    return instants, _hulls(up, groups, len(instants))
