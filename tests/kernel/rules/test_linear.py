"""Back-substitution, and the rule that stands on it."""

import csv
import itertools
import json
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import ACTIVATIONS, ball, encloses, evaluate, examples, holds, network_value, random_layers

import rigor
from rigor.kernel.networks.activation import activation
from rigor.kernel.networks.relaxation import MAX_SLOPE, SLOPE_BITS, lines
from rigor.kernel.rules import replay
from rigor.kernel.rules.interval import by_intervals
from rigor.kernel.rules.linear.clauses import clauses_of

seeds = st.integers(0, 2**32)
radii = st.sampled_from([3, 1, Fraction(1, 10), Fraction(1, 1000), Fraction(1, 10**9)])
precisions = st.sampled_from([2, 10, 53, 90])
RAMPS = ["relu", "relu", "leaky_relu", "leaky_relu(0.3)", "linear"]


def outcome(system, path=(), precision=53, multipliers=()):
    leaf = {"rule": "linear", "precision": precision, "multipliers": list(multipliers)}
    return dict(replay.replay_cells(system, [(path, leaf)], lambda: None))[path]


def square(layers, radius, require=(), **network):
    table = {"layers": rigor.Network(layers), **network}
    inputs = {"a": [-radius, radius], "b": [Fraction(1, 3), Fraction(1, 3) + radius]}
    return rigor.Problem(inputs=inputs, network=table, require=[{"always": text} for text in require]).system


def grid(radius, steps=4):
    ticks = [Fraction(k, steps) for k in range(steps + 1)]
    return [(radius * (2 * i - 1), Fraction(1, 3) + radius * j) for i in ticks for j in ticks]


def random_tilts(rng, neurons):
    return [number for neuron in range(neurons) if rng.random() < 0.7 for number in (neuron, rng.randint(0, 16))]


def rescaled(layers, rng):
    """The neurons of a layer on very different scales."""
    (weights, bias, *first), (following, *second) = layers[:2]
    scales = [Fraction(10) ** rng.randint(-6, 6) for _ in bias]
    weights = [[w * scale for w in row] for row, scale in zip(weights, scales, strict=True)]
    bias = [b * scale for b, scale in zip(bias, scales, strict=True)]
    following = [[w / scale for w, scale in zip(row, scales, strict=True)] for row in following]
    return [(weights, bias, *first), (following, *second), *layers[2:]]


ELUS = {f"elu({alpha})": f"max(z, 0) + ({alpha})*(exp(min(z, 0)) - 1)" for alpha in (3, -2)}


@pytest.mark.parametrize("name", [*ACTIVATIONS, *ELUS, "z^3", "z/3", "20*z"])
@examples(0.25)
@given(st.fractions(-4, 4, max_denominator=999), radii | st.just(Fraction(50)), st.sampled_from([14, 65]))
def test_lines_lie_below_and_above(name, centre, radius, unit):
    truth = ACTIVATIONS.get(name, lambda z: evaluate(ELUS.get(name, name), z=z))
    low, high = rigor.Interval(centre - radius, centre + radius, bits=200).scaled(-unit)
    slopes, offsets = lines(activation(name), np.array([low], object), np.array([high], object), unit)
    assert abs(slopes).max() <= MAX_SLOPE
    points = [Fraction(low * k + high * (16 - k), 16 << unit) for k in range(17)]
    points += [kink for kink in (0, Fraction(-1, 3), 2) if points[-1] < kink < points[0]]
    for z in points:
        below, above = (
            Fraction(int(slopes[k, 0]), 2**SLOPE_BITS) * z + Fraction(offsets[k, 0], 2**unit) for k in (0, 1)
        )
        assert holds(below, above, truth(ball(z)))


@pytest.mark.parametrize(("name", "best"), [("relu", 0.3), ("clip(0, 1)", 0.21), ("elu", 0.031), ("tanh", 0.047)])
def test_lines_lie_near_each_other(name, best):
    ends = [np.array([round(end * 2**65)], object) for end in (-0.3, 0.7)]
    slopes, offsets = lines(activation(name), *ends, 65)
    gaps = [
        (slopes[1, 0] - slopes[0, 0]) * z / 2**SLOPE_BITS + (offsets[1, 0] - offsets[0, 0]) / 2**65 for z in (-0.3, 0.7)
    ]
    assert max(gaps) < 1.6 * best


@examples(2)
@given(seeds, radii, precisions)
def test_bounds_contain_true_outputs(seed, radius, precision):
    rng = random.Random(seed)
    names = RAMPS if seed % 4 else rng.sample(list(ACTIVATIONS), 2)
    layers = random_layers(rng, [2, 5, 4, 3, 2], names, bypass=seed % 3 == 0)
    layers = rescaled(layers, rng) if seed % 4 == 1 else layers
    reads = seed % 5 == 0
    bounds = outcome(
        square(layers, radius, inputs=["b/3 - a", "2*a + 1"] if reads else ["a", "b"]), (), precision
    ).bounds
    for a, b in grid(radius):
        assert all(map(encloses, bounds, network_value(layers, [b / 3 - a, 2 * a + 1] if reads else [a, b])))


@examples(2)
@given(seeds, radii, precisions, st.integers(1, 4))
def test_an_affine_network_is_bounded_at_its_corners_and_barely_beyond(seed, radius, precision, depth):
    """Here the true range is attained, so a lost rounding term shows."""
    rng = random.Random(seed)
    layers = random_layers(rng, [2, *rng.choices([1, 1, 2, 6], k=depth)], ["linear"])
    system = square(layers, radius, ["y1/7 - 3*a <= 0", "y1 >= 0"])
    found, corners = outcome(system, (), precision), grid(radius, 1)
    truths = [network_value(layers, corner)[0] for corner in corners]
    assert all(encloses(found.bounds[0], truth) for truth in truths)
    slacks = [[3 * ball(a) - y / 7 for (a, _), y in zip(corners, truths, strict=True)], truths]
    for margin, values in zip(found.margins, slacks, strict=True):
        assert not any(value < ball(margin.value) for value in values)
        assert precision < 53 or any(value < ball(margin.value + radius / 100 + Fraction(1, 10**6)) for value in values)


@pytest.mark.parametrize("weight", ["1/3", "-1/3", "5/7", "99/100"])
def test_what_is_cut_from_a_weight_counts(weight):
    """The radius is a power of two. Rounding any other one up would cover the loss."""
    system = rigor.Problem(inputs={"a": [-1, 1]}, network=rigor.Network([([[weight]],)])).system
    (span,) = outcome(system).bounds
    assert Fraction(weight) in span and -Fraction(weight) in span


@pytest.mark.parametrize(("first", "rest"), [(1, Fraction(1, 2**27)), (1 - Fraction(1, 2**22),) * 2])
def test_what_is_cut_from_many_factors_counts(first, rest):
    """The first cut of a substitution loses the small factors, and the second the last bits of the large ones."""
    count = 200
    total = " + ".join(f"y{k + 2}" for k in range(count))
    require = [{"always": f"{first}*y1 + {rest}*({total}) >= 0"}]
    problem = rigor.Problem(inputs={"a": [-1, 1]}, network=rigor.Network([([[1]] * (count + 1),)]), require=require)
    assert outcome(problem.system).margins[0].value <= -first - count * rest


@given(seeds, radii, st.integers(1, 40))
def test_large_terms_that_cancel_do_not_overflow_a_small_sum(seed, radius, closeness):
    ((row, *_),) = random_layers(random.Random(seed), [2, 1], ["linear"])
    layers = [(row * 2, [0, 0], "linear"), ([[1, Fraction(1, 2**closeness) - 1]], [0], "linear")]
    above, below = outcome(square(layers, radius, ["y1 >= 0", "y1 <= 0"])).margins
    for corner in grid(radius, 1):
        assert holds(above.value, -below.value, network_value(layers, corner)[0])


CONDITIONS = {
    "y1 <= y2 or y1 + a > 1/3": lambda a, b, y1, y2: (y2 - y1).max(y1 + a - ball("1/3")),
    "(a > 0 or y1 < 2) and (b < 1/2 or a < -1/20 or y2 >= y1)": lambda a, b, y1, y2: a.max(2 - y1).min(
        (ball("1/2") - b).max(-ball("1/20") - a).max(y2 - y1)
    ),
    "not (abs(y1) < 1 and a + b < 1/2)": lambda a, b, y1, y2: (abs(y1) - 1).max(a + b - ball("1/2")),
}


@pytest.mark.parametrize("text", CONDITIONS)
@given(seeds, radii, precisions)
def test_margins_hold_with_any_multipliers(text, seed, radius, precision):
    rng = random.Random(seed)
    layers = random_layers(rng, [2, 4, 3, 2], RAMPS)
    system = square(layers, radius, [text])
    chosen = [
        [index, [1, *(rng.randrange(5) for _ in clause.comparisons[1:])][:: rng.choice([1, -1])], random_tilts(rng, 9)]
        for index, clause in enumerate(clauses_of(system).clauses)
    ]
    (margin,) = outcome(system, (), precision, chosen).margins
    for a, b in grid(radius):
        assert not CONDITIONS[text](ball(a), ball(b), *network_value(layers, [a, b])) < ball(margin.value)


@pytest.mark.parametrize(("name", "least"), [("relu", 0), ("leaky_relu(0.3)", Fraction(3, 10))])
@pytest.mark.parametrize("inputs", [["a", "b"], ["b", "a"]])
@pytest.mark.parametrize("bypass", [0, 1])
@given(st.integers(0, 16), st.integers(0, 16))
def test_a_tilt_gives_its_line_and_no_more(name, least, inputs, bypass, steps, wanted):
    """f(a) - slope a is least at 0, and the line with that slope shows it. A bypassed neuron has no kink."""
    slope, row = least + (1 - least) * Fraction(wanted, 16), [int(name == "a") for name in inputs]
    layers = [([[0, 0], row], [0, 0], name, bypass), ([[0, 1]], [0], "linear")]
    system = square(layers, 1, [f"y1 - {slope}*a >= 0"], inputs=inputs)
    (margin,) = outcome(system, multipliers=[[0, [1], [1, steps]]]).margins
    truth = slope - 1 if bypass else 0
    assert margin.value <= truth and (margin.value > truth - 1e-4 or (steps != wanted and not bypass))


def test_the_search_tilts_lines_where_that_saves_splits():
    network = rigor.Network([([[1]], [0], "relu"), ([[1]], [0], "linear")])
    result = rigor.verify(
        rigor.Problem(inputs={"a": [-1, 1]}, network=network, require=[{"always": "y1 - a/2 > -0.1"}])
    )
    (leaf,) = result.certificate.document["proof"]
    assert leaf["multipliers"][0][2] in ([0, 7], [0, 8], [0, 9]) and rigor.check(result.certificate).accepted


def test_it_is_far_tighter_than_intervals():
    layers = random_layers(random.Random(1), [2, 20, 20, 20, 1], ["relu"])
    layers[-1] = (*layers[-1][:2], "linear")
    system = square(layers, Fraction(1, 100))
    truths = [float(network_value(layers, point)[0]) for point in grid(Fraction(1, 100))]
    (boxed,) = by_intervals(system, system.network, [()], 53)
    assert outcome(system).bounds[0].width < 1.3 * np.ptp(truths) < boxed.bounds[0].width / 10


@pytest.mark.parametrize("weights", [[1, 0], [1, "1e-50"], [0, 0]])
def test_a_pruned_neuron_costs_nothing(weights):
    layers = [([[1, 0], [2, 1]], [0, 0], "relu"), ([weights], [0], "linear")]
    (span,) = outcome(square(layers, 1, arithmetic="float32")).bounds
    assert span.width < weights[0] + 1e-4


def test_a_cell_does_not_depend_on_its_batch():
    system = square(random_layers(random.Random(2), [2, 8, 8, 2], ["relu", "tanh"]), 1, list(CONDITIONS))
    paths = [((0, i), (1, j), (0, k)) for i, j, k in itertools.product([False, True], repeat=3)]
    together = replay.replay_cells(
        system, [(path, {"rule": "linear", "precision": 53}) for path in paths], lambda: None
    )
    assert dict(together) == {path: outcome(system, path) for path in paths}


IDENTITY = [([[1, 0], [0, 1]], [0, 0], "linear")]


@pytest.mark.parametrize(
    ("text", "multipliers", "proved"),
    [
        ("y1 > -1/2 or y1 < 1/2", [], False),
        ("y1 > -1/2 or y1 < 1/2", [[0, [1, 1]]], True),
        ("a + b >= 0 or a + b <= 0", [[0, [1, 1]]], True),
        ("a + b > 0 or a + b <= 0", [[0, [1, 1]]], False),
        ("a + b > 0 or a + b < 0", [[0, [1, 1]]], False),
        ("a > 0 or y1 < 1/100", [], True),
        ("a > 0 or y1 < 0", [], False),
        ("a > 1/7 or a < 1/7", [], False),
        ("a > 1/7 or a < 1/6", [], True),
        ("a > 1/2 or a > 0 or y1 < 1/100", [], True),
    ],
)
def test_multipliers_and_regions(text, multipliers, proved):
    assert outcome(square(IDENTITY, 1, [text]), multipliers=multipliers).margins[0].holds == proved


@pytest.mark.parametrize(
    "multipliers",
    [
        [[0, [0, 0]]],
        [[0, [1, -1]]],
        [[0, [1]]],
        [[1, [1, 1]]],
        [[0, [1, 1]]] * 2,
        *([[0, [1, 1], tilts]] for tilts in ([0], [0, 17], [0, -1], [2, 1], [1, 1, 0, 1], 0)),
        [[0, [1.0, 1]]],
        [0],
        1,
    ],
)
def test_malformed_multipliers_are_rejected(multipliers):
    problem = rigor.Problem(
        inputs={"a": [-1, 1], "b": 0}, network=rigor.Network(IDENTITY), require=[{"always": "y1 > -1/2 or y1 < 1/2"}]
    )
    document = json.loads(json.dumps(rigor.verify(problem).certificate.document))
    assert document["proof"][0]["rule"] == "linear" and rigor.check(document).accepted
    document["proof"][0]["multipliers"] = multipliers
    assert not rigor.check(document).accepted


@pytest.mark.parametrize("text", ["y1*y2 < 9", "y1 + 0*sqrt(a + 2) < 9", "y1 < 3*pi"])
def test_other_conditions_go_to_the_other_rules(text):
    problem = rigor.Problem(
        inputs={"a": [-1, 1], "b": [0, 1]}, network=rigor.Network(IDENTITY), require=[{"always": text}]
    )
    document = json.loads(json.dumps(rigor.verify(problem).certificate.document))
    assert document["proof"][0]["rule"] == "taylor"
    document["proof"][0] = {"rule": "linear", "precision": 53}
    assert "affine" in rigor.check(document).reason


def test_a_factor_of_an_input_that_no_layer_holds_goes_to_the_other_rules():
    network = {"layers": [{"weights": [[1]]}], "inputs": ["a*1e310"]}
    problem = rigor.Problem(inputs={"a": [0, "1e-310"]}, network=network, require=[{"always": "y1 < 2"}])
    result = rigor.verify(problem, jobs=1)
    assert result.verdict == "safe" and rigor.check(result.certificate).accepted


BANDS = " or ".join(f"(y1 > {k} and y1 < {k + 50})" for k in range(14))
# The number of inputs, the weights of each layer, and the requirements.
HUGE = {
    "long clauses": (1, [[[1]]], [BANDS + "".join(f" or y1 > {k}" for k in range(100, 700))]),
    "many clauses": (1, [[[1]]], [BANDS] * 2),
    "many regions": (13, [[[1] * 13]], [" or ".join(f"(x{k} > 0.6 and x{k} < 0.3)" for k in range(13))]),
    "a region for each clause": (1, [[[1]]], [f"x0 > {k}/3000 or y1 > -{k}" for k in range(1, 2500)]),
    "wide layers": (1, [[[1]] * 3000, [[1] * 3000], [[1]] * 3000], ["y1 > -1"]),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_small_certificate_cannot_ask_for_huge_arrays(name):
    count, layers, conditions = HUGE[name]
    problem = {
        "inputs": {f"x{k}": [0, 1] for k in range(count)},
        "network": {"layers": [{"weights": weights} for weights in layers]},
        "require": [{"always": text} for text in conditions],
    }
    claim, proof = {"verdict": "safe", "margins": ["0"] * len(conditions)}, [{"rule": "linear", "precision": 53}]
    document = {"format": "rigor-certificate", "version": 1, "problem": problem, "claim": claim, "proof": proof}
    assert "within its limits" in rigor.check(document).reason


def test_an_exact_edge_is_proved_beside_a_requirement_that_needs_splits():
    layers = [([[1, 1], [1, -1], [-1, 0]], [0, 0, 0], "relu"), ([[1, 1, 2], [1, -1, 1]], [0, 0], "linear")]
    require = [{"always": "y1 >= 0"}, {"always": "y2 <= 2.01"}]
    result = rigor.verify(
        rigor.Problem(inputs={"a": [-1, 1], "b": [-1, 1]}, network=rigor.Network(layers), require=require)
    )
    assert result.verdict == "safe" and result.cells > 1 and rigor.check(result.certificate).accepted


@pytest.mark.parametrize(("network", "number"), [("1_1", 1), ("3_3", 3), ("4_2", 4), ("1_9", 3), ("2_9", 8)])
def test_acas_xu(shared, network, number):
    names = f"ACASXU_run2a_{network}_batch_2000.onnx", f"prop_{number}.vnnlib"
    rows = csv.reader((shared / "acasxu/instances.csv").read_text().splitlines())
    result = rigor.verify(rigor.load_query(*(shared / "acasxu" / name for name in names)), jobs=1)
    assert result.verdict == next(row[2] for row in rows if tuple(row[:2]) == names) and result.cells < 100
    assert rigor.check(result.certificate).accepted
