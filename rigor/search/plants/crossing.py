"""Steering a set across a surface between samples.

Runs reach a surface at different times. Steps that take each run the same share of the way there bring
them to it together, so that the crossing itself is short, and the set keeps its dependence on the start.
"""

import contextlib
import math
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...kernel.errors import DomainError
from ...kernel.language.expression import Expression, nodes, variables
from ...kernel.language.rationals import Exact, Times
from ...kernel.problem.system import System
from ...kernel.rules.flow.events import slack_and_rate
from ...kernel.rules.flow.run import Plan, Run
from ...kernel.rules.scope import Scope, known_cases
from ..simulation.approx import Floats, approx_coefficients, approx_function
from .stepping import Shape, Stepper
from .writing import labels, short

_MAX_SHARE = 0.85  # of the way to a surface, that one step takes
_REST = 0.06  # of the way ahead, for which the runs are not steered after a crossing
_MAX_SPREAD = 0.8  # of the times to go, over their mean, with which every run still moves on
# A plant that needs so many steps to cover the spread in time is stiff. Its errors then grow unless the paces are near.
_MANY_STEPS, _MAX_STIFF_SPREAD = 16, 0.25


@lru_cache(maxsize=16)
def surfaces(system: System, *, switches: bool) -> tuple[Expression, ...]:
    """The comparisons in the jumps, and in the dynamics too if `switches`, that a run may cross between samples."""
    roots = [*(jump.when for jump in system.jumps), *(system.flow if switches else ())]
    found: dict[frozenset[Expression], Expression] = {}
    for node in nodes(roots):
        if node.operation == "at_least" and node in labels(system) and variables([node]) & system.moving:
            found.setdefault(frozenset(node.arguments), node)
    return tuple(found.values())


@lru_cache(maxsize=16)
def _timed(system: System) -> list[Expression]:
    """What is evaluated between samples, and may decide on the time."""
    roots = (*system.flow, *(jump.when for jump in system.jumps), *system.roots[len(system.laws) :])
    return [root for root in roots if not root.is_plain and "t" in variables([root])]


def next_timed_switch(run: Run, stop: Fraction) -> Fraction:
    """The first time before `stop` at which a decision that reads only the time and exact values changes."""
    while (roots := _timed(run.system)) and not run.lasting:
        scope = run.scope(run.context(Times(run.time, stop, open_first=True, open_last=True), moving=True))
        for root in roots:
            with contextlib.suppress(DomainError):
                scope.form(root)
        times = [stop]
        for decision in (x for x in scope.undecided if x.operation != "argmax"):
            if (line := scope.context.exact.line(scope.subject(decision))) and line.slope:
                now, way = line.value + line.slope * run.time, 1 if line.slope > 0 else -1
                offset = Fraction(decision.operation == "round", 2)
                level = 0 if decision.operation == "at_least" else way * (math.floor(way * (now - offset)) + 1) + offset
                times.append((level - line.value) / line.slope)
        if (first := min(time for time in times if time > run.time)) == stop:
            break
        stop = first
    return stop


class Approach(NamedTuple):
    """The runs reach a surface after `mean` +- `spread`, if they go on as now, and all of them within `window`."""

    mean: float
    spread: float
    window: tuple[float, float]
    pace: Mapping[str, float]  # the time to go, as an affine function of the names

    def is_close(self, length: float) -> bool:
        """Whether it is time to steer, with steps of this length."""
        return self.mean < 3 * self.spread + 1.5 * length


def pinned_scope(run: Run, sides: Mapping[Expression, int]) -> Scope:
    context = run.context(Times(run.time, run.latest), moving=True)
    return run.scope(context._replace(pinned=partial(known_cases, {x: (side, side) for x, side in sides.items()})))


def approach(scope: Scope, slack: Expression, rate: Expression) -> Approach | None:
    """None unless the slack changes one way for all runs."""
    both = scope([slack, rate])
    distance, speed = both.ranges()
    if not speed.sign():
        return None
    (gap, *gaps), (flow, *flows) = approx_coefficients(both)[:, 0]
    mean = -gap / flow
    spread = abs(np.add(gaps, mean * np.array(flows))).sum() / abs(flow)
    names = [name for name in scope.names if name in variables([slack, rate])]
    terms = approx_coefficients(scope.rows(names))[:, 0]
    centre, nudges = terms[:, 0], 1e-3 * abs(terms[:, 1:]).sum(axis=1) + 1e-9 * abs(terms[:, 0]) + 1e-100
    points: Floats = centre[:, None] + np.hstack([np.diag(nudges), -np.diag(nudges)])
    gaps, flows = approx_function((slack, rate))(dict(zip(names, points, strict=True)))
    times = np.broadcast_to(-np.asarray(gaps) / flows, 2 * len(names))
    gradient = np.nan_to_num((times[: len(names)] - times[len(names) :]) / (2 * nudges), posinf=0, neginf=0)
    pace = dict(zip(names, gradient.tolist(), strict=True)) | {"": float(mean - gradient @ centre)}
    low, high = (-distance / speed).to_floats()
    return Approach(float(mean), float(spread), (low, high), pace)


def paced(run: Run, near: Approach, share: float) -> Shape:
    """A step that takes each run this share of its way."""
    nominal = short(share * (near.mean + near.spread), 8)
    if run.in_step and near.spread < 1e-4 * near.mean:
        return Shape(nominal, short(share * near.mean, 8), Plan())
    known = (*run.rows, *run.parameter_names, "t")
    pace = {name: short(share * factor, 50) for name, factor in near.pace.items() if name in known and factor}
    return Shape(nominal, short(share * near.pace[""], 50), Plan(pace))


def in_step_again(run: Run, length: Fraction, stop: Fraction) -> Shape:
    """A step towards a time at which all runs meet again."""
    spread = run.latest - run.time
    grid = Fraction(2) ** math.frexp(float(min(spread / 2, length)) or 1e-200)[1] / 2
    meeting = min((run.latest // grid + 2) * grid, stop if stop >= run.latest and stop > run.time else run.limit)
    if meeting - run.time <= 2 * length or meeting == run.latest:
        return Shape(min(meeting - run.time, length), meeting, Plan(until=True))
    is_stiff = spread > _MANY_STEPS * length
    meeting = min(meeting + spread * (2 if is_stiff else Fraction(1, 4)), run.limit)
    share = short(float(length / (meeting - run.time)), 8)
    return Shape(length, share * meeting, Plan({"t": -share}))


def _matters(run: Run, comparison: Expression, *, switches: bool) -> bool:
    roots = [*(jump.when for jump in run.system.jumps), *(run.system.flow if switches else ())]
    try:
        below, above = (
            [scope.form(root) for root in roots] for scope in (pinned_scope(run, {comparison: s}) for s in (-1, 1))
        )
    except DomainError:
        return True
    return any(
        a is not b and not (a.operation == b.operation == "number" and a.value == b.value)
        for a, b in zip(below, above, strict=True)
    )


class Course:
    """What the next step must mind: the surfaces that the runs are leaving, and the nearest one ahead."""

    def __init__(
        self, run: Run, stepper: Stepper, stop: Fraction, tolerance: float, crossed: Fraction, *, switches: bool
    ) -> None:
        self._age, length, self._paced_length = float(run.time - crossed), stepper.length, stepper.plain_length
        self._run, self._stop, self._closeness = run, stop, min(1e-3, tolerance**0.5) * float(length)
        self.leave: dict[Expression, int] = {}
        self.watch: dict[Expression, int] = {}
        self.ahead: Approach | None = None
        self._approaches: list[tuple[Approach, Expression, int]] = []
        for comparison in surfaces(run.system, switches=switches):
            with contextlib.suppress(DomainError):
                self._consider(comparison)
        # Steering towards one surface would be undone by another that comes first.
        if any(near.is_close(float(length)) for near, _, _ in self._approaches):
            for near, comparison, side in sorted(self._approaches, key=lambda entry: entry[0].window[0]):
                if _matters(run, comparison, switches=switches):
                    self.ahead, self.watch = (near, {comparison: side}) if near.is_close(float(length)) else (None, {})
                    break

    def _consider(self, comparison: Expression) -> None:
        run = self._run
        slack, rate = slack_and_rate(run, comparison)
        if Exact({}, Times(run.time, self._stop)).line(slack):
            return
        cases = run.now().cases(comparison)
        if -1 in cases and 1 in cases:
            return
        side = cases[0] or cases[-1]
        if not run.now().evaluate([slack]).ranges()[0].sign():
            way = pinned_scope(run, {})([rate]).ranges()[0].sign()
            if way and way != -side:
                self.leave[comparison] = way
                return
        near = approach(pinned_scope(run, {comparison: side}), slack, rate) if side else None
        if near and near.window[1] > 0:
            self._approaches.append((near, comparison, side))

    def _is_unsettled(self, length: Fraction, way: float) -> bool:
        """A crossing may start a fast transient, which is enclosed best while all runs go through it at one pace."""
        return not self._run.in_step and self._age + length < _REST * way and self._run.latest + length < self._stop

    def _straight(self, length: Fraction) -> Shape:
        run = self._run
        if run.in_step:
            return Shape(length := min(length, self._stop - run.time), length, Plan())
        if self._is_unsettled(length, float(run.latest - run.time)):
            return Shape(length, length, Plan())
        return in_step_again(run, length, self._stop)

    def _can_pace(self, near: Approach) -> bool:
        is_stiff = near.spread > _MANY_STEPS * self._paced_length
        return near.spread < (_MAX_STIFF_SPREAD if is_stiff else _MAX_SPREAD) * near.mean

    def variable_to_halve(self, most: float) -> int | None:
        """A set that is not paced crosses bit by bit. A variable that spreads that over more than `most` is halved."""
        run, near = self._run, self.ahead
        if not near or not run.in_step or near.spread < most or near.window[0] > near.spread or self._can_pace(near):
            return None
        slack = run.now().evaluate([slack_and_rate(run, next(iter(self.watch)))[0]])
        terms = abs(approx_coefficients(slack))[0, 0, 1:]
        shares = terms[: slack.basis.variables] / terms.sum()
        return int(shares.argmax()) if shares.max(initial=0) > 0.6 else None

    def _towards(self, near: Approach, length: Fraction) -> Shape:
        run, furthest = self._run, near.mean + near.spread
        has_room = float(run.latest) + 1.05 * furthest < self._stop
        if run.in_step and length > self._paced_length and not near.is_close(float(self._paced_length)):
            return self._straight(min(length, short(near.window[0] / 2, 1)))  # only plain steps can be paced
        if has_room and self._is_unsettled(length, near.mean - near.spread):
            return Shape(length, length, Plan())
        if has_room and furthest > self._closeness and self._can_pace(near):
            return paced(run, near, min(_MAX_SHARE, float(length) / furthest))
        if near.window[0] > 1.2 * length:
            return self._straight(length)
        if run.in_step and near.window[0] > max(2 * near.spread, self._closeness):  # the crossing is best kept short
            return self._straight(min(length, short(0.8 * near.window[0], 4)))
        length = min(length, max(self._paced_length, short(near.spread, 1)))
        length = min(length, short(1.3 * near.window[1] + 0.1 * self._closeness, 8))
        is_free = not run.in_step and run.latest + length < self._stop and near.window[1] < 4 * _MANY_STEPS * length
        shape = Shape(length, length, Plan()) if is_free else self._straight(length)
        return shape._replace(plan=shape.plan._replace(watch=self.watch))

    def __call__(self, length: Fraction) -> Shape:
        shape = self._towards(self.ahead, length) if self.ahead else self._straight(length)
        if self.watch and not self.ahead:
            shape = shape._replace(plan=shape.plan._replace(watch=self.watch))
        return shape._replace(plan=shape.plan._replace(leave=self.leave))


def sliding_slopes(run: Run, length: Fraction) -> dict[Expression, Fraction]:
    """Slopes for the switches that the set lies across and that push it back from both sides.

    A line that is as steep as the step allows draws the set to the surface, where a constant would let it spread.
    """
    slopes: dict[Expression, Fraction] = {}
    for comparison in surfaces(run.system, switches=True):
        with contextlib.suppress(DomainError):
            slack, rate = slack_and_rate(run, comparison)
            span, below = pinned_scope(run, {comparison: -1})([slack, rate]).ranges()
            if below.hi <= 0 or span.hi < -below.hi * length:
                continue
            (above,) = pinned_scope(run, {comparison: 1})([rate]).ranges()
            if (push := float(below.midpoint - above.midpoint)) > 0 > above.lo and span.lo < -above.lo * length:
                slope = short(min(1 / (float(abs(span).hi) + 1e-300), 0.7 / (push * float(length))), 2)
                sides = {*comparison.arguments}
                slopes |= {
                    x: slope for x in labels(run.system) if x.operation == "at_least" and {*x.arguments} == sides
                }
    return slopes
