"""Bounding what can be reached, until the bounds are near to what simulation reaches."""

import contextlib
from dataclasses import dataclass, field, replace

import numpy as np

from ..kernel.errors import TimeLimitError
from ..kernel.problem.tree import Path
from ..kernel.rules.outcome import Slice
from ..watchdog import enforced
from .assumptions import require_start
from .attempt import Attempt, Failure, Interrupted, Task
from .exploration import Exploration
from .havens.attractors import with_attractors
from .havens.closing import with_havens
from .hunting.extremes import EnclosedRun, Extremes
from .simulation.budget import Budget
from .simulation.sampling import centres, survey
from .simulation.simulator import Runs, Simulator
from .strategy import overshoot
from .verification import SURVEY
from .work.workers import Workers

_PLANT_GAP, _NETWORK_GAP = 0.05, 0.001
_PLANT_ATTEMPTS, _NETWORK_ATTEMPTS = 32, 2048  # for tightness; a gap that the caller names gets more
_PERSISTENCE = 32
_PROBE_SPLITS = 24


@dataclass
class Enclosure:
    """`cells` cover the set unless there is a `failure`. Then `flowpipes` tell how far each cell got."""

    cells: dict[Path, Attempt] = field(default_factory=dict)
    flowpipes: list[list[Slice]] = field(default_factory=list)
    failure: Failure | None = None
    timed_out: bool = False
    within_gap: bool = False
    attained: list[tuple[EnclosedRun, EnclosedRun] | None] = field(default_factory=list)


def _refine(
    exploration: Exploration, simulator: Simulator, runs: Runs, extremes: Extremes | None, found: Enclosure
) -> None:
    system, options = exploration.task.system, exploration.task.options
    budget = (_PLANT_ATTEMPTS if system.states else _NETWORK_ATTEMPTS) * (_PERSISTENCE if options.gap else 1)
    history: list[float] = []
    while True:
        if extremes and options.gap and (found.cells or not system.states):
            extremes.prove()
        gap = _PLANT_GAP if system.states else _NETWORK_GAP
        target = extremes.target(gap) if extremes and options.method == "auto" else None
        exploration.run_level(target)
        cells = exploration.done | exploration.open
        failures = [result.failure for result in exploration.open.values() if result.failure]
        failure = min(failures, key=lambda failure: failure.time or 0, default=None)
        if failure is None:
            history.append(max((overshoot(result, target) for result in exploration.open.values()), default=0))
            if history[-1] <= min(history):
                found.cells, found.failure = with_havens(exploration.task, cells), None
                found.within_gap = not exploration.open and (bool(target) or system.schedule.is_endless)
                found.flowpipes = [
                    result.flowpipe for result in found.cells.values() if result.flowpipe or not system.states
                ]
        elif not found.cells:
            found.failure = failure
            found.flowpipes = [x.flowpipe for x in cells.values() if not x.leaf or x.leaf["rule"] != "excluded"]
        if not exploration.open or not exploration.can_split():
            return
        if failure is None and not options.gap and all(x.errors.get("straight") for x in exploration.open.values()):
            return
        # Splitting cannot lower what inputs add at every instant, so watch whether it still pays.
        patience = len(system.variables) * (1 if system.states else 2)
        stalled = len(history) > patience and history[-1] > 0.8 * history[-1 - patience]
        stalled &= bool(system.states) or len(exploration.open) > 32 << len(system.variables)
        ahead = exploration.attempts + 2 * len(exploration.open)
        if found.cells and (stalled or ahead > budget):
            return
        if not found.cells and options.timeout is None and ahead > budget * _PERSISTENCE:
            return
        if not found.cells and exploration.depth % 6 == (0 if len(runs.lost) else 3):
            point = runs.points[:, runs.lost[0] if len(runs.lost) else 0]
            if exploration.probe(point, _PROBE_SPLITS).failure:
                return
        if extremes and (options.gap or not system.states):
            extremes.note(simulator.run(centres(simulator, list(exploration.open), runs.points[:, 0])))
        exploration.split()


def enclose(task: Task, *, inner: bool = True) -> Enclosure:
    """With `inner`, single runs are enclosed too, which show what range is attained."""
    found, rng = Enclosure(), np.random.default_rng(task.options.seed)
    task = replace(task, system=replace(task.system, requirements=()), for_bounds=True)
    alone, is_endless, extremes = not task.system.states, task.system.schedule.is_endless, None
    try:
        with enforced(task.pulse):
            if is_endless:
                lasting, course = with_attractors(task, SURVEY, rng)
                if lasting is None or course is None:
                    return Enclosure(failure=Failure("no haven"))
                task, simulator, runs = lasting, course.simulator, course.runs
            else:
                simulator = Simulator(task.system, task.pulse, budget=Budget(task.options.timeout))
                runs = survey(simulator, 16 * SURVEY if alone else SURVEY, rng)
                extremes = Extremes(task, simulator, runs)
            require_start(task, simulator)
            if extremes and task.options.method == "auto" and (alone or task.options.gap):
                extremes.optimise(runs, rng)
            task = task.scaled_by(runs)
            with Workers(task) as workers:
                _refine(Exploration(task, workers), simulator, runs, extremes, found)
    except TimeLimitError as error:
        found.timed_out = True
        if not found.cells and not found.failure:
            found.failure = Failure("time limit")
            if isinstance(error, Interrupted):  # before any split, so this cell is the whole set
                found.failure, found.flowpipes = Failure("time limit", error.time), [error.flowpipe]
    if inner and extremes and found.cells:
        with contextlib.suppress(TimeLimitError), enforced(task.pulse, grace=1):
            extremes.prove()
        found.attained = extremes.attained()
    return found
