"""Activations that are expressions in z, and the range of a function less a polynomial."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass

from flint import arb, arb_poly, fmpq

from ..errors import NotProved, NotSmooth
from ..numbers.functions import Function, padded
from ..numbers.interval import Interval
from .expression import Node, OnBoxes

MAX_PIECES = 600
PIECE_DEGREE = 4


@dataclass(frozen=True)
class Curve(Function):
    formula: Node

    def plain(self, x: Interval) -> Interval:
        return OnBoxes({"z": x})(self.formula)

    def at(self, x: arb) -> arb:
        return self.plain(Interval.around(x)).ball()

    def image(self, x: Interval) -> Interval:
        if x.lo == x.hi:
            return self.plain(x)
        with suppress(NotProved):
            plain, ends = self.plain(x), Interval.hull(self.plain(Interval.point(end)) for end in (x.lo, x.hi))
            if ends.holds(plain):
                return plain
        enclosure = residual(self, arb_poly(), x, fmpq(1, 2**32))
        with suppress(NotProved):
            return enclosure.meet(self.plain(x))
        return enclosure

    def series(self, x: Interval, count: int) -> list[arb]:
        boxes = OnBoxes({"z": x})
        found: dict[Node, arb_poly] = {}

        def jet(node: Node) -> arb_poly:
            if node not in found:
                slopes = padded(derive(node), count)[1:] if node.names else []
                found[node] = arb_poly([boxes(node).ball(), *slopes])
            return found[node]

        def derive(node: Node) -> arb_poly:
            match node.kind:
                case "name":
                    return arb_poly([0, 1])
                case "add":
                    return jet(node.parts[0]) + jet(node.parts[1])
                case "neg":
                    return -jet(node.parts[0])
                case "mul":
                    return jet(node.parts[0]) * jet(node.parts[1])
                case "max":
                    # A tie is refused: at a single point it would not tell which part is the greater nearby.
                    for winner, loser in (node.parts, node.parts[::-1]):
                        if boxes(winner).lo > boxes(loser).hi:
                            return jet(winner)
                    raise NotSmooth("a kink")
            if node.kind != "call":
                raise NotSmooth("a decision")
            inner, total = arb_poly([0, *jet(node.parts[0]).coeffs()[1:]]), arb_poly()
            for coefficient in reversed(node.function.series(boxes(node.parts[0]), count)):
                total = arb_poly(padded(total * inner + coefficient, count))
            return total

        return padded(jet(self.formula), count)


def residual(f: Function, p: arb_poly, x: Interval, tolerance: fmpq) -> Interval:
    """Enclose f(z) - p(z - the middle of x) on x, aiming at an excess of `tolerance` times the width.

    Raises NotProved unless f is defined on all of x.
    """
    middle = x.middle

    def value(z: fmpq) -> Interval:
        return Interval.around(f.at(arb(z)) - p(arb(z - middle)))

    def on(piece: Interval) -> Interval:
        local, offset = p(arb_poly([arb(piece.middle - middle), 1])), arb(0, arb(piece.radius))
        try:
            over = f.series(piece, PIECE_DEGREE + 1)
            if not (over[1] - local.derivative()(offset)).contains(0):
                return Interval.hull([value(piece.lo), value(piece.hi)])
            taylor = arb_poly([*f.series(Interval.point(piece.middle), PIECE_DEGREE), over[-1]])
            return Interval.around((taylor - local)(offset))
        except NotProved:
            return (f.plain(piece) if isinstance(f, Curve) else f.image(piece)) - Interval.around(local(offset))

    seen = Interval.hull(value(z) for z in (x.lo, middle, x.hi))
    pending, settled, budget = deque([x]), [], MAX_PIECES
    while pending:
        piece, budget = pending.popleft(), budget - 1
        slack = seen.radius * tolerance
        try:
            enclosure = on(piece)
            if budget <= 0 or Interval(seen.lo - slack, seen.hi + slack).holds(enclosure):
                settled.append(enclosure)
                continue
        except NotProved:
            if budget <= 0:
                raise
        seen = Interval.hull([seen, value(piece.middle)])
        pending += piece.halves()
    return Interval.hull(settled)
