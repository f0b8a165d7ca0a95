"""Runs the ACAS Xu benchmark and prints a Markdown table. docs/benchmarks.md has the method.

python examples/acasxu/run.py --files DIR [INSTANCE ...]
"""

import argparse
import csv
import importlib.util
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).resolve().parent
sys.path.insert(0, str(FOLDER.parent / "benchmarks"))

from results import Table, add_write_option  # noqa: E402
from run import measure  # noqa: E402

LIMIT_SECONDS = 116
COLUMNS = ["Instance", "Verdict", "Witness", "Cells", "Wall s", "CPU s", "Check s", "Memory MB", "Certificate kB"]


class Row(NamedTuple):
    cells: list[str]
    wall: float  # infinite unless the instance is decided within the limit
    wrong: bool


def instance_name(instance: dict[str, str]) -> str:
    """Such as 1_9-7, for network 1_9 and property 7."""
    return "_".join(instance["network"].split("_")[2:4]) + "-" + Path(instance["property"]).stem.removeprefix("prop_")


def witness_violates(network: Path, query: Path, result: Path) -> bool:
    """Whether the witness is a float32 point of the box at which onnxruntime's outputs satisfy the query."""
    import numpy as np
    import onnxruntime

    from rigor import Interval
    from rigor.queries import load_query, read_result

    system, witness = load_query(network, query).system, read_result(result).witness
    point = np.array([float(witness[name]) for name in system.sides], dtype=np.float32)
    for (name, side), value in zip(system.sides.items(), point.tolist(), strict=True):
        if witness[name] != value or not side.low[1] <= witness[name] <= side.high[0]:
            return False
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 3  # these files list their weights as inputs, of which it would warn
    session = onnxruntime.InferenceSession(network, options, providers=["CPUExecutionProvider"])
    (entry,) = session.get_inputs()
    shape = [length if isinstance(length, int) else 1 for length in entry.shape]
    outputs = session.run(None, {entry.name: point.reshape(shape)})[0].ravel().tolist()
    values = witness | dict(zip(system.outputs, map(Fraction, outputs), strict=True))
    box = {name: Interval(value, bits=400) for name, value in values.items()}
    return system.requirements[0].condition.negated().margin_on(box, 400).holds


def table_row(instance: dict[str, str], files: Path, limit: float) -> Row:
    network, query = files / instance["network"], files / instance["property"]
    with tempfile.TemporaryDirectory() as scratch:
        certificate, result = Path(scratch, "proof.json.gz"), Path(scratch, "result.txt")
        found = measure("verify", network, query, "--timeout", limit, "--certificate", certificate, "--result", result)
        verdict, witness, check, size = found.result["verdict"], "", "", ""
        decided, faults = verdict != "unknown", []
        if decided:
            checked = measure("check", certificate)
            check, size = f"{checked.cpu:.2f}", f"{certificate.stat().st_size / 1000:.0f}"
            faults += ["WRONG"] * (verdict != instance["verdict"])
            faults += ["REJECTED"] * (not checked.result["accepted"] or checked.result["verdict"] != verdict)
        if verdict == "unsafe" and importlib.util.find_spec("onnxruntime"):
            # Apart from this process, whose own memory would count towards that of the next one it starts.
            with ProcessPoolExecutor(1) as apart:
                witness = "violates" if apart.submit(witness_violates, network, query, result).result() else "FAILS"
        elif verdict == "unsafe":
            witness = "not run"
    remark = ", ".join(faults) if decided else f"{found.result['proved_share']:.1%} proved"
    cells = [instance_name(instance), verdict + f" ({remark})" * bool(remark), witness, str(found.result["cells"])]
    cells += [f"{found.wall:.1f}", f"{found.cpu:.2f}", check, f"{found.megabytes:.0f}", size]
    in_time = decided and not faults and found.wall <= limit
    wrong = bool(faults) or witness == "FAILS"
    return Row([*cells, instance["nnenum_seconds"]], found.wall if in_time else float("inf"), wrong)


def main() -> int:
    listed = csv.DictReader((FOLDER / "instances.csv").read_text().splitlines())
    instances = {instance_name(instance): instance for instance in listed}
    parser = argparse.ArgumentParser(description="Run the ACAS Xu benchmark.")
    parser.add_argument("names", nargs="*", metavar="INSTANCE", help="network-property, such as 1_9-7; by default all")
    parser.add_argument(
        "--files", type=Path, required=True, metavar="DIR", help="a clone of vnncomp2021, or its acasxu folder"
    )
    parser.add_argument("--timeout", type=float, default=LIMIT_SECONDS, metavar="SECONDS", help="by default 116")
    add_write_option(parser)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in instances]:
        parser.error(f"there is no instance {unknown[0]!r}. Choose from {', '.join(instances)}")
    inside = arguments.files / "benchmarks" / "acasxu"
    files = inside if inside.is_dir() else arguments.files

    table, rows = Table("ACAS Xu", [*COLUMNS, "nnenum s"], words=3), []
    for name in arguments.names or instances:
        rows.append(table_row(instances[name], files, arguments.timeout))
        table.add(rows[-1].cells)
    decided, wrong = sum(row.wall <= arguments.timeout for row in rows), sum(row.wrong for row in rows)
    median = statistics.median(row.wall for row in rows)
    middle = f"Median wall time: {median:.1f} s." if median <= arguments.timeout else "The median is past the limit."
    table.say(f"\nDecided within {arguments.timeout:g} s: {decided} of {len(rows)}. Wrong: {wrong}. {middle}")
    if arguments.write:
        table.write()
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
