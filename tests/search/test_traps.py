"""Each file in traps/ says in its leading comments what must come of it."""

import re
from fractions import Fraction
from pathlib import Path

import pytest

import rigor

TRAPS = sorted((Path(__file__).parents[1] / "traps").glob("*.toml"))


def comments(path, key):
    return [line.split() for line in re.findall(rf"^# {key}: (.*)$", path.read_text(), flags=re.M)]


@pytest.mark.parametrize("path", TRAPS, ids=lambda path: path.stem)
def test_verdict(path):
    (allowed,) = comments(path, "expect")
    if allowed == ["refused"]:
        with pytest.raises(rigor.InputError):
            rigor.load_problem(path)
        return
    result = rigor.verify(path, jobs=1)
    assert result.verdict == allowed[0] or (result.verdict in allowed and path.stem != "varying-input")
    if result.verdict == "unknown":
        assert result.certificate is None and "Try" in result.reason
    else:
        assert rigor.check(result.certificate, problem=path).verdict == result.verdict


@pytest.mark.parametrize("path", [path for path in TRAPS if comments(path, "encloses")], ids=lambda path: path.stem)
def test_enclosure(path, outer_bounds_only):
    result = rigor.reach(path, jobs=1)
    for name, low, high in comments(path, "encloses"):
        assert result.bounds[name].lo <= Fraction(low) and Fraction(high) <= result.bounds[name].hi
        assert result.bounds[name].width <= (Fraction(high) - Fraction(low)) * Fraction(11, 10) + 1e-8
    for name, limit in comments(path, "width-below"):
        assert result.bounds[name].width < Fraction(limit)
    assert rigor.check(result.certificate, problem=path).accepted


def test_no_shared_trap_is_left_out(shared):
    assert {path.name: path.read_text() for path in (shared / "traps").glob("*.toml")} == {
        path.name: path.read_text() for path in TRAPS
    }
