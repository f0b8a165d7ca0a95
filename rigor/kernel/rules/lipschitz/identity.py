"""Shows that two expressions are equal wherever both are defined, as ratios of polynomials in atoms.

An atom is a variable, or a function of arguments that are themselves such ratios. The test is
exact, and may miss an identity but never invents one.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from fractions import Fraction

from ...errors import MagnitudeError
from ...language.expression import Expression, nodes

_Monomial = frozenset[tuple[Hashable, Fraction]]  # atoms and their powers; only exponentials have fractions
_Polynomial = dict[_Monomial, Fraction]
_Ratio = tuple[_Polynomial, _Polynomial]  # the denominator is not zero where the expression is defined

_UNIT: _Monomial = frozenset()
_PARITY = {"sin": -1, "tan": -1, "atan": -1, "cos": 1, "abs": 1}
_BUDGET, _MAX_BITS = 20_000, 50_000


def _constant(value: Fraction | int) -> _Ratio:
    return {_UNIT: Fraction(value)} if value else {}, {_UNIT: Fraction(1)}


def _term(powers: Mapping[Hashable, Fraction]) -> _Ratio:
    return {frozenset(powers.items()): Fraction(1)}, {_UNIT: Fraction(1)}


class _Algebra:
    def __init__(self) -> None:
        self._budget = _BUDGET
        self._atoms: list[tuple[Hashable, tuple[_Ratio, ...]]] = []

    def _expand(self, *products: tuple[int, _Polynomial, _Polynomial]) -> _Polynomial:
        """The sum of the products, each with its sign."""
        total: _Polynomial = {}
        for sign, p, q in products:
            self._budget -= len(p) * len(q) + 1
            if self._budget < 0 or any(max(abs(c.numerator), c.denominator) >> _MAX_BITS for c in p.values()):
                raise MagnitudeError("the identity has too many terms")
            for left, c in p.items():
                for right, d in q.items():
                    powers = dict(left)
                    powers.update({atom: powers.get(atom, 0) + power for atom, power in right})
                    monomial = frozenset(entry for entry in powers.items() if entry[1])
                    total[monomial] = total.get(monomial, 0) + sign * c * d
        return {monomial: c for monomial, c in total.items() if c}

    def add(self, a: _Ratio, b: _Ratio, sign: int = 1) -> _Ratio:
        return self._expand((1, a[0], b[1]), (sign, b[0], a[1])), self._expand((1, a[1], b[1]))

    def multiply(self, a: _Ratio, b: _Ratio) -> _Ratio:
        return self._expand((1, a[0], b[0])), self._expand((1, a[1], b[1]))

    def equal(self, a: _Ratio, b: _Ratio) -> bool:
        return not self._expand((1, a[0], b[1]), (-1, b[0], a[1]))

    def _power(self, a: _Ratio, n: int) -> _Ratio:
        result = _constant(1)
        for _ in range(abs(n)):
            result = self.multiply(result, a if n > 0 else (a[1], a[0]))
        return result

    def _atom(self, name: Hashable, *arguments: _Ratio) -> _Ratio:
        for index, (known, theirs) in enumerate(self._atoms):
            if known == name and all(map(self.equal, arguments, theirs)):
                return _term({index: Fraction(1)})
            if known == name and name in _PARITY and not self.add(arguments[0], theirs[0])[0]:
                return self.multiply(_constant(_PARITY[str(name)]), _term({index: Fraction(1)}))
        self._atoms.append((name, arguments))
        return _term({len(self._atoms) - 1: Fraction(1)})

    def _exp(self, a: _Ratio) -> _Ratio:
        """The exponential of a polynomial is a product of powers of the exponentials of its monomials."""
        if list(a[1]) != [_UNIT]:
            return self._atom("exp", a)
        return _term({("exp", monomial): c / a[1][_UNIT] for monomial, c in a[0].items()})

    def ratio(self, node: Expression, arguments: list[_Ratio]) -> _Ratio:
        name, one = node.operation, _constant(1)
        if name == "number":
            return _constant(node.value)
        if name in ("variable", "pi"):
            return _term({(name, node.name): Fraction(1)})
        if name in ("blur", "step"):  # their arguments do not fix their value
            return _term({node: Fraction(1)})
        a, b = arguments[0], arguments[-1]
        if name in ("add", "sub", "neg"):
            return self.add(_constant(0) if name == "neg" else a, b, 1 if name == "add" else -1)
        if name in ("mul", "div"):
            return self.multiply(a, b if name == "mul" else (b[1], b[0]))
        if name == "either":
            return self.add(b, self.multiply(a, self.add(arguments[1], b, -1)))
        if name == "sqrt" or (name == "pow" and node.arguments[1].operation == "number"):
            power = Fraction(1, 2) if name == "sqrt" else node.arguments[1].value
            return self._power(a if power.denominator == 1 else self._atom(power.denominator, a), power.numerator)
        if name == "exp":
            return self._exp(a)
        if name in ("sigmoid", "tanh", "sech2"):
            growth = self._power(self._exp(a), 1 if name == "sigmoid" else 2)
            share = self.multiply(growth, self._power(self.add(growth, one), -1))
            tanh = self.add(self.multiply(_constant(2), share), one, -1)
            return share if name == "sigmoid" else tanh if name == "tanh" else self.add(one, self._power(tanh, 2), -1)
        return self._atom(name, *arguments)


def are_identical(entry: Expression, form: Expression, steps: Mapping[str, Expression]) -> bool:
    """Whether the two are shown to be equal. In `form`, the variables named in `steps` stand for those nodes."""
    algebra = _Algebra()
    found: dict[Expression, _Ratio] = {}
    try:
        for node in nodes([entry, form]):
            meaning = steps.get(node.name, node)
            found[node] = algebra.ratio(meaning, [found[argument] for argument in node.arguments])
        return algebra.equal(found[entry], found[form])
    except MagnitudeError:
        return False
