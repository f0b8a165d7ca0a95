"""The answer to a query, in VNN-COMP's result file and as the VNN-LIB 2.0 standard has a solver print it."""

from argparse import Namespace

from ..formats.files import write_bytes
from ..kernel.errors import InputError
from ..problem import Problem
from ..results import VerifyResult
from .streams import note, show


def speaks_standard(arguments: Namespace) -> bool:
    return arguments.command == "verify" and bool(arguments.network)


def require_answerable(arguments: Namespace, problem: Problem) -> None:
    system = problem.system
    if arguments.result is not None and (system.states or [x.name for x in system.network_inputs] != [*system.sides]):
        raise InputError("--result: a VNN-COMP result needs a network alone that takes its [inputs] as they are.")
    if arguments.serialise_assignments is None:
        return
    from ..queries.problems import QueryProblem

    if not (isinstance(problem, QueryProblem) and problem.query.tensors):
        raise InputError("--serialise-assignments: a query of version 1.0 has no tensors to write.")


def _show(arguments: Namespace, text: str) -> None:
    if speaks_standard(arguments) and not arguments.json:
        show("timed-out" if text == "timeout" else text)


def answer_undecided(arguments: Namespace, word: str) -> None:
    """For a run that ends without a result."""
    if arguments.result is not None:
        write_bytes(arguments.result, f"{word}\n".encode())
    _show(arguments, word)


def answer(arguments: Namespace, problem: Problem, result: VerifyResult) -> None:
    if arguments.result is None and not speaks_standard(arguments):
        return
    from ..formats.vnnlib.assignment import serialise_assignment
    from ..queries.answers import reply_to

    reply, folder = reply_to(problem, result), arguments.serialise_assignments
    if arguments.result is not None:
        write_bytes(arguments.result, reply.text().encode())
    if folder is not None and reply.query and reply.witness:
        serialise_assignment(folder, reply.query, reply.witness)
    _show(arguments, reply.answer if folder is not None else reply.text().rstrip())
    if speaks_standard(arguments) and result.verdict == "unknown":
        note(result.reason)
    if reply.warning:
        note(reply.warning)
