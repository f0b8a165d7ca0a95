"""The TOML problem file."""

import tomllib
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from ..kernel import schema
from ..kernel.errors import InputError
from ..kernel.reader import NETWORK_KEYS
from .files import FileName, decode, read_bytes
from .networks import load_network


def read_tables(path: FileName) -> dict[str, Any]:
    """The tables of a problem file, with every number exactly as it is written."""
    text = decode(read_bytes(path), path)
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None


def with_network_loaded(table: object, folder: FileName) -> Mapping[str, Any]:
    """A [network] table with `layers` in place of a `file`, which is looked for in `folder`."""
    given = schema.table(table, "[network]", ("file", "activations", *NETWORK_KEYS))
    rest = {key: value for key, value in given.items() if key not in ("file", "activations")}
    if ("file" in given) == ("layers" in given):
        raise InputError("[network]: give one of 'file' and 'layers'.")
    if "layers" in given:
        if "activations" in given:
            raise InputError("[network] activations: inline layers name their own 'activation'.")
        return rest
    name = given["file"] if isinstance(given["file"], Path) else schema.text(given["file"], "[network] file")
    path = Path(folder, name)
    if not path.exists():
        path = Path(folder, str(name).replace("\\", "/"))
    if not path.exists():
        raise InputError(f"[network] file: {path} does not exist. Name the folder of the networks with --networks.")
    return {**rest, "layers": load_network(path, activations=given.get("activations"))}
