"""Strategies for plants, closed loops and whole problems. Every run of these plants exists for all time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from hypothesis import strategies as st

from ..commands.crosscheck.claims.requirements import requiring
from ..kernel import schema
from ..kernel.errors import InputError
from ..problem import Problem
from .cases import PlantCase, Reset, SwitchingCase, Term
from .network_strategies import ACTIVATIONS, checked_activations, dense_layers, kept, network_cases, numbers

TERMS = ("constant", "linear", "sin", "cos", "tanh", "forcing", "product", "cube", "abs")
FEATURES = ("action", "memory", "switch", "jump")

_FACTORS = st.sampled_from([1.0, -1.0, 2.0, -2.0, 0.5, -0.5, 0.25, -0.25, 1.5, -1.5, 0.125, -0.125])
_HORIZONS = (1.0, 2.0, 0.5)
_STIFFNESS = -24.0


@st.composite
def _terms(draw: st.DrawFn, row: int, count: int, kinds: Sequence[str], *, cascade: bool) -> Term:
    """Products could feed a blow-up, so they come only in a cascade, where no later state acts unboundedly."""
    usable = [kind for kind in kinds if kind != "product" or (cascade and row)] or ["constant"]
    kind, factor = draw(st.sampled_from(usable)), draw(_FACTORS)
    if kind == "constant":
        return Term(factor, kind)
    if kind == "forcing":
        return Term(factor, kind, (draw(st.integers(1, 12)),))
    if kind == "cube":
        return Term(-abs(factor), kind, (row,))
    if kind == "product":
        return Term(factor, kind, (draw(st.integers(0, row - 1)), draw(st.integers(0, row - 1))))
    return Term(factor, kind, (draw(st.integers(0, row if cascade and kind in ("linear", "abs") else count - 1)),))


def _among(terms: Sequence[Term], states: list[int]) -> list[Term]:
    """The terms that need no other states than these, numbered anew."""
    left = [term for term in terms if term.kind == "forcing" or set(term.of) <= set(states)]
    renumbered = [t if t.kind == "forcing" else t._replace(of=tuple(map(states.index, t.of))) for t in left]
    return renumbered or [terms[0]._replace(factor=0.0, of=(0,) * len(terms[0].of))]


@st.composite
def _starts(draw: st.DrawFn, *, nasty: bool) -> tuple[float, float]:
    low = draw(st.integers(-2, 2) | st.integers(-16, 16).map(lambda count: count / 8))
    widths = [0, 1 / 8, 1 / 64, 1 / 2, *[2.0**-40] * nasty]
    return float(low), float(low + draw(st.sampled_from(widths)))


def _chosen(given: Sequence[str], known: Sequence[str], place: str) -> list[str]:
    names = [given] if isinstance(given, str) else schema.array(given, place)
    for name in names:
        if name not in known:
            raise InputError(f"{place}: {schema.excerpt(name)} is unknown.{schema.suggestion(str(name), known)}")
    return names


def plant_cases(
    *,
    terms: Sequence[str] = TERMS,
    max_states: int = 2,
    max_terms: int = 3,
    controlled: bool = False,
    activations: Sequence[str] = ACTIVATIONS,
    nasty: bool = True,
) -> st.SearchStrategy[PlantCase]:
    """An ODE whose derivatives are sums of `terms`, with a box of starts. If `controlled`, a network drives it.

    If `nasty`, some are stiff, have kinks, or start in a box that is tiny or next to the origin.
    """
    kinds = [kind for kind in _chosen(terms, TERMS, "terms") if nasty or kind != "abs"]
    if not kinds:
        raise InputError("terms: name at least one. Only nasty plants have 'abs'.")
    counts = st.integers(1, schema.integer(max_states, "max_states", 1, 12))
    longest, names = schema.integer(max_terms, "max_terms", 1, 12), checked_activations(activations)

    @st.composite
    def cases(draw: st.DrawFn) -> PlantCase:
        count, cascade = draw(counts), draw(st.booleans())
        rows = [
            draw(st.lists(_terms(row, count, kinds, cascade=cascade), min_size=1, max_size=longest))
            for row in range(count)
        ]
        lower, upper = np.array([draw(_starts(nasty=nasty)) for _ in range(count)]).T
        states = draw(kept(count))
        rows, lower, upper = [_among(rows[row], states) for row in states], lower[states], upper[states]
        twist = draw(st.integers(0, 9)) if nasty else 0
        if twist == 8 and "linear" in kinds:
            rows[0].append(Term(_STIFFNESS, "linear", (0,)))
        elif twist == 9:
            lower, upper = lower * 2.0**-60, upper * 2.0**-60
        horizon = draw(st.sampled_from(_HORIZONS))
        if not controlled:
            return PlantCase(rows, lower, upper, horizon)
        rows[-1].append(Term(1.0, "control"))
        layers = draw(dense_layers([len(rows), draw(st.integers(1, 3)), 1], names, numbers(nasty=False)))
        return PlantCase(rows, lower, upper, horizon, layers, horizon / draw(st.sampled_from([1, 2, 4])))

    return cases()


def switching_cases(
    *, features: Sequence[str] = FEATURES, activations: Sequence[str] = ACTIVATIONS, **options: Any
) -> st.SearchStrategy[SwitchingCase]:
    """One of `plant_cases`, which has the other options, with one or more of `features`.

    Numbers are short binary fractions, so ties, sliding and starts on a surface are common. A jump
    moves its state well off the level, so no run jumps infinitely often.
    """
    if not (offered := _chosen(features, FEATURES, "features")):
        raise InputError("features: name at least one.")
    smooth, names = plant_cases(activations=activations, **options), checked_activations(activations)

    @st.composite
    def cases(draw: st.DrawFn) -> SwitchingCase:
        plant, has = draw(smooth), draw(st.lists(st.sampled_from(offered), min_size=1, unique=True))
        rows, lower, upper = [list(terms) for terms in plant.terms], plant.lower, plant.upper
        state = st.integers(0, len(rows) - 1)
        actions: list[float] = []
        memory, reset = [], None
        if "switch" in has:
            rows[draw(state)].append(Term(draw(_FACTORS), "sign", (draw(state),)))
        if "jump" in has:
            level = float(np.ceil(8 * upper[index := draw(state)]) + draw(st.integers(-1, 4))) / 8
            reset = Reset(index, level, level - draw(st.sampled_from([1.0, 2.0, 0.5])))
        if "action" in has:
            actions = draw(st.lists(_FACTORS, min_size=2, max_size=3, unique=True))
            rows[-1] += [] if plant.layers else [Term(1.0, "control")]
        if "memory" in has:
            memory = [Term(draw(_FACTORS), "linear", (index,)) for index in sorted({draw(state), len(rows)})]
            rows[draw(state)].append(Term(draw(_FACTORS), "linear", (len(rows),)))
            rows, lower, upper = [*rows, [Term(0.0, "constant")]], np.append(lower, 0.0), np.append(upper, 0.0)
        sizes = [len(rows), draw(st.integers(1, 3)), len(actions) or 1]
        layers = draw(dense_layers(sizes, names, numbers(nasty=False))) if actions or plant.layers else ()
        period = plant.horizon / draw(st.sampled_from([2, 4, 1])) if layers or memory else None
        return SwitchingCase(rows, lower, upper, plant.horizon, layers, period, actions, memory, reset)

    return cases()


def plants(**options: Any) -> st.SearchStrategy[Problem]:
    """The problems of `plant_cases`, which has the same options. They have no requirement."""
    return plant_cases(**options).map(lambda case: case.problem)


@st.composite
def problems(draw: st.DrawFn, *, nasty: bool = True, switching: bool = False) -> Problem:
    """A network, a plant or a closed loop, with a requirement that may or may not hold.

    If `switching`, some are of `switching_cases`.
    """
    cases = network_cases(nasty=nasty) | plant_cases(nasty=nasty) | plant_cases(nasty=nasty, controlled=True)
    system = draw(cases | switching_cases(nasty=nasty) if switching else cases).problem.system
    name, sign = draw(st.sampled_from(system.reported)), draw(st.sampled_from(["<=", ">=", "<", ">"]))
    kind = draw(st.sampled_from(["always", "eventually"])) if system.states else "always"
    late = {"during": [system.horizon / 2, system.horizon]} if draw(st.booleans()) and system.states else {}
    return requiring(system, [{kind: f"{name} {sign} {draw(numbers(nasty=False))}", **late}])
