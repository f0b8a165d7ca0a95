"""The command line of the VNN-LIB 2.0 standard, with witnesses that its own parser and onnxruntime judge."""

import json
import re
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
import vnnlib
from onnx import numpy_helper
from onnx_graphs import model
from running import command

from rigor.cli import run
from rigor.cli.capabilities import CAPABILITIES

PAIR = """(vnnlib-version <2.0>)
(declare-network f (declare-input X float32 [1,2]) (declare-output Y float32 [1,2]))
(declare-network g (declare-input U float32 [1,2]) (declare-output W float32 [1,2]))
(assert (and (>= X[0,0] -1.0) (<= X[0,0] 0.00001) (>= X[0,1] 2.0) (<= X[0,1] 2.0)))
(assert (and (== X[0,0] U[0,0]) (== X[0,1] U[0,1])))
(assert (> Y[0,0] (+ W[0,0] GAP)))
"""
MODELS = "--network", "f=relu.onnx", "--network=g=tanh.onnx", "--jobs", 1


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    """On [-1, 0], relu(x) - tanh(x) is at most 0.762."""
    monkeypatch.chdir(tmp_path)
    for name in ("Relu", "Tanh"):
        onnx.save(model([1, 2], f"y = {name}(x)"), f"{name.lower()}.onnx")
    Path("sat.vnnlib").write_text(PAIR.replace("GAP", "0.7"))
    Path("unsat.vnnlib").write_text(PAIR.replace("GAP", "0.8"))


def assignment(lines):
    """Has the standard's parser read each heading as a declaration, and each value as that of an element."""
    tensors = {}
    for name, kind, shape, body in re.findall(r"(\w+) (\w+) \[([\d,]*)\]\n((?:[^A-Za-z]+\n)+)", lines):
        indices, values = list(np.ndindex(*json.loads(f"[{shape}]"))), body.split()
        equations = "".join(f"(assert (== {name}{list(i)} {x}))" for i, x in zip(indices, values, strict=True))
        declared = f"(declare-input {name} {kind} [{shape}]) (declare-output other {kind} [1])"
        vnnlib.parse_query_string(f"(vnnlib-version <2.0>) (declare-network n {declared}) {equations}")
        tensors[name] = np.array(values, kind).reshape(json.loads(f"[{shape}]"))
    assert len(lines.splitlines()) == sum(1 + tensor.size for tensor in tensors.values())
    return tensors


def test_a_witness_is_in_the_standards_grammar_and_satisfies_the_query_under_onnxruntime():
    status, output, errors = command("verify", "sat.vnnlib", *MODELS, "--result", "result.txt")
    assert (status, errors) == (0, "") and output == Path("result.txt").read_text() and output.startswith("sat\n")
    found = assignment(output.removeprefix("sat\n"))
    assert list(found) == ["X", "Y", "U", "W"] and (found["X"] == found["U"]).all()
    y, w = (onnxruntime.InferenceSession(f"{name}.onnx").run(None, {"x": found["X"]})[0] for name in ("relu", "tanh"))
    assert y[0, 0] > w[0, 0] + np.float32(0.7) and np.allclose([y, w], [found["Y"], found["W"]])
    assert command("crosscheck", "sat.vnnlib", "result.txt", *MODELS)[0] == 0

    assert command("verify", "sat.vnnlib", *MODELS, "--serialise-assignments", "out/put") == (0, "sat\n", "")
    for name, tensor in found.items():
        stored = numpy_helper.to_array(onnx.load_tensor(f"out/put/{name}.pb"))
        assert stored.dtype == np.float32 and np.array_equal(stored, tensor)


def test_each_answer_is_one_word_with_the_status_0():
    assert command("verify", "unsat.vnnlib", *MODELS) == (0, "unsat\n", "")
    status, output, errors = command("verify", "unsat.vnnlib", *MODELS, "--timeout", 1e-9, "--result", "result.txt")
    assert (status, output, Path("result.txt").read_text()) == (0, "timed-out\n", "timeout\n")
    assert "time limit" in errors
    Path("near.vnnlib").write_text(PAIR.replace("GAP", "0.8").replace("0.00001", "1.0"))
    status, output, errors = command("verify", "near.vnnlib", *MODELS, "--method", "uniform", "--tolerance", 9)
    assert (status, output) == (0, "unknown\n") and "--tolerance" in errors


def test_the_report_names_every_model_in_a_command_that_replays_the_proof():
    command("verify", "unsat.vnnlib", *MODELS, "--certificate", "c.json", "--report", "r.html")
    page = Path("r.html").read_text()
    words = re.search(r'id="replay-command">rigor (.*?)<', page)[1].split()
    assert command(*words)[0] == 0 and "sha256sum c.json relu.onnx tanh.onnx unsat.vnnlib" in page
    assert command(*(word.replace("tanh", "relu") for word in words))[0] == 1


def test_a_query_of_version_1_keeps_its_witness_in_either_form_of_the_command():
    names = [f"{letter}_{k}" for letter in "XY" for k in (0, 1)]
    declared = "".join(f"(declare-const {name} Real)" for name in names)
    Path("old.vnnlib").write_text(declared + "(assert (and (= X_0 1) (= X_1 -1) (>= Y_0 0.5)))")
    wanted = "sat\n((X_0 1)\n (X_1 -1)\n (Y_0 1)\n (Y_1 0))\n"
    assert command("verify", "relu.onnx", "old.vnnlib", "--result", "result.txt")[0] == 1
    assert Path("result.txt").read_text() == wanted == command("verify", "old.vnnlib", "--network", "N=relu.onnx")[1]
    status, _, errors = command("verify", "old.vnnlib", "--network", "N=relu.onnx", "--serialise-assignments", "out")
    assert status == 2 and "no tensors" in errors


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("verify sat.vnnlib", "--network NAME=FILE"),
        ("verify relu.onnx sat.vnnlib", "It needs --network f=FILE --network g=FILE"),
        ("verify sat.vnnlib --network f=relu.onnx", "'g' is given no model"),
        ("verify sat.vnnlib --network relu.onnx", "takes NAME=FILE"),
        ("verify sat.vnnlib --network f=relu.onnx --network f=tanh.onnx", "twice"),
        ("verify relu.onnx sat.vnnlib --network g=tanh.onnx", "takes QUERY.vnnlib"),
        ("verify p.toml --network g=tanh.onnx", "goes with a VNN-LIB query"),
        ("verify sat.vnnlib --network f=relu.onnx --network g=copy --certificate copy", "reads that file"),
        ("verify sat.vnnlib --network f=relu.onnx --serialise-assignments relu.onnx", "no folder"),
        ("verify relu.onnx sat.vnnlib --serialise-assignments out", "needs --network"),
        ("check c.json --network f=relu.onnx", "--problem QUERY.vnnlib"),
        ("supports --onnx", "no option"),
        ("supports onnx-operators", "one option"),
    ],
)
def test_an_error_goes_to_standard_error_with_the_status_2(words, message):
    status, output, errors = command(*words.split())
    assert (status, output) == (2, "") and message in errors


def test_the_name_and_the_capabilities(capsys):
    with pytest.raises(SystemExit, match="0"):
        run(["--name"])
    assert capsys.readouterr().out == "rigor\n"
    answers = {name: command("supports", f"--{name}")[1].splitlines() for name in CAPABILITIES}
    assert answers["vnnlib-versions"] == ["1.0", "2.0"] and int(answers["onnx-opset-versions"][1]) >= 21
    known = {schema.name for schema in onnx.defs.get_all_schemas_with_history()}
    assert {"Gemm", "Relu", "Conv"} <= set(answers["onnx-operators"]) <= known
    assert command("supports")[1].splitlines() == [f"--{name}: {' '.join(lines)}" for name, lines in answers.items()]
