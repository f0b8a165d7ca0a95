"""Where in the plane of a plot a requirement is broken or met."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from contourpy import contour_generator
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.path import Path

from ...kernel.language.condition import Condition
from ...kernel.language.expression import Expression, nodes, variable, variables
from ...kernel.problem.system import Requirement, System
from ...search.simulation.approx import Floats, approx_function, approx_margin
from .marks import TARGET, UNSAFE, Ink, Range

_ACROSS, _UP = "<across>", "<up>"  # no name of a problem is spelled so
_TICKS = 201
_REACH = 1.5  # a view grows by at most this many widths to take in a boundary
_TRIMMED = 0.9  # of a proved margin, so that an enclosure which ends right at it keeps its edge
_MAX_BOUNDARIES, _MAX_INSTANTS = 32, 12


class _Style(NamedTuple):
    hatch: str | None
    dashed: bool


def _substituted(roots: Sequence[Expression], meanings: Mapping[Expression, Expression]) -> list[Expression]:
    """`roots`, in which whatever has the structure of a key of `meanings` is replaced by its value."""
    shapes: dict[object, int] = {}
    shape: dict[Expression, int] = {}
    for node in nodes([*meanings, *roots]):
        key = node.operation, node.value, node.name, *(shape[argument] for argument in node.arguments)
        shape[node] = shapes.setdefault(key, len(shapes))
    found = {shape[node]: meaning for node, meaning in meanings.items()}
    for node in nodes(roots):
        if shape[node] not in found:
            found[shape[node]] = replace(node, arguments=tuple(found[shape[part]] for part in node.arguments))
    return [found[shape[root]] for root in roots]


def _reduced(condition: Condition, known: Mapping[Expression, Expression], *, shadow: bool) -> Condition | None:
    """`condition` without the inequalities that are not `known`, or None if nothing is left.

    Where the result is false, so is `condition`. For a `shadow` that depends on what was left out.
    """
    if condition.slack:
        return Condition(condition.kind, slack=known[condition.slack]) if condition.slack in known else None
    parts = tuple(found for part in condition.parts if (found := _reduced(part, known, shadow=shadow)))
    if not parts or (condition.kind == "or" and len(parts) < len(condition.parts) and not shadow):
        return None
    return Condition(condition.kind, parts)


def _in_plane(condition: Condition, values: Mapping[str, Floats]) -> Floats:
    """An undefined condition counts as broken."""
    with np.errstate(all="ignore"):
        return _scaled(np.broadcast_to(approx_margin(condition, values), values[_ACROSS].shape))


def _scaled(margin: Floats) -> Floats:
    """Between -1 and 1."""
    size = np.max(abs(margin), where=abs(margin) < 1e290, initial=1e-290)
    return np.clip(np.nan_to_num(margin, nan=-size), -size, size) / size


def _mesh(across: Floats, up: Floats) -> dict[str, Floats]:
    return dict(zip((_ACROSS, _UP), np.meshgrid(across, up), strict=True))


class Region:
    """One requirement in the plane of two expressions. `condition` is None if it says nothing there.

    `proved` is a margin by which all that is enclosed in the plot is proved to meet it. It `goes_on` if
    `system` is only the start of a problem without a horizon.
    """

    def __init__(
        self,
        system: System,
        requirement: Requirement,
        across: Expression,
        up: Expression,
        proved: float | None = None,
        *,
        goes_on: bool = False,
    ) -> None:
        self._requirement, self._timed = requirement, bool(system.states) and across.name == "t"
        self._open_end = system.horizon if goes_on else None
        fixed = {
            variable(name): system.ranges[name][0]
            for name, side in (*system.sides.items(), *system.inputs.items())
            if side.is_point and name not in system.states and name not in (across.name, up.name)
        }
        slacks = requirement.condition.slacks
        moved = _substituted(slacks, {**fixed, across: variable(_ACROSS), up: variable(_UP)})
        known = {old: new for old, new in zip(slacks, moved, strict=True) if variables([new]) <= {_ACROSS, _UP}}
        self._partly = len(known) < len(set(slacks))
        certain = _reduced(requirement.condition, known, shadow=False)
        self.condition, self._shadow = certain or _reduced(requirement.condition, known, shadow=True), not certain
        # Against time, every run that goes round an obstacle would seem to cross its shadow.
        crossed = self._shadow and not requirement.eventually
        if self._timed and self.condition and (crossed or _UP not in self.condition.variables):
            self.condition = None
        windows = requirement.windows
        self._throughout = windows[0] == (system.instants[0], system.horizon)
        samples = tuple((time, time) for time in system.instants)
        self._sampled = len(windows) > 1 and windows in (samples, samples[:-1])
        self._discrete = system.discrete
        at_all_times = self._throughout or (system.discrete and windows == samples)
        self.proved = proved if certain and (at_all_times or (self._timed and windows[0][0] < windows[0][1])) else None

    def widened(self, across: Range, up: Range) -> tuple[Range, Range]:
        """A view that also shows the nearest point of each boundary, unless that is far away."""
        if self.condition is None:
            return across, up
        shares = np.linspace(-_REACH, 1 + _REACH, _TICKS)
        share = _mesh(np.linspace(0, 1, _TICKS) if self._timed else shares, shares)
        views = {_ACROSS: across, _UP: up}
        values = {axis: low + (high - low) * share[axis] for axis, (low, high) in views.items()}
        distance = (share[_ACROSS] - 0.5) ** 2 + (share[_UP] - 0.5) ** 2
        needed = {axis: [0.0, 1.0] for axis in views}
        for slack in self.condition.slacks[:_MAX_BOUNDARIES]:
            holds = _in_plane(Condition(">", slack=slack), values) > 0
            beyond = np.where(holds != holds.flat[distance.argmin()], distance, np.inf)
            for axis in views if np.isfinite(beyond).any() else ():
                nearest = float(share[axis].flat[beyond.argmin()])
                needed[axis] += [nearest - 0.1, nearest + 0.1]
        grown = [
            (low + (high - low) * min(needed[axis]), low + (high - low) * max(needed[axis]))
            for axis, (low, high) in views.items()
        ]
        return across if self._timed else grown[0], grown[1]

    def ticks(self, condition: Condition, axis: str, view: Range) -> Floats:
        """An even grid, and the boundaries at right angles to it, so that no thin box falls through."""
        ticks = np.linspace(*view, _TICKS)
        found = [ticks]
        for slack in [slack for slack in condition.slacks if variables([slack]) == {axis}][:_MAX_BOUNDARIES]:
            with np.errstate(all="ignore"):
                (values,) = approx_function((slack,))({axis: ticks})
                (left,) = np.nonzero((values[:-1] > 0) != (values[1:] > 0))
                found.append(ticks[left] + (ticks[1] - ticks[0]) * values[left] / (values[left] - values[left + 1]))
        ticks = np.unique(np.concatenate(found))
        ticks = ticks[np.isfinite(ticks)]
        return np.unique(np.concatenate([ticks, (ticks[:-1] + ticks[1:]) / 2]))

    def margins_on(self, polygon: Floats) -> tuple[Floats, Floats, Floats] | None:
        """A grid, and on it what is positive where the condition holds in `polygon`. None if the plane cannot tell."""
        if self.condition is None or self._partly:
            return None
        low, high = polygon.min(axis=0), polygon.max(axis=0)
        grid = _mesh(*np.linspace(low - (high - low) / 100, high + (high - low) / 100, _TICKS).T)
        inside = Path(polygon).contains_points(np.column_stack([grid[_ACROSS].ravel(), grid[_UP].ravel()]))
        margin = _in_plane(self.condition, grid)
        return grid[_ACROSS], grid[_UP], np.where(inside.reshape(margin.shape), margin, np.minimum(margin, -1e-3))

    def room(self, grid: Mapping[str, Floats]) -> Floats:
        """Negative where the margin is below the proved one, so that no run can be there."""
        if self.condition is None or self.proved is None:
            return np.ones_like(grid[_UP])
        with np.errstate(all="ignore"):
            room = np.broadcast_to(approx_margin(self.condition, grid) - _TRIMMED * self.proved, grid[_UP].shape)
        room = _scaled(room)
        if self._timed and not (self._throughout or self._discrete):
            times = grid[_ACROSS]
            applies = [(float(start) <= times) & (times <= float(end)) for start, end in self._requirement.windows]
            return np.where(np.any(applies, axis=0), room, 1)
        return room

    def _when(self) -> str:
        windows = self._requirement.windows
        first, last = float(windows[0][0]), float(windows[-1][1])
        if self._throughout or self._sampled:
            return " at the samples" * (self._sampled and not self._discrete)
        if first == last:
            return f" at t = {first:.4g}"
        if windows[-1][1] == self._open_end:
            return " at the samples" * (len(windows) > 1) + f" from t = {first:.4g} on" * (not self._timed)
        between = "" if self._timed else f" from t = {first:.4g} to {last:.4g}"
        return f" at {len(windows):,} instants" * (len(windows) > 1) + between

    def _is_projected(self, *, target: bool) -> bool:
        return self._partly if target else self._shadow

    def _label(self, *, target: bool) -> str:
        word = ("target" if self._requirement.eventually else "required") if target else "unsafe"
        return f"{word}{self._when()}{', depending on what is not shown' * self._is_projected(target=target)}"

    def draw(self, ax: Axes) -> None:
        condition, windows, across = self.condition, self._requirement.windows, ax.get_xlim()
        if condition is None:
            return
        target, up = self._requirement.eventually, self.ticks(condition, _UP, ax.get_ylim())
        at_few_instants = windows[0][0] == windows[0][1] and len(windows) <= _MAX_INSTANTS
        if self._timed and at_few_instants and not (self._sampled and self._discrete):
            times = np.array([float(time) for time, _ in windows])
            margin = _in_plane(condition, _mesh(times, up))
            _bars(ax, times, up, margin >= 0 if target else margin < 0, self._label(target=target), target=target)
            return
        if self._timed:
            across = float(windows[0][0]), float(windows[-1][1])
        grid = _mesh(self.ticks(condition, _ACROSS, across), up)
        margin = _in_plane(condition, grid)
        # Runs may cross what is unsafe only at times, so show the smaller of the two sides.
        passing = not (self._timed or self._throughout or self._sampled)
        target |= passing and not self._shadow and 0 < (margin > 0).mean() < 0.5
        projected = self._is_projected(target=target)
        style = _Style(
            None if target or projected else ".." if passing else "///", projected or (passing and not target)
        )
        _shade(ax, grid, margin if target else -margin, TARGET if target else UNSAFE, self._label(target=target), style)


def _bars(ax: Axes, times: Floats, up: Floats, inside: Any, label: str, *, target: bool) -> None:
    if inside.any():
        heights = np.vstack([np.where(inside, up[:, None], np.nan), np.full_like(times, np.nan)])
        style: dict[str, Any] = {"linewidth": 4, "solid_capstyle": "butt", "clip_on": False, "zorder": 2.5}
        colour = (TARGET if target else UNSAFE).line
        ax.plot(np.repeat(times, len(heights)), heights.T.ravel(), color=colour, label=label, **style)


def _shade(ax: Axes, grid: Mapping[str, Floats], inside: Floats, ink: Ink, label: str, style: _Style) -> None:
    """Fill where `inside` is above zero."""
    if not (inside > 0).any():
        return
    plane, hatch, dashes = (grid[_ACROSS], grid[_UP], inside), style.hatch, "dashed" if style.dashed else "solid"
    fill = to_rgba(ink.fill, 0.5 if style.dashed else 1)
    filled = ax.contourf(*plane, levels=[1e-15, 2], colors=[fill], hatches=[hatch], zorder=1)
    filled.set(edgecolor=(ink.line, 0.3), linewidth=0)
    if (inside <= 0).any():
        ax.contour(*plane, levels=[1e-15], colors=[ink.line], linewidths=1, linestyles=dashes, zorder=2.5)
    ax.fill([], [], facecolor=fill, edgecolor=ink.line, hatch=hatch, linestyle=dashes, label=label)


def trim(ax: Axes, regions: Sequence[Region], shapes: Sequence[Artist]) -> None:
    """Cut off the parts of enclosures in which a requirement would have less than its proved margin."""
    proved = [(region, region.condition) for region in regions if region.condition and region.proved is not None]
    if not proved:
        return
    across, up = (
        np.unique(np.concatenate([region.ticks(condition, axis, view) for region, condition in proved]))
        for axis, view in ((_ACROSS, ax.get_xlim()), (_UP, ax.get_ylim()))
    )
    room = np.min([region.room(_mesh(across, up)) for region, _ in proved], axis=0)
    kept: Any = contour_generator(across, up, room, fill_type="OuterCode").filled(0, 2)
    points, codes = kept
    if points and (room < 0).any():
        for shape in shapes:
            shape.set_clip_path(Path(np.concatenate(points), np.concatenate(codes)), ax.transData)


def frame(ax: Axes, regions: Sequence[Region], across: Range, up: Range) -> None:
    """Set the view, wide enough for what `ax` already shows and for nearby regions, and draw those."""
    views = [(across, up), *(region.widened(across, up) for region in regions)]
    views += [(ax.get_xlim(), ax.get_ylim())] if ax.has_data() else []
    ends = np.array(views)
    ax.set(xlim=(ends[:, 0].min(), ends[:, 0].max()), ylim=(ends[:, 1].min(), ends[:, 1].max()))
    for region in regions:
        region.draw(ax)
