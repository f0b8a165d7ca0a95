"""Runs problem files whose comments give `expect:` and `budget:`, and prints a Markdown table.

python examples/benchmarks/expected.py FILE ...
"""

import re
import sys
import tempfile
from pathlib import Path

from run import measure

COLUMNS = ["Problem", "Verdict", "Cells", "Wall s", "Budget s", "CPU s", "Check s", "Memory MB"]


def row(path: Path) -> tuple[list[str], bool]:
    """The cells of one row, and whether the verdict is an expected one, in time, with a certificate that checks."""
    comments = dict(re.findall(r"^# (expect|budget): (.*)$", path.read_text(), flags=re.M))
    with tempfile.TemporaryDirectory() as scratch:
        certificate = Path(scratch, "proof.json")
        found = measure("verify", path, "--certificate", certificate)
        checked = measure("check", certificate, "--problem", path) if certificate.exists() else None
    verdict = found.result["verdict"] + " (REJECTED)" * bool(checked and not checked.result["accepted"])
    cells = [
        path.stem,
        verdict,
        str(found.result["cells"]),
        f"{found.wall:.1f}",
        comments["budget"],
        f"{found.cpu:.1f}",
    ]
    cells += [f"{checked.cpu:.1f}" if checked else "", f"{found.megabytes:.0f}"]
    return cells, verdict in comments["expect"].split() and found.wall <= float(comments["budget"])


if __name__ == "__main__":
    print("| " + " | ".join(COLUMNS) + " |\n|---|---|" + "--:|" * (len(COLUMNS) - 2), flush=True)
    all_met = True
    for name in sys.argv[1:]:
        cells, is_met = row(Path(name))
        print("| " + " | ".join(cells) + " |", flush=True)
        all_met &= is_met
    sys.exit(not all_met)
