"""The kernel's Taylor models, one at a time and with operators."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NoReturn, TypeAlias

from .kernel import schema
from .kernel.errors import InputError, UndecidableError
from .kernel.language.expression import Expression, apply, number, variable
from .kernel.limits import MAX_ORDER, MAX_PRECISION, MIN_PRECISION
from .kernel.models.basis import basis
from .kernel.models.program import program
from .kernel.models.taylor import MIN_BITS, Models, stack
from .kernel.numbers.interval import DEFAULT_BITS, Interval, Number

Operand: TypeAlias = "TaylorModel | Interval | int | Fraction | float"

_NAMES = ("a", "b")


@lru_cache(maxsize=256)
def _formula(operation: str, operands: int, exponent: Fraction | None = None) -> Expression:
    return apply(operation, *map(variable, _NAMES[:operands]), *([] if exponent is None else [number(exponent)]))


def _operation(name: str, *, swap: bool = False) -> Callable[..., TaylorModel]:
    def method(self: TaylorModel, *others: Operand) -> TaylorModel:
        operands = [self._models, *map(self._coerce, others)]
        return self._evaluate(_formula(name, len(operands)), operands[::-1] if swap else operands)

    method.__doc__ = f"A model of {name} of the operands. Raises DomainError outside its domain."
    return method


class TaylorModel:
    """A polynomial and an interval remainder that enclose a function on a box.

    Start from `TaylorModel.variables`. The polynomial is in variables that run from -1 to 1 across
    the box. Models combine with numbers, intervals, and models from the same call.
    """

    def __init__(self, models: Models, box: tuple[Models]) -> None:
        self._models, self._box = models, box

    @staticmethod
    def variables(
        box: Sequence[Interval | tuple[Number, Number]], *, order: int = 3, bits: int = DEFAULT_BITS
    ) -> tuple[TaylorModel, ...]:
        """One model for each side of `box`: that coordinate itself."""
        monomials = basis(len(box), schema.integer(order, "order", 1, MAX_ORDER))
        length = max(schema.integer(bits, "bits", MIN_PRECISION, MAX_PRECISION) - 1, MIN_BITS)
        sides = [side if isinstance(side, Interval) else Interval(*side, bits=length + 8) for side in box]
        rows = Models.of_box(monomials, length, sides, range(1, len(sides) + 1), monomials.size + 1)
        domain = (rows,)
        return tuple(TaylorModel(rows.take([row]), domain) for row in range(len(sides)))

    def _coerce(self, other: Operand) -> Models:
        like = self._models
        if isinstance(other, TaylorModel):
            if other._box is not self._box:
                raise InputError("These Taylor models come from different calls of TaylorModel.variables.")
            return other._models
        span = other if isinstance(other, Interval) else Interval(other, bits=like.bits + 8)
        return Models.of_box(like.basis, like.bits, [span], [-1], like.width)

    def _evaluate(self, formula: Expression, operands: list[Models]) -> TaylorModel:
        evaluate = program((formula,), _NAMES[: len(operands)], self._models.bits)
        return TaylorModel(evaluate(stack(operands), self.order + 1), self._box)

    @property
    def order(self) -> int:
        return self._models.basis.order

    @property
    def coefficients(self) -> dict[tuple[int, ...], Fraction]:
        """The exact coefficient of each monomial, which is keyed by the power of each variable."""
        monomials, unit = self._models.basis, Fraction(2) ** int(self._models.exponent[0])
        terms = zip(monomials.monomials, self._models.data[0, 0].tolist(), strict=False)
        return {tuple(map(monomial.count, range(monomials.variables))): c * unit for monomial, c in terms if c}

    @property
    def remainder(self) -> Interval:
        radius = int(self._models.data[0, 0, -1])
        return Interval.dyadic(-radius, radius, int(self._models.exponent[0]), self._models.bits)

    def range(self) -> Interval:
        """Enclose the function over the whole box."""
        return self._models.ranges()[0]

    def __call__(self, *point: Number) -> Interval:
        """Enclose the function at one point of the box."""
        bits, sides = self._models.bits + 12, self._box[0]
        if len(point) != sides.rows:
            raise InputError(f"The model has {sides.rows} variables, but the point has {len(point)}.")
        scaled = []
        for row, coordinate in enumerate(point):
            value, unit = Interval(coordinate, bits=bits), Fraction(2) ** int(sides.exponent[row])
            if not sides.ranges()[row].contains(value):
                raise InputError(f"Coordinate {row + 1}, {coordinate}, is outside the model's box.")
            centre, half, radius = (int(sides.data[row, 0, column]) for column in (0, row + 1, -1))
            share = (value / unit - Interval(centre - radius, centre + radius, bits=bits)) / half if half else None
            scaled.append(Interval(-1, 1) if share is None else share.intersect(Interval(-1, 1)))
        total = self.remainder
        for powers, coefficient in self.coefficients.items():
            term = Interval(coefficient, bits=bits)
            for share, power in zip(scaled, powers, strict=True):
                term *= share**power
            total += term
        return total

    def __pow__(self, exponent: Operand) -> TaylorModel:
        if isinstance(exponent, int | Fraction) or (isinstance(exponent, float) and (2 * exponent).is_integer()):
            return self._evaluate(_formula("pow", 1, Fraction(exponent)), [self._models])
        return _operation("pow")(self, exponent)

    def __bool__(self) -> NoReturn:
        raise UndecidableError("A Taylor model has no truth value. Look at its .range().")

    def __repr__(self) -> str:
        return f"<TaylorModel of order {self.order} within {self.range():.6}, remainder {self.remainder:.2}>"

    __add__ = __radd__ = _operation("add")
    __mul__ = __rmul__ = _operation("mul")
    __sub__, __rsub__ = _operation("sub"), _operation("sub", swap=True)
    __truediv__, __rtruediv__ = _operation("div"), _operation("div", swap=True)
    __neg__, __abs__, __rpow__ = _operation("neg"), _operation("abs"), _operation("pow", swap=True)
    sqrt, exp, log = _operation("sqrt"), _operation("exp"), _operation("log")
    sin, cos, tan, atan = _operation("sin"), _operation("cos"), _operation("tan"), _operation("atan")
    tanh, sigmoid, min, max = _operation("tanh"), _operation("sigmoid"), _operation("min"), _operation("max")
