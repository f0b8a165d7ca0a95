"""Any expression on the Taylor models of a proof. Results keep only boxes, so the kernel takes the steps again."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...kernel.errors import EnclosureError
from ...kernel.language.expression import Expression, enclose, fingerprint, variable, variables
from ...kernel.language.rationals import Exact
from ...kernel.models.taylor import Models, stack
from ...kernel.numbers.interval import DEFAULT_BITS, Interval
from ...kernel.problem.schedule import Window
from ...kernel.problem.system import System
from ...kernel.problem.tree import Path, leaves
from ...kernel.rules.scope import Context, Scope
from ...kernel.rules.taylor import cell_models
from ...search.simulation.approx import Floats
from .boxes import span_of
from .flights import Step, count_moves, drifts, steps
from .polygons import polygon_of

MAX_STEPS = 4000  # that are taken again unasked
_SLICES, _MAX_SLICES_OF_A_STEP, _MAX_PIECES = 200, 32, 4000  # of time, so that the edges look smooth
_HUGE = 1 << 300
_EVERYWHERE = np.array([[-np.inf, -np.inf], [np.inf, -np.inf], [np.inf, np.inf], [-np.inf, np.inf]])

Shown = tuple[Expression, ...]  # one expression against time, or two in a plane


class _Piece(NamedTuple):
    """Models of `names`, which hold some of the runs during `window`.

    If they are `synchronous`, the time of the models runs through the window.
    """

    window: Window
    names: tuple[str, ...]
    models: Models
    synchronous: bool = True

    def of(self, shown: tuple[Expression, ...]) -> Models | None:
        """None if an expression may be undefined."""
        models, names = self.models, self.names
        if "t" in variables(shown) and "t" not in names:
            start, end = self.window
            first = Interval(start, start if self.synchronous else end)
            now = Models.of_box(models.basis, models.bits, [first], [-1], models.basis.size + 1)
            now = now.plus(now.one().integral(end - start)) if start < end and self.synchronous else now
            models, names = stack([models, now]), (*names, "t")
        if not variables(shown) <= set(names):
            return None
        if all(root.operation == "variable" for root in shown):
            return models.take([names.index(root.name) for root in shown])
        with contextlib.suppress(EnclosureError):
            degree = max(models.basis.order, min(models.powers, 3)) + 1
            return Scope(names, models, degree, Context(Exact({})))(shown)
        return None

    def spans(self, roots: Sequence[Expression]) -> list[Floats]:
        """Infinite where an expression may be undefined."""
        if roots and (models := self.of(tuple(roots))):
            return list(span_of(models.ranges()))
        return [span for root in roots for span in (self.spans([root]) if len(roots) > 1 else [_EVERYWHERE[:2, 0]])]


def initial_polygon(system: System, shown: Shown) -> Floats | None:
    """The initial set in a plane, or None if that depends on more than the set."""
    if not variables(shown) <= {*system.sides, "t"}:
        return None
    start = cell_models(system, (), 3 if len(system.variables) <= 6 else 1, DEFAULT_BITS)
    pair = _Piece((Fraction(0), Fraction(0)), tuple(system.sides), start).of(shown)
    return pair and polygon_of(pair)


def _joined(times: Floats, spans: Floats) -> tuple[Floats, Floats]:
    """A discrete plant's sets have no width in time, so each is drawn as its hull with the next, as its runs are."""
    keys, groups = np.unique(times[:, 0], return_inverse=True)
    low, high = np.full(len(keys), np.inf), np.full(len(keys), -np.inf)
    np.minimum.at(low, groups.ravel(), spans[:, 0])
    np.maximum.at(high, groups.ravel(), spans[:, 1])
    hulls = np.minimum(low[:-1], low[1:]), np.maximum(high[:-1], high[1:])
    return np.column_stack([keys[:-1], keys[1:]]), np.column_stack(hulls)


def _image(system: System, name: str) -> Interval | None:
    """The values that a held name can take at all, within what a plot can show."""
    if name in system.sampled:
        anything = dict.fromkeys(variables([system.sampled[name]]), Interval(-_HUGE, _HUGE))
        with contextlib.suppress(EnclosureError):
            return enclose([system.sampled[name]], anything, DEFAULT_BITS)[0]
    last = system.network.layers[-1] if system.network and not system.rounding else None
    return last.activation.image if last and name in system.outputs[: last.activated] else None


@dataclass
class Traces:
    """What has been traced of one proof so far. It outlives a single plot."""

    times: list[tuple[float, float]] = field(default_factory=list)  # of each piece
    lasting: list[bool] = field(default_factory=list)
    shapes: dict[tuple[str, ...], list[Floats]] = field(default_factory=dict)  # for each piece, a span or a polygon


class Tracer:
    """Replays the `leaves` of a plant's cells. All that is expected by then is traced in that one pass.

    Nothing is traced of a long proof, unless the tracer is told to `insist`. What lasts for ever is drawn up to `end`.
    """

    def __init__(self, system: System, proof: Mapping[Path, Any], end: Fraction, traces: Traces) -> None:
        self._system, self._leaves, self._end = system, proof if system.states else {}, end
        self._steps = sum(map(count_moves, self._leaves.values()))
        self.is_too_long = self._steps > MAX_STEPS
        self._expected: dict[tuple[str, ...], Shown] = {}
        self._traces = traces

    def insist(self) -> None:
        self.is_too_long = False

    def expect(self, *shown: Expression) -> tuple[str, ...]:
        key = tuple(map(fingerprint, shown))
        if key not in self._traces.shapes:
            self._expected.setdefault(key, shown)
        return key

    def _pieces(self, step: Step) -> Iterator[_Piece]:
        """A step in slices of time, and split as the proof split it for a requirement."""
        segment, most = step.segment, min(max(_MAX_PIECES // self._steps, 1), _MAX_SLICES_OF_A_STEP)
        time_axis, length = segment.models.basis.variables, segment.end - segment.start
        parts = {
            tuple(x for x in part if x[0] != time_axis) for part, _ in leaves(step.splits, time_axis + 1, "splits")
        }
        count = min(int(length / self._end * _SLICES) + 1, most) if segment.models.powers > 1 else 1
        for k, part in itertools.product(range(count), sorted(parts)):
            shares = Fraction(k, count), Fraction(k + 1, count)
            window = segment.start + length * shares[0], segment.start + length * shares[1]
            models = segment.part(window, part)
            if not segment.synchronous and length:  # each run has its own times
                models, window = models.during(*shares), (segment.start, segment.end)
                for own in models.take([segment.names.index("t")]).ranges() if "t" in segment.names else ():
                    window = max(own.lo, segment.start), min(own.hi, segment.end)
            if step.lasting:
                window = step.lasting.time, self._end
            yield _Piece(window, segment.names, models, segment.synchronous and not step.lasting)

    def _trace(self) -> None:
        for name in self._system.states:  # they cost little, and may be asked for next
            self.expect(variable(name))
        expected, self._expected, times, lasting = self._expected, {}, [], []
        found: dict[tuple[str, ...], list[Floats]] = {key: [] for key in expected}
        bands, planes = ([key for key in expected if len(key) == count] for count in (1, 2))
        roots = tuple(expected[key][0] for key in bands)
        for step in (step for path, leaf in self._leaves.items() for step in steps(self._system, path, leaf)):
            node = step.lasting
            drifting = {key for key in expected if node and any(drifts(self._system, x, node) for x in expected[key])}
            for piece in self._pieces(step):
                times.append((float(piece.window[0]), float(piece.window[1])))
                lasting.append(step.lasting is not None)
                for key, span in zip(bands, piece.spans(roots), strict=True):
                    found[key].append(span * np.nan if key in drifting else span)
                for key in planes:
                    polygon = polygon_of(pair) if (pair := piece.of(expected[key])) else _EVERYWHERE
                    found[key].append(polygon * np.nan if key in drifting else polygon)
        self._traces.times, self._traces.lasting = times, lasting
        self._traces.shapes |= found

    def _chosen(self, shown: Shown, *, lasting: bool) -> list[tuple[tuple[float, float], Floats]]:
        """The times and the shape of each piece that lasts, or of each that does not."""
        if not self._steps or self.is_too_long:
            return []
        if (key := self.expect(*shown)) not in self._traces.shapes:
            self._trace()
        pieces = zip(self._traces.times, self._traces.shapes[key], self._traces.lasting, strict=True)
        return [(times, shape) for times, shape, lasts in pieces if lasts == lasting and not np.isnan(shape).any()]

    def polygons(self, across: Expression, up: Expression, *, lasting: bool = False) -> list[Floats]:
        return [polygon for _, polygon in self._chosen((across, up), lasting=lasting)]

    def band(self, up: Expression, *, lasting: bool = False) -> list[Floats] | None:
        """Spans of time that all have a width, and the span of `up` during each."""
        if not (found := self._chosen((up,), lasting=lasting)):
            return None
        times, spans = map(np.array, zip(*found, strict=True))
        if (image := _image(self._system, up.name)) is not None:  # a model overshoots a saturation or a decision
            spans = np.clip(spans, *span_of([image])[0])
        if self._system.discrete and not lasting:
            times, spans = _joined(times, spans)
        wide = times[:, 0] < times[:, 1]
        return [times[wide], spans[wide]] if wide.any() else None
