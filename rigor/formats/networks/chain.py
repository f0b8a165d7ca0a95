"""From steps that may branch and join to one chain of layers.

Every scalar that depends on the network's input is a numbered wire. A step becomes a layer, and the
wires that later steps still need pass it in bypass rows. Two steps merge only if the second adds a
bias to the first or applies its activation, so each product and sum of the file is still there.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..limits import Allowance, weight_allowance
from .sparsity import matrix_of, stored_width, with_rows
from .stages import Array, Stage

_TYPICAL_SLOPES: dict[str | None, float] = {"sigmoid": 0.25}
_LARGE = 2.0**100


@dataclass
class Step:
    """Wire results[i] = activation(sum over j of weights[i, j] * wire sources[i, j], plus bias[i]).

    Only a `restated` row has two weights on one wire. A "bias" or "activation" step has one source per row,
    of weight 1.
    """

    role: Literal["sum", "bias", "activation"]
    results: Array
    sources: Array
    weights: Array
    bias: Array | None = None
    activation: str | None = None
    is_scaling: bool = True
    restated: bool = False  # as for a `Layer`

    def rows(self, chosen: Array) -> "Step":
        bias = None if self.bias is None else self.bias[chosen]
        parts = {name: getattr(self, name)[chosen] for name in ("results", "sources", "weights")}
        return replace(self, bias=bias, **parts)

    def approx_swings(self, swings: Array) -> Array:
        """A guess at how far each result moves, from the same for all earlier wires.

        Each operation here is correctly rounded and has a fixed order, so that every machine reads the same layers.
        """
        weights = self.weights
        if weights.dtype == object:
            sizes = [1.0 if isinstance(w, str) else float(min(abs(w), _LARGE)) for w in weights.flat]
            weights = np.reshape(sizes, weights.shape)
        terms = np.minimum(abs(weights), _LARGE) * swings[self.sources]
        totals = np.sqrt(np.cumsum(terms * terms, axis=1)[:, -1]) if terms.size else np.zeros(len(terms))
        return np.asarray(np.minimum(totals * _TYPICAL_SLOPES.get(self.activation, 1), _LARGE))


def _needed(steps: list[Step], outputs: Array, wires: int) -> tuple[list[Step], Array]:
    """The rows that the outputs depend on, and how often each wire is then read."""
    uses, kept = np.bincount(outputs, minlength=wires), []
    for step in reversed(steps):
        if (live := uses[step.results] > 0).any():
            kept.append(step if live.all() else step.rows(live))
            np.add.at(uses, kept[-1].sources.ravel(), 1)
    return kept[::-1], uses


def _absorbed(first: Step, second: Step) -> Step | None:
    """One step for both, given that nothing but `second` reads its sources."""
    sources = second.sources[:, 0]
    if first.activation or (second.role == "bias" and first.bias is not None):
        return None
    if not np.array_equal(np.sort(sources), first.results):
        return None
    both = replace(first.rows(np.searchsorted(first.results, sources)), results=second.results)
    if second.role == "bias":
        return replace(both, bias=second.bias)
    is_scaling, restated = first.is_scaling and second.is_scaling, first.restated or second.restated
    return replace(both, activation=second.activation, is_scaling=is_scaling, restated=restated)


def _merged(steps: list[Step], uses: Array) -> list[Step]:
    merged: list[Step] = []
    maker = np.full(len(uses), -1)
    for step in steps:
        index = maker[step.sources[0, 0]] if step.role != "sum" and (uses[step.sources] == 1).all() else -1
        if index >= 0 and (both := _absorbed(merged[index], step)):
            merged[index] = both
        else:
            index = len(merged)
            merged.append(step)
        maker[step.results] = index
    return merged


def _stage(step: Step, carried: Array, column: Array, width: int, allowance: Allowance) -> Stage:
    count, (rows, terms) = len(step.results), np.nonzero(step.weights != 0)
    columns = column[np.concatenate([step.sources[rows, terms], carried])]
    values = np.concatenate([step.weights[rows, terms], np.ones(len(carried), step.weights.dtype)])
    rows, outputs = np.concatenate([rows, count + np.arange(len(carried))]), count + len(carried)
    allowance.spend(outputs * stored_width(rows, outputs, width))
    return replace(
        matrix_of(rows, columns, values, outputs, width),
        bias=None if step.bias is None else np.concatenate([step.bias, np.zeros(len(carried), step.bias.dtype)]),
        activation=step.activation,
        is_scaling=step.is_scaling,
        bypass=len(carried) if step.activation else 0,
        restated=step.restated,
    )


def chain_of(steps: list[Step], inputs: int, outputs: Array) -> list[Stage]:
    """Layers that take the wires 0 to `inputs` - 1 to the wires `outputs`. Results must rise from step to step."""
    wires = int(steps[-1].results[-1]) + 1 if steps else inputs
    steps = _merged(*_needed(steps, outputs, wires))
    last_read, column = np.full(wires, -1), np.zeros(wires, dtype=int)
    for index, step in enumerate(steps):
        last_read[step.sources] = index
    last_read[outputs] = len(steps)

    stages, allowance, present = [], weight_allowance(), np.arange(inputs)
    column[present] = present
    for index, step in enumerate(steps):
        carried = present[last_read[present] > index]
        stages.append(_stage(step, carried, column, len(present), allowance))
        present = np.concatenate([step.results, carried])
        column[present] = np.arange(len(present))

    order = column[outputs]
    bypassed = order >= len(present) - (stages[-1].bypass if stages else 0)
    if stages and np.array_equal(bypassed, np.sort(bypassed)):  # then the last layer can give the outputs in order
        allowance.spend((len(order) - len(present)) * stages[-1].weights.shape[1])
        stages[-1] = replace(with_rows(stages[-1], order), bypass=int(bypassed.sum()))
    else:
        selection = Step("sum", np.arange(len(outputs)), outputs[:, None], np.ones((len(outputs), 1)))
        stages.append(_stage(selection, outputs[:0], column, len(present), allowance))
    return stages
