"""Models of every named quantity over one stretch of time, and the margins that they prove."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from .. import schema
from ..errors import CertificateError, DomainError, EmptyError, EnclosureError
from ..language.condition import NO_OBLIGATION, Condition, Margin
from ..language.expression import Expression, enclose, shared
from ..language.rationals import Exact
from ..models.batch import portions
from ..models.program import batch_limit
from ..models.taylor import Models
from ..problem.schedule import Window
from ..problem.tree import UNSPLIT, Path, Tree, leaves
from .scope import Context, Facts, Scope

_ZERO, _HALF = Fraction(0), Fraction(1, 2)
_MAX_DECISIONS, _MAX_CASES = 3, 16  # that a margin is found for case by case
_BATCH_TERMS, _REMEMBERED_TERMS = 1 << 16, 1 << 18

_Question = tuple[Condition, Window, Path, Fraction]  # the last is the multiplier


class Hint(NamedTuple):
    """What the search chose for one requirement on one segment."""

    splits: Tree = UNSPLIT  # over the variables of the models and, as the last axis, time
    time: Fraction | None = None  # when an `eventually` holds
    multiplier: Fraction = _ZERO  # of the segment's guards


def read_hints(entries: object, requirements: int) -> dict[int, Hint]:
    hints = {}
    for entry in schema.array(entries, "hints"):
        table = schema.table(entry, "hint", ("requirement", "splits", "time", "multiplier"), ["requirement"])
        index = schema.integer(table["requirement"], "hint, requirement", 0, requirements - 1)
        time = schema.rational(table["time"], "hint, time") if "time" in table else None
        if (multiplier := schema.rational(table.get("multiplier", "0"), "hint, multiplier")) < 0:
            raise CertificateError("the multiplier of a hint is negative")
        hints[index] = Hint(table.get("splits", UNSPLIT), time, multiplier)
    return hints


class Segment:
    """`models` has one row for each of `names`, and tau runs from `start` to `end`.

    Unless it is `synchronous`, each run has its own times between these two. `context` gives what is
    known within a window, apart from the models. No `guards` are negative on any run that the
    segment answers for, though the models may go on past that.
    """

    def __init__(
        self,
        names: tuple[str, ...],
        models: Models,
        start: Fraction,
        end: Fraction,
        context: Callable[[Window], Context] = lambda _: Context(Exact({})),
        *,
        synchronous: bool = True,
        guards: Sequence[Expression] = (),
    ) -> None:
        self.names, self.models, self.start, self.end, self._context = names, models, start, end, context
        self.synchronous, self.guards = synchronous, guards
        self._margins: dict[_Question, Margin] = {}
        self._parts: dict[tuple[Window, Path], Models] = {}

    def part(self, window: Window, path: Path = ()) -> Models:
        """The models within `window`, which must lie in the segment, on one cell of their domain."""
        if not path and self.start < self.end and window == (self.start, self.end):
            return self.models
        known = next((depth for depth in range(len(path), 0, -1) if (window, path[:depth]) in self._parts), 0)
        if known:
            models = self._parts[window, path[:known]]
        elif self.synchronous:
            models = self.models.during(*((time - self.start) / (self.end - self.start or 1) for time in window))
        else:
            models = self.models
        for depth, (axis, upper) in enumerate(path[known:], known + 1):
            is_time = axis >= models.basis.variables
            models = models.during(upper * _HALF, (1 + upper) * _HALF) if is_time else models.half(axis, upper)
            if len(self._parts) * self.models.data.size > _REMEMBERED_TERMS:
                self._parts.clear()
            self._parts[window, path[:depth]] = models
        return models

    def scope(self, window: Window, path: Path = (), facts: Facts | None = None) -> Scope:
        models, context = self.part(window, path), self._context(window if self.synchronous else (self.start, self.end))
        degree = max(models.basis.order, min(models.powers, 3)) + 1
        return Scope(self.names, models, degree, context._replace(facts={**context.facts, **(facts or {})}))

    def _margin(self, question: _Question, facts: Facts, scope: Scope | None = None) -> Margin:
        """The best of what the models, their boxes and the cases of a few decisions prove."""
        condition, window, path, multiplier = question
        scope = scope or self.scope(window, path, facts)
        try:
            forms = [scope.form(slack) for slack in condition.slacks]
        except EmptyError:
            return NO_OBLIGATION
        least = [span.lo for span in scope.evaluate(forms).ranges()]
        for guard in self.guards if multiplier else ():
            credit = shared("mul", shared("number", value=multiplier), guard)
            lessened = scope.evaluate([shared("sub", form, credit) for form in forms])
            least = list(map(max, least, (span.lo for span in lessened.ranges())))
        if (margin := condition.margin(dict(zip(condition.slacks, least, strict=True)))).holds:
            return margin
        with contextlib.suppress(DomainError):  # only boxes see that x^2 >= 0
            least = list(map(max, least, (span.lo for span in enclose(forms, scope.box(), scope.models.bits))))
        least = [
            max(low, (scope.context.exact.bounds(form) or [low])[0]) for low, form in zip(least, forms, strict=True)
        ]
        margin = condition.margin(dict(zip(condition.slacks, least, strict=True)))
        for decision, cases in itertools.islice(scope.undecided.items(), 1):
            if not margin.holds and len(facts) < _MAX_DECISIONS and cases[-1] - cases[0] < _MAX_CASES:
                parts = [(-1, -1), (0, 1)] if decision.operation == "at_least" else [(case, case) for case in cases]
                found = (self._margin(question, {**facts, decision: p}) for p in parts)
                return max(margin, min(found))
        return margin

    def margin_on(self, condition: Condition, window: Window, path: Path = (), multiplier: Fraction = _ZERO) -> Margin:
        """A margin that holds on one cell. Raises DomainError if the condition may be undefined there."""
        key = condition, window, path, multiplier
        if (margin := self._margins.get(key)) is None:
            margin = self._margins[key] = self._margin(key, {})
        return margin

    def prepare(
        self, condition: Condition, window: Window, paths: Sequence[Path], multiplier: Fraction = _ZERO
    ) -> None:
        """Find in batches what `margin_on` would for these cells. It is left to raise any error itself."""
        if len(paths) < 2 or not all(slack.is_plain for slack in condition.slacks):
            return
        questions = [x for path in paths if (x := (condition, window, path, multiplier)) not in self._margins]
        slacks, models = tuple(condition.slacks), self.models
        size = min(_BATCH_TERMS // models.data.size, batch_limit(slacks, self.names, models, models.powers))
        for part in portions(questions, size):
            with contextlib.suppress(EnclosureError):
                scopes = [self.scope(window, path) for _, _, path, _ in part]
                scopes[0].evaluate_with(scopes[1:], slacks)
                for question, scope in zip(part, scopes, strict=True):
                    self._margins[question] = self._margin(question, {}, scope)

    def margin(
        self, condition: Condition, windows: Sequence[Window], splits: Tree, multiplier: Fraction = _ZERO
    ) -> Margin:
        """A margin that holds for every run, at every time of `windows`."""
        paths = [path for path, _ in leaves(splits, self.models.basis.variables + 1, "splits of a requirement")]
        for window in windows:
            self.prepare(condition, window, paths, multiplier)
        return min(self.margin_on(condition, window, path, multiplier) for window in windows for path in paths)
