"""One named way to evaluate a layer in floating point, carried out exactly on both ends of each input.

Rounding to nearest never reverses an order, so the ends enclose what happens between them. Floats
are Python integers, in units of the format's least subnormal number.
"""

from __future__ import annotations

import numpy as np

from ..errors import EnclosureError
from ..language.expression import Expression, enclose_node, nodes
from ..numbers.exact import Integers, bit_lengths, shift
from ..numbers.interval import Interval
from .activation import Activation
from .rounding import ExactLayer, Rounding

_GUARD = 48


class Execution:
    """Ends are arrays whose first axis is (low, high)."""

    def __init__(self, rounding: Rounding) -> None:
        self._rounding, self._unit = rounding, rounding.exponent + rounding.digits - 2

    def _nearest(self, values: Integers, unit: int) -> Integers:
        """The floats nearest to values * 2^-unit, with ties to even. Raises MagnitudeError on overflow."""
        finer = max(unit - self._unit, 1)
        values = values << (finer + self._unit - unit)
        drop = np.maximum(bit_lengths(abs(values)) - self._rounding.digits, finer).astype(object)
        result: Integers = ((values + (1 << (drop - 1)) - 1 + ((values >> drop) & 1)) >> drop) << (drop - finer)
        self._rounding.require_finite(abs(result).max(), self._unit)
        return result

    def _weights(self, layer: ExactLayer) -> Integers:
        """An odd last bit marks a remainder, so that it cannot pass for a tie."""
        scaled = layer.numerators << (self._unit + 1)
        marked = 2 * (scaled // layer.denominator) + (scaled % layer.denominator != 0)
        for place in layer.irrational:
            doubt = (abs(marked[place]) >> 1000) + 2
            ends = self._nearest(np.array([marked[place] - doubt, marked[place] + doubt], dtype=object), self._unit + 2)
            if ends[0] != ends[1]:
                raise EnclosureError("an irrational weight is too near to a tie to be rounded")
        return self._nearest(marked, self._unit + 2)

    def _sums(self, layer: ExactLayer, ends: Integers) -> Integers:
        unit, weights, fused = self._unit, self._weights(layer), self._rounding.execution == "fused"
        totals: Integers = np.zeros((2, ends.shape[1], layer.outputs), dtype=object) + (weights[:, -1] if fused else 0)
        for term, factors in enumerate(weights[:, :-1].T):  # a weight that is not listed would add an exact 0
            inputs = ends[:, :, term, None] if layer.columns is None else ends[:, :, layer.columns[:, term]]
            products = factors * np.where(factors >= 0, inputs, inputs[::-1])
            if fused:
                totals = self._nearest((totals << unit) + products, 2 * unit)
            else:
                totals = self._nearest(totals + self._nearest(products, 2 * unit), unit)
        return totals if fused else self._nearest(totals + weights[:, -1], unit)

    def _operations(self, root: Expression, low: int, high: int) -> Integers:
        """An expression with the result of each operation, and each constant, rounded correctly."""
        bits, ends = 2 * self._rounding.digits + _GUARD, {}
        for node in nodes([root]):
            if node.operation == "variable":
                ends[node] = np.array([low, high], dtype=object)
                continue
            arguments = [Interval.dyadic(ends[a][0], ends[a][1], -self._unit, bits) for a in node.arguments]
            exact = enclose_node(node, arguments, bits)
            ends[node] = self._nearest(np.array(exact.scaled(-self._unit - _GUARD), object), self._unit + _GUARD)
        return ends[root]

    def _activated(self, activation: Activation, ends: Integers) -> Integers:
        if activation.name in ("", "leaky_relu"):
            pairs = zip(ends[0].flat, ends[1].flat, strict=True)
            return np.array([self._operations(activation.expression, *pair) for pair in pairs]).T.reshape(ends.shape)
        low, high = ends << _GUARD
        unit = self._unit + _GUARD
        return self._nearest(np.stack(activation.on_boxes(low, high, unit, self._rounding.digits + _GUARD)), unit)

    def on_boxes(
        self, layers: tuple[ExactLayer, ...], low: Integers, high: Integers, unit: int
    ) -> tuple[Integers, Integers]:
        """Enclose the execution on one box per row, in units of 2^-unit. Raises MagnitudeError on overflow."""
        ends = self._nearest(np.stack([low, high]), unit)
        for layer in layers:
            ends = self._sums(layer, ends)
            ends[:, :, : layer.activated] = self._activated(layer.activation, ends[:, :, : layer.activated])
        return shift(ends[0], unit - self._unit), -shift(-ends[1], unit - self._unit)
