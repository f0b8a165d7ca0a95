"""What a rule proves about one cell."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from ..language.condition import Margin
from ..numbers.interval import Interval


class Slice(NamedTuple):
    """Every state lies in its interval of `box` at all times from `start` to `end`."""

    start: Fraction
    end: Fraction
    box: list[Interval]


class Watch(NamedTuple):
    """From `start` to `end`, the condition of a requirement has at least this margin."""

    requirement: int
    start: Fraction
    end: Fraction
    margin: Fraction


class Outcome(NamedTuple):
    margins: list[Margin | None]  # of each requirement; None if nothing is known
    bounds: list[Interval]  # of the outputs, or of the states at the horizon. Empty if no run ends in this proof.
    flowpipe: list[Slice]
    watches: Sequence[Watch] = ()
    unbounded: frozenset[str] = frozenset()  # states for which the slices that last for ever do not hold


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    """What holds for the runs of all of them."""
    columns = zip(*(outcome.margins for outcome in outcomes), strict=True)
    sides = zip(*(outcome.bounds for outcome in outcomes if outcome.bounds), strict=True)
    return Outcome(
        [None if None in column else min(column) for column in columns],
        [reduce(Interval.hull, spans) for spans in sides],
        [piece for outcome in outcomes for piece in outcome.flowpipe],
        [watch for outcome in outcomes for watch in outcome.watches],
        frozenset().union(*(outcome.unbounded for outcome in outcomes)),
    )
