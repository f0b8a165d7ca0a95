"""What `crosscheck` returns, and its JSON form."""

import collections
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, NoReturn

from ..certificate import Certificate
from ..kernel.numbers.interval import float_below
from .verify import Counterexample

Verdict = Literal["confirmed", "refuted", "unknown"]
Proof = Certificate | Callable[[], Certificate]  # thousands of refutations are written out only when asked for


def _below(value: Fraction | None) -> float | None:
    return None if value is None else float_below(value)


def _above(value: Fraction | None) -> float | None:
    return None if value is None or math.isinf(found := 0.0 - float_below(-value)) else found


@dataclass(frozen=True)
class ClaimResult:
    """The verdict on one bound.

    If it is refuted, the `counterexample` misses it by at least `miss`, which is `miss_ulps` steps of
    `ulp_format`. If it is confirmed, the tightest true bound is `loose_by` away: at least the first and
    at most the second, which is None where no run was measured.
    """

    text: str
    verdict: Verdict
    reason: str = ""
    subject: str | None = None
    side: str | None = None  # "lower" or "upper"
    bound: Fraction | None = None
    time: tuple[Fraction, Fraction] | None = None
    miss: Fraction | None = None
    miss_ulps: Fraction | None = None
    ulp_format: str | None = None
    loose_by: tuple[Fraction, Fraction | None] | None = None
    counterexample: Counterexample | None = None
    proof: Proof | None = field(default=None, repr=False, compare=False)

    @cached_property
    def certificate(self) -> Certificate | None:
        """Of this verdict. It may cover other claims too."""
        return self.proof() if callable(self.proof) else self.proof

    def __bool__(self) -> NoReturn:
        raise TypeError("A ClaimResult has no truth value. Test its verdict.")

    def to_json(self) -> dict[str, Any]:
        run = self.counterexample.to_json() if self.counterexample else None
        return {
            "text": self.text,
            "verdict": self.verdict,
            "reason": self.reason,
            "subject": self.subject,
            "side": self.side,
            "bound": None if self.bound is None else str(self.bound),
            "time": self.time and [*map(float, self.time)],
            "miss": _below(self.miss),
            "miss_ulps": _below(self.miss_ulps),
            "ulp_format": self.ulp_format,
            "loose_by": self.loose_by and [_below(self.loose_by[0]), _above(self.loose_by[1])],
            "counterexample": run and {key: value for key, value in run.items() if key != "requirement"},
        }


@dataclass(frozen=True)
class CrosscheckResult:
    """Refuted if any claim is, and confirmed if all are. `worst` is the refuted claim that `certificate` is about."""

    verdict: Verdict
    reason: str
    claims: Sequence[ClaimResult] = field(repr=False)
    seconds: float
    arithmetic: str = "real"
    worst: ClaimResult | None = None
    certificate: Certificate | None = field(default=None, repr=False)

    @property
    def counterexample(self) -> Counterexample | None:
        return None if self.worst is None else self.worst.counterexample

    @property
    def counts(self) -> dict[str, int]:
        counts = collections.Counter(claim.verdict for claim in self.claims)
        return {"confirmed": counts["confirmed"], "refuted": counts["refuted"], "unknown": counts["unknown"]}

    def __bool__(self) -> NoReturn:
        raise TypeError("A CrosscheckResult has no truth value. Test its verdict.")

    def to_json(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "reason": self.reason,
            "arithmetic": self.arithmetic,
            "counts": self.counts,
            "counterexample": None if self.worst is None else self.worst.to_json()["counterexample"],
            "claims": [claim.to_json() for claim in self.claims],
            "seconds": self.seconds,
        }
