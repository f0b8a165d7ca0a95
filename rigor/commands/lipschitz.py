"""`lipschitz`: sympy and the search propose derivatives and cells, and the kernel proves each figure."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple, NoReturn, TypedDict, Unpack

import numpy as np

from ..certificate import Certificate
from ..formats.files import FileName
from ..kernel import checker, schema
from ..kernel.deadline import Deadline, unlimited
from ..kernel.errors import EnclosureError, TimeLimitError
from ..kernel.limits import MAX_PRECISION
from ..kernel.networks.network import Network
from ..kernel.numbers.interval import DEFAULT_BITS, float_below
from ..kernel.problem.system import System
from ..kernel.problem.tree import Tree
from ..kernel.rules.lipschitz import figures, width
from ..kernel.rules.lipschitz.study import Figures, Study, require_real
from ..kernel.rules.outcome import Slice
from ..parallel import processes
from ..problem import Problem, as_problem
from ..progress import Progress
from ..results import _Result
from ..search import explanation
from ..search.attempt import Task
from ..search.enclosure import enclose
from ..search.lipschitz import cuts, parting
from ..search.lipschitz.claim import claim_of, enclosure_claim, tolerance_claim
from ..search.lipschitz.gradient_cells import Partition
from ..search.lipschitz.steepness import Steepest
from ..search.options import Options
from ..search.trees import tree_of

_GAP, _PERSISTENCE = 0.01, 32
_GRACE = 5  # seconds beyond the time limit for the figures that need no search
_PLANT_KEYS = ("f_states", "f_controls", "logarithmic_norm", "gain", "peak_gain", "input_gain", "peak_input_gain")


class Keywords(TypedDict, total=False):
    """docs/lipschitz.md describes each."""

    excess: float | None
    gap: float | None
    max_cells: int | None
    timeout: float | None
    precision: int | None
    order: int | None
    jobs: int | None
    seed: int | None
    progress: Callable[[Progress], None] | None


class ActivationResult(NamedTuple):
    """The figures hold between the two ends of `on`, or on the whole line if that is None."""

    name: str
    derivative: str | None  # as sympy writes it
    lipschitz: float
    slopes: tuple[float, float]
    monotone: str  # "increasing", "decreasing", "neither" or "unknown"
    on: tuple[float, float] | None


class Partial(NamedTuple):
    """One entry of a Jacobian that is not zero."""

    of: str
    by: str
    derivative: str | None  # as sympy writes it
    bounds: tuple[float, float]


@dataclass(frozen=True)
class LipschitzResult(_Result):
    """Proved bounds in the maximum norm, and None where none is proved. docs/lipschitz.md defines each.

    `at_most` holds every upper bound by its name in the certificate.
    """

    complete: bool
    reason: str
    cells: int = 0
    seconds: float = 0.0
    at_most: Mapping[str, float] = field(default_factory=dict)
    local_at_least: float | None = None
    witness: Sequence[Mapping[str, Fraction]] = ()
    wanted_excess: float | None = None
    tolerance: float | None = None
    activations: Sequence[ActivationResult] = ()
    jacobians: Mapping[str, Sequence[Partial]] = field(default_factory=dict, repr=False)
    certificate: Certificate | None = field(default=None, repr=False)

    @property
    def global_constant(self) -> float | None:
        return self.at_most.get("global")

    @property
    def local(self) -> float | None:
        return self.at_most.get("local")

    @property
    def excess_width(self) -> float | None:
        return self.at_most.get("excess_width")

    def to_json(self) -> dict[str, Any]:
        keys = ("global", "local", "excess_width", "network", "h", "width_factor", "rounding")
        plant = {key: self.at_most.get(key) for key in (*_PLANT_KEYS, "separation")}
        return {
            "complete": self.complete,
            "arithmetic": self.arithmetic,
            "reason": self.reason,
            "norm": "maximum",
            **{key: self.at_most.get(key) for key in keys},
            "local_at_least": self.local_at_least,
            "witness": [{name: str(value) for name, value in point.items()} for point in self.witness],
            "wanted_excess": self.wanted_excess,
            "tolerance": self.tolerance,
            "activations": [_plain(entry) for entry in self.activations],
            "jacobians": {name: [_plain(entry) for entry in entries] for name, entries in self.jacobians.items()},
            "plant": plant if "separation" in self.at_most else None,
            "cells": self.cells,
            "seconds": self.seconds,
        }


def _plain(entry: ActivationResult | Partial) -> dict[str, Any]:
    return {key: list(value) if isinstance(value, tuple) else value for key, value in entry._asdict().items()}


def _no_single_runs(*_: object) -> NoReturn:
    raise RuntimeError("This claim names no single run.")


def _floats(ends: Sequence[str]) -> tuple[float, float]:
    return float_below(Fraction(ends[0])), 0.0 - float_below(-Fraction(ends[1]))


class _Search:
    """Builds up a proof, and the figures that the kernel draws from it."""

    def __init__(self, system: System, keywords: Keywords) -> None:
        given: dict[str, Any] = {key: value for key, value in keywords.items() if value is not None}
        schema.table(keywords, "options", list(Keywords.__annotations__))
        excess, cells = given.pop("excess", None), given.pop("max_cells", None)
        self.excess = None if excess is None else Fraction(repr(min(schema.positive(excess, "excess"), 1e300)))
        self.max_cells = None if cells is None else schema.integer(cells, "max_cells", 1, 10**8)
        self.system, self.options = system, Options(**given)
        self.precision = schema.integer(
            given.get("precision", DEFAULT_BITS), "precision", width.MIN_PRECISION, MAX_PRECISION
        )
        timeout = self.options.timeout
        self.deadline, self.grace = Deadline(timeout), Deadline(timeout and timeout + _GRACE)
        self.proof: dict[str, Any] = {"rule": "lipschitz"}
        self.enclosure: dict[str, Any] | None = None
        self.formulas: dict[str, list[dict[str, str]]] = {}
        self.partition: Partition | None = None
        self.notes: list[str] = []
        self.shortfalls: list[str] = []

    def flowpipe(self) -> list[Slice]:
        """Leaves some of the time for what follows."""
        system, timeout = self.system, self.options.timeout
        task = Task(system, replace(self.options, gap=None), Deadline(timeout and 0.6 * timeout))
        found = enclose(task)
        if found.failure:
            self.shortfalls.append(explanation.why_incomplete(task, found.failure, timed_out=found.timed_out))
            return []
        outcomes = {path: cell.outcome for path, cell in found.cells.items() if cell.outcome}
        self.enclosure = enclosure_claim(system, list(outcomes.values()))
        self.proof["flow"] = tree_of({path: found.cells[path].leaf for path in outcomes})
        if len(outcomes) != len(found.cells):
            raise RuntimeError("The search handed in a cell that is not enclosed.")
        checker.conclude(system, self.enclosure, lambda _: outcomes.items(), _no_single_runs)
        return figures.claimed_flowpipe(system, self.enclosure)

    def _choose_cuts(self, study: Study, network: Network) -> None:
        from ..search.symbolic.derivatives import propose

        chosen = self.proof["activations"] = {}
        for text, derivative in study.derivatives.items():
            self.formulas[f"activation {text}"] = propose(derivative, study.pulse)
            found = cuts.whole_line(derivative, study.bits, study.pulse)
            chosen[text] = {"whole_line": found is not None}
            if form := derivative.forms[0].get("z"):
                chosen[text]["form"] = form
            if found is None and self.system.states and not study.flowpipe:
                raise EnclosureError(f"the slopes of {text} have no bound without a flowpipe")
            if found is None:
                span = width.reached(study.controller, network, self.precision, study.pulse)[text]
                found = cuts.within(derivative, span, study.bits, study.pulse)
            chosen[text]["cuts"] = list(map(str, found))

    def first_figures(self, flowpipe: Sequence[Slice]) -> tuple[Study, Figures]:
        """All but the local constant."""
        from ..search.symbolic.derivatives import propose

        study, network = Study(self.system, self.precision, flowpipe, self.grace), self.system.network
        if network:
            self._choose_cuts(study, network)
        for name, jacobian in study.jacobians.items():
            if flowpipe or (not self.system.states and any(root.arguments for root in jacobian.roots)):
                self.formulas[name] = propose(jacobian, study.pulse)
                self.proof.setdefault("forms", {})[name] = jacobian.forms
        if flowpipe:
            partitions: list[Tree] = []
            if network:
                self.partition = Partition(study, network)
                partitions = self.proof["partitions"] = parting.sample_partitions(self.partition, self.deadline)
            if steps := parting.steps_of(study.links(partitions)):
                self.proof["steps"] = steps
        return study, study.figures(self.proof)

    def refine(self, study: Study, network: Network, found: Figures) -> None:
        options, study.pulse, stop = self.options, self.deadline, "splitting does not narrow it further"
        steepest = Steepest(study, network, np.random.default_rng(options.seed))
        partition, gap = self.partition or Partition(study, network), options.gap or _GAP
        splits = partition.budget * (_PERSISTENCE if options.gap else 1)
        try:
            steepest.survey()
            partition.start(0)
            splits = splits if self.max_cells is None else self.max_cells - sum(map(len, partition.cells))
            if partition.refine(steepest, 0.999 * gap, splits, options.progress):
                stop = "its budget of cells ran out. Raise max_cells"
        except TimeLimitError:
            stop = "the time limit was reached"
        study.pulse = unlimited
        if partition.is_bounded:
            self.proof["cells"] = partition.trees()
        if witness := steepest.witness():
            self.proof["witness"] = witness
        study.add_local(network, self.proof, found)
        if witness and found.at_most["local"] > (1 + Fraction(gap)) * found.local_at_least + Fraction(1, 10**9):
            remark = f"The local constant is not within {100 * gap:g}% of its lower bound: {stop}."
            (self.shortfalls if options.gap else self.notes).append(remark)

    def run(self) -> Figures:
        """Raises EnclosureError or TimeLimitError if nothing is proved."""
        system, flowpipe = self.system, self.flowpipe() if self.system.states else []
        try:
            study, found = self.first_figures(flowpipe)
        except (EnclosureError, TimeLimitError) as error:
            if not flowpipe or not system.network:
                raise
            self.shortfalls.append(f"Nothing is proved of the loop: {error}.")
            self.proof, self.enclosure, self.grace = (
                {"rule": "lipschitz"},
                None,
                Deadline(_GRACE),
            )
            study, found = self.first_figures([])
        if system.network and "local" in found.at_most:
            self.refine(study, system.network, found)
        if found.why_no_width:
            self.notes.append(f"No bound on the excess width is proved: {found.why_no_width}.")
        return found

    def claim(self, found: Figures) -> dict[str, Any]:
        claim = claim_of(found, self.precision) | ({"enclosure": self.enclosure} if self.enclosure else {})
        bounds = claim["at_most"]
        if huge := [name for name in found.at_most if name not in bounds]:
            self.notes.append(f"Left out as too large for a float: {', '.join(huge)}.")
        if "separation" in bounds and "gain" not in found.at_most:
            self.notes.append("No gain below 2^1000 is proved.")
        if self.excess is not None:
            if "rounding" not in bounds:
                self.shortfalls.append("No tolerance is proved, as there is no bound on a network's excess width.")
            elif tolerance := tolerance_claim(bounds, self.excess):
                claim["tolerance"] = tolerance
            else:
                self.shortfalls.append(f"Rounding alone may add {bounds['rounding']} to a width. Raise the precision.")
        figures.judge(claim, found)
        return claim

    def result(self, found: Figures) -> LipschitzResult:
        claim, activations, jacobians = self.claim(found), [], {}
        for text, entry in claim["activations"].items():
            low, high = _floats(entry["slopes"])
            on = entry["on"] and (0.0 - float_below(-Fraction(entry["on"][0])), float_below(Fraction(entry["on"][1])))
            formula = self.formulas[f"activation {text}"][0].get("z")
            activations.append(ActivationResult(text, formula, max(high, -low), (low, high), entry["monotone"], on))
        for name, rows in claim["jacobians"].items():
            labels = self.system.states if name == "f" else [f"h{k + 1}" for k in range(len(rows))]
            jacobians[name] = [
                Partial(label, key, formulas.get(key), _floats(ends))
                for label, row, formulas in zip(labels, rows, self.formulas[name], strict=True)
                for key, ends in row.items()
            ]
        points = self.proof.get("witness", {}).get("points", ())
        return LipschitzResult(
            complete=not self.shortfalls,
            reason=" ".join([*self.shortfalls, *self.notes]) or "Every figure is proved.",
            cells=len(found.cells) or 1,
            at_most={name: _floats([bound] * 2)[1] for name, bound in claim["at_most"].items()},
            local_at_least=float_below(Fraction(claim["local_at_least"])) if "local_at_least" in claim else None,
            witness=[{k: Fraction(v) for k, v in point.items()} for point in points],
            tolerance=float_below(Fraction(claim["tolerance"]["width"])) if "tolerance" in claim else None,
            activations=activations,
            jacobians=jacobians,
            certificate=Certificate.of(self.system, claim, [self.proof]) if claim["at_most"] else None,
        )


def lipschitz(problem: Problem | FileName, **options: Unpack[Keywords]) -> LipschitzResult:
    """Prove Lipschitz and excess-width bounds of the network, and how far two runs of a plant can part.

    Requirements are ignored. docs/lipschitz.md lists the options. Raises InputError for a bad problem or option.
    """
    started, system = time.monotonic(), as_problem(problem).system
    require_real(system)
    search = _Search(system, options)
    with processes.tuned():
        try:
            result = search.result(search.run())
        except (EnclosureError, TimeLimitError) as error:
            result = LipschitzResult(False, " ".join([*search.shortfalls, f"No constant is proved: {error}."]))
    wanted = None if search.excess is None else float(search.excess)
    return replace(result, arithmetic=system.arithmetic, wanted_excess=wanted, seconds=time.monotonic() - started)
