"""IEEE 754 formats: exact rounding, and how far an expression evaluated in one can be from its real value."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property

from flint import fmpq

from ..errors import NotProved
from ..language.expression import Node, enclose, marked
from ..numbers.functions import ABS
from ..numbers.interval import ONE, ZERO, Interval, above

FORMATS = {"float32": (24, -126), "float64": (53, -1022)}


@dataclass(frozen=True)
class Format:
    digits: int
    least_exponent: int
    ulps: int

    @cached_property
    def unit(self) -> fmpq:
        return fmpq(2) ** -self.digits

    @cached_property
    def least_normal(self) -> fmpq:
        return fmpq(2) ** self.least_exponent

    @cached_property
    def largest(self) -> fmpq:
        return (1 - self.unit) * fmpq(2) ** (2 - self.least_exponent)

    def guard(self, size: fmpq) -> None:
        if size > self.largest:
            raise NotProved("a float may overflow")

    def nearest(self, value: fmpq) -> fmpq:
        """With ties to even and gradual underflow."""
        size = abs(value)
        exponent = size.p.bit_length() - size.q.bit_length()
        if size < fmpq(2) ** exponent:
            exponent -= 1
        spacing = fmpq(2) ** (max(exponent, self.least_exponent) + 1 - self.digits)
        count = (size / spacing).floor()
        excess = 2 * (size / spacing - count)
        rounded = (count + int(excess > 1 or (excess == 1 and count % 2 == 1))) * spacing
        return rounded if value > 0 else -rounded

    def rounded(self, x: Interval) -> Interval:
        """Enclose the nearest float to each point of x. Rounding never reverses an order."""
        self.guard(x.size)
        low = self.nearest(x.lo)
        return Interval(low, low if x.lo == x.hi else self.nearest(x.hi))

    def keeps(self, value: fmpq) -> bool:
        """Whether every execution holds this number exactly, even one that flushes to zero."""
        return bool(value == 0 or (self.least_normal <= abs(value) <= self.largest and self.nearest(value) == value))

    def mark(self, kind: str, node: Node) -> Node:
        """The node as the result of a "basic" or a "library" operation in this format."""
        return node if kind == "basic" and node.kind == "number" and self.keeps(node.value) else marked(kind, node)

    def basic_error(self, size: fmpq) -> fmpq:
        return self.unit * size + self.least_normal

    def library_error(self, size: fmpq) -> fmpq:
        return 2 * self.unit * self.ulps * max(ONE, size)

    def execute(self, formula: Node, z: Interval) -> Interval:
        """Enclose a marked formula with each marked result rounded to nearest."""

        @cache
        def value(node: Node) -> Interval:
            if node.kind in ("basic", "library"):
                return self.rounded(value(node.parts[0]))
            return z if node.kind == "name" else enclose(node, value)

        return value(formula)

    def error(self, formula: Node, z: Interval) -> fmpq:
        """Bound the distance on z between any execution of a marked formula and its real value."""

        @cache
        def both(node: Node) -> Interval:
            """Enclose the real and the executed values, and all between."""
            if node.kind in ("basic", "library"):
                inner = both(node.parts[0])
                found = inner.widened(added(node))
                self.guard(found.size)
                return found
            return z if node.kind == "name" else enclose(node, both)

        def added(node: Node) -> fmpq:
            return (self.basic_error if node.kind == "basic" else self.library_error)(both(node.parts[0]).size)

        @cache
        def distance(node: Node) -> fmpq:
            parts = [distance(part) for part in node.parts]
            match node.kind:
                case "basic" | "library":
                    return parts[0] + added(node)
                case "mul":
                    return parts[0] * both(node.parts[1]).size + parts[1] * both(node.parts[0]).size
                case "max":
                    return max(parts)
                case "call" if parts[0] and node.function is not ABS:
                    with suppress(NotProved):
                        return parts[0] * above(abs(node.function.series(both(node.parts[0]), 2)[1]))
                    return 2 * both(node).radius
            return sum(parts, ZERO)

        both(formula)
        return distance(formula)
