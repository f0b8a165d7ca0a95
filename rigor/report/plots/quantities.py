"""What an axis may show: a name of the problem, or an expression in its names."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...formats.advice import spellings_advised
from ...kernel import schema
from ...kernel.errors import InputError
from ...kernel.language.condition import Condition
from ...kernel.language.expression import Expression, fingerprint, variable, variables
from ...kernel.language.parser import Meaning, Parser
from ...kernel.problem.system import Requirement, System
from ...search.simulation.approx import Floats, approx_function

_BETWEEN_TERMS = re.compile(r"[<>]=?|[=!]=|\b(?:and|or|not)\b")
_MAX_COMPARISONS = 64


class Quantity(NamedTuple):
    label: str
    expression: Expression

    @staticmethod
    def named(name: str) -> "Quantity":
        return Quantity(name, variable(name))

    def along(self, values: Mapping[str, Floats]) -> Floats:
        """Its value at each look of each run."""
        with np.errstate(all="ignore"):
            (found,) = approx_function((self.expression,))(values)
        return np.broadcast_to(found, next(iter(values.values())).shape)


def _terms(text: str) -> Iterator[str]:
    """The text on either side of each comparison, without the brackets that belong to the logic."""
    for piece in _BETWEEN_TERMS.split(text):
        piece = piece.strip()
        while piece.count("(") > piece.count(")") and piece.startswith("("):
            piece = piece[1:].strip()
        while piece.count(")") > piece.count("(") and piece.endswith(")"):
            piece = piece[:-1].strip()
        yield piece
        if inner := re.fullmatch(r"abs ?\((.*)\)", piece):
            yield inner[1]


def _unsigned(node: Expression) -> Expression:
    while node.operation == "neg":
        node = node.arguments[0]
    return node


class Vocabulary:
    """Reads text as the problem's own expressions were read."""

    def __init__(self, system: System) -> None:
        self._system, self._parser = system, Parser()
        names = (*system.sides, *system.inputs, *system.outputs, *system.sampled, *(("t",) if system.states else ()))
        self._scope: dict[str, Meaning] = {name: ends[0] for name, ends in system.ranges.items()}
        self._scope |= {**{name: variable(name) for name in names}, **system.functions}
        for name, text in system.source.get("definitions", {}).items():
            self._scope[name] = self._parser.value(text, self._scope, "plot")

    def quantity(self, text: object) -> Quantity:
        """Raises InputError, with the nearest spelling, for a name that the problem lacks."""
        written = " ".join(schema.text(text, "plot").split())
        with spellings_advised():
            return Quantity(written, self._parser.expression(written, self._scope, "plot"))

    def _spellings(self, written: str) -> dict[str, Quantity]:
        found = {}
        for text in _terms(written):
            with contextlib.suppress(InputError):
                quantity = self.quantity(text)
                found[fingerprint(quantity.expression)] = quantity
        return found

    def _compared(self, slack: Expression, spellings: Mapping[str, Quantity]) -> list[list[Quantity]]:
        sides = [side for side in _unsigned(slack).arguments if variables([side]) - {"t"}]
        spelled = [spellings.get(fingerprint(side)) or spellings.get(fingerprint(_unsigned(side))) for side in sides]
        if all(spelled):
            return [[quantity for quantity in spelled if quantity]] if sides else []
        return [[Quantity.named(name)] for name in self._scope if name != "t" and name in variables(sides)]

    def comparisons(self, requirements: Iterable[int]) -> list[list[Quantity]]:
        """What some requirements compare: a quantity with a constant, or two with each other."""
        found: dict[frozenset[str], list[Quantity]] = {}
        for index in itertools.islice(requirements, _MAX_COMPARISONS):
            requirement, entry = self._system.requirements[index], self._system.source["require"][index]
            spellings = self._spellings(entry["eventually" if requirement.eventually else "always"][:4000])
            for slack in requirement.condition.slacks[:_MAX_COMPARISONS]:
                for group in self._compared(slack, spellings):
                    found.setdefault(frozenset(quantity.label for quantity in group), group)
        return list(found.values())


MARGIN = Quantity.named("margin")


def about_margin(requirement: Requirement) -> Requirement:
    """The same requirement, put as one about `MARGIN`."""
    condition = Condition(">=", slack=MARGIN.expression)
    return Requirement(requirement.text, condition, requirement.eventually, requirement.windows)
