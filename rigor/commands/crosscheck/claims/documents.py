"""Claims from tables and arrays, which is what JSON and CSV files become too."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ....formats.advice import spellings_advised
from ....formats.numbers import exact_text
from ....kernel import schema
from ....kernel.errors import InputError
from ....kernel.language.expression import Expression, variable, variables
from ....kernel.language.parser import Parser
from ....kernel.numbers.interval import Interval
from ....kernel.problem.system import System
from ....search.claim import Claim, Times
from .readings import INFINITY, Reading, read_number
from .times import abrupt_states, horizon_of, times_of

LOW = ("low", "lower", "lo", "lb", "min", "minimum", "inf", "lowerbound")
HIGH = ("high", "upper", "hi", "ub", "max", "maximum", "sup", "upperbound")

# These claim nothing, even where a quantity has the same name.
_OWN_KEYS = ("numbers", "complete", "reason", "arithmetic", "cells", "inner", "excess", "boxes", "seconds")
_SECTIONS = ("bounds", "lower", "upper", "linear", "flowpipe")
_ENDS = {"lower": "lower", "low": "lower", "upper": "upper", "high": "upper"}
_OUT_OF_RANGE, _IN_RANGE = Fraction(1 << 1000), Fraction(10**290)

When = tuple[Times | None, Times | None]  # as decimals, and as binary64


def plain(value: Any) -> Any:
    """Tensors of other libraries as NumPy's arrays, which keeps their type of float."""
    if isinstance(value, np.ndarray | np.generic) or not hasattr(value, "__array__"):
        return value
    return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)


def _is_nan(value: Any) -> bool:
    return isinstance(value, float | np.floating) and bool(np.isnan(value))


def _vector(value: Any, place: str, length: int) -> list[Any]:
    """A batch of one and a column count as a vector, and so does a lone number."""
    value = plain(value)
    if isinstance(value, np.ndarray) and value.size == length == max(value.shape, default=1):
        return list(value.ravel())
    return [value] if length == 1 and not schema.is_array(value) else schema.array(value, place, length)


def _is_two_vectors(value: Any, count: int, place: str) -> bool:
    """Whether arrays are (lower, upper), and not one [low, high] for each of `count` quantities."""
    if len(value) != 2 or count != 2:
        return len(value) == 2
    are_arrays = all(isinstance(plain(entry), np.ndarray) for entry in value)
    if isinstance(value, np.ndarray) or (isinstance(value, list) and not are_arrays):
        return False
    if all(isinstance(entry, Interval) for entry in value) or (isinstance(value, tuple) and are_arrays):
        return are_arrays
    raise InputError(
        f"{place}: with two quantities, this could be (lower, upper) or one [low, high] for each. "
        "Write {'lower': ..., 'upper': ...}."
    )


def _refuse_stray_claims(table: Mapping[str, Any], known: tuple[str, ...], names: Collection[str], place: str) -> None:
    """Other keys are ignored, but nothing that looks like a claim may be lost."""
    for key, value in table.items():
        if key in known or key in _OWN_KEYS or value is None:
            continue
        word = re.sub(r"[\W_]", "", key.lower())
        spellings = {"lower": LOW, "upper": HIGH, "time": ("t", "times"), "flowpipe": ("slices",)}
        near = [meant for meant, words in spellings.items() if word.removesuffix("s") in words or word in words]
        if key in names or (near := near or difflib.get_close_matches(word, _SECTIONS, n=1, cutoff=0.8)):
            hint = "Move it into 'bounds'." if key in names else f"Did you mean {near[0]!r}?"
            raise InputError(f"{place}: the key {schema.excerpt(key)} is unknown here. {hint}")


def _sum_text(terms: Mapping[str, Fraction | str]) -> str:
    texts = {name: exact_text(factor) if isinstance(factor, Fraction) else factor for name, factor in terms.items()}
    parts = [name if text == "1" else f"-{name}" if text == "-1" else f"{text}*{name}" for name, text in texts.items()]
    return " + ".join(parts).replace("+ -", "- ") or "0"


def _opened(times: Times | None) -> Times | None:
    """Where two slices meet at a jump, each has only its own side of it."""
    return times and times._replace(is_open=times.window[0] < times.window[1])


class ClaimReader:
    """Collects `claims`. An end that is missing or infinite claims nothing."""

    def __init__(self, system: System, convention: str | None, *, skip_nan: bool = False) -> None:
        self.system, self.convention, self._skip_nan = system, convention, skip_nan
        self.claims: list[Claim] = []
        self.seen = 0  # pairs of ends, with or without a bound
        self._scope = {name: variable(name) for name in (*system.reported, *system.sides)} | dict(system.observed)
        self._abrupt = abrupt_states(system)
        self._parser = Parser()
        self._subjects: dict[str, Expression] = {}

    def _number(self, value: object, place: str) -> Reading:
        return read_number(plain(value), place, self.convention)

    def _expression(self, subject: str, place: str) -> Expression:
        if subject not in self._subjects:
            if self.system.states and subject in (*self.system.outputs, *self.system.sampled):
                raise InputError(f"{place}: {subject!r} is a control, which jumps at each sample. Claim states only.")
            if subject.isidentifier() and subject not in self._scope:
                hint = schema.suggestion(subject, self._scope)
                raise InputError(f"{place}: the problem has no {schema.excerpt(subject)} to bound.{hint}")
            with spellings_advised():
                self._subjects[subject] = self._parser.expression(subject, self._scope, place)
        return self._subjects[subject]

    def when(self, value: Any, place: str) -> When:
        """One time or [start, end]. None is the horizon."""
        if value is None:
            return (horizon_of(self.system),) * 2
        value = plain(value)
        ends = schema.array(value, f"{place} (a time, or [start, end])", 2) if schema.is_array(value) else [value] * 2
        start, end = (self._number(entry, place) for entry in ends)
        times = times_of(self.system, start, end, place)
        if start.other is None and end.other is None:
            return times, times
        return times, times_of(self.system, start, end, place, other=True)

    def add(self, subject: str | tuple[str, str, str], low: Any, high: Any, when: When, place: str) -> None:
        """A subject may come in three forms: exact, with its decimals read as binary64, and to be shown."""
        exact, binary, shown = (" ".join(subject.split()),) * 3 if isinstance(subject, str) else subject
        expression, other_expression = self._expression(exact, place), self._expression(binary, place)
        if self._abrupt and not self._abrupt.isdisjoint(variables([expression])):
            when = _opened(when[0]), _opened(when[1])
        if self._skip_nan:
            low, high = (None if _is_nan(end) else end for end in (low, high))
        least = Reading(-INFINITY, "-inf") if low is None else self._number(low, f"{place}, low end")
        most = Reading(INFINITY, "inf") if high is None else self._number(high, f"{place}, high end")
        note = "Its low end is above its high end. Are the two swapped?" * (least.value > most.value)
        self.seen += 1
        for upper, end in ((False, least), (True, most)):
            sign = 1 if upper else -1
            if sign * end.value >= _OUT_OF_RANGE:
                continue
            weakened = sign * end.value <= -_OUT_OF_RANGE
            bound = -sign * _IN_RANGE if weakened else end.value
            text = f"{shown} {'<=' if upper else '>='} {end.text} {when[0] or ''}".strip()
            claim = Claim(exact, expression, upper, bound, when[0], text, None, end.single, weakened, note)
            if not weakened and (end.other is not None or binary != exact or when[0] != when[1]):
                bound = bound if end.other is None else end.other
                other = replace(claim, subject=binary, expression=other_expression, bound=bound, times=when[1])
                claim = replace(claim, other=other)
            self.claims.append(claim)

    def _ends(self, value: Any, place: str) -> tuple[Any, Any]:
        value = plain(value)
        if isinstance(value, Interval):
            return value.lo, value.hi
        if isinstance(value, Mapping):
            ends = {_ENDS[key]: end for key, end in schema.table(value, place, _ENDS).items()}
            if len(ends) < len(value):
                raise InputError(f"{place}: one end is given twice, in two spellings.")
            return ends.get("lower"), ends.get("upper")
        low, high = (None, None) if value is None else schema.array(value, f"{place} ([low, high])", 2)
        return low, high

    def _named(self, value: Any, place: str, names: tuple[str, ...]) -> Mapping[str, Any]:
        if value is None or isinstance(value, Mapping):
            return schema.table(value or {}, place)
        return dict(zip(names, _vector(value, f"{place} (for {', '.join(names[:8])})", len(names)), strict=True))

    def _box(self, table: Mapping[str, Any], when: When, place: str) -> None:
        names, bounds = self.system.reported, plain(table.get("bounds"))
        if schema.is_array(bounds) and _is_two_vectors(bounds, len(names), f"{place}bounds"):
            self._box({"lower": bounds[0], "upper": bounds[1]}, when, place)
        else:
            for name, ends in self._named(bounds, f"{place}bounds", names).items():
                self.add(name, *self._ends(ends, f"{place}bounds, {name}"), when, f"{place}bounds, {name}")
        lower, upper = (self._named(table.get(key), place + key, names) for key in ("lower", "upper"))
        for name in {**lower, **upper}:
            self.add(name, lower.get(name), upper.get(name), when, place + name)

    def _linear_form(self, row: Mapping[str, Any], place: str) -> tuple[str, str, str]:
        factors = dict(self._named(row["coefficients"], f"{place}, coefficients", self.system.reported))
        inputs = tuple(self.system.source.get("inputs", ()))
        if row.get("inputs") is not None and self.system.states:
            raise InputError(f"{place}, inputs: only a network alone has inputs to relate its outputs to.")
        for name, factor in self._named(row.get("inputs"), f"{place}, inputs", inputs).items():
            if name in factors:
                raise InputError(f"{place}: {name!r} has two coefficients.")
            factors[name] = factor
        schema.table(factors, f"{place}, coefficients", self._scope)
        read = {name: self._number(factor, f"{place}, coefficient of {name}") for name, factor in factors.items()}
        terms = {name: factor for name, factor in read.items() if factor.value}
        if infinite := [name for name, factor in terms.items() if abs(factor.value) >= _OUT_OF_RANGE]:
            raise InputError(f"{place}: the coefficient of {infinite[0]} is infinite, or too large.")
        return (
            _sum_text({name: factor.value for name, factor in terms.items()}),
            _sum_text({name: factor.other or factor.value for name, factor in terms.items()}),
            _sum_text({name: factor.text.removesuffix(".0") for name, factor in terms.items()}),
        )

    def _linear(self, value: Any, when: When, place: str) -> None:
        for row, where in _rows(value, "coefficients", place):
            schema.table(row, where, ("coefficients", "inputs", "bounds", "time", *_ENDS), ["coefficients"])
            ends = {key: end for key, end in row.items() if key in _ENDS}
            if bool(ends) == ("bounds" in row):
                raise InputError(f"{where}: give 'lower' and 'upper' (one or both), or else 'bounds'.")
            moment = self.when(row["time"], f"{where}, time") if "time" in row else when
            self.add(self._linear_form(row, where), *self._ends(row.get("bounds", ends), where), moment, where)

    def _slice(self, table: Mapping[str, Any], when: When, place: str) -> None:
        self._box(table, when, place)
        if table.get("linear") is not None:
            self._linear(table["linear"], when, f"{place}linear")

    def _flowpipe(self, value: Any) -> None:
        if isinstance(value, Mapping) and schema.is_array(times := plain(value.get("time"))):
            lengths = {
                len(part) for key in ("bounds", "lower", "upper") if schema.is_array(part := plain(value.get(key)))
            }
            if lengths == {len(times) - 1}:  # the edges of the slices
                value = {**value, "time": [[times[k], times[k + 1]] for k in range(len(times) - 1)]}
        for row, where in _rows(value, "time", "flowpipe"):
            _refuse_stray_claims(row, ("time", *_SECTIONS[:-1]), self._scope, where)
            if row.get("time") is None or not set(row) & set(_SECTIONS[:-1]):
                raise InputError(f"{where}: a slice needs its 'time' and its 'bounds'.")
            self._slice(row, self.when(row["time"], f"{where}, time"), f"{where}, ")

    def read(self, document: Any) -> None:
        """Raises InputError with the place and the cause of the first fault."""
        document = plain(document)
        if isinstance(document, Mapping) and document and not set(document) & set(_SECTIONS):
            names = {
                key: ends for key, ends in document.items() if key not in ("numbers", "time") or key in self._scope
            }
            rest = {key: value for key, value in document.items() if key not in names}
            document = {**rest, "bounds": names} if set(names) & set(self._scope) else document
        table = schema.table({"bounds": document} if schema.is_array(document) else document, "claims")
        _refuse_stray_claims(table, ("time", *_SECTIONS), self._scope, "claims")
        self._slice(table, self.when(table.get("time"), "time"), "")
        if table.get("flowpipe") is not None:
            self._flowpipe(table["flowpipe"])


def _rows(value: Any, key: str, place: str) -> Iterator[tuple[Mapping[str, Any], str]]:
    """A list of tables. It may come as one table of arrays, which have a row for each entry under `key`."""
    if isinstance(value, Mapping):
        leading = plain(schema.table(value, place, required=[key])[key])
        if isinstance(leading, Mapping) or (key != "time" and np.ndim(np.array(leading, dtype=object)) < 2):
            value = [value]
        else:
            count = len(schema.array(leading, f"{place}, {key}"))
            given = {name: plain(part) for name, part in value.items() if part is not None}
            columns = {name: schema.array(part, f"{place}, {name}", count) for name, part in given.items()}
            value = [{name: column[index] for name, column in columns.items()} for index in range(count)]
    for position, row in enumerate(schema.array(value, place), 1):
        where = f"{place} {position}"
        yield schema.table(row._asdict() if hasattr(row, "_asdict") else row, where), where
