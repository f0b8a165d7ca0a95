"""What x' = A x + B w + d does over a length of time, for any matrices A and B. proofs/exponential.md proves it.

|M| is the matrix of the absolute values of the entries of M. Bounds are integers in the unit of the `Balls`.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...errors import MagnitudeError
from ...numbers.exact import Integers, Weights
from ...numbers.matrices import Balls, product_above, scaled_above

Rows = tuple[tuple[Fraction, ...], ...]

_GUARD_BITS = 56  # squaring loses about one for each doubling of the length
_SERIES_NORM, _LARGEST_NORM = Fraction(1, 16), 1 << 64  # of A times the length
_TAIL_UNITS = 1 << 16


class LinearPart:
    """`rows` has a row for each state, and a column for each state and then each input. They are A and B."""

    def __init__(self, rows: Rows, model_bits: int) -> None:
        self.rows, self.count, self.model_bits, self.bits = rows, len(rows), model_bits, model_bits + _GUARD_BITS
        self.weights = Weights.of_fractions(rows, model_bits)
        self.matrix = Balls.of_fractions([row[: self.count] for row in rows], self.bits)
        self.norm = Fraction(self.matrix.size.sum(axis=1).max(), 1 << self.bits)


linear_part = lru_cache(maxsize=8)(LinearPart)  # so that all cells share what is worked out from one


class Propagator(NamedTuple):
    """Over a length L, with E(s) = exp(A s)."""

    maps: Balls  # side by side: E(L), and for each power k the integral of E(L - s) (s / L)^k from 0 to L
    integral: Integers  # at least that of |E(s)| from 0 to L
    peak: Integers  # at least |E(s)|, for every s from 0 to L

    @property
    def exponential(self) -> Balls:
        return self.maps.columns(slice(len(self.peak)))


def _blocks(factors: Integers, blocks: Integers) -> Integers:
    """Side by side, for each row of `factors`, that sum of the square `blocks`."""
    return np.hstack(list(np.tensordot(factors, blocks, 1)))


def _by_series(linear: LinearPart, length: Fraction, powers: int) -> Propagator:
    """Each term is at most a 16th of the last in norm, so the norm of the last that is kept bounds all the rest."""
    count, bits, step = linear.count, linear.bits, linear.matrix.scaled(length)
    terms = [Balls.identity(count, bits)]
    while abs(terms[-1].middle).max() > _TAIL_UNITS:
        terms.append((terms[-1] @ step).scaled(Fraction(1, len(terms))))
    tail = terms[-1].size.sum(axis=1).max()
    middles, radius = np.array([term.middle for term in terms]), sum(term.radius for term in terms) + tail
    # Term i is (A L)^i / i!, and counts L i! k! / (i + k + 1)! times in the integral for the power k.
    common = math.factorial(len(terms) + powers)
    shares = [[common // ((i + k + 1) * math.comb(i + k, k)) for i in range(len(terms))] for k in range(powers)]
    means = Balls(_blocks(np.array(shares, object), middles) // common, np.tile(radius + 1, powers), bits)
    peak = abs(middles).sum(axis=0) + radius
    maps = Balls.beside([Balls(middles.sum(axis=0), radius, bits), means.scaled(length)])
    return Propagator(maps, scaled_above(peak, length), peak)


def _doubled(linear: LinearPart, half: Propagator, length: Fraction, powers: int) -> Propagator:
    """From the propagator over `length` to that over twice as long."""
    count, bits, exponential = linear.count, linear.bits, half.exponential
    early = exponential @ half.maps
    pascal = np.array([[math.comb(k, j) for j in range(powers)] for k in range(powers)], object)
    halvings = np.arange(powers).repeat(count).astype(object)

    def joined(first: Integers, second: Integers) -> Integers:
        late = _blocks(pascal, np.array(np.hsplit(second[:, count:], powers)))
        return np.hstack([first[:, :count], (first[:, count:] + late) >> halvings])

    maps = Balls(joined(early.middle, half.maps.middle), joined(early.radius, half.maps.radius) + 2, bits)
    # E(L + s) is E(L) E(s). It is also E(L) plus the integral of E(s) A E(L), in which no fast mode is left.
    integral, peak = np.hsplit(product_above(exponential.size, np.hstack([half.integral, half.peak]), bits), 2)
    slow = exponential.size + product_above(half.integral, (linear.matrix @ exponential).size, bits)
    integral, peak = np.minimum(integral, scaled_above(slow, length)), np.minimum(peak, slow)
    return Propagator(maps, half.integral + integral, np.maximum(half.peak, peak))


@lru_cache(maxsize=32)
def propagator(linear: LinearPart, length: Fraction, powers: int) -> Propagator:
    """By scaling and squaring. Raises MagnitudeError if an entry is too large."""
    if linear.norm * length > _LARGEST_NORM:
        raise MagnitudeError("the linear part is too large for the length of the step")
    if linear.norm * length <= _SERIES_NORM:
        return _by_series(linear, length, powers)
    return _doubled(linear, propagator(linear, length / 2, powers), length / 2, powers)


@lru_cache(maxsize=32)
def propagator_weights(linear: LinearPart, length: Fraction, powers: int) -> Weights:
    return propagator(linear, length, powers).maps.weights(linear.model_bits)


@lru_cache(maxsize=64)
def exponential(linear: LinearPart, unit: Fraction, count: Fraction, powers: int) -> Balls:
    """E(`count` times `unit`). A product of squares, as radii would explode in a long chain of products."""
    lowest = Fraction(count.numerator & -count.numerator, count.denominator)
    if count == lowest <= 1 or count.numerator.bit_length() > 48:
        return propagator(linear, count * unit, powers).exponential
    first = count / 2 if count == lowest else count - lowest
    return exponential(linear, unit, first, powers) @ exponential(linear, unit, count - first, powers)


class _Piece(NamedTuple):
    length: Fraction
    start: Balls  # E(s) B beside its second derivative, at the s where the piece starts
    error: Integers  # at least the integral of how far each row of E(s) B is from its chord


@lru_cache(maxsize=8)
def input_response(
    linear: LinearPart, length: Fraction, powers: int, radii: tuple[Fraction, ...], pieces: int
) -> tuple[Balls, Integers]:
    """(generators, error), with the integral of E(s) B w(s) over `length` in generators @ [-1, 1]^q +- error.

    That holds for all signals w within +- `radii`, of which some must be above 0.
    """
    scaled = [[b * r for b, r in zip(row[linear.count :], radii, strict=True) if r] for row in linear.rows]
    first, inputs = Balls.of_fractions(scaled, linear.bits), len(scaled[0])

    def piece(span: Fraction, start: Balls) -> _Piece:
        bend = start.size[:, inputs:].sum(axis=1, keepdims=True)
        error = product_above(propagator(linear, span, powers).integral, bend, linear.bits)
        return _Piece(span, start, scaled_above(error[:, 0], span**2 / 8))

    def end_of(span: Fraction, start: Balls) -> Balls:
        return propagator(linear, span, powers).exponential @ start

    scale = product_above(propagator(linear, length, powers).integral, first.size, linear.bits).sum(axis=1)
    scale += scale.max() >> 8
    mesh = [piece(length, Balls.beside([first, linear.matrix @ (linear.matrix @ first)]))]
    while len(mesh) < pieces:  # any mesh would do
        worst = max(range(len(mesh)), key=lambda k: ((mesh[k].error << 32) // scale).sum())
        half, start = mesh[worst].length / 2, mesh[worst].start
        mesh[worst : worst + 1] = piece(half, start), piece(half, end_of(half, start))
    knots = [*(each.start for each in mesh), end_of(*mesh[-1][:2])]
    spans = [Fraction(0), *(each.length for each in mesh), Fraction(0)]
    columns = [knot.columns(slice(inputs)).scaled((spans[k] + spans[k + 1]) / 2) for k, knot in enumerate(knots)]
    return Balls.beside(columns), np.sum([each.error for each in mesh], axis=0)
