"""One try at one cell of a plant: a flight that may branch, join again, and end in a haven."""

import hashlib
import itertools
import math
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

from ...kernel.errors import EnclosureError, TimeLimitError
from ...kernel.problem.tree import Path
from ...kernel.rules.flow.graph import Graph
from ...kernel.rules.flow.nodes import Node, read_node
from ...kernel.rules.flow.run import Run, Settings
from ...kernel.rules.outcome import Outcome, Slice
from ..attempt import Attempt, Effort, Event, Failure, Interrupted, Task, enclosure_failure
from ..diagnosis import Ledger
from ..flowpipes import merged
from .formation import in_formation
from .halving import grid_for, is_disturbed
from .homing import land_in_haven
from .merging import groups, node_around
from .pilot import Pilot, Stop
from .writing import described

_MIN_BRANCHES = 8  # jumps branch whatever the effort
_MEETINGS = 32  # over the horizon, at which the branches of a plant without samples may join
_NODE_MONOMIALS = 36
_ALIGNMENT = 16
_HASTE = 15


class _Flight:
    """All branches move on together from one sampling instant to the next, where those that are near are joined."""

    def __init__(self, task: Task, path: Path, effort: Effort) -> None:
        self._task, self._path, self._effort = task, path, effort
        self._symbols = min(max(60, 12 * len(task.system.states)), 600)
        run = Run(task.system, path, self._settings(effort.order), task.pulse, node=task.node)
        self.ledger = Ledger(run)
        self.root = self.current = Pilot(task, effort, run, self.ledger)
        self._runs = [run]  # each has a flowpipe of its own
        self._nodes: dict[str, tuple[dict[str, Any], Pilot]] = {}
        self._outcome: Outcome | None = None
        self._histories: list[tuple[Event, ...]] = []
        self._reached = Fraction(0)  # by every branch
        self._others: list[Pilot] = []  # that are ahead of the present leg
        self.havens: set[str] = set()
        self._regrids = bool(effort.halvings) and is_disturbed(task.system)
        self._gridded = run.time  # when all branches were last joined and halved anew
        self._most = max(effort.branches, _MIN_BRANCHES, 2 ** (effort.halvings + 1 + 2 * self._regrids))

    @property
    def flowpipe(self) -> list[Slice]:
        """As far as it holds every run."""
        pieces = [piece for run in self._runs for piece in run.flowpipe]
        if not (self.root.first_branch.children or self._nodes) or not pieces:
            return pieces
        return merged([pieces], self._reached)

    def _name(self) -> str:
        """No other cell's node has it."""
        owner = repr((self._task.node and self._task.node[:5], self._path))
        return f"{hashlib.sha256(owner.encode()).hexdigest()[:10]}.{len(self._nodes)}"

    def _settings(self, order: int) -> Settings:
        """A cell that has been split off has siblings to share its batches with, and so has a branch."""
        has_company = len(self._path) > 1 or self._effort.branches or self._effort.halvings
        # Inputs add symbols at every step, and only feedback makes up for those that are thinned away.
        system = self._task.system
        is_disturbed = system.inputs and system.signal is None and not (system.discrete or system.schedule.period)
        symbols = self._symbols * (4 if is_disturbed and not has_company and self._symbols <= 150 else 1)
        return Settings(order, self._effort.precision, symbols, _ALIGNMENT if has_company else 1)

    def _order(self, node: Node) -> int:
        orders = range(1, self._effort.order + 1)
        return max((k for k in orders if math.comb(len(node.box) + k, k) <= _NODE_MONOMIALS), default=1)

    def _joined(self, pilots: list[Pilot]) -> Pilot:
        task, name, written = self._task, self._name(), node_around([pilot.run for pilot in pilots])
        written |= {"lasting": True} if pilots[0].run.lasting else {}
        node = read_node(task.system, written, task.pulse)
        for pilot in pilots:
            pilot.branch.moves.append({"land": name})
        self._runs.append(run := Run(task.system, (), self._settings(self._order(node)), task.pulse, node=node))
        self._nodes[name] = written, (pilot := Pilot(task, self._effort, run, self.ledger))
        pilot.stepper.carry_on(pilots[0].stepper)
        self._histories += [each.events for each in pilots]
        return pilot

    def _regridded(self, pilots: list[Pilot]) -> list[Pilot]:
        self._gridded = pilots[0].run.time
        for pilot in pilots:
            pilot.run.arrive()
        pilots = [self._joined([pilots[k] for k in group]) for group in groups([pilot.run for pilot in pilots], 1)]
        for pilot in pilots:
            pilot.grid = grid_for(self._effort.halvings)
            pilot.stepper.loosen()
        return pilots

    def _thinned(self, pilots: list[Pilot]) -> list[Pilot]:
        most, run = self._most, pilots[0].run
        may_join = run.time < self._task.system.horizon and not (run.node and run.node.free)
        if self._regrids and may_join and run.time >= self._gridded + self._task.span / _MEETINGS:
            return self._regridded(pilots)
        for pilot in pilots if len(pilots) > 1 else ():
            pilot.run.arrive()
        if len(pilots) > 1 and may_join:
            self.ledger.is_crowded |= len(pilots) > most
            chosen = [[pilots[index] for index in group] for group in groups([pilot.run for pilot in pilots], most)]
            pilots = [self._joined(group) if len(group) > 1 else group[0] for group in chosen]
        if len(pilots) > 4 * most:
            self.ledger.is_crowded = True
            raise Stop(Failure("branches", run.time))
        return pilots

    def _meeting(self, time: Fraction, *, is_alone: bool) -> Fraction:
        system, grid = self.root.run.system, self._task.span / _MEETINGS
        if (
            system.network
            or system.sampled
            or system.digital
            or system.schedule.period
            or len(system.schedule.instants) > 2
        ):
            return system.schedule.period_at(time)[1] if time < system.horizon else time + 1
        tails = [haven.node.time for haven in self._task.havens if haven.node.time > time]
        return min(system.horizon, system.horizon if is_alone else (time // grid + 1) * grid, *tails)

    def _has_ended(self, pilot: Pilot) -> bool:
        run, task = pilot.run, self._task
        if run.finished:
            pilot.check(None)
            pilot.branch.moves.append({"end": "horizon"})
            self._outcome = run.outcome()
        elif task.havens and (landed := land_in_haven(task, run)):
            name, self._outcome = landed
            pilot.branch.moves.append({"land": name})
            self.havens.add(name)
        elif run.system.schedule.is_endless and run.time > (task.node.time if task.node else 0) + task.span:
            raise Stop(Failure("no end", run.time))
        else:
            return False
        self._histories.append(pilot.events)
        return True

    def _act(self, pilot: Pilot, stop: Fraction) -> list[Pilot]:
        try:
            return [each for each in pilot.act(stop) if not self._has_ended(each)]
        except (Stop, EnclosureError):
            self.current = pilot
            raise

    def _leg(self, pilots: list[Pilot], stop: Fraction) -> list[Pilot]:
        """Fly up to `stop`. A set that is alone returns as soon as it branches in two, so that its parts can meet."""
        arrived: list[Pilot] = []
        while pilots:
            self._reached = min(pilot.run.time for pilot in (*pilots, *arrived, *self._others))
            self.current, acts = pilots[0], [partial(self._act, pilot, stop) for pilot in pilots]
            results = in_formation(acts, self._task.pulse) if len(acts) > 1 else [acts[0]()]
            for pilot, following in zip(pilots, results, strict=True):
                stop = min(stop, self._meeting(pilot.run.time, is_alone=False)) if len(following) > 1 else stop
            pilots = []
            for pilot in itertools.chain(*results):
                run = pilot.run
                is_there = run.time >= stop and run.in_step and run.settled and not pilot.is_narrowing
                (arrived if is_there and run.time < run.system.horizon else pilots).append(pilot)
            if len(arrived) + len(pilots) > 32 * self._most:
                self.ledger.is_crowded = True
                raise Stop(Failure("branches", self.current.run.time))
        return arrived

    def fly(self) -> None:
        """Raises Stop or EnclosureError if it fails."""
        frontier = [self.root]
        while frontier:
            now = self._reached = min(pilot.run.time for pilot in frontier)
            self._others = [pilot for pilot in frontier if pilot.run.time > now]
            due = self._thinned([pilot for pilot in frontier if pilot.run.time == now])
            is_alone = len(due) + len(self._others) == 1 and not self._regrids
            frontier = self._others + self._leg(due, self._meeting(now, is_alone=is_alone))

    @staticmethod
    def _leaf(pilot: Pilot, settings: Settings) -> dict[str, Any]:
        moves = list(pilot.first_branch.flattened())
        written = {key: value for key, value in settings._asdict().items() if (key, value) != ("alignment", 1)}
        return {"rule": "flow", **written, "steps": moves[:-1] if moves[-1] == {"end": "horizon"} else moves}

    def prove(self, result: Attempt) -> None:
        """The kernel replays a flight that has branched, as only it may say that no branch is missing."""
        task, leaf = self._task, self._leaf(self.root, self._runs[0].settings)
        outcome, pairs = self._outcome, zip(self._nodes.items(), self._runs[1:], strict=True)
        nodes = {name: entry | {"proof": [self._leaf(pilot, run.settings)]} for (name, (entry, pilot)), run in pairs}
        if outcome is None or self.root.first_branch.children or nodes:
            graph = Graph(task.system, [{"nodes": nodes}, task.haven_nodes], task.pulse)
            _, outcome = next(graph.prove([(self._path, leaf | {"nodes": nodes})], task.node))
        for index, margin in enumerate(outcome.margins):
            if margin is None or not margin.holds:
                raise Stop(Failure("requirement", self.current.run.time, index))
        result.leaf, result.outcome = leaf | ({"nodes": nodes} if nodes and not task.node else {}), outcome
        result.nodes, result.havens, result.events = nodes if task.node else {}, frozenset(self.havens), self.events()

    def events(self) -> tuple[Event, ...]:
        """As far as all branches agree."""
        common: list[Event] = []
        for column in zip(*self._histories, strict=False):
            if any(event[1:] != column[0][1:] for event in column):
                break
            common.append(column[0]._replace(time=(min(e.time[0] for e in column), max(e.time[1] for e in column))))
        return tuple(common)


def attempt_flow(task: Task, path: Path, effort: Effort) -> Attempt:
    system = task.system
    if len(path) > 1 and not (system.inputs or system.decides or task.node or task.for_bounds):
        # Splitting lowers all of its noise, and one more split costs less than following many lost cells.
        task = replace(task, noise_limit=task.noise_limit / _HASTE)
    flight, result = _Flight(task, path, effort), Attempt(effort)
    try:
        flight.fly()
        flight.prove(result)
    except Stop as stop:
        result.failure = stop.args[0]
    except EnclosureError as error:
        result.failure = enclosure_failure(error, flight.current.run.time)
    except TimeLimitError:
        raise Interrupted(flight.current.run.time, flight.flowpipe) from None
    ledger = flight.ledger
    result.flowpipe = result.outcome.flowpipe if result.outcome else flight.flowpipe
    result.errors, result.steps = ledger.shares(), ledger.steps
    if result.failure and ledger.decision is not None:
        verb = {"relaxed": "was relaxed", "split": "was split on"}[ledger.decision[1]]
        result.failure = result.failure._replace(decision=f"{described(task.system, ledger.decision[0])} {verb}")
    if result.failure or task.for_bounds:
        failed = result.failure.requirement if result.failure else None
        failing = None if failed is None else system.requirements[failed]
        has_blown_up = result.failure is not None and result.failure.cause == "blow-up"
        result.scores = ledger.scores(failing, has_blown_up=has_blown_up)
    return result
