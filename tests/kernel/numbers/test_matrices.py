"""Matrices of balls against exact rationals."""

import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import examples

from rigor.kernel.errors import MagnitudeError
from rigor.kernel.numbers.matrices import Balls, product, product_above


def integers(rng, rows, columns, bits):
    """Half of the entries are at the limits."""
    limit = 1 << bits
    inner = [rng.randrange(-limit, limit) for _ in range(rows * columns)]
    draws = [rng.choice([-limit, limit - 1, x, x]) for x in inner]
    return np.array(draws, object).reshape(rows, columns)


def balls_and_member(rng, rows, columns, bits):
    balls = Balls(integers(rng, rows, columns, bits + 3), abs(integers(rng, rows, columns, rng.randrange(bits))), bits)
    balls = rng.choice([balls, Balls(balls.middle, 0 * balls.radius, bits)])
    signs = np.array(rng.choices([-1, 1], k=rows * columns)).reshape(rows, columns)
    return balls, (balls.middle + signs * balls.radius) * Fraction(1, 1 << bits)


def holds(balls, truth):
    return (abs(truth * (1 << balls.bits) - balls.middle) <= balls.radius).all()


@pytest.mark.parametrize("bits", [1, 22, 23, 46, 107, 300])
@pytest.mark.parametrize("terms", [13, 31, 127])
def test_products_by_digits_are_exact(terms, bits):
    rng = random.Random(terms * bits)
    full = np.full((13, terms), (1 << bits) - 1, object)
    for a, b in [(integers(rng, 13, terms, bits), integers(rng, terms, 14, bits + 5)), (full, full.T)]:
        assert (product(a, b) == a @ b).all()
        assert (product_above(a, b, 7) << 7 >= a @ b).all()


@examples(0.5)
@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(20, 110))
def test_balls_contain_exact_results(seed, size, bits):
    rng = random.Random(seed)
    (a, first), (b, second) = (balls_and_member(rng, size, size, bits) for _ in range(2))
    factor = Fraction(rng.randrange(1000), rng.randrange(1, 1000))
    assert holds(a @ b, first @ second) and holds(a.scaled(factor), first * factor)
    assert holds(Balls.of_fractions((first * factor).tolist(), bits), first * factor)
    mantissa, exponent = a.weights(24)
    for truth, digits, unit in zip(first.flat, mantissa.ravel().tolist(), exponent.ravel().tolist(), strict=True):
        assert abs(digits) <= 1 << 24 and abs(truth / Fraction(2) ** unit - digits) <= 2


def test_a_product_of_points_is_narrow():
    third = Balls.of_fractions([[Fraction(1, 3)] * 20] * 20, 100)
    assert (third @ third).radius.max() < 20


def test_a_huge_product_is_refused():
    huge = Balls.of_fractions([[Fraction(2) ** 600]], 50)
    with pytest.raises(MagnitudeError):
        huge @ huge
