"""Making, merging and thinning out noise symbols, on models that do not depend on time.

A new symbol takes, for each run, whichever value makes the models true. Results are therefore
tied to other models only through the variables and the symbols that are kept.
"""

import math

import numpy as np

from ..numbers import exact
from ..numbers.exact import Integers
from .taylor import Models

_ROUNDING_BITS = 12  # a radius this short is rounding error, and not worth a symbol
_RATIO_BITS = 48
_RELATIVE_BITS = 24  # symbols are ranked with each row scaled to this length
_NEGLIGIBLE_BITS = 8


def inexact_rows(models: Models) -> Integers:
    """The rows whose radius is more than rounding error."""
    return np.flatnonzero(models.data[:, :, -1].sum(axis=1) > models.width << _ROUNDING_BITS)


def name_radii(models: Models, *, all_rows: bool = True) -> Models:
    """Give each row's radius a noise symbol of its own, so that later steps can cancel it."""
    radius = models.data[:, 0, -1]
    rows = np.flatnonzero(radius > models.width) if all_rows else inexact_rows(models)  # `cut` gives even zero a width
    if not len(rows):
        return models
    data = models.padded(1, models.width + len(rows)).data
    data[rows, 0, models.width - 1 + np.arange(len(rows))] = radius[rows]
    data[rows, 0, -1] = 0
    return models.holding(data, models.exponent)


def forget_symbols(models: Models, width: int) -> Models:
    """Move every symbol beyond a model of `width` columns into the radius."""
    data = models.data[:, :, :width].copy()
    data[:, :, -1] = abs(models.data[:, :, width - 1 :]).sum(axis=2)
    return models.holding(data, models.exponent)


def without_idle_symbols(models: Models, width: int) -> Models:
    """Drop the symbols beyond a model of `width` columns that no row has."""
    idle = width - 1 + np.flatnonzero(~(models.data[:, :, width - 1 : -1] != 0).any(axis=(0, 1)))
    return models.holding(np.delete(models.data, idle, axis=2), models.exponent) if len(idle) else models


def _parallelotope(generators: Integers) -> tuple[Integers, Integers]:
    """(edges, radius) with generators @ [-1, 1]^m inside edges @ [-1, 1]^n +- radius.

    Gram-Schmidt with pivoting finds the principal axes, with each row scaled to the same size.
    Any axes would do: what they leave unexplained is added to the radius. There are no edges if
    a plain box is the better enclosure.
    """
    rows, count = generators.shape
    box = abs(generators).sum(axis=1).astype(object)
    lengths = exact.bit_lengths(box)
    left = (lengths.max() + 16 - lengths)[:, None]
    rest = generators.astype(object) << left
    edges = np.zeros((rows, rows), dtype=object)
    for column in range(rows):
        norms = (rest * rest).sum(axis=0)
        pivot = int(norms.argmax())
        if norms[pivot]:
            axis = rest[:, pivot].copy()
            ratios = ((axis @ rest) << _RATIO_BITS) // norms[pivot]
            rest = rest - (np.multiply.outer(axis, ratios) >> _RATIO_BITS)
            edges[:, column] = (axis * abs(ratios).sum()) >> _RATIO_BITS
    unexplained = abs(rest).sum(axis=1) + rows * (count + 1)
    # Tilted edges save volume but widen each row's own range, so both count against the box.
    squared_volume = math.prod((edges * edges).sum(axis=0) + 1)
    if squared_volume * math.prod(abs(edges).sum(axis=1) + 1) ** 2 > math.prod((box << left[:, 0]) + 1) ** 4:
        return edges[:, :0], box
    return edges >> left, (unexplained >> left[:, 0]) + rows + 1


def thin_symbols(models: Models, limit: int) -> Models:
    """Above `limit` symbols, box those that a box fits well, and enclose all but the largest in a parallelotope."""
    if models.symbols <= limit:
        return models
    size, data = models.basis.size, models.data[:, 0]
    noise = data[:, size:-1]
    left = _RELATIVE_BITS - exact.bit_lengths(abs(data[:, size:]).sum(axis=1))
    relative = exact.shift(abs(noise), left[:, None]).astype(np.int64)
    boxed = relative.sum(axis=0) - relative.max(axis=0) < 1 << (_RELATIVE_BITS - _NEGLIGIBLE_BITS)
    radius = data[:, -1] + abs(noise[:, boxed]).sum(axis=1)
    parts = [noise[:, ~boxed]]
    if 4 * parts[0].shape[1] > 3 * limit:
        ranked = parts[0][:, np.argsort(-(relative * relative).sum(axis=0)[~boxed], kind="stable")]
        edges, unexplained = _parallelotope(ranked[:, limit // 2 :])
        parts, radius = [ranked[:, : limit // 2], edges], radius + unexplained
    joined = np.concatenate([part.astype(object) for part in (data[:, :size], *parts, radius[:, None])], axis=1)
    # The edges may be longer than int64 allows until each row has been cut.
    result = models.holding(joined[:, None], models.exponent).cut()
    return result.holding(result.data.astype(data.dtype), result.exponent)
