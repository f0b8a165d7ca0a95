"""Vectors of Taylor models with noise symbols and exact integer coefficients.

Row i stands for a real quantity x that depends on variables s and noise symbols e, all in
[-1, 1], and on a time tau in [0, 1]. With d = data[i], it asserts at every such point that

    | x / 2^exponent[i] - sum_k tau^k (sum_m d[k, m] s^m + sum_j d[k, M + j] e_j) | <= sum_k tau^k d[k, -1].

The last column is the radius. It bounds x pointwise, so x need be neither smooth nor constant.
Every operation returns models of its result that hold at the same s, e and tau, and raises
MagnitudeError above 2^1000. The absolute values in a row never sum to more than 2^bits, which
is what keeps int64 from overflowing (proofs/arithmetic.md).

A batch holds the models of several cells, with row i of cell c at i * cells + c. Each cell has its
own s and e. An operation that goes row by row takes a batch as it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ..errors import MagnitudeError
from ..numbers import exact
from ..numbers.exact import Integers, Weights
from ..numbers.interval import Interval
from . import basis as tables
from .basis import Basis, Matrix

MIN_BITS = 24
_LARGEST, _SMALLEST = 1000, -2200


class Models:
    __slots__ = ("basis", "bits", "data", "exponent", "powers", "rows", "width")

    def __init__(self, basis: Basis, bits: int, data: Integers, exponent: Integers) -> None:
        self.basis, self.bits, self.data, self.exponent = basis, bits, data, exponent
        self.rows: int
        self.powers: int  # of time
        self.width: int
        self.rows, self.powers, self.width = data.shape

    @staticmethod
    def of_box(basis: Basis, bits: int, box: Sequence[Interval], columns: Sequence[int], width: int) -> Models:
        """One row per interval, `width` columns wide, with its half-width in the column given.

        In a column of a variable or symbol, that then runs through the whole interval.
        """
        data: Integers = np.zeros((len(box), 1, width), exact.dtype(bits))
        exponent = [max(side.magnitude(), _SMALLEST) - bits for side in box]
        for row, side in enumerate(box):
            low, high = side.scaled(exponent[row])
            data[row, 0, 0], data[row, 0, columns[row]] = low + high, high - low
        return Models(basis, bits, data, np.array(exponent, dtype=np.int64) - 1).cut()

    @property
    def symbols(self) -> int:
        return self.width - self.basis.size - 1

    def holding(self, data: Integers, exponent: Integers) -> Models:
        return Models(self.basis, self.bits, data, exponent)

    def cut(self) -> Models:
        """Restore the bound on each row's sum, from any sum below 2^63."""
        if 2 * self.powers * self.width > 1 << (self.bits - 1):
            raise MagnitudeError("the models have too many terms for this precision")
        top = np.maximum(exact.bit_lengths(np.add.reduce(abs(self.data), (1, 2))) + self.exponent, _SMALLEST)
        if max(top.tolist(), default=0) > _LARGEST:
            raise MagnitudeError(f"an enclosure grew beyond 2^{_LARGEST}")
        exponent = top - (self.bits - 1)
        left = self.exponent - exponent
        raised = np.maximum(left, 0)
        data = self.data << raised[:, None, None]
        data >>= (raised - left)[:, None, None]
        data[:, :, -1] += self.width
        return Models(self.basis, self.bits, data, exponent)

    def take(self, rows: Integers | slice | list[int]) -> Models:
        return Models(self.basis, self.bits, self.data[rows], self.exponent[rows])

    def padded(self, powers: int, width: int) -> Models:
        """The same models with room for more powers of time and more noise symbols."""
        if powers == self.powers and width == self.width:
            return self
        data = np.zeros((self.rows, powers, width), self.data.dtype)
        data[:, : self.powers, : self.width - 1] = self.data[:, :, :-1]
        data[:, : self.powers, -1] = self.data[:, :, -1]
        return self.holding(data, self.exponent)

    def aligned(self, multiple: int) -> Models:
        """The same models, with idle symbols up to a multiple of so many columns."""
        return self.padded(self.powers, self.width + -self.width % multiple)

    def one(self, rows: int = 1) -> Models:
        data = np.zeros((rows, self.powers, self.width), self.data.dtype)
        data[:, 0, 0] = 1 << (self.bits - 1)
        return self.holding(data, np.array([1 - self.bits] * rows))

    def of_constants(self, box: Sequence[Interval]) -> Models:
        """Models like these of any quantities in the box, with each half-width in the radius."""
        return Models.of_box(self.basis, self.bits, box, [-1] * len(box), self.basis.size + 1)

    def envelope(self) -> Models:
        """Models of every quantity that is no larger in size than these."""
        data = np.zeros_like(self.data)
        data[:, :, -1] = abs(self.data).sum(axis=2)
        return self.holding(data, self.exponent)

    def plus(self, other: Models) -> Models:
        powers, width = max(self.powers, other.powers), max(self.width, other.width)
        exponent = np.maximum(self.exponent, other.exponent)
        data = self.padded(powers, width).data >> (exponent - self.exponent)[:, None, None]
        added = other.data >> (exponent - other.exponent)[:, None, None]
        data[:, : other.powers, : other.width - 1] += added[:, :, :-1]
        data[:, : other.powers, -1] += added[:, :, -1]
        data[:, :, -1] += 2 * width
        return self.holding(data, exponent).cut()

    def constants(self, middle: Integers, radius: Integers, unit: int) -> Models:
        """Models of (middle +- radius) * 2^unit, given as Python integers, without noise symbols."""
        left = self.bits - 1 - exact.bit_lengths(abs(middle) + radius)
        data = np.zeros((len(middle), 1, self.basis.size + 1), self.data.dtype)
        data[:, 0, 0], data[:, 0, -1] = exact.shift(middle, left), exact.shift(radius, left) + 2
        return self.holding(data, unit - left)

    def combine(self, weights: Weights, named: Integers | None = None) -> Models:
        """Row i of the result is sum_j weights[i, j] * row j.

        The radii of the rows `named` become new noise symbols. If they depend on time then so do the
        symbols, which must be forgotten before the models are integrated.
        """
        return self._weighted(weights, self.data, self.exponent, named)

    def combine_each(self, weights: Weights, cells: int, named: Integers | None = None) -> Models:
        """`combine` in each cell of a batch."""
        if cells == 1:
            return self.combine(weights, named)
        data = self.data.reshape(-1, cells, self.powers, self.width).swapaxes(0, 1)
        by_cell = self._weighted(weights, data, self.exponent.reshape(-1, cells).T[:, None], named)
        return by_cell.take(np.arange(by_cell.rows).reshape(cells, -1).T.ravel())

    def mix(self, weights: Weights) -> Models:
        """The rows form blocks of len(weights). Row i of the result is sum_j weights[i, j] * row i of block j."""
        rows, blocks = weights.mantissa.shape
        data = self.data.reshape(blocks, rows, self.powers, self.width).swapaxes(0, 1)
        each = Weights(weights.mantissa[:, None], weights.exponent[:, None])
        return self._weighted(each, data, self.exponent.reshape(blocks, rows).T[:, None], None)

    def _weighted(self, weights: Weights, data: Integers, exponents: Integers, named: Integers | None) -> Models:
        """Every term of a sum is brought to the exponent `top` of its largest. Its unit is 2^(top + bits + extra)."""
        sizes = weights.exponent + exponents
        top = np.maximum.reduce(sizes, -1, keepdims=True)
        factors, terms = weights.mantissa >> (top - sizes), sizes.shape[-1]
        flat, extra, matmul_error = exact.matmul(factors, data.reshape(*data.shape[:-2], -1), self.bits)
        result = flat.reshape(-1, self.powers, self.width)
        radii = exact.multiply(factors[..., None], data[..., None, :, :, -1], self.bits) >> extra
        radii = radii.reshape(-1, terms, self.powers)
        if named is not None:
            result = np.concatenate([result[:, :, :-1], radii[:, named].swapaxes(1, 2), result[:, :, -1:]], axis=2)
            radii[:, named] = 0
        term_error = exact.WEIGHT_ERROR + exact.PRODUCT_ERROR + 1  # its weight, its radius, and the shift of that
        result[:, :, -1] = np.add.reduce(abs(radii), 1) + (matmul_error * self.width + term_error * terms)
        return Models(self.basis, self.bits, result, top.ravel() + (self.bits + extra)).cut()

    def _group_sizes(self) -> Integers:
        """Sums of absolute values for each degree, the noise symbols and the radius."""
        sizes = np.add.reduceat(abs(self.data), [*self.basis.starts, self.basis.size, self.width - 1], axis=2)
        if not self.symbols:
            sizes[:, :, -2] = 0
        return sizes.reshape(self.rows, -1)

    def times(self, other: Models, squares: Integers | slice | None = None) -> Models:
        """Multiply row by row, in the same shape. Terms that have no column go to the radius.

        In the rows `squares`, both factors must be one and the same quantity. Before the cut, the
        unit of a row is 2^bits times the product of its factors' units.
        """
        rows, powers, width = self.data.shape
        plan, size, bits = tables.product_plan(self.basis, powers), self.basis.size, self.bits

        # The constant terms of each factor times all terms of the other.
        constants = np.zeros((rows, 2, powers + 1), self.data.dtype)
        constants[:, 0, :-1], constants[:, 1, :-1] = self.data[:, :, 0], other.data[:, :, 0]
        lagged = constants[:, :, plan.lags].swapaxes(1, 2).reshape(rows, powers, 2 * powers)
        factors = np.concatenate([other.data, self.data], axis=1)
        factors[:, powers:, 0] = 0  # constant times constant counts once
        data, extra, matmul_error = exact.matmul(lagged, factors, bits)
        data <<= extra

        if len(plan.left):  # the other pairs of monomials whose product has a column
            left = self.data[:, :, :size].reshape(rows, -1).take(plan.left, axis=1)
            right = other.data[:, :, :size].reshape(rows, -1).take(plan.right, axis=1)
            terms = np.add.reduceat(exact.multiply(left, right, bits), plan.starts, axis=1)
            data[:, :, self.basis.starts[2] : size] += terms.reshape(rows, powers, -1)

        # Every remaining pair, by the sizes of its groups.
        spread = exact.select_sums(self._group_sizes(), plan.dropped).reshape(rows, powers, -1)
        dropped = exact.multiply(spread, other._group_sizes()[:, None], bits).sum(axis=2)
        products = len(plan.left) + spread.shape[2]  # no power of time took more from `multiply`
        data[:, :, -1] = dropped + ((matmul_error << extra) * width + exact.PRODUCT_ERROR * products)
        if squares is not None:  # the square of the terms that were bounded against each other is not negative
            bounded = abs(self.data[squares, 0, size if self.basis.order > 1 else 1 :]).sum(axis=1)
            half = np.maximum(exact.multiply(bounded, bounded, bits) - exact.PRODUCT_ERROR, 0) >> 1
            data[squares, 0, 0] += half
            data[squares, 0, -1] -= half
        return self.holding(data, self.exponent + other.exponent + bits).cut()

    def _along_time(self, matrix: Matrix) -> Models:
        """Apply a matrix without negative entries to the powers of time, of the radius too."""
        data, extra, error = exact.matmul(matrix.entries, self.data, self.bits)
        data[:, :, -1] += error * self.width + 1
        return self.holding(data, self.exponent + (matrix.exponent + extra))

    def integral(self, length: Fraction) -> Models:
        """Models of `length` times the integral from 0 to tau."""
        return self._along_time(tables.integration(self.powers, length, self.bits)).cut()

    def during(self, first: Fraction, last: Fraction) -> Models:
        """Models at time first + (last - first) tau, for 0 <= first <= last <= 1."""
        if self.powers == 1 or last - first == 1:
            return self
        return self._along_time(tables.window(self.powers, first, last, self.bits)).cut()

    def half(self, variable: int, upper: bool) -> Models:
        """Models on the lower or upper half of one variable, stretched back to [-1, 1]."""
        size = self.basis.size
        substitution = tables.halving(self.basis, variable, upper, self.bits)
        polynomial, extra, error = exact.matmul(self.data[:, :, :size], substitution, self.bits)
        data = self.data >> extra
        data[:, :, :size] = polynomial
        data[:, :, -1] += error * size + self.width
        return self.holding(data, self.exponent + extra).cut()

    def limits(self) -> tuple[Integers, Integers]:
        """Integers between which each row lies, in its own units, for all s, e and tau."""
        hull = self if self.powers == 1 else self._along_time(tables.bernstein(self.powers, self.bits))
        middle, sizes = hull.data[:, :, 0], abs(hull.data[:, :, 1:]).sum(axis=2)
        low, high = middle - sizes, middle + sizes
        if len(self.basis.squares):  # these monomials never go below zero
            squares = hull.data[:, :, self.basis.squares]
            low += np.maximum(squares, 0).sum(axis=2)
            high += np.minimum(squares, 0).sum(axis=2)
        extra = hull.exponent - self.exponent
        return low.min(axis=1) << extra, high.max(axis=1) << extra

    def ranges(self) -> list[Interval]:
        """Enclose each row over all s, e and tau."""
        low, high = self.limits()
        rows = zip(low.tolist(), high.tolist(), self.exponent.tolist(), strict=True)
        return [Interval.dyadic(*row, self.bits + 12) for row in rows]


def stack(parts: Sequence[Models]) -> Models:
    """All rows of `parts`, whose noise symbols mean the same as far as each has them."""
    if len(parts) == 1:
        return parts[0]
    powers, width = max([part.powers for part in parts]), max([part.width for part in parts])
    data = np.concatenate([part.padded(powers, width).data for part in parts])
    return parts[0].holding(data, np.concatenate([part.exponent for part in parts]))


def in_each_cell(rows: Integers, cells: int) -> Integers:
    """Where a batch has these rows of every cell."""
    return rows if cells == 1 else (rows[:, None] * cells + np.arange(cells)).ravel()


def powers_of(base: Models, degree: int) -> list[Models]:
    """base^1 to base^degree, from as few rounds of multiplication as possible."""
    result = [base]
    while (count := min(len(result), degree - len(result))) > 0:
        last = slice(-base.rows, None) if count == len(result) else None
        products = stack(result[:count]).times(stack(result[-1:] * count), last)
        result += [products.take(slice(k * base.rows, (k + 1) * base.rows)) for k in range(count)]
    return result
