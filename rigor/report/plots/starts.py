"""The set that a problem starts from, in the plane of a plot."""

from fractions import Fraction

import numpy as np
from matplotlib.axes import Axes

from ...kernel.problem.system import Requirement, System
from ...search.simulation.approx import Floats
from . import marks
from .quantities import Quantity
from .regions import Region


def outline_assumption(ax: Axes, system: System, across: Quantity, up: Quantity, around: Floats, *, fill: bool) -> bool:
    """Draw the part of the polygon `around` that `assume` leaves. False if that depends on what is not shown."""
    if system.assumption is None or not np.ptp(around, axis=0).all():
        return False
    at_start = Requirement("", system.assumption, False, ((Fraction(0), Fraction(0)),))
    grid = Region(system, at_start, across.expression, up.expression).margins_on(around)
    if grid is None or not (grid[2] > 0).any():
        return False
    ground = (1, 1, 1, marks.VEIL * fill)
    if fill:
        ax.contourf(*grid, levels=[0, 2], colors=[ground], zorder=4)
    ax.contour(*grid, levels=[0], colors=["black"], linewidths=1.3, zorder=4)
    ax.fill([], [], facecolor=ground, edgecolor="black", label="initial set" if system.states else "input set")
    return True


def initial_set(ax: Axes, system: System, across: Quantity, up: Quantity, corners: Floats) -> bool:
    """`corners` are those of the ranges. False if only these are drawn, and not what `assume` leaves of them."""
    if system.assumption is None or marks.is_tiny(ax, corners):
        marks.initial_set(ax, corners)
        return True
    if outline_assumption(ax, system, across, up, corners, fill=True):
        return True
    ax.fill(*corners.T, fill=False, edgecolor="black", linestyle="dashed", label="around the initial set", zorder=4)
    return False
