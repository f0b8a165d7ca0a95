"""Which step answers for which time. Nothing here depends on the requirements."""

import bisect
from fractions import Fraction
from typing import NamedTuple

Window = tuple[Fraction, Fraction]


class Schedule(NamedTuple):
    """The `instants` cut time into periods. A step answers for its start and the open interval after it.

    That leaves the horizon. If a sample is taken there it is a step of its own, and else the last step takes it.
    """

    instants: tuple[Fraction, ...]  # each sampling instant before the horizon, then the horizon
    samples_horizon: bool
    omits_last_sample: bool = False  # version 1 of the format does, unless a requirement reads an output

    def period_at(self, time: Fraction) -> Window:
        """The period that holds `time`, which must be before the horizon."""
        index = bisect.bisect_right(self.instants, time)
        return self.instants[index - 1], self.instants[index]

    def owns_end(self, start: Fraction, end: Fraction) -> bool:
        return start == end or (end == self.instants[-1] and not self.samples_horizon)
