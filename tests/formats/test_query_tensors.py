"""A query of version 2.0 is about the model's own tensors, in their own type."""

import numpy as np
import onnx
import pytest
from onnx_graphs import model

import rigor


def query(folder, shape, declarations, assertions, dtype=np.float32):
    onnx.save(model(shape, "pre = Identity(x); y = Relu(pre)", dtype=dtype), folder / "net.onnx")
    (folder / "query.vnnlib").write_text(f"(vnnlib-version <2.0>) (declare-network n {declarations}) {assertions}")
    return folder / "net.onnx", folder / "query.vnnlib"


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ('[2, 3] "x"', '[2, 3] "y"', None),
        ("[1, 2, 3]", "[6]", None),
        ("[2, 3]", '[2, 3] "pre"', "ONNX tensor 'pre', but the model has the output 'y'"),
        ('[2, 3] "y"', "[2, 3]", "ONNX tensor 'y', but the model has the input 'x'"),
        ("[3, 2]", "[2, 3]", r"X is declared with the shape \[3, 2\], but the model's input 'x' has \[2, 3\]"),
        ("[2, 3]", "[3, 1, 2]", "Y is declared with the shape"),
    ],
)
def test_names_and_shapes_are_compared(tmp_path, x, y, message):
    bounds = " ".join(f"(assert (<= 0.0 X{list(index)} 1.0))" for index in np.ndindex(*eval(x.split(' "')[0])))
    network, text = query(tmp_path, [2, 3], f"(declare-input X real {x}) (declare-output Y real {y})", bounds)
    for given in (network, rigor.load_network(network)):
        if message:
            with pytest.raises(rigor.InputError, match=f"query.vnnlib: .*{message}"):
                rigor.load_query(given, text)
        else:
            assert rigor.load_query(given, text).network.inputs == 6


@pytest.mark.parametrize("kind", ["float32", "float64"])
@pytest.mark.parametrize(
    ("value", "assertions", "verdict"),
    [
        ("0.9", "(assert (or (<= 0.0 X[0] 0.1) (<= 0.9 X[0] 1.0))) (assert (>= Y[0] 0.5))", "confirmed"),
        ("0.1", "(assert (or (<= 0.0 X[0] 0.1) (<= 0.9 X[0] 1.0))) (assert (>= Y[0] 0.05))", "confirmed"),
        ("0.9", "(assert (<= 0.9 X[0] 1.0)) (assert (>= Y[0] 0.5))", "confirmed"),
        ("0.1", "(assert (<= 0.0 X[0] 1.0)) (assert (> Y[0] 0.1001))", "refuted"),
        ("0.1", "(assert (<= 0.0 X[0] 1.0)) (assert (> Y[0] 0.1))", "unknown"),  # a tie, within rounding
    ],
)
def test_a_witness_means_the_floats_of_its_query(tmp_path, kind, value, assertions, verdict):
    files = query(tmp_path, [1], f"(declare-input X {kind} [1]) (declare-output Y {kind} [1])", assertions, kind)
    (tmp_path / "result").write_text(f"sat\n((X_0 {value}))")
    witness = rigor.crosscheck(rigor.load_query(*files), tmp_path / "result", jobs=1).claims[1]
    assert witness.verdict == verdict and (verdict != "confirmed" or not witness.reason)
