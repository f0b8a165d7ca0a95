"""In floats, the layers that are read cover the runtime, however extreme the constants that a reader folds."""

from fractions import Fraction

import numpy as np
import pytest
from evaluation import runtime_outputs
from hypothesis import given
from hypothesis import strategies as st
from onnx.reference import ReferenceEvaluator
from onnx_graphs import float_bounds, load, model
from oracle import examples

import rigor

powers = st.one_of(st.integers(-3, 3), st.integers(-126, 126), st.sampled_from([-126, -100, -70, 70, 100, 126]))
floats = st.builds(lambda m, e: float(np.float32(m * 2.0**e)), st.sampled_from([1, -1, 1.1, -1.7]), powers)


def assert_covered(folder, built, x, *others):
    """Either there are no bounds, or they hold the runtime's output, the reference's and the `others`."""
    try:
        bounds = float_bounds(load(folder, built, arithmetic="float32"), x)
    except rigor.InputError as error:
        assert "over the reals" in str(error)
        return
    with np.errstate(all="ignore"):
        reference = ReferenceEvaluator(built).run(None, {"x": np.array([x], np.float32)})[0]
    for value in (runtime_outputs(built.SerializeToString(), [x]), reference, *others) if bounds else ():
        assert np.isfinite(value).all() and bounds[0][0] <= Fraction(value.item()) <= bounds[0][1]


@examples(0.3)
@given(floats, floats, floats, floats, floats)
def test_gemm_in_any_order(tmp_path, x, w, alpha, c, beta):
    built = model([1, 1], f"y = Gemm(x, f([[{w}]]), f([{c}]), alpha={alpha}, beta={beta})")
    x32, w, alpha, c, beta = map(np.float32, (x, w, alpha, c, beta))
    with np.errstate(all="ignore"):
        others = [(alpha * x32) * w + beta * c, x32 * (alpha * w) + beta * c]
    assert_covered(tmp_path, built, [x], *others)


@examples(0.3)
@given(floats, floats, floats, floats, floats)
def test_normalisation_in_any_order(tmp_path, x, gain, shift, mean, variance):
    constants = ", ".join(f"f([{value}])" for value in (gain, shift, mean, abs(variance)))
    built = model([1, 1], f"y = BatchNormalization(x, {constants}, epsilon=0.0)", 15)
    assert_covered(tmp_path, built, [x])
    assert_covered(tmp_path, built, [mean])


FALSIFIED = [
    ("y = Gemm(x, f([[2.0**-126]]), alpha=2.0**126)", ["1e-8", "2e-8"], "y1 > 0"),
    ("y = Gemm(x, f([[2.0**126]]), alpha=2.0**-126)", [4, 8], "y1 < 100"),
    (
        "y = BatchNormalization(x, f([1e10]), f([0]), f([1e30]), f([1]))",
        [float(np.float32(1e30))] * 2,
        "abs(y1) < 1e36",
    ),
    ("a = Neg(f([-1e8])); b = Add(a, f([1])); c = Sub(b, f([1e8])); y = Mul(x, c)", [1, 2], "y1 > 0.5"),
]


@pytest.mark.parametrize(("text", "inputs", "condition"), FALSIFIED)
def test_what_holds_only_over_the_reals_is_not_safe_in_floats(tmp_path, text, inputs, condition):
    network = load(tmp_path, model([1, 1], text, 15))

    def problem(**table):
        return rigor.Problem(inputs={"x": inputs}, network=table, require=[{"always": condition}])

    assert rigor.verify(problem(layers=network), jobs=1).verdict == "safe"
    single = problem(layers=network, arithmetic="float32")
    assert single.system.document() == problem(file=tmp_path / "net.onnx", arithmetic="float32").system.document()
    assert rigor.verify(single, jobs=1, timeout=0.3).verdict != "safe"


@pytest.mark.parametrize(
    "text",
    [
        "y = Gemm(x, w(3, 2), w(2), alpha=0.3, beta=-2.0)",
        "y = Gemm(x, w(3, 3), x, beta=0.5)",
        "y = BatchNormalization(x, w(3), w(3), w(3), p(3))",
    ],
)
def test_ordinary_constants_cost_only_rounding(tmp_path, text):
    built, x = model([1, 3], text), [0.5, -1.25, 2.0]
    bounds = float_bounds(load(tmp_path, built, arithmetic="float32"), x)
    for (low, high), value in zip(bounds, runtime_outputs(built.SerializeToString(), [x])[0].tolist(), strict=True):
        assert low <= value <= high < low + Fraction(1, 10**4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y = Div(x, f(1e-38))", "its divisor may underflow"),
        ("a = Mul(f(1e-20), f(1e-20)); b = Mul(a, f(1e38)); y = Mul(x, b)", "subnormal constant"),
        ("y = BatchNormalization(x, f([1]), f([0]), f([0]), f([3e38]), epsilon=3e38)", "a variance"),
        ("y = Selu(x, alpha=1e30, gamma=1e30)", "product of its constants"),
        ("y = Squeeze(x, [])", "runtimes and the standard differ"),
    ],
)
def test_what_runtimes_differ_on_is_refused_in_floats_alone(tmp_path, text, message):
    network = load(tmp_path, model([1, 1], text))
    with pytest.raises(rigor.InputError, match=message):
        rigor.Problem(inputs={"x": [0, 1]}, network={"layers": network, "arithmetic": "float32"})


@pytest.mark.parametrize("arithmetic", ["float32", "float64"])
def test_a_model_in_half_precision_is_refused_in_floats(tmp_path, arithmetic):
    """It takes 2048 + 1 to 2048."""
    built = model([1, 1], "y = Add(x, f([2048]))", dtype=np.float16)
    with pytest.raises(rigor.InputError, match="Export it in float32"):
        load(tmp_path, built, arithmetic=arithmetic)
    with pytest.raises(rigor.InputError, match="Export it in float32"):
        rigor.Problem(inputs={"x": [0, 1]}, network={"layers": load(tmp_path, built), "arithmetic": arithmetic})
