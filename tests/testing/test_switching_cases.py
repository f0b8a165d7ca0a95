"""Drawn loops that decide, remember and jump."""

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings

import rigor
from rigor import testing
from rigor.testing import UnsoundError, assert_sound, switching_cases

TAME = {"terms": ["constant", "linear"], "max_states": 1, "max_terms": 1, "activations": ["tanh"], "nasty": False}


def end_of_a_run(case, steps=2048, *, resets=True):
    """By Euler's method, from the plain data of the case alone."""
    x, u, h = case.lower.copy(), 0.0, case.horizon / steps
    following = x[-1]
    for k in range(steps + 1):
        if resets and case.reset and x[case.reset.state] >= case.reset.level:
            x[case.reset.state] = case.reset.to
        if case.period and k * h % case.period == 0:
            x[-1] = following if case.memory else x[-1]
            following = case.remembered(k * h, x, u := case.control(x))
        if k < steps:
            x = x + h * case.rhs(k * h, x, u)
    return x


@pytest.mark.parametrize("feature", testing.FEATURES)
def test_the_plain_data_are_those_of_the_problem(feature):
    def simulated(case):
        return (end_of_a_run(case),) * 2

    cases = switching_cases(features=[feature], **TAME).filter(lambda case: (case.lower == case.upper).all())
    assert assert_sound(simulated, cases, slack=0.02, relative_slack=0.02, examples=8, save=None).tested >= 4


def test_an_engine_that_skips_jumps_is_caught(tmp_path):
    def careless(case):
        return (end_of_a_run(case, 64, resets=False),) * 2

    cases = switching_cases(features=["jump"], **TAME | {"terms": ["constant"]})
    with pytest.raises(UnsoundError) as raised:
        assert_sound(careless, cases.filter(lambda case: case.lower == case.upper), slack=0.1, save=tmp_path)
    folder = raised.value.folder
    assert rigor.load_problem(folder / "problem.toml").system.jumps
    assert rigor.crosscheck(folder / "problem.toml", folder / "claims.json", jobs=1).verdict == "refuted"


@settings(max_examples=40)
@given(switching_cases(controlled=True) | switching_cases())
def test_each_case_is_a_problem_with_just_its_features(case):
    problem = case.problem
    tables = [bool(problem.system.source.get(key)) for key in ("sampled", "update", "jump")]
    assert tables == [bool(case.actions), bool(case.memory), bool(case.reset)]
    assert any(tables) or "sign" in str(case.equations)
    assert len(problem.system.states) == len(case.rhs(0, case.lower, case.control(case.lower)))
    assert not problem.warnings and np.isfinite(case.remembered(0, case.lower))


def test_whole_problems_switch_on_request():
    quick = settings(max_examples=300, phases=[Phase.generate])
    assert find(testing.problems(switching=True), lambda p: bool(p.system.jumps), settings=quick).system.requirements
    with pytest.raises(rigor.InputError, match="Did you mean 'jump'"):
        switching_cases(features=["jumps"])
