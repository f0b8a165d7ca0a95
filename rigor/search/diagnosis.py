"""Where the error of an enclosure comes from, and which split would lower it most."""

from collections import defaultdict

import numpy as np

from ..kernel.errors import EnclosureError
from ..kernel.language.expression import Expression
from ..kernel.models.taylor import Models
from ..kernel.networks.network import Network
from ..kernel.problem.system import Requirement, System
from ..kernel.problem.tree import Path, portions
from ..kernel.rules.flow.run import Run
from ..kernel.rules.segment import Segment
from ..kernel.rules.taylor import read_by_network
from .plants.stepping import Step
from .simulation.approx import Floats, approx_activation, approx_coefficients, approx_weights

_MAX_NOTES = 12
_NEGLIGIBLE = 1e-4  # of the widths
_LOOKS = np.linspace(-1, 1, 7)


def _normalised(scores: Floats) -> Floats:
    scores = np.nan_to_num(scores, posinf=0)
    return scores / (scores.sum() + 1e-300)


def _is_smooth(network: Network) -> bool:
    return all(layer.activation.ramp_slope is None for layer in network.layers)


def networks_of(system: System) -> list[Network]:
    return [*([system.network] if system.network else []), *(callee.network for callee in system.callees)]


def _neuron_blame(network: Network, read: Models) -> Floats:
    """How much each variable widens the neurons whose bends the outputs feel most."""
    terms, count = approx_coefficients(read)[:, 0], read.basis.variables
    centre, spread, passes = terms[:, 0], terms[:, 1:], []
    for layer in network.layers:
        weights = approx_weights(layer)
        centre, spread = weights[:, :-1] @ centre + weights[:, -1], weights[:, :-1] @ spread
        radius = abs(spread).sum(axis=1) + 1e-300
        values = approx_activation(layer, centre[:, None] + radius[:, None] * _LOOKS)
        rise = (values[:, -1] - values[:, 0]) / 2
        bends = values - rise[:, None] * _LOOKS
        blame = (np.ptp(bends, axis=1) / radius)[:, None] * abs(spread[:, :count])
        passes.append((weights[:, :-1], rise / radius, blame))
        centre, spread = bends.mean(axis=1), spread * (rise / radius)[:, None]
    influence, total = np.eye(network.outputs), np.zeros(count)
    for matrix, slope, blame in reversed(passes):
        total += abs(influence).sum(axis=0) @ blame
        influence = influence * slope @ matrix
    return total


def _shares_by_variable(models: Models, least_degree: int) -> Floats:
    """The part of each row's width that is in monomials of at least a degree, shared among their variables."""
    terms, basis = abs(approx_coefficients(models)).sum(axis=1), models.basis
    weights = (terms[:, : basis.size] / (terms[:, 1:].sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    total = np.zeros(basis.variables)
    for weight, monomial in zip(weights, basis.monomials, strict=True):
        for variable in monomial if len(monomial) >= least_degree else ():
            total[variable] += weight / len(monomial)
    return total


def _bends(state: Models) -> Floats:
    """The share of each variable in the terms that are not linear. The highest count most, as the next are cut off."""
    order = state.basis.order
    curved = _shares_by_variable(state, min(2, order))
    return (curved + curved.sum() * _normalised(_shares_by_variable(state, order))) / 2


def _effect(segment: Segment, requirement: Requirement | None) -> Floats:
    """The share of each variable in the slacks that are nearest to failing, or else in all rows."""
    models = segment.models
    if requirement is not None:
        try:
            models = segment.scope((segment.start, segment.end))(requirement.condition.slacks)
            failing = np.flatnonzero(models.limits()[0] <= 0)
            models = models.take(failing) if len(failing) else models
        except EnclosureError:
            pass
    return _shares_by_variable(models, 1)


def _rounding_error(network: Network, read: Models) -> float:
    """Roughly what cutting the coefficients adds to the outputs."""
    size = abs(approx_coefficients(read)).sum(axis=(1, 2))
    error = 0 * size
    for layer in network.layers:
        weights = abs(approx_weights(layer))
        size = weights[:, :-1] @ size + weights[:, -1]
        error = weights[:, :-1] @ error + size * 2.0 ** (8 - read.bits)
        size = abs(approx_activation(layer, size))
    return float(error.sum())


def network_scores(
    system: System, network: Network | None, path: Path, segment: Segment | None
) -> tuple[Floats, dict[str, float]]:
    """For a network alone: the worth of splitting each variable, and whether rounding is the main error."""
    if segment is None or network is None:
        return 0.5 ** np.array(portions(path, len(system.sides))[1])[system.variables], {}
    count = len(system.sides)
    read = read_by_network(system, tuple(system.sides), segment.models.take(slice(count)))
    blame, rounding = _neuron_blame(network, read), _rounding_error(network, read)
    noise = abs(approx_coefficients(segment.models)[count:, 0, read.basis.size :]).sum()
    scores = _blend(_shares_by_variable(read, 2), blame, _effect(segment, None))
    return scores, {"rounding": float(rounding > 0.1 * noise and rounding > blame.sum())}


def _blend(bends: Floats, neurons: Floats, effect: Floats) -> Floats:
    """A split helps by making the set straighter, more than by narrowing the failing slack itself."""
    return 0.5 * _normalised(bends) + _normalised(neurons) + 0.3 * _normalised(effect)


class Ledger:
    """Notes on one flight, with all its branches."""

    def __init__(self, run: Run) -> None:
        self._run = self._first = run
        self.steps, self.is_crowded, self.has_slid = 0, False, False
        self.decision: tuple[Expression, str] | None = None  # the last that was "relaxed" or "split"
        self._is_relaxed = False
        self.noise: Floats = 0.0  # the part of each state's radius that no variable explains
        self._errors: dict[str, float] = defaultdict(float)
        self._notes: list[tuple[Models, Models]] = []
        self._stride, self._samples = 1, 0
        self._last: Segment | None = None

    def note_decision(self, decision: Expression, treatment: str) -> None:
        self.decision, self._is_relaxed = (decision, treatment), self._is_relaxed or treatment == "relaxed"
        self._errors["kink"] += 0.1 * (treatment == "split")  # each branch keeps runs that do not take it

    def note_sample(self, run: Run) -> None:
        if self._samples % self._stride == 0 and run.node is self._first.node:
            self._notes.append((run.state, run.read))
            if len(self._notes) > _MAX_NOTES:
                self._notes, self._stride = self._notes[::2], 2 * self._stride
        self._samples += 1

    def note_step(self, run: Run, segment: Segment, step: Step | None) -> None:
        system, self.steps = run.system, self.steps + 1
        if run.node is self._first.node:  # a node has variables of its own
            self._run, self._last = run, segment
        terms = abs(approx_coefficients(segment.models.take(slice(len(system.states)))))
        self.noise = terms[:, 0, segment.models.basis.size :].sum(axis=1)
        if step is None:
            self._errors["smooth" if system.variables else "rounding"] += system.discrete
            return
        widths = terms[:, 0, 1:].sum(axis=1) + terms[:, 1:, -1].sum(axis=1)
        widths += 1e-3 * widths.max() + 1e-300
        kind = "smooth" if all(map(_is_smooth, networks_of(system))) else "kink"
        sources = [("rounding", step.rounding), ("time", step.in_time), ("smooth", step.in_space)]
        sources.append(("inputs", step.in_inputs))
        for source, error in [*sources, (kind, step.in_controls)]:
            self._errors[source] += float((error / widths).max())

    def _is_straight(self) -> bool:
        """Whether the flight was as good as linear, so that no split could tighten it."""
        state = self._run.state
        bent = self._errors["smooth"] + self._errors["kink"] + _shares_by_variable(state, 2).sum()
        return bool(bent < _NEGLIGIBLE and not self._is_relaxed)

    def shares(self) -> dict[str, float]:
        total = sum(self._errors.values()) + 1e-300
        flags = {"relaxed": float(self._is_relaxed), "crowded": float(self.is_crowded), "slid": float(self.has_slid)}
        flags["straight"] = float(self._is_straight())
        flags["fine"] = float(self._errors["rounding"] + self._errors["time"] < _NEGLIGIBLE)
        return {source: error / total for source, error in self._errors.items()} | flags

    def scores(self, failing: Requirement | None, *, has_blown_up: bool) -> Floats:
        """The worth of splitting each variable. Where errors have grown without bound, the first ones count most."""
        network, count = self._run.system.network, self._run.carried.basis.variables
        bends, neurons = np.zeros(count), np.zeros(count)
        for number, (state, read) in enumerate([*self._notes, (self._run.state, None)], 1):
            bends += _bends(state)
            if network and read:
                neurons += _normalised(_neuron_blame(network, read)) / (number if has_blown_up else 1)
        if has_blown_up and neurons.any():  # by then all rows move with the unstable mode, and at order 1 none bends
            return _blend(bends * (self._run.carried.basis.order > 1), neurons, np.zeros(count))
        return _blend(bends, neurons, _effect(self._last, failing) if self._last else np.zeros(count))
