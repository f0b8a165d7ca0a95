"""What the search does with many cells of a plant."""

import json

import pytest

import rigor
from rigor.search import exploration
from rigor.search.work import answers


def discrete(horizon, states, update, require):
    return rigor.Problem(period=1, horizon=horizon, states=states, update=update, require=require)


def cancelling(angle):
    """Zero, which only a narrow cell shows."""
    return f"(sin({angle}) - cos({angle} - pi/2))"


def sheet(bend):
    """v forgets where it began and x does not, so the runs end up on the curve v = `bend`."""
    update = {"x": "x", "v": f"v/16 + {bend}*15/16 + {cancelling('v')}*exp(-9*t)"}
    require = [
        {"always": f"abs(v - {bend}) <= 0.6", "at": [1]},
        {"always": f"abs(v - {bend}) <= 0.6", "during": [2, 10]},
    ]
    return discrete(10, {"x": [0, 1], "v": [-4, 4]}, update, require)


def proof_of(problem, **options):
    result = rigor.verify(problem, order=1, **options)
    assert result.verdict == "safe" and rigor.check(json.loads(result.certificate.to_bytes()), jobs=1).accepted
    return result.certificate.document["proof"]


@pytest.mark.parametrize(("bend", "is_flat"), [("x/2", True), ("3*x^2", False)])
def test_cells_that_end_up_on_a_sheet_share_its_tails(monkeypatch, bend, is_flat):
    monkeypatch.setattr(exploration, "_SHEET_DEPTH", 4)
    monkeypatch.setattr(exploration, "_MANY_CELLS", 8)
    proof = proof_of(sheet(bend), jobs=1)
    leaves = [leaf for leaf in proof if isinstance(leaf, dict)]
    tails = [name for leaf in leaves for name in leaf.get("nodes", {})]
    assert len(tails) == 1 if is_flat else len(tails) > 1
    assert 2 * sum("land" in leaf["steps"][-1] for leaf in leaves) > len(leaves)
    assert is_flat or proof_of(sheet(bend), jobs=2) == proof


def test_a_level_that_would_fail_late_is_passed_over(monkeypatch, tmp_path):
    depths, resolve_all = [], answers.resolve_all
    monkeypatch.setattr(
        answers, "resolve_all", lambda task, jobs: (depths.append(len(jobs[0].path)), resolve_all(task, jobs))[1]
    )
    update = {"x": "x", "y": f"{cancelling('4*x')}*exp(t - 16)"}
    problem = discrete(16, {"x": [0, 1], "y": 0}, update, [{"always": "abs(y) <= 0.00025"}])
    proof = proof_of(problem, jobs=1, checkpoint=tmp_path / "saved")
    assert 3 in depths and 5 in depths and 4 not in depths
    depths.clear()
    again = rigor.verify(problem, order=1, jobs=1, checkpoint=tmp_path / "saved", resume=True)
    assert again.certificate.document["proof"] == proof and not depths
