"""The MATLAB and .npz readers, and the choice of a reader."""

import gzip
import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from evaluation import outputs_at
from oracle import ROOT

import rigor

RNG = np.random.default_rng(0)


def outputs(network, point):
    return outputs_at(network, [point.ravel()])[0]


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


def test_in_floats_matlab_subtracts_before_it_scales(tmp_path):
    scipy.io.savemat(tmp_path / "net.mat", {"net": network_object()})
    real, single = (rigor.load_network(tmp_path / "net.mat", arithmetic=name) for name in ("real", "float32"))
    assert outputs(single, POINT) == pytest.approx(outputs(real, POINT))
    assert [layer.document()["bias"] for layer in single.layers[:2]] == [["-1", "3"], ["-1", "-1"]]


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


@pytest.mark.parametrize("name", ["net.onnx", "net.mat", "net.pkl", "net.h5", "net.npz", "net.nnet", "net"])
@pytest.mark.parametrize("content", [b"", b"version https://git-lfs\n" * 9, b"<!DOCTYPE html>" * 20, None])
def test_unreadable_files(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(rigor.InputError, match=name):
        rigor.load_network(tmp_path / name)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ps": {"name": "mapminmax", "gain": 2.0, "xoffset": 1.0, "ymin": -1.0}}, "'ps' holds settings of mapminmax"),
        ({"net": cells({"xoffset": 1.0, "gain": 2.0})}, "'net' holds settings of mapminmax"),
        ({"b": None}, "no biases"),
        ({"W": cells(W1 * 1j, W2)}, "not a full array of real numbers"),
        ({"W": cells(scipy.sparse.csc_array(W1), W2)}, "not a full array of real numbers"),
        ({"W": cells(W1 * np.nan, W2)}, "infinite or not a number"),
        ({"W": cells(W1.T, W2)}, "layer 1: bias: expected 2 entries"),
        ({"act": np.array(["tanh", "    "])}, "names no activations"),
        ({"act": cells("tanh", "softmax")}, "'softmax' is unknown"),
    ],
)
def test_matlab_cell_arrays_that_are_refused(tmp_path, changes, message):
    content = {"W": cells(W1, W2), "b": cells(B1, B2), "act": cells("tanh", "linear")}
    scipy.io.savemat(tmp_path / "net.mat", {k: v for k, v in (content | changes).items() if v is not None})
    with pytest.raises(rigor.InputError, match=message):
        rigor.load_network(tmp_path / "net.mat")


@pytest.mark.parametrize("options", [{"do_compression": True}, {}])
def test_other_matlab_variables_are_left_alone(tmp_path, options):
    others = {"note": "\u00e9", "s": scipy.sparse.eye_array(900).tocsc(), "z": 1j, "empty": {}, "flag": True, "xmin": 0}
    scipy.io.savemat(tmp_path / "net.mat", {"W": cells(W1, W2), "b": cells(B1, B2), **others}, **options)
    network = rigor.load_network(tmp_path / "net.mat", activations=["tanh", "linear"])
    assert outputs(network, POINT) == pytest.approx(forward(POINT))


def test_matlab_versions(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"W": W1, "b": B1}, format="4")
    network = rigor.load_network(tmp_path / "old.mat", activations=["linear"])
    assert outputs(network, POINT) == pytest.approx((W1 @ POINT + B1).ravel())
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF")
    with pytest.raises(rigor.InputError, match=r"version 7\.3.*-v7"):
        rigor.load_network(tmp_path / "new.mat")


SQUARE = RNG.normal(size=(2, 2))


@pytest.mark.parametrize(
    "arrays",
    [
        {"W1": W1, "b1": B1, "W2": W2, "b2": B2},
        {"W10": W2, "b10": B2.ravel(), "W9": W1, "b9": B1.T},
        {"net.0.weight": W1, "net.0.bias": B1, "net.2.weight": W2, "net.2.bias": B2},
        {"kernel_0": W1.T, "bias_0": B1, "kernel_1": W2.T, "bias_1": B2},
        {"W0": W1.T, "b0": B1, "W1": W2.T, "b1": B2},
        {f"arr_{k}": part for k, part in enumerate([W1.T, B1.ravel(), W2.T, B2.ravel()])},
    ],
)
def test_npz_layouts(tmp_path, arrays):
    np.savez_compressed(tmp_path / "named.npz", **arrays, activations=["tanh", "linear"])
    assert outputs(rigor.load_network(tmp_path / "named.npz"), POINT) == pytest.approx(forward(POINT))
    np.savez(tmp_path / "bare.npz", **arrays)
    with pytest.raises(rigor.InputError, match="names no activations"):
        rigor.load_network(tmp_path / "bare.npz")


@pytest.mark.parametrize(("name", "matrix"), [("W", SQUARE), ("kernel", SQUARE.T)])
def test_the_name_orients_a_square_matrix(tmp_path, name, matrix):
    np.savez(tmp_path / "net.npz", **{name: matrix})
    network = rigor.load_network(tmp_path / "net.npz", activations=["linear"])
    assert outputs(network, POINT) == pytest.approx((SQUARE @ POINT).ravel())


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"arr_0": SQUARE, "arr_1": np.ones(2)}, "a row or a column"),
        ({"W1": W1, "mean": np.ones(2)}, "'mean' has no clear place"),
        ({"W1": W1, "weight1": W1}, "no clear place"),
        ({"W1": W1, "b2": B2}, "not one numbered series"),
        ({"actor.0.weight": SQUARE, "critic.1.weight": SQUARE}, "not one numbered series"),
        ({"W1": np.ones(3)}, "not a matrix"),
        ({"W1": SQUARE, "b1": SQUARE}, "not a vector"),
        ({"W1": cells(W1, W2)}, "pickled objects"),
        ({"W1": W1, "activations": ["relu", "relu"]}, "must be 1 names"),
    ],
)
def test_npz_files_that_are_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "net.npz", **arrays)
    with pytest.raises(rigor.InputError, match=message):
        rigor.load_network(tmp_path / "net.npz")


@pytest.mark.parametrize(("name", "pack"), [("net", bytes), ("net.mat", bytes), ("net.onnx.gz", gzip.compress)])
def test_the_content_chooses_the_reader(tmp_path, name, pack):
    original = ROOT / "examples/robot-arm.onnx"
    (tmp_path / name).write_bytes(pack(original.read_bytes()))
    assert (
        outputs(rigor.load_network(tmp_path / name), POINT).tolist()
        == outputs(rigor.load_network(original), POINT).tolist()
    )


def test_pickles_and_other_objects_are_refused(tmp_path):
    (tmp_path / "net.pt").write_bytes(pickle.dumps([1]))
    with pytest.raises(rigor.InputError, match="pickle, which is never opened"):
        rigor.load_network(tmp_path / "net.pt")
    with pytest.raises(rigor.InputError, match="Expected a file name"):
        rigor.load_network(3)
