"""Expressions that decide and call networks, on Taylor models. proofs/decisions.md proves it.

An expression is first brought to a *form* with neither. A decision with one possible value becomes
that number. Any other is relaxed, and it and each output of a network become a new row of the models.

The *case* of a decision is its value, except that the case of a >= b is the sign of a - b.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from types import MappingProxyType
from typing import Any, NamedTuple, cast

import numpy as np

from ..errors import DomainError, EmptyError, EnclosureError, MagnitudeError
from ..language.expression import DECISIONS, MAX_BRANCHING, Enclosure, Expression, enclose, places, shared
from ..language.rationals import Exact
from ..models.batch import interleaved, one_cell
from ..models.program import Limits, box_of, program
from ..models.symbols import name_radii
from ..models.taylor import Models, stack
from ..networks.function import NetworkFunction
from ..numbers.exact import Weights
from ..numbers.interval import Interval

Cases = tuple[int, int]  # the least and the greatest
Facts = Mapping[Expression, Cases]
_Bounds = tuple[Fraction, Fraction]

ANY_CASE = 1 << 4096  # no model or exact value is this large
_MAX_RIVALS = 24  # of an argmax, that are compared in pairs
_HALF = Fraction(1, 2)
_NOTHING: Mapping[Expression, Any] = MappingProxyType({})
_CASE_OF: dict[str, Callable[[Fraction], int]] = {
    "at_least": lambda x: (x > 0) - (x < 0),
    "floor": math.floor,
    "round": round,
}


def known_cases(facts: Facts, decision: Expression) -> Cases:
    """What `facts` say of a decision, or of the same comparison written the other way round."""
    if decision.operation != "at_least":
        return facts.get(decision, (-ANY_CASE, ANY_CASE))
    low, high = -1, 1
    for other, (a, b) in facts.items():
        for way in (1, -1):
            if other.operation == "at_least" and other.arguments[::way] == decision.arguments:
                low, high = (max(low, a), min(high, b)) if way > 0 else (max(low, -b), min(high, -a))
    return low, high


class Context(NamedTuple):
    """What is known of the runs, apart from their models."""

    exact: Exact
    limits: Limits = dict
    facts: Facts = _NOTHING  # held against the bounds
    pinned: Callable[[Expression], Cases] = lambda _: (-1, 1)  # comparisons whose sides are not even evaluated
    slopes: Mapping[Expression, Fraction] = _NOTHING  # of the lines that relax jumps, by default 0
    strict: bool = False  # decide only what is also true nearby
    whole: frozenset[str] = frozenset()  # names that take whole values
    pulse: Callable[[], None] = lambda: None


class Scope:
    """`models` has one row for each of `names`. Functions are expanded to `degree`.

    Methods raise DomainError if something that is needed may be undefined, and EmptyError if the facts cannot hold.
    """

    def __init__(self, names: tuple[str, ...], models: Models, degree: int, context: Context) -> None:
        self.names, self.models, self.context, self._degree = names, models, context, degree
        self.undecided: dict[Expression, Sequence[int]] = {}  # the possible cases of each decision that was relaxed
        self._forms: dict[Expression, Expression] = {}
        self._cases: dict[Expression, Sequence[int]] = {}
        self._evaluated: dict[tuple[Expression, ...], Models] = {}
        self._calls: dict[tuple[object, ...], list[Expression]] = {}
        self._limits: dict[str, Interval] = {}
        self._neurons: list[int] = []  # the columns of their symbols
        self._certain: set[Expression] = set()  # decisions that the bounds alone settle

    def __call__(self, roots: Sequence[Expression]) -> Models:
        return self.condensed(self.evaluate([self.form(root) for root in roots]))

    def evaluate(self, forms: Sequence[Expression]) -> Models:
        if (key := tuple(forms)) not in self._evaluated:
            self._evaluated[key] = program(key, self.names, self.models.bits)(self.models, self._degree, self._known)
        return self._evaluated[key]

    def evaluate_with(self, others: Sequence[Scope], roots: tuple[Expression, ...]) -> None:
        """`evaluate` beforehand if one batch will do, also in scopes that differ only in their coefficients."""
        scopes, batch = [self, *others], interleaved([self.models, *(other.models for other in others)])
        with contextlib.suppress(EnclosureError):
            results = program(roots, self.names, batch.bits)(batch, self._degree, self._known, len(scopes))
            for cell, scope in enumerate(scopes):
                scope._evaluated[roots] = one_cell(results, cell, len(scopes))

    def condensed(self, models: Models) -> Models:
        """The same with the symbols of the neurons in the radius."""
        if not self._neurons:
            return models
        data = models.padded(models.powers, self.models.width).data
        kept = np.delete(data, self._neurons, axis=2)
        kept[:, :, -1] += abs(data[:, :, self._neurons]).sum(axis=2)
        return models.holding(kept, models.exponent)

    def rows(self, names: Sequence[str]) -> Models:
        return self.condensed(self.models.take([self.names.index(name) for name in names]))

    def _known(self) -> dict[str, Interval]:
        exact = {name: Interval(value, bits=self.models.bits) for name, value in self.context.exact.values.items()}
        return {**self.context.limits(), **exact, **self._limits}

    def box(self) -> dict[str, Interval]:
        return box_of(self.names, self.models, self._known)

    def add(self, rows: Models, names: Sequence[str] = ()) -> list[Expression]:
        """Without time, each row's error gets a symbol, so that all uses of the row share it."""
        rows = rows.padded(rows.powers, max(rows.width, self.models.width))
        names = names or [f"#{len(self.names) + row}" for row in range(rows.rows)]
        self.models = stack([self.models, name_radii(rows, all_rows=False) if rows.powers == 1 else rows])
        self.names += tuple(names)
        return [shared("variable", name=name) for name in names]

    def define(self, name: str, root: Expression) -> None:
        """Give the value of `root` a name, which later expressions may read."""
        row = self.evaluate([form := self.form(root)])
        if self._neurons:
            data = row.padded(1, self.models.width).data.copy()
            data[:, :, -1] += abs(data[:, :, self._neurons]).sum(axis=2)
            data[:, :, self._neurons] = 0
            row = row.holding(data, row.exponent)
        self.add(row, [name])
        if (value := self.context.exact.value(form)) is not None:
            self.context.exact.values[name] = value

    def _relaxed(self, form: Expression, slope: Fraction, gap: _Bounds, limits: Interval) -> Expression:
        """A row for a quantity within `limits`, which exceeds `slope` times `form` by something in `gap`."""
        row = self.models.of_constants([Interval(*gap, bits=self.models.bits + 8)])
        if slope:
            row = self.evaluate([form]).combine(Weights.of_fractions([[slope]], row.bits)).plus(row)
        (result,) = self.add(row)
        self._limits[result.name] = limits
        return result

    def form(self, root: Expression) -> Expression:
        pending = [root]
        while pending:
            node = pending[-1]
            is_lazy = node.operation == "entry" or (node.operation == "at_least" and self._pin(node) is not None)
            missing = [] if is_lazy else [a for a in node.arguments if not a.is_plain and a not in self._forms]
            if not missing and not node.is_plain and node not in self._forms:
                self._forms[node] = self._resolved(node)
            pending[-1:] = [node, *missing] if missing else []
        return self._forms.get(root, root)

    def _pin(self, comparison: Expression) -> int | None:
        low, high = self.context.pinned(comparison)
        return 1 if low >= 0 else 0 if high < 0 else None

    def _resolved(self, node: Expression) -> Expression:
        if node.operation == "entry":
            return self._entry(node)
        if node.operation == "at_least" and (value := self._pin(node)) is not None:
            return shared("number", value=value)
        arguments = [self.form(argument) for argument in node.arguments]
        if node.operation in DECISIONS:
            return self._decision(node, arguments)
        if node.callee is None:
            return shared(node.operation, *arguments)
        if (key := (node.callee, *arguments)) not in self._calls:
            inputs = self.evaluate(arguments).padded(self.models.powers, self.models.width)
            outputs = cast(NetworkFunction, node.callee).on_models(inputs, self.context.pulse)
            self._calls[key] = self.add(outputs)
            self._neurons += range(inputs.width - 1, self.models.width - 1)
        return self._calls[key][int(node.value)]

    def bounds(self, form: Expression, rule: Callable[[Fraction], int] = math.floor) -> _Bounds:
        """By the models, and by intervals too if a little less would give `rule` one value."""
        span = self.evaluate([form]).ranges()[0]
        first, *inner, last = (rule(span.lo + span.width * eighths / 8) for eighths in (0, 1, 7, 8))
        if first != last and (first == inner[1] or inner[0] == last) and not self.context.strict:
            with contextlib.suppress(DomainError):
                span = span.intersect(enclose([form], self.box(), span.bits)[0])
        return span.lo, span.hi

    def subject(self, decision: Expression) -> Expression:
        """What a decision other than an argmax looks at."""
        forms = [self.form(argument) for argument in decision.arguments]
        return shared("sub", *forms) if decision.operation == "at_least" else forms[0]

    def _winners(self, scores: Sequence[Expression]) -> list[int]:
        """The places that are not certainly beaten."""
        if (exact := self.context.exact.value(shared("argmax", *scores))) is not None:
            return [int(exact)]
        spans = self.evaluate(scores).ranges()
        least = max(span.lo for span in spans)
        rivals = [place for place, span in enumerate(spans) if span.hi >= least]
        pairs = list(itertools.combinations(rivals[:_MAX_RIVALS], 2))
        leads = self.evaluate([shared("sub", scores[i], scores[j]) for i, j in pairs]).ranges() if pairs else []
        beaten = {pair[lead.sign() > 0] for pair, lead in zip(pairs, leads, strict=True) if lead.sign()}
        return [place for place in rivals if place not in beaten]

    def cases(self, decision: Expression) -> Sequence[int]:
        """The cases that the bounds and the facts leave, in rising order."""
        if decision not in self._cases:
            self.context.pulse()
            low, high = known_cases(self.context.facts, decision)
            found: Sequence[int]
            if decision.operation == "argmax":
                winners = self._winners([self.form(score) for score in decision.arguments])
                found = [place for place in winners if low <= place <= high]
            else:
                subject, rule = self.subject(decision), _CASE_OF[decision.operation]
                probes = self.context.exact.probes(subject, for_sign=decision.operation == "at_least")
                first, last = sorted(map(rule, probes or self.bounds(subject, rule)))
                self._certain |= {decision} if first >= 0 or last < 0 else set()
                found = range(max(first, low), min(last, high) + 1)
            if not found:
                raise EmptyError("no run takes this branch")
            self._cases[decision] = found
        return self._cases[decision]

    def _decision(self, node: Expression, arguments: list[Expression]) -> Expression:
        cases, is_comparison = self.cases(node), node.operation == "at_least"
        first, last = (int(case >= 0) if is_comparison else case for case in (cases[0], cases[-1]))
        if first == last:
            return shared("number", value=first)
        self.undecided[node], limits = cases, Interval(first, last, bits=self.models.bits)
        if node.operation in ("floor", "round") and last > first + 1:
            gap = (Fraction(-1), Fraction(0)) if node.operation == "floor" else (-_HALF, _HALF)
            return self._relaxed(arguments[0], Fraction(1), gap, limits)
        slope = self.context.slopes.get(node, Fraction(0))
        if not slope or not (is_comparison or (node.operation == "argmax" and len(cases) == 2)):
            return self._relaxed(node, Fraction(0), (Fraction(first), Fraction(last)), limits)
        # It is `first` where `lead` is below 0 and `last` above, so the extremes are at 0 and at the ends.
        lead = self.subject(node) if is_comparison else shared("sub", arguments[last], arguments[first])
        low, high = self.bounds(lead, lambda _: 0)
        corners = [Fraction(first), Fraction(last), first - slope * low, last - slope * high]
        return self._relaxed(lead, slope, (min(corners), max(corners)), limits)

    def _branch(self, entry: Expression, place: int) -> Expression:
        """A form that equals one branch wherever that is taken."""
        index, branch = entry.arguments[0], entry.arguments[1 + place]
        if not branch.is_partial or index.operation != "at_least" or index in self._certain:
            return self.form(branch)
        with contextlib.suppress(DomainError):
            self.evaluate([form := self.form(branch)])
            return form
        span = Enclosure(self.box(), self.models.bits, {}).branch(entry, place)
        return self._relaxed(branch, Fraction(0), (span.lo, span.hi), span)

    def _entry(self, node: Expression) -> Expression:
        if node.nesting > MAX_BRANCHING:  # the derivative of each kink is one more choice
            raise MagnitudeError(f"the choices in a derivative nest more than {MAX_BRANCHING} deep")
        written = node.arguments[0]
        value = self.context.exact.value(index := self.form(written))
        chosen: Sequence[int]
        if value is not None:
            chosen = places(node, Interval(value, bits=2048), is_whole=False)
        else:
            is_whole = written.is_whole or (written.operation == "variable" and written.name in self.context.whole)
            span = self._limits.get(index.name) if index.operation == "variable" else None
            span = Interval(*self.bounds(index), bits=2048) if span is None else span
            chosen = places(node, span, is_whole=is_whole)
            if written.operation == "argmax":
                chosen = self.cases(written)
        first, *others = forms = [self._branch(node, place) for place in chosen]
        if all(
            form is first or (form.operation == first.operation == "number" and form.value == first.value)
            for form in others
        ):
            return first
        if len(forms) == 2:
            passed = shared("sub", index, shared("number", value=chosen[0]))
            share = shared("div", passed, shared("number", value=chosen[1] - chosen[0]))
            return shared("add", first, shared("mul", shared("sub", forms[1], first), share))
        gap = reduce(Interval.hull, self.evaluate([shared("sub", form, first) for form in forms]).ranges())
        return shared("add", first, self._relaxed(first, Fraction(0), (gap.lo, gap.hi), gap))

    def constraint(self, decision: Expression, rival: int) -> tuple[Models, Interval]:
        """A quantity that a decision looks at, and a range that the facts keep it in.

        For an argmax with one case left, that is its lead over `rival`.
        """
        cases = self.cases(decision)
        if decision.operation != "argmax":
            form = self.subject(decision)
        elif len(cases) == 1 and 0 <= rival < len(decision.arguments):
            form = shared("sub", self.form(decision.arguments[cases[0]]), self.form(decision.arguments[rival]))
        else:
            raise DomainError("an argmax narrows a set only against a rival of its one winner")
        models = self.evaluate([form])
        span = models.ranges()[0]
        least, most = {
            "argmax": (0, span.hi),
            "at_least": (0 if cases[0] >= 0 else span.lo, 0 if cases[-1] <= 0 else span.hi),
            "floor": (cases[0], cases[-1] + 1),
            "round": (cases[0] - _HALF, cases[-1] + _HALF),
        }[decision.operation]
        if (low := max(least, span.lo)) > (high := min(most, span.hi)):
            raise EmptyError("no run takes this branch")
        return self.condensed(models), Interval(low, high, bits=span.bits)
