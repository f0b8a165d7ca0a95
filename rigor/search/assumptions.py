"""Refusing a set that an assumption leaves empty, about which everything would be true."""

from ..kernel.errors import InputError
from ..kernel.problem.tree import Path
from .attempt import Task
from .networks.network_cell import attempt_exclusion
from .simulation.simulator import Simulator
from .strategy import first_effort
from .trees import halves

EMPTY_SET = "assume: nothing in the ranges meets it, so the set is empty. Widen the ranges or loosen it."
_MAX_CELLS = 2048


def require_start(task: Task, simulator: Simulator) -> None:
    """Raises InputError if no start is found that meets the assumption, and the kernel shows that there is none."""
    if task.system.assumption is None or simulator.anchors.size:
        return
    axes, effort = task.system.variables, first_effort(task)
    pending: list[Path] = [()]
    for _ in range(_MAX_CELLS):
        path = pending.pop()
        if not attempt_exclusion(task, path, effort):
            if len(path) >= 40 * len(axes):
                return
            pending += halves(path, axes[len(path) % len(axes)])
        if not pending:
            raise InputError(EMPTY_SET)
