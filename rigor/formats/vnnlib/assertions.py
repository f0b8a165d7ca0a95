"""From the lists of an assertion to a formula, in exact arithmetic."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, NoReturn

from ...kernel.errors import InputError
from ...kernel.schema import excerpt
from ..numbers import FORMATS
from . import logic
from .declarations import Declarations
from .floats import for_real_inputs, rounded_constant, rounding_limit
from .logic import Comparison, Formula, Junction
from .syntax import NUMBER, Form, Source, number

MAX_TERMS = 1_000_000
# Together these stay within the nesting that the expression language allows.
MAX_ALTERNATIONS = 40
MAX_PRODUCT_NESTING = 15

_ZERO, _ONE = Fraction(0), Fraction(1)
_ARITHMETIC = ("+", "-", "*", "/")
_COMPARISONS = ("<=", "<", ">=", ">", "=", "==", "!=", "distinct")
_CONNECTIVES = ("and", "or", "not", "=>")
_OPERATORS = (*_ARITHMETIC, *_COMPARISONS, *_CONNECTIVES)


class Sum(NamedTuple):
    """`constant` plus the sum of weight * name, with names as in a `Comparison`."""

    weights: Mapping[str, Fraction]
    constant: Fraction = _ZERO
    nesting: int = 0  # of the parentheses in its names
    rounded: bool = False  # to the nearest float, in a query over floats


Value = Sum | Formula


class Assertions:
    def __init__(self, source: Source, declarations: Declarations) -> None:
        self._source, self._declarations, self._inputs = source, declarations, set(declarations.inputs)
        self._format = FORMATS.get(declarations.arithmetic)
        self._words: dict[str, Value] = {}
        self._comparisons: dict[int, Value] = {}  # by the identity of the list, as boxes repeat in every disjunct
        self._terms = 0
        self._outputs = set(declarations.outputs)
        self.rounded: dict[str, Sum] = {}  # further outputs, which the network is to compute from the declared ones
        self._rounded_names: dict[object, str] = {}

    def read(self, assertion: Form) -> Formula:
        """Raises InputError with the line. Keeps its own stack, as generated files nest sums thousands deep."""
        pending: list[tuple[Form, list[Value]]] = [(assertion, [])]
        form = assertion
        try:
            if len(assertion) != 2:
                raise InputError("assert takes one condition.")
            while True:
                form, operands = pending[-1]
                if len(operands) < len(form) - 1:
                    item = form[len(operands) + 1]
                    if isinstance(item, str):
                        operands.append(self._word(item))
                    elif id(item) in self._comparisons:
                        operands.append(self._comparisons[id(item)])
                    elif (form := item).head in _OPERATORS:
                        pending.append((item, []))
                    else:
                        raise InputError(
                            f"the operator {excerpt(item.head)} is not supported. Supported: {' '.join(_OPERATORS)}."
                        )
                elif form is assertion:
                    return self._conditions("assert", operands)[0]
                else:
                    pending.pop()
                    pending[-1][1].append(self._apply(form, operands))
        except InputError as error:
            self._source.fail(str(error), form.offset)

    def _spend(self, terms: int) -> None:
        self._terms += terms
        if self._terms > MAX_TERMS:
            raise InputError(f"written out, the assertions have more than {MAX_TERMS:,} terms.")

    def _word(self, word: str) -> Value:
        if word not in self._words:
            if NUMBER.fullmatch(word):
                value = self._sized(number(word))
                self._words[word] = Sum({}, rounded_constant(self._format, value) if self._format else value)
            elif word in ("true", "false"):
                self._words[word] = logic.TRUE if word == "true" else logic.FALSE
            else:
                self._words[word] = Sum({self._declarations.variable(word): _ONE})
        return self._words[word]

    def _conditions(self, operator: str, operands: Sequence[Value]) -> list[Formula]:
        conditions = [operand for operand in operands if not isinstance(operand, Sum)]
        if len(conditions) < len(operands):
            raise InputError(f"{operator!r} takes conditions, not numbers.")
        return conditions

    def _apply(self, form: Form, operands: Sequence[Value]) -> Value:
        operator = form.head
        least = 2 if operator in (*_COMPARISONS, "/", "=>") else 1
        if len(operands) < least or (operator in ("not", "!=") and len(operands) > least):
            raise InputError(f"{operator!r} cannot take {len(operands)} operand{'s' * (len(operands) != 1)}.")
        if operator in _CONNECTIVES:
            return self._connect(operator, self._conditions(operator, operands))
        sums = [operand for operand in operands if isinstance(operand, Sum)]
        if len(sums) < len(operands):
            raise InputError(f"{operator!r} takes numbers, not conditions.")
        if operator in _ARITHMETIC:
            return self._round(operator, sums) if self._format else self._calculate(operator, sums)
        self._comparisons[id(form)] = found = self._compare(operator, sums)
        return found

    def _connect(self, operator: str, parts: list[Formula]) -> Formula:
        if operator in ("not", "=>"):
            if self._format:  # which would let an input be NaN
                raise InputError(f"{operator!r} is not part of VNN-LIB 2.0, and is not supported for floats.")
            denied = parts if operator == "not" else parts[:-1]
            self._spend(sum(map(logic.terms, denied)))
            operator, parts = "or", [*map(logic.negated, denied), *parts[len(denied) :]]
        joined = logic.join(operator, parts)
        if isinstance(joined, Junction):
            self._spend(len(joined.parts) // 16)  # parts are only copied, which is far quicker than arithmetic
            if joined.depth > MAX_ALTERNATIONS:
                raise InputError(f"'and' and 'or' alternate more than {MAX_ALTERNATIONS} deep.")
        return joined

    def _combine(self, terms: Iterable[tuple[Fraction | int, Sum]]) -> Sum:
        """The sum of factor * term."""
        weights: dict[str, Fraction] = {}
        constant, nesting = _ZERO, 0
        for factor, term in terms:
            copied = factor == 1 and weights.keys().isdisjoint(term.weights)
            self._spend(1 + len(term.weights) // (16 if copied else 1))
            if copied:
                weights.update(term.weights)
            else:
                for name, weight in term.weights.items():
                    weights[name] = self._sized(weights.get(name, _ZERO) + factor * weight)
                    if not weights[name]:
                        del weights[name]
            if term.constant:
                constant = self._sized(constant + factor * term.constant)
            nesting = max(nesting, term.nesting)
        return Sum(weights, constant, nesting)

    def _sized(self, value: Fraction) -> Fraction:
        if (length := logic.bits(value)) > logic.MAX_NUMBER_BITS:
            raise InputError(f"a number needs more than {logic.MAX_NUMBER_BITS:,} bits.")
        self._terms += length // 128
        return value

    def _calculate(self, operator: str, operands: Sequence[Sum]) -> Sum:
        if operator in ("+", "-"):
            signs = [1 if operator == "+" or (k == 0 and len(operands) > 1) else -1 for k in range(len(operands))]
            return self._combine(zip(signs, operands, strict=True))
        if operator == "/":
            if any(divisor.weights or not divisor.constant for divisor in operands[1:]):
                raise InputError("'/' is supported only with constant divisors that are not zero.")
            operands = [operands[0], *(Sum({}, 1 / divisor.constant) for divisor in operands[1:])]
        factor, varying = _ONE, [operand for operand in operands if operand.weights]
        for operand in operands:
            factor = factor if operand.weights else self._sized(factor * operand.constant)
        return self._combine([(factor, self._product(varying))])

    def _product(self, factors: Sequence[Sum]) -> Sum:
        if len(factors) < 2:
            return factors[0] if factors else Sum({}, _ONE)
        texts, nesting = [], 0
        for factor in factors:
            plain = not factor.constant and list(factor.weights.values()) == [1]
            text = logic.sum_text(factor.weights, factor.constant)
            self._spend(1 + len(text) // 16)
            texts.append(text if plain else f"({text})")
            nesting = max(nesting, factor.nesting + (not plain))
        if nesting > MAX_PRODUCT_NESTING:
            raise InputError(f"products of sums nest more than {MAX_PRODUCT_NESTING} deep.")
        return Sum({" * ".join(texts): _ONE}, _ZERO, nesting)

    def _round(self, operator: str, operands: Sequence[Sum]) -> Sum:
        """Arithmetic on floats: any number of changes of sign, and one operation that rounds."""
        exact = self._calculate(operator, operands)
        rounding = [x for x in operands if operator != "*" or x.weights or abs(x.constant) != 1]
        if len(rounding) <= 1:
            return exact._replace(rounded=any(operand.rounded for operand in operands))
        if len(rounding) > 2 or any(operand.rounded for operand in operands):
            self._refuse_rounding()
        if self._format and not exact.weights:
            return Sum({}, rounded_constant(self._format, exact.constant))
        if operator == "*" and all(operand.weights for operand in rounding):
            self._refuse_rounding()
        return exact._replace(rounded=True)

    def _as_output(self, side: Sum) -> Sum:
        """No comparison of reals says when a rounded value is below a float. But a neuron rounds just the same."""
        if not side.rounded:
            return side
        if not self._outputs.issuperset(side.weights):
            self._refuse_rounding()
        key = frozenset(side.weights.items()), side.constant
        name = self._rounded_names.setdefault(key, f"rounded{len(self._rounded_names) + 1}")
        self.rounded[name] = side
        return Sum({name: _ONE})

    def _refuse_rounding(self) -> NoReturn:
        raise InputError(
            f"in {self._declarations.arithmetic}, arithmetic in an assertion is rounded. That is supported for one "
            "sum, difference or constant multiple on each side, which is of outputs or else is compared with a "
            "constant. For more, declare real tensors."
        )

    def _compare(self, operator: str, sides: Sequence[Sum]) -> Formula:
        if operator in ("!=", "distinct"):
            self._spend(len(sides) ** 2)
            pairs = itertools.combinations(sides, 2)
            return logic.join(
                "and", [logic.join("or", [self._at_most(a, b, True), self._at_most(b, a, True)]) for a, b in pairs]
            )
        parts = []
        for left, right in itertools.pairwise(sides):
            if operator[0] != ">":
                parts.append(self._at_most(left, right, operator == "<"))
            if operator[0] != "<":
                parts.append(self._at_most(right, left, operator == ">"))
        return logic.join("and", parts)

    def _at_most(self, lesser: Sum, greater: Sum, strict: bool) -> Formula:
        self._spend(2 + len(lesser.weights) + len(greater.weights))
        if self._format and (lesser.rounded or greater.rounded):
            if lesser.weights and greater.weights:
                return self._at_most(self._as_output(lesser), self._as_output(greater), strict)
            if greater.rounded:
                lesser, greater = self._combine([(-1, greater)]), Sum({}, -lesser.constant)
            if greater.constant or len(lesser.weights) == 1:  # a sum of two floats keeps its sign when rounded
                limit, strict = rounding_limit(self._format, greater.constant, strict)
                greater = Sum({}, limit)
        # Nearly every comparison is a bound, which needs no arithmetic.
        if not greater.weights and not lesser.constant:
            found = logic.comparison(lesser.weights, greater.constant, strict)
        elif not lesser.weights and not greater.constant:
            found = logic.comparison({name: -w for name, w in greater.weights.items()}, -lesser.constant, strict)
        else:
            difference = self._combine([(1, lesser), (-1, greater)])
            found = logic.comparison(difference.weights, -difference.constant, strict)
        if not isinstance(found, Comparison):
            return found
        if self._format:
            return for_real_inputs(self._format, found, self._inputs)
        (name, weight), *others = itertools.islice(found.weights.items(), 2)
        if others or name not in self._inputs or weight in (1, -1):
            return found
        return Comparison({name: weight / abs(weight)}, self._sized(found.bound / abs(weight)), strict)
