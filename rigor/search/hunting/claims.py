"""Looking for the runs that leave each claim the least slack, and having the kernel measure them."""

import collections
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...kernel.problem.system import Signal, System
from ..claim import Claim
from ..simulation.approx import Floats
from ..simulation.sampling import descend, lowest, survey
from ..simulation.simulator import Runs, Simulator
from ..simulation.slacks import Sighting, Slacks
from .gauge import Gauge, Witness

_PLANT_RUNS, _NETWORK_RUNS, _MAX_SLACKS = 256, 4096, 1 << 22
_PLANT_WITNESSES, _NETWORK_WITNESSES = 12, 256  # runs that are optimised, or measured, in one round
_ROUNDS = 4
BLUR = 1e-5  # a simulated slack that is a smaller share of its subject may have either sign
_MAX_CORNER_AXES = 4
_NUDGE = 1e-4


class Hunter:
    """Hands each run that the kernel has measured to `record`, and hunts only for claims that are `undecided`.

    Any method may raise TimeLimitError through `pulse`.
    """

    def __init__(
        self,
        system: System,
        undecided: Callable[[Claim], bool],
        record: Callable[[Witness], None],
        seed: int,
        pulse: Callable[[], None],
    ) -> None:
        self._undecided, self._record, self._pulse = undecided, record, pulse
        self._system, self._rng = replace(system, requirements=()), np.random.default_rng(seed)
        self._gauge = Gauge(self._system, pulse)
        self._limit = _PLANT_WITNESSES if self._system.states else _NETWORK_WITNESSES
        self._optimised: set[Claim] = set()
        self.sightings: dict[Claim, Sighting] = {}

    def room(self, claim: Claim) -> float:
        """The least slack that was simulated, as a share of the size of the subject."""
        seen = self.sightings.get(claim)
        return math.inf if seen is None else seen.slack / (seen.scale or abs(seen.slack) or 1)

    def _simulator(self, slacks: Slacks) -> Simulator:
        return Simulator(self._system, self._pulse, observer=slacks)

    def _note(self, slacks: Slacks, runs: Runs, claims: Sequence[Claim]) -> dict[Claim, Sighting]:
        found = {}
        for index, claim in enumerate(claims):
            seen, known = slacks.sighting(runs, index, lowest(runs.margins[index])), self.sightings.get(claim)
            if not math.isnan(seen.slack):
                found[claim] = seen = seen._replace(scale=max(seen.scale, known.scale if known else 0))
                self.sightings[claim] = seen if known is None or seen.slack < known.slack else known
        return found

    def _simulate(self, points: Floats, claims: Sequence[Claim]) -> dict[Claim, Sighting]:
        """The worst of these runs for each claim."""
        slacks = Slacks(claims)
        return self._note(slacks, self._simulator(slacks).run(points), claims)

    def survey(self, claims: Sequence[Claim]) -> None:
        slacks = Slacks(claims)
        count = min(_PLANT_RUNS if self._system.states else _NETWORK_RUNS, max(_MAX_SLACKS // len(claims), 80))
        self._note(slacks, survey(self._simulator(slacks), count, self._rng), claims)

    def _movable(self, claims: list[Claim]) -> list[Claim]:
        """Those whose worst run gets worse by a nudge. Most sit in a corner, and a plant is slow to simulate."""
        if not claims or not self._system.states or self._system.inputs:
            return claims
        nudges = np.eye(len(self._system.sides))[:, self._system.variables] * _NUDGE
        steps = np.hstack([0 * nudges[:, :1], nudges, -nudges])
        if not steps.size:
            return []
        points = np.hstack([np.clip(self.sightings[claim].point[:, None] + steps, 0, 1) for claim in claims])
        margins = self._simulator(Slacks(claims)).run(points).margins
        own = margins.reshape(len(claims), len(claims), -1).diagonal().T
        return [claim for claim, slacks in zip(claims, own, strict=True) if (slacks < slacks[0]).any()]

    def optimise(self, claims: Sequence[Claim], everyone: Sequence[Claim] = ()) -> None:
        """Go downhill for the tightest of `claims`, taking each bound of each subject in turn."""
        turns: collections.Counter[tuple[str, bool]] = collections.Counter()
        ranked: list[tuple[int, int, Claim]] = []
        for claim in sorted((c for c in claims if c in self.sightings and c not in self._optimised), key=self.room):
            turns[claim.subject, claim.upper] += 1
            ranked.append((turns[claim.subject, claim.upper], len(ranked), claim))
        chosen = [claim for turn, _, claim in sorted(ranked)[: self._limit] if turn <= 2]
        self._optimised.update(chosen)
        points = []
        for claim in self._movable(chosen):
            simulator = self._simulator(Slacks([claim]))
            start = simulator.run(self.sightings[claim].point[:, None])
            best = descend(simulator, start, lambda runs: runs.margins[0], self._rng)
            if best is not start:
                points.append(best.points[:, lowest(best.margins[0])])
        if points:
            self._simulate(np.column_stack(points), everyone or claims)

    def _measure(self, sightings: Mapping[Claim, Sighting], *, sharpen: bool) -> None:
        runs: dict[bytes, dict[Claim, Sighting]] = {}
        for claim, seen in sightings.items():
            runs.setdefault(seen.point.tobytes(), {})[claim] = seen
        for shared in runs.values():
            for found in self._gauge.measure(next(iter(shared.values())).point, shared, sharpen=sharpen):
                self._record(found)

    def measure(self, claims: Sequence[Claim], *, sharpen: bool) -> None:
        """Measure each claim on its worst run, or where there are too many of those, on the worst of a few."""
        seen = {claim: self.sightings[claim] for claim in sorted(claims, key=self.room) if claim in self.sightings}
        points = {sighting.point.tobytes(): sighting.point for sighting in seen.values()}
        if len(points) > self._limit:
            counts = collections.Counter(sighting.point.tobytes() for sighting in seen.values())
            keys = dict.fromkeys([*list(points)[: self._limit // 3], *(key for key, _ in counts.most_common())])
            seen = self._simulate(np.column_stack([points[key] for key in keys][: self._limit]), list(seen))
        self._measure(seen, sharpen=sharpen)

    def economise(self) -> None:
        """Spend fewer runs from here on, when no verdict depends on them."""
        self._limit //= 2

    def _suspects(self, claims: Sequence[Claim], room: float) -> list[Claim]:
        return [claim for claim in claims if self._undecided(claim) and self.room(claim) <= room]

    def refute(self, claims: Sequence[Claim], room: float) -> None:
        """Try the undecided claims to which a simulation left at most this `room`."""
        suspects = self._suspects(claims, room)
        for _ in range(_ROUNDS):
            if not suspects:
                return
            self.optimise(suspects)
            self.measure(suspects, sharpen=True)
            left = self._suspects(suspects, min(room, -BLUR))
            suspects = left if len(left) < len(suspects) else []

    def try_corners(self, claims: Sequence[Claim]) -> None:
        """Floats cannot tell which corner of a network's box is the worst where they lose the difference."""
        axes = self._system.variables
        if self._system.states or not 0 < len(axes) <= _MAX_CORNER_AXES:
            return
        for corner in range(1 << len(axes)):
            point = np.full(len(self._system.sides), 0.5)
            point[axes] = [corner >> position & 1 for position in range(len(axes))]
            undecided = self._suspects(claims, math.inf)
            self._measure(dict.fromkeys(undecided, Sighting(0.0, point, 0.0, 0.0)) if undecided else {}, sharpen=False)

    def follow(
        self, values: Mapping[str, Fraction], signal: Signal, broken: Sequence[Claim], claims: Sequence[Claim]
    ) -> None:
        """A run that the search for a proof came upon may lead to a larger miss, and break other `claims` too.

        It breaks one of `broken`.
        """
        everyone = list(dict.fromkeys([*broken, *claims]))
        self._simulate(Simulator(self._system, self._pulse).point_of(values, signal)[:, None], everyone)
        likeliest = sorted(broken, key=self.room)[:1]
        self._optimised.difference_update(likeliest)
        self.optimise(likeliest, everyone)
        self.measure(likeliest, sharpen=True)
        self.refute(claims, -BLUR)
