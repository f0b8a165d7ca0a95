"""Directions in which the state can be moved without anything noticing. The kernel checks each."""

from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache

from ...kernel.language.expression import Expression, nodes
from ...kernel.problem.system import System

Row = list[Fraction]


def null_space(rows: Iterable[Row], size: int) -> list[Row]:
    """A basis of the vectors that are orthogonal to all the rows, exactly."""
    basis = [[Fraction(i == j) for j in range(size)] for i in range(size)]
    for row in rows:
        products = [sum(a * b for a, b in zip(row, vector, strict=True)) for vector in basis]
        if (place := next((k for k, product in enumerate(products) if product), None)) is not None:
            pivot, scale = basis.pop(place), products.pop(place)
            basis = [
                [a - b * p / scale for a, b in zip(v, pivot, strict=True)] for v, p in zip(basis, products, strict=True)
            ]
    return basis


@lru_cache(maxsize=4)
def free_directions(system: System) -> list[Row]:
    """Each node moves by a linear form in the direction, provided that some other forms are zero."""
    zero = [Fraction(0)] * len(system.states)
    unit = {name: [Fraction(name == other) for other in system.states] for name in system.states}
    moves: dict[Expression, Row] = {}
    fixed: list[Row] = []

    def sum_of(a: Row, b: Row, factor: Fraction | int) -> Row:
        return [x + factor * y if y else x for x, y in zip(a, b, strict=True)]

    for node in nodes(system.roots):
        name, parts = node.operation, [moves[argument] for argument in node.arguments]
        rational = [argument.value if argument.operation == "number" else None for argument in node.arguments]
        moves[node] = unit.get(node.name, zero) if name == "variable" else zero
        if name in ("add", "sub", "neg"):
            moves[node] = sum_of(zero if name == "neg" else parts[0], parts[-1], 1 if name == "add" else -1)
        elif name == "mul" and rational != [None, None]:
            moves[node] = sum_of(zero, sum_of(parts[0], parts[1], 1), rational[0] or rational[1] or 0)
        elif name == "div" and rational[1]:
            moves[node] = sum_of(zero, parts[0], 1 / rational[1])
        elif name in ("min", "max", "at_least", "argmax", "entry"):
            fixed += [sum_of(part, parts[-1], -1) for part in parts[name == "entry" :]] + parts[: name == "entry"]
            moves[node] = zero if name in ("at_least", "argmax") else parts[-1]
        else:
            fixed += parts
    new = [(name, root) for name, root in zip(system.states, system.equations, strict=True) if name in system.digital]
    new += [pair for jump in system.jumps for pair in jump.set.items()]
    fixed += [sum_of(moves[root], unit[name], -1) for name, root in new]
    slacks = system.roots[len(system.laws) :]
    still = [
        *system.flow,
        *system.network_inputs,
        *system.sampled.values(),
        *(jump.when for jump in system.jumps),
        *slacks,
    ]
    return null_space([*fixed, *(moves.get(root, zero) for root in still)], len(zero))
