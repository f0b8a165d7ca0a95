"""The network readers, against onnx's reference evaluator and against plain numpy."""

import subprocess
import sys

import numpy as np
import onnx
import pytest
import scipy.io
from onnx import helper, numpy_helper
from onnx.reference import ReferenceEvaluator
from oracle import ROOT

import rigor

RNG = np.random.default_rng(0)


def outputs(network, point):
    problem = rigor.Problem(inputs={f"x{i}": value for i, value in enumerate(point.ravel().tolist())}, network=network)
    return np.array([float(span.midpoint) for span in rigor.reach(problem, method="uniform").bounds.values()])


def chain(path, shape, *steps, dtype=np.float64, raw=True):
    """Each step is (operator, operands, attributes). None stands for the value so far, a tuple for random weights."""
    nodes, constants = [], []
    kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
    for index, (operator, operands, attributes) in enumerate(steps):
        names = []
        for operand in operands:
            names.append(f"v{index}" if operand is None else f"c{len(constants)}")
            if isinstance(operand, tuple):
                values = RNG.normal(size=operand).astype(dtype)
                listed = helper.make_tensor(names[-1], kind, operand, values.ravel().tolist())
                constants.append(numpy_helper.from_array(values, names[-1]) if raw else listed)
            elif operand is not None:
                constants.append(numpy_helper.from_array(np.array(operand), names[-1]))
        nodes.append(helper.make_node(operator, names, [f"v{index + 1}"], **attributes))
    ends = helper.make_tensor_value_info("v0", kind, shape), helper.make_tensor_value_info(f"v{len(steps)}", kind, None)
    onnx.save(helper.make_model(helper.make_graph(nodes, "test", ends[:1], ends[1:], constants)), path)
    return path


GRAPHS = {
    "gemm": ([1, 3], ("Gemm", [None, (3, 3), (3,)], {"alpha": 0.3, "beta": -2.0}), ("Elu", [None], {"alpha": 0.7})),
    "gemm transposed": ([3, 1], ("Gemm", [None, (3, 3)], {"transA": 1, "transB": 1}), ("LeakyRelu", [None], {})),
    "gemm from the left": ([1, 3], ("Gemm", [(3, 3), None, (3, 1)], {"transA": 1, "transB": 1})),
    "matmul": (
        ["n", 3],
        ("MatMul", [None, (3, 3)], {}),
        ("Add", [(3,), None], {}),
        ("Add", [None, (1,)], {}),
        ("Softplus", [None], {}),
    ),
    "matmul from the left": ([3], ("MatMul", [(3, 3), None], {}), ("Tanh", [None], {}), ("Sigmoid", [None], {})),
    "scaling": (
        [1, 3],
        ("Sub", [None, (3,)], {}),
        ("Div", [None, (3,)], {}),
        ("Sub", [(3,), None], {}),
        ("Mul", [None, ()], {}),
    ),
    "bias after activation": ([1, 3], ("MatMul", [None, (3, 2)], {}), ("Relu", [None], {}), ("Sub", [None, (2,)], {})),
    "convolution": (
        [1, 2, 1, 3],
        ("Conv", [None, (4, 2, 1, 3), (4,)], {}),
        ("Flatten", [None], {}),
        ("MatMul", [None, (4, 2)], {}),
    ),
    "reshape": (
        [1, 2, 3],
        ("Add", [None, (2, 1)], {}),
        ("Reshape", [None, [0, -1]], {}),
        ("MatMul", [None, (6, 2)], {}),
    ),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_onnx_graphs(tmp_path, name):
    path = chain(tmp_path / "net.onnx", *GRAPHS[name], raw=len(name) % 2)
    for _ in range(3):
        point = RNG.normal(size=[size if size != "n" else 1 for size in GRAPHS[name][0]])
        (expected,) = ReferenceEvaluator(str(path)).run(None, {"v0": point})
        assert outputs(rigor.load_network(path), point) == pytest.approx(expected.ravel(), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("kind", ["FLOAT16", "BFLOAT16", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize("raw", [True, False])
def test_onnx_weights_are_kept_exactly(tmp_path, kind, raw):
    dtype = helper.tensor_dtype_to_np_dtype(getattr(onnx.TensorProto, kind))
    path = chain(tmp_path / "net.onnx", [1, 2], ("MatMul", [None, (2, 2)], {}), dtype=dtype, raw=raw)
    stored = numpy_helper.to_array(onnx.load(path).graph.initializer[0])
    assert rigor.load_network(path).layers[0].document() == rigor.Layer(stored.T.astype(np.float64)).document()


@pytest.mark.parametrize(
    ("shape", "step", "message"),
    [
        ([1, 3], ("Softmax", [None], {}), "'Softmax'.*not supported"),
        ([1, 3], ("Add", [None, None], {}), "branches"),
        ([1, 3], ("Div", [(3,), None], {}), "only a constant"),
        ([2, 3], ("MatMul", [None, (3, 3)], {}), "several rows"),
        ([1, 3], ("MatMul", [None, (4, 3)], {}), "do not fit"),
        ([1, 3], ("Add", [None, (3, 1)], {}), "broadcasts"),
        ([1, 1, 3, 3], ("Conv", [None, (1, 1, 2, 2)], {}), "covers its whole input"),
        ([1, 1], ("MatMul", [None, [[np.inf]]], {}), "infinite"),
    ],
)
def test_onnx_graphs_that_are_refused(tmp_path, shape, step, message):
    with pytest.raises(rigor.InputError, match=rf"net\.onnx: .*{message}"):
        rigor.load_network(chain(tmp_path / "net.onnx", shape, step))


def test_onnx_is_not_guessed_at(tmp_path):
    with pytest.raises(rigor.InputError, match="not of a floating-point type"):
        rigor.load_network(chain(tmp_path / "net.onnx", [1, 1], ("Div", [None, [2]], {}), dtype=np.int64))
    model = onnx.load(chain(tmp_path / "net.onnx", [1, 2], ("Gemm", [None, (2, 2)], {"transB": 1})))
    model.graph.node[0].attribute[0].ClearField("type")
    onnx.save(model, tmp_path / "net.onnx")
    with pytest.raises(rigor.InputError, match="attribute 'transB'"):
        rigor.load_network(tmp_path / "net.onnx")


def test_onnx_is_read_without_importing_its_package_and_can_be_imported_after():
    script = (
        "import sys, rigor; rigor.load_network(sys.argv[1]); print('onnx' in sys.modules)\n"
        "import onnx; print(len(onnx.load(sys.argv[1]).graph.node))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, ROOT / "examples/robot-arm.onnx"], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["False", "3"]


def cells(*entries, shape=None):
    result = np.empty(len(entries), dtype=object)
    for index, entry in enumerate(entries):
        result[index] = entry
    return result.reshape(shape or (1, -1))


W1, B1, W2, B2 = (RNG.normal(size=shape) for shape in [(3, 2), (3, 1), (1, 3), (1, 1)])
POINT = np.array([[0.25], [-1.5]])


def forward(x):
    return (W2 @ np.tanh(W1 @ x + B1) + B2).ravel()


@pytest.mark.parametrize(
    ("content", "activations"),
    [
        ({"W": cells(W1, W2), "b": cells(B1, B2), "act_fcns": np.array(["tanh  ", "linear"])}, None),
        (
            {"net": {"weight": cells(W1, W2), "bias": cells(B1, B2.T), "activeType": cells("tansig", "purelin")}},
            ["tanh", "linear"],
        ),
        ({"W": cells(W1, W2), "b": cells(B1, B2)}, ["tanh", "linear"]),
    ],
)
def test_matlab_cell_arrays(tmp_path, content, activations):
    scipy.io.savemat(tmp_path / "net.mat", content)
    assert outputs(rigor.load_network(tmp_path / "net.mat", activations=activations), POINT) == pytest.approx(
        forward(POINT)
    )


@pytest.mark.parametrize(
    ("stored", "given", "message"),
    [
        ({}, None, "names no activations"),
        ({}, ["tanh"], "has 2 layers"),
        ({"act": cells("tanh", "linear")}, ["relu", "linear"], "layer 1 is tanh"),
        ({"act": cells("purelin", "purelin")}, ["relu", "linear"], "layer 1 is linear"),
    ],
)
def test_activations_are_never_guessed_or_overridden(tmp_path, stored, given, message):
    scipy.io.savemat(tmp_path / "net.mat", {"W": cells(W1, W2), "b": cells(B1, B2), **stored})
    with pytest.raises(rigor.InputError, match=message):
        rigor.load_network(tmp_path / "net.mat", activations=given)


def network_object(process="mapminmax", delays=0):
    def port(gain, offset):
        return {
            "processFcns": cells(process),
            "processSettings": cells({"gain": gain, "xoffset": offset, "ymin": -1.0}),
        }

    link, none = {"weightFcn": "dotprod", "delays": delays}, np.zeros((0, 0))
    return {
        "inputConnect": [[1], [0]],
        "layerConnect": [[0, 0], [1, 0]],
        "outputConnect": [[0, 1]],
        "biasConnect": [[1], [1]],
        "inputs": cells(port([[2.0], [0.1]], [[1.0], [-3.0]])),
        "outputs": cells(none, port(0.3, 5.0)),
        "layers": cells(*({"netInputFcn": "netsum", "transferFcn": name} for name in ("tansig", "purelin"))),
        "inputWeights": cells(link, none, shape=(2, 1)),
        "layerWeights": cells(none, none, link, none, shape=(2, 2)),
        "IW": cells(W1, none, shape=(2, 1)),
        "LW": cells(none, none, W2, none, shape=(2, 2)),
        "b": cells(B1, B2, shape=(2, 1)),
    }


def test_a_matlab_network_object_keeps_its_scaling(tmp_path):
    scipy.io.savemat(tmp_path / "net.mat", {"net": network_object()})
    expected = (forward((POINT - [[1], [-3]]) * [[2], [0.1]] - 1) + 1) / 0.3 + 5
    assert outputs(rigor.load_network(tmp_path / "net.mat"), POINT) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "message"), [({"process": "processpca"}, "'processpca' is not supported"), ({"delays": 1}, "delays")]
)
def test_matlab_network_objects_that_are_refused(tmp_path, changes, message):
    scipy.io.savemat(tmp_path / "net.mat", {"net": network_object(**changes)})
    with pytest.raises(rigor.InputError, match=message):
        rigor.load_network(tmp_path / "net.mat")


@pytest.mark.parametrize("name", ["net.onnx", "net.mat", "net.pkl"])
@pytest.mark.parametrize("content", [b"", b"version https://git-lfs\n" * 9, None])
def test_unreadable_files(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(rigor.InputError, match=name):
        rigor.load_network(tmp_path / name)


def test_every_public_network_is_read(shared):
    """The reference evaluator lacks opset 6, and that file's MATLAB twin is a different network."""
    paths = [path for path in sorted((shared / "arch-comp").rglob("*.onnx")) if path.parent.name != "ACC"]
    assert len(paths) >= 15
    for path in paths:
        model, network = onnx.load(path), rigor.load_network(path)
        (entry,) = [value for value in model.graph.input if value.name not in {t.name for t in model.graph.initializer}]
        point = (
            RNG.normal(size=[size.dim_value or 1 for size in entry.type.tensor_type.shape.dim]).astype(np.float32) / 4
        )
        expected = pytest.approx(
            ReferenceEvaluator(model).run(None, {entry.name: point})[0].ravel(), rel=1e-4, abs=1e-4
        )
        assert outputs(network, point) == expected
        assert (
            not path.with_suffix(".mat").exists()
            or outputs(rigor.load_network(path.with_suffix(".mat")), point) == expected
        )
