"""Expressions whose value is known exactly: modes, actions, counters, and what is affine in the time."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from ..limits import digits_of
from .builder import EXACT
from .expression import Expression, nodes

_MAX_BITS = 1024  # a longer value is left to the models


class Line(NamedTuple):
    """`value` + `slope` t."""

    value: Fraction
    slope: Fraction = Fraction(0)


class Times(NamedTuple):
    """From `first` to `last`, or for ever if that is None. An end that is open is left out."""

    first: Fraction
    last: Fraction | None
    open_first: bool = False
    open_last: bool = False


def _line(node: Expression, parts: list[Line]) -> Line | None:
    name, (a, p), (b, q) = node.operation, parts[0], parts[-1]
    if name in ("add", "sub", "neg"):
        return Line(*(Fraction(EXACT[name](*column)) for column in zip(*parts, strict=True)))
    if name == "mul" and not (p and q):
        return Line(a * b, a * q + b * p)
    if name == "div":
        return Line(a / b, p / b) if b and not q else None
    if name not in EXACT or any(part.slope for part in parts):
        return None
    if name == "pow" and (b.denominator != 1 or digits_of(a) * abs(b) > _MAX_BITS or (b < 0 and not a)):
        return None
    return Line(Fraction(EXACT[name](*(part.value for part in parts))))


class Exact:
    """The names in `values` have those values, and `t` is somewhere in `times` if that is given."""

    def __init__(self, values: Mapping[str, Fraction], times: Times | None = None) -> None:
        self.values, self._times = dict(values), times
        self._lines: dict[Expression, Line | None] = {}

    def _node(self, node: Expression) -> Line | None:
        parts = [self._lines[argument] for argument in node.arguments]
        if node.operation == "variable" and node.name == "t" and self._times:
            first, last = self._times[:2]
            return Line(first) if first == last else Line(Fraction(0), Fraction(1))
        if node.operation == "variable":
            return Line(self.values[node.name]) if node.name in self.values else None
        if node.operation == "entry":
            index = parts[0]
            is_place = index and not index.slope and index.value.denominator == 1 and 0 <= index.value < len(parts) - 1
            return parts[1 + int(index.value)] if index and is_place else None
        if None in parts or (not parts and node.operation != "number"):
            return None
        line = _line(node, [part for part in parts if part]) if parts else Line(node.value)
        return line if line and digits_of(*line) <= _MAX_BITS else None

    def line(self, root: Expression) -> Line | None:
        """If there is one, `root` is defined and equal to it."""
        for node in nodes([root]) if root not in self._lines else ():
            if node not in self._lines:
                self._lines[node] = self._node(node)
        return self._lines[root]

    def value(self, root: Expression) -> Fraction | None:
        line = self.line(root)
        return line.value if line and not line.slope else None

    def bounds(self, root: Expression) -> tuple[Fraction, Fraction] | None:
        """The least and the greatest value, with the ends of the times counted in."""
        if (line := self.line(root)) is None or not line.slope:
            return line and (line.value, line.value)
        if self._times is None or self._times.last is None:
            return None
        low, high = sorted(line.value + line.slope * time for time in (self._times.first, self._times.last))
        return low, high

    def probes(self, root: Expression, *, for_sign: bool) -> list[Fraction] | None:
        """Two numbers that lie on the same side of every multiple of 1/2 as `root` does at its first and last time.

        On times without end there are none, unless only the side of 0 is asked for.
        """
        if (line := self.line(root)) is None or not line.slope or self._times is None:
            return line and [line.value] * 2
        first, last, open_first, open_last = self._times
        if last is None:
            return [line.value + line.slope * first, line.slope] if for_sign else None
        ends = [line.value + line.slope * time for time in (first, last)]
        inwards = [way * (1 if line.slope > 0 else -1) for way in (open_first, -open_last)]
        return [end + Fraction(way, 4 * end.denominator) for end, way in zip(ends, inwards, strict=True)]
