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
from ..kernel.problem.reader import NETWORK_KEYS
from .files import MIB, FileName, read_text
from .networks.loading import LoadedNetwork, load_network
from .networks.python_models import is_model
from .toml_text import tables_of

MAX_PROBLEM_BYTES = 32 * MIB
_READER_KEYS = ("activations", "logits")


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


def _located(name: object, folder: FileName) -> Path:
    name = os.fspath(name) if isinstance(name, os.PathLike) else schema.text(name, "[network] file")
    for path in (Path(folder, name), Path(folder, name.replace("\\", "/"))):
        if os.path.exists(path):
            return path
    if PureWindowsPath(name).drive and os.name != "nt":
        raise InputError(f"[network] file: {name} is on a Windows drive. Give its path from the problem file.")
    raise InputError(f"[network] file: {path} does not exist. Name the folder of the networks with --networks.")


def network_file(problem_path: FileName, networks: FileName | None = None) -> Path | None:
    """The network file that `load_problem` reads, if the problem names one."""
    table = read_tables(problem_path).get("network")
    if not isinstance(table, dict) or "file" not in table:
        return None
    return _located(table["file"], Path(problem_path).parent if networks is None else networks)


def with_network_loaded(table: object, folder: FileName) -> Mapping[str, Any]:
    """A [network] table with `layers` in place of a `file`, which is looked for in `folder`."""
    given = schema.table(table, "[network]", ("file", *_READER_KEYS, *NETWORK_KEYS))
    rest = {key: value for key, value in given.items() if key not in ("file", *_READER_KEYS)}
    options = {key: given[key] for key in _READER_KEYS if given.get(key) is not None}
    if ("file" in given) == ("layers" in given):
        raise InputError("[network]: give one of 'file' and 'layers'.")
    arithmetic = schema.text(given.get("arithmetic", "real"), "[network] arithmetic")
    layers = _located(given["file"], folder) if "file" in given else given["layers"]
    if "file" in given or is_model(layers):
        return {**rest, "layers": load_network(layers, arithmetic=arithmetic, **options)}
    if options:
        raise InputError(f"[network] {min(options)}: inline layers name their own 'activation'.")
    return {**rest, "layers": layers.in_arithmetic(arithmetic)} if isinstance(layers, LoadedNetwork) else rest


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
