"""`reach`: bounds on the outputs of a network, or on the states of a plant at all times."""

import math
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, Unpack

from ..formats.files import FileName
from ..kernel.errors import InputError
from ..kernel.numbers.interval import DEFAULT_BITS, Interval, decimal_text
from ..kernel.problem.schedule import NEVER
from ..kernel.problem.system import System
from ..kernel.problem.tree import Path
from ..kernel.rules.interval import Extension
from ..kernel.rules.outcome import Slice
from ..problem import Problem
from ..report.plots.painter import PAINTER
from ..results import CellImage, FlowpipeSlice, ReachResult, run_entries
from ..results.evidence import Evidence
from ..search import explanation
from ..search.attempt import Attempt, Task
from ..search.enclosure import enclose
from ..search.flowpipes import hull, merged
from ..search.hunting.extremes import EnclosedRun
from ..search.options import Keywords
from .analysis import SLACK, certify, outcome_of, task_of


def _loosened(low: Fraction, high: Fraction, slack: Fraction) -> list[str]:
    """Short decimals that lie further apart by one to two times `slack` at each end, or closer if it is negative."""
    size = max(abs(low), abs(high), abs(slack))
    digits = min((Interval(size).magnitude() - Interval(slack).magnitude()) * 31 // 100 + 3, 900)
    return [decimal_text(low - slack, digits, upward=slack < 0), decimal_text(high + slack, digits, upward=slack > 0)]


def _slack(span: Interval, most: Fraction | None = None) -> Fraction:
    slack = span.width * SLACK or abs(span.lo) / 2**span.bits
    return min(slack, most or slack) + Fraction(1, 10**900)


def _enclosure_claim(task: Task, result: ReachResult, runs: Sequence[EnclosedRun]) -> dict[str, Any]:
    """The slack leaves the excess within a gap that was asked for."""
    bounds, gap = result.bounds or {}, Fraction(min(task.options.gap or 0, 1e300))
    room = {name: (gap - excess) / 8 for name, excess in result.excess.items() if excess < gap}
    slacks = {name: _slack(span, room.get(name)) for name, span in bounds.items()}
    claim: dict[str, Any] = {"verdict": "enclosed"}
    claim["bounds"] = {name: _loosened(span.lo, span.hi, slacks[name]) for name, span in bounds.items()}
    if task.system.states:
        claim["flowpipe"] = [
            {
                "time": ["inf" if end == math.inf else str(end) for end in time],
                "bounds": {name: _loosened(s.lo, s.hi, _slack(s)) for name, s in box.items()},
            }
            for time, box in result.flowpipe
        ]
    wide = {name: ends for name, ends in result.inner.items() if ends[1] - ends[0] > 4 * slacks[name]}
    if wide:
        claim["inner"] = {name: _loosened(*ends, -slacks[name]) for name, ends in wide.items()}
        claim["runs"] = [{**run_entries(run.values, run.signal), "leaf": run.leaf} for run in runs]
    return claim


def _slice(names: Sequence[str], piece: Slice, unbounded: Collection[str]) -> FlowpipeSlice:
    box = dict(zip(names, piece.box, strict=True))
    if piece.end < NEVER:
        return FlowpipeSlice((piece.start, piece.end), box)
    return FlowpipeSlice.lasting(piece.start, {name: box[name] for name in names if name not in unbounded})


def _images(system: System, cells: Mapping[Path, Attempt], bits: int) -> list[CellImage]:
    if system.states or system.network is None:
        return []
    extension, paths = (
        Extension.of(system, system.network, bits),
        sorted(path for path in cells if outcome_of(cells[path]).bounds),
    )
    return [
        CellImage(
            dict(zip(system.sides, extension.intervals(low, high), strict=True)),
            dict(zip(system.outputs, outcome_of(cells[path]).bounds, strict=True)),
        )
        for path, low, high in zip(paths, *extension.cells(paths), strict=True)
    ]


def reach(problem: Problem | FileName, **options: Unpack[Keywords]) -> ReachResult:
    """Enclose the outputs of a network, or the states of a plant at all times. Requirements are ignored.

    docs/library.md lists the options. Raises InputError for a bad problem or option.
    """
    started = time.monotonic()
    with task_of(problem, options) as task:
        if not task.system.reported:
            raise InputError("The problem has nothing to enclose. Name what to bound in [definitions], or use verify.")
        found = enclose(task)
    system, pieces = task.system, merged(found.flowpipes)
    names = system.reported
    unbounded = frozenset().union(*(outcome_of(cell).unbounded for cell in found.cells.values()))
    flowpipe = [_slice(names, piece, unbounded) for piece in pieces]
    if found.failure:
        reason = explanation.why_incomplete(task, found.failure, timed_out=found.timed_out)
        partial = ReachResult(False, reason, len(found.flowpipes), time.monotonic() - started, flowpipe=flowpipe)
        return replace(partial, arithmetic=system.arithmetic, painter=PAINTER, evidence=Evidence(system, None, {}))
    pairs = {index: pair for index, pair in enumerate(found.attained) if pair}
    runs = list({id(run): run for pair in pairs.values() for run in pair}.values())
    is_endless = system.schedule.is_endless
    outcomes = list(map(outcome_of, found.cells.values()))
    boxes = [piece.box for x in outcomes for piece in x.flowpipe] if is_endless else [x.bounds for x in outcomes]
    result = ReachResult(
        complete=True,
        arithmetic=system.arithmetic,
        painter=PAINTER,
        reason="Every run is enclosed.",
        cells=len(found.cells),
        seconds=0.0,
        bounds={name: span for name, span in zip(names, hull(boxes), strict=True) if name not in unbounded},
        inner={names[i]: (least.outcome.bounds[i].hi, most.outcome.bounds[i].lo) for i, (least, most) in pairs.items()},
        flowpipe=flowpipe,
        boxes=_images(system, found.cells, task.options.precision or DEFAULT_BITS),
    )
    return replace(
        result,
        reason=result.reason + explanation.why_loose(task, found, max(result.excess.values(), default=Fraction(0))),
        **certify(system, _enclosure_claim(task, result, runs), found.cells, runs),
        seconds=time.monotonic() - started,
    )
