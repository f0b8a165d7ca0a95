"""A line below and a line above an activation, on many ranges at once."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..language.curve import Clip
from ..numbers import exact
from ..numbers.exact import Integers
from ..numbers.interval import Interval
from . import table
from .activation import Activation
from .activation import activation as named_activation

SLOPE_BITS = 20
MAX_SLOPE = 16 << SLOPE_BITS
_ONE = 1 << SLOPE_BITS
_FIT_BATCH = 512


class Lines(NamedTuple):
    """slopes[0] z / 2^SLOPE_BITS + offsets[0] <= f(z) <= slopes[1] z / 2^SLOPE_BITS + offsets[1]."""

    slopes: Integers
    offsets: Integers


def _ramp(activation: Activation, low: Integers, high: Integers) -> Lines:
    """f is convex. Below it is the side that covers more of the range, and above it the chord."""
    top, bottom = activation.alpha.as_integer_ratio()
    slopes = np.tile(np.where(high > -low, _ONE, (top << SLOPE_BITS) // bottom), (2, 1))
    offsets = np.zeros(slopes.shape, dtype=object)
    bent = np.flatnonzero((low < 0) & (high > 0))
    below, above = low[bent], high[bent]
    slopes[1, bent] = ((above * bottom - below * top) << SLOPE_BITS) // ((above - below) * bottom)
    # What a slope leaves over is linear on either side of zero, so its extremes are at zero and the ends.
    rows = np.flatnonzero(low < 0) if (top << SLOPE_BITS) % bottom else bent
    chosen = slopes[:, rows].astype(object)
    at_low = (low[rows] * ((top << SLOPE_BITS) - chosen * bottom) // bottom) >> SLOPE_BITS
    at_high = (np.maximum(high[rows], 0) * (_ONE - chosen)) >> SLOPE_BITS
    offsets[0, rows] = np.minimum(np.minimum(at_low[0], at_high[0]), 0)
    offsets[1, rows] = np.maximum(np.maximum(at_low[1], at_high[1]), 0) + 1
    return Lines(slopes, offsets)


def _band(activation: Activation, low: Integers, high: Integers, unit: int) -> Lines:
    """Parallel lines: from the table where that holds, and else one neuron at a time."""
    left = table.UNIT - unit
    fit = activation.table.fit(exact.shift(low, left), exact.shift_up(high, left), 1)
    level, rise = fit.line.terms.T
    slope = np.minimum(np.maximum((rise << SLOPE_BITS) // fit.radius, -MAX_SLOPE), MAX_SLOPE)
    error = fit.line.error + (abs((rise << SLOPE_BITS) - slope * fit.radius) >> SLOPE_BITS) + 2
    level = level - ((slope * fit.centre) >> SLOPE_BITS)
    offsets = np.stack([exact.shift(level - error, -left), exact.shift_up(level + error, -left)])
    for row in np.flatnonzero(~fit.valid):
        span = Interval.dyadic(low[row], high[row], -unit, unit + 32)
        tilt, gap = activation.curve.line(span)
        slope[row] = min(max(tilt.scaled(-SLOPE_BITS)[0], -MAX_SLOPE), MAX_SLOPE)
        kept = Interval.dyadic(slope[row], slope[row], -SLOPE_BITS, span.bits)
        offsets[:, row] = (gap + (tilt - kept) * span).scaled(-unit)
    return Lines(np.tile(slope.astype(np.int64), (2, 1)), offsets)


def _chord(rise: Integers, low: Integers, high: Integers) -> Integers:
    slope: Integers = (rise << SLOPE_BITS) // np.maximum(high - low, 1)
    return np.minimum(np.maximum(slope, -MAX_SLOPE), MAX_SLOPE)


def _through(slope: Integers, points: Integers, below: Integers, above: Integers) -> Lines:
    """Lines of this slope around a function that is between two polylines, whose corners are at `points`."""
    products = (slope * points) >> SLOPE_BITS
    offsets = np.stack([(below - products).min(axis=0) - 1, (above - products).max(axis=0)])
    return Lines(np.tile(slope.astype(np.int64), (2, 1)), offsets)


def _clip(activation: Activation, curve: Clip, low: Integers, high: Integers, unit: int) -> Lines:
    """With its limits rounded down it is a polyline below f, and with them rounded up one above."""
    limits = [[way(limit * (1 << unit))] for limit in curve.limits for way in (math.floor, math.ceil)]
    points = np.vstack([low, high, np.minimum(np.maximum(np.array(limits, dtype=object), low), high)])
    below, above = activation.on_boxes(points, points, unit, unit)
    return _through(_chord(below[1] - below[0], low, high), points, below, above)


def _elu(activation: Activation, low: Integers, high: Integers, unit: int) -> Lines:
    """Below zero it lies in the band of a smooth function, and above zero it is z."""
    left, right = (np.stack([way(low, 0), way(high, 0)]) for way in (np.minimum, np.maximum))
    band = _band(named_activation(f"({activation.alpha})*(exp(z) - 1)"), left[0], left[1], unit)
    along = (band.slopes[0] * left) >> SLOPE_BITS
    points = np.vstack([left, right])
    below, above = np.vstack([along + band.offsets[0], right]), np.vstack([along + band.offsets[1] + 1, right])
    # A side that the range does not reach takes the corners of the other.
    rows = np.where(low >= 0, [[2], [3], [2], [3]], np.where(high <= 0, [[0], [1], [0], [1]], [[0], [1], [2], [3]]))
    points, below, above = (np.take_along_axis(part, rows, axis=0) for part in (points, below, above))
    return _through(_chord((below[3] + above[3] - below[0] - above[0]) >> 1, low, high), points, below, above)


def lines(activation: Activation, low: Integers, high: Integers, unit: int) -> Lines:
    """Lines on each [low, high], flat arrays of Python integers in units of 2^-unit, as the offsets are.

    No slope exceeds MAX_SLOPE. Raises DomainError if the activation may be undefined.
    """
    if activation.is_linear:
        return Lines(np.full((2, len(low)), _ONE), np.zeros((2, len(low)), dtype=object))
    if activation.ramp_slope is not None:
        return _ramp(activation, low, high)
    if isinstance(activation.curve, Clip):
        return _clip(activation, activation.curve, low, high, unit)
    enclose = _elu if activation.name == "elu" else _band
    batches = (slice(first, first + _FIT_BATCH) for first in range(0, len(low), _FIT_BATCH))
    slopes, offsets = zip(*(enclose(activation, low[rows], high[rows], unit) for rows in batches), strict=True)
    return Lines(np.hstack(slopes), np.hstack(offsets))
