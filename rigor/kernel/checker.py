"""Decides whether a certificate proves its claim. Every certificate is untrusted input."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from . import schema
from .errors import CertificateError, EnclosureError, InputError
from .networks.rounding import EXECUTIONS
from .numbers.interval import Interval
from .problem.reader import read_system
from .problem.schedule import NEVER, Schedule
from .problem.system import Signal, System
from .problem.tree import Path, Tree
from .rules.lipschitz import figures
from .rules.outcome import Outcome
from .rules.replay import replay, replay_cells

FORMAT, VERSION = "rigor-certificate", 2
_KEYS = ("format", "version", "problem", "claim", "proof")

_Box = dict[str, tuple[Fraction, Fraction]]
_Judge = Callable[[Outcome], None]
_OneRun = Callable[[System, object], Outcome]


class Theorem(NamedTuple):
    """`claim` is true of `system`."""

    system: System
    claim: Mapping[str, Any]
    cells: Mapping[Path, Outcome]


def _values(value: object, place: str) -> dict[str, Fraction]:
    return {name: schema.rational(entry, place) for name, entry in schema.table(value, place).items()}


def _box(value: object, system: System, place: str) -> _Box:
    """Without a horizon, a state need have no bounds."""
    table = schema.table(value, place, system.reported, () if system.schedule.is_endless else system.reported)
    return {name: schema.pair(entry, place) for name, entry in table.items()}


def _require_inside(found: Sequence[Interval], claimed: _Box, system: System, when: str) -> None:
    for name, span in zip(system.reported, found, strict=True) if found else ():
        if name in claimed and (span.lo < claimed[name][0] or claimed[name][1] < span.hi):
            raise CertificateError(f"the claimed bounds on {name}{when} do not contain the proved {span:.9}")


def _judge_margins(system: System, claimed: Sequence[Fraction]) -> _Judge:
    def judge(outcome: Outcome) -> None:
        for requirement, margin, least in zip(system.requirements, outcome.margins, claimed, strict=True):
            if margin is None or not margin.holds:
                raise CertificateError(f"a cell does not prove {schema.excerpt(requirement.text)}")
            if margin.value < least:
                raise CertificateError(
                    f"a cell proves less than the margin claimed for {schema.excerpt(requirement.text)}"
                )

    return judge


def _judge_enclosure(system: System, claim: Mapping[str, Any]) -> _Judge:
    keys = ("verdict", "bounds", "flowpipe") if system.states else ("verdict", "bounds")
    bounds = _box(schema.table(claim, "claim", (*keys, "inner", "runs"), keys)["bounds"], system, "claim, bounds")
    times, boxes = [Fraction(0)], []
    for entry in schema.array(claim.get("flowpipe", []), "claim, flowpipe"):
        table = schema.table(entry, "claim, flowpipe", ("time", "bounds"), ("time", "bounds"))
        first, last = schema.array(table["time"], place := "claim, flowpipe time", 2)
        start, end = schema.rational(first, place), NEVER if last == "inf" else schema.rational(last, place)
        if start != times[-1] or end <= start:
            raise CertificateError("the claimed flowpipe skips or repeats a time")
        times.append(end)
        boxes.append(_box(table["bounds"], system, "claim, flowpipe bounds"))
    if times[-1] != system.horizon:
        raise CertificateError(f"the claimed flowpipe ends at t = {times[-1]}, not at the horizon")

    def judge(outcome: Outcome) -> None:
        _require_inside(outcome.bounds, bounds, system, "")
        for start, end, box in outcome.flowpipe:
            overlapping = boxes[bisect.bisect_right(times, start) - 1 : bisect.bisect_left(times, end)]
            for claimed in [*overlapping, bounds] if system.schedule.is_endless else overlapping:
                if end == NEVER and (unbounded := outcome.unbounded & claimed.keys()):
                    raise CertificateError(f"the proof gives {min(unbounded)} no bounds for all time")
                _require_inside(box, claimed, system, f" after t = {start}")

    return judge


def _run(table: Mapping[str, Any]) -> tuple[dict[str, Fraction], Signal]:
    signal = []
    for entry in schema.array(table.get("signal", []), "claim, signal"):
        piece = schema.table(entry, "claim, signal", ("time", "values"), ("time", "values"))
        signal.append((schema.rational(piece["time"], "claim, signal time"), _values(piece["values"], "claim, signal")))
    return _values(table["values"], "claim, values"), tuple(signal)


def _broken(system: System, claim: Mapping[str, Any]) -> System:
    needed = ("requirement", "values", *["execution"] * bool(system.rounding))
    schema.table(claim, "claim", ("verdict", "signal", *needed), needed)
    broken = schema.integer(claim["requirement"], "claim, requirement", 0, len(system.requirements) - 1)
    if system.rounding and claim["execution"] not in EXECUTIONS:
        raise CertificateError(f"the execution {schema.excerpt(claim['execution'])} is unknown")
    return system.pinned(*_run(claim), broken, claim.get("execution"))


def _require_attained(system: System, claim: Mapping[str, Any], one_run: _OneRun) -> None:
    """Some run ends at or below each inner range, and some run at or above it."""
    ends = []
    for entry in schema.array(claim.get("runs", []), "claim, runs"):
        table = schema.table(entry, "claim, runs", ("values", "signal", "leaf"), ("values", "leaf"))
        if not (bounds := one_run(system.pinned(*_run(table)), table["leaf"]).bounds):
            raise CertificateError("a run of the inner ranges has no end")
        ends.append(dict(zip(system.reported, bounds, strict=True)))
    for name, entry in schema.table(claim.get("inner", {}), "claim, inner", system.reported).items():
        low, high = schema.pair(entry, "claim, inner")
        if low > high or not any(end[name].hi <= low for end in ends) or not any(end[name].lo >= high for end in ends):
            raise CertificateError(f"the runs do not attain the inner range of {name}")


def conclude(
    system: System,
    claim: Mapping[str, Any],
    outcomes: Callable[[System], Iterable[tuple[Path, Outcome]]],
    one_run: _OneRun,
) -> Theorem:
    """Hold a claim against the outcomes of cells that cover the system which the claim needs.

    `one_run` gives the outcome of a leaf on the whole of a pinned system.
    """
    subject = system
    if claim["verdict"] == "safe" and system.requirements:
        schema.table(claim, "claim", ("verdict", "margins"))
        margins = schema.array(claim.get("margins"), "claim, margins", len(system.requirements))
        judge = _judge_margins(system, [schema.rational(margin, "claim, margins") for margin in margins])
    elif claim["verdict"] == "unsafe":
        subject = _broken(system, claim)
        judge = _judge_margins(subject, [Fraction(0)])
    elif claim["verdict"] == "enclosed":
        subject, judge = replace(system, requirements=()), _judge_enclosure(system, claim)
        _require_attained(system, claim, one_run)
    else:
        raise CertificateError(f"the verdict {schema.excerpt(claim['verdict'])} cannot be claimed of this problem")
    cells = {}
    for path, outcome in outcomes(subject):
        judge(outcome)
        cells[path] = outcome
    return Theorem(system, claim, cells)


def _check(document: object, expected: System | None, pulse: Callable[[], None], share: slice) -> Theorem:
    header = schema.table(document, "certificate", required=("format", "version"))
    if header["format"] != FORMAT or type(header["version"]) is not int or not 1 <= header["version"] <= VERSION:
        raise CertificateError(f"it is not version 1 to {VERSION} of the format {FORMAT!r}; a newer rigor may read it")
    table = schema.table(document, "certificate", _KEYS, _KEYS)
    system = read_system(table["problem"])
    if expected is not None:
        ours, theirs = system.fingerprints(), expected.fingerprints()
        if differing := [part for part in ours if ours[part] != theirs[part]]:
            raise CertificateError(f"it is about another problem, which differs in its {' and '.join(differing)}")
    claim = schema.table(table["claim"], "claim", required=["verdict"])

    def as_written(subject: System) -> System:
        watched = any(name in r.condition.variables for r in subject.requirements for name in subject.outputs)
        is_needed = watched or subject.sampled or subject.digital or subject.jumps
        if header["version"] > 1 or is_needed or not subject.schedule.samples_horizon:
            return subject
        return replace(subject, schedule=Schedule(subject.instants, samples_horizon=False, omits_last_sample=True))

    def concluded(claim: Mapping[str, Any], proof: Tree, share: slice = slice(None)) -> Theorem:
        return conclude(
            system,
            claim,
            lambda subject: replay(as_written(subject), proof, share, pulse),
            lambda subject, leaf: dict(replay_cells(as_written(subject), [((), leaf)], pulse))[()],
        )

    if claim["verdict"] != "lipschitz":
        return concluded(claim, table["proof"], share)._replace(system=as_written(system))
    # Its one leaf cannot be shared out, so every part replays all of it.
    cells = figures.establish(system, claim, table["proof"], lambda *flow: concluded(*flow).cells, pulse)
    return Theorem(system, claim, cells)


def check(document: object, expected: System | None, pulse: Callable[[], None], part: int, parts: int) -> Theorem:
    """Replay a certificate, which must be about `expected` if that is given. Raises CertificateError.

    Only every `parts`-th cell is replayed, so the theorem holds once each `part` below `parts` has passed.
    """
    try:
        return _check(document, expected, pulse, slice(part, None, parts))
    except InputError as error:
        raise CertificateError(f"it is malformed: {error}") from None
    except EnclosureError as error:
        raise CertificateError(f"its proof does not go through: {error}") from None
