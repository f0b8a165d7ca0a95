"""What users see of loops that decide, remember and jump, and of all time, against closed forms."""

import functools
import html
import json
import math
from fractions import Fraction

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

import rigor
from rigor.report import html as pages
from rigor.report import terminal

HALF = [{"weights": [[0.5]], "bias": [0], "activation": "linear"}]
SAW = {  # x rises to 1 and drops to 0, and n counts the drops
    "horizon": 1.5,
    "states": {"x": [0, 0.25], "n": 0},
    "dynamics": {"x": "1", "n": "0"},
    "jump": [{"when": "x >= 1", "set": {"x": "0", "n": "n + 1"}}],
}
PROBLEMS = {
    "saw": SAW | {"require": [{"always": "x <= 1.1"}]},
    "counted": SAW | {"states": {"x": 0.25, "n": 0}, "require": [{"always": "n + x <= 1.5"}]},
    "stairs": {
        "period": 1,
        "horizon": 5,
        "states": {"x": [0.5, 0.6]},
        "sampled": {"gear": "1 if x < 3 else 2", "twice": "2*x"},
        "update": {"x": "x + gear"},
        "require": [{"always": "x < 5"}],
    },
    "decay": {
        "period": 0.5,
        "horizon": math.inf,
        "states": {"x": [0.9, 1.1], "place": 0},
        "sampled": {"u": "-x"},
        "dynamics": {"x": "u", "place": "1 + x"},
        "require": [{"always": "abs(x) <= 0.2", "during": [2, math.inf]}],
    },
    "disc": {
        "assume": "x^2 + y^2 <= 1",
        "horizon": 0.25,
        "states": {"x": [-1, 1], "y": [-1, 1]},
        "dynamics": {"x": "0", "y": "0"},
        "require": [{"always": "x + y <= 1.8"}],
    },
    "bare": {
        "assume": "a + b <= 1",
        "inputs": {"a": [0, 1], "b": [0, 1]},
        "definitions": {"product": "a*b"},
        "require": [{"always": "product <= 0.6"}],
    },
    "everything": {
        "period": 0.5,
        "horizon": 0.5,
        "parameters": {"p": [1, 2]},
        "states": {"x": ["p", "p + 1"], "late": 0},
        "networks": {"f": {"layers": HALF, "arithmetic": "float32"}, "g": {"family": [HALF, HALF]}},
        "definitions": {"pair": "[x, late]"},
        "sampled": {"u": "f(x) + g[1](pair[1])"},
        "update": {"late": "u"},
        "dynamics": {"x": "-sign(x) + late"},
        "require": [{"always": "f(x) > 0"}],
    },
}


@functools.cache
def result(name, command="verify"):
    return getattr(rigor, command)(
        rigor.Problem(**PROBLEMS[name]), jobs=1, **({"gap": 1} if command == "reach" else {})
    )


def statement(name, command="verify"):
    return rigor.check(result(name, command).certificate, jobs=1).statement.splitlines()


def drawn(found, *arguments):
    """Each artist by its label."""
    ax = found.plot(*arguments, ax=Figure().subplots(), simulations=3)
    return dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))


def holds(shapes, *point):
    return any(path.contains_point(point) for path in shapes.get_paths())


@pytest.fixture
def page(tmp_path, monkeypatch):
    """The text of a report, which leaves out the pictures for speed."""

    def write(found):
        rigor.write_report(found, tmp_path / "page.html")
        return html.unescape((tmp_path / "page.html").read_text())

    monkeypatch.setattr(pages, "_pictures", lambda _: ())
    return write


def test_the_statement_has_every_part_of_a_problem(page):
    assert statement("everything")[:-1] == [
        "With",
        "  parameters: p in [1, 2]",
        "  states: x in [p, p + 1], late = 0",
        "  the function f = <Network 1 -> 1 linear>",
        "  in float32, rounded to nearest, with library functions within 8 ulps",
        "  and sums in any order, with or without fused multiply-add",
        "  the function g[0] = <Network 1 -> 1 linear>",
        "  the function g[1] = <Network 1 -> 1 linear>",
        "  in real arithmetic",
        "  pair = [x, late]",
        "  sampled u = f(x) + g[1](pair[1])",
        "  in this order at each sample, and held until the next",
        "  x' = -sign(x) + late",
        "  where that switches, a run is any Filippov solution, so it may slide",
        "  next late = u",
        "  worked out last at each sample, and taken first at the next",
        "  period 0.5",
        "  horizon 0.5",
        "every run is defined throughout, and",
    ]
    assert "  jump 1 when x >= 1, to x = 0, n = n + 1" in statement("saw")
    assert "  assuming x^2 + y^2 <= 1 at the start" in statement("disc")
    assert "  assuming a + b <= 1" in statement("bare", "reach")
    text = page(result("everything"))
    for part in ("Filippov's", "sampled values (u)", "digital states (late)", "f is evaluated in IEEE", "family g"):
        assert part in text
    assert "Only the inputs with a + b <= 1 count" in page(result("bare", "reach"))


def test_all_time_is_stated_with_the_set_in_which_the_runs_end_up(page):
    safe, enclosed = result("decay"), result("decay", "reach")
    assert list(safe.bounds) == list(safe.final_set.bounds) == ["x"]  # `place` grows without bound
    assert safe.bounds["x"].lo <= 0 and safe.bounds["x"].hi >= 1.1
    assert safe.final_set.bounds["x"].lo <= 0 <= safe.final_set.bounds["x"].hi < 0.5
    assert json.loads(json.dumps(safe.to_json(), allow_nan=False))["final_set"]["time"][1] is None
    assert json.loads(json.dumps(enclosed.to_json(), allow_nan=False))["flowpipe"][-1]["time"][1] is None
    assert "every run is defined for all time, and" in (lines := statement("decay"))
    assert lines[-2].startswith("and its proof shows that after t = ") and lines[-2] in page(safe)
    assert "  with no bounds on place" in statement("decay", "reach")
    assert "for ever:" in terminal.verification(safe, "")
    assert "place has no bounds" in terminal.enclosure(enclosed, "")
    assert "<code>place</code></td><td>none</td><td>none</td>" in page(enclosed)


def test_a_counterexample_lists_its_actions_but_does_not_claim_them(page):
    found = result("stairs")
    assert [(event.time, event.actions) for event in found.counterexample.events] == [
        ((time, time), {"gear": gear}) for time, gear in enumerate([1, 1, 1, 2, 2])
    ]
    assert found.to_json()["counterexample"]["events"][3] == {"time": ["3", "3"], "actions": {"gear": "2"}}
    assert set(found.certificate.document["claim"]) == {"verdict", "requirement", "values", "signal"}
    assert "at 3 samples from t = 0 to 2: gear = 1" in terminal.verification(found, "")
    assert "<td>at 3 samples from t = 0 to 2</td><td><code>gear = 1</code>" in page(found)


def test_a_counterexample_lists_its_jumps():
    (event,) = result("counted").counterexample.events
    assert event.jump == 0 and event.time[0] <= Fraction(3, 4) <= event.time[1] < event.time[0] + Fraction(1, 100)
    assert "jump 1" in terminal.verification(result("counted"), "")
    assert drawn(result("counted"), "flowpipe", "x")["its jumps"].get_xydata() == pytest.approx(np.array([[0.75, 1]]))


def test_a_flowpipe_is_drawn_across_a_jump():
    shown = drawn(result("saw"), "flowpipe", "x")
    assert shown["simulated jumps"].get_xdata() == pytest.approx([0.75, 0.875, 1])
    for start in (0.01, 0.12, 0.24):
        assert all(holds(shown["proved enclosure"], t, (start + t) % 1) for t in np.linspace(0.013, 1.49, 40))
    assert not holds(shown["proved enclosure"], 1.3, 0.9)


def test_the_invariant_set_is_drawn_only_where_it_has_bounds():
    label, safe = "proved invariant set, for all time", result("decay")
    band = drawn(safe, "flowpipe", "u")[label]
    assert holds(band, 1.1 * float(safe.final_set.time[0]), 0) and not holds(band, 0.1, 0)
    assert label not in drawn(safe, "flowpipe", "place") and label not in drawn(safe, "phase", "x", "place")
    assert label in drawn(safe, "phase", "x", "u")


def test_the_initial_set_is_what_the_assumption_leaves():
    ax = result("disc").plot("phase", "x", "y", ax=Figure().subplots(), simulations=0)
    outline = Path(ax.collections[-1].get_paths()[0].vertices)
    assert np.hypot(*outline.vertices.T) == pytest.approx(1, abs=0.01)
    assert "around the initial set" in drawn(result("disc"), "phase", "x", "x*y")


def test_an_unknown_shows_how_far_it_got(page):
    tables = SAW | {"states": {"x": 0.25, "n": 0}}
    found = rigor.verify(rigor.Problem(**tables, require=[{"always": "sqrt(1.25 - t) > -1"}]), jobs=1)
    (band,) = [shape for label, shape in drawn(found, "flowpipe", "x").items() if "not proved, up to t = " in label]
    assert found.verdict == "unknown" and holds(band, 0.5, 0.75) and not holds(band, 1.4, 0.65)
    assert "set = { x = 0, n = n + 1 }" in page(found)


@pytest.mark.parametrize(("name", "command"), [*((name, "verify") for name in PROBLEMS), ("bare", "reach")])
def test_every_overview_can_be_drawn(name, command):
    labels = {ax.get_ylabel() for ax in result(name, command).plot(simulations=2).axes}
    assert labels >= {*PROBLEMS[name].get("states", ["product"]), *PROBLEMS[name].get("sampled", ())}


def test_a_network_that_nothing_calls_gets_a_warning():
    tables = {"inputs": {"a": [0, 1]}, "networks": {"f": {"layers": HALF}}}
    assert "nothing calls the network f" in rigor.Problem(**tables, require=[{"always": "a < 2"}]).warnings[0]
    for condition in ("f(a) < 2", "diff(f(a), a) < 2"):
        assert not rigor.Problem(**tables, require=[{"always": condition}]).warnings
