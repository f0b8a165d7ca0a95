"""Smooth activations on whole layers at once, from a table of proved Taylor polynomials.

Numbers here are integers in units of 2^-UNIT. proofs/activations.md derives the error bounds.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from ..errors import EnclosureError
from ..language.curve import Curve
from ..numbers import exact
from ..numbers.exact import MACHINE_BITS, Integers
from ..numbers.interval import Interval

UNIT = 46
MAX_FIT_DEGREE = 5
_REACH = 32 << UNIT  # the table covers [-32, 32) in pieces of width 1/8
_PIECE_BITS = UNIT - 3
_PIECES = (2 * _REACH) >> _PIECE_BITS
_DEGREE, _DERIVATIVE_UNIT = 8, 30
_FAR = 1 << 60
_UNKNOWN = _FAR + 1  # the derivatives on a piece that has not been looked at
_NODES = np.arange(-8, 9)


class Polynomial(NamedTuple):
    """In each row, f(centre + u * radius) is within `error` of sum_k terms[k] u^k for |u| <= 1."""

    terms: Integers
    error: Integers


class Fit(NamedTuple):
    """The polynomials hold only in the rows that are `valid`."""

    valid: Integers
    centre: Integers
    radius: Integers
    line: Polynomial
    curve: Polynomial | None


class Samples(NamedTuple):
    """In each column, f is within `noise` of `values` at 17 nodes `spacing` apart. `derivatives` bound its own."""

    values: Integers
    noise: Integers
    spacing: Integers
    derivatives: Integers


@cache
def _least_squares(degree: int) -> Integers:
    """Maps values at the nodes to the coefficients of a near-best polynomial, in units of 2^-47."""
    powers: Integers = np.array([[Fraction(node, 8) ** k for k in range(degree + 1)] for node in _NODES.tolist()])
    rows = (powers.T * [6, 3, 3, *[2] * 11, 3, 3, 6]) @ np.hstack([powers, np.eye(len(_NODES), dtype=object)])
    for i in range(degree + 1):  # Gauss-Jordan elimination
        pivot = rows[i] / rows[i, i]
        rows -= np.outer(rows[:, i], pivot)
        rows[i] = pivot
    return np.array([[round(x * 2**47) for x in column] for column in rows.T[degree + 1 :]], dtype=np.int64)


def _proposed(samples: Samples, degree: int) -> Integers:
    """Any terms would do, so nothing here needs a proof. It is in the kernel as certificates do not record them."""
    changes = (samples.values - samples.values[8]) >> 1
    terms, extra, _ = exact.matmul(changes.T, _least_squares(degree), MACHINE_BITS)
    return terms << (extra + 6)


def bounded(terms: Integers, samples: Samples) -> Polynomial:
    """Any `terms`, cut to 53 bits and with the best constant, and their error at the nodes and between them."""
    terms, degree = np.minimum(np.maximum(terms, -1 << 53), 1 << 53), terms.shape[1] - 1
    fitted = np.zeros_like(samples.values)
    for k in range(degree, 0, -1):
        fitted = ((fitted + terms[:, k]) * _NODES[:, None]) >> 3
    differences, noise, step = [samples.values - fitted], samples.noise + degree, samples.spacing.astype(object)
    for _ in range(degree + 1):
        differences.append(differences[-1][1:] - differences[-1][:-1])

    def direct(k: int) -> Integers:
        size: Integers = samples.derivatives[k].astype(object) * step**k
        return (size >> ((k - 1) * UNIT + _DERIVATIVE_UNIT)) + 1

    # `bend` bounds spacing^k times the k-th derivative of the residual, for k falling to 2.
    bend = direct(degree + 2)
    for k in range(degree + 1, 1, -1):
        bend = abs(differences[k]).max(axis=0).astype(object) + (noise << k) + k * bend
        bend = np.minimum(bend, direct(k)) if k > degree else bend
    least, most = differences[0].min(axis=0), differences[0].max(axis=0)
    terms[:, 0] = (least + most) >> 1
    return Polynomial(terms.astype(object), (bend >> 3) + (((most - least) >> 1) + noise + 2))


def _position(points: Integers) -> Integers:
    """The distance from the start of the table to the nearest point within it."""
    position: Integers = np.minimum(np.maximum(points, -_REACH), _REACH - 1).astype(np.int64, copy=False) + _REACH
    return position


class Table:
    """Pieces are proved when first needed. A piece where f is not smooth and small is unusable.

    `levels_off` says that f is tanh or the sigmoid. Beyond the table they move by less than two
    units, and each derivative used here only shrinks.
    """

    def __init__(self, curve: Curve, *, levels_off: bool) -> None:
        self._curve, self._levels_off = curve, levels_off
        self._usable = np.zeros(_PIECES, dtype=bool)
        self._coefficients = np.zeros((_DEGREE + 1, _PIECES), dtype=np.int64)
        self._error = np.zeros(_PIECES, dtype=np.int64)
        # Entry [j, i, k] bounds derivative k on the 2^j pieces from i on, in units of 2^-_DERIVATIVE_UNIT.
        # It takes no memory until a piece is needed.
        self._derivatives = np.broadcast_to(_UNKNOWN, (_PIECES.bit_length(), _PIECES, MAX_FIT_DEGREE + 3))

    def _build(self, piece: int) -> Sequence[int] | int:
        """Returns the bounds on its derivatives."""
        middle = 2 * piece + 1 - _PIECES
        try:
            at_middle = self._curve.series(Interval.dyadic(middle, middle, -4, 64), _DEGREE)
            throughout = self._curve.series(Interval.dyadic(middle - 1, middle + 1, -4, 64), _DEGREE + 1)
        except EnclosureError:
            return _FAR
        terms = [term.scaled(4 * k - UNIT) for k, term in enumerate(at_middle)]
        error = abs(throughout[-1]).scaled(4 * (_DEGREE + 1) - UNIT)[1] + sum(high - low for low, high in terms)
        bounds = [
            abs(throughout[k]).scaled(-_DERIVATIVE_UNIT)[1] * math.factorial(k) for k in range(MAX_FIT_DEGREE + 3)
        ]
        if sum(abs(low) for low, _ in terms) < 60 << UNIT and error < 1 << (UNIT - 24) and max(bounds) < _FAR:
            self._coefficients[:, piece] = [low for low, _ in terms]
            self._error[piece] = error + exact.PRODUCT_ERROR * _DEGREE + 2
            self._usable[piece] = True
            return bounds
        return _FAR

    def _require(self, pieces: Integers) -> None:
        if not len(new := pieces[self._derivatives[0, :, 0].take(pieces) == _UNKNOWN]):
            return
        derivatives = self._derivatives.copy()  # the search may be interrupted at any line
        for piece in set(new.tolist()):
            derivatives[0, piece] = self._build(piece)
        for j, run in enumerate(1 << j for j in range(len(derivatives) - 1)):
            derivatives[j + 1, :-run] = np.maximum(derivatives[j, :-run], derivatives[j, run:])
        self._derivatives = derivatives

    def _derivatives_on(self, first: Integers, last: Integers) -> Integers:
        """A column of bounds for each run of pieces. Two runs whose length is a power of 2 cover it."""
        j = exact.bit_lengths(last - first + 1) - 1
        bounds: Integers = np.maximum(self._derivatives[j, first], self._derivatives[j, last + 1 - (1 << j)]).T
        if not len(runs := np.flatnonzero(bounds[0] == _UNKNOWN)):
            return bounds
        self._require(np.concatenate([np.arange(first[run], last[run] + 1) for run in runs]))
        return self._derivatives_on(first, last)

    def values(self, points: Integers) -> tuple[Integers, Integers, Integers]:
        """(valid, value, error): where valid, f(point) is within `error` of `value`."""
        position = _position(points)
        pieces = position >> _PIECE_BITS
        self._require(pieces)
        local = ((position & ((1 << _PIECE_BITS) - 1)) - (1 << (_PIECE_BITS - 1))) << (MACHINE_BITS - _PIECE_BITS + 1)
        coefficients = self._coefficients.take(pieces, axis=1)
        value = coefficients[-1]
        for coefficient in coefficients[-2::-1]:
            value = exact.multiply(value, local, MACHINE_BITS) + coefficient
        valid = self._usable[pieces] if self._levels_off else self._usable[pieces] & (position - _REACH == points)
        return valid, value, self._error[pieces]

    def sampled(self, centre: Integers, spacing: Integers) -> tuple[Integers, Samples]:
        """Which values are known, and the samples. A column's derivatives are _FAR unless f is smooth across it."""
        points = centre + spacing * _NODES[:, None]
        known, values, errors = self.values(points)
        first, last = _position(points[[0, -1]]) >> _PIECE_BITS
        return known, Samples(values, errors.max(axis=0), spacing, self._derivatives_on(first, last))

    def fit(self, low: Integers, high: Integers, degree: int) -> Fit:
        """A line and a polynomial of `degree` from each `low` to `high`."""
        near = (low > -_FAR) & (high < _FAR)
        low, high = (np.minimum(np.maximum(end, -_FAR), _FAR).astype(np.int64) for end in (low, high))
        centre, spacing = (low + high) >> 1, ((high - low) >> 4) + 1
        known, samples = self.sampled(centre, spacing)
        valid = near & (samples.derivatives[0] < _FAR) & known.all(axis=0)
        line = bounded(_proposed(samples, 1), samples)
        curve = bounded(_proposed(samples, degree), samples) if degree > 1 else None
        if curve is not None:  # so that it never wins where it does not hold
            curve.error[~valid] = _FAR << UNIT
        if self._curve.monotone:  # on a very wide range a constant does better
            first, last = samples.values[0], samples.values[-1]
            error = abs(last - first) // 2 + samples.noise + 1
            flat = np.where(valid, error < line.error, self._levels_off & known[0] & known[-1])
            line.terms[flat, 0], line.terms[flat, 1], line.error[flat] = (first + last)[flat] // 2, 0, error[flat]
            valid |= flat
        return Fit(valid, centre.astype(object), (8 * spacing).astype(object), line, curve)
