"""Why there is no answer, and what to try."""

import math
from fractions import Fraction

from ..kernel.numbers.interval import decimal_text
from .attempt import Failure, Task
from .enclosure import Enclosure
from .verification import Findings

_ROOM = 1e-5  # a simulated margin above this is more than the error of the simulation
_LOOSE = " The bounds exceed the simulated range by more than the gap."
_ADVICE = {
    "time limit": "Try a longer --timeout, more --jobs or a smaller set.",
    "too many cells": "Try a smaller set or a shorter horizon, or give --timeout to keep splitting for that long.",
    "decision": "Runs may graze the condition, or meet it again at once after the jump. Try a smaller set.",
    "branches": "Try a smaller set or a shorter horizon.",
    "zeno": "Try a horizon before then, or a jump that brings the run to rest once its steps are small.",
    "no end": "Runs may settle too slowly, or near an unstable point. Try a smaller set or a finite horizon.",
    "no haven": "The runs may drift, diverge or never settle, or the problem may read t. Try a finite horizon.",
    "paper": "Try a smaller --tolerance, or the default method.",
    "blow-up": "A solution may grow without bound there, or be too sensitive to follow. Try a shorter horizon.",
    "domain error": "A run may leave the domain there. Try a shorter horizon or a smaller set, or guard it with max().",
    "requirement": "It may hold with no room to spare, or only just fail. Try loosening it a little.",
    "unseen": "No run could be simulated that far, so it may well fail. Try units in which the numbers are moderate.",
    "broken": "A simulated run breaks it, so it probably fails, but no such run is proved. Try more --precision.",
    "network": "The network or a condition may be undefined or huge on part of the set. Try a smaller set.",
    "wide": "The enclosure is too wide there, as it is where runs diverge. Try a shorter horizon or a smaller set.",
    "rounding": "Some order of summation may break it, though none that was tried does. Try loosening it a little.",
    "tie": "In floats a near tie allows either action, and a simulated run fails by one of them. Treat it as unsafe.",
    "inputs": "What the inputs can do is enclosed too widely. Try narrower inputs or a looser requirement.",
}

_EVENTS = {
    "decision": "At{when}, {detail}.",
    "branches": "By{when} the set has split into too many branches.",
    "zeno": "Runs may jump infinitely often near{when}, and then never reach the horizon.",
    "no end": "By{when} the set has not entered one that is proved for all time.",
    "no haven": "No set was found that the runs enter and are proved to stay in.",
}


def _what_failed(task: Task, failure: Failure) -> str:
    when = "" if failure.time is None else f" t = {float(failure.time):.6g}"
    if failure.cause == "time limit":
        return f"The enclosure had reached{when}." if when else ""
    if failure.cause in _EVENTS:
        sentence = _EVENTS[failure.cause].format(when=when, detail=failure.detail)
    elif failure.requirement is None:
        sentence = f"{failure.cause.capitalize()}{when and ' at' + when}: {failure.detail}."
    else:
        requirement = task.system.requirements[failure.requirement]
        sentence = f'"{requirement.text}" is not proved{when and (" by" if requirement.eventually else " at") + when}.'
    return sentence + (failure.decision and f" Before that, {failure.decision}.")


def _has_floats(task: Task) -> bool:
    return bool(task.system.rounding) or any(callee.rounding for callee in task.system.callees)


def _advice(task: Task, failure: Failure, ending: str, seen: float = 0.0) -> str:
    if ending not in _ADVICE and failure.cause == "requirement":
        if task.options.method != "auto":
            ending = "paper"
        elif seen < -_ROOM and failure.decision and _has_floats(task):
            ending = "tie"
        elif task.system.rounding and ending == "point":
            ending = "rounding"
        elif math.isnan(seen):
            ending = "unseen"
        elif seen < -_ROOM:
            ending = "broken"
        elif seen > _ROOM:
            ending = "inputs" if task.system.inputs else "wide"
    if ending not in _ADVICE and failure.cause != "requirement" and not task.system.states:
        ending = "network"
    return _ADVICE.get(ending) or _ADVICE[failure.cause]


def why_incomplete(task: Task, failure: Failure, *, timed_out: bool) -> str:
    parts = ["The time limit was reached." * timed_out, _what_failed(task, failure)]
    return " ".join(filter(None, [*parts, _advice(task, failure, "time limit" * timed_out)]))


def why_loose(task: Task, found: Enclosure, excess: Fraction) -> str:
    """A sentence to append if the bounds are looser than was aimed for."""
    if (gap := task.options.gap) is None:
        return "" if found.within_gap or task.options.method != "auto" else _LOOSE
    cause = "the time limit was reached" if found.timed_out else "refining no longer paid"
    reached = decimal_text(excess, 3, upward=True)
    return "" if excess < gap else f" The gap of {gap:g} is not met, as {cause}. The excess is at most {reached}."


def why_unknown(task: Task, findings: Findings, failure: Failure) -> str:
    endings = {
        "time limit": "The time limit was reached.",
        "too many cells": "A proof would need too many cells.",
        "point": "Even a tiny cell fails, so splitting cannot help.",
    }
    if findings.zeno is not None:
        return " ".join([_what_failed(task, Failure("zeno", Fraction(findings.zeno))), _ADVICE["zeno"]])
    if failure.cause == "no haven":
        least = min((margin for margin in findings.simulated if not math.isnan(margin)), default=None)
        until = f"Up to t = {float(findings.simulated_until or 0):.6g}"
        shown = "" if least is None else f"{until}, the least simulated margin is {least:.3g}."
        return " ".join(filter(None, [_what_failed(task, failure), shown, _ADVICE["no haven"]]))
    parts = [endings.get(findings.ending, ""), _what_failed(task, failure)]
    seen = math.nan if failure.requirement is None else findings.simulated[failure.requirement]
    if not math.isnan(seen):
        parts.append(f"The least simulated margin is {seen:.3g}.")
    percent = decimal_text(findings.share * Fraction(100), 4, upward=False)
    parts.append(f"{percent}% of the {'initial' if task.system.states else 'input'} set is proved.")
    return " ".join(filter(None, [*parts, _advice(task, failure, findings.ending, seen)]))
