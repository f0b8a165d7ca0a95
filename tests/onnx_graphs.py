"""ONNX graphs from a short text, and their comparison with onnxruntime."""

import re
from fractions import Fraction

import numpy as np
import onnx
from evaluation import outputs_at, runtime_outputs
from onnx import helper, numpy_helper

import rigor
from rigor.kernel.errors import EnclosureError
from rigor.kernel.networks.rounding import DEFAULT_ULPS, Rounding


def model(shape, text, opset=17, dtype=np.float32, raw=True, outputs="y"):
    """`text` is nodes such as "h = Gemm(x, w(3, 2), transB=1)", parted by ";". The input is x and the output y.

    `shape` may also be a table of several inputs. w(...) is random weights of that shape, p(...) positive ones,
    f(...) given floats, and lists are whole numbers.
    """
    rng, nodes, constants = np.random.default_rng(0), [], []
    kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))

    def operand(value):
        if isinstance(value, str):
            return value
        value, name = np.asarray(value, None if hasattr(value, "dtype") else np.int64), f"c{len(constants)}"
        listed = (
            not raw and value.dtype == dtype and helper.make_tensor(name, kind, value.shape, value.ravel().tolist())
        )
        constants.append(listed or numpy_helper.from_array(value, name))
        return name

    scope = {
        "w": lambda *sizes: rng.normal(size=sizes).astype(dtype),
        "p": lambda *sizes: rng.uniform(0.5, 2, size=sizes).astype(dtype),
        "f": lambda values: np.array(values, dtype),
        "tensor": numpy_helper.from_array,
        "np": np,
        "inf": np.inf,
    }
    shapes = shape if isinstance(shape, dict) else {"x": shape}
    scope |= {name: name for name in shapes}
    for line in text.split(";"):
        results, operator, arguments = re.fullmatch(r"\s*([\w, ]+) = (\w+)(\(.*\))\s*", line).groups()
        scope |= {name: name for name in results.split(", ")}
        operands, options = eval(f"(lambda *a, **k: (a, k)){arguments}", scope)
        nodes.append(helper.make_node(operator, [*map(operand, operands)], results.split(", "), **options))
    inputs = [helper.make_tensor_value_info(name, kind, sizes) for name, sizes in shapes.items()]
    ends = [onnx.ValueInfoProto(name=name) for name in outputs.split()]
    graph = helper.make_graph(nodes, "test", inputs, ends, constants)
    versions = [helper.make_opsetid("", opset), helper.make_opsetid("ai.onnx.ml", 1)]
    return helper.make_model(graph, opset_imports=versions, ir_version=10)


def load(folder, built, **options):
    (folder / "net.onnx").write_bytes(built.SerializeToString())
    return rigor.load_network(folder / "net.onnx", **options)


def assert_agree(network, reference, outputs=None):
    points = np.random.default_rng(1).normal(size=(8, network.inputs)).astype(np.float32) * 2
    expected = runtime_outputs(reference.SerializeToString(), points, outputs)
    np.testing.assert_allclose(outputs_at(network, points), expected, rtol=1e-4, atol=1e-5 * (1 + abs(expected).max()))


def float_bounds(network, point, unit=400):
    """The ends of each output over all float32 executions at a float32 point, or None if there are no bounds."""
    box = np.array([[int(Fraction(float(x)) * 2**unit) for x in point]], dtype=object)
    try:
        low, high = network.on_boxes(box, box, unit, 53, Rounding("float32", DEFAULT_ULPS))
    except EnclosureError:
        return None
    return [(Fraction(a, 2**unit), Fraction(b, 2**unit)) for a, b in zip(low[0], high[0], strict=True)]
