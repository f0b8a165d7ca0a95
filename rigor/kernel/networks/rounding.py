"""How far a layer in binary floating point can be from the same layer over the reals.

proofs/floats.md derives the bounds. Arrays hold Python integers in units of 2^-unit.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from ..errors import MagnitudeError
from ..language.curve import Clip, Curve
from ..language.expression import Expression, apply, enclose_node, integer_exponent, nodes, variable
from ..numbers.exact import Integers
from ..numbers.interval import Interval
from .activation import Activation

FORMATS = {"float32": (24, 127), "float64": (53, 1023)}  # digits, and the greatest exponent
EXECUTIONS = ("separate", "fused")
DEFAULT_ULPS, MAX_ULPS = 8, 1 << 20
_SPARE_ROUNDINGS = 5  # of each term: one for its input, and four for its weight
_BASIC = ("number", "pi", "add", "sub", "mul", "div", "sqrt")  # IEEE 754 rounds these correctly


class ExactLayer(Protocol):
    """What rounding needs to know of a `network.Layer`."""

    numerators: Integers
    denominator: int
    irrational: dict[tuple[int, int], str]
    activation: Activation
    columns: Integers | None
    outputs: int
    activated: int

    def weigh(self, values: Integers, factors: Integers) -> Integers: ...


class Rounding(NamedTuple):
    """A floating-point format, and the error of its library functions.

    With an `execution`, only that one way to evaluate a network has to be enclosed.
    """

    name: str
    ulps: int
    execution: str | None = None

    @property
    def digits(self) -> int:
        return FORMATS[self.name][0]

    @property
    def exponent(self) -> int:
        """Normal numbers are at least 2^(1 - exponent) and below 2^(1 + exponent) in size."""
        return FORMATS[self.name][1]

    def require_finite(self, size: int, unit: int) -> None:
        """Raises MagnitudeError unless size * 2^-unit is at most the largest float."""
        if size << self.digits > ((1 << self.digits) - 1) << (self.exponent + 1 + unit):
            raise MagnitudeError(f"the network may overflow in {self.name}")

    def is_exact(self, activation: Activation) -> bool:
        """Whether it only ever returns its argument or a limit that is a normal float or zero."""
        if not isinstance(activation.curve, Clip):
            return activation.name in ("linear", "relu", "satlin", "satlins")
        limits = [Interval(limit, bits=self.digits) for limit in activation.curve.limits if limit]
        return all(limit.is_point() and abs(limit.magnitude()) < self.exponent - 1 for limit in limits)

    def sum_errors(self, layer: ExactLayer, sizes: Integers, unit: int) -> Integers:
        """Bound the error of each weighted sum, in any order, for each row of `sizes` of the inputs.

        Raises MagnitudeError if an input, a weight or a partial sum may overflow.
        """
        weights, below = abs(layer.numerators), layer.denominator
        sizes = np.hstack([sizes, np.full((len(sizes), 1), 1 << unit, dtype=object)])
        totals = layer.weigh(sizes, weights) // below + 1
        roundings = np.count_nonzero(weights, axis=1).astype(object) + _SPARE_ROUNDINGS
        if 4 * roundings.max() > 1 << self.digits:
            raise MagnitudeError(f"a sum has too many terms to bound in {self.name}")
        # Anything below the least normal number may be flushed to zero, going in or coming out.
        flushable = sizes.sum(axis=1, keepdims=True) + ((weights.sum(axis=1) // below + 2 * roundings) << unit)
        underflow = flushable >> (self.exponent - 3)
        errors: Integers = totals * roundings // ((1 << self.digits) - roundings) + underflow + 2
        self.require_finite(max((totals + errors).max(), sizes.max(), (weights.max() << unit) // below + 1), unit)
        return errors

    def activation_errors(
        self, activation: Activation, sums: tuple[Integers, Integers], sizes: Integers, unit: int
    ) -> Integers:
        """Bound the error of an activation on floats within `sums`, where it is at most `sizes` in size.

        Raises MagnitudeError if it may overflow, and DomainError if rounding may take it out of its domain.
        """
        if self.is_exact(activation):
            return 0 * sizes
        alpha = math.ceil(abs(activation.alpha))
        self.require_finite(alpha, 0)
        errors: Integers
        if activation.name == "clip":  # its limits are rounded
            errors = (sizes >> self.digits) + ((1 << unit) >> (self.exponent - 1)) + 2
        elif activation.name == "leaky_relu":  # its slope and one product are rounded
            flushable = np.maximum(-sums[0], 0) + (1 << unit)
            errors = ((3 * sizes) >> self.digits) + (flushable >> (self.exponent - 2)) + 2
        elif activation.name:
            scale = max(1, alpha) << unit
            errors = ((self.ulps * np.maximum(sizes, scale)) >> (self.digits - 1)) + 1
        else:
            spans = (Interval.dyadic(a, b, -unit, 80) for a, b in zip(*(end.flat for end in sums), strict=True))
            found = [self._expression_error(activation.expression, span).scaled(-unit)[1] for span in spans]
            errors = np.array(found, dtype=object).reshape(sizes.shape)
        self.require_finite((sizes + errors).max(), unit)
        return errors

    def _expression_error(self, root: Expression, z: Interval) -> Interval:
        """Follow the error through each operation. `spans` hold both the exact and the computed values."""
        spans, errors = {}, {}
        tiny, roundoff = Fraction(2, 1 << self.exponent), Fraction(1, 1 << self.digits)
        for node in nodes([root]):
            if node.operation == "variable":
                spans[node], errors[node] = z, Interval(0, bits=z.bits)
                continue
            arguments, inherited = [spans[a] for a in node.arguments], [errors[a] for a in node.arguments]
            span = enclose_node(node, arguments, z.bits)
            error = _propagated(node, arguments, inherited, span)
            if node.operation in _BASIC:
                is_small_integer = node.operation == "number" and node.value.denominator == 1 and span.magnitude() < 24
                error += 0 if is_small_integer else abs(span) * roundoff + tiny
            elif node.operation not in ("neg", "abs", "min", "max"):
                error += abs(span).max(1) * (2 * self.ulps * roundoff)
            errors[node] = error.ends()[1]
            spans[node] = span + errors[node].hull(-errors[node])
            self.require_finite(abs(spans[node]).scaled(0)[1], 0)
        return errors[root]


def _propagated(node: Expression, arguments: list[Interval], errors: list[Interval], value: Interval) -> Interval:
    """The most by which errors in its arguments can move an operation, by the mean value theorem."""
    zero = Interval(0, bits=value.bits)
    if not any(error.hi for error in errors):
        return zero
    if node.operation in ("add", "sub", "neg", "abs", "min", "max"):
        return sum(errors, zero)
    a, b = arguments[0], arguments[-1]
    if node.operation == "mul":
        return abs(b) * errors[0] + abs(a) * errors[1]
    if node.operation == "div":
        return (errors[0] + abs(value) * errors[1]) / abs(b)
    if node.operation == "pow":
        if (n := integer_exponent(node)) is not None:
            return abs(n * a ** (n - 1)) * errors[0] if n else zero
        return abs(value) * (abs(b / a) * errors[0] + abs(a.log()) * errors[1])
    return abs(Curve(apply(node.operation, variable("z"))).series(a, 1)[1]) * errors[0]
