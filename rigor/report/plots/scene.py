"""All that can be drawn of one result. Each part is worked out when a plot first needs it."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from ...kernel import schema
from ...kernel.language.expression import variables
from ...kernel.problem.system import System
from ...kernel.problem.tree import Path
from ...kernel.rules.outcome import Slice, Watch
from ...results.evidence import Evidence
from ...search.simulation import trajectories
from ...search.simulation.approx import Floats, approx_box, approx_number
from ...search.simulation.trajectories import Trajectories
from .boxes import Boxes, cell_spans, floats_of, span_of
from .quantities import Quantity, Vocabulary
from .tracing import Tracer, Traces

VERDICTS = ("safe", "unsafe", "enclosed")  # of the claims that can be drawn
_PLANT_RUNS, _NETWORK_RUNS = 100, 2000


class Scene:
    """`partial` is the flowpipe of an enclosure that stopped early."""

    def __init__(
        self, evidence: Evidence, traces: Traces, partial: Sequence[Slice], simulations: int | None, seed: int
    ) -> None:
        self.system, self._claim, self.partial = evidence.system, evidence.claim or {}, partial
        self.verdict: str = self._claim.get("verdict", "unknown")
        self.broken: int | None = self._claim.get("requirement") if self.verdict == "unsafe" else None
        self.paths = sorted(evidence.cells)
        self.outcomes = [evidence.cells[path] for path in self.paths]
        self.vocabulary = Vocabulary(self.system)
        self.tracer = Tracer(self.system, (evidence.leaves or {}) if self.broken is None else {}, traces)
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
        return self.system.pinned({name: Fraction(value) for name, value in self._claim["values"].items()}, signal)

    @cached_property
    def runs(self) -> Trajectories | None:
        return trajectories.surveyed(self.system, self._count, self._seed) if self._count else None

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

    @cached_property
    def boxes(self) -> Boxes:
        """The slices of every flowpipe, or for a network alone its cells with their outputs."""
        system = self.system
        if not system.states:
            return Boxes(np.arange(len(self.paths)), self._in_cells, timed=False)
        flowpipes = [self.partial] if self.partial else [outcome.flowpipe for outcome in self.outcomes]
        slices = [piece for flowpipe in flowpipes for piece in flowpipe]
        owners = np.repeat(np.arange(len(flowpipes)), [len(flowpipe) for flowpipe in flowpipes])

        def read(name: str) -> Floats | None:
            if name == "t":
                return floats_of(time for piece in slices for time in piece[:2]).reshape(-1, 2)
            if name in system.states:
                row = system.states.index(name)
                return span_of(piece.box[row] for piece in slices)
            if name in system.inputs:
                low, width = approx_box([system.inputs[name]])
                return np.tile([low[0], low[0] + width[0]], (len(slices), 1))
            if name not in system.sides:  # the controls are known only to the tracer
                return None
            span: Floats = self.extents(name, [()]) if self.partial else self._in_cells(name)
            return span[owners]

        return Boxes(owners, read, timed=True)

    def margins(self, requirement: int, side: str) -> tuple[Floats, Floats]:
        """Spans of time, or without a plant of `side`, and the margin that is proved on each.

        It is a lower bound, but for the counterexample an upper one.
        """
        found: list[Watch] = []
        if self.verdict == "enclosed" or self.broken not in (None, requirement):
            return np.empty((0, 2)), np.empty(0)
        index, sign = (requirement, 1) if self.broken is None else (0, -1)
        if not self.system.states:
            proved = [outcome.margins[index] for outcome in self.outcomes]
            return self.boxes.span(side), sign * np.array([approx_number(m.value) if m else np.nan for m in proved])
        witnessed = self.system.requirements[requirement].eventually == (self.broken is None)
        for outcome in self.outcomes:
            watches = [watch for watch in outcome.watches if watch.requirement == index]
            found += sorted(watches, key=lambda watch: watch.margin)[-1:] if witnessed else watches
        times = floats_of(time for watch in found for time in (watch.start, watch.end)).reshape(-1, 2)
        return times, sign * np.array([approx_number(watch.margin) for watch in found])

    def least_margin(self, requirement: int) -> float | None:
        """Of an `always`, if every cell that is drawn proves it."""
        if self.verdict not in ("safe", "unknown") or self.partial or self.system.requirements[requirement].eventually:
            return None
        margins = [outcome.margins[requirement] for outcome in self.outcomes]
        proved = [margin.value for margin in margins if margin and margin.holds]
        return approx_number(min(proved)) if proved and len(proved) == len(margins) else None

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
    def by_interest(self) -> list[int]:
        """The numbers of the requirements, a broken one first."""
        return sorted(range(len(self.system.requirements)), key=lambda index: index != self.broken)

    @cached_property
    def comparisons(self) -> list[list[Quantity]]:
        return self.vocabulary.comparisons(self.by_interest)

    @cached_property
    def telling(self) -> list[Quantity]:
        """What the requirements are about, and then the other states or outputs."""
        system = self.system
        used = system.requirements[self.by_interest[0]].condition.variables if system.requirements else set()
        # The plane of a requirement's only two names shows all of it.
        pair = [name for name in system.reported if name in used] if len(used) == 2 else []
        compared = [quantity for group in self.comparisons for quantity in group]
        found: dict[str, Quantity] = {}
        for quantity in (*map(Quantity.named, pair), *compared, *map(Quantity.named, system.reported)):
            found.setdefault(quantity.label, quantity)
        return list(found.values())
