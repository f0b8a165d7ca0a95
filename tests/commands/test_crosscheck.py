"""Verdicts on other engines' claims, their sizes, and their certificates."""

import json
import pickle
from fractions import Fraction
from pathlib import Path

import flint
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rigor
from rigor.commands.crosscheck import check_claims, crosscheck
from rigor.queries import load_query
from rigor.report.crosscheck import describe

EXAMPLES = Path(__file__).parents[2] / "examples"
SINE = rigor.load_problem(EXAMPLES / "crosscheck/sine.toml")
RAMP = rigor.Problem(horizon=1, states={"x": [0, 1]}, dynamics={"x": "1"})


def line(low, high, weight=1, **network):
    return rigor.Problem(
        inputs={"x": [low, high]}, network={"layers": [{"weights": [[weight]]}], "outputs": ["y"], **network}
    )


def judged(problem, claims, **options):
    """The result, once every certificate in it has been replayed."""
    result = crosscheck(problem, claims, jobs=1, **options)
    if result.verdict != "unknown":
        replay = check_claims(
            result.certificate, problem=problem, claims=claims, numbers=options.get("numbers"), jobs=1
        )
        assert replay.accepted, replay.reason
        assert (replay.verdict == "unsafe") == (result.verdict == "refuted")
    proofs = {id(claim.proof): claim for claim in result.claims if claim.verdict != "unknown"}
    for claim in list(proofs.values())[:6]:
        if claim.certificate is not result.certificate:
            assert rigor.check(claim.certificate, jobs=1).verdict in (
                ["unsafe"] if claim.miss is not None else ["safe", "enclosed"]
            )
    json.dumps(result.to_json(), allow_nan=False)
    return result


def verdicts(result):
    return [claim.verdict for claim in result.claims]


def sine_at_one():
    """Rationals on either side of cos(1/2) - cos(3/2), from Arb."""
    with flint.ctx.workprec(200):
        scaled = (flint.arb(0.5).cos() - flint.arb(1.5).cos()) * 2**150
        whole = int(scaled.floor().unique_fmpz())
    return Fraction(whole, 2**150), Fraction(whole + 1, 2**150)


def test_a_wrong_final_state_is_refuted_with_the_size_of_its_miss():
    result = judged(SINE, EXAMPLES / "crosscheck/sine-wrong.json")
    assert (result.verdict, verdicts(result)) == ("refuted", ["confirmed", "refuted"])
    miss = sine_at_one()[0] - Fraction("0.806825542")
    assert 0.99 * miss < result.worst.miss <= miss
    assert (result.worst.miss_ulps, result.worst.ulp_format) == (result.worst.miss * 2**53, "float64")
    assert result.counterexample.time == 1
    assert "missed by at least 0.0000198" in describe(result, SINE.name)


def test_a_true_claim_as_narrow_is_confirmed_with_its_looseness():
    result = judged(SINE, {"bounds": {"y": [0.806845359, 0.806845362]}})
    assert rigor.check(result.certificate).verdict == "safe"
    below, above = sine_at_one()
    least, most = result.claims[1].loose_by
    assert 0 < least <= Fraction("0.806845362") - above
    assert Fraction("0.806845362") - below <= most < 3e-9


def test_the_float_just_above_the_truth_is_an_upper_bound_and_no_lower_one():
    below = float(sine_at_one()[0])
    below = np.float64(below if below < sine_at_one()[0] else np.nextafter(below, 0))
    above = np.nextafter(below, 1)
    assert judged(SINE, {"y": [None, above]}).verdict == "confirmed"
    result = judged(SINE, {"y": [above, None]})
    assert 0 < result.worst.miss_ulps < 1


def test_the_robot_arm(shared):
    arm = rigor.load_problem(shared / "paper/robot-arm.toml")
    (claim,) = judged(arm, {"upper": {"x": 1.0702}}).claims
    assert claim.verdict == "confirmed"
    assert claim.loose_by[0] < 1.0702 - 1.0701130201 < claim.loose_by[1] + 1e-10 < 8.8e-5
    assert 1.01e-6 < judged(arm, {"upper": {"x": 1.070112}}).worst.miss < 1.0202e-6


@pytest.mark.parametrize(
    "problem",
    [
        rigor.load_problem(EXAMPLES / "robot-arm.toml"),
        line(0.1, 0.3),
        rigor.Problem(period="1/3", horizon=1, states={"x": [0, 1], "c": [1, 2]}, dynamics={"x": "1", "c": "0"}),
        rigor.Problem(period="pi/4", horizon="pi/2", states={"x": 1, "v": 0}, dynamics={"x": "v", "v": "-x"}),
        rigor.Problem(period=0.1, horizon=0.5, states={"x": [1, 2]}, inputs={"w": [0, 1]}, update={"x": "x/2 + w"}),
    ],
)
def test_our_own_enclosures_are_confirmed(problem, tmp_path):
    (tmp_path / "own.json").write_text(json.dumps(rigor.reach(problem, jobs=1).to_json()))
    result = judged(problem, tmp_path / "own.json")
    assert result.verdict == "confirmed"
    assert not any(claim.reason for claim in result.claims)


def test_tighter_than_our_enclosure_is_no_refutation():
    arm = rigor.load_problem(EXAMPLES / "robot-arm.toml")
    ours = rigor.reach(arm, jobs=1)
    tighter = ours.inner["y"][1] + (ours.bounds["y"].hi - ours.inner["y"][1]) / 4
    result = judged(arm, {"bounds": {"x": [-100, 100], "y": [None, tighter], "x + y": [-100, None]}})
    assert verdicts(result) == ["confirmed"] * 4


def test_each_slice_of_a_long_flowpipe_gets_its_own_verdict():
    times = np.linspace(0, 1, 257)
    pipe = {"time": times, "lower": times[:-1, None] - 1e-6, "upper": times[1:, None] + 1 + 1e-6}
    result = judged(RAMP, {"flowpipe": pipe})
    assert (result.verdict, len(result.claims)) == ("confirmed", 512)
    assert all(0.9e-6 < claim.loose_by[0] <= claim.loose_by[1] < 1.1e-6 for claim in result.claims)
    pipe["upper"][100] -= 1e-3
    pipe["lower"][0] = 0  # true, but runs start on it
    result = judged(RAMP, {"flowpipe": pipe})
    assert {index: found for index, found in enumerate(verdicts(result)) if found != "confirmed"}.items() <= {
        0: "unknown",
        201: "refuted",
    }.items()
    assert (result.counterexample.values, result.counterexample.time) == ({"x": 1}, Fraction(101, 256))
    assert float(result.worst.miss) == pytest.approx(1e-3 - 1e-6)
    assert "more confirmed, which --json lists" in describe(result, "")


def test_slices_that_need_their_models_split_share_one_certificate():
    """x = a^2 t, and the range of a square is overestimated unless its model is split."""
    bowl = rigor.Problem(horizon=1, parameters={"a": [-1, 2]}, states={"x": 0}, dynamics={"x": "a^2"})
    result = judged(bowl, {"flowpipe": {"time": np.linspace(0.5, 0.75, 33), "lower": [[-0.01]] * 33}})
    assert verdicts(result) == ["confirmed"] * 33
    assert rigor.check(result.certificate, jobs=1).verdict == "safe"


def test_many_outputs_are_judged_together():
    slopes = np.arange(1.0, 41)
    layers = [([[1], [-1]], [0, 0], "relu"), (np.column_stack([slopes, slopes]), 0 * slopes, "linear")]
    fan = rigor.Problem(inputs={"x": [-1, 2]}, network=rigor.Network(layers))  # slopes * abs(x)
    lower, upper = 0 * slopes - 0.5, 2 * slopes + 0.25
    result = judged(fan, (lower, upper))
    assert result.verdict == "confirmed"
    assert all(claim.loose_by[0] <= 0.25 <= claim.loose_by[1] < 0.26 for claim in result.claims[1::2])
    upper[17] = 35
    result = judged(fan, (lower, upper))
    assert result.counts == {"confirmed": 79, "refuted": 1, "unknown": 0}
    assert (result.worst.subject, result.worst.miss) == ("y18", 1)


def test_a_miss_between_the_ends_of_a_slice_is_found():
    swing = rigor.Problem(horizon=2, states={"x": 0}, dynamics={"x": "cos(t)"})
    result = judged(swing, {"flowpipe": [{"time": [1, 2], "bounds": {"x": [0.8, 0.91]}}]})
    assert 0.0899 < result.worst.miss <= Fraction(9, 100)


@pytest.mark.parametrize("time", [0, 0.2, [0.1, 0.3], 0.5])
def test_a_discrete_plant_is_refuted_at_one_of_its_instants(time):
    counter = rigor.Problem(period=0.1, horizon=0.5, states={"x": [1, 2]}, inputs={"w": [0, 1]}, update={"x": "x + w"})
    last = Fraction(str(np.max(time)))
    result = judged(counter, {"flowpipe": [{"time": time, "bounds": {"x": [0.5, 1.75 + 10 * last]}}]})
    assert verdicts(result) == ["confirmed", "refuted"]
    assert (result.counterexample.time, float(result.worst.miss)) == (last, pytest.approx(0.25))


def test_a_miss_at_an_irrational_time():
    spring = rigor.Problem(period="pi/4", horizon="pi/2", states={"x": 1, "v": 0}, dynamics={"x": "v", "v": "-x"})
    result = judged(
        spring, {"flowpipe": [{"time": [0.1, np.pi / 4], "bounds": {"x": [0.71, 1]}}], "bounds": {"v": [-0.9, 0]}}
    )
    assert verdicts(result) == ["refuted", "confirmed", "refuted", "confirmed"]
    assert float(result.claims[2].miss) == pytest.approx(0.71 - 0.5**0.5, rel=1e-4)


def test_a_miss_before_a_blow_up_is_found():
    exploding = rigor.Problem(horizon=2, states={"x": 1}, dynamics={"x": "x^2"})
    result = judged(exploding, {"flowpipe": [{"time": [0, 0.5], "upper": [1.5]}]})
    assert 0.49 < result.worst.miss <= 0.5


def test_a_witness_may_need_an_input_that_switches():
    tracking = rigor.Problem(horizon=2, states={"x": 0}, inputs={"w": [-1, 1]}, dynamics={"x": "(1 - t)*w"})
    result = judged(tracking, {"upper": [0.5]})
    assert 0.45 < result.worst.miss <= 0.5
    assert len(result.counterexample.signal) > 1


def test_a_needle_that_no_simulation_hits_is_refuted():
    layers = [
        {"weights": [[1e7]] * 3, "bias": [-3712344, -3712345, -3712346], "activation": "relu"},
        {"weights": [[1, -2, 1]]},
    ]
    needle = rigor.Problem(inputs={"x": [0, 1]}, network={"layers": layers})
    assert 0 < judged(needle, {"upper": [0.5]}).worst.miss <= 0.5


@settings(max_examples=20)
@given(st.lists(st.integers(-9, 9), min_size=6, max_size=6), st.sampled_from([-1, 1]), st.integers(0, 14))
def test_verdicts_and_sizes_agree_with_the_exact_maximum(numbers, side, digits):
    """A sum of ReLUs with positive weights is convex, so it is greatest at an end."""
    a, b, c, d, low, width = (Fraction(number, 7) for number in numbers)
    layers = [{"weights": [[a], [c]], "bias": [b, d], "activation": "relu"}, {"weights": [[1, 2]]}]
    problem = rigor.Problem(inputs={"x": [low, low + abs(width)]}, network={"layers": layers})
    greatest = max(max(a * x + b, 0) + 2 * max(c * x + d, 0) for x in (low, low + abs(width)))
    gap = Fraction(1, 10**digits)
    (claim,) = judged(problem, {"upper": [greatest + side * gap]}).claims
    if side < 0:
        assert 0.99 * gap < claim.miss <= gap
    else:
        assert 0 <= claim.loose_by[0] <= gap <= claim.loose_by[1] < gap + 1e-9


def test_a_verdict_that_hangs_on_how_a_number_is_read_says_so():
    exact = line(0, Fraction(0.1))  # a little above one tenth
    (claim,) = judged(exact, {"upper": [0.1]}).claims
    assert claim.verdict == "unknown"
    assert "false with its numbers read as decimals, but true as binary64" in claim.reason
    assert judged(exact, {"upper": [0.1]}, numbers="decimal").verdict == "refuted"
    assert judged(exact, {"upper": [0.1]}, numbers="float64").verdict == "confirmed"
    assert judged(exact, {"upper": np.array([0.1])}).verdict == "confirmed"
    (claim,) = judged(line(0, 0.29999999999999999), {"upper": [0.3]}, numbers="float64").claims
    assert claim.verdict == "refuted"
    (claim,) = judged(line(0, "0.299999999999999999"), {"upper": [0.3]}).claims
    assert claim.verdict == "confirmed"
    assert "true with its numbers read as decimals, but false as binary64" in claim.reason
    assert 'numbers="float32"' in judged(line(0, 0.100000001), {"upper": [0.1]}).worst.reason


def test_a_coefficient_can_be_read_in_two_ways_too():
    result = judged(line(1, 1, Fraction(0.1)), {"linear": [{"coefficients": [1], "inputs": [-0.1], "upper": 1e-20}]})
    assert result.verdict == "unknown"
    assert "binary64" in result.reason


def test_odd_bounds():
    assert "swapped" in judged(line(0, 1), {"y": [2, -1]}).worst.reason
    assert judged(line(0, 1), {"y": [np.inf, np.inf]}).verdict == "refuted"
    assert judged(line(0, 1), {"y": [-np.inf, np.inf]}).verdict == "confirmed"
    assert judged(RAMP, {"x": [-1e300, 3.4e38]}).verdict == "confirmed"
    assert judged(line(1e-200, 2e-200), {"y": [1.1e-200, 1]}).verdict == "refuted"


def test_claims_about_a_network_in_floats():
    deployed = line(0, 0.1, arithmetic="float32")  # which rounds one tenth up
    result = judged(deployed, {"upper": [0.1000000001]})
    assert (result.verdict, result.arithmetic, result.worst.ulp_format) == ("refuted", "float32", "float32")
    assert result.counterexample.execution
    assert judged(deployed, {"upper": [0.100001]}).verdict == "confirmed"


def test_a_certificate_for_other_claims_is_rejected():
    def accepted(made_for, claims, problem=RAMP):
        return check_claims(crosscheck(RAMP, made_for, jobs=1).certificate, problem=problem, claims=claims).accepted

    assert accepted({"x": [0.5, 3]}, {"x": [0.5, None]})
    assert not accepted({"x": [0.5, 3]}, {"x": [0.5, 2.5]})
    assert not accepted({"x": [0.5, 3]}, {"flowpipe": [{"time": [0, 1], "bounds": {"x": [0.5, 3]}}]})
    assert not accepted(
        {"x": [0.5, 3]}, {"x": [0.5, 3]}, rigor.Problem(horizon=1, states={"x": [0, 9]}, dynamics={"x": "1"})
    )
    assert not accepted({"x": [0.5, 1.5]}, {"x": [0.5, 3]})
    slopes = rigor.lipschitz(line(0, 1), jobs=1).certificate
    assert "says nothing" in check_claims(slopes, problem=line(0, 1), claims={"y": [-1, 2]}).reason
    enclosure = rigor.reach(RAMP).certificate
    assert check_claims(enclosure, problem=RAMP, claims={"x": [0.5, 3]}).accepted
    assert not check_claims(enclosure, problem=RAMP, claims={"x": [0.5, 1.5]}).accepted


def test_with_time_to_spare_a_limit_changes_no_verdict():
    result = judged(RAMP, {"x": [0.5, 2.0001]}, timeout=600)
    assert verdicts(result) == ["confirmed"] * 2
    assert all(claim.loose_by[0] > 0.99 * claim.loose_by[1] for claim in result.claims)


def test_a_time_limit_gives_unknown():
    result = judged(SINE, {"y": [0, 1]}, timeout=1e-6)
    assert verdicts(result) == ["unknown"] * 2
    assert "time limit" in result.reason


def test_a_result_has_no_truth_value_and_can_be_pickled():
    result = crosscheck(line(0, 1), {"y": [0.5, 0.6]})
    with pytest.raises(TypeError, match="no truth value"):
        bool(result)
    assert rigor.check(pickle.loads(pickle.dumps(result)).claims[1].certificate).verdict == "unsafe"
    with pytest.raises(rigor.InputError, match="Did you mean 'timeout'"):
        crosscheck(SINE, {"y": [0, 1]}, timeuot=1)


@pytest.mark.parametrize(
    ("threshold", "text", "expected", "words"),
    [
        (1, "unsat\n", ["confirmed"], "unsat is right"),
        (0.5, "unsat\n", ["refuted"], "unsat is wrong"),
        (0.5, "sat\n", ["confirmed"], "sat is right"),
        (0.5, "sat\n((X_0 0.29)\n(Y_0 0.58))", ["confirmed", "confirmed"], "its witness is right"),
        (0.5, "sat\n((X_0 0.29)\n(Y_0 7))", ["confirmed", "confirmed"], "It gives Y_0 = 7"),
        (0.5, "sat\n((X_0 0.30000001192092896))", ["confirmed", "confirmed"], "just outside the box"),
        (0.5, "sat\n((X_0 0.1)\n(Y_0 0.58))", ["confirmed", "refuted"], "sat is right, and its witness is wrong"),
        (0.5, "sat\n((X_0 0.4))", ["confirmed", "refuted"], "X_0 = 0.4 is outside"),
        (1, "sat\n((X_0 0.3))", ["refuted", "refuted"], "sat is wrong"),
        (1, "timeout\n", [], "claims nothing"),
    ],
)
def test_competition_results(tmp_path, threshold, text, expected, words):
    (tmp_path / "query.vnnlib").write_text(
        "(declare-const X_0 Real) (declare-const Y_0 Real)\n"
        f"(assert (>= X_0 0)) (assert (<= X_0 0.3)) (assert (>= Y_0 {threshold}))"
    )
    (tmp_path / "result.txt").write_text(text)
    query = load_query(rigor.Network([([[2]], [0], "linear")]), tmp_path / "query.vnnlib")
    result = crosscheck(query, tmp_path / "result.txt", jobs=1)
    assert verdicts(result) == expected
    assert result.verdict == ("refuted" if "refuted" in expected else "confirmed" if expected else "unknown")
    assert words in " ".join(describe(result, "").split())
    for claim in result.claims:
        about = None if (claim.text, claim.verdict) == ("the witness", "refuted") else query
        assert rigor.check(claim.certificate, problem=about).accepted
