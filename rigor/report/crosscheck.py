"""The result of `crosscheck` as plain text. Every printed size is rounded the way that keeps it true."""

import textwrap
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

from ..formats.numbers import exact_text
from ..kernel.numbers.interval import decimal_text
from ..results.crosscheck import ClaimResult, CrosscheckResult
from .terminal import paragraph, printable, title

_SHOWN = 24  # claims of each verdict, where there are more than twice as many in all
_SIGNAL_LINES = 4
_INDENT = " " * 12


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(
        text, 100, initial_indent=_INDENT, subsequent_indent=_INDENT, break_on_hyphens=False, break_long_words=False
    )


def _size(value: Fraction, *, upward: bool = False) -> str:
    text = decimal_text(value, 4, upward=upward)
    return text if value < 10**6 else f"{Decimal(text).normalize():e}"


def _values(values: Mapping[str, Fraction]) -> str:
    return ", ".join(f"{name} = {exact_text(value)}" for name, value in values.items())


def _claim(claim: ClaimResult, *, with_run: bool) -> list[str]:
    lines = [f"  {claim.verdict:9} {claim.text}"]
    if claim.miss is not None:
        ulps = "" if claim.miss_ulps is None else f", or {_size(claim.miss_ulps)} ulps of {claim.ulp_format}"
        lines.append(f"{_INDENT}missed by at least {_size(claim.miss)}{ulps}")
    if claim.loose_by is not None:
        least, most = claim.loose_by
        amount = f"at least {_size(least)}" if most is None else f"{_size(least)} to {_size(most, upward=True)}"
        lines.append(f"{_INDENT}loose by {amount}")
    if with_run and (run := claim.counterexample):
        when = "" if run.time is None else f", at t = {exact_text(run.time)}"
        when += f", in the {run.execution} execution" if run.execution else ""
        lines += _wrapped(f"witness: {_values(run.values) or 'the only run'}{when}")
        lines += [f"{_INDENT}  from t = {exact_text(t)}: {_values(held)}" for t, held in run.signal[:_SIGNAL_LINES]]
        if len(run.signal) > _SIGNAL_LINES:
            lines.append(f"{_INDENT}  and {len(run.signal) - _SIGNAL_LINES} more switches, which --json lists")
    return lines + _wrapped(claim.reason)


def _selection(claims: Sequence[ClaimResult], verdict: str) -> list[str]:
    """The largest misses, the first claims that are unknown, or the tightest that are confirmed."""
    chosen = [claim for claim in claims if claim.verdict == verdict]
    chosen.sort(
        key=lambda claim: -(claim.miss or 0) if claim.loose_by is None else claim.loose_by[1] or claim.loose_by[0]
    )
    count = _SHOWN // (2 if verdict == "refuted" else 6)
    lines = [line for rank, claim in enumerate(chosen[:count]) for line in _claim(claim, with_run=rank < 3)]
    return lines + [f"  and {len(chosen) - count:,} more {verdict}, which --json lists"] * (len(chosen) > count)


def describe(result: CrosscheckResult, name: str) -> str:
    lines = [title(result.verdict, name)]
    if len(result.claims) <= 2 * _SHOWN:
        lines += [
            line
            for claim in result.claims
            for line in _claim(claim, with_run=claim.subject is not None or claim.verdict == "refuted")
        ]
    else:
        lines += [
            line for verdict in ("refuted", "unknown", "confirmed") for line in _selection(result.claims, verdict)
        ]
    if (
        not result.claims
        or result.claims[0].subject is None
        or (result.verdict == "confirmed" and not result.certificate)
    ):
        lines += paragraph(result.reason)
    counts = [f"{count:,} {verdict}" for verdict, count in result.counts.items() if count]
    lines.append(", ".join([*counts, f"{result.seconds:.2f} s", f"{result.arithmetic} arithmetic"]))
    return printable("\n".join(lines))
