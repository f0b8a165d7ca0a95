"""One call that tests an engine for soundness."""

import contextlib
import copy
import json
import numbers
import random
import shlex
import textwrap
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import hypothesis
from hypothesis.errors import NoSuchExample
from hypothesis.strategies import SearchStrategy

from ..commands.crosscheck import CrosscheckResult
from ..commands.crosscheck.claims.sources import read_claims
from ..commands.crosscheck.judging import Judge
from ..commands.crosscheck.standing import Budget
from ..formats.files import FileName
from ..formats.numbers import exact_text
from ..kernel import schema
from ..kernel.errors import InputError
from ..kernel.numbers.interval import decimal_text
from ..parallel import processes
from ..problem import Problem
from ..search.claim import Claim
from ..tuning import positive
from .network_strategies import network_cases
from .saving import problem_text, save_case

_SHRINKING_CASES = 400  # that are judged after the first failure


class Trial(NamedTuple):
    """Of the `cases` that the engine was given, it bounded `tested`, with `claims` finite bounds in all."""

    cases: int
    tested: int
    claims: int


class UnsoundError(AssertionError):
    """The engine's answer to `case` is proved false. `result` has the witness, and `folder` the files."""

    def __init__(
        self, message: str, case: Any = None, result: CrosscheckResult | None = None, folder: Path | None = None
    ) -> None:
        super().__init__(message)
        self.case, self.result, self.folder = case, result, folder


class _Failure(NamedTuple):
    claims: Sequence[Claim]
    judge: Judge


def _slack(value: Any, place: str) -> Fraction:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < 1e200:
        raise InputError(f"{place}: expected a number that is 0 or more, not {schema.excerpt(value)}.")
    return Fraction(str(value))


@dataclass
class _Tester:
    engine: Callable[[Any], Any]
    slack: Fraction
    relative_slack: Fraction
    seed: int
    timeout: float | None

    def __post_init__(self) -> None:
        self.trial, self._shrinking = Trial(0, 0, 0), 0
        # Hypothesis comes back to the same cases, and must get the same answers whatever the engine and the clock do.
        self._known: dict[str, _Failure | None] = {}

    def _widened(self, claim: Claim) -> Claim:
        if claim.weakened or not (room := self.slack + self.relative_slack * abs(claim.bound)):
            return claim
        bound = claim.bound + room if claim.upper else claim.bound - room
        return replace(claim, bound=bound, text=f"{claim.text}, give or take {decimal_text(room, 3, upward=False)}")

    def _judge(self, case: Any, problem: Problem) -> _Failure | None:
        answer = self.engine(case if case is problem else copy.deepcopy(case))
        try:
            given = [] if answer is None else read_claims(problem.system, answer, "float64", skip_nan=True)
        except InputError as error:
            raise InputError(f"The engine's answer is not understood: {error}") from None
        self.trial = Trial(self.trial.cases + 1, self.trial.tested + bool(given), self.trial.claims + len(given))
        if not (claims := list(map(self._widened, given))):
            return None
        judge = Judge(problem, claims, {"seed": self.seed, "jobs": 1}, Budget(self.timeout))
        with processes.tuned():
            return _Failure(claims, judge) if judge.hunt() else None

    def failure(self, case: Any) -> _Failure | None:
        if not isinstance(problem := case if isinstance(case, Problem) else getattr(case, "problem", None), Problem):
            raise InputError(f"cases: expected problems or cases that have one, not {schema.excerpt(case)}.")
        key = json.dumps(problem.system.document())
        if key not in self._known:
            self._known[key] = self._judge(case, problem) if self._shrinking < _SHRINKING_CASES else None
            self._shrinking += bool(self._shrinking or self._known[key])
        return self._known[key]


def _message(name: str, result: CrosscheckResult, saved: str) -> str:
    worst, certificate = result.worst, result.certificate
    if worst is None or worst.counterexample is None or certificate is None:
        raise RuntimeError("A failure has no witness.")
    miss, ulps = (decimal_text(size or Fraction(0), 4, upward=False) for size in (worst.miss, worst.miss_ulps))
    values = ", ".join(f"{key} = {exact_text(value)}" for key, value in worst.counterexample.values.items())
    when = "" if worst.counterexample.time is None else f", at t = {exact_text(worst.counterexample.time)}"
    problem = problem_text(certificate)
    return "\n".join(
        [
            f"{name} is unsound. It claims {worst.text},",
            f"which is proved to be missed by at least {miss} ({float(ulps):.4g} ulps of {worst.ulp_format})",
            f"for {values or 'the only run'}{when}, in this problem:\n",
            textwrap.indent(problem if len(problem) < 4000 else problem[:4000] + "\n...\n", "    "),
            saved,
        ]
    ).rstrip()


def _commands(folder: Path) -> str:
    problem, claims, certificate = (
        shlex.quote(str(folder / name)) for name in ("problem.toml", "claims.json", "certificate.json")
    )
    return (
        f"To see it again:\n    rigor crosscheck {problem} {claims}\n    rigor check {certificate} --problem {problem}"
    )


def assert_sound(
    engine: Callable[[Any], Any],
    cases: SearchStrategy[Any] | None = None,
    *,
    slack: float = 0,
    relative_slack: float = 0,
    examples: int = 100,
    seed: int = 0,
    save: FileName | None = "rigor-failures",
    timeout: float | None = 10,
) -> Trial:
    """Give `engine` one of `cases` after another, by default `network_cases()`, and try to refute its answers.

    It answers with claims in any form that `crosscheck` takes, such as (lower, upper), or with None to pass.
    Each bound is first widened by `slack`, and by `relative_slack` of its size. `timeout` is for the hunt on
    one case. Raises UnsoundError for the smallest case found whose answer is proved false, once it is saved
    under the folder `save`, and AssertionError if the engine never gave a bound.
    """
    __tracebackhide__ = True
    started, cases = time.monotonic(), network_cases() if cases is None else cases
    if not callable(engine) or not isinstance(cases, SearchStrategy):
        raise InputError("assert_sound takes a function and a strategy, such as network_cases() or plant_cases().")
    timeout = None if timeout is None else positive(timeout, "timeout")
    slacks = _slack(slack, "slack"), _slack(relative_slack, "relative_slack")
    tester = _Tester(engine, *slacks, schema.integer(seed, "seed", 0, 2**64), timeout)
    settings = hypothesis.settings(
        max_examples=schema.integer(examples, "examples", 1, 10**9),
        database=None,
        deadline=None,
        derandomize=False,
        phases=(hypothesis.Phase.generate, hypothesis.Phase.shrink),
        verbosity=hypothesis.Verbosity.quiet,
    )
    case, name = None, getattr(engine, "__name__", "engine")
    with contextlib.suppress(NoSuchExample):
        case = hypothesis.find(cases, lambda c: bool(tester.failure(c)), settings=settings, random=random.Random(seed))
    if case is None or (failure := tester.failure(case)) is None:
        if not tester.trial.tested:
            raise AssertionError(f"{name} gave no finite bound in {tester.trial.cases} cases, so nothing was tested.")
        return tester.trial
    with processes.tuned():
        result = replace(failure.judge.result(), seconds=time.monotonic() - started)
    folder, saved = None, ""
    try:
        if save is not None and result.certificate:
            saved = _commands(folder := save_case(save, name, failure.claims, result.certificate))
    except InputError as error:
        saved = f"The case is not saved: {error}"
    raise UnsoundError(_message(name, result, saved), case, result, folder)
