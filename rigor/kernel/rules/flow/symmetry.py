"""Shifts of the state that map runs to runs and that no requirement notices, such as moving two cars alike."""

from collections.abc import Mapping
from fractions import Fraction

from ...errors import CertificateError
from ...language.expression import Expression, nodes
from ...limits import MAX_NUMBER_BITS, digits_of
from ...problem.system import System

_ZERO = Fraction(0)


def _shift(node: Expression, parts: list[Fraction]) -> Fraction | None:
    name, rational = node.operation, [argument.operation == "number" for argument in node.arguments]
    if not any(parts):
        return _ZERO
    if name in ("add", "sub", "neg"):
        return sum(parts[:-1], parts[-1] if name == "add" else -parts[-1])
    if name == "mul" and any(rational):
        return sum(parts) * node.arguments[rational.index(True)].value
    if name == "div" and rational[1] and node.arguments[1].value:
        return parts[0] / node.arguments[1].value
    if name in ("min", "max", "at_least", "argmax") and len(set(parts)) == 1:
        return parts[0] if name in ("min", "max") else _ZERO
    return parts[1] if name == "entry" and not parts[0] and len(set(parts[1:])) == 1 else None


def shifts(system: System, direction: Mapping[str, Fraction]) -> dict[Expression, Fraction | None]:
    """For each node, any k that is found with which it moves by k c when the state moves by c `direction`."""
    found: dict[Expression, Fraction | None] = {}
    for node in nodes(system.roots):
        parts = [shift for argument in node.arguments if (shift := found[argument]) is not None]
        shift = _shift(node, parts) if len(parts) == len(node.arguments) else None
        is_short = shift is not None and digits_of(shift) <= MAX_NUMBER_BITS
        found[node] = direction.get(node.name, _ZERO) if node.operation == "variable" else shift if is_short else None
    return found


def require_symmetry(system: System, direction: Mapping[str, Fraction]) -> None:
    """New values of states must move with the state, and nothing else may move at all."""
    found, pairs = shifts(system, direction), zip(system.states, system.equations, strict=True)
    wanted = [(root, name if name in system.digital else "") for name, root in pairs]
    wanted += [(root, name) for jump in system.jumps for name, root in (("", jump.when), *jump.set.items())]
    slacks = [slack for requirement in system.requirements for slack in requirement.condition.slacks]
    wanted += [(root, "") for root in (*system.network_inputs, *system.sampled.values(), *slacks)]
    if any(found[root] != direction.get(name, _ZERO) for root, name in wanted):
        raise CertificateError("the problem is not shown to be the same all along a free direction")
