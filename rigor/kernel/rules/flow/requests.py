"""The work that many sets can share: a step of the ODE, and the network of a sample.

A set gets the very models that it would get alone, so who shares its batch changes only the time taken.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from ...language.expression import Expression
from ...models.batch import interleaved, one_cell, shape_of
from ...models.program import batch_limit, program
from ...models.taylor import Models, stack
from ...networks.network import Network
from ...networks.rounding import Rounding
from . import ode

_STEP_TERMS = 12_000  # in the states of a batch. Larger arrays gain no more, and leave the processor's cache.
_SAMPLE_TERMS = 1 << 20  # in its widest layer, which only bounds the memory


class Solved(NamedTuple):
    tube: Models | None  # or None if no guess passed its test
    slope: Models  # the derivative at the start


class StepRequest(NamedTuple):
    """A step of the equations `flow`, which decide nothing. The rows of `start` and then of `rest` are the `names`."""

    flow: tuple[Expression, ...]
    names: tuple[str, ...]
    start: Models
    rest: Models
    length: Fraction
    degree: int
    deliver: Callable[[Solved], None]

    def kind(self) -> Hashable:
        return self.flow, self.names, self.length, self.degree, shape_of(self.start), shape_of(self.rest)

    def batch_size(self) -> int:
        limit = batch_limit(self.flow, self.names, self.start, self.degree + 2)
        return min(_STEP_TERMS // self.start.data.size, limit)


class SampleRequest(NamedTuple):
    """The outputs of a network that reads these models."""

    network: Network
    rounding: Rounding | None
    alignment: int
    read: Models
    deliver: Callable[[Models], None]

    def kind(self) -> Hashable:
        return self.network, self.rounding, self.alignment, self.read.bits

    def batch_size(self) -> int:
        neurons = [layer.outputs for layer in self.network.layers]
        return _SAMPLE_TERMS // (max(neurons) * (self.read.width + sum(neurons)))


def solve_samples(requests: Sequence[SampleRequest], pulse: Callable[[], None]) -> None:
    """Deliver the outputs for requests of one kind. Raises EnclosureError if those of any have no enclosure."""
    network, rounding, alignment, _, _ = requests[0]
    cells = network.on_cells([x.read for x in requests], rounding, alignment, relate_outputs=False, pulse=pulse)
    for request, outputs in zip(requests, cells, strict=True):
        request.deliver(outputs)


def solve_steps(requests: Sequence[StepRequest], pulse: Callable[[], None]) -> None:
    """Deliver what `ode.step` gives for requests of one kind. Raises EnclosureError if any of them needs more care."""
    flow, names, first, _, length, degree, _ = requests[0]
    slopes: list[Models] = []

    def field(rest: Models, cells: int, tube: Models, expansion: int) -> Models:
        pulse()
        known = stack([tube, rest if tube.powers > 1 else rest.during(Fraction(0), Fraction(0))])
        rates = program(flow, names, first.bits)(known, expansion, None, cells)
        slopes.extend(one_cell(rates, cell, cells) for cell in range(cells * (tube.powers == 1)))
        return rates

    def picard(members: Sequence[int]) -> ode.Picard:
        start, rest = (
            interleaved([requests[k].start for k in members]),
            interleaved([requests[k].rest for k in members]),
        )
        return ode.Picard(partial(field, rest, len(members)), start, length, degree)

    members = list(range(len(requests)))
    guess = (iteration := picard(members)).first_guess()
    for attempt in range(ode.ATTEMPTS):
        inside, image, distance = iteration.test(guess)
        passed = np.logical_and.reduce(inside.reshape(-1, len(members)))
        for cell in np.flatnonzero(passed).tolist():
            member = members[cell]
            requests[member].deliver(Solved(one_cell(image, cell, len(members)), slopes[member]))
        if not (members := [member for member, is_done in zip(members, passed, strict=True) if not is_done]):
            return
        rows = np.flatnonzero(np.tile(~passed, first.rows))
        iteration, guess = picard(members), ode.next_guess(image.take(rows), distance.take(rows), attempt)
    for member in members:
        requests[member].deliver(Solved(None, slopes[member]))
