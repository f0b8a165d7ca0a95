"""Judging a VNN-COMP result: `unsat`, or `sat` and its witness, which are two claims."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ...certificate import Certificate
from ...formats.numbers import FLOAT32, FORMATS, exact_text
from ...formats.vnnlib.result import ReportedResult, read_result
from ...kernel import schema
from ...kernel.errors import EnclosureError, InputError
from ...kernel.numbers.interval import DEFAULT_BITS
from ...kernel.rules.interval import Extension
from ...problem import Problem
from ...queries.problems import QueryProblem
from ...results import VerifyResult
from ...results.crosscheck import ClaimResult, CrosscheckResult
from ..verify import verify
from .claims.sources import ClaimsFile
from .judging import replayed
from .standing import Budget

_OPENING = re.compile(r"\s*(?:(?:sat|unsat|holds|violated|timeout|timed.out|unknown|error\w*)\s*(?:\n|\(|$)|\()", re.I)
_PRINTED = Fraction(1, 10**6)  # how far six decimal places, or six digits, may be from a value
_OUTPUTS_APART = Fraction(1, 10**4)
_SAT, _UNSAT, _WITNESS = "sat: some input satisfies the query", "unsat: no input satisfies the query", "the witness"

_Point = Mapping[str, Fraction]


def as_reported(source: object) -> ReportedResult | None:
    """The result that `source` is or holds, unless it is another kind of claims."""
    if isinstance(source, ReportedResult):
        return source
    return read_result(source.name) if isinstance(source, ClaimsFile) and _OPENING.match(source.text) else None


def _miss(result: VerifyResult) -> dict[str, Any]:
    margins = [abs(r.margin) for r in result.requirements if r.verdict == result.verdict and r.margin is not None]
    return {"miss": Fraction(min(*margins, 1e308))} if margins else {}


def _answer(text: str, result: VerifyResult, *, is_sat: bool) -> ClaimResult:
    if result.verdict == "unknown":
        return ClaimResult(text, "unknown", result.reason)
    reason = "An input is proved to satisfy it." if result.verdict == "unsafe" else "It is proved that no input does."
    shared: Any = {"reason": reason, "counterexample": result.counterexample, "proof": result.certificate}
    if (result.verdict == "unsafe") == is_sat:
        return ClaimResult(text, "confirmed", **shared)
    return ClaimResult(text, "refuted", **shared, **_miss(result))


class _Witness:
    def __init__(self, problem: Problem, witness: _Point, options: Mapping[str, Any], budget: Budget) -> None:
        self._problem, self._given, self._options, self._budget = problem, witness, options, budget
        self._sides = problem.system.sides
        self._floats = FORMATS.get(problem.system.arithmetic, FLOAT32)
        schema.table(witness, "the witness", (*self._sides, *problem.system.outputs), self._sides)
        self._point = {name: witness[name] for name in self._sides}

    def _verify_at(self, point: _Point, **changes: Any) -> VerifyResult:
        source = {**self._problem.system.tables(), **changes}
        for key in ("inputs", "parameters"):
            source[key] = {name: point.get(name, value) for name, value in source.get(key, {}).items()}
        options: Any = {**self._options, "timeout": self._budget.seconds(1 / 4)}
        return verify(Problem(**source), **options)

    def _inside(self, point: _Point) -> dict[str, Fraction]:
        return {name: min(max(point[name], side.low[1]), side.high[0]) for name, side in self._sides.items()}

    def _readings(self) -> Iterator[tuple[_Point, str]]:
        """Points of the box that the witness may stand for, each with the warning that goes with it."""
        rounded = {name: self._floats.nearest(value) for name, value in self._point.items()}
        if self._problem.system.rounding and self._inside(rounded) == rounded:  # a float is what such a witness means
            yield rounded, ""
            if self._inside(self._point) == self._point != rounded:  # but a problem file also ranges between floats
                yield self._point, ""
            return
        moved = self._inside(self._point)
        if moved == self._point:
            yield moved, ""
        elif all(
            abs(moved[name] - value) <= _PRINTED * max(abs(value), Fraction(1)) for name, value in self._point.items()
        ):
            yield moved, "As written it is just outside the box. It holds at the nearest point inside."
        else:
            return
        if self._inside(rounded) != moved:
            warning = f"It holds with its numbers read as {self._floats.name}, but not as they are written."
            yield self._inside(rounded), warning

    def _outside(self) -> ClaimResult:
        inside = self._inside(self._point)
        name = max(inside, key=lambda name: abs(inside[name] - self._point[name]))
        value, edge = self._point[name], inside[name]
        condition = f"{name} {'<=' if value > edge else '>='} {exact_text(edge)}"
        found = self._verify_at(self._point, require=[{"always": condition}])
        if found.verdict != "unsafe":
            return ClaimResult(_WITNESS, "unknown", found.reason)
        miss = abs(value - edge)
        sizes: Any = {"miss": miss, "miss_ulps": miss / self._floats.ulp(max(abs(value), abs(edge)))}
        reason = f"Its {name} = {exact_text(value)} is outside the query's inputs, which have {condition}."
        return ClaimResult(_WITNESS, "refuted", reason, ulp_format=self._floats.name, proof=found.certificate, **sizes)

    def _outputs_note(self, point: _Point) -> str:
        """The outputs that come with a witness prove nothing, but wrong ones point to another network."""
        system = self._problem.system.pinned(point)
        try:
            extension = Extension.of(system, system.network, DEFAULT_BITS) if system.network else None
            spans = extension.intervals(*(ends[0] for ends in extension.outputs([()]))) if extension else []
        except EnclosureError:
            return ""
        for name, span in zip(system.outputs, spans, strict=True):
            given = self._given.get(name, span.lo)
            if max(span.lo - given, given - span.hi) > _OUTPUTS_APART * max(abs(given), Fraction(1)):
                return f"It gives {name} = {exact_text(given)}, where the network has {span:.7}."
        return ""

    def judge(self) -> ClaimResult:
        tried = []
        for point, warning in self._readings():
            found = self._verify_at(point)
            note = self._outputs_note(point)
            if found.certificate and found.counterexample:
                # The one cell of that problem is the run that this one's counterexample is pinned to.
                document, values = found.certificate.document, {name: str(value) for name, value in point.items()}
                claim = {**document["claim"], "values": values}
                certificate = replayed(Certificate.of(self._problem.system, claim, document["proof"]))
                run, reason = replace(found.counterexample, values=point), f"{warning} {note}".strip()
                return ClaimResult(_WITNESS, "confirmed", reason, counterexample=run, proof=certificate)
            tried.append((found, note))
        if not tried:
            return self._outside()
        if undecided := [found for found, _ in tried if found.verdict == "unknown"]:
            return ClaimResult(_WITNESS, "unknown", undecided[0].reason)
        found, note = tried[0]
        reason = f"It is proved not to satisfy the query. {note}".strip()
        return ClaimResult(_WITNESS, "refuted", reason, proof=found.certificate, **_miss(found))


def _judge_witness(problem: Problem, witness: _Point, options: Mapping[str, Any], budget: Budget) -> ClaimResult:
    """Inputs that a query asserts to be equal are one input of its problem."""
    point, floats = dict(witness), FORMATS.get(problem.system.arithmetic)
    for alias, name in problem.query.aliases.items() if isinstance(problem, QueryProblem) else ():
        if alias not in point or name not in point:
            raise InputError(f"the witness: the key {(alias if name in point else name)!r} is missing.")
        values = point[name], point.pop(alias)
        if len({floats.nearest(value) if floats else value for value in values}) > 1:
            differing = f"It has {name} = {exact_text(values[0])} and {alias} = {exact_text(values[1])}"
            return ClaimResult(_WITNESS, "refuted", f"{differing}, which the query asserts to be equal.")
    return _Witness(problem, point, options, budget).judge()


def judge_reported(
    problem: Problem, reported: ReportedResult, options: Mapping[str, Any], budget: Budget
) -> CrosscheckResult:
    """`unsat` says that the problem's requirements hold. A right `sat` with a wrong witness is refuted, and says so."""
    system = problem.system
    if system.states or not system.requirements:
        raise InputError("A sat or unsat result needs a query, or a network alone with a [[require]].")
    if reported.verdict not in ("sat", "unsat"):
        reason = f"The result is {reported.verdict!r}, which claims nothing."
        return CrosscheckResult("unknown", reason, [], 0.0, system.arithmetic)
    is_sat = reported.verdict == "sat"
    claims = [_judge_witness(problem, reported.witness, options, budget)] if is_sat and reported.witness else []
    if claims and claims[0].verdict == "confirmed":
        answer = replace(claims[0], text=_SAT, reason="The witness is proved to satisfy it.")
    else:
        limited: Any = {**options, "timeout": budget.seconds()}
        answer = _answer(_SAT if is_sat else _UNSAT, verify(problem, **limited), is_sat=is_sat)
    words = {"confirmed": "right", "refuted": "wrong", "unknown": "not decided"}
    reason = f"The answer {reported.verdict} is {words[answer.verdict]}"
    reason += f", and its witness is {words[claims[0].verdict]}. {claims[0].reason}".rstrip() if claims else "."
    reason += f" {answer.reason}" * (answer.verdict == "unknown")
    claims.insert(0, answer)
    if refuted := [claim for claim in claims if claim.verdict == "refuted"]:
        return CrosscheckResult("refuted", reason, claims, 0.0, system.arithmetic, refuted[0], refuted[0].certificate)
    if any(claim.verdict == "unknown" for claim in claims):
        return CrosscheckResult("unknown", reason, claims, 0.0, system.arithmetic)
    return CrosscheckResult("confirmed", reason, claims, 0.0, system.arithmetic, None, answer.certificate)
