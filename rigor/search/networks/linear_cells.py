"""One try at a batch of cells of a network alone, by back-substitution."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...kernel.errors import EnclosureError
from ...kernel.networks.relaxation import SLOPE_BITS
from ...kernel.networks.substitution import WEIGHT_BITS, Bounds
from ...kernel.numbers.exact import Integers
from ...kernel.problem.tree import Path
from ...kernel.rules.linear.cells import LinearCells
from ...kernel.rules.linear.clauses import Clauses
from ..attempt import Attempt, Effort, Task, enclosure_failure, unproved
from ..simulation.approx import Floats, approx_box, approx_scaled
from .branching import Branching, branch
from .tilts import ascend, weighted

_ROUNDS = 40
_MULTIPLIER_BITS = 12
_MAX_COMBINED = 8  # failing clauses of one cell; with more it is split anyway


def _planes(cells: LinearCells, boxes: Integers, members: Integers) -> tuple[Floats, Floats]:
    """For each member of each box, a plane below its slack: the value at the centre, and the rise along each side."""
    clauses, first, shape = cells.clauses, cells.bounds.levels[0], members.shape
    size, on_sides = -clauses.denominator.bit_length(), clauses.on_sides[members]
    forms = cells.bounds.forms(boxes.repeat(shape[1]), clauses.on_outputs[members.ravel()])
    levels = forms.constant.reshape(shape) + weighted(on_sides, first.centre[boxes])
    slopes = np.ldexp(forms.slopes, forms.exponents + size).reshape(*shape, -1) + approx_scaled(on_sides, size)
    levels = approx_scaled(levels + (clauses.constants[members] << cells.unit), size - cells.unit)
    rises = slopes * approx_scaled((first.high - first.centre)[boxes], -cells.unit)[:, None]
    return np.where(forms.linear.reshape(shape), levels, -1e100), rises


def _mixture(levels: Floats, rises: Floats) -> Floats:
    """Weights on the planes of each box with which their mean is as high as can be at its lowest corner."""
    scales = abs(rises).sum(axis=2) + abs(levels) + 1e-300
    levels, rises = levels / scales, rises / scales[..., None]
    logs = np.zeros_like(levels)
    best, chosen = np.full(len(levels), -np.inf), np.ones_like(levels)
    for round_ in range(_ROUNDS):
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        corner = -np.sign(np.einsum("ba,bai->bi", weights, rises))
        at_corner = levels + np.einsum("bai,bi->ba", rises, corner)
        value = (weights * at_corner).sum(axis=1) / weights.sum(axis=1)
        chosen[value > best], best = weights[value > best], np.fmax(best, value)
        logs += at_corner * (2 / (1 + round_) ** 0.5)
    chosen = np.nan_to_num(chosen / scales)
    return chosen / (chosen.max(axis=1, keepdims=True) + 1e-300)


def _blame(bounds: Bounds, boxes: Integers, influence: Floats) -> tuple[Floats, Floats]:
    """How much each input widens the gaps between the lines of the neurons that a sum of outputs feels.

    Also the share of those gaps that is only rounding, as the neurons are linear.
    """
    first, passes = bounds.levels[0], []
    radii = np.ldexp(first.radius[boxes], first.exponent[boxes, None])
    spread = None
    for stage, level in zip(bounds.stages, bounds.levels[1:], strict=True):
        matrix = stage.coarse * 2.0**-WEIGHT_BITS
        spread = radii[..., None] * matrix.T if spread is None else spread @ matrix.T
        slopes, offsets = level.slopes[boxes] * 2.0**-SLOPE_BITS, level.offsets[boxes]
        gap = np.ldexp(offsets[..., 1] - offsets[..., 0], level.exponent[boxes, None])
        sizes = abs(spread)
        activation = stage.layer.activation
        is_straight = (slopes[..., 0] == slopes[..., 1]) & (activation.is_linear or activation.ramp_slope is not None)
        shares = sizes / (sizes.sum(axis=1, keepdims=True) + 1e-300) * gap[:, None]
        passes.append((matrix, slopes[..., 1], shares, gap * is_straight))
        spread = spread * slopes[:, None, :, 1]
    # A neuron on its kink passes the influence on or not, at random with its chord's slope as the chance.
    total, rounding, variance = np.zeros_like(radii), np.zeros(len(radii)), 0 * influence
    for matrix, slope, shares, straight in reversed(passes):
        felt = np.sqrt(influence**2 + variance).sum(axis=1)
        total += np.einsum("bij,bj->bi", shares, felt)
        rounding += (straight * felt).sum(axis=1)
        slope = slope[:, None]
        variance = (variance * abs(slope) + influence**2 * abs(slope * (1 - slope))) @ matrix**2
        influence = influence * slope @ matrix
    return np.nan_to_num(total, posinf=0), rounding / (total.sum(axis=1) + 1e-300)


def _alike(clauses: Clauses, examined: Integers) -> Iterator[tuple[list[int], list[int]]]:
    """The cells and their clauses, in groups with equally many members, which can share all array operations."""
    rows, indices = np.nonzero(examined)
    sizes = np.array([len(clauses.clauses[index].comparisons) for index in indices])
    for size in np.unique(sizes):
        yield rows[sizes == size].tolist(), indices[sizes == size].tolist()


def _attempt(task: Task, cells: LinearCells, effort: Effort) -> list[Attempt]:
    clauses, count = cells.clauses, len(cells.box)
    margins = cells.margins([{}] * count)
    failing = (margins < 1).astype(bool)
    leaves: list[dict[str, Any]] = [{"rule": "linear", "precision": effort.precision} for _ in range(count)]
    # What each cell is split for: a box, the outputs that matter, and the slopes of the slack.
    boxes, worst = np.arange(count), np.full(count, np.inf)
    focus, rise = np.zeros((count, clauses.on_outputs.shape[1])), np.zeros((count, clauses.on_sides.shape[1]))
    examined = failing & (failing.cumsum(axis=1) <= _MAX_COMBINED)
    for rows, indices in _alike(clauses, examined):
        members = np.array([clauses.clauses[index].comparisons for index in indices])
        within = cells.box[rows, [clauses.clauses[index].region for index in indices]]
        levels, rises = _planes(cells, within, members)
        weights = _mixture(levels, rises) if members.shape[1] > 1 else np.ones_like(levels)
        values, weights, tilts = ascend(cells, within, members, weights)
        is_near = values >= -1e-9 * abs(rises).sum(axis=(1, 2))
        outputs = approx_scaled(clauses.on_outputs[members], -clauses.denominator.bit_length())
        for place, (row, index, weight) in enumerate(zip(rows, indices, weights, strict=True)):
            if is_near[place]:
                multipliers = np.rint(weight / weight.max() * 2**_MULTIPLIER_BITS).astype(int).tolist()
                leaves[row].setdefault("multipliers", []).append([index, multipliers, tilts[place]])
            if not values[place] >= worst[row]:
                worst[row], boxes[row] = values[place], within[place]
                rise[row], focus[row] = weight @ rises[place], weight @ outputs[place]
    margins = cells.margins(leaves) if any("multipliers" in leaf for leaf in leaves) else margins

    results = [Attempt(effort, leaf) for leaf in leaves]
    if len(wanted := np.flatnonzero((margins < 1).any(axis=1) | task.for_bounds)):
        influence = np.tile(np.eye(focus.shape[1]), (len(wanted), 1, 1)) if task.for_bounds else focus[wanted, None]
        blame, rounding = _blame(cells.bounds, boxes[wanted], influence)
        scores = blame + 0.01 * np.ldexp(np.nan_to_num(abs(rise[wanted]), posinf=0), cells.unit)
        for row, score, share in zip(wanted.tolist(), scores[:, task.system.variables], rounding, strict=True):
            results[row].scores, results[row].errors = score, {"rounding": float(share)}
    for result, outcome in zip(results, cells.outcomes(_with_branches(task, cells, margins, results)), strict=True):
        result.outcome, result.failure = outcome, unproved(outcome)
    return results


def _with_branches(task: Task, cells: LinearCells, margins: Integers, results: Sequence[Attempt]) -> Integers:
    """Add `branches` to the leaves of the cells for which they pay, and return the margins with them."""
    tries = {}
    for cell, result in enumerate(results):
        if (failing := np.flatnonzero(margins[cell] < 1).tolist()) and 0 < result.scores.sum() < np.inf:
            worst_first = sorted(failing, key=margins[cell].__getitem__)
            tries[cell] = Branching(cells, cell, worst_first, result.scores.max() / result.scores.sum())
    branch(list(tries.values()), task.pulse)
    added: list[dict[str, Any]] = [{} for _ in results]
    for cell, found in tries.items():
        result, added[cell] = results[cell], {} if found.failing else {"branches": found.branches}
        result.leaf, result.weight = {**(result.leaf or {}), **added[cell]}, 1 + found.work / found.cell_work
        if found.suspect is not None:
            low, widths = approx_box(list(task.system.sides.values()))
            result.suspect = ((found.suspect - low) / np.where(widths > 0, widths, 1)).clip(0, 1)
    return np.maximum(margins, cells.margins(added)) if any(added) else margins


def attempt_linear(task: Task, clauses: Clauses, paths: Sequence[Path], effort: Effort) -> list[Attempt]:
    try:
        return _attempt(task, LinearCells(task.system, clauses, paths, effort.precision, task.pulse), effort)
    except EnclosureError as error:
        if len(paths) == 1:
            return [Attempt(effort, failure=enclosure_failure(error, None))]
        return [result for path in paths for result in attempt_linear(task, clauses, [path], effort)]
