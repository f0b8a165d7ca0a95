"""The tables [network] and [networks.NAME]."""

import re
from collections.abc import Mapping
from typing import Any

from .. import schema
from ..errors import InputError
from ..networks.function import NetworkFunction
from ..networks.network import Network
from ..networks.rounding import DEFAULT_ULPS, FORMATS, MAX_ULPS, Rounding

NETWORK_KEYS = ("layers", "inputs", "outputs", "arithmetic", "ulps")
FUNCTION_KEYS = ("layers", "family", "arithmetic", "ulps")

Function = NetworkFunction | tuple[NetworkFunction, ...]


def read_layers(layers: object, place: str) -> Network:
    return layers if isinstance(layers, Network) else Network(schema.array(layers, place))


def read_rounding(table: Mapping[str, Any], place: str) -> Rounding | None:
    choices, name = ["real", *FORMATS], schema.text(table.get("arithmetic", "real"), f"{place} arithmetic")
    if name not in choices:
        raise InputError(f"{place} arithmetic: {schema.excerpt(name)} is unknown. Choose one of {', '.join(choices)}.")
    if name == "real" and "ulps" in table:
        raise InputError(f'{place} ulps: real arithmetic has none. Add arithmetic = "float32" or "float64".')
    ulps = table.get("ulps", DEFAULT_ULPS)
    ulps = int(ulps) if isinstance(ulps, str) and re.fullmatch("[0-9]{1,9}", ulps) else ulps
    return None if name == "real" else Rounding(name, schema.integer(ulps, f"{place} ulps", 1, MAX_ULPS))


def read_function(name: str, given: object) -> Function:
    """One network, or a family of them that all have the same shape."""
    table = schema.table(given, place := f"[networks.{name}]", FUNCTION_KEYS)
    if ("layers" in table) == ("family" in table):
        raise InputError(f"{place}: give one of 'file', 'layers' and 'family'.")
    rounding = read_rounding(table, place)
    try:
        if "layers" in table:
            return NetworkFunction(name, read_layers(table["layers"], "layers"), rounding)
        members = [read_layers(layers, "family") for layers in schema.array(table["family"], "family")]
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if len({(member.inputs, member.outputs) for member in members}) != 1:
        raise InputError(f"{place}: a family needs members, all with the same numbers of inputs and of outputs.")
    return tuple(NetworkFunction(f"{name}[{index}]", member, rounding) for index, member in enumerate(members))


def without_weights(table: Mapping[str, Any], place: str) -> dict[str, Any]:
    rounding = read_rounding(table, place)
    rest = {key: value for key, value in table.items() if key not in ("layers", "family")}
    return rest | ({"ulps": rounding.ulps} if rounding else {})
