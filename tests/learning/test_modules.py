"""Real PyTorch modules, and python-control's systems."""

import control
import numpy as np
import pytest
import torch
from evaluation import outputs_at
from onnx_graphs import float_bounds
from torch import nn
from torch.nn import functional

import rigor


class Own(nn.Module):
    def __init__(self, function, **parts):
        super().__init__()
        self.function, self.parts = function, nn.ModuleDict(parts)

    def forward(self, x):
        return self.function(x, **self.parts)


def by_shape(x, a):
    assert x.shape[1] == 3
    return a(x) * x


def cases():
    torch.manual_seed(0)
    norm = nn.BatchNorm1d(2)
    norm(torch.randn(9, 2, 4))
    image = [nn.Conv2d(1, 2, 3, padding=1, padding_mode="reflect"), nn.ReLU(), nn.MaxPool2d(2), nn.AdaptiveAvgPool2d(1)]
    return [
        (nn.Sequential(nn.Linear(3, 4), nn.GELU(), nn.LayerNorm(4), nn.Linear(4, 2), nn.Mish(), nn.GLU()), None),
        (nn.Sequential(nn.Linear(3, 4), nn.GELU("tanh"), nn.Hardswish(), nn.CELU(0.5), nn.Tanhshrink()), None),
        (nn.Sequential(nn.Conv1d(1, 2, 3), norm, nn.AvgPool1d(2), nn.Flatten(), nn.Linear(4, 1)), (1, 1, 6)),
        (nn.Sequential(*image, nn.Flatten()), (1, 1, 4, 4)),
        (Own(lambda x, a: functional.normalize(a(x)) * x.norm() + x.abs().amax(), a=nn.Linear(3, 3)), None),
        (Own(lambda x, a: torch.where(x > 0, a(x), x.sin()) + x.flip(1).pow(2).mean(), a=nn.Linear(3, 3)), None),
        (Own(lambda x, a: a(x)[0][:, -1], a=nn.LSTM(2, 3, 2, batch_first=True)), (1, 3, 2)),
        (Own(lambda x, a: a(x)[1], a=nn.GRU(2, 2, bidirectional=True)), (2, 1, 2)),
        (Own(lambda x, a: a(x)[0], a=nn.LSTMCell(3, 2)), None),
        (Own(lambda x, a: a(x) * x.max().item(), a=nn.Linear(3, 3)), None),
        (Own(by_shape, a=nn.Linear(3, 3)), None),
    ]


@pytest.mark.parametrize(("module", "shape"), cases())
def test_modules_agree_over_the_reals_and_lie_inside_in_float32(module, shape):
    network = rigor.load_network(module.eval(), input_shape=shape)
    points = torch.randn(5, *(shape or (1, 3)), generator=torch.Generator().manual_seed(1))
    expected = np.array([module(x).detach().numpy().ravel() for x in points])
    np.testing.assert_allclose(outputs_at(network, points.numpy()), expected, atol=1e-4, rtol=1e-4)
    bounds = float_bounds(network.in_arithmetic("float32"), points[0].ravel().tolist())
    assert all(low <= value <= high for (low, high), value in zip(bounds, expected[0].tolist(), strict=True))


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.cell, self.head = nn.GRUCell(1, 2), nn.Linear(2, 1)

    def forward(self, x, h):
        h = self.cell(x, h)
        return self.head(h), h


def test_a_recurrent_module_remembers():
    torch.manual_seed(0)
    module, x, h = Recurrent(), torch.ones(1, 1), torch.zeros(1, 2)
    network = {"layers": module, "input_shape": [(1, 1), (1, 2)], "memory": {"h": 1}, "outputs": ["u"]}
    problem = rigor.Problem(period=1, horizon=3, states={"x": 1}, network=network, update={"x": "x/2 + u"})
    for _ in range(3):
        u, h = module(x, h)
        x = x / 2 + u
    assert float(rigor.reach(problem, jobs=1).bounds["x"].midpoint) == pytest.approx(x.item(), abs=1e-5)


class Counting(nn.Linear):
    calls = 0

    def forward(self, x):
        self.calls += 1
        return super().forward(x) * self.calls


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (Own(lambda x, a: a(x) if x.sum() > 0 else x, a=nn.Linear(3, 3)), r"test_modules\.py, line \d+.*torch\.where"),
        (Counting(3, 3), "keeps a state"),
        (Own(lambda x, a, b: b(a(x)), a=nn.Linear(3, 3), b=nn.Dropout()), r"model\.eval"),
        (nn.Conv1d(1, 1, 2), "input_shape="),
        (Recurrent(), "one shape for each argument"),
        (Own(lambda x, a: a(x[:, :2]), a=nn.Linear(3, 3)), "fails on an input of shape"),
    ],
)
def test_modules_that_are_refused(module, message):
    with pytest.raises(rigor.InputError, match=message):
        rigor.load_network(module)


def test_a_system_of_python_control():
    plant = control.ss([[0, 1], [-2, -0.3]], [[0], [1]], [[1, 0.5]], 0, states=["x", "v"], inputs="f", outputs="y")
    tables = {"states": {"v": 0, "x": 1}, "parameters": {"f": 0.25}, "horizon": 1}
    expected = control.forced_response(plant, [0, 0.5, 1], 0.25, [1, 0]).states[0, -1]
    for equations in ({"dynamics": plant}, {"update": plant.sample(0.25)}):
        problem = rigor.Problem(**tables, **equations, require=[{"always": "y < 2"}])
        assert float(rigor.reach(problem, jobs=1).bounds["x"].midpoint) == pytest.approx(expected, abs=1e-4)
