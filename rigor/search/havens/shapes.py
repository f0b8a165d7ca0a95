"""Nodes around simulated runs. These are only guesses, which `closing` has the kernel prove."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...kernel.problem.system import System
from ...kernel.problem.tree import exact_values
from ...kernel.rules.flow.nodes import read_node
from ..attempt import Haven
from ..plants.homing import section_of
from ..plants.merging import principal_forms
from ..plants.writing import form_entry, outward, short
from ..simulation.approx import Floats, approx_rows
from .courses import Course
from .symmetries import free_directions, null_space

Form = dict[str, Fraction]


class Frame(NamedTuple):
    """The coordinates in which some runs are boxed. The parameters come after `forms`, each as it is."""

    system: System
    exact: Form
    forms: list[Form]
    free: list[Form]

    @property
    def parameters(self) -> list[str]:
        return [name for name in tuple(self.system.sides)[len(self.system.states) :] if name not in self.exact]

    def matrix(self, forms: Sequence[Form] | None = None) -> Floats:
        rows = [
            [float(form.get(name, 0)) for name in self.system.sides]
            for form in (self.forms if forms is None else forms)
        ]
        return np.array(rows).reshape(-1, len(self.system.sides))

    def combined(self, mixtures: Sequence[Sequence[Fraction]]) -> "Frame":
        """With sums of the forms in their place."""
        names = list(self.system.sides)
        forms = [
            {x: sum((a * form.get(x, 0) for a, form in zip(row, self.forms, strict=True)), Fraction(0)) for x in names}
            for row in mixtures
        ]
        return self._replace(forms=forms)

    def haven(self, name: str, low: Floats, high: Floats, keys: dict[str, Any], pulse: Callable[[], None]) -> Haven:
        sides = [self.system.sides[x] for x in self.parameters]
        box = [*map(outward, low.tolist(), high.tolist()), *(outward(side.low[0], side.high[1]) for side in sides)]
        forms = [*self.forms, *({x: Fraction(1)} for x in self.parameters)]
        written = keys | {"forms": list(map(form_entry, forms)), "box": [list(map(str, side)) for side in box]}
        written |= {"exact": {x: str(value) for x, value in self.exact.items()}} if self.exact else {}
        written |= {"free": list(map(form_entry, self.free))} if self.free else {}
        ends = np.array(box, dtype=float).reshape(-1, 2)
        node = read_node(self.system, written, pulse)
        return Haven(name, {name: written}, node, self.matrix(forms), ends.mean(axis=1), np.ptp(ends, axis=1) / 2)


def plain_frame(system: System, values: Floats, *, has_free: bool) -> Frame:
    """Modes that the `values` agree on are exact, and a resting point may move with the parameters."""
    count, exact = len(system.states), {}
    if system.decides:
        exact = {name: value for name, value in exact_values(system.sides).items() if name not in system.states}
        for name, column in zip(system.states, values.swapaxes(0, 1), strict=False):
            if name not in system.moving and np.ptp(column) == 0 and float(column.flat[0]).is_integer():
                exact[name] = Fraction(column.flat[0])
    units = [[Fraction(name == x) for x in system.states] for name in exact if name in system.states]
    free = [
        way
        for way in (free_directions(system) if has_free else ())
        if not any(a * b for unit in units for a, b in zip(way, unit, strict=True))
    ]
    forms, ways = (
        [dict(zip(system.states, row, strict=True)) for row in rows]
        for rows in (null_space([*free, *units], count), free)
    )
    frame = Frame(system, exact, forms, ways)
    means = values.mean(axis=0)
    if (ranged := np.flatnonzero(np.ptp(means[count:], axis=1) > 0) + count).size and forms:
        known = np.vstack([means[ranged], np.ones(means.shape[1])])
        factors = np.linalg.lstsq(known.T, (frame.matrix() @ means).T, rcond=None)[0][:-1].T
        for form, row in zip(forms, factors.tolist(), strict=True):
            form |= {list(system.sides)[k]: -short(factor, 16) for k, factor in zip(ranged, row, strict=True)}
    return frame


def tilted(frame: Frame, values: Floats) -> Frame:
    """Along the principal axes of the values."""
    points = np.hstack(list(frame.matrix() @ values))
    keys = [str(k) for k in range(len(frame.forms))]
    axes = principal_forms(points - points.mean(axis=1, keepdims=True), keys, np.ptp(points, axis=1))
    return frame.combined([[axis.get(key, Fraction(0)) for key in keys] for axis in axes])


def sheared(frame: Frame, values: Floats, scale: Floats) -> Frame:
    """Each form over its `scale`, less what the wider ones explain of it. So a sheet keeps the sides that it has."""
    mixtures = np.diag(1 / np.maximum(scale, 1e-6 * scale.max(initial=0) + 1e-100))
    rest = mixtures @ frame.matrix() @ (values - values.mean(axis=1, keepdims=True))
    left = list(range(len(rest)))
    while left:
        left.remove(widest := max(left, key=lambda row: np.ptp(rest[row])))
        shares = rest[left] @ rest[widest] / (rest[widest] @ rest[widest] + 1e-12)
        mixtures[left] -= np.outer(shares, mixtures[widest])
        rest[left] -= np.outer(shares, rest[widest])
    return frame.combined([[short(factor, 16) for factor in row] for row in mixtures.tolist()])


def clusters(course: Course) -> list[Floats]:
    """The columns of the runs that end up together."""
    frame = plain_frame(course.simulator.system, course.values, has_free=True)
    values = frame.matrix() @ course.values
    late, reach = values[-len(values) // 4 :], 0.02 * np.ptp(values, axis=(0, 2))[:, None]
    low, high = late.min(axis=0) - reach, late.max(axis=0) + reach
    touches = ((low[:, :, None] <= high[:, None]) & (low[:, None] <= high[:, :, None])).all(axis=0)
    labels = np.arange(len(touches))
    while ((merged := np.where(touches, labels, len(labels)).min(axis=1)) != labels).any():
        labels = merged
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def section(frame: Frame, values: Floats, scale: Floats) -> tuple[Frame, Floats] | None:
    """A frame whose first form runs along a cycle where that is fastest, and the values of the forms there."""
    system, points = frame.system, values[:, :, 0].T
    known = dict(zip(system.sides, points, strict=True)) | {
        x: float(s.low[0] + s.high[1]) / 2 for x, s in system.inputs.items()
    }
    slopes = approx_rows(system.flow, {**known, "t": 0.0}, points.shape[1])
    speeds = frame.matrix()[:, : len(slopes)] @ slopes / scale[:, None]
    # Where it is neither very fast nor very slow, the set is least bent.
    place = np.argsort(np.linalg.norm(speeds, axis=0))[speeds.shape[1] // 2]
    if not np.linalg.norm(speeds[:, place]) > 0:
        return None
    axes = np.linalg.qr(np.column_stack([speeds[:, place], np.eye(len(scale))]))[0].T
    axes *= np.sign(axes[0] @ speeds[:, place])
    turned = frame.combined([[short(x, 16) for x in axis] for axis in (axes / scale).tolist()])
    return turned, turned.matrix() @ points[:, place]


def with_section(haven: Haven, frame: Frame) -> Haven:
    return haven._replace(section=section_of(frame.system, frame.forms[0], short(float(haven.centre[0]), 50)))
