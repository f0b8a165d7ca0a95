"""One validated step of an ordinary differential equation. proofs/step.md proves it."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ...errors import StepError
from ...models.taylor import Models

# Models of the derivative, from models of the state and a degree for expanding functions.
Field = Callable[[Models, int], Models]

MAX_DEGREE = 24
_ATTEMPTS = 4


def _inside(image: Models, candidate: Models) -> tuple[bool, Models]:
    """Whether `image` is strictly inside `candidate` at every s, e and tau, and how far apart they are.

    A polynomial in tau is positive on [0, 1] if all partial sums of its coefficients are.
    """
    exponent = np.maximum(image.exponent, candidate.exponent)
    inner = image.data >> (exponent - image.exponent)[:, None, None]
    outer = candidate.padded(image.powers, image.width).data >> (exponent - candidate.exponent)[:, None, None]
    distance = np.zeros_like(inner)
    distance[:, :, -1] = abs(inner[:, :, :-1] - outer[:, :, :-1]).sum(axis=2) + image.width
    room = outer[:, :, -1] - inner[:, :, -1] - distance[:, :, -1]
    return bool((room.cumsum(axis=1) > 0).all()), image.holding(distance, exponent)


def _widened(guess: Models, shift: int, *, with_last_term: bool = False) -> Models:
    """A guess with its radius raised by 2^-shift of itself, and by more than rounding can add."""
    data = guess.data.copy()
    data[:, :, -1] += (data[:, :, -1] >> shift) + 16 * guess.width
    if with_last_term:
        data[:, -1, -1] += abs(data[:, -1, :-1]).sum(axis=1)
        data[:, 0, -1] += 2 * guess.powers * data[:, 0, -1]
    return guess.holding(data, guess.exponent).cut()


def _shortened(guess: Models) -> Models:
    data = guess.data[:, :-1].copy()
    data[:, -1, -1] += abs(guess.data[:, -1]).sum(axis=1)
    return guess.holding(data, guess.exponent)


def step(field: Field, start: Models, length: Fraction, degree: int) -> Models:
    """Models of every solution from `start`, at the time `length` * tau for all tau in [0, 1].

    `degree` rounds of Picard's iteration make a guess. If one more round maps the guess strictly
    into itself, then no solution can leave it, so all exist throughout and lie in its image.
    Raises StepError if that fails, and DomainError if the field may be undefined on the guess.
    """

    def picard(tube: Models) -> Models:
        expansion = max(start.basis.order + 1, min(tube.powers, degree), 2)
        return start.plus(field(tube, expansion).integral(length))

    guess = start
    for round_ in range(1, degree + 1):
        guess = _widened(picard(guess), 3, with_last_term=round_ == degree)
    for attempt in range(_ATTEMPTS):
        image = picard(guess)
        inside, distance = _inside(image, guess)
        if inside:
            return image
        guess = _widened(_shortened(image.plus(distance)), max(1 - attempt, 0))
    raise StepError("no enclosure of the solutions was found")
