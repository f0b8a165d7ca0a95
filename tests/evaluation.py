"""What a network that was read computes, for comparison with the library that wrote it."""

import numpy as np
import onnxruntime
from scipy.special import erf, expit

_FUNCTIONS = {**vars(np), "max": np.maximum, "min": np.minimum, "sigmoid": expit, "erf": erf}


def _activate(text, z):
    named = {
        "linear": z,
        "relu": np.maximum(z, 0),
        "tanh": np.tanh(z),
        "softplus": np.logaddexp(z, 0),
        "leaky_relu": lambda slope: np.where(z > 0, z, slope * z),
        "elu": lambda alpha: np.where(z > 0, z, alpha * np.expm1(np.minimum(z, 0))),
        "clip": lambda low, high: np.clip(z, low, high),
    }
    named |= {"sigmoid": expit(z), "satlin": np.clip(z, 0, 1)}
    return eval(text.replace("^", "**"), {**_FUNCTIONS, **({} if "z" in text else named), "z": z})


def outputs_at(network, points):
    """In binary64, one row for each point. The kernel's own enclosure confirms the first."""
    values = points = np.array(points, dtype=float).reshape(len(points), -1)
    for layer in network.layers:
        listed = (layer.numerators / layer.denominator).astype(float)
        weights = listed if layer.columns is None else np.zeros((layer.outputs, layer.inputs + 1))
        if layer.columns is not None:
            np.put_along_axis(weights, layer.columns, listed, axis=1)
        values = values @ weights[:, :-1].T + weights[:, -1]
        values[:, : layer.activated] = _activate(layer.activation.text, values[:, : layer.activated])
    enclosed = [float(span.midpoint) for span in network(points[0].tolist())]
    np.testing.assert_allclose(values[0], enclosed, rtol=1e-9, atol=1e-9)
    return values


def runtime_outputs(model, points, outputs=None):
    """onnxruntime's, for a file name or the bytes of a model, with each point as a batch of its own.

    Several inputs lie end to end, and so do the `outputs`, which are indices. The default is the first.
    """
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    session = onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
    shapes = [[size if isinstance(size, int) else 1 for size in entry.shape] for entry in session.get_inputs()]

    def run(point):
        parts = np.split(np.ravel(point), np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
        feed = {
            entry.name: part.reshape(shape).astype(np.float64 if "double" in entry.type else np.float32)
            for entry, part, shape in zip(session.get_inputs(), parts, shapes, strict=True)
        }
        results = session.run(None, feed)
        return np.concatenate([results[index].ravel() for index in outputs or [0]])

    return np.array([run(point) for point in points])
