"""The slopes of an activation, from which its Lipschitz constant and its monotonicity follow."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from ...errors import CertificateError
from ...networks.activation import Activation
from ...numbers.interval import Interval
from .derivative import Jacobian
from .tails import slopes_beyond

_UNIT = 64


class Slopes(NamedTuple):
    """Every chord has its slope in `span`, between points of `on`, or anywhere if that is None."""

    span: Interval
    on: tuple[Fraction, Fraction] | None
    monotone: str  # "increasing", "decreasing", "neither" or "unknown"; a constant stretch is allowed


class Derivative(Jacobian):
    """The derivative of an activation."""

    def __init__(self, activation: Activation) -> None:
        super().__init__([activation.expression], ["z"])
        self.text = activation.text
        self._cuts: Sequence[Fraction] = ()
        self._ends: list[tuple[int, int]] = []  # of the slopes between those cuts, in units of 2^-_UNIT

    def between(self, span: Interval) -> Interval:
        """Enclose the slope of every chord within `span`. Raises DomainError if it may be unbounded."""
        return self.matrix({"z": span}, span.bits, f"on {span:.6} the activation {self.text}")[0][0]

    def near(self, span: Interval) -> Interval:
        """The same, from either side of zero, and narrowed by the pieces that `slopes` has enclosed."""
        zero = Interval(0, bits=span.bits)
        parts = [end.hull(zero) for end in span.ends()] if span.lo < 0 < span.hi else [span]
        found = reduce(Interval.hull, map(self.between, parts))
        first, stop = bisect.bisect_right(self._cuts, span.lo) - 1, bisect.bisect_left(self._cuts, span.hi)
        if not 0 <= first < stop < len(self._cuts):
            return found
        lows, highs = zip(*self._ends[first:stop], strict=True)
        return found.intersect(Interval.dyadic(min(lows), max(highs), -_UNIT, span.bits))

    def slopes(self, cuts: Sequence[Fraction], whole_line: bool, bits: int, pulse: Callable[[], None]) -> Slopes:
        """From the pieces between `cuts`, and for the `whole_line` the two half-lines beyond them."""
        if len(cuts) < 2 or list(cuts) != sorted(set(cuts)) or (whole_line and not cuts[0] < 0 < cuts[-1]):
            raise CertificateError("the cuts of an activation must rise, and for the whole line lie around zero")
        pieces = []
        for low, high in itertools.pairwise(cuts):
            pulse()
            pieces.append(self.between(Interval(low, high, bits=bits)))
        self._cuts, self._ends = cuts, [piece.scaled(-_UNIT) for piece in pieces]
        pieces += [slopes_beyond(self, end, bits) for end in (cuts[0], cuts[-1])] if whole_line else []
        span, turns = reduce(Interval.hull, pieces), {1, -1} <= {piece.sign() for piece in pieces}
        monotone = "increasing" if span.lo >= 0 else "decreasing" if span.hi <= 0 else "neither" if turns else "unknown"
        return Slopes(span, None if whole_line else (cuts[0], cuts[-1]), monotone)
