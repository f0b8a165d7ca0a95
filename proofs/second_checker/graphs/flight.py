"""A set of runs, each at one moment of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from flint import fmpq

from ..decisions.deciding import Deciding, Knowledge
from ..decisions.facts import Facts, Times
from ..exponential.stretch import Stretch
from ..language.expression import CALLED
from ..models.model import Model, limit_size
from ..models.ranges import span
from ..models.symbols import thin
from ..numbers.interval import ZERO, Interval
from .plan import Plan


@dataclass
class Flight:
    """Each name lies in its model, and in its `known` interval if it has one.

    `time` is the clock's reading when the runs were last in step, and `written` the certificate's spelling of it.
    If they are not in step, `t` has a model. `pending` facts are about the values after the sample that is `due`.
    It is `settled` if no jump is due, `fresh` if it has yet to take its first sample, and `closed` once the horizon
    has been judged. `symbols` counts its symbols while it waits for its next move. A `stretch` holds the same runs.
    """

    plan: Plan
    models: dict[str, Model]
    known: dict[str, Interval]
    time: fmpq
    written: fmpq
    awaited: frozenset[int]
    facts: Facts = field(default_factory=Facts)
    pending: Facts = field(default_factory=Facts)
    slopes: Mapping[object, fmpq] = field(default_factory=dict)
    due: bool = True
    settled: bool = False
    fresh: bool = True
    closed: bool = False
    symbols: int = 0
    linear: Mapping[str, Mapping[str, fmpq]] | None = None
    stretch: Stretch | None = None

    def copy(self) -> "Flight":
        return replace(self, models=dict(self.models), known=dict(self.known))

    @property
    def in_step(self) -> bool:
        return "t" not in self.models

    @property
    def times(self) -> Interval:
        if self.in_step:
            return Interval.point(self.time)
        return span(self.models["t"], sharp=True).meet(self.known["t"])

    @property
    def clock(self) -> Model:
        return self.models.get("t") or self.plan.space.constant(self.times)

    @property
    def lasting_facts(self) -> Facts:
        """Those that stay true while time passes."""
        problem = self.plan.problem
        return self.facts.without({*problem.moving, *problem.inputs, CALLED})

    @property
    def resting(self) -> dict[str, Interval]:
        """The ranges that stay true while time passes."""
        problem = self.plan.problem
        return {x: side for x, side in self.known.items() if x not in problem.moving and x not in problem.inputs}

    def scope_at(
        self, models: Mapping[str, Model], known: Mapping[str, Interval], facts: Facts, clock: Model, times: Times
    ) -> Deciding:
        """A scope for these values, in which `t` is what the clock's readings say of the true time."""
        models, known = dict(models), dict(known)
        if lag := self.plan.problem.clock.lag:
            times = Times(max(times.first - lag, ZERO), None if times.last is None else times.last + lag)
        if self.plan.lasting or times.last is None:
            times = Times(times.first, None, times.open_start)
            models.pop("t", None)
            known.pop("t", None)
        else:
            models["t"] = clock.shifted(Interval(-lag, lag)) if lag else clock
            known["t"] = Interval(times.first, times.last)
        return Deciding(self.plan.space, models, known, Knowledge(facts, slopes=self.slopes, times=times))

    def scope(self) -> Deciding:
        """The present values. Each input gets one value, which it keeps for this instant."""
        times = self.times
        for label, side in self.plan.inputs(max(times.lo, self.time), max(times.hi, self.time)).items():
            if label not in self.models:
                self.models[label], self.known[label] = self.plan.space.constant(side).named(), side
        return self.scope_at(self.models, self.known, self.facts, self.clock, Times(times.lo, times.hi))

    def assign(self, values: Mapping[str, tuple[Model, Interval]]) -> None:
        for label, (model, side) in values.items():
            self.models[label], self.known[label] = model.named(), side
        self.facts, self.stretch = self.facts.without(set(values)), None

    def take_next_values(self) -> None:
        waiting = [x for x in self.plan.problem.updates if f"next {x}" in self.models]
        self.assign({x: (self.models.pop(f"next {x}"), self.known.pop(f"next {x}")) for x in waiting})

    def move_on(self, models: Mapping[str, Model], reached: fmpq | Interval, stretch: Stretch | None = None) -> None:
        """Let time pass, to one reading of the clock or to the model of `t` and this range."""
        plan = self.plan
        self.facts, self.known, self.pending = self.lasting_facts, self.resting, Facts()
        kept = {x: model for x, model in (self.models | dict(models)).items() if x not in plan.problem.inputs}
        if isinstance(reached, Interval):
            self.known["t"], self.due = reached, False
        else:
            kept.pop("t", None)
            self.time, self.due = reached, plan.is_sample(reached)
        self.settled, self.fresh = not plan.problem.jumps, False
        self.stretch = stretch
        if stretch:
            self.models = {label: model.named() for label, model in kept.items()}
        else:
            self.thin(kept)

    def thin(self, kept: Mapping[str, Model]) -> None:
        """Keep these models, with no radii and not too many symbols."""
        plan, sharp = self.plan, [model.sharpened() for model in kept.values()]
        limit_size(sharp)
        if plan.space.symbols > plan.symbols:
            sharp = thin(sharp, 0, plan.symbols * 2 // 3)
        self.models = {label: model.named() for label, model in zip(kept, sharp, strict=True)}
