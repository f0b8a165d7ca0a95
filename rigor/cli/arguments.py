"""The commands, their options and their help. Nothing slow is imported here."""

import argparse
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

from ..kernel.errors import InputError
from ..version import __version__
from .capabilities import CAPABILITIES

# The type, the placeholder and the help of each option.
_OPTIONS: dict[str, tuple[type, str, str]] = {
    "networks": (str, "DIR", "where network files are, if not beside the problem"),
    "network": (dict, "NAME=FILE", "the model of a network that a VNN-LIB 2.0 query declares; give it once for each"),
    "problem": (list, "FILE", "reject a certificate about anything but this PROBLEM.toml, or NETWORK PROPERTY.vnnlib"),
    "claims": (str, "FILE", "with --problem: the certificate is the one that crosscheck saved for these claims"),
    "numbers": (str, "KIND", "what the numbers in the claims stand for: decimal, float64 or float32"),
    "unlimited": (bool, "", "lift the limits on the size of a certificate that is known to fit in memory"),
    "json": (bool, "", "print the result as JSON"),
    "certificate": (str, "FILE", "save the proof (compressed if FILE ends in .gz)"),
    "report": (str, "FILE.html", "write a self-contained page about the result"),
    "plot": (str, "FILE", "draw the result, as .png, .svg or .pdf"),
    "result": (str, "FILE", "write sat with a witness, unsat, timeout or unknown, as VNN-COMP does"),
    "serialise-assignments": (str, "DIR", "with --network: write a witness as ONNX tensors, and do not print it"),
    "timeout": (float, "SECONDS", "answer unknown after this long"),
    "jobs": (int, "N", "processes to use (default: one for each core)"),
    "scheduler": (str, "ADDRESS", "work on the Dask cluster of this scheduler, such as tcp://HOST:8786"),
    "resume": (bool, "", "go on from the cells that an unfinished run of this command saved"),
    "checkpoint": (str, "FILE", "save the cells here, and keep the file (default: only until there is an answer)"),
    "gap": (float, "G", "refine until the bounds exceed the range that is attained by less than G"),
    "excess": (float, "E", "find the tolerance that guarantees this excess width"),
    "max-cells": (int, "N", "the most cells to spend on the local constant"),
    "order": (int, "N", "fix the order of the Taylor models"),
    "precision": (int, "BITS", "fix the working precision"),
    "seed": (int, "N", "the seed of the simulations (default 0)"),
    "method": (str, "NAME", "auto (the default), or the paper's simulation-guided or uniform"),
    "tolerance": (float, "E", "the paper's methods halve cells until they are this narrow"),
    "simulations": (int, "N", "how many simulations guide simulation-guided (default 1000)"),
    "sampling": (str, "NAME", "where those simulations lie: random (the default) or grid"),
}
_HELP_OF = {("lipschitz", "gap"): "refine until the local constant is within this share of its lower bound"}
_GROUPS = {
    "input": "network networks problem claims numbers unlimited",
    "output": "json certificate report plot result serialise-assignments",
    "long runs": "timeout jobs scheduler resume checkpoint",
    "search (the defaults need no tuning)": "gap excess max-cells order precision seed",
    "the paper's methods": "method tolerance simulations sampling",
}
_EVERYWHERE = "network networks json timeout jobs"
_STANDARD_FORM = "QUERY.vnnlib --network NAME=FILE"
_SEARCH = "certificate gap order precision seed"
_ANALYSIS = f"{_SEARCH} report plot scheduler resume checkpoint method tolerance simulations sampling"


class _Command(NamedTuple):
    job: str
    forms: Sequence[str]  # of the files that it takes
    options: str
    examples: Sequence[str]


_COMMANDS = {
    "verify": _Command(
        "decide the requirements of a problem, or a VNN-LIB query",
        ["PROBLEM.toml", "NETWORK PROPERTY.vnnlib", _STANDARD_FORM],
        f"{_ANALYSIS} result serialise-assignments",
        [
            "examples/cruise-control.toml --certificate cruise.cert.json",
            "examples/robot-arm.toml --report arm.html",
            "network.onnx property.vnnlib --timeout 60 --result result.txt",
            "query.vnnlib --network f=teacher.onnx --network g=student.onnx --timeout 60",
            "hard.toml --certificate hard.cert.json --resume",
            "hard.toml --scheduler tcp://HOST:8786",
        ],
    ),
    "reach": _Command(
        "enclose a network's outputs, or a plant's states over time",
        ["PROBLEM.toml", "NETWORK PROPERTY.vnnlib"],
        _ANALYSIS,
        [
            "examples/robot-arm.toml --plot arm.png",
            "examples/robot-arm.toml --gap 0.001 --json",
            "examples/robot-arm.toml --method simulation-guided --tolerance 0.01",
        ],
    ),
    "check": _Command(
        "replay a certificate and print what it proves",
        ["CERTIFICATE"],
        "problem claims numbers unlimited report plot scheduler",
        [
            "cruise.cert.json --problem examples/cruise-control.toml",
            "cruise.cert.json --report cruise.html",
            "query.cert.json --problem network.onnx property.vnnlib",
        ],
    ),
    "lipschitz": _Command(
        "prove Lipschitz and excess-width bounds",
        ["PROBLEM.toml", "NETWORK PROPERTY.vnnlib"],
        f"{_SEARCH} excess max-cells",
        ["examples/robot-arm.toml", "examples/robot-arm.toml --excess 0.1 --certificate arm.cert.json"],
    ),
    "crosscheck": _Command(
        "judge the bounds or the verdict that another tool reported",
        ["PROBLEM.toml CLAIMS", "NETWORK PROPERTY.vnnlib RESULT"],
        f"{_SEARCH} numbers scheduler",
        [
            "examples/robot-arm.toml bounds.json",
            "examples/cruise-control.toml flowpipe.csv --certificate claims.cert.json",
            "network.onnx property.vnnlib result.txt",
        ],
    ),
}
_STATUSES = """exit status:
  0  safe, enclosed, accepted or confirmed
  1  unsafe, rejected or refuted
  2  bad input or usage
  3  unknown
  4  a fault in the program
'verify --network' follows VNN-LIB 2.0, and gives 0 for every answer."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        # Without abbreviations, a later option cannot change what a script's flags mean.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **keywords)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _epilog(examples: Sequence[str]) -> str:
    return "examples:\n" + "".join(f"  rigor {example}\n" for example in examples) + "\n" + _STATUSES


def _add_options(parser: argparse.ArgumentParser, name: str) -> None:
    offered = f"{_EVERYWHERE} {_COMMANDS[name].options}".split()
    for title, members in _GROUPS.items():
        group = parser.add_argument_group(title)
        for option in filter(offered.__contains__, members.split()):
            kind, placeholder, text = _OPTIONS[option]
            keywords: dict[str, Any] = {"metavar": placeholder, **({"nargs": "+"} if kind is list else {"type": kind})}
            keywords = {"action": "store_true"} if kind is bool else keywords
            keywords = {"action": "append", "metavar": placeholder} if kind is dict else keywords
            group.add_argument(f"--{option}", help=_HELP_OF.get((name, option), text), **keywords)


def _parsers() -> dict[str, argparse.ArgumentParser]:
    main = _Parser(
        prog="rigor",
        description="Proves things about neural networks and control loops.\n'rigor COMMAND --help' lists the options.",
        epilog=_epilog([f"{name} {command.examples[0]}" for name, command in _COMMANDS.items()]),
    )
    main.add_argument("--version", action="version", version=f"rigor {__version__}")
    main.add_argument("--name", action="version", version="rigor", help="show the program's name and exit")
    subparsers = main.add_subparsers(dest="command", required=True, metavar="COMMAND", title="commands")
    parsers: dict[str, argparse.ArgumentParser] = {"": main}
    for name, command in _COMMANDS.items():
        parsers[name] = subparsers.add_parser(
            name,
            help=command.job,
            usage="\n       ".join(f"rigor {name} {form} [options]" for form in command.forms),
            description=f"{command.job[0].upper()}{command.job[1:]}.",
            epilog=_epilog([f"{name} {example}" for example in command.examples]),
        )
        parsers[name].add_argument("files", nargs="*", help=argparse.SUPPRESS)
        _add_options(parsers[name], name)
    job = "say which VNN-LIB queries and ONNX models are read"
    parsers["supports"] = subparsers.add_parser("supports", help=job, description="Without an option, list them all.")
    choice = parsers["supports"].add_mutually_exclusive_group()
    for capability in CAPABILITIES:
        choice.add_argument(f"--{capability}", action="store_const", const=capability, dest="capability")
    return parsers


def _named_networks(parser: argparse.ArgumentParser, values: Sequence[str]) -> dict[str, str]:
    named: dict[str, str] = {}
    for value in values:
        name, _, file = value.partition("=")
        if not name or not file:
            parser.error(f"--network takes NAME=FILE, not {value!r}. For a folder of networks, write --networks")
        if name in named:
            parser.error(f"--network names {name!r} twice")
        named[name] = file
    return named


def _check_files(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    """With --network, a query stands where a problem file would."""
    forms, is_check = _COMMANDS[arguments.command].forms, arguments.command == "check"
    if arguments.network and (
        len(arguments.files) != len(forms[0].split()) or (is_check and len(arguments.problem or ()) != 1)
    ):
        form = "CERTIFICATE --problem QUERY.vnnlib" if is_check else forms[0].replace("PROBLEM.toml", "QUERY.vnnlib")
        parser.error(f"with --network, '{parser.prog}' takes {form}")
    if len(arguments.files) not in [len(form.partition(" --")[0].split()) for form in forms]:
        hint = ". Name the problem's files after --problem" * (is_check and bool(arguments.files))
        parser.error(f"'{parser.prog}' takes {', or '.join(forms)}{hint}")
    if len(arguments.problem or ()) > 2:
        parser.error("--problem takes PROBLEM.toml, or NETWORK PROPERTY.vnnlib")


def parse(words: Sequence[str]) -> argparse.Namespace:
    """`files` are the command's own. Every option is there, as None if this command lacks it."""
    parsers = _parsers()
    arguments, rest = parsers[""].parse_known_args(words)
    parser = parsers[arguments.command]
    if unknown := [word for word in rest if word.startswith("-")]:
        parser.error(f"'{parser.prog}' has no option {unknown[0].partition('=')[0]}")
    if arguments.command == "supports":
        return arguments if not rest else parser.error(f"'{parser.prog}' takes one option, such as --onnx-operators")
    for option in _OPTIONS:
        vars(arguments).setdefault(option.replace("-", "_"), None)
    arguments.files, arguments.words = [*arguments.files, *rest], list(words)
    if not arguments.files and len(arguments.problem or ()) > 1:  # the certificate came last
        arguments.files = [arguments.problem.pop()]
    arguments.network = _named_networks(parser, arguments.network or ())
    _check_files(parser, arguments)
    if arguments.serialise_assignments is not None and not arguments.network:
        parser.error("--serialise-assignments needs --network")
    if arguments.command == "check" and arguments.claims is not None and arguments.problem is None:
        parser.error("--claims needs --problem")
    if arguments.command == "check" and arguments.numbers is not None and arguments.claims is None:
        parser.error("--numbers needs --claims")
    return arguments
