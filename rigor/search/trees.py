"""Building the trees that the kernel reads."""

from collections.abc import Mapping
from typing import Any

from ..kernel.problem.tree import Path


def halves(path: Path, axis: int) -> list[Path]:
    return [(*path, (axis, False)), (*path, (axis, True))]


def tree_of(leaves: Mapping[Path, Any]) -> list[Any]:
    """The tree with these cells. The kernel refuses it if they do not cover the box."""
    tree: list[Any] = []
    for path in sorted(leaves):
        # A cell is the first one under each split that it leaves only by lower halves.
        shared = max((depth + 1 for depth, (_, upper) in enumerate(path) if upper), default=0)
        tree += [axis for axis, _ in path[shared:]] + [leaves[path]]
    return tree
