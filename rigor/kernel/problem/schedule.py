"""Which step answers for which time. Nothing here depends on the requirements."""

import bisect
from fractions import Fraction
from typing import NamedTuple

Window = tuple[Fraction, Fraction]

NEVER = Fraction(1 << 200)  # stands for infinity, as every time that a problem names is less


class Schedule(NamedTuple):
    """The `instants` cut time into periods. A step answers for its start and the open interval after it.

    That leaves the horizon. If a sample is taken there it is a step of its own, and else the last step takes it.
    """

    instants: tuple[Fraction, ...]  # each sampling instant before the horizon, then the horizon
    samples_horizon: bool
    omits_last_sample: bool = False  # version 1 of the format does, unless a requirement reads an output
    period: Fraction | None = None  # if it is given and rational. Up to NEVER, its multiples are not listed.

    @property
    def is_endless(self) -> bool:
        return self.instants[-1] == NEVER

    def period_at(self, time: Fraction) -> Window:
        """The period that holds `time`, which must be before the horizon."""
        if self.period and self.is_endless:
            return time - time % self.period, time - time % self.period + self.period
        index = bisect.bisect_right(self.instants, time)
        return self.instants[index - 1], self.instants[index]

    def samples_at(self, time: Fraction) -> bool:
        return self.samples_horizon if time >= self.instants[-1] else time == self.period_at(time)[0]

    def owns_end(self, start: Fraction, end: Fraction) -> bool:
        return start == end or (end == self.instants[-1] and not self.samples_horizon)
