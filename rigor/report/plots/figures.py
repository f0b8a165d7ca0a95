"""Whole figures. They belong to no window, and pyplot knows nothing of them."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.figure
from matplotlib.axes import Axes
from matplotlib.text import Annotation, OffsetFrom

from ...kernel import schema
from ...kernel.errors import InputError
from . import marks
from .choice import Panel, omissions, overview, single
from .files import rendered
from .scene import Scene

_PANEL_INCHES, _SINGLE_INCHES = (4.1, 2.9), (6.4, 4.4)
_HEADLINES = {
    "safe": ("Safe", "#1b5e20"),
    "unsafe": ("Unsafe", "#b71c1c"),
    "enclosed": ("Enclosed", "#14477a"),
    "unknown": ("Unknown (no proof)", "#7a4b00"),
}
_CROWDED = 2000  # matplotlib takes too long to find room for a legend among more boxes


class Figure(matplotlib.figure.Figure):
    """A figure that shows in Jupyter even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=100)


def _entries(axes: Sequence[Axes]) -> dict[str, Any]:
    """The first artist with each label."""
    entries: dict[str, Any] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    return entries


def _draw_on(ax: Axes, scene: Scene, panel: Panel) -> None:
    """One plot with its legend, on the caller's Axes."""
    panel(ax)
    if entries := _entries([ax]):
        place: Any = "best" if len(scene.boxes) < _CROWDED else "upper right"
        marks.make_legible(ax.legend(entries.values(), entries, loc=place, fontsize="small"))


def arranged(panels: Sequence[Panel], columns: int, inches: tuple[float, float] = _PANEL_INCHES) -> Figure:
    """Plots in a grid, with one legend below."""
    rows = math.ceil(len(panels) / columns)
    figure = Figure((columns * inches[0], rows * inches[1]), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(len(panels))]
    for panel, ax in zip(panels, axes, strict=True):
        panel(ax)
    if entries := _entries(axes):
        across = max(1, int(figure.get_figwidth() / (0.6 + 0.065 * max(map(len, entries)))))
        legend = figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=across, fontsize="small", frameon=False
        )
        marks.make_legible(legend)
        figure.set_figheight(figure.get_figheight() + 0.22 * math.ceil(len(entries) / across))
    return figure


def _titled(scene: Scene, panels: Sequence[Panel], remark: str = "") -> Figure:
    """Plots under the verdict and the name of the problem."""
    columns = min(len(panels), 2 if len(panels) == 4 else 3 if len(panels) <= 12 else 4)
    figure = arranged(panels, columns, _SINGLE_INCHES if len(panels) == 1 else _PANEL_INCHES)
    (word, colour), name = _HEADLINES[scene.verdict], str(scene.system.source.get("name", "")).strip()
    title = marks.fitted(f"{word}: {name}" if name else word, int(8 * figure.get_figwidth()))
    remarks = marks.fitted(remark, int(13 * figure.get_figwidth()), 4).splitlines()
    figure.set_figheight(figure.get_figheight() + 0.3 + 0.2 * len(remarks))
    heading = figure.suptitle(title + "\n" * len(remarks), color=colour)  # the empty lines make room for the remarks
    marks.literal(heading)
    if remarks:
        place = OffsetFrom(heading, (0.5, 0))
        style: dict[str, Any] = {"ha": "center", "va": "bottom", "fontsize": "small", "in_layout": False}
        figure.add_artist(note := Annotation("\n".join(remarks), (0, 0), xycoords=place, **style))
        marks.literal(note)
    return figure


def overview_figure(scene: Scene) -> Figure:
    return _titled(scene, [panel for group in overview(scene).values() for panel in group], omissions(scene))


def plot(scene: Scene, kind: str | None, names: Sequence[str], requirement: int | None, ax: object) -> Figure | Axes:
    if ax is None and kind is None and not names and requirement is None:
        return overview_figure(scene)
    panel = single(scene, kind, names, requirement)
    if ax is None:
        return _titled(scene, [panel])
    if not isinstance(ax, Axes):
        raise InputError(f"plot: 'ax' must be one matplotlib Axes, not {schema.excerpt(ax)}.")
    _draw_on(ax, scene, panel)
    return ax


def notice(text: str) -> Figure:
    """What stands in for the plots of a result that has none."""
    figure = Figure((6.4, 1.6))
    marks.literal(figure.text(0.5, 0.5, marks.fitted(text, 70, 6), ha="center", va="center"))
    return figure
