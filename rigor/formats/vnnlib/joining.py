"""The networks of a query side by side, as one network. Every sum of each of them is still there, term by term."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...kernel.errors import InputError
from ...kernel.networks.network import Layer, Network
from ..networks.sparsity import matrix_of
from .assertions import Sum

_ZERO, _ONE = Fraction(0), Fraction(1)


class Member(NamedTuple):
    """A network, with the names of what it takes and gives."""

    network: Network
    inputs: Sequence[str]
    outputs: Sequence[str]


class _Neuron(NamedTuple):
    terms: tuple[tuple[int, Fraction], ...]  # a place in the layer before, and its weight
    bias: Fraction = _ZERO
    is_activated: bool = False


def _carrying(places: Sequence[int]) -> list[_Neuron]:
    return [_Neuron(((place, _ONE),)) for place in places]


def _neurons(layer: Layer, places: Sequence[int]) -> list[_Neuron]:
    """Those of `layer`, whose inputs are now at `places`."""
    if layer.irrational:
        raise InputError("a network with irrational weights cannot be joined to another.")
    found, activated = [], 0 if layer.activation.is_linear else layer.activated
    for row, (*weights, bias) in enumerate(layer.numerators.tolist()):
        columns = range(layer.inputs) if layer.columns is None else layer.columns[row, :-1].tolist()
        pairs = zip(columns, weights, strict=True)
        terms = tuple((places[column], Fraction(weight, layer.denominator)) for column, weight in pairs if weight)
        found.append(_Neuron(terms, Fraction(bias, layer.denominator), row < activated))
    return found


def _layer(neurons: Sequence[_Neuron], inputs: int, activation: str = "linear", *, restated: bool = False) -> Layer:
    """The activated ones must come first."""
    rows = np.repeat(np.arange(len(neurons)), [len(neuron.terms) for neuron in neurons])
    terms = np.array([term for neuron in neurons for term in neuron.terms], dtype=object).reshape(-1, 2)
    stage = matrix_of(rows, terms[:, 0].astype(int), terms[:, 1], len(neurons), inputs)
    bypass = 0 if activation == "linear" else sum(not neuron.is_activated for neuron in neurons)
    return Layer(stage.weights, [n.bias for n in neurons], activation, bypass, stage.columns, stage.inputs, restated)


def _next_layers(waiting: Sequence[list[Layer]]) -> tuple[str, list[Layer | None]]:
    """A layer has one activation. The deepest network chooses it, and one that needs another waits."""
    curved = [layers for layers in waiting if layers and not layers[0].activation.is_linear]
    activation = max(curved, key=len)[0].activation if curved else None
    chosen: list[Layer | None] = []
    for layers in waiting:
        own = layers[0].activation if layers else None
        fits = own and (own.is_linear or (activation and own.fingerprint == activation.fingerprint))
        chosen.append(layers.pop(0) if fits else None)
    return activation.text if activation else "linear", chosen


def side_by_side(
    members: Sequence[Member], inputs: Sequence[str], outputs: Sequence[str], sums: Mapping[str, Sum], *, is_real: bool
) -> Network:
    """One network from `inputs` to `outputs`, each of which is an output of a member or one of the `sums` of those.

    Over the reals, a neuron that two members have in common is computed once, so that it cancels. In floats
    each may round it in another way.
    """
    index = {name: place for place, name in enumerate(inputs)}
    places = [[index[name] for name in member.inputs] for member in members]
    waiting, layers, width = [list(member.network.layers) for member in members], [], len(inputs)
    while any(waiting):
        activation, chosen = _next_layers(waiting)
        groups = [_neurons(own, at) if own else _carrying(at) for own, at in zip(chosen, places, strict=True)]
        keys = [[n if is_real else (g, k) for k, n in enumerate(group)] for g, group in enumerate(groups)]
        neurons = {key: n for pairs in map(zip, keys, groups) for key, n in pairs}
        order = {key: place for place, key in enumerate(sorted(neurons, key=lambda k: not neurons[k].is_activated))}
        restated = any(own.restated for own in chosen if own)
        layers.append(_layer([neurons[key] for key in order], width, activation, restated=restated))
        places, width = [[order[key] for key in group] for group in keys], len(order)

    index = {
        name: place for m, at in zip(members, places, strict=True) for name, place in zip(m.outputs, at, strict=True)
    }
    if [index.get(name) for name in outputs] != list(range(width)):
        last = [sums.get(name, Sum({name: _ONE})) for name in outputs]
        terms = [tuple((index[name], weight) for name, weight in row.weights.items()) for row in last]
        layers.append(_layer([_Neuron(own, row.constant) for own, row in zip(terms, last, strict=True)], width))
    return Network(layers)
