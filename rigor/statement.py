"""What a certificate proves, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from .kernel.checker import Theorem
from .kernel.problem.system import System

_EXECUTIONS = {
    None: "and sums in any order, with or without fused multiply-add",
    "separate": "and executed by rounding each product and each sum, from the first input to the bias",
    "fused": "and executed by fused multiply-add, from the bias to the last input",
}
_CONSTANTS = {
    "network": "{domain}, the layers have a Lipschitz constant of at most",
    "h": "what the network reads has a Lipschitz constant on the set of at most",
    "global": "the global constant, of the layers behind what they read, is at most",
    "local": "the local constant is at most",
    "excess_width": "at {bits} bits, the excess width of the interval extension on the whole set is at most",
    "f_states": "{boxes}, the plant's Lipschitz constant in the states is at most",
    "f_controls": "{boxes}, the plant's Lipschitz constant in the controls is at most",
    "logarithmic_norm": "{boxes}, the plant's logarithmic norm is at most",
    "gain": "per distance of initial states and parameters, two runs with the same inputs end apart by at most",
    "peak_gain": "per distance of initial states and parameters, two runs with the same inputs part by at most",
    "input_gain": "the largest distance of their inputs adds, at the horizon, at most that distance times",
    "peak_input_gain": "the largest distance of their inputs adds, at any time, at most that distance times",
    "separation": "any two runs end apart by at most",
}


def _setting(value: Any) -> str:
    return f"in [{value[0]}, {value[1]}]" if isinstance(value, list) else f"= {value}"


def _constants(system: System, claim: Mapping[str, Any]) -> Iterator[str]:
    bounds = claim["at_most"]
    if "enclosure" in claim:
        yield "every run stays in the recorded flowpipe"
        if system.network or system.discrete:
            yield "the box at a sample is what the slices on either side share, and at t = 0 the initial set"
        if system.network:
            yield "the local constant is about each such box before the horizon, and the set is their hull"
    limited = any(entry["on"] for entry in claim.get("activations", {}).values())
    words = {
        "domain": "on the image of the set" if limited else "on all inputs",
        "boxes": "on the box at each sample before the horizon" if system.discrete else "on each slice",
        "bits": claim["precision"],
    }
    yield "in the maximum norm"
    for name, entry in claim.get("activations", {}).items():
        where = "the whole line" if entry["on"] is None else "[{}, {}]".format(*entry["on"])
        trend = {"unknown": "", "neither": ", and it is not monotone"}.get(
            entry["monotone"], f", so it is {entry['monotone']}"
        )
        yield f"  on {where} the slopes of {name} lie {_setting(list(entry['slopes']))}{trend}"
    yield from (f"  {text.format(**words)} {bounds[name]}" for name, text in _CONSTANTS.items() if name in bounds)
    if "local_at_least" in claim:
        yield f"  the local constant is at least {claim['local_at_least']}"
    if "rounding" in bounds:
        line = f"{bounds['width_factor']} w + {bounds['rounding']}"
        yield f"  at {claim['precision']} bits, the excess width on cells of width w is at most {line}"
    if tolerance := claim.get("tolerance"):
        yield f"  so on cells of width {tolerance['width']} it is at most {tolerance['excess']}"
    for name in claim.get("jacobians", {}):
        subject = f"{words['boxes']}, the plant" if name == "f" else "on the set, what the network reads"
        yield f"  {subject} has its slopes in the recorded Jacobian"


def statement(theorem: Theorem) -> str:
    """The whole theorem, bar the weights, so that a reader can tell whether it is the one they need."""
    system, claim = theorem.system, theorem.claim
    source = system.source
    lines = [f"In the problem {source['name']!r}, with" if source.get("name") else "With"]
    for key in ("parameters", "states", "inputs"):
        if source.get(key):
            lines.append(f"  {key}: " + ", ".join(f"{name} {_setting(value)}" for name, value in source[key].items()))
    if system.network:
        read = source["network"].get("inputs") or [*source.get("states", ()), *source.get("inputs", ())]
        lines.append(f"  ({', '.join(system.outputs)}) = {system.network!r} of ({', '.join(read)})")
    if rounding := system.rounding:
        lines.append(f"  in {rounding.name}, rounded to nearest, with library functions within {rounding.ulps} ulps")
        lines.append(f"  {_EXECUTIONS[claim.get('execution')]}")
    elif system.network:
        lines.append("  in real arithmetic")
    for key, pattern in (("definitions", "{} = {}"), ("dynamics", "{}' = {}"), ("update", "next {} = {}")):
        lines += ["  " + pattern.format(*entry) for entry in source.get(key, {}).items()]
    if "samples" in source:
        lines.append(f"  samples at {', '.join(source['samples'])}")
    lines += [f"  {key} {source[key]}" for key in ("period", "horizon") if key in source]
    if claim["verdict"] == "safe":
        exception = " (but for the sample at the horizon, which is not covered)" * system.schedule.omits_last_sample
        lines.append(f"every run is defined throughout{exception}, and")
        lines += [f"  {r.text}, by at least {m}" for r, m in zip(system.requirements, claim["margins"], strict=True)]
    elif claim["verdict"] == "lipschitz":
        lines += _constants(system, claim)
    elif claim["verdict"] == "unsafe":
        values = ", ".join(f"{name} = {value}" for name, value in claim["values"].items()) or "the values above"
        lines.append(f"the run from {values}{' with the recorded inputs' if claim.get('signal') else ''} breaks")
        lines.append(f"  {system.requirements[claim['requirement']].text}")
    else:
        lines.append("every run stays in the recorded flowpipe, and at the horizon" if system.states else "always")
        lines += [f"  {name} {_setting(list(bounds))}" for name, bounds in claim["bounds"].items()]
        lines += ["and runs reach both ends of"] if claim.get("inner") else []
        lines += [f"  {name} {_setting(list(ends))}" for name, ends in claim.get("inner", {}).items()]
    # A line break inside the certificate's text must not pass for a line of the statement.
    return "\n".join("  " * line.startswith("  ") + " ".join(line.split()) for line in lines)
