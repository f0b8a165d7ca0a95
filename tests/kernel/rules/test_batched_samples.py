"""Samples and margins that are found in a batch hold their own runs, and are what they are alone."""

import itertools
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import ACTIVATIONS, ball, encloses, evaluate, examples, model_holds

import rigor
from rigor.kernel.errors import DomainError
from rigor.kernel.models import batch
from rigor.kernel.networks import network
from rigor.kernel.problem.tree import MAX_DEPTH
from rigor.kernel.rules.flow import batches, requests
from rigor.kernel.rules.flow.run import Run, Settings

EIGHTHS = [tuple(zip((0, 0, 1), halves, strict=True)) for halves in itertools.product((False, True), repeat=3)]
NAMES = ["relu", "tanh", "softplus", "satlins", "linear"]


def layers_of(names, seed):
    rng, sizes = np.random.default_rng(seed), [2, 5, 4, 2]
    pairs = zip(itertools.pairwise(sizes), names, strict=True)
    return [(rng.integers(-9, 9, (m, n)) / 8, rng.integers(-4, 4, m) / 8, name) for (n, m), name in pairs]


def loop(layers, arithmetic="real"):
    network = {"layers": layers, "outputs": ["u", "v"], "arithmetic": arithmetic}
    states, dynamics = {"x": [-2, 2], "y": [0, 1]}, {"x": "u", "y": "v"}
    return rigor.Problem(horizon=1, period="1/4", states=states, network=network, dynamics=dynamics).system


def sampled(system, path, settings):
    run = Run(system, path, settings, lambda: None)
    yield run.request_sample()
    run.sample()
    return run


def outputs(layers, values):
    for weights, bias, name, *bypass in layers:
        sums = [sum(map(lambda w, x: ball(w) * x, row, values), ball(b)) for row, b in zip(weights, bias, strict=True)]
        activated = len(sums) - sum(bypass)
        values = [*map(ACTIVATIONS[name], sums[:activated]), *sums[activated:]]
    return values


def holds_its_runs(run, layers):
    """At the corners and the centre of the cell."""
    rows = zip(run.state.data[:, 0, :3].tolist(), run.state.exponent.tolist(), strict=True)
    terms = [[c * F(2) ** exponent for c in row] for row, exponent in rows]
    for point in [*itertools.product((-1, 1), repeat=2), (0, 0)]:
        truths = outputs(layers, [ball(c + a * point[0] + b * point[1]) for c, a, b in terms])
        if not all(model_holds(run.carried, 2 + row, truth, point) for row, truth in enumerate(truths)):
            return False
    return True


@examples(0.25)
@given(
    st.tuples(*[st.sampled_from(NAMES)] * 3),
    st.integers(0, 99),
    st.lists(st.sampled_from(EIGHTHS), min_size=2, max_size=4),
    st.builds(Settings, st.integers(1, 3), st.sampled_from([25, 53, 60]), st.just(8), st.sampled_from([1, 16])),
    st.sampled_from(["real", "real", "float32"]),
)
def test_a_sample_does_not_depend_on_its_batch(names, seed, paths, settings, arithmetic):
    system = loop(layers := layers_of(names, seed), arithmetic)
    for place, run in batches.together([sampled(system, path, settings) for path in paths], lambda: None):
        lone = batches.alone(sampled(system, paths[place], settings)).carried
        assert np.array_equal(run.carried.data, lone.data) and np.array_equal(run.carried.exponent, lone.exponent)
        assert holds_its_runs(run, layers)


@pytest.mark.parametrize("names", [("relu", "relu", "linear"), ("tanh", "tanh", "tanh"), ("relu", "tanh", "relu")])
@pytest.mark.parametrize("bypass", [0, 2])
def test_each_cell_of_a_batch_has_its_own_outputs(names, bypass):
    layers = layers_of(names, 3)
    layers[0] += (bypass,)
    system = loop(layers)
    flights = [sampled(system, path, Settings(3, 53, 8, 16)) for path in EIGHTHS]
    assert all(holds_its_runs(run, layers) for _, run in batches.together(flights, lambda: None))


def test_two_networks_share_no_batch():
    both = [layers_of(("relu", "tanh", "linear"), seed) for seed in (1, 2)]
    flights = [sampled(loop(layers), EIGHTHS[0], Settings(2, 53, 8, 16)) for layers in both]
    assert all(holds_its_runs(run, both[place]) for place, run in batches.together(flights, lambda: None))


def test_a_move_discards_the_outputs_that_were_delivered_before_it():
    """The network hands on a parameter, so after a halving the two must still agree."""
    network = {"layers": [([[1]], [0], "linear")], "inputs": ["p"], "outputs": ["u"]}
    tables = {"parameters": {"p": [0, 1]}, "states": {"x": 0}, "network": network, "dynamics": {"x": "u"}}
    run = Run(rigor.Problem(horizon=1, period=1, **tables).system, (), Settings(1, 53, 8), lambda: None)
    requests.solve_samples([run.request_sample()], lambda: None)
    for upper, half in enumerate(run.halve(0)):
        half.sample()
        assert all(model_holds(half.carried, 1, F(2 * upper + 1 + s, 4), [s]) for s in (-1, 1))


def test_padding_a_sample_costs_only_rounding():
    def bounds(alignment):
        run = batches.alone(sampled(system, EIGHTHS[2], Settings(2, 53, 8, alignment)))
        return np.array([span.to_floats() for span in run.carried.ranges()])

    system = loop(layers_of(("relu", "tanh", "tanh"), 0))
    assert bounds(64) == pytest.approx(bounds(1), abs=1e-10)


def drifting(slack, precision=53):
    """A condition on x and y, and a segment in which x moves by its own y."""
    states, require = {"x": [-1, 1], "y": ["1/8", "1/2"]}, [{"always": f"{slack} >= 0"}]
    system = rigor.Problem(horizon=1, states=states, dynamics={"x": "y", "y": "0"}, require=require).system
    run = Run(system, (), Settings(1, precision, 8), lambda: None)
    if run.needs_sample:
        run.sample()
    return system.requirements[0].condition, run.attempt(F(1), 2)


PIECES = [tuple(zip((0, 0, 2), halves, strict=True)) for halves in itertools.product((False, True), repeat=3)]
SLACKS = ["sqrt(x^2 + y^2)", "3 - sqrt(x^2)", "sqrt(x^4) - x", "x*y + 1", "sin(3*x) + abs(x)*y", "1/(x + 2) - y"]


@pytest.mark.parametrize("precision", [25, 53, 60])
@pytest.mark.parametrize("slack", SLACKS)
def test_each_piece_of_a_batch_has_its_own_margin(slack, precision):
    (condition, segment), window = drifting(slack, precision), (F(0), F(1))
    segment.prepare(condition, window, PIECES)
    for path in PIECES:
        margin, (first, second, later) = segment.margin_on(condition, window, path), (upper for _, upper in path)
        for a, y, b in itertools.product((0, F(1, 3), 1), (F(1, 8), F(1, 2)), (0, 1)):
            x = -1 + first + F(second + a, 2) + y * F(later + b, 2)
            assert encloses(rigor.Interval(margin.value, 9, bits=200), evaluate(slack, x=x, y=y))


@pytest.mark.parametrize("slack", SLACKS)
def test_a_margin_does_not_depend_on_its_batch(slack):
    (condition, segment), (same, alone), window = drifting(slack), drifting(slack), (F(0), F(1))
    segment.prepare(condition, window, PIECES)
    assert all(segment.margin_on(condition, window, x) == alone.margin_on(same, window, x) for x in PIECES)


def test_a_range_is_narrowed_by_the_box_of_its_own_piece():
    """On both halves the model of the square reaches below 0. The first half has too steep a chord."""
    (condition, segment), window = drifting("sqrt((x + 1/8)^2) - 3*x"), (F(0), F(0))
    assert segment.margin(condition, [window], [0, None, None]).value <= F(-15, 8)


def test_a_piece_that_is_undefined_is_not_hidden_by_its_batch():
    condition, segment = drifting("sqrt(x + 1/2)")
    with pytest.raises(DomainError):
        segment.margin(condition, [(F(0), F(1))], [0, None, None])


def test_the_pieces_of_two_windows_are_kept_apart():
    condition, segment = drifting("2 - x")
    early, late = (segment.margin(condition, [(time, time)], [0, None, None]).value for time in (F(0), F(1)))
    assert late <= F(1, 2) < F(99, 100) < early <= 1


def test_the_deepest_split_of_a_segment_has_its_models():
    _, segment = drifting("x")
    assert segment.part((F(0), F(0)), ((0, True),) * MAX_DEPTH).ranges()[0].contains(1)


def test_a_narrow_cell_does_not_size_the_batch_of_wide_ones(monkeypatch):
    sizes, interleaved = [], batch.interleaved
    monkeypatch.setattr(batch, "interleaved", lambda cells: (sizes.append(len(cells)), interleaved(cells))[1])
    monkeypatch.setattr(network, "_BATCH_TERMS", 600)
    system = loop(layers_of(("relu", "relu", "linear"), 0))
    flights = [sampled(system, (), Settings(order, 53, 8)) for order in [1, *[12] * 7]]
    assert len(list(batches.together(flights, lambda: None))) == 8 and max(sizes) <= 3
