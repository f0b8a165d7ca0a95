"""One try at one cell, with given effort. The kernel judges; this module chooses and keeps notes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..kernel import cell
from ..kernel.cell import Outcome, Slice
from ..kernel.errors import DomainError, EnclosureError, TimeLimitError
from ..kernel.extension import Extension
from ..kernel.interval import Interval
from ..kernel.network import Network
from ..kernel.run import Run, Settings
from ..kernel.segment import Hint, Segment
from ..kernel.system import System
from ..kernel.tree import UNSPLIT, Path, Tree
from . import hints, paper
from .approx import Floats, approx_box, approx_network
from .diagnosis import Ledger, network_scores
from .options import Options
from .simulation import Runs, Simulator
from .stepping import Stepper
from .trees import tree_of

_MIN_SLICES = 16  # of a flowpipe that is reported


class Effort(NamedTuple):
    order: int
    precision: int
    tolerance: float
    patience: int = 0  # splits to make before a higher order is tried again
    boxed: bool = False  # bound the controls as Algorithm 2 does


@dataclass(frozen=True)
class Task:
    """What every cell of one analysis shares."""

    system: System
    options: Options
    pulse: Callable[[], None]
    keep_flowpipe: bool = False
    noise_limit: float = np.inf  # beyond this an enclosure is not worth carrying on
    spread: Floats | float = 0.0  # of the simulated states at the horizon
    loses_runs: bool = False  # some simulations blow up or leave a domain

    def scaled_by(self, runs: Runs) -> "Task":
        """With the scales that simulation shows. Where a cell can be split, it is given up sooner."""
        patience = 100 if self.system.variables and self.options.method == "auto" else 1e9
        spread = np.nan_to_num(np.fmax.reduce(runs.final, axis=1) - np.fmin.reduce(runs.final, axis=1), posinf=0)
        return replace(
            self, noise_limit=(runs.peak or np.inf) * patience, spread=spread, loses_runs=bool(len(runs.lost))
        )


class Failure(NamedTuple):
    cause: str  # "requirement", "blow-up", "domain error" or "time limit"
    time: Fraction | None = None
    requirement: int | None = None
    detail: str = ""
    margin: float = -np.inf


class Interrupted(TimeLimitError):
    """The time limit, with how far one cell had got."""

    def __init__(self, time: Fraction, flowpipe: list[Slice]) -> None:
        super().__init__(time, flowpipe)
        self.time, self.flowpipe = time, flowpipe


@dataclass
class Attempt:
    """`leaf` and `outcome` are there if the cell was enclosed to the end, even if a requirement failed."""

    effort: Effort
    leaf: dict[str, Any] | None = None
    outcome: Outcome | None = None
    failure: Failure | None = None
    steps: int = 0
    flowpipe: list[Slice] = field(default_factory=list)  # as far as it got
    errors: dict[str, float] = field(default_factory=dict)  # the share of each source
    scores: Floats = field(default_factory=lambda: np.zeros(0))  # the worth of splitting each variable


def _hint_entries(chosen: Mapping[int, Hint]) -> dict[str, Any]:
    entries = []
    for index, hint in chosen.items():
        entry: dict[str, Any] = {} if hint.splits is UNSPLIT else {"splits": list(hint.splits)}
        entry |= {} if hint.time is None else {"time": str(hint.time)}
        entries += [{"requirement": index, **entry}] if entry else []
    return {"hints": entries} if entries else {}


def _enclosure_failure(error: EnclosureError, time: Fraction | None) -> Failure:
    return Failure("domain error" if isinstance(error, DomainError) else "blow-up", time, detail=str(error))


def _unproved(outcome: Outcome, time: Fraction | None) -> Failure | None:
    for index, margin in enumerate(outcome.margins):
        if margin is None or not margin.holds:
            return Failure("requirement", time, index, margin=-np.inf if margin is None else float(margin.value))
    return None


def _attempt_network(task: Task, network: Network, path: Path, effort: Effort) -> Attempt:
    system, result = task.system, Attempt(effort)
    segment = None
    try:
        segment = cell.network_segment(system, network, path, effort.order, effort.precision)
        chosen = {i: Hint(hints.refine(segment, r.condition, r.windows)) for i, r in enumerate(system.requirements)}
        result.outcome = cell.by_models(system, segment, chosen)
        result.leaf = {"rule": "taylor", "order": effort.order, "precision": effort.precision, **_hint_entries(chosen)}
        result.failure = _unproved(result.outcome, None)
    except EnclosureError as error:
        result.failure = _enclosure_failure(error, None)
    if result.failure or not system.requirements:
        # Intervals are exact at the edge of a range, as for a ReLU that must not be negative.
        (boxed,) = _attempt_boxes(task, network, [path], effort)
        if boxed.outcome and not boxed.failure:
            looser = result.outcome and not all(map(_no_wider, boxed.outcome.bounds, result.outcome.bounds))
            result = result if looser and not result.failure else boxed
        result.scores, result.errors = network_scores(system, network, path, segment)
    return result


def _no_wider(first: Interval, second: Interval) -> bool:
    return first.width <= second.width


def _attempt_boxes(task: Task, network: Network, paths: Sequence[Path], effort: Effort) -> list[Attempt]:
    task.pulse()
    try:
        outcomes = cell.by_intervals(task.system, network, paths, effort.precision)
    except EnclosureError as error:
        if len(paths) == 1:
            return [Attempt(effort, failure=_enclosure_failure(error, None))]
        return [result for path in paths for result in _attempt_boxes(task, network, [path], effort)]
    leaf = {"rule": "interval", "precision": effort.precision}
    return [Attempt(effort, leaf, outcome, _unproved(outcome, None)) for outcome in outcomes]


def attempt_partition(task: Task, network: Network, effort: Effort) -> Iterator[tuple[Path, Attempt]]:
    """The paper's methods on a network alone: every cell of the partition, by intervals."""
    system, simulator = task.system, Simulator(replace(task.system, requirements=()), task.pulse)
    extension, rng = Extension.of(system, network, effort.precision), np.random.default_rng(task.options.seed)
    paths = paper.partition(extension, lambda points: simulator.run(points).final, task.options, rng, task.pulse)
    for first in range(0, len(paths), paper.BATCH):
        batch = paths[first : first + paper.BATCH]
        yield from zip(batch, _attempt_boxes(task, network, batch, effort), strict=True)


class _Flight:
    """Drives one run of the kernel and writes down its choices."""

    def __init__(self, task: Task, path: Path, effort: Effort) -> None:
        system = task.system
        self.task, self.system, self._boxed = task, system, effort.boxed
        self.settings = Settings(effort.order, effort.precision, min(max(60, 12 * len(system.states)), 600))
        self.run = Run(system, path, self.settings, keep_flowpipe=task.keep_flowpipe, pulse=task.pulse)
        longest = system.horizon / (_MIN_SLICES if task.keep_flowpipe else 2)
        self.stepper = Stepper(self.run, effort.tolerance, longest, task.spread)
        self.ledger = Ledger(self.run)
        self.steps: list[dict[str, Any]] = []
        self._rng = np.random.default_rng(task.options.seed)

    def _partition(self) -> Tree | None:
        """Algorithm 2 bounds the controls by a partition of the box that the network reads."""
        network, options = self.system.network, self.task.options
        options = replace(options, method="simulation-guided", tolerance=None) if self._boxed else options
        if not network or options.method == "auto":
            return None
        extension = self.run.network_box(network)
        low, widths = approx_box(extension.sides)

        def simulate(points: Floats) -> Floats:
            return approx_network(network, low[:, None] + widths[:, None] * points)

        return tree_of(dict.fromkeys(paper.partition(extension, simulate, options, self._rng, self.task.pulse)))

    def _hints(self, segment: Segment) -> dict[int, Hint]:
        chosen, run = {}, self.run
        for index, requirement in enumerate(self.system.requirements):
            if not (windows := run.windows(requirement, segment)):
                continue
            if not requirement.eventually:
                chosen[index] = Hint(hints.refine(segment, requirement.condition, windows))
                continue
            chosen[index] = hints.witness(segment, requirement, windows, run.margins[index], run.owns_end(segment))
            if requirement.may_be_undefined and chosen[index].splits is UNSPLIT:
                splits = hints.refine(segment, requirement.condition, windows, only_defined=True)
                chosen[index] = Hint(splits, chosen[index].time)
        return chosen

    def _failure(self, segment: Segment) -> Failure | None:
        run = self.run
        for index, (requirement, margin) in enumerate(zip(self.system.requirements, run.margins, strict=True)):
            last = requirement.windows[-1][1]
            due = (run.finished or last < run.time) if requirement.eventually else margin is not None
            if due and (margin is None or not margin.holds):
                time = last if requirement.eventually else run.windows(requirement, segment)[0][0]
                return Failure("requirement", time, index, margin=-np.inf if margin is None else float(margin.value))
        if self.ledger.noise > self.task.noise_limit:
            return Failure("blow-up", run.time, detail="the error of the enclosure has outgrown the states")
        return None

    def fly(self) -> Failure | None:
        run = self.run
        while not run.finished:
            entry: dict[str, Any] = {}
            if run.needs_sample:
                partition = self._partition()
                entry |= {"partition": partition} if partition else {}
                before = run.carried.width
                run.sample(partition)
                self.stepper.controls = slice(before - 1, run.carried.width - 1)
                self.ledger.note_sample()
            if run.takes_no_time:
                segment, step = run.attempt(Fraction(0), 0), None
            else:
                step = self.stepper.step()
                segment = step.segment
                entry |= {"length": str(segment.end - segment.start), "degree": step.degree}
            chosen = self._hints(segment)
            run.advance(segment, chosen)
            if run.carried.width < segment.models.width:  # the symbols were thinned out and renumbered
                self.stepper.controls = slice(0)
            self.ledger.note_step(segment, step)
            self.steps.append(entry | _hint_entries(chosen))
            if failure := self._failure(segment):
                return failure
        return None


def _attempt_flow(task: Task, path: Path, effort: Effort) -> Attempt:
    flight, result = _Flight(task, path, effort), Attempt(effort)
    try:
        result.failure = flight.fly()
    except EnclosureError as error:
        result.failure = _enclosure_failure(error, flight.run.time)
    except TimeLimitError:
        raise Interrupted(flight.run.time, flight.run.flowpipe) from None
    if flight.run.finished and (result.failure is None or result.failure.cause == "requirement"):
        result.outcome = flight.run.outcome()
        result.leaf = {"rule": "flow", **flight.settings._asdict(), "steps": flight.steps}
    result.flowpipe, result.errors, result.steps = flight.run.flowpipe, flight.ledger.shares(), len(flight.steps)
    if result.failure or task.keep_flowpipe:
        failed = result.failure.requirement if result.failure else None
        result.scores = flight.ledger.scores(None if failed is None else task.system.requirements[failed])
    return result


def attempt(task: Task, path: Path, effort: Effort) -> Attempt:
    task.pulse()
    if task.system.network and not task.system.states:
        return _attempt_network(task, task.system.network, path, effort)
    return _attempt_flow(task, path, effort)
