"""What the commands return, each under the command's name, and its JSON form."""

from .base import run_entries
from .check import CheckResult
from .crosscheck import ClaimResult, CrosscheckResult
from .events import Event
from .lipschitz import LipschitzResult
from .reach import CellImage, FlowpipeSlice, ReachResult
from .verify import Counterexample, RequirementResult, VerifyResult

__all__ = [
    "CellImage",
    "CheckResult",
    "ClaimResult",
    "Counterexample",
    "CrosscheckResult",
    "Event",
    "FlowpipeSlice",
    "LipschitzResult",
    "ReachResult",
    "RequirementResult",
    "VerifyResult",
    "run_entries",
]
