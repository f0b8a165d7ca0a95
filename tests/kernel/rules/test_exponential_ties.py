"""The runs that tie within an exponential step."""

from fractions import Fraction as F

import pytest

import rigor
from rigor.kernel.rules.flow.graph import move
from rigor.kernel.rules.flow.run import Run, Settings


@pytest.mark.parametrize("precision", [30, 53])
def test_a_held_value_keeps_its_tie_to_the_states_when_symbols_are_renumbered(precision):
    """x is u t. Apart from u, x - u/4 would spread over 3/4 either way."""
    system = rigor.Problem(
        period=2,
        horizon=2,
        states={"clock": 1, "x": 0},
        inputs={"a": [-1, 1], "b": [-1, 1]},
        sampled={"other": "b", "u": "a"},
        dynamics={"x": "u", "clock": "2 if clock >= 5/4 else 1"},
    ).system
    run, (label,) = Run(system, (), Settings(1, precision, 0), lambda: None), system.decisions
    move(run, {"linear": {}})
    _, tied = move(run, {"length": "1/2", "degree": 2, "exponential": {}, "watch": {label: -1}})
    apart, together = tied.linear([{"x": F(1), "u": F(way, 4)} for way in (1, -1)]).ranges()
    assert apart.contains(F(-1, 2)) and apart.contains(F(1, 2))
    assert together.contains(0) and together.width < 0.51
