"""Linear maps of models without τ, and the thinning of their noise symbols."""

import math
from collections.abc import Sequence
from itertools import zip_longest

from flint import arb, arb_mat, arb_poly

from ..numbers.functions import padded
from .model import NOTHING, Model, norm


def _noise_rows(models: Sequence[Model], width: int) -> list[list[arb]]:
    if any(model.top for model in models):
        raise ValueError("these models vary with time")
    return [padded(model.noise[0] if model.noise else NOTHING, width) for model in models]


def combine(weights: arb_mat, models: Sequence[Model]) -> list[Model]:
    """The product of the matrix with a column of models, whose radii are named first."""
    if any(model.top for model in models):
        return _combine_in_time(weights, [named_pointwise(model) for model in models])
    models = [model.named() for model in models]
    space, keys = models[0].space, list({0}.union(*(model.terms for model in models)))
    rows = [
        [model.terms.get(key, NOTHING)[0] for key in keys] + noise
        for model, noise in zip(models, _noise_rows(models, space.symbols), strict=True)
    ]
    return [
        Model(space, {key: arb_poly([c]) for key, c in zip(keys, row, strict=False)}, [arb_poly(row[len(keys) :])])
        for row in (weights * arb_mat(rows)).tolist()
    ]


def _combine_in_time(weights: arb_mat, models: Sequence[Model]) -> list[Model]:
    space, keys = models[0].space, list({0}.union(*(model.terms for model in models)))
    count, width = max(model.top for model in models) + 1, space.symbols
    rows = [
        [c for key in keys for c in padded(model.terms.get(key, NOTHING), count)]
        + [c for k in range(count) for c in padded(model.noise[k] if k < len(model.noise) else NOTHING, width)]
        for model in models
    ]
    start = len(keys) * count
    return [
        Model(
            space,
            {key: arb_poly(row[i * count : (i + 1) * count]) for i, key in enumerate(keys)},
            [arb_poly(row[start + k * width : start + (k + 1) * width]) for k in range(count)],
            top=count - 1,
        )
        for row in (weights * arb_mat(rows)).tolist()
    ]


def named_pointwise(model: Model) -> Model:
    """The same quantity with a new symbol in place of the radius. The symbol's value may vary with τ."""
    if not model.top or not model.radius.length():
        return model if model.top else model.named()
    symbol = model.space.new_symbol(arb(1))
    pairs = zip_longest(model.noise, (symbol * r.abs_upper() for r in model.radius.coeffs()), fillvalue=NOTHING)
    return Model(model.space, model.terms, [a + b for a, b in pairs], top=model.top)


def absorbed(model: Model, first: int) -> Model:
    """A model that holds this one, with the symbols from `first` on in its radius."""
    if all(vector.length() <= first for vector in model.noise):
        return model
    sizes = arb_poly([norm(vector.right_shift(first).coeffs()) for vector in model.noise])
    noise = [vector.truncate(first) for vector in model.noise]
    return Model(model.space, model.terms, noise, model.radius + sizes, model.top)


def thin(models: Sequence[Model], first: int, keep: int) -> list[Model]:
    """Replace the symbols from `first` on by `keep` of them, one more for each model, and radii.

    No other model that is still in use may depend on these symbols.
    """
    space = models[0].space
    rows = _noise_rows(models, space.symbols)
    scales = [norm(row[first:]).mid() for row in rows]
    live = [i for i, scale in enumerate(scales) if scale > 0]
    columns = {j: [float(rows[i][j].mid() / scales[i]) for i in live] for j in range(first, space.symbols)}
    # Boxing a column costs nothing if it lies along one axis.
    cost = {j: sum(map(abs, column)) - max(map(abs, column), default=0) for j, column in columns.items()}
    ranked = sorted(columns, key=lambda j: -cost[j])
    kept = sorted(j for j in ranked[:keep] if cost[j] > 0)
    dropped = sorted(set(columns) - set(kept))
    rest = arb_mat(len(rows), len(dropped), [row[j] for row in rows for j in dropped])

    edges: list[list[arb]] = [[] for _ in rows]
    axes = _approx_axes([columns[j] for j in dropped if cost[j] > 0])
    if axes:
        # For any matrices V and C, rest e = V (C e) + (rest - V C) e, and each entry of C e is within its row's norm.
        frame, inverse = arb_mat(len(rows), len(axes)), arb_mat(len(axes), len(rows))
        for k, axis in enumerate(axes):
            for i, entry in zip(live, axis, strict=True):
                frame[i, k], inverse[k, i] = (entry * scales[i]).mid(), (entry / scales[i]).mid()
        slanted = arb_mat(len(rows), len(dropped), [row[j] if cost[j] > 0 else 0 for row in rows for j in dropped])
        shares = (inverse * slanted).mid()
        lengths = [norm(row).upper() for row in shares.tolist()]
        edges = [[entry * length for entry, length in zip(row, lengths, strict=True)] for row in frame.tolist()]
        rest -= frame * shares
    space.symbols = first + len(kept) + len(axes)
    return [
        Model(space, model.terms, [arb_poly(row[:first] + [row[j] for j in kept] + edge)], model.radius + norm(lost))
        for model, row, edge, lost in zip(models, rows, edges, rest.tolist(), strict=True)
    ]


def _approx_axes(columns: list[list[float]]) -> list[list[float]]:
    """The principal axes of the columns, or none if a plain box around them is smaller."""
    if not columns or not all(math.isfinite(entry) for column in columns for entry in column):
        return []
    size = len(columns[0])
    axes = [[float(i == k) for i in range(size)] for k in range(size)]
    shares = [list(row) for row in zip(*columns, strict=True)]
    weights = [1 / (math.hypot(*column) or 1) for column in columns]

    def log_volume() -> float:
        return sum(math.log(sum(map(abs, row)) + 1e-12) for row in shares)

    def dot(i: int, k: int) -> float:
        return sum(a * b * weight for a, b, weight in zip(shares[i], shares[k], weights, strict=True))

    boxed = log_volume()
    for _ in range(4):  # sweeps of Jacobi's method
        for i in range(size):
            for k in range(i):
                angle = math.atan2(2 * dot(i, k), dot(i, i) - dot(k, k)) / 2
                cos, sin = math.cos(angle), math.sin(angle)
                for matrix in (axes, shares):
                    pairs = list(zip(matrix[i], matrix[k], strict=True))
                    matrix[i], matrix[k] = [cos * a + sin * b for a, b in pairs], [cos * b - sin * a for a, b in pairs]
    return axes if log_volume() < boxed else []
