"""The dual simplex method in floats, on many small linear programs at once.

A tree of splits has thousands of programs, each a few pivots from its parent's. One call of a general solver
costs more than all of those pivots. Every sum here is taken in order, so that no program depends on the others.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ...kernel.numbers.exact import Integers
from ..simulation.approx import Floats

_TOLERANCE, _LEAST_PIVOT, _NEVER = 1e-7, 1e-9, 1e300


class Tableau(NamedTuple):
    """A program over variables that lie between 0 and their `widths`, to be solved until its bound is `enough`.

    `entries[j, i]` is the factor of `nonbasic[j - 1]` in `basic[i - 1]`, where j = 0 stands for the constant and
    i = 0 for what is minimised. As every variable is bounded, the latter alone always gives a lower bound.
    """

    entries: Floats
    nonbasic: Integers
    basic: Integers
    widths: Floats
    enough: Floats


class Solutions(NamedTuple):
    slots: Integers
    bounds: Floats
    values: Floats  # of every variable, which are feasible only at an optimum
    costs: Floats  # the reduced cost of every variable


@cache
def _blas() -> tuple[Any, ThreadpoolController]:
    """Loading scipy takes longer than many a proof, so it waits until it is needed."""
    from scipy.linalg.blas import dger

    return dger, ThreadpoolController()


class _State(NamedTuple):
    """The small arrays of some programs."""

    slots: Integers
    costs: Floats  # of the nonbasic variables, as in the entries
    corner: Floats  # those variables, each at its cheaper end
    spans: Floats  # from there to their other ends
    values: Floats  # of the rows at that corner
    widths: Floats  # of the rows
    lengths: Floats  # of the rows, squared, as Devex estimates them

    def take(self, chosen: Integers) -> "_State":
        return _State(*(part[chosen] for part in self))


class _Step(NamedTuple):
    """The row that is most out of its range gets a multiplier, which rises for as long as the bound does."""

    row: Integers
    entries: Floats  # of that row
    column: Integers  # whose cost the multiplier brings to 0
    flips: Integers  # whether it changes the sign of each other cost
    multiplier: Floats
    bound: Floats
    is_last: Integers


class Pool:
    """Programs in numbered slots. The smaller ones are filled up with the variable `spare`, which has no width."""

    def __init__(self, roots: Sequence[Tableau]) -> None:
        count, self.spare = len(roots), max(len(root.widths) for root in roots)
        columns, rows = np.max([root.entries.shape for root in roots], axis=0)
        basis = np.full((count, columns - 1), self.spare), np.full((count, rows - 1), self.spare)
        self._all = Tableau(
            np.zeros((count, columns, rows)), *basis, np.zeros((count, self.spare + 1)), np.zeros(count)
        )
        for slot, root in enumerate(roots):
            for whole, part in zip(self._all, root, strict=True):
                whole[slot : slot + 1][_corner(part)] = part
        (entries, nonbasic, basic, widths, _), slots = self._all, np.arange(count)
        is_upper, column_widths = entries[:, 1:, 0] < 0, widths[slots[:, None], nonbasic]
        corner, spans = is_upper * column_widths, np.where(is_upper, -column_widths, column_widths)
        values = entries[:, 0] + np.einsum("bji,bj->bi", entries[:, 1:], corner)
        lengths = 1 + np.einsum("bji,bji->bi", entries[:, 1:, 1:], entries[:, 1:, 1:])
        self._state = _State(
            slots, entries[:, 1:, 0].copy(), corner, spans, values, widths[slots[:, None], basic], lengths
        )
        self._free: list[int] = []

    def release(self, slots: Integers) -> None:
        self._free += slots.tolist()

    def copies(self, slots: Integers) -> Integers:
        if len(self._free) < len(slots):
            size = len(self._all.enough)
            more = 2 * size + len(slots)
            self._all = Tableau(*(_extended(part, more) for part in self._all))
            self._state = _State(np.arange(more), *(_extended(part, more) for part in self._state[1:]))
            self._free += range(more - 1, size - 1, -1)
        new = np.array([self._free.pop() for _ in slots], dtype=int)
        for array in (*self._all[1:], *self._state[1:]):
            array[new] = array[slots]
        for target, source in zip(new.tolist(), slots.tolist(), strict=True):
            self._all.entries[target] = self._all.entries[source]
        return new

    def fix(self, slots: Integers, variables: Integers) -> None:
        """Hold one basic variable of each program at 0."""
        self._all.widths[slots, variables] = 0
        self._state.widths[slots] *= self._all.basic[slots] != variables[:, None]

    def advance(self, slots: Integers, most_pivots: int, pulse: Callable[[], None]) -> tuple[Solutions, Integers]:
        """Those of `slots` that are now optimal or have a bound that is enough, and how many pivots each slot took."""
        state, places, counts = self._state.take(slots), np.arange(len(slots)), np.full(len(slots), most_pivots)
        rows, multipliers, bounds = np.zeros(len(slots), dtype=int), *np.zeros((2, len(slots)))
        with _blas()[1].limit(limits=1):
            for pivots in range(most_pivots):
                pulse()
                step = self._choose(state)
                if (done := step.is_last).any():
                    ended, going = places[done], np.flatnonzero(~done)
                    rows[ended], multipliers[ended], bounds[ended] = (
                        step.row[done],
                        step.multiplier[done],
                        step.bound[done],
                    )
                    counts[ended] = pivots
                    self._store(state.take(done))
                    state, places, step = state.take(going), places[going], _Step(*(part[going] for part in step))
                if not len(places):
                    break
                self._flip(state, step.flips)
                self._pivot(state, step)
        self._store(state)
        done = counts < most_pivots
        return self._solutions(slots[done], rows[done], multipliers[done], bounds[done]), counts

    def _store(self, state: _State) -> None:
        for whole, part in zip(self._state[1:], state[1:], strict=True):
            whole[state.slots] = part

    def _choose(self, state: _State) -> _Step:
        each, enough = np.arange(len(state.slots)), self._all.enough[state.slots]
        bounds, values = state.values[:, 0], state.values[:, 1:]
        excess = np.maximum(np.maximum(-values, values - state.widths) - _TOLERANCE, 0)
        row = (excess * excess / state.lengths).argmax(axis=1)
        excess, sign = excess[each, row], np.where(values[each, row] < 0, 1.0, -1.0)
        entries = self._all.entries[state.slots, :, row + 1]

        # The bound rises at the rate `excess`, and more slowly after each cost that has changed its sign.
        falls = entries[:, 1:] * state.spans * sign[:, None]
        falls *= falls > _LEAST_PIVOT
        ratios = np.divide(abs(state.costs * state.spans), falls, out=np.full(falls.shape, _NEVER), where=falls > 0)
        order = ratios.argsort(axis=1, kind="stable")
        rates = excess[:, None] - falls[each[:, None], order].cumsum(axis=1)
        column = order[each, (rates <= 0).argmax(axis=1)]
        # If it never stops, the program is infeasible, and any bound can be had.
        is_empty = rates[:, -1] > 0
        endless = np.maximum(100 * enough - bounds, 0) / np.where(is_empty, rates[:, -1], 1)
        multiplier = np.where(is_empty, endless, ratios[each, column]) * (excess > 0)
        passed = np.maximum(multiplier[:, None] - ratios, 0)
        bounds = bounds + multiplier * excess - (falls * passed).cumsum(axis=1)[:, -1]
        is_last = ~((excess > 0) & (bounds < enough))
        return _Step(row, entries, column, passed > 0, multiplier * sign, bounds, is_last)

    def _flip(self, state: _State, flips: Integers) -> None:
        programs, columns = place = np.nonzero(flips)
        changes = self._all.entries[state.slots[programs], columns + 1] * state.spans[place][:, None]
        cells = programs[:, None] * changes.shape[1] + np.arange(changes.shape[1])
        state.values[:] += np.bincount(cells.ravel(), changes.ravel(), state.values.size).reshape(state.values.shape)
        state.corner[place] += state.spans[place]
        state.spans[place] *= -1

    def _pivot(self, state: _State, step: _Step) -> None:
        (entries, nonbasic, basic, widths, _), slots, each = self._all, state.slots, np.arange(len(state.slots))
        row, column, pivot_row, pivot_column = step.row, step.column, step.entries, entries[slots, step.column + 1]
        pivot, leaving, width = pivot_row[each, column + 1], state.values[each, row + 1], state.widths[each, row]
        end = (leaving > 0) * width
        move = (end - leaving) / pivot
        state.values[:] += pivot_column * move[:, None]
        state.values[each, row + 1], state.corner[each, column] = state.corner[each, column] + move, end
        state.spans[each, column] = width - 2 * end
        nonbasic[slots, column], basic[slots, row] = basic[slots, row], nonbasic[slots, column]
        state.widths[each, row] = widths[slots, basic[slots, row]]
        reference = state.lengths[each, row] / pivot**2
        np.maximum(state.lengths, pivot_column[:, 1:] ** 2 * reference[:, None], out=state.lengths)
        state.lengths[each, row] = np.maximum(reference, 1)
        pivot_row[each, column + 1] -= 1
        pivot_column[each, row + 1] += 1
        state.costs[:] -= pivot_row[:, 1:] * (pivot_column[:, 0] / pivot)[:, None]
        dger, matrices = _blas()[0], entries.swapaxes(1, 2)
        for slot, factor, x, y in zip(slots.tolist(), (-1 / pivot).tolist(), pivot_column, pivot_row, strict=True):
            dger(factor, x, y, 1, 1, matrices[slot], 1, 1, 1)  # adds a multiple of the outer product, in place

    def _solutions(self, slots: Integers, rows: Integers, steps: Floats, bounds: Floats) -> Solutions:
        """With the multipliers `steps` on `rows`, which takes the place of a last pivot."""
        (entries, nonbasic, basic, *_), each = self._all, np.arange(len(slots))
        values, costs = np.zeros((2, len(slots), self.spare + 1))
        values[each[:, None], basic[slots]] = self._state.values[slots, 1:]
        values[each[:, None], nonbasic[slots]] = self._state.corner[slots]
        costs[each[:, None], nonbasic[slots]] = entries[slots, 1:, 0] - steps[:, None] * entries[slots, 1:, rows + 1]
        costs[each, basic[slots, rows]] = steps
        return Solutions(slots, np.nan_to_num(bounds, nan=-np.inf), values, costs)


def _corner(part: Floats) -> tuple[slice, ...]:
    return slice(None), *map(slice, np.shape(part))


def _extended(array: Floats, length: int) -> Floats:
    result = np.empty((length, *array.shape[1:]), array.dtype)
    result[: len(array)] = array
    return result
