"""The rule "taylor": a network alone on the Taylor models of one cell."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction

from ..language.condition import Margin
from ..models.basis import basis
from ..models.program import program
from ..models.symbols import name_radii
from ..models.taylor import MIN_BITS, Models, stack
from ..networks.network import Network
from ..problem import tree
from ..problem.system import System
from ..problem.tree import Path
from .outcome import Outcome
from .segment import Hint, Segment


def cell_models(system: System, path: Path, order: int, precision: int) -> Models:
    """One row for each side of the cell. Every point of the cell has its value of the variables."""
    bits, variables = max(precision - 1, MIN_BITS), system.variables
    monomials = basis(len(variables), order)
    columns = [variables.index(axis) + 1 if axis in variables else -1 for axis in range(len(system.sides))]
    box = tree.cell(list(system.sides.values()), path, bits + 8)
    return Models.of_box(monomials, bits, box, columns, monomials.size + 1)


def read_by_network(system: System, names: tuple[str, ...], values: Models) -> Models:
    """Models of the network's inputs. They may have more noise symbols than `values`."""
    evaluate = program(system.network_inputs, names, values.bits)
    return name_radii(evaluate(name_radii(values, all_rows=False), values.basis.order + 2), all_rows=False)


def network_segment(
    system: System, network: Network, path: Path, order: int, precision: int, pulse: Callable[[], None]
) -> Segment:
    """Models of the inputs and outputs on one cell."""
    inputs = cell_models(system, path, order, precision)
    read = read_by_network(system, tuple(system.sides), inputs)
    outputs = network.on_models(read, system.rounding, relate_outputs=True, pulse=pulse)
    models = stack([inputs, name_radii(outputs, all_rows=False)])
    return Segment((*system.sides, *system.outputs), models, Fraction(0), Fraction(0))


def by_models(system: System, segment: Segment, hints: Mapping[int, Hint]) -> Outcome:
    """The rule "taylor", on what `network_segment` returned."""
    margins: list[Margin | None] = [
        segment.margin(requirement.condition, requirement.windows, hints.get(index, Hint()).splits)
        for index, requirement in enumerate(system.requirements)
    ]
    return Outcome(margins, segment.models.take(slice(len(system.sides), None)).ranges(), [])
