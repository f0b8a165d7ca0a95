"""Where the error of an enclosure comes from, and which split would lower it most."""

import numpy as np

from ..kernel.network import Network
from ..kernel.run import Run
from ..kernel.segment import Segment
from ..kernel.system import System
from ..kernel.tree import Path, portions
from .approx import Floats, approx_box, approx_coefficients
from .stepping import Step


def network_scores(system: System, network: Network, path: Path, segment: Segment | None) -> tuple[Floats, dict[str, float]]:
    level = np.array(portions(path, len(system.sides))[1])[system.variables]
    return 0.5**level, {}


class Ledger:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.growth = 0.0
        self.log = []

    def note_sample(self) -> None:
        pass

    def note_step(self, step: Step) -> None:
        self.log.append(step)

    def shares(self): return {}
    def scores(self, r): return np.zeros(0)
