"""Matrices of reals, as Python integers in one fixed unit. proofs/exponential.md derives the bounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import cast

import numpy as np

from ..errors import MagnitudeError
from . import exact
from .exact import Integers, Weights

_FEW = 12  # with no more rows or columns than this, Python's own products are quicker than BLAS on digits
_COARSE_BITS = 20  # after the point, in the sizes that multiply a radius
_LARGEST = 1000


def _digits(values: Integers, length: int) -> list[Integers]:
    """In base 2^length, the lowest first. Only the last has a sign."""
    count = int(abs(values).max()).bit_length() // length + 1
    digits = [(values >> (k * length)) & ((1 << length) - 1) for k in range(count - 1)]
    return [digit.astype(np.float64) for digit in (*digits, values >> ((count - 1) * length))]


def product(a: Integers, b: Integers) -> Integers:
    """a @ b exactly. The digits are so short that every partial sum in BLAS is an integer below 2^53."""
    result: Integers
    if min(*a.shape, *b.shape) <= _FEW:
        result = a @ b
        return result
    length = (53 - len(b).bit_length()) // 2
    left, right = _digits(a, length), _digits(b, length)
    if min(len(left), len(right)) > 1000:
        raise MagnitudeError("the entries of a matrix have too many digits")
    sums = np.zeros((len(left) + len(right) - 1, len(a), b.shape[1]), np.int64)
    for i, first in enumerate(left):
        for j, second in enumerate(right):
            sums[i + j] += (first @ second).astype(np.int64)
    result = cast(Integers, sums[-1].astype(object))
    for digit in sums[-2::-1]:
        result = (result << length) + digit.astype(object)
    return result


def product_above(a: Integers, b: Integers, bits: int) -> Integers:
    """More than a @ b / 2^bits."""
    result: Integers = (product(a, b) >> bits) + 1
    return result


def scaled_above(values: Integers, factor: Fraction) -> Integers:
    """More than `values` times `factor`."""
    result: Integers = values * factor.numerator // factor.denominator + 1
    return result


@dataclass(frozen=True, eq=False)
class Balls:
    """Stands for every matrix whose entries are within `radius` of `middle`, in units of 2^-bits."""

    middle: Integers
    radius: Integers
    bits: int

    @staticmethod
    def of_fractions(rows: Sequence[Sequence[Fraction]], bits: int) -> Balls:
        middle: Integers = np.array([[(x.numerator << bits) // x.denominator for x in row] for row in rows], object)
        return Balls(middle, np.ones_like(middle), bits)

    @staticmethod
    def identity(count: int, bits: int) -> Balls:
        return Balls(np.identity(count, object) << bits, np.zeros((count, count), object), bits)

    @staticmethod
    def beside(parts: Sequence[Balls]) -> Balls:
        return Balls(np.hstack([x.middle for x in parts]), np.hstack([x.radius for x in parts]), parts[0].bits)

    @cached_property
    def size(self) -> Integers:
        """At least the absolute value of each entry."""
        result: Integers = abs(self.middle) + self.radius
        return result

    def columns(self, chosen: slice) -> Balls:
        return Balls(self.middle[:, chosen], self.radius[:, chosen], self.bits)

    def scaled(self, factor: Fraction) -> Balls:
        """Times a factor that is not negative."""
        middle = self.middle * factor.numerator // factor.denominator
        return Balls(middle, scaled_above(self.radius, factor) + 1, self.bits)

    def __matmul__(self, other: Balls) -> Balls:
        """Raises MagnitudeError above 2^1000."""
        coarse = self.bits - _COARSE_BITS
        left = np.hstack([(self.size >> coarse) + 1, self.radius])
        right = np.vstack([other.radius, (other.size >> coarse) + 1])
        radius = product_above(left, right, _COARSE_BITS) + 1
        result = Balls(product(self.middle, other.middle) >> self.bits, radius, self.bits)
        if result.size.max() >> (self.bits + _LARGEST):
            raise MagnitudeError(f"a matrix grew beyond 2^{_LARGEST}")
        return result

    def weights(self, bits: int) -> Weights:
        right = np.maximum(exact.bit_lengths(abs(self.middle)) - bits, exact.bit_lengths(self.radius))
        return Weights((self.middle >> right).astype(exact.dtype(bits)), right - self.bits)
