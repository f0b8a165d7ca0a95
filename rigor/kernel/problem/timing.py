"""From the times that a problem names to its schedule, and to the windows of its requirements."""

import bisect
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from .. import schema
from ..errors import InputError
from ..language.expression import Expression
from ..numbers.interval import decimal_text
from .clock import Clock, multiple, time_of
from .schedule import NEVER, Schedule, Window

_MAX_SAMPLES = 1_000_000


class Timing:
    """`constant` reads an expression that has one value. If "inf" names one, it does not mean infinity."""

    def __init__(
        self, document: Mapping[str, Any], constant: Callable[[object, str], Expression], *, has_inf: bool
    ) -> None:
        self._document, self._constant, self._has_inf, self.clock = document, constant, has_inf, Clock()
        self.has_plant = "dynamics" in document or "update" in document
        self.discrete = "update" in document and not document.get("dynamics")
        self._period: Fraction | None = None
        self._samples, self._horizon = self._read_samples() if self.has_plant else ([], Fraction(0))

    def _time(self, value: object, place: str, *, may_be_infinite: bool = False) -> Fraction:
        if may_be_infinite and isinstance(value, str) and value.strip() == "inf" and not self._has_inf:
            return NEVER
        reading = self.clock.reading(time_of(self._constant(value, place)))
        if not 0 <= reading < NEVER or 0 < reading < 1 / NEVER:
            raise InputError(f"{place}: {value} is {'negative' if reading < 0 else 'out of range for a time'}.")
        return reading

    def _read_samples(self) -> tuple[list[Fraction], Fraction]:
        """The sampling instants up to and including a finite horizon, and the horizon."""
        document = self._document
        schema.table(document, "problem", required=["horizon"])
        if not (horizon := self._time(document["horizon"], "horizon", may_be_infinite=True)):
            raise InputError("horizon: it must be above 0.")
        if "period" in document and "samples" in document:
            raise InputError("problem: give 'period' or 'samples', not both.")
        if "period" in document:
            period = self._time(document["period"], "period")
            self._period = period
            if period and horizon == NEVER:
                return [], horizon
            if period * _MAX_SAMPLES < horizon:
                raise InputError(f"period: it must be above 0, and give at most {_MAX_SAMPLES:,} samples.")
            if self.discrete and horizon % period:
                raise InputError("horizon: with [update] it must be a whole number of periods.")
            # The first sample past the horizon is read too, so that the clock refuses a near tie with it.
            exact = time_of(self._constant(document["period"], "period"))
            times = [self.clock.reading(multiple(exact, k)) for k in range(math.floor(horizon / period) + 2)]
            return times[:-1], horizon
        if "samples" in document:
            if horizon == NEVER:
                raise InputError("samples: a list ends, but the horizon does not. Give a 'period'.")
            times = [self._time(entry, "samples") for entry in schema.array(document["samples"], "samples")]
            if times[:1] != [0] or times != sorted(set(times)) or times[-1] > horizon:
                raise InputError("samples: they must start at 0, rise, and not pass the horizon.")
            return times, horizon
        if {"network", "update", "sampled"} & set(document):
            raise InputError("problem: the key 'period' is missing. Uneven sampling takes 'samples' instead.")
        return [], horizon

    def schedule(self, *, holds_values: bool) -> Schedule:
        """Call it after all windows are read. Unless values are held, a sample at the horizon would do nothing."""
        if self._horizon == NEVER and self.clock.distortion()[0]:
            raise InputError("horizon: with inf, the period and every other time must be rational.")
        samples_horizon = self.discrete or (holds_values and self._samples[-1:] == [self._horizon])
        instants = tuple(sorted({Fraction(0), *self._samples, self._horizon}))
        period = None if self.clock.distortion()[0] else self._period
        return Schedule(instants, samples_horizon and self._horizon < NEVER, period=period)

    def _during(self, entry: Mapping[str, Any], place: str) -> Window:
        if "during" not in entry:
            return Fraction(0), self._horizon
        start, end = schema.array(entry["during"], place, 2)
        first, last = self._time(start, place), self._time(end, place, may_be_infinite=True)
        if not first <= last <= self._horizon:
            shown = ["inf" if t == NEVER else decimal_text(t, 10, upward=True) for t in (first, last, self._horizon)]
            cause = "the times {} and {} must be in order and not pass the horizon, {}.".format(*shown)
            raise InputError(f"{place}: {cause}")
        return first, last

    def windows(self, entry: Mapping[str, Any], place: str) -> tuple[list[Window], bool]:
        """The times of a requirement, and whether only the sampling instants among them count."""
        if not self.has_plant and ("during" in entry or "at" in entry or "eventually" in entry):
            raise InputError(f"{place}: a network alone has no time. Use 'always', without 'during' or 'at'.")
        if "during" in entry and "at" in entry:
            raise InputError(f"{place}: give 'during' or 'at', not both.")
        instants = sorted({*self._samples, self._horizon}) if self.discrete else self._samples
        period = self._period if self._horizon == NEVER else None
        at_samples = isinstance(entry.get("at"), str) and entry["at"] == "samples"
        if at_samples or "at" not in entry:
            first, last = self._during(entry, f"{place} during")
            if not (at_samples or self.discrete):
                return [(first, last)], False
            if period and (first := math.ceil(first / period) * period) <= last:
                return [(first, last if last == NEVER else last - last % period)], True
            times = instants[bisect.bisect_left(instants, first) : bisect.bisect_right(instants, last)]
        else:
            listed = schema.array(entry["at"], f'{place} at (a list of times, or "samples")')
            times = sorted({self._time(time, f"{place} at") for time in listed})
            is_off = any(time % period for time in times) if period else not set(times) <= set(instants)
            if any(time > self._horizon for time in times) or (self.discrete and is_off):
                cause = "not a sampling instant" if self.discrete else "past the horizon"
                raise InputError(f"{place} at: a time is {cause}.")
        if not times:
            raise InputError(f"{place}: it applies at no time. Does the problem sample then?")
        return [(time, time) for time in times], False
