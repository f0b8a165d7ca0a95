"""Lists, which exist only while a text is read."""

from collections.abc import Sequence

from ..errors import Rejected
from ..language.expression import Node
from .choices import Network, entry, output

Value = Node | tuple["Value", ...]
Family = tuple[Network, ...]


def as_list(value: Value) -> tuple[Value, ...]:
    if isinstance(value, Node):
        raise Rejected("a number stands where a list is needed")
    return value


def flattened(values: Sequence[Value]) -> list[Node]:
    return [node for value in values for node in ([value] if isinstance(value, Node) else flattened(value))]


def picked(index: Node, branches: Sequence[Value]) -> Value:
    if numbers := [branch for branch in branches if isinstance(branch, Node)]:
        if len(numbers) == len(branches):
            return entry(index, numbers)
    elif len({len(as_list(branch)) for branch in branches}) == 1:
        return tuple(picked(index, column) for column in zip(*map(as_list, branches), strict=True))
    raise Rejected("the entries of a list differ in shape")


def called(network: Network, values: Sequence[Value]) -> Value:
    arguments = flattened(values)
    if len(arguments) != network.inputs:
        raise Rejected(f"a network of {network.inputs} inputs is called with {len(arguments)}")
    outputs = tuple(output(network, index, *arguments) for index in range(network.outputs))
    return outputs if len(outputs) > 1 else outputs[0]
