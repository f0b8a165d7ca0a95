"""Graphs with several inputs and outputs, dead branches, memory and decisions."""

import io
import zipfile

import numpy as np
import onnx
import pytest
from evaluation import outputs_at, runtime_outputs
from onnx_graphs import assert_agree, float_bounds, load, model

import rigor

HEADS = "a = MatMul(x, w(2, 3)); b = Add(a, h); y = Tanh(b); v = MatMul(y, w(3, 1)); odd = Hardmax(y)"
TWO = {"h": [1, 3], "x": [1, 2]}


@pytest.mark.parametrize(
    ("output", "indices"), [(None, [0, 1]), ("v", [1]), (0, [0]), ([1, "y", 1], [1, 0, 1]), (np.int64(1), [1])]
)
def test_inputs_and_the_chosen_outputs_lie_end_to_end(tmp_path, output, indices):
    built = model(TWO, HEADS, outputs="y v")
    network = load(tmp_path, built, output=output)
    assert_agree(network, built, indices)
    assert network.input_shapes == {"h": (1, 3), "x": (1, 2)}


def test_an_output_that_cannot_be_read_matters_only_if_it_is_wanted(tmp_path):
    built = model(TWO, HEADS, outputs="y odd")
    with pytest.raises(rigor.InputError, match=r"'Hardmax'.*on the way to 'odd'. Set 'output' to those of 'y', 'odd'"):
        load(tmp_path, built)
    assert_agree(load(tmp_path, built, output="y"), built)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"output": "z"}, "no output 'z'. From index 0 on, it has 'y', 'v'"),
        ({"output": 2}, "no output 2"),
        ({"output": -1}, "no output -1"),
        ({"output": "0"}, "no output '0'"),
        ({"output": True}, "expected the name or the index"),
        ({"output": 0.5}, "expected the name or the index"),
        ({"output": []}, "the list is empty"),
        ({"outputs": ["u"]}, r"names 1, but the network has 4, from 'y' \[1, 3\], 'v' \[1, 1\]. Choose"),
        ({"output": "v"}, "is given 2, but takes 5.*belongs in 'memory'"),
        ({"memory": ["h"]}, "memory: expected a table"),
        ({"memory": {"y": "h"}}, "memory: its graph has no output 'h'"),
        ({"memory": {"g": "y"}}, "memory: its graph has no input 'g'"),
        ({"memory": {"h": "v"}}, r"'h' has the shape \(1, 3\), but the output 'v' has \(1, 1\)"),
        ({"memory": {"h": "y"}}, "needs a 'horizon'"),
        ({"input_shape": [1, 2]}, "not for a file"),
    ],
)
def test_tables_that_are_refused(tmp_path, table, message):
    onnx.save(model(TWO, HEADS, outputs="y v"), tmp_path / "net.onnx")
    with pytest.raises(rigor.InputError, match=message):
        rigor.Problem(inputs={"p": 0, "q": 0}, network={"file": tmp_path / "net.onnx", **table})


def test_a_branch_of_which_only_the_shape_is_used_may_hold_anything(tmp_path):
    text = "a = RandomNormalLike(x); b = Pow(a, x); c = Add(b, w(2, 1)); s = Shape(c); y = Expand(x, s)"
    assert outputs_at(load(tmp_path, model([1, 2], text)), [[3, 4]]).tolist() == [[3, 4, 3, 4]]
    with pytest.raises(rigor.InputError, match="'RandomNormalLike'"):
        load(tmp_path, model([1, 2], text.replace("Expand(x", "Expand(c")))


def test_an_input_of_whole_numbers_is_left_out_if_nothing_needs_it(tmp_path):
    built = model({"x": [1, 2], "flag": [1]}, "y = Relu(x)")
    built.graph.input[1].type.tensor_type.elem_type = onnx.TensorProto.BOOL
    assert load(tmp_path, built).input_shapes == {"x": (1, 2)}


@pytest.mark.parametrize("plant", ['[update]\np = "p/2 + u"', '[dynamics]\np = "u"'])
def test_memory_is_fed_back_at_the_next_sample(tmp_path, plant):
    onnx.save(built := model(TWO, HEADS, outputs="y v"), tmp_path / "net.onnx")
    (tmp_path / "loop.toml").write_text(
        'period = 1\nhorizon = 3\nparameters.h_1 = 0.25\nstates.p = 1\n[network]\nfile = "net.onnx"\n'
        f'memory = {{ h = "y" }}\ninputs = ["p", "h_1"]\noutputs = ["u"]\n{plant}'
    )
    p, h = 1, np.zeros(3)
    for _ in range(3):
        *h, u = runtime_outputs(built.SerializeToString(), [[*h, p, 0.25]], [0, 1])[0]
        p = (p / 2 if "update" in plant else p) + u
    result = rigor.reach(tmp_path / "loop.toml", jobs=1)
    found = [float(result.bounds[name].midpoint) for name in ("p", "h__0", "h__1", "h__2")]
    assert found == pytest.approx([p, *h], abs=1e-4)
    assert rigor.check(result.certificate, problem=tmp_path / "loop.toml", jobs=1).accepted
    problem = rigor.load_problem(tmp_path / "loop.toml")
    again = {**problem.system.source, "network": {**problem.system.source["network"], "layers": problem.network}}
    assert rigor.Problem(**again).system.fingerprints() == problem.system.fingerprints()


TIES = np.array([[0, 0, 0, 0], [1, 2, 2, 0], [3, 1, 3, 3], [0, 1, 2, 3], [2, -1, 1, -1], [0.5, 1, 0.5, 0.75]])


@pytest.mark.parametrize(
    "text",
    [
        "y = ArgMax(x, axis=1)",
        "y = ArgMin(x, axis=-1, keepdims=0)",
        "y = ArgMax(x, axis=1, select_last_index=1)",
        "y = ArgMax(x)",
        "a = Reshape(x, [2, 2]); b = ArgMin(a, select_last_index=1); c = Cast(b, to=1); y = Mul(c, f(-2.5))",
        "a = ReduceLogSumExp(x, [1]); b = Sub(x, a); c = Softmax(b); y = ArgMax(c, axis=1)",
        "a = Transpose(x); b = GreaterOrEqual(x, a); c = Less(x, f(2)); d = And(b, c); y = Cast(d, to=1)",
        "a = Equal(x, f(1)); b = LessOrEqual(x, f(2)); c = Not(b); d = Or(a, c); y = Where(d, f(0.1), f(-7))",
        "a = Greater(x, f(1)); b = Sin(x); y = Where(a, b, x)",
        "a = Sub(x, f(1.5)); b = Sign(a); c = Floor(a); d = Ceil(a); e = Round(a); y = Concat(b, c, d, e, axis=0)",
        "a = Sub(x, f(0.9)); y = Mod(a, f(-0.7071), fmod=1)",
    ],
)
def test_decisions_agree_with_onnxruntime_also_at_ties(tmp_path, text):
    built = model([1, 4], text, 20)
    network, expected = load(tmp_path, built), runtime_outputs(built.SerializeToString(), TIES)
    np.testing.assert_allclose(outputs_at(network, TIES), expected, atol=1e-6)
    if "Softmax" in text:
        with pytest.raises(rigor.InputError, match="near tie"):
            network.in_arithmetic("float32")
        assert outputs_at(load(tmp_path, built, logits=True, arithmetic="float32"), TIES).tolist() == TIES.tolist()
        return
    for point, values in zip(TIES, expected.tolist(), strict=True):
        bounds = float_bounds(network.in_arithmetic("float32"), point)
        assert all(low <= value <= high for (low, high), value in zip(bounds, values, strict=True))


CHOOSER = "q = Gemm(x, f([[1, 0, -1]]), f([0, 0.25, 0])); i = ArgMax(q, axis=1); y = Reshape(i, [-1])"


@pytest.mark.parametrize(
    "tables",
    [
        '[network]\nfile = "net.onnx"\noutputs = ["a"]\n[update]\nx = "x + [-0.4, 0, 0.4][a]"',
        '[networks.q]\nfile = "net.onnx"\n[update]\nx = "x + [-0.4, 0, 0.4][q((x))]"',
    ],
)
def test_a_loop_branches_on_the_action_that_a_network_chooses(tmp_path, tables):
    onnx.save(model([1, 1], CHOOSER), tmp_path / "net.onnx")
    require = '[[require]]\nalways = "abs(x) <= 0.3"\nat = [2]'
    (tmp_path / "loop.toml").write_text(f"period = 1\nhorizon = 2\nstates.x = [-0.9, 0.9]\n{tables}\n{require}")
    problem = rigor.load_problem(tmp_path / "loop.toml")
    assert "argmax" in str(problem.system.document()) and "ceil" not in str(problem.system.document())
    assert rigor.check(rigor.verify(problem, jobs=1, timeout=60).certificate, problem=problem, jobs=1).verdict == "safe"


def test_calls_of_a_family_may_nest(tmp_path):
    onnx.save(model([1, 1], CHOOSER), path := tmp_path / "net.onnx")
    tables = {"period": 1, "horizon": 1, "states": {"x": 0}, "networks": {"q": [path, path]}}
    problem = rigor.Problem(**tables, update={"x": "q[q[0](x) % 2](x - q[1]((x)))"})
    assert problem.system.source["update"]["x"] == "argmax(q[argmax(q[0](x)) % 2](x - argmax(q[1]((x)))))"


def test_a_model_of_stable_baselines_is_not_opened(tmp_path):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("data", "{}")
        archive.writestr("_stable_baselines3_version", "2.4.0")
    (tmp_path / "ppo.zip").write_bytes(stream.getvalue())
    with pytest.raises(rigor.InputError, match=r"pickles are never opened.*PPO\.load"):
        rigor.load_network(tmp_path / "ppo.zip")


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("conv", 1),
        ("dqn-cart-pole", 1),
        ("gelu", 1),
        ("gru-cell", 1),
        ("lstm", 3),
        ("ppo-pendulum", 3),
        ("product", 1),
        ("sac-pendulum", 1),
        ("two-heads", 2),
    ],
)
def test_the_exported_policies(shared, name, count):
    network = rigor.load_network(path := shared / f"policies/{name}.onnx")
    points = np.random.default_rng(0).normal(size=(20, network.inputs)).astype(np.float32)
    np.testing.assert_allclose(outputs_at(network, points), runtime_outputs(path, points, range(count)), atol=2e-5)


@pytest.mark.parametrize(
    ("name", "sizes"), [("overt-pendulum.nnet", (2, 1)), ("plus.keras", (3, 2)), ("activation-layer.keras", (3, 2))]
)
def test_the_other_policies_load(shared, name, sizes):
    network = rigor.load_network(shared / "policies" / name)
    assert (network.inputs, network.outputs) == sizes
