"""The TOML problem file."""

import graphlib
import os
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from ..kernel import schema
from ..kernel.checker import FORMAT
from ..kernel.errors import InputError
from ..kernel.language.parser import KEYWORDS, TOKEN
from ..kernel.problem.networks import FUNCTION_KEYS, NETWORK_KEYS
from ..kernel.problem.reader import KEYS
from .advice import check_first_tries
from .files import MIB, FileName, read_text
from .networks.loaded import LoadedNetwork
from .networks.loading import load_network
from .networks.python_models import is_model
from .toml_text import tables_of

MAX_PROBLEM_BYTES = 32 * MIB
_READER_KEYS = ("activations", "logits", "output", "memory", "input_shape", "vec_normalize")


def _other_kind(text: str) -> str:
    start = text[:1000].lstrip()
    if start.startswith("{") and f'"{FORMAT}"' in start:
        return " It is a certificate. Replay it with 'rigor check CERTIFICATE --problem PROBLEM.toml'."
    return " It looks like JSON, but a problem file is needed here." if start.startswith("{") else ""


def read_tables(path: FileName) -> dict[str, Any]:
    """The tables of a problem file, with every number exactly as it is written."""
    text = read_text(path, MAX_PROBLEM_BYTES)
    try:
        return tables_of(text)
    except InputError as error:
        raise InputError(f"{path}: {error}{_other_kind(text)}") from None


def _located(name: object, folder: FileName, place: str) -> Path:
    name = os.fspath(name) if isinstance(name, os.PathLike) else schema.text(name, f"{place} file")
    for path in (Path(folder, name), Path(folder, name.replace("\\", "/"))):
        if os.path.exists(path):
            return path
    if PureWindowsPath(name).drive and os.name != "nt":
        raise InputError(f"{place} file: {name} is on a Windows drive. Give its path from the problem file.")
    raise InputError(f"{place} file: {path} does not exist. Name the folder of the networks with --networks.")


def network_files(problem_path: FileName, networks: FileName | None = None) -> list[Path]:
    """The network files that `load_problem` reads."""
    tables, folder = read_tables(problem_path), Path(problem_path).parent if networks is None else networks
    called = tables["networks"].values() if isinstance(tables.get("networks"), dict) else ()
    entries = [
        table["file"] for table in (tables.get("network"), *called) if isinstance(table, dict) and "file" in table
    ]
    names = [name for entry in entries for name in (entry if isinstance(entry, list) else [entry])]
    return [_located(name, folder, "[network]") for name in names]


def with_network_loaded(table: object, folder: FileName, name: str | None = None) -> Mapping[str, Any]:
    """[network], or [networks.NAME], with its networks in place of a `file`, which is looked for in `folder`."""
    place, keys = ("[network]", NETWORK_KEYS) if name is None else (f"[networks.{name}]", FUNCTION_KEYS)
    if name is not None and isinstance(table, Mapping) and {"inputs", "outputs"} & set(table):
        raise InputError(f"{place}: it has no 'inputs' or 'outputs'. Call it in an expression, as {name}(a, b).")
    given = schema.table(table, place, ("file", *_READER_KEYS, *keys))
    rest = {key: value for key, value in given.items() if key not in ("file", *_READER_KEYS)}
    options = {key: given[key] for key in _READER_KEYS if given.get(key) is not None}
    if len(sources := [key for key in ("file", "layers", "family") if key in given]) != 1:
        raise InputError(f"{place}: give one of 'file' and 'layers'.")
    arithmetic, entry = schema.text(given.get("arithmetic", "real"), f"{place} arithmetic"), given[sources[0]]

    def loaded(layers: Any) -> Any:
        if "file" in given or is_model(layers):
            source = _located(layers, folder, place) if "file" in given else layers
            return load_network(source, arithmetic=arithmetic, **options)
        if options:
            raise InputError(f"{place} {min(options)}: inline layers name their own 'activation'.")
        return layers.in_arithmetic(arithmetic) if isinstance(layers, LoadedNetwork) else layers

    if "layers" in given or not schema.is_array(entry):
        return {**rest, "family" if "family" in given else "layers": loaded(entry)}
    if name is None:
        raise InputError("[network] file: a family of files goes in [networks.NAME], and is called as NAME[i](a, b).")
    return {**rest, "family": list(map(loaded, entry))}


def check_keys(tables: Mapping[str, Any]) -> None:
    check_first_tries(tables)
    schema.table(tables, "problem", KEYS)


def _names_in(text: object, known: Mapping[str, Any]) -> dict[str, None]:
    """In order, and without those of functions."""
    names: dict[str, None] = {}
    previous = ""
    for token in TOKEN.finditer(f"{text} ." if isinstance(text, str) else ""):
        if previous in known and previous not in KEYWORDS and token[0] != "(":
            names[previous] = None
        previous = token[0]
    return names


def check_definitions(tables: Mapping[str, Any]) -> None:
    """The kernel refuses these too, but only as unknown names."""
    written = schema.table(tables.get("definitions", {}), "[definitions]")
    declared = [tables.get(key) for key in ("states", "parameters", "inputs")]
    if any(isinstance(table, Mapping) and table.keys() & written.keys() for table in declared):
        return  # the kernel names the clash
    if sum(len(text) for text in written.values() if isinstance(text, str)) > MIB:
        return  # the kernel's parser knows when to stop
    uses = {name: _names_in(text, written) for name, text in written.items()}
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        shown = " uses ".join(circle if len(circle) <= 8 else [*circle[:6], "...", circle[-1]])
        raise InputError(f"[definitions] {circle[0]}: it is circular: {shown}.") from None
    position = {name: index for index, name in enumerate(written)}
    for name, used in uses.items():
        if later := [other for other in used if position[other] > position[name]]:
            raise InputError(f"[definitions] {name}: it uses {later[0]!r}, which is defined below. Move that one up.")
