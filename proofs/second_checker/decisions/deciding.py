"""Expressions that decide or call networks, on Taylor models. proofs/decisions.md has the arguments."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from flint import arb, fmpq

from ..errors import Empty, NotProved
from ..language.expression import PI, Node, angle_formula, enclose, subtract
from ..models.model import Model, Space
from ..models.ranges import span
from ..models.scope import Scope
from ..models.symbols import named_pointwise
from ..networks.network import on_models
from ..numbers.interval import ONE, ZERO, Interval
from .choices import Network, identity, is_decision, is_stair, is_whole, slack
from .facts import Cases, Facts, Times, sign
from .special import Staircase

Line = tuple[fmpq, fmpq]  # v + p t


@dataclass(frozen=True)
class Knowledge:
    """`facts` are true of every run. `assumed` cases replace what the models say, and `slopes` only steer."""

    facts: Facts = field(default_factory=Facts)
    assumed: Facts = field(default_factory=Facts)
    slopes: Mapping[object, fmpq] = field(default_factory=dict)
    times: Times | None = None


class Deciding(Scope):
    """A scope for the whole language. It raises Empty if the facts leave no run.

    It makes new symbols, whose values may differ from instant to instant. Where `t` has no model, only its `times`
    are known.
    """

    def __init__(
        self,
        space: Space,
        models: Mapping[str, Model],
        known: Mapping[str, Interval],
        knowledge: Knowledge | None = None,
    ) -> None:
        self._defined, self._limits = dict(models), dict(known)
        super().__init__(space, self._defined, self._limits)
        self.knowledge = knowledge or Knowledge()
        self.cuts: dict[Node, Interval] = {}
        self._lines: dict[Node, Line | None] = {}
        self._cases: dict[Node, Cases] = {}
        self._places: dict[Node, list[int]] = {}
        self._calls: dict[tuple[Network, tuple[Node, ...]], tuple[list[Model], list[Interval]]] = {}
        self._taken: dict[Node, dict[int, tuple[Model, Interval]]] = {}

    def with_models(self, models: Mapping[str, Model]) -> "Deciding":
        return Deciding(self.space, models, self.known, self.knowledge)

    def knowing(self, knowledge: Knowledge) -> "Deciding":
        return Deciding(self.space, self.models, self.known, knowledge)

    def define(self, label: str, rule: Node) -> tuple[Model, Interval]:
        """Give a new value to a name that nothing has read yet."""
        value = self._defined[label], self._limits[label] = self.model(rule).named(), self.range(rule)
        return value

    def alternatives(self) -> list[Scope]:
        for decision, (first, last) in self._cases.items():
            if len(values := self.values(decision)) > 1:
                cut = -1 if decision.kind == "ge" else values[(len(values) - 1) // 2]
                parts = (self.knowledge.facts.adding(decision, cases) for cases in ((first, cut), (cut + 1, last)))
                return [self.knowing(replace(self.knowledge, facts=facts)) for facts in parts]
        return []

    def endless_slack(self, node: Node) -> fmpq | None:
        times = self.knowledge.times
        if times is None or times.last is not None or "t" not in node.names or not (line := self.line(node)):
            return None
        return line[0] + line[1] * times.first if line[1] >= 0 else -ONE

    def exact(self, node: Node) -> fmpq | None:
        line = self.line(node)
        return line[0] if line and line[1] == 0 else None

    def line(self, node: Node) -> Line | None:
        """The node as v + p t, if exact values make it so. It is then defined."""
        if node not in self._lines:
            self._lines[node] = self._line(node)
        return self._lines[node]

    def _line(self, node: Node) -> Line | None:
        if node.kind == "name":
            if (known := self.known.get(node.name)) and known.lo == known.hi:
                return known.lo, ZERO
            return (ZERO, ONE) if node.name == "t" and self.knowledge.times else None
        if is_decision(node):
            values = self.values(node)
            return (fmpq(values[0]), ZERO) if values[0] == values[-1] else None
        if node.kind == "entry":
            places = self._indices(node)
            return self.line(node.parts[places[0] + 1]) if len(places) == 1 else None
        if node.kind in ("output", "atan2"):
            return None
        lines = []
        for part in node.parts:
            if (line := self.line(part)) is None:
                return None
            lines.append(line)
        if not any(slope for _, slope in lines):
            value = enclose(node, lambda part: Interval.point(lines[node.parts.index(part)][0]))
            return (value.lo, ZERO) if value.lo == value.hi else None
        (a, p), (b, q) = lines[0], lines[-1]
        lowered = {"add": (a + b, p + q), "neg": (-a, -p), "mul": None if p and q else (a * b, a * q + b * p)}
        return lowered.get(node.kind)

    def cases(self, decision: Node) -> Cases:
        """The least and the greatest case that the decision may have. It is then defined."""
        if decision not in self._cases:
            first, last = self._bounded_cases(decision)
            if assumed := self.knowledge.assumed.about(decision):
                first, last = assumed
            elif fact := self.knowledge.facts.about(decision):
                first, last = max(first, fact[0]), min(last, fact[1])
            if decision.kind == "argmax":
                places = self._places[decision] = [k for k in self._places[decision] if first <= k <= last]
                first, last = (places[0], places[-1]) if places else (1, 0)
            if first > last:
                raise Empty
            self._cases[decision] = first, last
        return self._cases[decision]

    def _bounded_cases(self, decision: Node) -> Cases:
        if decision.kind == "argmax":
            self._places[decision] = self._leaders(decision.parts)
            return 0, len(decision.parts) - 1
        stair = decision.function if isinstance(decision.function, Staircase) else None
        quantity = decision.parts[0] if stair else slack(decision)
        case = stair.value if stair else sign
        line, times = self.line(quantity), self.knowledge.times
        if line and line[1] == 0:
            return case(line[0], 0), case(line[0], 0)
        if line and times and (times.last is not None or not stair):
            start, rising = line[0] + line[1] * times.first, sign(line[1])
            ends = [case(start, rising if times.open_start else 0), rising]
            if times.last is not None:
                ends[1] = case(line[0] + line[1] * times.last, -rising if times.open_end else 0)
            if ends[0] == ends[1] or "t" not in self.models:
                return min(ends), max(ends)
            box = self.range(quantity)
            return max(min(ends), case(box.lo, 0)), min(max(ends), case(box.hi, 0))
        box = self.range(quantity)
        if case(box.lo, 0) != case(box.hi, 0):
            box = self.sharp_range(quantity).meet(box)
        return case(box.lo, 0), case(box.hi, 0)

    def _leaders(self, scores: tuple[Node, ...]) -> list[int]:
        boxes = list(map(self.range, scores))
        ranked = sorted(range(len(scores)), key=lambda place: -boxes[place].middle)

        def beats(rival: int, place: int) -> bool:
            lead = boxes[rival].lo - boxes[place].hi
            if lead <= 0 <= boxes[rival].middle - boxes[place].lo:
                lead = max(lead, self.sharp_range(subtract(scores[rival], scores[place])).lo)
            return bool(lead > 0 or (lead == 0 and rival < place))

        return [k for k in range(len(scores)) if not any(beats(rival, k) for rival in ranked if rival != k)]

    def values(self, decision: Node) -> "range | list[int]":
        first, last = self.cases(decision)
        if decision.kind == "ge":
            return range(int(first >= 0), int(last >= 0) + 1)
        if last - first > 2**60:
            raise NotProved("a staircase has too many values")
        return self._places[decision] if decision.kind == "argmax" else range(first, last + 1)

    def _indices(self, node: Node) -> "range | list[int]":
        index, count = node.parts[0], len(node.parts) - 1
        if is_decision(index):
            places = self.values(index)
        else:
            box = self.range(index)
            if box.lo != box.hi and not is_whole(index):
                raise NotProved("an index may not be a whole number")
            places = range(int(box.lo.ceil()), int(box.hi.floor()) + 1)
        if not places or places[0] < 0 or places[-1] >= count:
            raise NotProved("an index may be out of range")
        return places

    def _branches(self, node: Node) -> dict[int, tuple[Model, Interval]]:
        """For each branch that may be taken, a model and a range that hold it wherever it is."""
        if node not in self._taken:
            index, taken = node.parts[0], {}
            for place in self._indices(node):
                branch = node.parts[place + 1]
                try:
                    taken[place] = self.model(branch), self.range(branch)
                except NotProved:
                    if index.kind != "ge" or len(self.values(index)) == 1:
                        raise
                    box = self._where(index, place, branch)
                    taken[place] = named_pointwise(self.space.constant(box)), box
            self._taken[node] = taken
        return self._taken[node]

    def _where(self, comparison: Node, truth: int, branch: Node) -> Interval:
        """Enclose the branch on those runs alone on which the comparison has this truth."""
        greater, lesser = comparison.parts if truth else comparison.parts[::-1]
        high, low = self.range(greater), self.range(lesser)
        facts = self.knowledge.facts.adding(comparison, (0, 1) if truth else (-1, -1))
        inner = self.knowing(replace(self.knowledge, facts=facts))
        between = Interval(low.lo, high.hi)
        inner.cuts = self.cuts | {greater: high.meet(between), lesser: low.meet(between)}
        try:
            return inner.range(branch)
        except Empty:
            return Interval.point(0)

    def _call(self, node: Node) -> tuple[Model, Interval]:
        key = node.network, node.parts
        if key not in self._calls:
            models = [self.model(argument) for argument in node.parts]
            outputs, boxes = on_models(node.network.layers, models, list(map(self.sharp_range, node.parts)))
            self._calls[key] = list(map(named_pointwise, outputs)), boxes
        models, boxes = self._calls[key]
        return models[int(node.value.p)], boxes[int(node.value.p)]

    def _angle(self, node: Node) -> Node | None:
        return angle_formula(node, *map(self.range, node.parts[:2]))

    def box(self, node: Node) -> Interval:
        if node not in self._boxes:
            self._boxes[node] = self._box(node).meet(self.cuts.get(node))
        return self._boxes[node]

    def _box(self, node: Node) -> Interval:
        if (value := self.exact(node)) is not None:
            return Interval.point(value)
        if is_decision(node):
            values = self.values(node)
            return Interval(fmpq(values[0]), fmpq(values[-1]))
        match node.kind:
            case "name":
                return span(self.model(node)).meet(self.known.get(node.name))
            case "entry":
                return Interval.hull(box for _, box in self._branches(node).values())
            case "output":
                return self._call(node)[1]
            case "atan2":
                formula, pi = self._angle(node), self.box(PI).hi
                return self.box(formula) if formula else Interval(-pi, pi)
        return super().box(node)

    def _build(self, node: Node) -> Model:
        if (value := self.exact(node)) is not None:
            return self.space.constant(Interval.point(value))
        if is_decision(node):
            return named_pointwise(self._relaxed(node))
        match node.kind:
            case "name" if node.name not in self.models:
                raise NotProved(f"nothing is known of {node.name} here")
            case "entry":
                return self._chosen(node)
            case "output":
                return self._call(node)[0]
            case "atan2":
                formula = self._angle(node)
                return self.model(formula) if formula else self.space.constant(self.box(node))
            case "mul":
                for factor, other in (node.parts, node.parts[::-1]):
                    if (value := self.exact(factor)) is not None:
                        return self.model(other).scaled(arb(value))
        return super()._build(node)

    def _relaxed(self, decision: Node) -> Model:
        values, slopes = self.values(decision), self.knowledge.slopes
        if isinstance(decision.function, Staircase) and len(values) > 2:
            return self.model(decision.parts[0]).shifted(-decision.function.sources(0, 0))
        slope = slopes.get(decision, slopes.get(identity(decision)[0]))
        if not slope or len(values) > 2 or is_stair(decision):
            return self.space.constant(self.box(decision))
        parts = decision.parts
        lead = slack(decision) if decision.kind == "ge" else subtract(parts[values[1]], parts[values[0]])
        box = self.sharp_range(lead)
        low, high = fmpq(values[0]), fmpq(values[1])
        rests = [low, high, low - slope * min(box.lo, ZERO), high - slope * max(box.hi, ZERO)]
        return self.model(lead).scaled(arb(slope)).shifted(Interval(min(rests), max(rests)))

    def _chosen(self, node: Node) -> Model:
        (start, (first, _)), *others = self._branches(node).items()
        if not others:
            return first
        if len(others) == 1:
            ((place, (second, _)),) = others
            share = self.model(node.parts[0]).shifted(Interval.point(-start)).scaled(arb(fmpq(1, place - start)))
            return first + (second - first) * share
        gaps = [Interval.point(0), *(span(model - first, sharp=True) for _, (model, _) in others)]
        return named_pointwise(first.shifted(Interval.hull(gaps)))
