"""The certificate's cells and steps, as `Checker.hints`. They only steer the checker."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from . import fields
from .errors import NotCovered, Rejected
from .problem import Problem, is_point
from .terms import listed, rational

# Every key that a rule may have. Most record choices that the checker in Coq makes for itself.
RULES = {
    "interval": ["precision"],
    "linear": ["precision", "multipliers"],
    "taylor": ["order", "precision", "hints"],
    "flow": ["order", "precision", "symbols", "alignment", "steps"],
}
# What a key of a leaf or a move stands for, where the checker in Coq has nothing like it.
METHODS = {
    "branches": "splitting on neurons",
    **dict.fromkeys(["linear", "exponential"], "an exponential step"),
    **dict.fromkeys(["nodes", "land"], "a node"),
    **dict.fromkeys(["split", "halve", "watch"], "branching in mid-run"),
}
MAX_DEPTH = 1000
MOST_FLIGHTS = 100_000
DEGREE = 5  # In time.
PIECES = 2  # Into which each of the certificate's steps is cut.
LEAST_SYMBOLS, SYMBOLS_PER_NAME = 12, 4


def _hinted_times(hints: Any, place: str) -> Iterator[Fraction]:
    for entry in fields.array(hints, f"the hints of {place}"):
        hint = fields.table(entry, f"a hint of {place}", ["requirement"], ["splits", "time"])
        if "time" in hint:
            yield fields.exact(hint["time"], f"the time of a hint of {place}")


def _table(value: Any, place: str, required: list[str], optional: list[str]) -> dict[str, Any]:
    for key in sorted(METHODS.keys() & fields.mapping(value, place).keys()):
        raise NotCovered(f"{METHODS[key]} ({key!r} in {place})")
    return fields.table(value, place, required, optional)


def _stops(value: Any, place: str, problem: Problem) -> str:
    """The times at which the steps of one cell end."""
    rule = fields.text(fields.mapping(value, place).get("rule"), f"the rule of {place}")
    if rule not in RULES:
        raise NotCovered(f"the rule {rule!r}")
    leaf = _table(value, place, ["rule"], RULES[rule])
    times = {problem.horizon, *problem.samples, *_hinted_times(leaf.get("hints", []), place)}
    times.update(end for requirement in problem.requirements for window in requirement.windows for end in window)
    now = Fraction(0)
    for entry in fields.array(leaf.get("steps", []), f"the steps of {place}"):
        step = _table(entry, f"a step of {place}", [], ["length", "degree", "partition", "hints"])
        length = fields.exact(step.get("length", "0"), f"the length of a step of {place}")
        times.update(now + length * Fraction(k + 1, PIECES) for k in range(PIECES))
        times.update(_hinted_times(step.get("hints", []), place))
        now += length
    return listed(rational(time) for time in sorted(times) if 0 < time <= problem.horizon)


def write_hints(proof: Any, problem: Problem) -> str:
    axes = list(problem.sides)
    leaves: dict[str, str] = {}
    tree: list[str] = []
    missing = [1]  # How many subtrees each open split still lacks.
    for index, entry in enumerate(fields.array(proof, "the proof")):
        place = f"proof[{index}]"
        if missing == [0]:
            raise Rejected("the proof goes on after its last cell")
        missing[-1] -= 1
        if isinstance(entry, int):
            axis = fields.whole(entry, f"the axis {place}", 0, len(axes) - 1)
            tree.append(f' (Split "{axes[axis]}"')
            missing.append(2)
            if len(missing) > MAX_DEPTH + 1:
                raise Rejected(f"the proof is deeper than {MAX_DEPTH}")
            continue
        tree.append(" " + leaves.setdefault(_stops(entry, place, problem), f"leaf_{len(leaves)}"))
        while len(missing) > 1 and missing[-1] == 0:
            missing.pop()
            tree.append(")")
    if missing != [0]:
        raise Rejected("the proof ends early: a cell is missing")

    splittable = listed(f'"{name}"' for name, ends in problem.sides.items() if not is_point(*ends))
    symbols = LEAST_SYMBOLS + SYMBOLS_PER_NAME * len([*problem.states, *problem.parameters, *problem.inputs])
    lines = [f"Definition {name} := Leaf {stops}." for stops, name in leaves.items()]
    lines.append(f"Definition the_hints := Hints{''.join(tree)} {splittable} {symbols} {DEGREE} {MOST_FLIGHTS}.")
    return "\n".join(lines)
