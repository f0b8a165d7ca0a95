"""All that can be drawn of one result. Each part is worked out when a plot first needs it."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from ...kernel import schema
from ...kernel.language.condition import NO_OBLIGATION
from ...kernel.language.expression import variables
from ...kernel.problem.schedule import NEVER
from ...kernel.problem.system import System
from ...kernel.problem.tree import Path
from ...kernel.rules.outcome import Slice, Watch
from ...results.events import stepwise_names
from ...results.evidence import Evidence
from ...search.simulation import trajectories
from ...search.simulation.approx import Floats, approx_box, approx_number
from ...search.simulation.trajectories import Trajectories
from .boxes import Boxes, cell_spans, floats_of, span_of
from .duration import cut_off, shown_until
from .quantities import Quantity, Vocabulary
from .tracing import Tracer, Traces

VERDICTS = ("safe", "unsafe", "enclosed")  # of the claims that can be drawn
_NO_MARGIN = NO_OBLIGATION.value
_PLANT_RUNS, _NETWORK_RUNS = 100, 2000


class Scene:
    """`partial` is the flowpipe of an enclosure that stopped early.

    `system` is the problem as far as it is drawn. If that has no horizon, it `goes_on`.
    """

    def __init__(
        self, evidence: Evidence, traces: Traces, partial: Sequence[Slice], simulations: int | None, seed: int
    ) -> None:
        self._problem, self._claim, self.partial = evidence.system, evidence.claim or {}, partial
        self._attempted, self.goes_on = evidence.attempted, evidence.system.schedule.is_endless
        self.verdict: str = self._claim.get("verdict", "unknown")
        self.broken: int | None = self._claim.get("requirement") if self.verdict == "unsafe" else None
        self.paths = sorted(evidence.cells)
        self.outcomes = [evidence.cells[path] for path in self.paths]
        leaves = evidence.leaves or {}
        self.excluded = {path for path, leaf in leaves.items() if leaf and leaf["rule"] == "excluded"}
        self._has_nodes = any("nodes" in leaf for leaf in leaves.values() if leaf)  # which other cells may share
        flowpipes = [partial, self._attempted, *(outcome.flowpipe for outcome in self.outcomes)]
        times = (piece.start if piece.end == NEVER else piece.end for flowpipe in flowpipes for piece in flowpipe)
        self._end = shown_until(self._problem, times)
        self.system, self.vocabulary = cut_off(self._problem, self._end), Vocabulary(self._problem)
        self.tracer = Tracer(self._problem, leaves if self.broken is None else {}, self._end, traces)
        # Over many periods, many runs would fill the picture.
        fitting = min(max(_PLANT_RUNS * 100 // len(self.system.instants), 8), _PLANT_RUNS)
        usual = fitting if self.system.states else _NETWORK_RUNS
        self._count = usual if simulations is None else schema.integer(simulations, "simulations", 0, 100_000)
        self._seed = schema.integer(seed, "seed", 0, 2**64)

    @cached_property
    def _subject(self) -> System:
        """The system that the cells are about."""
        if self.broken is None:
            return self.system
        signal = tuple(
            (Fraction(piece["time"]), {name: Fraction(value) for name, value in piece["values"].items()})
            for piece in self._claim.get("signal", ())
        )
        values = {name: Fraction(value) for name, value in self._claim["values"].items()}
        return cut_off(self._problem.pinned(values, signal), self._end)

    @cached_property
    def runs(self) -> Trajectories | None:
        if not self._count:
            return None
        runs, observed = trajectories.surveyed(self.system, self._count, self._seed), self.system.observed
        defined = {name: Quantity(name, root).along(runs.values) for name, root in observed.items()}
        return runs._replace(values={**runs.values, **defined})

    @cached_property
    def failure_time(self) -> Fraction | None:
        """When the counterexample is proved to break an `always`."""
        if self.broken is None or self.system.requirements[self.broken].eventually:
            return None
        watches = [watch for outcome in self.outcomes for watch in outcome.watches if watch.margin >= 0]
        # A counterexample that leaves a range open may fail at another time in each of its cells.
        return watches[-1].start if watches and len(self.outcomes) == 1 else None

    @cached_property
    def counterexample(self) -> Trajectories | None:
        return None if self.broken is None else trajectories.followed(self._subject, self.failure_time)

    @cached_property
    def unproved(self) -> list[Path]:
        """The largest cells of which no part is proved."""
        if self.verdict != "unknown":
            return []
        touched: set[Path] = set()
        for path in self.paths:
            while path and path not in touched:
                touched.add(path)
                path = path[:-1]
        siblings = ((*path[:-1], (path[-1][0], not path[-1][1])) for path in touched)
        return sorted(path for path in siblings if path not in touched) if self.paths else [()]

    @cached_property
    def share(self) -> float:
        """Of the set's volume, in proved cells."""
        return sum(0.5 ** len(path) for path in self.paths)

    @property
    def covers_every_run(self) -> bool:
        return self.verdict in ("safe", "enclosed")

    def extents(self, name: str, paths: Sequence[Path]) -> Floats:
        """The span of a side in each of some cells of the whole set."""
        return cell_spans(list(self.system.sides.values()), paths, list(self.system.sides).index(name))

    def _in_cells(self, name: str) -> Floats | None:
        sides = self._subject.sides
        if name in sides:
            return cell_spans(list(sides.values()), self.paths, list(sides).index(name))
        if name not in self.system.reported:
            return None
        row = self.system.reported.index(name)
        span = span_of(outcome.bounds[row] if outcome.bounds else None for outcome in self.outcomes)
        return None if np.isnan(span).all() else span

    def _sliced(self, flowpipes: Sequence[Sequence[Slice]], *, of_cells: bool, lasting: bool = False) -> Boxes:
        """The slices that last for ever, or else the others."""
        flowpipes = [[piece for piece in flowpipe if (piece.end == NEVER) == lasting] for flowpipe in flowpipes]
        system, slices = self.system, [piece for flowpipe in flowpipes for piece in flowpipe]
        owners = np.repeat(np.arange(len(flowpipes)), [len(flowpipe) for flowpipe in flowpipes])
        unbounded = {name for outcome in self.outcomes for name in outcome.unbounded if lasting}

        def read(name: str) -> Floats | None:
            if name == "t":
                return np.minimum(floats_of(t for piece in slices for t in piece[:2]), float(self._end)).reshape(-1, 2)
            if name in system.states:
                row = system.states.index(name)
                return None if name in unbounded else span_of(piece.box[row] for piece in slices)
            if name in system.inputs:
                low, width = approx_box([system.inputs[name]])
                return np.tile([low[0], low[0] + width[0]], (len(slices), 1))
            if name not in system.sides:  # the controls are known only to the tracer
                return None
            span: Floats = self._in_cells(name) if of_cells and not self._has_nodes else None
            return self.extents(name, [()])[0 * owners] if span is None else span[owners]

        return Boxes(owners, read, timed=True)

    @cached_property
    def boxes(self) -> Boxes:
        """The slices of every flowpipe that end, or for a network alone its cells with their outputs."""
        if not self.system.states:
            cells = np.flatnonzero([path not in self.excluded for path in self.paths])
            return Boxes(cells, lambda name: x if (x := self._in_cells(name)) is None else x[cells], timed=False)
        flowpipes = [self.partial] if self.partial else [outcome.flowpipe for outcome in self.outcomes]
        return self._sliced(flowpipes, of_cells=not self.partial)

    @cached_property
    def final_boxes(self) -> Boxes:
        """Of the set that the runs never leave."""
        return self._sliced([outcome.flowpipe for outcome in self.outcomes], of_cells=False, lasting=True)

    @cached_property
    def arrival(self) -> float:
        """The time by which every run is in that set."""
        return self.boxes.end

    @cached_property
    def attempted_boxes(self) -> Boxes:
        """As far as the last try at a cell that is not proved got."""
        return self._sliced([self._attempted], of_cells=False)

    def margins(self, requirement: int, side: str) -> tuple[Floats, Floats]:
        """Spans of time, or without a plant of `side`, and the margin that is proved on each.

        It is a lower bound, but for the counterexample an upper one.
        """
        found: list[Watch] = []
        if self.verdict == "enclosed" or self.broken not in (None, requirement):
            return np.empty((0, 2)), np.empty(0)
        index, sign = (requirement, 1) if self.broken is None else (0, -1)
        if not self.system.states:
            cells = zip(self.paths, self.outcomes, strict=True)
            proved = [outcome.margins[index] for path, outcome in cells if path not in self.excluded]
            return self.boxes.span(side), sign * np.array([approx_number(m.value) if m else np.nan for m in proved])
        witnessed = self.system.requirements[requirement].eventually == (self.broken is None)
        for outcome in self.outcomes:
            watches = [watch for watch in outcome.watches if watch.requirement == index and watch.margin < _NO_MARGIN]
            found += sorted(watches, key=lambda watch: watch.margin)[-1:] if witnessed else watches
        times = floats_of(time for watch in found for time in (watch.start, watch.end)).reshape(-1, 2)
        return times, sign * np.array([approx_number(watch.margin) for watch in found])

    def lasting_margin(self, requirement: int) -> tuple[Floats, Floats]:
        """The same in the set that the runs never leave, of which only the least margin of all is kept."""
        least, times = self.least_margin(requirement), self.final_boxes.span("t")
        if least is None or times is None or not len(times):
            return np.empty((0, 2)), np.empty(0)
        windows = self.system.requirements[requirement].windows
        spans = floats_of(time for window in windows for time in window).reshape(-1, 2)
        spans = np.maximum(spans[spans[:, 1] >= times.min()], times.min())
        return spans, np.full(len(spans), least)

    def least_margin(self, requirement: int) -> float | None:
        """Of an `always`, if every cell that is drawn proves it."""
        if self.verdict not in ("safe", "unknown") or self.partial or self.system.requirements[requirement].eventually:
            return None
        margins = [outcome.margins[requirement] for outcome in self.outcomes]
        proved = [margin.value for margin in margins if margin and margin.holds]
        is_proved = len(proved) == len(margins) and min(proved, default=_NO_MARGIN) < _NO_MARGIN
        return approx_number(min(proved)) if is_proved else None

    def concerns_failure(self, *shown: Quantity) -> bool:
        """Whether the broken requirement reads a name that is shown, or none but the time."""
        if self.broken is None:
            return False
        read = self.system.requirements[self.broken].condition.variables - {"t"}
        return not read or bool(read & variables(quantity.expression for quantity in shown))

    @cached_property
    def varying(self) -> list[str]:
        """The sides that have a width: the two most often split, in the problem's order, and then the others."""
        splits = Counter(axis for path in self.paths[:: len(self.paths) // 1000 + 1] for axis, _ in path)
        ranked, names = sorted(self.system.variables, key=lambda axis: -splits[axis]), list(self.system.sides)
        return [names[axis] for axis in (*sorted(ranked[:2]), *ranked[2:])]

    @cached_property
    def stepwise(self) -> set[str]:
        return stepwise_names(self.system)

    @cached_property
    def by_interest(self) -> list[int]:
        """The numbers of the requirements, a broken one first."""
        return sorted(range(len(self.system.requirements)), key=lambda index: index != self.broken)

    @cached_property
    def comparisons(self) -> list[list[Quantity]]:
        return self.vocabulary.comparisons(self.by_interest)

    def _reported(self, name: str) -> Quantity:
        """Only `reach` keeps bounds on a definition. Otherwise it is worked out from the cells."""
        is_kept = name not in self.system.observed or self.verdict == "enclosed"
        return Quantity.named(name) if is_kept else Quantity(name, self.system.observed[name])

    @cached_property
    def telling(self) -> list[Quantity]:
        """What the requirements are about, and then the other states or outputs."""
        system = self.system
        used = system.requirements[self.by_interest[0]].condition.variables if system.requirements else set()
        # The plane of a requirement's only two names shows all of it.
        pair = [name for name in system.reported if name in used] if len(used) == 2 else []
        compared = [quantity for group in self.comparisons for quantity in group]
        found: dict[str, Quantity] = {}
        for quantity in (*map(Quantity.named, pair), *compared, *map(self._reported, system.reported)):
            found.setdefault(quantity.label, quantity)
        return list(found.values())
