"""A time limit. It can only stop the work, never change its result."""

import math
import time

from .kernel.errors import TimeLimitError
from .tuning import positive


class Deadline:
    """Calling it raises TimeLimitError once the time is up.

    Machines share no clock, so it is pickled as the time that is left: a copy never ends sooner.
    """

    def __init__(self, seconds: float | None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + positive(seconds, "timeout")

    def __call__(self) -> None:
        if time.monotonic() > self._end:
            raise TimeLimitError("the time limit was reached")

    def __getstate__(self) -> tuple[float]:
        return (self._end - time.monotonic(),)

    def __setstate__(self, state: tuple[float]) -> None:
        self._end = time.monotonic() + state[0]


unlimited = Deadline(None)
