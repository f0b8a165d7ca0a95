"""What an observer is shown, and the way between exact runs and points of the unit cube."""

from fractions import Fraction

import numpy as np

import rigor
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
