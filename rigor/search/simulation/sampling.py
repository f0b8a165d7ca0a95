"""Choosing points of the unit cube to simulate, and improving on them."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ...kernel.problem.tree import Path, portions
from .approx import Floats
from .simulator import Runs, Simulator

_MAX_CORNERS = 64
_MAX_SLOPES = 512
_ROUNDS = 12


def survey(simulator: Simulator, count: int, rng: np.random.Generator) -> Runs:
    """Simulate the centre, the corners and random runs: `count` in all, unless there is only one."""
    axes, sides = simulator.system.variables, simulator.sides
    points = rng.random((simulator.dimension, count if axes or simulator.switches else 1))
    if 2 ** len(axes) <= _MAX_CORNERS:
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=len(axes)))).T
    else:
        corners = rng.integers(0, 2, (len(axes), _MAX_CORNERS)).astype(np.float64)
    corners = corners[:, : points.shape[1] - 1]
    points[axes, 1 : 1 + corners.shape[1]] = corners
    if simulator.switches:  # inputs do most at their limits, held or switching
        signals = points[sides:].reshape(len(simulator.switches), -1, points.shape[1]).round()
        signals[:, :, ::2] = signals[:1, :, ::2]
        points[sides:] = signals.reshape(-1, points.shape[1])
    points[:, 0] = 0.5
    return simulator.run(points)


def centres(simulator: Simulator, paths: Sequence[Path], template: Floats) -> Floats:
    """The centre of each cell, with the input signal of `template`."""
    points = np.repeat(template[:, None], len(paths), axis=1)
    for column, path in enumerate(paths):
        index, level = portions(path, simulator.sides)
        points[: simulator.sides, column] = [(2 * i + 1) / (2 << k) for i, k in zip(index, level, strict=True)]
    return points


def scattered(simulator: Simulator, paths: Sequence[Path], count: int, rng: np.random.Generator) -> Floats:
    """For a network alone: `count` points in each cell, of which every other one is a corner."""
    index, level = np.array([portions(path, simulator.sides) for path in paths], dtype=np.float64).transpose(1, 2, 0)
    shares = rng.random((*index.shape, count))
    shares[..., 1::2] = shares[..., 1::2].round()
    return ((index[..., None] + shares) * 0.5 ** level[..., None]).reshape(simulator.sides, -1)


def lowest(values: Floats) -> int:
    return int(np.where(np.isnan(values), np.inf, values).argmin())


def descend(
    simulator: Simulator,
    start: Runs,
    objective: Callable[[Runs], Floats],
    rng: np.random.Generator,
    least_gain: float | None = None,
) -> Runs:
    """Lower `objective` from the best run of `start`. Returns a batch that holds the best run found.

    Each round takes slopes by finite differences, then tries many lengths along them, and random
    jumps in case the slopes mislead.
    """
    free = np.array([*simulator.system.variables, *range(simulator.sides, simulator.dimension)], dtype=np.intp)
    best, lengths = start, 0.5 ** np.arange(16)
    for _ in range(_ROUNDS if len(free) else 0):
        if simulator.budget and simulator.budget.is_spent:
            break
        value, point = objective(best)[lowest(objective(best))], best.points[:, [lowest(objective(best))]]
        axes = rng.permutation(free)[:_MAX_SLOPES]
        nudges = np.where(point[axes, 0] > 0.5, -1e-4, 1e-4)
        probes = np.repeat(point, len(axes) + 1, axis=1)
        probes[axes, np.arange(len(axes))] += nudges
        seen = objective(simulator.run(probes))
        slopes = np.zeros_like(point)
        slopes[axes, 0] = np.nan_to_num((seen[:-1] - seen[-1]) / nudges, posinf=0, neginf=0)
        slopes[((point <= 0) & (slopes > 0)) | ((point >= 1) & (slopes < 0))] = 0
        jumps = rng.standard_normal((len(point), 4 * len(lengths))) * np.tile(lengths, 4)
        moves = [np.sign(slopes) * lengths, slopes / (abs(slopes).max() + 1e-300) * lengths, jumps]
        tried = simulator.run(np.clip(point - np.hstack(moves), 0, 1))
        gain = value - objective(tried)[lowest(objective(tried))]
        best = tried if gain > 0 else best
        if not gain > (least_gain or 1e-3 * abs(value)):
            break
    return best
