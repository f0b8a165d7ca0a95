"""Windows, products, reductions and recurrent cells against onnxruntime: over the reals, and exactly in float32."""

import math
from fractions import Fraction

import numpy as np
import onnx
import pytest
from evaluation import outputs_at, runtime_outputs
from hypothesis import assume, given
from hypothesis import strategies as st
from onnx.reference import ReferenceEvaluator
from onnx_graphs import assert_agree, float_bounds, load, model
from oracle import examples

import rigor
from rigor.search.attempt import Effort, Task
from rigor.search.options import Options
from rigor.search.strategy import Job, resolve


def assert_enclosed(folder, built):
    """The float32 bounds at a point hold onnxruntime's outputs, with no tolerance, and are narrow."""
    network = load(folder, built)
    assert_agree(network, built)
    point = np.random.default_rng(2).normal(size=network.inputs).astype(np.float32)
    bounds = float_bounds(network.in_arithmetic("float32"), point)
    for (low, high), value in zip(bounds, runtime_outputs(built.SerializeToString(), [point])[0].tolist(), strict=True):
        assert low <= value <= high < low + 0.01 * (1 + abs(value))


@examples(0.4)
@given(st.data(), st.sampled_from(["Conv", "ConvTranspose", "MaxPool", "AveragePool"]), st.integers(1, 2))
def test_random_windows(tmp_path, data, kind, rank):
    def each(low, high):
        return [data.draw(st.integers(low, high)) for _ in range(rank)]

    sizes, kernel, groups = each(3, 5), each(1, 3), data.draw(st.integers(1, 2))
    options = {"strides": each(1, 2), "dilations": each(1, 2)}
    assume(all((k - 1) * d < n for k, d, n in zip(kernel, options["dilations"], sizes, strict=True)))
    if mode := kind != "ConvTranspose" and data.draw(st.sampled_from(["", "", "VALID", "SAME_UPPER", "SAME_LOWER"])):
        options |= {"auto_pad": mode, "dilations": [1] * rank}
    else:
        options["pads"] = [data.draw(st.integers(0, min(k - 1, 1))) for k in kernel * 2]
    if "Conv" in kind:
        shape = (2 * groups, 2, *kernel)
        operands, options = f"w{shape}, w({2 * groups}), ", options | {"group": groups}
        if kind == "ConvTranspose":
            options["output_padding"] = [data.draw(st.integers(0, stride - 1)) for stride in options["strides"]]
    else:
        operands, options = (
            "",
            options | {"kernel_shape": kernel, "ceil_mode": 0 if mode else data.draw(st.integers(0, 1))},
        )
        options |= {"count_include_pad": data.draw(st.integers(0, 1))} if kind == "AveragePool" else {}
    assert_enclosed(tmp_path, model([1, 2 * groups, *sizes], f"y = {kind}(x, {operands}**{options})", 19))


ROW, BLOCK = [1, 3], [2, 2, 3]
GELU = "a = Div(x, f(1.4142135)); b = Erf(a); c = Add(b, f(1)); d = Mul(x, c); y = Mul(d, f(0.5))"
GELU_BY_TANH = (
    "a = Mul(x, x); b = Mul(x, a); c = Mul(f(0.044715), b); d = Add(x, c); e = Mul(f(0.79788), d); g = Tanh(e);"
    "h = Add(f(1), g); k = Mul(x, h); y = Mul(f(0.5), k)"
)
GRAPHS = [
    ([2, 2, 2, 3], "a = GlobalMaxPool(x); b = GlobalAveragePool(x); y = Concat(a, b, axis=1)"),
    ([1, 1, 2], "a = Gather(x, [0, 0, 1, 1], axis=2); y = Conv(a, w(2, 1, 2))"),
    ([1, 1, 3, 3, 3], "a = Conv(x, w(1, 1, 2, 2, 2)); b = Relu(a); y = MaxPool(b, kernel_shape=[2, 2, 1])"),
    (ROW, "a = MatMul(x, w(3, 3)); b = Sigmoid(a); c = Mul(x, b); d = Transpose(x); y = Mul(c, d)"),
    (ROW, "a = MatMul(x, w(3, 3)); b = Exp(a); c = Div(x, b); y = Div(w(3), b)"),
    (ROW, "a = MatMul(x, w(3, 3)); b = Softplus(x); y = Div(a, b)"),
    (BLOCK, "a = Transpose(x, perm=[0, 2, 1]); y = MatMul(x, a)"),
    (ROW, "a = Gather(x, [0], axis=1); y = Gemm(x, x, a, transB=1)"),
    (ROW, "a = Exp(w(3)); b = Sqrt(p(1)); c = Mul(x, a); y = Div(c, b)"),
    (ROW, "a = Pow(x, f([2, 3, 2])); b = Pow(p(3), x); c = Pow(b, f(-0.5)); d = Pow(w(3), [2]); y = Sum(a, c, d)"),
    (ROW, "a = Abs(x); b = Add(a, f(1)); c = Log(b); d = Sqrt(b); e = Reciprocal(b); y = Mean(c, d, e, w(1))"),
    (ROW, "a = Neg(x); b = Max(x, a, w(3)); c = Transpose(x); y = Min(b, c, x)"),
    (ROW, "a = Sin(x); b = Cos(a); c = Tan(b); d = Atan(c); y = Softsign(d)"),
    (ROW, "a = Mish(x); b = HardSwish(x); c = Celu(x, alpha=0.5); d = Asinh(x); y = Concat(a, b, c, d, axis=0)"),
    (ROW, "a = Tanh(x); b = Mul(a, f(0.5)); c = Atanh(b); d = Add(b, f(2)); e = Acosh(d); y = Sub(c, e)"),
    (ROW, "a = Add(x, f(3)); b = Clip(a, f(0), f(6)); c = Mul(x, b); d = HardSigmoid(x); y = Div(c, a)"),
    (ROW, "a = Clip(x, f(-1)); b = Min(a, f([1, inf, 2])); c = Mul(b, x); d = HardSigmoid(x); y = Mul(c, d)"),
    (ROW, GELU_BY_TANH),
    (ROW, GELU),
    (ROW, "y = Gelu(x)"),
    (ROW, "a = Sinh(x); b = Cosh(x); c = Div(a, b); d = Asin(c); e = Acos(c); y = Sub(d, e)"),
    (ROW, "y = Gelu(x, approximate='tanh')"),
    *((BLOCK, f"y = Reduce{kind}(x, [-1, 0], keepdims=0)") for kind in ("Sum", "Mean", "Min", "L1", "L2", "SumSquare")),
    (BLOCK, "a = ReduceMax(x); b = ReduceProd(x, [1]); c = ReduceSum(b, noop_with_empty_axes=1); y = Sub(c, a)"),
    (ROW, "a = ReduceL2(x, [1]); b = Clip(a, f(1e-12)); s = Shape(x); c = Expand(b, s); y = Div(x, c)"),
    (BLOCK, "a = LpNormalization(x, p=1, axis=1); b = LpNormalization(x); y = Add(a, b)"),
    (BLOCK, "y = LayerNormalization(x, w(2, 3), w(2, 3), axis=1)"),
    ([1, 4], "a = Add(x, f(10)); y = LayerNormalization(a, f([0.1] * 4), epsilon=0.5)"),
    ([1, 2, 4], "y = InstanceNormalization(x, w(2), w(2), epsilon=0.1)"),
    (
        [1, 2, 3],
        "a = Pad(x, [0, 1, -1, 0, 0, 2], f(0.5)); b = Pad(a, [2, 1], '', [-1], mode='reflect');y = Tile(b, [2, 1, 1])",
    ),
    (
        ROW,
        "a = Pad(w(2), [1, 0]); b = Size(x); c = Range(0, b, 2); d = CastLike(c, x);"
        "e = Mul(x, a); g = Gather(e, c, axis=1); y = Add(g, d)",
    ),
    (
        ROW,
        "a = Equal([2, -1], [-1]); s = Where(a, [1, 1], [2, -1]); b = Expand(x, s);"
        "y = Where(np.eye(2, 3) > 0, b, w(3))",
    ),
    (
        [2, 1, 2],
        "y = RNN(x, w(2, 2, 2), w(2, 2, 2), w(2, 4), direction='bidirectional', hidden_size=2,"
        "activations=['Relu', 'Tanh'])",
    ),
    ([2, 2, 1], "y = GRU(x, w(1, 6, 1), w(1, 6, 2), w(1, 12), '', w(1, 2, 2), direction='reverse', hidden_size=2)"),
    ([2, 1, 1], "a, y = GRU(x, w(1, 6, 1), w(1, 6, 2), w(1, 12), linear_before_reset=1, hidden_size=2)"),
    (
        [2, 1, 2],
        "a, b, c = LSTM(x, w(1, 8, 2), w(1, 8, 2), w(1, 16), '', '', w(1, 1, 2), hidden_size=2);y = Sum(a, b, c)",
    ),
]


@pytest.mark.parametrize(("shape", "text"), GRAPHS)
def test_graphs(tmp_path, shape, text):
    assert_enclosed(tmp_path, model(shape, text, 20))


@pytest.mark.parametrize(
    ("shape", "text", "opset"),
    [
        ([1, 4, 2], "y = GroupNormalization(x, w(4), w(4), num_groups=2)", 21),
        (ROW, "y = RMSNormalization(x, w(3))", 23),
        (ROW, "y = Swish(x, alpha=0.5)", 24),
        (ROW, "a = Expm1(x); b = Abs(a); y = Log1p(b)", 29),
        ([2, 3, 1], "a, b = GRU(x, w(1, 6, 1), w(1, 6, 2), hidden_size=2, layout=1); y = Concat(a, a, axis=1)", 14),
    ],
)
def test_graphs_that_only_the_reference_runs(tmp_path, shape, text, opset):
    if onnx.defs.onnx_opset_version() < opset:
        pytest.skip(f"needs a release of onnx that defines opset {opset}")
    built, x = model(shape, text, opset), np.random.default_rng(3).normal(size=shape).astype(np.float32)
    (expected,) = ReferenceEvaluator(built).run(None, {"x": x})
    np.testing.assert_allclose(outputs_at(load(tmp_path, built), [x])[0], expected.ravel(), rtol=1e-4, atol=1e-5)


UNARY = ["Tanh({})", "Sigmoid({})", "Abs({})", "Sin({})", "MatMul({}, w(3, 3))", "Mul({}, f(0.7))", "Add({}, w(3))"]
UNARY += ["Gather({}, [2, 0, 0], axis=1)", "LayerNormalization({}, w(3), epsilon=0.5)", "Pow({}, f(2))"]
BINARY = ["Mul({}, {})", "Mul({}, {})", "Max({}, {})", "Sub({}, {})", "Mean({}, {})"]


@examples(0.2)
@given(st.data())
def test_random_graphs_on_a_box(tmp_path, data):
    """Both rules for networks, over the reals and in float32, on a small box around the point."""
    names, lines = ["x"], []
    for index in range(data.draw(st.integers(1, 4))):
        call = data.draw(st.sampled_from(UNARY + BINARY)).format(names[-1], data.draw(st.sampled_from(names)))
        names.append(f"t{index}")
        lines.append(f"{names[-1]} = {call}")
    built = model(ROW, ";".join([*lines, f"y = Identity({names[-1]})"]), 20)
    network, centre = load(tmp_path, built), np.array(data.draw(st.tuples(*[st.integers(-12, 12)] * 3))) / 8
    points = centre + np.random.default_rng(0).choice([-1, 0, 1], (6, 3)) / 256
    values = runtime_outputs(built.SerializeToString(), points)
    inputs = {f"x{k}": [Fraction(c) - Fraction(1, 256), Fraction(c) + Fraction(1, 256)] for k, c in enumerate(centre)}
    arithmetic, linear = data.draw(st.sampled_from(["real", "float32"])), data.draw(st.booleans())
    system = rigor.Problem(inputs=inputs, network={"layers": network, "arithmetic": arithmetic}).system
    with np.errstate(all="ignore"):
        job = Job((), Effort(2, 53, 1e-3, linear=linear))
        bounds = resolve(Task(system, Options(order=2), lambda: None), job).outcome.bounds
    for span, column in zip(bounds, values.T.astype(float), strict=True):
        slack = 1e-4 * (1 + abs(column).max()) if arithmetic == "real" else 0  # the runtime's own rounding
        assert span.lo - slack <= column.min() and column.max() <= span.hi + slack


@pytest.mark.parametrize("text", [GELU, GELU_BY_TANH])
def test_a_function_that_is_spelled_out_is_one_activation(tmp_path, text):
    assert [layer.outputs for layer in load(tmp_path, model(ROW, text)).layers] == [3, 3]


def test_a_product_is_as_tight_as_a_direct_one_when_its_factors_differ_in_size(tmp_path):
    """Over [-1, 1]^2 the product is within 16, and (16 a + b)^2 / 4 - (16 a - b)^2 / 4 would give 72."""
    network = load(tmp_path, model([2], "a = Mul(x, f([16, 1])); b, c = Split(a); y = Mul(b, c)"))
    (span,) = network([rigor.Interval(-1, 1)] * 2)
    assert span.contains(rigor.Interval(-16, 16)) and span.width < 32.1


@pytest.mark.parametrize(
    ("text", "message"),
    [("y = ReduceProd(x)", "any order"), ("y = LayerNormalization(x, f([1e9] * 3))", "gain is so large")],
)
def test_what_floats_cannot_cover_is_refused(tmp_path, text, message):
    with pytest.raises(rigor.InputError, match=f"{message}.*over the reals"):
        load(tmp_path, model(ROW, text), arithmetic="float32")


@pytest.mark.parametrize("mean", ["ReduceMean(a)", "GlobalAveragePool(a)"])
def test_a_mean_of_copies_is_allowed_a_rounding_for_each(tmp_path, mean):
    network = load(tmp_path, model([1, 1, 1], f"a = Expand(x, [1, 1, 200]); y = {mean}"), arithmetic="float32")
    ((low, high),) = float_bounds(network, [np.float32(0.1)])
    assert low <= float(np.cumsum(np.full(200, 0.1, np.float32))[-1] / np.float32(200)) <= high


def test_convolutions_and_selections_list_only_their_windows(tmp_path):
    text = "a = Conv(x, w(2, 1, 3, 3), w(2), pads=[1, 1, 1, 1]); b = Relu(a); y = MatMul(b, f(np.eye(12)[::-1]))"
    network = load(tmp_path, built := model([1, 1, 12, 12], text))
    assert [np.shape(layer.document()["weights"]) for layer in network.layers] == [(288, 9), (288, 1)]
    assert_agree(rigor.Network(layer.document() for layer in network.layers), built)
    assert math.prod(network.output_shapes["y"]) == network.outputs
