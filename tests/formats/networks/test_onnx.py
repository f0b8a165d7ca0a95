"""The ONNX reader against onnxruntime, on graphs that are written out and on random ones."""

import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import onnx
import pytest
from evaluation import outputs_at
from hypothesis import given
from hypothesis import strategies as st
from onnx import helper, numpy_helper
from onnx.reference import ReferenceEvaluator
from onnx_graphs import assert_agree, load, model
from oracle import ROOT, examples

import rigor

ROW, BATCH = [1, 3], ["n", 3]
GRAPHS = [
    (ROW, "h = Gemm(x, w(3, 3), w(3), alpha=0.3, beta=-2.0); y = Elu(h, alpha=0.7)", 7),
    ([3, 1], "h = Gemm(x, w(2, 3), transA=1, transB=1); y = LeakyRelu(h)", 11),
    (ROW, "y = Gemm(w(3, 2), x, w(2, 1), transA=1, transB=1, alpha=1.5)", 13),
    (ROW, "y = Gemm(x, w(3, 2), w(), beta=0.0)", 13),
    ([2, 3], "y = Gemm(x, w(2, 4), w(3, 1), transA=1)", 13),
    (ROW, "h = Relu(x); y = Gemm(h, w(3, 3), x, beta=0.5)", 13),
    (BATCH, "a = MatMul(x, w(3, 3)); b = Add(w(3), a); c = Add(b, w(1)); y = Softplus(c)", 9),
    ([3], "a = MatMul(w(3, 3), x); b = Tanh(a); y = Sigmoid(b)", 9),
    ([3], "y = MatMul(x, w(3))", 13),
    ([3], "y = MatMul(w(2, 4, 3), x)", 13),
    ([3], "y = MatMul(x, w(2, 3, 4))", 13),
    ([1, 3, 2], "a = MatMul(w(3), x); y = Add(a, w(2, 1))", 13),
    ([1, 2, 3], "a = MatMul(x, w(3)); y = MatMul(a, w(2, 2))", 13),
    ([2, 1, 2, 3], "y = MatMul(w(2, 4, 2), x)", 13),
    (ROW, "a = Sub(x, w(3)); b = Div(a, w(3)); c = Sub(w(3), b); y = Mul(c, w())", 7),
    (ROW, "a = MatMul(x, w(3, 2)); b = Relu(a); y = Sub(b, w(2))", 14),
    (ROW, "a = Add(x, x); b = Sub(a, a); y = Sum(a, b, x, w(3))", 13),
    (ROW, "a = Gemm(x, w(3, 3), w(3)); b = Relu(a); y = Add(a, b)", 13),
    (ROW, "a = MatMul(x, w(3, 3)); b = Add(a, w(3)); y = Concat(b, a, axis=0)", 13),
    (ROW, "a = Relu(x); y = Concat(x, w(1, 2), a, x, axis=-1)", 13),
    (ROW, "a = Gather(x, [2, -1, 0, 0], axis=1); y = MatMul(a, w(4, 2))", 13),
    (ROW, "a = Neg(w(3)); b = Div(a, w(3)); c = Concat(b, w(3), axis=0); d = Reshape(c, [3, 2]); y = MatMul(x, d)", 13),
    (ROW, "a = Transpose(w(2, 3)); b = Identity(a); y = MatMul(x, b)", 13),
    (
        ROW,
        "a = Constant(value_floats=[0.1, 2.0, 3.0]); b = Constant(value_float=0.3); c = Mul(x, a); y = Add(c, b)",
        13,
    ),
    (ROW, "a = Cast(np.array([0.1, 0.2, 0.3]), to=1); b = Cast([1, 2, 3], to=1); c = Mul(x, a); y = Div(c, b)", 13),
    (ROW, "a = Cast(x, to=11); y = MatMul(a, np.ones((3, 2)))", 13),
    (ROW, "y = Identity(x)", 13),
    ([], "y = Mul(x, w(3))", 13),
    ([1, 2, 1, 3], "a = Conv(x, w(4, 2, 1, 3), w(4), strides=[2, 2], dilations=[3, 1]); y = Flatten(a)", 11),
    ([1, 3, 1, 1], "y = Conv(x, w(2, 3, 1, 1), auto_pad='SAME_UPPER')", 11),
    ([1, 1, 3], "y = Conv(x, w(2, 1, 3), auto_pad='SAME_LOWER', strides=[3])", 11),
    (BATCH, "y = BatchNormalization(x, w(3), w(3), w(3), p(3), epsilon=0.25)", 15),
    (BATCH, "y = BatchNormalization(x, f([0, 1, -1]), w(3), f([0, 0, 0]), f([0, 0.25, 4]))", 9),
    ([1, 2, 2], "y = BatchNormalization(x, w(2), w(2), w(2), p(2))", 7),
    ([1, 2, 2], "y = BatchNormalization(x, w(2, 2), w(2, 2), w(2, 2), p(2, 2), spatial=0)", 7),
    (ROW, "y = Clip(x, min=-0.5)", 7),
    (ROW, "y = Clip(x, '', f(0.5))", 11),
    (ROW, "y = Clip(x, f(1), f(-1))", 13),
    (
        ROW,
        "a = Clip(x); b = Clip(a, f(-inf), f(0.3)); c = Relu(b); d = Clip(c, f(0.1)); y = Concat(d, b, c, axis=1)",
        13,
    ),
    (ROW, "a = Min(f([1, -2, 0.5]), x, f(0.7)); y = Max(a, f([[0], [-1]]))", 13),
    ([1, 2, 2], "a = PRelu(x, w(2, 1)); b = Selu(a, alpha=0.5); y = HardSigmoid(b)", 16),
    (ROW, "a = Sigmoid(x); b = Mul(a, x); y = Add(a, b)", 13),
    (ROW, "a = Mul(x, f(2)); b = Softplus(a); c = Div(b, f(2)); d = Greater(a, f(20)); y = Where(d, x, c)", 16),
    (ROW, "a, mask = Dropout(x, f(0.5), np.array(False)); y = Dropout(a)", 13),
    (ROW, "y = Dropout(x, ratio=0.5)", 7),
    (ROW, "y = Scaler(x, offset=[1.0, 2.0, 3.0], scale=[0.5, 2.0, 3.0], domain='ai.onnx.ml')", 13),
    ([1, 2, 3], "a = Add(x, w(2, 1)); b = Reshape(a, [0, -1]); y = MatMul(b, w(6, 2))", 7),
    (
        [1, 2, 3],
        "a = Flatten(x, axis=-1); b = Unsqueeze(a, axes=[-1, 0]); c = Squeeze(b, axes=[0]); y = Mul(c, w(3, 1))",
        11,
    ),
    ([1, 2, 3], "a = Slice(x, starts=[1, -2], ends=[9, 9], axes=[2, 1]); y = Transpose(a)", 9),
    (ROW, "y = Slice(x, [-9], [-9], [1], [-1])", 13),
    ([1, 5], "a, b, c = Split(x, axis=1, num_outputs=3); y = Concat(c, a, axis=1)", 18),
    ([1, 4], "a, b = Split(x, axis=-1, split=[1, 3]); y = Sub(b, a)", 11),
    ([1, 2, 3], "y = GatherND(x, [[0, 1], [0, -2]])", 13),
    (
        ["n", 2, 3],
        "s = Shape(x, start=-2); a = Gather(s, [1]); b = Div([-7], a); c = Neg(b); m = Mod([-1], [4]);"
        "d = Concat(m, c, axis=0); e = Reshape(x, d); z = ConstantOfShape(d, value=tensor(f([2]))); g = Mul(e, z);"
        "y = Expand(g, [2, 1, 1])",
        15,
    ),
]


@pytest.mark.parametrize(("shape", "text", "opset"), GRAPHS)
def test_graphs_agree_with_onnxruntime(tmp_path, shape, text, opset):
    built = model(shape, text, opset, raw=len(text) % 2)
    assert_agree(load(tmp_path, built), built)


@pytest.mark.parametrize(
    ("shape", "old", "new"),
    [
        ([1, 2, 2], "y = Sub(x, w(2), broadcast=1, axis=1)", "y = Sub(x, w(2, 1))"),
        ([1, 2, 2], "y = Div(x, w(2), broadcast=1)", "y = Div(x, w(2))"),
        ([1, 2, 2], "y = PRelu(x, w(2))", "y = PRelu(x, w(2, 1))"),
        ([1, 1, 1, 3], "y = Gemm(x, w(3, 2), w(2), broadcast=1)", "a = MatMul(x, w(3, 2)); y = Add(a, w(2))"),
        (
            ROW,
            "y = BatchNormalization(x, w(3), w(3), w(3), p(3), is_test=1)",
            "y = BatchNormalization(x, w(3), w(3), w(3), p(3))",
        ),
        (ROW, "y = Dropout(x, is_test=1)", "y = Identity(x)"),
    ],
)
def test_opset_6_which_onnxruntime_lacks(tmp_path, shape, old, new):
    assert_agree(load(tmp_path, model(shape, old, 6)), model(shape, new))


@pytest.mark.parametrize(
    ("shape", "text"),
    [
        ([1, 1, 2], "a = Gemm(x, f([[1, 10]]), transA=1); y = Transpose(a, perm=[0, 2, 1])"),
        ([2, 3, 2], "y = Gemm(x, w(4, 3), w(2, 1), transA=1, transB=1, alpha=0.5)"),
        ([3], "y = Gemm(x, w(3, 2), w(2), transA=1)"),
        ([2, 3], "y = Gemm(w(2, 2, 4), x, transA=1)"),
        ([1, 2], "a = Squeeze(x, []); b = Transpose(a); y = Mul(b, w(2))"),
    ],
)
def test_the_newest_opset_agrees_with_the_standard(tmp_path, shape, text):
    if onnx.defs.onnx_opset_version() < 29:
        pytest.skip("needs a release of onnx that defines opset 29")
    built, x = model(shape, text, 29), np.arange(1, math.prod(shape) + 1, dtype=np.float32)
    (expected,) = ReferenceEvaluator(built).run(None, {"x": x.reshape(shape)})
    np.testing.assert_allclose(outputs_at(load(tmp_path, built), [x])[0], expected.ravel(), rtol=1e-5, atol=1e-5)


def random_node(draw, tensors):
    """An operator with operands that fit, and the shape of its result."""
    name = draw(st.sampled_from([*tensors, *list(tensors)[-1:] * 3]))
    shape = tensors[name]
    axis = draw(st.integers(-len(shape), len(shape) - 1))
    size, blank, small = shape[axis], np.empty(shape), st.integers(1, 3)
    fitting = tuple(draw(st.sampled_from([1, n])) for n in shape[draw(st.integers(0, len(shape))) :])
    other = draw(st.sampled_from([key for key in tensors if tensors[key] == shape]))
    match draw(st.integers(0, 11)):
        case 0:
            return f"MatMul({name}, w({shape[-1]}, {(n := draw(small))}))", (*shape[:-1], n)
        case 1:
            matrix = np.empty((draw(small), shape[-2:][0]))
            return f"MatMul(w{matrix.shape}, {name})", (np.zeros_like(matrix) @ np.zeros(shape)).shape
        case 2 | 3:
            forms = ["Add({}, w{})", "Sub({}, w{})", "Mul({}, w{})", "Div({}, p{})", "Sub(w{1}, {0})", "Add(w{1}, {0})"]
            forms += ["Min({}, w{})", "Max({}, w{})", "PRelu({}, w{})", "Add({}, 0 * w{})"]
            return draw(st.sampled_from(forms)).format(name, fitting), shape
        case 4 | 5:
            return f"{draw(st.sampled_from(['Relu', 'Tanh', 'Elu', 'Neg', 'LeakyRelu', 'Softplus']))}({name})", shape
        case 6:
            return f"{draw(st.sampled_from(['Add', 'Sub']))}({name}, {other})", shape
        case 7 if blank.size < 12:
            return f"Concat({other}, {name}, axis={axis})", np.concatenate([blank, blank], axis).shape
        case 8:
            indices = draw(st.lists(st.integers(-size, size - 1), min_size=1, max_size=3))
            return f"Gather({name}, {indices}, axis={axis})", blank.take(indices, axis).shape
        case 9:
            start, end, step = (
                draw(st.integers(-size, 5)),
                draw(st.integers(-6, 6)),
                draw(st.sampled_from([1, 2, -1, -2])),
            )
            if kept := range(size)[start:end:step]:
                return f"Slice({name}, [{start}], [{end}], [{axis}], [{step}])", blank.take(kept, axis).shape
        case 10:
            order = draw(st.permutations(range(len(shape))))
            return f"Transpose({name}, perm={order})", blank.transpose(order).shape
    return f"Reshape({name}, [-1, {size}])", (math.prod(shape) // size, size)


@examples(2)
@given(st.data())
def test_random_graphs_agree_with_onnxruntime(tmp_path, data):
    tensors, lines = {"x": data.draw(st.sampled_from([(3,), (1, 3), (1, 2, 2)]))}, []
    for index in range(data.draw(st.integers(2, 10))):
        call, tensors[f"t{index}"] = random_node(data.draw, tensors)
        lines.append(f"t{index} = {call}")
    ends = [list(tensors)[-1], *data.draw(st.lists(st.sampled_from(list(tensors)), max_size=2))]
    lines += [f"end{k} = Reshape({name}, [-1])" for k, name in enumerate(ends)]
    lines.append(f"y = Concat({', '.join(f'end{k}' for k in range(len(ends)))}, axis=0)")
    built = model(tensors["x"], ";".join(lines))
    assert_agree(load(tmp_path, built), built)


@pytest.mark.parametrize("kind", ["FLOAT16", "BFLOAT16", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize("raw", [True, False])
def test_weights_are_kept_exactly(tmp_path, kind, raw):
    dtype = helper.tensor_dtype_to_np_dtype(getattr(onnx.TensorProto, kind))
    built = model([1, 2], "y = MatMul(x, w(2, 2))", dtype=dtype, raw=raw)
    stored = numpy_helper.to_array(built.graph.initializer[0])
    assert load(tmp_path, built).layers[0].document() == rigor.Layer(stored.T.astype(np.float64)).document()


def test_each_product_and_sum_stays_a_layer_of_its_own(tmp_path):
    text = "a = Div(x, f(3)); b = MatMul(a, f([[5]])); c = Add(b, f(7)); d = Add(c, f(0.5)); e = Add(d, d); y = Relu(e)"
    layers = [
        (layer["weights"], layer["bias"]) for layer in (x.document() for x in load(tmp_path, model([1], text)).layers)
    ]
    copy = ([["1"], ["1"]], ["0", "0"])
    assert layers == [([["1/3"]], ["0"]), ([["5"]], ["7"]), ([["1"]], ["1/2"]), copy, ([["1", "1"]], ["0"])]


def test_batch_normalisation_holds_its_root_exactly(tmp_path):
    network = load(tmp_path, model([1, 1], "y = BatchNormalization(x, f([3]), f([1]), f([5]), f([1.5]), epsilon=0.5)"))
    (value,) = network([7], bits=300)
    assert value.width < Fraction(1, 2**290) and (value.lo - 1) ** 2 < 18 < (value.hi - 1) ** 2


@pytest.mark.parametrize(
    ("shape", "text", "opset", "message"),
    [
        (
            ROW,
            "a = Relu(x); y = Hardmax(a, name='top')",
            17,
            r"node 2 \('Hardmax', 'top'\): this operator is not supported",
        ),
        (ROW, "y = Relu(x, domain='com.example')", 17, "'com.example.Relu'.*not supported"),
        (ROW, "y = Softmax(x)", 17, "'Softmax'.*not supported.*logits"),
        (ROW, "y = Relu(x, alpha=0.1)", 17, "attribute 'alpha' is not supported"),
        (ROW, "y = Relu(x, x)", 17, "more than 1 operands"),
        (ROW, "y = Add(x)", 17, "operand 2 is missing"),
        (ROW, "y = Div(x, f([1, 0, 1]))", 17, "divides by zero"),
        (ROW, "y = Gemm(x, x, transB=1, alpha=2.0)", 17, "must be a constant"),
        (ROW, "y = Gemm(x, w(3, 3), w(3, 1))", 17, "broadcasts"),
        (ROW, "y = MatMul(x, w(4, 3))", 17, "do not fit"),
        (ROW, "y = MatMul(x, w(1, 3))", 17, "do not fit"),
        (ROW, "y = MatMul(x, w(3, 0))", 17, "no entries"),
        ([1, 1], "y = MatMul(x, f([[inf]]))", 17, "infinite"),
        (ROW, "y = LeakyRelu(x, alpha=inf)", 17, "infinite"),
        (ROW, "y = Clip(x, f(np.nan))", 17, "not a number"),
        (ROW, "y = Clip(x, f(0), min=1.0)", 17, "'min' twice"),
        ([1, 2, 3], "y = Conv(x, w(1, 1, 2))", 17, "does not fit 2 channels"),
        ([1, 1, 3], "y = Conv(x, w(1, 1, 4))", 17, "does not fit an input"),
        ([1, 1, 3], "y = Conv(x, w(2, 1, 2), w(1))", 17, "bias of shape"),
        ([1, 1, 3], "y = Conv(x, w(1, 1, 2), pads=[-1, 0])", 17, "out of range"),
        ([1, 1, 4], "y = Conv(x, w(1, 1, 1), auto_pad='SAME_UPPER', strides=[4])", 17, "runtimes differ"),
        ([1, 1, 3], "y = MaxPool(x, kernel_shape=[1], pads=[1, 0])", 17, "wholly in the padding"),
        ([1, 1, 3], "a, y = MaxPool(x, kernel_shape=[2])", 17, "further result 'y'"),
        (ROW, "a = Cast(x, to=7); y = Cast(a, to=1)", 17, "cast from float to int64"),
        (ROW, "a = Cast(x, to=10); y = Cast(a, to=1)", 17, "cast from float to float16"),
        (ROW, "a = Cast(x, to=11); b = Tanh(a); y = Cast(b, to=1)", 17, "cast from double to float"),
        (ROW, "y = Dropout(x, f(0.5), np.array(True))", 17, "training mode"),
        (ROW, "y = Dropout(x)", 6, "training mode"),
        (ROW, "a, y = Dropout(x)", 17, "further result 'y'"),
        (ROW, "y = BatchNormalization(x, w(3), w(3), w(3), p(3), training_mode=1)", 17, "training mode"),
        (ROW, "y, a, b, c, d = BatchNormalization(x, w(3), w(3), w(3), p(3))", 9, "training mode"),
        (ROW, "y = BatchNormalization(x, w(3), w(3), w(3), -p(3))", 17, "variance"),
        (ROW, "a = Softplus(x); b = Greater(x, f(2)); y = Where(b, x, a)", 17, "jumps"),
        (ROW, "y = Slice(x, [2], [2**63 - 1], [1], [-1])", 17, "runtimes and the standard differ"),
        (ROW, "y = Gather(x, [3], axis=1)", 17, "do not fit"),
        (ROW, "y = Reshape(x, [-2, 3])", 17, "no shape"),
        (ROW, "y = Identity(w(3))", 17, "does not depend on its input"),
        (ROW, "y = Add(x, y)", 17, "its own result"),
        (ROW, "y = Relu(x); y = Tanh(x)", 17, "defines 'y' twice"),
        (ROW, "y = Add(x, 'z')", 17, "nothing defines 'z'"),
        (ROW, "y = Relu(x)", 30, "opset 30 of ai.onnx.*Export it with opset 29"),
        ([1, 1, 2], "y = Gemm(x, w(1, 2), transA=1)", 13, "no matrix"),
        (ROW, "y = Slice(x, [0], [1], [])", 13, "do not fit"),
        (ROW, "y = Pow(x, x)", 17, "base or its exponent must be a constant"),
        (ROW, "a = ArgMax(x, axis=1); y = Div(a, [2])", 17, "whole numbers that depend on the input"),
        (ROW, "a = ArgMax(x, axis=1); y = Gather(w(3), a)", 17, "only a constant"),
        (ROW, "a = Softmax(x, axis=0); y = ArgMax(a, axis=1)", 17, "another axis"),
        (ROW, "a = Hardmax(x); b = Relu(a); y = MatMul(x, b)", 17, "'Hardmax'.*not supported"),
        (ROW, "y = LayerNormalization(x, w(2, 3))", 17, "do not fit"),
        ([1, 1, 2], "y = GRU(x, w(1, 6, 3), w(1, 6, 2))", 14, "do not fit each other"),
        ([2, 1, 2], "y = RNN(x, w(1, 2, 2), w(1, 2, 2), '', [1])", 14, "full length"),
        ([1, 1, 2], "y = RNN(x, w(1, 2, 2), w(1, 2, 2), clip=1.0)", 14, "'clip' is not supported"),
        (None, "y = Relu(x)", 17, "no declared shape"),
    ],
)
def test_graphs_that_are_refused(tmp_path, shape, text, opset, message):
    with pytest.raises(rigor.InputError, match=rf"net\.onnx: .*{message}"):
        load(tmp_path, model(shape, text, opset))


def test_nothing_is_guessed_at(tmp_path):
    with pytest.raises(rigor.InputError, match="not of a floating-point type"):
        load(tmp_path, model([1, 1], "y = Div(x, [2])", dtype=np.int64))
    built = model([1, 2], "y = Gemm(x, w(2, 2), transB=1)")
    built.graph.node[0].attribute[0].ClearField("type")
    with pytest.raises(rigor.InputError, match="attribute 'transB'"):
        load(tmp_path, built)


def test_only_a_final_softmax_can_be_left_off(tmp_path):
    network = load(tmp_path, model(ROW, "a = MatMul(x, w(3, 2)); b = Softmax(a); y = Flatten(b)"), logits=True)
    assert_agree(network, model(ROW, "y = MatMul(x, w(3, 2))"))
    for text, message in [
        ("a = Softmax(x); y = Relu(a)", "follows a softmax"),
        ("y = Relu(x)", "not end in a softmax"),
        ("y = Softmax(x, axis=0)", "all of the outputs"),
        ("a = Softmax(x); y = Gather(a, [1], axis=1)", "not end in a softmax"),
    ]:
        with pytest.raises(rigor.InputError, match=message):
            load(tmp_path, model(ROW, text), logits=True)


def test_constants_are_folded_in_the_arithmetic_that_is_proved_about(tmp_path):
    onnx.save(model([1, 1], "a = Add(f([1e8]), f([1])); b = Sub(a, f([1e8])); y = Mul(x, b)"), tmp_path / "net.onnx")
    for arithmetic, verdict in (("real", "safe"), ("float32", "unsafe")):
        network = {"file": tmp_path / "net.onnx", "arithmetic": arithmetic}
        problem = rigor.Problem(inputs={"x": [1, 2]}, network=network, require=[{"always": "y1 > 0.5"}])
        assert rigor.verify(problem).verdict == verdict


def test_a_query_in_float64_refuses_a_model_that_computes_in_float32(tmp_path):
    text = "a = Cast(x, to=1); b = MatMul(a, np.ones((1, 1), np.float32)); y = Cast(b, to=11)"
    onnx.save(model([1, 1], text, dtype=np.float64), tmp_path / "net.onnx")
    (tmp_path / "query.vnnlib").write_text(
        "(vnnlib-version <2.0>) (declare-network n (declare-input X float64 [1]) (declare-output Y float64 [1]))"
        "(assert (<= 1.0 X[0])) (assert (<= X[0] 2.0)) (assert (<= Y[0] 1.0))"
    )
    with pytest.raises(rigor.InputError, match="its tensors are float64, but 'a'"):
        rigor.load_query(tmp_path / "net.onnx", tmp_path / "query.vnnlib")


def test_side_files_stay_inside_the_folder_of_the_model(tmp_path):
    (folder := tmp_path / "model").mkdir()
    reference, built = (model(ROW, "y = Gemm(x, w(3, 2), w(2))") for _ in range(2))
    onnx.save(built, folder / "net.onnx", save_as_external_data=True, location="weights", size_threshold=0)
    assert_agree(rigor.load_network(folder / "net.onnx"), reference)
    (tmp_path / "outside").write_bytes(content := (folder / "weights").read_bytes())
    (folder / "link").symlink_to(tmp_path / "outside")
    (folder / "short").write_bytes(content[:-1])
    outside = dict.fromkeys(["../outside", "..\\outside", str(tmp_path / "outside"), "link"], "outside the folder")
    for location, message in (outside | {"absent": "is missing", "short": "cut off"}).items():
        for tensor in built.graph.initializer:
            next(entry for entry in tensor.external_data if entry.key == "location").value = location
        with pytest.raises(rigor.InputError, match=message):
            load(folder, built)


def test_it_is_read_without_importing_its_package_and_can_be_imported_after():
    script = (
        "import sys, rigor; rigor.load_network(sys.argv[1]); print('onnx' in sys.modules)\n"
        "import onnx; print(len(onnx.load(sys.argv[1]).graph.node))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, ROOT / "examples/robot-arm.onnx"], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["False", "3"]
