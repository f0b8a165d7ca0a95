"""The second checker's exponential steps hold closed forms, and little more."""

import random
import sys
from fractions import Fraction

import mpmath as mp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from moves import enclosed, safe, step
from oracle import ROOT, examples

sys.path.append(str(ROOT / "proofs"))

from flint import arb_mat, fmpq
from second_checker.checker import check
from second_checker.errors import NotProved
from second_checker.exponential.propagator import LinearPart
from second_checker.numbers.interval import precision


def real(ball):
    return mp.ldexp(*map(int, ball.man_exp()))


def holds(balls, truth):
    return all(real(x.lower()) <= y <= real(x.upper()) for x, y in zip(balls.entries(), truth, strict=True))


@pytest.mark.parametrize("rows", [[[-1, 3], [-2, 1]], [[-(10**6), 10**6], [0, -1]]], ids=["turning", "stiff"])
@pytest.mark.parametrize("bits", [12, 100])
def test_a_propagator_holds_the_true_matrices(rows, bits):
    with precision(bits):
        found = LinearPart(arb_mat(rows), arb_mat(2, 0)).over(fmpq(3, 4), 1)
    with mp.workprec(400), precision(1000):
        a, length = mp.matrix(rows), mp.mpf(3) / 4
        first = a**-1 * (mp.expm(a * length) - mp.eye(2))
        assert holds(found.end, mp.expm(a * length)) and holds(found.moments[0], first)
        assert holds(found.moments[1], a**-1 * (first / length - mp.eye(2)))
        assert all(abs(y) <= real(x.upper()) for x, y in zip(found.integral.entries(), first, strict=True))
        for time in (0, length / 10**6, length / 3, length):
            assert all(abs(y) <= real(x.upper()) for x, y in zip(found.peak.entries(), mp.expm(a * time), strict=True))


def accepts(certificate):
    try:
        return bool(check(certificate, splits=0))
    except NotProved:
        return False


def near(value, change):
    return str(Fraction(mp.nstr(value, 40)) + Fraction(change))


@pytest.mark.parametrize("rate", [10, 10**6])
def test_a_stiff_plant_is_enclosed_and_tightly(rate):
    """y falls onto x^2 = exp(-2 t)/4."""
    tables = {"horizon": "1/8", "states": {"x": "1/2", "y": "1/4"}}
    tables["dynamics"] = {"x": "-x", "y": f"{rate}*(x^2 - y) - 2*x^2"}
    linear = {"linear": {"x": {"x": "-1"}, "y": {"x": str((rate - 2) * Fraction(15, 16)), "y": str(-rate)}}}
    moves = [linear, *[step("1/16", degree=5, exponential={"rounds": 3})] * 2]
    with mp.workdps(50):
        truth = mp.exp(mp.mpf(-1) / 4) / 4
        for below, above, true in [("-1e-7", "1e-7", True), ("1e-30", 1, False), (-1, "-1e-30", False)]:
            bounds = {"x": (0, 1), "y": (near(truth, below), near(truth, above))}
            assert accepts(enclosed(tables, bounds, dict.fromkeys("xy", (0, 1)), *moves)) == true


@examples(0.15)
@given(st.integers(0, 2**32))
def test_an_input_reaches_its_limit_with_any_matrix(seed):
    """With w = 1 throughout, x = 2 (1 - exp(-2 t)). The second way to write it is not affine."""
    rng = random.Random(seed)
    text = rng.choice(["4*w - 2*x", "4*w - 2*x + 0*sin(x)"])
    tables = {"horizon": 1, "states": {"x": 0}, "inputs": {"w": [rng.choice([-1, 0]), 1]}, "dynamics": {"x": text}}
    factors = rng.choice([("-2", "4"), ("-2", "4"), ("-2", "3"), ("-9/4", "4"), ("-3/2", "0")])
    keys = {"pieces": rng.choice([4, 8]), "kept": rng.choice([0, 3]), "continued": rng.random() < 0.7}
    moves = [{"linear": {"x": dict(zip("xw", factors, strict=True))}}, *[step("1/4", exponential=keys)] * 4]
    with mp.workdps(50):
        truth = 2 - 2 * mp.exp(-2)
        assert not accepts(safe(tables, {"always": f"x <= {near(truth, '-1e-30')}", "at": [1]}, *moves))
        if factors == ("-2", "4") and keys["continued"]:
            assert accepts(safe(tables, f"x <= {near(truth, '0.02')}", *moves))
