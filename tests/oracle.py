"""True values from Arb, which shares no code with rigor."""

import itertools
import math
from fractions import Fraction
from pathlib import Path

import flint
import numpy as np
from flint import arb, fmpq
from hypothesis import settings
from scipy.integrate import solve_ivp

flint.ctx.prec = 2400

ROOT = Path(__file__).resolve().parents[1]

FUNCTIONS = {
    **{name: getattr(arb, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh")},
    **{name: getattr(arb, name) for name in ("asin", "acos", "sinh", "cosh", "erf")},
    "sigmoid": lambda x: 1 / (1 + (-x).exp()),
    "abs": abs,
    "min": arb.min,
    "max": arb.max,
}

ACTIVATIONS = {
    "linear": lambda z: z,
    "relu": lambda z: z.max(0),
    "leaky_relu": lambda z: z.max(z / 100),
    "leaky_relu(0.3)": lambda z: z.max(3 * z / 10),
    "leaky_relu(-2)": lambda z: z.max(0) - 2 * z.min(0),
    "tanh": arb.tanh,
    "sigmoid": FUNCTIONS["sigmoid"],
    "softplus": lambda z: (1 + z.exp()).log(),
    "elu": lambda z: z.max(0) + z.min(0).exp() - 1,
    "satlins": lambda z: z.max(-1).min(1),
    "clip(-1/3, 2)": lambda z: z.max(ball(Fraction(-1, 3))).min(2),
    "z*sigmoid(z)": lambda z: z * FUNCTIONS["sigmoid"](z),
    "sin(3*z)": lambda z: (3 * z).sin(),
    "exp(-z^2)": lambda z: (-z * z).exp(),
    "z/(1 + abs(z))": lambda z: z / (1 + abs(z)),
}


def examples(share):
    """Settings for a property that is too slow for the usual number of examples."""
    return settings(max_examples=max(1, int(settings.default.max_examples * share)))


def ball(value):
    if isinstance(value, arb):
        return value
    value = Fraction(value)
    return arb(fmpq(value.numerator, value.denominator))


def evaluate(text, **values):
    """A formula of this test suite, in Arb. Its constants must be whole numbers."""
    names = {name: lambda *xs, f=f: f(*map(ball, xs)) for name, f in FUNCTIONS.items()}
    return ball(eval(text.replace("^", "**"), {**names, "pi": arb.pi(), **{k: ball(v) for k, v in values.items()}}))


def holds(low, high, truth):
    """False if the true value is outside. Arb's ball is some 2^-2000 wide, so this is exact in effect."""
    truth = ball(truth)
    assert truth.is_finite() and truth.rad() < 2.0**-1000 * (1 + abs(truth).upper())
    return not (truth < ball(low) or truth > ball(high))


def encloses(interval, truth):
    return holds(interval.lo, interval.hi, truth)


def model_holds(models, row, truth, variables, tau=0, symbols=None):
    """The kernel's contract for one row at one point, in rationals. Symbols not given are free."""
    centre = radius = Fraction(0)
    size = models.basis.size
    for power, terms in enumerate(models.data[row].tolist()):
        weight = Fraction(tau) ** power
        centre += weight * sum(
            c * math.prod(variables[v] for v in m) for c, m in zip(terms, models.basis.monomials, strict=False)
        )
        known = list(symbols or ())
        centre += weight * sum(c * e for c, e in zip(terms[size:-1], known, strict=False))
        radius += weight * (terms[-1] + sum(map(abs, terms[size:-1][len(known) :])))
    unit = Fraction(2) ** int(models.exponent[row])
    return holds((centre - radius) * unit, (centre + radius) * unit, truth)


def random_layers(rng, sizes, names, bypass=False):
    def entry():
        return Fraction(rng.randint(-30, 30), rng.choice([10, 16, 21]))

    def activation(neurons):
        return rng.choice(names), rng.randrange(neurons) if bypass else 0

    return [
        ([[entry() for _ in range(before)] for _ in range(after)], [entry() for _ in range(after)], *activation(after))
        for before, after in itertools.pairwise(sizes)
    ]


def network_value(layers, point):
    values = [ball(x) for x in point]
    for weights, bias, activation, *bypass in layers:
        sums = [
            sum((ball(w) * x for w, x in zip(row, values, strict=True)), ball(b))
            for row, b in zip(weights, bias, strict=True)
        ]
        activated = len(sums) - sum(bypass)
        values = [ACTIVATIONS[activation](z) for z in sums[:activated]] + sums[activated:]
    return values


def trajectory(slope, control, start, instants):
    """scipy's solution of a sampled loop, as a function of time. `slope` takes (t, x, u)."""
    pieces, state = [], np.array(start, dtype=float)
    for now, then in itertools.pairwise(instants):
        held = (control(now, state),)
        solution = solve_ivp(slope, (now, then), state, "DOP853", dense_output=True, args=held, rtol=1e-13, atol=1e-14)
        pieces.append(solution.sol)
        state = solution.y[:, -1]
    return lambda t: pieces[min(np.searchsorted(instants, t, side="right"), len(pieces)) - 1](t)


def assert_inside_flowpipe(result, solution, looks=4):
    for piece in result.flowpipe:
        bounds = np.array([span.to_floats() for span in piece.bounds.values()])
        for time in np.linspace(float(piece.time[0]), float(piece.time[1]), looks):
            state = solution(time)
            assert (bounds[:, 0] <= state).all() and (state <= bounds[:, 1]).all(), (time, state, bounds)
