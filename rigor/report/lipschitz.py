"""The result of `lipschitz` as plain text. Every printed bound is rounded outward."""

from collections.abc import Iterator
from fractions import Fraction

from ..kernel.numbers.interval import decimal_text
from ..results.lipschitz import ActivationResult, LipschitzResult
from .terminal import footer, paragraph, printable, title

_DIGITS, _ENTRIES, _FORMULA = 7, 40, 70
_MONOTONE = {"neither": "not monotone", "unknown": "not shown to be monotone"}


def _up(value: float) -> str:
    return decimal_text(Fraction(repr(value)), _DIGITS, upward=True)


def _down(value: float) -> str:
    return decimal_text(Fraction(repr(value)), _DIGITS, upward=False)


def _cut(formula: str) -> str:
    return formula if len(formula) <= _FORMULA else formula[: _FORMULA - 3] + "..."


def _activation(found: ActivationResult) -> Iterator[str]:
    where = "on the whole line"
    if found.on:
        ends = f"[{_up(found.on[0])}, {_down(found.on[1])}]"
        where = f"on the range that its neurons reach, {ends}"
    monotone = _MONOTONE.get(found.monotone, found.monotone)
    yield f"  activation {found.name}: constant <= {_up(found.lipschitz)} and {monotone}, {where}"
    if found.derivative:
        yield f"    derivative {_cut(found.derivative)} in [{_down(found.slopes[0])}, {_up(found.slopes[1])}]"


def _figures(result: LipschitzResult) -> Iterator[tuple[str, str]]:
    bounds = {name: _up(value) for name, value in result.at_most.items()}
    subject = "network's"
    if result.definitions:
        subject = "definitions'"
    elif "network" in bounds and bounds["network"] != bounds.get("global"):
        yield "constant of the layers alone", f"<= {bounds['network']}"
    if "global" in bounds:
        yield f"{subject} global constant", f"<= {bounds['global']}"
    if "local" in bounds:
        yield f"{subject} local constant", f"<= {bounds['local']}, and >= {_down(result.local_at_least or 0.0)}"
    if "excess_width" in bounds:
        yield "excess width", f"<= {bounds['excess_width']} on the whole set"
    if "rounding" in bounds:
        yield "excess width on cells of width w", f"<= {bounds['width_factor']} w + {bounds['rounding']}"
    if result.tolerance is not None:
        yield f"tolerance for an excess of {result.wanted_excess:g}", f" = {_down(result.tolerance)}"
    for name, label in (
        ("f_states", "plant's constant in the states"),
        ("f_controls", "plant's constant in the controls"),
        ("logarithmic_norm", "plant's logarithmic norm"),
    ):
        if name in bounds and (name != "f_controls" or result.activations or result.at_most[name]):
            yield label, f"<= {bounds[name]}"
    for name, label in (("gain", "runs part, per initial distance"), ("input_gain", "and per distance of inputs")):
        if name in bounds and f"peak_{name}" in bounds and (name == "gain" or result.at_most[f"peak_{name}"]):
            yield label, f"<= {bounds[name]} at the horizon, and {bounds[f'peak_{name}']} at any time"
    if "separation" in bounds:
        yield "distance of any two runs", f"<= {bounds['separation']} at the horizon"
    if result.rate is not None and result.span:
        outcome = ", so runs with equal parameters and inputs converge" * (result.rate < 1)
        yield f"rate over a time of {float(result.span):g}", f"<= {bounds['rate']}{outcome}"


def summary(result: LipschitzResult, name: str) -> str:
    lines = [title("bounded" if result.complete else "unknown", name), *paragraph(result.reason)]
    if final := result.final_set:
        lines.append(
            f"  The figures are about the final set, which holds every run from t = {float(final.start):g} on:"
        )
        lines += [f"    {state} in [{_down(low)}, {_up(high)}]" for state, (low, high) in final.bounds.items()]
    for found in result.activations:
        lines += _activation(found) if found.name != "linear" else ()
    for function, part in result.jacobians.items():
        subject = "the plant" if function == "f" else "what the network reads (h1 is its first input, and so on)"
        subject = "the definitions" if result.definitions else subject
        lines += [f"  Jacobian of {subject}:"] * bool(part)
        for entry in part[:_ENTRIES]:
            formula = f" = {_cut(entry.derivative)}" if entry.derivative else ""
            row = f"f[{entry.of}]" if function == "f" else entry.of
            lines.append(f"    d {row} / d {entry.by}{formula} in [{_down(entry.bounds[0])}, {_up(entry.bounds[1])}]")
        lines += [f"    and {len(part) - _ENTRIES} more, which --json lists"] * (len(part) > _ENTRIES)
    if figures := list(_figures(result)):
        room = max(len(label) for label, _ in figures)
        lines += ["  In the maximum norm:", *(f"    {label:{room}} {text}" for label, text in figures)]
    lines.append(footer(result.cells, result.seconds, result.arithmetic))
    return printable("\n".join(lines))
