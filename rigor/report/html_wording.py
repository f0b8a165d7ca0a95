"""The sentences of a page that depend on the problem and on the verdict."""

from collections.abc import Iterator
from typing import NamedTuple

from ..kernel.networks.rounding import Rounding
from ..kernel.problem.system import System
from ..statement import has_switches
from .plots.scene import Scene


class Verdict(NamedTuple):
    key: str
    word: str
    meaning: str


_VERDICTS = {
    "safe": ("Safe", "Every requirement is proved to hold for the whole set, under the assumptions below."),
    "unsafe": ("Unsafe", "A counterexample is proved to break a requirement."),
    "enclosed": ("Enclosed", "The bounds below are proved for the whole set. No requirement has been decided."),
    "lipschitz": ("Lipschitz bound", "The bound below is proved. No requirement has been decided."),
    "unknown": ("Unknown", "This is not a proof. It shows neither that the system is safe nor that it is unsafe."),
    "incomplete": ("Unknown", "This is not a proof. The enclosure could not be completed."),
    "rejected": ("Rejected", "This is not a proof. Do not rely on anything that the certificate claims."),
    "unchecked": ("Not checked", "This is not a proof. The time ran out before the certificate was replayed."),
}


def verdict(key: str) -> Verdict:
    return Verdict(key, *_VERDICTS[key])


def _plant(system: System) -> Iterator[str]:
    if system.discrete:
        yield "The plant follows the update equations exactly. Requirements count only at the sampling instants."
    else:
        yield "The plant follows the differential equations exactly, in continuous time."
    if has_switches(system):
        yield (
            "Where the equations switch, a run is any solution in Filippov's sense: "
            "its derivative may be any mixture of those on the two sides, so it may slide."
        )
    if system.jumps:
        yield (
            "A jump takes no time, and is taken as soon as its condition holds. Of several, the first listed is taken. "
            "Requirements count on both sides of it."
        )
    end = f"Nothing is said of times after t = {system.source['horizon']}."
    yield f"Runs start within the ranges of the states. {'They never end.' if system.schedule.is_endless else end}"
    if system.inputs:
        when = "from one step to the next" if system.discrete else "at every instant"
        yield f"The inputs ({', '.join(system.inputs)}) stay within their ranges, and may change {when}."
    if system.network and not system.discrete:
        yield "The network runs at each sampling instant, without delay. Its outputs are held until the next."
    if system.sampled and not system.discrete:
        yield (
            f"The sampled values ({', '.join(system.sampled)}) are worked out in that order at each sampling "
            "instant, without delay, and are held until the next."
        )
    if system.digital and not system.discrete:
        yield (
            f"The digital states ({', '.join(system.digital)}) take at each sampling instant "
            "the values that were worked out at the one before."
        )


def _arithmetic(subject: str, rounding: Rounding | None) -> str:
    if rounding:
        return (
            f"{subject} is evaluated in IEEE 754 {rounding.name}, with library functions that err by at "
            f"most {rounding.ulps} units in the last place. All that is not a network is in exact real arithmetic."
        )
    return (
        f"{subject} is evaluated in exact real arithmetic. "
        "The rounding errors of a deployed copy that computes in floats are not covered."
    )


def assumptions(system: System) -> Iterator[str]:
    if system.states:
        yield from _plant(system)
    else:
        yield "The inputs lie within their ranges. Nothing is said of any others."
    if system.assumption:
        noun = "starts" if system.states else "inputs"
        yield f"Only the {noun} with {system.source['assume']} count. Nothing is said of the rest of the ranges."
    if uncertain := [name for name in system.source.get("parameters", ()) if name in system.sides]:
        yield f"Each parameter with a range ({', '.join(uncertain)}) has one value in it, which never changes."
    if system.network:
        yield _arithmetic("The network", system.rounding)
    for name, entry in system.functions.items():
        if isinstance(entry, tuple):
            yield _arithmetic(f"Each network of the family {name}", entry[0].rounding)
        else:
            yield _arithmetic(f"The network {name}", entry.rounding)
    yield (
        "The verdict trusts rigor's kernel, Python's integers, numpy's exact integer products and mpmath's basic "
        "operations. It does not trust the search or any simulation."
    )
    if system.network or system.functions:
        yield "The weights are those in the certificate. To match them to a file, rigor's reader is trusted too."


def _coverage(scene: Scene) -> str:
    is_partial = scene.verdict == "unknown" and bool(scene.paths)
    return "The enclosure holds only the part of the set that is proved, and says nothing of the rest." * is_partial


def caption(scene: Scene, kind: str) -> tuple[str, str]:
    """A title and an explanation for the plots of one kind."""
    if kind == "margin":
        across = "time" if scene.system.states else "one input"
        return f"Margin against {across}", "A condition holds where its margin is above zero."
    if kind == "partition" and scene.broken is not None:
        return "Where the counterexample lies", "The simulated points are shown for comparison."
    if kind == "partition":
        return "Partition", "The set was halved into cells, and each cell was treated on its own."
    if kind == "compared":
        return "What the requirements compare", _coverage(scene)
    if kind == "flowpipe":
        return "States against time", _coverage(scene)
    if kind == "controls":
        return f"Controls{' and actions' * bool(scene.system.sampled)} against time", _coverage(scene)
    return "Phase plane" if kind == "phase" else "Outputs", _coverage(scene)
