"""The arithmetic of Taylor models, held to its pointwise contract in exact rationals."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import encloses, evaluate, examples, model_holds

from rigor import DomainError, InputError, Interval, TaylorModel
from rigor.kernel.models.basis import basis
from rigor.kernel.models.compose import ramp
from rigor.kernel.models.symbols import forget_symbols, name_radii, thin_symbols
from rigor.kernel.models.taylor import Models, powers_of, stack
from rigor.kernel.numbers import exact
from rigor.kernel.numbers.exact import Weights
from rigor.kernel.rules.flow import ode

seeds = st.integers(0, 2**32)
lengths = st.sampled_from([24, 31, 32, 41, 52, 53, 90])


class World:
    """Random models, and one point of their domain at which the quantities take extreme values."""

    def __init__(self, seed, bits, powers=None, symbols=None):
        self.rng = rng = random.Random(seed)
        self.bits, self.basis = bits, basis(rng.randint(0, 3), rng.randint(1, 4))
        self.powers = powers or rng.randint(1, 4)
        self.s = [self.share() for _ in range(self.basis.variables)]
        self.e = [self.share() for _ in range(rng.randint(0, 3) if symbols is None else symbols)]
        self.tau = abs(self.share())

    def share(self):
        return self.rng.choice([Fraction(-1), Fraction(1), Fraction(1), Fraction(self.rng.randint(-99, 99), 99)])

    def models(self, rows):
        rng, width = self.rng, self.basis.size + len(self.e) + 1
        sizes, signs = rng.choice([(0, 0), (0, 5, 20), (0, 99, 99, 99)]), rng.choice([(1,), (-1,), (1, -1)])
        entries = [
            rng.choice(signs) * (rng.getrandbits(self.bits) >> rng.choice(sizes))
            for _ in range(rows * self.powers * width)
        ]
        data = np.array(entries, exact.dtype(self.bits)).reshape(rows, self.powers, width)
        data[:, :, -1] = abs(data[:, :, -1]) >> rng.choice([0, 12, 60])
        exponent = np.array([rng.choice([0, 0, 3, -40]) - self.bits for _ in range(rows)])
        models = Models(self.basis, self.bits, data, exponent).cut()
        return models, [self.value(models, row, self.tau) for row in range(rows)]

    def value(self, models, row, tau, error=None):
        terms = (
            [math.prod(self.s[v] for v in m) for m in self.basis.monomials]
            + self.e
            + [error or self.rng.choice([-1, 1])]
        )
        total = sum(
            tau**k * c * x for k, line in enumerate(models.data[row].tolist()) for c, x in zip(line, terms, strict=True)
        )
        return total * Fraction(2) ** int(models.exponent[row])

    def check(self, models, truths, tau=None, s=None, e=None):
        assert models.rows == len(truths) and (models.data[:, :, -1] >= 0).all()
        assert all(sum(abs(c) for c in row.ravel().tolist()) <= 2**self.bits for row in models.data)
        point = s or self.s, self.tau if tau is None else tau, self.e if e is None else e
        assert all(model_holds(models, row, truth, *point) for row, truth in enumerate(truths))
        assert all(truth in span for truth, span in zip(truths, models.ranges(), strict=True))


def extreme_integers(rng, shape, bits):
    choices = [2**bits, -(2**bits), 2**bits - 1, 1 - 2**bits, -1, 0]
    pool = rng.choice([choices[:1], choices[2:3], choices, [rng.randint(-(2**bits), 2**bits) for _ in range(50)]])
    return np.array([rng.choice(pool) for _ in range(math.prod(shape))], dtype=object).reshape(shape)


@given(seeds, lengths, st.sampled_from([1, 2, 7, 255, 256, 3000]))
def test_products_of_integers_keep_within_their_errors(seed, bits, terms):
    rng = random.Random(seed)
    a, b = extreme_integers(rng, (2, terms), bits), extreme_integers(rng, (terms, 2), bits)
    small_a, small_b = a.astype(exact.dtype(bits)), b.astype(exact.dtype(bits))
    product, extra, error = exact.matmul(small_a, small_b, bits)
    assert (abs(a @ b - (product.astype(object) << bits + extra)) <= error << bits + extra).all()
    each = exact.multiply(small_a, small_b.T, bits).astype(object)
    assert (abs(a * b.T - (each << bits)) <= exact.PRODUCT_ERROR << bits).all()


def test_a_long_sum_of_equal_products_keeps_within_its_error():
    """If float64 rounded them at all, it would round each the same way. The first value loses most to its slices."""
    rng, terms = random.Random(0), 4000
    values = np.array([2**52 - 1, *(2**52 - rng.getrandbits(48) for _ in range(12))], dtype=object)
    a = values.astype(np.int64)[:, None].repeat(terms, axis=1)
    product, extra, error = exact.matmul(a, a.T.copy(), 52)
    assert (abs(terms * np.outer(values, values) - (product.astype(object) << 52 + extra)) <= error << 52 + extra).all()


def test_numpy_shifts_past_the_word_length_as_python_does():
    values = np.array([5, -5, 0] * 20)
    assert (values >> np.full(60, 64)).tolist() == (values >> np.full(60, 1 << 30)).tolist() == [0, -1, 0] * 20


@given(st.fractions(), st.fractions(0, 1), st.integers(0, 80), lengths)
def test_weights_stand_for_their_interval(low, width, smallness, bits):
    span = Interval(low, low + width / 2**smallness, bits=bits + 16)
    mantissa, exponent = exact.weight(span, bits)
    assert abs(mantissa) <= 2**bits
    assert exponent == exact.ABSENT or all(
        abs(end / Fraction(2) ** exponent - mantissa) <= 2 for end in (span.lo, span.hi)
    )


@given(seeds, lengths, st.integers(1, 6))
def test_cutting_loses_no_value(seed, bits, excess):
    """Every other operation adds an error of its own first, which would hide that of the cut."""
    world = World(seed, bits)
    a, _ = world.models(3)
    long = a.holding((a.data << excess) + (1 << excess) - 1, a.exponent)
    world.check(long.cut(), [world.value(long, row, world.tau) for row in range(3)])


@given(seeds, lengths)
def test_sums_products_and_powers(seed, bits):
    world = World(seed, bits)
    (a, xs), (b, ys) = world.models(3), world.models(3)
    world.check(a.plus(b), [x + y for x, y in zip(xs, ys, strict=True)])
    world.check(a.times(b), [x * y for x, y in zip(xs, ys, strict=True)])
    world.check(a.times(a, np.array([0, 2])), [x * x for x in xs])
    world.check(a.envelope(), [-x for x in xs])
    for k, power in enumerate(powers_of(a, 5), 1):
        world.check(power, [x**k for x in xs])


@given(seeds, lengths)
def test_linear_combinations(seed, bits):
    world = World(seed, bits)
    a, xs = world.models(6)
    numerators = np.array([[world.rng.choice([0, 1, -7, 10**9]) for _ in range(6)] for _ in range(2)], dtype=object)
    world.check(a.combine(Weights.of_ratios(numerators, 3, bits)), list(numerators @ np.array(xs) / 3))
    mixed = [sum(numerators[i, j] * xs[2 * j + i] for j in range(3)) / 3 for i in range(2)]
    world.check(a.mix(Weights.of_ratios(numerators[:, :3], 3, bits)), mixed)
    middle, radius = numerators[0], abs(numerators[1])
    shifted = [x + Fraction(m - r, 128) for x, m, r in zip(xs, middle, radius, strict=True)]
    world.check(a.plus(a.constants(middle, radius, -7)), shifted)


@given(seeds, lengths, st.sampled_from([-1, 1]))
def test_a_combination_that_names_radii(seed, bits, error):
    world = World(seed, bits, powers=1)
    a, _ = world.models(4)
    xs = np.array([world.value(a, row, 0, error * (-1) ** row) for row in range(4)])
    numerators = np.array([[world.rng.randint(-9, 9) for _ in range(4)] for _ in range(3)], dtype=object)
    result = a.combine(Weights.of_ratios(numerators, 7, bits), np.array([1, 2]))
    world.check(result, list(numerators @ xs / 7), e=[*world.e, -error, error])


@given(seeds, lengths, st.sampled_from([0, Fraction(1, 100), Fraction(2, 3), 1, -1]))
def test_ramps(seed, bits, slope):
    world = World(seed, bits)
    a, xs = world.models(4)
    world.check(ramp(a, Fraction(slope)), [max(x, 0) + slope * min(x, 0) for x in xs])


@given(seeds, lengths, st.fractions(0, 1), st.fractions(0, 1))
def test_windows_and_halves(seed, bits, start, end):
    world, (first, last) = World(seed, bits), sorted([start, end])
    a, xs = world.models(2)
    world.check(a.during(first, last), [world.value(a, row, first + (last - first) * world.tau) for row in range(2)])
    for axis, value in enumerate(world.s):
        stretched = [*world.s[:axis], 2 * value + (-1 if value > 0 else 1), *world.s[axis + 1 :]]
        world.check(a.half(axis, value > 0), xs, s=stretched)


@given(seeds, lengths, st.fractions(Fraction(1, 1000), 50), st.sampled_from([-1, 1]))
def test_integrals(seed, bits, length, error):
    world = World(seed, bits)
    a, _ = world.models(1)
    terms = [world.value(a.holding(a.data[:, k : k + 1], a.exponent), 0, 1, error) for k in range(a.powers)]
    world.check(a.integral(length), [length * sum(c * world.tau ** (k + 1) / (k + 1) for k, c in enumerate(terms))])


@given(seeds, lengths, st.integers(1, 4))
def test_new_and_fewer_symbols_lose_no_point(seed, bits, rows):
    """One zonotope holds another only if it reaches at least as far in every direction."""
    world = World(seed, bits, powers=1, symbols=14)
    a, _ = world.models(rows)
    if seed % 2:  # nearly parallel generators, for which the parallelotope wins
        a = a.take([0] * rows).plus(a.holding(a.data, a.exponent * 0 + a.exponent[0] - 8))
    size = a.basis.size

    def reach(models, direction):
        units = np.array([d * Fraction(2) ** int(e) for d, e in zip(direction, models.exponent, strict=True)])
        terms = units @ models.data[:, 0, :-1].astype(object)
        centre = sum(c * math.prod(world.s[v] for v in m) for c, m in zip(terms, a.basis.monomials, strict=False))
        return centre + abs(terms[size:]).sum() + abs(units) @ models.data[:, 0, -1].astype(object)

    thinned = thin_symbols(a, 6)
    assert thinned.symbols <= 3 + rows
    for _ in range(20):
        direction = [world.rng.choice([0, 1, -1, world.share()]) for _ in range(rows)]
        for result in (thinned, name_radii(a), forget_symbols(a, size + 3), stack([a, a.one()]).take(slice(rows))):
            assert reach(result, direction) >= reach(a, direction)


@given(seeds, st.integers(2, 4), lengths)
def test_a_parallelotope_holds_parallel_generators(seed, rows, bits):
    """It fits them exactly, so all that it leaves unexplained is rounding."""
    rng = random.Random(seed)
    axis, sizes = ([rng.getrandbits(bits // 2 - 3) + 1 for _ in range(count)] for count in (rows, 9))
    generators = np.outer(np.array(axis, object), np.array([0, *sizes, 0], object))
    models = Models(basis(0, 1), bits, generators[:, None].astype(exact.dtype(bits)), np.zeros(rows, np.int64))
    thinned = thin_symbols(models, 1)
    assert thinned.symbols == rows
    terms = thinned.data[:, 0].astype(object) * np.array([[Fraction(2) ** int(e)] for e in thinned.exponent])
    for direction in np.array(list(itertools.product([-1, 0, 1], repeat=rows)), object):
        assert (
            abs(direction @ terms[:, 1:-1]).sum() + abs(direction) @ terms[:, -1] >= abs(direction @ generators).sum()
        )


@examples(2)
@given(seeds, lengths, st.sampled_from([0, 1, 2, 8, 12]), st.integers(0, 1))
def test_a_tube_that_is_called_inside_another_is_so(seed, bits, closeness, coarser):
    world = World(seed, bits)
    (image, (value,)), (other, _) = world.models(1), world.models(1)
    data = image.data + (other.data >> closeness + 4)
    data[:, :, -1] += 1 << bits - 9
    candidate = image.holding(data >> coarser, image.exponent + coarser).cut()
    inside, _ = ode._inside(image, candidate)
    assert not inside or model_holds(candidate, 0, value, world.s, world.tau, world.e)
    assert inside or closeness < 8


FORMULAS = {
    "sqrt(x + 3)*y": lambda x, y: (x + 3).sqrt() * y,
    "exp(x*y)": lambda x, y: (x * y).exp(),
    "log(x + 3) - y": lambda x, y: (x + 3).log() - y,
    "sin(3*x + y)": lambda x, y: (3 * x + y).sin(),
    "cos(x - y)^3": lambda x, y: (x - y).cos() ** 3,
    "tan(x/2)": lambda x, y: (x / 2).tan(),
    "atan(2*x + y)": lambda x, y: (2 * x + y).atan(),
    "tanh(x + y)": lambda x, y: (x + y).tanh(),
    "sigmoid(x - 2*y)": lambda x, y: (x - 2 * y).sigmoid(),
    "y/(3 - x)": lambda x, y: y / (3 - x),
    "(x + 3)^y": lambda x, y: (x + 3) ** y,
    "(x + 3)^-2 + 2^y": lambda x, y: (x + 3) ** -2 + 2**y,
    "sqrt(x + 3)^3": lambda x, y: (x + 3) ** 1.5,
    "abs(x) + min(x, y)*max(x, -y)": lambda x, y: abs(x) + x.min(y) * x.max(-y),
}
sides = st.tuples(st.fractions(-1, 1, max_denominator=99), st.sampled_from([1, Fraction(1, 4), Fraction(1, 1000), 0]))


@pytest.mark.parametrize("text", FORMULAS)
@examples(0.4)
@given(sides, sides, st.integers(1, 6), st.sampled_from([8, 30, 53, 100]), seeds)
def test_functions_contain_true_values(text, first, second, order, bits, seed):
    box = [(centre - radius, centre + radius) for centre, radius in (first, second)]
    model, rng = FORMULAS[text](*TaylorModel.variables(box, order=order, bits=bits)), random.Random(seed)
    for _ in range(5):
        x, y = (low + (high - low) * rng.choice([0, 1, Fraction(rng.randint(0, 99), 99)]) for low, high in box)
        assert encloses(model(x, y), evaluate(text, x=x, y=y)) and encloses(model.range(), evaluate(text, x=x, y=y))


@pytest.mark.parametrize("text", list(FORMULAS)[:-1])
@pytest.mark.parametrize("order", range(1, 7))
def test_the_remainder_shrinks_with_the_order(text, order):
    model = FORMULAS[text](*TaylorModel.variables([("0.29", "0.31"), ("0.49", "0.51")], order=order, bits=100))
    assert model.remainder.width < 0.08 ** (order + 1) * 2


def test_only_a_square_counts_on_one_side():
    x, y = TaylorModel.variables([(-1, 1), (-1, 1)], order=4)
    assert all(-1 in model.range() and 1 in model.range() for model in (x * y, x * x * y, x * x * x * y))
    assert (x * x * y * y).range().lo > -1e-9


def test_dependence_cancels():
    (x,) = TaylorModel.variables([(0, "1/4")], order=5)
    assert abs((x.sin() ** 2 + x.cos() ** 2 - 1).range()).hi < 1e-6
    assert abs((x * x).coefficients[(2,)] - Fraction(1, 64)) < 1e-12


def test_misuse_is_refused():
    (x,), (y,) = TaylorModel.variables([(-1, 1)]), TaylorModel.variables([(-1, 1)])
    for call, error in [
        (x.log, DomainError),
        (lambda: x / x, DomainError),
        (lambda: x + y, InputError),
        (lambda: x(2), InputError),
    ]:
        with pytest.raises(error):
            call()
