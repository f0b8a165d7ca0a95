"""What inputs and errors have added to the state over a row of exponential steps. proofs/exponential.md proves it.

What enters at one time and is seen s later has been multiplied by exp(A s), whenever it entered. So the
sums over all ages s only gain a term with each step. They are never mapped again, and do not wrap.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...models.taylor import Models
from ...numbers import exact
from ...numbers.exact import Integers
from ...numbers.matrices import Balls, product_above
from .propagator import LinearPart, exponential, input_response, propagator

SIZE_BITS = 2400  # a size is a Python integer in units of 2^-2400, which is finer than any model
_KEPT_BITS, _RANK_BITS = 128, 24


def as_sizes(values: Integers, models: Models) -> Integers:
    """Sizes of at least these, which are in the units of the rows of `models`."""
    return exact.shift_up(values.astype(object), models.exponent + SIZE_BITS)


def sizes_of(models: Models) -> Integers:
    """At least the absolute value of each row."""
    low, high = models.limits()
    return as_sizes(np.maximum(-low, high), models)


def within(sizes: Integers, like: Models) -> Models:
    """Models of any quantities that are no larger than `sizes`."""
    return like.constants(0 * sizes, sizes, -SIZE_BITS).cut()


def with_symbols(models: Models, others: Models) -> Models:
    """The sum, where the noise symbols of `others` are new ones."""
    places = [others.basis.size] * models.symbols
    return models.plus(others.holding(np.insert(others.data, places, 0, axis=2), others.exponent))


def _zonotope(generators: Balls, error: Integers, like: Models) -> Models:
    radius = generators.radius.sum(axis=1) + error
    columns = np.column_stack([np.zeros((len(radius), like.basis.size), object), generators.middle, radius])
    models = like.holding(columns[:, None], np.full(len(radius), -generators.bits)).cut()
    return like.holding(models.data.astype(like.data.dtype), models.exponent)


def _boxed(models: Models, kept: int) -> Models:
    """With all but `kept` symbols in the radius, which leaves the range of each row as it is (Girard's reduction)."""
    if models.symbols <= kept:
        return models
    size, data = models.basis.size, models.data.copy()
    relative = exact.shift(abs(data[:, 0, size:-1]), _RANK_BITS - models.bits).astype(np.int64)
    boxed = size + np.argsort(relative.max(axis=0) - relative.sum(axis=0), kind="stable")[kept:]
    data[:, :, -1] += abs(data[:, :, boxed]).sum(axis=2)
    return models.holding(np.delete(data, boxed, axis=2), models.exponent)


class Stretch(NamedTuple):
    """After `elapsed`, the state is `core`, plus the responses of x' = A x to three things.

    They are B w for a signal w within +- `radii`, a signal within +- `rates`, and jolts whose sizes sum to `jolts`.
    """

    linear: LinearPart
    radii: tuple[Fraction, ...]
    core: Models  # without a radius
    rates: Integers
    jolts: Integers
    driven: Models  # of the response to w at any one time so far, in symbols of its own
    integral: Integers  # at least that of |exp(A s)| up to `elapsed`
    peak: Integers  # at least |exp(A s)| up to `elapsed`
    elapsed: Fraction = Fraction(0)
    unit: Fraction = Fraction(0)  # the length of its first step

    def longer(self, length: Fraction, powers: int, pieces: int, kept: int) -> Stretch:
        """With `driven`, `integral` and `peak` for one more step. The rest is as it was."""
        linear, unit, step = self.linear, self.unit or length, propagator(self.linear, length, powers)
        bounds = np.hstack([step.integral, step.peak])
        aged = exponential(linear, unit, self.elapsed / unit, powers) if self.elapsed else None
        integral, peak = np.hsplit(product_above(aged.size, bounds, linear.bits) if aged else bounds, 2)
        driven = self.driven
        if any(self.radii):
            generators, error = input_response(linear, length, powers, self.radii, pieces)
            if aged:
                generators, error = aged @ generators, product_above(aged.size, error[:, None], linear.bits)[:, 0]
            driven = _boxed(with_symbols(driven, _zonotope(generators, error, driven)), kept)
        return self._replace(
            driven=driven,
            integral=self.integral + integral,
            peak=np.maximum(self.peak, peak),
            elapsed=self.elapsed + length,
            unit=unit,
        )

    def mapped(self, bounds: Integers, sizes: Integers) -> Integers:
        """Sizes of at least a matrix of `bounds` times `sizes`."""
        spare = max(sizes.max().bit_length() - _KEPT_BITS - self.linear.bits, 0)  # long integers are slow
        return product_above(bounds, (sizes[:, None] >> spare) + 1, self.linear.bits)[:, 0] << spare

    def errors(self) -> Integers:
        """Sizes of the responses to the rates and the jolts, at any time so far."""
        result: Integers = self.mapped(self.integral, self.rates) + self.mapped(self.peak, self.jolts)
        return result


def without_radius(models: Models) -> tuple[Models, Integers]:
    """(the polynomials alone, the sizes of what that leaves out)."""
    data = models.data.copy()
    data[:, :, -1] = 0
    return models.holding(data, models.exponent), as_sizes(models.data[:, :, -1].sum(axis=1), models)


def new_stretch(linear: LinearPart, radii: tuple[Fraction, ...], state: Models) -> Stretch:
    core, jolts = without_radius(state)
    none = np.zeros((state.rows, state.rows), object)
    return Stretch(linear, radii, core, 0 * jolts, jolts, within(0 * jolts, state), none, none)
