"""Holds a claim with the verdict "lipschitz" against the figures that its proof establishes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from ... import schema
from ...errors import CertificateError
from ...numbers.interval import Interval
from ...problem.system import System
from ...problem.tree import Path, Tree
from ..outcome import Outcome, Slice
from .continuity import continuous
from .study import PROOF_KEYS, SLICE_BITS, Figures, Study

CLAIM_KEYS = (
    *("verdict", "precision", "activations", "at_most", "local_at_least", "tolerance", "jacobians"),
    *("enclosure", "span"),
)


def claimed_flowpipe(system: System, enclosure: Mapping[str, Any]) -> list[Slice]:
    """The slices of an accepted claim "enclosed", and then one of no length for the horizon.

    Without a horizon, the last slice is the final set, and is all that counts. It is given for one period from 0.
    """
    if system.schedule.is_endless:
        period, holds_values = system.schedule.period, system.network or system.sampled or system.digital
        final = schema.table(enclosure["flowpipe"][-1]["bounds"], "the final set", required=system.states)
        if holds_values and not period:
            raise CertificateError("a loop that holds values has a rate only if it has a period")
        end = period or Fraction(1)
        slices = [((Fraction(0), end), final)]
    else:
        end, final = system.horizon, enclosure["bounds"]
        slices = [(schema.pair(entry["time"], "time"), entry["bounds"]) for entry in enclosure["flowpipe"]]
    return [
        Slice(*times, [Interval(*schema.pair(bounds[name], name), bits=SLICE_BITS) for name in system.states])
        for times, bounds in [*slices, ((end, end), final)]
    ]


def _require_inside(span: Interval, claimed: object, what: str) -> None:
    low, high = schema.pair(claimed, f"claim, {what}")
    if span.lo < low or high < span.hi:
        raise CertificateError(f"the claimed range of {what} does not contain the proved {span:.9}")


def _judge_activations(claimed: object, found: Figures) -> None:
    keys = ("slopes", "on", "monotone")
    for text, entry in schema.table(claimed, "claim, activations", found.activations).items():
        table, slopes = schema.table(entry, "claim, activations", keys, keys), found.activations[text]
        _require_inside(slopes.span, table["slopes"], f"the slopes of {schema.excerpt(text)}")
        if (None if table["on"] is None else schema.pair(table["on"], "claim, activations")) != slopes.on:
            raise CertificateError(f"the slopes of {schema.excerpt(text)} are proved on another range")
        if table["monotone"] not in (slopes.monotone, "unknown"):
            raise CertificateError(f"the claimed monotonicity of {schema.excerpt(text)} is not proved")


def _judge_jacobians(claimed: object, found: Figures) -> None:
    for name, rows in schema.table(claimed, "claim, jacobians", found.jacobians).items():
        proved = found.jacobians[name]
        for entry, row in zip(schema.array(rows, "claim, jacobians", len(proved)), proved, strict=True):
            table = schema.table(entry, "claim, jacobians", row, row)
            for variable, span in row.items():
                _require_inside(span, table[variable], f"a derivative of {name} in {variable}")


def judge(claim: Mapping[str, Any], found: Figures) -> None:
    """Raises CertificateError or InputError unless all of `claim`, bar its enclosure, follows from `found`."""
    schema.table(claim, "claim", CLAIM_KEYS, ["at_most"])
    _judge_activations(claim.get("activations", {}), found)
    _judge_jacobians(claim.get("jacobians", {}), found)
    claimed = schema.table(claim["at_most"], "claim, at_most")
    for name, bound in claimed.items():
        if name not in found.at_most or schema.rational(bound, f"claim, {name}") < found.at_most[name]:
            raise CertificateError(f"the claimed bound on {schema.excerpt(name)} is not proved")
    if "network" in claimed and any(
        s.on and text not in claim.get("activations", {}) for text, s in found.activations.items()
    ):
        raise CertificateError("'network' holds only on a range, so the claim must give that of each activation")
    if ("width_factor" in claimed) != ("rounding" in claimed):
        raise CertificateError("'width_factor' and 'rounding' can only be claimed together")
    if ("rate" in claimed or "span" in claim) and schema.rational(claim.get("span"), "claim, span") != found.span:
        raise CertificateError("the rate is proved over another span of time")
    if "local_at_least" in claim:
        least = schema.rational(claim["local_at_least"], "claim, local_at_least")
        if "local" not in found.at_most or least > found.local_at_least:
            raise CertificateError("the claimed lower bound on the local constant is not proved")
    if "tolerance" in claim:
        table = schema.table(claim["tolerance"], "claim, tolerance", ("width", "excess"), ("width", "excess"))
        width, excess = (schema.rational(table[key], "claim, tolerance") for key in ("width", "excess"))
        bounds = found.at_most
        if "rounding" not in bounds or width <= 0 or bounds["width_factor"] * width + bounds["rounding"] > excess:
            raise CertificateError("the claimed tolerance is not proved to guarantee its excess")


def establish(
    system: System,
    claim: Mapping[str, Any],
    proof: object,
    enclosed: Callable[[Mapping[str, Any], Tree], Mapping[Path, Outcome]],
    pulse: Callable[[], None],
) -> Mapping[Path, Outcome]:
    """Replay `proof`, judge `claim`, and return the cells of the problem's set.

    `enclosed` returns the cells of a tree, and must raise unless they prove a claim "enclosed".
    """
    leaf = schema.table(schema.array(proof, "proof", 1)[0], "rule 'lipschitz'", PROOF_KEYS, ["rule"])
    if leaf["rule"] != "lipschitz":
        raise CertificateError(f"the rule {schema.excerpt(leaf['rule'])} cannot prove the verdict 'lipschitz'")
    continuous(system)  # before anything is replayed
    flowpipe: list[Slice] = []
    cells: Mapping[Path, Outcome] = {}
    if "enclosure" in claim:
        enclosure = schema.table(claim["enclosure"], "claim, enclosure", required=["verdict"])
        if enclosure["verdict"] != "enclosed" or not system.states:
            raise CertificateError("an enclosure must have the verdict 'enclosed', and needs a plant")
        cells = enclosed(enclosure, schema.array(leaf.get("flow"), "flow"))
        flowpipe = claimed_flowpipe(system, enclosure)
    found = Study(system, claim.get("precision"), flowpipe, pulse).figures(leaf)
    judge(claim, found)
    return cells or {path: Outcome([], part.bounds, []) for (_, path), part in found.cells.items()}
