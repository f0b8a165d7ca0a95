"""Splits on neurons, in the kernel and in the second checker."""

import random
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import ROOT, ball, encloses, examples, network_value, random_layers

import rigor
from rigor.kernel.networks import substitution
from rigor.kernel.rules import replay
from rigor.kernel.rules.linear import branches

sys.path.append(str(ROOT / "proofs"))

from second_checker.checker import check as second_check
from second_checker.errors import Rejected

seeds = st.integers(0, 2**32)
SLOPES = {"relu": 0, "leaky_relu(0.3)": Fraction(3, 10)}
TWINS = [([[1], [1]], [0, 0], "relu"), ([[1, -1]], [0], "linear")]


def problem(layers, text, sides=None, **network):
    table = {"layers": rigor.Network(layers), **network}
    return rigor.Problem(inputs=sides or {"a": [-1, 1]}, network=table, require=[{"always": text}])


def leaf(entries, precision=53):
    return {"rule": "linear", "precision": precision, "branches": entries}


def outcome(stated, entries, precision=53):
    return dict(replay.replay_cells(stated.system, [((), leaf(entries, precision))], lambda: None))[()]


def margin(stated, entries, precision=53):
    return outcome(stated, entries, precision).margins[0].value


def verdicts(stated, entries, claimed="0"):
    """Whether rigor accepts, and whether the second checker does."""
    claim = {"verdict": "safe", "margins": [str(claimed)]}
    header = {"format": "rigor-certificate", "version": 2, "problem": stated.system.document()}
    document = {**header, "claim": claim, "proof": [leaf(entries)]}
    try:
        second = bool(second_check(document, splits=0))
    except Rejected:
        second = False
    return rigor.check(document, jobs=1).accepted, second


def random_tree(rng, neurons, make_leaf, depth=3):
    if not depth or not neurons or rng.random() < 0.2:
        return [make_leaf()]
    return [rng.randrange(neurons), *(x for _ in range(2) for x in random_tree(rng, neurons, make_leaf, depth - 1))]


@examples(0.6)
@given(seeds, st.sampled_from([3, 1, Fraction(1, 1000)]), st.sampled_from([2, 10, 53, 90]))
def test_margins_hold_with_any_branches(seed, radius, precision):
    """The rule's own bound is left out, so that it cannot hide a branch's. Multipliers are of all sizes."""
    rng = random.Random(seed)
    layers = random_layers(rng, [2, 3, 3, 2], [*SLOPES, "relu", rng.choice(["tanh", "linear"])], bypass=seed % 3 == 0)
    layers[0] = (layers[0][0], [b * radius / 3 for b in layers[0][1]], *layers[0][2:])
    sides, reads = {"a": [-radius, radius], "b": [0, radius]}, ["b/3 - a", "2*a"] if seed % 2 else ["a", "b"]
    stated = problem(layers, "y1 < y2/7 or y1 + a > 1/3", sides, inputs=reads)
    ramps = [3 * k + j for k, (w, _, name, skip) in enumerate(layers) for j in range(len(w) - skip) if name in SLOPES]
    neurons, size = [neuron for neuron in ramps if rng.random() < 0.8], rng.choice([0, 3, 40, 2**53])

    def make_leaf():
        return [rng.randint(1, 9), rng.randint(0, 9), *(rng.randint(-size, size) for _ in neurons)]

    found = margin(stated, [[0, neurons, random_tree(rng, len(neurons), make_leaf)]], precision)
    for a, b in ((radius * Fraction(i, 3), radius * Fraction(j, 3)) for i in range(-3, 4) for j in range(4)):
        y1, y2 = network_value(layers, [b / 3 - a, 2 * a] if seed % 2 else [a, b])
        assert not (y2 / 7 - y1).max(y1 + ball(a) - ball("1/3")) < ball(found)


@examples(0.3)
@given(seeds, st.sampled_from(list(SLOPES)))
def test_a_branch_has_the_margin_that_the_format_defines(seed, name):
    """With one hidden layer the ranges are exact, so the definition can be followed in rationals."""
    rng = random.Random(seed)
    (weights, bias, _, _), ((factors,), _, _, _) = random_layers(rng, [2, 3, 1], [name])
    bias = [b * sum(map(abs, row)) / 4 for row, b in zip(weights, bias, strict=True)]
    stated = problem([(weights, bias, name), ([factors], [0])], "y1 > -999", {"a": [-1, 1], "b": [-1, 1]})
    rows = [[16, *(round(16 * c * rng.random()) for c in factors)] for _ in range(2)]

    def defined(row, is_upper):
        total = sum(n * b for n, b in zip(row[1:], bias, strict=True))
        total -= sum(abs(sum(n * w[side] for n, w in zip(row[1:], weights, strict=True))) for side in range(2))
        for k, (n, c, w, b) in enumerate(zip(row[1:], factors, weights, bias, strict=True)):
            points = [b - sum(map(abs, w)), 0, b + sum(map(abs, w))]
            points = points if k else points[1:] if is_upper else points[:2]
            total += min(row[0] * c * max(z, SLOPES[name] * z) - n * z for z in points)
        return 999 + total / row[0]

    expected = max(min(map(defined, rows, [False, True])), margin(stated, []))
    entries = [[0, [0, 1, 2], [0, *rows]]]
    assert abs(margin(stated, entries) - expected) < 1e-4
    assert verdicts(stated, entries, expected - Fraction(1, 10**4)) == (True, True)


def test_the_example_of_the_format():
    stated, entries = problem(TWINS, "y1 > -1e-5"), [[0, [0, 1], [1, [1, 0, 0], [1, 1, -1]]]]
    assert verdicts(stated, entries) == (True, True) and verdicts(stated, []) == (False, False)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_branch_knows_only_its_own_side(sign):
    """The slack is least at one end of the neuron's range, and each branch has the multiplier for the other end."""
    stated = problem([([[1]], [0], "relu"), ([[1]], [0])], f"y1 - ({sign} + 1/2)*a*2 > 0")
    row = [1, 2 * sign + 1]
    assert margin(stated, [[0, [0], [0, row, row]]]) <= min(-2 * sign, 2 * sign + 1)


def test_an_empty_branch_has_any_margin():
    """The second sum is the first less 1/2, so it cannot be above 0 where that is below."""
    stated = problem([([[1], [1]], [0, "-1/2"], "relu"), ([[1, -1]], [0])], "y1 > -1e-3")
    tree = [1, [1, 0, 0], 0, [1, 1000, -1000], [1, 1, -1]]
    assert verdicts(stated, [[0, [0, 1], tree]]) == (True, True)


def test_a_neuron_that_is_not_split_may_be_on_its_kink():
    stated = problem([([[1]], [0], "relu"), ([[1]], [0])], "y1 - a/2 > 0")
    assert -1e-6 < margin(stated, [[0, [0], [[2, 1]]]]) <= 0


@pytest.mark.parametrize("batch", [1, 100])
def test_every_branch_counts(monkeypatch, batch):
    monkeypatch.setattr(branches, "_BATCH_ENTRIES", batch)
    stated = problem([([[1]], [0], "relu"), ([[1]], [0])], "y1 + a > 0")
    assert margin(stated, [[0, [0], [0, [1, -1], [1, -1]]]]) <= -1


def test_small_factors_count_where_no_neuron_has_a_slope():
    count, rest = 200, Fraction(1, 2**28)
    total = " + ".join(f"y{k + 2}" for k in range(count))
    stated = problem([([[1000]] * (count + 1), None, "tanh")], f"y1 + {rest}*({total}) >= 0")
    assert not ball(margin(stated, [[0, [], [[1]]]])) > ball(1 + count * rest) * ball(-1000).tanh()


@pytest.mark.parametrize(("first", "rest"), [(1, Fraction(1, 2**37)), (1 - Fraction(1, 2**22),) * 2])
def test_what_is_cut_from_many_factors_counts(first, rest):
    count = 200
    total = " + ".join(f"y{k + 2}" for k in range(count))
    layers = [([[1]] * (count + 1), None, "relu")]
    stated = problem(layers, f"{first}*y1 + {rest}*({total}) <= 0", {"a": [-1, 1]})
    assert margin(stated, [[0, [], [[1]]]]) <= -first - count * rest
    stated = problem(layers, f"{first}*y1 + {rest}*({total}) >= 0", {"a": [1, 3]})
    assert margin(stated, [[0, [], [[1]]]]) <= first + count * rest
    stated = problem(layers, f"{first}*y1 + {rest}*({total}) >= {first}*a", {"a": [1, 3]})
    assert margin(stated, [[0, [0], [[2**53, round(first * 2**53)]]]]) <= count * rest


@pytest.mark.parametrize("name", ["relu", "leaky_relu(0.3)"])
def test_floats_count_in_a_branch(name):
    """The multiplier cancels the input, so all that is left of the slack is rounding. The kernel's model allows it."""
    slope = SLOPES[name] or 1
    side = {"a": [1000, 1001] if name == "relu" else [-1001, -1000]}
    stated = problem([([[1]], [0], name)], f"y1 >= {slope}*a", side, arithmetic="float32")
    found = margin(stated, [[0, [0], [[10, int(10 * slope)]]]])
    allowed = 1000 * slope * Fraction(6 if name == "relu" else 9, 2**24)
    assert -2 * allowed < found <= -allowed
    assert verdicts(stated, [[0, [0], [[10, int(10 * slope)]]]], -allowed / 2) == (False, False)


FALSE_CLAIMS = {
    "negative": (problem(TWINS, "y1 > 1 or y1 > 5"), [[0, [], [[2, -1]]]]),
    "smooth": (problem([([[3]], [0], "sin(z)")], "y1 > -1/2"), [[0, [0], [[1, 0]]]]),
    "bypassed": (problem([([[1], [1]], [0, 0], "relu", 1)], "y2 > -1/2"), [[0, [1], [[1, 0]]]]),
    "strict": (problem(TWINS, "a > b or a < b", {"a": [0, 1], "b": [0, 1]}, inputs=["a"]), [[0, [], [[1, 1]]]]),
    "missing branch": (problem(TWINS, "y1 + a > -1/2"), [[0, [0, 1], [1, [1, 1, -1]]]]),
}


@pytest.mark.parametrize("name", FALSE_CLAIMS)
def test_a_false_claim_is_rejected(name):
    assert verdicts(*FALSE_CLAIMS[name]) == (False, False)


@pytest.mark.parametrize(
    "entry",
    [
        *([0, [0, 1], [1, [1, 0, 0], row]] for row in ([0, 1, -1], [1, 1], [1, 1.0, -1], [1, True, -1], None, "1")),
        *([0, neurons, [[1, 0, 0]]] for neurons in ([1, 0], [0, 0], [0, 2], [0, 3], [-1, 0], 0)),
        *([0, [0, 1], tree] for tree in ([], [2, [1, 0, 0], [1, 0, 0]], [[1, 0, 0]] * 2, [[1, 2**53 + 1, 0]], 0)),
        [1, [], [[1]]],
        [0, []],
        0,
    ],
    ids=str,
)
def test_malformed_branches_are_rejected_even_if_not_needed(entry):
    assert verdicts(problem(TWINS, "y1 > -9"), [entry]) == (False, False)


def test_a_sparse_network_is_bounded_in_groups(monkeypatch):
    """To the same last bit as all at once. The second checker has a way of its own for sparse layers."""
    rng, width = random.Random(0), 70
    layers = random_layers(rng, [2, width, width, width, 1], ["relu"])
    for weights, *_ in layers[1:3]:
        for neuron, row in enumerate(weights):
            row[:] = [w if j in (neuron, neuron // 2) else 0 for j, w in enumerate(row)]
    layers[-1] = (*layers[-1][:2], "linear")
    stated = problem(layers, "y1 > -999", {"a": [0, "1/4"], "b": [0, "1/4"]})
    found = outcome(stated, [])
    assert substitution.neurons_at_once(stated.system.network.layers[1]) < width
    truths = [network_value(layers, [a, b])[0] for a in (0, Fraction(1, 4)) for b in (0, Fraction(1, 4))]
    assert all(encloses(found.bounds[0], truth) for truth in truths)
    assert verdicts(stated, [], found.margins[0].value - Fraction(1, 1000)) == (True, True)
    assert verdicts(stated, [], Fraction(float(min(np.array(truths, float)))) + 1000) == (False, False)
    monkeypatch.setattr(substitution, "neurons_at_once", lambda layer: layer.outputs)
    assert outcome(stated, []) == found
