"""Holds `reach` against the exact reachable widths of random stable linear plants with two inputs that vary.

python examples/benchmarks/linear.py [STATES ...]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from results import Table, add_write_option
from run import measure
from scipy.linalg import expm

SIZES = (25, 50, 100)
HORIZON, START, DRIVE = 5, 0.1, 0.5  # every state starts within START of 1, and each input is within DRIVE of 0
DECAY = 0.2  # the rate of the slowest mode
GRID = 20_000


def plant(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Dense matrices A and B of normal entries. A is shifted to be stable."""
    rng = np.random.default_rng(size)
    a = rng.standard_normal((size, size))
    a -= (np.linalg.eigvals(a).real.max() + DECAY) * np.identity(size)
    return a.round(4), rng.standard_normal((size, 2)).round(4)


def problem_text(a: np.ndarray, b: np.ndarray) -> str:
    states = [f"x{k}" for k in range(len(a))]
    lines = [f"horizon = {HORIZON}", "[states]", *(f"{x} = [{1 - START}, {1 + START}]" for x in states)]
    lines += ["[inputs]", *(f"{w} = [{-DRIVE}, {DRIVE}]" for w in "uw"), "[dynamics]"]
    for state, row in zip(states, np.hstack([a, b]), strict=True):
        terms = " ".join(f"{factor:+.4f}*{name}" for factor, name in zip(row, [*states, *"uw"], strict=True))
        lines.append(f'{state} = "{terms.lstrip("+")}"')
    return "\n".join(lines)


def exact_widths(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """2 (START |exp(A T)| 1 + DRIVE times the integral of |exp(A s) B| 1), by the midpoint rule."""
    step = HORIZON / GRID
    forward, response, total = expm(a * step), expm(a * step / 2) @ b, np.zeros(len(a))
    for _ in range(GRID):
        total, response = total + step * abs(response).sum(axis=1), forward @ response
    return 2 * (START * abs(expm(a * HORIZON)).sum(axis=1) + DRIVE * total)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("states", nargs="*", type=int, default=SIZES)
    add_write_option(parser)
    arguments = parser.parse_args()
    columns = ["States", "Largest width over exact", "Wall s", "CPU s", "Check s", "Memory MB", "Certificate kB"]
    table = Table("Large linear plants", columns, words=0)
    with tempfile.TemporaryDirectory() as scratch:
        problem, certificate = Path(scratch, "plant.toml"), Path(scratch, "proof.json")
        for size in arguments.states:
            problem.write_text(problem_text(*plant(size)))
            found = measure("reach", problem, "--certificate", certificate)
            widths = np.array([high - low for low, high in found.result["bounds"].values()])
            ratio, checked = (widths / exact_widths(*plant(size))).max(), measure("check", certificate)
            seconds = [f"{value:.1f}" for value in (found.wall, found.cpu, checked.cpu)]
            sizes = [f"{value:.0f}" for value in (found.megabytes, certificate.stat().st_size / 1000)]
            table.add([str(size), f"{ratio:.3f}", *seconds, *sizes])
    if arguments.write:
        table.write()
