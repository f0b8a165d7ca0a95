"""The results of Xiang, Tran, Yang and Johnson, on their own networks.

test_figures.py has the uniform partition of the robot arm, and the margin of Algorithm 2.
"""

import numpy as np
import pytest
import scipy.io
from oracle import assert_inside_flowpipe, trajectory

import rigor

ARM_RANGE = {"x": (-12.02579251, 1.11733128), "y": (2.84317112, 14.89023696)}
ARM_TRUE_RANGE = {"x": (-11.9581719055, 1.0701130201), "y": (2.8568953118, 14.8229851241)}
CRUISE_WIDTHS = [2.9455, 0.1779, 0.0037, 2.1645, 0.5834, 0.3987]
ALGORITHM_2 = {"method": "simulation-guided", "tolerance": 0.1, "simulations": 1000}


def checked(command, path, **options):
    result = command(path, **options)
    assert rigor.check(result.certificate, problem=path).accepted
    return result


def test_robot_arm_range(shared):
    result = checked(rigor.reach, shared / "paper/robot-arm.toml", method="simulation-guided", tolerance=0.01)
    assert 300 <= result.cells == len(result.boxes) <= 530
    for name, ends in ARM_RANGE.items():
        assert result.bounds[name].to_floats() == pytest.approx(ends, abs=1e-8, rel=0)


def test_robot_arm_by_default(shared):
    result = checked(rigor.reach, shared / "paper/robot-arm.toml")
    for name, (low, high) in ARM_TRUE_RANGE.items():
        assert result.bounds[name].contains(rigor.Interval(low, high)) and result.bounds[name].width < 1.002 * (
            high - low
        )
        assert result.inner[name] == pytest.approx((low, high), abs=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"method": "simulation-guided", "tolerance": 0.01}, {"method": "uniform", "tolerance": 0.04}]
)
def test_robot_arm_is_safe(shared, options):
    assert checked(rigor.verify, shared / "paper/robot-arm.toml", **options).verdict == "safe"


def test_cruise_control_is_safe_and_tight(shared):
    result = checked(rigor.verify, shared / "paper/acc.toml")
    assert result.verdict == "safe" and 22.5 < result.requirements[0].margin < 22.79
    assert all(span.width < 1.1 * width for span, width in zip(result.bounds.values(), CRUISE_WIDTHS, strict=True))


@pytest.mark.parametrize("options", [{}, ALGORITHM_2])
def test_trajectories_stay_in_the_cruise_controls_flowpipe(shared, options, outer_bounds_only):
    net = scipy.io.loadmat(shared / "paper/controller.mat", simplify_cells=True)["controller"]

    def control(_, x):
        return (
            net["LW"][1, 0] @ np.tanh(net["IW"][0] @ [30, 1.4, x[4], x[0] - x[3], x[1] - x[4]] + net["b"][0])
            + net["b"][1]
        )

    def slope(_, x, u):
        return [x[1], x[2], -2 * x[2] - 4 - 0.001 * x[1] ** 2, x[4], x[5], -2 * x[5] + 2 * u - 0.001 * x[4] ** 2]

    result = checked(rigor.reach, shared / "paper/acc.toml", **options)
    assert options or all(span.width < 1.1 * w for span, w in zip(result.bounds.values(), CRUISE_WIDTHS, strict=True))
    assert [piece.time[0] for piece in result.flowpipe] + [5] == [0] + [piece.time[1] for piece in result.flowpipe]
    rng = np.random.default_rng(0)
    for index in range(30):
        shares = rng.random(6).round() if index % 2 else rng.random(6)
        start = np.array([94, 30, 0, 10, 30, 0]) + shares * [2, 0.2, 0, 1, 0.2, 0]
        assert_inside_flowpipe(result, trajectory(slope, control, start, np.linspace(0, 5, 26)), looks=7)


@pytest.mark.parametrize("options", [{}, {"method": "simulation-guided", "tolerance": 0.01}])
def test_maglev(shared, options, outer_bounds_only):
    span = checked(rigor.reach, shared / "paper/maglev.toml", **options).bounds["y"]
    assert span.contains(rigor.Interval(0.90434, 0.96078)) and span.width < 1.1 * (0.96078 - 0.90434)
