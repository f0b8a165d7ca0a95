"""What a certificate proves, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from .all_time import final_set
from .kernel.checker import Theorem
from .kernel.language.expression import DECISIONS, nodes, variables
from .kernel.networks.rounding import Rounding
from .kernel.numbers.interval import decimal_text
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
    "rate": "from {start} on, a time of {span} multiplies the distance of two runs with the same parameters "
    "and inputs by at most",
}


def _setting(value: Any) -> str:
    return f"in [{value[0]}, {value[1]}]" if isinstance(value, list) else f"= {value}"


def _where_constants_hold(system: System, enclosure: Mapping[str, Any]) -> Iterator[str]:
    yield "every run stays in the recorded flowpipe"
    if system.schedule.is_endless:
        yield f"and after t = {enclosure['flowpipe'][-1]['time'][0]} in the final set, which the figures are about"
        yield from _box(enclosure["flowpipe"][-1]["bounds"])
        return
    if system.network or system.discrete:
        yield "the box at a sample is what the slices on either side share, and at t = 0 the initial set"
    if system.network:
        yield "the local constant is about each such box before the horizon, and the set is their hull"


def _constants(system: System, claim: Mapping[str, Any]) -> Iterator[str]:
    bounds = claim["at_most"]
    if "enclosure" in claim:
        yield from _where_constants_hold(system, claim["enclosure"])
    limited = any(entry["on"] for entry in claim.get("activations", {}).values())
    words = {
        "domain": "on the image of the set" if limited else "on all inputs",
        "boxes": "on the box at each sample before the horizon" if system.discrete else "on each slice",
        "bits": claim["precision"],
    }
    if system.schedule.is_endless:
        start = "any later sample" if "period" in system.source else "any later time"
        words |= {"boxes": "on the final set", "start": start, "span": claim.get("span")}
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


def has_switches(system: System) -> bool:
    """Whether a derivative may jump as the states move, so that a run is a solution in Filippov's sense."""
    decisions = [node for node in nodes(system.flow) if node.operation in DECISIONS]
    return bool(variables(decisions) & system.moving & set(system.states))


def _arithmetic(rounding: Rounding | None, execution: str | None = None) -> list[str]:
    if rounding is None:
        return ["  in real arithmetic"]
    kind = f"  in {rounding.name}, rounded to nearest, with library functions within {rounding.ulps} ulps"
    return [kind, f"  {_EXECUTIONS[execution]}"]


def _networks(system: System, execution: str | None) -> Iterator[str]:
    source = system.source
    if system.network:
        read = source["network"].get("inputs") or [*source.get("states", ()), *source.get("inputs", ())]
        yield f"  ({', '.join(system.outputs)}) = {system.network!r} of ({', '.join(read)})"
        yield from _arithmetic(system.rounding, execution)
    for entry in system.functions.values():
        members = entry if isinstance(entry, tuple) else (entry,)
        yield from (f"  the function {member.name} = {member.network!r}" for member in members)
        yield from _arithmetic(members[0].rounding)


def _laws(system: System) -> Iterator[str]:
    def table(key: str, pattern: str) -> list[str]:
        return ["  " + pattern.format(*entry) for entry in system.source.get(key, {}).items()]

    yield from table("definitions", "{} = {}")
    yield from table("sampled", "sampled {} = {}")
    if system.sampled:
        yield f"  in this order at each sample{', after the network' * bool(system.network)}, and held until the next"
    yield from table("dynamics", "{}' = {}")
    if has_switches(system):
        yield "  where that switches, a run is any Filippov solution, so it may slide"
    yield from table("update", "next {} = {}")
    if system.digital and not system.discrete:
        yield "  worked out last at each sample, and taken first at the next"
    for number, jump in enumerate(system.source.get("jump", ()), 1):
        changes = ", ".join(f"{name} = {value}" for name, value in jump["set"].items())
        yield f"  jump {number} when {jump['when']}, to {changes}"
    if system.jumps:
        yield "  the first jump that is due is taken at once, and requirements count on both sides of it"


def _problem(system: System, execution: str | None = None) -> Iterator[str]:
    """All of a problem but its requirements and weights."""
    source = system.source
    for key in ("parameters", "states", "inputs"):
        if source.get(key):
            yield f"  {key}: " + ", ".join(f"{name} {_setting(value)}" for name, value in source[key].items())
    if "assume" in source:
        yield f"  assuming {source['assume']}{' at the start' * bool(system.states)}"
    yield from _networks(system, execution)
    yield from _laws(system)
    if "samples" in source:
        yield f"  samples at {', '.join(source['samples'])}"
    yield from (f"  {key} {source[key]}" for key in ("period", "horizon") if key in source)


def _box(box: Mapping[str, Any]) -> list[str]:
    return [f"  {name} {_setting(list(ends))}" for name, ends in box.items()]


def _safe(theorem: Theorem) -> Iterator[str]:
    system = theorem.system
    exception = " (but for the sample at the horizon, which is not covered)" * system.schedule.omits_last_sample
    yield f"every run is defined {'for all time' if system.schedule.is_endless else 'throughout'}{exception}, and"
    for requirement, margin in zip(system.requirements, theorem.claim["margins"], strict=True):
        yield f"  {requirement.text}, by at least {margin}"
    if final := final_set(system, theorem.cells.values()):
        yield f"and its proof shows that after t = {decimal_text(final[0], 6, upward=True)} every run keeps"
        yield from (f"  {name} in {span:.6}" for name, span in final[1].items())


def _unsafe(system: System, claim: Mapping[str, Any]) -> Iterator[str]:
    values = ", ".join(f"{name} = {value}" for name, value in claim["values"].items()) or "the values above"
    is_one_of_many = has_switches(system) or any(callee.rounding for callee in system.callees)
    inputs = " with the recorded inputs" * bool(claim.get("signal"))
    yield f"{'every' if is_one_of_many else 'the'} run from {values}{inputs} breaks"
    yield f"  {system.requirements[claim['requirement']].text}"


def _enclosed(system: System, claim: Mapping[str, Any]) -> Iterator[str]:
    when = "all times" if system.schedule.is_endless else "the horizon"
    yield f"every run stays in the recorded flowpipe, and at {when}" if system.states else "always"
    yield from _box(claim["bounds"])
    if system.schedule.is_endless:
        if unbounded := [name for name in system.states if name not in claim["bounds"]]:
            yield f"  with no bounds on {', '.join(unbounded)}"
        if (last := claim["flowpipe"][-1])["bounds"]:
            yield f"and after t = {last['time'][0]}"
            yield from _box(last["bounds"])
    if claim.get("inner"):
        yield "and runs reach both ends of"
        yield from _box(claim["inner"])


def statement(theorem: Theorem) -> str:
    """The whole theorem, bar the weights, so that a reader can tell whether it is the one they need."""
    system, claim = theorem.system, theorem.claim
    lines = [f"In the problem {system.source['name']!r}, with" if system.source.get("name") else "With"]
    lines += _problem(system, claim.get("execution"))
    if claim["verdict"] == "safe":
        lines += _safe(theorem)
    else:
        lines += {"unsafe": _unsafe, "lipschitz": _constants, "enclosed": _enclosed}[claim["verdict"]](system, claim)
    # A line break inside the certificate's text must not pass for a line of the statement.
    return "\n".join("  " * line.startswith("  ") + " ".join(line.split()) for line in lines)
