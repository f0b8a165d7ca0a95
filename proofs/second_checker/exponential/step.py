"""One exponential step: a guess, a tube around it, and the end."""

from dataclasses import dataclass, replace
from functools import cache
from math import comb

from flint import arb, arb_mat, arb_poly, ctx, fmpq, fmpq_mat

from ..errors import NotProved
from ..models.model import Model
from .defect import Defect, widened
from .matrices import Layout, bound, greatest, row_norms, vector
from .stretch import Stretch

ATTEMPTS = 8


@dataclass(frozen=True)
class Exponential:
    """The keys of a step, which only steer."""

    rounds: int
    noise_degree: int
    pieces: int
    kept: int
    continued: bool


def _combined(factors: list[fmpq], matrices: list[arb_mat]) -> arb_mat:
    terms = (matrix * arb(factor) for factor, matrix in zip(factors, matrices, strict=True) if factor)
    return sum(terms, arb_mat(matrices[0].nrows(), matrices[0].ncols()))


@cache
def _interpolation(parts: int, degree: int) -> tuple[list[int], list[list[fmpq]]]:
    """Some of the ends of equal parts, and the map from values there to the coefficients of a polynomial."""
    ends = [-(-parts * j // (degree + 1)) for j in range(1, degree + 2)]
    return ends, fmpq_mat([[fmpq(end, parts) ** k for k in range(degree + 1)] for end in ends]).inv().tolist()


def _approx_correction(
    stretch: Stretch, layout: Layout, start: arb_mat, defect: list[arb_mat], length: fmpq, noise_degree: int
) -> list[arb_mat]:
    """A polynomial near the solution of z' = A z + d. It leaves out a fast transient."""
    degree = len(defect) - 1
    parts = 1 << degree.bit_length()
    while len(defect) > 1 and not any(defect[-1].entries()):
        defect = defect[:-1]
    part, values, count = stretch.linear.over(length / parts), [start], len(defect)
    for j in range(parts):
        shifts = [[comb(k, m) * fmpq(j) ** max(k - m, 0) / parts**k for k in range(count)] for m in range(count)]
        values.append(part.response(values[-1], [_combined(row, defect) for row in shifts]).mid())

    def through(top: int) -> list[arb_mat]:
        ends, rows = _interpolation(parts, top)
        rows = rows + [[fmpq(0)] * (top + 1)] * (degree - top)
        return [_combined(row, [values[end] for end in ends]) for row in rows]

    if noise_degree >= degree or not layout.symbols:
        return through(degree)
    cut, pairs = len(layout.keys), zip(through(degree), through(noise_degree), strict=True)
    return [arb_mat([x[:cut] + y[cut:] for x, y in zip(a.tolist(), b.tolist(), strict=True)]) for a, b in pairs]


def _largest(polynomial: list[arb_mat]) -> arb_mat:
    """Bounds the size of each row at every τ, by its Bernstein coefficients."""
    top = len(polynomial) - 1
    found = arb_mat(polynomial[0].nrows(), 1)
    for i in range(top + 1):
        factors = [fmpq(comb(i, k), comb(top, k)) for k in range(top + 1)]
        found = greatest(found, row_norms(_combined(factors, polynomial)))
    return found


def _with_responses(layout: Layout, polynomial: list[arb_mat], stretch: Stretch, radius: arb_mat) -> list[Model]:
    rows = zip(layout.models(polynomial), stretch.driven.matrix.tolist(), bound(radius).entries(), strict=True)
    return [
        model + Model(layout.space, {}, [arb_poly(driven).left_shift(layout.symbols)], arb_poly([size]))
        for model, driven, size in rows
    ]


def follow(
    stretch: Stretch, defect_of: Defect, length: fmpq, degree: int, keys: Exponential
) -> tuple[list[Model], list[Model], Stretch]:
    """Models of the states that move, throughout the step and at its end, and the stretch from there.

    The symbols that the two add to those of the stretch are unrelated. Raises NotProved if no tube is found.
    """
    cores = [stretch.models[x] for x in defect_of.field]
    space, whole = cores[0].space, stretch.linear.over(length, degree)
    layout = Layout(space, list({0}.union(*(core.terms for core in cores))), stretch.symbols)
    guess = layout.matrices(cores, degree + 1)
    start = guess[0]
    for _ in range(keys.rounds):
        wider, defect, _ = defect_of(layout, guess, length, None)
        (start, *guess), layout = widened(layout, wider, [start, *guess]), wider
        correction = _approx_correction(stretch, layout, start - guess[0], defect, length, keys.noise_degree)
        guess = [(term + more).mid() for term, more in zip(guess, correction, strict=True)]
    guess = [term.mid() for term in guess]

    stretch = stretch.extended(length, keys.pieces, keys.kept)
    transient, driven = whole.peak * row_norms(start - guess[0]), row_norms(stretch.driven.matrix)
    tiny = vector((size + arb(2) ** -2000) / 2 ** (ctx.prec - 32) for size in row_norms(start).entries())
    needed, found = transient + driven + stretch.radius, None
    for attempt in range(ATTEMPTS):
        box = bound(needed * arb(1 + 2.0 ** ((0 if found else attempt) - 4)) + tiny)
        wider, defect, radii = defect_of(layout, guess, length, box)
        trial = replace(stretch, rates=greatest(stretch.rates, radii))
        radius = transient + whole.integral * _largest(defect) + trial.radius
        needed = bound(radius + driven)
        if all(a < b for a, b in zip(needed.entries(), box.entries(), strict=True)):
            found = wider, defect, trial, radius
            # A smaller box would give a smaller defect only where the plant is not linear.
            if not defect_of.curved or all(2 * a > b for a, b in zip(needed.entries(), box.entries(), strict=True)):
                break
        elif found:
            break
    if not found:
        raise NotProved("no tube was found that holds the solutions throughout the exponential step")

    wider, defect, stretch, radius = found
    (start, *guess), layout = widened(layout, wider, [start, *guess]), wider
    end = sum(guess, whole.response(start - guess[0], defect))
    core = end.mid()
    models = stretch.models | dict(zip(defect_of.field, layout.models([core]), strict=True))
    tube = _with_responses(layout, guess, stretch, radius)
    stretch = replace(stretch, models=models, jolts=stretch.jolts + row_norms(end - core))
    space.symbols = layout.symbols + len(stretch.driven.generators)
    return tube, _with_responses(layout, [core], stretch, stretch.radius), stretch
