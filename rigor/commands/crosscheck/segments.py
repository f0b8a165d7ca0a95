"""The slack of many claims at many times, from the steps that a proof records."""

import bisect
import copy
from collections.abc import Callable, Collection, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...kernel.language.condition import Condition
from ...kernel.language.expression import apply, number
from ...kernel.problem.schedule import Window
from ...kernel.problem.system import System
from ...kernel.problem.tree import UNSPLIT, Tree, leaves
from ...search import hints
from ...search.claim import Claim
from ...search.flowpipes import hull
from ...search.plants.recorded_steps import Move, Step, steps
from .claims.requirements import Group, by_times


def _slacks(step: Step, group: Group, window: Window, splits: Tree) -> dict[Claim, Fraction]:
    """A lower bound for each claim, over all the parts that `splits` makes, unless no run is there."""
    subjects = list(dict.fromkeys(claim.expression for claim in group))
    parts = leaves(splits, step.segment.models.basis.variables + 1, "splits")
    found = hull([step.ranges(subjects, window, path) for path, _ in parts])
    spans = dict(zip(subjects, found, strict=False))
    return {claim: claim.slack(spans[claim.expression])[0] for claim in group if spans}


def _times(step: Step, claim: Claim) -> Window | None:
    """Those of a claim that a step answers for."""
    window = step.overlap(claim.window)
    is_only_an_end = window and window[0] == window[1] and window[0] in claim.window
    return None if claim.is_open and is_only_an_end else window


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
        self._splits: dict[tuple[Window, bool], list[tuple[Move, Tree]]] = {}  # by the times of their claims
        groups = sorted(by_times(claims), key=lambda group: group[0].window)
        starts = [group[0].window[0] for group in groups]
        ends = np.array([float(group[0].window[1]) for group in groups])
        for path, leaf in leaves(proof, len(system.sides), "proof"):
            for step in steps(system, path, leaf, pulse):
                begun = bisect.bisect_right(starts, step.times[1])
                for index in np.flatnonzero(ends[:begun] >= float(step.times[0])).tolist():
                    pulse()
                    claim = groups[index][0]
                    if (window := _times(step, claim)) and len(splits := self._judge(step, window, groups[index])) > 1:
                        self._splits.setdefault((claim.window, claim.is_open), []).append((step.move, splits))

    def _judge(self, step: Step, window: Window, group: Group) -> Tree:
        slacks, splits = _slacks(step, group, window, UNSPLIT), UNSPLIT
        failing = [claim for claim, slack in slacks.items() if slack <= 0 and claim in self._needed]
        if failing and not step.is_jump:  # which takes no hints
            condition = Condition("and", tuple(map(_condition, failing)))
            splits = hints.refine(step.segment, condition, [step.within(window)])
            slacks = _slacks(step, group, window, splits) if len(splits) > 1 else slacks
        self._needed -= {claim for claim in failing if slacks.get(claim, 1) <= 0}
        for claim, slack in slacks.items():
            self.slacks[claim] = min(slack, self.slacks.get(claim, slack))
        return splits

    def proof_of(self, groups: Sequence[Group], first: int) -> Tree:
        """The proof with hints for `groups`, which are the requirements from number `first` on."""
        copies: dict[int, Any] = {}
        proof = copy.deepcopy(list(self._proof), copies)
        for index, group in enumerate(groups, first):
            for move, splits in self._splits.get((group[0].window, group[0].is_open), ()):
                copies[id(move)].setdefault("hints", []).append({"requirement": index, "splits": list(splits)})
        return proof


def _condition(claim: Claim) -> Condition:
    sides = number(claim.bound), claim.expression
    return Condition(">", slack=apply("sub", *(sides if claim.upper else sides[::-1])))
