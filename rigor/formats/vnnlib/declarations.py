"""The variables of a query, in either version of the standard."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from ...kernel.errors import InputError
from ...kernel.schema import excerpt
from .syntax import Form

MAX_VARIABLES, MAX_NETWORKS = 1_000_000, 16
_RELATIONS = ("equal-to", "isomorphic-to")
_NAME = r"[A-Za-z][A-Za-z0-9_]*"
_SHAPED = re.compile(rf"({_NAME})(?:\s*\[([0-9,\s]*)\])?")
_NUMBERED = re.compile(r"([XY])((?:_(?:0|[1-9][0-9]{0,8}))+)")


class Tensor(NamedTuple):
    role: str  # "input", "hidden" or "output"
    shape: tuple[int, ...]
    node: str | None  # its name in the ONNX graph, if the query gives one
    network: str


class DeclaredNetwork(NamedTuple):
    relation: str | None = None  # "equal-to" or "isomorphic-to"
    original: str | None = None  # the network that it stands in that relation to


def elements(name: str, tensor: Tensor) -> list[str]:
    """The problem's names for the elements of a tensor, in row-major order."""
    return [f"{name}_{place}" for place in range(math.prod(tensor.shape))]


def tensors_of(tensors: Mapping[str, Tensor], network: str, role: str) -> dict[str, Tensor]:
    return {name: tensor for name, tensor in tensors.items() if (tensor.network, tensor.role) == (network, role)}


def shaped(word: object) -> tuple[str, tuple[int, ...] | None]:
    """The parts of `name`, or of `name[1, 2]`."""
    if isinstance(word, str) and (match := _SHAPED.fullmatch(word)):
        if match[2] is None or not match[2].strip():
            return match[1], None if match[2] is None else ()
        entries = [entry.strip() for entry in match[2].split(",", 64)]
        if all(entry.isdigit() and len(entry) < 10 for entry in entries):
            return match[1], tuple(map(int, entries))
    raise InputError(f"{excerpt(word)} is not a number, a name, or a name with indices as in X[0, 1].")


class Declarations:
    """`inputs` and `outputs` are the problem's names for the elements, in row-major order."""

    def __init__(self) -> None:
        self.inputs: list[str] = []
        self.outputs: list[str] = []
        self.arithmetic = "real"
        self.tensors: dict[str, Tensor] = {}
        self.networks: dict[str, DeclaredNetwork] = {}
        self.aliases: dict[str, str] = {}  # an input that is asserted to equal an earlier one goes by that one's name
        self._types: set[str] = set()
        self._constants: dict[str, tuple[int, ...]] = {}

    def add_constant(self, form: Form) -> None:
        """Read a declaration of version 1.0."""
        words = form[1:2] + form[3:] if form.head == "declare-fun" and form[2:3] == [[]] else form[1:]
        if len(words) != 2 or not isinstance(words[0], str) or not isinstance(words[1], str):
            raise InputError("expected a declaration such as (declare-const X_0 Real).")
        name, sort = words[0], words[1]
        if not (match := _NUMBERED.fullmatch(name[:1000])) or len(name) > 1000:
            raise InputError(f"{excerpt(name)} is neither an input (X_0, X_1, ...) nor an output (Y_0, Y_1, ...).")
        if sort != "Real":
            raise InputError(f"{name} has the type {excerpt(sort)}, and only Real is supported.")
        if name in self._constants:
            raise InputError(f"{name} is declared twice.")
        self._constants[name] = tuple(map(int, match[2][1:].split("_")))

    def add_network(self, form: Form) -> None:
        """Read a declaration of version 2.0."""
        if len(form) < 2 or not isinstance(network := form[1], str) or not re.fullmatch(r"[^\s=\"]{1,100}", network):
            raise InputError("declare-network needs a name.")
        if network in self.networks:
            raise InputError(f"the network {excerpt(network)} is declared twice.")
        if len(self.networks) == MAX_NETWORKS:
            raise InputError(f"it declares more than {MAX_NETWORKS} networks.")
        relations = [part for part in form[2:] if not isinstance(part, str) and part.head in _RELATIONS]
        others = [part for part in form[2:] if isinstance(part, str) or part.head not in _RELATIONS]
        self._types |= {self._add_tensor(part, network) for part in others}
        for role, names in (("input", self.inputs), ("output", self.outputs)):
            if not (tensors := tensors_of(self.tensors, network, role)):
                raise InputError(f"the network has no declare-{role}.")
            if len({tensor.node is None for tensor in tensors.values()}) > 1:
                raise InputError(f"give an ONNX name to each {role} of {excerpt(network)}, or to none.")
            if len(names) + sum(math.prod(tensor.shape) for tensor in tensors.values()) > MAX_VARIABLES:
                raise InputError(f"it has more than {MAX_VARIABLES:,} {role}s.")
            names += [element for entry in tensors.items() for element in elements(*entry)]
        if len(self._types) > 1:
            raise InputError(f"it mixes the element types {' and '.join(sorted(self._types))}, which is not supported.")
        (self.arithmetic,) = self._types
        self.networks[network] = self._related(network, relations) if relations else DeclaredNetwork()

    def _related(self, network: str, relations: list[Form]) -> DeclaredNetwork:
        relation, original = relations[0].head, relations[0][-1]
        if len(relations) > 1 or len(relations[0]) != 2 or not isinstance(original, str):
            raise InputError("a network may have one (equal-to NAME) or one (isomorphic-to NAME).")
        if original not in self.networks:
            raise InputError(f"{relation} names {excerpt(original)}, which is no network that is declared before.")
        for role in ("input", "output"):
            ours, theirs = (
                [list(tensor.shape) for tensor in tensors_of(self.tensors, name, role).values()]
                for name in (network, original)
            )
            if ours != theirs:
                raise InputError(
                    f"{excerpt(network)} is {relation} {excerpt(original)}, but its {role}s have the shapes "
                    f"{excerpt(ours)} and not {excerpt(theirs)}."
                )
        return DeclaredNetwork(relation, original)

    def _add_tensor(self, form: str | Form, network: str) -> str:
        head = form if isinstance(form, str) else form.head
        if isinstance(form, str) or head not in ("declare-input", "declare-hidden", "declare-output"):
            raise InputError(f"expected declare-input, declare-hidden or declare-output, not {excerpt(head)}.")
        named = len(form) == 4 and isinstance(form[3], str) and form[3].startswith('"')
        (name, indices), (element, shape) = map(shaped, form[1:3] if len(form) == 3 + named else ["X", "Real"])
        if indices is not None or shape is None or 0 in shape:
            raise InputError(f"expected a declaration such as ({head} X real [1, 5]).")
        if element not in ("real", "Real", "float32", "float64"):
            raise InputError(f"{name} has the element type {excerpt(element)}. Supported: real, float32 and float64.")
        if len(name) > 100:
            raise InputError(f"the name {excerpt(name)} is longer than 100 characters.")
        if name in self.tensors:
            raise InputError(f"{name} is declared twice.")
        self.tensors[name] = Tensor(
            head.removeprefix("declare-"), shape, str(form[3])[1:-1] if named else None, network
        )
        return element.lower()

    def close(self) -> None:
        """Put the constants of version 1.0 in order, once all are declared."""
        if self.tensors:
            return
        for letter, names in (("X", self.inputs), ("Y", self.outputs)):
            names += sorted((name for name in self._constants if name[0] == letter), key=self._constants.__getitem__)
            indices = [self._constants[name] for name in names]
            if len({len(index) for index in indices}) > 1:
                raise InputError(f"the variables {letter}_... do not all have the same number of indices.")
            # No range need be longer than the list, in which a gap would show by then.
            ranges = [range(min(max(axis), len(names)) + 1) for axis in zip(*indices or [(0,)], strict=True)]
            for expected, found in itertools.zip_longest(itertools.product(*ranges), indices):
                if expected != found:
                    raise InputError(f"{'_'.join([letter, *map(str, expected)])} is not declared.")

    def variable(self, word: str) -> str:
        """The problem's name for what an assertion calls `word`."""
        if word in self._constants:
            return word
        name, indices = shaped(word)
        if name not in self.tensors:
            raise InputError(f"{excerpt(word)} is not declared.")
        tensor, indices, position = self.tensors[name], indices or (), 0
        if tensor.role == "hidden":
            raise InputError(f"{name} is a hidden node. Assertions about hidden nodes are not supported.")
        if len(indices) != len(tensor.shape) or any(i >= n for i, n in zip(indices, tensor.shape, strict=True)):
            raise InputError(f"{excerpt(word)} is not an element of {name}, whose shape is {list(tensor.shape)}.")
        for index, length in zip(indices, tensor.shape, strict=True):
            position = position * length + index
        return self.aliases.get(f"{name}_{position}", f"{name}_{position}")
