"""`reach`: bounds on the outputs of a network, or on the states of a plant at all times."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, Unpack

from ..formats.files import FileName
from ..kernel.numbers.interval import DEFAULT_BITS, Interval, decimal_text
from ..kernel.problem.system import System
from ..kernel.problem.tree import Path
from ..kernel.rules.interval import Extension
from ..problem import Problem
from ..report.plots.painter import PAINTER
from ..results import CellImage, FlowpipeSlice, ReachResult, run_entries
from ..results.evidence import Evidence
from ..search import explanation
from ..search.attempt import Attempt, Task
from ..search.enclosure import enclose, hull, merged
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
                "time": list(map(str, time)),
                "bounds": {name: _loosened(s.lo, s.hi, _slack(s)) for name, s in box.items()},
            }
            for time, box in result.flowpipe
        ]
    wide = {name: ends for name, ends in result.inner.items() if ends[1] - ends[0] > 4 * slacks[name]}
    if wide:
        claim["inner"] = {name: _loosened(*ends, -slacks[name]) for name, ends in wide.items()}
        claim["runs"] = [{**run_entries(run.values, run.signal), "leaf": run.leaf} for run in runs]
    return claim


def _images(system: System, cells: Mapping[Path, Attempt], bits: int) -> list[CellImage]:
    if system.states or system.network is None:
        return []
    extension, paths = Extension.of(system, system.network, bits), sorted(cells)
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
        found = enclose(task)
    system, pieces = task.system, merged(found.flowpipes)
    names = system.reported
    flowpipe = [FlowpipeSlice((start, end), dict(zip(names, box, strict=True))) for start, end, box in pieces]
    if found.failure:
        reason = explanation.why_incomplete(task, found.failure, timed_out=found.timed_out)
        partial = ReachResult(False, reason, len(found.flowpipes), time.monotonic() - started, flowpipe=flowpipe)
        return replace(partial, arithmetic=system.arithmetic, painter=PAINTER, evidence=Evidence(system, None, {}))
    pairs = {index: pair for index, pair in enumerate(found.attained) if pair}
    runs = list({id(run): run for pair in pairs.values() for run in pair}.values())
    result = ReachResult(
        complete=True,
        arithmetic=system.arithmetic,
        painter=PAINTER,
        reason="Every run is enclosed.",
        cells=len(found.cells),
        seconds=0.0,
        bounds=dict(zip(names, hull([outcome_of(cell).bounds for cell in found.cells.values()]), strict=True)),
        inner={names[i]: (least.outcome.bounds[i].hi, most.outcome.bounds[i].lo) for i, (least, most) in pairs.items()},
        flowpipe=flowpipe,
        boxes=_images(system, found.cells, task.options.precision or DEFAULT_BITS),
    )
    return replace(
        result,
        reason=result.reason + explanation.why_loose(task, found, max(result.excess.values())),
        **certify(system, _enclosure_claim(task, result, runs), found.cells, runs),
        seconds=time.monotonic() - started,
    )
