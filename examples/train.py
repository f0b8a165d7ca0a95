"""Trains the example networks and writes them beside this file.

Run it with `python examples/train.py`. It is seeded, but another BLAS may round differently and
so give slightly different weights.
"""

from pathlib import Path

import numpy as np
import numpy.typing as npt
import onnx
from onnx import helper, numpy_helper
from scipy.optimize import minimize

Floats = npt.NDArray[np.float64]


def fit(inputs: Floats, targets: Floats, neurons: int, rng: np.random.Generator) -> list[Floats]:
    """One tanh layer by least squares, on standardised data. Returns W1, b1, W2, b2 for the raw data."""
    centre, scale = inputs.mean(axis=0), np.where(inputs.std(axis=0) > 1e-9, inputs.std(axis=0), 1)
    level, size = targets.mean(axis=0), targets.std(axis=0)
    x, y = (inputs - centre) / scale, (targets - level) / size
    shapes = [(neurons, x.shape[1]), (neurons,), (y.shape[1], neurons), (y.shape[1],)]
    ends = np.cumsum([np.prod(shape) for shape in shapes])

    def unpack(flat: Floats) -> list[Floats]:
        return [part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True)]

    def loss(flat: Floats) -> tuple[float, Floats]:
        w1, b1, w2, b2 = unpack(flat)
        hidden = np.tanh(x @ w1.T + b1)
        miss = hidden @ w2.T + b2 - y
        back = miss @ w2 * (1 - hidden**2)
        slopes = np.concatenate([(back.T @ x).ravel(), back.sum(axis=0), (miss.T @ hidden).ravel(), miss.sum(axis=0)])
        decay = 1e-5 * len(x)
        return float((miss**2).sum() + decay * flat @ flat) / 2, slopes + decay * flat

    found = minimize(loss, rng.normal(0, 0.3, ends[-1]), jac=True, method="L-BFGS-B", options={"maxiter": 1500})
    w1, b1, w2, b2 = unpack(found.x)
    return [w1 / scale, b1 - w1 @ (centre / scale), size[:, None] * w2, size * b2 + level]


def save(name: str, arrays: list[Floats]) -> None:
    names = ("w1", "b1", "w2", "b2")
    nodes = [
        helper.make_node("Gemm", ["input", "w1", "b1"], ["sum"], transB=1),
        helper.make_node("Tanh", ["sum"], ["hidden"]),
        helper.make_node("Gemm", ["hidden", "w2", "b2"], ["output"], transB=1),
    ]
    sizes = {"input": arrays[0].shape[1], "output": len(arrays[3])}
    first, last = (helper.make_tensor_value_info(key, onnx.TensorProto.FLOAT, [1, n]) for key, n in sizes.items())
    weights = [numpy_helper.from_array(array.astype(np.float32), key) for key, array in zip(names, arrays, strict=True)]
    graph = helper.make_graph(nodes, name, [first], [last], weights)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7)
    onnx.save(model, Path(__file__).with_name(f"{name}.onnx"))


def robot_arm(rng: np.random.Generator) -> list[Floats]:
    """The tip of a planar arm with links of length 10 and 7."""
    angles = rng.uniform(0.9, 2.25, (1000, 2))
    headings = angles.cumsum(axis=1)
    return fit(angles, np.stack([np.cos(headings) @ [10, 7], np.sin(headings) @ [10, 7]], axis=1), 8, rng)


def cruise_control(rng: np.random.Generator) -> list[Floats]:
    """Hold the set speed, or else a safe gap, whichever asks for less, within -3 to 2 m/s^2."""
    seen = rng.uniform([25, 1.2, 10, 15, -10], [33, 1.8, 33, 110, 5], (3000, 5))
    v_set, t_gap, speed, gap, closing = seen.T
    wish = np.minimum(0.5 * (v_set - speed), 0.1 * (gap - 20 - t_gap * speed) + 0.7 * closing)
    return fit(seen, wish.clip(-3, 2)[:, None], 12, rng)


def docking(rng: np.random.Generator) -> list[Floats]:
    """Scores for braking, coasting and pushing. The best one keeps the speed near that of a gentle approach."""
    seen = rng.uniform([-1, -1], [8, 2], (1000, 2))
    distance, speed = seen.T
    lack, worth = np.tanh(0.4 * (distance - 1)) - speed, -0.1 * distance
    return fit(seen, np.stack([worth - lack, worth + 0.15, worth + lack], axis=1), 6, rng)


if __name__ == "__main__":
    save("robot-arm", robot_arm(np.random.default_rng(1)))
    save("cruise-control", cruise_control(np.random.default_rng(2)))
    save("docking", docking(np.random.default_rng(3)))
