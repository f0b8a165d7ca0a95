"""The range of a Taylor model."""

from functools import cache
from math import comb

from flint import arb, arb_mat, arb_poly, fmpq, fmpq_mat

from ..numbers.functions import padded
from ..numbers.interval import Interval, below
from .model import MASK, Model, Space, exponent_in, norm, variable_key

Polynomial = dict[int, arb]


@cache
def _to_bernstein(top: int) -> fmpq_mat:
    return fmpq_mat([[fmpq(comb(i, k), comb(top, k)) for k in range(top + 1)] for i in range(top + 1)])


def bernstein(polynomial: arb_poly, top: int) -> list[arb]:
    """Numbers of which the polynomial, of degree at most `top`, is a convex combination at each τ in [0, 1]."""
    return list((arb_mat(_to_bernstein(top)) * arb_mat(top + 1, 1, padded(polynomial, top + 1))).entries())


def _slices(model: Model) -> list[tuple[Polynomial, arb]]:
    """The Bernstein coefficients in τ, each a polynomial in s and a bound on all else.

    The change of basis has no negative entry, so it takes a radius to a radius.
    """
    if not model.top:
        return [({key: term[0] for key, term in model.terms.items()}, (model.noise_size + model.radius)[0])]
    count, keys = model.top + 1, list(model.terms)
    width = max((vector.length() for vector in model.noise), default=0)
    noise = model.noise + [arb_poly()] * (count - len(model.noise))
    rows = [[model.radius[k], *(model.terms[key][k] for key in keys), *padded(noise[k], width)] for k in range(count)]
    return [
        (dict(zip(keys, row[1:], strict=False)), row[0] + norm(row[len(keys) + 1 :]))
        for row in (arb_mat(_to_bernstein(model.top)) * arb_mat(rows)).tolist()
    ]


def _least(polynomial: Polynomial, space: Space) -> arb:
    """A ball whose lower end bounds the polynomial from below."""
    total, odd_bits = arb(0), space.odd_bits
    for key, coefficient in polynomial.items():
        if key & odd_bits:
            total -= abs(coefficient)
        elif not (key and coefficient > 0):
            total += coefficient if not key else -abs(coefficient)
    return total


def _downhill(polynomial: Polynomial, space: Space) -> Polynomial:
    """A polynomial with the same minimum: each variable in which it is monotone is fixed at the lower side."""
    free = list(range(space.variables))
    while any(key & MASK > 1 for key in polynomial):
        before = len(free)
        for index in list(free):
            unit = variable_key(index)
            slope = polynomial.get(unit, arb(0))
            bend = norm(c * n for key, c in polynomial.items() if key != unit and (n := exponent_in(key, index)))
            if abs(slope) > bend:
                fixed: Polynomial = {}
                flip = slope > 0
                for key, coefficient in polynomial.items():
                    exponent = exponent_in(key, index)
                    rest = key - exponent * unit
                    fixed[rest] = fixed.get(rest, 0) + (-coefficient if flip and exponent % 2 else coefficient)
                polynomial = fixed
                free.remove(index)
        if len(free) == before:
            break
    return polynomial


def span(model: Model, *, sharp: bool = False) -> Interval:
    """Enclose every value of the model. `sharp` takes longer, and is exact where the polynomial is monotone."""
    lows: list[fmpq] = []
    highs: list[fmpq] = []
    for polynomial, rest in _slices(model):
        for found, signed in ((lows, polynomial), (highs, {key: -c for key, c in polynomial.items()})):
            least = below(_least(signed, model.space) - rest)
            if sharp:
                least = max(least, below(_least(_downhill(signed, model.space), model.space) - rest))
            found.append(least)
    return Interval(min(lows), -min(highs))
