"""Closed loops and the requirement language, against simulations that share no code with rigor."""

import dataclasses
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import assert_inside_flowpipe, examples, trajectory

import rigor
from rigor.search import verification

ACTIVATIONS = {
    "relu": lambda z: np.maximum(z, 0),
    "tanh": np.tanh,
    "sigmoid": lambda z: 1 / (1 + np.exp(-z)),
    "leaky_relu": lambda z: np.maximum(z, z / 100),
    "z*sigmoid(z)": lambda z: z / (1 + np.exp(-z)),
}
TERMS = [
    "x",
    "y",
    "u",
    "x*y",
    "sin(x)",
    "cos(y + t)",
    "tanh(u)",
    "p*y",
    "abs(y)",
    "x/(2 + y^2)",
    "w",
    "w*x",
    "min(u, 1)",
]
NAMES = {"sin": np.sin, "cos": np.cos, "tanh": np.tanh, "abs": abs, "min": min}


class RandomLoop:
    def __init__(self, seed, discrete):
        self.rng = rng = random.Random(seed)
        self.discrete, self.activation = discrete, rng.choice(list(ACTIVATIONS))
        self.arrays = [
            np.array([rng.randint(-8, 8) / 8 for _ in range(a * b)]).reshape(a, b) for a, b in [(3, 2), (1, 3), (1, 3)]
        ]
        self.box = {name: [c, c + rng.choice([0, 1 / 64, 1 / 4])] for name in "xypw" for c in [rng.randint(-4, 4) / 4]}
        self.equations = {
            name: " + ".join(f"{rng.randint(-6, 6) / 8}*{term}" for term in rng.sample(TERMS, 3)) for name in "xy"
        }
        self.instants = rng.choice([[0, 0.25, 0.5, 0.75, 1], [0, 0.125, 0.75, 1]])
        self.code = [compile(text.replace("^", "**"), "plant", "eval") for text in self.equations.values()]

    def problem(self, *require):
        first, bias, last = self.arrays
        return rigor.Problem(
            samples=self.instants[:-1],
            horizon=1,
            states={name: self.box[name] for name in "xy"},
            parameters={"p": self.box["p"]},
            inputs={"w": self.box["w"]},
            network={
                "layers": rigor.Network([(first, bias[0], self.activation), (last,)]),
                "inputs": ["x - w", "y"],
                "outputs": ["u"],
            },
            require=list(require),
            **{"update" if self.discrete else "dynamics": self.equations},
        )

    def simulate(self):
        rng, (first, bias, last) = self.rng, self.arrays
        x, y, p = (rng.choice([*self.box[name], rng.uniform(*self.box[name])]) for name in "xyp")
        (low, high), speed, phase = self.box["w"], rng.choice([0, 3, 20]), rng.choice([0, np.pi])

        def signal(t):
            return low + (high - low) * (1 + np.cos(speed * t + phase)) / 2

        def control(t, state):
            return (last @ ACTIVATIONS[self.activation](first @ [state[0] - signal(t), state[1]] + bias[0]))[0]

        def plant(t, state, u):
            return [
                eval(code, {**NAMES, "x": state[0], "y": state[1], "u": u, "p": p, "w": signal(t), "t": t})
                for code in self.code
            ]

        if not self.discrete:
            return trajectory(plant, control, [x, y], self.instants)
        states = [[x, y]]
        for t in self.instants[:-1]:
            states.append(plant(t, states[-1], control(t, states[-1])))
        return lambda t: np.array(states[np.searchsorted(self.instants, t, side="right") - 1])


@pytest.mark.usefixtures("outer_bounds_only")
@examples(0.5)
@given(
    st.integers(0, 2**32),
    st.booleans(),
    st.sampled_from([1, 2, 4]),
    st.sampled_from([26, 53]),
    st.sampled_from(["auto", "auto", "simulation-guided"]),
)
def test_every_trajectory_is_inside_the_flowpipe(seed, discrete, order, precision, method):
    loop = RandomLoop(seed, discrete)
    # 53 bits enclose a single run more tightly than scipy solves it, so such a run gets fewer.
    precision = precision if all(low < high for low, high in (loop.box["x"], loop.box["y"])) else 26
    result = rigor.reach(
        loop.problem(), order=order, precision=precision, method=method, tolerance=0.1, gap=1e6, jobs=1
    )
    assert result.complete and rigor.check(result.certificate).accepted
    for _ in range(6):
        assert_inside_flowpipe(result, loop.simulate())


@examples(0.4)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from(["always", "eventually"]))
def test_never_safe_where_a_simulation_clearly_breaks_the_requirement(seed, discrete, kind):
    loop = RandomLoop(seed, discrete)
    values = np.array(
        [[x - y for x, y in map(run, np.linspace(0, 1, 513))] for run in (loop.simulate() for _ in range(5))]
    )
    limit = values.max() - 1e-4 if kind == "always" else values.min(axis=1).max() - 1e-2
    problem = loop.problem({kind: f"x - y <= {limit}"})
    result = rigor.verify(problem, jobs=1)
    assert result.verdict != "safe"
    assert result.verdict == "unknown" or rigor.check(result.certificate, problem=problem).verdict == "unsafe"


@pytest.mark.usefixtures("outer_bounds_only")
@pytest.mark.parametrize("seed", range(8))
def test_random_loops_are_safe_where_there_is_room(seed):
    loop = RandomLoop(seed, seed % 2)
    highest = max(flow.bounds["x"].hi for flow in rigor.reach(loop.problem(), gap=1e6, jobs=1).flowpipe)
    result = rigor.verify(loop.problem({"always": f"x <= {float(highest) + 0.05}"}), jobs=1)
    assert result.verdict == "safe" and rigor.check(result.certificate).accepted


@pytest.fixture
def gives_up_early(monkeypatch):
    """Once `safe` is out of reach, the search goes on for a while only to measure the share that it can prove."""
    monkeypatch.setattr(verification, "_PLANT", dataclasses.replace(verification._PLANT, courtesy=20))


# x rises from [0, 1/10] at speed 1, and the network holds u = x from each sample.
RAMP = {
    "period": "1/2",
    "horizon": 2,
    "states": {"x": [0, 0.1]},
    "network": {"layers": [{"weights": [[1]]}], "outputs": ["u"]},
    "definitions": {"lag": "x - u", "twice": "2*lag"},
    "dynamics": {"x": "1"},
}


@pytest.mark.parametrize(
    ("requirement", "verdict"),
    [
        ({"always": "-0.01 < x - t < 0.11"}, "safe"),
        ({"always": "x - t < 0.09"}, "unsafe"),
        ({"always": "twice < 1.01"}, "safe"),
        ({"always": "lag < 0.49"}, "unsafe"),
        ({"always": "lag < 0.01", "at": [0, 0.5, 1.5]}, "safe"),
        ({"always": "lag < 0.01", "at": "samples"}, "safe"),
        ({"always": "u < 1.7"}, "unsafe"),  # only by the sample at the horizon
        ({"eventually": "u > 1.9"}, "safe"),
        ({"always": "lag > 0.1", "during": [0.7, 0.99]}, "safe"),
        ({"always": "lag > 0.1", "during": [0.7, 1]}, "unsafe"),
        ({"eventually": "lag > 0.501"}, "unsafe"),
        ({"eventually": "lag > 0.49"}, "safe"),
        ({"eventually": "abs(x - 1.3) < 0.01"}, "safe"),
        ({"eventually": "abs(x - 1.3) < 0.01", "at": "samples"}, "unsafe"),
        ({"eventually": "x > 1.05", "during": [0, 1]}, "unsafe"),
        ({"always": "x < 1 or t > 0.89"}, "safe"),
        ({"always": "x < 1 or t > 0.91"}, "unsafe"),
        ({"always": "not (x > 1 and not t > 0.89)"}, "safe"),
        ({"always": "sin(x)^2 + cos(x)^2 < 1.001"}, "safe"),
        ({"always": "(x - 1)^2 >= 0"}, "safe"),
        ({"always": "(x - 1)^2 > 0.0001"}, "unsafe"),
        ({"always": "sqrt((x - 1)^2 + (t - 1)^2) < 1.5"}, "safe"),
        ({"always": "min(x, 3 - x) < max(1.6, t - 9)"}, "safe"),
        ({"always": "sqrt(1.5 - x) >= -1"}, "unknown"),
        ({"eventually": "sqrt(1.5 - x) >= 1"}, "unknown"),
    ],
    ids=str,
)
def test_requirements(requirement, verdict, gives_up_early):
    problem = rigor.Problem(**RAMP, require=[requirement])
    result = rigor.verify(problem, jobs=1)
    assert result.verdict == verdict
    assert verdict == "unknown" or rigor.check(result.certificate, problem=problem).verdict == verdict


@pytest.mark.parametrize(
    ("requirement", "verdict"),
    [
        ({"always": "x < 8.01"}, "safe"),
        ({"always": "x < 7.99"}, "unsafe"),
        ({"always": "x < 2.01", "during": [0, 1.9]}, "safe"),
        ({"always": "not 2.5 < x < 3.5"}, "safe"),  # there is nothing between the steps
        ({"eventually": "2.5 < x < 3.5"}, "unsafe"),
        ({"eventually": "x > 7", "at": [3]}, "safe"),
        ({"always": "abs(u - w) < 0.001"}, "safe"),
    ],
    ids=str,
)
def test_discrete_requirements(requirement, verdict):
    network = {"layers": [{"weights": [[1]]}], "inputs": ["w"], "outputs": ["u"]}
    problem = rigor.Problem(
        period=1,
        horizon=3,
        states={"x": 1},
        inputs={"w": [0, 1]},
        network=network,
        update={"x": "2*x + u - w"},
        require=[requirement],
    )
    result = rigor.verify(problem)
    assert result.verdict == verdict == rigor.check(result.certificate, problem=problem).verdict


def test_a_horizon_between_samples_is_no_sample():
    requirements = [{"always": "u < 1.7"}, {"always": "x < 1.7", "at": "samples"}]
    assert rigor.verify(rigor.Problem(**{**RAMP, "horizon": 1.9}, require=requirements)).verdict == "safe"


def test_the_network_samples_an_input_that_the_plant_feels_at_every_instant():
    network = {"layers": [{"weights": [[1]]}], "inputs": ["w"], "outputs": ["u"]}
    problem = rigor.Problem(
        period=1, horizon=1, states={"x": 0}, inputs={"w": [-1, 1]}, network=network, dynamics={"x": "u - w"}
    )
    span = rigor.reach(problem).bounds["x"]
    assert span.contains(rigor.Interval(-2, 2)) and span.width < 4.001


def test_a_parameter_is_fixed_for_the_whole_run_and_splits_like_a_state():
    tables = {"horizon": 4, "states": {"x": 0}, "parameters": {"k": [1, 2]}, "dynamics": {"x": "k"}}
    result = rigor.verify(rigor.Problem(**tables, require=[{"eventually": "abs(x - 3) < 0.2"}]), jobs=2)
    assert result.verdict == "safe" and result.cells > 2 and rigor.check(result.certificate).cells == result.cells
    found = rigor.verify(
        rigor.Problem(**tables, require=[{"always": "abs(x - 5.3) > 0.001", "at": [4]}])
    ).counterexample
    assert abs(4 * found.values["k"] - Fraction("5.3")) <= Fraction("0.001") and found.time == 4


def test_the_number_of_jobs_does_not_change_the_proof():
    problem = rigor.Problem(**RAMP, require=[{"eventually": "abs(x - 1.3) < 0.01"}])
    assert rigor.verify(problem, jobs=1).certificate.document == rigor.verify(problem, jobs=2).certificate.document


def test_a_counterexample_lies_inside_irrational_ends():
    problem = rigor.Problem(
        inputs={"x": [0, "pi/3"]}, network=rigor.Network([([[1]],)]), require=[{"always": "y1 < pi/3 - 1e-12"}]
    )
    value = rigor.verify(problem).counterexample.values["x"]
    assert rigor.Interval.pi(300) / 3 - Fraction(1, 10**12) < value < rigor.Interval.pi(300) / 3


DISTURBED = {"states": {"x": 0}, "inputs": {"w": [-1, 1]}}
DECAY = {"states": {"x": [1, 2]}, "dynamics": {"x": "-x"}}
SATURATED = {"layers": [{"weights": [[-5]], "activation": "satlins"}], "outputs": ["u"]}


@pytest.mark.parametrize(
    ("tables", "condition", "verdict"),
    [
        ({"states": {"x": [0, 0.001]}, "dynamics": {"x": 100}}, "abs(x - 333.3) > 0.05", "unsafe"),
        ({"states": {"x": 0}, "dynamics": {"x": 1}}, "(x - 3.3)^2 > 0.001^2", "unsafe"),
        ({**DISTURBED, "dynamics": {"x": "w*cos(t)"}}, "x < 3.5", "unsafe"),
        ({**DISTURBED, "dynamics": {"x": "w^2"}}, "x > -0.01", "safe"),
        ({**DISTURBED, "dynamics": {"x": "sqrt(t) + sqrt(w + 1)"}}, "x < 20 and abs(w) <= 1", "safe"),
        (DECAY, "x < 2", "unsafe"),
        (DECAY, "0 <= t <= 6", "safe"),
        ({**DECAY, "period": 0.5, "network": SATURATED, "dynamics": {"x": "u/10"}}, "abs(u) <= 1", "safe"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_thin_regions_switching_inputs_and_exact_edges(tables, condition, verdict):
    result = rigor.verify(rigor.Problem(horizon=6, **tables, require=[{"always": condition}]), jobs=1)
    assert result.verdict == verdict == rigor.check(result.certificate).verdict


def test_the_bounds_of_one_result_can_start_the_next_problem():
    first = rigor.reach(rigor.Problem(horizon=1, **DECAY)).bounds
    second = rigor.reach(rigor.Problem(horizon=1, states=first, dynamics={"x": "x"})).bounds
    assert second["x"].contains(rigor.Interval(1, 2)) and second["x"].width < 1.01


class TestUnknown:
    def test_says_what_failed_when_and_how_much_is_proved(self):
        result = rigor.verify(rigor.Problem(**RAMP, require=[{"always": "x > -1"}, {"always": "x <= 2.1"}]), jobs=1)
        assert result.verdict == "unknown" and Fraction(1, 2) < result.proved_share < 1
        assert '"always x <= 2.1" is not proved at t =' in result.reason and "% of the initial set" in result.reason

    @pytest.mark.parametrize(
        ("derivative", "cause"), [("x^2", "Blow-up at t = 0."), ("-1 + 0*log(x)", "Domain error at t = 1")]
    )
    def test_a_hopeless_case_ends_by_itself(self, derivative, cause, gives_up_early):
        problem = rigor.Problem(
            horizon=3, states={"x": [1, 1.5]}, dynamics={"x": derivative}, require=[{"always": "x > -9"}]
        )
        result = rigor.verify(problem)
        assert result.verdict == "unknown" and cause in result.reason and result.proved_share == 0

    def test_the_time_limit(self):
        problem = rigor.Problem(
            period=1, horizon=10**4, states={"x": [1, 2]}, dynamics={"x": "-sin(x)"}, require=[{"always": "x < 3"}]
        )
        verified, reached = rigor.verify(problem, timeout=0.2), rigor.reach(problem, timeout=0.2)
        assert verified.verdict == "unknown" and not reached.complete and reached.bounds is None
        assert "time limit" in verified.reason and "time limit" in reached.reason

    def test_an_incomplete_flowpipe_holds_as_far_as_it_goes(self):
        result = rigor.reach(rigor.Problem(horizon=2, states={"x": 1}, dynamics={"x": "x^2"}))
        assert not result.complete and result.certificate is None and 0.9 < result.flowpipe[-1].time[1] < 1
        assert all(1 / (1 - time) in piece.bounds["x"] for piece in result.flowpipe for time in piece.time)
