"""Deciding the requirements: simulate, try to prove, hunt for a violation, split, and know when to stop."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from ..kernel.errors import TimeLimitError
from ..kernel.problem.tree import Path
from ..watchdog import enforced
from .attempt import Attempt, Failure, Interrupted, Task
from .exploration import Exploration
from .hunting.falsification import Falsifier, Violation
from .hunting.regions import hunt_in_regions
from .simulation.approx import Floats
from .simulation.sampling import centres, lowest, scattered, survey
from .simulation.simulator import Runs, Simulator
from .work.workers import Workers

SURVEY = 256
_MAX_CENTRES = 1024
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
    ending: str = ""  # "time limit", "no split", "point", "too many cells" or "" if it was decided
    simulated: list[float] = field(default_factory=list)  # the least margin seen, for each requirement


class _Search:
    def __init__(self, task: Task, findings: Findings) -> None:
        self.findings, self.rng = findings, np.random.default_rng(task.options.seed)
        self.simulator = Simulator(task.system, task.pulse)
        self.falsifier = Falsifier(task, self.simulator, self.rng)
        self.budget = _PLANT if task.system.states else _NETWORK
        self.runs = survey(self.simulator, SURVEY if task.system.states else 16 * SURVEY, self.rng)
        self.task = task.scaled_by(self.runs)
        findings.simulated = [np.nan] * len(task.system.requirements)
        self.worst = [self.runs.points[:, 0]] * len(task.system.requirements)

    def examine(self, runs: Runs) -> bool:
        """Note the worst runs, and return whether a violation has been proved."""
        for index, margins in enumerate(runs.margins):
            if not np.isnan(least := margins[lowest(margins)]) and not least >= self.findings.simulated[index]:
                self.findings.simulated[index], self.worst[index] = float(least), runs.points[:, lowest(margins)]
        self.findings.violation = self.findings.violation or self.falsifier.examine(runs)
        return self.findings.violation is not None

    def simulate(self) -> bool:
        """The first hunt. Random signals say little about what inputs can do, so those are optimised at once."""
        if self.examine(self.runs):
            return True
        self.findings.violation = hunt_in_regions(self.task, self.simulator, self.rng)
        return bool(self.findings.violation) or (bool(self.task.system.inputs) and self.descend(self.runs))

    def descend(self, runs: Runs) -> bool:
        batches = (batch for index in range(len(self.worst)) for batch in self.falsifier.optimise(runs, index))
        return any(map(self.examine, batches))

    def hunt(self, exploration: Exploration, failure: Failure) -> bool:
        """Look for a violation in the open cells, and now and then downhill from there."""
        paths, index = list(exploration.open), failure.requirement or 0
        points = centres(self.simulator, paths[:: len(paths) // _MAX_CENTRES + 1], self.worst[index])
        if not self.task.system.states and paths != [()]:  # a network is far cheaper to simulate than to bound
            count = min(_MAX_ENTRIES // self.simulator.sides, _POINTS_PER_CELL * len(paths))
            some = paths[:: _POINTS_PER_CELL * len(paths) // (count + 1) + 1]
            points = np.hstack([points, scattered(self.simulator, some, _POINTS_PER_CELL, self.rng)])
        runs = self.simulator.run(points) if paths != [()] else self.runs
        if self.examine(runs):
            return True
        if (exploration.depth % 6 == 0 or (not self.task.system.states and len(paths) > 32)) and self.descend(runs):
            return True
        # Floats may be blind to a violation, as when a large bias swallows a small input, or every run overflows.
        is_blind = not self.task.system.states or np.isnan(self.findings.simulated[index])
        if failure.requirement is not None and exploration.depth % 6 == 0 and is_blind:
            self.findings.violation = self.falsifier.prove(points[:, self.rng.integers(points.shape[1])], index)
        return self.findings.violation is not None

    def suspect(self, failure: Failure) -> Floats:
        """The run that is most likely to resist proof."""
        lost = self.runs.lost
        return self.runs.points[:, lost[0]] if len(lost) else self.worst[failure.requirement or 0]

    def obstacle(self, exploration: Exploration, failure: Failure) -> str:
        """Why no amount of splitting will prove the whole set, if there is a sign of that."""
        depth, cells = exploration.depth, len(exploration.open)
        due = depth % 6 == (0 if self.task.loses_runs else 3)
        if due and (probe := exploration.probe(self.suspect(failure), self.budget.probe_splits)).failure:
            self.findings.failure = probe.failure
            return "point"
        if self.task.options.timeout is None:
            if cells > self.budget.open_cells:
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
    if exploration:
        findings.cells, findings.share = exploration.done, exploration.share
        findings.unfinished = len({*exploration.open, *(job.path for job in exploration.waiting)} - {*exploration.done})
    return findings
