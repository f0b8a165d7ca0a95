"""Activation functions, on boxes and on Taylor models."""

from __future__ import annotations

import re
from fractions import Fraction
from functools import lru_cache

import numpy as np

from . import exact, table
from .compose import compose, ramp
from .curve import Curve
from .errors import InputError
from .exact import Integers, Weights
from .expression import Expression, fingerprint, variable
from .interval import Interval
from .models import Models, powers_of, stack
from .parser import NAME, Parser
from .schema import excerpt, suggestion
from .table import Table

_SPELLINGS = {
    **dict.fromkeys(["linear", "purelin", "identity"], "linear"),
    **dict.fromkeys(["relu", "poslin"], "relu"),
    **dict.fromkeys(["tanh", "tansig"], "tanh"),
    **dict.fromkeys(["sigmoid", "logsig"], "sigmoid"),
    **dict.fromkeys(["leaky_relu", "leakyrelu"], "leaky_relu"),
    **{name: name for name in ("softplus", "elu", "satlin", "satlins")},
}
_FORMULAS = {
    "linear": "z",
    "relu": "max(z, 0)",
    "leaky_relu": "max(z, 0) + alpha*min(z, 0)",
    "tanh": "tanh(z)",
    "sigmoid": "sigmoid(z)",
    "softplus": "log(1 + exp(z))",
    "elu": "max(z, 0) + alpha*(exp(min(z, 0)) - 1)",
    "satlin": "min(max(z, 0), 1)",
    "satlins": "min(max(z, -1), 1)",
}
_DEFAULT_ALPHA = {"leaky_relu": "1/100", "elu": "1"}


class Activation:
    """A name, `leaky_relu(alpha)`, `elu(alpha)` or an expression in `z`."""

    def __init__(self, text: str) -> None:
        parser, scope = Parser(), {"z": variable("z")}
        call = re.fullmatch(rf"\s*({NAME})\s*(?:\(([^()]*)\))?\s*", text)
        name = _SPELLINGS.get(call[1].lower(), "") if call else ""
        if call and call[2] is not None and name not in _DEFAULT_ALPHA:
            name = name if call[2].strip() == "z" else ""
        if call and not name and call[2] is None and call[1] != "z":
            raise InputError(f"the activation {excerpt(text)} is unknown.{suggestion(call[1], _SPELLINGS)}")
        alpha = Fraction(0)
        if call and name in _DEFAULT_ALPHA:
            scope["alpha"] = parser.expression(call[2] or _DEFAULT_ALPHA[name], {}, name)
            if scope["alpha"].operation != "number":
                raise InputError(f"the parameter of {name} must be a rational number.")
            alpha = scope["alpha"].value
        self.text = f"{name}({alpha})" if name in _DEFAULT_ALPHA else name or text
        self.expression: Expression = parser.expression(_FORMULAS.get(name, text), scope, "activation")
        self.fingerprint = fingerprint(self.expression)
        self.is_linear = self.expression is scope["z"]
        self.ramp_slope = alpha if name in ("relu", "leaky_relu") and 0 <= alpha <= 1 else None
        self.curve = Curve(self.expression, monotone=bool(name) and alpha >= 0)
        self._table = Table(self.curve, levels_off=name in ("tanh", "sigmoid"))

    def __reduce__(self) -> tuple[object, ...]:
        return activation, (self.text,)

    def on_boxes(self, low: Integers, high: Integers, unit: int, bits: int) -> tuple[Integers, Integers]:
        """Enclose the image of each [low, high], all Python integers in units of 2^-unit."""
        if self.is_linear:
            return low, high
        if (slope := self.ramp_slope) is not None:
            return (
                np.maximum(low, low * slope.numerator // slope.denominator),
                np.maximum(high, -(-high * slope.numerator // slope.denominator)),
            )
        lower, upper, done = low.copy(), high.copy(), np.zeros(low.shape, dtype=bool)
        if self.curve.monotone and bits <= exact.MACHINE_BITS + 1:
            left = unit - table.UNIT
            done, value, error = self._table.values(exact.shift(low, -left))
            lower = exact.shift((value - error).astype(object), left)
            valid, value, error = self._table.values(-exact.shift(-high, -left))
            upper, done = -exact.shift((-value - error).astype(object), left), done & valid
            # The error of the table must not push a value past a limit that f never reaches.
            whole = self.curve.range(Interval(-1024, 1024, bits=bits)).scaled(-unit)
            lower = np.where(low >= -1024 << unit, np.maximum(lower, np.array(whole[0], object)), lower)
            upper = np.where(high <= 1024 << unit, np.minimum(upper, np.array(whole[1], object)), upper)
        for place in zip(*np.nonzero(~done), strict=True):
            span = Interval.dyadic(low[place], high[place], -unit, bits + 12)
            lower[place], upper[place] = self.curve.range(span).scaled(-unit)
        return lower, upper

    def on_models(self, z: Models) -> Models:
        """Models of the activation of each row. The error of the approximation is in the radius."""
        if self.is_linear:
            return z
        if self.ramp_slope is not None:
            return ramp(z, self.ramp_slope)
        degree = max(1, min(z.basis.order, table.MAX_FIT_DEGREE))
        low, high = z.limits()
        left = z.exponent + table.UNIT
        # Powers of noise symbols have no columns, so a line is tighter where they dominate.
        straight = 7 * abs(z.data[:, 0, z.basis.size :]).sum(axis=1) > high - low
        fit = self._table.fit(
            exact.shift(low.astype(object), left), -exact.shift(-high.astype(object), left), degree, straight
        )
        coefficients, zero = fit.coefficients.astype(object), np.zeros(z.rows, dtype=object)
        orders = np.arange(1, degree + 1).astype(object)
        scales = fit.radius.astype(object)[:, None] ** orders
        weights = Weights.of_ratios(coefficients[:, 1:] << table.UNIT * (orders - 1), scales, z.bits)
        deviation = z.offset(-fit.centre.astype(object), zero, -table.UNIT)
        result = stack(powers_of(deviation, degree)).mix(weights).offset(coefficients[:, 0], fit.error, -table.UNIT)

        redo = ~fit.valid
        if z.bits > exact.MACHINE_BITS:  # the table's own error would swamp so narrow a range
            redo |= fit.error < 1 << 16
        if len(rows := np.flatnonzero(redo)):
            singly = compose([(self.curve, row) for row in range(len(rows))], z.take(rows), degree + 1)
            result.data[rows], result.exponent[rows] = singly.data, singly.exponent
        return result


@lru_cache(maxsize=256)
def activation(text: str) -> Activation:
    """The activation written as `text`. Layers that share one also share its table."""
    return Activation(text)
