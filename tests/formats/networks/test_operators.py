"""Windows, products, reductions and recurrent cells against onnxruntime: over the reals, and exactly in float32."""

import math

import numpy as np
import pytest
from evaluation import runtime_outputs
from hypothesis import assume, given
from hypothesis import strategies as st
from onnx_graphs import assert_agree, float_bounds, load, model
from oracle import examples

import rigor


def assert_enclosed(folder, built):
    """The float32 bounds at a point hold onnxruntime's outputs, with no tolerance, and are narrow."""
    network = load(folder, built)
    assert_agree(network, built)
    point = np.random.default_rng(2).normal(size=network.inputs).astype(np.float32)
    bounds = float_bounds(network.in_arithmetic("float32"), point)
    for (low, high), value in zip(bounds, runtime_outputs(built.SerializeToString(), [point])[0].tolist(), strict=True):
        assert low <= value <= high < low + 0.01 * (1 + abs(value))


@examples(0.7)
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


@pytest.mark.parametrize(
    ("shape", "text", "opset"),
    [
        ([2, 2, 2, 3], "a = GlobalMaxPool(x); b = GlobalAveragePool(x); y = Concat(a, b, axis=1)", 13),
        ([1, 1, 2], "a = Gather(x, [0, 0, 1, 1], axis=2); y = Conv(a, w(2, 1, 2))", 13),
        ([1, 1, 4, 4, 3], "a = Conv(x, w(2, 1, 2, 2, 2)); b = Relu(a); y = MaxPool(b, kernel_shape=[2, 3, 1])", 13),
    ],
)
def test_graphs(tmp_path, shape, text, opset):
    assert_enclosed(tmp_path, model(shape, text, opset))


def test_convolutions_and_selections_list_only_their_windows(tmp_path):
    text = "a = Conv(x, w(2, 1, 3, 3), w(2), pads=[1, 1, 1, 1]); b = Relu(a); y = MatMul(b, f(np.eye(12)[::-1]))"
    network = load(tmp_path, built := model([1, 1, 12, 12], text))
    assert [np.shape(layer.document()["weights"]) for layer in network.layers] == [(288, 9), (288, 1)]
    assert_agree(rigor.Network(layer.document() for layer in network.layers), built)
    assert math.prod(network.output_shapes["y"]) == network.outputs
