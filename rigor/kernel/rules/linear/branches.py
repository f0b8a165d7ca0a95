"""Splitting on neurons: a tree of branches, in each of which some ramps keep to one side of their kink.

A branch has the ranges of its whole box, and multipliers that bring in its splits. proofs/linear.md has the proof.
Units are as in substitution.py.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import schema
from ...errors import CertificateError
from ...networks.activation import Activation
from ...networks.relaxation import SLOPE_BITS
from ...networks.substitution import ROW_BITS, WEIGHT_BITS, Bounds, Level, Stage
from ...numbers.exact import MACHINE_BITS, Integers, bit_lengths, shift, shift_up
from ...problem.tree import Path, Tree, leaves
from .clauses import MAX_MULTIPLIER, Clauses

_BATCH_ENTRIES = 1 << 16


class _Listed(NamedTuple):
    """Some neurons of one layer, with a row for each branch."""

    neurons: Integers
    multipliers: Integers  # of their weighted sums
    signs: Integers  # 1 where the sum is at least 0 in this branch, -1 where it is at most 0, and else 0


def _read(cells: list[tuple[Path, object]], members: int, neurons: int) -> tuple[Integers, Integers, Integers]:
    """The weights of the members, and the multipliers and signs of the neurons."""
    rows = [schema.array(leaf, "branches, leaf", members + neurons) for _, leaf in cells]
    if {type(number) for row in rows for number in row} != {int} or abs(
        table := np.array(rows, object)
    ).max() > MAX_MULTIPLIER:
        raise CertificateError("the multipliers of a branch must be whole numbers, at most 2^53 in size")
    weights, signs = table[:, :members], np.zeros((len(cells), neurons), dtype=np.int64)
    if weights.min() < 0 or not weights.sum(axis=1).all():
        raise CertificateError("the multipliers of a clause in a branch are negative, or all zero")
    for row, (path, _) in zip(signs, cells, strict=True):
        for neuron, upper in path:
            row[neuron] = 1 if upper else -1
    return weights, table[:, members:], signs


def _at_corners(ramp: Activation, level: Level, listed: _Listed, a: Integers, g: Integers) -> Integers:
    """The least of a * deviation - g * y in each branch. That is linear in the sum on either side of zero."""
    middle, slack, least, most = level.sums[listed.neurons].T
    centre, error = level.centre[listed.neurons], level.error[listed.neurons]
    corners = np.stack([least, np.minimum(np.maximum(least, 0), most), most])
    below, above = ramp.on_boxes(corners, corners, 0, 0)
    deviations = np.where(a >= 0, (below - error - centre)[:, None], (above + error - centre)[:, None])
    left, kink, right = a * deviations - g * (corners - middle)[:, None]
    ends = np.minimum(np.where(listed.signs > 0, kink, left), np.where(listed.signs < 0, kink, right))
    lowest: Integers = np.minimum(ends, kink) - abs(g) * slack
    return lowest


def _substitute(
    stage: Stage, level: Level, listed: _Listed, products: Integers, exponent: Integers
) -> tuple[Integers, Integers, Integers]:
    """From the sum of products * 2^exponent * scaled deviations on one box, to a lesser one on the level before.

    Returns a constant, and the new products and exponent. Products are below 2^53, and may have been rounded down.
    """
    cut = np.maximum(bit_lengths(abs(products).max(axis=1)) + len(stage.scales).bit_length() - ROW_BITS, 0)
    factors, exponent, scales = products >> cut[:, None], exponent + cut - SLOPE_BITS, stage.scales[listed.neurons]
    slopes, offsets = (np.where(factors < 0, lines[:, 1], lines[:, 0]) for lines in (level.slopes, level.offsets))
    slopes[:, listed.neurons] = offsets[:, listed.neurons] = 0
    on_y, multipliers = factors * slopes, shift(listed.multipliers, scales - exponent[:, None])
    drop = np.maximum(bit_lengths(abs(on_y).sum(axis=1) + abs(multipliers).sum(axis=1)) - WEIGHT_BITS, 0)
    digits = on_y >> drop[:, None]
    digits[:, listed.neurons] = shift(multipliers, -drop[:, None])

    from_lines = ((factors * offsets).sum(axis=1) - level.radius.sum()).astype(object) << SLOPE_BITS
    constant = shift(from_lines - (int(level.swing) << drop.astype(object)), exponent + level.exponent)
    if len(listed.neurons):  # their multipliers count as they have been cut
        a, g = factors[:, listed.neurons] << SLOPE_BITS, shift(digits[:, listed.neurons].astype(object), drop[:, None])
        terms = _at_corners(stage.layer.activation, level, listed, a.astype(object), g)
        constant += shift((terms << (scales.max() - scales)).sum(axis=1), exponent - scales.max())
    return constant, (digits.astype(np.float64) @ stage.coarse).astype(np.int64), exponent + drop - WEIGHT_BITS


def _least(bounds: Bounds, box: int, on_sides: Integers, on_outputs: Integers, listed: list[_Listed]) -> Integers:
    """Bound one linear expression from below in each branch."""
    first, *levels = (Level(*(part[box] if len(part) else part for part in level)) for level in bounds.levels)
    exponent = bit_lengths(abs(on_outputs).max(axis=1)) - MACHINE_BITS
    products = shift(on_outputs, -exponent[:, None]).astype(np.int64)
    total = on_sides @ first.centre + on_outputs @ levels[-1].centre
    for stage, level, here in list(zip(bounds.stages, levels, listed, strict=True))[::-1]:
        constant, products, exponent = _substitute(stage, level, here, products, exponent)
        total += constant
    finer = np.maximum(bounds.scales - exponent[:, None], 0)
    slopes = shift(products.astype(object), finer + exponent[:, None] - bounds.scales) + (on_sides << finer)
    least: Integers = total - shift_up(abs(slopes) * (first.high - first.centre), -finer).sum(axis=1)
    return least


def margin(
    bounds: Bounds, box: int, clauses: Clauses, clause: int, neurons: object, tree: Tree, pulse: Callable[[], None]
) -> int:
    """The least margin of a clause over the branches of `tree`, as `LinearCells.margins` gives it."""
    (depths, numbers), rows = clauses.places(neurons), clauses.clauses[clause].comparisons
    columns = [np.flatnonzero(depths == depth) for depth in range(1, len(bounds.levels))]
    for (layer, *_), here in zip(bounds.stages, columns, strict=True):
        if len(here) and (layer.activation.ramp_slope is None or numbers[here].max() >= layer.activated):
            raise CertificateError("only a ReLU or a leaky ReLU can have a multiplier or be split")
    cells, margins = list(leaves(tree, len(numbers), "branches")), []
    size = max(_BATCH_ENTRIES // max(len(rows), *(level.low.shape[1] for level in bounds.levels)), 1)
    for first in range(0, len(cells), size):
        pulse()
        weights, multipliers, signs = _read(cells[first : first + size], len(rows), len(numbers))
        listed = [
            _Listed(numbers[here], multipliers[:, here] * clauses.denominator, signs[:, here]) for here in columns
        ]
        least = _least(bounds, box, weights @ clauses.on_sides[rows], weights @ clauses.on_outputs[rows], listed)
        mean = (least + ((weights @ clauses.constants[rows]) << bounds.unit)) // weights.sum(axis=1)
        margins.append((2 * mean + np.where(weights > 0, clauses.allows_zero[rows], 1).min(axis=1)).min())
    return int(min(margins))
