"""The command line: a thin layer over the library."""

import argparse
import io
import json
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from . import __version__
from .kernel import schema
from .kernel.errors import InputError
from .problem import load_problem
from .report import terminal

_STATUS = {"safe": 0, "unsafe": 1, "unknown": 3}
_BAD_INPUT = 2
_QUIET_SECONDS = 2
_EPILOG = """exit status: 0 safe, enclosed or accepted; 1 unsafe or rejected; 2 bad input;
3 unknown; 4 a fault in the program"""

_SEARCH_OPTIONS: dict[str, tuple[type, str, str]] = {
    "method": (str, "NAME", "auto (the default), or the paper's simulation-guided or uniform"),
    "tolerance": (float, "E", "the paper's methods halve cells until they are this narrow"),
    "simulations": (int, "N", "how many simulations guide simulation-guided (default 1000)"),
    "sampling": (str, "NAME", "where those simulations lie: random (the default) or grid"),
    "order": (int, "N", "fix the order of the Taylor models"),
    "precision": (int, "BITS", "fix the working precision"),
    "gap": (float, "G", "reach refines until its bounds are within 1 + G of the simulated width"),
    "seed": (int, "N", "the seed of the simulations (default 0)"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="rigor", description="Proves things about neural networks and control loops.", epilog=_EPILOG)
    parser.add_argument("--version", action="version", version=f"rigor {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    jobs = {
        "verify": "decide the requirements of a problem",
        "reach": "enclose a network's outputs, or a plant's states over time",
        "check": "replay a certificate and print what it proves",
    }
    for name, job in jobs.items():
        # Without abbreviations, a later option cannot change what a script's flags mean.
        command = commands.add_parser(name, help=job, description=job, epilog=_EPILOG, allow_abbrev=False)
        if name == "check":
            command.add_argument("certificate", metavar="CERTIFICATE")
            command.add_argument("--problem", metavar="FILE", help="reject a certificate about any other problem")
        else:
            command.add_argument("problem", metavar="PROBLEM.toml")
            command.add_argument(
                "--certificate", metavar="FILE", help="save the proof (compressed if FILE ends in .gz)"
            )
        command.add_argument("--json", action="store_true", help="print the result as JSON")
        command.add_argument("--networks", metavar="DIR", help="where network files are, if not beside the problem")
        command.add_argument("--timeout", type=float, metavar="SECONDS", help="answer unknown after this long")
        command.add_argument("--jobs", type=int, metavar="N", help="processes to use (default: one for each core)")
        for option, (kind, metavar, text) in _SEARCH_OPTIONS.items() if name != "check" else ():
            command.add_argument(f"--{option}", type=kind, metavar=metavar, help=text)
    return parser


def _note(message: str) -> None:
    print(f"rigor: {terminal.printable(message)}", file=sys.stderr)


def _show(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        print(text, flush=True)
    except BrokenPipeError:  # the reader has seen enough; the exit status still tells the verdict
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _time_left(arguments: argparse.Namespace, started: float) -> float | None:
    if arguments.timeout is None:
        return None
    return max(schema.positive(arguments.timeout, "timeout") - (time.monotonic() - started), 1e-6)


def _check(arguments: argparse.Namespace, started: float) -> int:
    from .checking import check

    problem = None if arguments.problem is None else load_problem(arguments.problem, networks=arguments.networks)
    result = check(arguments.certificate, problem=problem, timeout=_time_left(arguments, started), jobs=arguments.jobs)
    _show(json.dumps(result.to_json()) if arguments.json else terminal.replay(result))
    return 0 if result.accepted else 3 if result.timed_out else 1


def _require_writable(name: str) -> None:
    """Found now, a wrong path does not cost the work of a long proof."""
    path = Path(name)
    if path.suffix.lower() in (".toml", ".onnx", ".mat"):
        raise InputError(
            f"--certificate {name}: that is the name of an input file. Choose one such as proof.cert.json."
        )
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"--certificate {name}: no file can be written there.")


def _analyse(arguments: argparse.Namespace, started: float) -> int:
    from .analysis import reach, verify

    last_note = started

    def progress(message: str) -> None:
        nonlocal last_note
        if time.monotonic() - last_note > _QUIET_SECONDS:
            last_note = time.monotonic()
            _note(message)

    if arguments.certificate is not None:
        _require_writable(arguments.certificate)
    if arguments.method in (None, "auto") and (arguments.tolerance or arguments.simulations):
        _note("--tolerance and --simulations are for the paper's methods, which --method chooses.")
    problem = load_problem(arguments.problem, networks=arguments.networks)
    options: Any = {name: value for name in _SEARCH_OPTIONS if (value := getattr(arguments, name)) is not None}
    options |= {"timeout": _time_left(arguments, started), "jobs": arguments.jobs, "progress": progress}
    result: Any
    if arguments.command == "verify":
        result = verify(problem, **options)
        status, describe = _STATUS[result.verdict], terminal.verification
    else:
        result = reach(problem, **options)
        status, describe = 0 if result.complete else _STATUS["unknown"], terminal.enclosure  # type: ignore[assignment]
    _show(json.dumps(result.to_json()) if arguments.json else describe(result, problem.name))
    if arguments.certificate is not None and result.certificate is not None:
        result.certificate.save(arguments.certificate)
    elif arguments.certificate is not None:
        _note(f"nothing is proved, so {arguments.certificate} is not written.")
    return status


def run(words: Sequence[str], started: float | None = None) -> int:
    """Run one command and return its exit status. A time limit counts from `started`."""
    try:
        arguments = _parser().parse_args(words)
        return (_check if arguments.command == "check" else _analyse)(arguments, started or time.monotonic())
    except InputError as error:
        _note(str(error))
        return _BAD_INPUT
