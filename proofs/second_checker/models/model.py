"""Taylor models whose coefficients are Arb balls.

A model encloses a quantity if, for the run's own s and e and at every τ in [0, 1], the quantity is within
radius(τ) of

    Σ_m terms[m](τ) s^m + Σ_k τ^k Σ_j noise[k][j] e_j

for some choice of numbers in the balls. Only the upper ends of the radius count. Arb does all rounding.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from math import comb

from flint import arb, arb_poly, fmpq

from ..errors import NotProved
from ..numbers.functions import padded
from ..numbers.interval import Interval

# A monomial is an int with a field of bits for its degree and then one for each exponent, so a product is a sum.
FIELD = 5
MASK = (1 << FIELD) - 1
NOTHING = arb_poly()


def variable_key(index: int) -> int:
    return 1 + (1 << FIELD * (index + 1))


def exponent_in(key: int, index: int) -> int:
    return key >> FIELD * (index + 1) & MASK


@dataclass
class Space:
    """What the models of one cell share. `blame` guesses how much error each variable causes, and proves nothing."""

    variables: int
    order: int
    symbols: int = 0
    blame: dict[int, float] = field(default_factory=dict)

    @cached_property
    def odd_bits(self) -> int:
        return sum(1 << FIELD * (index + 1) for index in range(self.variables))

    def new_symbol(self, coefficient: arb) -> arb_poly:
        self.symbols += 1
        return arb_poly([coefficient]).left_shift(self.symbols - 1)

    def constant(self, value: Interval) -> "Model":
        return Model(self, {0: arb_poly([arb(value.middle)])}, [], arb_poly([arb(value.radius)]))

    def variable(self, index: int, side: Interval) -> "Model":
        return Model(self, {0: arb_poly([arb(side.middle)]), variable_key(index): arb_poly([arb(side.radius)])})


def norm(coefficients: Iterable[arb]) -> arb:
    return sum(map(abs, coefficients), arb(0))


def _sizes(polynomials: Iterable[arb_poly]) -> arb_poly:
    return arb_poly([norm(column) for column in zip_longest(*(p.coeffs() for p in polynomials), fillvalue=arb(0))])


def _folded(radius: arb_poly, top: int) -> arb_poly:
    """A radius of degree `top` that is no smaller, as τ^k <= τ^top for k >= top."""
    coefficients = radius.coeffs()
    return radius if len(coefficients) <= top + 1 else arb_poly([*coefficients[:top], norm(coefficients[top:])])


@dataclass(eq=False)
class Model:
    """`top` is the highest power of τ that products keep. A model is never changed once it is made."""

    space: Space
    terms: dict[int, arb_poly]
    noise: list[arb_poly] = field(default_factory=list)
    radius: arb_poly = field(default_factory=arb_poly)
    top: int = 0

    @property
    def centre(self) -> arb_poly:
        return self.terms.get(0, NOTHING)

    @cached_property
    def by_degree(self) -> list[list[tuple[int, arb_poly]]]:
        groups: list[list[tuple[int, arb_poly]]] = [[] for _ in range(self.space.order + 1)]
        for key, term in self.terms.items():
            groups[key & MASK].append((key, term))
        return groups

    @cached_property
    def degree_sizes(self) -> list[arb_poly]:
        return [_sizes(term for _, term in group) for group in self.by_degree]

    @cached_property
    def noise_size(self) -> arb_poly:
        return arb_poly([norm(vector.coeffs()) for vector in self.noise])

    @cached_property
    def size(self) -> arb_poly:
        """A polynomial in τ that bounds the absolute value."""
        return sum(self.degree_sizes, self.noise_size + self.radius)

    def __add__(self, other: "Model") -> "Model":
        terms = dict(self.terms)
        for key, term in other.terms.items():
            terms[key] = terms[key] + term if key in terms else term
        noise = [a + b for a, b in zip_longest(self.noise, other.noise, fillvalue=NOTHING)]
        return Model(self.space, terms, noise, self.radius + other.radius, max(self.top, other.top))

    def __neg__(self) -> "Model":
        return self.scaled(arb(-1))

    def __sub__(self, other: "Model") -> "Model":
        return self + -other

    def scaled(self, factor: arb) -> "Model":
        if factor.is_zero():
            return Model(self.space, {}, top=self.top)
        terms = {key: term * factor for key, term in self.terms.items()}
        return Model(self.space, terms, [v * factor for v in self.noise], self.radius * abs(factor), self.top)

    def shifted(self, offset: Interval) -> "Model":
        terms = {**self.terms, 0: self.centre + arb(offset.middle)}
        return Model(self.space, terms, self.noise, self.radius + arb(offset.radius), self.top)

    def with_radius(self, radius: arb_poly) -> "Model":
        return Model(self.space, self.terms, self.noise, radius, self.top)

    def __mul__(self, other: "Model") -> "Model":
        order, top = self.space.order, max(self.top, other.top)
        terms: dict[int, arb_poly] = {}
        lost = self.radius * other.size + other.radius * sum(self.degree_sizes, self.noise_size)
        for degree, group in enumerate(self.by_degree):
            partners = [pair for kept in other.by_degree[: order - degree + 1] for pair in kept]
            for key, term in group:
                for other_key, other_term in partners:
                    joint = key + other_key
                    terms[joint] = terms[joint] + term * other_term if joint in terms else term * other_term
            lost += self.degree_sizes[degree] * sum(other.degree_sizes[order - degree + 1 :], NOTHING)
        if top:
            overflow = norm(c for term in terms.values() for c in term.right_shift(top + 1).coeffs())
            terms = {key: term.truncate(top + 1) for key, term in terms.items()}
            lost += arb_poly([overflow]).left_shift(top)

        lost += self.noise_size * other.noise_size
        noise = [NOTHING] * (top + 1)
        for a, b in ((self, other), (other, self)):
            lost += b.noise_size * sum(a.degree_sizes[1:], NOTHING)
            lost += (b.noise_size * a.degree_sizes[0]).right_shift(top + 1).left_shift(top + 1)
            for i, factor in enumerate(a.centre.coeffs()[: top + 1]):
                for j, vector in enumerate(b.noise[: top + 1 - i]):
                    noise[i + j] = noise[i + j] + vector * factor
        return Model(self.space, terms, noise, _folded(lost, top), top)

    def squared(self) -> "Model":
        # The product bounds these parts at τ^0 against each other by ±D², but their sum has a square in [0, D²].
        # So d²/2 may move from the radius to the centre, for any d up to D.
        d = sum(self.degree_sizes[self.space.order // 2 + 1 :], self.noise_size + self.radius)[0].lower()
        product, move = self * self, d * d / 2 if d > 0 else arb(0)
        terms = {**product.terms, 0: product.centre + move}
        return Model(self.space, terms, product.noise, product.radius - move, product.top)

    def power(self, exponent: int) -> "Model":
        """For an exponent of at least 1."""
        if exponent == 1:
            return self
        if exponent % 2:
            return self.power(exponent - 1) * self
        return self.power(exponent // 2).squared()

    def integral(self, top: int) -> "Model":
        """Enclose the integral from 0 to τ of any measurable function in the model, with powers of τ up to `top`."""
        terms = {key: term.integral() for key, term in self.terms.items()}
        noise = [NOTHING, *(vector * (arb(1) / (k + 1)) for k, vector in enumerate(self.noise))]
        beyond = [*(term.right_shift(top + 1) for term in terms.values()), *noise[top + 1 :]]
        lost = arb_poly([norm(c for part in beyond for c in part.coeffs())]).left_shift(top)
        terms = {key: term.truncate(top + 1) for key, term in terms.items()}
        return Model(self.space, terms, noise[: top + 1], _folded(self.radius.integral() + lost, top), top)

    def during(self, start: fmpq, end: fmpq) -> "Model":
        """The model on a window within [0, 1], with τ running through that window."""
        if not self.top or (start == 0 and end == 1):
            return self
        line = arb_poly([arb(start), arb(end - start)])
        top = self.top if start < end else 0
        noise, stretch = [NOTHING] * (top + 1), arb_poly([1])
        for vector in self.noise:
            for k, factor in enumerate(stretch.coeffs()):
                noise[k] = noise[k] + vector * factor
            stretch *= line
        return Model(self.space, {key: term(line) for key, term in self.terms.items()}, noise, self.radius(line), top)

    def half(self, axis: int, upper: bool) -> "Model":
        """The model on a half of the cell, with the variable rescaled. The axis after the variables is τ."""
        if axis == self.space.variables:
            return self.during(fmpq(int(upper), 2), fmpq(upper + 1, 2))
        terms: dict[int, arb_poly] = {}
        for key, term in self.terms.items():
            exponent = exponent_in(key, axis)
            for drop in range(exponent + 1):
                factor = arb(comb(exponent, drop) * (1 if upper else -1) ** drop) / 2**exponent
                lower_key = key - drop * variable_key(axis)
                terms[lower_key] = terms.get(lower_key, NOTHING) + term * factor
        return Model(self.space, terms, self.noise, self.radius, self.top)

    def sharpened(self) -> "Model":
        """A model that holds this one, and in which every ball is a single number."""
        radius = padded(self.radius, self.top + 1)
        terms, noise = {}, []
        for key, term in self.terms.items():
            coefficients = term.coeffs()
            for k, coefficient in enumerate(coefficients):
                radius[k] += coefficient.rad()
            if (middles := arb_poly([coefficient.mid() for coefficient in coefficients])).length():
                terms[key] = middles
        for k, vector in enumerate(self.noise):
            coefficients = vector.coeffs()
            radius[k] += sum(map(arb.rad, coefficients), arb(0))
            noise.append(arb_poly(list(map(arb.mid, coefficients))))
        return Model(self.space, terms, noise, arb_poly([r.abs_upper() for r in radius]), self.top)

    def named(self) -> "Model":
        """For a model without τ: the same quantity, with a new symbol in place of the radius."""
        if self.top:
            raise ValueError("a radius that varies with time cannot be named")
        if not self.radius.length():
            return self
        symbol = self.space.new_symbol(self.radius[0].abs_upper())
        return Model(self.space, self.terms, [sum(self.noise, symbol)])

    def accuse(self, error: float) -> None:
        """Share the blame for an error among the variables, by how far each moves this model."""
        reach = [abs(float(self.terms.get(variable_key(i), NOTHING)[0])) for i in range(self.space.variables)]
        if (total := sum(reach)) > 0:
            for index, share in enumerate(reach):
                self.space.blame[index] = self.space.blame.get(index, 0.0) + error * share / total


def limit_size(models: Iterable[Model]) -> None:
    if not all(model.size[0] < arb(2) ** 1000 for model in models):
        raise NotProved("an enclosure has grown beyond 2^1000")
