"""Trying the cells and steps of one proof on further claims, which costs much less than a search."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ...certificate import Certificate
from ...deadline import unlimited
from ...kernel import checker
from ...kernel.errors import CertificateError, EnclosureError
from ...kernel.language.condition import Margin
from ...kernel.numbers.interval import decimal_text, float_below
from ...kernel.problem.system import System
from ...kernel.problem.tree import Path, Tree
from ...kernel.rules.outcome import Outcome
from ...kernel.rules.replay import replay
from ...problem import Problem
from ...search.claim import Claim
from .claims.requirements import Group, by_times, claiming
from .segments import Sweep
from .standing import Standing

FEW = 24  # claims that are each a requirement of their own
EDGE = Fraction(1, 1 << 44)  # a smaller slack, as a share of the bound, may be lost to rounding
_KEPT = Fraction(9999, 10_000)  # of each margin, for checkers that round differently


def conclude(system: System, claim: Mapping[str, Any], outcomes: Mapping[Path, Outcome]) -> None:
    """The checker's own last step, on outcomes that the kernel has just given."""

    def one_run(pinned: System, leaf: object) -> Outcome:
        return dict(replay(pinned, [leaf], slice(None), unlimited))[()]

    checker.conclude(system, claim, lambda _: outcomes.items(), one_run)


def _least(margins: Sequence[Margin | None]) -> Fraction | None:
    """The margin of a requirement over all cells, if each of them proves it."""
    holding = [margin.value for margin in margins if margin and margin.holds]
    return min(holding) if len(holding) == len(margins) else None


class Replayer:
    """Writes what it proves into `standings`."""

    def __init__(self, problem: Problem, standings: Mapping[Claim, Standing], pulse: Callable[[], None]) -> None:
        self._problem, self._standings, self._pulse = problem, standings, pulse

    def extend(
        self, proof: Tree, proved: Sequence[Group], others: Sequence[Claim], needed: Sequence[Claim]
    ) -> list[Claim]:
        """Replay a proof of `proved` with `others` added, and confirm those that it covers. Returns the rest.

        Only those that are `needed` are worth extra work.
        """
        system = replace(self._problem.system, requirements=())
        with contextlib.suppress(EnclosureError, CertificateError):
            if not system.states or len(others) <= FEW:
                return self._cover(lambda _: proof, proved, [[claim] for claim in others], others)
            # The kernel looks at every requirement in every step, so a slice of time makes only one.
            sweep = Sweep(system, proof, others, needed, self._pulse)
            for claim, slack in sweep.slacks.items():
                self._standings[claim].raise_floor(slack)
            hopeful = [claim for claim in others if sweep.slacks.get(claim, 0) > EDGE * abs(claim.bound)]
            if len(hopeful) == len(others) or any(self._standings[claim].verdict == "unknown" for claim in hopeful):
                return self._cover(lambda added: sweep.proof_of(added, len(proved)), proved, by_times(hopeful), others)
        return list(others)

    def _cover(
        self,
        proof_of: Callable[[Sequence[Group]], Tree],
        proved: Sequence[Group],
        added: Sequence[Group],
        others: Sequence[Claim],
    ) -> list[Claim]:
        """Drop from `added` until the kernel proves it all. Hints name requirements by number, so `proved` leads."""
        while added:
            groups, proof = [*proved, *added], proof_of(added)
            system = claiming(self._problem, groups).system
            outcomes = dict(replay(system, proof, slice(None), self._pulse))
            found = [*map(_least, zip(*(outcome.margins for outcome in outcomes.values()), strict=True))]
            if None in found[: len(proved)]:
                break
            if len(margins := [margin for margin in found if margin is not None]) < len(found):
                added = [group for group, margin in zip(added, found[len(proved) :], strict=True) if margin is not None]
                continue
            claimed = [decimal_text(Fraction(float_below(margin)) * _KEPT, 6, upward=False) for margin in margins]
            conclude(system, recorded := {"verdict": "safe", "margins": claimed}, outcomes)
            certificate = Certificate.of(system, recorded, proof)
            for group, margin in zip(groups, margins, strict=True):
                for claim in group:
                    self._standings[claim].confirm(certificate, margin)
            return [claim for claim in others if self._standings[claim].proof is not certificate]
        return list(others)
