"""The command line."""

import argparse
import sys
import traceback
from pathlib import Path

from .checker import DEFAULT_SPLITS, check, load
from .errors import NotCovered, Rejected, Unreadable


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python proofs/second_checker",
        description="Check a rigor certificate with Arb, and without any of rigor's code.",
        epilog="Exit status: 0 accepted, 1 rejected, 2 unreadable, 3 not covered, 4 a fault in this program.",
    )
    parser.add_argument("certificate", type=Path)
    parser.add_argument(
        "--splits",
        type=int,
        default=DEFAULT_SPLITS,
        metavar="N",
        help="halve a cell that resists up to N times over, or 3 N without a plant (default: %(default)s)",
    )
    options = parser.parse_args()
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        result = check(load(options.certificate), splits=options.splits)
    except Rejected as error:
        print(f"Rejected: {error}")
        return 1
    except Unreadable as error:
        print(f"Unreadable: {error}", file=sys.stderr)
        return 2
    except NotCovered as error:
        print(f"Not covered: {error}")
        return 3
    except Exception:  # Python's own status for a crash is 1, which would read as a rejection.
        traceback.print_exc()
        return 4
    print(f"Accepted: {result.verdict}. Cells: {result.cells}, retried: {result.retried}, splits: {result.splits}.")
    return 0
