"""One validated step of an ordinary differential equation. proofs/step.md proves it."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...errors import StepError
from ...models.taylor import Models
from ...numbers.exact import Integers

# Models of the derivative, from models of the state and a degree for expanding functions.
Field = Callable[[Models, int], Models]

MAX_DEGREE = 24
ATTEMPTS = 4
NOT_FOUND = "no enclosure of the solutions was found"


def _inside(image: Models, candidate: Models) -> tuple[Integers, Models]:
    """In which rows `image` is strictly inside `candidate` at every s, e and tau, and how far apart they are.

    A polynomial in tau is positive on [0, 1] if all partial sums of its coefficients are.
    """
    exponent = np.maximum(image.exponent, candidate.exponent)
    inner = image.data >> (exponent - image.exponent)[:, None, None]
    outer = candidate.padded(image.powers, image.width).data >> (exponent - candidate.exponent)[:, None, None]
    distance = np.zeros_like(inner)
    distance[:, :, -1] = abs(inner[:, :, :-1] - outer[:, :, :-1]).sum(axis=2) + image.width
    room = outer[:, :, -1] - inner[:, :, -1] - distance[:, :, -1]
    return (room.cumsum(axis=1) > 0).all(axis=1), image.holding(distance, exponent)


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


class Picard(NamedTuple):
    """Picard's iteration for the solutions from `start`, at the time `length` * tau for all tau in [0, 1]."""

    field: Field
    start: Models
    length: Fraction
    degree: int

    def image(self, tube: Models) -> Models:
        expansion = max(self.start.basis.order + 1, min(tube.powers, self.degree), 2)
        return self.start.plus(self.field(tube, expansion).integral(self.length))

    def first_guess(self) -> Models:
        guess = self.start
        for round_ in range(1, self.degree + 1):
            guess = _widened(self.image(guess), 3, with_last_term=round_ == self.degree)
        return guess

    def test(self, guess: Models) -> tuple[Integers, Models, Models]:
        """(the rows in which the image of a guess is strictly inside it, that image, how far apart they are).

        If all rows are, then no solution can leave the guess, so all exist throughout and lie in its image.
        """
        inside, distance = _inside(image := self.image(guess), guess)
        return inside, image, distance


def next_guess(image: Models, distance: Models, attempt: int) -> Models:
    return _widened(_shortened(image.plus(distance)), max(1 - attempt, 0))


def step(field: Field, start: Models, length: Fraction, degree: int) -> Models:
    """Models of every solution from `start`, at the time `length` * tau for all tau in [0, 1].

    Raises StepError if no guess passes its test, and DomainError if the field may be undefined on a guess.
    """
    picard = Picard(field, start, length, degree)
    guess = picard.first_guess()
    for attempt in range(ATTEMPTS):
        inside, image, distance = picard.test(guess)
        if inside.all():
            return image
        guess = next_guess(image, distance, attempt)
    raise StepError(NOT_FOUND)
