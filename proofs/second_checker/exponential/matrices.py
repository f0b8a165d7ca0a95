"""Matrices of balls, and models as their rows. Only the upper ends count in a matrix that is a bound."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from flint import arb, arb_mat, arb_poly

from ..models.model import NOTHING, Model, Space, norm
from ..numbers.functions import padded


def bound(matrix: arb_mat) -> arb_mat:
    return arb_mat(matrix.nrows(), matrix.ncols(), list(map(arb.abs_upper, matrix.entries())))


def least(a: arb_mat, b: arb_mat) -> arb_mat:
    return arb_mat(a.nrows(), a.ncols(), list(map(arb.min, bound(a).entries(), bound(b).entries())))


def greatest(a: arb_mat, b: arb_mat) -> arb_mat:
    return arb_mat(a.nrows(), a.ncols(), list(map(arb.max, bound(a).entries(), bound(b).entries())))


def vector(entries: Iterable[arb]) -> arb_mat:
    listed = list(entries)
    return arb_mat(len(listed), 1, listed)


def row_norms(matrix: arb_mat) -> arb_mat:
    return vector(map(norm, matrix.tolist()))


def identity(size: int) -> arb_mat:
    return arb_mat(size, size, [int(i == j) for i in range(size) for j in range(size)])


def of_columns(size: int, columns: Sequence[Sequence[arb]]) -> arb_mat:
    return arb_mat(len(columns), size, [entry for column in columns for entry in column]).transpose()


@dataclass(frozen=True)
class Layout:
    """A column for each of these monomials, and then for each of the first `symbols` symbols.

    A list of matrices has the coefficients of each power of τ.
    """

    space: Space
    keys: list[int]
    symbols: int

    @property
    def width(self) -> int:
        return len(self.keys) + self.symbols

    def matrices(self, models: Sequence[Model], count: int) -> list[arb_mat]:
        """Without the radii. Raises ValueError if any other term has no place."""
        rows: list[list[arb]] = [[] for _ in range(count)]
        for model in models:
            if model.top >= count or model.terms.keys() - self.keys or any(len(v) > self.symbols for v in model.noise):
                raise ValueError("a model does not fit its layout")
            terms = [padded(model.terms.get(key, NOTHING), count) for key in self.keys]
            for k, row in enumerate(rows):
                row += [term[k] for term in terms]
                row += padded(model.noise[k] if k < len(model.noise) else NOTHING, self.symbols)
        return [arb_mat(len(models), self.width, row) for row in rows]

    def models(self, matrices: Sequence[arb_mat]) -> list[Model]:
        found, count = [], len(self.keys)
        for rows in zip(*(matrix.tolist() for matrix in matrices), strict=True):
            terms = zip(self.keys, map(arb_poly, map(list, zip(*rows, strict=True))), strict=False)
            noise = [arb_poly(row[count:]) for row in rows]
            found.append(Model(self.space, {key: term for key, term in terms if len(term)}, noise, top=len(rows) - 1))
        return found
