"""One validated step that follows a linear part of the ODE exactly. proofs/exponential.md proves it.

For any polynomial p and any matrices A and B, the offset z = x - p solves z' = A z + B w + d. Here w is
how far the inputs are from their centres, and the *defect* d is f(p + z) - p' - A z - B w.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...errors import StepError
from ...models.symbols import forget_symbols, name_radii
from ...models.taylor import Models, stack
from ...numbers import exact
from ...numbers.exact import Integers, Weights
from .ode import Field
from .propagator import LinearPart, propagator, propagator_weights
from .stretch import SIZE_BITS, Stretch, new_stretch, sizes_of, with_symbols, within, without_radius

MAX_ROUNDS, MAX_PIECES = 16, 256
_ATTEMPTS = 4
_ZERO, _ONE = Fraction(0), Fraction(1)


class Choices(NamedTuple):
    """What the search says of an exponential step, apart from its linear part."""

    rounds: int = 1  # of Newton's iteration, that guess the polynomial
    noise_degree: int = 1  # of that polynomial in time, in the terms with a noise symbol
    pieces: int = 1  # of the step, in the response to the inputs
    kept: int = 0  # how many noise symbols that response has at most
    continued: bool = False  # join the stretch of the last step, if nothing has happened since


class Result(NamedTuple):
    tube: Models  # its symbols beyond those of the start may differ from time to time
    end: Models
    stretch: Stretch
    defect: Models  # for the search,
    stray: Integers  # and the sizes of the part of the tube's radius that the end does not inherit


def _difference(a: Models, b: Models) -> Models:
    data = -b.data
    data[:, :, -1] = b.data[:, :, -1]
    return a.plus(b.holding(data, b.exponent))


def _derivative(path: Models) -> Models:
    """By tau, of a polynomial without a radius."""
    data = np.roll(path.data * np.arange(path.powers).astype(path.data.dtype)[:, None], -1, axis=1)
    return path.holding(data, path.exponent).cut()


def _response(linear: LinearPart, length: Fraction, powers: int, start: Models, forcing: Models) -> Models:
    """z at the end of `length`, if z' = A z + `forcing`, which is a polynomial without a radius."""
    coefficients = forcing.data.swapaxes(0, 1).reshape(-1, 1, forcing.width)
    pool = stack([start, forcing.holding(coefficients, np.tile(forcing.exponent, forcing.powers))])
    mantissa, exponent = propagator_weights(linear, length, powers)
    return pool.combine(Weights(mantissa[:, : pool.rows], exponent[:, : pool.rows]))


@lru_cache(maxsize=32)
def _interpolation(knots: tuple[Fraction, ...], bits: int) -> tuple[Integers, int]:
    """(m, e), where m 2^(e - bits) roughly maps the values at `knots` to the coefficients of a polynomial."""
    columns = []
    for knot in knots:
        column = [_ONE]
        for other in set(knots) - {knot}:
            column = [(a - other * b) / (knot - other) for a, b in zip([_ZERO, *column], [*column, _ZERO], strict=True)]
        columns.append(column)
    top = max(math.ceil(abs(x)) for column in columns for x in column).bit_length()
    return np.array(
        [[math.floor(x * 2**bits / 2**top) for x in column] for column in columns], exact.dtype(bits)
    ).T, top


def _through(values: Sequence[Models], degree: int, columns: slice) -> Models:
    """A polynomial through some of the `values`, which are evenly spaced after tau = 0. Other columns are 0."""
    chosen = [-(-len(values) * k // (degree + 1)) for k in range(1, degree + 2)]
    matrix, top = _interpolation(tuple(Fraction(k, len(values)) for k in chosen), values[0].bits)
    exponent = np.max([value.exponent for value in values], axis=0)
    aligned = np.hstack([values[k - 1].data >> (exponent - values[k - 1].exponent)[:, None, None] for k in chosen])
    data = np.zeros_like(aligned)
    data[:, :, columns], extra, _ = exact.matmul(matrix, aligned[:, :, columns], values[0].bits)
    return values[0].holding(data, exponent + top + extra).cut()


def _correction(
    linear: LinearPart, length: Fraction, degree: int, noise_degree: int, offset: Models, defect: Models
) -> Models:
    """A guess at z, from its values at some later times. Fast modes have died out by then, so they do not bend it."""
    parts, size, values = 1 << degree.bit_length(), offset.basis.size, []
    for part in range(parts):
        forcing = defect.during(Fraction(part, parts), Fraction(part + 1, parts))
        values.append(offset := _response(linear, length / parts, degree + 1, offset, forcing))
    return _through(values, degree, slice(size)).plus(_through(values, min(noise_degree, degree), slice(size, -1)))


def _centred(others: Models, inputs: Sequence[int | None]) -> tuple[Models, Integers]:
    """(`others` with the inputs that vary at their centres, how far each input may be from that)."""
    data, radii = others.data.copy(), without_radius(others)[1]
    data[[row for row in inputs if row is not None], :, -1] = 0
    return others.holding(data, others.exponent), np.array([0 if row is None else radii[row] for row in inputs], object)


def step(
    field: Field,
    linear: LinearPart,
    start: Models | Stretch,
    others: Models,
    inputs: Sequence[int | None],
    length: Fraction,
    degree: int,
    choices: Choices,
) -> Result:
    """Enclose every solution from `start`, at the time `length` * tau for all tau in [0, 1].

    `field` takes the states and then the `others`. `inputs` has the row among those of each input that varies,
    with its range in the radius, and None for any other input. A stretch must have the same linear part and ranges.
    Raises StepError if no enclosure is found, and DomainError if the field may be undefined on a guess.
    """
    centres, spreads = _centred(others, inputs)
    radii = tuple(Fraction(spread, 1 << SIZE_BITS) for spread in spreads)
    before = start if isinstance(start, Stretch) else new_stretch(linear, radii, start)
    core, powers, count = before.core, degree + 1, linear.count
    stretch, bounds = before.longer(length, powers, choices.pieces, choices.kept), propagator(linear, length, powers)
    expansion = max(core.basis.order + 1, degree, 2)
    less_slope = Weights.of_fractions([[_ONE, -1 / length]] * count, core.bits)

    path = core
    for _ in range(choices.rounds):
        rates = field(stack([path, centres if path.powers > 1 else centres.during(_ZERO, _ZERO)]), expansion)
        guess = forget_symbols(stack([rates, _derivative(path)]).mix(less_slope), core.width)
        guess = guess.holding(guess.data[:, :powers], guess.exponent)
        offset = _difference(core, path.during(_ZERO, _ZERO))
        path = without_radius(path.plus(_correction(linear, length, degree, choices.noise_degree, offset, guess)))[0]

    offset, slope, known = _difference(core, path.during(_ZERO, _ZERO)), _derivative(path), stack([path, centres])
    transient, driven = stretch.mapped(bounds.peak, sizes_of(offset)), sizes_of(stretch.driven)
    # Where each row of the states and the others finds its offset, after a row of zeros for those that have none.
    places = [*range(count), *(count + inputs.index(row) if row in inputs else -1 for row in range(others.rows))]
    reached = transient + driven + stretch.errors()
    for attempt in range(_ATTEMPTS):
        candidate = reached + (reached << attempt >> 1) + (sizes_of(path) >> (core.bits - 16))
        # Symbols that may differ from time to time, so that A z + B w cancels. They are forgotten at once.
        offsets = name_radii(within(np.concatenate([candidate, spreads, [0]]), core).padded(1, known.width))
        rates = field(known.plus(offsets.take(places)), expansion)
        rates = _difference(rates, offsets.take(slice(-1)).combine(linear.weights))
        defect = stack([forget_symbols(rates, core.width), slope]).mix(less_slope)
        forcing, unsure = without_radius(defect)
        stretch = stretch._replace(rates=np.maximum(before.rates, unsure))
        stray, errors = transient + stretch.mapped(bounds.integral, sizes_of(forcing)), stretch.errors()
        if ((reached := stray + driven + errors) < candidate).all():
            end, jolts = without_radius(
                path.during(_ONE, _ONE).plus(_response(linear, length, powers, offset, forcing))
            )
            return Result(
                with_symbols(path.plus(within(stray + errors, core)), stretch.driven),
                with_symbols(end.plus(within(errors + jolts, core)), stretch.driven),
                stretch._replace(core=end, jolts=stretch.jolts + jolts),
                defect,
                stray,
            )
    raise StepError("no enclosure of the solutions was found")
