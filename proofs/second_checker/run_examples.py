"""Have rigor prove the examples and benchmarks, and print a table of both checkers' times on its certificates."""

import argparse
import csv
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
EXAMPLES = FOLDER.parents[1] / "examples"
RIGOR = [sys.executable, "-m", "rigor"]
ARCH_COMP = """acc single-pendulum tora-reach-tanh tora-reach-sigmoid tora-remain unicycle attitude-control nav-robust
double-pendulum-more-robust airplane-continuous airplane-discrete quad vcas-worst-19 vcas-worst-22"""
OF_SHARED = """switching/ball switching/friction switching/gear switching/lyapunov switching/verisig-mountain-car
forever/cruise-control forever/single-pendulum forever/gusty-pendulum plants/platoon plants/robertson-3"""
ACAS_XU = [("1_1", 1), ("2_4", 2), ("2_9", 3), ("3_3", 4)]


def instances(shared: Path) -> Iterator[tuple[str, list[str | Path]]]:
    for name in ("robot-arm", "cruise-control", "paper/robot-arm", "paper/acc", "paper/maglev"):
        networks: list[str | Path] = ["--networks", shared / "paper"] if "/" in name else []
        for command in ("reach",) if "maglev" in name else ("verify", "reach"):
            yield f"{command} {name}", [command, EXAMPLES / f"{name}.toml", *networks]
    for name in ARCH_COMP.split():
        yield f"verify {name}", ["verify", EXAMPLES / f"benchmarks/{name}.toml", "--networks", shared / "arch-comp"]
    for network, number in ACAS_XU:
        files = [f"ACASXU_run2a_{network}_batch_2000.onnx", f"prop_{number}.vnnlib"]
        yield f"verify ACAS Xu {network}, property {number}", ["verify", *(shared / "acasxu" / file for file in files)]
    for name in OF_SHARED.split():
        yield f"verify {name}", ["verify", shared / f"{name}.toml"]
    for row in csv.DictReader((shared / "vnn-comp/instances.csv").read_text().splitlines()):
        pair = [shared / "vnn-comp" / row[key] for key in ("network", "property")]
        yield f"verify vnn-comp/{row['property'].partition('.')[0]}", ["verify", *pair]


def timed(*command: str | Path) -> tuple[subprocess.CompletedProcess[str], float]:
    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = spent()
    return subprocess.run(command, capture_output=True, text=True, check=False), spent() - before


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder of test data that docs/architecture.md describes")
    parser.add_argument("words", nargs="*", help="run only the instances whose label has one of these")
    options = parser.parse_args()
    failures = 0
    print("| Certificate of | Second checker | CPU s | `rigor check` CPU s |\n|---|---|--:|--:|")
    for label, arguments in instances(options.shared):
        if options.words and not any(word in label for word in options.words):
            continue
        with tempfile.TemporaryDirectory() as folder:
            certificate = Path(folder) / "proof.json"
            made, _ = timed(*RIGOR, *arguments, "--jobs", "1", "--certificate", certificate)
            if not certificate.exists():
                sys.exit(f"rigor wrote no certificate for {label}:\n{made.stdout}{made.stderr}")
            first, first_seconds = timed(*RIGOR, "check", certificate, "--jobs", "1")
            second, seconds = timed(sys.executable, FOLDER, certificate)
        failures += bool(first.returncode or second.returncode)
        print(
            f"| {label} | {(second.stdout or second.stderr).strip()} | {seconds:.1f} | {first_seconds:.1f} |",
            flush=True,
        )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
