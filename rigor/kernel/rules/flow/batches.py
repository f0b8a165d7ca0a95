"""Lets many flights take turns, so that the work of one kind is done for all of them at once."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from ...errors import EnclosureError
from ...models.batch import portions
from .requests import SampleRequest, StepRequest, solve_samples, solve_steps

MAX_FLIGHTS = 96  # that are under way at once

Result = TypeVar("Result")
Request = StepRequest | SampleRequest
# Yields each request before it needs the answer.
Flight = Generator[Request, None, Result]


def solve(requests: Sequence[Any], pulse: Callable[[], None]) -> None:
    (solve_steps if isinstance(requests[0], StepRequest) else solve_samples)(requests, pulse)


def alone(flight: Flight[Result]) -> Result:
    return next(together([flight], lambda: None))[1]


def together(flights: Iterable[Flight[Result]], pulse: Callable[[], None]) -> Iterator[tuple[int, Result]]:
    """The place and the result of each flight, as it ends. A flight that is delivered nothing does the work itself.

    The kind of step that most are waiting for goes first. Samples go last, which keeps the flights abreast.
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
            ranks = {kind: (isinstance(group[0][2], StepRequest), len(group)) for kind, group in waiting.items()}
            group = waiting.pop(max(ranks, key=ranks.__getitem__))
            for part in portions(group, min(request.batch_size() for _, _, request in group)):
                with contextlib.suppress(EnclosureError):
                    if len(part) > 1:
                        solve([request for _, _, request in part], pulse)
            ready = [(place, flight) for place, flight, _ in group]
        place, flight = ready.pop()
        try:
            request = next(flight)
        except StopIteration as end:
            under_way -= 1
            yield place, end.value
        else:
            waiting.setdefault(request.kind(), []).append((place, flight, request))
