"""Inner ranges are attained, so their distance to the bounds certifies the excess width."""

import json
from fractions import Fraction

import pytest
from oracle import ball

import rigor

# x' = -x^2 from [1, 2] ends in [1/2, 2/3]. The second plant is least inside its set.
DECAY = rigor.Problem(horizon=1, states={"x": [1, 2], "y": 0}, dynamics={"x": "-x^2", "y": "0"})
BOWL = rigor.Problem(period=1, horizon=1, states={"x": [0, 1]}, update={"x": "cos(3*x + 1)"})


def claimed_excess(result, name):
    claim = result.certificate.document["claim"]
    (low, high), (least, most) = (map(Fraction, claim[key][name]) for key in ("bounds", "inner"))
    return high - low - (most - least)


@pytest.mark.parametrize(
    ("problem", "low", "high"), [(DECAY, ball("1/2"), ball("2/3")), (BOWL, ball(-1), ball(1).cos())]
)
@pytest.mark.parametrize("gap", [None, 1e-5])
def test_the_true_range_of_a_plant_is_bracketed(problem, low, high, gap):
    result = rigor.reach(problem, gap=gap, jobs=1)
    bounds, inner = result.bounds["x"], result.inner["x"]
    assert ball(bounds.lo) <= low <= ball(inner[0]) and ball(inner[1]) <= high <= ball(bounds.hi)
    assert result.excess["x"] <= claimed_excess(result, "x") < (gap or 0.1)
    assert "runs reach both ends" in rigor.check(result.certificate).statement


def test_the_papers_robot_arm_is_bracketed(shared):
    result = rigor.reach(shared / "paper/robot-arm.toml", gap=1e-6, jobs=1)
    for name, truth in {"x": ("-11.9581719055", "1.0701130201"), "y": ("2.8568953118", "14.8229851241")}.items():
        (low, high), digit = map(Fraction, truth), Fraction(1, 10**10)
        assert result.bounds[name].lo < low + digit and low - digit < result.inner[name][0]
        assert result.bounds[name].hi > high - digit and high + digit > result.inner[name][1]
        assert claimed_excess(result, name) < 1e-6
    assert rigor.check(result.certificate).accepted


def test_a_gap_that_is_not_met_is_said_to_be_so():
    problem = rigor.Problem(horizon=1, states={"x": 0}, inputs={"w": [-1, 1]}, dynamics={"x": "w - w^3"})
    result = rigor.reach(problem, gap=1e-6, jobs=1)
    assert result.complete and "is not met" in result.reason and result.excess["x"] > 1e-6


@pytest.mark.parametrize(
    "tamper",
    [
        lambda claim: claim["inner"].update(x=["0.499", "0.6"]),
        lambda claim: claim["inner"].update(x=["0.51", "0.667"]),
        lambda claim: claim["inner"].update(x=["0.6", "0.55"]),
        lambda claim: claim["inner"].update(z=["0", "0"]),
        lambda claim: claim["runs"].clear(),
        lambda claim: claim["runs"][0]["values"].update(x="9/10"),
        lambda claim: claim["runs"][0]["leaf"]["steps"].pop(),
    ],
)
def test_an_inner_range_that_is_not_shown_is_rejected(tamper):
    document = json.loads(json.dumps(rigor.reach(DECAY, jobs=1).certificate.document))
    tamper(document["claim"])
    assert not rigor.check(document).accepted
