"""Splitting cells on neurons, where that gains more than halving their sides would.

Both gains are turned into the work that is left: a split gains about what the neuron's chord costs the bound, and
halving a side gains that side's share of all gaps between lines. Work is counted from the sizes of arrays, in about
microseconds, so that no choice depends on the machine.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...kernel.networks.substitution import neurons_at_once
from ...kernel.numbers.exact import Integers
from ...kernel.problem.tree import Path
from ...kernel.rules.linear.cells import LinearCells
from ..simulation.approx import Floats
from ..trees import halves, tree_of
from .programs import Loose, Program
from .simplex import Pool, Solutions

_MAX_WORK = 5e7  # of one cell
_TREE_ALLOWANCE, _ROOT_ALLOWANCE = 4, 0.4  # relative to the work of halving
_MAX_ENTRIES, _POOL_ENTRIES = 1 << 19, 1 << 25  # of one program, and of all that are open at a time
_ACTIVE_ENTRIES, _MAX_ACTIVE = 1 << 18, 48  # of the branches of one tree that are solved at a time
_PIVOTS_PER_ROUND, _LOOK_EVERY = 6, 64


def _pivot_work(entries: Floats) -> Floats:
    return 20 + entries / 250


def _most_active(entries: Integers | int) -> Integers:
    return np.asarray(_ACTIVE_ENTRIES // entries).clip(2, _MAX_ACTIVE)


class Branching:
    """The try at one cell. It has succeeded if it ends with no `failing` clause."""

    def __init__(self, cells: LinearCells, cell: int, failing: Sequence[int], share: float) -> None:
        """The best side to halve has this `share` in the gaps between lines."""
        self._cells, self.failing, self.work = cells, list(failing), 0.0
        self.branches: list[list[Any]] = []  # as a leaf records them
        self.suspect: Floats | None = None  # sides at which a clause seems to fail
        clauses, layers = cells.clauses, cells.clauses.network.layers
        self._boxes = {index: int(cells.box[cell, clauses.clauses[index].region]) for index in failing}
        self._loose = {box: Loose.on(cells.bounds, box) for box in set(self._boxes.values())}
        kinks, bands = np.array([self._loose[box].counts() for box in self._boxes.values()]).T
        members = np.array([np.isin(clauses.clauses[index].comparisons, clauses.others).sum() for index in failing])
        entries = (2 * kinks + members) * (len(cells.bounds.scales) + kinks + bands)
        self._entries = dict(zip(failing, entries.tolist(), strict=True))

        # A gap shrinks with its neuron's range. Where most ramps are linear already, halving also makes more so.
        ramps = sum(layer.activated for layer in layers if layer.activation.ramp_slope is not None)
        gain = share * (2 - 1.5 * kinks.max() / max(ramps, 1))
        cells_to_halve_gaps = 2 ** (1 / max(gain, 0.02))
        rows_times_terms = np.cumsum([layer.inputs for layer in layers]) @ [*map(neurons_at_once, layers)]
        self.cell_work = 2000 + 10 * int(clauses.starts[-1]) + float(rows_times_terms) / 15
        roots = 1.5 * float(kinks @ _pivot_work(entries))
        self.allowed = min(_TREE_ALLOWANCE * self.cell_work * cells_to_halve_gaps**1.5, _MAX_WORK)
        is_affordable = roots <= _ROOT_ALLOWANCE * min(self.cell_work * cells_to_halve_gaps, _MAX_WORK / 4)
        self.is_alive = bool(is_affordable and kinks.all() and members.all() and entries.max() <= _MAX_ENTRIES)

    def next_programs(self) -> tuple[dict[int, Program], float]:
        """Those of as many failing clauses as fit into a pool, and the room that their trees may take."""
        programs, room = dict[int, Program](), 0.0
        for index in self.failing:
            entries, box = self._entries[index], self._boxes[index]
            needed = entries * min(16 * int(_most_active(entries)), self.allowed / _pivot_work(entries) / 32)
            if programs and room + needed > _POOL_ENTRIES:
                break
            programs[index], room = Program(self._cells, box, index, self._loose[box]), room + needed
        return programs, room


class _Forest:
    """The trees of some clauses of some cells, which grow side by side. Each branch that is open has a slot."""

    def __init__(self, tries: Sequence[tuple[Branching, dict[int, Program]]]) -> None:
        self._tries = [owner for owner, _ in tries]
        self._trees = [(owner, clause, program) for owner, programs in tries for clause, program in programs.items()]
        self._owners = np.arange(len(tries)).repeat([len(programs) for _, programs in tries])
        programs, count = [program for _, _, program in self._trees], len(self._trees)
        self._pool = Pool([program.root for program in programs])
        # For each tree and neuron, the variables `on`, `off` and `rest`.
        self._variables = np.full((count, 3, max(program.count for program in programs)), self._pool.spare)
        for variables, program in zip(self._variables, programs, strict=True):
            variables[:, : program.count] = program.on + np.arange(3 * program.count).reshape(3, -1)
        entries = np.array([program.root.entries.size for program in programs])
        self._pivot_work, self._most_active = _pivot_work(entries), _most_active(entries)
        self._branch_work = 8 * self._pivot_work + programs[0].neurons_in_all
        self._enough = np.array([program.enough for program in programs])
        # Of each open branch, the newest last: its slot, its tree, and into how many it is likely to grow.
        self._slots, self._tree, self._sizes = np.arange(count), np.arange(count), np.zeros(count)
        self._paths: dict[int, Path] = dict.fromkeys(range(count), ())
        self._closed: list[dict[Path, tuple[Floats, float]]] = [{} for _ in programs]

    def _per_tree(self, trees: Integers, amounts: Floats = None) -> Floats:
        return np.bincount(trees, amounts, len(self._trees))

    def _active(self) -> Integers:
        """The newest branches of each tree, so that the open ones stay few."""
        order = self._tree.argsort(kind="stable")
        later = self._per_tree(self._tree).cumsum()[self._tree[order]] - np.arange(len(order))
        return np.sort(order[later <= self._most_active[self._tree[order]]])

    def _gains(self, trees: Integers, values: Floats, costs: Floats) -> Floats:
        """What the chord of each neuron costs the bound, or 0 where the solution keeps that neuron exact."""
        each, (on, off, rest) = np.arange(len(trees))[:, None], self._variables[trees].swapaxes(0, 1)
        errors = np.minimum(values[each, on], values[each, off])
        return (errors > 1e-6) * (costs[each, rest].clip(0) + 1e-9 * errors)

    def _look(self, tree: int, values: Floats) -> None:
        """No tree can succeed where the network itself comes too near to failing."""
        owner, _, program = self._trees[tree]
        points, slacks = program.points(values)
        owner.suspect = points[:, slacks.argmin()] if slacks.min() < 0 else owner.suspect
        owner.is_alive &= bool(slacks.min() > program.enough)

    def _settle(self, places: Integers, found: Solutions, *, look: bool) -> None:
        """Close or split the branches that have been solved."""
        trees = self._tree[places]
        deficits = self._enough[trees] - found.bounds
        for row in np.flatnonzero(deficits <= 0).tolist():
            self._closed[trees[row]][self._paths[found.slots[row]]] = found.costs[row].copy(), found.bounds[row]
        self._pool.release(found.slots[deficits <= 0])

        rows = np.flatnonzero(deficits > 0)
        trees, lower, values = trees[rows], found.slots[rows], found.values[rows]
        gains = self._gains(trees, values, found.costs[rows])
        neurons, is_stuck, is_root = gains.argmax(axis=1), ~(gains.max(axis=1) > 0), self._sizes[places[rows]] == 0
        for tree in sorted(set(trees[is_stuck | is_root | look].tolist())):
            self._look(tree, values[trees == tree])
        for tree in trees[is_stuck]:
            self._trees[tree][0].is_alive = False
        # If the best k splits together gain the deficit, a tree has about 3 k 2^(k/4) branches.
        sums = -np.sort(-gains, axis=1).cumsum(axis=1)
        k = 1 + (sums < np.minimum(deficits[rows], 0.95 * sums[:, -1])[:, None]).sum(axis=1)

        upper = self._pool.copies(lower)
        self._pool.fix(lower, self._variables[trees, 0, neurons])
        self._pool.fix(upper, self._variables[trees, 1, neurons])
        for first, second, neuron in zip(lower.tolist(), upper.tolist(), neurons.tolist(), strict=True):
            self._paths[first], self._paths[second] = halves(self._paths[first], neuron)
        self._slots = np.append(np.delete(self._slots, places), np.column_stack([lower, upper]))
        self._tree = np.append(np.delete(self._tree, places), trees.repeat(2))
        self._sizes = np.append(np.delete(self._sizes, places), (1.5 * k * 2 ** (k / 4)).repeat(2))

    def _prune(self, work: Floats) -> None:
        """Give up the cells that promise to take too long, or have done so."""
        promised = np.bincount(self._owners, self._per_tree(self._tree, self._sizes) * self._branch_work)
        for owner, left, spent in zip(self._tries, promised, np.bincount(self._owners, work), strict=True):
            owner.work += spent
            owner.is_alive &= bool(not left or (left <= owner.allowed and owner.work <= 2 * owner.allowed))
        kept = np.array([owner.is_alive for owner in self._tries])[self._owners[self._tree]]
        self._pool.release(self._slots[~kept])
        self._slots, self._tree, self._sizes = self._slots[kept], self._tree[kept], self._sizes[kept]

    def grow(self, pulse: Callable[[], None]) -> None:
        rounds = 0
        while len(self._slots):
            places, rounds = self._active(), rounds + 1
            found, pivots = self._pool.advance(self._slots[places], _PIVOTS_PER_ROUND, pulse)
            trees, is_solved = self._tree[places], pivots < _PIVOTS_PER_ROUND
            self._settle(places[is_solved], found, look=rounds % _LOOK_EVERY == 0)
            work = (pivots + 1) * self._pivot_work[trees] + is_solved * self._branch_work[trees] / 4
            self._prune(self._per_tree(trees, work))
        for (owner, clause, program), closed in zip(self._trees, self._closed, strict=True):
            if owner.is_alive and (leaves := program.leaves(*map(np.array, zip(*closed.values(), strict=True)))):
                tree = tree_of(dict(zip(closed, leaves, strict=True)))
                owner.branches.append([clause, program.neurons.tolist(), tree])
                owner.failing.remove(clause)
            else:
                owner.is_alive = False


def branch(tries: Sequence[Branching], pulse: Callable[[], None]) -> None:
    """Carry out the tries. They share pools, as numpy's overhead is most of the cost of a small program."""
    while waiting := [owner for owner in tries if owner.is_alive and owner.failing]:
        together, total = [], 0.0
        for owner in waiting:
            pulse()
            programs, room = owner.next_programs()
            together.append((owner, programs))
            if (total := total + room) > _POOL_ENTRIES / 2:
                break
        _Forest(together).grow(pulse)
