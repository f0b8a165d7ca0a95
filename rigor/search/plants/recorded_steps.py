"""The range of any expression at any time, from the steps that a proof records."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from ...kernel.language.expression import Expression
from ...kernel.models.program import program
from ...kernel.numbers.interval import Interval
from ...kernel.problem.schedule import Window
from ...kernel.problem.system import System
from ...kernel.problem.tree import Path
from ...kernel.rules.flow.run import Run, Settings
from ...kernel.rules.segment import Segment


class Step:
    """One step of a flow, which answers for the times from its start up to its end, and for that too if `closed`."""

    def __init__(self, segment: Segment, *, closed: bool) -> None:
        self.segment, self._closed = segment, closed

    def overlap(self, window: Window) -> Window | None:
        start, end = self.segment.start, self.segment.end
        if window[1] < start or window[0] > end or (window[0] == end and not self._closed):
            return None
        return max(window[0], start), min(window[1], end)

    def ranges(self, subjects: Sequence[Expression], window: Window, path: Path = ()) -> list[Interval]:
        """Raises EnclosureError if a subject may be undefined."""
        models, names = self.segment.part(window, path), self.segment.names
        if all(subject.operation == "variable" for subject in subjects):
            return models.take([names.index(subject.name) for subject in subjects]).ranges()
        degree = max(models.basis.order, min(models.powers, 3)) + 1
        return program(tuple(subjects), names, models.bits)(models, degree).ranges()


def steps(system: System, path: Path, leaf: Mapping[str, Any], pulse: Callable[[], None]) -> Iterator[Step]:
    """Have the kernel take the steps of one of our own leaves again. `system` must have no requirements."""
    run = Run(system, path, Settings(*(leaf[key] for key in Settings._fields)), pulse)
    for entry in leaf["steps"]:
        if run.needs_sample or "partition" in entry:
            run.sample(entry.get("partition"))
        segment = run.attempt(Fraction(entry.get("length", 0)), entry.get("degree", 0))
        yield Step(segment, closed=run.owns_end(segment))
        run.advance(segment, {})
