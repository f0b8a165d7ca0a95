"""Taking exponential steps wherever they do more for their cost than plain ones."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ...kernel.errors import EmptyError, EnclosureError, StepError
from ...kernel.language.expression import Expression
from ...kernel.numbers.exact import MACHINE_BITS
from ...kernel.problem.schedule import NEVER
from ...kernel.rules.flow import graph
from ...kernel.rules.flow.exponential import MAX_PIECES, Choices
from ...kernel.rules.flow.run import Run
from ..attempt import Task
from ..simulation.approx import Floats, approx_coefficients
from .crossing import Course
from .exponential_errors import cost_to_margins, losses
from .linearisation import Linearisation
from .stepping import Shape, Shaper, Step, Stepper

Rows = Mapping[str, Mapping[str, str]]

_COST = 8  # in plain steps, with a margin. A first exponential step must be this much longer.
_MANY_STATES = 12  # from here on, thinning symbols and finding an exponential cost more than a step
_LINEAR, _NEARLY_LINEAR = 1e-6, 0.02  # the share by which the Jacobian changes
_ROUNDS = 4
_FEW_SYMBOLS, _MANY_SYMBOLS = 32, 600
_MIN_STEPS = 16  # over the horizon
_SHORTEST = 64  # a step is not cut below this share of the fastest mode's time, where a plain one does as well


def _sides(shaper: Shaper) -> Mapping[Expression, int]:
    return {**shaper.leave, **shaper.watch} if isinstance(shaper, Course) else {}


class ExponentialStepper(Stepper):
    """Tries an exponential step now and then, less often after each that fails, and keeps to them while they pay.

    They pay by their length where a plant is stiff. Where it is nearly linear, and is large or has inputs that vary,
    they are *preferred* at any length, as a stretch of them does not wrap.
    """

    def __init__(self, task: Task, run: Run, tolerance: float, longest: Fraction) -> None:
        super().__init__(run, tolerance, task.span, longest, task.spread)
        self._task, self._is_large = task, len(run.system.states) >= _MANY_STATES
        self._is_preferred: bool | None = None if self._is_large or self._is_disturbed else False
        self._ceiling = min(longest, task.span / _MIN_STEPS)
        self._stride: Fraction | None = None  # the length of the next exponential step, while they are being taken
        self._opening = self._ceiling  # the most for the first in a period
        self._wait = self._patience = 2  # plain steps until the next trial, and between the last two
        self._worthwhile = Fraction(0)  # the least length for that trial
        self._pause = self._setbacks = 0  # steps until a longer one is tried, and how many have failed lately
        self._crawl = 0  # steps in a row that were hardly longer than the shortest
        self._calm = 0  # steps in a row that were no longer than a plain one could be
        self._matrix: Floats = None
        self._rows: Rows = {}  # the same, as the kernel has it
        self._written: Rows = self._rows  # and as the moves so far have it
        self._peaks: Floats = 0.0

    @property
    def length(self) -> Fraction:
        return self._stride or super().length

    def pending_moves(self, step: Step) -> list[dict[str, Any]]:
        """What must be written before a step that has been taken."""
        if not step.shape.plan.exponential or self._written is self._rows:
            return []
        changed = {state: row for state, row in self._rows.items() if row != self._written.get(state, {})}
        self._written = self._rows
        return [{"linear": changed}]

    def _aligned(self, wanted: Fraction) -> Fraction:
        """Lengths that are halvings of the period share their exponentials."""
        start, end = self.run.system.schedule.period_at(self.run.time)
        length = self._ceiling if end == NEVER else end - start
        while length > wanted:
            length /= 2
        parts = ((self.run.time - start) / length).denominator
        return length / parts if parts.bit_count() == 1 and parts <= 1024 else length

    def _linearise(self, local: Linearisation, length: Fraction) -> float:
        """Returns how far the Jacobian strays from the matrix. A new matrix ends the stretch, so a near one is kept."""
        bend = local.bend(0.0, length)
        matrix = local.constant(_LINEAR) if bend < _LINEAR else local.midway(length)
        near = _NEARLY_LINEAR if self._is_preferred or self._is_large else _LINEAR
        if self._matrix is None or local.distance(self._matrix, matrix) > near:
            self._matrix, self._rows = matrix, local.written(matrix)
            graph.move(self.run, {"linear": self._rows})
        return max(bend, local.distance(self._matrix, matrix))

    def _choices(self, local: Linearisation, length: Fraction, degree: int) -> Choices:
        run, system, is_linear = self.run, self.run.system, self._linearise(local, length) < _LINEAR
        # Errors have fast parts. A polynomial that follows those has large coefficients, which products magnify.
        choices = Choices(
            rounds=1 + system.reads_time if is_linear else 2 if self._is_preferred else _ROUNDS,
            noise_degree=degree if is_linear or self._is_large else 1,
            continued=self._written is self._rows and (is_linear or self._is_large),
        )
        if not self._is_disturbed:
            return choices
        swings = local.fastest * float(length)
        pieces = min(1 + 4 * swings, 16 + 3 * math.log2(1 + swings)) * max(1e-6 / self._tolerance, 1) ** 0.25
        # Symbols matter only to a later stretch, and to what reads several states.
        is_last = is_linear and run.limit == system.horizon and not system.decides
        relates = any(len(requirement.condition.variables) > 1 for requirement in system.requirements)
        kept = _FEW_SYMBOLS if is_last and not relates else _MANY_SYMBOLS
        return choices._replace(pieces=int(min(pieces, MAX_PIECES)), kept=kept)

    def _try_exponential(self, shape: Shape, local: Linearisation) -> Step:
        run, length, degree = self.run, shape.length, 7 if self.run.carried.bits <= MACHINE_BITS else 11
        shape = shape._replace(plan=shape.plan._replace(exponential=self._choices(local, length, degree)))
        segment = run.attempt(length, degree, shape.plan)
        if (result := run.last_exponential) is None:
            raise AssertionError("an exponential attempt leaves its result")
        if run.relaxed:  # its error would count for the whole stretch
            raise StepError("a decision is open")
        lost = losses(run, result, local, length, self.controls)
        before, after = local.centre[: local.count], approx_coefficients(result.end)[:, 0]
        sizes, widths = abs(after[:, 0]), abs(after[:, 1:]).sum(axis=1)
        noise = abs(after[:, result.end.basis.size :]).sum(axis=1)
        allowed = self._allowance(length, sizes, widths, noise, lost.rounding)
        allowed += self._share * (lost.in_space + 0.1 * lost.in_controls + lost.pushed)
        # The error of the tube does not last, so it need only keep the flowpipe in shape, and leave the margins.
        peaks = np.maximum(self._peaks, np.maximum(sizes + widths, abs(before) + local.radii[: local.count]))
        if self._task.for_bounds:
            room = 0.05 * (widths + abs(after[:, 0] - before)) + 1e-3 * (peaks + 1e-3 * peaks.max())
        else:
            room = 0.1 * (peaks + 0.01 * peaks.max())
            if run.time and run.time == self._period_start:  # a sample starts a fast transient, which is all error
                room += 1.5 * (abs(after[:, 0] - before) + widths + local.radii[: local.count])
        lasting = lost.in_time if self._task.for_bounds and segment.end == run.system.horizon else lost.lasting
        excess = float(np.maximum(lasting / allowed, lost.stray / (room + allowed)).max())
        if excess <= 1 and (strays := float((lost.stray / allowed).max())) > 1:
            excess = max(excess, min(cost_to_margins(run, segment, lost.stray), strays))
        self._peaks = peaks if excess <= 1 else self._peaks
        return Step(segment, shape, degree, *lost[:4], excess, from_series=False, in_inputs=lost.pushed / 100)

    def _exponential(self, shaper: Shaper, local: Linearisation, length: Fraction, shortest: float) -> Step | None:
        """The longest step from `length` down to `shortest` that keeps within its allowance."""
        while not (shape := shaper(min(self._aligned(length), self.run.limit - self.run.time))).plan.pace:
            try:
                if (step := self._try_exponential(shape, local)).excess <= 1:
                    self._stride, self._calm = length, (self._calm + 1) * (local.fastest * length < 2)
                    return step
            except EmptyError:
                raise
            except EnclosureError:
                pass
            self._pause, self._setbacks = min(2 << self._setbacks, 16), self._setbacks + 1
            if (length := shape.length / 2) < shortest:
                self._is_preferred = False
                break
        return None

    def _shortest(self, local: Linearisation) -> float:
        if self._is_preferred:
            return min(float(self._ceiling), 1 / (local.fastest + 1e-300)) / _SHORTEST
        return 2 * float(self._length)

    def _trial(self, shaper: Shaper) -> Step | None:
        run, length, sides = self.run, _COST * self._length, _sides(shaper)
        if self._is_preferred is None:
            bend = Linearisation(run, length, sides).bend(self._task.spread, self._task.span)
            self._is_preferred = bend < _NEARLY_LINEAR
        if self._is_preferred:
            local = Linearisation(run, self._ceiling / 2**20, sides)
            length = self._ceiling / 2 ** max(math.ceil(math.log2(local.fastest * self._ceiling / 2 + 1e-9)), 0)
            return self._exponential(shaper, local, length, self._shortest(local))
        self._wait, room = self._wait - 1, min(self._ceiling, run.limit - run.time)
        length = max(length, self._worthwhile)
        if self._wait > 0 or length > room or 2 * self._aligned(length) <= length:
            return None
        local = Linearisation(run, length, sides)
        if local.fastest * length < _COST <= local.fastest * room / _COST:  # it is stiff, and steps are shorter still
            self._worthwhile = 2 * length
            return None
        self._wait = self._patience = 2 * self._patience
        self._worthwhile = Fraction(0)
        return self._exponential(shaper, local, length, float(length)) if local.fastest * length >= 2 else None

    def step(self, shaper: Shaper) -> Step:
        run, step, is_opening = self.run, None, self.run.time == self._period_start
        if run.in_step and self._stride is None:
            step = self._trial(shaper)
        elif run.in_step and self._stride:
            length, sides = min(self._stride, self._opening) if is_opening else self._stride, _sides(shaper)
            local = Linearisation(run, min(self._aligned(length), run.limit - run.time), sides)
            step = self._exponential(shaper, local, length, self._shortest(local))
            self._crawl = (self._crawl + 1) * (length < _COST * self._shortest(local))
            self._is_preferred = self._is_preferred and self._crawl < 2 * _COST
        if step is None or self._stride is None:
            self._stride, self._calm = None, 0
            return super().step(shaper)
        self._pause, self._setbacks = (0, 0) if is_opening else (self._pause - 1, self._setbacks)
        if self._pause <= 0 and step.excess < 0.2 and step.shape.length > self._stride / 2:
            self._stride, self._setbacks = min(2 * self._stride, self._ceiling), max(self._setbacks - 1, 0)
        if step.shape.length >= 2 * _COST * self._length:  # they have paid, so they may again
            self._wait = self._patience = 2
        self._opening = self._stride if is_opening else self._opening
        if self._calm > _COST and not self._is_preferred:
            self._stride, self._calm = None, 0
        return step
