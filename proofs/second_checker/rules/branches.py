"""The `branches` of the rule `linear`: trees of splits on neurons, and the bound in each of their leaves."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from flint import arb, arb_mat, fmpq

from .. import fields
from ..errors import Rejected
from ..networks.network import column
from ..networks.substitution import Relaxation, least_on, sizes_of
from ..numbers.interval import ZERO, Interval, below
from .clauses import AffineProblem

Neuron = tuple[int, int]  # a layer of the affine problem, and a place in it
LIMIT = 2**53


@dataclass
class Branch:
    """`sides` has a pair (place in the list of neurons, whether its sum is at least 0) for each split on the way."""

    of_members: list[int]
    of_neurons: list[int]
    sides: list[tuple[int, bool]]


@dataclass
class Splitting:
    clause: int
    neurons: list[Neuron]
    branches: list[Branch]


def read_neurons(value: Any, place: str, affine: AffineProblem) -> list[Neuron]:
    # Layer 0 stands for the network's `inputs`, which are not neurons.
    neurons = [(depth, k) for depth, layer in enumerate(affine.layers) if depth for k in range(len(layer.bias))]
    numbers = [fields.whole(n, f"a neuron of {place}", 0, len(neurons) - 1) for n in fields.array(value, place)]
    if any(earlier >= later for earlier, later in pairwise(numbers)):
        raise Rejected(f"the neurons of {place} must rise")
    return [neurons[number] for number in numbers]


def _paths(entries: list[Any]) -> Iterator[tuple[list[tuple[int, bool]], Any]]:
    """Of a tree that is known to be whole."""
    sides: list[tuple[int, bool]] = []
    for entry in entries:
        if isinstance(entry, int):
            sides.append((entry, False))
            continue
        yield list(sides), entry
        while sides and sides[-1][1]:
            sides.pop()
        if sides:
            sides[-1] = sides[-1][0], True


def read_splitting(value: Any, place: str, affine: AffineProblem) -> Splitting:
    number, listed, tree = fields.array(value, place, 3)
    clause = fields.whole(number, f"a clause in {place}", 0, len(affine.clauses) - 1)
    neurons, members = read_neurons(listed, place, affine), len(affine.clauses[clause][1])
    if not all(affine.layers[depth].activations[k].is_ramp for depth, k in neurons):
        raise Rejected(f"{place} list a neuron that is no ReLU or leaky ReLU")
    fields.tree(tree, place, len(neurons), lambda entry, _: fields.array(entry, place, members + len(neurons)))
    branches = []
    for sides, entry in _paths(tree):
        numbers = [fields.whole(n, place, 0 if k < members else -LIMIT, LIMIT) for k, n in enumerate(entry)]
        if not any(numbers[:members]):
            raise Rejected(f"a branch in {place} has no multiplier above 0 for its clause")
        branches.append(Branch(numbers[:members], numbers[members:], sides))
    return Splitting(clause, neurons, branches)


def _allowed(relaxation: Relaxation, neurons: list[Neuron], branch: Branch) -> dict[int, Interval]:
    """What the splits leave of each range that they cut. Where nothing is left, the ends are reversed."""
    parts: dict[int, Interval] = {}
    for place, is_upper in branch.sides:
        depth, k = neurons[place]
        z = parts.get(place, relaxation.stages[depth].sums[k])
        parts[place] = Interval(max(z.lo, ZERO), z.hi) if is_upper else Interval(z.lo, min(z.hi, ZERO))
    return parts


def _graph(relaxation: Relaxation, neuron: Neuron, z: Interval) -> list[tuple[arb, arb]]:
    """Points (z, f(z)) among which every affine function of the two has its least value."""
    f = relaxation.layers[neuron[0]].activations[neuron[1]].function
    points = [z.lo, z.hi, *[ZERO] * (z.lo < 0 < z.hi)]
    return [(arb(point), f.image(Interval.point(point)).ball()) for point in points]


def least_in_branches(
    relaxation: Relaxation, neurons: list[Neuron], branches: list[Branch], rows: list[list[fmpq]]
) -> list[fmpq | None]:
    """A lower bound of each row, which is over the sides, the outputs and 1, in its branch. None if that is empty."""
    count, parts = len(relaxation.box), [_allowed(relaxation, neurons, branch) for branch in branches]
    factors, constants = arb_mat([row[count:-1] for row in rows]), column([row[-1] for row in rows])
    for depth in reversed(range(len(relaxation.stages))):
        stage, layer = relaxation.stages[depth], relaxation.layers[depth]
        chosen, terms = arb_mat(factors.nrows(), factors.ncols()), [arb(0)] * len(rows)
        for place, k in ((place, k) for place, (where, k) in enumerate(neurons) if where == depth):
            whole = _graph(relaxation, (depth, k), stage.sums[k])
            error = arb(layer.activations[k].error(stage.sums[k], layer.floats))
            for row, branch in enumerate(branches):
                graph = _graph(relaxation, (depth, k), parts[row][place]) if place in parts[row] else whole
                c, n = factors[row, k], branch.of_neurons[place]
                terms[row] += min((c * value - n * z).lower() for z, value in graph) - abs(c) * error
                factors[row, k], chosen[row, k] = 0, n
        sizes = sizes_of(factors)
        constants += column(terms) + least_on(factors, sizes, stage.offsets)
        factors = stage.through_activation(factors, sizes) + chosen
        constants += least_on(factors, sizes_of(factors), stage.shifts)
        factors *= stage.weights
    factors += arb_mat([row[:count] for row in rows])
    lows = (constants + least_on(factors, sizes_of(factors), relaxation.box)).entries()
    return [
        None if any(z.lo > z.hi for z in cut.values()) else below(low) for low, cut in zip(lows, parts, strict=True)
    ]
