"""Activation functions, on boxes and on Taylor models."""

from __future__ import annotations

import math
import re
from fractions import Fraction
from functools import lru_cache

import numpy as np

from ..errors import InputError
from ..language.curve import Clip, Curve
from ..language.expression import Expression, fingerprint, nodes, variable
from ..language.parser import NAME, Parser
from ..models.compose import compose, ramp
from ..models.taylor import Models, powers_of, stack
from ..numbers import exact
from ..numbers.exact import Integers, Weights
from ..numbers.interval import Interval
from ..schema import excerpt, suggestion
from . import table
from .table import Fit, Table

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
    "clip": "min(max(z, low), high)",
}
_MATLAB_NAMES = {"purelin": "linear", "poslin": "relu", "tansig": "tanh", "logsig": "sigmoid"}
_SPELLINGS = {name: name for name in _FORMULAS} | _MATLAB_NAMES | {"identity": "linear", "leakyrelu": "leaky_relu"}
# Where these take their values. No model reaches 2^1024.
_IMAGES = {"relu": (0, 1 << 1024), "tanh": (-1, 1), "sigmoid": (0, 1), "satlin": (0, 1), "satlins": (-1, 1)}
# The parameters of each name that has any, and their default.
_PARAMETERS = {"leaky_relu": (["alpha"], "1/100"), "elu": (["alpha"], "1"), "clip": (["low", "high"], "")}


def _scaled(z: Models, fit: Fit, terms: Integers, rest: Models) -> Models:
    """Models of terms[1] z / radius + `rest`."""
    slope = Weights.of_ratios(terms[:, 1], fit.radius, z.bits)
    data = exact.multiply(z.data, slope.mantissa[:, None, None], z.bits)
    data[:, :, -1] = abs(data[:, :, -1]) + exact.PRODUCT_ERROR * z.width + 2
    return z.holding(data, z.exponent + slope.exponent + z.bits).plus(rest)


def _offsets(z: Models, fit: Fit, terms: Integers, error: Integers) -> Models:
    """Models of terms[0] - terms[1] centre / radius, give or take `error`."""
    return z.constants(terms[:, 0] - terms[:, 1] * fit.centre // fit.radius, error + 1, -table.UNIT)


def _slope_range(terms: Integers) -> tuple[Integers, Integers]:
    """(middle, swing): on [-1, 1], the slope of each polynomial is within `swing` of terms[1] + middle."""
    slopes = terms * np.arange(terms.shape[1]).astype(object)
    even, odd = slopes[:, 3::2], slopes[:, 2::2]  # by their powers in the slope
    return even.sum(axis=1) >> 1, abs(odd).sum(axis=1) + (abs(even).sum(axis=1) >> 1) + 2


def _powers(z: Models, fit: Fit, terms: Integers) -> Models:
    """Models of terms[0] d + terms[1] d^2 + ..., where d is the polynomial part of (z - centre) / radius."""
    polynomial, orders = z.data[:, :, : z.basis.size + 1].copy(), np.arange(1, terms.shape[1] + 1).astype(object)
    polynomial[:, :, -1] = 0
    deviation = z.holding(polynomial, z.exponent).plus(z.constants(-fit.centre, 0 * fit.centre, -table.UNIT))
    weights = Weights.of_ratios(terms << (table.UNIT * (orders - 1)), fit.radius[:, None] ** orders, z.bits)
    return stack(powers_of(deviation, len(orders))).mix(weights)


def _through_fit(z: Models, fit: Fit) -> Models:
    """Models of f(z), through the line or the polynomial p in u = (z - centre) / radius. Either is right in any row.

    Write u = d + e, where e holds the noise symbols and the radius. By the mean value theorem
    p(u) = terms[0] + (terms[1] + middle) u + (-middle d + terms[2] d^2 + ...) +- swing |e|.
    """
    if fit.curve is None:
        return _scaled(z, fit, fit.line.terms, _offsets(z, fit, *fit.line))
    terms, (middle, swing) = fit.curve.terms, _slope_range(fit.curve.terms)
    noise = abs(z.data[:, :, z.basis.size :]).sum(axis=(1, 2)).astype(object)
    error = exact.shift(swing * noise, z.exponent + table.UNIT) // fit.radius + 1 + fit.curve.error
    if (error >= fit.line.error).all():  # no row would be `bent`
        return _scaled(z, fit, fit.line.terms, _offsets(z, fit, *fit.line))
    curved = _powers(z, fit, np.column_stack([-middle, terms[:, 2:]]))

    # The choice. New monomials widen later ranges, so a part of their size counts against them.
    cost = curved.data[:, :, -1].sum(axis=1) + abs(curved.data[:, 0, z.basis.starts[2] : -1]).sum(axis=1) // 5
    bent = error + exact.shift(cost.astype(object), curved.exponent + table.UNIT) < fit.line.error
    chosen = np.where(bent[:, None], np.stack([terms[:, 0], terms[:, 1] + middle], axis=1), fit.line.terms)
    offsets = _offsets(z, fit, chosen, np.where(bent, error, fit.line.error))
    rest = stack([offsets, offsets.plus(curved)]).take(np.arange(z.rows) + z.rows * bent)
    return _scaled(z, fit, chosen, rest)


def _parameters(name: str, written: str | None, parser: Parser) -> dict[str, Expression]:
    keys, default = _PARAMETERS[name]
    texts = (written or default).split(",")
    values = [parser.expression(text, {}, name) for text in texts] if len(texts) == len(keys) else []
    if not values or any(value.operation != "number" for value in values):
        raise InputError(f"write {name}({', '.join(keys)}), with a rational number for each parameter.")
    if values[0].value > values[-1].value:
        raise InputError(f"the limits of {name} are in the wrong order.")
    return dict(zip(keys, values, strict=True))


class Activation:
    """A name, `leaky_relu(alpha)`, `elu(alpha)`, `clip(low, high)` or an expression in `z`."""

    def __init__(self, text: str) -> None:
        parser = Parser()
        call = re.fullmatch(rf"\s*({NAME})\s*(?:\(([^()]*)\))?\s*", text)
        name = _SPELLINGS.get(call[1].lower(), "") if call else ""
        if call and call[2] is not None and name not in _PARAMETERS:
            name = name if call[2].strip() == "z" else ""
        if call and not name and call[2] is None and call[1] != "z":
            raise InputError(f"the activation {excerpt(text)} is unknown.{suggestion(call[1], _SPELLINGS)}")
        given = _parameters(name, call[2], parser) if call and name in _PARAMETERS else {}
        scope, values = {"z": variable("z"), **given}, [parameter.value for parameter in given.values()]
        alpha = given["alpha"].value if "alpha" in given else Fraction(0)
        self.text = f"{name}({', '.join(map(str, values))})" if given else name or text
        self.name, self.alpha = name, alpha  # an expression has no name
        self.expression: Expression = parser.expression(_FORMULAS.get(name, text), scope, "activation")
        if any(node.operation in ("at_least", "argmax", "entry") for node in nodes([self.expression])):
            raise InputError("activation: it cannot compare or choose. Write it with min, max, floor and ceil.")
        self.fingerprint = fingerprint(self.expression)
        self.is_linear = self.expression is scope["z"]
        self.ramp_slope = alpha if name in ("relu", "leaky_relu") and 0 <= alpha <= 1 else None
        self.image = Interval(*_IMAGES[name]) if name in _IMAGES else None
        self.curve = Curve(self.expression, monotone=bool(name) and alpha >= 0)
        if name == "clip":
            self.image, self.curve = Interval(*values), Clip(self.expression, *values)
        self.table = Table(self.curve, levels_off=name in ("tanh", "sigmoid"))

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
        if isinstance(self.curve, Clip):
            least, most = (limit * (1 << unit) for limit in self.curve.limits)
            floors, ceilings = np.array([[way(least), way(most)] for way in (math.floor, math.ceil)], dtype=object)
            return (
                np.minimum(np.maximum(low, floors[:1]), floors[1:]),
                np.minimum(np.maximum(high, ceilings[:1]), ceilings[1:]),
            )
        lower, upper, done = low.copy(), high.copy(), np.zeros(low.shape, dtype=bool)
        if self.curve.monotone and bits <= exact.MACHINE_BITS + 1:
            left = unit - table.UNIT
            done, value, error = self.table.values(exact.shift(low, -left))
            lower = exact.shift((value - error).astype(object), left)
            valid, value, error = self.table.values(exact.shift_up(high, -left))
            upper, done = exact.shift_up((value + error).astype(object), left), done & valid
            # The error of the table must not push a value past a limit that f never reaches.
            whole = self.curve.range(Interval(-1024, 1024, bits=bits)).scaled(-unit)
            lower = np.where(low >= -1024 << unit, np.maximum(lower, np.array(whole[0], object)), lower)
            upper = np.where(high <= 1024 << unit, np.minimum(upper, np.array(whole[1], object)), upper)
        for place in zip(*np.nonzero(~done), strict=True):
            span = Interval.dyadic(low[place], high[place], -unit, bits + 12)
            lower[place], upper[place] = self.curve.range(span).scaled(-unit)
        return lower, upper

    def on_models(self, z: Models) -> Models:
        """Models of the activation of each row, whatever the other rows are. The error is in the radius."""
        if self.is_linear:
            return z
        if self.ramp_slope is not None:
            return ramp(z, self.ramp_slope)
        degree = max(1, min(z.basis.order, table.MAX_FIT_DEGREE))
        (low, high), left = z.limits(), z.exponent + table.UNIT
        fit = self.table.fit(exact.shift(low.astype(object), left), exact.shift_up(high.astype(object), left), degree)
        result = _through_fit(z, fit)

        redo = ~fit.valid
        if z.bits > exact.MACHINE_BITS:  # the table's own error would swamp so narrow a range
            redo |= (fit.curve or fit.line).error < 1 << 16
        if len(rows := np.flatnonzero(redo)):
            singly = compose([(self.curve, row) for row in range(len(rows))], z.take(rows), degree + 1)
            result.data[rows], result.exponent[rows] = singly.data, singly.exponent
        return result


@lru_cache(maxsize=256)
def activation(text: str) -> Activation:
    """The activation written as `text`. Layers that share one also share its table."""
    return Activation(text)
