"""The Jacobian of a network's outputs over a box, by the chain rule on models of order 1.

Each neuron's slope is only known to lie in an interval. What it adds to a gradient becomes a noise
symbol, so that it can still cancel in the layers before it.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...errors import EnclosureError
from ...language.expression import variables
from ...models.basis import basis
from ...models.compose import ramp
from ...models.symbols import inexact_rows, name_radii
from ...models.taylor import Models, stack
from ...networks.network import Layer, Network
from ...networks.substitution import Bounds, Level
from ...numbers.exact import Integers, Weights, shift
from ...numbers.interval import Interval
from ...problem.system import System
from ..taylor import read_by_network
from .derivative import Jacobian
from .slopes import Derivative

_SLOPE_BITS = 64  # slopes are held this much finer than the precision


def box_models(box: Sequence[Interval], bits: int) -> Models:
    """One row and one noise symbol for each side."""
    return Models.of_box(basis(0, 1), bits, box, range(1, len(box) + 1), len(box) + 2)


def product(matrix: Sequence[Sequence[Interval]], bits: int) -> Callable[[Models], Models]:
    """Multiplication by any matrix within this one, which may be another at every point and time."""
    rows = [[x.midpoint for x in row] + [x.width / 2 for x in row] for row in matrix]
    ratios = np.array([[entry.as_integer_ratio() for entry in row] for row in rows], dtype=object)
    weights = Weights.of_ratios(ratios[..., 0], ratios[..., 1], bits)
    return lambda values: stack([values, values.envelope()]).combine(weights)


class Gradients(NamedTuple):
    """Over one box: `rows[i]` models the gradient of output i, and `bounds[i]` encloses that output."""

    rows: list[Models]
    bounds: list[Interval]
    stages: list[tuple[Models, Weights]]  # of each layer: its sums, and the middle and radius of each neuron's slopes

    def norm(self) -> Fraction:
        """A Lipschitz constant on the box, in the maximum norm."""
        norms = [Fraction(0)]
        for row in self.rows:
            ones = Weights.of_ratios(np.ones((1, row.rows), dtype=object), 1, row.bits)
            norms.append(ramp(row, Fraction(-1)).combine(ones).ranges()[0].hi)
        return max(norms)


class Chain:
    """A network behind its `inputs`, whose Jacobian `reading` says which variables may differ."""

    def __init__(self, system: System, reading: Jacobian, derivatives: Mapping[str, Derivative], bits: int) -> None:
        self._system, self.reading = system, reading
        self._derivatives, self._bits = derivatives, bits
        self._plain = [node.name for node in reading.roots]  # empty for anything but a variable
        self._is_affine = not variables(entry for row in reading.rows for entry in row.values())
        self._transposed: Callable[[Models], Models] | None = None

    def _slopes(self, layer: Layer, sums: Models, level: Level | None) -> Weights:
        activation, active, bits = layer.activation, sums.take(slice(layer.activated)), self._bits
        one = 1 << (bits + _SLOPE_BITS) if activation.ramp_slope is None else activation.ramp_slope.denominator
        ends: Integers = np.full((layer.outputs, 2), one, dtype=object)
        if activation.ramp_slope is not None:
            low, high = active.limits()
            rising, falling = low >= 0, high <= 0
            if level is not None:  # a ramp's output is positive exactly where its sum is
                rising |= level.low[0, : layer.activated] > 0
                falling |= level.high[0, : layer.activated] <= 0
            ends[: layer.activated][np.stack([~rising, ~rising & falling], 1)] = activation.ramp_slope.numerator
        elif activation.name in ("tanh", "sigmoid"):  # tanh' = 1 - y^2 and sigmoid' = (1 - (2 y - 1)^2) / 4
            unit, is_sigmoid = bits + _SLOPE_BITS, activation.name == "sigmoid"
            low, high = (limit.astype(object) for limit in active.limits())
            left = active.exponent + unit
            low, high = activation.on_boxes(shift(low, left), -shift(-high, left), unit, bits)
            low, high = (2 * low - one, 2 * high - one) if is_sigmoid else (low, high)
            sizes = np.stack([np.maximum(-low, high), np.maximum(np.maximum(low, -high), 0)], 1)
            ends[: layer.activated] = ((one * one - sizes * sizes) >> (unit + 2 * is_sigmoid)) + np.array([0, 1])
        elif not activation.is_linear:
            near = self._derivatives[activation.text].near
            ends[: layer.activated] = [near(span).scaled(-bits - _SLOPE_BITS) for span in active.ranges()]
        return Weights.of_ratios(np.stack([ends[:, 0] + ends[:, 1], ends[:, 1] - ends[:, 0]], 1), 2 * one, bits)

    def _levels(self, network: Network, inputs: Models, pulse: Callable[[], None]) -> Sequence[Level | None]:
        """Bounds on each layer by back-substitution, which finds more ramps past the first layer to be linear."""
        if any(layer.activation.ramp_slope is not None for layer in network.layers[1:]):
            unit = self._bits + 12
            low, high = np.array([[span.scaled(-unit)] for span in inputs.ranges()], dtype=object).T
            with contextlib.suppress(EnclosureError):
                return Bounds([(layer, None) for layer in network.layers], low, high, unit, pulse).levels[1:]
        return [None] * len(network.layers)

    def _through_inputs(self, box: Mapping[str, Interval]) -> Callable[[Models], Models]:
        names, position = self.reading.names, {name: row for row, name in enumerate(self._plain)}
        if "" not in position and len(position) == len(self._plain) and all(name in position for name in names):
            return lambda gradient: gradient.take([position[name] for name in names])
        if not (self._is_affine and self._transposed):
            matrix = self.reading.matrix(box, self._bits + 12, "an input of the network")
            self._transposed = product(list(zip(*matrix, strict=True)), self._bits)
        transposed = self._transposed
        return lambda gradient: transposed(name_radii(gradient, all_rows=False))

    def on(self, network: Network, box: Mapping[str, Interval], pulse: Callable[[], None]) -> Gradients:
        """Raises DomainError if a part may be undefined or not Lipschitz. Without variables there are no rows."""
        values = read_by_network(self._system, tuple(box), box_models(list(box.values()), self._bits))
        stages = []
        for layer, level in zip(network.layers, self._levels(network, values, pulse), strict=True):
            pulse()
            sums = stack([values, values.one()]).combine(layer.weights(self._bits), inexact_rows(values))
            stages.append((sums, self._slopes(layer, sums, level)))
            values = layer.activate(sums)
        if not self.reading.names:
            return Gradients([], values.ranges(), stages)
        rows, through_inputs = [], self._through_inputs(box)
        for seed in np.eye(network.outputs, dtype=np.int64).astype(object):
            pulse()
            gradient = values.constants(seed << self._bits, 0 * seed, -self._bits)
            for layer, (_, slopes) in zip(network.layers[::-1], stages[::-1], strict=True):
                if not layer.activation.is_linear:
                    gradient = stack([gradient, gradient.envelope()]).mix(slopes)
                transposed = Weights(*(part[:, :-1].T for part in layer.weights(self._bits)))
                gradient = gradient.combine(transposed, inexact_rows(gradient))
            rows.append(through_inputs(gradient))
        return Gradients(rows, values.ranges(), stages)
