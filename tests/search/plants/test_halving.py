"""Splits in mid-run, where inputs that vary meet a curve."""

import itertools
from fractions import Fraction as F

import rigor
from rigor.search.attempt import Task
from rigor.search.options import Options
from rigor.search.strategy import attempt, first_effort


def moves_of(leaf):
    nodes = (node["proof"][0] for node in leaf.get("nodes", {}).values())
    return [move for flight in (leaf, *nodes) for move in flight["steps"]]


def test_an_input_is_halved_at_its_samples():
    """A line through s (1 - s) reaches its peak of 1/4 at both ends, and s^2 (1 - s) is overshot by far."""
    problem = rigor.Problem(
        period=1,
        horizon=3,
        states={"x": 0},
        inputs={"s": [0, 1]},
        update={"x": "x/4 + s^2*(1 - s)"},
        require=[{"always": "x <= 0.25"}],
    )
    result = rigor.verify(problem, jobs=1)
    assert rigor.check(result.certificate).verdict == "safe"
    assert {"halve": "s"} in moves_of(result.certificate.document["proof"][0])
    for signal in itertools.product([F(0), F(1, 2), F(2, 3), F(1)], repeat=3):
        assert result.bounds["x"].contains(sum(s * s * (1 - s) / 4**age for age, s in enumerate(signal)))


def test_a_set_that_inputs_have_made_is_halved_again():
    """The level of a tank is monotone in its inflow, so it comes to fill the range from 1/36 to 4/9."""
    problem = rigor.Problem(horizon=20, states={"x": 1}, inputs={"q": [0.05, 0.2]}, dynamics={"x": "q - 0.3*sqrt(x)"})
    task = Task(problem.system, Options(), lambda: None)
    whole, halved = (attempt(task, (), first_effort(task)._replace(halvings=count)) for count in (0, 2))
    (span,) = halved.outcome.bounds
    assert span.contains(F(3, 100)) and span.contains(F(4, 9)) and 0 < span.lo < span.hi < 0.55
    assert {"halve": 0} in moves_of(halved.leaf) and whole.failure.cause == "domain error"
