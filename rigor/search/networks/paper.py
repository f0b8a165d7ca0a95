"""The paper's two partitions of a network's input box: Algorithm 1, and the uniform one."""

import math
from collections.abc import Callable

import numpy as np

from ...kernel.errors import DomainError, InputError
from ...kernel.problem.tree import MAX_DEPTH, Path
from ...kernel.rules.interval import Extension
from ..options import Options
from ..simulation.approx import Floats, approx_box
from ..trees import halves

DEFAULT_SIMULATIONS = 1000
_MAX_CELLS = 1 << 21
BATCH = 128
_SIMULATION_BATCH = 1 << 13


def _simulated_hull(
    simulate: Callable[[Floats], Floats],
    widths: Floats,
    options: Options,
    rng: np.random.Generator,
    pulse: Callable[[], None],
) -> tuple[Floats, Floats]:
    """The least and the greatest outputs, at random points or on a grid that takes in the corners."""
    count, axes = options.simulations or DEFAULT_SIMULATIONS, np.flatnonzero(widths)
    ticks = max(2, math.floor(count ** (1 / max(len(axes), 1)) + 1e-9))
    if options.sampling == "grid":
        if ticks ** len(axes) > max(count, 1 << 20):
            raise InputError(f"sampling: a grid in {len(axes)} dimensions needs over {count} simulations.")
        count = ticks ** len(axes)
    low, high = [], []
    for first in range(0, count, _SIMULATION_BATCH):
        pulse()
        numbers = np.arange(first, min(first + _SIMULATION_BATCH, count))
        points = rng.random((len(widths), len(numbers)))
        if options.sampling == "grid":
            points[axes] = numbers // ticks ** np.arange(len(axes))[:, None] % ticks / (ticks - 1)
        outputs = simulate(points)
        low.append(np.fmin.reduce(outputs, axis=1))
        high.append(np.fmax.reduce(outputs, axis=1))
    return np.fmin.reduce(low), np.fmax.reduce(high)


def _settled(extension: Extension, paths: list[Path], hull: tuple[Floats, Floats]) -> list[bool]:
    """Whether the outputs of each cell lie among the simulated ones."""
    try:
        low, high = ((ends / (1 << extension.unit)).astype(np.float64) for ends in extension.outputs(paths))
    except DomainError:
        return [False] if len(paths) == 1 else [_settled(extension, [path], hull)[0] for path in paths]
    return list(((low >= hull[0]) & (high <= hull[1])).all(axis=1))


def partition(
    extension: Extension,
    simulate: Callable[[Floats], Floats],
    options: Options,
    rng: np.random.Generator,
    pulse: Callable[[], None],
) -> list[Path]:
    """Halve the widest side until cells are no wider than the tolerance, and return them all.

    Algorithm 1 also keeps any cell whose outputs lie among the simulated ones. As printed it
    stops at the first cell that is narrow enough, and loses it. Here every cell is kept.
    `simulate` maps points of the unit cube to outputs.
    """
    widths = approx_box(extension.sides)[1]
    tolerance = float(options.tolerance or widths.max(initial=0) / 2 ** (12 // max(int(np.count_nonzero(widths)), 1)))
    guided = options.method == "simulation-guided"
    hull = _simulated_hull(simulate, widths, options, rng, pulse) if guided else None
    too_fine = InputError(f"tolerance: {tolerance:g} needs more than {_MAX_CELLS:,} cells. Choose a larger one.")
    if not guided and np.ceil(np.log2(np.maximum(widths / (tolerance or 1), 1))).sum() > math.log2(_MAX_CELLS):
        raise too_fine
    kept: list[Path] = []
    level: list[Path] = [()]
    # All cells of a level have the same shape. The slack keeps rounding from deciding a tie.
    while level and widths.max(initial=0) > tolerance * (1 + 1e-12):
        axis = int((widths >= widths.max() * (1 - 1e-12)).argmax())
        following: list[Path] = []
        for first in range(0, len(level), BATCH):
            pulse()
            paths = level[first : first + BATCH]
            for path, done in zip(
                paths, _settled(extension, paths, hull) if hull else [False] * len(paths), strict=True
            ):
                kept += [path] if done else []
                following += [] if done else halves(path, axis)
        if len(kept) + len(following) > _MAX_CELLS or len(level[0]) >= MAX_DEPTH:
            raise too_fine
        level, widths[axis] = following, widths[axis] / 2
    return kept + level
