"""A time limit. It can only stop the work, never change its result."""

import math
import time

from .errors import TimeLimitError
from .schema import positive


class Deadline:
    """Calling it raises TimeLimitError once the time is up. It holds across processes."""

    def __init__(self, seconds: float | None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + positive(seconds, "timeout")

    def __call__(self) -> None:
        if time.monotonic() > self._end:
            raise TimeLimitError("the time limit was reached")


unlimited = Deadline(None)
