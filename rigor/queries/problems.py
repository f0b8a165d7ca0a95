"""VNN-LIB queries as problems."""

import contextlib
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..formats.files import FileName, read_unpacked
from ..formats.limits import MAX_NETWORK_BYTES
from ..formats.networks.loaded import LoadedNetwork
from ..formats.networks.loading import load_network
from ..formats.numbers import FORMATS
from ..formats.vnnlib.declarations import tensors_of
from ..formats.vnnlib.joining import Member, side_by_side
from ..formats.vnnlib.matching import matched
from ..formats.vnnlib.query import Query, read_query
from ..formats.vnnlib.syntax import exact_text
from ..kernel.errors import InputError
from ..kernel.networks.network import Network
from ..kernel.schema import excerpt
from ..problem import Problem

Model = Network | FileName


def _check_element_type(query: Query, network: FileName) -> None:
    """A query over floats is about the network as it runs, which is in the type that an ONNX file declares."""
    from ..formats.networks.onnx.messages import FLOAT, REAL_BITS, model_of

    try:
        graph = model_of(read_unpacked(network, MAX_NETWORK_BYTES)).graph
    except InputError:  # the file has been read as a network already, so it is in another format
        return
    constants, wanted = {tensor.name for tensor in graph.initializer}, FORMATS[query.arithmetic].precision
    types = {
        end.name: end.type.tensor_type.elem_type for end in [*graph.input, *graph.output] if end.name not in constants
    }
    for node in graph.node:
        if node.op_type in ("Cast", "Scaler") and node.output and not constants.issuperset(node.input):
            types[node.output[0]] = next((entry.i for entry in node.attribute if entry.name == "to"), FLOAT)
    for name, kind in types.items():
        if REAL_BITS.get(kind, wanted) != wanted:
            raise InputError(
                f"its tensors are {query.arithmetic}, but {excerpt(name)} in {network} is not. "
                "Declare them with the network's type, or as real."
            )


class QueryProblem(Problem):
    """It keeps its `query`, in whose terms a witness is written."""

    def __init__(self, query: Query, **tables: Any) -> None:
        super().__init__(**tables)
        self.query = query

    def __getstate__(self) -> dict[str, Any]:
        return {"problem": super().__getstate__(), "query": self.query}

    def __setstate__(self, document: dict[str, Any]) -> None:
        super().__setstate__(document["problem"])
        self.query = document["query"]


def _models(query: Query, given: Model | Mapping[str, Model]) -> dict[str, Model]:
    """The model of each declared network. Version 1.0 declares none, so its one model may go by any name."""
    if not query.networks:
        if len(models := list(given.values()) if isinstance(given, Mapping) else [given]) != 1:
            raise InputError(f"a query of version 1.0 is about one network, but {len(models)} are given.")
        return {"": models[0]}
    needed = [name for name, declared in query.networks.items() if declared.relation != "equal-to"]
    advice = f"It needs {' '.join(f'--network {name}=FILE' for name in needed)}, or in Python a table of those names."
    if not isinstance(given, Mapping) and len(needed) > 1:
        raise InputError(f"it declares {len(needed)} different networks. {advice}")
    named = dict(given) if isinstance(given, Mapping) else {needed[0]: given}
    for name in named:
        if name not in needed:
            cause = (
                "is equal-to another, and takes no model of its own" if name in query.networks else "is not declared"
            )
            raise InputError(f"the network {excerpt(name)} {cause}. {advice}")
    for name, declared in query.networks.items():
        if name in needed and name not in named:
            raise InputError(f"the network {excerpt(name)} is given no model. {advice}")
        if name not in needed:
            named[name] = named[str(declared.original)]
    return {name: named[name] for name in query.networks}


def _loaded(model: Model, arithmetic: str) -> Network:
    return model if isinstance(model, Network) else load_network(model, arithmetic=arithmetic)


def _member(query: Query, name: str, model: Model, network: Network) -> Member:
    """Raises InputError unless the network has what the query declares for it."""
    inputs, outputs = (tensors_of(query.tensors, name, role) for role in ("input", "output"))
    counts = [len(query.inputs), len(query.outputs)]
    if query.networks:
        counts = [sum(math.prod(tensor.shape) for tensor in tensors.values()) for tensors in (inputs, outputs)]
    if counts != [network.inputs, network.outputs]:
        whose = "its inputs and outputs" if len(query.networks) < 2 else f"the inputs and outputs of {excerpt(name)}"
        raise InputError(
            f"{whose} number {counts[0]} and {counts[1]}, but the network has {network.inputs} and {network.outputs}."
        )
    if query.arithmetic != "real" and isinstance(model, str | os.PathLike):
        _check_element_type(query, model)
    if not query.networks:
        return Member(network, list(query.inputs), query.outputs)
    shapes = (network.input_shapes, network.output_shapes) if isinstance(network, LoadedNetwork) else ({}, {})
    taken = [query.aliases.get(element, element) for element in matched(inputs, "input", shapes[0])]
    return Member(network, taken, matched(outputs, "output", shapes[1]))


def _joined(query: Query, members: list[Member]) -> Member:
    if len(members) == 1 and not query.rounded:
        return members[0]
    members = [
        member._replace(network=member.network.in_arithmetic(query.arithmetic))
        if isinstance(member.network, LoadedNetwork)
        else member
        for member in members
    ]
    inputs, outputs = list(query.inputs), [*query.outputs, *query.rounded]
    network = side_by_side(members, inputs, outputs, query.rounded, is_real=query.arithmetic == "real")
    return Member(network, inputs, outputs)


@contextlib.contextmanager
def _about(property: FileName) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{property}: {error}") from None


def load_query(network: Model | Mapping[str, Model], property: FileName) -> Problem:
    """The problem that is safe just if the VNN-LIB query in the file `property` is unsatisfiable.

    `network` is a `Network` or a network file, or a table of them by the names that the query declares.
    Raises InputError, naming the file and the cause.
    """
    query = read_query(property)
    with _about(property):
        models = _models(query, network)
    networks: dict[int, Network] = {}  # one that is equal to another is read once, as it may come through a pipe
    for model in models.values():
        networks[id(model)] = networks.get(id(model)) or _loaded(model, query.arithmetic)
    with _about(property):
        whole = _joined(query, [_member(query, name, model, networks[id(model)]) for name, model in models.items()])
        arithmetic = {} if query.arithmetic == "real" else {"arithmetic": query.arithmetic}
        return QueryProblem(
            query,
            name=Path(property).name,
            inputs={name: list(map(exact_text, query.inputs[name])) for name in whole.inputs},
            network={"layers": whole.network, "outputs": whole.outputs, **arithmetic},
            require=[{"always": query.requirement}],
        )
