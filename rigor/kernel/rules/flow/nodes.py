"""A node: a set of states at an instant, which flights land in and start from. proofs/graphs.md proves the rule."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from ... import schema
from ...errors import CertificateError, LandingError
from ...limits import MAX_NUMBER_BITS, digits_of
from ...models.taylor import stack
from ...numbers.exact import Weights
from ...numbers.interval import Interval
from ...problem.system import System
from ...problem.tree import Path, Side, cell
from ..taylor import box_models
from .instant import Form, Instant, Settings, Start
from .symmetry import require_symmetry

_KEYS = ("time", "lasting", "exact", "forms", "box", "free", "met", "proof")
_ZERO = Fraction(0)


def read_form(value: object, place: str, names: Sequence[str] | None = None) -> dict[str, Fraction]:
    return {name: schema.rational(entry, place) for name, entry in schema.table(value, place, names).items()}


def _inverse(matrix: list[list[Fraction]], pulse: Callable[[], None]) -> list[list[Fraction]]:
    size = len(matrix)
    rows = [[*row, *(Fraction(i == j) for j in range(size))] for i, row in enumerate(matrix)]
    for column in range(size):
        pulse()
        pivot = next((i for i in range(column, size) if rows[i][column]), None)
        if pivot is None or digits_of(*rows[pivot]) > MAX_NUMBER_BITS:
            raise CertificateError("the forms and free directions of a node are not independent, or are too long")
        unit, rows[pivot] = [entry / rows[pivot][column] for entry in rows[pivot]], rows[column]
        rows = [[a - row[column] * b for a, b in zip(row, unit, strict=True)] if row[column] else row for row in rows]
        rows[column] = unit
    return [row[size:] for row in rows]


def _range(form: Form, box: Mapping[str, Interval]) -> Interval | None:
    terms = [(factor, box.get(name)) for name, factor in form.items() if factor]
    return None if any(x is None for _, x in terms) else sum((x * a for a, x in terms if x is not None), Interval(0))


class Node(NamedTuple):
    """The states and parameters that have their `exact` values, and whose `forms` lie in `box`.

    Its time is `time`, or if it is `lasting` any sampling instant from then on. Along a `free`
    direction it has no bounds. Whoever lands in it has `met` those of the `eventually`s.
    """

    time: Fraction
    lasting: bool
    exact: Mapping[str, Fraction]
    forms: Sequence[Form]
    box: Sequence[Side]
    free: Sequence[Form]
    met: frozenset[int]
    inverse: Mapping[str, Sequence[Fraction]]  # each other name from the forms, where the free directions give 0

    def start(self, system: System, path: Path, settings: Settings) -> Start:
        values = box_models(self.box, path, settings.order, settings.precision)
        rows = [[self.exact.get(name, _ZERO), *self.inverse.get(name, [_ZERO] * values.rows)] for name in system.sides]
        models = stack([values.one(), values]).combine(Weights.of_fractions(rows, values.bits))
        sides = [Interval(1), *cell(self.box, path, values.bits)]
        limits = {
            name: sum((side * factor for side, factor in zip(sides, row, strict=True) if factor), Interval(0))
            for name, row in zip(system.sides, rows, strict=True)
        }
        for name in tuple(system.sides)[len(system.states) :]:  # no run has a parameter outside its range
            whole = system.sides[name].piece(0, 0, values.bits)
            is_apart = whole.hi < limits[name].lo or limits[name].hi < whole.lo
            limits[name] = limits[name] if is_apart else limits[name].intersect(whole)
        return Start(models, limits, self.exact, self.time, self.lasting)

    def require_inside(self, runs: Instant) -> None:
        """Raises LandingError unless all the runs are in the node now."""
        schedule = runs.system.schedule
        is_on_time = runs.time >= self.time if self.lasting else runs.in_step and runs.time == self.time
        if not is_on_time or (
            (schedule.period or schedule.samples_at(self.time) > self.lasting) and not runs.needs_sample
        ):
            raise CertificateError(f"the runs at t = {runs.time} are not at a time of their node, before its sample")
        if any(runs.exact.get(name) != value for name, value in self.exact.items()):
            raise LandingError("the runs are not known to have the exact values of their node")
        limits = runs.limits((runs.time, runs.latest))
        for form, span, side in zip(
            self.forms, runs.linear(self.forms).ranges() if self.forms else (), self.box, strict=True
        ):
            span = span if (known := _range(form, limits)) is None else span.intersect(known)
            if span.lo < side.low[0] or side.high[0] < span.hi:
                raise LandingError(f"the runs at t = {runs.time} may lie outside their node")


def _require_time(system: System, time: Fraction, *, lasting: bool, met: frozenset[int]) -> None:
    schedule = system.schedule
    holds_values = system.network or system.sampled or system.digital or schedule.period
    if not 0 <= time < system.horizon or (holds_values and not schedule.samples_at(time)):
        raise CertificateError(f"the time {time} of a node is not a sampling instant before the horizon")
    is_due = any(requirement.eventually and index not in met for index, requirement in enumerate(system.requirements))
    is_switching = any(switch > time for switch, _ in system.signal or ())
    if lasting and (is_due or (holds_values and not schedule.period) or is_switching):
        raise CertificateError(
            "a node can last only with a rational period, after the signal's last switch and with each 'eventually' met"
        )


def read_node(system: System, entry: object, pulse: Callable[[], None]) -> Node:
    table = schema.table(entry, "node", _KEYS, ("time", "forms", "box"))
    time, lasting = schema.rational(table["time"], "node, time"), table.get("lasting", False)
    last = len(system.requirements) - 1
    met = frozenset(schema.integer(k, "node, met", 0, last) for k in schema.array(table.get("met", []), "node, met"))
    if not isinstance(lasting, bool) or not all(system.requirements[index].eventually for index in met):
        raise CertificateError("a node lasts or does not, and only an 'eventually' can be met")
    _require_time(system, time, lasting=lasting, met=met)
    exact = read_form(table.get("exact", {}), "node, exact", list(system.sides))
    names = [name for name in system.sides if name not in exact]
    states = [name for name in names if name in system.states] if lasting and system.schedule.is_endless else []
    free = [read_form(way, "node, free", states) for way in schema.array(table.get("free", []), "node, free")]
    forms = [
        read_form(x, "node, forms", names) for x in schema.array(table["forms"], "node, forms", len(names) - len(free))
    ]
    box = [schema.pair(side, "node, box") for side in schema.array(table["box"], "node, box", len(forms))]
    crossings = (sum(factor * way.get(name, 0) for name, factor in form.items()) for form in forms for way in free)
    if any(low > high for low, high in box) or any(crossings):
        raise CertificateError("a side of a node is empty, or one of its forms changes along a free direction")
    for way in free:
        require_symmetry(system, way)
    inverse = _inverse([[row.get(name, _ZERO) for name in names] for row in (*forms, *free)], pulse)
    rows = {name: row[: len(forms)] for name, row in zip(names, inverse, strict=True)}
    return Node(time, lasting, exact, forms, [Side.between(*side) for side in box], free, met, rows)
