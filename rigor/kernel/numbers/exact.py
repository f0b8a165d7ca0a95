"""Integer arrays whose products are cut short with a known error.

Up to 52 bits the entries are int64, and products are assembled from slices that cannot overflow.
Above that they are Python integers. proofs/arithmetic.md derives every bound used here.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

from .interval import Interval

Integers: TypeAlias = npt.NDArray[Any]

MACHINE_BITS = 52
PRODUCT_ERROR, WEIGHT_ERROR = 2, 3  # in units of the last bit: of `multiply`, and of a weight that has been shifted
ABSENT = -(1 << 30)  # the exponent of a weight that is exactly zero

_POWERS = 1 << np.arange(63, dtype=np.int64)
_bit_length = np.frompyfunc(int.bit_length, 1, 1)


def dtype(bits: int) -> type:
    return np.int64 if bits <= MACHINE_BITS else object


def bit_lengths(values: Integers) -> Integers:
    """The length in bits of each entry, none of which is negative."""
    if values.dtype == object:
        return np.asarray(_bit_length(values), dtype=np.int64)
    return _POWERS.searchsorted(values, side="right")


def shift(values: Integers, left: Integers | int) -> Integers:
    """floor(values * 2^left), for shifts of either sign. The result must fit its type."""
    up, down = np.maximum(left, 0), np.maximum(np.negative(left), 0)
    if values.dtype == object and not (up.any() and down.any()):  # each pass over Python integers is slow
        result: Integers = values << up if up.any() else values >> down
    else:
        result = (values << up) >> down
    return result


def shift_up(values: Integers, left: Integers | int) -> Integers:
    """The same, rounded up."""
    return -shift(-values, left)


def multiply(a: Integers, b: Integers, bits: int) -> Integers:
    """a b / 2^bits within PRODUCT_ERROR, entry by entry, for |a|, |b| <= 2^bits."""
    if bits > MACHINE_BITS or bits <= 31:
        result: Integers = (a * b) >> bits
        return result
    half = bits // 2
    a_high, b_high, mask = a >> half, b >> (bits - half), (1 << (bits - half)) - 1
    result, crossed = a_high * (b & mask), (a & ((1 << half) - 1)) * b_high
    result >>= bits - half
    crossed >>= half
    result += crossed
    result += np.multiply(a_high, b_high, out=crossed)
    result += 1
    return result


def _slices(values: Integers, bits: int, length: int) -> tuple[Integers, Integers]:
    low = (values >> (bits - 2 * length) if bits > 2 * length else values) & ((1 << length) - 1)
    return (values >> (bits - length)).astype(np.float64), low.astype(np.float64)


def matmul(a: Integers, b: Integers, bits: int) -> tuple[Integers, int, int]:
    """(c, extra, error) with every entry of a @ b / 2^(bits + extra) within `error` of c.

    Needs |a|, |b| <= 2^bits. The slices are so short that every partial sum is an integer below
    2^53, so BLAS adds them exactly in any order.
    """
    if bits > MACHINE_BITS:
        return (a @ b) >> bits, 0, 1
    terms = a.shape[-1]
    length = min(bits, 53 - terms.bit_length()) // 2
    (a_high, a_low), (b_high, b_low) = _slices(a, bits, length), _slices(b, bits, length)
    result = (a_high @ b_low).astype(np.int64)
    result += (a_low @ b_high).astype(np.int64)
    result >>= length
    result += (a_high @ b_high).astype(np.int64)
    return result, bits - 2 * length, 3 * terms + 1


def select_sums(values: Integers, selection: npt.NDArray[np.float64]) -> Integers:
    """values @ selection exactly, for zeros and ones and rows of `values` that sum below 2^53."""
    if values.dtype == object:
        return np.stack([values[..., chosen].sum(axis=-1) for chosen in selection.T != 0], axis=-1)
    return (values.astype(np.float64) @ selection).astype(np.int64)


class Weights(NamedTuple):
    """Reals, each within 2 * 2^exponent of mantissa * 2^exponent, with |mantissa| <= 2^bits."""

    mantissa: Integers
    exponent: Integers

    @staticmethod
    def of_ratios(numerators: Integers, denominators: Integers | int, bits: int) -> Weights:
        """From Python integers, the denominators positive. Uses up only half of the tolerance."""
        below = np.broadcast_to(np.asarray(denominators, dtype=object), numerators.shape)
        left = bits - 1 - bit_lengths(abs(numerators)) + bit_lengths(below)
        mantissa = shift(numerators, left) // below
        return Weights(mantissa.astype(dtype(bits)), np.where(numerators == 0, ABSENT, -left))

    @staticmethod
    def of_fractions(rows: Sequence[Sequence[Fraction]], bits: int) -> Weights:
        ratios: Integers = np.array([[entry.as_integer_ratio() for entry in row] for row in rows], dtype=object)
        return Weights.of_ratios(ratios[..., 0], ratios[..., 1], bits)

    @staticmethod
    def of_pairs(rows: Sequence[Sequence[tuple[int, int]]], bits: int) -> Weights:
        """From rows of what `weight` returns."""
        pairs: Integers = np.array(rows, dtype=dtype(bits))
        return Weights(pairs[..., 0], pairs[..., 1].astype(np.int64))


def weight(value: Interval, bits: int) -> tuple[int, int]:
    """The mantissa and exponent of a weight that stands for every real in `value`."""
    if value.is_point() and value.sign() == 0:
        return 0, ABSENT
    exponent = value.magnitude() - bits
    low, high = value.scaled(exponent)
    if high - low > 2:
        exponent += (high - low).bit_length()
        low, _ = value.scaled(exponent)
    return low, exponent
