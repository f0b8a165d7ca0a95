"""`lipschitz`: proved bounds on slopes, on excess widths and on how far two runs can part."""

import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Unpack

from ..certificate import Certificate
from ..formats.files import FileName
from ..kernel.errors import EnclosureError, TimeLimitError
from ..kernel.numbers.interval import float_below
from ..kernel.rules.lipschitz.study import Figures
from ..parallel import processes
from ..problem import Problem, as_problem
from ..results.lipschitz import ActivationResult, FinalSet, LipschitzResult, Partial
from ..search.lipschitz.search import Keywords, Search


def _floats(ends: Sequence[str]) -> tuple[float, float]:
    return float_below(Fraction(ends[0])), 0.0 - float_below(-Fraction(ends[1]))


def _final_set(search: Search) -> FinalSet | None:
    if not search.enclosure or not search.system.schedule.is_endless:
        return None
    last = search.enclosure["flowpipe"][-1]
    return FinalSet(Fraction(last["time"][0]), {name: _floats(ends) for name, ends in last["bounds"].items()})


def _result(search: Search, found: Figures) -> LipschitzResult:
    claim, activations, jacobians = search.claim(found), [], {}
    for text, entry in claim["activations"].items():
        low, high = _floats(entry["slopes"])
        on = entry["on"] and (0.0 - float_below(-Fraction(entry["on"][0])), float_below(Fraction(entry["on"][1])))
        formula = search.formulas[f"activation {text}"][0].get("z")
        activations.append(ActivationResult(text, formula, max(high, -low), (low, high), entry["monotone"], on))
    for name, rows in claim["jacobians"].items():
        labels: Collection[str] = search.system.states if name == "f" else search.system.observed
        labels = labels or [f"h{k + 1}" for k in range(len(rows))]
        jacobians[name] = [
            Partial(label, key, formulas.get(key), _floats(ends))
            for label, row, formulas in zip(labels, rows, search.formulas[name], strict=True)
            for key, ends in row.items()
        ]
    points = search.proof.get("witness", {}).get("points", ())
    return LipschitzResult(
        complete=not search.shortfalls,
        reason=" ".join([*search.shortfalls, *search.notes]) or "Every figure is proved.",
        cells=len(found.cells) or 1,
        at_most={name: _floats([bound] * 2)[1] for name, bound in claim["at_most"].items()},
        local_at_least=float_below(Fraction(claim["local_at_least"])) if "local_at_least" in claim else None,
        witness=[{k: Fraction(v) for k, v in point.items()} for point in points],
        tolerance=float_below(Fraction(claim["tolerance"]["width"])) if "tolerance" in claim else None,
        span=Fraction(claim["span"]) if "span" in claim else None,
        final_set=_final_set(search),
        definitions=list(search.system.observed),
        activations=activations,
        jacobians=jacobians,
        certificate=Certificate.of(search.system, claim, [search.proof]) if claim["at_most"] else None,
    )


def lipschitz(problem: Problem | FileName, **options: Unpack[Keywords]) -> LipschitzResult:
    """Prove Lipschitz and excess-width bounds of the network, and how far two runs of a plant can part.

    Requirements are ignored. docs/lipschitz.md lists the options. Raises InputError for a bad problem or option.
    """
    started, system = time.monotonic(), as_problem(problem).system
    search = Search(system, options)
    with processes.tuned():
        try:
            result = _result(search, search.run())
        except (EnclosureError, TimeLimitError) as error:
            result = LipschitzResult(False, " ".join([*search.shortfalls, f"No constant is proved: {error}."]))
    wanted = None if search.excess is None else float(search.excess)
    return replace(result, arithmetic=system.arithmetic, wanted_excess=wanted, seconds=time.monotonic() - started)
