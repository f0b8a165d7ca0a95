"""From steps that may branch and join to one chain of layers.

Every scalar that depends on the network's input is a numbered wire. A step becomes a layer, and the
wires that later steps still need pass it in bypass rows. Two steps merge only if the second adds a
bias to the first or applies its activation, so each product and sum of the file is still there.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..limits import weight_allowance
from .stages import Array, Stage


@dataclass
class Step:
    """Wire results[i] = activation(sum over j of weights[i, j] * wire sources[i, j], plus bias[i]).

    No row names a wire twice. A "bias" or "activation" step has one source per row, of weight 1.
    """

    role: Literal["sum", "bias", "activation"]
    results: Array
    sources: Array
    weights: Array
    bias: Array | None = None
    activation: str | None = None
    is_scaling: bool = True

    def rows(self, chosen: Array) -> "Step":
        bias = None if self.bias is None else self.bias[chosen]
        parts = {name: getattr(self, name)[chosen] for name in ("results", "sources", "weights")}
        return replace(self, bias=bias, **parts)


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
    return replace(both, activation=second.activation, is_scaling=first.is_scaling and second.is_scaling)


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


def _stage(step: Step, carried: Array, column: Array, width: int) -> Stage:
    count = len(step.results)
    weights = np.zeros((count + len(carried), width), dtype=step.weights.dtype)
    weights[np.arange(count)[:, None], column[step.sources]] = step.weights
    weights[count + np.arange(len(carried)), column[carried]] = 1
    bias = None if step.bias is None else np.concatenate([step.bias, np.zeros(len(carried), step.bias.dtype)])
    return Stage(weights, bias, step.activation, step.is_scaling, len(carried) if step.activation else 0)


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
        allowance.spend((len(step.results) + len(carried)) * len(present))
        stages.append(_stage(step, carried, column, len(present)))
        present = np.concatenate([step.results, carried])
        column[present] = np.arange(len(present))

    order = column[outputs]
    bypassed = order >= len(present) - (stages[-1].bypass if stages else 0)
    if stages and np.array_equal(bypassed, np.sort(bypassed)):  # then the last layer can give the outputs in order
        last = stages[-1]
        allowance.spend((len(order) - len(present)) * last.weights.shape[1])
        last.weights, last.bypass = last.weights[order], int(bypassed.sum())
        last.bias = None if last.bias is None else last.bias[order]
    else:
        allowance.spend(len(order) * len(present))
        stages.append(Stage((order[:, None] == np.arange(len(present))).astype(float), is_scaling=True))
    return stages
