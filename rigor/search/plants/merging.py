"""Joining branches again: which sets to put together, and the node that holds them."""

import contextlib
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...kernel.errors import DomainError
from ...kernel.language.expression import variables
from ...kernel.rules.flow.events import slack_and_rate
from ...kernel.rules.flow.run import Run
from ..simulation.approx import Floats, approx_coefficients
from .crossing import surfaces
from .writing import form_entry, outward, short

_FREE = 0.02  # a hull that is no larger than this share of its larger part costs nothing


def _terms(run: Run, names: Sequence[str]) -> Floats:
    """A row for each name: its centre, and then its generators."""
    return approx_coefficients(run.linear([{name: Fraction(1)} for name in names]))[:, 0]


def _needs_facts(run: Run) -> bool:
    """Whether a node would forget on which side of a surface the runs are, as parameters are never narrowed."""
    for comparison in set(surfaces(run.system, switches=True)).intersection(run.facts):
        with contextlib.suppress(DomainError):
            (span,) = run.now().evaluate([slack_and_rate(run, comparison)[0]]).ranges()
            if span.lo < 0 < span.hi and variables([comparison]) & set(run.parameter_names):
                return True
    return False


def _mode(run: Run) -> object:
    """Sets that differ in this are never joined."""
    if _needs_facts(run):
        return run
    met = [margin is not None and margin.holds for margin in run.margins]
    whole = {name: value for name, value in run.exact.items() if value.denominator == 1}
    return frozenset(whole.items()), *(
        is_met for is_met, r in zip(met, run.system.requirements, strict=True) if r.eventually
    )


def groups(runs: Sequence[Run], most: int) -> list[list[int]]:
    """Put together what overlaps anyway, and then the nearest until `most` groups are left."""
    if len(runs) < 2:
        return [[index] for index in range(len(runs))]
    terms = [_terms(run, list(run.system.sides)) for run in runs]
    low, high = (np.array([x[:, 0] + way * abs(x[:, 1:]).sum(axis=1) for x in terms]) for way in (-1, 1))
    scale = high.max(axis=0) - low.min(axis=0) + 1e-9 * abs(high).max(axis=0) + 1e-300
    low, high = low / scale, high / scale
    modes = list(map(_mode, runs))
    kinds, members = np.array([modes.index(mode) for mode in modes]), {index: [index] for index in range(len(runs))}

    def costs(index: int) -> Floats:
        sizes = (high - low).sum(axis=1)
        hull = (np.maximum(high, high[index]) - np.minimum(low, low[index])).sum(axis=1)
        cost = hull - (1 + _FREE) * np.maximum(sizes, sizes[index])
        return np.where((kinds == kinds[index]) & (np.arange(len(runs)) != index), cost, np.inf)

    table = np.array([costs(index) for index in range(len(runs))])
    while True:
        first, second = np.unravel_index(table.argmin(), table.shape)
        if table[first, second] > (0 if len(members) <= most else 1e300):
            return list(members.values())
        low[first], high[first] = np.minimum(low[first], low[second]), np.maximum(high[first], high[second])
        members[int(first)] += members.pop(int(second))
        kinds[second] = -1 - second
        table[second] = table[:, second] = np.inf
        table[first] = table[:, first] = costs(int(first))


def principal_forms(spread: Floats, names: Sequence[str], scale: Floats) -> list[dict[str, Fraction]]:
    """The principal axes of some columns, with each row divided by its `scale`."""
    is_wide = scale > 1e-9 * scale.max()
    axes = np.eye(len(names))
    scaled = spread[is_wide] / scale[is_wide, None]
    axes[np.ix_(is_wide, is_wide)] = np.linalg.eigh(scaled @ scaled.T)[1].T / scale[is_wide]
    return [{name: short(factor, 16) for name, factor in zip(names, axis, strict=True) if factor} for axis in axes]


def _box(runs: Sequence[Run], forms: Sequence[dict[str, Fraction]]) -> list[tuple[Fraction, Fraction]]:
    sides = zip(*(run.linear(forms).ranges() for run in runs), strict=True)
    return [outward(min(span.lo for span in spans), max(span.hi for span in spans)) for spans in sides]


def _size(
    forms: Sequence[dict[str, Fraction]], box: Sequence[tuple[Fraction, Fraction]], names: Sequence[str]
) -> float:
    """The logarithm of the volume, and of that of the box around it, as tilted sides widen each name's own range."""
    matrix = np.array([[float(form.get(name, 0)) for name in names] for form in forms])
    edges = np.linalg.pinv(matrix) * np.array([float(high - low) for low, high in box])
    scale = abs(edges).sum(axis=1, keepdims=True) + 1e-300
    return float(2 * np.log(scale).sum() + np.log(np.linalg.svd(edges / scale, compute_uv=False) + 0.02).sum())


def node_around(runs: Sequence[Run]) -> dict[str, Any]:
    """As a certificate writes it, without its proof. The runs must all be at one time."""
    first = runs[0]
    exact = {
        x: v for x, v in first.exact.items() if x in first.system.sides and all(run.exact.get(x) == v for run in runs)
    }
    names = [name for name in first.system.sides if name not in exact]
    forms: list[dict[str, Fraction]] = [{name: Fraction(1)} for name in names]
    box = _box(runs, forms) if names else []
    if len(names) > 1:
        terms = [_terms(run, names) for run in runs]
        middle = np.mean([x[:, :1] for x in terms], axis=0)
        spread = np.hstack([np.hstack([x[:, :1] - middle, x[:, 1:]]) for x in terms])
        tilted = principal_forms(spread, names, abs(spread).sum(axis=1))
        if _size(tilted, sides := _box(runs, tilted), names) < _size(forms, box, names):
            forms, box = tilted, sides
    kinds = enumerate(zip(first.system.requirements, first.margins, strict=True))
    return {
        "time": str(first.time),
        "exact": {name: str(value) for name, value in exact.items()},
        "forms": list(map(form_entry, forms)),
        "box": [list(map(str, side)) for side in box],
        "met": [index for index, (required, margin) in kinds if required.eventually and margin and margin.holds],
    }
