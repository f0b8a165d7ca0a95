"""State-space systems and sympy matrices as a problem's equations. tests/learning has python-control's own."""

from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from scipy.signal import StateSpace, TransferFunction

import rigor

A, B, C, D = np.array([[0, 1], [-2, -0.1]]), np.array([[0.0, 0], [1, 3]]), np.array([[1, 0.5]]), np.zeros((1, 2))
LOOP = {
    "horizon": 1,
    "states": {"x": [0, 1], "v": 0},
    "inputs": {"d": [-1, 1]},
    "network": {"layers": [([[-1, -1]],)], "inputs": ["x", "v"], "outputs": ["u"]},
}
SLOPES = {"x": "1*v", "v": "-2*x + -0.1*v + 1*u + 3*d"}


def labelled(**labels):
    defaults = {"state_labels": ["x[0]", "x[1]"], "input_labels": ["u[0]", "u[1]"], "output_labels": ["y[0]"]}
    return SimpleNamespace(A=A, B=B, C=C, D=D, dt=0, **defaults | labels)


def assert_same(first, second):
    assert rigor.Problem(**LOOP, **first).system.fingerprints() == rigor.Problem(**LOOP, **second).system.fingerprints()


def test_states_and_inputs_go_by_order_and_entries_are_decimals():
    for system in (StateSpace(A, B, C, D), labelled()):
        assert_same({"dynamics": system, "period": 0.5}, {"dynamics": SLOPES, "period": 0.5})
    assert_same({"update": StateSpace(A, B, C, D, dt=0.1)}, {"update": SLOPES, "period": "1/10"})
    assert_same({"update": StateSpace(A, B, C, D, dt=1 / 3), "period": "1/3"}, {"update": SLOPES, "period": "1/3"})


def test_labels_that_are_names_come_before_order():
    system = labelled(state_labels=["v", "x"], input_labels=["d", "u"], output_labels=["y"])
    written = {"dynamics": {"v": "1*x", "x": "-2*v + -0.1*x + 1*d + 3*u"}, "require": [{"always": "1*v + 0.5*x < 9"}]}
    assert_same({"dynamics": system, "period": 1, "require": [{"always": "y < 9"}]}, {**written, "period": 1})


def test_sympy_matrices():
    x, v, u = sympy.symbols("x v u")
    slopes = sympy.Matrix([[0, 1], [-2, -1]]) @ sympy.Matrix([x, v]) + sympy.Matrix([0, sympy.sin(u)])
    for matrix in (slopes, slopes.T, sympy.ImmutableMatrix(slopes)):
        assert_same({"dynamics": matrix, "period": 1}, {"dynamics": {x: slopes[0], v: slopes[1]}, "period": 1})
    problem = rigor.Problem(inputs={x: 1, v: 2}, network={"layers": [([[1, 1]],)], "inputs": sympy.Matrix([x * v, v])})
    assert rigor.reach(problem, jobs=1).bounds["y1"].contains(4)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"update": StateSpace(A, B, C, D)}, "continuous time. Give it as dynamics="),
        ({"dynamics": StateSpace(A, B, C, D, dt=0.5)}, "discrete time. Give it as update="),
        ({"update": StateSpace(A, B, C, D, dt=0.1)}, "period: it is 0.5, but the system has dt = 0.1"),
        ({"dynamics": StateSpace(A, B[:, :1], C, D[:, :1])}, r"1 inputs.*the problem has 2 \(u, d\)"),
        ({"dynamics": StateSpace(A * np.nan, B, C, D)}, "expected a finite number"),
        ({"dynamics": labelled(output_labels=["y"]), "definitions": {"y": "x"}}, "also in"),
        ({"dynamics": sympy.Matrix([1, 2, 3])}, r"3 equations for states, but the problem has 2 \(x, v\)"),
        ({"dynamics": sympy.eye(2)}, "one row or one column"),
    ],
)
def test_what_does_not_fit_is_refused(tables, message):
    with pytest.raises(rigor.InputError, match=message):
        rigor.Problem(**LOOP, period=0.5, **tables)


def test_a_sampled_law_drives_a_system_and_a_transfer_function_must_be_converted():
    plant = TransferFunction([1], [1, 2])
    tables = {"period": 0.1, "horizon": 1, "states": {"x": 1}, "sampled": {"u": "-x"}}
    with pytest.raises(rigor.InputError, match=r"to_ss\(\)"):
        rigor.Problem(dynamics=plant, **tables)
    assert rigor.Problem(dynamics=plant.to_ss(), **tables).system.source["dynamics"] == {"x": "(-2.0)*x + (1.0)*u"}
