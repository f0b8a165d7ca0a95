"""Times the ARCH-COMP instances with this code and with another checkout in turn, and prints a Markdown table.

python examples/benchmarks/compare.py CHECKOUT --networks DIR [INSTANCE ...]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from results import Table, add_write_option
from run import FOLDER, benchmarks_in, listed_instances, measure

_PATIENCE, _REPEATS = 100, 7  # runs are repeated until they have taken so many seconds, and the least time counts


def least_seconds(checkouts: Sequence[Path], *words: object) -> list[float]:
    """They take turns, as a machine's speed drifts."""
    rounds: list[list[float]] = []
    while sum(map(sum, rounds)) < _PATIENCE and len(rounds) < _REPEATS:
        rounds.append([measure("verify", *words, checkout=checkout).wall for checkout in checkouts])
    return [min(walls) for walls in zip(*rounds, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path, help="of another version of rigor")
    parser.add_argument("names", nargs="*", metavar="INSTANCE", help="by default all but VCAS")
    parser.add_argument("--networks", type=Path, required=True, metavar="DIR", help="as for run.py")
    add_write_option(parser)
    arguments = parser.parse_intermixed_args()
    table = Table("Beside the first release", ["Instance", "Its wall s", "Wall s", "Ratio"], words=1)
    for name in arguments.names or [name for name in listed_instances() if not name.startswith("vcas")]:
        words = FOLDER / f"{name}.toml", "--networks", benchmarks_in(arguments.networks)
        theirs, ours = least_seconds([arguments.checkout, FOLDER.parents[1]], *words)
        table.add([name, f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.2f}"])
    if arguments.write:
        table.write()


if __name__ == "__main__":
    main()
