"""Lets the attempts at many cells take turns, so that the kernel can make their steps and samples in batches.

Each runs in a greenlet and is written as if it were alone. It is paused just before each step and each sample.
"""

import contextvars
from collections.abc import Callable, Iterable

from greenlet import getcurrent, greenlet

from ...kernel.rules.flow.batches import Flight, Request, Result, together


class _Member(greenlet):
    """Its parent is waiting for its next request."""


def await_batch(request_of: Callable[[], Request | None]) -> None:
    """To be called just before the work that is requested. Outside a formation it does nothing."""
    member = getcurrent()
    if isinstance(member, _Member) and member.parent is not None and (request := request_of()):
        member.parent.switch(request)


def _flight(work: Callable[[], Result]) -> Flight[Result]:
    member = _Member(work)
    member.gr_context = contextvars.copy_context()  # with numpy's settings
    try:
        message = member.switch()
        while not member.dead:
            yield message
            message = member.switch()
    finally:
        if not member.dead:
            member.throw()
    result: Result = message
    return result


def in_formation(works: Iterable[Callable[[], Result]], pulse: Callable[[], None]) -> list[Result]:
    """The results of the works, in their order."""
    flights = list(map(_flight, works))
    try:
        results = dict(together(flights, pulse))
    finally:
        for flight in flights:
            flight.close()
    return [results[place] for place in range(len(flights))]
