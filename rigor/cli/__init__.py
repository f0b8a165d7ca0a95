"""The command line: a thin layer over the library."""

import time
from collections.abc import Sequence

from ..kernel.errors import InputError
from .arguments import parse
from .capabilities import supported
from .stale import remove_last_result
from .streams import note, show

_BAD_INPUT = 2


def run(words: Sequence[str], started: float | None = None) -> int:
    """Run one command and return its exit status. A time limit counts from `started`."""
    started = started or time.monotonic()
    remove_last_result(words)
    try:
        arguments = parse(words)
        if arguments.command == "supports":
            show(supported(arguments.capability))
            return 0
        from .commands import execute  # only now, so that --help does not wait for numpy

        return execute(arguments, started)
    except InputError as error:
        note(str(error))
        return _BAD_INPUT
