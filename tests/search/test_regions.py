"""Violations that lie in one small box of a union."""

from fractions import Fraction

import numpy as np
import pytest

import rigor
from rigor.search.attempt import Task
from rigor.search.hunting.regions import hunt_in_regions
from rigor.search.options import Options
from rigor.search.simulation.simulator import Simulator

INPUTS = 30


def hunt(radius, excess):
    """In a union of 10 boxes, require the sum of the inputs to stay below its greatest value plus `excess`."""
    centres = np.random.default_rng(0).integers(100, 900, (10, INPUTS)) * Fraction(1, 1024)
    limit = max(map(sum, centres)) + INPUTS * radius + excess
    boxes = [" and ".join(f"{c - radius} <= x{k} <= {c + radius}" for k, c in enumerate(row)) for row in centres]
    system = rigor.Problem(
        inputs={f"x{k}": [0, 1] for k in range(INPUTS)},
        network=rigor.Network([(np.ones((1, INPUTS)),)]),
        require=[{"always": f"not ({' or '.join(boxes)}) or y1 < {limit}"}],
    ).system
    task = Task(system, Options(), lambda: None)
    return hunt_in_regions(task, Simulator(system, task.pulse), np.random.default_rng(0)), centres, limit


@pytest.mark.parametrize("radius", [Fraction(1, 1000), Fraction(0)])
def test_a_violation_in_one_small_box_is_found(radius):
    found, centres, limit = hunt(radius, Fraction(-1, 100))
    point = np.array(list(found.values.values()))
    assert point.sum() >= limit
    assert any(abs(point - centre).max() <= radius for centre in centres)


def test_none_is_found_where_there_is_none():
    assert hunt(Fraction(1, 1000), Fraction(1, 10**6))[0] is None
