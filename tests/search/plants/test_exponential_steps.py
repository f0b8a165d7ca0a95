"""The search takes exponential steps by itself where they pay, and everything that reads a proof follows them."""

import json
from fractions import Fraction

import numpy as np
import pytest
from oracle import encloses, evaluate
from scipy.linalg import expm

import rigor

# y falls onto x^2 within microseconds, and x is a*exp(-t).
SLAVED = {
    "horizon": 2,
    "states": {"x": ["0.9", 1], "y": 0},
    "dynamics": {"x": "-x", "y": "1000000*(x^2 - y) - 2*x^2"},
}


def steps_of(result, tmp_path):
    result.certificate.save(path := tmp_path / "proof.json")
    assert rigor.check(path, jobs=1).accepted
    leaves = [leaf for leaf in json.loads(path.read_text())["proof"] if isinstance(leaf, dict)]
    return [move for leaf in leaves for move in leaf["steps"] if "length" in move]


def test_a_stiff_plant_is_enclosed_tightly_in_few_steps(tmp_path):
    result = rigor.reach(rigor.Problem(**SLAVED), jobs=1)
    low, high = (evaluate("a^2*(exp(-4) - exp(-2000000))", a=a) for a in (Fraction(9, 10), 1))
    assert encloses(span := result.bounds["y"], low) and encloses(span, high)
    assert span.width < 1.02 * float(high - low) and len(steps_of(result, tmp_path)) < 120


def test_claims_are_judged_and_plots_drawn_on_exponential_steps(tmp_path):
    """x ends within 1 - 1/e = 0.632 of 0."""
    tables = {"horizon": 1, "states": {"x": 0}, "inputs": {"w": [-1, 1]}, "dynamics": {"x": "w - x"}}
    result = rigor.crosscheck(problem := rigor.Problem(**tables), {"bounds": {"x": [-0.64, 0.62]}}, jobs=1)
    assert sorted(claim.verdict for claim in result.claims) == ["confirmed", "refuted"]
    enclosed = rigor.reach(problem, jobs=1)
    enclosed.plot("flowpipe").savefig(path := tmp_path / "flowpipe.svg")
    assert "<svg" in path.read_text() and all("exponential" in step for step in steps_of(enclosed, tmp_path))


@pytest.mark.parametrize(("limit", "verdict"), [("0.0184", "safe"), ("0.0183", "unsafe")])
def test_a_stiff_plant_is_decided_close_to_its_limit(limit, verdict, tmp_path):
    result = rigor.verify(rigor.Problem(**SLAVED, require=[{"always": f"y < {limit}", "at": [2]}]), jobs=1)
    assert result.verdict == verdict and any("exponential" in step for step in steps_of(result, tmp_path))


def test_a_fast_actuator_takes_about_one_step_for_each_sample(tmp_path):
    problem = rigor.Problem(
        period="0.1",
        horizon=2,
        states={"x": [1, 2], "force": 0},
        sampled={"u": "-tanh(x)"},
        dynamics={"x": "force", "force": "100000*(u - force)"},
        require=[{"always": "x > 0"}, {"eventually": "x < 0.6"}],
    )
    result = rigor.verify(problem, jobs=1)
    assert result.verdict == "safe" and len(steps_of(result, tmp_path)) < 60


def test_a_large_linear_plant_with_inputs_is_enclosed_near_its_exact_widths(tmp_path):
    rng, names = np.random.default_rng(0), [f"x{k}" for k in range(14)]
    a, b = (rng.standard_normal((14, 14)) - 4 * np.identity(14)).round(2), rng.standard_normal((14, 2)).round(2)
    rows = (" + ".join(map("({})*{}".format, row, [*names, "u", "w"])) for row in np.hstack([a, b]).tolist())
    problem = rigor.Problem(
        horizon=2,
        states={name: [-1, 1] for name in names},
        inputs={"u": [-1, 1], "w": [-1, 1]},
        dynamics=dict(zip(names, rows, strict=True)),
    )
    result = rigor.reach(problem, jobs=1)
    driven = sum(abs(expm(a * time) @ b).sum(axis=1) for time in np.arange(0.5, 500) / 250) / 250
    exact = 2 * (abs(expm(2 * a)).sum(axis=1) + driven)
    ratios = np.array([float(span.width) for span in result.bounds.values()]) / exact
    assert result.cells == 1 and ratios.min() > 1 and ratios.max() < 1.1
    assert all("exponential" in step for step in steps_of(result, tmp_path))


@pytest.mark.parametrize("rate", ["-sin(x) + w", "w*sin(50*t)"])
def test_other_plants_keep_to_plain_steps(rate, tmp_path):
    tables = {"horizon": "1/2", "states": {"x": [0, 1]}, "inputs": {"w": ["-0.1", "0.1"]}, "dynamics": {"x": rate}}
    result = rigor.verify(rigor.Problem(**tables, require=[{"always": "x < 2"}]), jobs=1)
    assert not any("exponential" in step for step in steps_of(result, tmp_path))


def test_a_function_that_bends_far_below_the_size_of_the_states_has_its_true_slope(tmp_path):
    """Michaelis and Menten's rate, with a constant of 1e-8 beside a state of 1. Its mode decays at about 25,000."""
    dynamics = {"s": "0.0005*p - 0.001*s/(1e-8 + s)", "p": "-0.1*p + s/(1e-8 + s)/10"}
    states, require = {"s": [1e-9, 1.2e-9], "p": [1, 1.01]}, [{"always": "p <= 1.1"}]
    result = rigor.verify(rigor.Problem(horizon=10, states=states, dynamics=dynamics, require=require), jobs=1)
    assert result.verdict == "safe" and len(steps_of(result, tmp_path)) < 100
