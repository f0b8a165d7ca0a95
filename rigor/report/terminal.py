"""Results as plain text. Every printed bound is rounded outward, and every inner range inward."""

import itertools
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from ..formats.numbers import exact_text
from ..kernel.numbers.interval import Interval, decimal_text
from ..results import CheckResult, Counterexample, Event, FlowpipeSlice, ReachResult, VerifyResult
from .text import printable as printable

_SIGNAL_LINES, _EVENT_LINES = 6, 12


def title(word: str, name: str) -> str:
    return f"{word}: {' '.join(name.split())}" if name.strip() else word


def footer(cells: int, seconds: float, arithmetic: str | None) -> str:
    about = "" if arithmetic is None else f", {arithmetic} arithmetic"
    return f"{cells:,} cell{'' if cells == 1 else 's'}, {seconds:.2f} s{about}"


def paragraph(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)


def number_text(value: Fraction) -> str:
    return exact_text(value, 40)


def _values(values: Mapping[str, Fraction]) -> str:
    return ", ".join(f"{name} = {number_text(value)}" for name, value in values.items())


def _digits(span: Interval) -> int:
    """Ten, or as many more as it takes to tell the ends apart."""
    return max(10, (span.magnitude() - Interval(span.width).magnitude()) * 3 // 10 + 3 if span.width else 0)


def interval_text(span: Interval) -> str:
    return format(span, f".{_digits(span)}")


def _inner(low: Fraction, high: Fraction, digits: int) -> str:
    """Rounded inward, unless that would leave nothing."""
    ends = decimal_text(low, digits, upward=True), decimal_text(high, digits, upward=False)
    return f"[{', '.join(ends if Fraction(ends[0]) <= Fraction(ends[1]) else map(number_text, (low, high)))}]"


def _moment(first: Fraction, last: Fraction) -> str:
    if first == last:
        return f"t = {number_text(first)}"
    return f"some t in [{decimal_text(first, 7, upward=False)}, {decimal_text(last, 7, upward=True)}]"


def event_rows(events: Sequence[Event]) -> Iterator[tuple[str, str]]:
    """When, and what happened. Samples that repeat their actions share a row."""
    for (actions, jump), repeats in itertools.groupby(events, key=lambda event: (event.actions, event.jump)):
        times = [event.time for event in repeats]
        if jump is not None:
            yield from ((f"at {_moment(*time)}", f"jump {jump + 1}") for time in times)
        elif len(times) == 1:
            yield f"at {_moment(*times[0])}", _values(actions or {})
        else:
            span = f"from t = {number_text(times[0][0])} to {number_text(times[-1][1])}"
            yield f"at {len(times):,} samples {span}", _values(actions or {})


def _final_set(final: FlowpipeSlice) -> list[str]:
    width = max(map(len, final.bounds), default=0)
    lines = [f"    {name:{width}}  {span:.6}" for name, span in final.bounds.items()]
    return [f"  after t = {decimal_text(final.time[0], 6, upward=True)}, for ever:", *lines] if lines else []


def _counterexample(found: Counterexample) -> list[str]:
    lines = paragraph(f"counterexample: {_values(found.values) or 'the only run'}")
    lines += [f"    from t = {number_text(time)}: {_values(values)}" for time, values in found.signal[:_SIGNAL_LINES]]
    if len(found.signal) > _SIGNAL_LINES:
        lines.append(f"    and {len(found.signal) - _SIGNAL_LINES} more switches, which --json lists")
    rows = list(event_rows(found.events))
    lines += [f"    {when}: {what}" for when, what in rows[:_EVENT_LINES]]
    if len(rows) > _EVENT_LINES:
        lines.append(f"    and {len(rows) - _EVENT_LINES} more actions or jumps, which --json lists")
    lines += [f"  in the {found.execution} execution of the network"] if found.execution else []
    return lines + ([] if found.time is None else [f"  it fails at t = {number_text(found.time)}"])


def verification(result: VerifyResult, name: str) -> str:
    lines, found = [title(result.verdict, name)], result.counterexample
    for index, requirement in enumerate(result.requirements):
        lines.append(f"  {requirement.verdict:7} {requirement.text}")
        if requirement.margin is not None and math.isfinite(requirement.margin):
            broken = requirement.verdict == "unsafe"
            margin = decimal_text(Fraction(requirement.margin), 6, upward=broken)
            lines.append(f"          margin {'<=' if broken else '>='} {margin}")
        if found and found.requirement == index:
            lines += [" " * 8 + line for line in _counterexample(found)]
        elif found and requirement.verdict == "unknown":
            lines.append("          not examined: the search stops at the first broken requirement")
    lines += paragraph(result.reason) if result.verdict == "unknown" else []
    lines += _final_set(result.final_set) if result.final_set else []
    return printable("\n".join([*lines, footer(result.cells, result.seconds, result.arithmetic)]))


def enclosure(result: ReachResult, name: str) -> str:
    lines = [title("enclosed" if result.complete else "unknown", name), *paragraph(result.reason)]
    box = result.bounds or (result.flowpipe[-1].bounds if result.flowpipe else {})
    is_endless = result.complete and bool(result.flowpipe) and result.flowpipe[-1].is_endless
    if is_endless:
        lines.append("  at all times:")
    elif result.flowpipe:
        start, end = (f"{float(time):.10g}" for time in result.flowpipe[-1].time)
        lines.append(f"  at t = {end}:" if result.complete else f"  from t = {start} to {end}:")
    width, excess = max(map(len, box), default=0), result.excess
    for key, span in box.items():
        line = f"    {key:{width}}  {interval_text(span)}"
        if result.complete and result.flowpipe and not is_endless:
            spans = [piece.bounds[key] for piece in result.flowpipe]
            line += f", and at all times {Interval(min(s.lo for s in spans), max(s.hi for s in spans)):.6}"
        lines.append(line)
        if key in result.inner:
            inner, most = _inner(*result.inner[key], _digits(span)), decimal_text(excess[key], 3, upward=True)
            lines.append(f"    {'':{width}}  {inner} is attained, excess width <= {most}")
    if is_endless:
        states = result.evidence.system.states if result.evidence else ()
        lines += [f"    {name} has no bounds" for name in states if name not in box]
        lines += _final_set(result.flowpipe[-1])
    return printable("\n".join([*lines, footer(result.cells, result.seconds, result.arithmetic)]))


def no_result(word: str, reason: str) -> str:
    return printable("\n".join([word, *paragraph(reason)]))


def replay(result: CheckResult) -> str:
    if not result.accepted:
        return no_result("unknown" if result.timed_out else "rejected", result.reason)
    ending = footer(result.cells, result.seconds, result.arithmetic)
    return printable(f"accepted: {result.verdict}\n{result.statement}\n{ending}")
