"""The shadow of two Taylor models in a plane, as a convex polygon."""

import math
from functools import cache

import numpy as np
from scipy.spatial import ConvexHull

from ...kernel.models.taylor import Models
from ...search.simulation.approx import Floats, approx_coefficients


@cache
def _bernstein(powers: int) -> Floats:
    """From the coefficients of a polynomial on [0, 1] to points whose hull holds its values."""
    return np.array([[math.comb(j, k) / math.comb(powers - 1, k) for k in range(powers)] for j in range(powers)])


def _zonotopes(centres: Floats, generators: Floats) -> Floats:
    """The corners of each centre + sum_j [-1, 1] generator_j. Points are complex, so that they sort by angle."""
    upward = np.where((generators.imag < 0) | ((generators.imag == 0) & (generators.real < 0)), -generators, generators)
    edges = np.take_along_axis(upward, np.argsort(np.angle(upward + 0), axis=1), axis=1)
    side = 2 * np.cumsum(edges, axis=1) - edges.sum(axis=1, keepdims=True)
    return np.concatenate([centres[:, None] + side, centres[:, None] - side]).ravel()


def _hull(points: Floats) -> Floats:
    """Qhull refuses a point or a segment, unless it may joggle them."""
    shares = points - points.min(axis=0)
    shares /= np.where(shares.any(axis=0), shares.max(axis=0), 1)
    return points[ConvexHull(shares, qhull_options="QJ").vertices] if shares.any() else points[:1]


def polygon_of(pair: Models) -> Floats:
    """Corners, one in each row. Every monomial and noise symbol counts as a variable of its own."""
    across, up = _bernstein(pair.powers) @ approx_coefficients(pair)
    terms = across + 1j * up
    terms[:, pair.basis.squares] /= 2  # these lie in [0, 1]
    centres = terms[:, 0] + terms[:, pair.basis.squares].sum(axis=1)
    corners = _zonotopes(centres, np.hstack([terms[:, 1:-1], across[:, -1:], 1j * up[:, -1:]]))
    return _hull(np.column_stack([corners.real, corners.imag]))
