"""Steps of many sets through one series of array operations.

A set gets the very models that it would get alone, so who shares its batch changes only the time taken.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ...errors import EnclosureError
from ...language.expression import Expression
from ...models.program import program
from ...models.taylor import Models, stack
from . import ode

MAX_FLIGHTS = 96  # that are under way at once
_MAX_TERMS = 1 << 12  # in the states of a batch. Larger arrays gain no more, and leave the processor's cache.

Result = TypeVar("Result")


class Solved(NamedTuple):
    tube: Models | None  # or None if no guess passed its test
    slope: Models  # the derivative at the start


class Request(NamedTuple):
    """A step of the equations `flow`, which decide nothing. The rows of `start` and then of `rest` are the `names`."""

    flow: tuple[Expression, ...]
    names: tuple[str, ...]
    start: Models
    rest: Models
    length: Fraction
    degree: int
    deliver: Callable[[Solved], None]

    def kind(self) -> Hashable:
        shapes = ((models.basis, models.bits, models.data.shape) for models in (self.start, self.rest))
        return self.flow, self.names, self.length, self.degree, *shapes


# Yields each step before it makes it.
Flight = Generator[Request, None, Result]


def _batch_of(parts: Sequence[Models]) -> Models:
    data = np.stack([part.data for part in parts], axis=1).reshape(-1, parts[0].powers, parts[0].width)
    return parts[0].holding(data, np.stack([part.exponent for part in parts], axis=1).ravel())


def _cell(batch: Models, cell: int, cells: int) -> Models:
    return batch.take(np.arange(cell, batch.rows, cells))


def solve(requests: Sequence[Request], pulse: Callable[[], None]) -> None:
    """Deliver what `ode.step` gives for requests of one kind. Raises EnclosureError if any of them needs more care."""
    flow, names, first, _, length, degree, _ = requests[0]
    slopes: list[Models] = []

    def field(rest: Models, cells: int, tube: Models, expansion: int) -> Models:
        pulse()
        known = stack([tube, rest if tube.powers > 1 else rest.during(Fraction(0), Fraction(0))])
        rates = program(flow, names, first.bits)(known, expansion, cells=cells)
        slopes.extend(_cell(rates, cell, cells) for cell in range(cells * (tube.powers == 1)))
        return rates

    def picard(members: Sequence[int]) -> ode.Picard:
        start, rest = _batch_of([requests[k].start for k in members]), _batch_of([requests[k].rest for k in members])
        return ode.Picard(partial(field, rest, len(members)), start, length, degree)

    members = list(range(len(requests)))
    guess = (iteration := picard(members)).first_guess()
    for attempt in range(ode.ATTEMPTS):
        inside, image, distance = iteration.test(guess)
        passed = np.logical_and.reduce(inside.reshape(-1, len(members)))
        for cell in np.flatnonzero(passed).tolist():
            requests[members[cell]].deliver(Solved(_cell(image, cell, len(members)), slopes[members[cell]]))
        if not (members := [member for member, is_done in zip(members, passed, strict=True) if not is_done]):
            return
        rows = np.flatnonzero(np.tile(~passed, first.rows))
        iteration, guess = picard(members), ode.next_guess(image.take(rows), distance.take(rows), attempt)
    for member in members:
        requests[member].deliver(Solved(None, slopes[member]))


def alone(flight: Flight[Result]) -> Result:
    return next(together([flight], lambda: None))[1]


def together(flights: Iterable[Flight[Result]], pulse: Callable[[], None]) -> Iterator[tuple[int, Result]]:
    """The place and the result of each flight, as it ends. The kind of step that most are waiting for goes first.

    A flight to which nothing is delivered makes its step itself.
    """
    unstarted, ready = enumerate(flights), list[tuple[int, Flight[Result]]]()
    waiting: dict[Hashable, list[tuple[int, Flight[Result], Request]]] = {}
    under_way = 0
    while True:
        if not ready and under_way < MAX_FLIGHTS and (new := next(unstarted, None)):
            ready, under_way = [new], under_way + 1
        elif not ready:
            if not waiting:
                return
            group = waiting.pop(max(waiting, key=lambda kind: len(waiting[kind])))
            size = max(_MAX_TERMS // group[0][2].start.data.size, 1)
            for part in np.array_split(np.arange(len(group)), -(-len(group) // size)):
                with contextlib.suppress(EnclosureError):
                    if len(part) > 1:
                        solve([group[k][2] for k in part], pulse)
            ready = [(place, flight) for place, flight, _ in group]
        place, flight = ready.pop()
        try:
            request = next(flight)
        except StopIteration as end:
            under_way -= 1
            yield place, end.value
        else:
            waiting.setdefault(request.kind(), []).append((place, flight, request))
