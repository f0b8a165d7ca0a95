"""Lipschitz figures of problems that hold values, call networks or have no horizon, against closed forms."""

import copy
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import examples

import rigor
from rigor.deadline import unlimited
from rigor.kernel.numbers.interval import Interval
from rigor.kernel.rules.lipschitz.divergence import Link, Offsets, by_models
from rigor.kernel.rules.lipschitz.study import Study
from rigor.kernel.rules.outcome import Slice
from rigor.report.lipschitz import summary

DOUBLE = {"layers": [{"weights": [[2]]}]}
STAIRS = {"layers": [{"weights": [[1]], "activation": "floor(z)"}]}
LOOP = {"period": 1, "horizon": 1, "states": {"x": [0, 1]}}
HALVING = {"period": 1, "horizon": "inf", "states": {"x": [0, 1]}, "update": {"x": "0.75*x"}}


def bounded(**tables):
    result = rigor.lipschitz(rigor.Problem(**tables), jobs=1)
    replay = rigor.check(result.certificate, jobs=1)
    assert replay.accepted, replay.reason
    return result


@pytest.mark.parametrize(
    ("tables", "gain"),
    [
        ({**LOOP, "sampled": {"u": "-x/2"}, "dynamics": {"x": "u"}}, 0.5),
        (
            {
                **LOOP,
                "network": {**DOUBLE, "outputs": ["y"]},
                "sampled": {"a": "y + x", "u": "a*2"},
                "dynamics": {"x": "u"},
            },
            7,
        ),
        ({**LOOP, "networks": {"f": DOUBLE}, "dynamics": {"x": "-f(x)/2"}}, math.exp(-1)),
        ({**LOOP, "networks": {"f": DOUBLE}, "sampled": {"u": "f(f(x))"}, "update": {"x": "u - x"}}, 3),
        ({**LOOP, "update": {"x": "clip(3*x, 0, 1) + interp(x, [0, 1], [0, 2])"}}, 5),
        ({**LOOP, "update": {"x": "sinh(x)"}}, math.cosh(1)),
        ({**LOOP, "assume": "x <= 0.4", "dynamics": {"x": "x"}}, math.e),
        ({**LOOP, "parameters": {"p": [1, 2]}, "states": {"x": "p"}, "update": {"x": "3*x"}}, 3),
        ({**LOOP, "states": {"x": [0, 1], "late": 0}, "dynamics": {"x": "late"}, "update": {"late": "3*x"}}, 3),
        ({**LOOP, "dynamics": {"x": "0"}, "require": [{"always": "floor(x) <= 5"}]}, 1),
    ],
)
def test_the_gain_of_a_continuous_loop_is_its_true_one(tables, gain):
    assert gain <= bounded(**tables).at_most["gain"] <= 1.02 * gain


def test_a_digital_state_is_not_cut_down_to_the_slice_before_its_update():
    result = bounded(period=1, horizon=2, states={"x": 0, "n": [1, 2]}, dynamics={"x": "0"}, update={"n": "n^2"})
    assert 32 <= result.at_most["gain"] <= 33  # the slope of n^4 at 2


def test_definitions_take_the_place_of_a_network():
    result = bounded(inputs={"x": [0, 1], "y": [0, 1]}, networks={"f": DOUBLE}, definitions={"v": "f(x)*(1 - x) + y"})
    assert 2.9 < result.local_at_least <= 3 <= result.local <= 3.04
    assert result.excess_width is None and "d v / d x" in summary(result, "")


def test_the_constants_under_an_assumption_are_those_of_the_box():
    result = bounded(inputs={"x": [0, 1]}, assume="x <= 0.5", network={**DOUBLE, "inputs": ["x^2"]})
    assert 3.9 < result.local_at_least <= 4 <= result.local and "whole box" in result.reason


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({**LOOP, "dynamics": {"x": "1 - sign(x)"}}, r"\[dynamics\] x: it may jump at column 5"),
        ({**LOOP, "definitions": {"d": "floor(x)"}, "update": {"x": "d"}}, r"\[definitions\] d: it may jump"),
        ({**LOOP, "sampled": {"u": "[1, 2][x]"}, "dynamics": {"x": "u"}}, r"\[sampled\] u: it may jump, at an index"),
        ({**LOOP, "dynamics": {"x": "1"}, "jump": [{"when": "x >= 2", "set": {"x": "0"}}]}, r"\[\[jump\]\] 1"),
        ({"inputs": {"x": [0, 1]}, "network": STAIRS}, r"\[network\] layer 1: its activation 'floor"),
        ({**LOOP, "networks": {"f": STAIRS}, "dynamics": {"x": "f(x)"}}, r"\[networks.f\] layer 1"),
        (
            {**LOOP, "networks": {"f": {**DOUBLE, "arithmetic": "float32"}}, "update": {"x": "f(x)"}},
            r"\[networks.f\] arith",
        ),
        ({**HALVING, "update": {"x": "x*sin(t)"}}, r"\[update\] x: it reads t"),
        ({"inputs": {"x": [0, 1]}}, "nothing to bound"),
    ],
)
def test_what_may_jump_is_refused_with_its_place(tables, message):
    with pytest.raises(rigor.InputError, match=message):
        rigor.lipschitz(rigor.Problem(**tables), jobs=1)


@examples(0.5)
@given(st.lists(st.integers(-8, 8), min_size=4, max_size=4), st.integers(1, 4), st.sampled_from([25, 53]))
def test_the_rate_of_a_linear_loop_with_a_delay_is_the_norm_of_its_matrix(eighths, periods, precision):
    a, b, c, d = (Fraction(k, 8) for k in eighths)
    problem = rigor.Problem(
        period=1,
        horizon="inf",
        states={"x": 0, "late": 0},
        sampled={"u": f"({a})*x"},
        dynamics={"x": f"u + ({b})*late"},
        update={"late": f"({c})*u + ({d})*late"},
    )
    box = [Interval(0)] * 2  # two runs may differ in a state that starts at one value
    study = Study(
        problem.system, precision, [Slice(0, Fraction(1), box), Slice(Fraction(1), Fraction(1), box)], unlimited
    )
    rate = study.figures({"steps": [1, 1], "span": str(periods)}).at_most["rate"]
    exact = abs(np.linalg.matrix_power(np.array([[1 + a, b], [c * a, d]], dtype=object), periods)).sum(axis=1).max()
    assert exact <= rate <= exact * Fraction(101, 100) + Fraction(1, 100)


def test_a_swinging_plant_contracts_over_a_long_enough_span():
    result = bounded(horizon="inf", states={"x": [0.9, 1], "v": 0}, dynamics={"x": "v - x", "v": "-4*x - v"})
    time = float(result.span)
    cos, sin = abs(math.cos(2 * time)), abs(math.sin(2 * time))
    assert math.exp(-time) * (cos + 2 * sin) <= result.rate < 1 < result.at_most["logarithmic_norm"]
    assert result.complete and "converge" in summary(result, "")
    assert result.to_json()["plant"]["final_set"]["bounds"].keys() == {"x", "v"}


def test_runs_that_end_at_two_points_have_no_rate_below_one():
    states = {"x": 0}
    result = bounded(**{**HALVING, "states": states, "inputs": {"w": [-1, 1]}, "update": {"x": "tanh(2*x) + w"}})
    assert result.rate >= 2 and not result.complete and "not shown to contract" in result.reason


@pytest.fixture(scope="module")
def halving():
    result = bounded(**HALVING)
    assert 0.75**4 <= result.rate <= 0.32 and result.span == 4
    return result.certificate.document


def test_the_statement_has_the_rate_and_the_set_that_it_is_about(halving):
    statement, claim = rigor.check(halving, jobs=1).statement, halving["claim"]
    assert f"after t = {claim['enclosure']['flowpipe'][-1]['time'][0]} in the final set" in statement
    assert "a time of 4 multiplies the distance" in statement and "before the horizon" not in statement
    assert all(f"at most {bound}" in statement for bound in claim["at_most"].values())


@pytest.mark.parametrize(
    ("claimed", "proved", "rate"), [("4", "4", "0.31"), ("2", "4", "0.32"), ("9/2", "9/2", "0.32"), ("0", "0", "1")]
)
def test_a_forged_rate_is_rejected(halving, claimed, proved, rate):
    forged = copy.deepcopy(halving)
    forged["claim"]["span"], forged["proof"][0]["span"], forged["claim"]["at_most"]["rate"] = claimed, proved, rate
    assert not rigor.check(forged, jobs=1).accepted


def test_no_gain_is_proved_without_a_horizon(halving):
    forged = copy.deepcopy(halving)
    forged["claim"]["at_most"]["separation"] = "0.9"
    assert not rigor.check(forged, jobs=1).accepted


def _digital_run(weights, x, k, p, horizon):
    """The derivative of x is constant between samples, so this is exact."""
    a, b, c, d, e = weights
    for start in range(math.ceil(horizon)):
        y = max(a * x - k, 0)
        u = b * y + c * k * x + p
        x, k = x + min(horizon - start, 1) * (u - k), d * u * u + e * abs(x) if start + 1 <= horizon else k
    return x, k


@examples(0.05)
@given(st.lists(st.integers(-4, 4), min_size=5, max_size=5), st.sampled_from([1, Fraction(3, 2), 2]))
def test_no_two_runs_of_a_digital_loop_part_by_more_than_its_figures(quarters, horizon):
    a, b, c, d, e = weights = [Fraction(k, 4) for k in quarters]
    figures = bounded(
        period=1,
        horizon=horizon,
        parameters={"p": [0, 0.125]},
        states={"x": [1, 1.125], "k": "-2*p"},
        network={"layers": [{"weights": [[a, -1]], "activation": "relu"}], "outputs": ["y"]},
        sampled={"u": f"({b})*y + ({c})*k*x + p"},
        dynamics={"x": "u - k"},
        update={"k": f"({d})*u^2 + ({e})*abs(x)"},
    ).at_most
    starts = [(1 + Fraction(i, 16), Fraction(-j, 8), Fraction(j, 16)) for i in range(3) for j in range(3)]
    for first, second in itertools.combinations(starts, 2):
        apart = abs(np.subtract(*(_digital_run(weights, *start, horizon) for start in (first, second)))).max()
        assert apart <= min(figures["separation"], figures["gain"] * abs(np.subtract(first, second)).max())


def test_the_difference_of_two_inputs_may_change_its_sign():
    """It is added to the state and then taken from it, so a constant one would cancel."""
    links = [Link(Fraction(1), [[Interval(0), Interval(sign)]]) for sign in (1, -1)]
    assert 2 <= by_models(links, Offsets([0], [], [1]), [1, 1], 52, unlimited).at_horizon < 2.001
