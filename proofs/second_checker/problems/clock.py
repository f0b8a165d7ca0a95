"""Rational readings for the times that a problem names.

This clock reads irrational times far more closely than rigor's, whose last bits depend on how it encloses each
constant. `align` therefore takes a time in a certificate that all but equals a named one to mean that one. The
argument in proofs/step.md holds for any readings, so the choice cannot affect soundness.
"""

from bisect import bisect_left
from itertools import pairwise

from flint import arb, fmpq

from ..errors import Rejected
from ..language.expression import UNIT, Combination, Node, constant
from ..numbers.interval import ONE, ZERO, Interval, below, precision

READING_BITS = 320
SAME_TIME = fmpq(1, 2**110)


class Clock:
    def __init__(self) -> None:
        self.constants: dict[Node, tuple[fmpq, fmpq]] = {UNIT: (ONE, ZERO)}
        self.named: dict[fmpq, Combination] = {ZERO: {}}
        self.irrational: list[fmpq] = []
        self.lag = self.tolerance = ZERO
        self.rate = Interval.point(1)

    def read(self, time: Combination) -> fmpq:
        reading = lag = ZERO
        for node, factor in time.items():
            if node not in self.constants:
                enclosure = constant(node)
                with precision(READING_BITS):
                    near = below(arb(enclosure.lo))
                self.constants[node] = near, enclosure.hi - near
            near, error = self.constants[node]
            reading, lag = reading + factor * near, lag + abs(factor) * error
        self.lag = max(self.lag, lag)
        if self.named.setdefault(reading, time) != time:
            raise Rejected("two times that are written differently cannot be told apart")
        return reading

    def close(self) -> None:
        """Bound the clock's rate, once every time is named. Raises Rejected if their order is uncertain."""
        self.irrational = sorted(reading for reading, time in self.named.items() if set(time) - {UNIT})
        if self.irrational:
            gap = min(later - earlier for earlier, later in pairwise(sorted(self.named)))
            self.tolerance = min(max(self.named) * SAME_TIME, gap / 4)
            if self.lag * 2**64 >= self.tolerance:
                raise Rejected("two times that are written differently cannot be told apart")
            self.rate = Interval(1 - 2 * self.lag / gap, 1 + 2 * self.lag / gap)

    def align(self, time: fmpq) -> fmpq:
        index = bisect_left(self.irrational, time - self.tolerance)
        near = index < len(self.irrational) and self.irrational[index] <= time + self.tolerance
        return self.irrational[index] if near else time
