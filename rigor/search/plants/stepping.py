"""Choosing the length and degree of each step of the ODE."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from ...kernel.errors import DecisionError, EmptyError, EnclosureError
from ...kernel.language.expression import variables
from ...kernel.problem.schedule import NEVER
from ...kernel.rules.flow.run import Plan, Run
from ...kernel.rules.segment import Segment
from ..simulation.approx import Floats, approx_coefficients
from .formation import await_batch

_MIN_DEGREE = 2
_MAX_DOUBTS = 4
_DISCOUNT = 0.75
# A step this far past its allowance is taken only if its error grows with the time alone: where it is paced, a jump
# is relaxed, or so many halvings in a row gain nothing.
_MAX_LEEWAY, _MAX_FUTILE = 64.0, 8
_BUDGET_PERIODS = 100
_MAX_HALVINGS = 24  # below the longest step allowed
_MAX_STEPS_PER_PERIOD = 20_000


class Shape(NamedTuple):
    """What the kernel is asked for, when a step of about `nominal` is wanted."""

    nominal: Fraction
    length: Fraction
    plan: Plan


Shaper = Callable[[Fraction], Shape]


def plain(room: Fraction, length: Fraction) -> Shape:
    return Shape(min(room, length), min(room, length), Plan())


@dataclass
class Step:
    segment: Segment
    shape: Shape
    degree: int
    rounding: Floats  # the error that this step adds to each state, by its source
    in_space: Floats
    in_time: Floats
    in_controls: Floats
    excess: float  # the error in time over what is allowed
    from_series: bool  # a higher degree would lower it
    in_inputs: Floats = 0.0  # from cutting an exponential step into few pieces


class Stepper:
    """Keeps the error that comes from time well below the errors that a shorter step cannot lower.

    `tolerance` is the error per step that is always accepted, relative to the size of the state.
    `spread` is how far apart simulated runs end, which is the scale for what inputs add.
    """

    def __init__(self, run: Run, tolerance: float, span: Fraction, longest: Fraction, spread: Floats | float) -> None:
        self.run, self._tolerance, self._longest = run, tolerance, longest
        self._length, self._degree = longest, 3
        # Errors are budgeted over this much time, so that a longer horizon does not shorten the steps.
        schedule = run.system.schedule
        period = (schedule.period or span) if schedule.is_endless else span / (len(schedule.instants) - 1)
        self._span = min(span, _BUDGET_PERIODS * period)
        self._max_degree = int(min(max(-np.log10(tolerance), 6), 20))
        self.controls = slice(0)  # the columns of the symbols that the last sample made
        self._peak = 0.0  # a state that has decayed far below this needs no more digits
        self._leeway, self._max_leeway, self._rest, self._steps = 1.0, _MAX_LEEWAY, 0, 0
        disturbed = variables(run.system.equations) & set(run.system.inputs) and run.system.signal is None
        self._is_disturbed, self._spread = bool(disturbed), spread if disturbed else 0.0
        # Error in the square of the step only halves for twice the work, so less is spent on it.
        self._discount = 0.0 if disturbed or not run.carried.basis.variables else _DISCOUNT
        coarseness = tolerance * 1e6
        self._share = min((0.05 if disturbed else 0.5) * max(coarseness**0.25, coarseness**0.5), 0.5)

    @property
    def _period_start(self) -> Fraction:
        return self.run.system.schedule.period_at(self.run.time)[0]

    @property
    def length(self) -> Fraction:
        """Of the next step, if nothing gets in its way."""
        return self._length

    def _allowance(self, length: Fraction, sizes: Floats, widths: Floats, noise: Floats, rounding: Floats) -> Floats:
        """The error in time that any step may add to each state."""
        self._peak = max(self._peak, sizes.max() + widths.max())
        allowed = self._tolerance * (sizes + 1e-6 * self._peak) + 4 * rounding + 1e-300
        return allowed + self._share / 2 * float(length / self._span) * np.maximum(noise, self._spread)

    @property
    def plain_length(self) -> Fraction:
        """Of the next step that is not exponential."""
        return self._length

    def loosen(self) -> None:
        """For a set that is about to be boxed again, where fine steps would gain little."""
        self._share *= 5

    def carry_on(self, earlier: "Stepper") -> None:
        """Start with the length and the degree that suited the flight before this one."""
        self._length, self._degree = earlier._length, earlier._degree

    def _try(self, shape: Shape, degree: int) -> Step:
        await_batch(partial(self.run.request, shape.length, degree, shape.plan))
        segment, length, states = (
            self.run.attempt(shape.length, degree, shape.plan),
            shape.nominal,
            slice(len(self.run.system.states)),
        )
        terms = abs(approx_coefficients(segment.models.take(states)))
        radii, widths = terms[:, :, -1], terms[:, :, 1:].sum(axis=(1, 2))
        widths += 1000 * self._tolerance * widths.max()  # a state that hardly moves need not set the pace
        sizes = terms[:, :, 0].sum(axis=1)
        # What the derivative is unsure of even at the start is all that a shorter step cannot lower.
        unsure = approx_coefficients(self.run.slope)[states, 0, -1]
        in_space = np.minimum(radii[:, 1], unsure * (float(length) if segment.synchronous else 1))
        if shape.plan.pace:  # what a product with the pace loses is no less in many short steps
            in_space, radii = (
                in_space + radii[:, 2],
                np.column_stack([radii[:, 0], radii[:, 1] + radii[:, 2], 0 * in_space, radii[:, 3:]]),
            )
        rounding, in_time = radii[:, 0] * radii.shape[1], radii[:, 1:].sum(axis=1) - in_space
        in_controls = terms[:, 1:, self.controls].sum(axis=(1, 2))
        relative = max(
            float(((in_space + 0.1 * in_controls) / (widths + 1e-300)).max()) * self._share, self._tolerance * 100
        )
        slides = bool(self.run.relaxed)  # so even one run is a set, which finer steps hardly narrow
        if not self.run.carried.basis.variables and not slides:
            relative = min(relative, 0.1 * self._share)
        noise = terms[:, 0, segment.models.basis.size : -1].sum(axis=1)
        allowed = relative * widths + self._allowance(length, sizes, widths, noise, rounding)
        weighed = in_time - (_DISCOUNT if slides else self._discount) * radii[:, 2]
        worst = int((weighed / allowed).argmax())
        excess = weighed[worst] / allowed[worst] / self._leeway
        from_series = radii[worst, -1] > 0.5 * weighed[worst]
        return Step(segment, shape, degree, rounding, in_space, in_time, in_controls, float(excess), bool(from_series))

    def _fitted(self, wanted: Fraction) -> Fraction:
        """The longest length up to `wanted` that keeps steps on a grid of halvings of the period."""
        run = self.run
        if not run.in_step:
            return wanted
        length = self._longest if run.limit == NEVER else run.limit - self._period_start
        while length > wanted or (run.time - self._period_start) % length:
            length /= 2
            if length < wanted / 1024:
                return min(wanted, run.limit - run.time)
        return min(length, run.limit - run.time)

    def step(self, shaper: Shaper) -> Step:
        """Raises the kernel's EnclosureError if no step, however short, is validated.

        A jump that stays in doubt after a few halvings is left to the caller.
        """
        self._steps = self._steps + 1 if self.run.time > self._period_start else 0
        length, degree = self._fitted(self._length), self._degree
        shortest = self._longest / 2**_MAX_HALVINGS if self._steps < _MAX_STEPS_PER_PERIOD else self._longest
        longer: Step | None = None
        futile: list[Step] = []  # the latest steps, none of which halving has improved
        doubts = 0
        while True:
            is_cut = (shape := shaper(length)).nominal < length / 2
            length = shape.nominal if is_cut else length
            try:
                step = self._try(shape, degree)
            except DecisionError:
                if (doubts := doubts + 1) > _MAX_DOUBTS:
                    raise
                length /= 2
                continue
            except EnclosureError as error:
                if length <= shortest or isinstance(error, EmptyError):
                    raise
                length = self._length = length / 2
                self._rest = 4
                continue
            if step.excess <= 1 or length <= shortest:
                break
            # Stop paying if halving is no cure, unless the step may still span whole swings of a fast term.
            is_futile = longer and step.excess > 0.8 * longer.excess and length < self._span / 256
            futile = [*futile, longer] if longer and is_futile else []
            is_incurable = len(futile) > _MAX_FUTILE or self.run.relaxed or shape.plan.pace
            if futile and (is_incurable or self._leeway * futile[0].excess < self._max_leeway):
                step, self._length = futile[0], length * 2 ** len(futile)
                self._leeway *= 1.5 * step.excess
                self._max_leeway = max(self._max_leeway, 2 * self._leeway)
                break
            self._rest = 4
            if step.from_series and degree < self._max_degree and step.excess < 8 ** (self._max_degree - degree):
                degree, longer = min(degree + 1 + int(np.log(step.excess) / 3), self._max_degree), None
            else:
                length = self._length = length / 2
                longer = step
        if not is_cut and not doubts:
            self._relax(step)
        return step

    def _relax(self, step: Step) -> None:
        """Try a longer or a cheaper step next time, if this one had room to spare."""
        self._degree, self._rest, self._leeway = step.degree, self._rest - 1, max(1.0, self._leeway * 0.7)
        if self._rest > 0:
            return
        period = self.run.limit - self._period_start
        if self._length < min(self._longest, period) and (step.excess < 0.3 or step.from_series):
            if step.excess < 0.3 or step.degree < self._max_degree - 1:
                self._length *= 2
                self._degree = min(step.degree + (step.excess > 0.02) + (step.excess > 0.3), self._max_degree)
        elif step.excess < 0.05 or (step.excess < 0.5 and not step.from_series):
            self._degree = max(step.degree - 1, _MIN_DEGREE)
