"""Linear bounds on a network by back-substitution, on many boxes at once.

Each neuron is a centre plus a deviation, and only deviations are substituted. So 26 bits are
enough: what is cut off shrinks with the box. proofs/linear.md derives every error term, and
tests/definitions.py has the same steps in plain rationals.

Python integers are in units of 2^-unit. Machine integers are *scaled*: those of neuron j on a box
are in units of 2^(exponent[box] + scales[j] - unit).
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ..errors import MagnitudeError
from ..numbers.exact import MACHINE_BITS, WEIGHT_ERROR, Integers, bit_lengths, matmul, shift, shift_up
from .network import IRRATIONAL_BITS, Layer
from .relaxation import SLOPE_BITS, lines
from .rounding import Rounding

TILT_STEPS = 16
WEIGHT_BITS = 26  # of each weight, and of the sum of the sizes of the factors that multiply them
ROW_BITS = 36  # of the sum of the sizes of the factors that multiply scaled values
_SCALED_BITS = 24
_TERM_BITS = 56  # of each term that joins the constant of a row
_FAR = 1 << 62  # beyond every such constant
_MAX_WIDTH, _MAX_SCALE, _SCALE_SPREAD = 1 << 20, 1500, 40
_NONE = np.zeros(0, dtype=np.int64)


class Stage(NamedTuple):
    """A layer's weights between scaled neurons. The largest in each column is near 1."""

    layer: Layer
    scales: Integers  # of its neurons
    fine: Integers  # within WEIGHT_ERROR units of 2^-52
    coarse: npt.NDArray[np.float64]  # whole numbers, within 2 units of 2^-26


@lru_cache(maxsize=16)
def _stages(layers: tuple[Layer, ...]) -> tuple[list[Stage], Integers]:
    """The stages, and the scales of the inputs."""
    stages, scales = [], np.zeros(layers[-1].outputs, dtype=np.int64)
    for layer in reversed(layers):
        if max(layer.inputs, layer.outputs) > _MAX_WIDTH:
            raise MagnitudeError("a layer is too wide for back-substitution")
        mantissa, exponent = (part[:, :-1] for part in layer.weights(MACHINE_BITS))
        sizes = exponent + MACHINE_BITS - scales[:, None]
        # A neuron that nothing reads would get a scale on which its own sum is lost in the rounding.
        lowest = max(sizes.max() - _SCALE_SPREAD, -_MAX_SCALE) if mantissa.any() else 0
        tops = np.maximum(sizes.max(axis=0), lowest)
        fine = mantissa >> (tops - sizes)
        stages.append(Stage(layer, scales, fine, (fine >> (MACHINE_BITS - WEIGHT_BITS)).astype(np.float64)))
        scales = -tops
    return stages[::-1], scales


@lru_cache(maxsize=256)
def neurons_at_once(layer: Layer) -> int:
    """Those of a sparse layer are bounded in groups, as each group depends on few of the neurons before it."""
    mantissa = layer.weights(MACHINE_BITS).mantissa
    return min(layer.outputs, 32) if 8 * np.count_nonzero(mantissa) < mantissa.size else layer.outputs


def _block(values: Integers, scales: Integers, bits: int) -> Integers:
    """For each box, an exponent with which all of its scaled `values`, none negative, are below 2^bits."""
    exponent: Integers = np.where(values > 0, bit_lengths(values) - scales, -4 * _MAX_SCALE).max(axis=1) - bits
    return exponent


def _used_columns(matrix: Integers) -> tuple[Integers, Integers]:
    """Those that are not all zero, and their indices."""
    used = np.flatnonzero(matrix.any(axis=0))
    return matrix if len(used) == matrix.shape[1] else matrix.take(used, axis=1), used


def _cut_bits(count: int) -> int:
    """What to cut from `count` products of 52 bits, so that their sizes sum to at most 2^ROW_BITS."""
    return MACHINE_BITS + count.bit_length() + 1 - ROW_BITS


def _spare_bits(count: int) -> int:
    """By how many bits the constant of a row is coarser than its first products."""
    return _cut_bits(count) + ROW_BITS + _SCALED_BITS + 2 - _TERM_BITS


class Level(NamedTuple):
    """The outputs of a layer, or the inputs, on each box.

    With y the stage's coarse weights times the deviations of the level before, each deviation lies
    between its two lines, slopes * y + offsets. Their last axis is (below, above).
    """

    low: Integers
    high: Integers
    centre: Integers
    exponent: Integers
    radius: Integers  # of each deviation, scaled
    slopes: Integers = _NONE  # in units of 2^-SLOPE_BITS
    offsets: Integers = _NONE  # scaled
    swing: Integers = _NONE  # the sum of the sizes of those y that have a slope, scaled
    sums: Integers = _NONE  # (middle, slack, least, most): each weighted sum is middle + y +- slack, and in that range
    error: Integers = _NONE  # each output is within this of the activation of its sum


class Forms(NamedTuple):
    """Lower bounds on some sums of the outputs: `least`, and where `linear`, a plane in the inputs.

    The plane is `constant` + sum_j slopes[j] * 2^exponents[j] * (input j - its centre).
    """

    least: Integers
    linear: Integers
    constant: Integers
    slopes: Integers
    exponents: Integers


class Bounds:
    """Encloses each layer on each of the boxes from `low` to `high`, in that order.

    No box's bounds depend on the others. Raises DomainError if an activation may be undefined on
    any, and MagnitudeError if a value outgrows its format.
    """

    def __init__(
        self,
        layers: Sequence[tuple[Layer, Rounding | None]],
        low: Integers,
        high: Integers,
        unit: int,
        pulse: Callable[[], None],
    ) -> None:
        self.stages, self.scales = _stages(tuple(layer for layer, _ in layers))
        self.unit, self._pulse = unit, pulse
        centre = (low + high) >> 1
        exponent = _block(high - centre, self.scales, _SCALED_BITS)
        radius = shift_up(high - centre, -self.scales - exponent[:, None]).astype(np.int64)
        self.levels = [Level(low, high, centre, exponent, radius)]
        for stage, (_, rounding) in zip(self.stages, layers, strict=True):
            self.levels.append(self._level(stage, rounding))

    def _sums_at_centre(self, stage: Stage, rounding: Rounding | None) -> tuple[Integers, Integers]:
        """(middle, slack): each weighted sum is within `slack` of middle + y."""
        before, layer, depth = self.levels[-1], stage.layer, len(self.levels) - 1
        scales = self.stages[depth - 1].scales if depth else self.scales
        exponent = _block(abs(before.centre), scales, MACHINE_BITS)[:, None]
        digits = shift(before.centre, -scales - exponent).astype(np.int64)
        product, extra, error = matmul(digits, stage.fine.T, MACHINE_BITS)
        bias = (layer.numerators[:, -1] << self.unit) // layer.denominator
        middle = shift(product.astype(object), exponent + extra + stage.scales) + bias

        # The errors of that product and of the coarse weights are the same for all neurons until they are scaled.
        error += (WEIGHT_ERROR + 2) * layer.inputs  # each term has a weight, and a centre that was cut
        fine, coarse = exponent + extra, before.exponent[:, None] + 1 - WEIGHT_BITS
        common = np.maximum(fine, coarse) - 16
        lost = shift(np.full(common.shape, error), fine - common) + 1
        lost += shift(before.radius.sum(axis=1, keepdims=True), coarse - common) + 1
        slack = shift(lost.astype(object), common + stage.scales) + ((abs(bias) >> IRRATIONAL_BITS) + 5)
        if rounding:
            slack += rounding.sum_errors(layer, np.maximum(-before.low, before.high), self.unit)
        return middle, slack

    def _range_of_y(self, stage: Stage, middle: Integers, slack: Integers) -> tuple[Integers, Integers]:
        """A hidden neuron is followed no further once it is known to be linear throughout."""
        (boxes, count), layer = middle.shape, stage.layer
        left = self.levels[-1].exponent[:, None] + stage.scales - MACHINE_BITS + _spare_bits(layer.inputs)
        enough = np.full((boxes, count, 2), _FAR)  # as lower bounds on y and on -y
        if len(self.levels) < len(self.stages):
            enough[:, 0 if layer.activation.is_linear else layer.activated :] = -_FAR
            if layer.activation.ramp_slope is not None:
                to_zero = shift(slack - abs(middle), -left).clip(-_FAR // 2, _FAR // 2).astype(np.int64)[..., None] + 1
                enough = np.minimum(enough, np.where((middle < 0)[..., None] == [False, True], to_zero, _FAR))
        least, size = np.zeros_like(enough), neurons_at_once(layer)
        for group in (slice(first, first + size) for first in range(0, count, size)):
            weights, used = _used_columns(stage.coarse[group])
            signed = np.stack([weights, -weights], axis=1).astype(np.int64) << (MACHINE_BITS - WEIGHT_BITS)
            products = np.tile(signed.reshape(2 * len(weights), len(used)), (boxes, 1))
            found = self._substitute(
                np.arange(boxes).repeat(2 * len(weights)), products, used, enough[:, group].ravel()
            )
            least[:, group] = found.least.reshape(boxes, -1, 2)
        ends = shift(least.astype(object), left[..., None])
        return ends[..., 0], -ends[..., 1]

    def _level(self, stage: Stage, rounding: Rounding | None) -> Level:
        layer, unit = stage.layer, self.unit
        middle, slack = self._sums_at_centre(stage, rounding)
        down, up = self._range_of_y(stage, middle, slack)
        least, most = middle + down - slack, middle + up + slack
        low, high, error = layer.activate_boxes(least, most, unit, unit - 12, rounding)
        centre = (low + high) >> 1

        slopes, offsets = np.full((2, *low.shape), 1 << SLOPE_BITS), np.zeros((2, *low.shape), dtype=object)
        found = lines(layer.activation, least[:, : layer.activated].ravel(), most[:, : layer.activated].ravel(), unit)
        slopes[..., : layer.activated], offsets[..., : layer.activated] = (x.reshape(2, len(low), -1) for x in found)
        below = offsets[0] + ((slopes[0] * middle - abs(slopes[0]) * slack) >> SLOPE_BITS) - error - centre
        above = offsets[1] - ((-slopes[1] * middle - abs(slopes[1]) * slack) >> SLOPE_BITS) + error - centre

        swings = np.where(slopes.any(axis=0), np.maximum(-down, up), 0)
        # A bitwise `or` is as long as the longest of its operands.
        exponent = _block(abs(below) | abs(above) | swings | (high - centre), stage.scales, _SCALED_BITS)
        left = -stage.scales - exponent[:, None]
        radius, swing = (shift_up(size, left).astype(np.int64) for size in (high - centre, swings))
        offsets = np.dstack([shift(below, left), shift_up(above, left)]).astype(np.int64)
        slopes, sums = np.dstack(list(slopes)), np.dstack([middle, slack, least, most])
        return Level(low, high, centre, exponent, radius, slopes, offsets, swing.sum(axis=1), sums, error)

    def _substitute(self, boxes: Integers, products: Integers, used: Integers, enough: Integers | None = None) -> Forms:
        """Bound sum_j products[j] * (scaled deviation used[j] of the last level) from below, in units of 2^_spare_bits.

        Each product is at most 2^52 in size, and may have been rounded down. With `enough`, rows
        come in pairs, which stop once either has reached it, and only `least` has all rows.
        """
        live, lost = np.arange(len(boxes)), np.zeros(len(boxes), dtype=bool)
        best, constant = np.full(len(boxes), -_FAR), np.zeros(len(boxes), dtype=np.int64)
        exponent = -self.levels[-1].exponent[boxes] - _spare_bits(self.levels[-1].low.shape[1])  # of the factors

        def term(values: Integers, left: Integers) -> Integers:
            """A row that outgrows its unit keeps the bound that it has."""
            lost[(bit_lengths(abs(values)) + left > _TERM_BITS) | (abs(constant) > 4 << _TERM_BITS)] = True
            return shift(values, left)

        for depth in reversed(range(len(self.levels))):
            self._pulse()
            level, count = self.levels[depth], self.levels[depth].low.shape[1]
            factors, exponent = products >> _cut_bits(count), exponent + _cut_bits(count)
            left = exponent + level.exponent[boxes]  # from a factor times a scaled value to the unit of the constant
            constant = constant + term(-level.radius.sum(axis=1)[boxes], left)  # for that cut
            bound = constant + term(-np.einsum("ij,ij->i", abs(factors), level.radius[:, used][boxes]), left)
            best[live] = np.where(lost, best[live], np.maximum(best[live], bound))
            if enough is not None:
                kept = np.flatnonzero((best[live] < enough[live]).reshape(-1, 2).all(axis=1).repeat(2))
                live, lost, boxes, factors = live[kept], lost[kept], boxes[kept], factors[kept]
                constant, exponent, left = constant[kept], exponent[kept], left[kept]
            if not depth or not len(live):
                break
            line = (2 * count * boxes)[:, None] + 2 * used + (factors < 0)
            constant = constant + term(np.einsum("ij,ij->i", factors, level.offsets.take(line)), left)
            factors *= level.slopes.take(line)
            drop = np.maximum(bit_lengths(abs(factors).sum(axis=1)) - WEIGHT_BITS, 0)
            factors >>= drop[:, None]
            constant = constant + term(-level.swing[boxes], left + drop - SLOPE_BITS)  # for that cut
            factors, active = _used_columns(factors)
            weights, used = _used_columns(self.stages[depth - 1].coarse[used[active]])
            products = (factors.astype(np.float64) @ weights).astype(np.int64)
            exponent = exponent + drop - SLOPE_BITS - WEIGHT_BITS
        slopes = np.zeros((len(factors), count), dtype=np.int64)
        slopes[:, used] = factors
        return Forms(best, ~lost, constant, slopes, exponent)

    def tilted(self, boxes: Integers, tilts: Integers) -> Bounds:
        """The bounds of these boxes, with other lower lines. A ramp is above every line through zero between its sides.

        Each row of `tilts` is a place in `boxes`, a level, a neuron and a number of steps from the flatter side.
        """
        result = copy.copy(self)
        result.levels = [Level(*(part[boxes] if len(part) else part for part in level)) for level in self.levels]
        for depth, (stage, level) in enumerate(zip(self.stages, result.levels[1:], strict=True), 1):
            flat, (rows, _, neurons, steps) = stage.layer.activation.ramp_slope, tilts[tilts[:, 1] == depth].T
            if flat is None or not len(rows):
                continue
            top, bottom = flat.as_integer_ratio()
            shares = top * TILT_STEPS + (bottom - top) * steps.astype(object)
            slopes = -((-shares << SLOPE_BITS) // (bottom * TILT_STEPS))  # rounded up
            middle, slack, _, _ = level.sums[rows, neurons].T
            base = level.centre[rows, neurons] + level.error[rows, neurons]
            offsets = ((slopes * (middle - slack)) >> SLOPE_BITS) - base
            offsets = shift(offsets, -stage.scales[neurons] - level.exponent[rows])
            has_swing = level.slopes[rows, neurons, 1] != 0
            kept = (neurons < stage.layer.activated) & has_swing & (abs(offsets) <= 2 << _SCALED_BITS)
            place = rows[kept], neurons[kept], 0
            level.slopes[place], level.offsets[place] = slopes[kept], offsets[kept]
        return result

    def forms(self, boxes: Integers, coefficients: Integers) -> Forms:
        """Bound sum_j coefficients[j] * output j from below, for each row of Python integers and its box."""
        last, scale = self.levels[-1], bit_lengths(abs(coefficients).max(axis=1)) - MACHINE_BITS
        found = self._substitute(boxes, *_used_columns(shift(coefficients, -scale[:, None]).astype(np.int64)))
        left = scale + last.exponent[boxes] + _spare_bits(coefficients.shape[1])
        at_centre = (coefficients * last.centre[boxes]).sum(axis=1)
        least, constant = (at_centre + shift(part.astype(object), left) for part in (found.least, found.constant))
        return Forms(least, found.linear, constant, found.slopes, (left + found.exponents)[:, None] - self.scales)
