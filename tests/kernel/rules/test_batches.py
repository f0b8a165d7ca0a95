"""A cell that steps in a batch gets what it gets alone."""

import contextlib
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from oracle import ball, encloses, examples

import rigor
from rigor.kernel.errors import EnclosureError
from rigor.kernel.rules.flow import batches
from rigor.kernel.rules.flow.run import Run, Settings

RATES = ["-x", "x*y - p", "sin(x)*y + w", "t*y^2", "abs(x) - y", "sqrt(x^2) + max(y, 2)", "1/x", "30*x^2", "exp(-y)"]
QUARTERS = [((0, a), (0, b)) for a in (False, True) for b in (False, True)]


def system_of(rates):
    return rigor.Problem(
        horizon=1,
        parameters={"p": [1, 1.1]},
        states={"x": [-0.7, 1], "y": [0.5, 0.6]},
        inputs={"w": [0, 0.1]},
        dynamics=dict(zip("xy", rates, strict=True)),
    ).system


def flight(system, path, settings, length, degree):
    """Every integer of two steps, or the error that ends them."""
    run, seen = Run(system, path, settings, lambda: None), []
    try:
        for _ in range(2):
            if run.needs_sample:
                run.sample()
            yield run.request(length, degree)
            run.advance(segment := run.attempt(length, degree), {})
            seen += [segment.models.data.tolist(), segment.models.exponent.tolist(), run.slope.data.tolist()]
    except EnclosureError as error:
        seen.append(str(error))
    return seen


@examples(0.3)
@given(
    st.tuples(st.sampled_from(RATES), st.sampled_from(RATES)),
    st.lists(st.sampled_from(QUARTERS), min_size=2, max_size=5),
    st.builds(Settings, st.integers(1, 2), st.sampled_from([25, 53, 60]), st.just(8), st.sampled_from([1, 16])),
    st.sampled_from([F(1, 16), F(1, 2)]),
    st.integers(1, 3),
)
@example(("abs(x) - y", "-x"), QUARTERS, Settings(1, 53, 8, 16), F(1, 16), 2)  # on both sides of a kink
@example(("abs(x) - y", "-x"), [QUARTERS[3], QUARTERS[0]], Settings(1, 53, 8, 16), F(1, 16), 2)
@example(("30*x^2", "-x"), QUARTERS, Settings(2, 53, 8, 16), F(1, 32), 3)  # some need more guesses, and some fail
@example(("sin(x)*y + w", "t*y^2"), QUARTERS, Settings(2, 25, 8, 16), F(1, 2), 2)
def test_a_cell_does_not_depend_on_its_batch(rates, paths, settings, length, degree):
    system = system_of(rates)
    flights = [flight(system, path, settings, length, degree) for path in paths]
    found = dict(batches.together(flights, lambda: None))
    assert found == {k: batches.alone(flight(system, path, settings, length, degree)) for k, path in enumerate(paths)}


def first_steps(rates, paths, length):
    """The run of each cell after one step that they were to make in one batch, unless that fails."""

    def stepped(path):
        run = Run(system, path, Settings(2, 53, 8, 16), lambda: None)
        run.sample()
        yield run.request(length, 3)
        with contextlib.suppress(EnclosureError):
            run.advance(run.attempt(length, 3), {})
            return run

    system = system_of(rates)
    return [run for _, run in sorted(batches.together(map(stepped, paths), lambda: None))]


def test_each_cell_of_a_batch_holds_its_own_runs():
    """On either side of the kink, x is its start times exp(-t) or exp(t)."""
    runs = first_steps(("abs(x)", "0"), [QUARTERS[0], QUARTERS[3]], F(1, 16))
    for run, start in zip(runs, [F(-7, 10), F(1)], strict=True):
        assert encloses(run.state.ranges()[0], ball(start) * ball(start / abs(start) / 16).exp())


def test_each_cell_of_a_batch_has_its_own_sums():
    runs = first_steps(("1 - x", "2*x"), [QUARTERS[0], QUARTERS[3]], F(1, 16))
    for run, start in zip(runs, [F(-7, 10), F(1)], strict=True):
        assert encloses(run.state.ranges()[0], 1 + ball(start - 1) * ball(F(-1, 16)).exp())


def test_no_cell_of_a_batch_passes_a_blow_up():
    """From x = 1 the run ends at t = 1/30. The other cell, and y in both, would pass."""
    runs = first_steps(("30*x^2", "0"), [(*QUARTERS[1], (0, True), (0, False)), QUARTERS[3]], F(1, 25))
    assert runs[0] is not None and runs[1] is None


def test_steps_of_two_lengths_share_no_batch():
    def stepped(length):
        run = Run(system, (), Settings(2, 53, 8, 16), lambda: None)
        run.sample()
        yield run.request(length, 3)
        run.advance(run.attempt(length, 3), {})
        return run.state.ranges()[0].contains(1 + length)

    system = system_of(("1", "0"))
    assert all(holds for _, holds in batches.together(map(stepped, [F(1, 4), F(1, 2)]), lambda: None))


def test_padding_costs_only_rounding():
    def bounds(alignment):
        run = Run(system_of(["sin(x)*y + w", "abs(x) - y"]), QUARTERS[1], Settings(2, 53, 8, alignment), lambda: None)
        run.sample()
        run.advance(run.attempt(F(1, 8), 3), {})
        return np.array([span.to_floats() for span in run.state.ranges()])

    assert bounds(64) == pytest.approx(bounds(1), abs=1e-11)


def test_the_search_and_the_check_step_in_batches(monkeypatch):
    sizes, solve = [], batches.solve
    monkeypatch.setattr(batches, "solve", lambda requests, pulse: (sizes.append(len(requests)), solve(requests, pulse)))
    problem = rigor.Problem(
        horizon=1,
        states={"x": [-3, 3], "y": 0, "z": 0},
        dynamics={"x": "0", "y": "sin(x)", "z": "cos(x - pi/2)"},
        require=[{"always": "y - z <= 0.2"}],
    )
    result = rigor.verify(problem, jobs=1, order=1)
    assert result.verdict == "safe" and max(sizes) >= 2
    sizes.clear()
    assert rigor.check(result.certificate, jobs=1).accepted and max(sizes) >= 2
