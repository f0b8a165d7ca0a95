"""The times that a problem names, as exact rationals.

An irrational time such as 2*pi is replaced by a rational very near to it. The kernel's clock then
runs slightly off the true one: it reads exactly those rationals at the times named, and runs
evenly in between. `distortion` bounds the difference, which the problem adds to its equations.
"""

import itertools
from fractions import Fraction

from ..errors import InputError
from ..language.expression import Expression, enclose, fingerprint, nodes

# A rational combination of irrational constants. The key None stands for 1.
Time = dict[Expression | None, Fraction]


def multiple(time: Time, factor: Fraction | int) -> Time:
    return {atom: share * factor for atom, share in time.items() if factor}


def time_of(root: Expression) -> Time:
    """Split a constant so that equal times, such as 4*(pi/2) and 2*pi, are seen to be equal."""
    found: dict[Expression, Time] = {}
    for node in nodes([root]):
        parts, rational = [found[a] for a in node.arguments], [a.operation == "number" for a in node.arguments]
        if node.operation == "number":
            found[node] = multiple({None: Fraction(1)}, node.value)
        elif node.operation in ("add", "sub"):
            a, b = parts[0], multiple(parts[1], 1 if node.operation == "add" else -1)
            found[node] = {atom: total for atom in a | b if (total := a.get(atom, Fraction(0)) + b.get(atom, 0))}
        elif node.operation == "mul" and any(rational):
            found[node] = multiple(parts[rational[0]], node.arguments[not rational[0]].value)
        elif node.operation == "div" and rational[1]:
            found[node] = multiple(parts[0], 1 / node.arguments[1].value)
        else:
            found[node] = {node: Fraction(1)}
    return found[root]


class Clock:
    def __init__(self) -> None:
        self._atoms: dict[Expression | None, tuple[Fraction, Fraction]] = {None: (Fraction(1), Fraction(0))}
        self._named: dict[Fraction, Time] = {Fraction(0): {}}
        self._error = Fraction(0)

    def reading(self, time: Time) -> Fraction:
        """The rational that stands for `time`."""
        for atom in time:
            if atom is not None and atom not in self._atoms:
                span = enclose([atom], {}, 128)[0]
                if abs(span.magnitude()) > 1000:
                    raise InputError("A time is too large or too close to zero.")
                self._atoms[atom] = span.lo, span.width
        value = sum((share * self._atoms[atom][0] for atom, share in time.items()), Fraction(0))
        if self._named.setdefault(value, time) != time:
            raise InputError("Two times cannot be told apart. Write equal times in the same way.")
        self._error = max(self._error, sum((abs(s) * self._atoms[atom][1] for atom, s in time.items()), Fraction(0)))
        return value

    def irrational_times(self) -> dict[Fraction, object]:
        """A fingerprint of each irrational time, by its reading."""
        return {
            reading: {atom and fingerprint(atom): share for atom, share in time.items()}
            for reading, time in self._named.items()
            if any(time)
        }

    def distortion(self) -> tuple[Fraction, Fraction]:
        """Bounds on |true time - reading| and on |rate of true time - 1|."""
        if not self._error:
            return self._error, self._error
        drift = 2 * self._error / min((b - a for a, b in itertools.pairwise(sorted(self._named))), default=1)
        if drift > Fraction(1, 1 << 50):
            raise InputError("Two times cannot be told apart. Write equal times in the same way.")
        return self._error, drift
