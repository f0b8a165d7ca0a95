"""Runs that jump and switch between samples. Each has its own clock, and ends a step where its next event is.

During a step the decisions in the dynamics are held. A run that is pushed back to a switching surface from
both sides slides along it, with the mixture of the two fields that Filippov defines.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...kernel.language.expression import DECISIONS, Expression, nodes, shared, variables
from ...kernel.problem.system import System
from .approx import Floats, approx_function, approx_rows
from .runge_kutta import Stride, next_length
from .stiff import Solver

_MAX_ROUNDS = 20_000  # from one sample or switch to the next
_MAX_QUICK_JUMPS = 24  # in a row, each less than a billionth of the horizon after the last
_MAX_QUICK_SWITCHES = 8
_GRID = np.linspace(0, 1, 17)[1:, None]
_ZOOMS = 10

Values = dict[Any, Any]


def moving_decisions(system: System) -> list[Expression]:
    """Those in the dynamics that may change between samples."""
    found = (node for node in nodes(system.flow) if node.operation in DECISIONS)
    return [node for node in found if not variables([node]).isdisjoint(system.moving - set(system.inputs))]


class Events:
    """Follows one batch of runs. `jumps` lists (which runs, their times, the index of the jump) as they are taken."""

    def __init__(self, system: System, count: int, pulse: Callable[[], None], solver: Solver) -> None:
        self._system, self._count, self._pulse, self._solver = system, count, pulse, solver
        self._decisions, self._horizon = tuple(moving_decisions(system)), float(system.horizon)
        self._guards = tuple(jump.when for jump in system.jumps)
        self._surfaces: dict[frozenset[Expression], list[Expression]] = {}  # a comparison, and the same turned round
        for node in (node for node in self._decisions if node.operation == "at_least"):
            self._surfaces.setdefault(frozenset(node.arguments), []).append(node)
        self._sliding = {key: np.zeros(count, dtype=bool) for key in self._surfaces}
        self._step, self._last_jump = np.full(count, self._horizon / 64), np.full(count, -np.inf)
        self._quick_jumps, self._peaks = np.zeros(count), np.zeros(count)
        self.zeno = np.full(count, np.nan)  # when each run's jumps pile up
        self.jumps: list[tuple[Floats, Floats, int]] = []

    def _at(self, values: Values, time: Any, state: Floats) -> Values:
        return {**values, **dict(zip(self._system.states, state, strict=True)), "t": time}

    def jump(self, values: Values, time: Any, state: Floats, seen: Callable[[Values], None]) -> Floats:
        """Take every jump that is due. `seen` gets the values on both sides of each."""
        while self._guards:
            here = self._at(values, time, state)
            due = (approx_rows(self._guards, here, self._count) > 0) & np.isfinite(state).all(axis=0)
            if not (taken := due.any(axis=0)).any():
                break
            seen(here)
            state, first, times = state.copy(), due.argmax(axis=0), np.broadcast_to(time, self._count)
            for index, jump in enumerate(self._system.jumps):
                if (runs := taken & (first == index)).any():
                    new = approx_rows(tuple(jump.set.values()), here, self._count)
                    state[np.ix_([self._system.states.index(name) for name in jump.set], runs)] = new[:, runs]
                    self.jumps.append((np.flatnonzero(runs), times[runs], index))
            is_quick = times - self._last_jump < 1e-9 * self._horizon
            self._quick_jumps = np.where(taken, is_quick * (self._quick_jumps + 1), self._quick_jumps)
            self._last_jump = np.where(taken, times, self._last_jump)
            piled = taken & (self._quick_jumps > _MAX_QUICK_JUMPS)
            state[:, piled], self.zeno[piled] = np.nan, times[piled]
            seen(self._at(values, time, state))
        return state

    def _sides(self, twins: list[Expression], here: Values) -> tuple[list[Floats], list[Floats]]:
        """The fields below and above a surface, and how fast each moves the slack."""
        slack, fields, rates = approx_function((shared("sub", *twins[0].arguments),)), [], []
        state = np.array([here[name] for name in self._system.states])
        for side in (0.0, 1.0):
            held = {**here, **{x: side if x.arguments == twins[0].arguments else 1 - side for x in twins}}
            fields.append(approx_rows(self._system.flow, held, self._count))
            nudge = 1e-6 * np.minimum((abs(state) + 1e-3).max(axis=0) / (abs(fields[-1]).max(axis=0) + 1e-300), 1)
            ends = [slack(self._at(held, here["t"] + h, state + h * fields[-1]))[0] for h in (-nudge, nudge)]
            rates.append((ends[1] - ends[0]) / (2 * nudge))
        return fields, rates

    def _field(self, held: Values, time: Any, state: Floats) -> Floats:
        here = self._at(held, time, state)
        slope = approx_rows(self._system.flow, here, self._count)
        for key, twins in self._surfaces.items():
            if self._sliding[key].any():
                (below, above), (up, down) = self._sides(twins, here)
                share = np.clip(np.nan_to_num(up / (up - down), nan=0.5), 0, 1)
                slope = slope + np.where(self._sliding[key], below + share * (above - below), slope) - slope
        return slope

    def _update_sliding(self, here: Values, before: Floats, after: Floats) -> None:
        """`before` and `after` are the decisions on either side of the end of a step."""
        for key, twins in self._surfaces.items():
            rows = [self._decisions.index(twin) for twin in twins]
            if (on_surface := self._sliding[key] | (before[rows] != after[rows]).any(axis=0)).any():
                up, down = self._sides(twins, here)[1]
                self._sliding[key] = on_surface & (up > 0) & (down < 0)

    def _first_event(self, values: Values, step: Stride, held: Floats, watched: Floats) -> Floats:
        """The share of the step that each run can take: all of it, or up to just after its first event."""

        def happens(shares: Floats) -> Floats:
            here = self._at(values, step.start + step.length * shares, step.between(shares))
            found = approx_function((*self._decisions, *self._guards))(here)
            result = np.zeros((len(shares), self._count), dtype=bool)
            for row, value in enumerate(found):
                result |= (abs(value - held[row]) > 0) & watched[row] if row < len(held) else value > 0
            return result

        low, width, is_cut = np.zeros(self._count), 1.0, happens(_GRID).any(axis=0)
        for _ in range(_ZOOMS if is_cut.any() else 0):
            found = happens(low + width * _GRID)
            width /= len(_GRID)
            low += width * np.where(found.any(axis=0), found.argmax(axis=0), len(_GRID) - 1)
        return np.where(is_cut, low + width, 1.0)

    def _heed(self, state: Floats) -> Floats:
        """How much of a step's error counts. A run that slides may rest at 0, where all that is left is rounding."""
        sizes = abs(state).max(axis=0)
        self._peaks = np.fmax(self._peaks, sizes)
        slides = np.any([np.zeros(self._count, dtype=bool), *self._sliding.values()], axis=0)
        return np.where(slides, (sizes + 1e-300) / (sizes + 1e-3 * self._peaks + 1e-300), 1)

    def follow(
        self,
        values: Values,
        state: Floats,
        start: float,
        stop: float,
        seen: Callable[[Callable[[Floats], Values]], None],
    ) -> Floats:
        """The states at `stop`. `seen` gets a view of each step and of both sides of each jump."""
        now, switches = np.full(self._count, start), np.zeros(self._count)
        held = approx_rows(self._decisions, self._at(values, now, state), self._count)
        for _ in range(_MAX_ROUNDS):
            if not (active := (now < stop) & np.isfinite(state).all(axis=0)).any():
                return state
            self._pulse()
            field = partial(self._field, {**values, **dict(zip(self._decisions, held, strict=True))})
            length = np.where(active, np.where(stop - now < 1.1 * self._step, stop - now, self._step), 0.0)
            step = self._solver.stride(field, now, length, state, field(now, state))
            step = step._replace(errors=step.errors * self._heed(state))
            is_taken = active & ((step.errors <= 1) | (length < self._horizon * 1e-10))
            wanted = np.minimum(next_length(length, step.errors), self._horizon / 40)
            self._step = np.where(active & (~is_taken | (length >= self._step)), wanted, self._step)
            watched = np.tile(is_taken & (switches < _MAX_QUICK_SWITCHES), (len(held), 1))
            for key, twins in self._surfaces.items():
                watched[[self._decisions.index(twin) for twin in twins]] &= ~self._sliding[key]
            step = step._replace(
                **{key: np.where(is_taken, getattr(step, key), state) for key in ("ahead", "slope_ahead")}
            )
            share = self._first_event(values, step, held, watched) * is_taken
            seen(partial(self._view, values, step, share))
            switches = np.where(is_taken, (switches + 1) * (share < 1e-3), switches)
            state = step.between(share[None])[:, 0]
            state[:, is_taken & ((step.errors > 1e5) | ~(abs(state).max(axis=0) < 1e300))] = np.nan
            now = np.where((share == 1) & (length == stop - now), stop, now + share * length)
            state = self.jump(values, now, state, lambda here: seen(lambda _: here))
            here = self._at(values, now, state)
            before, held = held, approx_rows(self._decisions, here, self._count)
            self._update_sliding({**here, **dict(zip(self._decisions, held, strict=True))}, before, held)
        return np.where(now < stop, np.nan, state)

    def _view(self, values: Values, step: Stride, share: Floats, looks: Floats) -> Values:
        return self._at(values, step.start + step.length * share * looks, step.between(share * looks))
