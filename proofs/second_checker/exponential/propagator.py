"""What z' = A z does over one length of time, with E(s) = exp(A s). proofs/exponential.md has the arguments."""

from dataclasses import dataclass
from math import comb, factorial

from flint import arb, arb_mat, ctx, fmpq

from ..errors import NotProved
from ..numbers.interval import above
from .matrices import bound, greatest, identity, least, of_columns, row_norms

SHORT = fmpq(1, 64)  # the norm of A times a length at which the series is summed
MAX_DOUBLINGS = 200


@dataclass(frozen=True)
class Propagator:
    """`moments[k]` is ∫ E(L - s) (s/L)^k ds. `integral` bounds ∫ |E|, and `peak` bounds |E|, all over [0, L]."""

    end: arb_mat
    moments: list[arb_mat]
    integral: arb_mat
    peak: arb_mat

    def response(self, start: arb_mat, forcing: list[arb_mat]) -> arb_mat:
        """z(L), from z(0) = `start` under Σ forcing[k] (s/L)^k."""
        return sum((self.moments[k] * term for k, term in enumerate(forcing)), self.end * start)


@dataclass(frozen=True)
class Zonotope:
    """A sum of the `generators` with factors in [-1, 1], and of a box with this radius."""

    generators: list[list[arb]]
    radius: arb_mat

    @property
    def matrix(self) -> arb_mat:
        return of_columns(self.radius.nrows(), self.generators)


class LinearPart:
    """z' = A z + B ω, for signals ω in [-1, 1]."""

    def __init__(self, on_states: arb_mat, on_inputs: arb_mat) -> None:
        self.on_states, self.on_inputs, self.size, self._degree = on_states, on_inputs, on_states.nrows(), 0
        self._norm = max(map(above, row_norms(on_states).entries()))
        self._propagators: dict[fmpq, Propagator] = {}
        self._driven: dict[tuple[fmpq, int], Zonotope] = {}

    def over(self, length: fmpq, degree: int = 0) -> Propagator:
        """With at least the moments up to `degree`."""
        if degree > self._degree:
            self._degree, self._propagators = degree, {}
        if length not in self._propagators:
            if self._norm * length > 2**MAX_DOUBLINGS:
                raise NotProved("a step is far too long for its linear part")
            is_short = self._norm * length <= SHORT
            self._propagators[length] = self._series(length) if is_short else self._doubled(length / 2)
        return self._propagators[length]

    def _series(self, length: fmpq) -> Propagator:
        size, scaled, count = self.size, self.on_states * arb(length), ctx.prec // 8 + 2
        terms = [identity(size)]
        for i in range(1, count):
            terms.append(terms[-1] * scaled / i)
        # No factor below is above 1, and the norms of all further terms add up to less than twice that of the next.
        missed = 2 * arb(self._norm * length) ** count / factorial(count)
        rest, sizes = arb_mat(size, size, [arb(0, missed)] * size**2), list(map(bound, terms))
        moments = [
            sum((term * arb(fmpq(1, (i + k + 1) * comb(i + k, k))) for i, term in enumerate(terms)), rest) * arb(length)
            for k in range(self._degree + 1)
        ]
        integral = sum((term / (i + 1) for i, term in enumerate(sizes)), bound(rest)) * arb(length)
        return Propagator(sum(terms, rest), moments, bound(integral), bound(sum(sizes, bound(rest))))

    def _doubled(self, length: fmpq) -> Propagator:
        half = self.over(length)
        moments = [
            sum((half.moments[j] * comb(k, j) for j in range(k + 1)), half.end * moment) / 2**k
            for k, moment in enumerate(half.moments)
        ]
        size = bound(half.end)
        steady = size + half.integral * bound(self.on_states * half.end)
        integral = half.integral + least(size * half.integral, steady * arb(length))
        peak = greatest(half.peak, least(size * half.peak, steady))
        return Propagator(half.end * half.end, moments, bound(integral), peak)

    def driven(self, length: fmpq, pieces: int) -> Zonotope:
        """Encloses ∫ E(s) B ω(s) ds over the length, and over any part of it."""
        if (length, pieces) not in self._driven:
            self._driven[length, pieces] = self._by_chords(length, pieces)
        return self._driven[length, pieces]

    def _by_chords(self, length: fmpq, count: int) -> Zonotope:
        def piece(start: arb_mat, width: fmpq) -> tuple[arb_mat, fmpq, arb_mat]:
            bend = row_norms(self.on_states * (self.on_states * start))
            return start, width, bound(self.over(width).integral * bend * arb(width**2 / 8))

        if not self.on_inputs.ncols():
            return Zonotope([], arb_mat(self.size, 1))
        scales = [float(x) or 1.0 for x in (self.over(length).integral * row_norms(self.on_inputs)).entries()]
        pieces = [piece(self.on_inputs, length)]
        while len(pieces) < count:
            errors = [sum(map(float.__truediv__, map(float, error.entries()), scales)) for _, _, error in pieces]
            start, width, _ = pieces[worst := errors.index(max(errors)) if max(errors) > 0 else 0]
            pieces[worst : worst + 1] = [piece(start, width / 2), piece(self.over(width / 2).end * start, width / 2)]
        corners = [*(start for start, _, _ in pieces), self.over(length).end * self.on_inputs]
        widths = [fmpq(0), *(width for _, width, _ in pieces), fmpq(0)]
        weighted = (corner * arb((widths[j] + widths[j + 1]) / 2) for j, corner in enumerate(corners))
        generators = [column for matrix in weighted for column in matrix.transpose().tolist()]
        return Zonotope(generators, sum((error for _, _, error in pieces), arb_mat(self.size, 1)))
