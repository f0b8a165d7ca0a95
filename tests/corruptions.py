"""Small certificates of every kind, and ways to corrupt them. Both checkers are run on these."""

import copy
import functools
import json
import random
from fractions import Fraction
from pathlib import Path

from kernel.test_certificates import JUNK, LOOP, places

import rigor

STORED = Path(__file__).parents[1] / "proofs/certificates"
NETWORK = {
    "inputs": {"a": [-1, "pi/4"], "b": [0, 1]},
    "parameters": {"k": 2, "p": [0, "1/10"]},
    "definitions": {"c": "k*b + p"},
    "network": {
        "inputs": ["a", "c"],
        "layers": [
            {"weights": [[1, -1], [2, "1/2"]], "bias": ["1/2", 0], "activation": "relu"},
            {"weights": [[1, "-1/2"]], "activation": "tanh"},
        ],
    },
}
SAMPLED = {
    "samples": [0, "1/4", "1/2"],
    "horizon": "1/2",
    "states": {"x": [1, "6/5"]},
    "network": {"layers": [{"weights": [[-1]], "activation": "tanh"}], "outputs": ["u"]},
    "dynamics": {"x": "u*sin(x + t)"},
}
STEPS = {"period": 1, "horizon": 3, "states": {"x": [1, 2]}, "inputs": {"w": [0, "1/4"]}, "update": {"x": "x/2 + w"}}
FLOATS = {
    "inputs": {"x": ["1/2", 1]},
    "network": {
        "arithmetic": "float32",
        "layers": [
            {"weights": [[1], ["1/3"]], "bias": ["2^30", 0], "activation": "clip(0, 2000000000)", "bypass": 1},
            {"weights": [[1, 1]], "bias": ["-2^30"], "activation": "leaky_relu(0.1)"},
        ],
    },
}
# Neither output is below 0 on the whole of any large cell, but their sum is, wherever a >= 0.
OPPOSED = {
    "inputs": {"a": [-1, 1], "b": [-1, 1]},
    "network": {"layers": [{"weights": [[-1, 1], [-1, -1]], "bias": ["-1/100", "-1/100"]}]},
}
TURN = {"period": "pi/8", "horizon": "pi/4", "states": {"x": [1, 2]}, "dynamics": {"x": "cos(t)"}}
# What may not follow the multipliers of a clause, in a network of two neurons.
MALFORMED_TILTS = [
    *([junk] for junk in (None, 0, False, "", "08", {}, [[0, 8]], [[0, 8], [1, 8]], [0], [0, 8, 1])),
    *([[neuron, 8]] for neuron in (-1, 2, 2**64, 0.0, True, "0", None)),
    *([[0, k]] for k in (-1, 17, 8.0, 0.5, True, "8", None)),
    [[0, 8, 0, 8]],
    [[1, 8, 0, 8]],
    [[0, 8], []],
]


def verify(tables, *require, **options):
    return lambda: rigor.verify(rigor.Problem(**tables, require=list(require)), jobs=1, **options).certificate.document


def reach(tables, **options):
    return lambda: rigor.reach(rigor.Problem(**tables), jobs=1, **options).certificate.document


def stored(name):
    return lambda: json.loads((STORED / f"{name}.json").read_text())


RECIPES = {
    "arm safe": stored("robot-arm.safe"),
    "arm range": stored("robot-arm.intervals"),
    "cruise safe": stored("cruise-control.safe"),
    "loop range": stored("feedback.partition"),
    "loop eventually": stored("settling.safe"),
    "loop unsafe": stored("too-slow.unsafe"),
    "steps safe": stored("halving.safe"),
    "network safe": verify(NETWORK, {"always": "y1 < 0.6 or a > 5"}, {"always": "abs(y1) <= 1"}),
    "network unsafe": verify(NETWORK, {"always": "y1 < 0.6"}, {"always": "y1 > -0.5"}),
    "network range": reach(NETWORK, gap=0.2),
    "clauses safe": verify(OPPOSED, {"always": "a < 0 or y1 < 0 or y2 < 0"}),
    "floats safe": verify(FLOATS, {"always": "y1 < 2000"}),
    "floats unsafe": verify(FLOATS, {"always": "y1 > 0.25"}),
    "output safe": verify(SAMPLED, {"always": "u > -0.9"}, {"always": "(x - 1)^2 < 0.3", "during": ["1/8", "3/8"]}),
    "never": verify(LOOP, {"eventually": "x < 0.5", "during": ["1/4", "3/4"]}),
    "steps range": reach(STEPS),
    "steps eventually": verify(STEPS, {"eventually": "x < 0.9", "at": [2, 3]}),
    "steps unsafe": verify(STEPS, {"always": "x + w < 1.1", "during": [2, 3]}),
    "turn safe": verify(TURN, {"always": "x > 1.3", "at": ["pi/8"]}),
}
SMALL = [name for name in RECIPES if not name.startswith(("arm", "cruise"))]


@functools.cache
def _text(name):
    return json.dumps(RECIPES[name]())


def document(name):
    return json.loads(_text(name))


DELETE = object()


def at(value, path):
    return functools.reduce(lambda inner, key: inner[key], path, value)


def changed(name, *edits):
    """The certificate with each (path, new value) put in."""
    result = document(name)
    for (*way, last), value in edits:
        if value is DELETE:
            del at(result, way)[last]
        else:
            at(result, way)[last] = copy.deepcopy(value)
    return result


def near(value):
    """Values of the same shape, which get past a check of types."""
    if isinstance(value, int):
        return [value + 1, value - 1, 2 * value]
    if isinstance(value, list):
        return [value[1:], value[:-1], value + value[-1:], value[::-1]]
    if isinstance(value, dict):
        extras = {
            "other": 0,
            "hints": [{"requirement": 0}],
            "time": "0",
            "partition": [None],
            "splits": [0, None, None],
        }
        return [{**value, key: extra} for key, extra in extras.items()] + [dict(reversed(value.items()))]
    if not isinstance(value, str):
        return []
    try:
        number = Fraction(value)
    except ValueError:
        swaps = ["<>", "><", "+-", "-+", "*/", "/*", ("or", "and"), ("relu", "tanh"), ("safe", "unsafe"), ("x", "2*x")]
        return [value.replace(old, new, 1) for old, new in swaps]
    return [
        str(other) for other in (number * 2, number / 2, -number, number + Fraction(1, 50), number - Fraction(1, 50))
    ]


def mutations(name):
    """Every edit of one place: to something near, to nothing, and to junk."""
    original = document(name)
    for path in list(places(original))[1:]:
        value = at(original, path)
        others = [other for other in near(value) if json.dumps(other) != json.dumps(value)]
        yield from ((path, other) for other in [*others, DELETE, *JUNK])


def seeded_mutations(name, count):
    """As many that keep the shape as that are junk."""
    rng, junk, shaped = random.Random(name), [], []
    for edit in mutations(name):
        (junk if any(edit[1] is entry for entry in JUNK) else shaped).append(edit)
    return rng.sample(junk, min(count // 2, len(junk))) + rng.sample(shaped, min(count // 2, len(shaped)))


def by_hand():
    """(label, certificate) for the corruptions of test_certificates.py that need no second problem, and more."""
    steps, last_cell = ("proof", -1, "steps"), document("arm range")["proof"][-1:]
    for name in ("arm safe", "arm range"):
        for index in range(len(document(name)["proof"])):
            yield f"{name} without entry {index}", changed(name, (("proof", index), DELETE))
    for name in ("arm safe", "arm range", "cruise safe"):
        bias = ("problem", "network", "layers", 1, "bias", 0)
        yield f"{name} with another bias", changed(name, (bias, str(Fraction(at(document(name), bias)) + 40)))
    for name in ("cruise safe", "loop range", "loop eventually", "steps safe"):
        listed, horizon = at(document(name), steps), document(name)["problem"]["horizon"]
        yield f"{name} shortened", changed(name, (steps, listed[:-1]))
        yield f"{name} lengthened", changed(name, (steps, listed + listed[-1:]))
        yield f"{name} with a later horizon", changed(name, (("problem", "horizon"), horizon + "*2"))
    edits = [
        ("loop range", ((*steps, 0, "partition", -1), DELETE)),
        ("loop range", ((*steps, 1, "partition"), [None])),
        ("arm range", (("proof",), last_cell)),
        ("arm range", (("claim", "bounds", "x", 1), "0")),
        ("loop range", (("claim", "bounds", "x", 1), "0.55")),
        ("loop range", (("claim", "flowpipe", 3, "bounds", "x", 0), "1")),
        ("loop range", (("claim", "flowpipe", 2), DELETE)),
        ("loop range", (("claim", "flowpipe", -1), DELETE)),
        ("cruise safe", (("claim", "margins"), ["45"])),
        ("cruise safe", (("problem", "parameters", "d_default"), "50"), (("claim", "margins"), ["-100"])),
        ("loop eventually", (steps, [{"length": "1", "degree": 4}])),
        *(("loop eventually", ((*steps, 1, "hints", 0, "time"), time)) for time in ("11/20", "2", "-1")),
        ("loop eventually", ((*steps, 1, "hints"), DELETE)),
        *(("loop unsafe", (("claim", "values", "x"), x)) for x in ("2.0001", "1", DELETE, "9" * 3500 + "e999")),
        ("loop unsafe", (("claim", "values", "u"), "0")),
        ("loop unsafe", (("claim", "signal", 0, "values", "w"), "0.11")),
        ("loop unsafe", (("claim", "signal", 0, "time"), "1/100")),
        ("loop unsafe", (("claim", "signal"), [])),
        ("loop unsafe", (("claim", "signal"), [{"time": time, "values": {"w": "1/10"}} for time in "01"])),
        ("loop unsafe", (("claim", "requirement"), 1)),
        ("loop unsafe", (("claim",), {"verdict": "safe", "margins": ["0"]})),
        ("steps safe", (("claim",), {"verdict": "unsafe", "requirement": 0, "values": {"x": "1"}})),
        ("output safe", ((*steps, -1), DELETE)),
        ("floats unsafe", (("claim", "execution"), DELETE)),
        ("floats safe", (("problem", "require", 0, "always"), "y1 > 0.25"), (("claim", "margins"), ["0"])),
        ("clauses safe", (("claim", "margins"), ["0.006"])),
        ("clauses safe", (("problem", "require", 0, "always"), "a < -0.02 or y1 < 0 or y2 < 0")),
        ("network range", (("claim", "inner", "y1", 1), document("network range")["claim"]["bounds"]["y1"][1])),
        ("network range", (("claim", "runs"), [])),
    ]
    for name, *changes in edits:
        yield f"{name} with {changes!r:.200}", changed(name, *changes)


def with_a_finer_proof(tampered, halvings):
    """The same problem and claim, with each cell halved along every side, and Taylor models through the network."""
    if not halvings:
        return tampered
    problem, proof = tampered["problem"], []
    ranged = [entry for entry in problem.get("parameters", {}).values() if isinstance(entry, list)]
    axes = list(range(len(problem.get("states") or problem["inputs"]) + len(ranged))) * halvings

    def subtree(axes, leaf):
        return [axes[0], *subtree(axes[1:], leaf) * 2] if axes else [leaf]

    for entry in copy.deepcopy(tampered["proof"]):
        for step in entry.get("steps", []) if isinstance(entry, dict) else []:
            step.pop("partition", None)
            if "degree" in step:
                step["degree"] = 8
        if isinstance(entry, dict) and "order" in entry:
            entry["order"] = 5
        proof += subtree(axes, entry) if isinstance(entry, dict) else [entry]
    return {**tampered, "proof": proof}
