"""Files from the real exporters (fixtures/export.py wrote them), and models in memory."""

import json
import shutil
import sys
import warnings

import h5py
import numpy as np
import pytest
from evaluation import outputs_at
from oracle import ROOT
from scipy.special import expit, softmax
from sklearn.decomposition import PCA
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

import rigor

FIXTURES = ROOT / "tests/fixtures"
RECORDS = {name: json.loads((FIXTURES / name / "expected.json").read_text()) for name in ("torch", "sklearn", "keras")}
REFUSED = {
    "three-classes.onnx": "'Softmax'.*logits",
}


@pytest.mark.parametrize(("library", "name"), [(key, name) for key in RECORDS for name in RECORDS[key]["outputs"]])
def test_exported_files_compute_what_their_models_did(library, name):
    path, record = FIXTURES / library / name, RECORDS[library]
    if name in REFUSED:
        with pytest.raises(rigor.InputError, match=REFUSED[name]):
            rigor.load_network(path)
    elif name == "skip-keras3.onnx":  # this exporter turns the constants of Normalization into inputs
        with pytest.raises(rigor.InputError, match=r"is given 4, but takes 12. Its tensors are"):
            rigor.Problem(inputs=dict.fromkeys("abcd", 0), network=path)
    else:
        found = outputs_at(rigor.load_network(path), record["inputs"])
        np.testing.assert_allclose(found, record["outputs"][name], atol=2e-6, rtol=0)


def test_the_scores_of_an_exported_classifier(tmp_path):
    shutil.copy(FIXTURES / "sklearn/three-classes.onnx", tmp_path)
    text = 'inputs = {a = 0, b = 0, c = 0, d = 0}\nnetwork = {file = "three-classes.onnx", logits = true}'
    (tmp_path / "problem.toml").write_text(text)
    scores = outputs_at(rigor.load_problem(tmp_path / "problem.toml").network, RECORDS["sklearn"]["inputs"])
    np.testing.assert_allclose(softmax(scores, axis=1), RECORDS["sklearn"]["outputs"]["three-classes.onnx"], atol=1e-6)


@pytest.mark.parametrize("name", ["residual-dynamo.onnx", "plain-dynamo.onnx", "policy-dynamo.onnx"])
def test_a_branching_export_is_proved_and_checked(name):
    record = RECORDS["torch"]
    inputs = {f"x{k}": [x - 0.01, x + 0.01] for k, x in enumerate(record["inputs"][0])}
    value, path = record["outputs"][name][0][0], FIXTURES / "torch" / name
    for condition, verdict in [(f"abs(y1 - {value}) <= 0.05", "safe"), (f"y1 >= {value} + 0.001", "unsafe")]:
        problem = rigor.Problem(inputs=inputs, network=path, require=[{"always": condition}])
        assert rigor.check(rigor.verify(problem, jobs=1).certificate, problem=problem).verdict == verdict


def edited(folder, name, old, new):
    path = shutil.copy(FIXTURES / "keras" / name, folder)
    with h5py.File(path, "r+") as file:
        assert old in file.attrs["model_config"]
        file.attrs["model_config"] = file.attrs["model_config"].replace(old, new, 1)
    return path


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("plain", '"Dropout"', '"Lambda"', r"layer 'dropout' \('Lambda'\): this layer is not supported"),
        ("plain", '"Sequential"', '"Policy"', "code of its own"),
        ("plain", '"tanh"', '"hard_sigmoid"', "'hard_sigmoid' is not supported"),
        ("plain", '"tanh"', '"softmax"', "logits"),
        ("plain", '"threshold": 0.0', '"threshold": 0.1', "threshold"),
        ("plain", '"use_bias": true', '"use_bias": false', "more weights"),
        ("plain", '"units": 5', '"units": 6', "not that of its units"),
        ("plain", '"dtype": "float32", "units"', '"dtype": "mixed_float16", "units"', "'mixed_float16'"),
        ("plain", '"dtype": "float32", "sparse"', '"dtype": "int32", "sparse"', "not of type float32"),
        ("skip", "0, 0, {}]", '0, 0, {"training": true}]', "called with.*training"),
        ("skip", '[[["normalization", 0', '[[["add", 0', "its own result"),
    ],
)
def test_keras_models_that_are_refused(tmp_path, name, old, new, message):
    with pytest.raises(rigor.InputError, match=message):
        rigor.load_network(edited(tmp_path, f"{name}-keras2.h5", old, new))


@pytest.mark.parametrize(
    ("change", "message"),
    [("link", "only a link"), ("external", "another file"), ("huge", "limit on weights"), ("bare", "only its weights")],
)
def test_keras_weights_come_from_the_file_itself(tmp_path, change, message):
    path, name = shutil.copy(FIXTURES / "keras/plain-keras2.h5", tmp_path), "model_weights/dense/dense/bias:0"
    (tmp_path / "raw").write_bytes(bytes(20))
    with h5py.File(path, "r+") as file:
        del file[name]
        if change == "link":
            file[name] = h5py.ExternalLink(FIXTURES / "keras/plain-keras2.h5", name)
        elif change == "external":
            file.create_dataset(name, (5,), "f4", external=[(tmp_path / "raw", 0, 20)])
        elif change == "huge":
            file.create_dataset(name, (10**6, 10**6), "f4", compression="gzip")
        else:
            del file.attrs["model_config"]
    with pytest.raises(rigor.InputError, match=message):
        rigor.load_network(path)


def test_a_keras_file_that_is_cut_off(tmp_path):
    (tmp_path / "net.h5").write_bytes((FIXTURES / "keras/plain-keras2.h5").read_bytes()[:-100])
    with pytest.raises(rigor.InputError, match=r"net\.h5: not a readable Keras file .*truncated"):
        rigor.load_network(tmp_path / "net.h5")


def test_a_missing_h5py_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(rigor.InputError, match=r"needs h5py.*\[keras\]"):
        rigor.load_network(FIXTURES / "keras/plain-keras3.keras")


DATA = np.random.default_rng(0).normal(size=(40, 3)) * [1, 2, 3] + 1
SMALL = {"hidden_layer_sizes": (4, 3), "max_iter": 5, "random_state": 0}


def fitted(model, targets):
    with warnings.catch_warnings(action="ignore"):
        return model.fit(DATA, targets)


@pytest.mark.parametrize(
    ("model", "targets"),
    [
        *[(MLPRegressor(activation=name, **SMALL), DATA[:, :2]) for name in ("identity", "relu", "tanh", "logistic")],
        (MLPClassifier(**SMALL), DATA[:, 0] > 1),
        (MLPClassifier(**SMALL), DATA > 1),
        (make_pipeline(StandardScaler(), "passthrough", MLPRegressor(**SMALL)), DATA[:, 0]),
        (make_pipeline(StandardScaler(with_mean=False), MLPClassifier(**SMALL)), DATA[:, 0] > 1),
        (make_pipeline(MinMaxScaler((-1, 2), clip=True), MLPRegressor(**SMALL)), DATA[:, 0]),
    ],
)
def test_scikit_learn_models(model, targets):
    expected = getattr(fitted(model, targets), "predict_proba", model.predict)(2 * DATA).reshape(len(DATA), -1)
    problem = rigor.Problem(inputs=dict.fromkeys("abc", 0), network=model)
    np.testing.assert_allclose(outputs_at(problem.network, 2 * DATA), expected, atol=1e-12)


def test_scikit_learn_models_that_are_refused():
    class Doubled(MLPRegressor):
        def predict(self, points):
            return 2 * super().predict(points)

    classifier = fitted(MLPClassifier(**SMALL), DATA.argmax(axis=1))
    for model, message in [
        (MLPRegressor(), "not a fitted"),
        (classifier, "softmax"),
        (fitted(Doubled(**SMALL), DATA[:, 0]), r"predict\(\) of its own"),
        (fitted(make_pipeline(PCA(), MLPRegressor(**SMALL)), DATA[:, 0]), "the step PCA"),
    ]:
        with pytest.raises(rigor.InputError, match=message):
            rigor.load_network(model)
    scores = outputs_at(rigor.load_network(classifier, logits=True), DATA)
    np.testing.assert_allclose(softmax(scores, axis=1), classifier.predict_proba(DATA), atol=1e-12)


class Tensor:
    """As much of PyTorch as the reader touches. fixtures/export.py tries the reader on the real thing."""

    dtype = "torch.float32"
    detach = cpu = double = is_floating_point = lambda self: self

    def __init__(self, values):
        self.numpy = lambda: np.array(values, dtype=float)


def module(name, *children, package="torch.nn.modules", **fields):
    methods = {"forward": None, "named_modules": None, "__iter__": lambda _: iter(children), "__module__": package}
    made = type(name, (), methods)()
    vars(made).update({"training": False} | fields)
    return made


def linear(weights, bias=None):
    return module("Linear", weight=Tensor(weights), bias=bias and Tensor(bias))


def test_a_sequential_module():
    twice = linear([[1, 2], [-3, 0.5]], [0.25, -1])
    statistics = {"running_mean": Tensor([1, 2]), "running_var": Tensor([3.5, 0.5]), "weight": None, "bias": None}
    inner = module("Sequential", module("Dropout", p=0.5), module("_BatchNorm", eps=0.5, **statistics), twice)
    model = module("Sequential", twice, module("LeakyReLU", negative_slope=0.1), inner, module("Sigmoid"))
    first = DATA[:, :2] @ [[1, -3], [2, 0.5]] + [0.25, -1]
    normalised = (np.maximum(first, float(np.float32(0.1)) * first) - [1, 2]) / [2, 1]
    problem = rigor.Problem(inputs={"a": 0, "b": 0}, network={"layers": model, "outputs": ["u", "v"]})
    expected = expit(normalised @ [[1, -3], [2, 0.5]] + [0.25, -1])
    np.testing.assert_allclose(outputs_at(problem.network, DATA[:, :2]), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (module("GELU"), r"module \[1\] \(GELU\): this module is not supported"),
        (module("ReLU", package="mine"), r"forward\(\) of its own"),
        (module("ReLU", _forward_hooks={0: abs}), "hooks"),
        (module("Dropout", p=0.5, training=True), r"model\.eval"),
        (module("_BatchNorm", training=True), r"model\.eval"),
        (module("Softplus", beta=1, threshold=3), "jumps"),
        (linear([[1, 2]]), "do not fit"),
    ],
)
def test_modules_that_are_refused(last, message):
    with pytest.raises(rigor.InputError, match=message):
        rigor.load_network(module("Sequential", linear([[1]]), last))
