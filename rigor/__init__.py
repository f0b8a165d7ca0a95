"""Proofs about neural networks and the control loops they sit in.

Names are imported on first use, so that checking a certificate never loads the search.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .version import __version__ as __version__

if TYPE_CHECKING:
    from .certificate import Certificate
    from .commands.check import check
    from .commands.crosscheck import check_claims, crosscheck
    from .commands.lipschitz import lipschitz
    from .commands.reach import reach
    from .commands.verify import verify
    from .formats.networks.loading import load_network
    from .kernel.errors import DomainError, EnclosureError, InputError, RigorError, UndecidableError
    from .kernel.networks.network import Layer, Network
    from .kernel.numbers.interval import Interval
    from .parallel.errors import WorkerError
    from .problem import Problem, load_problem
    from .progress import Progress
    from .queries import load_query, read_result, write_result
    from .report.html import write_report
    from .results import CheckResult, Counterexample, CrosscheckResult, LipschitzResult, ReachResult, VerifyResult
    from .taylor_model import TaylorModel

__all__ = [
    "Certificate",
    "CheckResult",
    "Counterexample",
    "CrosscheckResult",
    "DomainError",
    "EnclosureError",
    "InputError",
    "Interval",
    "Layer",
    "LipschitzResult",
    "Network",
    "Problem",
    "Progress",
    "ReachResult",
    "RigorError",
    "TaylorModel",
    "UndecidableError",
    "VerifyResult",
    "WorkerError",
    "check",
    "check_claims",
    "crosscheck",
    "lipschitz",
    "load_network",
    "load_problem",
    "load_query",
    "reach",
    "read_result",
    "verify",
    "write_report",
    "write_result",
]

_HOMES = {
    "certificate": ("Certificate",),
    "commands.check": ("check",),
    "commands.crosscheck": ("check_claims", "crosscheck"),
    "commands.lipschitz": ("lipschitz",),
    "commands.reach": ("reach",),
    "commands.verify": ("verify",),
    "formats.networks.loading": ("load_network",),
    "kernel.errors": ("DomainError", "EnclosureError", "InputError", "RigorError", "UndecidableError"),
    "network": ("Layer", "Network"),
    "kernel.numbers.interval": ("Interval",),
    "parallel.errors": ("WorkerError",),
    "problem": ("Problem", "load_problem"),
    "progress": ("Progress",),
    "queries": ("load_query", "read_result", "write_result"),
    "report.html": ("write_report",),
    "results": ("CheckResult", "Counterexample", "CrosscheckResult", "LipschitzResult", "ReachResult", "VerifyResult"),
    "taylor_model": ("TaylorModel",),
}


def __getattr__(name: str) -> Any:
    if name == "testing":
        return importlib.import_module(".testing", __name__)
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
