"""A script that reads the --result file after a failed run must not find the answer to another query there."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence

_ANSWER = re.compile(rb"(sat|unsat|timeout|unknown)\s*(\n|\Z)")


def _named(words: Sequence[str]) -> Iterator[str]:
    """Read from the bare words, as the run may fail because they cannot be parsed."""
    for word, following in zip(words, [*words[1:], ""], strict=True):
        option, equals, value = word.partition("=")
        if option == "--result":
            yield value if equals else following


def remove_last_result(words: Sequence[str]) -> None:
    """Only a file that holds an answer is removed, so a mistyped name loses nothing."""
    if "verify" not in words[:1] or {"-h", "--help"} & set(words):
        return
    for name in _named(words):
        with contextlib.suppress(OSError, ValueError):
            if os.path.isfile(name) and not os.path.abspath(name).startswith(("/dev/", "/proc/")):
                with open(name, "rb") as file:
                    is_answer = _ANSWER.match(file.read(16))
                if is_answer and os.access(name, os.W_OK):
                    os.unlink(os.path.realpath(name))
