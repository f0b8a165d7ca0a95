"""Problems without a horizon, and nodes that cells share."""

import json
import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import examples

import rigor
from rigor.search.havens import courses

FOREVER = {"horizon": math.inf}


@pytest.fixture(autouse=True)
def _short_simulations(monkeypatch):
    monkeypatch.setattr(courses, "_MAX_STEPS", 500)


def proved(**tables):
    problem = rigor.Problem(**tables)
    result = rigor.verify(problem, jobs=1)
    assert result.certificate, result.reason
    assert rigor.check(json.loads(result.certificate.to_bytes()), problem=problem).verdict == result.verdict
    return result


def nodes_of(result):
    leaves = [leaf for leaf in result.certificate.document["proof"] if isinstance(leaf, dict)]
    return {name: node for leaf in leaves for name, node in leaf.get("nodes", {}).items()}


@examples(0.2)
@given(st.integers(0, 2**32), st.sampled_from([0.5, 0.8, 0.999, 1.0, 1.001, 1.05]))
def test_never_safe_where_a_long_simulation_fails(seed, gain):
    rng = random.Random(seed)
    matrix = np.array([[rng.uniform(-1, 1) for _ in range(2)] for _ in range(2)])
    (a, b), (c, d) = (matrix * gain / abs(np.linalg.eigvals(matrix)).max()).round(4).tolist()
    bend, push, limit = rng.choice([0, 0.05]), rng.choice([0, 0, 1e-4]), rng.choice([0.3, 1, 5])
    update = {"x": f"{a}*x + {b}*y + {push}", "y": f"{c}*x + {d}*y + {bend}*x*y"}
    require = [{"always": f"abs(x) <= {limit}"}]
    problem = rigor.Problem(
        period=1, states={"x": [0.1, 0.15], "y": [-0.1, 0]}, update=update, require=require, **FOREVER
    )
    if rigor.verify(problem, jobs=1).verdict == "safe":
        x, y = np.array([0.1, 0.1, 0.15, 0.15]), np.array([-0.1, 0, -0.1, 0])
        for _ in range(5000):
            x, y = a * x + b * y + push, c * x + d * y + bend * x * y
            assert abs(x).max() <= limit
    else:
        assert gain > 0.5 or limit < 5


@pytest.mark.parametrize("law", ["x + 1e-9", "x/2 + (1 if t > 1e7 else 0)", "x/2 + exp(t/1e6 - 100)", "x*(1 + 1e-12)"])
def test_looking_settled_is_no_proof(law):
    problem = rigor.Problem(
        period=1, states={"x": [0.1, 0.2]}, update={"x": law}, require=[{"always": "x <= 1"}], **FOREVER
    )
    assert rigor.verify(problem, jobs=1).verdict == "unknown"


def test_a_late_failure_is_found():
    result = proved(
        period=1, states={"x": [0, 1e-3]}, update={"x": "1.01*x"}, require=[{"always": "x <= 1"}], **FOREVER
    )
    assert result.verdict == "unsafe" and result.counterexample.time >= 695


def test_a_resting_point_that_moves_with_a_parameter():
    require = [{"always": "abs(x - 2*p) <= 0.01", "during": [20, math.inf]}]
    result = proved(
        period=1, parameters={"p": [1, 2]}, states={"x": 0}, update={"x": "x/2 + p"}, require=require, **FOREVER
    )
    assert result.verdict == "safe"


def test_two_attractors():
    tables = {"states": {"x": [-2, 2]}, "update": {"x": "x/2 + (1 if x > 0 else -1)"}, "period": 1}
    result = proved(require=[{"always": "abs(abs(x) - 2) <= 0.1", "during": [8, math.inf]}], **tables, **FOREVER)
    assert result.verdict == "safe" and sum(node.get("lasting", False) for node in nodes_of(result).values()) >= 2


def test_a_reference_that_steps_once():
    tables = {"states": {"x": [0, 1]}, "update": {"x": "x/2 + (1 if t >= 10 else 0)"}, "period": 1}
    assert proved(require=[{"always": "x >= 1.9", "during": [20, math.inf]}], **tables, **FOREVER).verdict == "safe"


@pytest.mark.parametrize(("goal", "verdict"), [("x >= 1.9", "safe"), ("x >= 2.5", "unsafe")])
def test_an_eventually_is_met_or_is_proved_never_to_be(goal, verdict):
    result = proved(period=1, states={"x": [0, 1]}, update={"x": "x/2 + 1"}, require=[{"eventually": goal}], **FOREVER)
    assert result.verdict == verdict


def test_a_float32_controller():
    network = {"layers": [([[-0.5]], [0.1], "tanh")], "outputs": ["u"], "arithmetic": "float32"}
    tables = {"states": {"x": [0, 1]}, "network": network, "update": {"x": "x + u"}, "period": 1}
    assert proved(require=[{"always": "abs(x) <= 1.1"}], **tables, **FOREVER).verdict == "safe"


def test_a_thermostat_runs_in_a_cycle():
    jumps = [{"when": "on == 1 and T >= 22", "set": {"on": "0"}}, {"when": "on == 0 and T <= 18", "set": {"on": "1"}}]
    tables = {"states": {"T": [19, 19.5], "on": 1}, "dynamics": {"T": "(10 - T)/10 + 2*on", "on": "0"}, "jump": jumps}
    assert proved(require=[{"always": "17.9 <= T <= 22.1"}], **tables, **FOREVER).verdict == "safe"


def test_reach_leaves_out_what_grows_for_ever():
    update = {"lead": "lead + 1", "ego": "ego + (lead - ego)/2", "gap": "lead - ego"}
    result = rigor.reach(
        rigor.Problem(period=1, states={"lead": [4, 5], "ego": 0, "gap": 4}, update=update, **FOREVER), jobs=1
    )
    (_, end), final = result.flowpipe[-1]
    assert (
        end == math.inf and list(final) == list(result.bounds) == ["gap"] and rigor.check(result.certificate).accepted
    )
    assert final["gap"].contains(2) and final["gap"].width < 0.5 and result.bounds["gap"].contains(5)


def test_a_long_horizon_needs_no_more_steps_than_a_short_one():
    def moves(horizon):
        tables = {"states": {"x": [0, 1]}, "inputs": {"w": [-0.01, 0.01]}, "update": {"x": "0.8*sin(x) + w"}}
        result = proved(period=1, horizon=horizon, require=[{"always": "abs(x) <= 1.1"}], **tables)
        assert result.bounds["x"].contains(0.049)
        return result.certificate.document["proof"]

    assert moves(200) == moves(20_000)


def test_cells_share_a_tail_whatever_the_number_of_workers():
    tables = {
        "states": {"x": [-3, 3]},
        "update": {"x": "0.7*x + 0.6*sin(5*x)*x^2/(9 + x^2)"},
        "period": 1,
        "horizon": 40,
    }
    require = [{"always": "abs(x) <= 1e-4", "at": [40]}, {"always": "abs(x) <= 2.4", "at": [1]}]
    result = proved(require=require, **tables)
    assert result.cells > 4 and nodes_of(result)
    assert (
        rigor.verify(rigor.Problem(require=require, **tables), jobs=2).certificate.document
        == result.certificate.document
    )
