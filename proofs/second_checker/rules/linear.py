"""The rule `linear`: each clause must hold wherever the members on single sides leave it in doubt."""

from collections.abc import Sequence
from functools import cached_property

from flint import arb_mat, fmpq, fmpq_mat

from ..errors import NotProved
from ..language.condition import Comparison
from ..language.expression import OnBoxes
from ..networks.network import column
from ..networks.substitution import Relaxation
from ..numbers.functions import Polyline, Rising
from ..numbers.interval import ZERO, Box, Interval
from ..problems.claim import Goal
from .branches import Splitting, least_in_branches
from .clauses import AffineProblem, Clause
from .proof import Leaf, Mixture
from .static import judge_boxes

BRANCHES_AT_ONCE = 256


class _Slacks:
    """Lower bounds on slacks over one box."""

    def __init__(self, goal: Goal, affine: AffineProblem, box: Box, thorough: bool) -> None:
        self.rows, self.relaxation = affine.rows, Relaxation(affine.layers, box, thorough)
        labels = [*goal.problem.sides, *goal.problem.outputs]
        self.boxes = dict(zip(labels, box + self.relaxation.outputs, strict=True))

    @staticmethod
    def least(relaxation: Relaxation, rows: Sequence[list[fmpq]]) -> list[fmpq]:
        sides = len(relaxation.box)
        on_outputs, on_sides = arb_mat([row[sides:-1] for row in rows]), arb_mat([row[:sides] for row in rows])
        return relaxation.least(on_outputs, on_sides, column([row[-1] for row in rows]))

    @cached_property
    def of_members(self) -> dict[Comparison, fmpq]:
        exactly, lows = OnBoxes(self.boxes), self.least(self.relaxation, list(self.rows.values()))
        return {member: max(low, exactly(member.slack).lo) for member, low in zip(self.rows, lows, strict=True)}

    def show(self, clause: Clause, mixture: Mixture | None, margin: fmpq) -> bool:
        if any(member.met_by(self.of_members[member], margin) for member in clause):
            return True
        if mixture is None:
            return False
        multipliers = mixture.multipliers
        # At each point, some member with a multiplier has a slack of at least the weighted mean.
        used = [(member, fmpq(m, sum(multipliers))) for member, m in zip(clause, multipliers, strict=True) if m]
        scaled = [[share * factor for factor in self.rows[member]] for member, share in used]
        mean = [sum(factors, ZERO) for factors in zip(*scaled, strict=True)]
        # The tilts were chosen for rigor's ranges. With the ones here, the plain lines may do better.
        relaxations = [self.relaxation.tilted(mixture.tilts), self.relaxation] if mixture.tilts else [self.relaxation]
        lows = (self.least(relaxation, [mean])[0] for relaxation in relaxations)
        return any(all(member.met_by(low, margin) for member, _ in used) for low in lows)

    def show_by_branches(self, clause: Clause, splitting: Splitting, margin: fmpq) -> bool:
        members = fmpq_mat([self.rows[member] for member in clause])
        for first in range(0, len(splitting.branches), BRANCHES_AT_ONCE):
            branches = splitting.branches[first : first + BRANCHES_AT_ONCE]
            rows = (fmpq_mat([branch.of_members for branch in branches]) * members).tolist()
            for branch, low in zip(
                branches, least_in_branches(self.relaxation, splitting.neurons, branches, rows), strict=True
            ):
                used = [member for member, m in zip(clause, branch.of_members, strict=True) if m]
                if low is not None and not all(member.met_by(low / sum(branch.of_members), margin) for member in used):
                    return False
        return True


def _in_doubt(clause: Clause, affine: AffineProblem, cell: Box) -> Box | None:
    """A box outside which a member on a single side has a slack above 0, or None if that leaves nothing."""
    box = list(cell)
    for member in clause:
        *factors, constant = affine.rows[member]
        axes = [axis for axis, factor in enumerate(factors) if factor]
        if len(axes) == 1 and (axis := axes[0]) < len(cell):
            limit, side = -constant / factors[axis], box[axis]
            low, high = (side.lo, min(side.hi, limit)) if factors[axis] > 0 else (max(side.lo, limit), side.hi)
            if low > high:
                return None
            box[axis] = Interval(low, high)
    return box


def by_substitution(goal: Goal, cell: Box, leaf: Leaf, thorough: bool) -> dict[str, Interval]:
    """Establish the goal on the cell. Returns enclosures of the outputs unless the goal has requirements."""
    affine = goal.affine
    found: dict[tuple[tuple[fmpq, fmpq], ...], _Slacks] = {}

    def slacks(box: Box) -> _Slacks:
        if (ends := tuple((side.lo, side.hi) for side in box)) not in found:
            found[ends] = _Slacks(goal, affine, box, thorough)
        return found[ends]

    if not affine.clauses:
        judge_boxes(goal, slacks(cell).boxes)
        return slacks(cell).boxes
    if not all(
        isinstance(f.function, Polyline | Rising) and not layer.floats
        for layer in affine.layers
        for f in layer.activations
    ):
        slacks(cell)  # The network must be defined, and must not overflow, outside the regions too.
    for number, (requirement, clause) in enumerate(affine.clauses):
        margin, mixture = goal.margins[requirement], leaf.mixtures.get(number)
        box = _in_doubt(clause, affine, cell) if margin <= 0 else cell
        splittings = [splitting for splitting in leaf.splittings if splitting.clause == number]
        if box is not None and not any(
            slacks(part).show(clause, mixture, margin)
            or any(slacks(part).show_by_branches(clause, splitting, margin) for splitting in splittings)
            for part in (box, cell)
        ):
            raise NotProved(f"requirement {requirement} is not shown to hold with its margin")
    return {}
