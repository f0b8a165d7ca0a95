"""Lower bounds on affine functions of a network's outputs, by back-substitution."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

from flint import arb, arb_mat, ctx, fmpq

from ..models.compose import Fit
from ..numbers.functions import Function, Polyline
from ..numbers.interval import ZERO, Box, Interval, below
from .activation import Activation
from .floats import Format
from .network import Layer, column

Line = tuple[fmpq, fmpq]


def _line(f: Polyline, slope: fmpq, z: Interval, upper: bool) -> Line:
    missed = f.beyond(slope, z)
    return slope, missed.hi if upper else missed.lo


def _on_its_kink(f: Function, z: Interval) -> bool:
    """Whether f is a ramp, such as a ReLU, that bends inside z."""
    return isinstance(f, Polyline) and len(f.bends) == 1 and bool(f.kinks(z)) and 0 <= f.slope <= 1


def lines(f: Function, z: Interval, image: Interval, tilt: fmpq | None = None) -> tuple[Line, Line]:
    """A (slope, offset) below f on z, and one above. Any slopes will do, as the offsets are proved.

    As `tilt` goes from 0 to 1, the lower line of a ramp turns from its left piece to its right one.
    """
    if isinstance(f, Polyline):
        chord = lower = f.chord(z)
        if _on_its_kink(f, z):
            lower = f.slope + f.bends[0][1] * (int(z.hi > -z.lo) if tilt is None else tilt)
        return _line(f, lower, z, False), _line(f, chord, z, True)
    if z.radius <= z.size / 2 ** (ctx.prec - 24):
        return (ZERO, image.lo), (ZERO, image.hi)
    fit = Fit(f, z)
    slope = below(fit.coefficients[1].mid() / fit.radius)
    missed = fit.error(1, fit.approx_error(1) / 512 + abs(fit.coefficients[0]).mid() / 2 ** (ctx.prec - 48))
    missed += Interval.around(fit.coefficients[0] + (fit.coefficients[1] - arb(slope * z.radius)) * arb(0, 1))
    return (slope, missed.lo - slope * z.middle), (slope, missed.hi - slope * z.middle)


def _band(
    activation: Activation, floats: Format | None, z: Interval, image: Interval, tilt: fmpq | None = None
) -> tuple[tuple[arb, arb], Interval]:
    """The mean and half the gap of the slopes of two lines that hold every execution on z, and their offsets."""
    (low_slope, low), (high_slope, high) = lines(activation.function, z, image, tilt)
    error = activation.error(z, floats)
    offsets = Interval(low - error, high + error)  # Lines of different slopes may leave these reversed.
    return (arb((low_slope + high_slope) / 2), arb((high_slope - low_slope) / 2)), offsets


def sizes_of(matrix: arb_mat) -> arb_mat:
    return arb_mat(matrix.nrows(), matrix.ncols(), list(map(abs, matrix.entries())))


def least_on(factors: arb_mat, sizes: arb_mat, box: Box) -> arb_mat:
    """For each row of factors, a ball whose lower end bounds its product with any point of the box."""
    return factors * column([side.middle for side in box]) - sizes * column([side.radius for side in box])


@dataclass
class Stage:
    """One layer: z lies in W x + `shifts` and in `sums`, and the output y in `outputs` and between the lines."""

    weights: arb_mat
    shifts: Box
    sums: Box
    outputs: Box
    slopes: list[tuple[arb, arb]]
    offsets: Box

    @cached_property
    def as_balls(self) -> list[list[tuple[arb, arb]] | None]:
        """The middle and radius of each neuron's output, offsets, shift and slopes. None if its output is always 0."""
        return [
            [*((arb(x.middle), arb(x.radius)) for x in ranges), slopes] if ranges[0].size else None
            for *ranges, slopes in zip(self.outputs, self.offsets, self.shifts, self.slopes, strict=True)
        ]

    def through_activation(self, factors: arb_mat, sizes: arb_mat) -> arb_mat:
        """A factor c takes the lower slope if c > 0 and else the upper: c (their mean) - |c| (half their gap)."""
        slopes = self.slopes * factors.nrows()
        entries = zip(factors.entries(), sizes.entries(), slopes, strict=True)
        return arb_mat(factors.nrows(), factors.ncols(), [c * mean - size * gap for c, size, (mean, gap) in entries])


class Relaxation:
    """The layers on a box. A `thorough` one keeps narrowing the range of a neuron that is already linear."""

    def __init__(self, layers: list[Layer], box: Box, thorough: bool) -> None:
        self.layers, self.box = layers, box
        self.stages: list[Stage] = []
        listed, pairs = (
            sum(len(row) for x in layers for row in x.balls),
            sum(len(x.weights[0]) * len(x.bias) for x in layers),
        )
        self._is_sparse = 20 * listed < pairs
        for layer in layers:
            self._add(layer, layer is layers[-1] or thorough or layer.floats is not None)

    @property
    def outputs(self) -> Box:
        return self.stages[-1].outputs if self.stages else self.box

    def tilted(self, tilts: Mapping[tuple[int, int], fmpq]) -> "Relaxation":
        """The same ranges, with another lower line for each (layer, neuron) listed that is a ramp on its kink."""
        result = copy(self)
        result.stages = [replace(s, slopes=list(s.slopes), offsets=list(s.offsets)) for s in self.stages]
        for (depth, index), tilt in tilts.items():
            layer, stage = self.layers[depth], result.stages[depth]
            activation, z, image = layer.activations[index], stage.sums[index], stage.outputs[index]
            if _on_its_kink(activation.function, z):
                stage.slopes[index], stage.offsets[index] = _band(activation, layer.floats, z, image, tilt)
        return result

    def _add(self, layer: Layer, thorough: bool) -> None:
        errors, weights = layer.errors(self.outputs), layer.matrices()[0]
        shifts = [bias.widened(error) for bias, error in zip(layer.bias, errors, strict=True)]
        sums = layer.sums(self.outputs, errors)

        def settled(index: int) -> bool:
            f = layer.activations[index].function
            return not thorough and isinstance(f, Polyline) and not f.kinks(sums[index])

        unsettled = [index for index in range(len(sums)) if not settled(index)]
        if self._is_sparse:
            for index in unsettled:
                for lower, upper in zip(self._descent(layer, index, 1), self._descent(layer, index, -1), strict=True):
                    sums[index] = (Interval(lower, -upper) + shifts[index]).meet(sums[index])
                    if settled(index):
                        break
            unsettled = []
        rows = {i: [weights[i, j] for j in range(weights.ncols())] for i in unsettled}
        factors = [rows[i] for i in unsettled] + [[-weight for weight in rows[i]] for i in unsettled]
        constants = column([shifts[i].lo for i in unsettled] + [-shifts[i].hi for i in unsettled])
        matrix = arb_mat(factors)
        for depth in reversed(range(len(self.stages))):
            if not unsettled:
                break
            matrix, constants, lows = self._substitute(depth, matrix, constants)
            count = len(unsettled)
            for place, index in enumerate(unsettled):
                sums[index] = Interval(lows[place], -lows[count + place]).meet(sums[index])
            if len(kept := [place for place, index in enumerate(unsettled) if not settled(index)]) < count:
                unsettled, kept = [unsettled[place] for place in kept], kept + [count + place for place in kept]
                matrix, constants = (
                    arb_mat([table[k] for k in kept]) for table in (matrix.tolist(), constants.tolist())
                )

        outputs = layer.outputs(sums)
        bands = [_band(f, layer.floats, z, y) for f, z, y in zip(layer.activations, sums, outputs, strict=True)]
        slopes, offsets = [slope for slope, _ in bands], [offset for _, offset in bands]
        self.stages.append(Stage(weights, shifts, sums, outputs, slopes, offsets))

    def _descent(self, layer: Layer, index: int, sign: int) -> Iterator[fmpq]:
        """Lower bounds on sign times one neuron's W x, each from one layer further down, without terms that are 0."""
        factors, constant = {j: sign * weight for j, weight in layer.balls[index]}, arb(0)
        for stage, before in zip(self.stages[::-1], self.layers[: len(self.stages)][::-1], strict=True):
            on_ranges, earlier = constant, defaultdict[int, arb](arb)
            for j, c in factors.items():
                if (parts := stage.as_balls[j]) is None:
                    continue
                (output, spread), (offset, gap), (shift, doubt), (mean, half) = parts
                size = abs(c)
                on_ranges, g = on_ranges + c * output - size * spread, c * mean - size * half
                constant += c * offset - size * gap + g * shift - abs(g) * doubt
                for k, weight in before.balls[j]:
                    earlier[k] += g * weight
            yield below(on_ranges)
            factors = earlier
        yield below(sum((c * self.box[j].middle - abs(c) * self.box[j].radius for j, c in factors.items()), constant))

    def _substitute(self, depth: int, factors: arb_mat, constants: arb_mat) -> tuple[arb_mat, arb_mat, list[fmpq]]:
        """From affine functions of a layer's outputs to lesser ones of its inputs, with lower bounds on both."""
        stage, sizes = self.stages[depth], sizes_of(factors)
        bounds = [constants + least_on(factors, sizes, stage.outputs)]
        constants = constants + least_on(factors, sizes, stage.offsets)
        factors = stage.through_activation(factors, sizes)
        sizes = sizes_of(factors)
        bounds.append(constants + least_on(factors, sizes, stage.sums))
        constants, factors = constants + least_on(factors, sizes, stage.shifts), factors * stage.weights
        inputs = self.stages[depth - 1].outputs if depth else self.box
        bounds.append(constants + least_on(factors, sizes_of(factors), inputs))
        columns = zip(*(bound.entries() for bound in bounds), strict=True)
        return factors, constants, [max(map(below, candidates)) for candidates in columns]

    def least(self, on_outputs: arb_mat, on_sides: arb_mat, constants: arb_mat) -> list[fmpq]:
        """For each row, a lower bound of on_outputs y + on_sides x + constants."""
        direct = least_on(on_sides, sizes_of(on_sides), self.box).entries()
        candidates = []
        for depth in reversed(range(len(self.stages))):
            on_outputs, constants, lows = self._substitute(depth, on_outputs, constants)
            candidates.append([low + below(part) for low, part in zip(lows, direct, strict=True)])
        factors = on_outputs + on_sides
        candidates.append(list(map(below, (constants + least_on(factors, sizes_of(factors), self.box)).entries())))
        return [max(lows) for lows in zip(*candidates, strict=True)]
