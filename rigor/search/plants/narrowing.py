"""Choosing the gains with which a set gives up the runs that a branch rules out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...kernel.language.expression import Expression, variables
from ...kernel.rules.flow.run import Run
from ..simulation.approx import Floats, approx_coefficients
from .writing import form_entry, labels, short

_WORTH = 0.85  # a constraint that keeps more of its range than this is left out
_PIVOTS = 3
_THIN = 0.05  # of the set's width. Below that, a direction counts for little.


def _least_squares(rows: Floats, residuals: Floats) -> Floats:
    sizes = abs(residuals).sum(axis=1, keepdims=True) + 1e-300
    # It would stop short of replacing a single generator outright, which loses nothing.
    shared = np.where(abs(rows).any(axis=0), abs(residuals), 0)
    lead = (shared.max(axis=1) / (shared.sum(axis=1) + 1e-300))[:, None]
    weighed = np.where(abs(rows).any(axis=0), 1, np.sqrt(1.0001 - lead**2)) * residuals / sizes
    return -np.linalg.lstsq(weighed.T, rows.T, rcond=1e-4)[0] / sizes


def _gains(rows: Floats, residuals: Floats, states: int) -> Floats | None:
    """Those that leave the states smallest, along their own axes and their principal ones. None if all widen them."""
    choices = [0 * (fitted := _least_squares(rows, residuals)), fitted]
    for row, residual in enumerate(residuals):  # or one generator gives way to the range of one constraint
        for column in np.argsort(-abs(residual) * rows.any(axis=0))[:_PIVOTS]:
            choices.append(np.outer(np.eye(len(residuals))[row], -rows[:, column] / (residual[column] or np.inf)))
    scale = abs(rows[:states]).sum(axis=1, keepdims=True)
    scale += 1e-6 * scale.max() + 1e-300
    axes = np.vstack([np.eye(states), np.linalg.svd(rows[:states] / scale)[0].T])
    widths = [abs(axes @ ((rows + gains.T @ residuals)[:states] / scale)).sum(axis=1) for gains in choices]
    best = int(np.log(np.add(widths, _THIN)).sum(axis=1).argmin())
    return choices[best] if best else None


def narrowing(run: Run, decisions: Mapping[Expression, Sequence[int]]) -> dict[str, Any] | None:
    """The move that takes out of each row what the constraints explain of it. None if that is little."""
    scope, constraints, is_tied = run.now(), [], False
    for decision, rivals in decisions.items():
        if variables([decision]) <= {"t", *run.parameter_names}:  # which no move narrows
            continue
        is_argmax, cases = decision.operation == "argmax", scope.cases(decision)
        for rival in (k for k in rivals if k != cases[0]) if is_argmax else [0]:
            if not is_argmax or len(cases) == 1:
                quantity, kept = scope.constraint(decision, rival)
                constraints += [(decision, rival)] if kept.width < _WORTH * quantity.ranges()[0].width else []
                is_tied |= kept.is_point()
    if not constraints:
        return None
    terms = approx_coefficients(run.residuals(constraints))[:, 0, 1:]
    rows, residuals = terms[: len(run.rows)].copy(), terms[len(run.rows) :]
    rows[:, -1] = 0
    # Runs that have tied must be put on their surface, whatever that costs.
    gains = _least_squares(rows, residuals) if is_tied else _gains(rows, residuals, len(run.system.states))
    if gains is None:
        return None
    entries = [
        {name: short(gain, 40) for name, gain in zip(run.rows, column, strict=True) if name not in run.exact}
        for column in gains.tolist()
    ]
    named = labels(run.system)
    return {
        "narrow": [[named[x], rival, form_entry(form)] for (x, rival), form in zip(constraints, entries, strict=True)]
    }
