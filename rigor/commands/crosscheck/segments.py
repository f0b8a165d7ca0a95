"""The slack of many claims at many times, from the steps that a proof records."""

import bisect
import copy
from collections.abc import Callable, Collection, Sequence
from fractions import Fraction

import numpy as np

from ...kernel.language.condition import Condition
from ...kernel.language.expression import apply, number
from ...kernel.problem.schedule import Window
from ...kernel.problem.system import System
from ...kernel.problem.tree import UNSPLIT, Tree, leaves
from ...search import hints
from ...search.claim import Claim
from ...search.flowpipes import hull
from ...search.plants.recorded_steps import Step, steps
from .claims.requirements import Group, by_times


def _slacks(step: Step, group: Group, window: Window, splits: Tree) -> dict[Claim, Fraction]:
    """A lower bound for each claim, over all the parts that `splits` makes."""
    subjects = list(dict.fromkeys(claim.expression for claim in group))
    parts = leaves(splits, step.segment.models.basis.variables + 1, "splits")
    spans = dict(zip(subjects, hull([step.ranges(subjects, window, path) for path, _ in parts]), strict=True))
    return {claim: claim.slack(spans[claim.expression])[0] for claim in group}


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
        slacks, splits = _slacks(step, group, window, UNSPLIT), UNSPLIT
        if failing := [claim for claim in group if slacks[claim] <= 0 and claim in self._needed]:
            splits = hints.refine(step.segment, Condition("and", tuple(map(_condition, failing))), [window])
            slacks = _slacks(step, group, window, splits) if len(splits) > 1 else slacks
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
