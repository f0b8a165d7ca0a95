"""The sets that narrowing, paced steps and watched steps leave, against closed forms."""

import random
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from moves import SAMPLE, split, step, until
from oracle import ball, encloses, examples, model_holds

import rigor
from rigor.kernel.rules.flow.graph import move
from rigor.kernel.rules.flow.run import Run, Settings

EIGHTHS = [Fraction(k, 8) for k in range(-8, 9)]
seeds, precisions = st.integers(0, 2**32), st.sampled_from([2, 53, 80])


def started(order, precision, **tables):
    system = rigor.Problem(horizon=1, **tables).system
    (run,) = move(Run(system, (), Settings(order, precision, 8), lambda: None), SAMPLE)
    return run


def decaying(order=3, precision=53, level=Fraction(0)):
    """From x = 9/8 + s/8 the run is x exp(-t). Below the `level`, y rises."""
    dynamics = {"x": "-x", "y": f"0 if x >= {level} else 1"}
    return started(order, precision, states={"x": [1, 1.25], "y": 0}, dynamics=dynamics)


def start_at(s):
    return Fraction(9, 8) + s / 8


# Each with the column of its decision, and the case that this has.
DECISIONS = {
    "0 if x + y^2 >= 1/2 else 1": (14, lambda x, y: (x + y * y > 0.5) - (x + y * y < 0.5)),
    "floor(2*x - y)": (1, lambda x, y: (2 * x - y) // 1),
    "round(2*x - y)": (1, lambda x, y: round(2 * x - y)),
    "argmax(x, y, x*y)": (1, lambda x, y: [x, y, x * y].index(max(x, y, x * y))),
}


@pytest.mark.parametrize("text", DECISIONS)
@examples(0.4)
@given(seeds, st.integers(1, 3), precisions)
def test_narrowing_with_any_gains_loses_no_run(text, seed, order, precision):
    rng, (column, case_of), label = random.Random(seed), DECISIONS[text], "[dynamics] z:{}"
    run = started(order, precision, states={"x": [-1, 1], "y": [-1, 1], "z": 0}, dynamics={"x": 0, "y": 0, "z": text})
    case = case_of(rng.choice(EIGHTHS), rng.choice(EIGHTHS))
    run = move(move(run, split(label.format(column), case))[0], split(label.format(column), case - 1))[1]
    gains = {name: str(rng.choice(EIGHTHS)) for name in "xy"}
    (run,) = move(run, {"narrow": [[label.format(column), rng.randrange(3), gains]]})
    forms = [{"x": rng.choice(EIGHTHS), "y": rng.choice(EIGHTHS)} for _ in range(3)]
    found = run.linear(forms)
    for x, y in rng.sample(
        kept := [(x, y) for x in EIGHTHS for y in EIGHTHS if case_of(x, y) == case], min(len(kept), 12)
    ):
        assert all(model_holds(found, k, form["x"] * x + form["y"] * y, [x, y]) for k, form in enumerate(forms))


def test_narrowing_leaves_only_what_the_fact_allows():
    run = started(1, 53, states={"x": [-1, 1], "z": 0}, dynamics={"x": 0, "z": "0 if x >= 1/2 else 1"})
    (run,) = move(move(run, split("[dynamics] z:8"))[1], {"narrow": [["[dynamics] z:8", 0, {"x": "1"}]]})
    assert run.state.ranges()[0].width < 0.5 + 1e-9


@examples(0.5)
@given(st.sampled_from(EIGHTHS), st.integers(1, 3), precisions)
def test_paced_steps_contain_each_run_at_its_own_time(share, order, precision):
    pace, length = share / 2, Fraction(1, 4) - share * Fraction(9, 16)
    (run,) = move(decaying(order, precision), step(length, pace={"x": str(pace)}))
    (later,) = move(run.fork(), step(Fraction(1, 8)))
    (last,) = move(later.fork(), until(Fraction(3, 4)))
    for s in EIGHTHS[::4]:
        time = length + pace * start_at(s)
        for runs, now in [(run, time), (later, time + Fraction(1, 8)), (last, Fraction(3, 4))]:
            found = runs.linear([{"x": Fraction(1)}, {"t": Fraction(1)}])
            assert model_holds(found, 0, ball(start_at(s)) * ball(-now).exp(), [s]) and model_holds(found, 1, now, [s])
            assert runs.time <= now <= runs.latest


def test_a_pace_can_bring_all_runs_near_to_one_level():
    (run,) = move(decaying(), step(Fraction(-3, 4), pace={"x": "8/9"}, degree=6))
    assert run.state.ranges()[0].width < 0.01


@examples(0.5)
@given(st.integers(12, 16), st.integers(1, 3), precisions, st.sampled_from(EIGHTHS), st.booleans())
def test_a_watched_step_has_each_run_at_its_end_or_at_its_tie(sixteenths, order, precision, gain, is_paced):
    level, label = Fraction(sixteenths, 16) - Fraction(1, 64), "[dynamics] y:8"
    plan = {"pace": {"y": "1"}} if is_paced else {}
    never, tied = move(decaying(order, precision, level), step(Fraction(1, 4), watch={label: 1}, **plan))
    (narrowed,) = move(tied.fork(), {"narrow": [[label, 0, {"x": "1", "t": str(gain)}]]})
    for s in EIGHTHS[::2]:
        if (time := ball(start_at(s) / level).log()) > ball(Fraction(1, 4)):
            assert model_holds(never.state, 0, ball(start_at(s)) * ball(Fraction(-1, 4)).exp(), [s])
            continue
        for runs in (tied, narrowed):
            found = runs.linear([{"x": Fraction(1)}, {"t": Fraction(1)}, {"x": Fraction(1), "t": Fraction(1)}])
            assert all(model_holds(found, k, truth, [s]) for k, truth in enumerate([level, time, time + ball(level)]))
            assert ball(runs.time) <= time <= ball(runs.latest)


def test_a_tie_may_come_at_any_time_of_its_step():
    _, tied = move(decaying(level=Fraction(63, 64)), step(Fraction(1, 4), watch={"[dynamics] y:8": 1}))
    for s in (Fraction(-1), Fraction(1)):
        assert model_holds(tied.linear([{"t": Fraction(1)}]), 0, ball(start_at(s) * 64 / 63).log(), [s])


def test_narrowing_to_a_tie_finds_the_time_of_each_run():
    """The run from x is at 15/16 at the time log(16 x / 15), which is near to x - 0.945."""
    label = "[dynamics] y:8"
    _, tied = move(decaying(level=Fraction(15, 16)), step(Fraction(5, 16), watch={label: 1}))
    (tied,) = move(tied, {"narrow": [[label, 0, {"x": "1", "t": "-1"}]]})
    level, time = tied.linear([{"x": Fraction(1)}, {"t": Fraction(1)}]).ranges()
    assert level.width < 1e-9 and time.width < 0.4


@examples(0.3)
@given(st.sampled_from(EIGHTHS[5:12]), st.sampled_from(EIGHTHS[9:13]), precisions)
def test_a_step_across_a_switch_contains_the_run_that_slides(start, length, precision):
    (run,) = move(started(2, precision, states={"v": start}, dynamics={"v": "-sign(v)"}), step(length))
    (found,) = run.state.ranges()
    assert encloses(found, max(abs(start) - length, 0) * (1 if start > 0 else -1))
    assert found.width <= 2 * length + 1e-3


@examples(0.3)
@given(st.lists(st.booleans(), max_size=4), st.sampled_from(EIGHTHS[8:]), precisions)
def test_a_halved_input_holds_its_value_at_the_sample_and_no_more(halves, share, precision):
    tables = {"period": 1, "horizon": 1, "states": {"x": 0}, "inputs": {"v": [5, 6], "w": [0, 1]}}
    system = rigor.Problem(**tables, update={"x": "w"}).system
    run, low, width = Run(system, (), Settings(1, precision, 8), lambda: None), Fraction(0), Fraction(1)
    for upper in halves:
        run, low, width = move(run, {"halve": "w"})[upper], low + upper * width / 2, width / 2
    (found,) = move(run, {})[0].state.ranges()
    assert found.contains(low + share * width) and found.width < width + 1e-4


@examples(0.2)
@given(st.sampled_from(EIGHTHS[:8]), st.booleans(), precisions)
def test_an_exponential_step_has_each_run_at_its_end_or_at_its_tie(factor, continued, precision):
    level, keys = Fraction(7, 8), {"exponential": {"rounds": 3, "continued": continued}}
    (run,) = move(decaying(3, precision, level), {"linear": {"x": {"x": str(factor)}}})
    (run,) = move(run, step(Fraction(1, 8) - Fraction(1, 64), **keys))
    never, tied = move(run, step(Fraction(1, 8) + Fraction(1, 64), watch={"[dynamics] y:8": 1}, **keys))
    for s in EIGHTHS[::2]:
        if (time := ball(start_at(s) / level).log()) > ball(Fraction(1, 4)):
            assert model_holds(never.state, 0, ball(start_at(s)) * ball(Fraction(-1, 4)).exp(), [s])
        else:
            found = tied.linear([{"x": Fraction(1)}, {"x": Fraction(1), "t": Fraction(1)}])
            assert model_holds(found, 0, level, [s]) and model_holds(found, 1, time + ball(level), [s])
