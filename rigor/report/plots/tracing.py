"""Any expression on the Taylor models of a proof. Results keep only boxes, so the kernel takes the steps again."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...deadline import unlimited
from ...kernel.errors import EnclosureError
from ...kernel.language.expression import Expression, fingerprint, variable, variables
from ...kernel.models.program import program
from ...kernel.models.taylor import Models, stack
from ...kernel.numbers.interval import DEFAULT_BITS, Interval
from ...kernel.problem.schedule import Window
from ...kernel.problem.system import System
from ...kernel.problem.tree import UNSPLIT, Path, leaves
from ...kernel.rules.taylor import cell_models
from ...search.plants.recorded_steps import steps
from ...search.simulation.approx import Floats
from .boxes import span_of
from .polygons import polygon_of

MAX_STEPS = 4000  # that are taken again unasked
_SLICES, _MAX_SLICES_OF_A_STEP, _MAX_PIECES = 200, 32, 4000  # of time, so that the edges look smooth
_EVERYWHERE = np.array([[-np.inf, -np.inf], [np.inf, -np.inf], [np.inf, np.inf], [-np.inf, np.inf]])

Shown = tuple[Expression, ...]  # one expression against time, or two in a plane


class _Piece(NamedTuple):
    """Models of `names`, which hold some of the runs during `window`."""

    window: Window
    names: tuple[str, ...]
    models: Models

    def of(self, shown: tuple[Expression, ...]) -> Models | None:
        """None if an expression may be undefined."""
        models, names = self.models, self.names
        if "t" in variables(shown) and "t" not in names:
            start, end = self.window
            now = Models.of_box(models.basis, models.bits, [Interval(start)], [-1], models.basis.size + 1)
            now = now.plus(now.one().integral(end - start)) if start < end else now
            models, names = stack([models, now]), (*names, "t")
        if all(root.operation == "variable" for root in shown):
            return models.take([names.index(root.name) for root in shown])
        with contextlib.suppress(EnclosureError):
            return program(shown, names, models.bits)(models, max(models.basis.order, min(models.powers, 3)) + 1)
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


def _joined(times: Floats, spans: Floats, owners: Floats) -> tuple[Floats, Floats]:
    """A discrete plant's sets have no width in time, so each is drawn as its hull with the next, as its runs are."""
    keys, groups = np.unique(np.column_stack([owners, times[:, 0]]), axis=0, return_inverse=True)
    low, high = np.full(len(keys), np.inf), np.full(len(keys), -np.inf)
    np.minimum.at(low, groups.ravel(), spans[:, 0])
    np.maximum.at(high, groups.ravel(), spans[:, 1])
    first = np.flatnonzero(keys[:-1, 0] == keys[1:, 0])
    hulls = np.minimum(low[first], low[first + 1]), np.maximum(high[first], high[first + 1])
    return np.column_stack([keys[first, 1], keys[first + 1, 1]]), np.column_stack(hulls)


@dataclass
class Traces:
    """What has been traced of one proof so far. It outlives a single plot."""

    times: list[tuple[float, float, int]] = field(default_factory=list)  # of each piece, and the number of its cell
    shapes: dict[tuple[str, ...], list[Floats]] = field(default_factory=dict)  # for each piece, a span or a polygon


class Tracer:
    """Replays the `leaves` of a plant's cells. All that is expected by then is traced in that one pass.

    Nothing is traced of a long proof, unless the tracer is told to `insist`.
    """

    def __init__(self, system: System, proof: Mapping[Path, Any], traces: Traces) -> None:
        self._system, self._leaves = replace(system, requirements=()), proof if system.states else {}
        self._steps = sum(len(leaf["steps"]) for leaf in self._leaves.values())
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

    def _pieces(self, path: Path, leaf: Mapping[str, Any]) -> Iterator[_Piece]:
        """Each step in slices of time, and split as the proof split it for a requirement."""
        most = min(max(_MAX_PIECES // self._steps, 1), _MAX_SLICES_OF_A_STEP)
        for step in steps(self._system, path, leaf, unlimited):
            entry = step.move
            segment, length = step.segment, step.segment.end - step.segment.start
            splits = max((hint.get("splits", UNSPLIT) for hint in entry.get("hints", ())), key=len, default=UNSPLIT)
            time_axis = segment.models.basis.variables
            parts = {tuple(x for x in part if x[0] != time_axis) for part, _ in leaves(splits, time_axis + 1, "splits")}
            count = min(int(length / self._system.horizon * _SLICES) + 1, most)
            edges = [segment.start + length * k / count for k in range(count + 1)]
            for window, part in itertools.product(itertools.pairwise(edges), sorted(parts)):
                yield _Piece(window, segment.names, segment.part(window, part))

    def _trace(self) -> None:
        for name in (*self._system.states, *self._system.outputs):  # they cost little, and may be asked for next
            self.expect(variable(name))
        expected, self._expected, times = self._expected, {}, []
        found: dict[tuple[str, ...], list[Floats]] = {key: [] for key in expected}
        bands, planes = ([key for key in expected if len(key) == count] for count in (1, 2))
        roots = tuple(expected[key][0] for key in bands)
        for owner, (path, leaf) in enumerate(self._leaves.items()):
            for piece in self._pieces(path, leaf):
                times.append((float(piece.window[0]), float(piece.window[1]), owner))
                for key, span in zip(bands, piece.spans(roots), strict=True):
                    found[key].append(span)
                for key in planes:
                    found[key].append(polygon_of(pair) if (pair := piece.of(expected[key])) else _EVERYWHERE)
        self._traces.times = times
        self._traces.shapes |= found

    def _shapes(self, *shown: Expression) -> list[Floats] | None:
        if not self._leaves or self.is_too_long:
            return None
        if (key := self.expect(*shown)) not in self._traces.shapes:
            self._trace()
        return self._traces.shapes[key]

    def polygons(self, across: Expression, up: Expression) -> Sequence[Floats] | None:
        return self._shapes(across, up)

    def band(self, up: Expression) -> list[Floats] | None:
        """Spans of time that all have a width, and the span of `up` during each."""
        if (found := self._shapes(up)) is None:
            return None
        table, spans = np.array(self._traces.times), np.array(found)
        network = self._system.network
        last = network.layers[-1] if network and not self._system.rounding else None
        if last and last.activation.image is not None and up.name in self._system.outputs[: last.activated]:
            spans = np.clip(spans, *span_of([last.activation.image])[0])  # a model overshoots a saturation
        if self._system.discrete:
            return list(_joined(table[:, :2], spans, table[:, 2]))
        wide = table[:, 0] < table[:, 1]
        return [table[wide, :2], spans[wide]]
