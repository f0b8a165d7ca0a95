"""Expressions on Taylor models, with interval arithmetic alongside to narrow ranges and keep exact ends."""

from collections.abc import Mapping

from flint import arb, fmpq

from ..language.expression import Node, enclose, subtract
from ..numbers.functions import RELU, WholePower
from ..numbers.interval import Interval
from .compose import Argument
from .model import Model, Space
from .ranges import span


class Scope:
    """Each name lies in its model and, if it has one, in its `known` interval.

    Every method raises NotProved unless the expression is defined for all such values.
    """

    def __init__(self, space: Space, models: Mapping[str, Model], known: Mapping[str, Interval]) -> None:
        self.space, self.models, self.known = space, models, known
        self._models: dict[Node, Model] = {}
        self._boxes: dict[Node, Interval] = {}
        self._ranges: dict[Node, Interval] = {}
        self._arguments: dict[Node, Argument] = {}

    def box(self, node: Node) -> Interval:
        """Enclose the node by interval arithmetic, turning to models only for names and arguments of functions."""
        if node not in self._boxes:
            if node.kind == "name":
                self._boxes[node] = span(self.models[node.name]).meet(self.known.get(node.name))
            else:
                self._boxes[node] = enclose(node, self.range if node.kind == "call" else self.box)
        return self._boxes[node]

    def range(self, node: Node) -> Interval:
        if node.kind == "name" or not node.names:
            return self.box(node)
        if node not in self._ranges:
            self._ranges[node] = span(self.model(node)).meet(self.box(node))
        return self._ranges[node]

    def sharp_range(self, node: Node) -> Interval:
        return span(self.model(node), sharp=True).meet(self.box(node))

    def model(self, node: Node) -> Model:
        if node not in self._models:
            self._models[node] = self._build(node) if node.names else self.space.constant(self.box(node))
        return self._models[node]

    def _build(self, node: Node) -> Model:
        if node.kind == "name":
            return self.models[node.name]
        a, b = node.parts[0], node.parts[-1]
        match node.kind:
            case "add":
                return self.model(a) + self.model(b)
            case "neg":
                return -self.model(a)
            case "mul" if a.names and b.names:
                return self.model(a) * self.model(b)
            case "mul":
                factor, other = (b, a) if a.names else (a, b)
                return self.model(other).scaled(self.box(factor).ball())
            case "max":
                # max(a, b) = b + relu(a - b) = λ a + (1 - λ) b + (relu(a - b) - λ (a - b)).
                lead = self.range(subtract(a, b))
                slope = RELU.chord(lead)
                mixed = self.model(a).scaled(arb(slope)) + self.model(b).scaled(arb(1 - slope))
                return mixed.shifted(RELU.beyond(slope, lead))
        if isinstance(node.function, WholePower) and node.function.exponent > 0:
            return self._power(node, node.function.exponent)
        if a not in self._arguments:
            self._arguments[a] = Argument(self.model(a), self.range(a))
        return self._arguments[a].apply(node.function, self.box(node))

    def _power(self, node: Node, exponent: int) -> Model:
        base = self.model(node.parts[0])
        result = base.power(exponent)
        mostly_radius = 2 * base.radius[0] > (base.size - base.degree_sizes[0])[0]
        if mostly_radius and result.radius(arb(1)) > arb(self.box(node).radius):
            return self.space.constant(self.box(node))
        return result

    def restricted(self, names: frozenset[str], axis: int, upper: bool) -> "Scope":
        """These names on one half of the cell or of the time."""
        return self.with_models({name: self.models[name].half(axis, upper) for name in names if name in self.models})

    def with_models(self, models: Mapping[str, Model]) -> "Scope":
        return Scope(self.space, models, self.known)

    def alternatives(self) -> list["Scope"]:
        """Scopes that together hold every run, each with fewer cases of a decision that was found open. Or none."""
        return []

    def endless_slack(self, node: Node) -> fmpq | None:
        """For a line in a time without end: its least value, or a negative number if it has none."""
        return None
