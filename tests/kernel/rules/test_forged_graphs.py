"""False claims with nodes and cycles, each with a true twin, and proofs that once crashed the checker."""

from fractions import Fraction

import pytest
from moves import (
    EMPTY,
    INSTANT,
    JUMP,
    SAMPLE,
    STAY,
    certificate,
    enclosed,
    flight,
    land,
    met_at,
    node,
    safe,
    signal,
    split,
    step,
    unsafe,
    until,
)

import rigor

CLOCK = {"horizon": 2, "states": {"x": 0}, "dynamics": {"x": 1}}
CASES = []


def case(build):
    CASES.append(build)
    return build


def stepping(update, start=0, **changes):
    return {"period": 1, "horizon": "inf", "states": {"x": start}, "update": {"x": update}, **changes}


def lasting(box, *moves, time=0, **keys):
    """A node whose flight comes back after one instant, unless it has other `moves`."""
    return node(time, box, *(moves or (INSTANT, land())), lasting=True, **keys)


# Landing


@case
def landing_above_its_node(forged):
    tables, top = {**CLOCK, "states": {"x": [0, 1]}}, 1 - Fraction(1, 2**40) if forged else 1
    return safe(tables, {"always": f"x <= {top}", "at": [0]}, land(), n=node(0, {"x": (0, top)}, step(2)))


@case
def landing_below_its_node(forged):
    box = {"x": (1.5 if forged else 0.5, 2)}
    requirement = {"always": f"x >= {2.4 if forged else 1.4}", "at": [2]}
    return safe(CLOCK, requirement, step(1), land(), n=node(1, box, step(1)))


@case
def landing_at_another_time(forged):
    later = node(1.5 if forged else 1, {"x": (0.9, 1.1)}, step(0.5 if forged else 1))
    return safe(CLOCK, f"x <= {1.7 if forged else 2.2}", step(1), land(), n=later)


@case
def landing_out_of_step(forged):
    """The runs come to their tie later than the time of the node."""
    tables = {**CLOCK, "states": {"x": 0, "y": 0}, "dynamics": {"x": 1, "y": "1 if x >= 1 else 0"}}
    to_the_tie = [step(1.25, watch={"[dynamics] y:8": -1}), EMPTY, {"narrow": [["[dynamics] y:8", 0, {"x": "1"}]]}]
    there = node(0.25, {"x": (0.9, 1.1) if forged else (0.2, 0.3), "y": (-0.1, 0.1)}, step(1.75))
    requirement = {"always": f"x >= {2.5 if forged else 1.9}", "at": [2]}
    return safe(tables, requirement, step(0.25), *to_the_tie * forged, land(), n=there)


@case
def landing_with_another_mode(forged):
    tables = {**CLOCK, "states": {"x": 0, "m": 1}, "dynamics": {"x": "1 if m >= 0.5 else 0", "m": 0}}
    there = node(0, {"x": (0, 0)}, step(2), exact={"m": "0" if forged else "1"})
    return safe(tables, f"x <= {1 if forged else 3}", land(), n=there)


@case
def landing_before_a_jump(forged):
    tables = {**CLOCK, "period": 1, "horizon": 1.5, "sampled": {"u": "t"}}
    tables["jump"] = [{"when": f"t >= 1 and u <= {0.5 if forged else -1} and x <= 5", "set": {"x": 9}}]
    there = node(1, {"x": (0.9, 1.1)}, SAMPLE, STAY, step(0.5), STAY)
    return safe(tables, "x <= 2", SAMPLE, STAY, step(1), *[STAY] * (not forged), land(), n=there)


@case
def landing_after_the_sample(forged):
    """The node would take the sample a second time."""
    tables = {**CLOCK, "period": 5, "sampled": {"u": "x"}, "dynamics": {"x": "u"}}
    tables["jump"] = [{"when": "x <= 0.5", "set": {"x": 1}}]
    there = node(0, {"x": (0.99, 1.01)}, SAMPLE, STAY, step(2), STAY)
    moves, nodes = ([land()], {"n": there}) if forged else ([step(2), STAY], {})
    return safe(tables, {"always": f"x >= {2 if forged else 0.9}", "at": [2]}, SAMPLE, JUMP, STAY, *moves, **nodes)


@case
def node_that_is_not_proved(forged):
    return safe(CLOCK, f"x <= {1.5 if forged else 2.5}", step(1), land(), n=node(1, {"x": (0.9, 1.1)}, step(1)))


@case
def node_between_two_samples(forged):
    """Its flight would never give the digital state its next value."""
    tables = {**CLOCK, "samples": [0, 1], "states": {"x": 0, "k": 0}, "update": {"k": "k + 1"}}
    time, box = 0.5 if forged else 1, {"x": (0, 2), "k": (-0.1, 0.1 if forged else 1.1)}
    there = node(time, box, *[step(0.5)] * forged, step(1))
    return safe(tables, f"k <= {0.5 if forged else 2}", step(time), land(), n=there)


@case
def eventually_left_to_a_node_that_takes_it_as_met(forged):
    there = node(1, {"x": (0.9, 1.1)}, step(1), met=[0])
    return safe(CLOCK, {"eventually": f"x >= {5 if forged else 0.4}"}, step(1, hints=met_at(0.5)), land(), n=there)


# Cycles


@case
def cycle_that_takes_no_time(forged):
    tables = stepping("x + 1" if forged else "x/2")
    return safe(tables, "x <= 2", land(), n=lasting({"x": (-1, 1)}, *[INSTANT] * (not forged), land()))


@case
def cycle_of_jumps_that_takes_no_time(forged):
    tables = {**CLOCK, "horizon": "inf", "dynamics": {"x": 1 if forged else "-x"}}
    tables["jump"] = [{"when": "x <= -5", "set": {"x": 0}}]
    moves = [] if forged else [step(0.25), STAY]
    return safe(tables, "x <= 2", land(), n=lasting({"x": (-1, 1)}, SAMPLE, STAY, *moves, land()))


@case
def cycle_that_leaves_its_node_by_a_hair(forged):
    tables = stepping("x + 1e-30" if forged else "0.999*x")
    return safe(tables, "x <= 2", land(), n=lasting({"x": (-1, 1)}))


@case
def cycle_that_reads_the_time(forged):
    return safe(stepping("x/2 + t/4" if forged else "x/2"), "x <= 2", land(), n=lasting({"x": (-1, 1)}))


@case
def cycle_that_reads_its_own_count_of_the_time(forged):
    tables = {**CLOCK, "horizon": "inf", "dynamics": {"x": "t/100 - x" if forged else "-x"}}
    return safe(tables, "x <= 2", land(), n=lasting({"x": (-1, 1)}, until(0.25), land()))


@case
def cycle_before_a_late_switch(forged):
    tables = stepping(f"x/2 + (9 if t {'>=' if forged else '<'} {100 if forged else 0} else 0)")
    return safe(tables, "x <= 2", land(), n=lasting({"x": (-1, 1)}))


@case
def cycle_entered_before_its_time(forged):
    tables = stepping(f"x/2 + (0 if t >= {5 if forged else 0} else 9)")
    return safe(tables, "x <= 2", land(), n=lasting({"x": (-1, 1)}, time=5 if forged else 0))


@case
def cycle_before_a_late_requirement(forged):
    requirement = {"always": f"x >= {5 if forged else -5}", "during": [100, "inf"]}
    return safe(stepping("x/2"), requirement, land(), n=lasting({"x": (-1, 1)}))


@case
def cycle_that_looks_only_at_its_samples(forged):
    tables = {"period": 1, "horizon": "inf", "states": {"x": 0.5}, "sampled": {"u": "x"}, "dynamics": {"x": "-u"}}
    requirement = {"always": "abs(x - u) <= 0.01", "at": [0.5 if forged else 7]}
    return safe(tables, requirement, land(), n=lasting({"x": (-1, 1)}, step(1), land()))


@case
def cycle_that_never_meets_an_eventually(forged):
    requirement = {"eventually": f"x >= {5 if forged else -5}"}
    keys = {} if forged else {"met": [0]}
    first = [] if forged else [{"hints": met_at(0)}]
    return safe(stepping("x/2"), requirement, *first, land(), n=lasting({"x": (-1, 1)}, **keys))


@case
def cycle_that_ends_in_a_node_with_a_time(forged):
    """The flight from there would take its count for the time."""
    requirement = f"(0 if x <= 4.5 else x - t {'-' if forged else '+'} 2) >= 0"
    nodes = {
        "m": node(1 if forged else 3, {"x": (3.9, 4.1) if forged else (2.9, 3.1)}, *[INSTANT] * (7 if forged else 5))
    }
    nodes |= {"n": lasting({"x": (2.95, 3.05)}, INSTANT, land("m"))} if forged else {}
    return safe(stepping("x + 1", horizon=7), requirement, *[INSTANT] * 3, land("n" if forged else "m"), **nodes)


@case
def cycle_without_a_period(forged):
    """A list of samples does not repeat."""
    tables = {"horizon": 9, "states": {"x": 0.5}, "sampled": {"u": "x"}, "dynamics": {"x": "-u"}}
    tables |= {"samples": [0]} if forged else {"period": 1}
    return safe(tables, "abs(x) <= 2", land(), n=lasting({"x": (-1, 1)}, step(1), land()))


@case
def cycle_before_the_signal_switches(forged):
    tables = stepping("x/2 + w", inputs={"w": [0, 9]})
    run = signal(w=[(0, 0), (50, 9)] if forged else [(0, 0)])
    return unsafe(tables, {"eventually": "x >= 5"}, run, land(), n=lasting({"x": (-1, 1)}))


@case
def all_time_that_ends(forged):
    """The kernel writes 2^200 for infinity."""
    tables = stepping("x + 1", period="2^199") if forged else stepping("x + 1", horizon=2)
    return safe(tables, "x <= 2.5", INSTANT, INSTANT, INSTANT)


@case
def counterexample_that_ends_before_its_times_do(forged):
    requirement = {"eventually": "x >= 2.5", "during": [0, 3 if forged else 1]}
    return unsafe(stepping("x + 1"), requirement, {}, INSTANT, INSTANT, INSTANT)


@case
def bounds_at_a_horizon_within_a_cycle(forged):
    tables, bounds = stepping("x/2", 0.5, horizon=9), {"x": (0.25, 1) if forged else (-2, 2)}
    return enclosed(tables, bounds, {"x": (-2, 2)}, land(), n=lasting({"x": (-1, 1)}))


@case
def bounds_for_all_time(forged):
    bounds = {"x": (0.25, 1) if forged else (-2, 2)}
    return enclosed(stepping("x/2", 0.5), bounds, {"x": (-2, 2)}, land(), n=lasting({"x": (-1, 1)}))


@case
def bounds_for_all_time_without_the_start(forged):
    tables = {**CLOCK, "horizon": "inf", "states": {"x": 9}, "dynamics": {"x": "-x"}}
    tables["jump"] = [{"when": "x >= 5", "set": {"x": 0}}]
    there = lasting({"x": (-1, 1)}, SAMPLE, STAY, step(0.25), STAY, land())
    return enclosed(tables, {"x": (-2, 2 if forged else 10)}, {"x": (-2, 2)}, SAMPLE, JUMP, STAY, land(), n=there)


@case
def slice_late_in_a_cycle(forged):
    tables, wide = stepping("x/2", 0.5), {"x": ["-2", "2"]}
    slices = [(["0", "50"], wide), (["50", "inf"], {"x": ["1", "2"]} if forged else wide)]
    claim = {"verdict": "enclosed", "bounds": {}, "flowpipe": [{"time": t, "bounds": box} for t, box in slices]}
    return certificate(tables, None, claim, flight(land(), n=lasting({"x": (-1, 1)})))


# Free directions


def convoy(lead="a + 1", follower="(a + b)/2 + 1"):
    return {"period": 1, "horizon": "inf", "states": {"a": 0, "b": 0}, "update": {"a": lead, "b": follower}}


def line(*moves, form=("1", "-1")):
    forms = [dict(zip("ab", form, strict=True))]
    return lasting({"a": (-1, 1)}, *moves, free=[{"a": "1", "b": "1"}]) | {"forms": forms}


@case
def direction_that_a_requirement_notices(forged):
    return safe(convoy(), "a <= 5" if forged else "a - b <= 5", land(), n=line())


@case
def direction_that_an_equation_notices(forged):
    return safe(convoy(lead=f"a + 1 + {'(a + b)' if forged else '(a - b)'}/100"), "a - b <= 5", land(), n=line())


@case
def direction_that_a_decision_notices(forged):
    lead = f"a + 1 + (9 if a >= {'50' if forged else 'b + 50'} else 0)"
    return safe(convoy(lead=lead), "a - b <= 5", land(), n=line())


@case
def direction_that_a_maximum_notices(forged):
    lead = f"max(a + 1, {'2*a' if forged else 'b'} - 50)"
    return safe(convoy(lead=lead), "a - b <= 5", land(), n=line())


@case
def direction_that_a_jump_notices(forged):
    tables = {"horizon": "inf", "states": {"a": 0, "b": 0}, "dynamics": {"a": 1, "b": "1 + a - b"}}
    tables["jump"] = [{"when": f"a >= {50 if forged else 'b + 50'}", "set": {"b": "b - 9"}}]
    return safe(tables, "a - b <= 5", land(), n=line(SAMPLE, STAY, step(0.25), STAY, land()))


@case
def form_that_changes_along_its_direction(forged):
    """The flights start only where a = -b."""
    tables = convoy("a - (a - b)/4", "b + (a - b)/4") | {"states": {"a": 0, "b": -9 if forged else 0}}
    return safe(tables, "a - b <= 5", land(), n=line(form=("1", "0" if forged else "-1")))


@case
def bounds_along_a_free_direction(forged):
    bounds = {"a": (-5, 5)} if forged else {}
    return enclosed(convoy(), bounds, bounds, land(), n=line())


@pytest.mark.parametrize("build", CASES, ids=lambda build: build.__name__)
def test_rejected(build):
    assert not rigor.check(build(forged=True), jobs=1).accepted


@pytest.mark.parametrize("build", CASES, ids=lambda build: build.__name__)
def test_the_true_twin_is_accepted(build):
    result = rigor.check(build(forged=False), jobs=1)
    assert result.accepted, result.reason


def constant_comparison():
    return safe({**CLOCK, "dynamics": {"x": "1 if 2 >= 1 else 0"}}, "x <= 5", split("[dynamics] x:8"), EMPTY, EMPTY)


def derivative_of_many_kinks():
    highest = f"max({', '.join(f'{k}*x' for k in range(400))})"
    return safe(stepping(f"diff({highest}, x)", [-1, 1], horizon=1), "x <= 500", INSTANT, INSTANT)


def lipschitz_for_all_time():
    slices = [{"time": ["0", str(2**200)], "bounds": {}}]
    claim = {
        "verdict": "lipschitz",
        "at_most": {},
        "enclosure": {"verdict": "enclosed", "bounds": {}, "flowpipe": slices},
    }
    leaf = {"rule": "lipschitz", "flow": [flight(land(), n=lasting({"x": (-1, 1)}))]}
    return certificate(stepping("x/2"), None, claim, leaf)


@pytest.mark.parametrize("build", [constant_comparison, derivative_of_many_kinks, lipschitz_for_all_time])
def test_an_odd_proof_is_rejected_and_does_not_crash(build):
    assert not rigor.check(build(), jobs=1).accepted


@pytest.mark.parametrize(
    "change",
    [
        {"assume": "x <= 0"},
        {"sampled": {"u": "f(x) + 1"}},
        {"update": {"k": "k + u"}},
        {"update": {"x": "u"}, "dynamics": {"k": "k"}},
        {"jump": [{"when": "x > 5", "set": {"x": 0}}]},
        {"jump": [{"when": "x >= 5", "set": {"k": 0}}]},
        {"networks": {"f": {"layers": [{"weights": [[2]]}]}}},
        {"networks": {"f": {"layers": [{"weights": [[1]]}], "arithmetic": "float32"}}},
        {"horizon": "inf"},
    ],
    ids=str,
)
def test_a_certificate_is_not_about_a_problem_that_differs_in_one_part(change):
    tables = {
        "period": 1,
        "horizon": 0.5,
        "states": {"x": [0, 1], "k": 0},
        "dynamics": {"x": "u"},
        "update": {"k": "k"},
    }
    tables |= {"sampled": {"u": "f(x)"}, "networks": {"f": {"layers": [{"weights": [[1]]}]}}}
    tables |= {"jump": [{"when": "x >= 5", "set": {"x": 0}}]}
    proof, require = safe(tables, "x <= 5", SAMPLE, STAY, step(0.5), STAY), [{"always": "x <= 5"}]
    assert rigor.check(proof, problem=rigor.Problem(**tables, require=require), jobs=1).accepted
    assert not rigor.check(proof, problem=rigor.Problem(**tables | change, require=require), jobs=1).accepted
