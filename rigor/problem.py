"""Problems, read from a file or built in Python."""

import os
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from .formats.advice import spellings_advised
from .formats.equations import entries, is_matrix, with_equations
from .formats.files import FileName
from .formats.networks.python_models import is_model
from .formats.policies import with_policies_restated
from .formats.problem_file import check_definitions, check_keys, read_tables, with_network_loaded
from .formats.spelling import spelled
from .kernel import schema
from .kernel.errors import InputError
from .kernel.networks.network import Network
from .kernel.numbers.interval import Interval
from .kernel.problem.reader import read_system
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
    if is_matrix(value):
        return _plain(entries(value), depth)
    if (text := spelled(value)) is not value:
        return _typed(text)
    if isinstance(value, Mapping):
        table = {_plain(key, depth + 1): _plain(entry, depth + 1) for key, entry in value.items()}
        if len(table) < len(value):
            raise InputError(f"problem: two of the names {schema.excerpt(list(value))} are the same.")
        return table
    return [_plain(entry, depth + 1) for entry in value] if isinstance(value, list | tuple) else value


def _network(table: Any, folder: FileName, name: str | None = None) -> Mapping[str, Any]:
    if not isinstance(table, Mapping):
        is_file = isinstance(table, str | os.PathLike)
        members = table if name is not None and isinstance(table, list | tuple) and table else [None]
        if all(isinstance(member, Network) or is_model(member) for member in members):
            table = {"family": table}
        else:
            table = {"file" if is_file or isinstance(members[0], str | os.PathLike) else "layers": table}
    given = {key: _plain(x) if key == "activations" else x for key, x in table.items()}
    return with_network_loaded(given, folder, name)


def _is_network_table(entry: Any) -> bool:
    return isinstance(entry, Mapping) and ("file" in entry or "layers" in entry)


def _with_networks(tables: Mapping[str, Any], folder: FileName) -> dict[str, Any]:
    check_keys(tables)
    loaded = dict(tables)
    if "network" in tables:
        loaded["network"] = _network(tables["network"], folder)
    if "networks" in tables:
        called = schema.table(_named(tables["networks"]), "[networks]")
        if isinstance(called.get("file"), str):
            raise InputError("[networks]: each needs a name, as in [networks.NAME]. The controller alone is [network].")
        loaded["networks"] = {name: _network(table, folder, name) for name, table in called.items()}
    return loaded


def _with_infinity(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The kernel reads infinity as the text "inf", which is also a name that a parameter may have."""

    def text(value: Any) -> Any:
        if not isinstance(value, float | Decimal) or str(value) not in ("inf", "Infinity"):
            return value
        if isinstance(tables.get("parameters"), Mapping) and "inf" in tables["parameters"]:
            raise InputError("[parameters] inf: the problem uses inf for infinity too. Choose another name.")
        return "inf"

    def requirement(entry: Any) -> Any:
        has_window = isinstance(entry, Mapping) and schema.is_array(entry.get("during"))
        return {**entry, "during": list(map(text, entry["during"]))} if has_window else entry

    found = {key: text(value) if key == "horizon" else value for key, value in tables.items()}
    return found | (
        {"require": list(map(requirement, found["require"]))} if isinstance(found.get("require"), list) else {}
    )


def _named(table: Any) -> Any:
    """A sympy function stands for its name."""
    return {getattr(key, "__name__", key): x for key, x in table.items()} if isinstance(table, Mapping) else table


class Problem:
    """A network, a plant or a closed loop, with its sets and requirements.

    The keywords are the keys of the problem file (docs/problem-file.md). Expressions may be text
    or sympy objects. `network` is a `Network`, anything that `load_network` takes, or a table
    whose `layers` may be a network or a model. Raises InputError, naming the place, if anything is
    malformed.
    """

    def __init__(self, **tables: Any) -> None:
        given = {key: value for key, value in tables.items() if value is not None}
        if isinstance(given.get("network"), list) and not any(map(_is_network_table, given["network"])):
            given["network"] = {"layers": given["network"]}
        given = _with_networks(given, ".")
        given = {key: value if key == "name" else _plain(value) for key, value in given.items()}
        given = with_policies_restated(with_equations(given))
        check_definitions(given)
        with spellings_advised():
            self.system = read_system(_with_infinity(given))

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
        if "network" in tables and not isinstance(tables["network"], list):
            schema.table(tables["network"], "[network]")
        return Problem(**_with_networks(tables, Path(path).parent if networks is None else networks))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def as_problem(problem: Problem | FileName) -> Problem:
    if isinstance(problem, Problem):
        return problem
    if isinstance(problem, str) or hasattr(problem, "__fspath__"):
        return load_problem(problem)
    raise InputError(f"Expected a Problem or the name of a problem file, not {schema.excerpt(problem)}.")
