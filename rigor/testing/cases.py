"""Problems as plain data for an engine. Each float here is exactly the number that the problem holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from ..formats.numbers import exact_text
from ..kernel.networks.network import Network
from ..problem import Problem
from ..search.simulation.approx import approx_network

Array = npt.NDArray[np.floating[Any]]

_FORMULAS = {"constant": "", "linear": "{}", "cube": "{}^3", "product": "{}*{}", "forcing": "sin({}*t)", "control": "u"}


def _text(value: Any) -> str:
    return exact_text(Fraction(float(value)))


def _ranges(lower: Array, upper: Array) -> dict[str, list[str]]:
    return {f"x{k}": [_text(low), _text(high)] for k, (low, high) in enumerate(zip(lower, upper, strict=True), 1)}


class DenseLayer(NamedTuple):
    """activation(weights @ x + bias)"""

    weights: Array
    bias: Array
    activation: str


@dataclass(frozen=True, eq=False)
class NetworkCase:
    """Bound the outputs y1, y2, ... of `layers` for all real inputs x1, x2, ... from `lower` to `upper`."""

    layers: Sequence[DenseLayer]
    lower: Array
    upper: Array

    @property
    def problem(self) -> Problem:
        return Problem(inputs=_ranges(self.lower, self.upper), network=Network(self.layers))

    def __call__(self, x: npt.ArrayLike) -> Array:
        """The outputs at one point, in ordinary float64 arithmetic."""
        return np.array(approx_network(Network(self.layers), np.array(x, dtype=np.float64)[:, None])[:, 0])


class Term(NamedTuple):
    """`factor` times one of TERMS, a sign or the control. `of` has the indices of states, or a forcing's frequency."""

    factor: float
    kind: str
    of: tuple[int, ...] = ()

    def __str__(self) -> str:
        names = self.of if self.kind == "forcing" else [f"x{index + 1}" for index in self.of]
        formula = _FORMULAS.get(self.kind, self.kind + "({})").format(*names)
        return "*".join(filter(None, ["" if self.factor == 1 and formula else _text(self.factor), formula]))

    def value(self, t: Any, x: Any, u: Any, library: Any) -> Any:
        match self.kind:
            case "constant":
                return self.factor + 0 * x[0]
            case "control":
                return self.factor * u
            case "forcing":
                return self.factor * library.sin(self.of[0] * t)
            case "linear":
                return self.factor * x[self.of[0]]
            case "cube":
                return self.factor * x[self.of[0]] ** 3
            case "product":
                return self.factor * x[self.of[0]] * x[self.of[1]]
        return self.factor * (abs if self.kind == "abs" else getattr(library, self.kind))(x[self.of[0]])


def _sum(terms: Sequence[Term]) -> str:
    return " + ".join(map(str, terms)).replace("+ -", "- ")


@dataclass(frozen=True, eq=False)
class PlantCase:
    """Bound the states x1, x2, ... of x' = rhs(t, x) up to `horizon`, from all starts from `lower` to `upper`.

    The derivative of each state is the sum of its `terms`. If there are `layers`, they read the states
    every `period`, and their one output u is held in between.
    """

    terms: Sequence[Sequence[Term]]
    lower: Array
    upper: Array
    horizon: float
    layers: Sequence[DenseLayer] = ()
    period: float | None = None

    @property
    def equations(self) -> dict[str, str]:
        """The derivatives as a problem file has them."""
        return {f"x{k}": _sum(terms) for k, terms in enumerate(self.terms, 1)}

    def _tables(self) -> dict[str, Any]:
        return {
            "horizon": _text(self.horizon),
            "period": self.period and _text(self.period),
            "states": _ranges(self.lower, self.upper),
            "network": {"layers": Network(self.layers), "outputs": ["u"]} if self.layers else None,
            "dynamics": self.equations,
        }

    @property
    def problem(self) -> Problem:
        return Problem(**self._tables())

    def rhs(self, t: Any, x: Any, u: Any = 0.0, *, library: Any = np) -> Any:
        """The derivatives, as an array. For other numbers, such as intervals, name a `library` that has their
        sin, cos and tanh, and get a list.
        """
        slopes = [sum(term.value(t, x, u, library) for term in terms) for terms in self.terms]
        return np.array(np.broadcast_arrays(*slopes)) if library is np else slopes

    def control(self, x: npt.ArrayLike) -> float:
        """What the network gives for these states, in ordinary float64 arithmetic."""
        return float(NetworkCase(self.layers, self.lower, self.upper)(x)[0]) if self.layers else 0.0


class Reset(NamedTuple):
    """Once the state with the index `state` is at `level` or above, it jumps to `to`, which is below."""

    state: int
    level: float
    to: float


@dataclass(frozen=True, eq=False)
class SwitchingCase(PlantCase):
    """A `PlantCase` that may decide, remember and jump. A term may be a "sign", along whose surface runs can slide.

    With `actions`, the network gives a score for each, and u is the first action with the best one. With `memory`,
    the last state is constant between samples, and takes the sum of those terms, as it was at the sample before.
    """

    actions: Sequence[float] = ()
    memory: Sequence[Term] = ()
    reset: Reset | None = None

    def _tables(self) -> dict[str, Any]:
        tables = super()._tables()
        if self.actions:
            scores = tables["network"]["outputs"] = [f"q{k}" for k in range(1, len(self.actions) + 1)]
            tables["sampled"] = {"u": f"[{', '.join(map(_text, self.actions))}][argmax({', '.join(scores)})]"}
        if self.memory:
            name, _ = tables["dynamics"].popitem()
            tables["update"] = {name: _sum(self.memory)}
        if self.reset:
            name, level, to = f"x{self.reset.state + 1}", _text(self.reset.level), _text(self.reset.to)
            tables["jump"] = [{"when": f"{name} >= {level}", "set": {name: to}}]
        return tables

    def control(self, x: npt.ArrayLike) -> float:
        if not self.actions:
            return super().control(x)
        return self.actions[int(np.argmax(NetworkCase(self.layers, self.lower, self.upper)(x)))]

    def remembered(self, t: Any, x: Any, u: Any = 0.0) -> Any:
        """From the values at one sample, the last state at the next."""
        return sum(term.value(t, x, u, np) for term in self.memory) if self.memory else x[-1]
