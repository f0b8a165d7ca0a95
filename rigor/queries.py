"""VNN-LIB queries as problems, and results in the format of VNN-COMP."""

import os
from fractions import Fraction
from pathlib import Path

import numpy as np

from .formats.files import FileName, read_unpacked, write_bytes
from .formats.limits import MAX_NETWORK_BYTES
from .formats.networks.loading import LoadedNetwork, load_network
from .formats.numbers import FORMATS
from .formats.vnnlib.matching import check_tensors
from .formats.vnnlib.query import Query, read_query
from .formats.vnnlib.result import Answer, ReportedResult, read_result, result_text
from .formats.vnnlib.syntax import exact_decimal, exact_text
from .kernel.errors import InputError
from .kernel.networks.network import Network
from .kernel.problem.system import System
from .kernel.schema import excerpt
from .problem import Problem
from .results import Counterexample, VerifyResult

__all__ = ["ReportedResult", "load_query", "read_result", "write_result"]


def _check_element_type(query: Query, network: FileName, property: FileName) -> None:
    """A query over floats is about the network as it runs, which is in the type that an ONNX file declares."""
    from .formats.networks.onnx.messages import FLOAT, REAL_BITS, model_of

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
                f"{property}: its tensors are {query.arithmetic}, but {excerpt(name)} in {network} is not. "
                "Declare them with the network's type, or as real."
            )


def load_query(network: Network | FileName, property: FileName) -> Problem:
    """The problem that is safe just if the VNN-LIB query in the file `property` is unsatisfiable.

    `network` is a `Network` or a network file. Raises InputError, naming the file and the cause.
    """
    query = read_query(property)
    layers = network if isinstance(network, Network) else load_network(network, arithmetic=query.arithmetic)
    if (len(query.inputs), len(query.outputs)) != (layers.inputs, layers.outputs):
        raise InputError(
            f"{property}: its inputs and outputs number {len(query.inputs)} and {len(query.outputs)}, "
            f"but the network has {layers.inputs} and {layers.outputs}."
        )
    if query.arithmetic != "real" and isinstance(network, str | os.PathLike):
        _check_element_type(query, network, property)
    arithmetic = {} if query.arithmetic == "real" else {"arithmetic": query.arithmetic}
    try:
        if isinstance(layers, LoadedNetwork):
            check_tensors(query.tensors, "input", layers.input_shapes)
            check_tensors(query.tensors, "output", layers.output_shapes)
        return Problem(
            name=Path(property).name,
            inputs={name: [exact_text(low), exact_text(high)] for name, (low, high) in query.inputs.items()},
            network={"layers": layers, "outputs": query.outputs, **arithmetic},
            require=[{"always": query.requirement}],
        )
    except InputError as error:
        raise InputError(f"{property}: {error}") from None


def _witness(system: System, network: Network, found: Counterexample) -> tuple[dict[str, str], str | None]:
    """The text of each value, and what a runtime may fail to reproduce."""
    from .search.networks.witness import WitnessSearch

    search = WitnessSearch(system, network, system.requirements[found.requirement].condition, found.execution)
    proved = [found.values.get(name, side.low[0]) for name, side in system.sides.items()]
    floats = FORMATS.get(system.arithmetic, FORMATS["float32"])
    largest = floats.below(Fraction(1 << floats.overflow), strictly=True)
    ends = [
        (floats.above(max(side.low[1], -largest)), floats.below(min(side.high[0], largest)))
        for side in system.sides.values()
    ]
    start = [floats.nearest(value) for value in proved] if system.rounding else proved
    witness = search.near(start, {axis: (low, high) for axis, (low, high) in enumerate(ends) if low <= high})
    texts = [exact_decimal(value) or _shortest(float(value)) for value in witness.inputs]
    warnings = []
    for name, value, (low, high) in zip(system.sides, witness.inputs, ends, strict=True):
        if low > high:
            warnings = [f"The witness is not a {floats.name} point, as the range of {name} has no such number."]
            break
        if not low <= value <= high or floats.nearest(value) != value:
            warnings = [f"No witness was found that is a {floats.name} point."]
    if not all(map(exact_decimal, witness.inputs)):
        warnings.append("Its digits are rounded. The counterexample has the exact values.")
    if not witness.reproducible:
        warnings.append(f"The violation is proved, but rounding in a {floats.name} runtime may undo it.")
    values = zip([*system.sides, *system.outputs], [*texts, *map(_shortest, witness.outputs)], strict=True)
    return dict(values), " ".join(warnings) or None


def _shortest(value: float) -> str:
    return np.format_float_positional(value, trim="-")


def write_result(path: FileName, problem: Problem, result: VerifyResult) -> str | None:
    """Write the `result` of verifying `problem` as VNN-COMP's sat with a witness, unsat, timeout or unknown.

    Returns a warning if the witness is not a float32 point, or if a runtime's rounding may undo its
    violation. Raises InputError unless the problem is a network that takes its inputs as they are.
    """
    system, network = problem.system, problem.network
    if system.states or network is None or [node.name for node in system.network_inputs] != list(system.sides):
        raise InputError("A VNN-COMP result needs a network alone that takes its [inputs] as they are.")
    witness, warning = _witness(system, network, result.counterexample) if result.counterexample else ({}, None)
    undecided: Answer = "timeout" if result.reason.startswith("The time limit") else "unknown"
    answer: Answer = "sat" if result.verdict == "unsafe" else "unsat" if result.verdict == "safe" else undecided
    write_bytes(path, result_text(answer, witness).encode())
    return warning
