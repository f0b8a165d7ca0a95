"""A network as a function that expressions call."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ..errors import InputError
from ..language.derivative import replaced
from ..language.expression import Expression, apply
from ..language.parser import Parser
from ..models.taylor import Models
from ..numbers.interval import Interval
from .network import Layer, Network
from .rounding import Rounding


def _written_out(layer: Layer, inputs: Sequence[Expression]) -> list[Expression]:
    document, constant = layer.document(), partial(Parser().expression, scope={}, place="weights")
    outputs = []
    for neuron, (row, bias) in enumerate(zip(document["weights"], document["bias"], strict=True)):
        columns = document["columns"][neuron] if "columns" in document else range(len(row))
        terms = [apply("mul", constant(w), inputs[j]) for j, w in zip(columns, row, strict=True) if w != "0"]
        z = reduce(partial(apply, "add"), terms, constant(bias))
        activated = replaced(layer.activation.expression, lambda n, z=z: z if n.operation == "variable" else n)  # type: ignore[misc]
        outputs.append(activated if neuron < layer.activated else z)
    return outputs


@dataclass(frozen=True, eq=False)
class NetworkFunction:
    """With a `rounding`, its enclosures hold every execution in floating point."""

    name: str
    network: Network
    rounding: Rounding | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.network.inputs, self.network.outputs

    def on_box(self, inputs: Sequence[Interval], bits: int) -> list[Interval]:
        unit = bits + 12
        ends = np.array([x.scaled(-unit) for x in inputs], dtype=object).T
        low, high = self.network.on_boxes(ends[:1], ends[1:], unit, bits, self.rounding)
        return [Interval.dyadic(a, b, -unit, bits) for a, b in zip(low[0], high[0], strict=True)]

    def on_models(self, inputs: Models, pulse: Callable[[], None]) -> Models:
        """Models of the outputs, with new noise symbols after those of `inputs`."""
        return self.network.on_models(inputs, self.rounding, relate_outputs=self.network.outputs > 1, pulse=pulse)

    def written_out(self, inputs: Sequence[Expression]) -> list[Expression]:
        if self.rounding:
            raise InputError(f"{self.name} runs in {self.rounding.name}, where it has no derivative.")
        return list(reduce(lambda values, layer: _written_out(layer, values), self.network.layers, inputs))

    def fingerprint(self) -> object:
        # In floats a library function differs from the expression that defines it.
        layers = self.network.layers
        return [x.fingerprint() for x in layers], self.rounding and (self.rounding, [x.activation.name for x in layers])
