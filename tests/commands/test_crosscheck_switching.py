"""Claims about problems that decide, remember and jump, or that have no network."""

from dataclasses import replace
from fractions import Fraction

import pytest

import rigor
from rigor.commands.crosscheck.claims.sources import read_claims
from rigor.commands.crosscheck.segments import Sweep
from rigor.deadline import unlimited

# A tooth rises from its start to 1, where it drops to 0.
SAW = rigor.Problem(
    horizon=1, states={"x": [0.49, 0.5]}, dynamics={"x": "1"}, jump=[{"when": "x >= 1", "set": {"x": "0"}}]
)
COUNTER = rigor.Problem(period=1, horizon=2, states={"x": [0, 0.5], "n": 0}, dynamics={"x": "n"}, update={"n": "n + 1"})
DOUBLE = {"layers": [{"weights": [[2]]}]}


def verdicts(problem, claims):
    """Once every certificate has been replayed, and held against its claims."""
    result = rigor.crosscheck(problem, claims, numbers="decimal", jobs=1)
    replay = rigor.check_claims(result.certificate, problem=problem, claims=claims, numbers="decimal", jobs=1)
    assert replay.accepted, replay.reason
    for claim in {id(claim.proof): claim for claim in result.claims}.values():
        assert rigor.check(claim.certificate, jobs=1).accepted, claim.text
    return [claim.verdict for claim in result.claims]


def during(start, end, **bounds):
    return {"time": [start, end], "bounds": bounds}


@pytest.mark.parametrize(
    ("problem", "name", "least", "most"),
    [
        (SAW, "x", 0.49, 0.5),
        (COUNTER, "x", 1, 1.5),
        (COUNTER, "n", 2, 2),
        ({"period": 1, "horizon": 1, "states": {"x": [-1, 1]}, "update": {"x": "x + 2 if x < 0 else x"}}, "x", 0, 2),
        (
            {
                "period": 1,
                "horizon": 1,
                "states": {"x": [1, 2]},
                "networks": {"f": DOUBLE},
                "sampled": {"u": "f(x)"},
                "dynamics": {"x": "u"},
            },
            "x",
            3,
            6,
        ),
        (
            {"horizon": 1, "parameters": {"p": [1, 2]}, "states": {"x": ["p", "2*p"]}, "dynamics": {"x": "-p"}},
            "x",
            0,
            2,
        ),
        ({"horizon": 1, "assume": "x <= 0.6", "states": {"x": [0, 1]}, "dynamics": {"x": "1"}}, "x", 1, 1.6),
        (
            {"inputs": {"x": [0, 1]}, "networks": {"f": DOUBLE}, "definitions": {"y": "f(x) + floor(x + 0.5)"}},
            "y",
            0,
            3,
        ),
        ({"inputs": {"x": [0, 1]}, "assume": "x <= 0.6", "network": {**DOUBLE, "outputs": ["y"]}}, "y", 0, 1.2),
        ({"inputs": {"x": [0, 1]}}, "1 if x > 0.5 else x", 0, 1),
    ],
)
def test_bounds_just_outside_the_true_range_are_confirmed_and_just_inside_refuted(problem, name, least, most):
    problem = rigor.Problem(**problem) if isinstance(problem, dict) else problem
    assert verdicts(problem, {"bounds": {name: [least - 0.05, most + 0.05]}}) == ["confirmed"] * 2
    assert verdicts(problem, {"bounds": {name: [least + 0.05, most - 0.05]}}) == ["refuted"] * 2


def test_a_slice_has_only_its_own_side_of_a_digital_update():
    slices = [during(0, 1, n=[-0.5, 0.5]), during(1, 2, n=[0.5, 1.5])]
    assert verdicts(COUNTER, {"flowpipe": slices}) == ["confirmed"] * 4
    assert verdicts(COUNTER, {"flowpipe": [during(0, 1, **{"n + 0*x": [-0.5, 0.5]})]}) == ["confirmed"] * 2
    assert verdicts(COUNTER, {"flowpipe": [during(0, 1.01, n=[None, 0.5])]}) == ["refuted"]
    assert verdicts(COUNTER, rigor.reach(COUNTER, jobs=1)).count("refuted") == 0


def test_an_enclosure_does_not_prove_the_old_value_at_a_sample():
    old, certificate = {"time": 1, "bounds": {"n": [None, 0.5]}}, rigor.reach(COUNTER, jobs=1).certificate
    assert not rigor.check_claims(certificate, problem=COUNTER, claims=old, jobs=1).accepted
    assert verdicts(COUNTER, old) == ["refuted"]


def test_a_value_between_two_jumps_of_one_instant_counts():
    jumps = [{"when": "x >= 5", "set": {"x": "-1"}}, {"when": "t >= 0.5 and x >= 0", "set": {"x": "9"}}]
    problem = rigor.Problem(horizon=1, states={"x": 1}, dynamics={"x": "0"}, jump=jumps)
    claims, certificate = {"flowpipe": [during(0, 1, x=[None, 2])]}, rigor.reach(problem, jobs=1).certificate
    assert not rigor.check_claims(certificate, problem=problem, claims=claims, jobs=1).accepted
    assert rigor.crosscheck(problem, claims, jobs=1).verdict != "confirmed"


def test_both_sides_of_a_jump_within_a_slice_are_judged():
    assert verdicts(SAW, {"flowpipe": [during(0, 1, x=[0.1, 0.9])]}) == ["refuted"] * 2
    assert verdicts(SAW, {"flowpipe": [during(0, 1, x=[-0.1, 1.1])]}) == ["confirmed"] * 2


def swept(problem, proof, claims):
    claims = read_claims(problem.system, claims, "decimal")
    slacks = Sweep(replace(problem.system, requirements=()), proof, claims, [], unlimited).slacks
    return [slacks[claim] for claim in claims]


def test_the_slack_of_a_proof_is_that_of_all_its_branches():
    proof = rigor.reach(SAW, jobs=1).certificate.document["proof"]
    low, high = swept(SAW, proof, {"flowpipe": [during(0, 1, x=[-1, 2])]})
    assert Fraction(1, 2) < min(low, high) <= max(low, high) <= 1


@pytest.mark.parametrize("lasting", [False, True])
def test_the_slack_of_a_proof_is_that_of_its_nodes_too(lasting):
    problem = rigor.Problem(period=1, horizon=2, states={"x": [0, 1]}, update={"x": "x/2 + 2"})
    flight = {"rule": "flow", "order": 1, "precision": 53, "symbols": 10}
    onward = [{}, {"land": "tail"}] if lasting else [{}, {}]
    node = {"time": "1", "lasting": lasting, "forms": [{"x": "1"}], "box": [["1", "5" if lasting else "3"]]}
    nodes = {"tail": {**node, "proof": [{**flight, "steps": onward}]}}
    proof = [{**flight, "steps": [{}, {"land": "tail"}], "nodes": nodes}]
    (slack,) = swept(problem, proof, {"bounds": {"x": [None, 10]}})
    assert 4.9 < slack <= 6.75  # the largest x at the horizon is 3.25


def test_a_sampled_value_cannot_be_claimed():
    problem = rigor.Problem(period=1, horizon=1, states={"x": 1}, sampled={"u": "x"}, dynamics={"x": "u"})
    with pytest.raises(rigor.InputError, match="'u' is a control"):
        rigor.crosscheck(problem, {"bounds": {"u": [0, 9]}})


def test_claims_need_a_finite_horizon():
    problem, claims = rigor.Problem(horizon="inf", states={"x": 1}, dynamics={"x": "-x"}), {"x": [0, 1]}
    with pytest.raises(rigor.InputError, match="only be judged up to a finite one"):
        rigor.crosscheck(problem, claims)
    with pytest.raises(rigor.InputError, match="only be judged up to a finite one"):
        rigor.check_claims({}, problem=problem, claims=claims)
