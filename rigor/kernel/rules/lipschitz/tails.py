"""Encloses a derivative in `z` on a half-line, by how fast each of its parts grows.

With w = |z|, a `_Growth` says that a value lies in factor * exp(rate * w) * w^power for all w >= start.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from ...errors import DomainError
from ...language.derivative import ZERO
from ...language.expression import Expression
from ...numbers import elementary
from ...numbers.interval import Interval
from .derivative import Jacobian, enclose_rule

_NOUGHT = Fraction(0)
_SHARE = Interval(0, 1)


class _Growth(NamedTuple):
    factor: Interval
    rate: Fraction = _NOUGHT
    power: Fraction = _NOUGHT

    @property
    def order(self) -> tuple[Fraction, Fraction]:
        return self.rate, self.power

    @property
    def is_zero(self) -> bool:
        return self.factor.is_point() and not self.factor.sign()


class _Tail:
    def __init__(self, start: Fraction, bits: int) -> None:
        self._start, self._bits = start, bits

    def factor(self, x: _Growth, rate: Fraction = _NOUGHT, power: Fraction = _NOUGHT) -> Interval:
        """The factor of x at another order. The ratio of the two orders must fall from the start on."""
        rate, power, w = x.rate - rate, x.power - power, Interval(self._start, bits=self._bits)
        if x.is_zero or not (rate or power):
            return x.factor
        if rate > 0 or power + rate * self._start > 0:
            raise DomainError("value that may grow without bound")
        return x.factor * _SHARE * (rate * w + power * w.log()).exp()

    def _aligned(self, node: Expression, *parts: _Growth) -> _Growth:
        """An operation that commutes with a positive factor."""
        order = max((x.order for x in parts if not x.is_zero), default=(_NOUGHT, _NOUGHT))
        factors = [self.factor(x, *order) for x in parts]
        if node.operation == "either":
            return _Growth(factors[0].hull(factors[1]), *order)
        return _Growth(enclose_rule(node, factors, self._bits), *order)

    def _of_unbounded(self, name: str, x: _Growth) -> _Growth:
        """A function of an argument whose order is above that of a constant."""
        sign, one = x.factor.sign(), Interval(1, bits=self._bits)
        if name in ("sin", "cos"):
            return _Growth(one.hull(-one))

        def least(power: int) -> Interval:
            """A point below |x| / w^power."""
            return (abs(x.factor) / self.factor(_Growth(one, _NOUGHT, Fraction(power)), *x.order).ends()[1]).ends()[0]

        if sign and (name == "sech2" or (name in ("exp", "sigmoid") and sign < 0)):
            return _Growth(4 * _SHARE, -2 * least(1).lo) if name == "sech2" else _Growth(_SHARE, -least(1).lo)
        if sign and name in ("tanh", "sigmoid", "atan"):
            limit = elementary.pi(self._bits) / 2 if name == "atan" else one
            return _Growth(sign * elementary.FUNCTIONS[name](least(0)).hull(limit))
        if name == "exp" and (x.rate, x.power) == (_NOUGHT, Fraction(1)) and x.factor.is_point():
            return _Growth(one, x.factor.lo)
        if name == "log":  # log w lies between 0 and w
            constant = self.factor(_Growth(x.factor.log()), _NOUGHT, Fraction(1))
            return _Growth(constant + x.rate + x.power * _SHARE, _NOUGHT, Fraction(1))
        raise DomainError(f"{name} of a value that may grow without bound")

    def growth(self, node: Expression, arguments: list[_Growth]) -> _Growth:
        name, factors = node.operation, [x.factor for x in arguments]
        if not arguments or name == "step":
            return _Growth(enclose_rule(node, factors, self._bits))
        a, b = arguments[0], arguments[-1]
        if name == "either":
            return arguments[2 - a.factor.sign()] if a.factor.is_point() else self._aligned(node, *arguments[1:])
        if name in ("min", "max") and (sign := self._aligned(Expression("sub"), a, b).factor.sign()):
            return a if (sign > 0) == (name == "max") else b
        if name in ("add", "sub", "neg", "abs", "min", "max"):
            return self._aligned(node, *arguments)
        if name in ("mul", "div"):
            sign = 1 if name == "mul" else -1
            return _Growth(enclose_rule(node, factors, self._bits), a.rate + sign * b.rate, a.power + sign * b.power)
        if name == "sqrt" or (name == "pow" and node.arguments[1].operation == "number"):
            n = Fraction(1, 2) if name == "sqrt" else node.arguments[1].value
            return _Growth(enclose_rule(node, factors, self._bits), n * a.rate, n * a.power)
        if len(arguments) == 1 and a.order > (_NOUGHT, _NOUGHT) and not a.is_zero:
            return self._of_unbounded(name, a)
        return _Growth(enclose_rule(node, [self.factor(x) for x in arguments], self._bits))


def slopes_beyond(derivative: Jacobian, end: Fraction, bits: int) -> Interval:
    """Enclose the derivative of one expression from `end` on, away from zero.

    Raises EnclosureError unless |end| >= 1, the expression is defined there and a bound is found.
    """
    if abs(end) < 1:
        raise DomainError("half-line that starts between -1 and 1")
    tail, z = _Tail(abs(end), bits), _Growth(Interval(1 if end > 0 else -1, bits=bits), _NOUGHT, Fraction(1))
    found = {ZERO: _Growth(Interval(0))}
    for node in derivative.order:
        found[node] = z if node.operation == "variable" else tail.growth(node, [found[a] for a in node.arguments])
    return tail.factor(found[derivative.rows[0].get("z", ZERO)])
