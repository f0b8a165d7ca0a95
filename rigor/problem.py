"""Problems, read from a file or built in Python."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .formats.files import FileName
from .formats.problem_file import read_tables, with_network_loaded
from .kernel import schema
from .kernel.errors import InputError
from .kernel.interval import Interval
from .kernel.network import Network
from .kernel.reader import KEYS, read_system


def _plain(value: Any) -> Any:
    """The same tables with intervals as ranges, and sympy's objects as text."""
    if isinstance(value, Interval):
        return [value.lo, value.hi]
    if "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Basic):  # nobody has one otherwise
        from .symbolic.text import as_text

        return as_text(value)
    if isinstance(value, Mapping):
        return {_plain(key): _plain(entry) for key, entry in value.items()}
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


class Problem:
    """A network, a plant or a closed loop, with its sets and requirements.

    The keywords are the keys of the problem file (docs/problem-file.md). Expressions may be text
    or sympy objects. `network` is a `Network`, or a table whose `layers` may be one. Raises
    InputError, naming the place, if anything is malformed.
    """

    def __init__(self, **tables: Any) -> None:
        given = {key: _plain(value) for key, value in tables.items() if value is not None}
        if isinstance(given.get("network"), Network):
            given["network"] = {"layers": given["network"]}
        if "network" in given:
            given["network"] = with_network_loaded(given["network"], ".")
        self.system = read_system(given)

    @property
    def name(self) -> str:
        return str(self.system.source.get("name", ""))

    @property
    def network(self) -> Network | None:
        return self.system.network

    def __repr__(self) -> str:
        return f"<Problem {self.name!r} over {', '.join(self.system.sides)}>"

    def __getstate__(self) -> dict[str, Any]:
        return self.system.document()

    def __setstate__(self, document: dict[str, Any]) -> None:
        self.system = read_system(document)


def load_problem(path: FileName, *, networks: FileName | None = None) -> Problem:
    """Read a problem file. A network file is looked for in `networks`, or else beside it."""
    tables = read_tables(path)
    try:
        if "network" in schema.table(tables, "problem", KEYS):
            tables["network"] = with_network_loaded(
                tables["network"], Path(path).parent if networks is None else networks
            )
        return Problem(**tables)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def as_problem(problem: Problem | FileName) -> Problem:
    if isinstance(problem, Problem):
        return problem
    if isinstance(problem, str) or hasattr(problem, "__fspath__"):
        return load_problem(problem)
    raise InputError(f"Expected a Problem or the name of a problem file, not {schema.excerpt(problem)}.")
