"""Replaying a certificate with the kernel alone, and saying what it proves."""

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from operator import itemgetter
from typing import Any

from ..certificate import Certificate
from ..deadline import Deadline
from ..formats.files import FileName
from ..kernel import checker, schema
from ..kernel.checker import Theorem
from ..kernel.errors import CertificateError, InputError, TimeLimitError
from ..kernel.problem.system import System
from ..kernel.problem.tree import Path
from ..kernel.rules.outcome import Outcome
from ..parallel import processes
from ..parallel.crew import Crew, Leash, Venue
from ..problem import Problem, as_problem
from ..progress import Progress
from ..report.plots.painter import PAINTER
from ..results import CheckResult
from ..results.evidence import Evidence
from ..statement import statement
from ..watchdog import enforced

# Each part reads the problem anew, which must not outweigh its cells.
_FLOWS_PER_PART, _BOXES_PER_PART, _PARTS_PER_JOB, _PARTS_ON_A_CLUSTER = 2, 1024, 8, 256


def _replay_part(shared: tuple[Any, Leash, int], part: int) -> Mapping[Path, Outcome]:
    document, leash, parts = shared
    with enforced(leash):
        return checker.check(document, None, leash, part, parts).cells


def _parts(crew: Crew, venue: Venue, shared: tuple[Any, Leash, int]) -> Iterator[Mapping[Path, Outcome]]:
    parts = range(shared[2])
    if venue.is_local and venue.count == 1:
        return (_replay_part(shared, part) for part in parts)
    for part in parts:
        crew.submit(_replay_part, part)
    return (crew.collect() for _ in parts)


def _replay(
    document: Mapping[str, Any],
    expected: System | None,
    leash: Leash,
    venue: Venue,
    progress: Callable[[Progress], None] | None,
) -> Theorem:
    proof = document.get("proof")
    leaves = [leaf for leaf in proof if not isinstance(leaf, int)] if isinstance(proof, list) else []
    is_flow = bool(leaves) and isinstance(leaves[0], dict) and "steps" in leaves[0]
    most = _PARTS_PER_JOB * venue.count if venue.is_local else _PARTS_ON_A_CLUSTER
    parts = max(1, min(most, len(leaves) // (_FLOWS_PER_PART if is_flow else _BOXES_PER_PART)))
    if not leaves or (parts == 1 and venue.is_local):
        return checker.check(document, expected, leash, 0, 1)
    # A part that has no cell, which is everything else: the problem, the claim and the cover.
    theorem = checker.check(document, expected, leash, len(leaves), len(leaves) + 1)
    if theorem.claim["verdict"] == "lipschitz":  # which has no parts, so that was all of it
        return theorem
    # That has proved the inner ranges, by runs which no other part need follow again.
    claim = {key: value for key, value in theorem.claim.items() if key not in ("inner", "runs")}
    shared = {**document, "claim": claim}, leash, parts
    cells: dict[Path, Outcome] = {}
    with Crew(shared, leash, venue) as crew:
        for part in _parts(crew, venue, shared):
            cells.update(part)
            if progress:
                progress(Progress.of(len(cells) / len(leaves), len(cells), len(leaves) - len(cells)))
    if len(cells) != len(leaves):
        raise RuntimeError("The parts of the check did not replay every cell.")
    return theorem._replace(cells=dict(sorted(cells.items(), key=itemgetter(0))))


def check(
    certificate: Certificate | Mapping[str, Any] | FileName,
    *,
    problem: Problem | FileName | None = None,
    timeout: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> CheckResult:
    """Replay a certificate. With `problem`, reject one that is about anything else.

    The workers of an `executor` or a `scheduler` are trusted. Raises InputError if a file cannot be
    read or is no certificate at all, and WorkerError if the workers are lost.
    """
    started, leash, venue = time.monotonic(), Leash(Deadline(timeout)), Venue(jobs, executor, scheduler)
    if isinstance(certificate, str) or hasattr(certificate, "__fspath__"):
        certificate = Certificate.load(certificate)
    elif not isinstance(certificate, Certificate | Mapping):
        raise InputError(f"Expected a certificate or its file name, not {schema.excerpt(certificate)}.")
    document = certificate.document if isinstance(certificate, Certificate) else certificate
    expected = None if problem is None else as_problem(problem).system
    try:
        with processes.tuned(), enforced(leash):
            theorem = _replay(document, expected, leash, venue, progress)
    except (CertificateError, TimeLimitError) as error:
        timed_out = isinstance(error, TimeLimitError)
        reason = f"The certificate is {'not yet checked' if timed_out else 'rejected'}: {str(error).rstrip('.')}."
        return CheckResult(False, None, None, reason, 0, time.monotonic() - started, timed_out, painter=PAINTER)
    reason = "The kernel has replayed the proof."
    return CheckResult(
        True,
        theorem.claim["verdict"],
        statement(theorem),
        reason,
        len(theorem.cells),
        time.monotonic() - started,
        arithmetic=theorem.system.arithmetic,
        painter=PAINTER,
        certificate=Certificate(document),
        evidence=Evidence(*theorem),
    )
