"""The figures that a proof of the verdict "lipschitz" establishes. docs/lipschitz-certificates.md defines each.

Whoever drives a `Study`, be it the search or the checker, only makes choices. No choice can make a
figure false.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any, NamedTuple

from ... import schema
from ...errors import CertificateError, DomainError, EnclosureError
from ...language.expression import enclose, variables
from ...limits import MAX_PRECISION
from ...networks.network import Network
from ...numbers.interval import Interval
from ...problem.schedule import Schedule
from ...problem.system import System
from ...problem.tree import UNSPLIT, Path, Side, Tree, cell, leaves
from ..interval import Extension
from ..outcome import Slice
from . import divergence, width
from .continuity import continuous, held_values
from .derivative import Jacobian, hull, norm, size
from .divergence import Link, Matrix, Offsets
from .gradient import Chain, Gradients
from .slopes import Derivative, Slopes

PROOF_KEYS = ("rule", "activations", "forms", "cells", "witness", "flow", "partitions", "steps", "span")
SLICE_BITS = _WITNESS_BITS = 128  # a claimed slice is read at this precision


@dataclass
class Figures:
    """Whatever is missing is not proved."""

    activations: dict[str, Slopes] = field(default_factory=dict)
    at_most: dict[str, Fraction] = field(default_factory=dict)
    local_at_least: Fraction = Fraction(0)
    jacobians: dict[str, list[dict[str, Interval]]] = field(default_factory=dict)
    cells: dict[tuple[int, Path], Cell] = field(default_factory=dict)  # by the index of their set
    why_no_width: str = ""
    span: Fraction | None = None  # the time that the rate is over


class Cell(NamedTuple):
    """The network on one cell. `matrix` encloses its Jacobian, which only a plant needs, and `bounds` its outputs."""

    constant: Fraction
    matrix: Matrix
    bounds: list[Interval]


def _sides(box: Mapping[str, Interval]) -> dict[str, Side]:
    return {name: Side.between(span.lo, span.hi) for name, span in box.items()}


def _widest(sides: Mapping[str, Side]) -> Fraction:
    return max((side.high[1] - side.low[0] for side in sides.values()), default=Fraction(0))


def _outputs(system: System, network: Network, precision: int) -> list[Interval]:
    extension = Extension.of(system, network, precision)
    return extension.intervals(*(ends[0] for ends in extension.outputs([()])))


class Study:
    """Of a plant, `flowpipe` must hold every run, and end in a slice of no length with the states at the horizon.

    If the system has no horizon, it is instead one period within the final set, and the figures are about that set.
    Without one, only what holds of the network on every input is proved. Any method may raise EnclosureError.
    """

    def __init__(self, system: System, precision: object, flowpipe: Sequence[Slice], pulse: Callable[[], None]) -> None:
        self._written, system = system, continuous(system)
        self.is_settled = bool(flowpipe) and system.schedule.is_endless
        if self.is_settled:
            final = _sides(dict(zip(system.states, flowpipe[0].box, strict=True)))
            schedule = Schedule((Fraction(0), flowpipe[0].end), samples_horizon=True)
            system = replace(system, sides={**system.sides, **final}, schedule=schedule)
        self.system, self.flowpipe, self.pulse = system, flowpipe, pulse
        self.precision = schema.integer(precision, "precision", width.MIN_PRECISION, MAX_PRECISION)
        self.bits, self._all = self.precision + 12, {**system.sides, **system.inputs}
        # The reader gives the two ends of a side the same bounds only if they are equal.
        self.moving = [name for name, side in self._all.items() if name in system.states or not side.is_point]
        layers = system.network.layers if system.network else ()
        self.derivatives = {layer.activation.text: Derivative(layer.activation) for layer in layers}
        self._held = held_values(system)
        self.jacobians = {
            "h": Jacobian(system.network_inputs, self.moving),
            "f": Jacobian(
                system.equations if system.discrete else system.flow, [*self.moving, *system.outputs, *self._held]
            ),
        }
        if self._held:
            self.jacobians["g"] = Jacobian(list(self._held.values()), [*self.moving, *system.outputs])
        self._chain = Chain(system, self.jacobians["h"], self.derivatives, self.precision - 1)
        self._cells: dict[tuple[int, Path], Cell] = {}

    def _box(self, states: Sequence[Interval], start: Fraction, end: Fraction) -> dict[str, Interval]:
        """The states, the parameters, the inputs and the time."""
        box = {name: side.piece(0, 0, self.bits) for name, side in self._all.items()}
        return box | dict(zip(self.system.states, states, strict=True)) | {"t": Interval(start, end, bits=self.bits)}

    @cached_property
    def samples(self) -> dict[Fraction, dict[str, Interval]]:
        """One box around all runs, at each sampling instant before the horizon."""
        system, boxes = self.system, {}
        instants, starts = set(system.instants), {piece.start for piece in self.flowpipe}
        if not instants <= starts or (system.discrete and instants != starts):
            raise CertificateError("the flowpipe is not cut at the sampling instants")
        before = [system.sides[name].piece(0, 0, self.bits) for name in system.states]
        is_narrowed = not self.is_settled and (self._written.assumption or self._written.starts)
        for start, _, box in self.flowpipe[:-1]:
            if start in instants:
                # The runs may fill only a part of the first box, and a digital state leaves the slice before.
                states = [
                    b if start and x in system.digital and not system.discrete else a.intersect(b)
                    for x, a, b in zip(system.states, before, box, strict=True)
                ]
                states = before if is_narrowed and not start else states
                boxes[start] = self._box(states, start, start)
            before = box
        return boxes

    def _alone(self, box: Mapping[str, Interval]) -> System:
        """The network without the plant, on a box."""
        used = {name: span for name, span in box.items() if name != "t" or "t" in variables(self.system.network_inputs)}
        return replace(self.system, sides=_sides(used), states=(), inputs={}, equations=(), requirements=())

    @cached_property
    def sets(self) -> list[System]:
        """The network on each set that its local constant is about: its own, or the box at each sample."""
        return list(map(self._alone, self.samples.values())) if self.system.states else [self.system]

    @cached_property
    def controller(self) -> System:
        """The network on one box around all of those."""
        if not self.system.states:
            return self.system
        boxes = list(self.samples.values())
        return self._alone({name: reduce(Interval.hull, (box[name] for box in boxes)) for name in boxes[0]})

    def _cell(self, system: System, path: Path) -> dict[str, Interval]:
        return dict(zip(system.sides, cell(list(system.sides.values()), path, self.bits), strict=True))

    def examine(self, network: Network, index: int, path: Path) -> tuple[Cell, Gradients]:
        """One cell of one of the `sets`."""
        found = self._chain.on(network, self._cell(self.sets[index], path), self.pulse)
        matrix = [row.ranges() for row in found.rows] if self.system.states else []
        self._cells[index, path] = Cell(found.norm(), matrix, found.bounds)
        return self._cells[index, path], found

    def _partition(self, network: Network, index: int, tree: Tree) -> dict[tuple[int, Path], Cell]:
        keys = [(index, path) for path, _ in leaves(tree, len(self.sets[index].sides), "a tree of cells")]
        return {key: self._cells.get(key) or self.examine(network, *key)[0] for key in keys}

    def exact_set(self, index: int) -> System:
        """One of the `sets`, with bounds on each true end. Theirs are rounded outward, which a witness must not use."""
        system = self.sets[index]
        if not self.system.states:
            return system
        time, box = list(self.samples.items())[index]
        sides = {**self._all, "t": Side.between(time, time)}
        for name in self.system.states if index or self.is_settled else ():
            span, margin = box[name], size(box[name]) / (1 << (SLICE_BITS - 8))
            sides[name] = Side((span.lo, span.lo + margin), (span.hi - margin, span.hi))
        return replace(system, sides={name: sides[name] for name in system.sides})

    def quotient(self, network: Network, witness: object) -> Fraction:
        """A lower bound on the difference quotient of two points of one of the `sets`."""
        table = schema.table(witness, "witness", ("set", "points"), ("set", "points"))
        system = self.exact_set(schema.integer(table["set"], "witness, set", 0, len(self.sets) - 1))
        first, second = (
            {name: schema.rational(value, "witness") for name, value in schema.table(point, "witness").items()}
            for point in schema.array(table["points"], "witness, points", 2)
        )
        differing = {name for name in first if first[name] != second.get(name)}
        if set(first) != set(second) or not differing or not differing <= set(self.moving):
            raise CertificateError("the two points of the witness must differ, and only where they may")
        bits = max(self.precision, _WITNESS_BITS)
        images = [_outputs(system.pinned(point), network, bits) for point in (first, second)]
        apart: Fraction = max(abs(a - b).lo for a, b in zip(*images, strict=True))
        return apart / max(abs(first[name] - second[name]) for name in differing)

    def _sample(
        self, index: int, time: Fraction, partitions: Sequence[Tree]
    ) -> tuple[list[Matrix], dict[str, Interval]]:
        """The Jacobians of what is held, first of the outputs and then of the rest, and the ranges of it all."""
        system, matrices, controls = self.system, [], {}
        if system.network:
            parts = self._partition(system.network, index, partitions[index]).values()
            matrices, bounds = [hull([part.matrix for part in parts])], hull([[part.bounds] for part in parts])[0]
            with contextlib.suppress(EnclosureError):
                plain = _outputs(self.sets[index], system.network, self.precision)
                bounds = list(map(Interval.intersect, bounds, plain))
            controls = dict(zip(system.outputs, bounds, strict=True))
        if self._held:
            box, held = self.samples[time] | controls, self.jacobians["g"]
            matrices.append(held.matrix(box, self.bits, f"at t = {float(time):g} a sampled value or an update"))
            controls |= zip(self._held, enclose(held.roots, box, self.bits), strict=True)
        return matrices, controls

    def _arrival(self) -> Link:
        """The digital states take their next values."""
        sources = [f"next {name}" if name in self.system.digital else name for name in self.system.states]
        return Link(None, [[Interval(int(x == source)) for x in self.jacobians["f"].names] for source in sources])

    def links(self, partitions: Sequence[Tree]) -> list[Link]:
        """The linear system of differences, with one partition for each sample."""
        system, links, controls = self.system, [], dict[str, Interval]()
        indices = {time: index for index, time in enumerate(self.samples)}
        for start, end, states in self.flowpipe[:-1]:
            self.pulse()
            feedback, controls = self._sample(indices[start], start, partitions) if start in indices else ([], controls)
            box = self.samples[start] if system.discrete else self._box(states, start, end)
            plant = self.jacobians["f"].matrix(box | controls, self.bits, f"after t = {float(start):g} the plant")
            links.append(Link(None if system.discrete else end - start, plant, feedback))
            if system.digital and not system.discrete and system.schedule.samples_at(end):
                links.append(self._arrival())
        return links

    def _slopes(self, network: Network, entries: object) -> dict[str, Slopes]:
        found, keys = {}, ("cuts", "whole_line", "form")
        for text, entry in schema.table(entries, "activations", self.derivatives, self.derivatives).items():
            table, derivative = schema.table(entry, "activation", keys, keys[:2]), self.derivatives[text]
            if "form" in table:
                derivative.adopt(0, "z", schema.text(table["form"], "activation, form"))
            cuts = [schema.rational(cut, "activation, cuts") for cut in schema.array(table["cuts"], "activation, cuts")]
            found[text] = derivative.slopes(cuts, table["whole_line"] is True, self.bits, self.pulse)
        if limited := {text: slopes.on for text, slopes in found.items() if slopes.on}:
            if self.system.states and not self.flowpipe:
                raise CertificateError("without a flowpipe, the slopes must hold on the whole line")
            spans = width.reached(self.controller, network, self.precision, self.pulse)
            for text, (low, high) in limited.items():
                if spans[text].lo < low or high < spans[text].hi:
                    raise CertificateError(f"the cuts of {schema.excerpt(text)} do not cover {spans[text]:.9}")
        return found

    def _of_network(self, network: Network, proof: Mapping[str, Any], found: Figures) -> None:
        system, bounds, reading = self.controller, found.at_most, self.jacobians["h"]
        bounds["h"] = Fraction(1)
        if self.system.states or not all(node.operation == "variable" for node in reading.roots):
            matrix = reading.matrix(self._cell(system, ()), self.bits, "an input of the network")
            bounds["h"], found.jacobians["h"] = norm(matrix), reading.sparse(matrix)
        bounds["global"] = bounds["local"] = bounds["network"] * bounds["h"]
        try:
            if not self._written.network or not all(root.is_plain for root in self._written.network_inputs):
                raise DomainError("that takes a [network] whose inputs call no other")
            factor, rounding = width.width_bound(system, network, found.activations, self.precision, self.pulse)
            bounds |= {"width_factor": factor, "rounding": rounding}
            bounds["excess_width"] = factor * _widest(system.sides) + rounding
        except EnclosureError as error:
            found.why_no_width = str(error)
        self.add_local(network, proof, found)

    def add_local(self, network: Network, proof: Mapping[str, Any], found: Figures) -> None:
        """Add what the `cells` and the `witness` of a proof show to the network's other figures."""
        if "cells" in proof:
            for index, tree in enumerate(schema.array(proof["cells"], "cells", len(self.sets))):
                found.cells |= self._partition(network, index, tree)
            found.at_most["local"] = min(max(part.constant for part in found.cells.values()), found.at_most["global"])
        if "witness" in proof:
            found.local_at_least = self.quotient(network, proof["witness"])

    def offsets(self) -> dict[str, Offsets]:
        """Two runs differ at the start by the first, and in their inputs by the second, times some factors."""
        system = self.system
        states = [int(name in self._written.starts or not system.sides[name].is_point) for name in system.states]
        inputs = [1 for name in self.moving if name in system.inputs]
        parameters = [1] * (len(self.moving) - len(states) - len(inputs))
        return {
            "gain": Offsets(states, parameters, [0] * len(inputs)),
            "input_gain": Offsets([0] * len(states), [0] * len(parameters), inputs),
        }

    def rate(self, links: list[Link], steps: list[int], span: Fraction) -> Fraction | None:
        """By what factor at most two runs in the final set part within `span`, if only their states differ."""
        repeats = span / (period := self._written.schedule.period or span) if span > 0 else 0
        if repeats % 1 or not 1 <= repeats <= divergence.MAX_STEPS:
            raise CertificateError(f"the span of a rate must be from 1 to {divergence.MAX_STEPS} whole periods")
        links = [link._replace(length=link.length and period) for link in links] * int(repeats)
        states, parameters, inputs = self.offsets()["gain"]
        offsets = Offsets([1] * len(states), [0] * len(parameters), inputs)
        found = divergence.parting(links, offsets, steps * int(repeats), self.precision - 1, self.pulse)
        return found.at_horizon if found else None

    def _of_plant(self, proof: Mapping[str, Any], found: Figures) -> None:
        system, bounds, count = self.system, found.at_most, len(self.system.states)
        partitions = proof.get("partitions", [UNSPLIT] * len(self.samples))
        links = self.links(schema.array(partitions, "partitions", len(self.samples)))
        plants = [link.plant for link in links if link.length or system.discrete]
        found.jacobians["f"] = self.jacobians["f"].sparse(hull(plants))
        bounds["f_states"] = max(norm(plant, slice(count)) for plant in plants)
        bounds["f_controls"] = max(norm(plant, slice(len(self.moving), None)) for plant in plants)
        if not system.discrete:
            bounds["logarithmic_norm"] = max(map(divergence.logarithmic_norm, plants))
        written = schema.array(proof["steps"], "steps", len(links)) if "steps" in proof else []
        steps = [schema.integer(entry, "steps", 1, divergence.MAX_STEPS) for entry in written]
        if self.is_settled:
            found.span = schema.rational(proof["span"], "span") if "span" in proof else None
            if found.span is not None and (rate := self.rate(links, steps, found.span)) is not None:
                bounds["rate"] = rate
            return
        for name, offsets in self.offsets().items():
            if proved := divergence.parting(links, offsets, steps, self.precision - 1, self.pulse):
                bounds[name], bounds[f"peak_{name}"] = proved
        bounds["separation"] = max(span.width for span in self.flowpipe[-1].box)
        if "gain" in bounds and "input_gain" in bounds:
            apart = bounds["gain"] * _widest(system.sides) + bounds["input_gain"] * _widest(system.inputs)
            bounds["separation"] = min(bounds["separation"], apart)

    def figures(self, proof: Mapping[str, Any]) -> Figures:
        """All that follows from the choices in `proof`."""
        found, network = Figures(), self.system.network
        for name, forms in schema.table(proof.get("forms", {}), "forms", self.jacobians).items():
            self.jacobians[name].adopt_all(forms, f"forms of {name}", self.pulse)
        if network:
            found.activations = self._slopes(network, proof.get("activations"))
            found.at_most["network"] = width.global_constant(network.layers, found.activations)
        if network and (self.flowpipe or not self.system.states):
            self._of_network(network, proof, found)
        if self.flowpipe:
            self._of_plant(proof, found)
        return found
