"""The published networks in ../shared, at 100 random points, against an evaluation that shares no code with rigor.

That is onnxruntime, or numpy for the other formats and for ACC's ONNX file, which passes a tensor of rank 4 to Gemm.
The files of one controller of ARCH-COMP 2025 compute the same function, except for these, on inputs in [-1, 1]:

- ACC: the .onnx file subtracts 1 from each input, and the .mat file does not. The .polar file is another network.
- Airplane and the pendulums: the .nnet, .mat and .polar files round the weights to five decimals, which moves the
  outputs by up to 4e-4.
- TORA with sigmoid or tanh: the .txt files, in Sherlock's format, scale the output by 11, and the .mat files do not.
- TORA with ReLU, and the unicycle: the .onnx and .mat files end in a ReLU, and the .h5 files do not. The unicycle's
  .mat file has its weights as decimals, which moves the outputs by about 1e-7.
- VCAS: the .nnet file clips and normalises, and the .onnx file does not.
"""

import functools
import json

import h5py
import numpy as np
import onnx
import pytest
import scipy.io
from evaluation import outputs_at, runtime_outputs
from onnx import numpy_helper
from scipy.special import expit

import rigor

FUNCTIONS = {
    **dict.fromkeys(["relu", "poslin"], lambda z: np.maximum(z, 0)),
    **dict.fromkeys(["tanh", "tansig"], np.tanh),
    **dict.fromkeys(["sigmoid", "logsig"], expit),
    **dict.fromkeys(["linear", "purelin", "affine"], lambda z: z),
}
FOLDERS = ("acasxu", "arch-comp", "formats", "paper")  # copies of published folders, which do not grow
UNNAMED = {"nn_tora_sigmoid.txt": ["sigmoid"] * 4, "nn_tora_relu_tanh.txt": ["relu", "relu", "relu", "tanh"]}


def through(x, weights, biases, names):
    for matrix, bias, name in zip(weights, biases, names, strict=True):
        x = FUNCTIONS[name.strip().lower()](x @ np.atleast_2d(matrix).T.astype(float) + np.ravel(bias))
    return x


def by_onnx(path, x):
    if path.name != "controller_5_20.onnx":
        return runtime_outputs(str(path), x)
    graph = onnx.load(path).graph  # onnxruntime refuses its Gemm on a tensor of rank 4
    tensors = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    (mean,), *layers = ([tensors[name] for name in node.input[1:]] for node in graph.node if node.op_type != "Relu")
    return through(x - mean.ravel(), *zip(*layers, strict=True), ["relu"] * 5 + ["linear"])


def by_matlab(path, x):
    content = scipy.io.loadmat(path, simplify_cells=True)
    if net := content.get("controller"):
        assert len(net["inputs"]["processFcns"]) == len(net["outputs"][-1].processFcns) == 0
        weights = [net["IW"][0], *np.diagonal(net["LW"], -1)]
        return through(x, weights, net["b"], [layer["transferFcn"] for layer in net["layers"]])
    if net := content.get("network"):
        return through(x, net["weight"], net["bias"], net["activeType"])
    return through(x, content["W"], content["b"], content.get("act", content.get("act_fcns")))


def by_keras(path, x):
    with h5py.File(path) as file:
        layers = [layer["config"] for layer in json.loads(file.attrs["model_config"])["config"]["layers"]]
        for layer in layers:
            group = file["model_weights"][layer["name"]][layer["name"]]
            x = through(x, [group["kernel:0"][()].T], [group["bias:0"][()]], [layer["activation"]])
    return x


def by_nnet(path, x):
    lines = [line for line in path.read_text().splitlines() if line.strip() and line[:2] != "//"]
    (count, *_), sizes, _, low, high, mean, span, *rows = (np.fromstring(line.strip(", "), sep=",") for line in lines)
    scaled = len(mean) > 1
    x = (x.clip(low, high) - mean[:-1]) / span[:-1] if scaled else x
    for index, size in enumerate(sizes[1 : int(count) + 1].astype(int), 1):
        x = through(x, [rows[:size]], [rows[size : 2 * size]], ["relu" if index < count else "linear"])
        rows = rows[2 * size :]
    return x * span[-1] + mean[-1] if scaled else x


def by_polar(path, x):
    words = path.read_text().split()
    _, outputs, hidden, *numbers = (float(word) for word in words if not word.isalpha())
    sizes, numbers = [*numbers[: int(hidden)], outputs], numbers[int(hidden) :]
    for size, name in zip(map(int, sizes), UNNAMED.get(path.name) or filter(str.isalpha, words), strict=True):
        table = np.reshape(numbers[: size * (x.shape[1] + 1)], (size, -1))
        x, numbers = through(x, [table[:, :-1]], [table[:, -1]], [name]), numbers[table.size :]
    offset, scale = numbers
    return (x - offset) * scale


ORACLES = {".onnx": by_onnx, ".mat": by_matlab, ".h5": by_keras, ".nnet": by_nnet, ".polar": by_polar, ".txt": by_polar}


@functools.cache
def loaded(path):
    return rigor.load_network(path, activations=UNNAMED.get(path.name))


def named(shared, pattern):
    return next(path for folder in FOLDERS for path in sorted((shared / folder).rglob(pattern)))


def points(network):
    return np.random.default_rng(0).uniform(-1, 1, size=(100, network.inputs)).astype(np.float32).astype(float)


@pytest.mark.parametrize("suffix", ORACLES)
def test_every_file_agrees_with_an_independent_evaluation(shared, suffix):
    paths = sorted(path for folder in FOLDERS for path in (shared / folder).rglob(f"*{suffix}"))
    assert paths
    for path in paths:
        x = points(loaded(path)) * (300 if path.name.startswith("VertCAS") and suffix == ".nnet" else 1)
        expected, tolerance = ORACLES[suffix](path, x), 1e-5 if suffix == ".onnx" else 1e-12
        error = abs(outputs_at(loaded(path), x) - expected).max()
        assert error <= tolerance * (1 + abs(expected).max()), path


@pytest.mark.parametrize(
    ("pattern", "count", "tolerance"),
    [
        ("Attitude-Control/*", 3, 0),
        ("Benchmark9-Tora/*", 3, 0),
        ("Benchmark10-Unicycle/*", 3, 1e-6),
        ("Docking/*", 2, 0),
        ("NAV/*/*point*", 2, 0),
        ("NAV/*/*set*", 2, 0),
        ("QUAD/*", 3, 0),
        ("Airplane/*", 4, 4e-4),
        ("Double_Pendulum/*less*", 4, 1e-4),
        ("Double_Pendulum/*more*", 4, 1e-4),
        ("Single_Pendulum/*", 4, 1e-4),
    ],
)
def test_the_formats_of_one_controller_agree(shared, pattern, count, tolerance):
    networks = [loaded(path) for path in sorted((shared / "arch-comp").glob(pattern))]
    results = np.array([outputs_at(network, points(network)) for network in networks])
    assert len(results) == count and np.ptp(results, axis=0).max() <= tolerance + 1e-12


def test_files_that_differ_do_so_as_listed_above(shared):
    def at(name, change=lambda x: x):
        network = loaded(named(shared, name))
        return outputs_at(network, change(points(network)))

    assert at("controller_5_20.onnx", lambda x: x + 1) == pytest.approx(at("controller_5_20.mat"), abs=1e-6)
    assert at("InvertedPendulum_controller.polar").tolist() == at("controller_single_pendulum.nnet").tolist()
    for pair in [("controllerTora.h5", "controllerTora.onnx"), ("controllerB_nnv.h5", "controllerB.onnx")]:
        keras, exported = ([layer.document() for layer in loaded(named(shared, name)).layers] for name in pair)
        assert keras[-1]["activation"] == "linear" and [*keras[:-1], keras[-1] | {"activation": "relu"}] == exported
    for name in UNNAMED:
        assert at(name) == pytest.approx(11 * at(name.replace(".txt", ".mat")), abs=1e-12)
    normalised = at("VertCAS*.onnx", lambda x: x / 2) * 26.24923585890485 - 0.7194709316423972
    assert at("VertCAS*.nnet", lambda x: x * [8000, 100, 20] + [0, 0, 20]) == pytest.approx(normalised, abs=1e-4)
