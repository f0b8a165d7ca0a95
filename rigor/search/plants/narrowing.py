"""Choosing the gains with which a set gives up the runs that a branch rules out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...kernel.language.expression import Expression
from ...kernel.rules.flow.run import Run
from ..simulation.approx import approx_coefficients
from .writing import form_entry, labels, short

_WORTH = 0.85  # a constraint that keeps more of its range than this is left out


def narrowing(run: Run, decisions: Mapping[Expression, Sequence[int]]) -> dict[str, Any] | None:
    """The move that takes out of each row what the constraints explain of it. None if that is little."""
    scope, constraints = run.now(), []
    for decision, rivals in decisions.items():
        is_argmax, cases = decision.operation == "argmax", scope.cases(decision)
        for rival in (k for k in rivals if k != cases[0]) if is_argmax else [0]:
            if not is_argmax or len(cases) == 1:
                quantity, kept = scope.constraint(decision, rival)
                constraints += [(decision, rival)] if kept.width < _WORTH * quantity.ranges()[0].width else []
    if not constraints:
        return None
    terms = approx_coefficients(run.residuals(constraints))[:, 0, 1:]
    rows, residuals = terms[: len(run.rows)].copy(), terms[len(run.rows) :]
    rows[:, -1] = 0
    sizes = abs(residuals).sum(axis=1, keepdims=True) + 1e-300
    # Least squares would stop short of replacing a single generator outright, which loses nothing.
    shared = np.where(abs(rows).any(axis=0), abs(residuals), 0)
    lead = (shared.max(axis=1) / (shared.sum(axis=1) + 1e-300))[:, None]
    weighed = np.where(abs(rows).any(axis=0), 1, np.sqrt(1.0001 - lead**2)) * residuals / sizes
    gains = -np.linalg.lstsq(weighed.T, rows.T, rcond=1e-4)[0] / sizes
    entries = [
        {name: short(gain, 40) for name, gain in zip(run.rows, column, strict=True) if name not in run.exact}
        for column in gains.tolist()
    ]
    named = labels(run.system)
    return {
        "narrow": [[named[x], rival, form_entry(form)] for (x, rival), form in zip(constraints, entries, strict=True)]
    }
