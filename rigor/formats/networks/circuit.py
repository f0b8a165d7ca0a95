"""The operations of a model, recorded exactly, for the readers of formats that describe a graph."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ...kernel.errors import InputError
from ..limits import MAX_LAYERS, MAX_WEIGHTS, MAX_WIDTH, Allowance, weight_allowance
from .chain import Step, chain_of
from .request import Request
from .stages import Array, Stage, as_fractions, finite

SWISH = "z*sigmoid(z)"
SELU_ALPHA, SELU_SCALE = 1.6732632423543772, 1.0507009873554805
_MAX_WIRES = 2_000_000
_ORDINARY = Fraction(1, 2**64)  # from this size to its reciprocal, no format comes near its limits

_Limit = Fraction | float  # a float only if it is infinite


@dataclass(frozen=True)
class Signal:
    """A tensor that depends on the network's input, as the wire of each entry. Rearranging it costs no layer."""

    wires: Array
    formula: tuple[Array, str] | None = None  # other wires, and an expression in z that gives each entry from those

    @property
    def shape(self) -> tuple[int, ...]:
        return self.wires.shape


Value = Signal | Array


def rearranged(value: Value, change: Callable[[Array], Any]) -> Value:
    return Signal(np.asarray(change(value.wires))) if isinstance(value, Signal) else _array(change(value), value)


def _array(result: Any, like: Array) -> Array:
    return np.asarray(result, dtype=like.dtype)  # numpy returns a single entry bare


def exact(constant: Array) -> Array:
    """Binary64 or fractions: `Layer` would take a Python float among fractions as a decimal."""
    values = finite(constant)
    if values.dtype == object or values.dtype.itemsize > 8:
        return as_fractions(values)
    if values.dtype.kind in "iu" and values.size and max(-int(values.min()), int(values.max())) > 1 << 53:
        raise InputError("a whole number among its weights is too large for a float.")
    return values.astype(np.float64)


def aligned(left: Array, right: Array) -> tuple[Array, Array]:
    """The factors of a matrix product, such that they broadcast with the terms of each sum on the last axis."""
    if left.ndim == 0 or right.ndim == 0:
        raise ValueError("a matrix product takes no scalars")
    if left.shape[-1] != right.shape[-2:][0]:
        raise InputError(f"factors of the shapes {left.shape} and {right.shape} do not fit.")
    if right.ndim > 1:
        left, right = left[..., None, :] if left.ndim > 1 else left, np.swapaxes(right, -1, -2)
        right = right[..., None, :, :] if left.ndim > 1 else right
    return left, right


def _limit(value: Any) -> _Limit:
    if value != value:
        raise InputError("a limit is not a number.")
    return float(value) if value in (-math.inf, math.inf) else Fraction(value)


def _clip_text(low: _Limit, high: _Limit) -> str:
    if low == math.inf or high == -math.inf:
        raise InputError("it clips to infinity.")
    if high == math.inf:
        return "relu" if low == 0 else f"max(z, {low})"
    return f"min(z, {high})" if low == -math.inf else f"clip({low}, {high})"


def check_softplus_threshold(threshold: float, bits: int) -> None:
    """PyTorch computes softplus(z) as z above a threshold. That is the same float if e^-z is lost in rounding."""
    if not (threshold > 1 and math.exp(-threshold) < threshold * 2.0 ** -(bits + 2)):
        raise InputError(f"its softplus jumps to z above {threshold:g}, by more than rounding. Set threshold=40.")


class Circuit:
    """Operations broadcast as in numpy. They raise ValueError if shapes do not fit."""

    def __init__(self, shape: Sequence[int], request: Request | None = None) -> None:
        if not 0 < math.prod(shape) <= MAX_WIDTH:
            raise InputError(f"its input has no entries, or more than {MAX_WIDTH:,}.")
        self.input = Signal(np.arange(math.prod(shape)).reshape(shape))
        self._steps: list[Step] = []
        self._wires = self.input.wires.size
        self._takes_bias = np.zeros(_MAX_WIRES, dtype=bool)
        self._swings, self._guessed = np.zeros(_MAX_WIRES), 0
        self._swings[self.input.wires] = 1
        self._clipped: dict[int, tuple[int, _Limit, _Limit]] = {}
        self.request = request or Request()
        self._scores: Array | None = None  # the wires that went into a softmax
        self.choices: dict[int, Array] = {}  # for a wire that is the index of the greatest of others: those
        self._allowances = (
            Allowance(3 * MAX_LAYERS, "operations"),
            Allowance(_MAX_WIRES - MAX_WIDTH, "intermediate values"),
            Allowance(MAX_WEIGHTS, "weights"),
        )

    def require_room(self, shape: Sequence[int], terms: int = 1) -> None:
        """To be called before the wires of an operation are laid out."""
        if not 0 < (rows := math.prod(shape)) <= MAX_WIDTH:
            raise InputError(f"its result has no entries, or more than {MAX_WIDTH:,}.")
        weight_allowance().spend(rows * terms)

    def _reserve(self, shape: Sequence[int], terms: int = 1) -> None:
        if self._scores is not None:
            raise InputError("it follows a softmax, which only the end of a network may have.")
        self.require_room(shape, terms)
        rows = math.prod(shape)
        for allowance, count in zip(self._allowances, (1, rows, rows * terms), strict=True):
            allowance.spend(count)

    def record(self, role: Any, sources: Array, weights: Array, bias: Array | None = None, **rest: Any) -> Signal:
        """The terms of each sum lie along the last axis of `sources` and `weights`."""
        *shape, terms = np.broadcast_shapes(sources.shape, weights.shape)
        self._reserve(shape, terms)
        results = np.arange(self._wires, self._wires + math.prod(shape))
        sources, weights = (
            np.broadcast_to(x, (*shape, terms)).reshape(len(results), terms) for x in (sources, weights)
        )
        bias = None if bias is None else np.broadcast_to(bias, shape).ravel()
        self._steps.append(Step(role, results, sources, weights, bias, **rest))
        self._wires += len(results)
        self._takes_bias[results] = bias is None and role == "sum" and not rest.get("activation")
        return Signal(results.reshape(shape))

    def unary(self, role: Any, x: Signal, bias: Array | None = None, **rest: Any) -> Signal:
        shape = np.broadcast_shapes(x.shape, () if bias is None else bias.shape)
        return self.record(role, np.broadcast_to(x.wires, shape)[..., None], np.ones(1), bias, **rest)

    def restated(
        self, sources: Array, weights: Array, activation: str | None = None, bias: Array | None = None
    ) -> Signal:
        """Sums that are part of an operation which a runtime carries out in another way. They may repeat a wire."""
        return self.record("sum", sources, weights, bias, activation=activation, restated=True)

    def function(self, x: Signal, formula: str) -> Signal:
        """An activation that a runtime computes by a formula of its own."""
        return self.unary("activation", x, activation=formula, restated=True)

    def approx_swings(self) -> Array:
        """For each wire, a guess at how far it moves when each input moves by 1."""
        for step in self._steps[self._guessed :]:
            self._swings[step.results] = step.approx_swings(self._swings)
        self._guessed = len(self._steps)
        return self._swings

    def distinct(self, x: Signal) -> Signal:
        """The same on wires that all differ. Two weights on one wire would have to be added up."""
        return self.unary("sum", x) if (np.diff(np.sort(x.wires, axis=None)) == 0).any() else x

    def lifted(self, value: Value) -> Signal:
        """A constant as neurons that have only a bias."""
        if isinstance(value, Signal):
            return value
        return self.record("sum", np.zeros((*value.shape, 0), dtype=int), np.ones(0), exact(value))

    def joined(self, parts: Sequence[Value], axis: int) -> Signal:
        if sum(sizes := [math.prod(part.shape) for part in parts]) > MAX_WIDTH:
            raise InputError(f"its result has more than {MAX_WIDTH:,} entries.")
        wires = [self.lifted(part).wires for part, size in zip(parts, sizes, strict=True) if size]
        return Signal(np.concatenate(wires, axis))

    def times(self, x: Signal, matrix: Array, *, from_left: bool = False, start: Signal | None = None) -> Signal:
        """x @ matrix, or matrix @ x. `start` is one more term of each sum, and shares no wire with x."""
        wires, weights = self.distinct(x).wires, exact(matrix)
        wires, weights = aligned(weights, wires)[::-1] if from_left else aligned(wires, weights)
        if start is not None:
            wires, weights = np.broadcast_arrays(wires, weights)
            last = np.broadcast_to(start.wires, wires.shape[:-1])[..., None]
            wires, weights = np.concatenate([wires, last], -1), np.concatenate([weights, np.ones_like(last)], -1)
        return self.record("sum", wires, weights, is_scaling=False)

    def with_error(self, x: Signal, terms: Array, weight: Fraction, share: Fraction) -> Signal:
        """x, with room in floats for `share` times the rounding error of the sum weight * (1 + the `terms`), twice.

        The sum runs along the last axis. Two neurons compute it, and their difference is added to x, which changes
        nothing over the reals. They may overflow whenever the sizes of their terms together may.
        """
        row = np.array([weight])
        twins = self.restated(np.stack([terms, terms]), row, bias=row.reshape(())).wires
        return self.restated(np.stack(np.broadcast_arrays(*twins, x.wires), -1), np.array([share, -share, Fraction(1)]))

    def in_any_order(self, result: Signal, operands: Sequence[Signal], growth: Fraction) -> Signal:
        """`result`, for an operator whose constants a runtime may apply one by one, in an order of its own.

        With S = growth * (1 + the sum of all |operands|), no value on the runtime's way may exceed S, and its
        underflows together may move the result by at most 8 S times the least normal number. proofs/floats.md
        shows that this covers them.
        """
        if not (floats := self.request.floats()):
            return result
        greatest = floats.below(Fraction(1 << floats.overflow), strictly=True)
        weight = min(Fraction(2 * math.ceil(growth)), greatest)  # a bias of the greatest float may overflow already
        wires = np.unique(np.concatenate([x.wires.ravel() for x in operands]))
        return self.with_error(result, wires, weight, floats.least_normal * 2**floats.precision)

    def require_normal(self, values: Array, what: str, spare_bits: int = 0) -> None:
        """For constants that a runtime must hold to full precision, although no layer has them as a weight."""
        sizes = abs(as_fractions(values).reshape(-1))
        if not sizes.size or (sizes.min() > _ORDINARY and sizes.max() < 1 / _ORDINARY):
            return
        if (floats := self.request.floats()) and not (
            floats.least_normal * 2**spare_bits <= sizes.min() and floats.is_finite(2 * sizes.max())
        ):
            raise InputError(f"{what} may underflow or overflow in {floats.name}. Verify it over the reals.")

    def dense(self, x: Signal, weights: Array, bias: Array | None) -> Signal:
        """A layer on the last axis, with one row of `weights` for each neuron."""
        if weights.ndim != 2 or (bias is not None and bias.shape != weights.shape[:1]):
            raise InputError(f"weights of shape {weights.shape} are no matrix, or their bias does not fit them.")
        product = self.times(x, weights.T)
        return product if bias is None else self.plus(product, bias)

    def scaled(self, x: Signal, factors: Array) -> Signal:
        return self.record("sum", x.wires[..., None], exact(factors)[..., None])

    def divided(self, x: Signal, divisors: Array) -> Signal:
        if divisors.size > MAX_WIDTH or not finite(divisors).all():
            raise InputError("it divides by zero, or by too large a tensor.")
        self.require_normal(divisors, "its divisor")
        return self.scaled(x, np.asarray(1 / as_fractions(divisors), dtype=object))

    def plus(self, x: Signal, other: Value, sign: int = 1) -> Signal:
        """x + sign * other."""
        shape = np.broadcast_shapes(x.shape, other.shape)
        if math.prod(shape) > MAX_WIDTH:
            raise InputError(f"its result has more than {MAX_WIDTH:,} entries.")
        if isinstance(other, Signal):
            other = self.unary("sum", other) if (x.wires == other.wires).any() else other
            pairs = np.stack(np.broadcast_arrays(x.wires, other.wires), axis=-1)
            return self.record("sum", pairs, np.array([1.0, sign]))
        bias = exact(other)
        if not bias.any() and not self._takes_bias[x.wires].all():
            return Signal(np.broadcast_to(x.wires, shape))
        return self.unary("bias", x, _array(sign * bias, bias))

    def activated(self, x: Signal, activation: str) -> Signal:
        result = self.unary("activation", x, activation=activation, is_scaling=False)
        if activation == "relu":
            pairs = zip(result.wires.ravel().tolist(), x.wires.ravel().tolist(), strict=True)
            limits = Fraction(0), math.inf
            self._clipped |= {wire: (source, *limits) for wire, source in pairs}
        return result

    def _each(self, wires: Array, activations: Sequence[str], **marks: Any) -> Array:
        """One activation for each wire, or "" for none. A layer has only one, so each takes a step."""
        groups: dict[str, list[int]] = {}
        for place, text in enumerate(activations):
            groups.setdefault(text, []).append(place)
        results = wires.copy()
        for text, places in groups.items():
            if text:
                step = self.unary("activation", Signal(wires[places]), activation=text, **marks)
                results[places] = step.wires
        return results

    def each(self, x: Signal, parameters: Array, template: str, *, restated: bool = False) -> Signal:
        """The activation that is the `template` filled with each entry's parameter."""
        self.require_room(shape := np.broadcast_shapes(x.shape, parameters.shape))
        texts = list(map(template.format, as_fractions(np.broadcast_to(parameters, shape)).flat))
        wires = np.broadcast_to(x.wires, shape).ravel()
        return Signal(self._each(wires, texts, is_scaling=False, restated=restated).reshape(shape))

    def leaky(self, x: Signal, slopes: Array) -> Signal:
        return self.each(x, np.broadcast_to(slopes, x.shape), "leaky_relu({})")

    def selu(self, x: Signal, alpha: float, scale: float) -> Signal:
        self.require_normal(np.array(Fraction(alpha) * Fraction(scale) or 1), "the product of its constants")
        return self.scaled(self.activated(x, f"elu({Fraction(alpha)})"), np.array(scale))

    def clipped(self, x: Signal, low: Any = -math.inf, high: Any = math.inf) -> Signal:
        """min(max(x, low), high). Clipping what is clipped already is one clip, as neither rounds."""
        self._reserve(shape := np.broadcast_shapes(x.shape, np.shape(low), np.shape(high)))
        entries = []
        for wire, *ends in zip(
            *(np.broadcast_to(a, shape).ravel().tolist() for a in (x.wires, low, high)), strict=True
        ):
            source, *earlier = self._clipped.get(wire, (wire, -math.inf, math.inf))
            least, most = (min(max(end, _limit(ends[0])), _limit(ends[1])) for end in earlier)
            entries.append((source, least, most))
        texts = ["" if (a, b) == (-math.inf, math.inf) else _clip_text(a, b) for _, a, b in entries]
        results = self._each(np.array([entry[0] for entry in entries]), texts, is_scaling=True)
        self._clipped |= dict(zip(results.tolist(), entries, strict=True))
        return Signal(results.reshape(shape))

    def softmax(self, x: Signal, axes: Sequence[int] = (-1,)) -> Signal:
        """What goes into a softmax along `axes`, if that was asked for."""
        if not self.request.logits:
            raise InputError(
                "softmax is not supported. To verify the scores that go into a final softmax, whose largest "
                "marks the same class, set logits = true in [network], or logits=True in load_network."
            )
        if self._scores is not None or math.prod(x.shape[axis] for axis in axes) != x.wires.size:
            raise InputError("only one softmax, over all of the outputs at once, can be left off.")
        self._scores = np.sort(x.wires, axis=None)
        return x

    def stages(self, output: Value) -> list[Stage]:
        """The chain of layers that computes `output`, in row-major order."""
        if not isinstance(output, Signal) or not 0 < output.wires.size <= MAX_WIDTH:
            raise InputError(f"its output does not depend on its input, or has more than {MAX_WIDTH:,} entries.")
        wires = output.wires.ravel()
        choices = {k: len(self.choices[wire]) for k, wire in enumerate(wires.tolist()) if wire in self.choices}
        self.request.choices = {} if self.request.logits else choices
        if self.request.logits and choices:
            wires = np.concatenate([self.choices.get(wire, [wire]) for wire in wires.tolist()])
        elif self.request.logits and (self._scores is None or not np.array_equal(self._scores, np.sort(wires))):
            raise InputError("'logits' is set, but it does not end in a softmax or an argmax.")
        return chain_of(self._steps, self.input.wires.size, wires)

    def added_stages(self, output: Signal) -> list[Stage]:
        """For what goes before or after a network: none if it changes nothing, and none that counts as a layer."""
        if np.array_equal(output.wires, self.input.wires):
            return []
        return [replace(x, is_scaling=True) for x in chain_of(self._steps, self.input.wires.size, output.wires)]

    def named_stages(self, output: Value) -> list[Stage]:
        """As `stages`, for a format in which a layer without an activation is linear for certain."""
        return [replace(stage, activation=stage.activation or "linear") for stage in self.stages(output)]
