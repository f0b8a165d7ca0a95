"""The paper's constant, and how wide the rule "interval" can be. proofs/paper.md proves both.

The second mirrors each rounding in `Extension`, `Layer.on_boxes` and `Activation.on_boxes`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...errors import DomainError
from ...language.curve import Clip
from ...language.expression import Expression, apply, enclose, enclose_node, nodes, variable
from ...networks import table
from ...networks.activation import Activation
from ...networks.network import IRRATIONAL_BITS, Layer, Network
from ...numbers import exact
from ...numbers.interval import Interval
from ...problem.system import System
from ..interval import Extension
from .derivative import Jacobian, size
from .slopes import Slopes

MIN_PRECISION = 25
_UNDERFLOW = Interval.dyadic(-1, 1, -1100, 2)
_MAX_PIECES = 4096


class Spread(NamedTuple):
    """On a cell of radius r, an enclosure lies in `span`, and within gain * r + error of the value at the centre."""

    span: Interval
    gain: Fraction
    error: Fraction


def _up(value: Fraction) -> Fraction:
    return Interval(value, bits=128).hi


def _rounded(span: Interval, gain: Fraction, error: Fraction, precision: int) -> Spread:
    """With room for one more rounding, which is 2^24 times what an operation at precision + 12 bits needs."""
    share = Fraction(1, 1 << (precision - 12))
    wide = span * Interval(1 - share, 1 + share, bits=span.bits) + _UNDERFLOW
    error += share * size(wide) + _UNDERFLOW.hi
    return Spread(wide.max(0) if span.lo >= 0 else wide, _up(gain), _up(error))


def _natural(roots: Sequence[Expression], box: Mapping[str, Interval], precision: int) -> list[Spread]:
    """Of the natural interval extension of each root, on any cell of `box`."""
    found: dict[Expression, Spread] = {}
    bits, zero = precision + 12, Fraction(0)
    for node in nodes(roots):
        parts = [found[argument] for argument in node.arguments]
        if node.operation == "variable":
            found[node] = _rounded(box[node.name].with_bits(bits), Fraction(1), zero, precision)
            continue
        span = enclose_node(node, [part.span for part in parts], bits)
        if not parts:
            found[node] = Spread(span, zero, span.width)
        elif node.operation in ("min", "max"):
            found[node] = Spread(span, max(part.gain for part in parts), max(part.error for part in parts))
        else:
            loose = {str(k): part for k, part in enumerate(parts) if not part.span.is_point() or part.error}
            arguments = [variable(str(k)) if str(k) in loose else a for k, a in enumerate(node.arguments)]
            spans = {name: part.span for name, part in loose.items()}
            partials = Jacobian([apply(node.operation, *arguments)], loose).on(spans, bits)[0].items()
            gain = sum((size(slope) * loose[name].gain for name, slope in partials), zero)
            error = sum((size(slope) * loose[name].error for name, slope in partials), zero)
            found[node] = _rounded(span, gain, error, precision)
    return [found[root] for root in roots]


def _error_at_ends(activation: Activation, span: Interval, slope: Fraction, precision: int) -> Fraction:
    """How far a monotone activation's bound can be from its value at that end, for any end in `span`."""
    pieces, worst = [span], Fraction(0)
    for piece in pieces:
        error = _natural([activation.expression], {"z": piece}, precision)[0].error
        if error > (1 + size(piece)) / 2 ** (precision - 18) and piece.width > 1 and len(pieces) < _MAX_PIECES:
            pieces += [end.hull(Interval(piece.midpoint, bits=span.bits)) for end in piece.ends()]
        else:
            worst = max(worst, error)
    if precision <= exact.MACHINE_BITS + 1:
        first, last = (min(max(math.floor(8 * end), -256), 255) for end in (span.lo, span.hi))
        errors = activation.table.values(np.arange(first, last + 2) << (table.UNIT - 3))[2]
        worst = max(worst, (2 * int(errors.max()) + slope) / 2**table.UNIT)
    return worst


def _activated(activation: Activation, spans: list[Interval], slopes: Slopes, precision: int) -> list[Spread]:
    """Of `Activation.on_boxes` on cells of each span, before its last rounding to a unit."""
    if not activation.curve.monotone:
        return [_natural([activation.expression], {"z": span}, precision)[0] for span in spans]
    if slopes.on is not None:
        raise DomainError(f"the slopes of {activation.text} are not bounded on the whole line")
    slope, error = size(slopes.span), Fraction(0)
    if not (activation.is_linear or activation.ramp_slope is not None or isinstance(activation.curve, Clip)):
        error = _error_at_ends(activation, reduce(Interval.hull, spans), slope, precision)
    return [Spread(activation.curve.range(span) + Interval(-error, error), slope, error) for span in spans]


def _row_norms(layer: Layer) -> tuple[Fraction, Fraction]:
    """The largest sum of absolute weights among the neurons that are activated, and among the others."""
    sums = abs(layer.numerators[:, :-1]).sum(axis=1).tolist()
    scale = (1 + Fraction(bool(layer.irrational), 1 << (IRRATIONAL_BITS - 1))) / layer.denominator
    return scale * max(sums[: layer.activated]), scale * max(sums[layer.activated :], default=0)


def global_constant(layers: Sequence[Layer], slopes: Mapping[str, Slopes]) -> Fraction:
    """The product over the layers of the activation's Lipschitz constant and the norm of the weights."""
    constant = Fraction(1)
    for layer in layers:
        activated, bypassed = _row_norms(layer)
        constant = _up(constant * max(size(slopes[layer.activation.text].span) * activated, bypassed))
    return constant


def _sums(layer: Layer, box: Sequence[Interval], unit: int) -> list[Interval]:
    """What the rule "interval" hands to the activation."""
    ends = np.array([span.scaled(-unit) for span in box], dtype=object).T
    low, high = layer.sums_on_boxes(ends[:1], ends[1:], unit)
    return [Interval.dyadic(a, b, -unit, unit) for a, b in zip(low[0], high[0], strict=True)]


def _whole(system: System, network: Network, precision: int) -> dict[str, Interval]:
    extension = Extension.of(system, network, precision)
    return dict(zip(system.sides, extension.intervals(*(ends[0] for ends in extension.cells([()]))), strict=True))


def reached(system: System, network: Network, precision: int, pulse: Callable[[], None]) -> dict[str, Interval]:
    """Enclose all that each activation is applied to. Raises DomainError if one may be undefined."""
    found: dict[str, Interval] = {}
    box = enclose(system.network_inputs, _whole(system, network, precision), precision + 12)
    for layer in network.layers:
        pulse()
        box, text = _sums(layer, box, precision + 12), layer.activation.text
        found[text] = reduce(Interval.hull, box[: layer.activated], found.get(text, box[0]))
        try:
            box[: layer.activated] = map(layer.activation.curve.range, box[: layer.activated])
        except DomainError as error:
            raise DomainError(f"the activation {text} may be undefined ({error})") from None
    return found


def width_bound(
    system: System, network: Network, slopes: Mapping[str, Slopes], precision: int, pulse: Callable[[], None]
) -> tuple[Fraction, Fraction]:
    """(factor, rounding): on a cell of width w, each bound is within (factor * w + rounding) / 2 of the centre's image.

    Raises EnclosureError if the natural extension of an expression may be undefined or unboundedly steep.
    """
    whole, unit = _whole(system, network, precision), Fraction(1, 1 << (precision + 12))
    gain, error = Fraction(1), 2 * unit + max((b - a for side in system.sides.values() for a, b in side), default=0)
    if all(node.operation == "variable" for node in system.network_inputs):
        box = [whole[node.name] for node in system.network_inputs]
    else:
        read = _natural(system.network_inputs, whole, precision)
        box, gain = [part.span for part in read], max(part.gain for part in read)
        error = gain * error + max(part.error for part in read) + unit
    for layer in network.layers:
        pulse()
        sums, (activated, bypassed) = _sums(layer, box, precision + 12), _row_norms(layer)
        total = Fraction(int(abs(layer.numerators).sum()), layer.denominator) * (1 + max(map(size, box)))
        cut = 2 * unit + total / (1 << (IRRATIONAL_BITS - 2))
        parts = _activated(layer.activation, sums[: layer.activated], slopes[layer.activation.text], precision)
        slope, box = max(part.gain for part in parts), [part.span for part in parts] + sums[layer.activated :]
        factor = max(slope * activated, bypassed)
        error = _up(factor * error + (slope + 1) * cut + max(part.error for part in parts) + unit)
        gain = _up(factor * gain)
    return gain, _up(2 * (error + 2 * unit * (1 + max(map(size, box)))))
