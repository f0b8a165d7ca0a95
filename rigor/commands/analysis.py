"""What `verify` and `reach` share: the search proposes a proof, and the kernel draws the conclusion."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from fractions import Fraction
from typing import Any, TypedDict

from ..certificate import Certificate
from ..deadline import Deadline
from ..formats.files import FileName
from ..kernel import checker, schema
from ..kernel.errors import InputError
from ..kernel.limits import MAX_NUMBER_BITS, digits_of
from ..kernel.problem.system import System
from ..kernel.problem.tree import Path, leaves
from ..kernel.rules.outcome import Outcome
from ..parallel import processes
from ..problem import Problem, as_problem
from ..results.evidence import Evidence
from ..search.assumptions import EMPTY_SET
from ..search.attempt import Attempt, Task
from ..search.hunting.extremes import EnclosedRun
from ..search.options import Keywords, Options
from ..search.trees import tree_of

_MAX_TIME_BITS = MAX_NUMBER_BITS * 2 // 5  # a step's length has the digits of two times, and of its halvings
SLACK = Fraction(1, 10_000)  # claims give this share away, for checkers that round differently


def _recordable(system: System) -> System:
    edges = [time for requirement in system.requirements for window in requirement.windows for time in window]
    if digits_of(*system.schedule.instants, system.schedule.period or Fraction(0), *edges) > _MAX_TIME_BITS:
        raise InputError(
            f"horizon, period, samples, during, at: a time has over {_MAX_TIME_BITS * 3 // 10:,} digits, "
            "which leaves a certificate no room for its steps. Write it with fewer."
        )
    return system


@contextlib.contextmanager
def task_of(problem: Problem | FileName, keywords: Keywords) -> Iterator[Task]:
    schema.table(keywords, "options", [option.name for option in fields(Options)])
    options = Options(**keywords)
    deadline = Deadline(options.timeout)
    with processes.tuned():
        yield Task(_recordable(as_problem(problem).system), options, deadline)


def outcome_of(result: Attempt) -> Outcome:
    if result.outcome is None:
        raise RuntimeError("The search handed in a cell that is not enclosed.")
    return result.outcome


class _Proved(TypedDict):
    certificate: Certificate
    evidence: Evidence


def certify(
    system: System, claim: Mapping[str, Any], cells: Mapping[Path, Attempt], runs: Sequence[EnclosedRun] = ()
) -> _Proved:
    """The checker's own last step, on the outcomes that the kernel gave during the search."""
    if all(result.leaf and result.leaf["rule"] == "excluded" for result in cells.values()):
        raise InputError(EMPTY_SET)
    proof = tree_of({path: result.leaf for path, result in cells.items()})
    paths = [path for path, _ in leaves(proof, len(system.sides), "proof")]
    theorem = checker.conclude(
        system,
        claim,
        lambda _: ((path, outcome_of(cells[path])) for path in paths),
        lambda _, leaf: next(run.outcome for run in runs if run.leaf is leaf),
    )
    return {"certificate": Certificate.of(system, claim, proof), "evidence": Evidence(*theorem)}
