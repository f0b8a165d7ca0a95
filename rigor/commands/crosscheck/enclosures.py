"""Which claims follow from an enclosure, as `reach` proves one."""

import bisect
import copy
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, Self

from ...kernel.problem.system import System
from ...results import ReachResult
from ...search.claim import Claim
from .claims.times import abrupt_states

_Box = Mapping[str, Sequence[Fraction]]


class Enclosure:
    """`boxes` has one box for each slice between the `edges`, and lastly that of the outputs or of the horizon."""

    def __init__(self, system: System, edges: Sequence[Fraction], boxes: Sequence[_Box]) -> None:
        self._edges, self._boxes, self._abrupt = edges, boxes, abrupt_states(system)
        # Between two jumps at one instant a state has a value that no slice need hold.
        self._covered = set(boxes[-1]) - {name for jump in system.jumps for name in jump.set}

    @classmethod
    def of_result(cls, system: System, result: ReachResult) -> Self:
        boxes = [*(piece.bounds for piece in result.flowpipe), result.bounds or {}]
        edges = [Fraction(0), *(piece.time[1] for piece in result.flowpipe)]
        return cls(system, edges, [{name: (span.lo, span.hi) for name, span in box.items()} for box in boxes])

    @classmethod
    def of_certificate(cls, system: System, claim: Mapping[str, Any]) -> Self:
        """From the claim of a certificate that has been accepted."""
        slices = claim.get("flowpipe", [])
        edges = [Fraction(0), *(Fraction(piece["time"][1]) for piece in slices)]
        boxes = [piece["bounds"] for piece in (*slices, claim)]
        return cls(system, edges, [{name: [*map(Fraction, ends)] for name, ends in box.items()} for box in boxes])

    def _slack_in(self, index: int, claim: Claim) -> Fraction:
        low, high = self._boxes[index][claim.subject]
        return claim.bound - high if claim.upper else low - claim.bound

    def _needed(self, claim: Claim) -> Sequence[int]:
        """The boxes that hold all the times of a claim. A slice holds both of its ends, so an instant has a choice.

        A digital state has none, as the slice before a sample has only its old value. Its longer claims are open.
        """
        first, last = claim.window
        if first < last:
            return range(bisect.bisect_right(self._edges, first) - 1, bisect.bisect_left(self._edges, last))
        choices = range(max(bisect.bisect_left(self._edges, first) - 1, 0), bisect.bisect_right(self._edges, first))
        if claim.subject in self._abrupt:
            return choices[-1:]
        return [max(choices, key=lambda index: self._slack_in(index, claim))]

    def slack(self, claim: Claim) -> Fraction | None:
        """A lower bound, or None if the claim is about more than one name, or about one that jumps set."""
        if claim.subject not in self._covered:
            return None
        return min(self._slack_in(index, claim) for index in self._needed(claim))

    def implies(self, claim: Claim) -> bool:
        return (slack := self.slack(claim)) is not None and slack >= 0

    def narrowed(self, recorded: Mapping[str, Any], claims: Sequence[Claim]) -> dict[str, Any]:
        """The claim of this enclosure's certificate, which has some slack, drawn in until it implies `claims`."""
        result = copy.deepcopy({key: recorded[key] for key in ("verdict", "bounds", "flowpipe") if key in recorded})
        boxes = [piece["bounds"] for piece in (*result.get("flowpipe", []), result)]
        for claim in claims:
            for index in self._needed(claim):
                ends = boxes[index][claim.subject]
                ends[claim.upper] = (min if claim.upper else max)(ends[claim.upper], str(claim.bound), key=Fraction)
        return result
