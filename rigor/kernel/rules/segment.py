"""Models of every named quantity over one stretch of time, and the margins that they prove."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from ..errors import DomainError
from ..language.condition import Condition, Margin
from ..models.program import Limits, box_of, program
from ..models.taylor import Models
from ..numbers.interval import Interval
from ..problem.schedule import Window
from ..problem.tree import UNSPLIT, Path, Tree, leaves

_HALF = Fraction(1, 2)


class Hint(NamedTuple):
    """What the search chose for one requirement on one segment."""

    splits: Tree = UNSPLIT  # over the variables of the models and, as the last axis, time
    time: Fraction | None = None  # when an `eventually` holds


class Segment:
    """`models` has one row for each of `names`, and tau runs from `start` to `end`.

    `limits` gives enclosures of some of the names within a window, known apart from the models.
    """

    def __init__(
        self,
        names: tuple[str, ...],
        models: Models,
        start: Fraction,
        end: Fraction,
        limits: Callable[[Window], Mapping[str, Interval]] = lambda _: {},
    ) -> None:
        self.names, self.models, self.start, self.end, self._limits = names, models, start, end, limits
        self._margins: dict[tuple[Condition, Window, Path], Margin] = {}

    def part(self, window: Window, path: Path = ()) -> Models:
        """The models within `window`, which must lie in the segment, on one cell of their domain."""
        first, last = ((time - self.start) / (self.end - self.start or 1) for time in window)
        models = self.models.during(first, last)
        for axis, upper in path:
            if axis < models.basis.variables:
                models = models.half(axis, upper)
            else:
                models = models.during(upper * _HALF, (1 + upper) * _HALF)
        return models

    def slacks(self, condition: Condition, models: Models, limits: Limits = dict) -> Models:
        degree = max(models.basis.order, min(models.powers, 3)) + 1
        return program(tuple(condition.slacks), self.names, models.bits)(models, degree, limits)

    def _margin(self, condition: Condition, models: Models, limits: Limits) -> Margin:
        """The better of what the models and their boxes prove. Only boxes see that x^2 >= 0."""
        slacks = self.slacks(condition, models, limits).ranges()
        margin = condition.margin({slack: span.lo for slack, span in zip(condition.slacks, slacks, strict=True)})
        if margin.holds:
            return margin
        try:
            return max(margin, condition.margin_on(box_of(self.names, models, limits), models.bits))
        except DomainError:
            return margin

    def margin_on(self, condition: Condition, window: Window, path: Path = ()) -> Margin:
        """A margin that holds on one cell. Raises DomainError if the condition may be undefined there."""
        key = condition, window, path
        if key not in self._margins:
            self._margins[key] = self._margin(condition, self.part(window, path), lambda: self._limits(window))
        return self._margins[key]

    def margin(self, condition: Condition, windows: Sequence[Window], splits: Tree) -> Margin:
        """A margin that holds for every run, at every time of `windows`."""
        cells = list(leaves(splits, self.models.basis.variables + 1, "splits of a requirement"))
        return min(self.margin_on(condition, window, path) for window in windows for path, _ in cells)
