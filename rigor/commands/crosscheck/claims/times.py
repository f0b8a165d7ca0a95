"""When a claim applies. Engines report times as floats, which the problem's own times need not be."""

import bisect
from fractions import Fraction

from ....formats.numbers import FLOAT64, FORMATS, exact_text
from ....kernel.errors import InputError
from ....kernel.problem.system import System
from ....search.claim import Times
from .readings import Reading

_DRIFT = Fraction(1, 10**5)  # what adding up steps in floats may leave, as a share of the horizon or of a period
_FINEST_SHARE = 1 << 32


def _instant_text(system: System, index: int) -> str:
    source = system.source
    if index == len(system.instants) - 1:
        return str(source["horizon"])
    if "samples" in source:
        return str(source["samples"][index])
    return f"{index}*({source['period']})" if index else "0"


def _period(system: System, time: Fraction) -> tuple[int, Fraction, Fraction]:
    """The index, the start and the length of the period that is nearest to `time`."""
    index = min(max(bisect.bisect_right(system.instants, time), 1), len(system.instants) - 1) - 1
    return index, system.instants[index], system.instants[index + 1] - system.instants[index]


def _snapped(system: System, time: Fraction, form: str | None) -> tuple[Fraction, str] | None:
    """The time of the problem that `time` stands for, if any: an instant, or the end of one of rigor's own steps."""
    index, start, length = _period(system, time)
    share = (time - start) / length
    near = Fraction(min(max(round(share), 0), 1))
    outside = -_DRIFT <= time / system.horizon < 0 or 1 < time / system.horizon <= 1 + _DRIFT
    drifted = outside or (system.discrete and abs(share - near) <= 100 * _DRIFT)
    if not drifted and share != near:
        if form is None:
            return None
        if FORMATS[form].nearest(start + near * length) != FORMATS[form].nearest(time):
            near = Fraction(round(share * _FINEST_SHARE), _FINEST_SHARE)
            if not 0 <= near <= 1 or FLOAT64.nearest(start + near * length) != FLOAT64.nearest(time):
                return None
    if not system.irrational_times:
        return start + near * length, exact_text(start + near * length)
    first, last = _instant_text(system, index), _instant_text(system, index + 1)
    text = first if near == 0 else last if near == 1 else f"{1 - near}*({first}) + {near}*({last})"
    return start + near * length, text


def _time(system: System, reading: Reading, place: str, *, other: bool) -> tuple[Fraction, str]:
    is_float = reading.other is not None or FLOAT64.nearest(reading.value) == reading.value
    if found := _snapped(system, reading.value, "float32" if reading.single else "float64" if is_float else None):
        return found
    if not 0 <= reading.value <= system.horizon:
        raise InputError(f"{place}: t = {reading.text} is not between 0 and the horizon, {system.source['horizon']}.")
    value = reading.other if other and reading.other is not None else reading.value
    return value, exact_text(value)


def abrupt_states(system: System) -> set[str]:
    """Those that may change in an instant, while time flows on between such instants."""
    return {*(() if system.discrete else system.digital), *(name for jump in system.jumps for name in jump.set)}


def times_of(system: System, start: Reading, end: Reading, place: str, *, other: bool = False) -> Times:
    """With `other`, decimals are read as binary64. Raises InputError unless the problem has such times."""
    if not system.states:
        raise InputError(f"{place}: the problem has no plant, and so no time.")
    (first, opening), (last, closing) = (_time(system, reading, place, other=other) for reading in (start, end))
    if first > last:
        raise InputError(f"{place}: it starts at t = {start.text}, after it ends at t = {end.text}.")
    if system.discrete and system.instants[bisect.bisect_left(system.instants, first)] > last:
        raise InputError(f"{place}: the plant is discrete, and has no instant from t = {start.text} to {end.text}.")
    return Times((first, last), (opening, closing))


def horizon_of(system: System) -> Times | None:
    """What a claim without a time is about."""
    if not system.states:
        return None
    written = _instant_text(system, len(system.instants) - 1)
    return Times((system.horizon, system.horizon), (written, written))
