"""False claims about loops that decide and jump, each with a proof that one check alone stands in the way of.

Each has a true twin, which shows that it is rejected for being false and not for being malformed.
"""

import pytest
from moves import (
    EMPTY,
    END,
    INSTANT,
    JUMP,
    SAMPLE,
    STAY,
    certificate,
    enclosed,
    flight,
    met_at,
    safe,
    signal,
    split,
    step,
    unsafe,
    until,
)

import rigor

CLOCK = {"horizon": 1, "states": {"x": 0}, "dynamics": {"x": 1}}
MODAL = {"horizon": 1, "states": {"x": 0, "m": 0}, "dynamics": {"x": 1, "m": 0}}
SIGNED = {"horizon": 1, "states": {"x": [-1, 1], "y": 0}, "dynamics": {"x": 0, "y": "1 if x >= 0 else -1"}}
SIGN, WHEN = "[dynamics] y:8", "[[jump]] 1 when:3"
ONE_TO_ONE = {"layers": [{"weights": [[1]]}]}
CASES = []


def case(build):
    CASES.append(build)
    return build


def jumping(*jumps, base=MODAL, **changes):
    return {**base, "jump": [{"when": when, "set": values} for when, values in jumps], **changes}


def switching(rate, start=-1, **changes):
    """x rises with the time, and y has this `rate`."""
    return {"horizon": 2, "states": {"x": start, "y": 0}, "dynamics": {"x": 1, "y": rate}, **changes}


def alone(requirement, low=0, high=1, **tables):
    claim, leaf = {"verdict": "safe", "margins": ["0"]}, {"rule": "taylor", "order": 1, "precision": 53}
    return certificate({"inputs": {"a": [low, high]}, **tables}, requirement, claim, leaf)


# Decisions


@case
def index_past_the_end(forged):
    return alone("[1, 2][floor(a)] <= 5", 0.5, 2 if forged else 1.5)


@case
def index_between_two_places(forged):
    return alone(f"[1, 2][{'a' if forged else 'round(a)'}] <= 5", 0.25, 1.25)


@case
def case_of_a_margin_left_out(forged):
    return alone(f"(1 if a >= 0 else 0) <= {0 if forged else 1}", -1, 0)


@case
def branch_that_is_undefined_where_it_is_taken(forged):
    return alone(f"(sqrt(a) if a >= {-0.001 if forged else 0} else 0) <= 2", -1, 1)


@case
def staircase_beyond_every_case(forged):
    return alone(f"floor({'1e1400' if forged else 0.5} if a >= 0 else 0) <= 0", 1, 2)


@case
def time_at_the_horizon(forged):
    return safe(CLOCK, f"(1 if t {'>=' if forged else '>'} 1 else 0) <= 0", step(1))


@case
def exact_value_of_a_state_that_moves(forged):
    return safe(CLOCK, f"(1 if x >= {0.5 if forged else 1.5} else 0) <= 0", step(1))


@case
def limits_of_a_state_that_moves(forged):
    tables = {**CLOCK, "states": {"x": [0, 0.1]}, "dynamics": {"x": -1 if forged else 0}}
    return safe(tables, "(1 if x >= 0 else 0) >= 1", step(1))


# Branches


@case
def branch_dropped(forged):
    return safe(SIGNED, f"y <= {0.5 if forged else 2}", split(SIGN), step(1), END, *[step(1)] * (not forged))


@case
def tie_in_neither_branch(forged):
    tables = {**SIGNED, "states": {"x": [-1, 0], "y": 0}}
    return safe(tables, f"y <= {0.5 if forged else 2}", split(SIGN), step(1), END, EMPTY if forged else step(1))


@case
def half_dropped(forged):
    return safe(SIGNED, f"x <= {0.5 if forged else 2}", {"halve": 0}, step(1), END, step(1))


FED = {"period": 1, "horizon": 2, "states": {"x": 0}, "inputs": {"v": [0, 1], "w": [-1, 1]}}
HALVE = {"halve": "w"}


@case
def upper_half_of_an_input(forged):
    tables = {**FED, "horizon": 1, "update": {"x": "w"}}
    return safe(tables, f"x <= {0.5 if forged else 1.1}", HALVE, INSTANT, INSTANT, END, INSTANT, INSTANT)


@case
def half_of_an_input_at_the_next_sample(forged):
    """It may change its sign from one sample to the next."""
    tables = {**FED, "states": {"x": 0, "y": 0}, "update": {"x": "w", "y": "x"}}
    requirement = f"x >= -0.5 or y <= {0.5 if forged else 1.1}"
    return safe(tables, requirement, HALVE, *[INSTANT, INSTANT, INSTANT, END] * 2)


@case
def half_of_an_input_after_its_sample(forged):
    tables = {**FED, "period": 5, "sampled": {"u": "w"}, "dynamics": {"x": "w"}}
    return safe(tables, f"u >= -0.5 or x <= {0.5 if forged else 2.1}", HALVE, step(2), END, step(2))


@case
def branch_called_empty(forged):
    tables = {**SIGNED, "states": {"x": [-1, 0.001 if forged else -0.001], "y": 0}}
    return safe(tables, "y <= 0.5", split(SIGN), step(1), END, EMPTY)


@case
def fact_turned_round(forged):
    requirement = f"y*(1 if 0 > x else -1) {'>= -0.5' if forged else '<= 0.5'}"
    return safe(SIGNED, requirement, split(SIGN), step(1), END, step(1))


@case
def narrowed_too_far(forged):
    narrow = {"narrow": [[SIGN, 0, {"x": "1"}]]}
    requirement = f"abs(x) {'>= 0.05' if forged else '<= 1.1'}"
    return safe(SIGNED, requirement, SAMPLE, split(SIGN), *[narrow, step(1), END] * 2)


@case
def fact_about_a_state_that_moves(forged):
    return safe(switching("1 if x >= 0 else 0"), f"y <= {0.5 if forged else 3}", split(SIGN), step(2), END, EMPTY)


@case
def fact_about_an_input(forged):
    tables = {**CLOCK, "inputs": {"w": [-1, 1]}, "dynamics": {"x": "1 if w >= 0 else -1"}}
    requirement = {"always": f"abs(x) {'>= 0.5' if forged else '<= 2'}", "at": [1]}
    return safe(tables, requirement, split("[dynamics] x:8"), step(1), END, step(1))


@case
def fact_about_a_network_in_floats(forged):
    """A near tie may go one way at one sample, and the other way at the next."""
    tables = {"period": 1, "horizon": 2, "states": {"x": 0}, "update": {"x": "x + (1 if f(1/3) >= 1/3 else -1)"}}
    tables["networks"] = {"f": {**ONE_TO_ONE, "arithmetic": "float32"}}
    requirement = {"always": f"abs(x) {'>= 1' if forged else '<= 3'}", "at": [2]}
    return safe(tables, requirement, split("[update] x:18"), *[INSTANT, INSTANT, INSTANT, END] * 2)


@case
def fact_about_the_last_sample(forged):
    tables = switching("1 if x >= u else 0", 0, period=1, sampled={"u": "2 if t < 0.5 else 0"})
    rest = [EMPTY] if forged else [step(1), INSTANT, END]
    return safe(tables, f"y <= {0.5 if forged else 2}", step(1, watch={SIGN: -1}), *rest, EMPTY)


@case
def side_that_was_left_before_the_last_sample(forged):
    tables = switching("1 if x >= u else 0", 0, period=1, sampled={"u": "-1 if t < 0.5 else 5"})
    rest = [EMPTY] if forged else [step(1), INSTANT]
    return safe(tables, f"x <= {1.5 if forged else 3}", step(1, leave={SIGN: 1}), *rest)


@case
def fact_about_a_digital_state(forged):
    tables = {**SIGNED, "period": 1, "horizon": 2, "states": {"x": -1, "y": 0}, "update": {"x": "x + 2"}}
    tables["dynamics"] = {"y": SIGNED["dynamics"]["y"]}
    rest = [EMPTY] if forged else [step(1), INSTANT, END]
    return safe(tables, f"x <= {0 if forged else 4}", split(SIGN), step(1), *rest, EMPTY)


# Jumps


@case
def jump_inside_a_step(forged):
    tables = jumping((f"t == {0.5 if forged else 1.5} and m <= 0", {"m": 1}))
    return safe(tables, "m <= 0.5", SAMPLE, STAY, step(1), STAY)


@case
def jump_between_two_steps(forged):
    tables = jumping((f"t == {0.5 if forged else 1.5} and m <= 0", {"m": 1}))
    return safe(tables, "m <= 0.5", SAMPLE, STAY, step(0.5), *[STAY] * (not forged), step(0.5), STAY)


@case
def jump_at_the_horizon(forged):
    tables = jumping((f"t >= {1 if forged else 2} and m <= 0", {"m": 1}))
    return safe(tables, "m <= 0.5", SAMPLE, STAY, step(1), *[STAY] * (not forged))


@case
def jump_that_is_due_at_once(forged):
    tables = jumping((f"t > {1 if forged else 2} and m <= 0", {"m": 1}))
    return safe(tables, "m <= 0.5", SAMPLE, STAY, step(1), STAY)


@case
def jump_that_is_due_at_once_in_a_branch_that_may_be_undefined(forged):
    when = f"(sqrt(m) + (1 if t > {1 if forged else 2} else 0) if m >= 0 else 0) >= 0.5 and x <= 5"
    tables = jumping((when, {"x": 9}), states={"x": 0, "m": [-0.01, 0.01]})
    return safe(tables, "x <= 2", SAMPLE, STAY, step(1), STAY)


@case
def jump_that_some_runs_take(forged):
    tables = jumping((f"t <= 0 and x >= {0.5 if forged else 2} and m <= 0", {"m": 1}), states={"x": [0, 1], "m": 0})
    return safe(tables, "m <= 0.5", SAMPLE, STAY, step(1), STAY)


@case
def jump_before_the_sample(forged):
    when = f"t >= 1 and u <= {0.5 if forged else -1} and m <= 0"
    tables = jumping((when, {"m": 1}), period=1, sampled={"u": "t"})
    return safe(tables, "m <= 0.5", SAMPLE, STAY, step(1), *[STAY] * (not forged), SAMPLE, STAY, INSTANT)


@case
def jump_after_the_sample(forged):
    when = f"t == 0 and u >= {0.5 if forged else 2} and m <= 0"
    tables = jumping((when, {"m": 1}), period=2, sampled={"u": "1"})
    return safe(tables, "m <= 0.5", SAMPLE, *[STAY] * (not forged), step(1), STAY)


@case
def jump_after_the_last_sample_in_version_1(forged):
    tables = jumping(("y1 >= 0.5 and m <= 0", {"m": 1}), period=1, network={**ONE_TO_ONE, "inputs": ["x"]})
    rest = [] if forged else [SAMPLE, JUMP, STAY, INSTANT]
    return safe(tables, f"m <= {0.5 if forged else 2}", SAMPLE, STAY, step(1), STAY, *rest) | {"version": 1}


@case
def second_of_two_jumps(forged):
    tables = jumping(("m <= 0", {"m": 1}), ("m <= 0", {"m": 2}))
    return safe(tables, {"always": f"m {'>=' if forged else '<='} 1.5", "at": [1]}, SAMPLE, JUMP, STAY, step(1), STAY)


@case
def state_before_a_jump(forged):
    return safe(jumping(("m <= 0", {"m": 1})), f"m >= {0.5 if forged else -1}", SAMPLE, JUMP, STAY, step(1), STAY)


@case
def state_after_a_jump(forged):
    tables = jumping(("t >= 1 and m <= 0", {"m": 1}))
    return safe(tables, f"m <= {0.5 if forged else 2}", SAMPLE, STAY, step(1), JUMP, STAY)


@case
def jump_that_reads_its_own_result(forged):
    tables, requirement = jumping(("m <= 0", {"m": 5, "x": "m"})), {"always": f"x >= {4 if forged else 0.5}", "at": [1]}
    return safe(tables, requirement, SAMPLE, JUMP, STAY, step(1), STAY)


@case
def held_value_across_a_jump(forged):
    tables = jumping(("m <= 0", {"m": 1}), period=2, sampled={"u": "1"}, parameters={"p": [5, 6]})
    tables["dynamics"] = {"x": "u", "m": 0}
    return safe(tables, {"always": f"x >= {4 if forged else 0.9}", "at": [1]}, SAMPLE, JUMP, STAY, step(1), STAY)


@case
def fact_from_before_a_jump(forged):
    tables = jumping(("m <= 0", {"m": "1 + x"}), states={"x": [0, 1], "m": [-2, -1]})
    rest = [EMPTY] if forged else [STAY, step(1), STAY]
    return safe(tables, f"x <= {1.5 if forged else 3}", SAMPLE, split(WHEN, 0), EMPTY, JUMP, *rest)


@case
def exact_value_from_before_a_jump(forged):
    tables = jumping(("t >= 1 and x <= 5", {"m": "x", "x": 9}))
    return safe(tables, f"(1 if m >= {0.5 if forged else 2} else 0) <= 0", SAMPLE, STAY, step(1), JUMP, STAY)


@case
def state_between_two_jumps(forged):
    tables = jumping(("t >= 0.5 and m == 0", {"m": 9}), ("m == 9", {"m": 1}))
    box = {"x": (-1, 2), "m": (-1, 2 if forged else 10)}
    return enclosed(tables, box, box, SAMPLE, STAY, step(0.5), JUMP, JUMP, STAY, step(0.5), STAY)


@case
def input_from_before_its_switch(forged):
    """The jump comes as the signal switches, so it reads the new value."""
    tables = jumping(("t >= 0.5 and m <= 0", {"m": "2 + w"}), inputs={"w": [-1, 1]})
    moves = SAMPLE, STAY, step(0.5, watch={WHEN: -1}), EMPTY, JUMP, STAY, until(0.5), STAY, step(0.5, hints=met_at(1))
    return unsafe(tables, "m <= 2", signal(w=[(0, 1), (0.5, -1 if forged else 1)]), *moves)


# Steps that watch, leave or keep a pace


@case
def runs_that_tie_dropped(forged):
    tables, rest = switching("1 if x >= 0 else 0"), [] if forged else [until(2)]
    return safe(tables, f"y <= {0.5 if forged else 5}", step(2, watch={SIGN: -1}), END, *rest)


@case
def guard_moved_to_its_other_side(forged):
    tables = switching("1 if x >= 0 else 0", 1)
    return safe(tables, f"y <= {0.5 if forged else 3}", step(2, watch={SIGN: -1 if forged else 1}), END, EMPTY)


@case
def guard_that_jumps_over_its_tie(forged):
    guard = "floor(x) >= 0.5" if forged else "x - 0.00 >= 5"
    tables, label = switching(f"1 if {guard} else 0", 0.25), "[dynamics] y:15"
    rest = [split("[dynamics] y:6", 0), EMPTY, EMPTY] if forged else [EMPTY]
    return safe(tables, "y <= 0.5", step(2, watch={label: -1}), END, *rest)


@case
def side_that_is_not_left(forged):
    tables = switching("1 if x >= 0 else 0", -1 if forged else 1)
    return safe(tables, f"y <= {0.5 if forged else 3}", step(2, leave={SIGN: -1 if forged else 1}))


@case
def side_that_is_left_only_if_it_is(forged):
    """Against friction the run stays at rest."""
    tables = {**CLOCK, "dynamics": {"x": f"1 if x >= 0 else {-1 if forged else 1}"}}
    return safe(tables, {"always": "x >= 0.5", "at": [1]}, step(1, leave={"[dynamics] x:8": 1}))


@case
def eventually_met_after_the_tie(forged):
    tables = switching("0 if x >= 0 else 1", -0.5 if forged else -5)
    plan = {"watch": {SIGN: -1}} if forged else {}
    return safe(tables, {"eventually": "y >= 1"}, step(2, hints=met_at(1.5), **plan), *[END, until(2)] * forged)


@case
def eventually_met_at_a_time_of_its_own(forged):
    """The whole of a paced step meets the condition, but no run is in it at that time."""
    tables = {**CLOCK, "horizon": 3, "parameters": {"p": [0, 1]}}
    requirement = {"eventually": "x <= 1.01 + p", "at": [1.9 if forged else 0.5]}
    paced = step(1, pace={"p": "1"}, hints=met_at(1.9)) if forged else step(1, hints=met_at(0.5))
    return safe(tables, requirement, paced, until(3))


@case
def pace_past_a_sample(forged):
    tables = {**CLOCK, "period": 1, "horizon": 1.9, "sampled": {"u": "t"}, "dynamics": {"x": "u"}}
    moves = [step(1.25, pace={"x": "1"}), until(1.9)] if forged else [step(0.5, pace={"x": "1"}), until(1), step(0.9)]
    return safe(tables, f"x <= {0.5 if forged else 1}", *moves)


@case
def until_past_a_sample(forged):
    tables = {**CLOCK, "period": 1, "horizon": 1.9, "sampled": {"u": "t"}, "dynamics": {"x": "u"}}
    return safe(tables, f"x <= {0.5 if forged else 1}", *([until(1.9)] if forged else [until(1), step(0.9)]))


@case
def pace_backwards(forged):
    """Going back in time would take a sample twice."""
    tables = {**CLOCK, "period": 1, "horizon": 1.9, "states": {"x": 0, "k": 0}, "update": {"k": "k + 1"}}
    moves = [step(-0.5 if forged else 0.25, pace={"x": "0"}), *[until(1), SAMPLE] * forged, until(1.9)]
    return safe(tables, {"always": f"k >= {1.5 if forged else 0.5}", "at": [1.9]}, step(1), *moves)


# The set of starts


@case
def cell_that_meets_the_assumption(forged):
    tables = {**SIGNED, "assume": f"x <= {0.5 if forged else -0.001}"}
    claim, excluded = {"verdict": "safe", "margins": ["0"]}, {"rule": "excluded", "precision": 53}
    return certificate(tables, "x <= 0.1", claim, 0, flight(step(1)), excluded)


def guarded(limit, multiplier):
    """x rises to 1/2, where it is put back to -9. The enclosure of the first step goes on to 1."""
    tables = jumping(("x >= 0.5", {"x": -9}), base=CLOCK, horizon=2)
    first = step(1, watch={WHEN: -1}, hints=[{"requirement": 0, "multiplier": str(multiplier)}])
    back = {"narrow": [[WHEN, 0, {"x": "1"}]]}
    return safe(tables, limit, SAMPLE, STAY, first, EMPTY, back, JUMP, STAY, until(2), STAY)


@case
def requirement_in_front_of_a_guard(forged):
    return guarded(f"x <= {0.49 if forged else 0.51}", 1)


@case
def guard_whose_radius_cancels(forged):
    """The input leaves x with a large radius."""
    tables = jumping(("x >= 0.5", {"x": -9}), base=CLOCK, horizon=2, inputs={"w": [0.9, 1.1]}, dynamics={"x": "w"})
    first = step(1, watch={WHEN: -1}, hints=[{"requirement": 0, "multiplier": "1"}])
    moves = SAMPLE, STAY, first, EMPTY, {"narrow": [[WHEN, 0, {"x": "1"}]]}, JUMP, STAY, until(2), STAY
    return safe(tables, f"x <= {0.49 if forged else 0.51}", *moves)


@case
def guard_with_a_negative_multiplier(forged):
    """At first x is 0, and the guard 1/2."""
    return guarded(f"x >= {0.25 if forged else -10} or x <= -5", -1 if forged else 1)


@case
def guard_on_its_other_side(forged):
    """The slack x - 1/2 of the comparison is not positive, and taking it for the guard would add to every margin."""
    return guarded(f"x >= {0.25 if forged else -10} or x <= -5", 1)


@case
def guard_of_a_comparison_that_the_step_does_not_follow(forged):
    hints = [{"requirement": 0, "multiplier": "1"}]
    return safe(switching("1 if x >= 0 else 0"), f"x <= {0.01 if forged else 1.01}", step(2, hints=hints))


@case
def counterexample_outside_the_assumption(forged):
    tables = {**SIGNED, "assume": f"x {'<' if forged else '<='} 0.5"}
    return unsafe(tables, "x < 0.4", {"values": {"x": "1/2"}}, step(1, hints=met_at(0)))


@case
def counterexample_outside_a_range_that_reads_a_parameter(forged):
    tables = {**CLOCK, "parameters": {"p": [0, 1]}, "states": {"x": ["p", "p + 1"]}}
    run = {"values": {"x": "3/2", "p": "0" if forged else "1/2"}}
    return unsafe(tables, "x <= 1.2", run, step(1, hints=met_at(0)))


@pytest.mark.parametrize("build", CASES, ids=lambda build: build.__name__)
def test_rejected(build):
    assert not rigor.check(build(forged=True), jobs=1).accepted


@pytest.mark.parametrize("build", CASES, ids=lambda build: build.__name__)
def test_the_true_twin_is_accepted(build):
    result = rigor.check(build(forged=False), jobs=1)
    assert result.accepted, result.reason
