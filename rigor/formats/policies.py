"""What a policy does beside its layers, restated in the problem's own tables: remembering, and choosing an action.

The kernel, and so a certificate, then has only states, expressions and plain networks.
"""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..kernel import schema
from ..kernel.errors import InputError
from ..kernel.language.parser import TOKEN
from ..kernel.networks.network import Network
from .networks.loaded import LoadedNetwork

_DECLARING = ("states", "inputs", "parameters", "definitions", "sampled", "networks")
_WITHOUT_EXPRESSIONS = ("name", "networks")


def _table(tables: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    return schema.table(tables.get(key, {}), f"[{key}]")


def _fresh(stem: str, count: int, taken: set[str]) -> list[str]:
    """stem_0, stem_1 and so on, with more underscores if the problem has such names."""
    stem = re.sub(r"\W+", "_", stem, flags=re.ASCII).strip("_")[:40]
    stem = stem if stem[:1].isalpha() else f"memory{stem}"
    options = ([f"{stem}{'_' * bars}{k}" for k in range(count)] for bars in itertools.count(1))
    taken.update(names := next(names for names in options if taken.isdisjoint(names)))
    return names


def output_names(tables: Mapping[str, Any]) -> list[str]:
    """Those of [network] as the problem gives them, without what it remembers."""
    if "outputs" in (table := _table(tables, "network")):
        return [schema.text(name, "[network] outputs") for name in schema.array(table["outputs"], "[network] outputs")]
    if (layers := table.get("layers")) is None:
        return []
    network = layers if isinstance(layers, Network) else Network(schema.array(layers, "[network] layers"))
    return [f"y{k + 1}" for k in range(network.outputs - getattr(network, "remembered", 0))]


def _listing(shapes: Mapping[str, tuple[int, ...]]) -> str:
    return ", ".join(f"{schema.excerpt(name)} {list(shape)}" for name, shape in itertools.islice(shapes.items(), 12))


def _check_counts(network: LoadedNetwork, inputs: list[Any], outputs: list[str]) -> None:
    """The kernel would say that a count is wrong, but not which tensors make it up."""
    if len(outputs) != (count := network.outputs - network.remembered) and (
        network.remembered or len(network.output_shapes) > 1
    ):
        raise InputError(
            f"[network] outputs: it names {len(outputs)}, but the network has {count}, from "
            f"{_listing(network.output_shapes)}. Choose among those with 'output', as in output = 0."
        )
    if len(inputs) != (count := network.inputs - network.remembered) and len(network.input_shapes) > 1:
        raise InputError(
            f"[network] inputs: the network is given {len(inputs)}, but takes {count}. Its tensors are "
            f"{_listing(network.input_shapes)}. One that is fed back from an output belongs in 'memory'."
        )


def _with_memory(tables: dict[str, Any], network: LoadedNetwork, taken: set[str]) -> dict[str, Any]:
    if "horizon" not in tables:
        raise InputError("[network] memory: it is fed back at the next sample, so the problem needs a 'horizon'.")
    states, following = list[str](), list[str]()
    for name, shape in reversed(network.input_shapes.items()):
        if len(states) < network.remembered:
            states = _fresh(name, math.prod(shape), taken) + states
            following = _fresh(f"next_{name}", math.prod(shape), taken) + following
    table = {**tables["network"], "layers": network.without_memory()}
    return tables | {
        "states": {**_table(tables, "states"), **dict.fromkeys(states, 0)},
        "update": {**_table(tables, "update"), **dict(zip(states, following, strict=True))},
        "network": {**table, "inputs": [*table["inputs"], *states], "outputs": [*table["outputs"], *following]},
    }


def _with_choices(tables: dict[str, Any], network: LoadedNetwork, taken: set[str]) -> dict[str, Any]:
    """A loop can branch on an argmax that it sees, where a network could only enclose the jump."""
    outputs, chosen = [], {}
    for place, name in enumerate(tables["network"]["outputs"]):
        if place in network.choices:
            outputs += (scores := _fresh(f"{name}_score", network.choices[place], taken))
            chosen[name] = f"argmax({', '.join(scores)})"
        else:
            outputs.append(name)
    if twice := chosen.keys() & _table(tables, "sampled").keys():
        raise InputError(f"[sampled] {min(twice)}: it is an output of [network] already.")
    table = {**tables["network"], "layers": network.scores().without_memory(), "outputs": outputs}
    return tables | {"network": table, "sampled": {**chosen, **_table(tables, "sampled")}}


def _call_spans(text: str, names: set[str]) -> Iterator[tuple[int, int]]:
    """Where each NAME(...) and NAME[...](...) starts and ends."""
    depth, opened, tokens = 0, list[tuple[int, int]](), list(TOKEN.finditer(text))
    for token, following in itertools.zip_longest(tokens, tokens[1:]):
        if token[0] in names and following and following[0] in "([":
            opened.append((depth, token.start()))
        depth += (token[0] in ("(", "[")) - (token[0] in (")", "]"))
        if token[0] == ")" and opened and opened[-1][0] == depth:
            yield opened.pop()[1], token.end()


def _chosen_from(value: Any, names: set[str]) -> Any:
    """With argmax(...) around each call of these networks."""
    if isinstance(value, Mapping):
        return {key: _chosen_from(entry, names) for key, entry in value.items()}
    if isinstance(value, list):
        return [_chosen_from(entry, names) for entry in value]
    if isinstance(value, str):
        marks = [mark for start, end in _call_spans(value, names) for mark in ((start, "argmax("), (end, ")"))]
        for place, mark in sorted(marks, reverse=True):
            value = value[:place] + mark + value[place:]
    return value


def _with_called_choices(tables: dict[str, Any]) -> dict[str, Any]:
    called, names = dict(_table(tables, "networks")), set()
    for name, table in called.items():
        members = table.get("family", [table.get("layers")])
        if any(getattr(member, "remembered", 0) for member in members):
            raise InputError(f"[networks.{name}] memory: only [network] has one. Pass [update] states to this network.")
        if all(isinstance(member, LoadedNetwork) and member.outputs == 1 and member.choices for member in members):
            scores = [member.scores() for member in members]
            called[name] = {**table, **({"family": scores} if "family" in table else {"layers": scores[0]})}
            names.add(name)
    if not names:
        return tables
    rewritten = {key: x if key in _WITHOUT_EXPRESSIONS else _chosen_from(x, names) for key, x in tables.items()}
    return rewritten | {"networks": called}


def with_policies_restated(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The networks in the tables must be loaded, and their expressions must be text."""
    result = _with_called_choices(dict(tables))
    if not isinstance(network := _table(result, "network").get("layers"), LoadedNetwork):
        return result
    default = [*_table(result, "states"), *_table(result, "inputs")]
    inputs, outputs = schema.array(result["network"].get("inputs", default), "[network] inputs"), output_names(result)
    _check_counts(network, inputs, outputs)
    is_choosing = network.choices and "horizon" in result and len(outputs) == network.outputs - network.remembered
    if not network.remembered and not is_choosing:
        return result
    taken = {*outputs, *(name for key in _DECLARING for name in _table(result, key))}
    result["network"] = {**result["network"], "inputs": inputs, "outputs": outputs}
    result = _with_memory(result, network, taken) if network.remembered else result
    return _with_choices(result, network, taken) if is_choosing else result
