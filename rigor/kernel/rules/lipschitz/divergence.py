"""How far two runs of a plant can part. proofs/derivatives.md proves both bounds.

The difference of two runs obeys a linear system, whose matrices are only known to lie in intervals.
Their columns are the states, the ranged parameters, the inputs and the controls.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from ...errors import EnclosureError, MagnitudeError
from ...models.symbols import forget_symbols, name_radii, thin_symbols
from ...models.taylor import Models, stack
from ...numbers.interval import Interval
from ..flow import ode
from .derivative import norm, size
from .gradient import box_models, product

Matrix = list[list[Interval]]

MAX_STEPS = 10_000  # within one slice
_DEGREE, _SYMBOLS, _BITS = 6, 60, 128


class Link(NamedTuple):
    """One slice of the flowpipe. `length` is None for an update.

    If a sample starts it, each of `controllers` gives further controls from those before.
    """

    length: Fraction | None
    plant: Matrix
    controllers: Sequence[Matrix] = ()


class Offsets(NamedTuple):
    """Bounds on the differences: at first of each state, and throughout of each parameter and input."""

    states: list[int]
    parameters: list[int]
    inputs: list[int]


class Parting(NamedTuple):
    """Bounds on the distance of the two states."""

    at_horizon: Fraction
    throughout: Fraction


def logarithmic_norm(plant: Matrix) -> Fraction:
    """A bound on the logarithmic norm, in the maximum norm, of the square block on the left."""
    return max(norm([row], slice(len(plant))) - size(row[i]) + row[i].hi for i, row in enumerate(plant))


def _image(matrix: Matrix, sizes: Sequence[Fraction | int]) -> list[Fraction]:
    rows = (sum((abs(x) * s for x, s in zip(row, sizes, strict=True)), Interval(0)) for row in matrix)
    return [row.hi for row in rows]


def by_norms(links: Sequence[Link], offsets: Offsets, pulse: Callable[[], None]) -> Parting:
    """By Gronwall's inequality. Raises MagnitudeError if the bound passes 2^1000."""
    count, others = len(offsets.states), [*offsets.parameters, *offsets.inputs]
    distance = peak = Fraction(max(offsets.states))
    controls: list[Fraction] = []
    for length, plant, controllers in links:
        pulse()
        controls = [] if controllers else controls
        for controller in controllers:
            controls += _image(controller, [*[distance] * count, *others, *controls])
        if length is None:
            distance = max(_image(plant, [*[distance] * count, *others, *controls]))
        else:
            rate = Interval(logarithmic_norm(plant), bits=_BITS).ends()[1]
            growth = (rate * length).exp()
            weight = length * growth.max(1).hi
            weight = min(weight, ((growth - 1) / rate).hi) if rate.sign() else weight
            distance = (growth * distance + weight * max(_image(plant, [*[0] * count, *others, *controls]))).hi
        if (peak := max(peak, distance)) > 1 << 1000:
            raise MagnitudeError("the runs may part by more than 2^1000")
    return Parting(distance, peak)


def _field(plant: Callable[[Models], Models], rest: list[Models], tube: Models, _: int) -> Models:
    return plant(stack([tube, *rest]))


def by_models(
    links: Sequence[Link], offsets: Offsets, steps: Sequence[int], bits: int, pulse: Callable[[], None]
) -> Parting:
    """By solving the linear system on models, in so many `steps` for each link. Raises EnclosureError.

    Unlike a norm, this keeps the signs, and so sees that feedback draws the runs together.
    """
    count, kept = len(offsets.states), len(offsets.states) + len(offsets.parameters)
    start = box_models([Interval(-s, s) for part in offsets for s in part], bits)
    inputs = forget_symbols(start.take(slice(kept, None)), 2)  # as a radius, which may differ at every instant
    carried, peak = start.take(slice(kept)), Fraction(max(offsets.states))  # the states, parameters and controls
    for (length, matrix, controllers), repeats in zip(links, steps, strict=True):
        carried = carried.take(slice(kept)) if controllers else carried
        for controller in controllers:
            known = stack([carried.take(slice(kept)), inputs, carried.take(slice(kept, None))])
            carried = name_radii(stack([carried, product(controller, bits)(known)]))
        plant = product(matrix, bits)
        for _ in range(1 if length is None else repeats):
            pulse()
            state, rest = carried.take(slice(count)), carried.take(slice(count, None))
            field = partial(_field, plant, [carried.take(slice(count, kept)), inputs, carried.take(slice(kept, None))])
            tube = field(state, 0) if length is None else ode.step(field, state, length / repeats, _DEGREE)
            peak = max(peak, *map(size, tube.ranges()))
            state = tube.during(Fraction(1), Fraction(1))
            carried = name_radii(thin_symbols(stack([state, rest]), _SYMBOLS + 2 * kept))
    return Parting(max(map(size, carried.take(slice(count)).ranges())), peak)


def parting(
    links: Sequence[Link], offsets: Offsets, steps: Sequence[int], bits: int, pulse: Callable[[], None]
) -> Parting | None:
    """The lesser of `by_norms` and, if there are `steps`, of `by_models`. None if neither finds a bound."""
    proved = []
    with contextlib.suppress(EnclosureError):
        proved.append(by_norms(links, offsets, pulse))
    if steps and any(map(any, offsets)):
        with contextlib.suppress(EnclosureError):
            proved.append(by_models(links, offsets, steps, bits, pulse))
    return Parting(*map(min, zip(*proved, strict=True))) if proved else None
