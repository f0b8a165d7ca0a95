"""The integrator against closed-form solutions, at every time and with steps far too coarse."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import encloses, evaluate, examples, model_holds

import rigor
from rigor.kernel.errors import EnclosureError
from rigor.kernel.rules.flow.run import Run, Settings

# x' and the solution from x(0) = a, for a in [1/2, 3/5] and t up to 1/2.
SOLUTIONS = {
    "x": "a*exp(t)",
    "x^2": "a/(1 - a*t)",
    "-x^3": "a/sqrt(1 + 2*a^2*t)",
    "1/x": "sqrt(a^2 + 2*t)",
    "sqrt(x)": "(sqrt(a) + t/2)^2",
    "x^(3/2)": "1/(1/sqrt(a) - t/2)^2",
    "exp(-x)": "log(exp(a) + t)",
    "2^(-x)": "log(2^a + t*log(2))/log(2)",
    "-x*log(x)": "exp(log(a)*exp(-t))",
    "sin(x)": "2*atan(tan(a/2)*exp(t))",
    "cos(x)^2": "atan(tan(a) + t)",
    "-tan(x)": "atan(sin(a)*exp(-t)/sqrt(1 - sin(a)^2*exp(-2*t)))",
    "(1 + x^2)*atan(x)/2": "tan(atan(a)*exp(t/2))",
    "tanh(x)": "log((exp(a) - exp(-a))/2*exp(t) + sqrt(1 + ((exp(a) - exp(-a))/2*exp(t))^2))",
    "x*sigmoid(4*t)": "a*sqrt(sqrt((1 + exp(4*t))/2))",
    "x*abs(4*t - 1)": "a*exp((1 + (4*t - 1)*abs(4*t - 1))/8)",
    "min(x, 1) + max(x, 2) - 2": "a*exp(t)",
    "pi*x*cos(pi*t)": "a*exp(sin(pi*t))",
}
START = [Fraction(1, 2), Fraction(3, 5)]


def segments(derivative, start, order, degree, precision, length):
    """Steps of a fixed length, halved only where the kernel refuses them."""
    system = rigor.Problem(horizon="1/2", states={"x": start}, dynamics={"x": derivative}).system
    run = Run(system, (), Settings(order, precision, 8), pulse=lambda: None)
    run.sample()
    while not run.finished:
        try:
            segment = run.attempt(min(length, run.limit - run.time), degree)
        except EnclosureError:
            length /= 2
            assert length > 1e-3
            continue
        run.advance(segment, {})
        yield segment, run


@pytest.mark.parametrize("order", range(1, 7))
@pytest.mark.parametrize("derivative", SOLUTIONS)
def test_flowpipes_contain_closed_form_solutions(derivative, order):
    for start, degree, precision in [
        (START, order, 53),
        (START, 7 - order, 16),
        (START[0], order, 53 if order % 2 else 80),
    ]:
        for segment, run in segments(derivative, start, order, degree, precision, Fraction(1, 4)):
            for a in [*START, Fraction(8, 15)] if start is START else [start]:
                for tau in (0, Fraction(1, 3), Fraction(5, 6), 1):
                    truth = evaluate(SOLUTIONS[derivative], a=a, t=segment.start + tau * (segment.end - segment.start))
                    assert encloses(run.flowpipe[-1].box[0], truth)
                    # The variable is (a - 11/20) * 20 up to the rounding of the box, which is tiny at 53 bits.
                    assert precision < 53 or model_holds(segment.models, 0, truth, [20 * a - 11], tau)


@pytest.mark.parametrize("derivative", SOLUTIONS)
def test_enclosures_are_tight_by_default(derivative):
    for start, ends in [(START, START), (START[0], START[:1] * 2)]:
        problem = rigor.Problem(horizon="1/2", states={"x": start}, dynamics={"x": derivative})
        span = rigor.reach(problem, jobs=1).bounds["x"]
        low, high = (evaluate(SOLUTIONS[derivative], a=a, t=Fraction(1, 2)) for a in ends)
        assert encloses(span, low) and encloses(span, high)
        assert span.width < 1.05 * float(high - low) + 1e-7


@examples(0.5)
@given(
    st.integers(-20, 8),
    st.integers(1, 8),
    st.sampled_from([Fraction(1, 2), Fraction(1, 8)]),
    st.sampled_from([8, 53, 70]),
)
def test_an_input_may_change_at_every_instant(rate, degree, length, precision):
    """x' = rate x + w reaches furthest with w = 1 throughout, and y' = w cos(2 pi t) only by switching."""
    dynamics = {"x": f"{rate}*x + w", "y": "w*cos(2*pi*t)"}
    system = rigor.Problem(horizon="1/2", states={"x": 0, "y": 0}, inputs={"w": [-1, 1]}, dynamics=dynamics).system
    run = Run(system, (), Settings(1, precision, 8), pulse=lambda: None)
    run.sample()
    while not run.finished:
        try:
            run.advance(run.attempt(min(length, run.limit - run.time), degree), {})
        except EnclosureError:
            length /= 2
    x, y = run.outcome().bounds
    assert encloses(x, evaluate("(exp(r/2) - 1)/r", r=rate) if rate else Fraction(1, 2)) and encloses(
        y, evaluate("1/pi")
    )


def test_what_an_input_adds_is_enclosed_tightly():
    problem = rigor.Problem(horizon=3, states={"x": 0}, inputs={"w": [-1, 1]}, dynamics={"x": "w - x"})
    span = rigor.reach(problem).bounds["x"]
    assert encloses(span, evaluate("1 - exp(-3)")) and span.hi < 1.1


def test_no_step_passes_a_blow_up():
    system = rigor.Problem(horizon=2, states={"x": 1}, dynamics={"x": "x^2"}).system
    run = Run(system, (), Settings(1, 53, 8), keep_flowpipe=False, pulse=lambda: None)
    run.sample()
    for degree in range(1, 12):
        with pytest.raises(EnclosureError):
            run.attempt(Fraction(1), degree)


def test_every_solution_is_enclosed_where_there_are_many():
    """x' = sqrt(|x|) may stay at zero or leave it as t^2 / 4."""
    result = rigor.reach(rigor.Problem(horizon=1, states={"x": 0}, dynamics={"x": "sqrt(abs(x))"}), timeout=20)
    assert not result.complete or result.bounds["x"].contains(rigor.Interval(0, "1/4"))


def test_more_precision_gives_more_digits():
    span = rigor.reach(rigor.Problem(horizon=1, states={"x": 1}, dynamics={"x": "x"}), precision=128).bounds["x"]
    assert encloses(span, evaluate("exp(1)")) and span.width < 1e-28


def test_irrational_times():
    problem = rigor.Problem(
        period="pi/4",
        horizon="2*pi",
        states={"x": 1, "v": 0, "clock": 0},
        dynamics={"x": "v", "v": "-x", "clock": "2*t"},
        require=[{"always": "x < -0.999", "at": ["pi"]}, {"always": "v < 0", "during": [0.1, 3]}],
    )
    assert (
        len(problem.system.instants) == 9 and rigor.check(rigor.verify(problem).certificate, problem=problem).accepted
    )
    bounds = rigor.reach(problem, precision=100).bounds
    assert (
        1 in bounds["x"]
        and 0 in bounds["v"]
        and encloses(bounds["clock"], evaluate("4*pi^2"))
        and bounds["v"].width < 1e-20
    )


def test_constants_with_equal_enclosures_are_not_confused():
    *_, (_, run) = segments("1e60*(sin(t*(1/3 + 1e-60)) - sin(t*(1/3)))", 0, 1, 3, 53, Fraction(1, 2))
    truth = evaluate(
        "10^60*((1 - cos(c/2))/c - 3*(1 - cos(t/3)))", c=Fraction(1, 3) + Fraction(1, 10**60), t=Fraction(1, 2)
    )
    assert encloses(run.outcome().bounds[0], truth)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("t <= 1 and abs(w) <= 1 and 1 <= p <= 2 and abs(u) <= 1", True),
        *((false, False) for false in ("x <= 1.5", "t <= 0.9", "t >= 0.1", "w <= 0.9", "p >= 1.1", "u >= -0.9")),
    ],
)
def test_limits_known_without_models_prove_only_what_is_true(condition, holds):
    """Driven directly, as `verify` would find a counterexample before it asked the kernel."""
    system = rigor.Problem(
        period=1,
        horizon=1,
        states={"x": [0, 1]},
        parameters={"p": [1, 2]},
        inputs={"w": [-1, 1]},
        network={"layers": [{"weights": [[-5]], "activation": "satlins"}], "inputs": ["x"], "outputs": ["u"]},
        dynamics={"x": 1},
        require=[{"always": condition}],
    ).system
    run = Run(system, (), Settings(1, 53, 8), keep_flowpipe=False, pulse=lambda: None)
    run.sample()
    run.advance(run.attempt(Fraction(1), 2), {})
    assert run.margins[0].holds == holds
