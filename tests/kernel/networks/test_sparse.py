"""Sparse layers and restated ones, in both checkers."""

import copy
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import ROOT, examples

import rigor
from rigor.kernel.networks.rounding import Rounding

sys.path.append(str(ROOT / "proofs"))

from second_checker.checker import check
from second_checker.errors import Rejected

numbers = st.fractions(-3, 3, max_denominator=7)
points = st.lists(st.integers(-999, 999), min_size=5, max_size=5)


@st.composite
def both_forms(draw):
    terms, rows = draw(st.integers(1, 3)), draw(st.integers(1, 3))
    columns = [sorted(draw(st.sets(st.integers(0, 4), min_size=terms, max_size=terms))) for _ in range(rows)]
    weights, bias = [[draw(numbers) for _ in row] for row in columns], [draw(numbers) for _ in columns]
    full = [[dict(zip(c, w, strict=True)).get(j, 0) for j in range(5)] for c, w in zip(columns, weights, strict=True)]
    return rigor.Layer(weights, bias, columns=columns, inputs=5), full, bias


@examples(0.2)
@given(both_forms(), points, st.sampled_from([4, 53]))
def test_a_sparse_layer_holds_the_exact_values(forms, point, bits):
    sparse, full, bias = forms
    for span, row, offset in zip(rigor.Network([sparse])(point, bits=bits), full, bias, strict=True):
        exact = sum(w * x for w, x in zip(row, point, strict=True)) + offset
        assert span.lo <= exact <= span.hi and span.width <= (abs(exact) + 1) * Fraction(2) ** (2 - bits)
    dense = rigor.Layer(full, bias)
    assert all(map(np.array_equal, sparse.weights(bits).exponent, dense.weights(bits).exponent))
    assert np.array_equal(sparse.weights(bits).mantissa, dense.weights(bits).mantissa)
    assert sparse.fingerprint() == dense.fingerprint() == rigor.Layer(**sparse.document()).fingerprint()


@examples(0.2)
@given(both_forms(), points, st.sampled_from([None, "separate", "fused"]))
def test_a_sparse_layer_has_the_executions_of_its_full_form(forms, point, execution):
    low = np.array([point], dtype=object) << 60
    found, expected = (
        rigor.Network([layer]).on_boxes(low, low + 2**61, 65, 53, Rounding("float32", 8, execution))
        for layer in (forms[0], rigor.Layer(*forms[1:]))
    )
    assert np.array_equal(found, expected)


def test_fingerprints_tell_columns_and_irrational_weights_apart():
    def layer(column, weight="sqrt(2)", **options):
        return rigor.Layer([[weight]], columns=[[column]], inputs=2, **options).fingerprint()

    assert layer(1) == rigor.Layer([[0, "sqrt(2)"]]).fingerprint()
    assert layer(1) not in (layer(0), layer(1, "2/sqrt(2)"), layer(1, restated=True))


def accepted_by(document):
    try:
        first = rigor.check(document, jobs=1).accepted
    except rigor.InputError:
        first = False
    try:
        return first, bool(check(document))
    except Rejected:
        return first, False


def proof(condition, **network):
    layers = [
        {"weights": [[1, -1], [2, 1]], "columns": [[0, 2], [1, 2]], "inputs": 3, "activation": "relu"},
        ([[1, 1]],),
    ]
    inputs = {"a": [1, 2], "b": [0, 1], "c": [0, 1]}
    problem = rigor.Problem(inputs=inputs, network={"layers": layers, **network}, require=[{"always": condition}])
    return rigor.verify(problem, jobs=1).certificate.document


@pytest.mark.parametrize("arithmetic", ["real", "float32"])
@pytest.mark.parametrize("condition", ["y1 < 4.1", "y1 < 3.9"])
def test_both_checkers_read_the_columns(condition, arithmetic):
    document = copy.deepcopy(proof(condition, arithmetic=arithmetic))
    assert accepted_by(document) == (True, True)
    document["problem"]["network"]["layers"][0]["columns"] = [[0, 2], [0, 2]] if "4.1" in condition else [[1, 2]] * 2
    assert accepted_by(document) == (False, False)


def test_a_row_that_lists_an_input_twice_is_rejected():
    """Its weights would add up on boxes, while only the last would reach the other rules."""
    document = copy.deepcopy(proof("y1 < 100"))
    document["claim"]["margins"] = ["0"]
    document["problem"]["network"]["layers"][0]["columns"][1] = [2, 2]
    assert accepted_by(document) == (False, False)


@pytest.mark.parametrize(
    "change",
    [
        {"columns": [[2, 0]]},
        {"columns": [[0, 3]]},
        {"columns": [[-1, 0]]},
        {"columns": [[0]]},
        {"columns": [[0.0, 1]]},
        {"columns": None},
        {"inputs": None},
        {"inputs": 2**40},
        {"restated": 1},
    ],
)
def test_malformed_layers(change):
    with pytest.raises(rigor.InputError, match=next(iter(change))):
        rigor.Layer(**{"weights": [[1, 1]], "columns": [[0, 2]], "inputs": 3} | change)


def test_a_short_document_cannot_ask_for_much_memory():
    with pytest.raises(rigor.InputError, match="with their zeros"):
        rigor.Network([{"weights": [[1]] * 3, "columns": [[0]] * 3, "inputs": 2**24}])


def test_a_violation_that_only_the_detour_has_is_no_counterexample():
    """max(x, -2^30) is x in any runtime, but -2^30 + relu(x + 2^30) is 0."""
    layers = [{"weights": [[1]], "bias": [2**30], "activation": "relu"}, {"weights": [[1]], "bias": [-(2**30)]}]
    network = {"layers": layers, "arithmetic": "float32"}
    problem = rigor.Problem(inputs={"x": [1, 2]}, network=network, require=[{"always": "y1 > 0.5"}])
    document = copy.deepcopy(rigor.verify(problem, jobs=1).certificate.document)
    assert document["claim"]["verdict"] == "unsafe" and accepted_by(document) == (True, True)
    document["problem"]["network"]["layers"][1]["restated"] = True
    assert accepted_by(document) == (False, False)
