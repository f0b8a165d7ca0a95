"""One try at one cell of a network alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...kernel.errors import EnclosureError
from ...kernel.networks.network import Network
from ...kernel.numbers.interval import Interval
from ...kernel.problem.tree import Path
from ...kernel.rules import taylor
from ...kernel.rules.interval import Extension, by_intervals
from ...kernel.rules.segment import Hint
from .. import hints
from ..attempt import Attempt, Effort, Task, enclosure_failure, hint_entries, unproved
from ..diagnosis import network_scores
from ..simulation.simulator import Simulator
from . import paper


def attempt_exclusion(task: Task, path: Path, effort: Effort) -> Attempt | None:
    """The proof that a cell lies outside the assumption, if it does."""
    try:
        outcome = taylor.by_exclusion(task.system, path, effort.precision, task.pulse)
    except EnclosureError:
        return None
    return Attempt(effort, {"rule": "excluded", "precision": effort.precision}, outcome)


def attempt_network(task: Task, network: Network | None, path: Path, effort: Effort) -> Attempt:
    system, result = task.system, Attempt(effort)
    segment = None
    try:
        segment = taylor.network_segment(system, network, path, effort.order, effort.precision, task.pulse)
        chosen = {i: Hint(hints.refine(segment, r.condition, r.windows)) for i, r in enumerate(system.requirements)}
        result.outcome = taylor.by_models(system, segment, chosen)
        result.leaf = {"rule": "taylor", "order": effort.order, "precision": effort.precision, **hint_entries(chosen)}
        result.failure = unproved(result.outcome)
    except EnclosureError as error:
        result.failure = enclosure_failure(error, None)
    if network and (result.failure or not system.requirements):
        # Intervals are exact at the edge of a range, as for a ReLU that must not be negative.
        (boxed,) = attempt_boxes(task, network, [path], effort)
        if boxed.outcome and not boxed.failure:
            looser = result.outcome and not all(map(_no_wider, boxed.outcome.bounds, result.outcome.bounds))
            result = result if looser and not result.failure else boxed
    if result.failure or not system.requirements:
        result.scores, result.errors = network_scores(system, network, path, segment)
    return result


def _no_wider(first: Interval, second: Interval) -> bool:
    return first.width <= second.width


def attempt_boxes(task: Task, network: Network, paths: Sequence[Path], effort: Effort) -> list[Attempt]:
    task.pulse()
    try:
        outcomes = by_intervals(task.system, network, paths, effort.precision)
    except EnclosureError as error:
        if len(paths) == 1:
            return [Attempt(effort, failure=enclosure_failure(error, None))]
        return [result for path in paths for result in attempt_boxes(task, network, [path], effort)]
    leaf = {"rule": "interval", "precision": effort.precision}
    return [Attempt(effort, leaf, outcome, unproved(outcome)) for outcome in outcomes]


def attempt_partition(task: Task, network: Network, effort: Effort) -> Iterator[tuple[Path, Attempt]]:
    """The paper's methods on a network alone: every cell of the partition, by intervals."""
    system, simulator = task.system, Simulator(replace(task.system, requirements=()), task.pulse)
    extension, rng = Extension.of(system, network, effort.precision), np.random.default_rng(task.options.seed)
    paths = paper.partition(extension, lambda points: simulator.run(points).final, task.options, rng, task.pulse)
    for first in range(0, len(paths), paper.BATCH):
        batch = paths[first : first + paper.BATCH]
        yield from zip(batch, attempt_boxes(task, network, batch, effort), strict=True)
