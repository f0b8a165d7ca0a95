"""The sentences of a page that depend on the problem and on the verdict."""

from collections.abc import Iterator
from typing import NamedTuple

from ..kernel.problem.system import System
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
    horizon = system.source["horizon"]
    if system.discrete:
        yield "The plant follows the update equations exactly. Requirements count only at the sampling instants."
    else:
        yield "The plant follows the differential equations exactly, in continuous time."
    yield f"Runs start within the ranges of the states. Nothing is said of times after t = {horizon}."
    if system.inputs:
        when = "from one step to the next" if system.discrete else "at every instant"
        yield f"The inputs ({', '.join(system.inputs)}) stay within their ranges, and may change {when}."
    if system.network and not system.discrete:
        yield "The network runs at each sampling instant, without delay. Its outputs are held until the next."


def assumptions(system: System) -> Iterator[str]:
    if system.states:
        yield from _plant(system)
    else:
        yield "The inputs lie within their ranges. Nothing is said of any others."
    if uncertain := [name for name in system.source.get("parameters", ()) if name in system.sides]:
        yield f"Each parameter with a range ({', '.join(uncertain)}) has one value in it, which never changes."
    if system.rounding:
        yield (
            f"The network is evaluated in IEEE 754 {system.rounding.name}, with library functions that err by at "
            f"most {system.rounding.ulps} units in the last place. All else is in exact real arithmetic."
        )
    elif system.network:
        yield (
            "The network is evaluated in exact real arithmetic. "
            "The rounding errors of a deployed copy that computes in floats are not covered."
        )
    yield (
        "The verdict trusts rigor's kernel, Python's integers, numpy's exact integer products and mpmath's basic "
        "operations. It does not trust the search or any simulation."
    )
    if system.network:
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
        return "Controls against time", _coverage(scene)
    return "Phase plane" if kind == "phase" else "Outputs", _coverage(scene)
