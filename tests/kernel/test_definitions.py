"""The fast products and substitutions of the kernel, against their plain definitions."""

import random
from fractions import Fraction

import numpy as np
import pytest
from definitions import combination, power_of_two, product, spare_radii, substituted, terms
from hypothesis import given
from hypothesis import strategies as st
from oracle import ball, encloses, examples, holds, network_value, random_layers

import rigor
from rigor.kernel.models.basis import basis
from rigor.kernel.models.taylor import Models
from rigor.kernel.networks.substitution import Bounds
from rigor.kernel.numbers import exact
from rigor.kernel.numbers.exact import Weights

seeds = st.integers(0, 2**32)
lengths = st.sampled_from([24, 31, 32, 41, 52, 53, 90])
UNIT = 65


@pytest.fixture
def _operands_in_range(monkeypatch):
    """`multiply` and `matmul` assume that no entry exceeds 2^bits, and `select_sums` that no row reaches 2^53."""

    def checked(function, is_in_range):
        def call(*arguments):
            assert is_in_range(*arguments)
            return function(*arguments)

        monkeypatch.setattr(exact, function.__name__, call)

    for function in (exact.multiply, exact.matmul):
        checked(function, lambda a, b, bits: all((abs(x.astype(object)) <= 2**bits).all() for x in (a, b)))
    checked(exact.select_sums, lambda x, _: x.dtype == object or (x.astype(object).sum(axis=1) < 2**53).all())


def full_models(rng, bits, monomials, shape):
    """Rows whose sizes sum to the most that is allowed, in a few terms or in all of them."""
    rows, powers, symbols = shape
    count, data = powers * (monomials.size + symbols + 1), []
    for _ in range(rows):
        shares, signs = rng.choice([(1,), (1, 1, 2**9), (0, 0, 0, 1)]), rng.choice([(1,), (-1,), (1, -1)])
        sizes = [rng.getrandbits(bits) * rng.choice(shares) + 1 for _ in range(count)]
        data.append([rng.choice(signs) * ((size << bits) // sum(sizes)) for size in sizes])
    data = np.array(data, exact.dtype(bits)).reshape(rows, powers, -1)
    data[:, :, -1] = abs(data[:, :, -1])
    return Models(monomials, bits, data, np.array([rng.choice([0, 0, 3, -40]) - bits for _ in range(rows)]))


def assert_holds_and_little_more(models, row, definition, size):
    spare = spare_radii(terms(models, row), definition)
    assert min(spare) >= 0 and spare[-1] <= size * models.data[row].size * 2 ** (12 - min(models.bits, 48))


@pytest.mark.usefixtures("_operands_in_range")
@given(seeds, lengths)
def test_a_product_of_models(seed, bits):
    rng = random.Random(seed)
    monomials, shape = basis(rng.randint(0, 2), rng.randint(1, 3)), (2, rng.randint(1, 3), rng.randint(0, 2))
    a, b = (full_models(rng, bits, monomials, shape) for _ in range(2))
    b.data[1], b.exponent[1] = a.data[1], a.exponent[1]
    result = a.times(b, np.array([1]))
    for row in range(2):
        definition = product(terms(a, row), terms(b, row), monomials.order, a.powers, is_square=row == 1)
        assert_holds_and_little_more(
            result, row, definition, power_of_two(a.exponent[row] + b.exponent[row] + 2 * bits)
        )


@pytest.mark.usefixtures("_operands_in_range")
@given(seeds, lengths, st.sampled_from([1, 2, 7]), st.booleans())
def test_a_combination_of_models(seed, bits, count, names):
    """The true weights are as far from their mantissas as they may be."""
    rng = random.Random(seed)
    shape = 2 * count, 1 if names else rng.randint(1, 3), rng.randint(0, 2)
    a = full_models(rng, bits, basis(rng.randint(0, 2), 2), shape)
    rows = [terms(a, row) for row in range(a.rows)]
    pairs = [
        (rng.choice([2**bits, -(2**bits), rng.getrandbits(bits)]), rng.choice([0, 0, -3, -70]) - bits) for _ in rows
    ]
    true = [(mantissa + rng.choice([-2, 2])) * power_of_two(exponent) for mantissa, exponent in pairs]
    size = count * max(power_of_two(a.exponent.max() + bits + exponent + bits) for _, exponent in pairs)
    named = [row for row in range(a.rows) if names and rng.random() < 0.5]
    result = a.combine(Weights.of_pairs([pairs], bits), np.array(named, dtype=int) if names else None)
    symbols = {row: a.symbols + place for place, row in enumerate(named)}
    assert_holds_and_little_more(result, 0, combination(true, rows, symbols), size)
    mixed = a.mix(Weights.of_pairs([pairs[::2], pairs[1::2]], bits))
    for row in range(2):
        assert_holds_and_little_more(mixed, row, combination(true[row::2], rows[row::2]), size)


def random_bounds(rng, names):
    """A network whose neurons may differ widely in scale or cancel, and its bounds on two boxes."""
    layers = random_layers(rng, [2, *rng.choices([1, 3, 8], k=rng.randint(1, 4))], names, bypass=rng.random() < 0.3)
    for weights, *_ in layers:
        weights[0] = [w * Fraction(10) ** rng.choice([0, 0, -9, 1]) for w in weights[0]]
        weights[-1] = rng.choice([weights[-1], [-w * Fraction(2**30 + 1, 2**30) for w in weights[0]]])
    low = np.array([[rng.randint(-2, 1) << UNIT for _ in range(2)] for _ in range(2)], dtype=object)
    high = low + rng.choice([3 << UNIT, 1 << (UNIT - 9), 99])
    return layers, Bounds([(layer, None) for layer in rigor.Network(layers).layers], low, high, UNIT, lambda: None)


@examples(0.7)
@given(seeds)
def test_a_substitution_agrees_to_the_last_bit(seed):
    rng = random.Random(seed)
    layers, bounds = random_bounds(rng, ["relu", "relu", "leaky_relu(0.3)", "linear", "satlins"])
    for box in range(2):
        coefficients = [rng.choice([1, -1, 2**52 - 1, rng.getrandbits(80)]) for _ in layers[-1][1]]
        found = bounds.forms(np.array([box]), np.array([coefficients], dtype=object))
        constant = found.constant[0] if found.linear[0] else None
        assert (found.least[0], constant) == substituted(bounds, box, coefficients)


@examples(0.5)
@given(seeds)
def test_every_level_keeps_the_invariant(seed):
    """At a corner or the centre: the true deviations, the y that they give, and what a level says of them."""
    rng = random.Random(seed)
    layers, bounds = random_bounds(rng, ["relu", "leaky_relu(0.3)", "linear", "tanh"])
    first = bounds.levels[0]
    point = [rng.choice(ends) for ends in zip(first.low[0], first.centre[0], first.high[0], strict=True)]
    scales = [bounds.scales, *(stage.scales for stage in bounds.stages)]
    ys = []
    for depth, (level, scale) in enumerate(zip(bounds.levels, scales, strict=True)):
        values = [x * 2**UNIT for x in network_value(layers[:depth], [Fraction(x, 2**UNIT) for x in point])]
        assert all(map(holds, level.low[0], level.high[0], values))
        deviations = [(x - c) / ball(power_of_two(s)) for x, c, s in zip(values, level.centre[0], scale, strict=True)]
        block = power_of_two(level.exponent[0])
        assert all(holds(-r * block, r * block, d) for r, d in zip(level.radius[0].tolist(), deviations, strict=True))
        for neuron, y in enumerate(ys):
            lines = zip(level.slopes[0, neuron].tolist(), level.offsets[0, neuron].tolist(), strict=True)
            below, above = (y * slope / 2**20 + ball(offset * block) for slope, offset in lines)
            assert not deviations[neuron] < below and not deviations[neuron] > above
        if depth:
            swing = sum(abs(y) for y, slopes in zip(ys, level.slopes[0], strict=True) if slopes.any())
            assert encloses(rigor.Interval(-1, int(level.swing[0]), bits=64), swing / ball(block))
        if depth < len(layers):
            weights = bounds.stages[depth].coarse.astype(int).tolist()
            ys = [sum(w * d for w, d in zip(row, deviations, strict=True)) / 2**26 for row in weights]
