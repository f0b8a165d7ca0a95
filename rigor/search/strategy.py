"""How much effort a cell gets before it is split."""

import bisect
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..kernel.language.expression import nodes, variables
from ..kernel.numbers.interval import DEFAULT_BITS
from ..kernel.problem.system import System
from ..kernel.problem.tree import MAX_DEPTH, Path, portions
from ..kernel.rules.flow.batches import MAX_FLIGHTS
from ..kernel.rules.linear import cells as linear_cells
from ..kernel.rules.linear.clauses import clauses_of
from .attempt import Attempt, Effort, Task
from .diagnosis import networks_of
from .networks.linear_cells import attempt_linear
from .networks.network_cell import attempt_exclusion, attempt_network
from .plants.formation import in_formation
from .plants.halving import is_disturbed, sampled_inputs
from .plants.plant_cell import attempt_flow

_CHEAP_MONOMIALS, _MAX_MONOMIALS = 36, 130
_MAX_ORDER, _MAX_PRECISION = 5, 256
_CELL_ORDER = 3  # a higher one must have gained on the whole set
_MAX_BOXED_INPUTS = 4
_PATIENCE = 4
_TOLERANCE, _COARSE_TOLERANCE = 1e-6, 3e-5
_DEEP_SPLITS = 16  # of each variable
_MAX_HALVINGS = 3
_LAG, _NODE_LAG = 12.0, 5.0  # the most splits by which a side falls behind
_EVENNESS = 1.5  # by which a variable's score falls for each split that it is ahead
_MANY_STEPS, _BATCH_PERIODS = 500, 6000
_BRANCHES, _MAX_BRANCHES = 16, 256

Target = Sequence[tuple[float, float]]  # bounds that are tight enough


class Job(NamedTuple):
    path: Path
    effort: Effort
    target: Target | None = None


def attempt(task: Task, path: Path, effort: Effort) -> Attempt:
    task.pulse()
    if task.system.assumption and not task.node and (excluded := attempt_exclusion(task, path, effort)):
        return excluded
    if not task.system.states:
        return attempt_network(task, task.system.network, path, effort)
    return attempt_flow(task, path, effort)


def _highest_order(task: Task, monomials: int, limit: int) -> int:
    count = len(task.axes)
    return max((order for order in range(2, limit + 1) if 1 < math.comb(count + order, order) <= monomials), default=1)


def _is_one_run(system: System) -> bool:
    return not system.variables and (system.signal is not None or not system.inputs)


def _picks_actions(system: System) -> bool:
    """Relaxing a choice among many scores would keep nothing of it."""
    return any(node.operation == "argmax" and len(node.arguments) > 2 for node in nodes(system.laws))


def first_effort(task: Task) -> Effort:
    """A few dozen monomials cost no more than a handful, as numpy's overhead dominates."""
    system, options = task.system, task.options
    order = _highest_order(task, _CHEAP_MONOMIALS, 3) if system.states or not system.network else 1
    tolerance = 1e-10 if task.for_bounds and _is_one_run(system) else _TOLERANCE
    precision = options.precision or DEFAULT_BITS
    if options.precision and _is_one_run(system):  # whoever asks for many bits wants to see them
        tolerance = min(tolerance, 2.0 ** (20 - min(precision, 160)))
    return Effort(
        options.order or order,
        precision,
        tolerance,
        linear=not options.order and precision <= DEFAULT_BITS and bool(system.variables),
        branches=_BRANCHES * (system.decides and (_is_one_run(system) or _picks_actions(system))),
    )


def overshoot(result: Attempt, target: Target | None) -> float:
    """By how many of its widths the bounds miss the target."""
    if result.outcome is None:
        return math.inf
    pairs = zip(result.outcome.bounds, target or (), strict=False)
    gaps = [max(low - float(span.lo), float(span.hi) - high) / (high - low or 1e-300) for span, (low, high) in pairs]
    return max([0.0, *gaps])


def settled(result: Attempt, target: Target | None) -> bool:
    return result.failure is None and overshoot(result, target) == 0


def _gains(new: Attempt, old: Attempt, target: Target | None) -> bool:
    """Whether `new` is better by enough to be worth its cost."""
    if new.failure is None or old.failure is None:
        return new.failure is None and overshoot(new, target) <= 0.7 * overshoot(old, target)
    later, earlier = (float(result.failure.time or 0) for result in (new, old) if result.failure)
    return later > 1.1 * earlier or (later >= earlier and new.failure.margin > 0.7 * old.failure.margin)


def _finer(task: Task, path: Path, result: Attempt) -> Effort | None:
    """Shorter steps or more bits, if much of the error comes from those."""
    effort, errors, system, options = result.effort, result.errors, task.system, task.options
    one_run, finest = _is_one_run(system), effort.tolerance <= 2.0 ** (14 - effort.precision)
    if errors.get("straight") and errors.get("fine") and not (result.failure or options.gap):
        return None  # it is simulation that falls short of the true range
    can_lengthen = not options.precision and effort.precision < _MAX_PRECISION
    if one_run and can_lengthen and errors.get("rounding", 0) > 0.4 and errors.get("time", 0) > 0.1:
        return effort._replace(precision=min(2 * effort.precision, _MAX_PRECISION), tolerance=effort.tolerance * 1e-8)
    # Simulation says too little of what inputs can do for its bounds to be worth a finer step.
    in_time = errors.get("time", 0) + errors.get("inputs", 0) * bool(result.failure or options.gap)
    if (in_time > (0.1 if one_run else 0.3) or errors.get("slid")) and not finest:
        if result.steps > _MANY_STEPS + 20 * len(system.schedule.instants):
            return None
        # All the parts of a cell inherit its steps, so these get finer by less at a time.
        return effort._replace(tolerance=effort.tolerance / (10_000 if one_run else 10 if path else 100))
    if (errors.get("rounding", 0) > 0.4 or one_run) and can_lengthen:
        return effort._replace(precision=min(2 * effort.precision, _MAX_PRECISION))
    return None


def _more_efforts(task: Task, path: Path, result: Attempt) -> list[Effort]:
    """What may lower the error without a split, for its largest source first."""
    effort, errors = result.effort, result.errors
    if task.loses_runs and result.failure and task.system.states:
        return []  # the simulations end early too, so the fault is hardly the enclosure's
    choices = [finer] if (finer := _finer(task, path, result)) else []
    affordable = effort.order < _highest_order(task, _MAX_MONOMIALS, _CELL_ORDER if path else _MAX_ORDER)
    if errors.get("smooth", 0) > 0.3 and affordable and not effort.patience and not task.options.order:
        choices.insert(0 if errors["smooth"] > 0.5 else len(choices), effort._replace(order=effort.order + 1))
    return choices


def _more_branches(result: Attempt) -> Effort | None:
    effort = result.effort
    if result.errors.get("relaxed") and not effort.branches:
        return effort._replace(branches=_BRANCHES)
    if result.errors.get("crowded") and effort.branches < _MAX_BRANCHES:
        return effort._replace(branches=4 * effort.branches or _BRANCHES)
    return None


def _inputs_drive_network(task: Task) -> bool:
    system = task.system
    free = system.signal is None and variables(system.network_inputs) & set(system.inputs)
    return bool(free) and len(system.network_inputs) <= _MAX_BOXED_INPUTS and task.options.method == "auto"


def _inputs_are_to_blame(task: Task, result: Attempt) -> bool:
    """Whether a cell that is as good as a point fails too, so that only splits in mid-run can help."""
    system, is_straight = task.system, result.errors.get("smooth", 0) + result.errors.get("kink", 0) < 0.3
    if not result.failure or task.node or task.loses_runs or task.options.method != "auto":
        return False
    if not (sampled_inputs(system) or (is_disturbed(system) and not is_straight and not result.errors.get("slid"))):
        return False
    centre = tuple((axis, not level) for level in range(_DEEP_SPLITS) for axis in system.variables)[:MAX_DEPTH]
    return not centre or bool(attempt(task, centre, result.effort._replace(order=1)).failure)


def _halved_in_mid_run(task: Task, job: Job, best: Attempt) -> Attempt:
    order = task.options.order or min(job.effort.order, 2)
    for halvings in range(1, _MAX_HALVINGS + 1):
        result = attempt(task, job.path, job.effort._replace(halvings=halvings, patience=_PATIENCE, order=order))
        if not _gains(result, best, job.target):
            break
        if settled(best := result, job.target):
            break
    return best


def _order_is_in_doubt(task: Task, result: Attempt) -> bool:
    """The first order costs little more than order 1, unless smooth neurons must each be raised to its powers.

    What it gains may show only on small cells, so it is kept wherever the plant's own bends add to the error.
    """
    if result.effort.order == 1 or task.options.order or not task.system.variables:
        return False
    layers = [layer for network in networks_of(task.system) for layer in network.layers[:-1]]
    has_smooth = any(not x.activation.is_linear and x.activation.ramp_slope is None for x in layers)
    is_cheap = result.effort.order <= first_effort(task).order and not has_smooth
    has_bends = task.system.states and not task.system.discrete and result.errors.get("smooth", 0) > 0.1
    return not (is_cheap and has_bends)


def _tolerance_for_parts(task: Task, result: Attempt) -> float:
    """The parts of a cell take coarser steps for as long as steps have added next to nothing to its error."""
    tolerance, system = result.effort.tolerance, task.system
    if tolerance < _TOLERANCE or not (result.failure and system.states) or task.for_bounds or system.decides:
        return tolerance
    share = 0.05 if tolerance == _TOLERANCE else 0.2
    return _COARSE_TOLERANCE if result.errors.get("time", 0) < share else _TOLERANCE


def _escalated(task: Task, job: Job) -> Attempt:
    """The best attempt at one cell. Effort rises for as long as it helps."""
    best = attempt(task, job.path, job.effort)
    while not settled(best, job.target) and (effort := _more_branches(best)):
        if not _gains(result := attempt(task, job.path, effort), best, job.target):
            break
        best = result
    if not job.path and _inputs_are_to_blame(task, best):
        best = _halved_in_mid_run(task, job, best)
    while not settled(best, job.target) and (efforts := _more_efforts(task, job.path, best)):
        results = (attempt(task, job.path, effort) for effort in (efforts[:1] if job.path else efforts))
        if (better := next((result for result in results if _gains(result, best, job.target)), None)) is None:
            best.effort = best.effort._replace(patience=_PATIENCE + len(job.path))
            break
        best = better
    executed = task.system.states and task.system.rounding and task.system.rounding.execution
    if not settled(best, job.target) and not job.path and (executed or _inputs_drive_network(task)):
        # Models are only linear in what changes at every sample, whereas a partition follows its curves.
        # And they hold every execution in floats, whereas boxes follow the one that is named.
        boxed = attempt(task, job.path, job.effort._replace(boxed=True))
        if _gains(boxed, best, job.target):
            return boxed
    if best.failure and not job.path and _order_is_in_doubt(task, best):
        # Many cells may follow, so see whether it is earning its cost.
        cheap = attempt(task, job.path, best.effort._replace(order=1))
        if not _gains(best, cheap, job.target):
            best = cheap
    best.effort = best.effort._replace(tolerance=_tolerance_for_parts(task, best))
    return best


def axis_to_split(task: Task, path: Path, result: Attempt) -> int:
    """No side falls very far behind the others, in case the scores overlook it.

    A flight that a requirement has cut short knows nothing of what comes later, so its sides are kept more even.
    """
    axes, lag = task.axes, _NODE_LAG if task.node else _LAG
    levels = np.array(portions(path, axes[-1] + 1)[1])[list(axes)]
    scores = result.scores if len(result.scores) else np.zeros(len(axes))
    if task.system.states and (failure := result.failure) and failure.cause == "requirement":
        unseen = max(1 - float((failure.time or 0) / task.span), 0)
        scores = scores * _EVENNESS ** (unseen * (levels.min() - levels))
    return axes[int((scores / (scores.sum() + 1e-300) + 2.0 ** (levels.max() - levels - lag)).argmax())]


def inherited(effort: Effort) -> Effort:
    return effort._replace(patience=max(effort.patience - 1, 0))


def _needs_models(task: Task, job: Job, result: Attempt) -> bool:
    """Whether to try the other rules too: on the whole set, on a tiny cell, or where only rounding fails."""
    if not job.path or len(job.path) > _DEEP_SPLITS * len(task.system.variables) or result.outcome is None:
        return True
    scale = max(float(span.width) for span in result.outcome.bounds)
    is_at_edge = result.failure is not None and result.failure.margin > -1e-6 * scale - 1e-15
    return is_at_edge or result.errors.get("rounding", 0) > 0.5


def _better(task: Task, job: Job, substituted: Attempt) -> Attempt:
    """Taylor models cost far more, so the parts of a cell keep to them only where they do clearly better."""
    modelled = _escalated(task, job._replace(effort=job.effort._replace(linear=False)))
    if settled(modelled, job.target) or substituted.outcome is None:
        return modelled
    if modelled.outcome is None:
        return substituted
    if substituted.failure and modelled.failure:
        return modelled if modelled.failure.margin > 0.25 * substituted.failure.margin else substituted
    is_tighter = overshoot(modelled, job.target) < overshoot(substituted, job.target) / 4
    return modelled if is_tighter and not modelled.failure else substituted


def resolve_all(task: Task, jobs: Sequence[Job]) -> list[Attempt]:
    """The best attempt at each cell, which does not depend on the others that come with it."""
    if (clauses := clauses_of(task.system)) is None:
        if len(jobs) > 1 and task.system.states:
            return in_formation([partial(_escalated, task, job) for job in jobs], task.pulse)
        return [_escalated(task, job) for job in jobs]
    tried = (attempt_exclusion(task, job.path, job.effort) for job in jobs if task.system.assumption)
    results = {row: excluded for row, excluded in enumerate(tried) if excluded}
    for effort in {job.effort for row, job in enumerate(jobs) if job.effort.linear and row not in results}:
        rows = [row for row, job in enumerate(jobs) if job.effort == effort and row not in results]
        found = attempt_linear(task, clauses, [jobs[row].path for row in rows], effort)
        for row, result in zip(rows, found, strict=True):
            doubtful = not settled(result, jobs[row].target) and _needs_models(task, jobs[row], result)
            results[row] = _better(task, jobs[row], result) if doubtful else result
            results[row].suspect = result.suspect
    return [results.get(row) or _escalated(task, job) for row, job in enumerate(jobs)]


def resolve(task: Task, job: Job) -> Attempt:
    return resolve_all(task, [job])[0]


def batch_size(task: Task) -> int:
    """How many jobs to give `resolve_all` at once. Cells of a network are too quick to go one by one.

    Those of a plant share their steps, but none is saved or counted until all are done, so long flights go in few.
    Most end in the first tail, if there is one.
    """
    system, clauses = task.system, clauses_of(task.system)
    if system.states:
        if not all(root.is_plain for root in system.flow) or system.discrete:
            return 1
        end = min((haven.node.time for haven in task.havens if not haven.node.lasting), default=system.horizon)
        return min(max(_BATCH_PERIODS // bisect.bisect_right(system.schedule.instants, end), 16), MAX_FLIGHTS)
    return min(linear_cells.batch_size(clauses), 16) if clauses else 32
