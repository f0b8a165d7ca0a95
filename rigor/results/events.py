"""The actions and jumps of a counterexample."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from ..kernel.language.expression import DECISIONS, Expression, nodes
from ..kernel.problem.schedule import Window
from ..kernel.problem.system import System


class Event(NamedTuple):
    """At some time within `time`, a sample chose `actions`, or the run took jump number `jump`, counted from 0."""

    time: Window
    actions: Mapping[str, Fraction] | None = None
    jump: int | None = None

    def to_json(self) -> dict[str, Any]:
        actions = {name: str(value) for name, value in (self.actions or {}).items()}
        return {"time": [*map(str, self.time)], **({"actions": actions} if self.jump is None else {"jump": self.jump})}


def _read_outside_decisions(roots: list[Expression]) -> set[str]:
    read: dict[Expression, set[str]] = {}
    for node in nodes(roots):
        parts = () if node.operation in DECISIONS else node.arguments
        read[node] = {node.name} if node.operation == "variable" else set().union(*(read[part] for part in parts))
    return set().union(*(read[root] for root in roots))


def stepwise_names(system: System) -> set[str]:
    """The actions and modes: sampled names and states that depend on all others only through decisions."""
    laws = {name: [root] for name, root in system.sampled.items()}
    for name, equation in zip(system.states, system.equations, strict=True):
        if name not in system.moving and system.sides[name].is_point:
            laws[name] = [equation, *(jump.set[name] for jump in system.jumps if name in jump.set)]
    read = {name: _read_outside_decisions(roots) for name, roots in laws.items()}
    found = set(laws) if system.decides else set()
    while others := {name for name in found if not read[name] <= found}:
        found -= others
    return found


def listed(
    system: System, events: Iterable[tuple[Window, Mapping[str, Fraction] | None, int | None]]
) -> tuple[Event, ...]:
    """A proof also knows values that are exact only because its one start is. Those are no actions."""
    names, found = stepwise_names(system), []
    for time, values, jump in events:
        actions = {name: value for name, value in (values or {}).items() if name in names}
        found += [Event(time, actions or None, jump)] if actions or jump is not None else []
    return tuple(found)
