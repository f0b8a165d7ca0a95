"""The claim "lipschitz", as far as it is about a network alone with named activations and affine inputs.

The figures of a plant are not covered. Nor are those of the excess width, which speak of rigor's own rounding.
"""

from typing import Any

from flint import fmpq

from .. import fields
from ..errors import NotCovered, NotProved, Rejected
from ..language.expression import OnBoxes
from ..networks.activation import read_activation
from ..networks.network import on_box
from ..networks.slopes import product_of_norms, slopes, steepest
from ..numbers.interval import ZERO, precision, show
from ..problems.claim import narrowed
from ..problems.problem import Problem
from .clauses import affine_problem, is_affine

BITS = 192
OPTIONAL_KEYS = ("local_at_least", "tolerance", "activations", "jacobians", "enclosure")
LEAF_KEYS = ("activations", "forms", "cells", "partitions", "witness", "flow", "steps")


def check_lipschitz(value: Any, proof: Any, problem: Problem, splits: int) -> None:
    """Raises Rejected if a covered figure is not proved, and then NotCovered if the claim has any other."""
    claim = fields.table(value, "the claim", ["verdict", "precision", "at_most"], OPTIONAL_KEYS)
    leaf = fields.table(fields.array(proof, "the proof", 1)[0], "the leaf", ["rule"], LEAF_KEYS)
    fields.whole(claim["precision"], "the precision", 2, 1024)
    if leaf["rule"] != "lipschitz" or any(layer.floats for layer in problem.layers):
        raise Rejected("this claim needs the rule lipschitz and real arithmetic")
    at_most = {key: fields.exact(bound, key) for key, bound in fields.mapping(claim["at_most"], "at_most").items()}
    with precision(BITS):
        proved = _constants(at_most, leaf, problem, splits)
        activations = fields.mapping(claim.get("activations", {}), "the activations")
        covered = [_activation(text, entry) for text, entry in activations.items()]
        if all(covered):
            proved.append("activations")
        if "local_at_least" in claim and problem.layers and not problem.plant:
            _witness(fields.exact(claim["local_at_least"], "local_at_least"), leaf.get("witness"), problem)
            proved.append("local_at_least")
    claimed = [*at_most, *(key for key in OPTIONAL_KEYS if claim.get(key, {}) != {})]
    if rest := [key for key in claimed if key not in proved]:
        raise NotCovered(
            f"{', '.join(rest)}. Proved: {', '.join(key for key in claimed if key in proved) or 'nothing'}."
        )


def _activation(text: str, value: Any) -> bool:
    entry = fields.table(value, f"the activation {text}", ["slopes", "on", "monotone"])
    found = slopes(read_activation(text, "an activation", None))
    if found is None or entry["on"] is not None:
        return False
    # These hulls are exact, so a sign in one is the sign of some slope.
    words = {
        "increasing": found.lo >= 0,
        "decreasing": found.hi <= 0,
        "neither": found.lo < 0 < found.hi,
        "unknown": True,
    }
    if not fields.exact_range(entry["slopes"], "slopes").holds(found) or not words.get(
        fields.text(entry["monotone"], "monotone")
    ):
        raise NotProved(f"the slopes of {text} fill {found}")
    return True


def _constants(at_most: dict[str, fmpq], leaf: dict[str, Any], problem: Problem, splits: int) -> list[str]:
    """Prove those of the upper bounds that are covered, and return their names."""
    if not problem.layers or any(slopes(f) is None for layer in problem.layers for f in layer.activations):
        return []
    bounds = {"network": product_of_norms(problem.layers)}
    simple = not problem.plant and problem.sides and all(map(is_affine, problem.feeds))
    if simple:
        layers = affine_problem(problem).layers
        moving = [side.varies for side in problem.sides.values()]
        rows = [[w.size for w, moves in zip(row, moving, strict=True) if moves] for row in layers[0].weights]
        bounds["h"] = max(sum(row, ZERO) for row in rows)
        bounds["global"] = bounds["network"] * bounds["h"]
    for key, bound in bounds.items():
        if bound > at_most.get(key, bound):
            raise NotProved(f"{key} is shown only to be at most {show(bound)}")
    if not simple or "local" not in at_most:
        return list(bounds)
    if bounds["global"] > at_most["local"]:
        tree = fields.tree(fields.array(leaf.get("cells"), "the cells", 1)[0], "the cells", len(moving), fields.null)
        pending = [(cell, 0) for cell, _ in tree.cells([side.outer for side in problem.sides.values()])]
        while pending:
            cell, depth = pending.pop()
            if (bound := steepest(layers, cell, moving)) > at_most["local"]:
                if depth >= splits:
                    raise NotProved(f"local is shown only to be at most {show(bound)}")
                widest = max(range(len(cell)), key=[side.radius for side in cell].__getitem__)
                pending += [(half, depth + 1) for half in fields.halves(cell, widest)]
    return [*bounds, "local"]


def _witness(least: fmpq, value: Any, problem: Problem) -> None:
    if least <= 0:
        return
    witness = fields.table(value, "the witness", ["set", "points"])
    fields.whole(witness["set"], "the set of the witness", 0, 0)
    points = fields.array(witness["points"], "the points of the witness", 2)
    boxes = [{label: side.outer for label, side in narrowed(problem.sides, p, "a point").items()} for p in points]
    if set(points[0]) != set(points[1]):
        raise Rejected("the points of the witness name different variables")
    distance = max((abs(boxes[0][label].lo - boxes[1][label].lo) for label in points[0]), default=ZERO)
    a, b = (on_box(problem.layers, list(map(OnBoxes(box), problem.feeds)), None) for box in boxes)
    gaps = [x - y for x, y in zip(a, b, strict=True)]
    if not distance or max(max(gap.lo, -gap.hi, ZERO) for gap in gaps) < least * distance:
        raise NotProved("the witness is not shown to be as steep as local_at_least")
