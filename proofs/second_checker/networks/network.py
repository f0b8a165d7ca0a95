"""Networks: how they are read, and their values on boxes and on Taylor models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from flint import arb, arb_mat, ctx, fmpq

from .. import fields
from ..errors import NotProved, Rejected
from ..language import expression
from ..language.parser import read_expression
from ..models.compose import STRETCHES, Argument, line_of_s_curve
from ..models.model import Model, limit_size
from ..models.ranges import span
from ..models.symbols import combine
from ..numbers.functions import Polyline
from ..numbers.interval import ZERO, Box, Interval, above, below
from .activation import LINEAR, Activation, read_activation
from .floats import Format

MAX_WEIGHT = fmpq(2**1024)
MAX_PAIRS = 2**25


def column(entries: Sequence[arb | fmpq]) -> arb_mat:
    return arb_mat(len(entries), 1, list(entries))


@dataclass
class Layer:
    weights: list[Box]
    bias: Box
    activations: list[Activation]
    floats: Format | None = None
    restated: bool = False
    columns: list[list[int]] | None = None  # of a sparse layer: the only weights that may differ from 0
    _matrices: dict[int, tuple[arb_mat, arb_mat]] = field(default_factory=dict)

    def matrices(self) -> tuple[arb_mat, arb_mat]:
        """W and |W| at the working precision."""
        if ctx.prec not in self._matrices:
            weights, sizes = (arb_mat(len(self.weights), len(self.weights[0])) for _ in range(2))
            for i, row in enumerate(self.terms):
                for j, weight in row:
                    weights[i, j] = ball = weight.ball()
                    sizes[i, j] = abs(ball)
            self._matrices[ctx.prec] = weights, sizes
        return self._matrices[ctx.prec]

    @cached_property
    def terms(self) -> list[list[tuple[int, Interval]]]:
        """The listed weights of each neuron, with their inputs in rising order."""
        if self.columns is None:
            return [list(enumerate(row)) for row in self.weights]
        return [[(j, row[j]) for j in listed] for row, listed in zip(self.weights, self.columns, strict=True)]

    @cached_property
    def balls(self) -> list[list[tuple[int, arb]]]:
        """The same without those that are 0."""
        return [[(j, weight.ball()) for j, weight in row if weight.lo or weight.hi] for row in self.terms]

    @cached_property
    def _term_sizes(self) -> list[list[tuple[int, fmpq]]]:
        """The bias is a weight on one more input."""
        rows = zip(self.terms, self.bias, strict=True)
        return [[(j, weight.size) for j, weight in (*row, (-1, bias))] for row, bias in rows]

    def errors(self, box: Box) -> list[fmpq]:
        """Bound the distance on the box between each weighted sum and any execution of it."""
        if (floats := self.floats) is None:
            return [ZERO] * len(self.bias)
        inputs, errors = [*(side.size for side in box), fmpq(1)], []
        floats.guard(max(inputs))
        for row in self._term_sizes:
            terms = [(weight, inputs[j]) for j, weight in row if weight]
            k = len(terms) + 5
            if 2 * k * floats.unit > 1:
                raise NotProved("a weighted sum has too many terms for its format")
            total = sum((arb(weight) * x for weight, x in terms), arb(0))
            underflow = 4 * floats.least_normal * sum((arb(weight) + x for weight, x in terms), arb(2 * k))
            errors.append(above(total * k * floats.unit / (1 - k * floats.unit) + underflow))
            floats.guard(max(above(total) + errors[-1], *(weight for _, weight in row)))
        return errors

    def sums(self, box: Box, errors: list[fmpq]) -> Box:
        """Enclose W x + b ± errors on the box."""
        weights, sizes = self.matrices()
        centres = (weights * column([side.middle for side in box])).entries()
        radii = (sizes * column([side.radius for side in box])).entries()
        return [
            Interval(below(centre - radius), above(centre + radius)) + bias.widened(error)
            for centre, radius, bias, error in zip(centres, radii, self.bias, errors, strict=True)
        ]

    def outputs(self, sums: Box) -> Box:
        return [
            f.function.image(z).widened(f.error(z, self.floats)) for f, z in zip(self.activations, sums, strict=True)
        ]

    def execute(self, box: Box, floats: Format, fused: bool) -> Box:
        """Enclose one execution on the box."""
        box, outputs, rounded = list(map(floats.rounded, box)), [], floats.rounded
        for row, bias, activation in zip(self.terms, self.bias, self.activations, strict=True):
            total = rounded(bias) if fused else Interval.point(0)
            for j, weight in row:
                product = rounded(weight) * box[j]
                total = rounded(total + (product if fused else rounded(product)))
            outputs.append(activation.execute(total if fused else rounded(total + rounded(bias)), floats))
        return outputs


def _read_number(value: Any, place: str) -> Interval:
    if fields.EXACT.fullmatch(fields.text(value, place)):
        number = Interval.point(fields.exact(value, place))
    else:
        number = expression.constant(read_expression(value, place, {}))
    if number.size > MAX_WEIGHT:
        raise Rejected(f"{place} is larger than 2^1024")
    return number


def _read_columns(layer: Mapping[str, Any], place: str, width: int, count: int) -> list[list[int]]:
    fields.whole(layer.get("inputs"), f"the inputs of {place}", width, width)
    columns = [
        [fields.whole(j, f"a column in {place}", 0, width - 1) for j in fields.array(row, f"a row of {place}")]
        for row in fields.array(layer.get("columns"), f"the columns of {place}", count)
    ]
    if any(not row or len(row) != len(columns[0]) or row != sorted(set(row)) for row in columns):
        raise Rejected(f"the rows of the columns of {place} do not rise, or differ in length")
    if count * width > MAX_PAIRS:
        raise Rejected(f"{place} is too large to lay out")
    return columns


def read_layer(value: Any, place: str, width: int, floats: Format | None) -> Layer:
    layer = fields.table(value, place, ["weights"], ["bias", "activation", "bypass", "columns", "inputs", "restated"])
    rows = fields.array(layer["weights"], f"the weights of {place}")
    columns = _read_columns(layer, place, width, len(rows)) if "columns" in layer or "inputs" in layer else None
    weights = [[Interval.point(0)] * width for _ in rows]
    for i, row in enumerate(rows):
        listed_inputs = range(width) if columns is None else columns[i]
        for j, entry in zip(listed_inputs, fields.array(row, f"a row of {place}", len(listed_inputs)), strict=True):
            weights[i][j] = _read_number(entry, f"a weight in {place}")
    if not (count := len(weights)):
        raise Rejected(f"{place} has no neurons")
    listed = fields.array(layer.get("bias", ["0"] * count), f"the bias of {place}", count)
    bias = [_read_number(entry, f"a bias in {place}") for entry in listed]
    activation = read_activation(layer.get("activation", "linear"), f"the activation of {place}", floats)
    bypass = fields.whole(layer.get("bypass", 0), f"the bypass of {place}", 0, count - 1)
    if not isinstance(restated := layer.get("restated", False), bool):
        raise Rejected(f"'restated' in {place} is neither true nor false")
    return Layer(weights, bias, [activation] * (count - bypass) + [LINEAR] * bypass, floats, restated, columns)


def on_box(layers: Sequence[Layer], box: Box, execution: str | None) -> Box:
    """Enclose the outputs of the named execution, or else of all. With a restated layer, none can be named."""
    execution = None if any(layer.restated for layer in layers) else execution
    for layer in layers:
        if execution and layer.floats:
            box = layer.execute(box, layer.floats, execution == "fused")
        else:
            box = layer.outputs(layer.sums(box, layer.errors(box)))
    return box


def on_models(layers: Sequence[Layer], models: Sequence[Model], box: Box) -> tuple[list[Model], Box]:
    """Enclose the outputs, for inputs that lie both in the models and in the box."""
    for layer in layers:
        limit_size(models)
        errors, products = layer.errors(box), combine(layer.matrices()[0], models)
        sums = zip(products, layer.bias, errors, layer.sums(box, errors), layer.activations, strict=True)
        neurons = [_activate(f, x.shifted(bias.widened(error)), side, layer.floats) for x, bias, error, side, f in sums]
        models, box = [model for model, _ in neurons], [side for _, side in neurons]
    return list(models), box


def _activate(activation: Activation, model: Model, side: Interval, floats: Format | None) -> tuple[Model, Interval]:
    f = activation.function
    if floats or not isinstance(f, Polyline) or f.kinks(side):
        side = span(model).meet(side)
    if isinstance(f, Polyline) and f.kinks(side):
        side = span(model, sharp=True).meet(side)
    image, error = f.image(side), activation.error(side, floats)
    if model.space.order == 1 and f in STRETCHES and side.radius > side.size / 2 ** (ctx.prec // 2):
        slope, missed = line_of_s_curve(f, side)
        model.accuse(float(arb(missed.radius)))
        result = model.scaled(slope).shifted(missed)
        result = model.space.constant(image) if result.radius(arb(1)) > arb(image.radius) else result
    else:
        result = Argument(model, side).apply(f, image)
    return result.shifted(Interval(-error, error)), image.widened(error)
