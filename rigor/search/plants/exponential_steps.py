"""Taking exponential steps wherever they do more for their cost than plain ones."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ...kernel.errors import DomainError, EmptyError, EnclosureError
from ...kernel.numbers.exact import MACHINE_BITS
from ...kernel.problem.schedule import NEVER
from ...kernel.rules.flow import graph
from ...kernel.rules.flow.exponential import Choices
from ...kernel.rules.flow.propagator import propagator
from ...kernel.rules.flow.run import Plan, Run
from ...kernel.rules.flow.stretch import SIZE_BITS
from ...kernel.rules.segment import Segment
from ..attempt import Task
from ..simulation.approx import Floats, approx_coefficients, approx_margin, approx_scaled
from .linearisation import Linearisation
from .stepping import Shape, Shaper, Step, Stepper

_COST = 8  # in plain steps, with a margin. A first exponential step must be this much longer.
_MANY_STATES = 12  # from here on, thinning symbols and finding an exponential cost more than a step
_LINEAR, _NEARLY_LINEAR = 1e-6, 0.02  # the share by which the Jacobian changes
_ROUNDS = 4
_FEW_SYMBOLS, _MANY_SYMBOLS = 32, 600
_MIN_STEPS = 16  # over the horizon
_MAX_HALVINGS = 40
_LOOKS = np.linspace(0, 1, 17)


class ExponentialStepper(Stepper):
    """Tries an exponential step now and then, less often after each that fails, and keeps to them while they pay.

    They pay by their length where a plant is stiff. Where it is nearly linear, and is large or has inputs that vary,
    they pay at any length, as a stretch of them does not wrap.
    """

    def __init__(self, task: Task, run: Run, tolerance: float, longest: Fraction) -> None:
        super().__init__(run, tolerance, task.span, longest, task.spread)
        self._task, self._is_large = task, len(run.system.states) >= _MANY_STATES
        self._ceiling = min(longest, task.span / _MIN_STEPS)
        self._stride: Fraction | None = None  # the length of the next exponential step, while they are being taken
        self._opening = self._ceiling  # that of the first in a period
        self._is_preferred: bool | None = None if self._is_large or self._is_disturbed else False
        self._wait, self._patience, self._calm, self._setbacks = 2, 2, 0, 0
        self._matrix: Floats = None
        self._rows: Mapping[str, Mapping[str, str]] = {}  # of the linear part, as the kernel has them
        self._written: Mapping[str, Mapping[str, str]] = self._rows  # and as the moves so far have them
        self._peaks: Floats = 0.0

    @property
    def length(self) -> Fraction:
        return self._stride or super().length

    def pending_moves(self, step: Step) -> list[dict[str, Any]]:
        """What must be written before a step that has been taken."""
        if not step.shape.plan.exponential or self._written is self._rows:
            return []
        changed = {state: row for state, row in self._rows.items() if row != self._written.get(state, {})}
        is_first, self._written = not self._written, self._rows
        return [{"linear": changed}] if changed or is_first else []

    def _aligned(self, wanted: Fraction) -> Fraction:
        """Lengths that are halvings of the period share their exponentials."""
        start, end = self.run.system.schedule.period_at(self.run.time)
        length = self._ceiling if end == NEVER else end - start
        while length > wanted:
            length /= 2
        offset = (self.run.time - start) / length
        return (
            length / offset.denominator
            if offset.denominator.bit_count() == 1 and offset.denominator <= 1024
            else length
        )

    def _linearise(self, local: Linearisation, length: Fraction) -> None:
        """A new matrix ends the stretch, so the old one is kept while it is near."""
        near = _NEARLY_LINEAR if self._is_preferred or self._is_large else _LINEAR
        matrix = local.midway(length)
        if self._matrix is None or local.distance(self._matrix, matrix) > near:
            self._matrix, self._rows = matrix, local.written(matrix)
            graph.move(self.run, {"linear": self._rows})

    def _choices(self, local: Linearisation, length: Fraction, degree: int) -> Choices:
        run, system, bend = self.run, self.run.system, local.bend(0.0)
        is_linear = max(bend, local.distance(self._matrix, local.here)) < _LINEAR
        rounds = 1 + system.reads_time if is_linear else _ROUNDS
        continued = self._written is self._rows and (is_linear or self._is_large)
        # Errors have fast parts. A polynomial that follows those has large coefficients, which products magnify.
        choices = Choices(rounds, degree if is_linear or self._is_large else 1, continued=continued)
        if not self._is_disturbed:
            return choices
        swings = local.fastest * float(length)
        pieces = int(min(1 + 4 * swings, 16 + 3 * math.log2(1 + swings), 64))
        # Symbols matter only to a later stretch, and to what reads several states.
        is_last = is_linear and run.limit == system.horizon and not system.decides
        relates = any(len(requirement.condition.variables) > 1 for requirement in system.requirements)
        return choices._replace(pieces=pieces, kept=_FEW_SYMBOLS if is_last and not relates else _MANY_SYMBOLS)

    def _cost_to_margins(self, segment: Segment, stray: Floats) -> float:
        """Above 1 if the tube's own error takes over a tenth of a margin that counts."""
        run, worst = self.run, 0.0
        for requirement, known in zip(run.system.requirements, run.margins, strict=True):
            if not (windows := run.windows(requirement, segment)) or (requirement.eventually and known and known.holds):
                continue
            first, last = ((t - segment.start) / (segment.end - segment.start) for t in (windows[0][0], windows[-1][1]))
            taus = float(first) + float(last - first) * _LOOKS
            centres = approx_coefficients(
                segment.models.holding(segment.models.data[:, :, :1], segment.models.exponent)
            )
            values = dict(
                zip(segment.names, centres[:, :, 0] @ taus ** np.arange(centres.shape[1])[:, None], strict=True)
            )
            condition = requirement.condition
            margins = approx_margin(condition, values) + 0 * taus
            loss = sum(
                abs(approx_margin(condition, values | {name: values[name] + size}) - margins).max()
                for name, size in zip(run.system.states, stray, strict=False)
                if name in condition.variables
            )
            if requirement.eventually:
                stake = abs(margins.max()) if margins.max() + loss > 0 else np.inf
            else:
                try:
                    least = min(segment.margin_on(condition, window) for window in windows)
                except DomainError:
                    least = None
                is_idle = least and known and least >= known
                stake = np.inf if is_idle else abs(float(least.value) + loss) if least else abs(margins.min())
            worst = max(worst, float(np.nan_to_num(10 * loss / (stake + 1e-300))))
        return worst

    def _try_exponential(self, shape: Shape, local: Linearisation) -> Step:
        run, length, count = self.run, shape.length, local.count
        self._linearise(local, length)
        degree = 7 if run.carried.bits <= MACHINE_BITS else 11
        shape = shape._replace(plan=Plan(exponential=self._choices(local, length, degree)))
        segment = run.attempt(length, degree, shape.plan)
        if (result := run.last_exponential) is None or (linear := run.linear_part) is None:
            raise AssertionError("an exponential attempt leaves its result")
        integral = approx_scaled(propagator(linear, length, degree + 1).integral, -linear.bits)
        radii = (
            integral
            @ approx_coefficients(result.defect.holding(result.defect.data[:, :, -1:], result.defect.exponent))[:, :, 0]
        )
        terms = integral @ abs(self._matrix) @ local.scales + local.scales[:count]
        rounding = np.minimum(
            radii.min(axis=1) * radii.shape[1], terms * count * result.defect.width * 2.0 ** (12 - run.carried.bits)
        )
        # What the derivative is unsure of even at the start is all that a shorter step cannot lower.
        in_space = integral @ approx_coefficients(run.slope)[:count, 0, -1]
        pushed = integral @ abs(self._matrix[:, count:]) @ local.radii[count:]
        if shape.plan.exponential and shape.plan.exponential.continued:
            in_space = radii[:, 0]
        in_space = np.minimum(in_space, radii.sum(axis=1))
        in_time = np.maximum(radii.sum(axis=1) - in_space - rounding, 0)

        before, after = local.centre[:count], approx_coefficients(result.end)[:, 0]
        sizes, widths = abs(after[:, 0]), abs(after[:, 1:]).sum(axis=1)
        noise = abs(after[:, result.end.basis.size :]).sum(axis=1)
        peaks = np.maximum(self._peaks, np.maximum(sizes + widths, abs(before) + local.radii[:count]))
        allowed = self._allowance(length, sizes, widths, noise, rounding) + self._share * (in_space + pushed)
        # The tube's own error does not last, so it need only keep the flowpipe in shape, and leave the margins.
        stray = approx_scaled(result.stray, -SIZE_BITS)
        if self._task.for_bounds:
            room = 0.05 * (widths + abs(after[:, 0] - before)) + 1e-3 * (peaks + 1e-3 * peaks.max())
        else:
            room = 0.1 * (peaks + 0.01 * peaks.max())
        excess = max(float((in_time / allowed).max()), float((stray / (room + 1e-300)).max()))
        if excess <= 1 and (stray > allowed).any():
            excess = max(excess, min(self._cost_to_margins(segment, stray), float((stray / allowed).max())))
        self._peaks = peaks if excess <= 1 else self._peaks
        return Step(segment, shape, degree, rounding, in_space, in_time, 0 * in_time, excess, from_series=False)

    def _exponential(self, shaper: Shaper, length: Fraction, shortest: Fraction) -> Step | None:
        """The longest step from `length` down to `shortest` that keeps within its allowance."""
        local = Linearisation(self.run, length)
        while length >= shortest:
            if (shape := shaper(self._aligned(length))).plan != Plan():
                return None
            try:
                if (step := self._try_exponential(shape, local)).excess <= 1:
                    self._calm = (self._calm + 1) * (local.fastest * length < 2)
                    self._stride = length
                    return step
            except EmptyError:
                raise
            except EnclosureError:
                pass
            length, self._rest = shape.length / 2, min(2 << self._setbacks, 16)
            self._setbacks += 1
        return None

    def _trial(self, shaper: Shaper) -> Step | None:
        run, length = self.run, _COST * self._length
        if self._is_preferred is None:
            self._is_preferred = Linearisation(run, length).bend(self._task.spread) < _NEARLY_LINEAR
            if self._is_preferred:
                local = Linearisation(run, length)
                length = self._ceiling / 2 ** max(math.ceil(math.log2(local.fastest * self._ceiling / 2 + 1e-9)), 0)
                return self._exponential(shaper, length, length / 2**_MAX_HALVINGS)
        self._wait -= 1
        if self._wait > 0 or length > min(self._ceiling, run.limit - run.time) or self._aligned(length) < length * 0.6:
            return None
        self._wait = self._patience = 2 * self._patience
        if Linearisation(run, length).fastest * length < 2:
            return None
        return self._exponential(shaper, length, length)

    def step(self, shaper: Shaper) -> Step:
        run, step = self.run, None
        is_opening = run.time == self._period_start
        if run.in_step and self._stride is None:
            step = self._trial(shaper)
        elif run.in_step and self._stride:
            length = min(self._stride, self._opening) if is_opening else self._stride
            shortest = self._ceiling / 2**_MAX_HALVINGS if self._is_preferred else 2 * self._length
            step = self._exponential(shaper, max(length, shortest), shortest)
            self._wait = self._patience = 2
        if step is None or self._stride is None:
            self._stride, self._calm = None, 0
            return super().step(shaper)
        self._rest -= 1
        if self._rest <= 0 and step.excess < 0.2 and step.shape.length > self._stride / 2:
            self._stride, self._setbacks = min(2 * self._stride, self._ceiling), max(self._setbacks - 1, 0)
        self._opening = self._stride if is_opening else self._opening
        if self._calm > _COST and not self._is_preferred:
            self._stride, self._calm = None, 0
        return step
