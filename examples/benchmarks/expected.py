"""Runs a folder of problem files whose comments give `expect:` and `budget:`, and prints a Markdown table.

python examples/benchmarks/expected.py FOLDER [NAME ...]
"""

import argparse
import csv
import re
import sys
import tempfile
from pathlib import Path

from results import Table, add_write_option
from run import FOLDER, measure

COLUMNS = ["Problem", "Verdict", "Cells", "Wall s", "Budget s", "CPU s", "Check s", "Memory MB"]
PEERS = {"CORA": "cora_seconds", "JuliaReach": "juliareach_seconds"}


def row(path: Path, timeout: float | None) -> tuple[list[str], bool]:
    """The cells of one row, and whether the verdict is an expected one, in time, with a certificate that checks."""
    comments = dict(re.findall(r"^# (expect|budget): (.*)$", path.read_text(), flags=re.M))
    budget = float(comments["budget"])
    with tempfile.TemporaryDirectory() as scratch:
        certificate = Path(scratch, "proof.json")
        found = measure("verify", path, "--certificate", certificate, "--timeout", timeout or 2 * budget)
        checked = measure("check", certificate, "--problem", path) if certificate.exists() else None
    verdict = found.result["verdict"] + " (REJECTED)" * bool(checked and not checked.result["accepted"])
    cells = [path.stem, verdict, str(found.result["cells"]), f"{found.wall:.1f}", comments["budget"]]
    cells += [f"{found.cpu:.1f}", f"{checked.cpu:.1f}" if checked else "", f"{found.megabytes:.0f}"]
    return cells, verdict in comments["expect"].split() and found.wall <= budget


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="NAME", help="of the files, without .toml; by default all")
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help="by default twice the budget")
    add_write_option(parser)
    arguments = parser.parse_intermixed_args()
    paths = [arguments.folder / f"{name}.toml" for name in arguments.names] or sorted(arguments.folder.glob("*.toml"))
    if not paths or not all(path.is_file() for path in paths):
        parser.error(f"{arguments.folder} has no such problem files")
    peers = {entry["problem"]: entry for entry in csv.DictReader((FOLDER / "peers.csv").read_text().splitlines())}
    shown = PEERS if any(path.stem in peers for path in paths) else {}
    table, all_met = Table(arguments.folder.resolve().name.capitalize(), [*COLUMNS, *shown]), True
    for path in paths:
        cells, is_met = row(path, arguments.timeout)
        table.add([*cells, *(peers.get(path.stem, {}).get(key, "") for key in shown.values())])
        all_met &= is_met
    if arguments.write:
        table.write()
    return int(not all_met)


if __name__ == "__main__":
    sys.exit(main())
