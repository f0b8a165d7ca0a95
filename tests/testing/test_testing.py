"""The harness must catch unsound engines, shrink what it finds, and leave sound ones alone."""

import importlib.util
import itertools
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from scipy.integrate import solve_ivp

import rigor
from rigor import testing
from rigor.commands.crosscheck import check_claims, crosscheck
from rigor.testing import UnsoundError, assert_sound, network_cases, plant_cases

spec = importlib.util.spec_from_file_location(
    "propagators", Path(__file__).parents[2] / "examples/crosscheck/propagators.py"
)
propagators = importlib.util.module_from_spec(spec)
spec.loader.exec_module(propagators)

RELU = network_cases(activations=["relu"], max_hidden_layers=1, max_width=2, nasty=False)


def sigmoid(z):
    return (1 + np.tanh(z / 2)) / 2


def sign_slip(case):
    """The radius should go through the absolute values of the weights."""
    lower, upper = case.lower, case.upper
    for weights, bias, activation in case.layers:
        centre, radius = weights @ (upper + lower) / 2 + bias, abs(weights @ (upper - lower) / 2)
        lower, upper = (np.maximum(z, 0) if activation == "relu" else z for z in (centre - radius, centre + radius))
    return lower, upper


def wrong_tangent(case):
    """A tangent lies below the sigmoid where that is convex, but is taken to lie above it there."""
    lower, upper = case.lower, case.upper
    for weights, bias, activation in case.layers:
        centre, radius = weights @ (upper + lower) / 2 + bias, abs(weights) @ (upper - lower) / 2
        lower, upper = centre - radius, centre + radius
        if activation == "sigmoid":
            tangent = sigmoid(centre) + sigmoid(centre) * sigmoid(-centre) * radius
            lower, upper = sigmoid(lower), np.where(upper < 0, tangent, sigmoid(upper))
    return lower, upper


def corners(case):
    return [np.array(corner) for corner in itertools.product(*zip(case.lower, case.upper, strict=True))]


def grid_only(case):
    """Accurate at five times, and joined up as if nothing happened in between."""
    times = np.linspace(0, case.horizon, 5)
    runs = np.array(
        [solve_ivp(case.rhs, times[[0, -1]], x, t_eval=times, rtol=1e-9, atol=1e-12).y for x in corners(case)]
    )
    low, high = runs.min(axis=0).T, runs.max(axis=0).T
    return {
        "flowpipe": {"time": times, "lower": np.minimum(low[1:], low[:-1]), "upper": np.maximum(high[1:], high[:-1])}
    }


def runge_kutta(case):
    ends, h = [], case.horizon / 8
    for x in corners(case):
        for t in np.arange(8) * h:
            k1 = case.rhs(t, x)
            k2 = case.rhs(t + h / 2, x + h / 2 * k1)
            k3 = case.rhs(t + h / 2, x + h / 2 * k2)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + case.rhs(t + h, x + h * k3))
        ends.append(x)
    return np.min(ends, axis=0), np.max(ends, axis=0)


def caught(engine, cases, folder, **options):
    """The failure, once the files that it left have been taken by the public functions."""
    with pytest.raises(UnsoundError, match=f"{engine.__name__} is unsound") as raised:
        assert_sound(engine, cases, save=folder, **options)
    error = raised.value
    problem, claims, certificate = (error.folder / name for name in ("problem.toml", "claims.json", "certificate.json"))
    assert rigor.check(certificate, problem=problem).verdict == "unsafe"
    assert check_claims(certificate, problem=problem, claims=claims).verdict == "unsafe"
    assert crosscheck(problem, claims, jobs=1).verdict == "refuted"
    assert str(problem) in str(error)
    return error


def weights_in(case):
    return sum(layer.weights.size for layer in case.layers)


def test_rounding_to_nearest_is_caught(tmp_path):
    error = caught(propagators.naive_bounds, propagators.CASES, tmp_path)
    assert weights_in(error.case) <= 2
    assert error.result.worst.ulp_format == "float32"
    assert 0 < error.result.worst.miss < 1e-6


def test_a_sign_slip_is_caught(tmp_path):
    error = caught(sign_slip, RELU, tmp_path, slack=1e-6, relative_slack=1e-6)
    assert weights_in(error.case) <= 6
    assert error.result.worst.miss > 1e-3


def test_a_tangent_on_the_wrong_side_is_caught(tmp_path):
    error = caught(
        wrong_tangent,
        network_cases(activations=["sigmoid"], max_inputs=2, max_width=2, nasty=False),
        tmp_path,
        slack=1e-9,
    )
    assert weights_in(error.case) <= 4


def test_times_on_a_grid_are_caught(tmp_path):
    error = caught(grid_only, plant_cases(terms=["forcing", "linear"], max_states=1, max_terms=1), tmp_path, slack=1e-3)
    assert sum(map(len, error.case.terms)) <= 2
    start, end = error.result.worst.time
    assert start < error.result.counterexample.time < end


def test_runge_kutta_is_caught(tmp_path):
    error = caught(runge_kutta, plant_cases(terms=["linear", "sin"], max_terms=2), tmp_path, slack=1e-10)
    assert [len(terms) for terms in error.case.terms] in ([1], [2])


def test_sound_engines_pass_and_leave_no_files(tmp_path):
    trial = assert_sound(propagators.repaired_bounds, propagators.CASES, examples=60, save=tmp_path)
    assert trial.cases == trial.tested > 15
    assert trial.claims >= 2 * trial.tested
    loops = plant_cases(controlled=True, max_states=1, nasty=False)
    assert assert_sound(lambda case: rigor.reach(case.problem, jobs=1), loops, examples=3, save=tmp_path).tested
    assert not list(tmp_path.iterdir())


def test_slack_forgives_rounding():
    cases = network_cases(activations=["relu"], dtype=np.float32, nasty=False)
    assert assert_sound(propagators.naive_bounds, cases, slack=1e-2, examples=30, save=None).tested > 5


def test_a_seed_gives_the_same_failure():
    messages, tiny = set(), network_cases(max_inputs=1, max_outputs=1, max_hidden_layers=0)
    for _ in range(2):
        with pytest.raises(UnsoundError) as raised:
            assert_sound(lambda case: (case(case.lower), case(case.lower)), tiny, slack=1, seed=5, save=None)
        messages.add(str(raised.value))
    assert len(messages) == 1


def test_an_engine_cannot_change_the_problem():
    def vandal(case):
        bounds = propagators.repaired_bounds(case)
        case.layers[-1].bias[:] += 100
        return bounds

    assert assert_sound(vandal, propagators.CASES, examples=5, save=None).tested


@pytest.mark.parametrize("answer", [None, {"bounds": {"y1": [np.nan, np.inf]}}])
def test_an_engine_that_bounds_nothing_does_not_pass(answer):
    with pytest.raises(AssertionError, match="nothing was tested"):
        assert_sound(lambda case: answer, examples=5)


def test_bad_use_is_explained():
    with pytest.raises(rigor.InputError, match="answer is not understood"):
        assert_sound(lambda case: {"bounds": {"z": [0, 1]}}, examples=2)
    with pytest.raises(rigor.InputError, match="slack"):
        assert_sound(sign_slip, slack=-1)
    with pytest.raises(rigor.InputError, match="Did you mean 'relu'"):
        network_cases(activations=["rellu"])
    with pytest.raises(ZeroDivisionError):
        assert_sound(lambda case: 1 // 0, examples=2)


@given(network_cases(dtype=np.float32))
def test_a_network_case_is_exactly_its_problem(case):
    system = case.problem.system
    assert [side.low[0] for side in system.sides.values()] == [Fraction(float(x)) for x in case.lower]
    assert [side.high[0] for side in system.sides.values()] == [Fraction(float(x)) for x in case.upper]
    for layer, (weights, bias, _) in zip(system.network.layers, case.layers, strict=True):
        assert weights.dtype == bias.dtype == np.float32
        held = [Fraction(top, layer.denominator) for top in layer.numerators.flat]
        assert held == [Fraction(float(x)) for x in np.column_stack([weights, bias]).flat]


@settings(max_examples=4)
@given(plant_cases(nasty=False))
def test_the_right_hand_side_is_that_of_the_problem(case):
    end = solve_ivp(case.rhs, [0, case.horizon], case.lower, rtol=1e-10, atol=1e-12).y[:, -1]
    one_run = testing.PlantCase(case.terms, case.lower, case.lower, case.horizon)
    bounds = rigor.reach(one_run.problem, jobs=1).bounds
    assert [float(span.midpoint) for span in bounds.values()] == pytest.approx(end, rel=1e-5, abs=1e-6)


@settings(max_examples=25)
@given(testing.intervals(), testing.boxes(2), testing.networks(max_inputs=1), testing.plants(), testing.problems())
def test_the_strategies_give_rigors_own_objects(interval, box, network, plant, problem):
    assert all(float(end) == end for span in (interval, *box) for end in (span.lo, span.hi))
    assert (len(box), network.inputs) == (2, 1)
    assert plant.system.states
    assert len(problem.system.requirements) == 1


@pytest.mark.parametrize("shape", ["point", "tiny", "huge", "saturated", "kink", "cancelling"])
def test_each_nasty_shape_turns_up(shape):
    def has_shape(case):
        weights, bias, _ = case.layers[0]
        sizes = abs(np.concatenate([weights.ravel(), case.lower]))
        wide = (case.lower < case.upper).any()
        return {
            "point": not wide,
            "tiny": ((sizes > 0) & (sizes < 1e-30)).any(),
            "huge": sizes.max() > 1e12,
            "saturated": abs(weights).max() > 500,
            "kink": wide and bias[0] != 0 and any(weights[0] @ x + bias[0] == 0 for x in corners(case)),
            "cancelling": len(case.layers) > 1 and bias[0] > 1e6 and abs(case.layers[1].bias).max() > 1e5,
        }[shape]

    assert has_shape(find(network_cases(), has_shape, settings=settings(max_examples=2000, phases=[Phase.generate])))


def test_hypothesis_is_optional():
    program = "import sys; sys.modules['hypothesis'] = None\n"
    program += "import rigor; rigor.crosscheck; print('fine')\nimport rigor.testing"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.stdout == "fine\n"
    assert 'needs the package hypothesis. Install it with: pip install "PATH/TO/CLONE[testing]"' in done.stderr
