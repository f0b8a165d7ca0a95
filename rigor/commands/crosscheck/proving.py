"""Confirming claims together.

The cells and steps that prove a few tight claims mostly prove all the others too. So `verify` gets a
few requirements at a time, and each proof is replayed on the claims that are left.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

from ...certificate import Certificate
from ...kernel.problem.tree import Tree
from ...problem import Problem
from ...results import ReachResult, VerifyResult
from ...search.claim import Claim
from ...search.hunting.claims import Hunter
from ..reach import reach
from ..verify import verify
from .claims.requirements import Group, by_times, claiming
from .enclosures import Enclosure
from .replaying import EDGE, FEW, Replayer, conclude
from .standing import Budget, Standing

_PATIENCE = 2  # batches in a row that may stay mostly open
_MAX_JOINS = 4


def _spread(claims: Sequence[Claim]) -> list[Claim]:
    """A few of them, evenly from first to last."""
    return list(claims[:: -(-len(claims) // FEW)])


class Prover:
    """Writes what it proves into `standings`. Any method may raise TimeLimitError through `budget`."""

    def __init__(
        self,
        problem: Problem,
        standings: Mapping[Claim, Standing],
        hunter: Hunter,
        options: Mapping[str, Any],
        budget: Budget,
    ) -> None:
        self._problem, self._standings, self._hunter = problem, standings, hunter
        self._options, self._budget = options, budget
        self._replayer = Replayer(problem, standings, budget)
        self._searched: list[tuple[Sequence[Group], Tree]] = []  # the proofs that `verify` has found

    def _open(self, claims: Sequence[Claim]) -> list[Claim]:
        return [claim for claim in claims if self._standings[claim].verdict == "unknown"]

    def _limited(self, share: float) -> Any:
        self._budget()
        return {**self._options, "timeout": self._budget.seconds(share)}

    @cached_property
    def _reached(self) -> ReachResult:
        return reach(self._problem, **self._limited(1 / 3))

    def enclose(self, claims: Sequence[Claim], *, together: bool) -> None:
        """Confirm what follows from `reach`, which also shows how loose those claims are at least.

        With `together`, one certificate that has them all as its requirements is worth a replay.
        """
        if not claims or not self._problem.system.reported:
            return
        if not (found := self._reached).certificate or not found.evidence:
            return
        enclosure, document = Enclosure.of_result(self._problem.system, found), found.certificate.document
        for claim in claims:
            if (slack := enclosure.slack(claim)) is not None:
                self._standings[claim].raise_floor(slack)
        if implied := [claim for claim in self._open(claims) if enclosure.implies(claim)]:
            recorded = enclosure.narrowed(document["claim"], implied)
            conclude(self._problem.system, recorded, found.evidence.cells)
            certificate = Certificate({**document, "claim": recorded})
            for claim in implied:
                self._standings[claim].confirm(certificate, enclosure.slack(claim) or Fraction(0))
        left = self._open(claims)
        if len(left) > FEW or any(enclosure.slack(c) is None for c in left) or (together and implied and not left):
            with self._budget.limited(1 / 2):
                self._replayer.extend(document["proof"], [], claims, claims if together and left else left)

    def _note_proof(self, groups: Sequence[Group], result: VerifyResult, certificate: Certificate) -> None:
        system = self._problem.system
        for group, requirement in zip(groups, result.requirements, strict=True):
            for claim in group:
                self._standings[claim].confirm(certificate, Fraction(requirement.margin or 0))
                is_final = claim.window[0] == system.horizon and not system.jumps  # bounds are those after the last
                if is_final and result.bounds and claim.subject in result.bounds:
                    self._standings[claim].raise_floor(claim.slack(result.bounds[claim.subject])[0])
        self._searched.append((groups, certificate.document["proof"]))

    def _verify(self, groups: Sequence[Group], share: float, everyone: Sequence[Claim]) -> str:
        """One search for a proof of all of `groups`. Returns the verdict of `verify`."""
        result = verify(claiming(self._problem, groups), **self._limited(share))
        if result.certificate and (found := result.counterexample):
            broken, margin = groups[found.requirement], result.requirements[found.requirement].margin
            if len(broken) == 1:
                self._standings[broken[0]].refute(result.certificate, found, Fraction(max(margin or 0.0, -1e308)))
            with self._budget.limited(1 / 4):
                self._hunter.follow(found.values, found.signal, broken, self._open(everyone))
        elif result.certificate:
            self._note_proof(groups, result, result.certificate)
        elif len(groups) == len(groups[0]) == 1 and self._open(groups[0]):
            self._standings[groups[0][0]].reason = result.reason
        return result.verdict

    def _is_on_edge(self, claim: Claim) -> bool:
        if (attained := self._standings[claim].at_most) is None:
            return abs(self._hunter.room(claim)) <= EDGE
        return attained <= EDGE * abs(claim.bound)

    def _settle(self, batch: list[Claim], everyone: Sequence[Claim]) -> None:
        """Halve a group that resists, until what resists stands alone. Looser claims go first, and leave their time."""
        waiting = [[claim] for claim in batch if self._is_on_edge(claim)]
        waiting.append([claim for claim in batch if not self._is_on_edge(claim)])
        while waiting:
            if not (group := self._open(waiting.pop())):
                continue
            # A search for several claims takes hardly longer than one for a single claim, so shares go by searches.
            share = 2 / 3 if len(group) > 1 else 1 / (1 + len(waiting))
            verdict = self._verify([[claim] for claim in group], share, everyone)
            if verdict == "unsafe":
                waiting.append(group)
            elif verdict == "unknown" and len(group) > 1:
                waiting += [group[: len(group) // 2], group[len(group) // 2 :]]

    def _settle_at_once(self, claims: Sequence[Claim]) -> None:
        """Many claims about a few times, as on a network with many outputs, make only a few requirements."""
        left = [claim for claim in self._open(claims) if not self._is_on_edge(claim)]
        while len(left) > FEW >= len(groups := by_times(left)):
            self._verify(groups, 1 / 2, claims)
            left = still_open if len(still_open := self._open(left)) < len(left) else []

    def search(self, claims: Sequence[Claim]) -> None:
        """Decide what is still open."""
        self._settle_at_once(claims)
        untried, idle = sorted(self._open(claims), key=self._hunter.room), 0
        while untried and idle < _PATIENCE:
            batch, known = _spread(untried), len(self._searched)
            untried = [claim for claim in untried if claim not in batch]
            with self._budget.limited(1 / 2 if untried else 1):
                self._settle(batch, claims)
            for groups, proof in self._searched[known:][::-1][:2]:
                if untried := self._open(untried):
                    self._replayer.extend(proof, groups, untried, untried)
            idle = idle + 1 if 2 * len(self._open(batch)) > len(batch) else 0
            untried = self._open(untried)
        for claim in untried:
            self._standings[claim].reason = "It was not tried on its own, as most of the claims like it resist proof."

    def join(self, claims: Sequence[Claim]) -> None:
        """Give all of `claims`, which are confirmed, one certificate."""
        for _ in range(_MAX_JOINS):
            if len({id(self._standings[claim].proof) for claim in claims}) == 1:
                return
            groups, proof = self._searched[-1] if self._searched else ([], None)
            proved = {claim for group in groups for claim in group}
            left = [claim for claim in claims if claim not in proved]
            if not (left := self._replayer.extend(proof, groups, left, left) if proof else left):
                return
            more = by_times(left)
            more = more if len(left) > FEW >= len(more) else [[c] for c in _spread(sorted(left, key=self._hunter.room))]
            if self._verify([*groups, *more], 3 / 4, claims) != "safe":
                return
