"""One self-contained page about a result, for a reviewer."""

import base64
import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from importlib import resources
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from ..formats.files import FileName, write_bytes
from ..kernel import schema
from ..kernel.checker import Theorem
from ..kernel.errors import InputError
from ..kernel.numbers.interval import decimal_text
from ..kernel.problem.system import System
from ..pitfalls import warnings_about
from ..results import CheckResult, ReachResult, VerifyResult
from ..results.evidence import Evidence
from ..statement import statement
from ..version import __version__
from . import html_wording
from .html_sources import Sources, command_line
from .plots import choice, figures
from .plots.files import rendered
from .plots.scene import Scene
from .terminal import event_rows, number_text
from .text import printable

Result = VerifyResult | ReachResult | CheckResult

_PLOTS_IN_A_PICTURE = 6  # more would not fit on a sheet of paper
_DPI = 160
_MAX_SIGNAL_ROWS, _MAX_EVENT_ROWS = 12, 40


class _Row(NamedTuple):
    text: str
    status: str
    proved: str
    simulated: str


class _Picture(NamedTuple):
    title: str
    explanation: str
    png: str
    columns: int


def _verdict(result: Result) -> str:
    if isinstance(result, CheckResult):
        return result.verdict if result.accepted and result.verdict else "unchecked" if result.timed_out else "rejected"
    if isinstance(result, ReachResult):
        return "enclosed" if result.complete else "incomplete"
    return result.verdict


def _requirements(result: Result, scene: Scene) -> Iterator[_Row]:
    for index, requirement in enumerate(scene.system.requirements):
        status, proved = "not decided", ""
        if scene.verdict == "safe" or scene.broken == index:
            margins = (outcome.margins[index if scene.broken is None else 0] for outcome in scene.outcomes)
            least = min(margin.value for margin in margins if margin)
            status, proved = "holds", f"≥ {decimal_text(least, 6, upward=False)}"
            if scene.broken == index:
                status, proved = "broken", f"≤ {decimal_text(-least, 6, upward=True)}"
        seen = result.requirements[index].simulated_margin if isinstance(result, VerifyResult) else None
        yield _Row(requirement.text, status, proved, "" if seen is None else f"{seen:.6g}")


def _numbers(values: Mapping[str, str]) -> dict[str, str]:
    return {name: number_text(Fraction(value)) for name, value in values.items()}


def _counterexample(claim: Mapping[str, Any], scene: Scene, result: Result) -> dict[str, Any]:
    signal, found = claim.get("signal", []), result.counterexample if isinstance(result, VerifyResult) else None
    events = list(event_rows(found.events)) if found else []
    return {
        "events": events[:_MAX_EVENT_ROWS],
        "more_events": max(len(events) - _MAX_EVENT_ROWS, 0),
        "point": _numbers(claim["values"]),
        "time": None if scene.failure_time is None else number_text(scene.failure_time),
        "inputs": list(scene.system.inputs),
        "signal": [(number_text(Fraction(p["time"])), _numbers(p["values"])) for p in signal[:_MAX_SIGNAL_ROWS]],
        "more": max(len(signal) - _MAX_SIGNAL_ROWS, 0),
    }


def _bounds(claim: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Each name with its claimed bounds, and with those at all times if there is a flowpipe."""
    for name, (low, high) in claim["bounds"].items():
        throughout = ""
        if ends := [Fraction(end) for piece in claim.get("flowpipe", ()) for end in piece["bounds"][name]]:
            throughout = f"[{decimal_text(min(ends), 8, upward=False)}, {decimal_text(max(ends), 8, upward=True)}]"
        yield name, f"[{low}, {high}]", throughout


def _bounds_table(system: System, claim: Mapping[str, Any]) -> dict[str, Any]:
    if system.schedule.is_endless:
        last = claim["flowpipe"][-1]
        headings = ["State", "At all times", f"After t = {decimal_text(Fraction(last['time'][0]), 6, upward=True)}"]
        boxes = claim["bounds"], last["bounds"]
        rows = [(x, *("[{}, {}]".format(*box[x]) if x in box else "none" for box in boxes)) for x in system.states]
        return {"headings": headings, "rows": rows}
    if system.states:
        return {"headings": ["State", f"At t = {system.source['horizon']}", "At all times"], "rows": [*_bounds(claim)]}
    headings = ["Output" if system.network else "Definition", "Range"]
    return {"headings": headings, "rows": [row[:2] for row in _bounds(claim)]}


def _open_problem(system: System) -> Iterator[tuple[str, list[str]]]:
    """Each part of the problem but its name and requirements, in lines."""

    def written(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{ " + ", ".join(f"{key} = {written(entry)}" for key, entry in value.items()) + " }"
        return f"[{', '.join(map(written, value))}]" if isinstance(value, list) else str(value)

    def lines(table: Any, sign: str = " =") -> list[str]:
        return (
            [f"{key}{sign} {written(x)}" for key, x in table.items()]
            if isinstance(table, Mapping)
            else [written(table)]
        )

    for key, table in system.source.items():
        if key == "jump":
            yield from ((f"jump {number}", lines(jump)) for number, jump in enumerate(table, 1))
        elif key == "networks":
            for name, entry in system.functions.items():
                members = entry if isinstance(entry, tuple) else (entry,)
                yield f"networks.{name}", [*(repr(member.network) for member in members), *lines(table[name])]
        elif key not in ("name", "require"):
            yield key, [repr(system.network)] * (key == "network") + lines(table, "' =" if key == "dynamics" else " =")


def _pictures(scene: Scene) -> Iterator[_Picture]:
    for kind, panels in choice.overview(scene).items():
        title, explanation = html_wording.caption(scene, kind)
        for first in range(0, len(panels), _PLOTS_IN_A_PICTURE):
            group = panels[first : first + _PLOTS_IN_A_PICTURE]
            columns = min(len(group), 2)
            figure = figures.arranged(group, columns, (6.2, 3.3) if columns == 1 else (4.1, 2.6))
            png = base64.b64encode(rendered(figure, "png", _DPI)).decode()
            yield _Picture(title + ", continued" * bool(first), "" if first else explanation, png, columns)


def _findings(result: Result, evidence: Evidence) -> dict[str, Any]:
    system, claim, scene = evidence.system, evidence.claim, result.scene()
    replayed = result.statement if isinstance(result, CheckResult) else None
    found: dict[str, Any] = {
        "name": " ".join(str(system.source.get("name", "")).split()),
        "statement": replayed or (statement(Theorem(system, claim, evidence.cells)) if claim else ""),
        "assumptions": list(html_wording.assumptions(system)),
        "warnings": warnings_about(system),
        "source": list(_open_problem(system)),
    }
    if scene is None:
        return found
    found["pictures"], found["omissions"] = list(_pictures(scene)), choice.omissions(scene)
    if scene.verdict == "enclosed" and claim:
        found["bounds"] = _bounds_table(system, claim)
    elif not isinstance(result, ReachResult):
        found["requirements"] = list(_requirements(result, scene))
    if scene.verdict == "unsafe" and claim:
        found["counterexample"] = _counterexample(claim, scene, result)
    return found


def _as_text(value: object) -> object:
    """Besides markup, which autoescape sees to, a name could hide text or reverse it."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _page(result: Result, sources: Sources) -> str:
    folder = resources.files(__package__)
    style = folder.joinpath("page.css").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, finalize=_as_text, trim_blocks=True, lstrip_blocks=True
    )
    hashes = sources.hashes()
    absent = dict.fromkeys(
        ("name", "statement", "source", "assumptions", "requirements", "bounds", "counterexample"), ""
    )
    return environment.from_string(folder.joinpath("page.html").read_text(encoding="utf-8")).render(
        absent | {"pictures": [], "warnings": []} | (_findings(result, result.evidence) if result.evidence else {}),
        style=Markup(style),
        style_hash=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
        verdict=html_wording.verdict(_verdict(result)),
        result=result,
        replayed=isinstance(result, CheckResult),
        sources=sources,
        hashes=hashes,
        command=command_line("rigor", *sources.command) if sources.command else "",
        version=__version__,
    )


def write_report(
    result: Result,
    path: FileName,
    *,
    certificate: FileName | None = None,
    problem: FileName | Sequence[FileName] | tuple[Mapping[str, FileName], FileName] = (),
    networks: FileName | None = None,
    command: Sequence[str] = (),
) -> None:
    """Write a page about a result of `verify`, `reach` or `check`.

    The other arguments name files for the page to hash, and to use in the command that replays the
    proof: the saved `certificate`, and the `problem` file or a pair as for `load_query`. `command`
    is the words after `rigor` that gave the result. Raises InputError if `certificate` is another's.
    """
    if not isinstance(result, Result):
        raise InputError(f"Expected a result of verify, reach or check, not {schema.excerpt(result)}.")
    files: Any = [problem] if isinstance(problem, str | os.PathLike) else problem
    named: Mapping[str, FileName] = {}
    if isinstance(files, Sequence) and len(files) == 2 and isinstance(files[0], Mapping):
        named, *files = files
    if (
        not isinstance(files, Sequence)
        or len(files) > 2
        or not all(isinstance(f, str | os.PathLike) for f in [*files, *named.values()])
    ):
        raise InputError(
            f"problem: expected a file name, or a network's and a property's, not {schema.excerpt(problem)}."
        )
    if certificate is not None and not isinstance(certificate, str | os.PathLike):
        raise InputError(f"certificate: expected the name of its file, not {schema.excerpt(certificate)}.")
    if certificate is not None and not os.path.exists(certificate):
        raise InputError(f"{os.fspath(certificate)}: there is no such file. Save the certificate before the report.")
    if certificate is not None and result.certificate is None and not isinstance(result, CheckResult):
        raise InputError(f"{os.fspath(certificate)}: the result proves nothing, so this is not its certificate.")
    system = result.evidence.system if result.evidence else None
    sources = Sources(system, result.certificate, certificate, files, networks, list(command), named)
    write_bytes(path, _page(result, sources).encode())
