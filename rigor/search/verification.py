"""Deciding the requirements: simulate, try to prove, hunt for a violation, split, and know when to stop."""

from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from ..kernel.errors import TimeLimitError
from ..kernel.problem.tree import Path
from ..kernel.rules.outcome import Slice
from ..watchdog import enforced
from .assumptions import require_start
from .attempt import Attempt, Failure, Interrupted, Task
from .exploration import Exploration
from .havens.attractors import attractors, has_settled
from .havens.closing import with_havens
from .havens.courses import stretches
from .hunting.falsification import Falsifier, Violation
from .hunting.regions import hunt_in_regions
from .simulation.approx import Floats
from .simulation.budget import Budget
from .simulation.sampling import centres, lowest, scattered, survey
from .simulation.simulator import Runs, Simulator
from .work.workers import Workers

SURVEY = 256
_MAX_CENTRES = 1024
_FEW_CELLS = 64
_POINTS_PER_CELL, _MAX_ENTRIES = 32, 1 << 18


@dataclass(frozen=True)
class _Budget:
    probe_splits: int  # of each side, for a cell that is as good as a point
    hopeless_depth: int  # if a random point needs more splits, there are too many cells
    courtesy: int  # steps, or attempts on a network, that only measure the share proved, once `safe` is out of reach
    open_cells: int  # without a time limit


_PLANT, _NETWORK = _Budget(24, 22, 600, 1 << 13), _Budget(44, 400, 1024, 1 << 16)


@dataclass
class Findings:
    """Safe if there is neither a `violation` nor a `failure`."""

    cells: dict[Path, Attempt] = field(default_factory=dict)  # those that are proved
    unfinished: int = 0  # how many cells are not
    share: Fraction = Fraction(0)
    violation: Violation | None = None
    failure: Failure | None = None
    ending: str = ""  # "time limit", "no split", "point", "too many cells", "no haven" or "" if it was decided
    simulated: list[float] = field(default_factory=list)  # the least margin seen, for each requirement
    simulated_until: Fraction | None = None  # where that is short of the horizon
    zeno: float | None = None  # the time at which the jumps of a simulated run pile up
    flowpipe: list[Slice] = field(default_factory=list)  # of a cell that is not proved, as far as it got


class _Search:
    def __init__(self, task: Task, findings: Findings) -> None:
        self.findings, self.rng = findings, np.random.default_rng(task.options.seed)
        self.task, self.budget = task, _PLANT if task.system.states else _NETWORK
        findings.simulated = [np.nan] * len(task.system.requirements)
        self._due = {"descent": 0, "probe": 0}  # the depth from which each is wanted next

    def is_due(self, what: str, exploration: Exploration, offset: int = 0) -> bool:
        """At every sixth depth from `offset` on. It is put off while few cells are open and splitting gains."""
        depth = exploration.depth - offset
        if depth < self._due[what] or (exploration.is_gaining and len(exploration.open) < _FEW_CELLS):
            return False
        self._due[what] = depth - depth % 6 + 6
        return True

    def adopt(self, simulator: Simulator, runs: Runs) -> None:
        task = self.task
        self.simulator, self.runs = simulator, runs
        self.worst = [runs.points[:, 0]] * len(task.system.requirements)
        patience = 2 * simulator.system.horizon if task.system.schedule.is_endless else None
        self.falsifier = Falsifier(replace(task, patience=patience, havens=()), simulator, self.rng)
        self.findings.simulated = [np.nan] * len(self.worst)
        if np.isfinite(runs.zeno).any():
            self.findings.zeno = float(np.nanmin(runs.zeno))

    def look_far(self) -> bool:
        """Simulate until the runs fail or settle. False if they must be simulated up to the horizon after all."""
        task = self.task
        for course in stretches(task.system, task.pulse, SURVEY, self.rng):
            self.adopt(course.simulator, course.runs)
            end = self.findings.simulated_until = course.simulator.system.horizon
            if not has_settled(course.values):  # an `eventually` may yet be met
                waiting = [r.eventually and r.windows[-1][1] > end for r in task.system.requirements]
                course.runs.margins[waiting] = np.where(
                    course.runs.margins[waiting] > 0, course.runs.margins[waiting], np.nan
                )
            if self.examine(course.runs):
                return True
            if found := attractors(task, course):
                self.task = found
                return True
        return task.system.schedule.is_endless

    def examine(self, runs: Runs) -> bool:
        """Note the worst runs, and return whether a violation has been proved."""
        for index, margins in enumerate(runs.margins):
            if not np.isnan(least := margins[lowest(margins)]) and not least >= self.findings.simulated[index]:
                self.findings.simulated[index], self.worst[index] = float(least), runs.points[:, lowest(margins)]
        self.findings.violation = self.findings.violation or self.falsifier.examine(runs)
        return self.findings.violation is not None

    def simulate(self) -> bool:
        """The first hunt. Random signals say little about what inputs can do, so those are optimised at once."""
        task = self.task
        if not self.look_far():
            simulator = Simulator(task.system, task.pulse, budget=Budget(task.options.timeout))
            self.adopt(simulator, survey(simulator, SURVEY if task.system.states else 16 * SURVEY, self.rng))
        self.task = self.task.scaled_by(self.runs)
        require_start(self.task, self.simulator)
        if self.examine(self.runs):
            return True
        if task.system.schedule.is_endless and not self.task.havens:
            self.findings.failure, self.findings.ending = Failure("no haven"), "no haven"
            self.descend(self.runs)
            return True
        self.findings.violation = hunt_in_regions(self.task, self.simulator, self.rng)
        return bool(self.findings.violation) or (bool(self.task.system.inputs) and self.descend(self.runs))

    def descend(self, runs: Runs) -> bool:
        batches = (batch for index in range(len(self.worst)) for batch in self.falsifier.optimise(runs, index))
        return any(map(self.examine, batches))

    def hunt(self, exploration: Exploration, failure: Failure) -> bool:
        """Look for a violation in the open cells, and now and then downhill from there."""
        if exploration.depth % 2 and exploration.is_gaining and len(exploration.open) < _FEW_CELLS:
            return False  # a long simulation may cost as much as these few cells, whose halves are looked at next
        if self.simulator.budget:
            self.simulator.budget.renew(exploration.work)
        paths, index = list(exploration.open), failure.requirement or 0
        points = centres(self.simulator, paths[:: len(paths) // _MAX_CENTRES + 1], self.worst[index])
        if not self.task.system.states and paths != [()]:  # a network is far cheaper to simulate than to bound
            count = min(_MAX_ENTRIES // self.simulator.sides, _POINTS_PER_CELL * len(paths))
            some = paths[:: _POINTS_PER_CELL * len(paths) // (count + 1) + 1]
            points = np.hstack([points, scattered(self.simulator, some, _POINTS_PER_CELL, self.rng)])
        runs = self.simulator.run(points) if paths != [()] else self.runs
        if self.examine(runs):
            return True
        suspects = [result.suspect for result in exploration.open.values() if result.suspect is not None]
        if suspects and self.examine(self.simulator.run(np.column_stack(suspects))):
            return True
        is_crowded = not self.task.system.states and len(paths) > 32
        if (self.is_due("descent", exploration) or is_crowded) and self.descend(runs):
            return True
        # Floats may be blind to a violation, as when a large bias swallows a small input.
        if failure.requirement is not None and exploration.depth % 6 == 0 and not self.task.system.states:
            point = points[:, self.rng.integers(points.shape[1])]
            if not self.falsifier.is_harmless(point, index):
                self.findings.violation = self.falsifier.prove(point, index)
        return self.findings.violation is not None

    def suspect(self, failure: Failure) -> Floats:
        """The run that is most likely to resist proof."""
        lost = self.runs.lost
        return self.runs.points[:, lost[0]] if len(lost) else self.worst[failure.requirement or 0]

    def obstacle(self, exploration: Exploration, failure: Failure) -> str:
        """Why no amount of splitting will prove the whole set, if there is a sign of that."""
        depth, cells = exploration.depth, len(exploration.open)
        due = self.is_due("probe", exploration, 0 if self.task.loses_runs else 3)
        if due and (probe := exploration.probe(self.suspect(failure), self.budget.probe_splits)).failure:
            self.findings.failure = probe.failure
            return "point"
        if self.task.options.timeout is None:
            if sum(result.weight for result in exploration.open.values()) > self.budget.open_cells:
                return "too many cells"
            if depth == 6 and not exploration.done and self.task.system.states:
                dives = (exploration.dive(self.budget.hopeless_depth, self.rng) for _ in range(2))
                return "" if any(dives) else "too many cells"
        return "too many cells" if cells > 1 << 20 else ""

    def explore(self, exploration: Exploration) -> None:
        findings, last_work = self.findings, np.inf
        while True:
            before = exploration.work
            exploration.run_level()
            failures = [result.failure for result in exploration.open.values() if result.failure]
            if not failures:
                findings.ending, findings.failure = "", None
                return
            if self.hunt(exploration, failures[0]):
                return
            if findings.zeno is not None:  # no cell around that run gets past its jumps
                findings.ending, findings.failure = "point", failures[0]
                return
            if not exploration.can_split():
                findings.ending = findings.ending or "no split"
            elif not findings.ending:
                findings.ending = self.obstacle(exploration, failures[0])
                last_work = exploration.work + self.budget.courtesy if findings.ending else np.inf
            measured = findings.ending and exploration.share > 0.999
            if (
                measured
                or not exploration.can_split()
                or exploration.work + 2 * (exploration.work - before) > last_work
            ):
                findings.failure = findings.failure or failures[0]
                return
            exploration.split()


def decide(task: Task) -> Findings:
    findings, exploration = Findings(), None
    try:
        with enforced(task.pulse):
            search = _Search(task, findings)
            if not search.simulate():
                with Workers(search.task) as workers:
                    exploration = Exploration(search.task, workers)
                    search.explore(exploration)
    except TimeLimitError as error:
        latest = exploration.latest.failure if exploration and exploration.latest else None
        findings.failure = (
            findings.failure or latest or Failure("time limit", error.time if isinstance(error, Interrupted) else None)
        )
        findings.ending = "time limit"
        findings.flowpipe = error.flowpipe if isinstance(error, Interrupted) and exploration else []
    if exploration:
        findings.cells, findings.share = with_havens(exploration.task, exploration.done), exploration.share
        findings.flowpipe = (
            exploration.latest.flowpipe if exploration.latest and findings.failure else findings.flowpipe
        )
        findings.unfinished = len({*exploration.open, *(job.path for job in exploration.waiting)} - {*exploration.done})
    return findings
