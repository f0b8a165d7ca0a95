"""Feed-forward networks with exact weights."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from .. import schema
from ..errors import InputError, MagnitudeError
from ..language.expression import enclose, fingerprint
from ..language.parser import Parser
from ..models.batch import in_batches
from ..models.symbols import inexact_rows
from ..models.taylor import Models, stack
from ..numbers.exact import ABSENT, Integers, Weights, bit_lengths, shift
from ..numbers.interval import DEFAULT_BITS, Interval, Number
from .activation import activation as named_activation
from .execution import Execution
from .rounding import Rounding

# An irrational weight is held as a rational within a factor 1 +- 2^-IRRATIONAL_BITS of it.
IRRATIONAL_BITS = 1100
_RATIO = re.compile(r"(-?[0-9]{1,1500})(?:/([1-9][0-9]{0,1500}))?")
_MAX_DENOMINATOR_BITS, _MAX_TOTAL_BITS = 12_000, 1 << 31
_MAX_PAIRS = 1 << 25  # of a neuron and an input in sparse layers, as `Layer.weights` lays them out in full
_BATCH_TERMS = 1 << 16  # of a layer. Larger arrays leave the processor's cache.
_LAYER_KEYS = ("weights", "bias", "activation", "bypass", "columns", "inputs", "restated")


def _ratio(entry: object, place: str) -> tuple[int, int, str]:
    """(numerator, denominator, the text of the entry if it is irrational)."""
    if isinstance(entry, Fraction):
        return int(entry.numerator), int(entry.denominator), ""  # they may be numpy's, which wrap around
    text = schema.formula(entry, place)
    if plain := _RATIO.fullmatch(text):
        return int(plain[1]), int(plain[2] or 1), ""
    node = Parser().expression(text, {}, place)
    if node.operation == "number":
        return node.value.numerator, node.value.denominator, ""
    span = enclose([node], {}, IRRATIONAL_BITS + 64)[0]
    if span.width > abs(span).lo / 2 ** (IRRATIONAL_BITS + 1) or abs(span.magnitude()) > 1000:
        raise InputError(f"{place}: {schema.excerpt(text)} is too large or too close to zero. Write it as a number.")
    return span.lo.numerator, span.lo.denominator, text


class _Row(NamedTuple):
    numerators: Integers
    denominator: int
    irrational: dict[int, str]


def _binary_row(values: npt.NDArray[np.float64]) -> _Row:
    """Floats taken apart into their whole mantissas and exponents, which loses nothing."""
    shares, exponents = np.frexp(values)
    mantissas = np.ldexp(shares, 53).astype(np.int64)
    spare = np.maximum(bit_lengths(mantissas & -mantissas) - 1, 0)
    exponents = np.where(mantissas == 0, 0, exponents - 53 + spare)
    lowest = min(int(exponents.min()), 0)
    return _Row((mantissas >> spare).astype(object) << (exponents - lowest), 1 << -lowest, {})


def _require_room(bits: int) -> None:
    if bits > _MAX_TOTAL_BITS:
        raise InputError("weights: over their common denominator they need too much memory. Write them as decimals.")


def _common_denominator(denominators: Iterable[int], entries: int) -> int:
    common = 1
    for denominator in set(denominators):
        common = math.lcm(common, denominator)
        if common.bit_length() > _MAX_DENOMINATOR_BITS:
            raise InputError("weights: their common denominator has too many digits. Write them as decimals.")
    _require_room(entries * common.bit_length())
    return common


def _columns(given: Any, rows: int, terms: int, inputs: int) -> Integers:
    """The input of each entry of `numerators`. That of the bias is one past the last."""
    listed = (schema.array(row, "columns", terms) for row in schema.array(given, "columns", rows))
    columns = np.array([[*(schema.integer(j, "columns", 0, inputs - 1) for j in row), inputs] for row in listed])
    if (np.diff(columns) <= 0).any():
        raise InputError("columns: they must rise along each row.")
    return columns


def _ends(models: Models, unit: int) -> tuple[Integers, Integers]:
    """One box around the models, in units of 2^-unit."""
    low, high = (limit.astype(object)[None] for limit in models.limits())
    return shift(low, models.exponent + unit), -shift(-high, models.exponent + unit)


def _blurred(models: Models, errors: Integers, unit: int) -> Models:
    return models.plus(models.constants(0 * errors[0], errors[0], -unit)) if errors.any() else models


class Layer:
    """y = activation(weights x + bias), with one row of weights for each neuron.

    Entries of numpy float arrays mean the binary numbers that they hold. Elsewhere an entry is
    as in a problem file: a Python float means the decimal that it prints as. The last `bypass`
    neurons skip the activation, which is how a skip connection passes a layer.

    A sparse layer has `inputs` and `columns`: weights[i][k] belongs to the input columns[i][k], and
    all other weights are 0. `numerators` then has only those listed. A `restated` layer is part of
    an operation that a runtime carries out in another way, so no execution of it can be named.
    """

    def __init__(
        self,
        weights: Any,
        bias: Any = None,
        activation: Any = "linear",
        bypass: int = 0,
        columns: Any = None,
        inputs: int | None = None,
        restated: bool = False,
    ) -> None:
        rows = schema.array(weights, "weights")
        if not rows or not schema.array(rows[0], "weights, row 1"):
            raise InputError("weights: a layer needs at least one neuron and one input.")
        if (columns is None) != (inputs is None) or not isinstance(restated, bool):
            raise InputError("'columns' and 'inputs' go together, and 'restated' is true or false.")
        self.outputs, terms, self.restated = len(rows), len(rows[0]), restated
        self.inputs = terms if inputs is None else schema.integer(inputs, "inputs", terms, _MAX_PAIRS)
        self.columns = None if columns is None else _columns(columns, self.outputs, terms, self.inputs)
        self.activation = named_activation(schema.text(activation, "activation"))
        self.bypass = schema.integer(bypass, "bypass", 0, self.outputs - 1)
        self.activated = self.outputs - self.bypass
        self.irrational: dict[tuple[int, int], str] = {}
        parts = [self._read(row, terms, len(rows), f"weights, row {i + 1}") for i, row in enumerate(rows)]
        offsets = self._read([0] * self.outputs if bias is None else bias, self.outputs, 1, "bias")
        for i, part in enumerate(parts):
            self.irrational |= {(i, j): text for j, text in part.irrational.items()}
        self.irrational |= {(i, terms): text for i, text in offsets.irrational.items()}
        self.denominator = _common_denominator([part.denominator for part in [*parts, offsets]], self.outputs * terms)
        scaled = [part.numerators * (self.denominator // part.denominator) for part in [*parts, offsets]]
        self.numerators = np.column_stack([np.stack(scaled[:-1]), scaled[-1]])  # the last column is the bias
        if int(abs(self.numerators).max()).bit_length() > self.denominator.bit_length() + 1024:
            raise InputError("weights: an entry is larger than 2^1024.")
        self._weights: dict[int, Weights] = {}

    @staticmethod
    def _read(values: Any, length: int, rows: int, place: str) -> _Row:
        if isinstance(values, np.ndarray) and values.shape == (length,) and values.dtype.kind == "f":
            if not np.isfinite(values := np.asarray(values)).all():
                raise InputError(f"{place}: an entry is infinite or not a number.")
            if values.dtype.itemsize <= 8:
                return _binary_row(np.array(values, np.float64))
            values = [Fraction(*entry.as_integer_ratio()) for entry in values]
        entries = [_ratio(entry, place) for entry in schema.array(values, place, length)]
        denominator = _common_denominator([entry[1] for entry in entries], length * rows)
        numerators = np.array([top * (denominator // bottom) for top, bottom, _ in entries], dtype=object)
        return _Row(numerators, denominator, {j: entry[2] for j, entry in enumerate(entries) if entry[2]})

    def weights(self, bits: int) -> Weights:
        """One column for every input, also in a sparse layer, and a last one for the bias."""
        if bits not in self._weights:
            full = listed = Weights.of_ratios(self.numerators, self.denominator, bits)
            if self.columns is not None:
                shape = self.outputs, self.inputs + 1
                full = Weights(np.zeros(shape, listed.mantissa.dtype), np.full(shape, ABSENT))
                for target, source in zip(full, listed, strict=True):
                    np.put_along_axis(target, self.columns, source, axis=1)
            self._weights[bits] = full
        return self._weights[bits]

    def weigh(self, values: Integers, factors: Integers) -> Integers:
        """For each row of `values`, which ends in the input of the bias: its sums with `factors` as the numerators."""
        if self.columns is None:
            return values @ factors.T
        sums: Any = sum(values[:, column] * factor for column, factor in zip(self.columns.T, factors.T, strict=True))
        return np.asarray(sums)

    def on_boxes(
        self, low: Integers, high: Integers, unit: int, bits: int, rounding: Rounding | None = None
    ) -> tuple[Integers, Integers]:
        """Enclose the layer on one box per row, all in units of 2^-unit."""
        error = rounding.sum_errors(self, np.maximum(-low, high), unit) if rounding else 0
        low, high = self.sums_on_boxes(low, high, unit)
        return self.activate_boxes(low - error, high + error, unit, bits, rounding)[:2]

    def sums_on_boxes(self, low: Integers, high: Integers, unit: int) -> tuple[Integers, Integers]:
        """Enclose the weighted sums over the reals."""
        one = np.full((len(low), 1), 1 << unit, dtype=object)
        sums, spans = np.hstack([low + high, 2 * one]), np.hstack([high - low, 0 * one])
        sizes = abs(self.numerators)
        middle, radius = self.weigh(sums, self.numerators), self.weigh(spans, sizes)
        if self.irrational:
            radius += (self.weigh(abs(sums) + spans, sizes) >> IRRATIONAL_BITS) + 1
        return (middle - radius) // (2 * self.denominator), -((-middle - radius) // (2 * self.denominator))

    def activate_boxes(
        self, low: Integers, high: Integers, unit: int, bits: int, rounding: Rounding | None
    ) -> tuple[Integers, Integers, Integers]:
        """From boxes of the weighted sums: boxes of the outputs, and the part of them that is `rounding`."""
        sums = low[:, : self.activated], high[:, : self.activated]
        least, most = self.activation.on_boxes(*sums, unit, bits)
        error = np.zeros(low.shape, dtype=object)
        if rounding:
            sizes = np.maximum(-least, most)
            error[:, : self.activated] = rounding.activation_errors(self.activation, sums, sizes, unit)
        if self.bypass:
            least, most = np.hstack([least, low[:, self.activated :]]), np.hstack([most, high[:, self.activated :]])
        if int(max(-least.min(), most.max())).bit_length() > unit + 1000:
            raise MagnitudeError("an enclosure grew beyond 2^1000")
        return (least - error, most + error, error) if rounding else (least, most, error)

    def activate(self, sums: Models, cells: int = 1) -> Models:
        """Models of the outputs over the reals, from those of the weighted sums."""
        activated = self.activation.on_models(sums.take(slice(self.activated * cells)))
        return stack([activated, sums.take(slice(self.activated * cells, None))]) if self.bypass else activated

    def on_cells(
        self, cells: Sequence[Models], rounding: Rounding | None, alignment: int, *, name_radii: bool
    ) -> list[Models]:
        """Models of the outputs for each cell. With `name_radii`, each inexact input gets a new noise symbol."""
        bits, unit = cells[0].bits, cells[0].bits + 32
        size = _BATCH_TERMS // (self.outputs * (max(x.powers * x.width for x in cells) + self.inputs))
        weighings = [_Weighing(self, tuple(inexact_rows(x).tolist()) if name_radii else ()) for x in cells]
        sums = [x.aligned(alignment) for x in in_batches(cells, weighings, size)]
        if rounding:
            sizes = (np.maximum(-low, high) for low, high in (_ends(values, unit) for values in cells))
            sums = [_blurred(x, rounding.sum_errors(self, top, unit), unit) for x, top in zip(sums, sizes, strict=True)]
        outputs = sums if self.activation.is_linear else in_batches(sums, [self.activate] * len(sums), size)
        if not rounding:
            return outputs
        errors = (self.activate_boxes(*_ends(x, unit), unit, bits, rounding)[2] for x in sums)
        return [_blurred(*pair, unit) for pair in zip(outputs, errors, strict=True)]

    def document(self) -> dict[str, Any]:
        common = np.gcd(self.numerators, np.array(self.denominator, dtype=object))
        pairs = zip((self.numerators // common).tolist(), (self.denominator // common).tolist(), strict=True)
        rows = [[f"{p}/{q}" if q > 1 else str(p) for p, q in zip(*pair, strict=True)] for pair in pairs]
        for (i, j), text in self.irrational.items():
            rows[i][j] = text
        weights, bias = [row[:-1] for row in rows], [row[-1] for row in rows]
        document = {"weights": weights, "bias": bias, "activation": self.activation.text}
        sparse = {} if self.columns is None else {"columns": self.columns[:, :-1].tolist(), "inputs": self.inputs}
        options = {"bypass": self.bypass, "restated": self.restated}
        return document | sparse | {key: value for key, value in options.items() if value}

    def fingerprint(self) -> object:
        """The same for a sparse layer as for one that lists its zeros."""
        rows, terms = np.nonzero(self.numerators)
        columns, values = terms if self.columns is None else self.columns[rows, terms], self.numerators[rows, terms]
        common = math.gcd(self.denominator, *values.tolist())
        texts = (self.irrational.get(place) for place in zip(rows.tolist(), terms.tolist(), strict=True))
        written = [text and fingerprint(Parser().expression(text, {}, "")) for text in texts]
        ratios = rows.tolist(), columns.tolist(), (values // common).tolist(), self.denominator // common
        return self.outputs, self.inputs, ratios, written, self.activation.fingerprint, self.bypass, self.restated


@dataclass(frozen=True)
class _Weighing:
    """The weighted sums of a layer on a batch. The radii of the inputs `named` become new noise symbols."""

    layer: Layer
    named: tuple[int, ...]

    def __call__(self, values: Models, cells: int) -> Models:
        named = np.array(self.named) if self.named else None
        return stack([values, values.one(cells)]).combine_each(self.layer.weights(values.bits), cells, named)


class Network:
    """Layers in order, each a `Layer`, a tuple of its arguments or a table of them."""

    def __init__(self, layers: Iterable[Layer | Mapping[str, Any] | tuple[Any, ...]]) -> None:
        built: list[Layer] = []
        bits = pairs = 0
        for position, given in enumerate(layers, 1):
            try:
                if isinstance(given, tuple | list) and 1 <= len(given) <= len(_LAYER_KEYS):
                    given = Layer(*given)
                elif not isinstance(given, Layer):
                    given = Layer(**schema.table(given, "its entry", _LAYER_KEYS, ["weights"]))
                _require_room(bits := bits + given.numerators.size * given.denominator.bit_length())
                if given.columns is not None and (pairs := pairs + given.outputs * given.inputs) > _MAX_PAIRS:
                    raise InputError(f"the sparse layers have more than {_MAX_PAIRS:,} weights, with their zeros.")
                if built and built[-1].outputs != given.inputs:
                    raise InputError(f"it takes {given.inputs} inputs, but the layer before gives {built[-1].outputs}.")
            except InputError as error:
                raise InputError(f"network layer {position}: {error}") from None
            built.append(given)
        if not built:
            raise InputError("network: it has no layers.")
        self.layers = tuple(built)
        self.inputs, self.outputs = built[0].inputs, built[-1].outputs

    def __repr__(self) -> str:
        sizes = [f"{x.activated} {x.activation.text}" + f" + {x.bypass} linear" * bool(x.bypass) for x in self.layers]
        return f"<Network {self.inputs} -> {' -> '.join(sizes)}>"

    def __call__(self, inputs: Iterable[Interval | Number], *, bits: int = DEFAULT_BITS) -> list[Interval]:
        """Enclose the outputs at a point, or on a box by the interval extension."""
        unit, inputs = bits + 12, list(inputs)
        if any(map(schema.is_array, inputs)):
            raise InputError(f"the network's inputs: expected one flat list, of shape ({self.inputs},), not a batch.")
        box = [(x if isinstance(x, Interval) else Interval(x, bits=unit)).scaled(-unit) for x in inputs]
        ends = np.array(schema.array(box, "the network's inputs", self.inputs), dtype=object).T
        low, high = self.on_boxes(ends[:1], ends[1:], unit, bits)
        return [Interval.dyadic(a, b, -unit, bits) for a, b in zip(low[0], high[0], strict=True)]

    def on_boxes(
        self, low: Integers, high: Integers, unit: int, bits: int, rounding: Rounding | None = None
    ) -> tuple[Integers, Integers]:
        """The layer-by-layer interval extension, on one box per row in units of 2^-unit.

        Raises DomainError if an activation may be undefined, and MagnitudeError if floats may overflow.
        """
        if rounding and rounding.execution and not any(layer.restated for layer in self.layers):
            return Execution(rounding).on_boxes(self.layers, low, high, unit)
        for layer in self.layers:
            low, high = layer.on_boxes(low, high, unit, bits, rounding)
        return low, high

    def on_models(
        self, values: Models, rounding: Rounding | None = None, *, relate_outputs: bool, pulse: Callable[[], None]
    ) -> Models:
        """Models of the outputs, with new noise symbols for the neurons after those of `values`.

        The last hidden layer gets symbols only to `relate_outputs` to each other, as no single
        output gains from them. Raises as `on_boxes` does.
        """
        return self.on_cells([values], rounding, 1, relate_outputs=relate_outputs, pulse=pulse)[0]

    def on_cells(
        self,
        cells: Sequence[Models],
        rounding: Rounding | None,
        alignment: int,
        *,
        relate_outputs: bool,
        pulse: Callable[[], None],
    ) -> Sequence[Models]:
        """`on_models` for each cell, whatever the others are. A larger `alignment` lets more of them go together."""
        cells = [values.aligned(alignment) for values in cells]
        for index, layer in enumerate(self.layers):
            pulse()
            name_radii = index < len(self.layers) - 1 or relate_outputs
            cells = layer.on_cells(cells, rounding, alignment, name_radii=name_radii)
        return cells
