"""Runs the ARCH-COMP control benchmarks and prints a Markdown table. docs/benchmarks.md has the method.

python examples/benchmarks/run.py --networks DIR [INSTANCE ...]
"""

import argparse
import csv
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from results import Table, add_write_option

FOLDER = Path(__file__).resolve().parent
PEERS = {"CROWN-Reach": "crown_reach_seconds", "POLAR-Express": "polar_express_seconds", "CORA": "cora_2026_seconds"}
COLUMNS = [
    "Instance",
    "Verdict",
    "Cells",
    "Wall s",
    "Budget s",
    "CPU s",
    "Check s",
    "Memory MB",
    "Certificate kB",
    "Width",
]
CROWN_REACH_START_UP = 3
OPEN_INSTANCE_SECONDS = 1200
SIMULATIONS = 2000
_NETWORK_TABLE = re.compile(r"^\[network(s\.\w+)?\]\n", re.M)


class Measurement(NamedTuple):
    result: dict[str, Any]
    wall: float
    cpu: float
    megabytes: float


def measure(*words: object, checkout: Path | None = None) -> Measurement:
    """One whole `rigor` process. CPU time includes its workers, and memory is that of the largest process.

    With a `checkout` it runs the code in that folder, and not the installed one.
    """
    started = time.monotonic()
    command = [sys.executable, "-m", "rigor", *map(str, words), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=checkout) as process:
        output = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 1, 3):
        raise SystemExit(process.returncode)
    unit = 1e-6 if sys.platform == "darwin" else 1024e-6
    return Measurement(
        json.loads(output), time.monotonic() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit
    )


def benchmarks_in(folder: Path) -> Path:
    return (folder / "benchmarks" if (folder / "benchmarks").is_dir() else folder).resolve()


def listed_instances() -> dict[str, dict[str, str]]:
    return {row["instance"]: row for row in csv.DictReader((FOLDER / "instances.csv").read_text().splitlines())}


def width_ratio(path: Path, networks: Path, bounds: dict[str, list[float]]) -> float:
    """The proved width at the horizon over the simulated one: the median over the states that vary."""
    import numpy as np

    import rigor
    from rigor.search.simulation.sampling import survey
    from rigor.search.simulation.simulator import Simulator

    simulator = Simulator(rigor.load_problem(path, networks=networks).system, lambda: None)
    with np.errstate(all="ignore"):
        widths = np.ptp(survey(simulator, SIMULATIONS, np.random.default_rng(0)).final, axis=1)
    return float(statistics.median((b[1] - b[0]) / w for b, w in zip(bounds.values(), widths, strict=True) if w > 0))


def table_row(
    instance: dict[str, str], networks: Path, timeout: float | None, arithmetic: str
) -> tuple[list[str], float]:
    """The cells of one row, and the wall time if the verdict is the expected one."""
    path = FOLDER / f"{instance['instance']}.toml"
    timeout = timeout or (None if instance["budget_seconds"] else OPEN_INSTANCE_SECONDS)
    with tempfile.TemporaryDirectory() as scratch:
        certificate = Path(scratch, "proof.json.gz")
        limit = ["--timeout", timeout] if timeout else []
        problem = Path(scratch, path.name)
        problem.write_text(_NETWORK_TABLE.sub(rf'\g<0>arithmetic = "{arithmetic}"\n', path.read_text()))
        found = measure("verify", problem, "--networks", networks, "--certificate", certificate, *limit)
        verdict, check, size = found.result["verdict"], "", ""
        if verdict == "unknown":
            verdict += f" ({found.result['proved_share']:.1%} proved)"
        else:
            checked = measure("check", certificate)
            verdict += "" if checked.result["accepted"] else " (REJECTED)"
            check, size = f"{checked.cpu:.2f}", f"{certificate.stat().st_size / 1000:.0f}"
    width = ""
    if found.result["bounds"]:
        # Apart from this process, whose own memory would count towards that of the next one it starts.
        with ProcessPoolExecutor(1) as apart:
            width = f"{apart.submit(width_ratio, path, networks, found.result['bounds']).result():.2f}"
    cells = [instance["instance"], verdict, str(found.result["cells"]), f"{found.wall:.1f}", instance["budget_seconds"]]
    cells += [
        f"{found.cpu:.2f}",
        check,
        f"{found.megabytes:.0f}",
        size,
        width,
        *(instance[key] for key in PEERS.values()),
    ]
    return cells, found.wall if verdict == instance["verdict"] else float("inf")


def main() -> int:
    instances = listed_instances()
    parser = argparse.ArgumentParser(description="Run the ARCH-COMP control benchmarks.")
    parser.add_argument("names", nargs="*", metavar="INSTANCE", help="by default all")
    parser.add_argument(
        "--networks", type=Path, required=True, metavar="DIR", help="a clone of ARCH-COMP2025, or its benchmarks folder"
    )
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help="by default 1200 where there is no budget")
    parser.add_argument("--arithmetic", choices=["real", "float32", "float64"], default="real", help="of the network")
    add_write_option(parser)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in instances]:
        parser.error(f"there is no instance {unknown[0]!r}. Choose from {', '.join(instances)}")
    networks = benchmarks_in(arguments.networks)

    table = Table("ARCH-COMP" + f" in {arguments.arithmetic}" * (arguments.arithmetic != "real"), [*COLUMNS, *PEERS])
    ratios, missed = [], False
    for name in arguments.names or instances:
        cells, wall = table_row(instances[name], networks, arguments.timeout, arguments.arithmetic)
        table.add(cells)
        missed |= wall > float(instances[name]["budget_seconds"] or "inf")
        if (peer := instances[name][PEERS["CROWN-Reach"]])[:1].isdigit():
            ratios.append(wall / (float(peer) + CROWN_REACH_START_UP))
    if ratios:
        mean = statistics.geometric_mean(ratios)
        table.say(f"\nWall time over CROWN-Reach's with its start-up, geometric mean of {len(ratios)}: {mean:.2f}")
    if arguments.write:
        table.write()
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
