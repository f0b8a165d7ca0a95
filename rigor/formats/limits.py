"""How much the readers take. docs/formats.md lists these limits, and a test keeps the two alike."""

from ..kernel.errors import InputError
from .files import MIB

MAX_NETWORK_BYTES = 128 * MIB
MAX_WEIGHTS = 10_000_000
MAX_PAIRS = 30_000_000  # in sparse layers, which some rules lay out in full
MAX_WIDTH = 100_000
MAX_LAYERS = 10_000
MAX_PARTS = 500_000  # nodes, attributes, cells and the like, each of which costs far more memory than file


class Allowance:
    """A running count, charged before the memory is taken."""

    def __init__(self, limit: int, what: str) -> None:
        self._limit, self._what, self._spent = limit, what, 0

    def spend(self, count: int) -> None:
        self._spent += max(count, 0)
        if self._spent > self._limit:
            raise InputError(f"it is above the limit of {self._limit:,} {self._what}.")


def weight_allowance() -> Allowance:
    return Allowance(MAX_WEIGHTS, "weights")
