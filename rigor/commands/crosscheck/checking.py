"""Whether a certificate is about given claims."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...certificate import Certificate
from ...formats.files import FileName
from ...kernel.errors import InputError
from ...kernel.language.condition import Condition
from ...kernel.problem.system import Requirement, System
from ...problem import Problem, as_problem
from ...report.plots.painter import PAINTER
from ...results import CheckResult
from ...search.claim import Claim
from ..check import check
from .claims.requirements import claiming, requiring
from .claims.sources import opened, read_claims
from .competition import as_reported
from .enclosures import Enclosure


def _conjuncts(condition: Condition) -> Iterator[Condition]:
    if condition.kind != "and":
        yield condition
    for part in condition.parts if condition.kind == "and" else ():
        yield from _conjuncts(part)


def _facts(system: System, requirements: Sequence[Requirement]) -> set[object]:
    """What requirements ask for, in a form that ignores how they are grouped and spelled."""
    facts: set[object] = set()
    for requirement in requirements:
        irrational = [system.irrational_times.get(time) for window in requirement.windows for time in window]
        times = (
            requirement.eventually,
            requirement.windows,
            tuple(frozenset(t.items()) if isinstance(t, dict) else t for t in irrational),
        )
        facts |= {(repr(part.fingerprint()), times) for part in _conjuncts(requirement.condition)}
    return facts


def _without_requirements(system: System) -> dict[str, object]:
    """Its fingerprints. It is read again, as irrational times of requirements leave a trace in the plant."""
    return requiring(system, []).system.fingerprints()


def _mismatch(problem: Problem, claims: Sequence[Claim], system: System, recorded: Mapping[str, Any]) -> str:
    """Why the theorem `recorded` about `system` neither confirms nor refutes `claims`, if it does not."""
    wanted = claiming(problem, [[claim] for claim in claims]).system
    ours, theirs = _without_requirements(problem.system), _without_requirements(system)
    if differing := [part for part in ours if ours[part] != theirs[part]]:
        return f"it is about another problem, which differs in its {' and '.join(differing)}"
    if recorded["verdict"] not in ("safe", "unsafe", "enclosed"):
        return f"it is a {recorded['verdict']} certificate, which says nothing of these claims"
    if recorded["verdict"] == "unsafe":
        broken = system.requirements[recorded["requirement"]]
        is_claimed = _facts(system, [broken]) <= _facts(wanted, wanted.requirements)
        return "" if is_claimed else f'it refutes "{broken.text}", which is not claimed'
    if recorded["verdict"] == "safe":
        proved = _facts(system, system.requirements)
        covered = [_facts(wanted, [requirement]) <= proved for requirement in wanted.requirements]
    else:
        covered = list(map(Enclosure.of_certificate(system, recorded).implies, claims))
    missing = (claim for claim, found in zip(claims, covered, strict=True) if claim.weakened or not found)
    return next((f'it does not prove "{claim.text}"' for claim in missing), "")


def check_claims(
    certificate: Certificate | Mapping[str, Any] | FileName,
    *,
    problem: Problem | FileName,
    claims: Any,
    numbers: str | None = None,
    **options: Any,
) -> CheckResult:
    """Replay a certificate, and reject it unless it proves all of `claims` about `problem`, or refutes one of them.

    The other options are those of `check`. Raises InputError if a file cannot be read or is malformed.
    """
    problem, claims = as_problem(problem), opened(claims)
    if as_reported(claims):
        raise InputError("A sat or unsat result is about the query itself. Check with --problem, and without --claims.")
    read = read_claims(problem.system, claims, numbers)
    result = check(certificate, **options)
    if not result.accepted or not result.evidence or not result.evidence.claim:
        return result
    if mismatch := _mismatch(problem, read, result.evidence.system, result.evidence.claim):
        reason = f"The certificate is rejected: {mismatch}."
        return CheckResult(False, None, None, reason, 0, result.seconds, painter=PAINTER)
    outcome = "refutes one of the claims" if result.verdict == "unsafe" else "confirms every claim"
    return replace(result, reason=f"The kernel has replayed the proof, which {outcome}.")
