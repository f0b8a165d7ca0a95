"""False claims with exponential steps, each with a true twin, and steps that are malformed."""

import pytest
from moves import EMPTY, JUMP, SAMPLE, STAY, met_at, safe, signal, step, unsafe, until

import rigor

DECAY = {"horizon": 1, "states": {"x": 1}, "dynamics": {"x": "-x"}}
PUSHED = {"horizon": 1, "states": {"x": 0}, "inputs": {"w": [-1, 1]}, "dynamics": {"x": "w"}}
CLOCK = {"horizon": 1, "states": {"x": 0}, "dynamics": {"x": 1}}
NOTHING = {"linear": {}}
CASES = []


def case(build):
    CASES.append(build)
    return build


def linear(**factors):
    return {"linear": {"x": {name: str(factor) for name, factor in factors.items()}}}


def exponential(length, hints=(), **choices):
    return step(length, exponential={"rounds": 3, "continued": True, **choices}, hints=list(hints))


def at_end(condition):
    return {"always": condition, "at": [1]}


@case
def matrix_that_decays_faster_than_the_plant(forged):
    return safe(DECAY, at_end(f"x < {0.36 if forged else 0.38}"), linear(x=-3), *[exponential("1/8")] * 8)


@case
def matrix_that_leaves_out_an_input(forged):
    return safe(PUSHED, f"x < {0.99 if forged else 1.01}", NOTHING, *[exponential("1/4")] * 4)


@case
def stretch_that_forgets_earlier_inputs(forged):
    return safe(PUSHED, f"x < {0.99 if forged else 1.01}", linear(w=1), *[exponential("1/4")] * 4)


@case
def fast_transient_within_a_step(forged):
    tables = {**DECAY, "dynamics": {"x": "-1000000*x"}}
    return safe(tables, f"x < {0.99 if forged else 1.1}", linear(x=-(10**6)), exponential(1))


@case
def solution_that_blows_up(forged):
    tables = {"horizon": 2 if forged else "1/8", "states": {"x": 1}, "dynamics": {"x": "x^2"}}
    return safe(tables, "1 > 0", NOTHING, exponential(tables["horizon"], rounds=1))


@case
def stretch_across_a_jump(forged):
    tables = {**CLOCK, "states": {"x": 0, "m": 0}, "dynamics": {"x": 1, "m": 0}}
    tables["jump"] = [{"when": "t >= 0.5 and m == 0", "set": {"x": 5, "m": 1}}]
    moves = SAMPLE, STAY, NOTHING, exponential("1/2"), JUMP, STAY, exponential("1/2"), STAY
    return safe(tables, {"always": f"x < {2 if forged else 6}", "at": [0.75]}, *moves)


@case
def stretch_across_a_change_of_the_matrix(forged):
    """Under the first matrix alone, what the input has added would die out."""
    tables = {**PUSHED, "dynamics": {"x": "w - 100*x if t < 0.5 else w"}}
    moves = linear(x=-100, w=1), exponential("1/2", pieces=16), linear(w=1), exponential("1/2")
    return safe(tables, at_end(f"x < {0.505 if forged else 0.52}"), *moves)


@case
def stretch_into_a_time_where_the_signal_leaves_an_input_free(forged):
    run = signal(w=[(0, 1)])
    run["signal"].append({"time": "1/2", "values": {} if forged else {"w": "1"}})
    moves = linear(w=1), exponential("1/2"), exponential("1/2", hints=met_at(1))
    return unsafe(PUSHED, "x < 0.4", run, *moves)


@case
def tie_within_an_exponential_step(forged):
    """x falls to 1/2, and stays there."""
    tables, label = {**DECAY, "dynamics": {"x": "-x if x >= 0.5 else 0"}}, "[dynamics] x:9"
    watching = exponential("1/16") | {"watch": {label: 1}}
    moves = linear(x=-1), *[exponential("1/16")] * 11, watching, EMPTY, until(1)
    return safe(tables, at_end(f"x {'< 0.49' if forged else '< 0.6'}"), *moves)


@case
def runs_that_are_not_in_step(forged):
    """A duration would be taken for the length, and the clock for a state."""
    last = until(1, exponential={}) if forged else until(1)
    return safe(CLOCK, "x < 2", NOTHING, step("1/2"), last)


@pytest.mark.parametrize("build", CASES, ids=lambda build: build.__name__)
def test_rejected(build):
    assert not rigor.check(build(forged=True), jobs=1).accepted


@pytest.mark.parametrize("build", CASES, ids=lambda build: build.__name__)
def test_the_true_twin_is_accepted(build):
    result = rigor.check(build(forged=False), jobs=1)
    assert result.accepted, result.reason


@pytest.mark.parametrize(
    ("moves", "reason"),
    [
        ([exponential(1)], "no linear part"),
        ([{"linear": {"y": {}}}, exponential(1)], "'y' is unknown"),
        ([linear(t=1), exponential(1)], "'t' is unknown"),
        ([linear(x="1/0"), exponential(1)], "exact number"),
        ([linear(x="1e900"), exponential(1)], "too large"),
        ([NOTHING, exponential(1, rounds=0)], "rounds"),
        ([NOTHING, exponential(1, pieces=10**6)], "pieces"),
        ([NOTHING, exponential(1, continued=1)], "true or false"),
        ([NOTHING, exponential(1, order=1)], "'order' is unknown"),
        ([NOTHING, exponential(2)], "passes"),
    ],
)
def test_a_malformed_step_is_rejected_with_its_reason(moves, reason):
    result = rigor.check(safe(DECAY, "x < 2", *moves), jobs=1)
    assert not result.accepted and reason in result.reason
