"""One try at one cell, with given effort. The kernel judges; this module chooses and keeps notes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..kernel import cell
from ..kernel.cell import Outcome, Slice
from ..kernel.errors import DomainError, EnclosureError
from ..kernel.network import Network
from ..kernel.run import Run, Settings
from ..kernel.segment import Hint, Segment
from ..kernel.system import System
from ..kernel.tree import UNSPLIT, Path, Tree
from . import hints, paper
from .approx import Floats, approx_box, approx_coefficients, approx_network
from .diagnosis import Ledger, network_scores
from .options import Options
from .stepping import Stepper

_MIN_SLICES = 16  # of a flowpipe that is reported
_BLOW_UP = 1e6  # noise this many times the size of the state says nothing any more


class Effort(NamedTuple):
    order: int
    precision: int
    tolerance: float


@dataclass(frozen=True)
class Task:
    """What every cell of one analysis shares."""

    system: System
    options: Options
    pulse: Callable[[], None]
    keep_flowpipe: bool = False


class Failure(NamedTuple):
    cause: str  # "requirement", "blow-up", "domain error" or "time limit"
    time: Fraction | None = None
    requirement: int | None = None
    detail: str = ""
    margin: float = -np.inf


@dataclass
class Attempt:
    """`leaf` and `outcome` are there if the cell was enclosed to the end, even if a requirement failed."""

    effort: Effort
    leaf: dict[str, Any] | None = None
    outcome: Outcome | None = None
    failure: Failure | None = None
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
        try:
            (boxed,) = cell.by_intervals(system, network, [path], effort.precision)
        except EnclosureError:
            boxed = None
        tighter = boxed and (not result.outcome or all(map(_no_wider, boxed.bounds, result.outcome.bounds)))
        if boxed and not _unproved(boxed, None) and (system.requirements or tighter):
            result.leaf, result.outcome = {"rule": "interval", "precision": effort.precision}, boxed
            result.failure = None
        result.scores, result.errors = network_scores(system, network, path, segment)
    return result


def _no_wider(first: Any, second: Any) -> bool:
    return bool(first.width <= second.width)


class _Flight:
    """Drives one run of the kernel and writes down its choices."""

    def __init__(self, task: Task, path: Path, effort: Effort) -> None:
        system = task.system
        self.task, self.system = task, system
        self.settings = Settings(effort.order, effort.precision, max(32, 6 * len(system.states)))
        self.run = Run(system, path, self.settings, keep_flowpipe=task.keep_flowpipe, pulse=task.pulse)
        self.stepper = Stepper(self.run, effort.tolerance, system.horizon / (_MIN_SLICES if task.keep_flowpipe else 2))
        self.ledger = Ledger(self.run)
        self.steps: list[dict[str, Any]] = []
        self._rng = np.random.default_rng(task.options.seed)

    def _partition(self) -> Tree | None:
        """Algorithm 2 bounds the controls by a partition of the box that the network reads."""
        network, options = self.system.network, self.task.options
        if not network or options.method == "auto" or self.run.time == self.system.horizon:
            return None
        extension = self.run.network_box(network)
        low, widths = approx_box(extension.sides)

        def simulate(points: Floats) -> Floats:
            return approx_network(network, low[:, None] + widths[:, None] * points)

        return paper.partition(extension, simulate, options, self._rng, self.task.pulse)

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
        if self.ledger.growth > _BLOW_UP:
            return Failure("blow-up", run.time, detail="the error of the enclosure has outgrown the states")
        return None

    def fly(self) -> Failure | None:
        run = self.run
        while not run.finished:
            entry: dict[str, Any] = {}
            if run.needs_sample:
                partition = self._partition()
                entry |= {"partition": partition} if partition else {}
                run.sample(partition)
                self.ledger.note_sample()
            if self.system.discrete:
                segment = run.attempt(Fraction(0), 0)
            else:
                step = self.stepper.step()
                segment = step.segment
                entry |= {"length": str(segment.end - segment.start), "degree": step.degree}
                self.ledger.note_step(step)
            chosen = self._hints(segment)
            run.advance(segment, chosen)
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
    if flight.run.finished and (result.failure is None or result.failure.cause == "requirement"):
        result.outcome = flight.run.outcome()
        result.leaf = {"rule": "flow", **flight.settings._asdict(), "steps": flight.steps}
    result.flowpipe, result.errors = flight.run.flowpipe, flight.ledger.shares()
    if result.failure or task.keep_flowpipe:
        result.scores = flight.ledger.scores(result.failure.requirement if result.failure else None)
    return result


def attempt(task: Task, path: Path, effort: Effort) -> Attempt:
    task.pulse()
    if task.system.network and not task.system.states:
        return _attempt_network(task, task.system.network, path, effort)
    return _attempt_flow(task, path, effort)
