"""Measures how time and memory grow with the horizon, on a stable loop with a disturbance.

python examples/benchmarks/horizon.py
"""

import tempfile
from pathlib import Path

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
    print("| Periods | Verdict | Wall s | Check s | Memory MB |\n|--:|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        problem, certificate = Path(scratch, "loop.toml"), Path(scratch, "proof.json")
        for horizon in HORIZONS:
            problem.write_text(f"horizon = {horizon}\n{LOOP}")
            found = measure("verify", problem, "--certificate", certificate)
            verdict, checked = found.result["verdict"], measure("check", certificate)
            print(f"| {10 * horizon:,} | {verdict} | {found.wall:.1f} | {checked.cpu:.1f} | {found.megabytes:.0f} |")
