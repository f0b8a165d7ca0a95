"""Inputs of different networks that a query asserts to be equal. They become one, as no box lies on a diagonal."""

from .declarations import Declarations, elements
from .logic import Comparison, Formula, Junction


def _ordered_pairs(asserted: Formula) -> list[tuple[str, str]]:
    """(a, b) for each a <= b that holds outright."""
    parts = asserted.parts if isinstance(asserted, Junction) and asserted.kind == "and" else [asserted]
    pairs = []
    for part in parts:
        if isinstance(part, Comparison) and len(part.weights) == 2 and not part.bound and not part.strict:
            greater, lesser = sorted(part.weights, key=part.weights.__getitem__)
            pairs += [(lesser, greater)] * (part.weights[greater] == -part.weights[lesser])
    return pairs


def shared_inputs(asserted: Formula, declarations: Declarations) -> dict[str, str]:
    """For each such input, the first that it equals.

    Two inputs of one network stay apart: their weights would add up, which in floats is another network.
    """
    inputs = [(name, tensor) for name, tensor in declarations.tensors.items() if tensor.role == "input"]
    networks = {element: {tensor.network} for name, tensor in inputs for element in elements(name, tensor)}
    places, aliases = {name: place for place, name in enumerate(networks)}, dict[str, str]()

    def first(name: str) -> str:
        return first(aliases[name]) if name in aliases else name

    known = set(pairs := _ordered_pairs(asserted))
    for a, b in pairs:
        if (b, a) in known and a in places and b in places:
            kept, dropped = sorted((first(a), first(b)), key=places.__getitem__)
            if networks[kept].isdisjoint(networks[dropped]):
                aliases[dropped] = kept
                networks[kept] |= networks[dropped]
    return {name: first(name) for name in aliases}
