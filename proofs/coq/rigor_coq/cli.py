"""The command line."""

import argparse
import math
import sys
import traceback
from pathlib import Path

from . import coq, fields
from .errors import CannotRun, NotCovered, Rejected, Unreadable
from .theorem import write_theorem


def _seconds(text: str) -> float:
    try:
        if 0 < (seconds := float(text)) < math.inf:
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds")


def _coq_file(text: str) -> Path:
    path = Path(text)
    if path.suffix != ".v" or not path.stem.isidentifier():
        raise argparse.ArgumentTypeError("Coq wants a name of letters, digits and underscores, such as my_claim.v")
    return path


def _options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="proofs/coq/check",
        description="Write a rigor certificate as a theorem, and have Coq prove it.",
        epilog="Exit status: 0 accepted, 1 rejected, 2 unreadable, 3 not covered, 4 Coq is missing or failed.",
    )
    parser.add_argument("certificate", type=Path)
    parser.add_argument("--keep", type=_coq_file, metavar="FILE.v", help="keep the theorem and its proof in this file")
    parser.add_argument("--without-margins", action="store_true", help="prove the requirements, but not their margins")
    parser.add_argument("--timeout", type=_seconds, metavar="SECONDS", help="reject if Coq takes longer than this")
    return parser.parse_args(arguments)


def _check(options: argparse.Namespace) -> str:
    source = write_theorem(fields.load(options.certificate), with_margins=not options.without_margins)
    if options.keep:
        try:
            options.keep.write_text(source, encoding="utf-8")
        except OSError as error:
            raise CannotRun(f"{options.keep}: {error.strerror}") from None
    cells = coq.prove(source, options.timeout)
    margins = "The margins were left out" if options.without_margins else "The margins hold too"
    return f"Accepted: Coq proved that every run is safe. {margins}. Cells tried: {cells}."


def main(arguments: list[str] | None = None) -> int:
    options = _options(arguments)
    try:
        print(_check(options))
    except Rejected as error:
        print(f"Rejected: {error}")
        return 1
    except Unreadable as error:
        print(f"Unreadable: {error}", file=sys.stderr)
        return 2
    except NotCovered as error:
        print(f"Not covered: {error}. Nothing is proved.")
        return 3
    except CannotRun as error:
        print(f"Cannot run: {error}", file=sys.stderr)
        return 4
    except Exception:  # Python's own status for a crash is 1, which would read as a rejection.
        traceback.print_exc()
        return 4
    return 0
