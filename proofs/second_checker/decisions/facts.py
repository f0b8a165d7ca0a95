"""What is known of the cases of decisions, and of the time."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field

from flint import fmpq

from ..language.expression import Node
from .choices import identity

Cases = tuple[int, int]  # the least and the greatest
BEYOND = 2**20000  # Enclosures are refused long before they reach this size.


def sign(value: fmpq, side: int = 0) -> int:
    """The sign, or its limit from below or from above if `side` is -1 or 1."""
    return 1 if value > 0 else -1 if value < 0 else side


@dataclass(frozen=True)
class Times:
    """The times from `first` to `last`, or without end. An open end is left out."""

    first: fmpq
    last: fmpq | None
    open_start: bool = False
    open_end: bool = False


def _turned(cases: Cases, orientation: int) -> Cases:
    return cases if orientation > 0 else (-cases[1], -cases[0])


@dataclass(frozen=True)
class Facts:
    """Each decision has one of its cases, on every run on which it is defined."""

    filed: Mapping[object, tuple[Node, Cases]] = field(default_factory=dict)

    @property
    def decisions(self) -> list[Node]:
        return [decision for decision, _ in self.filed.values()]

    def about(self, decision: Node) -> Cases | None:
        if not self.filed:
            return None
        key, orientation = identity(decision)
        return _turned(self.filed[key][1], orientation) if key in self.filed else None

    def adding(self, decision: Node, cases: Cases) -> "Facts":
        key, orientation = identity(decision)
        first, last = self.about(decision) or cases
        both = max(first, cases[0]), min(last, cases[1])
        return Facts({**self.filed, key: (decision, _turned(both, orientation))})

    def joined(self, other: "Facts") -> "Facts":
        facts = self
        for decision, cases in other.filed.values():
            facts = facts.adding(decision, _turned(cases, identity(decision)[1]))
        return facts

    def without(self, changed: Set[str]) -> "Facts":
        return Facts({key: fact for key, fact in self.filed.items() if not fact[0].names & changed})
