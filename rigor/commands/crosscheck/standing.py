"""What is proved about each claim so far, and how much time is left for more."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from ...certificate import Certificate
from ...deadline import Deadline
from ...kernel.errors import TimeLimitError
from ...results import Counterexample
from ...results.crosscheck import Proof, Verdict
from ...watchdog import enforced


@dataclass
class Standing:
    """The least slack that the claim has in any run is from `at_least` to `at_most`. Below zero it is false."""

    verdict: Verdict = "unknown"
    reason: str = ""
    at_least: Fraction | None = None
    at_most: Fraction | None = None
    counterexample: Counterexample | None = None
    proof: Proof | None = None

    def raise_floor(self, slack: Fraction) -> None:
        self.at_least = slack if self.at_least is None else max(self.at_least, slack)

    def lower_ceiling(self, slack: Fraction) -> None:
        self.at_most = slack if self.at_most is None else min(self.at_most, slack)

    def confirm(self, certificate: Certificate, slack: Fraction) -> None:
        self._decide("confirmed")
        self.proof = certificate
        self.raise_floor(slack)

    def refute(self, proof: Proof, counterexample: Counterexample, slack: Fraction) -> None:
        """The run with the largest miss is kept, so that the miss is that of the certificate's run."""
        if self.verdict != "refuted" or self.at_most is None or slack < self.at_most:
            self._decide("refuted")
            self.proof, self.counterexample, self.at_most = proof, counterexample, slack

    def _decide(self, verdict: Verdict) -> None:
        if self.verdict not in ("unknown", verdict):
            raise RuntimeError("A claim is both confirmed and refuted.")
        self.verdict, self.reason = verdict, ""


class Budget:
    """One time limit, of which each part of the work gets a share of what is left. Calling it is the pulse."""

    def __init__(self, seconds: float | None) -> None:
        self._end = None if seconds is None else time.monotonic() + seconds
        self._deadline = Deadline(seconds)

    def __call__(self) -> None:
        self._deadline()

    def seconds(self, share: float = 1.0) -> float | None:
        return None if self._end is None else max(share * (self._end - time.monotonic()), 1e-6)

    @contextlib.contextmanager
    def limited(self, share: float) -> Iterator[None]:
        """The block ends quietly once it has used this share."""
        outer, seconds = (self._end, self._deadline), self.seconds(share)
        if seconds is not None:
            self._end, self._deadline = time.monotonic() + seconds, Deadline(seconds)
        try:
            with contextlib.suppress(TimeLimitError), enforced(self._deadline):
                yield
        finally:
            self._end, self._deadline = outer
