"""What the pictures show is read back from matplotlib's artists and pixels, and held against closed forms."""

import functools
import io
import math
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

import rigor
from rigor.kernel.models.basis import basis
from rigor.kernel.models.taylor import Models
from rigor.kernel.rules.outcome import Outcome
from rigor.report.plots import marks, tracing
from rigor.report.plots.boxes import Boxes, stairs
from rigor.report.plots.files import require_known_type
from rigor.report.plots.painter import PAINTER
from rigor.report.plots.polygons import polygon_of
from rigor.results.evidence import Evidence
from rigor.search.simulation import trajectories

ROOT = Path(__file__).parents[2]
SHEAR = rigor.Network([([[1, 1], [0, 1]], [0, 0], "linear")])


def spiral(*require, **more):
    """x = x0 cos t, y = -x0 sin t."""
    tables = {"horizon": 2, "states": {"x": [0.9, 1.1], "y": 0}, "dynamics": {"x": "y", "y": "-x"}}
    return rigor.Problem(require=list(require), **tables | more)


def shear(*conditions, **more):
    """p = a + b, q = b."""
    network = {"layers": SHEAR, "outputs": ["p", "q"]}
    require = [{"always": condition} for condition in conditions]
    return rigor.Problem(inputs={"a": [0, 1], "b": [0, 1]}, network=network, require=require, **more)


@functools.cache
def safe_spiral():
    return rigor.verify(spiral({"always": "y > -1.3"}), jobs=1)


def drawn(result, *arguments, **keywords):
    figure = Figure((4, 4), dpi=100)
    FigureCanvasAgg(figure)
    return result.plot(*arguments, ax=figure.subplots(), **keywords)


def artists(ax):
    handles, labels = ax.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def rectangles(collection):
    """Rows of (left, bottom, right, top)."""
    return np.array([[*path.vertices.min(axis=0), *path.vertices.max(axis=0)] for path in collection.get_paths()])


def holds(collection, point):
    return any(path.contains_point(point) for path in collection.get_paths())


def is_filled(ax, ink, x, y):
    """Whether the pixels around a point have that colour, between the lines of a hatch."""
    if ax.get_legend():
        ax.get_legend().remove()
        ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    column, row = ax.transData.transform((x, y)).astype(int)
    assert ax.bbox.contains(column, row)
    return bool((abs(pixels[row - 2 : row + 3, column - 2 : column + 3] - to_rgb(ink.fill)).max(axis=2) < 0.01).any())


def test_the_flowpipe_holds_the_true_runs_and_the_simulations_follow_them():
    shown = artists(drawn(safe_spiral(), "flowpipe", "y"))
    (outline,) = shown["proved enclosure"].get_paths()
    times = np.linspace(0.01, 1.99, 50)
    for start in (0.901, 1.099):
        assert outline.contains_points(np.stack([times, -start * np.sin(times)], axis=1)).all()
    assert not outline.contains_point((1.5, 0.5))
    centre, *others = shown["simulated runs"].get_segments()
    assert len(others) == 99 and centre[-1, 0] == 2
    assert centre[:, 1] == pytest.approx(-np.sin(centre[:, 0]), abs=1e-5)


def test_an_axis_may_be_an_expression_with_parameters_and_definitions():
    problem = spiral(parameters={"k": 3, "m": [1, 2]}, definitions={"s": "x + k"})
    shown = artists(drawn(rigor.reach(problem, jobs=1), "phase", "s + m", "2*y"))
    for t in np.linspace(0.01, 1.99, 30):
        for m in (1, 2):
            assert holds(shown["proved enclosure"], (math.cos(t) + 3 + m, -2 * math.sin(t)))
    assert rectangles(shown["proved enclosure"])[:, 2].max() < 6.11


def test_the_margin_is_the_proved_one_and_lies_below_the_true_one():
    times, heights = artists(drawn(safe_spiral(), "margin"))["proved lower bound"].get_data()
    assert heights.min() == pytest.approx(safe_spiral().requirements[0].margin)
    assert (times[0], times[-1]) == (0, 2) and (heights <= 1.3 - 1.1 * np.sin(times) + 1e-12).all()


def test_a_networks_boxes_and_cells_are_those_of_the_result():
    result = rigor.reach(shear(), method="uniform", tolerance=0.25, jobs=1)

    def wanted(field, first, second):
        boxes = [getattr(image, field) for image in result.boxes]
        return sorted([b[first].lo, b[second].lo, b[first].hi, b[second].hi] for b in boxes)

    shown = artists(drawn(result, "outputs", "p", "q", simulations=50))
    assert sorted(rectangles(shown["proved enclosure"]).tolist()) == wanted("bounds", "p", "q")
    assert rectangles(shown["proved range"]).tolist() == [[0, 0, 2, 1]]
    p, q = shown["simulated points"].get_data()
    assert len(p) == 50 and ((q <= p) & (p <= q + 1)).all()
    assert sorted(rectangles(drawn(result, "partition").collections[0]).tolist()) == wanted("inputs", "a", "b")


@pytest.mark.parametrize(
    ("condition", "axes", "unsafe", "free"),
    [
        ("p <= 2.5 and q >= -0.5", "pq", [(2.6, 0.5), (0.5, -0.55)], [(2.3, 0.5), (1.8, -0.3)]),
        ("(p - 1.8)^2 + q^2 > 0.1", "pq", [(1.85, 0.05)], [(0.2, 0.8)]),
        ("not (1.6 <= p <= 1.9 and 0.1 <= q <= 0.3)", "pq", [(1.75, 0.2)], [(1.75, 0.45), (1.98, 0.2)]),
        ("abs(p - q) < 1.5 and a < 7", "pq", [(1.9, 0.1)], [(1.4, 0.1), (0.1, 0.9)]),
        ("p + q < 3.5", ("p + q", "a"), [(3.6, 0.5)], [(3.3, 0.5)]),
        ("sqrt(p + 0.5) < 5", "pq", [(-0.65, 0.5)], [(0.2, 0.8)]),
    ],
)
def test_the_unsafe_region_is_where_the_condition_fails(condition, axes, unsafe, free):
    result = rigor.reach(shear(condition), method="uniform", tolerance=0.125, jobs=1)
    ax = drawn(result, "outputs", *axes, simulations=0)
    assert "unsafe" in artists(ax)
    assert all(is_filled(ax, marks.UNSAFE, *point) for point in unsafe)
    assert not any(is_filled(ax, marks.UNSAFE, *point) for point in free)


def test_a_thin_region_is_not_lost_between_the_points_of_the_grid():
    assert "unsafe" in artists(drawn(rigor.reach(shear("not (1.23456 < p < 1.23457)"), jobs=1), "outputs"))


def test_a_region_says_when_and_on_what_it_depends():
    limited = {"always": "x < 0.95", "during": [1, 2]}
    result = rigor.reach(spiral(limited, {"eventually": "y < -0.8"}, {"always": "x < 0 or y < -1", "at": [2]}), jobs=1)
    ax = drawn(result, "flowpipe", "x", simulations=0)
    assert is_filled(ax, marks.UNSAFE, 1.5, 1.05) and not is_filled(ax, marks.UNSAFE, 0.8, 1.05)
    assert {"unsafe from t = 1 to 2", "target"} <= set(artists(drawn(result, "phase", "x", "y")))
    projected = artists(drawn(rigor.reach(shear("p < 1.5 or a > 0.3"), jobs=1), "outputs", "p", "q"))
    assert "unsafe" not in projected and "unsafe, depending on what is not shown" in projected


def test_a_requirement_at_some_instants_is_drawn_only_at_those():
    shown = artists(drawn(rigor.reach(spiral({"always": "x < 1", "at": [0.5, 2]}), jobs=1), "flowpipe", "x"))
    times, heights = shown["unsafe at 2 instants"].get_data()
    assert set(times) == {0.5, 2} and np.nanmin(heights) == pytest.approx(1, abs=0.01)


def test_the_counterexample_follows_its_signal_to_where_it_fails():
    problem = rigor.Problem(
        horizon=2,
        states={"x": [0, 0.1]},
        inputs={"w": [-1, 1]},
        dynamics={"x": "w*(1 - t)"},
        require=[{"always": "x > -5"}, {"always": "x < 0.9"}],
    )
    result = rigor.verify(problem, jobs=1)
    found = result.counterexample
    ends = [*(time for time, _ in found.signal[1:]), 2]
    pieces = [
        (min(a, found.time), min(b, found.time), held["w"]) for (a, held), b in zip(found.signal, ends, strict=True)
    ]
    exact = found.values["x"] + sum(w * (b - a - (b * b - a * a) / 2) for a, b, w in pieces)
    label = f"proved to fail at t = {float(found.time):.4g}"
    for source in (result, rigor.check(result.certificate)):
        shown = artists(drawn(source, "flowpipe"))
        assert shown[label].get_xydata()[0] == pytest.approx([float(found.time), float(exact)], abs=1e-5)
        assert "proved enclosure" not in shown and "counterexample, simulated" in shown
        ax = drawn(source, "margin")
        assert ax.get_title("left") == "always x < 0.9"
        assert 0.9 - exact <= artists(ax)["proved upper bound"].get_ydata()[0] <= 0


def test_what_is_not_proved_is_never_drawn_as_proved():
    result = rigor.verify(shear("p - q <= 1.1"), method="uniform", tolerance=0.25, jobs=1)
    assert result.verdict == "unknown" and result.proved_share == Fraction(3, 4)
    assert "proved enclosure for 75% of the set only" in artists(drawn(result, "outputs"))
    shown = artists(drawn(result, "partition"))
    open_cells = rectangles(shown["not proved"])
    assert np.prod(open_cells[:, 2:] - open_cells[:, :2], axis=1).sum() == 0.25 and open_cells[:, 0].min() == 0.75
    assert shown["not proved"].get_zorder() > shown["proved cells"].get_zorder()
    assert result.plot().get_suptitle() == "Unknown (no proof)"


def test_an_enclosure_that_blows_up_is_drawn_as_far_as_it_got():
    result = rigor.reach(rigor.Problem(horizon=2, states={"x": 1}, dynamics={"x": "x^2"}), jobs=1)
    ax = drawn(result)
    assert not result.complete and ax.get_ylim()[1] < 100
    assert f"proved enclosure up to t = {float(result.flowpipe[-1].time[1]):.4g} only" in artists(ax)


def loop(law="dynamics", equation="u"):
    network = {"layers": [([[-1]], [0], "tanh")], "outputs": ["u"]}
    tables = {"period": 0.5, "horizon": 1, "states": {"x": [1, 2]}, "network": network, law: {"x": equation}}
    return rigor.Problem(require=[{"always": "x < 3"}], **tables)


def test_controls_are_drawn_from_the_proof():
    result = rigor.verify(loop(), jobs=1)
    for source in (result, rigor.check(result.certificate)):
        shown = artists(drawn(source, "flowpipe", "u", simulations=1))
        for start in (1.001, 1.999):
            assert holds(shown["proved enclosure"], (0.25, -math.tanh(start)))
            assert holds(shown["proved enclosure"], (0.75, -math.tanh(start - math.tanh(start) / 2)))
        assert not holds(shown["proved enclosure"], (0.25, -0.7)) and not holds(shown["proved enclosure"], (0.75, -0.5))
    held = shown["simulated runs"].get_segments()[0]
    assert held[held[:, 0] < 0.49, 1] == pytest.approx(-math.tanh(1.5))
    assert result.plot(simulations=0).axes[-1].get_ylabel() == "u"


def test_a_discrete_plant_has_its_sets_at_the_instants_and_its_runs_within_the_band():
    result = rigor.verify(loop("update", "x + u/2"), jobs=1)
    shown = artists(drawn(result, "flowpipe", "2*x - t", simulations=3))
    for run in shown["simulated runs"].get_segments():
        assert all(holds(shown["proved enclosure"], point) for point in 0.3 * run[:-1] + 0.7 * run[1:])
    assert len(artists(drawn(result, "phase", "x", "u"))["proved enclosure"].get_paths()) == 3


def test_a_long_proof_is_retraced_only_on_request(monkeypatch):
    monkeypatch.setattr(tracing, "MAX_STEPS", 1)
    result = rigor.verify(loop(), jobs=1)
    figure = result.plot(simulations=1)
    assert "too long to retrace" in figure.artists[0].get_text()
    assert "proved enclosure" in artists(figure.axes[1]) and "proved enclosure" not in artists(figure.axes[-1])
    assert "proved enclosure" in artists(drawn(result, "flowpipe", "u", simulations=0))


def test_a_requirement_is_drawn_from_the_models_and_stays_clear_of_the_unsafe_region():
    """x - y is at most 1.1 sqrt 2 = 1.556."""
    result = rigor.verify(spiral({"always": "x - y < 1.6"}), jobs=1)
    band = artists(drawn(result, "flowpipe", simulations=0))["proved enclosure"]
    assert 1.1 * math.sqrt(2) <= rectangles(band)[:, 3].max() < 1.6
    plane = artists(drawn(result, "phase", "x", "y", simulations=0))["proved enclosure"]
    assert 1.1 * math.sqrt(2) <= max((path.vertices @ [1, -1]).max() for path in plane.get_paths()) < 1.6


def test_a_networks_box_is_cut_back_to_the_margin_that_is_proved():
    ax = drawn(rigor.verify(shear("p - q < 1.4"), jobs=1), "outputs", "p", "q", simulations=0)
    assert rectangles(artists(ax)["proved enclosure"])[0] == pytest.approx([0, 0, 2, 1], abs=1e-6)
    assert is_filled(ax, marks.PROVED[0], 1.45, 0.5) and is_filled(ax, marks.UNSAFE, 1.9, 0.2)
    assert not is_filled(ax, marks.PROVED[0], 1.7, 0.5) and not is_filled(ax, marks.PROVED[0], 1.9, 0.2)


@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 4))
def test_a_polygon_holds_the_values_of_its_models_and_is_no_wider_than_their_ranges(seed, order, powers):
    rng, monomials = np.random.default_rng(seed), basis(2, order)
    data = rng.integers(-1000, 1000, (2, powers, monomials.size + 3)) * (rng.random(monomials.size + 3) < 0.6)
    data[:, :, -1] = abs(data[:, :, -1]) + 1
    pair = Models(monomials, 52, data << 30, np.array([-30, -30]))
    corners = polygon_of(pair)
    ranges = np.array([span.to_floats() for span in pair.ranges()])
    assert np.column_stack([corners.min(axis=0), corners.max(axis=0)]) == pytest.approx(ranges, abs=1e-3)
    edges = np.roll(corners, -1, axis=0) - corners
    for free in rng.uniform(-3, 3, (20, 7)).clip(-1, 1):
        terms = np.array([[*(np.prod(free[list(m)]) for m in monomials.monomials), *free[2:4], x] for x in free[4:6]])
        away = (data @ terms[:, :, None])[:, :, 0] @ ((free[6] + 1) / 2) ** np.arange(powers) - corners
        assert (edges[:, 0] * away[:, 1] - edges[:, 1] * away[:, 0] >= -1e-3 * np.hypot(*edges.T)).all()


def test_the_initial_set_is_drawn_as_a_set_and_hidden_states_are_counted():
    tables = {"states": {"x": [1, 2], "y": [0, 1], "z": 0}, "dynamics": {"x": "y", "y": "-x", "z": "0"}}
    result = rigor.verify(spiral({"always": "x < 0"}, **tables), jobs=1)
    ax = drawn(result, "phase", "x + y", "y", simulations=0)
    corners = {tuple(corner) for corner in artists(ax)["initial set"].get_xy().round(6).tolist()}
    assert corners == {(1, 0), (2, 0), (3, 1), (2, 1)} and ax.get_title("left") == "1 more state not shown"
    assert artists(drawn(result, "phase", "z", "2*z"))["initial set"].get_xydata()[0] == pytest.approx([0, 0])


def test_only_the_requirement_that_failed_is_marked_as_failing():
    result = rigor.verify(spiral({"always": "x < 2"}, {"always": "y > -1.05"}), jobs=1)

    def marks_of(*arguments, **keywords):
        labels = artists(drawn(result, *arguments, simulations=3, **keywords))
        return [any(words in label for label in labels) for words in ("proved to fail", "that fail")]

    assert marks_of("margin", requirement=1) == marks_of("flowpipe", "y") == marks_of("phase") == [True, True]
    assert marks_of("margin", requirement=0) == [False, False] and not marks_of("flowpipe", "x")[0]


def test_the_overview_says_what_it_leaves_out(monkeypatch):
    assert not safe_spiral().plot(simulations=0).artists
    monkeypatch.setattr("rigor.report.plots.choice._MAX_STATES", 1)
    assert safe_spiral().plot(simulations=0).artists[0].get_text() == "Not shown: 1 of 2 states (x)."


def test_cells_without_bounds_get_no_enclosure():
    result = rigor.verify(shear("p < 3"), method="uniform", tolerance=0.5, jobs=1)
    first, *others = result.evidence.cells
    result.evidence.cells[first] = result.evidence.cells[first]._replace(bounds=[])
    assert {"proved enclosure of some cells", "simulated points", "unsafe"} == set(artists(drawn(result, "outputs")))
    result.evidence.cells.update(dict.fromkeys(others, result.evidence.cells[first]))
    assert {"simulated points", "unsafe"} == set(artists(drawn(result, "outputs")))


def random_network(inputs, outputs):
    rng = np.random.default_rng(inputs)
    layers = [(rng.normal(size=(4, inputs)), np.zeros(4), "tanh"), (rng.normal(size=(outputs, 4)), np.zeros(outputs))]
    return {"inputs": {f"a{i}": [0, 0.5] for i in range(inputs)}, "network": rigor.Network(layers)}


@pytest.mark.parametrize(
    ("tables", "panels"),
    [
        (random_network(1, 1) | {"require": [{"always": "y1 < 9"}]}, 2),
        (random_network(5, 3) | {"require": [{"always": "y1 > 9"}]}, 4),
        (random_network(2, 1) | {"inputs": {"t": 1, "_b": "pi"}, "require": [{"always": "1 < 2"}]}, 3),
        (
            {
                "period": 1,
                "horizon": 3,
                "states": {"x": [1, 2]},
                "update": {"x": "x/2"},
                "require": [{"always": "x > 0"}],
            },
            2,
        ),
        ({"horizon": 1, "states": {"x": 0}, "dynamics": {"x": "0"}, "require": [{"eventually": "x > 1"}]}, 2),
        ({"horizon": "pi", "states": {"x": 1e200}, "dynamics": {"x": "0"}, "require": [{"always": "x > t"}]}, 2),
        ({"horizon": 1, "states": {"x": -1}, "dynamics": {"x": "log(x)"}, "require": [{"always": "x < 0"}]}, 2),
    ],
    ids=["one input", "five inputs", "a point", "discrete", "never met", "huge", "undefined"],
)
def test_every_kind_of_problem_has_an_overview(tables, panels):
    figure = rigor.verify(rigor.Problem(**tables), jobs=1, timeout=20).plot(simulations=10)
    assert len(figure.axes) == panels and figure._repr_png_().startswith(b"\x89PNG")


def test_the_overview_shows_what_a_requirement_compares():
    result = rigor.verify(spiral({"always": "not (abs(x - y) > 3 or (x + 5) < 2*y)"}), jobs=1)
    labels = [ax.get_ylabel() for ax in result.plot(simulations=0).axes]
    assert "x - y" in labels and "2*y\n(x + 5)" in labels


def test_a_hundred_thousand_cells_are_all_drawn():
    system, paths = shear().system, [()]
    for depth in range(17):
        paths = [(*path, half) for path in paths for half in ((depth % 2, False), (depth % 2, True))]
    outcome = Outcome([], [rigor.Interval(0, 2), rigor.Interval(0, 1)], [])
    evidence = Evidence(system, {"verdict": "enclosed"}, dict.fromkeys(paths, outcome))
    cells = drawn(
        rigor.ReachResult(True, "", len(paths), 0.0, evidence=evidence, painter=PAINTER), "partition"
    ).collections[0]
    assert len(cells.get_paths()) == 1 << 17 and cells.get_rasterized()


@given(st.integers(0, 1000), st.integers(1, 3000), st.integers(4, 200))
def test_fewer_boxes_and_their_outline_hold_all_boxes(seed, count, limit):
    rng = np.random.default_rng(seed)
    spans = {name: np.sort(rng.random((count, 2)), axis=1) for name in "tx"}
    fewer = Boxes(np.sort(rng.integers(0, 50, count)), spans.get, timed=bool(seed % 2)).merged(limit)
    inside = [(fewer.span(n)[:, 0] <= spans[n][:, :1]) & (spans[n][:, 1:] <= fewer.span(n)[:, 1]) for n in "tx"]
    assert len(fewer) <= limit and (inside[0] & inside[1]).any(axis=1).all()
    edges, outline = stairs(spans["t"], spans["x"])
    for share in (0.001, 0.5, 0.999):
        low, high = outline[np.searchsorted(edges, spans["t"] @ [1 - share, share]) - 1].T
        assert (low <= spans["x"][:, 0]).all() and (spans["x"][:, 1] <= high).all()


def test_long_runs_are_thinned_and_stiff_ones_cut_short(monkeypatch):
    monkeypatch.setattr(trajectories, "_MAX_LOOKS", 16)
    system = rigor.Problem(period=1, horizon=101, states={"x": 0}, update={"x": "x + 2"}).system
    values = trajectories.surveyed(system, 1, 0).values
    assert 8 <= len(values["t"]) <= 17 and values["t"][-1] == 101 and (values["x"] == 2 * values["t"]).all()
    monkeypatch.setattr(trajectories, "_MAX_STEPS", 5)
    assert trajectories.surveyed(system, 1, 0).values["t"][-1] == 4


def test_names_stay_text(tmp_path):
    name = "$\\frac{$ & $x^2$ <b>\x1b\u202e\U000e0041 位"
    result = rigor.verify(spiral({"always": "_θ < 9"}, name=name, definitions={"_θ": "x"}), jobs=1)
    title = result.plot("flowpipe", simulations=0).texts[0]
    assert title.get_text().startswith("Safe: $\\frac{$ & $x^2$ <b>\\x1b\\u202e") and not title.get_parse_math()
    result.save_plot(tmp_path / "names.svg")  # a missing glyph or a bad formula would raise


@pytest.mark.parametrize(
    ("ending", "mark"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml"), ("jpg", b"\xff")]
)
def test_files(tmp_path, ending, mark):
    rigor.reach(shear(), jobs=1).save_plot(tmp_path / f"plot.{ending}")
    assert (tmp_path / f"plot.{ending}").read_bytes().startswith(mark)


def test_a_rejected_certificate_leaves_no_earlier_picture(tmp_path):
    rejected = rigor.check({**safe_spiral().certificate.document, "proof": []})
    (tmp_path / "plot.svg").write_text("an earlier proof")
    rejected.save_plot(tmp_path / "plot.svg")
    assert "Nothing to draw. The certificate is rejected" in (tmp_path / "plot.svg").read_text()
    assert rejected._repr_png_() is None
    with pytest.raises(rigor.InputError, match="nothing to draw"):
        rejected.plot()


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (["outputs"], {}, "a plant has the plots flowpipe, phase"),
        (["x"], {}, "but not 'x'"),
        (["phase", "x", "yy"], {}, "'yy' is unknown.*'y'"),
        (["phase", "x", "y", "t"], {}, "two axes"),
        (["flowpipe", ["x"]], {}, "plot"),
        (["flowpipe", "x < 1"], {}, "not a condition"),
        (["partition", "x + y"], {}, "no side"),
        (["margin", "x"], {}, "against time"),
        (["margin"], {"requirement": 1}, "requirement"),
        (["phase"], {"requirement": 0}, "chooses a margin"),
        ([], {"simulations": -1}, "simulations"),
        ([], {"ax": "left"}, "one matplotlib Axes"),
    ],
)
def test_bad_requests(arguments, keywords, message):
    with pytest.raises(rigor.InputError, match=message):
        safe_spiral().plot(*arguments, **keywords)


@pytest.mark.parametrize("name", ["plot", "plot.html", "png", "plot.png.gz"])
def test_unknown_file_types(name):
    with pytest.raises(rigor.InputError, match=r"must end in one of \.png"):
        require_known_type(name)


def test_a_second_plot_keeps_the_first_in_view():
    ax = drawn(safe_spiral(), "flowpipe", "x")
    assert safe_spiral().plot("flowpipe", "x + 10", ax=ax) is ax
    assert ax.get_ylim()[0] < 0 and ax.get_ylim()[1] > 11


def test_jupyter_gets_a_picture_and_no_setting_changes():
    before = dict.copy(matplotlib.rcParams)
    assert Image.open(io.BytesIO(safe_spiral()._repr_png_())).width > 500
    assert dict.copy(matplotlib.rcParams) == before


def test_matplotlib_is_loaded_late_and_pyplot_never(tmp_path):
    script = f"""
import sys, rigor
result = rigor.reach({str(ROOT / "examples/robot-arm.toml")!r}, gap=1, jobs=1)
print("matplotlib" in sys.modules)
result.save_plot({str(tmp_path / "arm.png")!r})
print("matplotlib" in sys.modules, "matplotlib.pyplot" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "True", "False"]
