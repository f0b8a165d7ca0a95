"""The rule "taylor": a network alone on the Taylor models of one cell."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial

from ..errors import DomainError
from ..language.condition import NO_OBLIGATION, Margin
from ..language.expression import shared
from ..language.rationals import Exact
from ..models.basis import basis
from ..models.symbols import forget_symbols, name_radii
from ..models.taylor import MIN_BITS, Models, stack
from ..networks.network import Network
from ..numbers.interval import Interval
from ..problem import tree
from ..problem.system import System
from ..problem.tree import Path, Side, exact_values
from .outcome import Outcome
from .scope import Context, Scope
from .segment import Hint, Segment


def box_models(sides: Sequence[Side], path: Path, order: int, precision: int) -> Models:
    """One row for each side of the cell. Every point of the cell has its value of the variables."""
    bits, variables = max(precision - 1, MIN_BITS), [axis for axis, side in enumerate(sides) if not side.is_point]
    monomials = basis(len(variables), order)
    columns = [variables.index(axis) + 1 if axis in variables else -1 for axis in range(len(sides))]
    return Models.of_box(monomials, bits, tree.cell(sides, path, bits + 8), columns, monomials.size + 1)


def cell_limits(system: System, path: Path, bits: int) -> dict[str, Interval]:
    cell = zip(system.sides, tree.cell(list(system.sides.values()), path, bits), strict=True)
    return {name: span for name, span in cell if name not in system.starts}


def cell_models(system: System, path: Path, order: int, precision: int) -> Models:
    """The initial states, or without a plant the inputs, and then the parameters."""
    models = box_models(list(system.sides.values()), path, order, precision)
    if not system.starts:
        return models
    starts = [system.starts.get(name, shared("variable", name=name)) for name in system.sides]
    return forget_symbols(Scope(tuple(system.sides), models, order + 2, Context(Exact({})))(starts), models.width)


def read_by_network(system: System, names: tuple[str, ...], values: Models) -> Models:
    """Models of the network's inputs. They may have more noise symbols than `values`."""
    scope = Scope(names, name_radii(values, all_rows=False), values.basis.order + 2, Context(Exact({})))
    return name_radii(scope(system.network_inputs), all_rows=False)


def _instant(system: System, path: Path, names: tuple[str, ...], models: Models, pulse: Callable[[], None]) -> Segment:
    limits = partial(cell_limits, system, path, models.bits)
    context = Context(Exact(exact_values(system.sides)), limits, pulse=pulse)
    return Segment(names, models, Fraction(0), Fraction(0), lambda _: context)


def network_segment(
    system: System,
    network: Network | None,
    path: Path,
    order: int,
    precision: int,
    pulse: Callable[[], None] = lambda: None,
) -> Segment:
    """Models of the inputs, and of the outputs of any [network], on one cell."""
    parts = [cell_models(system, path, order, precision)]
    if network:
        read = read_by_network(system, tuple(system.sides), parts[0])
        outputs = network.on_models(read, system.rounding, relate_outputs=True, pulse=pulse)
        parts.append(name_radii(outputs, all_rows=False))
    return _instant(system, path, (*system.sides, *system.outputs), stack(parts), pulse)


def by_models(system: System, segment: Segment, hints: Mapping[int, Hint]) -> Outcome:
    """The rule "taylor", on what `network_segment` returned."""
    margins: list[Margin | None] = [
        segment.margin(requirement.condition, requirement.windows, hints.get(index, Hint()).splits)
        for index, requirement in enumerate(system.requirements)
    ]
    if system.observed and not system.requirements:
        return Outcome([], segment.scope((segment.start, segment.end))(list(system.observed.values())).ranges(), [])
    return Outcome(margins, segment.models.take(slice(len(system.sides), None)).ranges(), [])


def by_exclusion(system: System, path: Path, precision: int, pulse: Callable[[], None]) -> Outcome:
    """The rule "excluded": no point of the cell meets the assumption. Raises DomainError unless that is shown."""
    segment = _instant(system, path, tuple(system.sides), cell_models(system, path, 1, precision), pulse)
    if not system.assumption or not segment.margin_on(system.assumption.negated(), (segment.start, segment.end)).holds:
        raise DomainError("a cell is not shown to lie outside the assumption")
    return Outcome([NO_OBLIGATION] * len(system.requirements), [], [])
