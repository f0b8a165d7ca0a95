"""Problems, read from a file or built in Python."""

import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .formats.files import FileName
from .formats.problem_file import check_definitions, read_tables, with_network_loaded
from .formats.spelling import spelled
from .kernel import schema
from .kernel.errors import InputError
from .kernel.networks.network import Network
from .kernel.numbers.interval import Interval
from .kernel.problem.reader import KEYS, read_system
from .pitfalls import warnings_about

_MAX_DEPTH = 20
_SIGNS = str.maketrans({"\u2212": "-", "\u00d7": "*", "\u00b7": "*", "\u22c5": "*", "\u2264": "<=", "\u2265": ">="})


def _typed(text: str) -> str:
    """Typeset signs as the kernel spells them, and a letter with an accent as one character."""
    return re.sub(
        r"\w[\u0300-\u036f]{1,8}", lambda found: unicodedata.normalize("NFC", found[0]), text.translate(_SIGNS)
    )


def _plain(value: Any, depth: int = 0) -> Any:
    """The same tables with intervals as ranges, sympy's objects as text, and plain signs in expressions."""
    if depth > _MAX_DEPTH:
        raise InputError(f"problem: its lists or tables nest more than {_MAX_DEPTH} deep.")
    if isinstance(value, str):
        return value if value.isascii() else _typed(value)
    if isinstance(value, Interval):
        return [value.lo, value.hi]
    if (text := spelled(value)) is not value:
        return _typed(text)
    if isinstance(value, Mapping):
        table = {_plain(key, depth + 1): _plain(entry, depth + 1) for key, entry in value.items()}
        if len(table) < len(value):
            raise InputError(f"problem: two of the names {schema.excerpt(list(value))} are the same.")
        return table
    return [_plain(entry, depth + 1) for entry in value] if isinstance(value, list | tuple) else value


def _network(table: object, folder: FileName) -> Mapping[str, Any]:
    given = schema.table(table, "[network]")
    return with_network_loaded({key: _plain(x) if key == "activations" else x for key, x in given.items()}, folder)


class Problem:
    """A network, a plant or a closed loop, with its sets and requirements.

    The keywords are the keys of the problem file (docs/problem-file.md). Expressions may be text
    or sympy objects. `network` is a `Network`, anything that `load_network` takes, or a table
    whose `layers` may be a network or a model. Raises InputError, naming the place, if anything is
    malformed.
    """

    def __init__(self, **tables: Any) -> None:
        given = {key: value for key, value in tables.items() if value is not None}
        if (network := given.get("network")) is not None:
            if not isinstance(network, Mapping):
                network = {"file" if isinstance(network, str | os.PathLike) else "layers": network}
            given["network"] = _network(network, ".")
        given = {key: value if key == "name" else _plain(value) for key, value in given.items()}
        check_definitions(given)
        self.system = read_system(given)

    @property
    def name(self) -> str:
        return str(self.system.source.get("name", ""))

    @property
    def network(self) -> Network | None:
        return self.system.network

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is valid as written, but probably not meant. The library prints none of them."""
        return warnings_about(self.system)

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
            tables["network"] = _network(tables["network"], Path(path).parent if networks is None else networks)
        return Problem(**tables)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def as_problem(problem: Problem | FileName) -> Problem:
    if isinstance(problem, Problem):
        return problem
    if isinstance(problem, str) or hasattr(problem, "__fspath__"):
        return load_problem(problem)
    raise InputError(f"Expected a Problem or the name of a problem file, not {schema.excerpt(problem)}.")
