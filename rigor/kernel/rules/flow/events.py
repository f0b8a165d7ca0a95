"""Jumps and switches between samples. proofs/graphs.md proves what is said here."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache

from ...errors import DecisionError, DomainError
from ...language.derivative import ONE, derivative, replaced
from ...language.expression import Expression, number, shared, variables
from ...language.rationals import Exact
from ...models.symbols import name_radii
from ...models.taylor import Models
from ...numbers.interval import Interval
from ...problem.system import Jump, System
from ..scope import Cases, Scope
from .instant import Instant


@lru_cache(maxsize=256)
def _slack_and_rate(
    system: System, comparison: Expression, constants: frozenset[tuple[str, Fraction]]
) -> tuple[Expression, Expression]:
    exact = Exact(dict(constants))

    def settled(node: Expression) -> Expression:
        if (value := exact.value(node)) is not None:
            return node if node.operation == "number" else number(value)
        index = exact.value(node.arguments[0]) if node.operation == "entry" else None
        return node.arguments[1 + int(index)] if index in range(len(node.arguments) - 1) and index is not None else node

    slack = replaced(shared("sub", *comparison.arguments), settled)
    if not slack.is_plain or not variables([slack]).isdisjoint(system.inputs):
        raise DomainError("a comparison that may itself jump, or that reads an input or a network, cannot be followed")
    return slack, derivative(slack, {"t": ONE, **dict(zip(system.states, system.flow, strict=True))})


def slack_and_rate(runs: Instant, comparison: Expression) -> tuple[Expression, Expression]:
    """a - b of a comparison a >= b, and its derivative along the runs. Raises DomainError unless it is continuous."""
    if comparison.operation != "at_least":
        raise DomainError("only a comparison can be followed in time")
    constants = frozenset((name, value) for name, value in runs.exact.items() if name not in runs.system.moving)
    return _slack_and_rate(runs.system, comparison, constants)


def guard(runs: Instant, comparison: Expression, side: int) -> Expression:
    """What is not negative for as long as a comparison stays on its side."""
    slack = slack_and_rate(runs, comparison)[0]
    return slack if side > 0 else shared("neg", slack)


def first_jump(system: System, scope: Scope) -> Jump | None:
    """The first whose condition holds, for all runs alike. Raises DecisionError if that is not known."""
    for position, jump in enumerate(system.jumps, 1):
        if (truth := scope.context.exact.value(scope.form(jump.when))) is None:
            raise DecisionError(f"[[jump]] {position} may or may not be taken", dict(scope.undecided))
        if truth:
            return jump
    return None


def due_jump(runs: Instant) -> Jump | None:
    """The first jump whose condition holds now, or else would hold at once if the runs flowed on."""
    now = runs.now()
    if jump := first_jump(runs.system, now):
        return jump
    nearby = runs.context(None, moving=True)._replace(strict=True)

    def signs_just_after(comparison: Expression) -> Cases:
        with contextlib.suppress(DomainError):
            rate, signs = slack_and_rate(runs, comparison)[1], set(now.cases(comparison))
            if 0 in signs and (way := runs.scope(nearby)([rate]).ranges()[0].sign()):
                signs = signs - {0} | {way}
            return (-1, 1) if 0 in signs else (min(signs), max(signs))
        return -1, 1

    return first_jump(runs.system, runs.scope(nearby._replace(pinned=lru_cache(signs_just_after))))


def require_sides(runs: Instant, sides: Mapping[Expression, int]) -> None:
    """Raises DecisionError unless each comparison is on its side, 1 or -1, or is tied."""
    for comparison, side in sides.items():
        slack_and_rate(runs, comparison)
        if -side in (cases := runs.now().cases(comparison)):
            raise DecisionError("a comparison may already be on its other side", {comparison: cases})


def at_any_time(tube: Models, width: int) -> Models:
    """Models at one time of each run's own, which is a new noise symbol beyond `width` columns."""
    share = name_radii(tube.of_constants([Interval(0, 1)]).padded(1, width)).take([0] * tube.rows)
    *lower, result = (tube.holding(tube.data[:, k : k + 1], tube.exponent) for k in range(tube.powers))
    for coefficient in reversed(lower):
        result = result.padded(1, share.width).times(share).plus(coefficient)
    return result
