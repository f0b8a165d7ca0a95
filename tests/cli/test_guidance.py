"""What a user is told after a slip, and what protects their files."""

import hashlib
import os
import time
from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper
from running import MANY_CELLS, command

import rigor

LOOP = """
period = 0.5
horizon = 1
[states]
x = [1, 2]
[network]
file = "net.onnx"
outputs = ["u"]
[dynamics]
x = "u"
[[require]]
always = "x > 0"
"""


@pytest.fixture(autouse=True)
def loop(tmp_path, monkeypatch):
    """Writes p.toml, with one change. The network's weight is in a side file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    x, y = ([helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, 1])] for name in "xy")
    weight = numpy_helper.from_array(np.float32([[-1]]), "w")
    model = helper.make_model(helper.make_graph([helper.make_node("MatMul", ["x", "w"], ["y"])], "g", x, y, [weight]))
    onnx.save(model, "net.onnx", save_as_external_data=True, location="weights.data", size_threshold=0)

    def write(old="", new=""):
        Path("p.toml").write_text(LOOP.replace(old, new))

    write()
    return write


def verify(*words):
    return command("verify", "p.toml", "--jobs", 1, *words)


def test_a_report_hashes_side_files_and_says_what_each_replay_needs():
    assert verify("--certificate", "c.json", "--report", "p.html")[::2] == (0, "")
    page = Path("p.html").read_text()
    assert hashlib.sha256(Path("weights.data").read_bytes()).hexdigest() in page
    assert "sha256sum c.json p.toml net.onnx weights.data" in page
    assert ">rigor check c.json<" in page and ">rigor check c.json --problem p.toml<" in page
    assert "<code>p.toml</code>, <code>net.onnx</code>, <code>weights.data</code>:" in page


@pytest.mark.parametrize("files", [["p.toml"], ["net.onnx", "q.vnnlib"]])
def test_a_side_file_is_not_overwritten(files):
    before = Path("weights.data").read_bytes()
    status, _, errors = command("verify", *files, "--certificate", "weights.data")
    assert status == 2 and "reads that file" in errors and Path("weights.data").read_bytes() == before


def test_a_counterexample_stands_under_the_requirement_that_it_breaks(loop):
    loop('"x > 0"', '"x > 0.5"\n[[require]]\nalways = "x < 9"')
    broken, other = verify()[1].split("unknown always x < 9")
    assert "counterexample" in broken and "it fails at" in broken and "not examined" not in broken
    assert "counterexample" not in other and "not examined" in other


def test_an_output_that_nothing_uses_is_noted(loop):
    loop('x = "u"', 'x = "-x"')
    assert verify()[::2] == (0, "rigor: warning: neither the plant nor a requirement uses the network's output u.\n")
    loop('"u"\n[[require]]\nalways = "x > 0"', '"-x"\n[[require]]\nalways = "u < 1"')
    assert verify()[::2] == (0, "")


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        ("check p.toml --problem c.json", "It is a certificate"),
        ("check p.toml", "after --problem"),
        ("verify c.json", "rigor check CERTIFICATE"),
        ("verify b.json", "looks like JSON"),
        ("crosscheck b.json p.toml", "the problem comes first"),
        ("verify net.onnx p.toml", "VNN-LIB"),
        ("check p.toml c.json", "after --problem"),
        ("verify p.toml --report p.PDF", "a report is HTML"),
    ],
)
def test_a_wrong_file_gets_a_hint(words, hint):
    verify("--certificate", "c.json")
    Path("b.json").write_text('{"bounds": {"x": [0, 1]}}')
    status, _, errors = command(*words.split())
    assert status == 2 and hint in errors


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('x = "u"', 'x = "np.sin(u)"', "Write sin(...), with no module"),
        ('"x > 0"', '"x > 0"\nduring = [0.1, 2]', "0.1 and 2 must be in order and not pass the horizon, 1."),
        ("outputs", 'inputs = ["x", "x"]\noutputs', "takes 1 input, but is given 2"),
    ],
)
def test_a_slip_in_a_problem_is_explained(loop, old, new, message):
    loop(old, new)
    assert message in verify()[2]


def test_a_batch_is_refused_for_its_shape():
    with pytest.raises(rigor.InputError, match=r"shape \(1,\)"):
        rigor.load_network("net.onnx")(np.zeros((1, 1)))


def test_an_older_certificate_is_pointed_out():
    words = "--certificate", "c.json", "--timeout", 1e-9
    assert "is not written.\n" in verify(*words)[2]
    verify("--certificate", "c.json")
    assert "is older" in verify(*words)[2]


def test_lipschitz_names_what_it_bounds(loop):
    loop("outputs", 'inputs = ["x/2"]\noutputs')
    output = command("lipschitz", "p.toml", "--jobs", 1)[1]
    assert "h1 is its first input" in output and "network's global constant" in output


def test_the_legend_of_an_unsafe_loop_has_each_meaning_once(loop):
    loop('"x > 0"', '"2*x > 1 - u"')
    figure = rigor.verify("p.toml", jobs=1).plot()
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert "counterexample, simulated" in labels
    assert not [label for label in labels if "enclosure" in label or "2*x" in label]
    assert "2*x" in [text.get_text() for ax in figure.axes for text in ax.texts]


@pytest.mark.parametrize("clock", ["period = 0.5", "samples = [0, 0.5]"])
def test_a_clock_with_nothing_to_sample_is_pointed_out(clock):
    plant = 'horizon = 1\n[states]\nx = [1, 2]\n[dynamics]\nx = "-x"\n[[require]]\nalways = "x > 0"\n'
    Path("p.toml").write_text(f"{clock}\n{plant}")
    (warning,) = rigor.load_problem("p.toml").warnings
    assert warning.startswith(f"'{clock.split()[0]}' holds nothing")
    assert verify("--report", "p.html")[::2] == (0, f"rigor: warning: {warning}\n")
    assert "holds nothing, as nothing is sampled" in Path("p.html").read_text()
    for sound in (plant, f"{clock}\n{plant.replace('dynamics', 'update')}", LOOP):
        Path("p.toml").write_text(sound)
        assert rigor.load_problem("p.toml").warnings == ()


@pytest.mark.parametrize("start", ["1e200", "1e270"])
def test_a_run_that_starts_far_out_is_still_hunted(start):
    require = [{"always": f"x <= 2*{start}"}]
    problem = rigor.Problem(horizon=1, states={"x": start}, dynamics={"x": "x"}, require=require)
    assert rigor.verify(problem, jobs=1).verdict == "unsafe"


def test_a_run_that_floats_cannot_follow_is_not_said_to_fail_narrowly():
    dynamics = {"x": "1 + 1 / (1 + exp(x - 800) / exp(-800))"}
    problem = rigor.Problem(horizon=1, states={"x": 0}, dynamics=dynamics, require=[{"always": "x <= 1"}])
    assert "No run could be simulated" in rigor.verify(problem, jobs=1).reason


@pytest.mark.parametrize(
    "words", ["missing.onnx q.vnnlib", "p.toml", "p.toml --timeout -1", "p.toml --typo", "p.toml --plot no/a.png"]
)
def test_a_failed_run_leaves_no_older_result(words):
    for spelling in (["--result", "out.txt"], ["--result=out.txt"]):
        Path("out.txt").write_text("sat\n((X_0 1))\n")
        assert command("verify", *words.split(), *spelling)[0] == 2
        assert not Path("out.txt").exists()
    Path("out.txt").write_text("saturday's notes")
    assert command("verify", *words.split(), "--result", "out.txt")[0] == 2
    assert Path("out.txt").read_text() == "saturday's notes"


def test_the_cache_keeps_only_its_latest_checkpoints(monkeypatch):
    Path("rigor").mkdir()
    for name, days in [("notes.txt", 99), *((f"p-{k:012x}.checkpoint{'.1' * (k % 2)}", k / 10) for k in range(60))]:
        Path("rigor", name).write_text("x" * 10)
        os.utime(Path("rigor", name), (time.time() - days * 86_400,) * 2)

    def kept():
        command("verify", MANY_CELLS, "--timeout", 1e-9)
        assert Path("rigor/notes.txt").exists()
        return sorted(int(path.name[2:14], 16) for path in Path("rigor").glob("p-*"))

    assert kept() == list(range(49))
    os.utime(f"rigor/p-{48:012x}.checkpoint", (time.time() - 31 * 86_400,) * 2)
    assert kept() == list(range(48))
    monkeypatch.setattr("rigor.cli.saving._CACHE_BYTES", 35)
    assert kept() == [0, 1, 2]


def test_a_jump_that_reads_an_input_is_pointed_out_and_the_advice_works():
    wall = {"horizon": 1, "states": {"x": 0.5, "v": -1}, "dynamics": {"x": "v", "v": "0"}}
    wall |= {"jump": [{"when": "x <= w and v < 0", "set": {"v": "-v"}}], "require": [{"always": "x >= -0.1"}]}
    (warning,) = rigor.Problem(**wall, inputs={"w": [0, 0.01]}).warnings
    assert warning.startswith("the condition of jump 1 reads the input w")
    held = rigor.Problem(**wall, period=1, inputs={"noise": [0, 0.01]}, sampled={"w": "noise"})
    for problem in (held, rigor.Problem(**wall, parameters={"w": [0, 0.01]})):
        assert not problem.warnings and rigor.verify(problem, jobs=1).verdict == "safe"


@pytest.mark.parametrize("table", ["network", "networks"])
def test_a_tie_that_only_floats_have_is_named(table):
    def verified(arithmetic, least):
        scores = {"layers": [([[1], [1]], [0, "2^-30"])], "arithmetic": arithmetic}
        tables = {"network": scores | {"inputs": ["x"]}, "networks": {"q": scores}}
        choice = {"k": "argmax(y1, y2)" if table == "network" else "argmax(q(x))"}
        plant = {"states": {"x": [1, 2], "y": 0}, "dynamics": {"x": 0, "y": "[-1, 1][k]"}, table: tables[table]}
        problem = rigor.Problem(period=1, horizon=1, sampled=choice, require=[{"always": f"y >= {least}"}], **plant)
        return rigor.verify(problem, jobs=1)

    assert verified("real", -0.5).verdict == verified("float32", -1.5).verdict == "safe"
    assert "a near tie allows either action" in verified("float32", -0.5).reason
