"""The order of the work on a set of claims, and the verdicts that come of it."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ...certificate import Certificate
from ...formats.numbers import FLOAT32, FORMATS
from ...kernel.errors import TimeLimitError
from ...problem import Problem
from ...results import Counterexample
from ...results.crosscheck import ClaimResult, CrosscheckResult
from ...search.claim import Claim
from ...search.hunting.claims import BLUR, Hunter
from ...search.hunting.gauge import Witness
from ..check import check
from ..verify import verify
from .claims.requirements import claiming, requiring
from .proving import Prover
from .replaying import FEW
from .standing import Budget, Standing

_READINGS_APART = 1e-9  # at most, as a share of the subject, where they differ in a time
_MANY_OUTPUTS = 16
_ROOMY = 1e-3
_SAY_WHICH = 'Say what the numbers are with --numbers, or numbers="decimal" or "float64".'


def _is_kinder_as_float32(claim: Claim, miss: Fraction) -> bool:
    """Whether the bound is how a float32 prints, and the witness keeps to that float32."""
    single = FLOAT32.nearest(claim.bound)
    kinder = (single - claim.bound) * (1 if claim.upper else -1) >= miss
    return kinder and abs(single) < 1 << 128 and Fraction(str(np.float32(single))) == claim.bound


def _counterexample(found: Witness) -> Counterexample:
    return Counterexample(0, found.values, found.time, found.signal, found.execution)


def _refutation(problem: Problem, found: Witness) -> Certificate:
    """That this run breaks its claim, which is the one requirement."""
    run = {key: value for key, value in _counterexample(found).to_json().items() if key != "time"}
    system = claiming(problem, [[found.claim]]).system
    return Certificate.of(system, {"verdict": "unsafe", **run}, [found.refuting_leaf()])


class Judge:
    def __init__(self, problem: Problem, claims: Sequence[Claim], options: Mapping[str, Any], budget: Budget) -> None:
        self._problem, self._claims, self._options, self._budget = problem, claims, options, budget
        self._standings = {claim: Standing() for given in claims for claim in (given, given.other) if claim}
        self._hunter = Hunter(problem.system, self._is_undecided, self._record, options.get("seed") or 0, budget)
        self._left_open = "The time limit was reached. Try a longer --timeout."
        self._prover = Prover(problem, self._standings, self._hunter, options, budget)

    def _is_undecided(self, claim: Claim) -> bool:
        return self._standings[claim].verdict == "unknown"

    def _record(self, found: Witness) -> None:
        standing = self._standings[found.claim]
        if found.refutes:
            standing.refute(partial(_refutation, self._problem, found), _counterexample(found), found.most)
        elif standing.verdict != "refuted":
            standing.lower_ceiling(found.most)

    def _with(self, verdict: str, claims: Sequence[Claim]) -> list[Claim]:
        return [claim for claim in claims if self._standings[claim].verdict == verdict]

    def _hunt_plainly(self, claims: Sequence[Claim]) -> None:
        self._hunter.survey(claims)
        self._hunter.refute(claims, -BLUR)

    def _hunt_closely(self, claims: Sequence[Claim]) -> None:
        self._hunter.optimise(self._with("unknown", claims))
        self._hunter.refute(claims, BLUR)
        self._hunter.try_corners(claims)

    def _decide(self, claims: Sequence[Claim], *, together: bool) -> None:
        """What is plainly false is cheap to refute, and what is plainly true to confirm. The rest comes after."""
        with self._budget.limited(1 / 3):
            self._hunt_plainly(claims)
        left = self._with("unknown", claims)
        if self._budget.seconds() is not None and len(left) <= FEW:
            # `reach` would only show how loose these are, which must not take the time that their verdicts need.
            with self._budget.limited(3 / 4):
                self._prover.search([claim for claim in left if self._hunter.room(claim) > _ROOMY])
        # `reach` makes every output tight, which for many costs far more than most claims need.
        system = self._problem.system
        is_wide = not system.states and len(system.outputs) > _MANY_OUTPUTS
        if not is_wide:
            self._prover.enclose(left, together=together and len(left) == len(claims))
        with self._budget.limited(1 / 3):
            self._hunt_closely(claims)
        with self._budget.limited(3 / 4 if is_wide else 1):
            self._prover.search(claims)
        if is_wide and self._with("unknown", claims):
            self._prover.enclose(
                [claim for claim in claims if self._standings[claim].verdict != "refuted"], together=False
            )

    def _may_differ(self, claim: Claim) -> bool:
        """Whether reading the numbers as binary64 might change the verdict."""
        standing, other = self._standings[claim], claim.other
        slack = standing.at_most if standing.verdict == "refuted" else standing.at_least
        if other is None or slack is None or standing.verdict == "unknown":
            return False
        if other.subject != claim.subject:  # its terms may cancel, so its size says nothing of what they change
            return True
        if other.window != claim.window:
            seen = self._hunter.sightings.get(claim)
            return seen is None or abs(slack) <= _READINGS_APART * seen.scale + abs(other.bound - claim.bound)
        slack += (other.bound - claim.bound) * (1 if claim.upper else -1)
        return (slack < 0) != (standing.verdict == "refuted")

    def hunt(self) -> bool:
        """Only look for a refutation, of claims that have one reading. Returns whether there is one."""
        self._left_open = "No proof was looked for."
        with self._budget.limited(1):
            self._hunt_plainly(self._claims)
            if not self._with("refuted", self._claims):
                self._hunt_closely(self._claims)
        return bool(self._with("refuted", self._claims))

    def run(self) -> None:
        claims, budget = self._claims, self._budget
        with budget.limited(0.9):
            self._decide(claims, together=True)
            if len(self._with("confirmed", claims)) == len(claims):
                self._prover.join(claims)
        with budget.limited(1 / 2):
            if doubtful := [claim.other for claim in claims if claim.other and self._may_differ(claim)]:
                self._decide(doubtful, together=False)
        self._hunter.economise()
        with budget.limited(1 / 4):
            self._hunter.optimise(self._with("confirmed", claims))
        with budget.limited(1 / 2 if self._with("refuted", claims) else 1):  # a refutation is still to be replayed
            self._hunter.measure(self._with("confirmed", claims), sharpen=False)

    def _verdict(self, claim: Claim) -> tuple[Standing, str]:
        """Nobody is blamed for how a number was read. A claim that is true as written is confirmed, with a warning."""
        standing = self._standings[claim]
        if claim.weakened and standing.verdict == "confirmed":
            return Standing(), "The bound and the values are too large to compare."
        if standing.verdict == "unknown":
            return standing, standing.reason or self._left_open
        if not claim.other or not self._may_differ(claim):
            return standing, ""
        other = self._standings[claim.other].verdict
        if other == standing.verdict:
            return standing, ""
        said = {"confirmed": "true", "refuted": "false", "unknown": "not decided"}
        both = f"It is {said[standing.verdict]} with its numbers read as decimals, but {said[other]} as binary64."
        return Standing() if standing.verdict == "refuted" else standing, f"{both} {_SAY_WHICH}"

    def _ulp_format(self) -> str:
        """Long decimals that all turn out to be float32 were hardly so by chance."""
        bounds = [(claim.other or claim).bound for claim in self._claims if not claim.weakened]
        narrow = all(FLOAT32.nearest(bound) == bound for bound in bounds) and any(c.other for c in self._claims)
        single = narrow or self._problem.system.arithmetic == "float32" or any(c.single for c in self._claims)
        return "float32" if single else "float64"

    def _result(self, claim: Claim, form: str) -> ClaimResult:
        standing, reason = self._verdict(claim)
        sizes: dict[str, Any] = {}
        if standing.verdict == "refuted" and standing.at_most is not None:
            miss = -standing.at_most
            step = FORMATS[form].ulp(max(abs(claim.bound), abs(claim.bound + (miss if claim.upper else -miss))))
            sizes = {"miss": miss, "miss_ulps": miss / step, "ulp_format": form}
            if claim.other and _is_kinder_as_float32(claim, miss):
                reason = 'If the bound was printed from a float32, it may be true. Say so with numbers="float32".'
        elif standing.verdict == "confirmed" and standing.at_least is not None:
            sizes = {"loose_by": (standing.at_least, standing.at_most)}
        return ClaimResult(
            claim.text,
            standing.verdict,
            f"{claim.note} {reason}".strip(),
            claim.subject,
            "upper" if claim.upper else "lower",
            claim.bound,
            claim.times and claim.times.window,
            counterexample=standing.counterexample,
            proof=standing.proof,
            **sizes,
        )

    def _gravity(self, claim: Claim, result: ClaimResult) -> float:
        seen = self._hunter.sightings.get(claim)
        scale = Fraction(seen.scale) if seen and 0 < seen.scale < math.inf else 1
        return float(min((result.miss or 0) / scale, Fraction(10**300)))

    def result(self) -> CrosscheckResult:
        form, arithmetic = self._ulp_format(), self._problem.system.arithmetic
        results = [self._result(claim, form) for claim in self._claims]
        refuted = [pair for pair in zip(self._claims, results, strict=True) if pair[1].verdict == "refuted"]
        if refuted:
            worst = max(refuted, key=lambda pair: self._gravity(*pair))[1]
            reason = f'A run is proved to break "{worst.text}".'
            return CrosscheckResult("refuted", reason, results, 0.0, arithmetic, worst, replayed(worst.certificate))
        if undecided := [result for result in results if result.verdict == "unknown"]:
            reason = f'No claim is refuted, but "{undecided[0].text}" is not confirmed. {undecided[0].reason}'
            return CrosscheckResult("unknown", reason, results, 0.0, arithmetic)
        shared = len({id(result.proof) for result in results}) == 1
        reason = "Every claim is proved for the whole set."
        reason += "" if shared else " No one proof of them all was found, so each has its own certificate."
        reason += " Some are so only with their numbers read as decimals." * any(result.reason for result in results)
        return CrosscheckResult(
            "confirmed", reason, results, 0.0, arithmetic, None, results[0].certificate if shared else None
        )


def replayed(certificate: Certificate | None) -> Certificate | None:
    """A refutation is put together from parts, so the checker has the last word on it."""
    if certificate is not None and not (replay := check(certificate, jobs=1)).accepted:
        if replay.timed_out:
            raise TimeLimitError(replay.reason)
        raise RuntimeError(f"The search handed in a refutation that does not check. {replay.reason}")
    return certificate


def judge_nothing(problem: Problem, options: Any) -> CrosscheckResult:
    """Bounds that are all infinite say only that there is something to bound."""
    found = verify(requiring(problem.system, [{"always": "0 <= 1"}]), **options)
    if found.verdict != "safe":
        return CrosscheckResult("unknown", found.reason, [], 0.0, problem.system.arithmetic)
    reason = "Every bound is infinite or missing, and every run is defined."
    return CrosscheckResult("confirmed", reason, [], 0.0, problem.system.arithmetic, None, found.certificate)
