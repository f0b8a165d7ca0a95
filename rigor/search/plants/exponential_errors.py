"""What an exponential step has lost, in floats, and what that costs the margins."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...kernel.errors import DomainError
from ...kernel.models.taylor import Models
from ...kernel.problem.schedule import Window
from ...kernel.problem.system import Requirement
from ...kernel.rules.flow.exponential import Result
from ...kernel.rules.flow.propagator import propagator
from ...kernel.rules.flow.run import Run
from ...kernel.rules.flow.stretch import SIZE_BITS
from ...kernel.rules.segment import Segment
from ..simulation.approx import Floats, approx_coefficients, approx_margin, approx_number, approx_scaled
from .linearisation import Linearisation

_LOOKS = np.linspace(0, 1, 17)
_SHARE_OF_MARGIN = 0.1
_MAX_DAMPING = 100


class Losses(NamedTuple):
    """One entry for each state. The first four are what the step adds to its end."""

    rounding: Floats
    in_space: Floats
    in_time: Floats
    in_controls: Floats
    lasting: Floats  # what is left of `in_time` after one more such step
    pushed: Floats  # about how far the inputs move it
    stray: Floats  # only in the tube


def _column(models: Models, column: int) -> Floats:
    """With a column for each power of the time."""
    return approx_coefficients(models.holding(models.data[:, :, [column]], models.exponent))[:, :, 0]


def losses(run: Run, result: Result, local: Linearisation, length: Fraction, controls: slice) -> Losses:
    linear, defect, count = result.stretch.linear, result.defect, local.count
    bounds = propagator(linear, length, defect.powers)
    integral, decay = (approx_scaled(matrix, -linear.bits) for matrix in (bounds.integral, bounds.exponential.size))
    radii, slope = integral @ _column(defect, -1), abs(approx_coefficients(run.slope)[:count, 0])
    terms = integral @ abs(local.here) @ local.scales + local.scales[:count]
    rounding = np.minimum(radii.min(axis=1) * defect.powers, terms * count * defect.width * 2.0 ** (12 - defect.bits))
    # What the derivative is unsure of even at the start is all that a shorter step cannot lower.
    in_space = radii[:, 0] if result.stretch.elapsed > length else np.minimum(integral @ slope[:, -1], radii[:, 0])
    in_time = np.maximum(radii.sum(axis=1) - in_space - rounding, 0)
    return Losses(
        rounding,
        np.maximum(in_space - rounding, 0),
        in_time,
        integral @ slope[:, controls].sum(axis=1),
        np.clip(decay @ in_time, in_time / _MAX_DAMPING, in_time),
        integral @ abs(local.here[:, count:]) @ local.radii[count:],
        approx_scaled(result.stray, -SIZE_BITS),
    )


def _margins_and_loss(
    segment: Segment, requirement: Requirement, window: Window, stray: Floats
) -> tuple[Floats, float]:
    """Along the centre of the tube."""
    first, last = (float((time - segment.start) / (segment.end - segment.start)) for time in window)
    taus, condition = first + (last - first) * _LOOKS, requirement.condition
    centres = _column(segment.models, 0) @ taus ** np.arange(segment.models.powers)[:, None]
    values = dict(zip(segment.names, centres, strict=True))
    margins = approx_margin(condition, values) + 0 * taus
    sizes = {name: size for name, size in zip(segment.names, stray, strict=False) if name in condition.variables}
    moved = (approx_margin(condition, values | {name: values[name] + size}) for name, size in sizes.items())
    return margins, sum(abs(other - margins).max() for other in moved)


def cost_to_margins(run: Run, segment: Segment, stray: Floats) -> float:
    """Above 1 if the error of the tube takes over a tenth of a margin that counts."""
    worst = 0.0
    for requirement, known in zip(run.system.requirements, run.margins, strict=True):
        if not (windows := run.windows(requirement, segment)) or (requirement.eventually and known and known.holds):
            continue
        margins, loss = _margins_and_loss(segment, requirement, (windows[0][0], windows[-1][1]), stray)
        if requirement.eventually:
            stake = abs(margins.max()) if margins.max() + loss > 0 else np.inf
        else:
            try:
                least = min(segment.margin_on(requirement.condition, window) for window in windows)
                stake = np.inf if known and least >= known else abs(approx_number(least.value) + loss)
            except DomainError:
                stake = 0.0
        worst = max(worst, float(np.nan_to_num(loss / (_SHARE_OF_MARGIN * stake + 1e-300), nan=np.inf)))
    return worst
