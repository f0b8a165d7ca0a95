"""The single plots. Each draws on one Axes, and labels what it draws as proved or simulated."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from ...kernel.language.expression import variables
from ...search.simulation.approx import Floats, approx_margin
from ...search.simulation.trajectories import Trajectories
from . import marks, starts
from .boxes import Boxes, at_instants, stairs
from .marks import BREAKING, COUNTEREXAMPLE, FINAL, PROVED, SIMULATED, UNPROVED, Ink, Range
from .quantities import MARGIN, Quantity, about_margin
from .regions import Region, frame, trim
from .scene import Scene
from .tracing import initial_polygon

_Course = Callable[[Any], Floats]  # from the values of the names along runs to those on one axis

TIME = Quantity.named("t")
_MAX_REGIONS = 16


def _regions(scene: Scene, across: Quantity, up: Quantity) -> list[Region]:
    system = scene.system
    found = (
        Region(system, requirement, across.expression, up.expression, scene.least_margin(index), goes_on=scene.goes_on)
        for index, requirement in enumerate(system.requirements)
        if requirement.windows
    )
    return list(itertools.islice((region for region in found if region.condition), _MAX_REGIONS))


def _of_what(scene: Scene) -> str:
    if scene.partial:
        return f" up to t = {float(scene.partial[-1].end):.4g} only"
    return "" if scene.covers_every_run else f" for {math.floor(1000 * scene.share) / 10:g}% of the set only"


def _ink(scene: Scene, index: int = 0) -> Ink:
    return PROVED[index % len(PROVED)] if scene.broken is None else COUNTEREXAMPLE


def _before_escape(runs: Trajectories, course: _Course) -> Floats:
    """Runs that escape to infinity would flatten all else, so their last stretch is left out."""
    found = marks.drawable(course(runs.values))
    if len(found) == 1:
        return found
    times, known = runs.values["t"], ~np.isnan(found)
    return found[known[-1] | (times <= 0.95 * np.max(times, axis=0, where=known, initial=0))]


def _view(
    scene: Scene, course: _Course, span: Floats | None, final: Floats | None = None, attempt: Floats | None = None
) -> Range:
    simulated = [_before_escape(runs, course) for runs in (scene.runs, scene.counterexample) if runs]
    span, attempt = (None, span) if scene.partial else (span, attempt)
    if simulated and attempt is not None:  # it has probably blown up at its end
        low, high = marks.view_of(*simulated)
        attempt = np.clip(attempt, 2 * low - high, 2 * high - low)
    return marks.view_of(span, final, attempt, *simulated)


def _simulations(
    ax: Axes,
    scene: Scene,
    across: _Course,
    up: _Course,
    *,
    as_lines: bool,
    own: tuple[str, str] | None = None,
    requirement: int | None = None,
    shows_failure: bool = False,
) -> None:
    """`own` is a colour and a label that tell these runs from those of another quantity.

    In a plot about one `requirement`, only the runs that break that one count as failing.
    """
    if runs := scene.runs:
        margins = runs.margins if requirement is None else runs.margins[[requirement]]
        x, y, failing = across(runs.values), up(runs.values), (margins < 0).any(axis=0) & (own is None)
        colour, noun = own or (SIMULATED, "simulated runs" if scene.system.states else "simulated points")
        if as_lines and (last := runs.values["t"][-1, 0]) < 0.99 * scene.system.horizon:
            noun += f" up to t = {last:.3g}"
        for chosen, style in ((~failing, (colour, noun)), (failing, (BREAKING, f"{noun} that fail"))):
            if chosen.any() and as_lines:
                marks.lines(ax, x[:, chosen], y[:, chosen], *style)
            elif chosen.any():
                marks.dots(ax, x[:, chosen], y[:, chosen], *style)
        if as_lines and runs.jumps:
            before = tuple(np.transpose(runs.jumps))
            marks.jumps(ax, x[before], y[before], SIMULATED, "simulated jumps")
    if run := scene.counterexample:
        x, y = (marks.drawable(course(run.values))[:, 0] for course in (across, up))
        if not as_lines:
            mark = marks.cross if shows_failure and not scene.system.states else marks.origin
            mark(ax, x[0], y[0], "start of the counterexample" if scene.system.states else "counterexample")
            return
        ax.plot(x, y, color=COUNTEREXAMPLE.line, linewidth=1.8, label="counterexample, simulated", zorder=5)
        if looks := [look for look, _ in run.jumps]:
            marks.jumps(ax, x[looks], y[looks], COUNTEREXAMPLE.line, "its jumps")
        if shows_failure and scene.failure_time is not None:
            misses = abs(run.values["t"][::-1, 0] - float(scene.failure_time))
            look = -1 - int(misses.argmin())  # of two looks at a sample, the later has the new controls
            if misses.min() < float(scene.system.horizon) / 500:
                marks.cross(ax, x[look], y[look], f"proved to fail at t = {float(scene.failure_time):.4g}")


def _time_view(scene: Scene) -> Range:
    return 0.0, float(scene.system.horizon)


def _enclosure(scene: Scene, across: Quantity, up: Quantity, **limit: int) -> Any:
    """A counterexample's is left out. Each box spans a whole step, so it is far wider than what proves the failure."""
    return scene.boxes.spans(across.expression, up.expression, **limit) if scene.broken is None else None


def _in_boxes(boxes: Boxes, across: Quantity, up: Quantity) -> list[Floats] | None:
    return boxes.spans(across.expression, up.expression) if len(boxes) else None


def _final_band(scene: Scene, quantity: Quantity) -> list[Floats] | None:
    if scene.broken is not None:
        return None
    return scene.tracer.band(quantity.expression, lasting=True) or _in_boxes(scene.final_boxes, TIME, quantity)


def _final_label(scene: Scene) -> str:
    return f"proved invariant set{', for all time' * scene.goes_on}"


def _invariant_set(ax: Axes, scene: Scene, times: Floats, spans: Floats) -> list[Any]:
    """It is faint while some runs are still on their way."""
    arrived = min(max(scene.arrival, times.min()), 0.99 * times.max())
    early = marks.band(ax, times, spans, FINAL, "_early", 0.15)
    early.set(linestyle="dotted", zorder=1.5)
    return [early, marks.band(ax, np.maximum(times, arrived), spans, FINAL, _final_label(scene), 0.8)]


def _attempt_label(scene: Scene) -> str:
    return f"a cell that is not proved, up to t = {scene.attempted_boxes.end:.4g}"


def _name_curve(ax: Axes, runs: Trajectories, quantity: Quantity, place: float) -> None:
    """`place` is how far along the first run the name stands."""
    times, heights = (marks.drawable(course(runs.values))[:, 0] for course in (TIME.along, quantity.along))
    if len(known := np.flatnonzero(np.isfinite(times + heights))):
        look = known[int(place * len(known))]
        marks.tag(ax, times[look], heights[look], quantity.label)


def flowpipe(ax: Axes, scene: Scene, *quantities: Quantity) -> None:
    """Each quantity against time."""
    spans = [scene.tracer.band(q.expression) or _enclosure(scene, TIME, q, limit=len(scene.boxes)) for q in quantities]
    finals = [_final_band(scene, quantity) for quantity in quantities]
    attempts = [_in_boxes(scene.attempted_boxes, TIME, quantity) for quantity in quantities]
    views = [
        _view(scene, quantity.along, *(found and found[1] for found in bands))
        for quantity, *bands in zip(quantities, spans, finals, attempts, strict=True)
    ]
    alone = len(quantities) == 1
    regions = _regions(scene, TIME, quantities[0]) if alone else []
    frame(ax, regions, _time_view(scene), marks.view_of(views, pad=0 if alone else 0.03))
    # Where colours tell which runs fail, they cannot also tell the quantities apart.
    failing = scene.counterexample or (scene.runs if scene.runs and (scene.runs.margins < 0).any() else None)
    by_colour = not alone and failing is None
    for index, (quantity, found) in enumerate(zip(quantities, spans, strict=True)):
        name, ink = marks.fitted(quantity.label, 30, 1), _ink(scene, index * by_colour)
        if attempt := attempts[index]:
            marks.band(ax, attempt[0], attempt[1], UNPROVED, _attempt_label(scene))
        if found:
            label = f"proved enclosure{f' of {name}' * by_colour}{_of_what(scene)}"
            trim(ax, regions, [marks.band(ax, found[0], found[1], ink, label, 1 if alone else 0.8)])
        if final := finals[index]:
            trim(ax, regions, _invariant_set(ax, scene, *final))
        if failing and not alone:
            _name_curve(ax, failing, quantity, 0.05 + 0.15 * index / len(quantities))
        is_at_fault = scene.concerns_failure(quantity)
        own = (ink.line, f"simulated {name}") if by_colour else None
        _simulations(ax, scene, TIME.along, quantity.along, as_lines=True, own=own, shows_failure=is_at_fault)
    marks.label_axes(ax, "t", *(quantity.label for quantity in quantities))
    if alone and quantities[0].label in scene.stepwise and np.ptp(ax.get_ylim()) >= 1:
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _left_out(scene: Scene, *shown: Quantity) -> str:
    hidden = len(set(scene.system.states) - variables(quantity.expression for quantity in shown))
    return f"{hidden} more state{'s' * (hidden > 1)} not shown" * bool(hidden)


def plane(ax: Axes, scene: Scene, across: Quantity, up: Quantity) -> None:
    """One quantity against another: the phase plane of a plant, or the output boxes of a network."""
    has_plant = bool(scene.system.states)
    polygons, regions = scene.tracer.polygons(across.expression, up.expression), _regions(scene, across, up)
    spans = list(np.concatenate(polygons).T) if polygons else _enclosure(scene, across, up)
    start = initial_polygon(scene.system, (across.expression, up.expression)) if has_plant else None
    lasting = scene.tracer.polygons(across.expression, up.expression, lasting=True)
    final = list(np.concatenate(lasting).T) if lasting else _in_boxes(scene.final_boxes, across, up)
    final, attempt = final if scene.broken is None else None, _in_boxes(scene.attempted_boxes, across, up)
    views = [
        _view(scene, quantity.along, *(found and found[axis] for found in (spans, final, attempt)))
        for axis, quantity in enumerate((across, up))
    ]
    if start is not None and not scene.covers_every_run:
        views = [marks.view_of(view, marks.view_of(ends), pad=0) for view, ends in zip(views, start.T, strict=True)]
    frame(ax, regions, *views)
    if attempt:
        marks.boxes(ax, attempt[0], attempt[1], UNPROVED, _attempt_label(scene))
    if polygons:
        trim(ax, regions, marks.union(ax, polygons, _ink(scene), f"proved enclosure{_of_what(scene)}"))
    elif spans:
        whole = not np.isnan(spans).any()
        label = f"proved enclosure{_of_what(scene) if whole else ' of some cells'}"
        trim(ax, regions, marks.boxes(ax, spans[0], spans[1], _ink(scene), label))
        if whole and not has_plant and scene.covers_every_run and len(spans[0]) > 1:
            hull = [np.array([[span.min(), span.max()]]) for span in spans]
            style: dict[str, Any] = {"linewidths": 0.9, "zorder": 2.2}
            trim(ax, regions, [marks.rectangles(ax, hull[0], hull[1], Ink("none", "black"), "proved range", **style)])
    if lasting:
        trim(ax, regions, marks.union(ax, lasting, FINAL, _final_label(scene)))
    elif final:
        trim(ax, regions, marks.boxes(ax, final[0], final[1], FINAL, _final_label(scene)))
    _simulations(
        ax, scene, across.along, up.along, as_lines=has_plant, shows_failure=scene.concerns_failure(across, up)
    )
    is_drawn = start is not None and starts.initial_set(ax, scene.system, across, up, start)
    if has_plant and scene.runs and not is_drawn:
        points = across.along(scene.runs.values)[0], up.along(scene.runs.values)[0]
        ax.plot(*points, "o", color="white", markeredgecolor="black", markersize=3, label="simulated starts", zorder=4)
    marks.label_axes(ax, across.label, up.label, title=_left_out(scene, across, up))


def margin(ax: Axes, scene: Scene, index: int, across: Quantity) -> None:
    """How far a requirement is from failing, against time or against one input of a network."""
    system, requirement = scene.system, scene.system.requirements[index]

    def course(values: Any) -> Floats:
        with np.errstate(all="ignore"):
            return np.broadcast_to(approx_margin(requirement.condition, values), across.along(values).shape)

    spans, proved = scene.margins(index, across.label)
    if system.states:
        spans, proved = map(np.concatenate, zip((spans, proved), scene.lasting_margin(index), strict=True))
    proved = marks.drawable(proved)
    about = [about_margin(requirement)] if requirement.windows else []
    regions = [Region(system, each, across.expression, MARGIN.expression, goes_on=scene.goes_on) for each in about]
    heights = marks.view_of(_view(scene, course, proved), [0.0], pad=0.04)
    frame(ax, regions, _time_view(scene) if system.states else _whole(scene, across.label), heights)
    if len(proved) and (system.states or scene.broken is None):
        _proved_margins(ax, scene, spans, proved, eventually=requirement.eventually)
    _simulations(
        ax,
        scene,
        across.along,
        course,
        as_lines=bool(system.states),
        requirement=index,
        shows_failure=index == scene.broken,
    )
    marks.label_axes(ax, across.label, "margin", title=requirement.text)


def _proved_margins(ax: Axes, scene: Scene, spans: Floats, proved: Floats, *, eventually: bool) -> None:
    end = int(scene.broken is not None)
    label = "proved upper bound" if end else f"proved lower bound{_of_what(scene)}"
    if eventually and not end and len(scene.paths) > 1:
        label = "proved lower bound of a cell, at a time of its own"
    style: dict[str, Any] = {"color": _ink(scene).line, "label": label, "zorder": 4}
    heights, wide = np.stack([proved, proved], axis=1), spans[:, 0] < spans[:, 1]
    if wide.any():
        edges, outline = stairs(spans[wide], heights[wide])
        ax.plot(
            np.repeat(edges, 2)[1:-1],
            np.repeat(outline[:, end], 2),
            linewidth=1.6,
            linestyle="dotted" if end else "solid",
            **style,
        )
    if not wide.all():
        instants, outline = at_instants(spans[~wide, 0], heights[~wide])
        size = 5 if len(instants) < 60 else 2
        style |= {"markerfacecolor": "white", "zorder": 7} if end else {"markeredgewidth": 0}  # on top of the cross
        ax.plot(instants, outline[:, end], "D", markersize=size, clip_on=False, **style)


def _whole(scene: Scene, side: str) -> Range:
    return marks.view_of(scene.extents(side, [()]), pad=0.03)


def _cells(ax: Axes, across: Floats, up: Floats, depths: Any, label: str) -> None:
    """Cells shaded by how often they were halved. Of those that hide each other, the finest shows."""
    table = np.unique(np.column_stack([depths, across, up]), axis=0)
    shapes = marks.rectangles(ax, table[:, 1:3], table[:, 3:], PROVED[0], label)
    if depths.min() < depths.max():
        shades = LinearSegmentedColormap.from_list("depth", ["#f1f6fc", "#79aede"])
        scale = BoundaryNorm(np.arange(depths.min(), depths.max() + 2) - 0.5, shades.N)
        shapes.set(array=table[:, 0], cmap=shades, norm=scale, label="_cells")
        ax.fill([], [], facecolor=PROVED[0].fill, edgecolor=PROVED[0].line, label=label)
        bar = ax.figure.colorbar(shapes, cax=ax.inset_axes((1.02, 0, 0.03, 1)), ticks=MaxNLocator(6, integer=True))
        bar.set_label("halvings", fontsize="small")
        bar.ax.tick_params(labelsize="small")
        bar.minorticks_off()


def partition(ax: Axes, scene: Scene, *sides: Quantity) -> None:
    """The cells in the plane of two sides, or along one side with their depth."""
    names, system = [side.label for side in sides], scene.system
    proved = [path for path in scene.paths if path not in scene.excluded] if scene.broken is None else []
    rest = scene.unproved if scene.broken is None else [()]

    def spans(paths: Sequence[Any]) -> list[Floats]:
        depth = np.array([[-0.5, len(path)] for path in paths])
        return [*(scene.extents(name, paths) for name in names), depth][:2]

    deepest = max(map(len, (*proved, *rest)), default=0)
    up = _whole(scene, names[1]) if len(names) > 1 else (-0.5, deepest + 0.5)
    frame(ax, [], _whole(scene, names[0]), up)
    if proved:
        first, second = spans(proved)
        depths = np.array([len(path) * (len(names) > 1) for path in proved])
        _cells(ax, first, second, depths, "proved cells" if scene.verdict != "enclosed" else "_cells")
    if rest:
        first, second = np.split(np.unique(np.hstack(spans(rest)), axis=0), 2, axis=1)
        label, hatch = ("not proved", "xx") if scene.broken is None else ("the set", None)
        marks.rectangles(ax, first, second, UNPROVED, label, hatch=hatch, zorder=2.2)
    if rest:
        height = sides[1].along if len(sides) > 1 else lambda values: 0 * sides[0].along(values) - 0.25
        _simulations(
            ax, scene, lambda v: sides[0].along(v)[:1], lambda v: height(v)[:1], as_lines=False, shows_failure=True
        )
    if len(sides) > 1 and not system.starts:
        (left, right), (bottom, top) = (scene.extents(name, [()])[0] for name in names)
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        starts.outline_assumption(ax, system, sides[0], sides[1], corners, fill=False)
    kind = "initial set" if system.states else "input set"
    count = f" in {len(proved):,} {'proved ' * bool(rest)}cell{'s' * (len(proved) > 1)}" * bool(proved)
    hidden = len(set(scene.varying) - set(names))
    title = f"{kind}{count}" + f", {hidden} more dimension{'s' * (hidden > 1)} not shown" * bool(hidden)
    marks.label_axes(ax, names[0], names[1] if len(names) > 1 else "halvings", title=title)
    if len(names) == 1:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
