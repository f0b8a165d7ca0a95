"""Where a file becomes a problem: the last sample, sides that never win, and long numbers."""

import json
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import ROOT, examples

import rigor
from rigor.kernel.rules.replay import replay_cells

PROBLEMS = ROOT / "tests/problems"


def written_and_checked(result, problem):
    return rigor.check(json.loads(result.certificate.to_bytes()), problem=problem, jobs=1)


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("idle-max", "safe"),
        ("idle-min", "safe"),
        ("idle-ramp", "safe"),
        ("long-time", "safe"),
        ("long-slope", "unsafe"),
    ],
)
def test_it_is_decided_in_one_cell_and_checks(name, verdict):
    result = rigor.verify(PROBLEMS / f"{name}.toml", jobs=1)
    assert (result.verdict, result.cells) == (verdict, 1)
    assert written_and_checked(result, PROBLEMS / f"{name}.toml").verdict == verdict


def test_a_time_that_no_certificate_can_hold_is_refused():
    with pytest.raises(rigor.InputError, match="Write it with fewer"):
        rigor.verify(PROBLEMS / "longer-time.toml")


def test_the_sample_at_the_horizon_must_be_defined():
    result = rigor.verify(PROBLEMS / "last-sample.toml", jobs=1)
    assert result.verdict == "unknown" and "t = 1" in result.reason


def test_version_1_leaves_out_the_last_sample_and_says_so():
    steps = [{"length": "1/2", "degree": 2}] * 2
    document = {
        "format": "rigor-certificate",
        "version": 1,
        "problem": rigor.load_problem(PROBLEMS / "last-sample.toml").system.document(),
        "claim": {"verdict": "safe", "margins": ["0"]},
        "proof": [{"rule": "flow", "order": 1, "precision": 53, "symbols": 10, "steps": steps}],
    }
    assert "but for the sample at the horizon" in rigor.check(document, problem=PROBLEMS / "last-sample.toml").statement
    assert not rigor.check({**document, "version": 2}).accepted


LOSERS = ["-{0}*(2 + sin(3*x))", "-{0}*(3 + x*y) - 9", "-{0}*exp(x) - 9", "min(-9, {0}*y)", "-9 - {0}*(2 + w)"]


@examples(0.3)
@given(
    st.sampled_from(["0.9*x", "sin(x) + y*w", "x*y", "0.5"]),
    st.lists(st.tuples(st.sampled_from(LOSERS), st.sampled_from(["10", "1e6", "1e40"])), min_size=1, max_size=3),
    st.sampled_from(["max({}, {})", "max({1}, {0})", "min({}, -({}))", "-max(-({}), {})"]),
    st.sampled_from(["update", "dynamics"]),
)
def test_a_side_that_never_wins_leaves_the_bounds_within_rounding(winner, losers, pattern, plant):
    def bounds(text):
        problem = rigor.Problem(
            period=0.25,
            horizon=0.5,
            states={"x": [-0.1, 0.2], "y": [0.3, 0.4]},
            inputs={"w": [-0.01, 0.01]},
            **{plant: {"x": text, "y": "0.5*y"}},
        )
        steps = [{}] * 3 if plant == "update" else [{"length": "1/4", "degree": 4}] * 2
        leaf = {"rule": "flow", "order": 2, "precision": 53, "symbols": 30, "steps": steps}
        return dict(replay_cells(problem.system, [((), leaf)], lambda: None))[()].bounds[0]

    text = winner
    for loser, size in losers:
        text = pattern.format(text, loser.format(size))
    plain, padded = bounds(winner), bounds(text)
    assert max(abs(plain.lo - padded.lo), abs(plain.hi - padded.hi)) < 1e-11


LONG = st.one_of(
    st.sampled_from(["1e-1500", "1e-300", "3^-2000", "7^-4000", "(1 + 3^-900)/pi", "2^-4096"]),
    st.builds("{}^-{}".format, st.integers(2, 7), st.integers(1, 4000)),
    st.just("0"),
)


@examples(0.5)
@given(st.sampled_from(["start", "width", "horizon", "period", "during", "weight", "slope", "input"]), LONG, st.data())
def test_whatever_verify_certifies_check_accepts(place, tiny, data):
    def near(key, value):
        return f"{value} + {tiny}" if key == place else str(value)

    slope = f"leaky_relu({Fraction(1, 3 ** data.draw(st.integers(1, 7000)))})" if place == "slope" else "relu"
    layers = [{"weights": [[near("weight", -1)]], "bias": [0], "activation": slope}]
    kind, limit = data.draw(st.sampled_from(["always", "eventually"])), data.draw(st.sampled_from(["x <= 9", "x <= 0"]))
    try:
        problem = rigor.Problem(
            period=near("period", 0.5),
            horizon=near("horizon", 0.75),
            states={"x": [near("start", 1), f"1 + {tiny}" if place == "width" else 2]},
            inputs={"w": [near("input", 0), 0.25]} if place == "input" else {},
            network={"layers": layers, "inputs": ["x"]},
            dynamics={"x": "y1 + w" if place == "input" else "y1"},
            require=[{kind: limit, "during": [near("during", 0.125), 0.625]}],
        )
        result = rigor.verify(problem, jobs=1)
    except rigor.InputError:
        return
    if result.certificate is not None:
        assert written_and_checked(result, problem).verdict == result.verdict


def test_a_side_that_may_win_is_kept():
    (x,) = rigor.TaylorModel.variables([(-1, 2)])
    assert x.max(0)(-1).contains(0) and x.min(0)(-1).contains(-1) and abs(x)(-1).contains(1)
    assert x.max(0)(2).contains(2) and x.min(0)(2).contains(0) and abs(x)(2).contains(2)
