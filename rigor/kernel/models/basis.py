"""The monomials of a Taylor model, and the index tables that its arithmetic runs on."""

from __future__ import annotations

import itertools
import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ..errors import InputError, MagnitudeError
from ..numbers.exact import Integers, dtype

MAX_MONOMIALS = 2000
_MAX_PRODUCT_TERMS = 1 << 21


class ProductPlan(NamedTuple):
    """How to multiply two models with a given number of powers of time."""

    lags: Integers  # lags[k, j] = k - j, or the index of a padded zero where that is negative
    left: Integers  # the factors of each kept product of two monomials that are not constant,
    right: Integers  # as flat indices, grouped by the term that they add to
    starts: Integers
    dropped: npt.NDArray[np.float64]  # which products of groups go to which power of the radius


class Basis:
    """All monomials up to `order` in `variables` variables, by rising degree.

    A monomial is the sorted tuple of its variables: (0, 0, 2) is s0^2 s2.
    """

    def __init__(self, variables: int, order: int) -> None:
        self.variables, self.order = variables, order if variables else 0
        self.size = math.comb(variables + order, order)
        if self.size > MAX_MONOMIALS:
            raise InputError(f"Order {order} in {variables} variables has over {MAX_MONOMIALS} terms. Lower the order.")
        choose = itertools.combinations_with_replacement
        self.monomials = [m for degree in range(self.order + 1) for m in choose(range(variables), degree)]
        self.index = {monomial: column for column, monomial in enumerate(self.monomials)}
        self.starts = [self.index[(0,) * degree] for degree in range(self.order + 1)]
        self.squares = np.array([i for i, m in enumerate(self.monomials) if m and m[::2] == m[1::2]], dtype=np.intp)

    def __reduce__(self) -> tuple[object, ...]:
        return basis, (self.variables, self.order)


@lru_cache(maxsize=64)
def basis(variables: int, order: int) -> Basis:
    return Basis(variables, order)


@lru_cache(maxsize=64)
def _monomial_pairs(of: Basis) -> Integers:
    pairs = [
        (i, j, of.index[tuple(sorted(a + b))])
        for i, a in enumerate(of.monomials)
        if 0 < len(a) < of.order
        for j, b in enumerate(of.monomials[1 : of.starts[of.order - len(a) + 1]], 1)
    ]
    return np.array(pairs, dtype=np.intp).reshape(-1, 3)


@lru_cache(maxsize=128)
def product_plan(of: Basis, powers: int) -> ProductPlan:
    lags = np.subtract.outer(np.arange(powers), np.arange(powers))
    total, second = np.nonzero(lags >= 0)
    pairs = _monomial_pairs(of)
    if len(pairs) * len(total) > _MAX_PRODUCT_TERMS:
        raise MagnitudeError("a product has too many terms at this order and degree")
    left, right, target = (
        np.add.outer(power * of.size, pairs[:, side]).ravel()
        for side, power in enumerate((total - second, second, total))
    )
    by_target = np.argsort(target, kind="stable")
    starts = np.flatnonzero(np.diff(target[by_target], prepend=-1))

    groups = of.order + 3  # each degree, then the noise symbols, then the radius
    noise = groups - 2
    dropped = np.zeros((powers, groups, powers, powers, groups))
    for g, h in itertools.product(range(groups), repeat=2):
        kept = g + h <= of.order or {g, h} == {0, noise}
        for i, j in itertools.product(range(powers), repeat=2):
            dropped[i, g, min(i + j, powers - 1), j, h] = i + j >= powers or not kept
    flat = dropped.reshape(powers * groups, -1)
    return ProductPlan(np.where(lags < 0, powers, lags), left[by_target], right[by_target], starts, flat)


class Matrix(NamedTuple):
    """Rationals, each within one unit of `entries`. A unit is 2^(exponent - bits)."""

    entries: Integers
    exponent: int


def _matrix(rows: list[list[Fraction]], bits: int) -> Matrix:
    largest = max(abs(entry) for row in rows for entry in row)
    exponent = largest.numerator.bit_length() - largest.denominator.bit_length()
    exponent += largest > Fraction(2) ** exponent
    scale = Fraction(2) ** (bits - exponent)
    return Matrix(np.array([[math.floor(entry * scale) for entry in row] for row in rows], dtype(bits)), exponent)


@lru_cache(maxsize=512)
def integration(powers: int, length: Fraction, bits: int) -> Matrix:
    """Maps the coefficients of p to those of `length` times its integral from 0."""
    return _matrix([[length / (j + 1) * (k == j + 1) for j in range(powers)] for k in range(powers + 1)], bits)


@lru_cache(maxsize=512)
def window(powers: int, first: Fraction, last: Fraction, bits: int) -> Matrix:
    """Maps the coefficients of p(tau) to those of p(first + (last - first) tau)."""
    span = last - first
    rows = [
        [math.comb(j, k) * span**k * first ** max(j - k, 0) for j in range(powers)]
        for k in range(powers if span else 1)
    ]
    return _matrix(rows, bits)


@lru_cache(maxsize=64)
def bernstein(powers: int, bits: int) -> Matrix:
    """Maps coefficients to Bernstein coefficients on [0, 1]. Its exponent is 0."""
    rows = [[Fraction(math.comb(k, j), math.comb(powers - 1, j)) for j in range(powers)] for k in range(powers)]
    return _matrix(rows, bits)


@lru_cache(maxsize=64)
def halving(of: Basis, variable: int, upper: bool, bits: int) -> Integers:
    """Row i holds monomial i after s -> (s +- 1) / 2, exactly, in units of 2^-bits."""
    result: Integers = np.zeros((of.size, of.size), dtype(bits))
    for row, monomial in enumerate(of.monomials):
        power, others = monomial.count(variable), [v for v in monomial if v != variable]
        for k in range(power + 1):
            factor = math.comb(power, k) * (1 if upper else -1) ** (power - k)
            result[row, of.index[tuple(sorted(others + [variable] * k))]] = factor << (bits - power)
    return result
