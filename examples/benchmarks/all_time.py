"""Asks of each ARCH-COMP loop with an `always` whether that holds for ever, and prints a Markdown table.

python examples/benchmarks/all_time.py --networks DIR [INSTANCE ...]
"""

import argparse
import re
import tempfile
from fractions import Fraction
from pathlib import Path

from results import Table, add_write_option
from run import FOLDER, benchmarks_in, listed_instances, measure

ANSWERS = {"safe": "holds", "unsafe": "fails", "unknown": "unknown"}


def for_ever(text: str) -> str:
    """The problem without its horizon. What it requires up to the horizon, or at it, is required from then on too."""
    horizon = re.escape(re.findall(r"^horizon = (\S+)", text, flags=re.M)[0])
    text = re.sub(rf"^horizon = {horizon}", "horizon = inf", text, flags=re.M)
    text = re.sub(rf"^during = \[(\S+), {horizon}\]", r"during = [\1, inf]", text, flags=re.M)
    return re.sub(rf"^at = \[({horizon})\]", r"during = [\1, inf]", text, flags=re.M)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="INSTANCE", help="by default all")
    parser.add_argument("--networks", type=Path, required=True, metavar="DIR", help="as for run.py")
    parser.add_argument("--timeout", type=float, default=240, metavar="SECONDS", help="by default 240")
    add_write_option(parser)
    arguments = parser.parse_args()
    table = Table("ARCH-COMP for all time", ["Instance", "For ever", "Fails at t", "Wall s"])
    for name in arguments.names or listed_instances():
        if not re.search("^always =", text := (FOLDER / f"{name}.toml").read_text(), flags=re.M):
            continue
        with tempfile.TemporaryDirectory() as scratch:
            (problem := Path(scratch, f"{name}.toml")).write_text(for_ever(text))
            options = ["--networks", benchmarks_in(arguments.networks), "--timeout", arguments.timeout]
            found = measure("verify", problem, *options)
        time = (found.result["counterexample"] or {}).get("time")
        when = "" if time is None else f"{float(Fraction(time)):.4g}"
        table.add([name, ANSWERS[found.result["verdict"]], when, f"{found.wall:.1f}"])
    if arguments.write:
        table.write()


if __name__ == "__main__":
    main()
