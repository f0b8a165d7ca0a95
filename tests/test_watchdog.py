"""No operation outlasts the time limit, whether or not it takes the pulse."""

import signal
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest
import sympy

import rigor
from rigor.kernel.errors import TimeLimitError
from rigor.kernel.models.program import Program
from rigor.kernel.networks.activation import activation
from rigor.kernel.networks.network import Layer
from rigor.kernel.numbers import series
from rigor.kernel.rules.lipschitz.slopes import Derivative
from rigor.search.symbolic.derivatives import propose
from rigor.watchdog import enforced

LOOP = {
    "period": 1,
    "horizon": 1,
    "states": {"x": [1, 2]},
    "network": {"layers": [([[1]], [0], "tanh")], "outputs": ["u"]},
    "dynamics": {"x": "-u"},
    "require": [{"always": "x <= 3"}],
}


def expired():
    raise TimeLimitError


def stall(*_, **__):
    """Minutes in one loop of the kernel."""
    series.exp(1, -1, 1 << 20)
    raise AssertionError("nothing stopped it")


def in_a_thread(work):
    with ThreadPoolExecutor(1) as executor:
        return executor.submit(work).result()


@pytest.mark.parametrize("where", [lambda work: work(), in_a_thread])
@pytest.mark.parametrize("endless", [stall, lambda: sympy.factorint(2**1277 - 1)])
def test_a_loop_without_a_pulse_is_interrupted(where, endless):
    def work():
        with enforced(lambda: None), enforced(expired, 0), enforced(lambda: None):
            endless()

    with pytest.raises(TimeLimitError, match="time limit"):
        where(work)
    assert signal.getsignal(signal.SIGVTALRM) == signal.SIG_DFL
    assert signal.getitimer(signal.ITIMER_VIRTUAL) == (0, 0)


def test_a_handler_of_the_caller_is_left_alone():
    previous = signal.signal(signal.SIGVTALRM, signal.SIG_IGN)
    try:
        with pytest.raises(TimeLimitError), enforced(expired, 0):
            stall()
        assert signal.getsignal(signal.SIGVTALRM) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGVTALRM, previous)


@pytest.mark.parametrize("name", ["verify", "reach", "check", "lipschitz", "crosscheck"])
def test_each_command_ends_though_the_kernel_stalls(name, monkeypatch):
    problem = rigor.Problem(**LOOP)
    given = {
        "check": lambda: [rigor.verify(problem, jobs=1).certificate],
        "crosscheck": lambda: [problem, {"bounds": {"x": [-9, 9]}}],
    }.get(name, lambda: [problem])()
    monkeypatch.setattr(Program, "__call__", stall)
    monkeypatch.setattr(Layer, "sums_on_boxes", stall)
    monkeypatch.setattr("rigor.search.lipschitz.search._GRACE", 0.1)
    result = getattr(rigor, name)(*given, timeout=0.2, jobs=1)
    assert "time limit was reached" in result.reason and result.certificate is None


def test_values_near_two_to_the_minus_100000_make_no_long_fractions(monkeypatch):
    """Sums of fractions take time that is quadratic in their length."""
    longest, subtract = [0], Fraction.__sub__

    def measured(a, b):
        result = subtract(a, b)
        longest[0] = max(longest[0], result.numerator.bit_length())
        return result

    monkeypatch.setattr(Fraction, "__sub__", measured)
    layers = [([[-100000]], [0], "z*sigmoid(z)")]
    result = rigor.verify(rigor.Problem(**LOOP | {"network": {"layers": layers, "outputs": ["u"]}}), jobs=1)
    assert result.verdict == "safe" and longest[0] < 5000


@pytest.mark.parametrize(("text", "is_written"), [("elu(1e-1499)", True), ("(((((2*z)^64)^64)^64)^64)^64", False)])
def test_sympy_is_given_no_long_numbers_to_work_on(text, is_written, monkeypatch):
    monkeypatch.setattr(sympy, "factor", None)
    assert bool(propose(Derivative(activation(text)), lambda: None)[0]) == is_written
