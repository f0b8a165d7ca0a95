"""The slopes of named activations, and of a network on a box."""

from itertools import pairwise

from flint import arb, arb_poly, fmpq

from ..language.curve import Curve
from ..models.compose import Argument
from ..models.model import Model, Space
from ..models.ranges import span
from ..models.symbols import combine
from ..numbers.functions import ABS, EXP, SIGMOID, SOFTPLUS, TANH, Polyline, WholePower
from ..numbers.interval import ONE, ZERO, Box, Interval
from .activation import Activation
from .network import Layer
from .substitution import Relaxation


def slopes(activation: Activation, z: Interval | None = None) -> Interval | None:
    """Enclose the slope of every chord within z, or on the whole line. None for an expression."""
    f, everywhere = activation.function, Interval(ZERO, ONE)
    if isinstance(f, Polyline):
        if z is None:
            kinks = [ZERO, *(kink for kink, _ in f.bends)]
            z = Interval(min(kinks) - 1, max(kinks) + 1)
        ends = sorted({z.lo, z.hi, *f.kinks(z)})
        return Interval.hull(
            [Interval.point(f.chord(Interval(*piece))) for piece in pairwise(ends)] or [Interval.point(0)]
        )
    if f is TANH or f is SIGMOID:
        inner = Interval.point(1 if f is TANH else fmpq(1, 2))
        bell = Interval.point(1) - WholePower(2).image(TANH.image(inner * z)) if z else everywhere
        return inner * inner * bell
    if f is SOFTPLUS:
        return SIGMOID.image(z) if z else everywhere
    if isinstance(f, Curve) and activation.kind == "library":  # elu
        left = Interval.point(activation.parameter) * (EXP.image(-(-z).maximum(Interval.point(0))) if z else everywhere)
        if z and (z.hi <= 0 or z.lo >= 0):
            return left if z.hi <= 0 else Interval.point(1)
        return Interval.hull([left, Interval.point(1)])
    return None


def known_slopes(activation: Activation, z: Interval | None = None) -> Interval:
    if (found := slopes(activation, z)) is None:
        raise ValueError("only a named activation has known slopes")
    return found


def product_of_norms(layers: list[Layer]) -> fmpq:
    """A Lipschitz constant of the layers on all inputs."""
    total = ONE
    for layer in layers:
        rows = zip(layer.activations, layer.weights, strict=True)
        total *= max(known_slopes(f).size * sum((weight.size for weight in row), ZERO) for f, row in rows)
    return total


def steepest(layers: list[Layer], box: Box, moving: list[bool]) -> fmpq:
    """A Lipschitz constant on the box, between points that differ only in the moving sides.

    N(x) - N(y) = D_L W_L ... D_1 W_1 (x - y), where each D holds chords of an activation. Each row of that product is
    formed from the left as affine forms.
    """
    stages = Relaxation(layers, box, thorough=True).stages
    chords = [
        [known_slopes(f, z) for f, z in zip(layer.activations, stage.sums, strict=True)]
        for layer, stage in zip(layers, stages, strict=True)
    ]
    bounds = []
    for output in range(len(chords[-1])):
        space = Space(0, 1)
        row = [space.constant(Interval.point(int(k == output))) for k in range(len(chords[-1]))]
        for stage, factors in zip(reversed(stages), reversed(chords), strict=True):
            row = combine(stage.weights.transpose(), [_times(*pair) for pair in zip(row, factors, strict=True)])
        entries = [(entry, span(entry)) for entry, moves in zip(row, moving, strict=True) if moves]
        sizes = [Argument(entry, side).apply(ABS, ABS.image(side)) for entry, side in entries]
        bounds.append(span(sum(sizes, Model(space, {}))).hi)
    return max(bounds)


def _times(model: Model, factor: Interval) -> Model:
    scaled = model.scaled(arb(factor.middle))
    return scaled.with_radius(scaled.radius + arb_poly([model.size[0] * arb(factor.radius)]))
