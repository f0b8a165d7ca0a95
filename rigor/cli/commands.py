"""What each command does. It imports only what it needs, so that `check` never loads the search."""

import contextlib
import json
import logging
import os
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..certificate import Certificate
from ..deadline import Deadline
from ..kernel.errors import InputError, TimeLimitError
from ..parallel import cluster
from ..parallel.errors import WorkerError
from ..problem import Problem
from ..report import terminal
from ..report.progress import progress_display
from ..tuning import positive
from ..watchdog import enforced
from .answers import answer, answer_undecided, require_answerable, speaks_standard
from .files import is_stream, located, models_of, read_problem, require_outputs
from .streams import note, show

_YES, _NO, _UNKNOWN = 0, 1, 3
_STATUS = {"safe": _YES, "confirmed": _YES, "unsafe": _NO, "refuted": _NO, "unknown": _UNKNOWN}
_READING_GRACE = 2  # seconds, so that even the shortest time limit gives a result that names its requirements
_KEYWORDS = "method tolerance simulations sampling order precision gap seed jobs excess max_cells numbers".split()  # noqa: SIM905
# What --json prints of each command, besides the reason, if the workers are lost or the problem is never read.
_NO_RESULT: dict[str, dict[str, object]] = {
    "verify": {"verdict": "unknown"},
    "crosscheck": {"verdict": "unknown"},
    "check": {"accepted": False, "verdict": None},
}


def _keywords(arguments: Namespace) -> dict[str, Any]:
    return {name: value for name in _KEYWORDS if (value := getattr(arguments, name)) is not None}


def _time_left(arguments: Namespace, started: float) -> float | None:
    return arguments.timeout and max(float(arguments.timeout) - (time.monotonic() - started), 1e-6)


def _problem(arguments: Namespace, names: Sequence[str], started: float) -> Problem:
    with enforced(Deadline(_time_left(arguments, started)), _READING_GRACE):
        return read_problem(names, arguments.networks, arguments.network)


@contextlib.contextmanager
def _running(arguments: Namespace, started: float) -> Iterator[dict[str, Any]]:
    """The keywords for the library, while the cluster is connected and progress is shown."""
    keywords = _keywords(arguments)
    with contextlib.ExitStack() as stack:
        if arguments.scheduler is not None:
            keywords["executor"] = stack.enter_context(cluster.connect(arguments.scheduler))
            for part in ("client", "batched"):  # their errors reach us as exceptions
                logging.getLogger(f"distributed.{part}").setLevel(logging.CRITICAL)
            if not cluster.worker_count(keywords["executor"]):
                note("the scheduler has no workers yet. The work waits for one.")
        if arguments.timeout is not None:
            keywords["timeout"] = _time_left(arguments, started)
        yield keywords | {"progress": stack.enter_context(progress_display(arguments.command, started))}


def _deliver(arguments: Namespace, result: Any, describe: Callable[[], str]) -> None:
    """Print the result and save its certificate."""
    if arguments.json or not speaks_standard(arguments):
        show(json.dumps(result.to_json()) if arguments.json else describe())
    if arguments.certificate is not None and result.certificate is not None:
        result.certificate.save(arguments.certificate)
    elif arguments.certificate is not None:
        is_stale = os.path.isfile(arguments.certificate) and not is_stream(arguments.certificate)
        warning = " The file that is there is older, and says nothing about this run." * is_stale
        note(f"nothing is proved, so {arguments.certificate} is not written.{warning}")


def _illustrate(arguments: Namespace, result: Any, problem: Sequence[str], certificate: str | None) -> None:
    if arguments.plot is not None:
        result.save_plot(arguments.plot)
    if arguments.report is not None:
        from ..report.html import write_report

        certificate = None if certificate is None or is_stream(certificate) else certificate
        models = models_of(arguments.network, arguments.networks)
        files: Any = (models, *problem) if models else located(problem, arguments.networks)
        files = [] if any(map(is_stream, [*problem, *models.values()])) else files
        networks, words = arguments.networks, arguments.words
        write_report(result, arguments.report, certificate=certificate, problem=files, networks=networks, command=words)


def _analyse(arguments: Namespace, started: float) -> int:
    from ..commands.reach import reach
    from ..commands.verify import verify
    from ..search.options import Options
    from .saving import saving

    options = Options(**_keywords(arguments))
    if options.method == "auto" and (options.tolerance or options.simulations):
        note("--tolerance and --simulations are for the paper's methods, which --method chooses.")
    require_outputs(arguments, arguments.files)
    problem, is_verify = _problem(arguments, arguments.files, started), arguments.command == "verify"
    require_answerable(arguments, problem)
    with saving(arguments, problem.system, options) as saved:
        with _running(arguments, started) as keywords:
            result: Any = (verify if is_verify else reach)(problem, checkpoint=saved.checkpoint, **keywords)
        _deliver(
            arguments,
            result,
            lambda: (terminal.verification if is_verify else terminal.enclosure)(result, problem.name),
        )
        saved.is_answered = result.certificate is not None
    answer(arguments, problem, result)
    _illustrate(arguments, result, arguments.files, arguments.certificate if saved.is_answered else None)
    if speaks_standard(arguments):  # there, any other status means an error
        return _YES
    return _STATUS[result.verdict] if is_verify else _YES if result.complete else _UNKNOWN


def _check(arguments: Namespace, started: float) -> int:
    from ..commands.check import check

    (name,), names = arguments.files, arguments.problem or []
    require_outputs(arguments, names)
    problem = _problem(arguments, names, started) if names else None
    certificate = Certificate.load(name, limited=not arguments.unlimited)
    with _running(arguments, started) as keywords:
        if problem is None or arguments.claims is None:
            result = check(certificate, problem=problem, **keywords)
        else:
            from ..commands.crosscheck import check_claims

            result = check_claims(certificate, problem=problem, claims=arguments.claims, **keywords)
    _deliver(arguments, result, lambda: terminal.replay(result))
    _illustrate(arguments, result, names, name)
    return _YES if result.accepted else _UNKNOWN if result.timed_out else _NO


def _lipschitz(arguments: Namespace, started: float) -> int:
    from ..commands.lipschitz import lipschitz
    from ..report.lipschitz import summary

    require_outputs(arguments, arguments.files)
    problem = _problem(arguments, arguments.files, started)
    with _running(arguments, started) as keywords:
        result = lipschitz(problem, **keywords)
    _deliver(arguments, result, lambda: summary(result, problem.name))
    return _YES if result.complete else _UNKNOWN


def _crosscheck(arguments: Namespace, started: float) -> int:
    from ..commands.crosscheck import crosscheck
    from ..report.crosscheck import describe

    *names, claims = arguments.files
    if claims.lower().endswith(".toml") and not names[0].lower().endswith(".toml"):
        raise InputError(f"{claims}: the problem comes first, and the claims last: PROBLEM.toml CLAIMS.")
    require_outputs(arguments, names)
    problem = _problem(arguments, names, started)
    with _running(arguments, started) as keywords:
        result = crosscheck(problem, claims, **keywords)
    _deliver(arguments, result, lambda: describe(result, problem.name))
    return _STATUS[result.verdict]


_ACTIONS = {"verify": _analyse, "reach": _analyse, "check": _check, "lipschitz": _lipschitz, "crosscheck": _crosscheck}


def execute(arguments: Namespace, started: float) -> int:
    if arguments.timeout is not None:
        positive(arguments.timeout, "timeout")
    try:
        return _ACTIONS[arguments.command](arguments, started)
    except WorkerError as error:
        reason, word = str(error), "unknown"
    except TimeLimitError:
        reason, word = "The time limit was reached while the problem was read.", "timeout"
    fields = _NO_RESULT.get(arguments.command, {"complete": False}) | {"reason": reason}
    if arguments.json or not speaks_standard(arguments):
        show(json.dumps(fields) if arguments.json else terminal.no_result("unknown", reason))
    else:
        note(reason)
    answer_undecided(arguments, word)
    return _YES if speaks_standard(arguments) else _UNKNOWN
