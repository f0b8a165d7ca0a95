"""Long sums of variables as rows of one matrix, so that a large linear plant is one product."""

from collections.abc import Sequence
from typing import NamedTuple

from ...kernel.language.expression import Expression, nodes

_MIN_TERMS = 6

Form = dict[Expression | None, float]  # a factor for each term, and under None a constant


class Compiled(NamedTuple):
    order: list[Expression]  # the nodes that are still needed, each after what it reads
    sums: dict[Expression, Form]  # those among them that are long sums


def _scaled(form: Form, factor: float) -> Form:
    return {term: value * factor for term, value in form.items()}


def _form(node: Expression, parts: Sequence[Form]) -> Form:
    name = node.operation
    if name == "number" and abs(node.value) < 1e300:
        return {None: float(node.value)}
    if name == "neg":
        return _scaled(parts[0], -1)
    if name in ("add", "sub"):
        first, sign = parts[0], 1 if name == "add" else -1
        return first | {term: first.get(term, 0) + sign * value for term, value in parts[1].items()}
    constants = [part.get(None) if len(part) == 1 else None for part in parts]
    if name in ("mul", "div") and constants[1]:
        return _scaled(parts[0], constants[1] if name == "mul" else 1 / constants[1])
    if name == "mul" and constants[0]:
        return _scaled(parts[1], constants[0])
    return {node: 1.0}


def is_variable(term: Expression | None) -> bool:
    return term is not None and term.operation == "variable"


def with_sums(roots: Sequence[Expression]) -> Compiled:
    order, forms, sums, needed = nodes(roots), dict[Expression, Form](), {}, set(roots)
    for node in order:
        forms[node] = _form(node, [forms[argument] for argument in node.arguments])
    for node in (node for node in reversed(order) if node in needed):
        if sum(map(is_variable, forms[node])) >= _MIN_TERMS:
            sums[node] = forms[node]
        needed.update(filter(None, sums.get(node, node.arguments)))
    return Compiled([node for node in order if node in needed], sums)
