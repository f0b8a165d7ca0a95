"""Finding the times and the splits with which a segment proves a requirement."""

import contextlib
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ..kernel.errors import DomainError
from ..kernel.language.condition import Condition, Margin
from ..kernel.models.taylor import Models
from ..kernel.problem.schedule import Window
from ..kernel.problem.system import Requirement
from ..kernel.problem.tree import UNSPLIT, Path, Tree
from ..kernel.rules.segment import Hint, Segment
from .simulation.approx import Floats, approx_coefficients, approx_margin, approx_number
from .trees import halves, tree_of

_MAX_PIECES, _MAX_DEPTH = 48, 13
_MAX_VARIABLES = 64  # among more, a few halvings gain nothing, and each is slow
_LEAST_WEIGHT = 0.02
_GRID, _DESCENTS = 16, 4


def approx_margins(segment: Segment, condition: Condition, taus: Floats) -> Floats:
    """The least margin at each of `taus` over a few corners, where the noise also does its worst."""
    terms, size = approx_coefficients(segment.models), segment.models.basis.size
    at_times = np.einsum("rkc,kt->rtc", terms, taus ** np.arange(terms.shape[1])[:, None])
    directions = np.sign(at_times[:, len(taus) // 2, 1:-1])  # the corners at which each row is extreme
    corners = np.vstack([directions, -directions])
    for column, monomial in enumerate(segment.models.basis.monomials[1:size]):
        if len(monomial) > 1:
            corners[:, column] = corners[:, list(monomial)].prod(axis=1)
    values = at_times[:, :, :1] + at_times[:, :, 1:-1] @ corners.T
    values += at_times[:, :, -1:] * np.repeat([1.0, -1.0], len(directions))
    margins = approx_margin(condition, dict(zip(segment.names, values, strict=True)))
    return np.broadcast_to(np.nan_to_num(margins, nan=np.inf), values.shape[1:]).min(axis=1)


def _descended(segment: Segment, condition: Condition, tau: float) -> float:
    """The least margin that a walk from corner to corner of the models finds at one time."""
    terms, basis = approx_coefficients(segment.models), segment.models.basis
    now = np.einsum("rkc,k->rc", terms, tau ** np.arange(terms.shape[1]))
    # Each row's radius is one more symbol.
    generators = np.hstack([now[:, 1:-1], np.diag(now[:, -1])])
    point, least = np.zeros(generators.shape[1]), np.inf
    for _ in range(_DESCENTS):
        point[basis.variables : basis.size - 1] = [point[list(m)].prod() for m in basis.monomials if len(m) > 1]
        values = (now[:, 0] + generators @ point)[:, None] + 1e-3 * np.column_stack([0 * now[:, 0], generators])
        margins = approx_margin(condition, dict(zip(segment.names, values, strict=True)))
        margins = np.broadcast_to(np.nan_to_num(margins, nan=np.inf), values.shape[1])
        least, point = min(least, margins[0]), np.nan_to_num(np.sign(margins[0] - margins[1:]))
    return float(least)


def _is_hopeless(segment: Segment, condition: Condition, window: Window) -> bool:
    """Whether the models hold a point that breaks the condition, which no split would remove."""
    margins = approx_margins(segment, condition, taus := _taus(segment, _grid(*window)))
    if margins.min() < 0:
        return True
    return any(_descended(segment, condition, tau) < 0 for tau in {taus[0], taus[margins.argmin()], taus[-1]})


def _taus(segment: Segment, times: Sequence[Fraction]) -> Floats:
    return np.array([float((time - segment.start) / (segment.end - segment.start or 1)) for time in times])


def _grid(first: Fraction, last: Fraction) -> list[Fraction]:
    return [first + (last - first) * k / _GRID for k in range(_GRID + 1)] if first < last else [first]


def worst_time(segment: Segment, condition: Condition, windows: Sequence[Window]) -> Fraction:
    times = [time for window in windows for time in _grid(*window)]
    return times[int(approx_margins(segment, condition, _taus(segment, times)).argmin())]


def _row_weights(segment: Segment, condition: Condition, window: Window) -> Floats:
    """How much the range of each row bends the slacks, and in lesser part how much it moves them."""
    terms = approx_coefficients(segment.part(window))
    centre = terms[:, :1, 0] + terms[:, 1:, 0].sum(axis=1, keepdims=True) / 2
    nudges = np.diag(abs(terms).sum(axis=(1, 2)) - abs(terms[:, 0, 0]))
    values = dict(zip(segment.names, centre + np.hstack([0 * centre, nudges, -nudges]), strict=True))
    margins = np.broadcast_to(approx_margin(condition, values), 2 * len(nudges) + 1)
    above, below = (margins[1:] - margins[0]).reshape(2, -1)
    weights = np.nan_to_num(abs(above + below) + abs(above - below) / 8, posinf=0)
    is_read = np.array([name in condition.variables for name in segment.names])
    return weights / (weights.sum() + 1e-300) + _LEAST_WEIGHT * is_read


def _axis_to_split(models: Models, weights: Floats) -> int:
    """The variable, or else time, along which the rows that matter vary most."""
    terms = abs(approx_coefficients(models))
    motion = terms[:, 1:, : models.basis.size].sum(axis=(1, 2))  # noise that grows would stay in the later half
    spread = np.hstack([terms[:, 0, 1 : 1 + models.basis.variables], motion[:, None]])
    return int((weights @ (spread / (spread.sum(axis=1, keepdims=True) + 1e-300))).argmax())


def _failing(
    segment: Segment, condition: Condition, windows: Sequence[Window], paths: list[Path], only_defined: bool
) -> dict[Path, Window]:
    """The first window in which each piece fails, if it does."""
    failing: dict[Path, Window] = {}
    for window in windows:
        segment.prepare(condition, window, left := [path for path in paths if path not in failing])
        failing |= {path: window for path in left if not _passes(segment, condition, window, path, only_defined)}
    return failing


def refine(segment: Segment, condition: Condition, windows: Sequence[Window], *, only_defined: bool = False) -> Tree:
    """Splits under which the condition is proved, or is at least defined. UNSPLIT if none are found."""
    failing, passed = _failing(segment, condition, windows, [()], only_defined), list[Path]()
    if not failing or segment.models.basis.variables > _MAX_VARIABLES:
        return UNSPLIT
    if not only_defined and _is_hopeless(segment, condition, failing[()]):
        return UNSPLIT
    weights = _row_weights(segment, condition, failing[()])
    for _ in range(_MAX_DEPTH):
        axes = {path: _axis_to_split(segment.part(window, path), weights) for path, window in failing.items()}
        pieces = [half for path, axis in axes.items() for half in halves(path, axis)]
        failing = _failing(segment, condition, windows, pieces, only_defined)
        passed += [path for path in pieces if path not in failing]
        if not failing:
            return tree_of(dict.fromkeys(passed))
        # A piece needs at least two more, and where most of a level fails it is likely to need twice that.
        if len(passed) + 2 * len(failing) * (1 + (4 * len(failing) > 3 * len(pieces))) > _MAX_PIECES:
            break
    return UNSPLIT


def _passes(segment: Segment, condition: Condition, window: Window, path: Path, only_defined: bool) -> bool:
    try:
        return segment.margin_on(condition, window, path).holds or only_defined
    except DomainError:
        return False


def for_always(segment: Segment, condition: Condition, windows: Sequence[Window]) -> Hint:
    """Past a guard the models hold runs that have left, so a slack that falls with the guard is set against it."""
    is_plain = not segment.guards or all(_passes(segment, condition, window, (), False) for window in windows)
    for guard in () if is_plain else segment.guards:
        with contextlib.suppress(DomainError):
            models = segment.scope((segment.start, segment.end))([guard, *condition.slacks])
            terms = approx_coefficients(models)[:, :, :-1].reshape(models.rows, -1)[:, 1:]
            ratios = np.nan_to_num(terms[1:] @ terms[0] / (terms[0] @ terms[0]), posinf=0)
            for ratio in ratios[(ratios > 0) & (models.limits()[0][1:] <= 0)].tolist():
                multiplier = Fraction(f"{ratio:.6g}")
                if segment.margin(condition, windows, UNSPLIT, multiplier).holds:
                    return Hint(multiplier=multiplier)
    return Hint(refine(segment, condition, windows))


def witness(
    segment: Segment, requirement: Requirement, windows: Sequence[Window], known: Margin | None, owns_end: bool
) -> Hint:
    """A time at which an `eventually` holds with a better margin than is `known`, if there is one."""
    condition, best_time, best = requirement.condition, None, -np.inf
    to_beat = approx_number(known.value) * 1.02 if known and known.holds else 0.0
    for first, last in windows:
        for _ in range(6):
            times = [time for time in _grid(first, last) if time < segment.end or owns_end]
            margins = approx_margins(segment, condition, _taus(segment, times))
            peak = int(margins.argmax())
            if margins[peak] > best:
                best_time, best = times[peak], float(margins[peak])
            # Look closer only if a better margin could hide between the times tried.
            if len(times) == 1 or not best <= to_beat < margins[peak] + abs(np.diff(margins)).max():
                break
            first, last = times[max(peak - 1, 0)], times[peak + 1] if peak + 1 < len(times) else last
    # An instant at the edge may hold exactly, which the floats' own rounding hides.
    if best_time is None or best < to_beat - 1e-9 or not np.isfinite(best):
        return Hint()
    instant = [(best_time, best_time)]
    splits = refine(segment, condition, instant)
    if splits is UNSPLIT and not _passes(segment, condition, instant[0], (), False):
        return Hint()
    return Hint(splits, best_time)
