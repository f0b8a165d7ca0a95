"""Loops that decide, remember and jump, against an event-locating simulation in rationals."""

import math
import random
from fractions import Fraction as F

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from oracle import examples

import rigor
from rigor.search.attempt import Task
from rigor.search.flowpipes import merged
from rigor.search.options import Options
from rigor.search.strategy import attempt, first_effort

PERIOD, PERIODS = F(1, 2), 3
# Each law reads the position and the speed, and is written here a second time in Python.
LAWS = {
    "-sign(x)": lambda x, v: (x < 0) - (x > 0),
    "1 if x + v < 0 else -1/2": lambda x, v: 1 if x + v < 0 else F(-1, 2),
    "-floor(4*x)/4": lambda x, v: -F(math.floor(4 * x), 4),
    "[1, 0, -1][argmax(-x, 1/4, x + v)]": lambda x, v: [1, 0, -1][[-x, F(1, 4), x + v].index(max(-x, F(1, 4), x + v))],
    "clip(-2*x - v, -1, 1)": lambda x, v: min(max(-2 * x - v, -1), 1),
    "-1": lambda x, v: -1,
}


def root(value):
    """Exact for a square, and else within 1e-40."""
    top, bottom = math.isqrt(value.numerator), math.isqrt(value.denominator)
    return F(top, bottom) if F(top, bottom) ** 2 == value else F(math.isqrt(int(value * 10**80)), 10**40)


def arrival(gap, speed, push):
    """The first time above 0 at which speed t + push t^2/2 is `gap`, if any."""
    if not push:
        times = [gap / speed] if speed else []
    else:
        square = speed**2 + 2 * push * gap
        times = [(way * root(square) - speed) / push for way in (-1, 1)] if square >= 0 else []
    return min((time for time in times if time > 0), default=None)


class Cart:
    """A mass with dry friction, under a law that may act one sample late, which a wall sends back once."""

    def __init__(self, law, late, friction, wall, start):
        self.law, self.late, self.friction, self.wall, self.start = law, late, friction, wall, start

    def problem(self):
        jumps = [{"when": f"hit == 0 and x >= {self.wall}", "set": {"v": "-v/2 - 1/4", "hit": "1"}}]
        return rigor.Problem(
            period=PERIOD,
            horizon=PERIODS * PERIOD,
            states={"x": self.start[0], "v": self.start[1], "last": 0, "hit": 0},
            sampled={"u": self.law},
            update={"last": "u"},
            dynamics={"x": "v", "v": f"{'last' if self.late else 'u'} - {self.friction}*sign(v)", "hit": "0"},
            jump=None if self.wall is None else jumps,
        )

    def pieces(self, x, v):
        """(start, end, position, speed, acceleration, last, hit) of each smooth part of one run."""
        u = hit = 0
        for sample in range(PERIODS):
            last, u, now, stop = u, LAWS[self.law](x, v), sample * PERIOD, (sample + 1) * PERIOD
            force = last if self.late else u
            while now < stop:
                if self.wall is not None and not hit and x >= self.wall:
                    v, hit = -v / 2 - F(1, 4), 1
                way = (v > 0) - (v < 0) or (force > self.friction) - (force < -self.friction)
                push = force - way * self.friction if way else F(0)
                to_rest = arrival(-v, push, 0)
                to_wall = None if self.wall is None or hit else arrival(self.wall - x, v, push)
                length = min(time for time in (stop - now, to_rest, to_wall) if time is not None)
                yield now, now + length, x, v, push, last, hit
                x = self.wall if length == to_wall else x + v * length + push * length**2 / 2
                v, now = v + push * length, now + length
            if self.wall is not None and not hit and x >= self.wall:  # before the next sample
                v, hit = -v / 2 - F(1, 4), 1


def assert_inside(flowpipe, pieces):
    for start, end, x, v, push, last, hit in pieces:
        for first, final, box in flowpipe:
            low, high = max(start, first), min(end, final)
            for time in (low, (low + high) / 2, high) if high - low > 1e-30 else ():
                age = time - start
                true = x + v * age + push * age**2 / 2, v + push * age, last, hit
                assert all(span.contains(F(value)) for span, value in zip(box, true, strict=True)), (float(time), true)


ranges = st.builds(lambda a, b: [F(a, 4), F(a, 4) + b], st.integers(-3, 2), st.sampled_from([0, F(1, 64), F(1, 8)]))


@examples(0.2)
@given(
    st.sampled_from(list(LAWS)),
    st.booleans(),
    st.sampled_from([F(0), F(1, 4), F(3, 2)]),
    st.sampled_from([None, F(1, 8), F(5, 8)]),
    st.tuples(ranges, ranges),
    st.sampled_from([30, 53]),
    st.sampled_from([0, 16]),
)
@example("-sign(x)", False, F(0), None, ([0, F(1, 8)], [0, 0]), 53, 16)  # a tie at the first sample
@example("-1", False, F(0), F(1, 8), ([-F(1, 64), F(1, 64)], [F(1, 2)] * 2), 53, 16)  # the middle run grazes the wall
@example("-sign(x)", True, F(3, 2), None, ([F(1, 4), F(3, 8)], [F(1, 4), F(3, 8)]), 53, 16)  # every run comes to rest
@example("1 if x + v < 0 else -1/2", False, F(0), F(1, 8), ([-F(1, 4), -F(1, 8)], [F(3, 4)] * 2), 53, 16)  # at a sample
def test_every_run_lies_in_the_flowpipe(law, late, friction, wall, start, precision, branches):
    cart, rng = Cart(law, late, friction, wall, start), random.Random(0)
    task = Task(cart.problem().system, Options(), lambda: None)
    flown = attempt(
        task, (), first_effort(task)._replace(order=1, precision=precision, tolerance=1e-4, branches=branches)
    )
    assert flown.failure is None
    for _ in range(12):
        x, v = (low + (high - low) * F(rng.choice([0, 8, 16, rng.randint(0, 16)]), 16) for low, high in start)
        assert_inside(merged([flown.flowpipe], task.span), cart.pieces(F(x), F(v)))


def test_a_bounce_keeps_the_dependence_on_the_start():
    """After its second bounce, a ball from the height h has the speed 9/4 sqrt(2 h) - t."""
    problem = rigor.Problem(
        horizon=4.25,
        states={"x": [2, 2.1], "v": 0},
        dynamics={"x": "v", "v": "-1"},
        jump=[{"when": "x <= 0 and v < 0", "set": {"v": "-v/2"}}],
    )
    speed = rigor.reach(problem, gap=1e6, jobs=1).bounds["v"]
    low, high = (F(9, 4) * root(2 * height) - F(17, 4) for height in (F(2), F(21, 10)))
    assert speed.contains(low) and speed.contains(high) and speed.width < F(12, 10) * (high - low)


def test_a_sliding_mode_holds_the_set_on_its_surface():
    problem = rigor.Problem(
        horizon=4,
        states={"s": [0.9, 1.1]},
        inputs={"w": [-0.3, 0.3]},
        dynamics={"s": "w - sign(s)"},
        require=[{"always": "abs(s) <= 0.1", "during": [3, 4]}],
    )
    assert rigor.check(rigor.verify(problem, jobs=1).certificate).verdict == "safe"


def test_branches_join_again():
    """Each sample doubles the branches, so 12 of them would leave thousands."""
    problem = rigor.Problem(
        period=1,
        horizon=12,
        states={"x": [-1, 1]},
        inputs={"coin": [-1, 1]},
        sampled={"side": "argmax(coin, -coin, -2)"},
        update={"x": "x/2 + [-1, 1, 100][side]"},
        require=[{"always": "abs(x) <= 2.1"}],
    )
    result = rigor.verify(problem, jobs=1)
    assert result.cells == 1 and result.certificate.document["proof"][0]["nodes"]
    assert rigor.check(result.certificate).verdict == "safe"


def test_an_unknown_names_the_decision():
    problem = rigor.Problem(
        period=1,
        horizon=3,
        states={"x": [0.5, 1.5]},
        update={"x": "x - floor(x)"},
        require=[{"always": "x < 1", "during": [1, 3]}],
    )
    result = rigor.verify(problem, jobs=1)
    assert result.verdict == "unknown" and "the floor in [update] x, column 5" in result.reason


def test_jumps_that_pile_up_are_named():
    problem = rigor.Problem(
        horizon=2,
        states={"x": 0.5, "v": 0},
        dynamics={"x": "v", "v": "-1"},
        jump=[{"when": "x <= 0 and v < 0", "set": {"v": "-v/10"}}],
        require=[{"always": "x <= 1"}],
    )
    result = rigor.verify(problem, jobs=1)
    assert result.verdict == "unknown" and "infinitely often near t = 1.222" in result.reason


def test_an_empty_set_is_refused():
    tables = {"inputs": {"a": [0, 1], "b": [0, 1]}, "require": [{"always": "a + b <= 5"}]}
    with pytest.raises(rigor.InputError, match="the set is empty"):
        rigor.verify(rigor.Problem(assume="a*b > 0.3 and a + b < 1", **tables), jobs=1)


def test_a_counterexample_meets_the_assumption_and_its_range():
    problem = rigor.Problem(
        horizon=1,
        assume="x + p <= 3",
        parameters={"p": [1, 2]},
        states={"x": ["p - 0.1", "p + 0.1"]},
        dynamics={"x": "-x"},
        require=[{"always": "x <= 1.5"}],
    )
    result = rigor.verify(problem, jobs=1)
    x, p = (result.counterexample.values[name] for name in "xp")
    assert x > 1.5 and x + p <= 3 and abs(x - p) <= F(1, 10) and rigor.check(result.certificate).verdict == "unsafe"


def test_a_near_tie_in_floats_allows_either_action():
    def verdict(arithmetic):
        scores = {"layers": [([[1], [1]], [0, "1e-9"])], "arithmetic": arithmetic}
        problem = rigor.Problem(inputs={"a": 1}, networks={"q": scores}, require=[{"always": "argmax(q(a)) == 1"}])
        return rigor.verify(problem, jobs=1).verdict

    assert (verdict("real"), verdict("float32")) == ("safe", "unknown")


@pytest.mark.parametrize(
    "name", ["switching/trip", "switching/held-law", "switching/reference-step", "arch-comp/vcas-middle-19"]
)
def test_published_problems(shared, name):
    path = shared / f"{name}.toml"
    result = rigor.verify(path, jobs=1)
    assert f"# expect: {result.verdict}" in path.read_text()
    assert rigor.check(result.certificate, problem=path).verdict == result.verdict


def test_a_requirement_close_behind_a_wall_in_a_sampled_loop():
    """The runs hit the wall on both sides of a sample, and the models of that step go on through it."""
    problem = rigor.Problem(
        period=0.1,
        horizon=0.5,
        states={"x": [1, 1.1], "v": [0.9, 1]},
        sampled={"u": "tanh(-2*x - 1.5*v)"},
        dynamics={"x": "v", "v": "2*u"},
        jump=[{"when": "x >= 1.15 and v > 0", "set": {"v": "-v/2"}}],
        require=[{"always": "x <= 1.151"}],
    )
    result = rigor.verify(problem, jobs=1)
    assert result.cells == 1 and rigor.check(result.certificate).verdict == "safe"


def test_no_new_word_is_reserved():
    problem = rigor.Problem(
        period=1,
        horizon=1,
        states={"floor": 1.5, "sign": -2, "if": 3, "diff": 4, "inf": 5},
        update={"floor": "floor*sign", "sign": "sign - if", "if": "if*(floor + inf)", "diff": "-diff", "inf": "inf"},
    )
    bounds, exact = rigor.reach(problem, jobs=1).bounds, {"floor": -3, "sign": -5, "if": F(39, 2), "diff": -4, "inf": 5}
    assert all(bounds[name].contains(value) and bounds[name].width < 1e-9 for name, value in exact.items())
