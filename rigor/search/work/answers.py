"""A worker's part: it searches a batch of cells, or has the kernel replay what a checkpoint says of them."""

import contextlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernel import schema
from ...kernel.errors import CertificateError, EnclosureError, InputError
from ...kernel.limits import MAX_ORDER, MAX_PRECISION, MIN_PRECISION
from ...kernel.problem.tree import Path
from ...kernel.rules import replay
from ...kernel.rules.outcome import Outcome
from ...watchdog import enforced
from ..attempt import Attempt, Effort, Failure, Task
from ..strategy import Job, axis_to_split, inherited, resolve_all, settled
from ..trees import halves

_CAUSES = ("requirement", "blow-up", "domain error", "decision", "branches", "zeno", "no end")


class Batch(NamedTuple):
    jobs: Sequence[Job]
    saved: Sequence[bytes | None] | None  # the record of each job, or None if no checkpoint is kept


class Answer(NamedTuple):
    path: Path
    attempt: Attempt
    is_settled: bool
    axis: int | None  # along which to split the cell, unless it is settled or a point
    record: tuple[str, bytes] | None  # for the checkpoint, unless it came from there


def children(path: Path, attempt: Attempt, axis: int) -> list[Job]:
    effort = inherited(attempt.effort)
    return [Job(half, effort) for half in halves(path, axis)]


def cell_name(path: Path) -> str:
    return "".join([f"{axis}+" if upper else f"{axis}-" for axis, upper in path])


def _record(path: Path, attempt: Attempt, axis: int | None) -> tuple[str, bytes]:
    table: dict[str, Any] = {"cell": cell_name(path), "effort": attempt.effort, "steps": attempt.steps, "axis": axis}
    if failure := attempt.failure:
        time, margin = None if failure.time is None else str(failure.time), float(failure.margin)
        table["failure"] = [failure.cause, time, failure.requirement, failure.detail, repr(margin)]
        table |= {"scores": attempt.scores.tolist()} if time else {}
    else:
        table["leaf"] = attempt.leaf
    return table["cell"], json.dumps(table, separators=(",", ":")).encode()


def _effort(entries: object, like: Effort) -> Effort:
    pairs = zip(like, schema.array(entries, "effort", len(like)), strict=True)
    effort = Effort._make(type(sample)(entry) for sample, entry in pairs)
    schema.integer(effort.order, "order", 1, MAX_ORDER)
    schema.integer(effort.precision, "precision", MIN_PRECISION, MAX_PRECISION)
    if not 1e-200 < effort.tolerance < 1 or effort.patience < 0:
        raise InputError("effort: it is out of range.")
    return effort


def _failure(entries: object, task: Task) -> Failure:
    cause, time, requirement, detail, margin = schema.array(entries, "failure", 5)
    if requirement is not None:
        schema.integer(requirement, "requirement", 0, len(task.system.requirements) - 1)
    time = None if time is None else schema.rational(time, "time")
    if cause not in _CAUSES or not 0 <= (time or 0) <= task.system.horizon or math.isnan(float(margin)):
        raise InputError("failure: it is out of range.")
    return Failure(cause, time, requirement, schema.text(detail, "detail"), float(margin))


def _read(task: Task, job: Job, record: bytes) -> tuple[Attempt, int | None] | None:
    """An attempt with a failure, or else with a leaf that is still to be replayed. None if the record is spoilt."""
    try:
        table = json.loads(record)
        attempt = Attempt(_effort(table["effort"], job.effort), steps=schema.integer(table["steps"], "", 0, 1 << 40))
        if "failure" in table:
            attempt.failure = _failure(table["failure"], task)
            if "scores" in table:
                attempt.scores = np.array(table["scores"], dtype=float).reshape(len(task.system.variables))
        else:
            attempt.leaf = dict(schema.table(table["leaf"], "leaf"))
        axis = table["axis"]
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None
    return attempt, axis if type(axis) is int and axis in task.system.variables else None


def _replayed(task: Task, leaves: Sequence[tuple[Path, object]]) -> dict[Path, Outcome]:
    """The outcome of each leaf that the kernel accepts."""
    with contextlib.suppress(InputError, CertificateError, EnclosureError):
        return dict(replay.replay_cells(task.system, leaves, task.pulse, [task.haven_nodes]))
    return {} if len(leaves) == 1 else {p: o for leaf in leaves for p, o in _replayed(task, [leaf]).items()}


def _restored(task: Task, saved: Mapping[Path, tuple[Job, bytes]]) -> dict[Path, Answer]:
    """A cell is settled only by the outcome that the kernel gives now. All else in a record is advice."""
    read = {path: found for path, (job, record) in saved.items() if (found := _read(task, job, record))}
    outcomes = _replayed(task, [(path, attempt.leaf) for path, (attempt, _) in read.items() if not attempt.failure])
    answers = {}
    for path, (attempt, axis) in read.items():
        if not attempt.failure:
            if (outcome := outcomes.get(path)) is None or not all(m is not None and m.holds for m in outcome.margins):
                continue
            attempt.outcome, attempt.flowpipe = outcome, outcome.flowpipe
            attempt.havens = frozenset(
                x.name for x in task.havens if json.dumps({"land": x.name}) in json.dumps(attempt.leaf)
            )
        if (is_settled := settled(attempt, saved[path][0].target)) or axis is not None:
            answers[path] = Answer(path, attempt, is_settled, None if is_settled else axis, None)
    return answers


def answer(task: Task, batch: Batch) -> list[Answer]:
    pairs = zip(batch.jobs, batch.saved or (), strict=False)
    restored = _restored(task, {job.path: (job, record) for job, record in pairs if record})
    jobs = [job for job in batch.jobs if job.path not in restored] if restored else batch.jobs
    answers, can_split = list(restored.values()), bool(task.axes)
    with enforced(task.pulse):  # on an executor, nothing else could end this
        attempts = resolve_all(task, jobs) if jobs else []
    for job, attempt in zip(jobs, attempts, strict=True):
        is_settled = settled(attempt, job.target)
        axis = axis_to_split(task, job.path, attempt) if can_split and not is_settled else None
        record = None if batch.saved is None else _record(job.path, attempt, axis)
        answers.append(Answer(job.path, attempt, is_settled, axis, record))
    return answers
