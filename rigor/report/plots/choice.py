"""Which plots there are of a result, and what their axes show unless the caller says."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes

from ...kernel import schema
from ...kernel.errors import InputError
from . import panels
from .quantities import Quantity
from .scene import Scene

Panel = Callable[[Axes], None]

_PLANT_KINDS, _NETWORK_KINDS = ("flowpipe", "phase", "margin", "partition"), ("outputs", "margin", "partition")
_MAX_MARGINS, _MAX_COMPARISONS, _MAX_STATES, _MAX_PLANES, _MAX_CONTROLS = 6, 6, 18, 6, 6


def _panel(draw: Callable[..., None], *arguments: Any) -> Panel:
    return lambda ax: draw(ax, *arguments)


def _sides(scene: Scene) -> list[Quantity]:
    return [Quantity.named(name) for name in scene.varying or scene.system.sides]


def _pair(given: Sequence[Quantity], usual: Sequence[Quantity], kind: str) -> list[Quantity]:
    """`given`, filled up to two from `usual` as far as that goes."""
    if len(given) > 2:
        raise InputError(f"plot: {kind!r} has two axes, but {len(given)} names are given.")
    return [*given, *(q for q in usual if q.label not in [other.label for other in given])][:2]


def _plane(scene: Scene, given: Sequence[Quantity], kind: str) -> Panel:
    axes = _pair(given, scene.telling, kind)
    if not given and {quantity.label for quantity in axes} <= set(scene.system.reported):
        axes.sort(key=lambda quantity: scene.system.reported.index(quantity.label))
    if len(axes) == 1 or (len(given) == 1 and not scene.system.states):
        beside = [panels.TIME] if scene.system.states else _sides(scene)
        axes = _pair(axes[:1], [*beside, *scene.telling], kind)[::-1]
    scene.tracer.expect(*(quantity.expression for quantity in axes))
    return _panel(panels.plane, scene, *axes)


def _flowpipe(scene: Scene, quantities: Sequence[Quantity]) -> Panel:
    for quantity in quantities:
        scene.tracer.expect(quantity.expression)
    return _panel(panels.flowpipe, scene, *quantities)


def _side(scene: Scene, quantity: Quantity) -> Quantity:
    if quantity.label not in scene.system.sides:
        sides = scene.system.sides
        raise InputError(f"plot: {quantity.label!r} is no side of the set.{schema.suggestion(quantity.label, sides)}")
    return quantity


def _margin(scene: Scene, given: Sequence[Quantity], requirement: int | None) -> Panel:
    system = scene.system
    if not system.requirements:
        raise InputError("plot: the problem has no [[require]], so there is no margin.")
    if len(given) > (0 if system.states else 1):
        raise InputError("plot: a margin is drawn against time, or for a network alone against one input.")
    index = scene.by_interest[0] if requirement is None else requirement
    index = schema.integer(index, "plot, requirement", 0, len(system.requirements) - 1)
    across = panels.TIME if system.states else _side(scene, (given or _sides(scene))[0])
    return _panel(panels.margin, scene, index, across)


def single(scene: Scene, kind: str | None, names: Sequence[str], requirement: int | None) -> Panel:
    """Raises InputError for a kind or a name that this result does not have."""
    kinds = _PLANT_KINDS if scene.system.states else _NETWORK_KINDS
    if (kind := kind or (kinds[0] if requirement is None else "margin")) not in kinds:
        what = "a plant" if scene.system.states else "a network alone"
        raise InputError(f"plot: {what} has the plots {', '.join(kinds)}, but not {schema.excerpt(kind)}.")
    given = [scene.vocabulary.quantity(name) for name in names]
    if kind == "margin":
        return _margin(scene, given, requirement)
    if requirement is not None:
        raise InputError(f"plot: 'requirement' chooses a margin, and {kind!r} shows every requirement.")
    if kind == "partition":
        sides = _pair([_side(scene, quantity) for quantity in given], [] if given else _sides(scene), kind)
        return _panel(panels.partition, scene, *sides)
    if not {quantity.label for quantity in given} <= {*scene.system.states, "t"}:  # boxes say little or nothing of it
        scene.tracer.insist()
    if kind == "flowpipe":
        return _flowpipe(scene, given or (_compared(scene) or _states(scene))[0])
    return _plane(scene, given, kind)


def _compared(scene: Scene) -> list[list[Quantity]]:
    """What the requirements compare, other than one state with a constant."""
    groups = [group for group in scene.comparisons if len(group) > 1 or group[0].label not in scene.system.states]
    return groups[:_MAX_COMPARISONS]


def _states(scene: Scene) -> list[list[Quantity]]:
    """Those that a requirement compares with a constant come first."""
    watched = [group[0].label for group in scene.comparisons if len(group) == 1]
    names = sorted(scene.system.states, key=lambda name: name not in watched)
    return [[Quantity.named(name)] for name in names[:_MAX_STATES]]


def _controls(scene: Scene) -> list[list[Quantity]]:
    """Those that have no plot among what the requirements compare, the actions first."""
    compared = [group[0].label for group in _compared(scene) if len(group) == 1]
    names = sorted((*scene.system.sampled, *scene.system.outputs), key=lambda name: name not in scene.stepwise)
    return [[Quantity.named(name)] for name in names if name not in compared][:_MAX_CONTROLS]


def _output_pairs(scene: Scene) -> list[list[Quantity]]:
    shown, sides = scene.telling, _sides(scene)
    if len(sides) == 1 or len(shown) == 1:  # the graph of a function
        return [[side, quantity] for quantity in shown[:_MAX_PLANES] for side in sides[:2]]
    order = {quantity.label: place for place, quantity in enumerate(shown)}
    pairs = [sorted(group, key=lambda q: order[q.label]) for group in scene.comparisons if len(group) == 2]
    paired = {quantity.label for pair in pairs for quantity in pair}
    rest = [quantity for quantity in shown if quantity.label not in paired]
    pairs += [_pair(rest[first : first + 2], shown, "outputs") for first in range(0, len(rest), 2)]
    return pairs[:_MAX_PLANES]


def _has_margins(scene: Scene) -> bool:
    return scene.verdict != "enclosed" and not scene.partial


def omissions(scene: Scene) -> str:
    """What the overview has no room for, or nothing."""
    system, parts = scene.system, []
    groups = [*_states(scene), *_compared(scene), *_controls(scene)] if system.states else _output_pairs(scene)
    shown = {quantity.label for group in groups for quantity in group}
    held = "controls" if system.states else "outputs", (*system.sampled, *system.outputs)
    for noun, names in (("states", system.states), held):
        if hidden := [name for name in names if name not in shown]:
            parts.append(f"{len(hidden)} of {len(names)} {noun} ({', '.join(hidden[:4])}{', …' * (len(hidden) > 4)})")
    if _has_margins(scene) and (count := len(system.requirements)) > _MAX_MARGINS:
        parts.append(f"the margins of {count - _MAX_MARGINS} of {count} requirements")
    coarse = "This proof is too long to retrace here, so its sets are boxes and its controls only simulated."
    remarks = [f"Not shown: {'; '.join(parts)}."] * bool(parts) + [coarse] * scene.tracer.is_too_long
    return " ".join(remarks + [f"Time has no end, and is drawn up to t = {float(system.horizon):.4g}."] * scene.goes_on)


def overview(scene: Scene) -> dict[str, list[Panel]]:
    """The plots that tell most about a result, by their kind."""
    system, found = scene.system, {}
    if _has_margins(scene):
        found["margin"] = [_margin(scene, [], index) for index in scene.by_interest[:_MAX_MARGINS]]
    if system.states:
        found["phase"] = [_plane(scene, [], "phase")] if len(scene.telling) > 1 else []
    else:
        found["outputs"] = [_panel(panels.plane, scene, *pair) for pair in _output_pairs(scene)]
    is_split = len(scene.paths) > 1 or (scene.paths and scene.unproved)
    if scene.varying and (is_split or (scene.broken is not None and len(scene.varying) > 1)):
        found["partition"] = [single(scene, "partition", [], None)]
    if system.states:
        found["compared"] = [_flowpipe(scene, group) for group in _compared(scene)]
        found["flowpipe"] = [_flowpipe(scene, group) for group in _states(scene)]
        found["controls"] = [_flowpipe(scene, group) for group in _controls(scene)]
    return {kind: group for kind, group in found.items() if group}
