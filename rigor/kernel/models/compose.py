"""Functions of one variable, applied to Taylor models row by row."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import DomainError, MagnitudeError
from ..language.curve import Curve
from ..numbers import exact
from ..numbers.exact import Integers, Weights
from ..numbers.interval import Interval
from .taylor import Models, powers_of, stack

_GUARD = 16
_ZERO = (0, exact.ABSENT)
_NOTHING = -2200  # the exponent of a row of zeros
_REMEMBERED = 1 << 14


def _by_chords(models: Models, low: Integers, high: Integers, slope: Fraction) -> Models:
    """Each row is multiplied by the slope of its chord from `low` to `high`.

    What that leaves over is linear on either side of zero, so its extremes are at zero and at the ends.
    """
    bits, top, bottom = models.bits, slope.numerator, slope.denominator
    below, above = np.minimum(low, 0).astype(object), np.maximum(high, 0).astype(object)
    chord = (above * bottom - below * top << bits) // np.maximum((above - below) * bottom, 1)
    at_low = below * ((top << bits) - chord * bottom) // bottom >> bits
    at_high = above * ((1 << bits) - chord) >> bits
    least = np.minimum(np.minimum(at_low, at_high), 0)
    most = np.maximum(np.maximum(at_low, at_high), 0) + 1

    data = exact.multiply(models.data, chord.astype(models.data.dtype)[:, None, None], bits)
    data[:, :, -1] = abs(data[:, :, -1]) + exact.PRODUCT_ERROR * models.width
    data[:, 0, 0] += (least + most >> 1).astype(data.dtype)
    data[:, 0, -1] += ((most - least >> 1) + 1).astype(data.dtype)
    return models.holding(data, models.exponent).cut()


def ramp(models: Models, slope: Fraction) -> Models:
    """Models of z for z >= 0 and slope * z below, with |slope| <= 1: ReLU and its kin, and abs."""
    low, high = models.limits()
    dead = (high <= 0) & (slope == 0)
    data, exponent = models.data.copy(), np.where(dead, _NOTHING, models.exponent)
    data[dead] = 0
    if len(rows := np.flatnonzero((low < 0) & ~dead)):
        bent = _by_chords(models.take(rows), low[rows], high[rows], slope)
        data[rows], exponent[rows] = bent.data, bent.exponent
    return models.holding(data, exponent)


class Expansion(NamedTuple):
    """With d = z - centre: f(z) = w[0] + w[1] d + ... + w[n] d^n +- w[n + 1] |d|^n +- w[n + 2]."""

    weights: tuple[tuple[int, int], ...]


def _size(value: Interval, bits: int) -> tuple[int, int]:
    return exact.weight(value.with_bits(bits).ends()[1], bits)


def _line(curve: Curve, centre: Interval, span: Interval, degree: int, bits: int, *, flat: bool = False) -> Expansion:
    slope, gap = (Interval(0), curve.range(span)) if flat else curve.line(span)
    low, high = (gap + slope * centre).ends()
    middle, radius = exact.weight((low + high) / 2, bits), _size((high - low) / 2, bits)
    return Expansion((middle, exact.weight(slope, bits), *[_ZERO] * degree, radius))


@lru_cache(maxsize=_REMEMBERED)
def _at_centre(curve: Curve, centre: int, unit: int, degree: int, bits: int) -> tuple[Interval, Expansion]:
    series = curve.series(Interval.dyadic(centre, centre, unit, bits + _GUARD), degree)
    return series[-1], Expansion(tuple(exact.weight(term, bits) for term in series))


@lru_cache(maxsize=_REMEMBERED)
def _throughout(curve: Curve, low: int, high: int, grid: int, degree: int, bits: int) -> tuple[Interval, Interval]:
    """The last coefficient of the series anywhere in a span, and how far apart the values there are."""
    series = curve.series(Interval.dyadic(low, high, grid, bits + _GUARD), degree)
    return series[-1], series[0] - series[0]


@lru_cache(maxsize=_REMEMBERED)
def _expand(curve: Curve, centre: int, unit: int, low: int, high: int, grid: int, degree: int, bits: int) -> Expansion:
    """Taylor's formula with Lagrange's remainder, or a line where that is tighter. Needs unit <= grid."""
    finer = grid - unit
    low, high = min(low, centre >> finer), max(high, -(-centre >> finer))
    with contextlib.suppress(DomainError, MagnitudeError):  # it may be defined and yet not smooth
        last, expansion = _at_centre(curve, centre, unit, degree, bits)
        anywhere, spread = _throughout(curve, low, high, grid, degree, bits)
        size, exponent = drift = _size(abs(anywhere - last), bits)
        reach = max(centre - (low << finer), (high << finer) - centre)
        if not size or 4 * size * reach**degree <= spread.scaled(exponent + unit * degree)[1]:
            return Expansion((*expansion.weights, drift, _ZERO))
    point, span = Interval.dyadic(centre, centre, unit, bits + _GUARD), Interval.dyadic(low, high, grid, bits + _GUARD)
    return _line(curve, point, span, degree, bits)


def compose(
    curves: Sequence[tuple[Curve, int]], arguments: Models, degree: int, narrow: Callable[[int], Interval] | None = None
) -> Models:
    """Models of each curve applied to its row of `arguments`, by polynomials of `degree` >= 1.

    If a row's range leaves the domain, `narrow(row)` may supply a second enclosure of it.
    Raises DomainError if the range is still outside.
    """
    bits = arguments.bits
    spans, centres, free, deviations = [], [], [], arguments.data.copy()
    for row, (low, high) in enumerate(zip(*(limit.tolist() for limit in arguments.limits()), strict=True)):
        # Coarse grids let nearby calls share one expansion.
        unit, coarse = int(arguments.exponent[row]), max((high - low).bit_length() - 5, 0)
        spans.append((low >> coarse, -(-high >> coarse), unit + coarse))
        fine = max(coarse - 3, 0)
        centre = int(arguments.data[row, 0, 0]) + (1 << fine >> 1) >> fine
        centres.append((centre, unit + fine))
        deviations[row, 0, 0] -= centre << fine
        # A row that is nearly all radius, as an input is, has no dependence worth keeping.
        free.append(32 * int(arguments.data[row, 0, -1]) > 15 * (high - low))

    def expansion(curve: Curve, row: int) -> Expansion:
        with contextlib.suppress(DomainError, MagnitudeError):
            if not free[row]:
                return _expand(curve, *centres[row], *spans[row], degree, bits)
        span = arguments.take([row]).ranges()[0].with_bits(bits + _GUARD)
        centre = Interval.dyadic(centres[row][0], *centres[row], bits + _GUARD)
        try:
            return _line(curve, centre, span, degree, bits, flat=free[row])
        except DomainError:
            if narrow is None:
                raise
            return _line(curve, centre, span.intersect(narrow(row)), degree, bits, flat=free[row])

    weights = Weights.of_pairs([expansion(curve, row).weights for curve, row in curves], bits)
    rows = [row for _, row in curves]
    powers = [power.take(rows) for power in powers_of(arguments.holding(deviations, arguments.exponent).cut(), degree)]
    one = arguments.one(len(rows))
    return stack([one, *powers, powers[-1].envelope(), one.envelope()]).mix(weights)
