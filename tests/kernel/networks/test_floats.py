"""Networks in float32 and float64, against NumPy, onnxruntime and rationals."""

import itertools
import json
import random
import tomllib
from fractions import Fraction

import numpy as np
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st
from onnx import helper, numpy_helper
from oracle import ROOT, assert_inside_flowpipe, examples, trajectory

import rigor
from rigor.kernel.rules import replay

KINDS = {"float32": np.float32, "float64": np.float64}
LEAVES = [{"rule": "interval"}, {"rule": "linear"}, {"rule": "taylor", "order": 2}]
NUMPY = {
    "linear": lambda z: z,
    "relu": lambda z: np.maximum(z, 0),
    "leaky_relu(0.3)": lambda z: np.where(z < 0, z * 0.3, z),
    "clip(-0.1, 0.7)": lambda z: np.clip(z, -0.1, 0.7),
    "tanh": np.tanh,
    "sigmoid": lambda z: 1 / (1 + np.exp(-z)),
    "softplus": lambda z: np.logaddexp(z, 0),
    "elu": lambda z: np.where(z < 0, np.exp(np.minimum(z, 0)) - 1, z),
    "(z + 1000.1) - 1000": lambda z: (z + 1000.1) - 1000,
    "z*z/(1 + abs(z))": lambda z: z * z / (1 + abs(z)),
}
OPERATORS = {"relu": "Relu", "tanh": "Tanh", "sigmoid": "Sigmoid", "softplus": "Softplus", "elu": "Elu"}
seeds, arithmetics = st.integers(0, 2**32), st.sampled_from(list(KINDS))


def random_network(rng, kind, names, sizes=(3, 9, 4, 2)):
    """Biases that swallow their inputs, and sums that cancel."""
    layers = []
    for before, after in itertools.pairwise(sizes):
        weights = rng.normal(size=(after, before)) * 10.0 ** rng.integers(-2, 2, (after, before))
        bias = rng.normal(size=after) * 10.0 ** rng.integers(-2, 3, after)
        layers.append((weights.astype(kind), bias.astype(kind), str(rng.choice(names))))
    return layers


def bounds_by_each_rule(layers, point, radius, arithmetic, precision):
    inputs = {f"x{i}": [Fraction(x) - radius, Fraction(x) + radius] for i, x in enumerate(point.tolist())}
    system = rigor.Problem(inputs=inputs, network={"layers": rigor.Network(layers), "arithmetic": arithmetic}).system
    cells = [((), {**leaf, "precision": precision}) for leaf in LEAVES]
    return [outcome.bounds for _, outcome in replay.replay_cells(system, cells, lambda: None)]


def assert_inside(all_bounds, outputs):
    for bounds in all_bounds:
        assert all(span.contains(Fraction(y)) for span, y in zip(bounds, outputs.ravel().tolist(), strict=True))


def summed(terms, rng):
    """In a random order and grouping."""
    terms = list(terms)
    while len(terms) > 1:
        terms.append(terms.pop(rng.integers(len(terms))) + terms.pop(rng.integers(len(terms))))
    return terms[0]


@given(seeds, arithmetics, st.sampled_from([0, Fraction(1, 1000)]), st.sampled_from([8, 53, 80]))
def test_numpy_is_inside_in_any_order(seed, arithmetic, radius, precision):
    rng, kind = np.random.default_rng(seed), KINDS[arithmetic]
    layers, point = random_network(rng, kind, list(NUMPY)), rng.normal(size=3)
    bounds = bounds_by_each_rule(layers, point, radius, arithmetic, precision)
    for order in range(4):
        values = point.astype(kind)
        for weights, bias, name in layers:
            sums = summed([*(weights * values).T, bias], rng) if order else weights @ values + bias
            with np.errstate(all="ignore"):
                values = NUMPY[name](sums)
        assert values.dtype == kind
        assert_inside(bounds, values)


@given(seeds, st.sampled_from([0, Fraction(1, 1000)]))
def test_onnxruntime_is_inside(seed, radius):
    rng = np.random.default_rng(seed)
    layers, point = random_network(rng, np.float32, list(OPERATORS), (3, 40, 5, 2)), rng.normal(size=3)
    nodes, tensors = [], []
    for k, (weights, bias, name) in enumerate(layers):
        tensors += [numpy_helper.from_array(weights, f"w{k}"), numpy_helper.from_array(bias, f"b{k}")]
        nodes.append(helper.make_node("Gemm", [f"x{k}", f"w{k}", f"b{k}"], [f"z{k}"], transB=1))
        nodes.append(helper.make_node(OPERATORS[name], [f"z{k}"], [f"x{k + 1}"]))
    ends = [[helper.make_tensor_value_info(name, 1, [1, size])] for name, size in (("x0", 3), ("x3", 2))]
    graph = helper.make_graph(nodes, "net", *ends, tensors)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)
    (outputs,) = session.run(None, {"x0": point.astype(np.float32)[None]})
    assert_inside(bounds_by_each_rule(layers, point, radius, "float32", 53), outputs)


def test_a_long_sum_that_rounds_one_way_throughout_is_inside_and_fills_the_bound():
    count, small = 200, np.float32(2.0**-24)
    layers = [(np.ones((1, count + 1), np.float32), np.zeros(1, np.float32), "linear")]
    point = np.array([1, *[small] * count], dtype=np.float64)
    assert np.cumsum(point.astype(np.float32))[-1] == 1
    inputs = {f"x{i}": Fraction(x) for i, x in enumerate(point.tolist())}
    problem = rigor.Problem(inputs=inputs, network={"layers": layers, "arithmetic": "float32"})
    (span,) = rigor.reach(problem).bounds.values()
    assert 1 - 10 * Fraction(float(small)) < span.lo <= 1


@pytest.mark.parametrize(("weight", "x"), [(2.0**100, 2.0**-130), (2.0**-130, 2.0**100), (2.0**-70, 2.0**-70)])
def test_underflow_may_flush_to_zero(weight, x):
    layers = [(np.array([[weight]]), np.zeros(1), "linear")]
    found = bounds_by_each_rule(layers, np.array([x]), 0, "float32", 300)
    assert_inside(found, np.zeros(1))
    assert_inside(found, np.array([weight * x]))


@pytest.mark.parametrize("text", ["z*{0}", "{0}*z", "z/{0}", "{0}/z", "{0}**3", "z**{0}", "{0}**z", "exp({0})", "-{0}"])
def test_each_operation_passes_on_the_error_of_each_argument(text):
    text = text.format("((z + 1000.1) - 1000)")
    for z in np.linspace(0.6, 3, 5, dtype=np.float32):
        bounds = bounds_by_each_rule([([[1]], [0], text)], np.array([z]), 0, "float32", 53)
        assert_inside(bounds, eval(text, {"z": z, "exp": np.exp}))


@pytest.mark.parametrize("execution", ["separate", "fused"])
def test_a_named_execution_on_a_box_holds_its_corners(execution):
    network = {"layers": [([[1, -0.5]], [0])], "arithmetic": "float32"}
    pinned = rigor.Problem(inputs={"a": [0, 1], "b": [0, 1]}, network=network).system.pinned({}, (), None, execution)
    ((_, outcome),) = replay.replay_cells(pinned, [((), {"rule": "interval", "precision": 53})], lambda: None)
    assert_inside([outcome.bounds * 2], np.array([-0.5, 1]))


def nearest(value, kind):
    """Converting through a double could round twice."""
    guess = kind(float(value))
    choices = [guess, *(np.nextafter(guess, kind(way)) for way in (-np.inf, np.inf))]
    odd = [int(choice.view(f"u{choice.itemsize}")) & 1 for choice in choices]
    return min(zip((abs(Fraction(float(c)) - value) for c in choices), odd, map(float, choices), strict=True))[2]


@examples(2)
@given(seeds, arithmetics, st.sampled_from(["separate", "fused"]), st.sampled_from([1, 2**-140, 2**-1060]))
def test_a_named_execution_is_followed_exactly(seed, arithmetic, execution, scale):
    rng, kind = random.Random(seed), KINDS[arithmetic]

    def entry():
        """Ties among them."""
        return rng.choice([1, -1]) * rng.choice(
            [Fraction(rng.randint(0, 99), 7), Fraction(2 ** (np.finfo(kind).nmant + 1) + 1), 1]
        )

    def rounded(value):
        return Fraction(nearest(value, kind))

    layers = [
        ([[entry() for _ in range(2)] for _ in range(2)], [entry() * Fraction(scale) for _ in range(2)], name)
        for name in ("leaky_relu(0.3)", "linear")
    ]
    values = {"a": entry() * Fraction(scale), "b": entry() * Fraction(scale)}
    problem = rigor.Problem(inputs=values, network={"layers": layers, "arithmetic": arithmetic})
    pinned = problem.system.pinned({}, (), None, execution)
    ((_, outcome),) = replay.replay_cells(pinned, [((), {"rule": "interval", "precision": 1024})], lambda: None)
    expected = [rounded(x) for x in values.values()]
    for weights, bias, name in layers:
        sums = []
        for row, offset in zip(weights, bias, strict=True):
            total = rounded(offset) if execution == "fused" else 0
            for w, x in zip(row, expected, strict=True):
                total = rounded(total + (rounded(w) * x if execution == "fused" else rounded(rounded(w) * x)))
            sums.append(total if execution == "fused" else rounded(total + rounded(offset)))
        expected = [z if z > 0 or name == "linear" else rounded(z * rounded(Fraction(3, 10))) for z in sums]
    for span, value in zip(outcome.bounds, expected, strict=True):
        assert span.contains(value) and (scale < 1e-300 or span.is_point())


def cancellation(**network):
    tables = tomllib.loads((ROOT / "tests/traps/cancellation.toml").read_text())
    return rigor.Problem(**tables | {"network": tables["network"] | network, "require": [{"always": "y >= 0.25"}]})


@pytest.mark.parametrize("arithmetic", KINDS)
def test_cancellation_is_safe_over_the_reals_and_unsafe_in_floats(arithmetic):
    real, deployed = rigor.verify(cancellation()), rigor.verify(cancellation(arithmetic=arithmetic))
    assert (real.verdict, real.arithmetic, deployed.verdict, deployed.arithmetic) == (
        "safe",
        "real",
        "unsafe",
        arithmetic,
    )
    document = json.loads(json.dumps(deployed.certificate.document))
    assert document["claim"]["execution"] == deployed.counterexample.execution == "separate"
    assert document["problem"]["network"]["ulps"] == "8" and arithmetic in rigor.check(document).statement
    assert "arithmetic" in rigor.check(real.certificate, problem=cancellation(arithmetic=arithmetic)).reason
    assert "arithmetic" in rigor.check(document, problem=cancellation(arithmetic=arithmetic, ulps=9)).reason
    forged = json.loads(json.dumps(real.certificate.document))
    forged["problem"]["network"]["arithmetic"] = arithmetic
    assert not rigor.check(forged).accepted
    for execution in (None, "other"):
        assert not rigor.check(document | {"claim": document["claim"] | {"execution": execution}}).accepted


def alone(layers, text, x=(1, 2), **network):
    table = {"layers": layers, "arithmetic": "float32", **network}
    return rigor.verify(rigor.Problem(inputs={"x": x}, network=table, require=[{"always": text}]), jobs=1)


def test_possible_overflow_is_unknown():
    result = alone([([["2^127"]], [0], "relu"), ([["2^-127"]], [0], "linear")], "y1 < 3", x=2)
    assert result.verdict == "unknown" and "overflow" in result.reason
    assert alone([([["2^126"]], [0], "relu"), ([["2^-100"]], [0], "linear")], "y1 < 2^28").verdict == "safe"


@pytest.mark.parametrize("name", ["leaky_relu(1e39)", "elu(1e39)"])
def test_a_parameter_that_overflows_is_unknown(name):
    assert alone([([["-1e-5"]], [0], name)], "y1 > -1e35", x=2).verdict == "unknown"


def test_a_library_function_is_not_its_formula():
    def problem(activation):
        network = {"layers": [([[100]], [0], activation)], "arithmetic": "float32"}
        return rigor.Problem(inputs={"x": [1, 2]}, network=network, require=[{"always": "y1 < 300"}])

    certificate = rigor.verify(problem("softplus")).certificate
    assert "arithmetic" in rigor.check(certificate, problem=problem("log(1 + exp(z))")).reason


def test_the_allowance_for_library_functions_counts():
    layers = [([[100]], [0], "tanh")]
    assert alone(layers, "y1 <= 1.000002").verdict == "safe"
    assert alone(layers, "y1 <= 1.000002", ulps=20).verdict == alone(layers, "y1 <= 1").verdict == "unknown"
    assert alone([([[100]], [0], "clip(0, 1)")], "y1 <= 1").verdict == "safe"
    assert alone([([[100]], [0], "clip(0, 0.1)")], "y1 <= 0.1").verdict == "unsafe"


@pytest.mark.parametrize("network", [{"arithmetic": "float16"}, {"ulps": 3}, {"arithmetic": "float32", "ulps": 0}])
def test_bad_settings_name_their_place(network):
    with pytest.raises(rigor.InputError, match=r"\[network\] (arithmetic|ulps)"):
        cancellation(**network)


def loop(arithmetic, bias, last="linear", **tables):
    layers = [([[1]], [bias], "relu"), ([[-1]], [bias], last)]
    network = {"layers": layers, "outputs": ["u"], "arithmetic": arithmetic}
    return rigor.Problem(
        period=0.25, horizon=2, states={"x": [1, 1.01]}, network=network, dynamics={"x": "u"}, **tables
    )


def test_a_loop_holds_the_runs_of_its_float32_controller():
    result, bias = rigor.reach(loop("float32", 2**15), jobs=1), np.float32(2**15)
    for start in np.linspace(1, 1.01, 7):
        solution = trajectory(
            lambda t, x, u: [u], lambda t, x: float(bias - (np.float32(x[0]) + bias)), [start], np.arange(9) / 4
        )
        assert_inside_flowpipe(result, solution)
    assert result.bounds["x"].width < 0.2 and rigor.check(result.certificate).accepted


def test_a_loop_that_only_rounding_breaks():
    require = [{"always": "x < 0.5", "at": [2]}]
    assert rigor.verify(loop("real", 2**26, require=require), jobs=1).verdict == "safe"
    result = rigor.verify(loop("float32", 2**26, require=require), jobs=1)
    assert result.verdict == "unsafe" and rigor.check(result.certificate).accepted


def test_the_image_of_a_library_function_is_not_taken_for_granted():
    require = [{"always": "u >= -1"}]
    assert rigor.verify(loop("real", -100, "tanh", require=require), jobs=1).verdict == "safe"
    assert rigor.verify(loop("float32", -100, "tanh", require=require), jobs=1).verdict == "unknown"


@pytest.mark.parametrize("name", ["paper/acc.toml", "arch-comp/single-pendulum.toml", "arch-comp/tora-reach-tanh.toml"])
def test_public_controllers_are_safe_in_float32(shared, name):
    tables = rigor.load_problem(shared / name).system.document()
    result = rigor.verify(rigor.Problem(**tables | {"network": tables["network"] | {"arithmetic": "float32"}}), jobs=1)
    assert result.verdict == "safe" and rigor.check(result.certificate).arithmetic == "float32"
