"""Rectangles, bands, lines and text on a matplotlib Axes, in one style."""

import functools
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text

from ...search.simulation.approx import Floats
from .boxes import stairs

Range = tuple[float, float]


class Ink(NamedTuple):
    fill: str
    line: str


# These stay apart for the colour-blind, and the unsafe region is hatched besides.
PROVED = (
    Ink("#b7d4ee", "#2166ac"),
    Ink("#fbd9a5", "#b36200"),
    Ink("#bfe6e2", "#01736b"),
    Ink("#ddd0c0", "#6b4a24"),
)
UNSAFE, TARGET = Ink("#fbe1de", "#c62828"), Ink("#dff1d8", "#2e7d32")
COUNTEREXAMPLE, UNPROVED = Ink("#e9d3f0", "#8e1bb3"), Ink("#e4e4e4", "#707070")
FINAL = Ink("#6fa8dc", "#0b2f5b")
SIMULATED, BREAKING = "#1f2d2a", "#e66a00"

_LARGEST = 1e290  # matplotlib's ticks overflow near the largest float
_MANY = 3000  # from this many shapes on, a vector file holds them as pixels
VEIL = 0.35  # of white over the initial set, through which runs that settle inside it still show


def drawable(values: Floats) -> Floats:
    return np.where(abs(values) < _LARGEST, values, np.nan)


def view_of(*arrays: Floats | None, pad: float = 0.05) -> Range:
    """A range, never a single point, that holds every finite value."""
    values = np.concatenate([[], *(drawable(np.ravel(array)) for array in arrays if array is not None)])
    if np.isnan(values).all():
        return 0.0, 1.0
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    size = max(abs(low), abs(high))
    if high - low <= 1e-12 * size or size < 1e-280:
        room = 0.05 * size if size >= 1e-280 else 1.0
        return low - room, high + room
    return low - pad * (high - low), high + pad * (high - low)


def _within(span: Floats, view: Range) -> Floats:
    """An infinite end is drawn far out of sight."""
    far = 100 * (view[1] - view[0])
    return np.clip(span, view[0] - far, view[1] + far)


def rectangles(ax: Axes, across: Floats, up: Floats, ink: Ink, label: str, **style: Any) -> PolyCollection:
    across, up = _within(across, ax.get_xlim()), _within(up, ax.get_ylim())
    corners: Floats = np.stack([across[:, [0, 1, 1, 0]], up[:, [0, 0, 1, 1]]], axis=2)
    width = float(np.clip(6 / np.sqrt(len(corners) + 1), 0.08, 0.7))
    defaults: dict[str, Any] = {"facecolors": ink.fill, "edgecolors": ink.line, "linewidths": width, "zorder": 2}
    shapes = PolyCollection(corners, label=label, rasterized=len(corners) > _MANY, **defaults | style)
    ax.add_collection(shapes, autolim=False)
    return shapes


def boxes(ax: Axes, across: Floats, up: Floats, ink: Ink, label: str) -> list[PolyCollection]:
    """Rectangles that may overlap. While they are few enough, none hides the edges of another."""
    known = ~np.isnan(np.hstack([across, up])).any(axis=1)
    shapes = rectangles(ax, across[known], up[known], ink, label)
    if len(across) > _MANY:
        return [shapes]
    edges = rectangles(ax, across[known], up[known], ink, "_edges", facecolors="none", alpha=0.55, zorder=2.1)
    edges.set_linewidth(shapes.get_linewidth())
    return [shapes, edges]


def union(ax: Axes, polygons: Sequence[Floats], ink: Ink, label: str) -> list[PolyCollection]:
    """Polygons with one outline around them all: each has a wide edge, of which the fills hide the inner part."""
    corners = [
        np.column_stack([_within(x, ax.get_xlim()), _within(y, ax.get_ylim())]) for x, y in map(np.transpose, polygons)
    ]
    style: dict[str, Any] = {
        "facecolors": ink.fill,
        "zorder": 2,
        "rasterized": len(corners) > _MANY // 6,
        "joinstyle": "round",
    }
    layers = [
        PolyCollection(corners, label=label, edgecolors=ink.line, linewidths=1.6, **style),
        PolyCollection(corners, label="_fills", edgecolors=ink.fill, linewidths=0.3, **style),
    ]
    for layer in layers:
        ax.add_collection(layer, autolim=False)
    return layers


def is_tiny(ax: Axes, corners: Floats) -> bool:
    return bool(np.max(np.ptp(corners, axis=0) / np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)) < 0.015)


def initial_set(ax: Axes, corners: Floats) -> None:
    """A set that is too small to see is drawn as a little square."""
    style: dict[str, Any] = {"label": "initial set", "zorder": 4}
    if is_tiny(ax, corners):
        ax.plot(*corners.mean(axis=0), "s", color="white", markeredgecolor="black", markersize=4.5, **style)
    else:
        ax.fill(*corners.T, facecolor=(1, 1, 1, VEIL), edgecolor="black", linewidth=1.3, **style)


def band(ax: Axes, across: Floats, up: Floats, ink: Ink, label: str, alpha: float = 1) -> PolyCollection:
    """The outline of boxes that follow each other along the horizontal axis."""
    edges, outline = stairs(across, up)
    low, high = np.repeat(_within(outline, ax.get_ylim()), 2, axis=0).T
    style: dict[str, Any] = {"facecolor": (ink.fill, alpha), "edgecolor": ink.line, "linewidth": 0.7, "zorder": 2}
    return ax.fill_between(np.repeat(edges, 2)[1:-1], low, high, label=label, **style)


def lines(ax: Axes, across: Floats, up: Floats, colour: str, label: str) -> None:
    """One thin line for each column."""
    points = np.stack([_within(drawable(across), ax.get_xlim()).T, _within(drawable(up), ax.get_ylim()).T], axis=2)
    alpha = float(np.clip(2.2 / np.sqrt(len(points)), 0.1, 0.9 if len(up) < 1000 else 0.3))
    style: dict[str, Any] = {
        "colors": colour,
        "linewidths": 0.45 if len(points) > 3 else 1,
        "alpha": alpha,
        "zorder": 3,
    }
    ax.add_collection(LineCollection(list(points), label=label, rasterized=up.size > _MANY, **style), autolim=False)


def dots(ax: Axes, across: Floats, up: Floats, colour: str, label: str) -> None:
    size = float(np.clip(70 / np.sqrt(up.size), 1.3, 3.5))
    style: dict[str, Any] = {"color": colour, "markersize": size, "markeredgewidth": 0, "alpha": 0.75, "zorder": 3}
    ax.plot(drawable(across).ravel(), drawable(up).ravel(), "o", label=label, rasterized=up.size > _MANY // 6, **style)


def jumps(ax: Axes, across: Floats, up: Floats, colour: str, label: str) -> None:
    """Where runs are just before they jump."""
    style: dict[str, Any] = {"markerfacecolor": "white", "markeredgewidth": 0.7, "color": colour, "zorder": 5.5}
    ax.plot(drawable(across), drawable(up), "^", markersize=6 if len(up) < 30 else 3.5, label=label, **style)


def cross(ax: Axes, across: float, up: float, label: str) -> None:
    style: dict[str, Any] = {"markersize": 10, "markeredgecolor": "white", "markeredgewidth": 0.8, "zorder": 6}
    ax.plot(across, up, "X", color=COUNTEREXAMPLE.line, label=label, clip_on=False, **style)


def origin(ax: Axes, across: float, up: float, label: str) -> None:
    style: dict[str, Any] = {"markersize": 8, "markeredgecolor": "white", "markeredgewidth": 0.8, "zorder": 6}
    ax.plot(across, up, "o", color=COUNTEREXAMPLE.line, label=label, clip_on=False, **style)


def tag(ax: Axes, across: float, up: float, text: str) -> None:
    """A name just below a curve."""
    ground = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    style: dict[str, Any] = {"va": "top", "fontsize": "small", "bbox": ground, "zorder": 7, "in_layout": False}
    literal(ax.annotate(fitted(text, 30, 1), (across, up), (0, -5), textcoords="offset points", **style))


@functools.cache
def _characters(font_file: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(font_file).get_charmap())
    except (OSError, RuntimeError):  # listed in matplotlib's cache, but since removed
        return frozenset()


def _family_with(character: str) -> str | None:
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        usual = font.style == "normal" and font.weight == 400 and not font.name.startswith("Last Resort")
        if usual and ord(character) in _characters(font.fname):
            return font.name
    return None


def literal(artist: Text) -> None:
    """Show text as it is: never as mathematics, and with an escape for what no font can show."""
    families, text = list(rcParams["font.family"]), artist.get_text()
    known = _characters(font_manager.findfont(artist.get_fontproperties()))
    for character in sorted(set(text) - {"\n"}):
        if character.isprintable() and ord(character) in known:
            continue
        if character.isprintable() and (family := _family_with(character)):
            families += [family] * (family not in families)
        else:
            text = text.replace(character, character.encode("unicode_escape").decode())
    artist.set(text=text, fontfamily=families, parse_math=False, usetex=False)


def fitted(text: str, width: int, lines: int = 2) -> str:
    return "\n".join(textwrap.wrap(text[:1000], width, max_lines=lines, placeholder=" …", break_on_hyphens=False))


def label_axes(ax: Axes, across: str, *up: str, title: str = "") -> None:
    literal(ax.set_xlabel(fitted(across, 44)))
    literal(
        ax.set_ylabel("\n".join(fitted(name, 30, 2 if len(up) == 1 else 1) for name in up[:3]) + " …" * (len(up) > 3))
    )
    if title:
        literal(ax.set_title(fitted(title, 52), fontsize="small", loc="left"))
    ax.tick_params(labelsize="small")
    ax.locator_params(axis="x", nbins=6)
    ax.set_axisbelow(True)
    ax.grid(color="#ececec", linewidth=0.6)


def make_legible(legend: Legend) -> None:
    """What is faint or tiny in the plot, because there is much of it, must not be so in the legend."""
    for text in legend.get_texts():
        literal(text)
    handle: Any
    for handle in legend.legend_handles:
        handle.set_linewidth(max(np.max(handle.get_linewidth()), 0.8))
        if isinstance(handle, Line2D):
            handle.set_alpha(1)
            handle.set_markersize(max(handle.get_markersize(), 4))
