"""VNN-COMP results: those that rigor writes, and those of other tools."""

import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from formats.test_vnnlib import BOX, SWAP, V1, WORDS, indexed, mutants, v2
from hypothesis import given, settings

import rigor
from rigor import Counterexample, InputError, Network, VerifyResult
from rigor.queries import load_query, read_result, write_result

RUNNER = Path(__file__).resolve().parents[2] / "examples" / "acasxu" / "run.py"


def run_onnx(path, point):
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 3, 1
    session = onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    (entry,) = session.get_inputs()
    shape = [length if isinstance(length, int) else 1 for length in entry.shape]
    return session.run(None, {entry.name: np.array(point, dtype=np.float32).reshape(shape)})[0].ravel()


def problem_of(folder, text, network=SWAP):
    (folder / "query.vnnlib").write_text(text)
    return load_query(network, folder / "query.vnnlib")


def unsafe_at(*point):
    values = {f"X_{k}": Fraction(value) for k, value in enumerate(point)}
    return VerifyResult("unsafe", "", [], 1, 0.0, counterexample=Counterexample(0, values))


def is_float32(value):
    return Fraction(float(np.float32(float(value)))) == value


def test_the_text_is_that_of_the_competition(tmp_path):
    problem, path = problem_of(tmp_path, V1 + BOX + "(assert (>= Y_1 1))"), tmp_path / "result.txt"
    assert write_result(path, problem, unsafe_at("1.5", "-0.1")) is None
    assert path.read_text() == (
        "sat\n((X_0 1.5)\n (X_1 -0.100000001490116119384765625)\n (Y_0 -0.10000000149011612)\n (Y_1 1.5))\n"
    )


def test_the_other_answers(tmp_path):
    problem, path = problem_of(tmp_path, V1 + BOX + "(assert (>= Y_1 3))"), tmp_path / "result.txt"
    for result, text in [
        (rigor.verify(problem, jobs=1), "unsat\n"),
        (rigor.verify(problem, jobs=1, timeout=1e-9), "timeout\n"),
        (VerifyResult("unknown", "A proof would need too many cells.", [], 1, 0.0), "unknown\n"),
    ]:
        assert write_result(path, problem, result) is None
        assert path.read_text() == text


@pytest.mark.parametrize(("network", "number"), [("2_4", 2), ("4_5", 2), ("1_9", 3), ("1_9", 4)])
def test_acas_xu_witnesses_violate_under_onnxruntime(shared, tmp_path, network, number):
    model = shared / "acasxu" / f"ACASXU_run2a_{network}_batch_2000.onnx"
    problem = load_query(model, shared / "acasxu" / f"prop_{number}.vnnlib")
    assert write_result(tmp_path / "result.txt", problem, rigor.verify(problem, jobs=1)) is None
    verdict, witness = read_result(tmp_path / "result.txt")
    assert verdict == "sat"
    for name, side in problem.system.sides.items():
        assert is_float32(witness[name]) and side.low[0] <= witness[name] <= side.high[0]
    outputs = run_onnx(model, [float(witness[f"X_{k}"]) for k in range(5)])
    assert outputs[0] == (outputs.max() if number == 2 else outputs.min())
    assert outputs == pytest.approx([float(witness[f"Y_{k}"]) for k in range(5)], rel=1e-3)


@pytest.fixture
def model(tmp_path):
    """y = relu(x + 4096) - 4096, which at 0.5001 is 0.5 in float32."""
    steps = [("MatMul", "x", "w"), ("Add", "0", "b"), ("Relu", "1"), ("Sub", "2", "b")]
    constants = {"w": [[1, 0], [0, 1]], "b": [4096, 4096]}
    graph = onnx.helper.make_graph(
        [onnx.helper.make_node(kind, inputs, [str(k)]) for k, (kind, *inputs) in enumerate(steps)],
        "cancellation",
        *([onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, 2])] for name in "x3"),
        [onnx.numpy_helper.from_array(np.array(value, np.float32), name) for name, value in constants.items()],
    )
    model = tmp_path / "network.onnx"
    onnx.save(onnx.helper.make_model(graph, ir_version=8, opset_imports=[onnx.helper.make_opsetid("", 13)]), model)
    return model


def test_a_violation_that_float32_would_undo_is_widened(tmp_path, model):
    problem = problem_of(tmp_path, V1 + BOX + "(assert (< 0.50005 Y_0 0.51))", model)
    assert run_onnx(model, [0.5001, 0])[0] == 0.5
    assert write_result(tmp_path / "result.txt", problem, unsafe_at("0.5001", 0)) is None
    witness = read_result(tmp_path / "result.txt").witness
    assert 0.50005 < run_onnx(model, [float(witness["X_0"]), float(witness["X_1"])])[0] < 0.51

    problem = problem_of(tmp_path, V1 + BOX + "(assert (< 0.50005 Y_0 0.5002))", model)
    assert "may undo it" in write_result(tmp_path / "result.txt", problem, unsafe_at("0.5001", 0))
    assert 0.50005 < read_result(tmp_path / "result.txt").witness["X_0"] < 0.5002


@pytest.mark.parametrize(
    ("region", "point", "inside"),
    [
        ("(<= X_0 0.1)", ("0.1", 1), lambda a, b: a <= Fraction("0.1")),
        ("(or (<= -1 X_0 0.1) (>= X_0 1))", ("0.1", 1), lambda a, b: -1 <= a <= Fraction("0.1") or a >= 1),
        ("(<= (+ X_0 X_1) 1.2)", ("0.1", "1.1"), lambda a, b: a + b <= Fraction("1.2")),
    ],
)
def test_a_witness_on_the_edge_of_the_region_is_rounded_into_it(tmp_path, region, point, inside):
    problem = problem_of(tmp_path, f"{V1}{BOX}(assert {region}) (assert (>= Y_0 0.5))")
    assert write_result(tmp_path / "result.txt", problem, unsafe_at(*point)) is None
    a, b, *_ = read_result(tmp_path / "result.txt").witness.values()
    assert is_float32(a) and is_float32(b) and inside(a, b) and b >= 0.5


@pytest.mark.parametrize(
    ("asserted", "value", "warning", "printed"),
    [
        ("(= X_0 0.1)", "0.1", "the range of X_0 has no such number", "0.1"),
        ("(= (* 3 X_0) 1)", "1/3", "Its digits are rounded", "0.3333333333333333"),
        ("(< 0.1 Y_1 0.100000000002)", "0.100000000001", "No witness was found that is a float32", "0.100000000001"),
    ],
)
def test_it_is_said_when_there_is_no_float32_witness(tmp_path, asserted, value, warning, printed):
    problem = problem_of(tmp_path, f"{V1}{BOX}(assert {asserted})")
    assert warning in write_result(tmp_path / "result.txt", problem, unsafe_at(value, 0))
    assert read_result(tmp_path / "result.txt").witness["X_0"] == Fraction(printed)


@pytest.mark.parametrize(
    ("kind", "limit", "verdict"), [("real", 0.50005, "unsat"), ("float32", 0.50005, "sat"), ("float32", 0.4, "unsat")]
)
def test_a_query_over_float32_is_about_the_network_as_it_runs(tmp_path, model, kind, limit, verdict):
    asserted = indexed(f"(assert (and (<= 0.5001 X_0 0.5002) (== X_1 0.1) (<= Y_0 {limit})))")
    problem = problem_of(tmp_path, v2(kind) + asserted, model)
    result = rigor.verify(problem, jobs=1, timeout=60)
    assert rigor.check(result.certificate, problem=problem).accepted
    assert write_result(tmp_path / "result.txt", problem, result) is None
    answer, witness = read_result(tmp_path / "result.txt")
    assert (answer, result.arithmetic) == (verdict, kind)
    if witness:
        x0, x1, *outputs = witness.values()
        assert is_float32(x0) and np.float32(0.5001) <= x0 <= np.float32(0.5002) and x1 == float(np.float32(0.1))
        assert run_onnx(model, [float(x0), float(x1)]).tolist() == [float(y) for y in outputs]


def test_the_runner_checks_verdicts_certificates_and_witnesses(shared, tmp_path):
    def run(folder, *names):
        return subprocess.run([sys.executable, RUNNER, "--files", folder, *names], capture_output=True, text=True)

    done = run(shared / "acasxu", "1_9-3")
    assert (done.returncode, done.stderr) == (0, "")
    assert "| 1_9-3 | unsafe | violates |" in done.stdout and "1 of 1. Wrong: 0. Median" in done.stdout

    shutil.copy(shared / "acasxu" / "prop_3.vnnlib", tmp_path / "prop_1.vnnlib")
    shutil.copy(shared / "acasxu" / "ACASXU_run2a_1_9_batch_2000.onnx", tmp_path)
    done = run(tmp_path, "1_9-1")
    assert done.returncode == 1 and "| 1_9-1 | unsafe (WRONG) |" in done.stdout


def test_a_problem_that_is_not_a_query_has_no_such_result(tmp_path):
    network = {"layers": Network([([[1]],)]), "inputs": ["2 * x"]}
    problem = rigor.Problem(inputs={"x": [0, 1]}, network=network, require=[{"always": "y1 < 1"}])
    with pytest.raises(InputError, match="takes its \\[inputs\\] as they are"):
        write_result(tmp_path / "result.txt", problem, unsafe_at(1))
    assert not (tmp_path / "result.txt").exists()


WITNESSES = [
    "sat\n((X_0 0.1)\n (X_1 -2.5e-1)\n (Y_0 3))\n",
    "\ufeffSAT\r\n(\r\n(X_0  1.0E-01)\r\n(X_1 -.25)\r\n(Y_0 3.0)\r\n)",
    "violated (X_0 1/10) (X_1 (- (/ 1 4))) (Y_0 +3)",
    "((X[0,0] 0.1) (X[0,1] -0.25) (Y[0] 3))",
    "sat\nX float32 [1,2]\n0.1\n-0.25\nY float32 []\n3\n",
]


@pytest.mark.parametrize("text", WITNESSES)
def test_witnesses_of_other_tools_are_read_exactly(tmp_path, text):
    (tmp_path / "result.txt").write_text(text, "utf-8")
    assert read_result(tmp_path / "result.txt") == ("sat", {"X_0": Fraction(1, 10), "X_1": Fraction(-1, 4), "Y_0": 3})


@pytest.mark.parametrize(
    ("text", "verdict"),
    [("unsat\n", "unsat"), ("holds", "unsat"), ("sat\n", "sat"), ("timed-out", "timeout"), ("error (oom)", "unknown")],
)
def test_answers_without_a_witness(tmp_path, text, verdict):
    (tmp_path / "result.txt").write_text(text)
    assert read_result(tmp_path / "result.txt") == (verdict, {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected sat, unsat, timeout or unknown"),
        ("safe\n", "line 1: expected sat, .* not 'safe'"),
        ("unsat\n((X_0 1))", "line 2: nothing may follow unsat"),
        ("sat\n((X_0 1)\n(X_1 0.", "cut off"),
        ("sat\n((X_0 1)\n(X_0 2))", "line 3: 'X_0' has two values"),
        ("sat\n((X_0 nan))", "expected a finite decimal number, not 'nan'"),
        ("sat\n((X_0 1/0))", "divides by zero"),
        ("sat\n((X_0 1e99999999))", "beyond the limit"),
        ("sat\n(X_0 1 2)", "expected a name and a value"),
        ("sat\n((X[1,0] 1))", "depends on a shape"),
        ("sat\nX real [3]\n1\n2", "has 2 of its 3 values"),
        ("sat\nX real [1]\n1\n2", "line 4: expected"),
    ],
)
def test_bad_results_are_refused(tmp_path, text, message):
    (tmp_path / "result.txt").write_text(text)
    with pytest.raises(InputError, match=rf"result\.txt: .*{message}"):
        read_result(tmp_path / "result.txt")


@settings(max_examples=settings().max_examples * 5)
@given(mutants(WITNESSES, WORDS))
def test_a_damaged_result_is_read_or_refused(tmp_path, text):
    (tmp_path / "result.txt").write_text(text, "utf-8")
    try:
        assert all(isinstance(value, Fraction) for value in read_result(tmp_path / "result.txt").witness.values())
    except InputError as error:
        assert "result.txt: " in str(error)
