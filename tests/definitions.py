"""What the kernel's fastest routines mean, term by term in unbounded numbers.

Nothing here can overflow, and every quantity is held as its true value, without an exponent on the side.
"""

import itertools
import math
from collections import Counter
from fractions import Fraction

CONSTANT, RADIUS = (), "radius"


def power_of_two(exponent):
    return Fraction(2) ** int(exponent)


def terms(models, row):
    """A model as {(power of time, column): coefficient}. A column is a monomial, the number of a symbol, or RADIUS."""
    columns, unit = [*models.basis.monomials, *range(models.symbols), RADIUS], power_of_two(models.exponent[row])
    lines = enumerate(models.data[row].tolist())
    return Counter({(k, column): c * unit for k, line in lines for column, c in zip(columns, line, strict=True)})


def _column_of_product(first, second, order):
    if CONSTANT in (first, second):
        return first if second == CONSTANT else second
    if isinstance(first, tuple) and isinstance(second, tuple) and len(first + second) <= order:
        return tuple(sorted(first + second))
    return RADIUS


def product(first, second, order, powers, *, is_square=False):
    """`Models.times`: every pair of terms goes to its column, or by its size to the radius."""
    result = Counter()
    for ((i, left), a), ((j, right), b) in itertools.product(first.items(), second.items()):
        column = _column_of_product(left, right, order) if i + j < powers else RADIUS
        result[min(i + j, powers - 1), column] += abs(a * b) if column == RADIUS else a * b
    if is_square:
        unpaired = [c for k, c in first if not k and c != CONSTANT and (order <= 1 or not isinstance(c, tuple))]
        half = sum(abs(first[0, column]) for column in unpaired) ** 2 / 2
        result[0, CONSTANT] += half
        result[0, RADIUS] -= half
    return result


def combination(weights, rows, symbols=None):
    """`Models.combine` and `Models.mix`. The radius of row j becomes the symbol `symbols[j]`, if there is one."""
    result = Counter()
    for j, (weight, row) in enumerate(zip(weights, rows, strict=True)):
        for (k, column), c in row.items():
            target = symbols[j] if column == RADIUS and j in (symbols or ()) else column
            result[k, target] += abs(weight * c) if target == RADIUS else weight * c
    return result


def spare_radii(outer, inner):
    """For each power of time, the radius of `outer` less that of `inner` and less all that their terms differ by.

    If none is negative, `outer` holds wherever `inner` does. A radius at one power also covers any higher one.
    """
    spare = Counter()
    for k, column in {*outer, *inner}:
        difference = outer[k, column] - inner[k, column]
        spare[k] += difference if column == RADIUS else -abs(difference)
    return list(itertools.accumulate(spare[k] for k in sorted(spare)))


def _cut(values, step):
    return [math.floor(value / step) * step for value in values]


def _dot(first, second):
    return sum(a * b for a, b in zip(first, second, strict=True))


def substituted(bounds, box, coefficients):
    """`Bounds.forms` on one box: the steps of "One substitution" in proofs/linear.md, and the sizes that it assumes.

    Returns the best lower bound on the sum, and that of the last step, or None if the row outgrew its unit.
    All factors are whole multiples of `step`, and the constant is one of `unit`.
    """
    last = bounds.levels[-1]
    step = power_of_two(max(map(abs, coefficients)).bit_length() - 52)
    unit = step * power_of_two(last.exponent[box] + len(coefficients).bit_length() + 23)
    factors, constant, found, at_centre = coefficients, 0, [], _dot(coefficients, last.centre[box])

    def joined(constant, term):
        if abs(term) >= 2**56 * unit or abs(constant) > 2**58 * unit:
            raise OverflowError
        return constant + math.floor(term / unit) * unit

    try:
        for level, stage in zip(bounds.levels[::-1], [*bounds.stages[::-1], None], strict=True):
            block = power_of_two(level.exponent[box])
            radii = [radius * block for radius in level.radius[box].tolist()]
            assert max(map(abs, factors)) <= 2**53 * step and max(radii) <= 2**24 * block

            step *= 2 ** (17 + len(factors).bit_length())
            factors, constant = _cut(factors, step), joined(constant, -step * sum(radii))
            assert sum(map(abs, factors)) <= 2**36 * step
            found.append(joined(constant, -_dot(map(abs, factors), radii)))
            if stage is None:
                break

            lines = [(box, neuron, int(factor < 0)) for neuron, factor in enumerate(factors)]
            offsets = [int(level.offsets[line]) * block for line in lines]
            slopes = [Fraction(int(level.slopes[line]), 2**20) for line in lines]
            assert max(map(abs, offsets)) <= 2**25 * block and max(map(abs, slopes)) <= 16
            constant = joined(constant, _dot(factors, offsets))
            factors, step = [factor * slope for factor, slope in zip(factors, slopes, strict=True)], step / 2**20

            while sum(map(abs, factors)) >= 2**26 * step:
                step *= 2
            factors, constant = _cut(factors, step), joined(constant, -step * int(level.swing[box]) * block)

            columns = [[Fraction(weight) / 2**26 for weight in column] for column in stage.coarse.T.tolist()]
            step /= 2**26
            assert all(_dot(map(abs, factors), map(abs, column)) < 2**53 * step for column in columns)
            factors = [_dot(factors, column) for column in columns]
    except OverflowError:
        return at_centre + math.floor(max(found)), None
    return at_centre + math.floor(max(found)), at_centre + math.floor(constant)
