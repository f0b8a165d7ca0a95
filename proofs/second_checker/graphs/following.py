"""Exponential steps within a flight: its linear part, and the stretch that it may continue."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from flint import arb_mat, ctx, fmpq

from ..decisions.deciding import Deciding
from ..exponential.defect import Defect
from ..exponential.propagator import LinearPart
from ..exponential.step import Exponential, follow
from ..exponential.stretch import Stretch
from ..language.expression import Node
from ..models.model import Model
from ..numbers.interval import ZERO, Interval
from .flight import Flight

Matrix = tuple[tuple[fmpq, ...], ...]


@lru_cache(maxsize=8)
def _linear_part(on_states: Matrix, on_inputs: Matrix, bits: int) -> LinearPart:
    inputs = arb_mat(len(on_inputs), len(on_inputs[0]), [entry for row in on_inputs for entry in row])
    return LinearPart(arb_mat(list(map(list, on_states))), inputs)


def _varying(flight: Flight) -> dict[str, Interval]:
    return {label: side for label, side in flight.plan.inputs(flight.time, flight.time).items() if side.radius}


def prepare(flight: Flight, keys: Exponential) -> Stretch:
    """The stretch that the step belongs to. The flight's models become those of the stretch."""
    plan, stretch = flight.plan, flight.stretch
    moving = [x for x in plan.problem.dynamics if x in plan.problem.moving]
    rows, varying = [(flight.linear or {}).get(x, {}) for x in moving], _varying(flight)
    on_states = tuple(tuple(row.get(x, ZERO) for x in moving) for row in rows)
    on_inputs = tuple(tuple(row.get(x, ZERO) * side.radius for x, side in varying.items()) for row in rows)
    linear = _linear_part(on_states, on_inputs, ctx.prec)
    if not (keys.continued and stretch and stretch.linear is linear):
        flight.thin({x: model for x, model in flight.models.items() if x not in plan.problem.inputs})
        stretch = Stretch.begin(linear, flight.models, plan.space.symbols)
    flight.models, plan.space.symbols = dict(stretch.models), stretch.symbols
    return stretch


def integrate_exactly(
    flight: Flight,
    stretch: Stretch,
    field: Mapping[str, Node],
    others: Deciding,
    length: fmpq,
    degree: int,
    keys: Exponential,
) -> tuple[dict[str, Model], dict[str, Model], Stretch]:
    effort = flight.plan.effort
    keys = replace(
        keys,
        noise_degree=keys.noise_degree + effort.extra_degree * (keys.noise_degree >= degree),
        pieces=keys.pieces * effort.symbols_factor,
        kept=keys.kept * effort.symbols_factor,
    )
    defect = Defect(field, others, _varying(flight), stretch.linear, flight.plan.problem.clock.rate.ball())
    tube, ends, stretch = follow(stretch, defect, length, degree + effort.extra_degree, keys)
    return dict(zip(field, tube, strict=True)), dict(zip(field, ends, strict=True)), stretch
