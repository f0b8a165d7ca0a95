"""What an observer is shown, and the way between exact runs and points of the unit cube."""

from fractions import Fraction

import numpy as np
import pytest

import rigor
from rigor.search.simulation.approx import approx_function, approx_rows
from rigor.search.simulation.budget import Budget
from rigor.search.simulation.sampling import survey
from rigor.search.simulation.simulator import Observer, Simulator

DECAY = {"states": {"x": [1, 3]}, "dynamics": {"x": "-x + w"}, "inputs": {"w": [-1, 1]}, "horizon": 1}


class Diary(Observer):
    def begin(self, runs):
        self.entries = []

    def look(self, runs, view, start, end):
        seen = view(np.array([[0.5]]))
        self.entries.append((np.ravel(seen["t"])[0], np.ravel(seen["x"])[0]))

    def finish(self, runs):
        runs.margins = np.array([[len(self.entries)]])


def test_an_observer_sees_the_whole_run_in_order_and_may_score_it():
    diary = Diary()
    simulator = Simulator(rigor.Problem(**DECAY).system, lambda: None, observer=diary)
    runs = simulator.run(np.full((simulator.dimension, 1), 0.5))
    times, states = np.array(diary.entries).T
    assert (times[0], times[-1]) == (0, 1)
    assert (np.diff(times) > 0).all()
    assert np.allclose(states, 2 * np.exp(-times))
    assert runs.margins == len(times)


def test_an_exact_run_comes_back_from_its_point():
    simulator = Simulator(rigor.Problem(**DECAY).system, lambda: None)
    run = {"x": Fraction(3, 2)}, ((Fraction(0), {"w": Fraction(-1)}), (Fraction(1, 4), {"w": Fraction(1, 2)}))
    assert simulator.exact(simulator.point_of(*run), 6) == run


@pytest.mark.parametrize("push", ["0", "1 if x >= 2 else 0"], ids=["smooth", "with events"])
def test_a_stiff_plant_takes_few_steps(push):
    dynamics = {"x": f"-1000000*(x - cos(t)) - sin(t) + ({push})", "y": "x"}
    system, steps = rigor.Problem(horizon=10, states={"x": [0, 1], "y": 0}, dynamics=dynamics).system, []
    runs = Simulator(system, lambda: steps.append(1)).run(np.array([[0, 0.5, 1], [0, 0, 0]]))
    assert np.allclose(runs.final, [[np.cos(10)], [np.sin(10)]], atol=1e-4) and len(steps) < 500


def test_a_run_that_dies_out_among_others_is_not_lost():
    system = rigor.Problem(horizon=500, states={"x": [-1, 1], "y": 1}, dynamics={"x": "x/1000", "y": "-y"}).system
    assert not len(survey(Simulator(system, lambda: None), 32, np.random.default_rng(0)).lost)


def test_a_budget_cuts_a_simulation_short_and_keeps_what_it_saw():
    tables = {"horizon": 1000, "states": {"x": 1, "v": 0}, "dynamics": {"x": "v", "v": "-1000000*x"}}
    system = rigor.Problem(**tables, require=[{"always": "x > -0.5"}]).system
    runs = survey(Simulator(system, lambda: None, budget=Budget(timeout=0.5)), 1, np.random.default_rng(0))
    assert runs.is_cut_short and not len(runs.lost) and runs.margins[0, 0] < -0.4


def test_long_sums_are_one_product_and_keep_their_values():
    names = "abcdefgh"
    long = "2*a - (b + c/4)*3 + -d - 5*(e - f) + 7 + g + a"
    texts = [long, f"sin({long}) + h", f"a*h + ({long})/2 - exp(b)", "a*b", *[f"h - ({long})"] * 4]
    dynamics = dict(zip(names, texts, strict=True))
    system = rigor.Problem(horizon=1, states=dict.fromkeys(names, 0), dynamics=dynamics).system
    values = dict(zip(names, np.random.default_rng(0).random((8, 3)), strict=True)) | {"c": 0.25}
    expected = [eval(text, {"sin": np.sin, "exp": np.exp, **values}) for text in texts]
    assert np.allclose(approx_rows(system.flow, values, 3), expected)
    assert len(approx_function(system.flow).steps) < 16
