"""Replaying a certificate with the kernel alone, and saying what it proves."""

import time
from collections.abc import Mapping
from typing import Any

from . import processes
from .certificate import Certificate
from .formats.files import FileName
from .kernel import checker, schema
from .kernel.checker import Theorem
from .kernel.deadline import Deadline
from .kernel.errors import CertificateError, InputError, TimeLimitError
from .kernel.system import System
from .problem import Problem, as_problem
from .results import CheckResult


def _setting(value: Any) -> str:
    return f"in [{value[0]}, {value[1]}]" if isinstance(value, list) else f"= {value}"


def _statement(theorem: Theorem) -> str:
    """The whole theorem, bar the weights, so that a reader can tell whether it is the one they need."""
    system, claim = theorem.system, theorem.claim
    source = system.source
    lines = [f"In the problem {source['name']!r}, with" if source.get("name") else "With"]
    for key in ("parameters", "states", "inputs"):
        if source.get(key):
            lines.append(f"  {key}: " + ", ".join(f"{name} {_setting(value)}" for name, value in source[key].items()))
    if system.network:
        read = source["network"].get("inputs") or [*source.get("states", ()), *source.get("inputs", ())]
        lines.append(f"  ({', '.join(system.outputs)}) = {system.network!r} of ({', '.join(read)})")
    for key, pattern in (("definitions", "{} = {}"), ("dynamics", "{}' = {}"), ("update", "next {} = {}")):
        lines += ["  " + pattern.format(*entry) for entry in source.get(key, {}).items()]
    if "samples" in source:
        lines.append(f"  samples at {', '.join(source['samples'])}")
    lines += [f"  {key} {source[key]}" for key in ("period", "horizon") if key in source]
    if claim["verdict"] == "safe":
        lines.append("every run is defined throughout, and")
        lines += [f"  {r.text}, by at least {m}" for r, m in zip(system.requirements, claim["margins"], strict=True)]
    elif claim["verdict"] == "unsafe":
        values = ", ".join(f"{name} = {value}" for name, value in claim["values"].items()) or "the values above"
        lines.append(f"the run from {values}{' with the recorded inputs' if claim.get('signal') else ''} breaks")
        lines.append(f"  {system.requirements[claim['requirement']].text}")
    else:
        lines.append("every run stays in the recorded flowpipe, and at the horizon" if system.states else "always")
        lines += [f"  {name} {_setting(list(bounds))}" for name, bounds in claim["bounds"].items()]
    # A line break inside the certificate's text must not pass for a line of the statement.
    return "\n".join("  " * line.startswith("  ") + " ".join(line.split()) for line in lines)


def _replay_part(shared: tuple[Any, System | None, Deadline, int], part: int) -> int:
    document, expected, deadline, parts = shared
    return checker.check(document, expected, deadline, part, parts).cells


def _replay(document: Mapping[str, Any], expected: System | None, deadline: Deadline, jobs: int) -> Theorem:
    proof = document.get("proof")
    leaves = [leaf for leaf in proof if isinstance(leaf, dict)] if isinstance(proof, list) else []
    parts = max(1, min(jobs, len(leaves) // (4 if leaves and "steps" in leaves[0] else 1024)))
    with processes.tuned():
        if parts == 1:
            return checker.check(document, expected, deadline, 0, 1)
        with processes.pool(parts - 1, (document, expected, deadline, parts)) as submit:
            others = [submit(_replay_part, part) for part in range(1, parts)]
            theorem = checker.check(document, expected, deadline, 0, parts)
            return theorem._replace(cells=theorem.cells + sum(future.result() for future in others))


def check(
    certificate: Certificate | Mapping[str, Any] | FileName,
    *,
    problem: Problem | FileName | None = None,
    timeout: float | None = None,
    jobs: int | None = None,
) -> CheckResult:
    """Replay a certificate. With `problem`, reject one that is about anything else.

    Raises InputError if a file cannot be read or is no certificate at all.
    """
    started, deadline = time.monotonic(), Deadline(timeout)
    if isinstance(certificate, str) or hasattr(certificate, "__fspath__"):
        certificate = Certificate.load(certificate)
    elif not isinstance(certificate, Certificate | Mapping):
        raise InputError(f"Expected a certificate or its file name, not {schema.excerpt(certificate)}.")
    document = certificate.document if isinstance(certificate, Certificate) else certificate
    expected = None if problem is None else as_problem(problem).system
    try:
        theorem = _replay(document, expected, deadline, processes.job_count(jobs))
    except (CertificateError, TimeLimitError) as error:
        timed_out = isinstance(error, TimeLimitError)
        reason = f"The certificate is {'not yet checked' if timed_out else 'rejected'}: {str(error).rstrip('.')}."
        return CheckResult(False, None, None, reason, 0, time.monotonic() - started, timed_out)
    reason = "The kernel has replayed the proof."
    return CheckResult(
        True, theorem.claim["verdict"], _statement(theorem), reason, theorem.cells, time.monotonic() - started
    )
