"""Reproduce the table and the five result figures of Xiang, Tran, Yang and Johnson's paper.

    python examples/paper/reproduce.py NETWORKS [--output FOLDER]

NETWORKS is a folder with the authors' data_robot.mat and controller.mat, from
https://github.com/xiangweiming/ignnv. It uses the paper's methods and settings, replays every
result from its certificate, and writes:

    table.md                   the cells and times of Algorithm 1 and of the uniform partition, and the published ones
    arm-outputs-guided.png     the robot arm's output boxes by Algorithm 1, with 5,000 samples
    arm-outputs-uniform.png    the same by the uniform partition
    arm-partition.png          the bisections of Algorithm 1
    cruise-cars.png            the flowpipes of both cars by Algorithm 2, with 100 runs
    cruise-distance.png        their distance and relative speed, the safe distance, and the unsafe region
"""

import argparse
import math
import sys
from pathlib import Path
from typing import TypeVar

from matplotlib.figure import Figure

import rigor

HERE = Path(__file__).parent
ALGORITHM_1 = {"method": "simulation-guided", "tolerance": 0.01, "simulations": 1000}
UNIFORM = {"method": "uniform", "tolerance": 0.01}
ALGORITHM_2 = {"method": "simulation-guided", "tolerance": 0.1, "simulations": 100_000}
# Cells and seconds in the paper's table. The seconds are from the authors' machine.
PUBLISHED = {"Algorithm 1": (397, 0.1423), "Uniform partition": (16_384, 4.4254)}
DISTANCE, THRESHOLD = "x_lead - x_ego", "d_default + t_gap*v_ego"

Result = TypeVar("Result", rigor.ReachResult, rigor.VerifyResult)


def checked(result: Result, problem: rigor.Problem) -> Result:
    if result.certificate is None:
        sys.exit(f"{problem.name}: {result.reason}")
    if not (replay := rigor.check(result.certificate, problem=problem)).accepted:
        sys.exit(f"{problem.name}: {replay.reason}")
    return result


def table(results: dict[str, rigor.ReachResult]) -> str:
    lines = [
        "| Method | Cells | In the paper | Seconds | In the paper | x | y |",
        "|---|--:|--:|--:|--:|---|---|",
    ]
    for method, result in results.items():
        (cells, seconds), x, y = PUBLISHED[method], result.bounds["x"], result.bounds["y"]
        lines.append(
            f"| {method} | {result.cells:,} | {cells:,} | {result.seconds:.2f} | {seconds} | {x:.8} | {y:.8} |"
        )
    return "\n".join(lines) + "\n"


def figure(title: str, size: tuple[float, float]) -> Figure:
    drawing = Figure(size, layout="constrained")
    drawing.suptitle(title)
    return drawing


def robot_arm(problem: rigor.Problem, seed: int, folder: Path) -> None:
    guided = checked(rigor.reach(problem, seed=seed, jobs=1, **ALGORITHM_1), problem)
    uniform = checked(rigor.reach(problem, jobs=1, **UNIFORM), problem)
    text = table({"Algorithm 1": guided, "Uniform partition": uniform})
    (folder / "table.md").write_text(text, encoding="utf-8")
    print(text)

    for name, result in (("guided", guided), ("uniform", uniform)):
        drawing = figure(f"Robot arm: {result.cells:,} output boxes, {name} partition", (6.4, 5.6))
        result.plot("outputs", "x", "y", ax=drawing.subplots(), simulations=5000).get_legend().set_loc("lower right")
        drawing.savefig(folder / f"arm-outputs-{name}.png", dpi=150)
    drawing = figure("Robot arm: the bisections of Algorithm 1", (6.4, 5.6))
    guided.plot("partition", "theta1", "theta2", ax=drawing.subplots())
    drawing.savefig(folder / "arm-partition.png", dpi=150)


def cruise_control(problem: rigor.Problem, seed: int, folder: Path) -> None:
    result = checked(rigor.verify(problem, seed=seed, **ALGORITHM_2), problem)
    margin = math.floor(100 * result.requirements[0].margin) / 100
    print(f"Cruise control by Algorithm 2: {result.verdict}, with a margin of {margin} or more.")

    drawing = figure("Cruise control: the lead car (a) and the ego car (b)", (12, 6.4))
    for axes, letter, car in zip(drawing.subplots(2, 3), "ab", ("lead", "ego"), strict=True):
        for ax, state in zip(axes, "xvg", strict=True):
            result.plot("flowpipe", f"{state}_{car}", ax=ax, simulations=100)
        axes[0].set_title(f"({letter})", loc="left")
    drawing.savefig(folder / "cruise-cars.png", dpi=150)

    drawing = figure("Cruise control: distance and relative speed (a), and the unsafe region (b)", (12, 6.4))
    axes = drawing.subplot_mosaic([["distance", "plane"], ["speed", "plane"]])
    result.plot("flowpipe", DISTANCE, THRESHOLD, ax=axes["distance"], simulations=100).set_title("(a)", loc="left")
    axes["distance"].set(ylabel="distance and threshold", ylim=(10, 100))
    axes["distance"].get_legend().set_loc("lower left")
    result.plot("flowpipe", "v_lead - v_ego", ax=axes["speed"], simulations=100)
    result.plot("phase", "v_ego", DISTANCE, ax=axes["plane"], simulations=100).set_title("(b)", loc="left")
    drawing.savefig(folder / "cruise-distance.png", dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("networks", metavar="NETWORKS", type=Path)
    parser.add_argument("--output", metavar="FOLDER", type=Path, default=Path("paper-figures"))
    parser.add_argument("--seed", type=int, default=0, help="of the simulations that guide the two algorithms")
    arguments = parser.parse_args()
    for name in ("data_robot.mat", "controller.mat"):
        if not (arguments.networks / name).is_file():
            parser.error(f"{arguments.networks} has no {name}. Copy it there from the authors' repository.")
    try:
        arm, cruise = (
            rigor.load_problem(HERE / f"{n}.toml", networks=arguments.networks) for n in ("robot-arm", "acc")
        )
        arguments.output.mkdir(parents=True, exist_ok=True)
        robot_arm(arm, arguments.seed, arguments.output)
        cruise_control(cruise, arguments.seed, arguments.output)
    except (rigor.InputError, OSError) as error:
        parser.error(str(error))
    print(f"The table and the figures are in {arguments.output}.")


if __name__ == "__main__":
    main()
