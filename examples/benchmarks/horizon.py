"""Measures how time and memory grow with the horizon, on a stable loop with a disturbance.

python examples/benchmarks/horizon.py
"""

import argparse
import tempfile
from pathlib import Path

from results import Table, add_write_option
from run import measure

HORIZONS = (20, 200)
LOOP = """
period = 0.1
states = { angle = [0.4, 0.5], speed = [-0.1, 0.1] }
inputs = { gust = [-0.01, 0.01] }
dynamics = { angle = "speed", speed = "sin(angle) + 3*torque + gust" }
require = [{ always = "abs(angle) <= 0.6" }]

[network]
inputs = ["angle", "speed"]
outputs = ["torque"]
layers = [{ weights = [[1.5, 0.5], [0.2, 1]], activation = "tanh" }, { weights = [[-1, -0.5]] }]
"""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_write_option(parser)
    arguments = parser.parse_args()
    table = Table("The horizon", ["Periods", "Verdict", "Wall s", "Check s", "Memory MB"])
    with tempfile.TemporaryDirectory() as scratch:
        problem, certificate = Path(scratch, "loop.toml"), Path(scratch, "proof.json")
        for horizon in HORIZONS:
            problem.write_text(f"horizon = {horizon}\n{LOOP}")
            found = measure("verify", problem, "--certificate", certificate)
            verdict, checked = found.result["verdict"], measure("check", certificate)
            figures = [f"{found.wall:.1f}", f"{checked.cpu:.1f}", f"{found.megabytes:.0f}"]
            table.add([f"{10 * horizon:,}", verdict, *figures])
    if arguments.write:
        table.write()
