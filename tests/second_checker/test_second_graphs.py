"""Both checkers on proofs that decide, jump and land: the stored ones, their corruptions, and claims with a twin."""

import copy
import json
import sys

import pytest
from oracle import ROOT

import rigor

sys.path += [str(ROOT / "proofs"), str(ROOT / "tests/kernel/rules")]

import test_forged_exponentials
import test_forged_graphs
import test_forged_moves
from second_checker.checker import check
from second_checker.errors import Rejected

STEPS = ("proof", 0, "steps")
MIDDLE, TOGETHER, REST = (("proof", 0, "nodes", label) for label in ("middle", "together", "rest"))


def stored(name):
    return json.loads((ROOT / f"proofs/certificates/{name}.safe.json").read_text())


def changed(certificate, *edits):
    """Each edit is a path, and the new value or a function of the old one."""
    certificate = copy.deepcopy(certificate)
    for (*way, last), value in edits:
        owner = certificate
        for key in way:
            owner = owner[key]
        owner[last] = value(owner[last]) if callable(value) else value
    return certificate


def verdicts(certificate):
    """Whether rigor accepts it, and whether the second checker does."""
    try:
        second = bool(check(certificate, splits=1))
    except Rejected:
        second = False
    return rigor.check(certificate, jobs=1).accepted, second


def without(move, count=1):
    return lambda moves: moves[: moves.index(move)] + moves[moves.index(move) + count :]


NEVER = {"eventually": "x >= 1.5"}
CORRUPTIONS = {
    "a branch dropped": ("relay", (STEPS, lambda moves: moves[:5])),
    "a branch called empty": ("relay", (STEPS, lambda moves: [*moves[:5], {"end": "empty"}])),
    "a half dropped": ("relay", ((*MIDDLE, *STEPS), lambda moves: moves[:6])),
    "a threshold moved": ("relay", (("problem", "sampled", "u"), "-0.5 if x >= 0.2 else 0.5")),
    "a landing outside its node": ("relay", ((*MIDDLE, "box"), [["-0.51", "0.4999"]])),
    "a landing with another exact value": ("relay", ((*MIDDLE, "exact"), {"count": "2"})),
    "a landing at another time": ("relay", ((*MIDDLE, "time"), "2"), ((*MIDDLE, *STEPS), [{}, {}])),
    "a landing in no node": ("relay", ((*STEPS, 4), {"land": "elsewhere"})),
    "a node that lands in itself": ("relay", ((*MIDDLE, *STEPS), [{"land": "middle"}])),
    "a node with forms that say nothing": ("relay", ((*MIDDLE, "forms"), [{"x": "0"}])),
    "an eventually met on one branch": ("relay", ((*STEPS, 3), {})),
    "a guard moved": ("bounce", (("problem", "jump", 0, "when"), "height <=-1 and speed < 0")),
    "a guard moved up": ("bounce", (("problem", "jump", 0, "when"), "height <=.5 and speed < 0")),
    "a jump skipped": ("bounce", (STEPS, without({"jump": True}))),
    "a jump stepped over": (
        "bounce",
        (STEPS, [{"sample": None}, *[{"jump": False}, {"length": "2", "degree": 3}] * 2][:-1]),
    ),
    "jumps not looked at": ("bounce", (STEPS, without({"jump": False}))),
    "a second jump not taken": ("bounce", (("problem", "jump"), lambda old: [*old, {"when": "speed > 1", "set": {}}])),
    "a reset that goes on down": ("bounce", (("problem", "jump", 0, "set", "speed"), "0.75*speed")),
    "the runs that hit dropped": (
        "bounce",
        (STEPS, lambda moves: [*moves[: moves.index({"end": "empty"}) + 1], {"end": "empty"}]),
    ),
    "a surface left on its wrong side": ("bounce", ((*STEPS, 16, "leave"), {"[[jump]] 1 when:8": 1})),
    "a cycle that takes no time": ("resting", ((*REST, *STEPS), [{"land": "rest"}])),
    "a cycle that takes no time for one run": ("resting", ((*REST, *STEPS, 0, "length"), "0")),
    "a cycle that leaves its node by a hair": ("resting", (("problem", "dynamics", "x"), "1.000000001 - x")),
    "a cycle that reads t": ("resting", (("problem", "dynamics", "x"), "0.5 - x + t/1000")),
    "a cycle that switches later": ("resting", (("problem", "dynamics", "x"), "(5 if t > 1000 else 0.5) - x")),
    "a requirement that reads t": ("resting", (("problem", "require", 0, "always"), "x + t/1000 <= 2")),
    "a requirement that starts later": ("resting", (("problem", "require", 0), {"always": "x >= 2", "at": ["1000"]})),
    "a cycle that never meets an eventually": ("resting", (("problem", "require", 0), NEVER)),
    "a cycle said to have met it": ("resting", (("problem", "require", 0), NEVER), ((*REST, "met"), [0])),
    "a cycle that does not last": ("resting", ((*REST, "lasting"), False)),
    "a cycle that just ends": ("resting", ((*REST, *STEPS, 1), {"end": "horizon"})),
    "a cycle between samples": ("convoy", ((*TOGETHER, *STEPS, 0, "length"), "1/4")),
    "a direction that the plant notices": ("convoy", (("problem", "dynamics", "back"), "1 + u + back/10^6")),
    "a direction that a sample notices": ("convoy", (("problem", "sampled", "u"), "front - 1.000001*back - 2")),
    "a direction that is required of": ("convoy", (("problem", "require", 0, "always"), "front <= 1000")),
    "a direction across a form": ("convoy", ((*TOGETHER, "free"), [{"back": "1"}])),
    "a cell wrongly excluded": ("ring", (("proof", 3), {"rule": "excluded", "precision": 53})),
    "a wider assume": ("ring", (("problem", "assume"), "a^2 + b^2 >= 0.01")),
    "a wider range about a parameter": ("digital", (("problem", "states", "x", 1), "start + 0.5")),
    "an index out of range": ("digital", (("problem", "sampled", "u"), "gain[2*argmax(0.6, t)](reading)")),
    "no sample at the horizon": ("digital", (STEPS, lambda moves: moves[:-1])),
}


@pytest.mark.parametrize("label", CORRUPTIONS)
def test_both_checkers_reject_a_corruption(label):
    name, *edits = CORRUPTIONS[label]
    assert verdicts(changed(stored(name), *edits)) == (False, False)


FORGERIES = test_forged_moves.CASES + test_forged_graphs.CASES + test_forged_exponentials.CASES


@pytest.mark.parametrize("build", FORGERIES, ids=lambda build: build.__name__)
def test_a_forgery_is_rejected_and_its_true_twin_accepted(build):
    with pytest.raises(Rejected):
        check(build(forged=True), splits=0)
    assert check({**build(forged=False), "version": 2}, splits=0)


def test_the_stored_certificates_have_every_move():
    def keys(value):
        entries = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
        return {*(value if isinstance(value, dict) else ()), *(key for entry in entries for key in keys(entry))}

    moves = {"sample", "jump", "split", "halve", "relax", "narrow", "land", "end", "pace", "until", "watch", "leave"}
    assert moves <= keys([stored(name)["proof"] for name in ("bounce", "relay", "convoy")])


def plant(problem, moves, claim=None, **leaf):
    proof = [{"rule": "flow", "order": 2, "precision": 53, "symbols": 60, "steps": moves, **leaf}]
    claim = claim or {"verdict": "safe", "margins": ["0"]}
    return {**stored("relay"), "problem": {"horizon": "1", **problem}, "claim": claim, "proof": proof}


WHOLE, NONE, TAKEN = {"length": "1", "degree": 3}, {"jump": False}, {"jump": True}


def test_a_run_may_slide_along_a_kink_of_the_slack_that_it_is_said_to_leave():
    """On both sides of v = 0 the slack -|v| rises, yet every run stays there, and so does y."""
    dynamics = {"v": "-1 if v >= 0 else 1", "y": "1 if -abs(v) >= w else 0", "w": "0"}
    problem = {"states": {"v": "0", "y": "0", "w": "0"}, "dynamics": dynamics}
    problem["require"] = [{"always": "y >= 0.5", "at": ["1"]}]
    assert verdicts(plant(problem, [{**WHOLE, "leave": {"[dynamics] y:14": 1}}])) == (False, False)


@pytest.mark.parametrize(("top", "true"), [("5.1", True), ("4.9", False)])
def test_a_slice_holds_the_state_between_two_jumps(top, true):
    jumps = [{"when": "t >= 0.5 and x == 0", "set": {"x": "5"}}, {"when": "x == 5", "set": {"x": "1"}}]
    problem, half = {"states": {"x": "0"}, "dynamics": {"x": "0"}, "jump": jumps}, {"length": "1/2", "degree": 1}
    slices = [{"time": ["0", "1"], "bounds": {"x": ["-1", top]}}]
    claim = {"verdict": "enclosed", "bounds": {"x": ["0", "2"]}, "flowpipe": slices}
    moves = [{"sample": None}, NONE, half, TAKEN, TAKEN, NONE, half, NONE]
    assert verdicts(plant(problem, moves, claim)) == (true, true)


@pytest.mark.parametrize(("top", "true"), [("5.1", True), ("4.9", False)])
def test_a_slice_of_a_discrete_plant_holds_the_state_that_lands(top, true):
    problem = {"horizon": "inf", "period": "1", "states": {"x": "0"}, "update": {"x": "5"}}
    slices = [{"time": ["0", "1"], "bounds": {"x": ["-1", top]}}, {"time": ["1", "inf"], "bounds": {"x": ["4", "6"]}}]
    claim, moves = {"verdict": "enclosed", "bounds": {"x": ["-1", "6"]}, "flowpipe": slices}, [{}, {"land": "five"}]
    node = {"time": "1", "forms": [{"x": "1"}], "box": [["4.5", "5.5"]], "lasting": True}
    node["proof"] = plant({}, moves)["proof"]
    assert verdicts(plant(problem, moves, claim, nodes={"five": node})) == (true, true)


@pytest.mark.parametrize(("rate", "taken"), [("1", True), ("-1", False)])
def test_a_strict_condition_that_would_hold_at_once(rate, taken):
    jumps = [{"when": "x > 0", "set": {"x": "-5"}}]
    problem = {"states": {"x": "0"}, "dynamics": {"x": rate}, "jump": jumps, "require": [{"always": "x <= 2"}]}
    jumping = [{"sample": None}, TAKEN, NONE, WHOLE, NONE]
    flowing = [{"sample": None}, NONE, {**WHOLE, "leave": {"[[jump]] 1 when:3": 1}}, NONE]
    assert verdicts(plant(problem, jumping)) == (taken, taken)
    assert verdicts(plant(problem, flowing)) == (not taken, not taken)


@pytest.mark.parametrize(("x", "p", "true"), [("1.5", "1", True), ("1.5", "0.25", False), ("1.2", "1", False)])
def test_a_counterexample_lies_in_its_own_range_and_meets_assume(x, p, true):
    problem = {"assume": "x >= 1.25", "parameters": {"p": ["0", "2"]}, "states": {"x": ["p", "p + 1"]}}
    problem |= {"dynamics": {"x": "0"}, "require": [{"always": "x <= 1"}]}
    claim = {"verdict": "unsafe", "requirement": 0, "values": {"x": x, "p": p}}
    assert verdicts(plant(problem, [{**WHOLE, "hints": [{"requirement": 0, "time": "0"}]}], claim)) == (true, true)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("round(2.5 + x) + 10*round(3.5 + x) + 100*ceil(0.2 + x)", 142),
        ("(x - 7) % 3 + 10*sign(x) + 100*sign(x - 1)", -98),
        ("argmax(x, 0, -1) + 10*argmin([1, x, 0])", 10),
        ("1/x if x != 0 and 1/x > 1 else [1/x, [3, 1/x][x]][x + 1]", 3),
        ("interp(x + 1.5, [0, 1, 2], [0, 4, 2]) + 10*clip(x, 1, 2) + atan2(x, x)", 13),
        ("diff(abs(x), x) + 10*diff(max(2*x, 3*x), x) + 100*diff(min(4*x, 5*x), x)", 421),
        ("diff(interp(x, [-1, 0, 1], [0, 1, 11]), x)", 10),
        ("diff(relu(x), x) + 10*diff(leaky(x), x) + 100*diff(capped(x), x)", 116),
    ],
)
def test_both_checkers_read_ties_alike(text, value):
    activations = {"relu": "relu", "leaky": "leaky_relu(0.5)", "capped": "clip(-1, 0)"}
    networks = {name: {"layers": [{"weights": [["1"]], "activation": f}]} for name, f in activations.items()}
    problem = {"period": "1", "states": {"x": "0"}, "networks": networks, "update": {"x": "x"}}
    for middle, true in ((value, True), (value + 0.5, False)):
        problem["require"] = [{"always": f"abs(({text}) - {middle}) <= 0.1"}]
        assert verdicts(plant(problem, [{}, {}])) == (true, true)
