"""`verify`: safe or unsafe with a certificate, or else unknown with the reason."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Unpack

from ..all_time import bounds_for_all_time, final_set
from ..formats.files import FileName
from ..kernel.errors import InputError
from ..kernel.numbers.interval import decimal_text, float_below
from ..kernel.problem.system import System
from ..kernel.problem.tree import Path
from ..problem import Problem
from ..report.plots.painter import PAINTER
from ..results import Counterexample, FlowpipeSlice, RequirementResult, VerifyResult
from ..results.events import listed
from ..results.evidence import Evidence
from ..search import explanation
from ..search.attempt import Attempt
from ..search.flowpipes import hull
from ..search.hunting.falsification import Violation
from ..search.options import Keywords
from ..search.verification import decide
from .analysis import SLACK, certify, outcome_of, task_of


def _safe(system: System, cells: Mapping[Path, Attempt], result: VerifyResult) -> VerifyResult:
    outcomes = [outcome_of(cell) for cell in cells.values()]
    margins = [
        float_below(min(m.value for m in column if m)) for column in zip(*(o.margins for o in outcomes), strict=True)
    ]
    claimed = [decimal_text(Fraction(margin) * (1 - SLACK), 6, upward=False) for margin in margins]
    final = final_set(system, outcomes)
    at_horizon = dict(zip(system.reported, hull([outcome.bounds for outcome in outcomes]), strict=False))
    return replace(
        result,
        verdict="safe",
        **certify(system, {"verdict": "safe", "margins": claimed}, cells),
        reason="Every requirement is proved for the whole set.",
        requirements=[replace(r, verdict="safe", margin=m) for r, m in zip(result.requirements, margins, strict=True)],
        bounds=bounds_for_all_time(system, outcomes) if system.schedule.is_endless else at_horizon,
        final_set=FlowpipeSlice.lasting(*final) if final else None,
    )


def _unsafe(system: System, found: Violation, result: VerifyResult) -> VerifyResult:
    events = listed(system, found.proof.events)
    counterexample = Counterexample(found.requirement, found.values, found.time, found.signal, found.execution, events)
    claim = {"verdict": "unsafe", **counterexample.claim()}
    requirements = list(result.requirements)
    broken = replace(requirements[found.requirement], verdict="unsafe", margin=0.0 - float_below(found.margin))
    requirements[found.requirement] = broken
    return replace(
        result,
        verdict="unsafe",
        **certify(system, claim, {(): found.proof}),
        reason=f'A run is proved to break "{broken.text}".',
        requirements=requirements,
        counterexample=counterexample,
        cells=max(result.cells, 1),
    )


def verify(problem: Problem | FileName, **options: Unpack[Keywords]) -> VerifyResult:
    """Decide the requirements: safe or unsafe with a certificate, or else unknown with the reason.

    docs/library.md lists the options. Raises InputError for a bad problem or option.
    """
    started = time.monotonic()
    with task_of(problem, options) as task:
        system = task.system
        if not system.requirements:
            raise InputError("The problem has no [[require]], so there is nothing to verify. Add one, or use reach.")
        findings = decide(task)
    seen = [None if math.isnan(margin) else margin for margin in findings.simulated] or [None] * len(
        system.requirements
    )
    undecided = [RequirementResult(r.text, "unknown", None, m) for r, m in zip(system.requirements, seen, strict=True)]
    result = VerifyResult("unknown", "", undecided, len(findings.cells) + findings.unfinished, 0.0, findings.share)
    proved = {path: outcome_of(cell) for path, cell in findings.cells.items()}
    leaves = {path: cell.leaf for path, cell in findings.cells.items()}
    evidence = Evidence(system, None, proved, leaves, findings.flowpipe)
    result = replace(result, arithmetic=system.arithmetic, painter=PAINTER, evidence=evidence)
    if findings.violation:
        result = _unsafe(system, findings.violation, result)
    elif findings.failure:
        result = replace(result, reason=explanation.why_unknown(task, findings, findings.failure))
    else:
        result = _safe(system, findings.cells, result)
    return replace(result, seconds=time.monotonic() - started)
