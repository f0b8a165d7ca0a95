"""What a rule proves about one cell."""

from collections.abc import Sequence
from fractions import Fraction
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
    bounds: list[Interval]  # of the outputs, or of the states at the horizon
    flowpipe: list[Slice]
    watches: Sequence[Watch] = ()
