"""The files that a command names. Found now, a wrong one does not cost the work of a long proof."""

import contextlib
import os
import re
import tempfile
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..formats.networks.loading import side_files
from ..formats.problem_file import network_files
from ..kernel.errors import InputError
from ..problem import Problem, load_problem
from ..report.plots.files import require_known_type
from .streams import note

_OUTPUTS = ("certificate", "report", "plot", "result", "checkpoint")
_NETWORK_SUFFIXES = (".onnx", ".mat", ".nnet", ".h5", ".hdf5", ".keras", ".npz", ".polar")
_INPUT_SUFFIXES = (".toml", ".vnnlib", ".vnnlib.gz", *_NETWORK_SUFFIXES)
_NOT_HTML = re.compile(
    r"\.(pdf|e?ps|png|svg|jpe?g|gif|webp|tiff?|json|ya?ml|xml|csv|txt|md|rst|tex|rtf|odt|docx?|xlsx?|pptx?|zip|gz)\Z",
    re.IGNORECASE,
)


def read_problem(names: Sequence[str], networks: str | None, named: Mapping[str, str]) -> Problem:
    """From a problem file, from a network and a VNN-LIB property, or from a query and its `named` networks."""
    first = names[0].lower().removesuffix(".gz")
    if named and first.endswith((".toml", *_NETWORK_SUFFIXES)):
        raise InputError(f"{names[0]}: --network goes with a VNN-LIB query: QUERY.vnnlib --network NAME=FILE.")
    if named:
        from ..queries import load_query

        return load_query(models_of(named, networks), names[0])
    if first.endswith(".vnnlib") or (len(names) == 1 and first.endswith(_NETWORK_SUFFIXES)):
        raise InputError(
            f"{names[0]}: give a problem file, or a network and then a property: NETWORK PROPERTY.vnnlib, "
            "or QUERY.vnnlib --network NAME=FILE."
        )
    if len(names) == 1:
        problem = load_problem(names[0], networks=networks)
        for warning in problem.warnings:
            note(f"warning: {warning}")
        return problem
    if first.endswith(".toml"):
        raise InputError(f"{names[1]}: give one problem file at a time, or NETWORK PROPERTY.vnnlib.")
    if names[1].lower().endswith(".toml"):
        raise InputError(
            f"{names[1]}: a problem file names its own network, so give it alone. "
            "After a network comes a VNN-LIB property: NETWORK PROPERTY.vnnlib."
        )
    from ..queries import load_query

    return load_query(*located(names, networks))


def located(names: Sequence[str], networks: str | None) -> list[str]:
    """The network of a query may be in the folder `networks`."""
    is_elsewhere = len(names) == 2 and networks is not None and not os.path.exists(names[0])
    return [os.path.join(networks or "", names[0]), names[1]] if is_elsewhere else list(names)


def models_of(named: Mapping[str, str], networks: str | None) -> dict[str, str]:
    return {name: located([file, ""], networks)[0] for name, file in named.items()}


def _inputs(arguments: Namespace, problem: Sequence[str]) -> list[Path]:
    """Every file that the command reads."""
    found = [Path(name) for name in (*arguments.files, *problem, arguments.claims) if name is not None]
    if arguments.network:
        models = [Path(file) for file in models_of(arguments.network, arguments.networks).values()]
        return [*found, *models, *(side for model in models for side in side_files(model))]
    networks = []
    if len(problem) == 2:
        networks = [Path(located(problem, arguments.networks)[0])]
    elif problem and os.path.isfile(problem[0]):  # a pipe can be read only once
        with contextlib.suppress(InputError):  # reading the problem will say what is wrong with it
            networks = network_files(problem[0], arguments.networks)
    return [*found, *networks, *(name for network in networks for name in side_files(network))]


def is_stream(name: str | Path) -> bool:
    """Whether this is a pipe, a device or a name for an open file, rather than a file of its own."""
    is_special = os.path.exists(name) and not os.path.isfile(name) and not os.path.isdir(name)
    return is_special or os.path.abspath(name).startswith(("/dev/std", "/dev/fd/", "/proc/"))


def _is_same(first: str | Path, second: str | Path) -> bool:
    try:
        return os.path.samefile(first, second) and os.path.isfile(first)
    except FileNotFoundError:
        return os.path.realpath(first) == os.path.realpath(second)
    except (OSError, ValueError):
        return False


def _obstacle(name: str) -> str:
    """Why no file can be written there, or nothing. A file is written beside its place, and then moved there."""
    try:
        path = Path(name)
        if path.is_dir() or name.endswith(("/", os.sep)):
            return "it is a folder"
        if path.exists() and not os.access(path, os.W_OK):
            return "it is read-only"
        if not path.exists() or path.is_file():
            tempfile.NamedTemporaryFile(dir=Path(os.path.realpath(path)).parent, prefix=".rigor-").close()
    except FileNotFoundError:
        return "its folder does not exist"
    except (OSError, ValueError) as error:
        return str(getattr(error, "strerror", error)).lower()
    return ""


def require_outputs(arguments: Namespace, problem: Sequence[str]) -> None:
    """Raises InputError unless every output can be written, and is neither an input nor another output."""
    outputs = {option: name for option in _OUTPUTS if (name := getattr(arguments, option)) is not None}
    taken = dict.fromkeys(_inputs(arguments, problem) if outputs else (), "this command reads that file")
    for option, name in outputs.items():
        if obstacle := _obstacle(name):
            raise InputError(f"--{option} {name}: no file can be written there: {obstacle}.")
        if use := next((use for path, use in taken.items() if _is_same(name, path)), None):
            raise InputError(f"--{option} {name}: {use}. Choose another name.")
        if name.lower().endswith(_INPUT_SUFFIXES):
            raise InputError(f"--{option} {name}: that is the name of an input file. Choose another ending.")
        taken[Path(name)] = f"--{option} writes that file"
    if (folder := arguments.serialise_assignments) is not None and os.path.exists(folder) and not os.path.isdir(folder):
        raise InputError(f"--serialise-assignments {folder}: it is no folder.")
    if ending := _NOT_HTML.search(arguments.report or ""):
        raise InputError(
            f"--report {arguments.report}: a report is HTML, not {ending[0]}. End its name in .html. "
            "A browser can print it as PDF, and --plot draws pictures."
        )
    if arguments.plot is not None:
        require_known_type(arguments.plot)
