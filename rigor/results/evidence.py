"""What lies behind a result, for plots and reports."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..kernel.problem.system import System
from ..kernel.problem.tree import Path
from ..kernel.rules.outcome import Outcome, Slice


class Evidence(NamedTuple):
    """`claim` is that of the certificate, and None if nothing is proved of the whole set.

    Then `cells` are those that are proved. For a counterexample they hold its one run, whose only
    requirement is the negation of the broken one.
    """

    system: System
    claim: Mapping[str, Any] | None
    cells: Mapping[Path, Outcome]
    leaves: Mapping[Path, Any] | None = None  # the proofs of the cells, where no certificate holds them
    attempted: Sequence[Slice] = ()  # how far the last try at a cell that is not proved got
