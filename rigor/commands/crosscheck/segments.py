"""The range of many subjects at many times, from the steps that a proof records."""

import bisect
import copy
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...kernel.language.condition import Condition
from ...kernel.language.expression import Expression, apply, number
from ...kernel.models.program import program
from ...kernel.numbers.interval import Interval
from ...kernel.problem.system import System, Window
from ...kernel.problem.tree import UNSPLIT, Path, Tree, leaves
from ...kernel.rules.flow.run import Run, Settings
from ...kernel.rules.segment import Segment
from ...search import hints
from ...search.enclosure import hull
from .claims.claim import Claim, Group, by_times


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

    def slacks(self, group: Group, window: Window, splits: Tree) -> dict[Claim, Fraction]:
        """A lower bound for each claim, over all the parts that `splits` makes."""
        subjects = list(dict.fromkeys(claim.expression for claim in group))
        parts = leaves(splits, self.segment.models.basis.variables + 1, "splits")
        spans = dict(zip(subjects, hull([self.ranges(subjects, window, path) for path, _ in parts]), strict=True))
        return {claim: claim.slack(spans[claim.expression])[0] for claim in group}


def steps(system: System, path: Path, leaf: Mapping[str, Any], pulse: Callable[[], None]) -> Iterator[Step]:
    """Have the kernel take the steps of one of our own leaves again. `system` must have no requirements."""
    run = Run(system, path, Settings(*(leaf[key] for key in Settings._fields)), pulse)
    for entry in leaf["steps"]:
        if run.needs_sample or "partition" in entry:
            run.sample(entry.get("partition"))
        segment = run.attempt(Fraction(entry.get("length", 0)), entry.get("degree", 0))
        yield Step(segment, closed=run.owns_end(segment))
        run.advance(segment, {})


class Sweep:
    """What the steps of a proof about a plant show of each claim. Raises EnclosureError.

    `slacks` has a lower bound for each. Where one of `needed` seems to fail in a step, the models
    are split, as they are for a requirement.
    """

    def __init__(
        self, system: System, proof: Tree, claims: Sequence[Claim], needed: Collection[Claim], pulse: Callable[[], None]
    ) -> None:
        self.slacks: dict[Claim, Fraction] = {}
        self._proof, self._needed = proof, set(needed)
        self._splits: dict[Window, list[tuple[int, int, Tree]]] = {}  # with the place of their leaf and their step
        groups = sorted(by_times(claims), key=lambda group: group[0].window)
        starts = [group[0].window[0] for group in groups]
        ends = np.array([float(group[0].window[1]) for group in groups])
        places = (place for place, entry in enumerate(proof) if not isinstance(entry, int))
        for place, (path, leaf) in zip(places, leaves(proof, len(system.sides), "proof"), strict=True):
            for count, step in enumerate(steps(system, path, leaf, pulse)):
                begun = bisect.bisect_right(starts, step.segment.end)
                for index in np.flatnonzero(ends[:begun] >= float(step.segment.start)).tolist():
                    pulse()
                    whole = groups[index][0].window
                    if (window := step.overlap(whole)) and len(splits := self._judge(step, window, groups[index])) > 1:
                        self._splits.setdefault(whole, []).append((place, count, splits))

    def _judge(self, step: Step, window: Window, group: Group) -> Tree:
        slacks, splits = step.slacks(group, window, UNSPLIT), UNSPLIT
        if failing := [claim for claim in group if slacks[claim] <= 0 and claim in self._needed]:
            splits = hints.refine(step.segment, Condition("and", tuple(map(_condition, failing))), [window])
            slacks = step.slacks(group, window, splits) if len(splits) > 1 else slacks
            self._needed -= {claim for claim in failing if slacks[claim] <= 0}
        for claim, slack in slacks.items():
            self.slacks[claim] = min(slack, self.slacks.get(claim, slack))
        return splits

    def proof_of(self, groups: Sequence[Group], first: int) -> Tree:
        """The proof with hints for `groups`, which are the requirements from number `first` on."""
        proof = copy.deepcopy(list(self._proof))
        for index, group in enumerate(groups, first):
            for place, count, splits in self._splits.get(group[0].window, ()):
                hint = {"requirement": index, "splits": list(splits)}
                proof[place]["steps"][count].setdefault("hints", []).append(hint)
        return proof


def _condition(claim: Claim) -> Condition:
    sides = number(claim.bound), claim.expression
    return Condition(">", slack=apply("sub", *(sides if claim.upper else sides[::-1])))
