"""Whether a condition holds throughout a set of Taylor models."""

from collections.abc import Sequence
from contextlib import suppress

from flint import arb, fmpq

from ..errors import Empty, NotProved
from ..fields import Tree
from ..language.condition import Comparison, Condition, comparisons, decide, names_in
from ..language.expression import Node
from ..models.model import exponent_in, norm
from ..models.scope import Scope
from ..problems.hints import UNSPLIT, Hint

MAX_DECISIONS = 4


def splits_for(hints: Sequence[Hint], requirement: int) -> Tree[None]:
    return next((hint.splits for hint in reversed(hints) if hint.requirement == requirement), UNSPLIT)


def holds(condition: Condition, scope: Scope, margin: fmpq | None, budget: int, splits: Tree[None] = UNSPLIT) -> bool:
    """True only if the condition is defined everywhere, and unless `margin` is None also met with that margin.

    The scope is halved as `splits` says and then up to `budget` more times, but only where that is needed.
    """
    names = names_in(condition)

    def halves(part: Scope, axis: int) -> list[Scope]:
        return [part.restricted(names, axis, upper) for upper in (True, False)]

    unsettled: list[Scope] = []
    pending: list[Scope | None] = [scope]
    for entry in splits.entries:
        part = pending.pop()
        if part is None or _met(condition, part, margin):
            pending += [] if entry is None else [None, None]
        elif entry is None:
            unsettled.append(part)
        else:
            pending += halves(part, entry)
    for _ in range(budget + len(splits.entries) - 1):
        if not unsettled or (axis := _approx_best_axis(condition, unsettled[-1], margin)) is None:
            break
        unsettled += [half for half in halves(unsettled.pop(), axis) if not _met(condition, half, margin)]
    return not unsettled


def _comparison_met(comparison: Comparison, scope: Scope, margin: fmpq) -> bool:
    if (least := scope.endless_slack(comparison.slack)) is not None:
        return comparison.met_by(least, margin)
    ways = (scope.box, scope.range, scope.sharp_range)
    return any(comparison.met_by(enclose(comparison.slack).lo, margin) for enclose in ways)


def _met(condition: Condition, scope: Scope, margin: fmpq | None, decisions: int = MAX_DECISIONS) -> bool:
    try:
        for comparison in comparisons(condition):  # Every part must be defined, even one that is not needed.
            if scope.endless_slack(comparison.slack) is None:
                scope.box(comparison.slack)
        if margin is None or decide(condition, lambda comparison: _comparison_met(comparison, scope, margin)):
            return True
    except Empty:
        return True
    except NotProved:
        pass
    cases = scope.alternatives() if decisions else []
    return bool(cases) and all(_met(condition, case, margin, decisions - 1) for case in cases)


def _approx_best_axis(condition: Condition, scope: Scope, margin: fmpq | None) -> int | None:
    """The axis along which the open slacks move most, if they move at all."""
    models = [scope.models[name] for name in names_in(condition) if name in scope.models]
    with suppress(NotProved, Empty):
        slacks: list[Node] = [part.slack for part in comparisons(condition) if not _met(part, scope, margin)]
        models = [model for model in map(scope.model, slacks) if len(model.terms) > 1 or model.top] or models
    terms = [(key, term.coeffs()) for model in models for key, term in model.terms.items()]
    moves = [
        norm(c for key, coefficients in terms if exponent_in(key, axis) for c in coefficients).mid()
        for axis in range(scope.space.variables)
    ]
    moves.append(norm(c for _, coefficients in terms for c in coefficients[1:]).mid())
    axis = max(range(len(moves)), key=moves.__getitem__)
    return axis if moves[axis] > arb(0) else None
