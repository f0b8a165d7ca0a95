"""The moves of a leaf, as docs/graphs.md writes them."""

from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from flint import fmpq

from .. import fields
from ..errors import Rejected
from ..exponential.step import Exponential
from ..fields import Tree
from ..language.expression import Node, add, multiply, number
from ..problems.hints import Hint, read_hints
from ..problems.problem import Problem


@dataclass
class Step:
    """An instant if its degree is 0. Otherwise it has a `length`, to which `pace` adds, or an `until`."""

    hints: list[Hint]
    partition: Tree[None] | None
    degree: int = 0
    length: fmpq = field(default_factory=fmpq)
    until: fmpq | None = None
    pace: Node | None = None
    watch: dict[Node, int] = field(default_factory=dict)
    leave: dict[Node, int] = field(default_factory=dict)
    exponential: Exponential | None = None


@dataclass
class Linear:
    rows: dict[str, dict[str, fmpq]]


@dataclass
class Sample:
    partition: Tree[None] | None


@dataclass
class Jump:
    taken: bool


@dataclass
class Split:
    decision: Node
    case: int


@dataclass
class Halve:
    """A variable of the models by its index, or an input at the sample by its name."""

    variable: int | str


@dataclass
class Relax:
    slopes: dict[Node, fmpq]


@dataclass
class Narrow:
    entries: list[tuple[Node, int, dict[str, fmpq]]]


@dataclass
class Land:
    node: str


@dataclass
class End:
    empty: bool


Move = Step | Linear | Sample | Jump | Split | Halve | Relax | Narrow | Land | End
KINDS = ("linear", "sample", "jump", "split", "halve", "relax", "narrow", "land", "end")


@dataclass
class Route:
    """Moves in preorder. After a move that leaves two sets, the second goes on at its entry in `second`."""

    moves: list[Move] = field(default_factory=list)
    second: dict[int, int] = field(default_factory=dict)

    def __getitem__(self, index: int) -> Move:
        return self.moves[index] if index < len(self.moves) else End(empty=False)


def read_route(value: Any, owner: str, problem: Problem, variables: int) -> Route:
    route, forks, ended = Route(), [], False
    for index, written in enumerate(fields.array(value, f"the steps of {owner}")):
        if ended:
            raise Rejected(f"step {index} of {owner} comes after the end of the last set")
        move = _Reader(f"step {index} of {owner}", problem, variables).move(written)
        route.moves.append(move)
        if isinstance(move, Split | Halve) or (isinstance(move, Step) and move.watch):
            forks.append(index)
        elif isinstance(move, Land | End):
            ended = not forks
            if forks:
                route.second[forks.pop()] = index + 1
    route.second |= dict.fromkeys(forks, len(route.moves))
    return route


@dataclass
class _Reader:
    place: str
    problem: Problem
    variables: int

    def move(self, value: Any) -> Move:
        place, entry = self.place, fields.mapping(value, self.place)
        if not (kind := next((key for key in KINDS if key in entry), "")):
            return self.step(entry)
        if self.problem.version == 1:
            raise Rejected(f"{place}: version 1 has only plain steps")
        argument = fields.table(entry, place, [kind, "case"] if kind == "split" else [kind])[kind]
        match kind:
            case "linear":
                names, rows = (
                    [*self.problem.plant, *self.problem.inputs],
                    fields.table(argument, place, [], list(self.problem.plant)),
                )
                return Linear({x: self.numbers(fields.table(row, place, [], names)) for x, row in rows.items()})
            case "sample":
                return Sample(None if argument is None else self.partition(argument))
            case "jump" if isinstance(argument, bool):
                return Jump(argument)
            case "split":
                return Split(self.decision(argument), fields.whole(entry["case"], place, -(2**64), 2**64))
            case "halve" if isinstance(argument, str) and argument in self.problem.inputs:
                return Halve(argument)
            case "halve":
                return Halve(fields.whole(argument, f"the variable of {place}", 0, self.variables - 1))
            case "relax":
                return Relax({self.decision(label): slope for label, slope in self.numbers(argument).items()})
            case "narrow":
                return Narrow([self.narrowing(listed) for listed in fields.array(argument, place)])
            case "land":
                return Land(fields.text(argument, f"the node of {place}"))
            case "end" if argument in ("empty", "horizon"):
                return End(argument == "empty")
        raise Rejected(f"{place} has no such value of {kind!r}")

    def decision(self, label: Any) -> Node:
        if fields.text(label, f"a label of {self.place}") not in self.problem.labels:
            raise Rejected(f"{self.place}: no decision has the label {label!r}")
        return self.problem.labels[label]

    def numbers(self, value: Any) -> dict[str, fmpq]:
        return {key: fields.exact(entry, self.place) for key, entry in fields.mapping(value, self.place).items()}

    def narrowing(self, value: Any) -> tuple[Node, int, dict[str, fmpq]]:
        label, rival, gains = fields.array(value, f"an entry of {self.place}", 3)
        decision = self.decision(label)
        last = len(decision.parts) - 1 if decision.kind == "argmax" else 0
        return decision, fields.whole(rival, f"a rival of {self.place}", 0, last), self.numbers(gains)

    def partition(self, value: Any) -> Tree[None]:
        if not self.problem.layers:
            raise Rejected(f"{self.place} has a partition, but there is no network to sample")
        return fields.tree(value, f"{self.place}'s partition", len(self.problem.feeds), fields.null)

    def sides(self, value: Any) -> dict[Node, int]:
        sides = {}
        for label, side in fields.mapping(value, self.place).items():
            if (decision := self.decision(label)).kind != "ge" or not fields.whole(side, self.place, -1, 1):
                raise Rejected(f"{self.place}: {label!r} must be a comparison, with the side 1 or -1")
            sides[decision] = side
        return sides

    def pace(self, value: Any) -> Node | None:
        terms = []
        for label, factor in self.numbers(value).items():
            if not isinstance(meaning := self.problem.meanings.get(label), Node):
                raise Rejected(f"{self.place}: {label!r} has no meaning here")
            terms.append(multiply(number(factor), meaning))
        return reduce(add, terms) if terms else None

    def exponential(self, value: Any) -> Exponential:
        limits = {"rounds": (1, 1, 16), "noise_degree": (1, 0, 24), "pieces": (1, 1, 256), "kept": (0, 0, 2000)}
        entry = fields.table(value, f"'exponential' in {self.place}", [], [*limits, "continued"])
        if not isinstance(continued := entry.get("continued", False), bool):
            raise Rejected(f"'continued' in {self.place} is neither true nor false")
        numbers = {
            key: fields.whole(entry.get(key, default), f"{key!r} in {self.place}", low, high)
            for key, (default, low, high) in limits.items()
        }
        return Exponential(**numbers, continued=continued)

    def step(self, entry: dict[str, Any]) -> Step:
        place, problem = self.place, self.problem
        needed, extras = ["length", "degree"], ["pace", "watch", "leave", "exponential"] if problem.version > 1 else []
        if "until" in entry and extras:
            needed, extras = ["until", "degree"], extras[1:]
        elif "length" not in entry:
            needed, extras = [], []
        fields.table(entry, place, needed, ["partition", "hints", *extras])
        partition = self.partition(entry["partition"]) if "partition" in entry else None
        step = Step(read_hints(entry, place, problem, self.variables), partition)
        if needed:
            step.degree = fields.whole(entry["degree"], f"the degree of {place}", 1, 24)
            step.length = fields.exact(entry.get("length", "0"), f"the length of {place}")
            step.until = fields.exact(entry["until"], f"the end of {place}") if "until" in entry else None
            step.pace = self.pace(entry.get("pace", {}))
            step.watch, step.leave = self.sides(entry.get("watch", {})), self.sides(entry.get("leave", {}))
            step.exponential = self.exponential(entry["exponential"]) if "exponential" in entry else None
            if len(step.watch) > 1:
                raise Rejected(f"{place} watches more than one comparison")
        return step
