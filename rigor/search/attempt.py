"""What one try at one cell is given, and what comes of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..kernel.errors import DomainError, EnclosureError, TimeLimitError
from ..kernel.language.expression import Expression
from ..kernel.problem.schedule import Window
from ..kernel.problem.system import System
from ..kernel.problem.tree import UNSPLIT
from ..kernel.rules.flow.nodes import Node
from ..kernel.rules.outcome import Outcome, Slice
from ..kernel.rules.segment import Hint
from .options import Options
from .simulation.approx import Floats
from .simulation.simulator import Runs


class Effort(NamedTuple):
    order: int
    precision: int
    tolerance: float
    patience: int = 0  # splits to make before a higher order is tried again
    boxed: bool = False  # bound the controls as Algorithm 2 does
    linear: bool = False  # bound a network alone by back-substitution
    branches: int = 0  # how many a flight may keep apart. With none, decisions are relaxed.
    halvings: int = 0  # in mid-run: of the inputs at each sample, and of the set whenever inputs have made it grow


class Haven(NamedTuple):
    """A node that is proved once, so that the flights of all cells can end in it."""

    name: str
    nodes: Mapping[str, Any]  # as the certificate has them: itself, and those in which its own branches join
    node: Node
    matrix: Floats  # its forms, with a column for each state and parameter
    centre: Floats
    radius: Floats
    section: tuple[Expression, Expression] | None = None  # on a cycle: the slack of its first form, and its rate
    outcome: Outcome | None = None
    needs: frozenset[str] = frozenset()  # the havens that its own flights end in


class Event(NamedTuple):
    """At some time in a window, the sampled names took exact values, or a jump was taken."""

    time: Window
    actions: Mapping[str, Fraction] | None = None
    jump: int | None = None


@dataclass(frozen=True)
class Task:
    """What every cell of one analysis shares."""

    system: System
    options: Options
    pulse: Callable[[], None]
    for_bounds: bool = False  # the bounds are the result, and not only the requirements
    noise_limit: Floats = np.inf  # beyond this an enclosure is not worth carrying on
    spread: Floats | float = 0.0  # of the simulated states at the horizon
    loses_runs: bool = False  # some simulations blow up or leave a domain
    havens: tuple[Haven, ...] = ()
    node: Node | None = None  # whose cells these are, in place of those of the initial set
    patience: Fraction | None = None  # without a horizon: the time by which a flight must have ended

    @property
    def haven_nodes(self) -> dict[str, Any]:
        """Like a leaf that brings them."""
        return {"nodes": {name: written for haven in self.havens for name, written in haven.nodes.items()}}

    @property
    def axes(self) -> Sequence[int]:
        """Along which its cells can be split."""
        return range(len(self.node.box)) if self.node else self.system.variables

    @property
    def span(self) -> Fraction:
        return self.patience or self.system.horizon

    def scaled_by(self, runs: Runs) -> "Task":
        """With the scales that simulation shows. Where a cell can be split, it is given up sooner."""
        patience = 30 if self.system.variables and self.options.method == "auto" else 1e9
        spread = np.nan_to_num(np.fmax.reduce(runs.final, axis=1) - np.fmin.reduce(runs.final, axis=1), posinf=0)
        return replace(
            self,
            noise_limit=patience * np.maximum(runs.peaks, 0.01 * np.max(runs.peaks) or np.inf),
            spread=spread,
            loses_runs=bool(len(runs.lost)),
        )


class Failure(NamedTuple):
    cause: str  # "requirement", "blow-up", "domain error", "time limit", or a key of `explanation._EVENTS`
    time: Fraction | None = None
    requirement: int | None = None
    detail: str = ""
    margin: float = -np.inf
    decision: str = ""  # what was done with the last one that was not settled


class Interrupted(TimeLimitError):
    """The time limit, with how far one cell had got."""

    def __init__(self, time: Fraction, flowpipe: list[Slice]) -> None:
        super().__init__(time, flowpipe)
        self.time, self.flowpipe = time, flowpipe


@dataclass
class Attempt:
    """`leaf` and `outcome` are there if the cell was enclosed to the end. For a network, even if it failed."""

    effort: Effort
    leaf: dict[str, Any] | None = None
    outcome: Outcome | None = None
    failure: Failure | None = None
    steps: int = 0
    flowpipe: list[Slice] = field(default_factory=list)  # as far as it got
    errors: dict[str, float] = field(default_factory=dict)  # the share of each source
    scores: Floats = field(default_factory=lambda: np.zeros(0))  # the worth of splitting each variable
    havens: frozenset[str] = frozenset()  # that it ends in
    events: tuple[Event, ...] = ()
    nodes: Mapping[str, Any] = field(default_factory=dict)  # that a cell of a node needs, as its leaf can bring none
    weight: float = 1.0  # how many plain cells it cost
    suspect: Floats | None = None  # a point of the unit cube at which a requirement seems to fail


def hint_entries(chosen: Mapping[int, Hint]) -> dict[str, Any]:
    entries = []
    for index, hint in chosen.items():
        entry: dict[str, Any] = {} if hint.splits is UNSPLIT else {"splits": list(hint.splits)}
        entry |= {} if hint.time is None else {"time": str(hint.time)}
        entry |= {"multiplier": str(hint.multiplier)} if hint.multiplier else {}
        entries += [{"requirement": index, **entry}] if entry else []
    return {"hints": entries} if entries else {}


def enclosure_failure(error: EnclosureError, time: Fraction | None) -> Failure:
    return Failure("domain error" if isinstance(error, DomainError) else "blow-up", time, detail=str(error))


def unproved(outcome: Outcome) -> Failure | None:
    """The first requirement that a cell of a network does not prove."""
    for index, margin in enumerate(outcome.margins):
        if margin is None or not margin.holds:
            return Failure("requirement", None, index, margin=-np.inf if margin is None else float(margin.value))
    return None
