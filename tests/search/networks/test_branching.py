"""The search for splits on neurons, against scipy's solvers."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import ROOT, examples
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import rigor
from rigor.search.networks.simplex import Pool, Tableau

sys.path.append(str(ROOT / "proofs"))

from second_checker.checker import check as second_check


def random_tableau(rng):
    columns, rows = rng.integers(1, 9, 2)
    entries = rng.normal(size=(columns + 1, rows + 1))
    entries[0] = rng.random(rows + 1)
    variables = np.arange(columns + rows)
    return Tableau(entries, variables[:columns], variables[columns:], 0.5 + rng.random(columns + rows), 50.0)


def solved(roots):
    return Pool(roots).advance(np.arange(len(roots)), 100, lambda: None)[0]


@examples(0.3)
@given(st.integers(0, 2**32))
def test_programs_are_solved_as_scipy_solves_them_whatever_their_batch(seed):
    rng = np.random.default_rng(seed)
    roots = [random_tableau(rng) for _ in range(3)]
    roots[0].entries[0] *= 9  # which is often infeasible
    together = solved(roots)
    for (entries, nonbasic, basic, widths, enough), bound in zip(roots, together.bounds, strict=True):
        rows, limits = entries[1:, 1:].T, np.r_[widths[basic] - entries[0, 1:], entries[0, 1:]]
        true = linprog(entries[1:, 0], np.vstack([rows, -rows]), limits, bounds=[(0, w) for w in widths[nonbasic]])
        assert bound == pytest.approx(true.fun + entries[0, 0], abs=1e-5) if true.success else bound >= enough
    assert together.bounds.tolist() == [solved([root]).bounds[0] for root in roots]


def near_twins(slope, inputs=12, neurons=4):
    """The difference of two networks that are nearly the same, and its greatest value on [-1, 1]^inputs."""
    rng = np.random.default_rng(1)
    weights, bias, factors = rng.normal(size=(neurons, inputs)), rng.normal(size=neurons), rng.normal(size=neurons)
    weights = np.vstack([weights, weights + 0.01 * rng.normal(size=weights.shape)])
    bias, factors, count = np.tile(bias, 2), np.r_[factors, -factors], 2 * neurons
    # The variables are the inputs, the parts of each sum above and below 0, and which of those may differ from 0.
    one, none, big = np.eye(count), np.zeros((count, inputs)), 100 * np.eye(count)
    constraints = [
        LinearConstraint(np.hstack([-weights, one, -one, 0 * one]), bias, bias),
        LinearConstraint(np.hstack([none, one, 0 * one, -big]), ub=0),
        LinearConstraint(np.hstack([none, 0 * one, one, big]), ub=100),
    ]
    ends = Bounds(np.repeat([-1, 0], [inputs, 3 * count]), np.repeat([1, 100, 1], [inputs, 2 * count, count]))
    costs = np.r_[np.zeros(inputs), -factors, slope * factors, np.zeros(count)]
    best = milp(costs, constraints=constraints, bounds=ends, integrality=np.arange(len(costs)) >= len(costs) - count)
    return [(weights, bias, f"leaky_relu({slope})" if slope else "relu"), (factors[None], [0])], -best.fun


def verified(layers, text, **network):
    inputs = {f"x{k}": [-1, 1] for k in range(layers[0][0].shape[1])}
    table = {"layers": rigor.Network(layers), **network}
    return rigor.verify(rigor.Problem(inputs=inputs, network=table, require=[{"always": text}]), jobs=1, timeout=60)


@pytest.mark.parametrize(("slope", "arithmetic"), [(0, "real"), (0.25, "real"), (0, "float32")])
def test_many_inputs_are_decided_as_an_exact_solver_decides_them(slope, arithmetic):
    layers, greatest = near_twins(slope)
    above, below = (verified(layers, f"y1 < {greatest * share}", arithmetic=arithmetic) for share in (1.03, 0.999))
    assert (above.verdict, below.verdict, above.cells) == ("safe", "unsafe", 1)
    assert "branches" in above.certificate.document["proof"][0]
    assert rigor.check(above.certificate, jobs=1).accepted and second_check(above.certificate.document).retried == 0


def test_a_smooth_last_layer_a_band_and_a_region_go_with_splits():
    (hidden, (factors, _)), greatest = near_twins(0)
    layers = [hidden, (np.vstack([factors, hidden[0][:, 0]]), [0, 0]), (np.eye(2) / 1000, [0, 0], "tanh")]
    result = verified(layers, f"y1 < {greatest * 1.2 / 1000} or abs(y2) > 0.001 or x3 > 0.5")
    assert (result.verdict, result.cells) == ("safe", 1) and "branches" in result.certificate.document["proof"][0]
    assert rigor.check(result.certificate, jobs=1).accepted and second_check(result.certificate.document)
