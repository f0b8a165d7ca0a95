"""The result of a query, as VNN-COMP and the VNN-LIB standard want it written."""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..formats.files import FileName, write_bytes
from ..formats.numbers import FORMATS
from ..formats.vnnlib.assignment import assignment_text
from ..formats.vnnlib.query import Query
from ..formats.vnnlib.result import Answer, result_text
from ..formats.vnnlib.syntax import exact_decimal
from ..kernel.errors import InputError
from ..kernel.networks.network import Network
from ..kernel.problem.system import System
from ..problem import Problem
from ..results import Counterexample, VerifyResult
from .problems import QueryProblem


class Reply(NamedTuple):
    """`witness` has a decimal for each input and output of the problem, if the `answer` is sat."""

    answer: Answer
    witness: Mapping[str, str]
    warning: str | None
    query: Query | None  # if it is of version 2.0

    def text(self) -> str:
        if self.query and self.witness:
            return f"{self.answer}\n{assignment_text(self.query, self.witness)}"
        return result_text(self.answer, self.witness)


def _witness(system: System, network: Network, found: Counterexample) -> tuple[dict[str, str], str | None]:
    """The text of each value, and what a runtime may fail to reproduce."""
    from ..search.networks.witness import WitnessSearch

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


def reply_to(problem: Problem, result: VerifyResult) -> Reply:
    """Raises InputError unless the problem is a network that takes its inputs as they are."""
    system, network = problem.system, problem.network
    if system.states or network is None or [node.name for node in system.network_inputs] != list(system.sides):
        raise InputError("A VNN-COMP result needs a network alone that takes its [inputs] as they are.")
    query = problem.query if isinstance(problem, QueryProblem) and problem.query.networks else None
    witness, warning = _witness(system, network, result.counterexample) if result.counterexample else ({}, None)
    if witness and query and (hidden := [name for name, tensor in query.tensors.items() if tensor.role == "hidden"]):
        warning = f"{warning or ''} The witness has no values for the hidden {', '.join(hidden)}.".strip()
    undecided: Answer = "timeout" if result.reason.startswith("The time limit") else "unknown"
    answer: Answer = "sat" if result.verdict == "unsafe" else "unsat" if result.verdict == "safe" else undecided
    return Reply(answer, witness, warning, query)


def write_result(path: FileName, problem: Problem, result: VerifyResult) -> str | None:
    """Write the `result` of verifying `problem` as VNN-COMP's sat with a witness, unsat, timeout or unknown.

    The witness is in the format of the query's version. Returns a warning if it is not a float32 point, or if a
    runtime's rounding may undo its violation. Raises as `reply_to` does.
    """
    reply = reply_to(problem, result)
    write_bytes(path, reply.text().encode())
    return reply.warning
