"""The order of the work for `lipschitz`: sympy and the search propose, and the kernel proves each figure."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NoReturn, TypedDict

import numpy as np

from ...deadline import Deadline, unlimited
from ...kernel import checker, schema
from ...kernel.errors import EnclosureError, TimeLimitError
from ...kernel.limits import MAX_PRECISION
from ...kernel.networks.network import Network
from ...kernel.numbers.interval import DEFAULT_BITS
from ...kernel.problem.system import System
from ...kernel.problem.tree import Tree
from ...kernel.rules.lipschitz import figures, width
from ...kernel.rules.lipschitz.continuity import continuous
from ...kernel.rules.lipschitz.study import Figures, Study
from ...kernel.rules.outcome import Slice
from ...progress import Progress
from ...tuning import positive
from ...watchdog import enforced
from .. import explanation
from ..attempt import Task
from ..enclosure import enclose
from ..options import Options
from ..symbolic.derivatives import propose
from ..trees import tree_of
from . import cuts, parting
from .claim import claim_of, enclosure_claim, tolerance_claim
from .gradient_cells import Partition
from .steepness import Steepest

_GAP, _PERSISTENCE = 0.01, 32
_GRACE = 1  # seconds beyond the time limit for the figures that need no search, and as many for a second try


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


def _no_single_runs(*_: object) -> NoReturn:
    raise RuntimeError("This claim names no single run.")


class Search:
    """Builds up a proof, and the figures that the kernel draws from it."""

    def __init__(self, system: System, keywords: Keywords) -> None:
        given: dict[str, Any] = {key: value for key, value in keywords.items() if value is not None}
        schema.table(keywords, "options", list(Keywords.__annotations__))
        excess, cells = given.pop("excess", None), given.pop("max_cells", None)
        self.excess = None if excess is None else Fraction(repr(min(positive(excess, "excess"), 1e300)))
        self.max_cells = None if cells is None else schema.integer(cells, "max_cells", 1, 10**8)
        self.system, self.options = system, Options(**given)
        self.network = continuous(system).network
        self.precision = schema.integer(
            given.get("precision", DEFAULT_BITS), "precision", width.MIN_PRECISION, MAX_PRECISION
        )
        timeout = self.options.timeout
        self.deadline, self.grace = Deadline(timeout), Deadline(timeout and timeout + _GRACE)
        self.last_grace = Deadline(timeout and timeout + 2 * _GRACE)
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
        found = enclose(task, inner=False)
        if found.failure:
            self.shortfalls.append(explanation.why_incomplete(task, found.failure, timed_out=found.timed_out))
            return []
        outcomes = {path: cell.outcome for path, cell in found.cells.items() if cell.outcome}
        if unbounded := sorted(name for outcome in outcomes.values() for name in outcome.unbounded):
            self.shortfalls.append(
                f"The runs do not converge, as nothing changes if they are moved along {unbounded[0]}."
            )
            return []
        self.enclosure = enclosure_claim(system, list(outcomes.values()))
        self.proof["flow"] = tree_of({path: found.cells[path].leaf for path in outcomes})
        if len(outcomes) != len(found.cells):
            raise RuntimeError("The search handed in a cell that is not enclosed.")
        checker.conclude(system, self.enclosure, lambda _: outcomes.items(), _no_single_runs)
        return figures.claimed_flowpipe(system, self.enclosure)

    def _choose_cuts(self, study: Study, network: Network) -> None:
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
        study, network = Study(self.system, self.precision, flowpipe, self.grace), self.network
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
                partitions = parting.sample_partitions(self.partition, self.deadline, is_settled=study.is_settled)
                self.proof["partitions"] = partitions
            links = study.links(partitions)
            if study.is_settled:
                study.pulse = Deadline((timeout := self.options.timeout) and 0.1 * timeout)
                self.proof |= parting.span_of_rate(study, links, self.system.schedule.period)
                study.pulse = self.grace
            elif steps := parting.steps_of(links):
                self.proof["steps"] = steps
        return study, study.figures(self.proof)

    def refine(self, study: Study, network: Network, found: Figures) -> None:
        options, study.pulse, stop = self.options, self.deadline, "splitting does not narrow it further"
        steepest = Steepest(study, network, np.random.default_rng(options.seed))
        partition, gap = self.partition or Partition(study, network), options.gap or _GAP
        splits = partition.budget * (_PERSISTENCE if options.gap else 1)
        try:
            with enforced(self.deadline):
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
        study.add_local(network, self.proof, found)  # those cells are all examined already
        with contextlib.suppress(TimeLimitError), enforced(self.last_grace):
            if witness := steepest.witness():
                study.add_local(network, {"witness": witness}, found)
                self.proof["witness"] = witness
        wanted = (1 + Fraction(gap)) * found.local_at_least + Fraction(1, 10**9)
        if "witness" in self.proof and found.at_most["local"] > wanted:
            remark = f"The local constant is not within {100 * gap:g}% of its lower bound: {stop}."
            (self.shortfalls if options.gap else self.notes).append(remark)

    def run(self) -> Figures:
        """Raises EnclosureError or TimeLimitError if nothing is proved."""
        system, flowpipe = self.system, self.flowpipe() if self.system.states else []
        try:
            with enforced(self.grace):
                study, found = self.first_figures(flowpipe)
        except (EnclosureError, TimeLimitError) as error:
            if not flowpipe or not system.network:
                raise
            self.shortfalls.append(f"Nothing is proved of the loop: {error}.")
            self.proof, self.enclosure, self.grace = {"rule": "lipschitz"}, None, self.last_grace
            with enforced(self.grace):
                study, found = self.first_figures([])
        if self.network and "local" in found.at_most:
            self.refine(study, self.network, found)
        if study.is_settled and found.at_most.get("rate", 1) >= 1:
            self.shortfalls.append("The loop is not shown to contract on its final set, so its runs may stay apart.")
        if system.assumption and "local" in found.at_most and not study.is_settled:
            self.notes.append("The constants are those of the whole box, and not only of the part that is assumed.")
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
