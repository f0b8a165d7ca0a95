"""Judging what another engine claims about a problem. docs/crosscheck.md describes it.

A claim becomes a requirement of the problem, so every verdict has an ordinary certificate.
"""

import time
from dataclasses import fields, replace
from typing import Any, Unpack

from ...deadline import Deadline
from ...formats.files import FileName
from ...kernel import schema
from ...kernel.errors import InputError, TimeLimitError
from ...parallel import processes
from ...problem import Problem, as_problem
from ...results.crosscheck import ClaimResult, CrosscheckResult
from ...search.options import Keywords, Options
from ...watchdog import enforced
from .checking import check_claims
from .claims.sources import opened, read_claims
from .competition import as_reported, judge_reported
from .judging import Judge, judge_nothing
from .standing import Budget

__all__ = ["ClaimResult", "CrosscheckResult", "check_claims", "crosscheck"]

_GRACE = 2  # seconds beyond the time limit, to replay a refutation that was found just in time


def crosscheck(
    problem: Problem | FileName, claims: Any, *, numbers: str | None = None, **options: Unpack[Keywords]
) -> CrosscheckResult:
    """Confirm or refute each of `claims`, with a certificate, or else say why it is unknown.

    `claims` is a JSON, CSV or VNN-COMP result file, a table in the shape of `reach`'s JSON, or arrays.
    `numbers` says what its decimals stand for: "decimal", "float64" or "float32". The other options are
    those of `verify`. Raises InputError for a bad problem, claim or option.
    """
    started = time.monotonic()
    schema.table(options, "options", ["numbers", *(option.name for option in fields(Options))])
    budget, problem = Budget(Options(**options).timeout), as_problem(problem)
    if options.get("checkpoint") is not None or options.get("resume"):
        raise InputError("checkpoint, resume: crosscheck makes several searches, so it cannot save or resume one.")
    claims = opened(claims)
    try:
        with processes.tuned(), enforced(Deadline(budget.seconds()), _GRACE):
            if (reported := as_reported(claims)) is not None:
                result = judge_reported(problem, reported, options, budget)
            elif read := read_claims(problem.system, claims, numbers):
                judge = Judge(problem, read, options, budget)
                judge.run()
                result = judge.result()
            else:
                result = judge_nothing(problem, options)
    except TimeLimitError:
        reason = "The time limit was reached. Try a longer --timeout."
        result = CrosscheckResult("unknown", reason, [], 0.0, problem.system.arithmetic)
    return replace(result, seconds=time.monotonic() - started)
