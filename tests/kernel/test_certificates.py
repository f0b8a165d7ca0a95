"""The checker accepts what is proved, and nothing else."""

import copy
import functools
import gzip
import json
import subprocess
import sys
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import ROOT, examples

import rigor

ARM, CRUISE = ROOT / "examples/robot-arm.toml", ROOT / "examples/cruise-control.toml"
LOOP = {
    "period": "1/2",
    "horizon": 1,
    "states": {"x": [1, 2]},
    "inputs": {"w": [0, "1/10"]},
    "network": {"layers": [{"weights": [[-1]], "activation": "relu"}], "inputs": ["-x"], "outputs": ["u"]},
    "dynamics": {"x": "w - u"},
}
RECIPES = {
    "arm safe": lambda: rigor.verify(ARM),
    "arm range": lambda: rigor.reach(ARM, method="simulation-guided", tolerance=0.1),
    "cruise safe": lambda: rigor.verify(CRUISE),
    "loop range": lambda: rigor.reach(rigor.Problem(**LOOP), method="uniform", tolerance=0.3),
    "loop eventually": lambda: rigor.verify(
        rigor.Problem(**LOOP, require=[{"eventually": "x < 0.9", "during": [0.6, 1]}])
    ),
    "loop unsafe": lambda: rigor.verify(rigor.Problem(**LOOP, require=[{"always": "x < 0.55", "at": [1]}])),
    "steps safe": lambda: rigor.verify(
        rigor.Problem(period=1, horizon=3, states={"x": [1, 2]}, update={"x": "x/2"}, require=[{"always": "x > 0.1"}])
    ),
}


@functools.cache
def _document(name):
    return json.dumps(RECIPES[name]().certificate.document)


def document(name):
    return json.loads(_document(name))


def rejected(tampered, **options):
    result = rigor.check(tampered, **options)
    assert not result.accepted and result.verdict is None and result.statement is None
    return result.reason


@pytest.mark.parametrize("name", RECIPES)
def test_accepted(name):
    assert rigor.check(document(name)).verdict == document(name)["claim"]["verdict"]


@pytest.mark.parametrize("name", ["arm safe", "arm range"])
def test_a_missing_cell(name):
    for index, entry in enumerate(document(name)["proof"]):
        tampered = document(name)
        del tampered["proof"][index]
        assert ("a cell is missing" if isinstance(entry, dict) else "goes on after") in rejected(tampered)


def test_a_missing_cell_among_the_controls():
    tampered = document("loop range")
    next(step for step in tampered["proof"][0]["steps"] if "partition" in step)["partition"].pop()
    assert "a cell is missing" in rejected(tampered)


def test_cells_merged_into_one_that_is_too_wide():
    tampered = document("arm range")
    tampered["proof"] = tampered["proof"][-1:]
    assert "do not contain" in rejected(tampered)


def test_claims_tightened_past_the_truth():
    arm, loop, middle, cruise = (
        document("arm range"),
        document("loop range"),
        document("loop range"),
        document("cruise safe"),
    )
    arm["claim"]["bounds"]["x"][1] = "0"
    loop["claim"]["bounds"]["x"][1] = "0.55"
    middle["claim"]["flowpipe"][3]["bounds"]["x"][0] = "1"
    cruise["claim"]["margins"] = ["30"]
    assert all("do not contain" in rejected(tampered) for tampered in (arm, loop, middle))
    assert "less than the margin" in rejected(cruise)


def test_a_requirement_tightened_past_the_truth():
    tampered = document("cruise safe")
    tampered["problem"]["parameters"]["d_default"], tampered["claim"]["margins"] = "35", ["-100"]
    assert "does not prove" in rejected(tampered)


@pytest.mark.parametrize("name", ["arm safe", "arm range", "cruise safe"])
def test_a_changed_weight_that_makes_the_claim_false(name):
    tampered = document(name)
    last = tampered["problem"]["network"]["layers"][1]
    last["bias"][0] = str(Fraction(last["bias"][0]) + 40)
    assert rigor.verify(rigor.Problem(**tampered["problem"])).verdict == "unsafe"
    rejected(tampered)


@pytest.mark.parametrize("name", ["cruise safe", "loop range", "loop eventually", "steps safe"])
def test_a_shortened_or_lengthened_flowpipe(name):
    shorter, longer, later = document(name), document(name), document(name)
    shorter["proof"][-1]["steps"].pop()
    longer["proof"][-1]["steps"] += longer["proof"][-1]["steps"][-1:]
    later["problem"]["horizon"] += "*2"
    assert "before the horizon" in rejected(shorter) and "no step can start" in rejected(longer)
    rejected(later)


def test_a_claimed_flowpipe_with_a_gap_or_without_its_end():
    for index, cause in [(2, "skips"), (-1, "not at the horizon")]:
        tampered = document("loop range")
        del tampered["claim"]["flowpipe"][index]
        assert cause in rejected(tampered)


def test_a_step_may_not_pass_a_sample():
    tampered = document("loop eventually")
    tampered["proof"][-1]["steps"] = [{"length": "1", "degree": 4}]
    assert "passes a sample" in rejected(tampered)


@pytest.mark.parametrize("time", ["11/20", "2", "-1", None])
def test_a_witness_outside_its_window(time):
    tampered = document("loop eventually")
    for step in tampered["proof"][-1]["steps"]:
        for hint in step.get("hints", []):
            hint["time"] = time
        if time is None:
            step.pop("hints", None)
    rejected(tampered)


@pytest.mark.parametrize(
    "change",
    [
        lambda claim: claim["values"].update(x="2.0001"),
        lambda claim: claim["values"].update(x="1"),
        lambda claim: claim["values"].clear(),
        lambda claim: claim["values"].update(u="0"),
        lambda claim: claim["signal"][0]["values"].update(w="0.11"),
        lambda claim: claim["signal"][0].update(time="1/100"),
        lambda claim: claim.update(signal=[]),
        lambda claim: claim["signal"].append({"time": "1", "values": {"w": "0"}}),
        lambda claim: claim["values"].update(x="9" * 3500 + "e999"),
        lambda claim: claim.update(requirement=1),
    ],
)
def test_a_false_counterexample(change):
    tampered = document("loop unsafe")
    change(tampered["claim"])
    rejected(tampered)


def test_a_proof_of_one_verdict_does_not_serve_for_the_other():
    unsafe, safe = document("loop unsafe"), document("steps safe")
    unsafe["claim"] = {"verdict": "safe", "margins": ["0"]}
    safe["claim"] = {"verdict": "unsafe", "requirement": 0, "values": {"x": "1"}}
    rejected(unsafe)
    rejected(safe)


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [
        ("[94, 96]", "[94, 96.0000000000000000001]", "ranges"),
        ("horizon = 8", "horizon = 7", "times"),
        ("mu = 0.001", "mu = 0.002", "plant"),
        ('v_lead = "g_lead"', 'v_lead = "g_ego"', "plant"),
        ("x_ego > d", "x_ego >= d", "requirements"),
        ("always", "eventually", "requirements"),
        ('["v_set", "t_gap"', '["t_gap", "v_set"', "network inputs"),
    ],
)
def test_a_problem_that_differs(tmp_path, old, new, part):
    (tmp_path / "other.toml").write_text(CRUISE.read_text().replace(old, new))
    assert part in rejected(
        document("cruise safe"), problem=rigor.load_problem(tmp_path / "other.toml", networks=CRUISE.parent)
    )


def test_ranges_are_compared_by_their_names():
    network = {"layers": [{"weights": [[1]]}], "inputs": ["x"]}
    tables = {"network": network, "require": [{"always": "y1 <= 2"}]}
    unsafe = rigor.Problem(inputs={"x": [10, 20]}, parameters={"p": [0, 1]}, **tables)
    safe = rigor.Problem(inputs={"x": [0, 1], "p": [10, 20]}, **tables)
    assert "ranges" in rejected(rigor.verify(safe).certificate, problem=unsafe)


def test_an_irrational_time_differs_from_the_rational_that_stands_for_it():
    tables = {"states": {"x": 0}, "dynamics": {"x": 1}}
    irrational = rigor.Problem(horizon="pi", **tables)
    certificate = rigor.reach(rigor.Problem(horizon=irrational.system.horizon, **tables)).certificate
    assert "times" in rejected(certificate, problem=irrational)


def test_each_process_of_a_parallel_check_counts():
    tables = {"horizon": 3, "states": {"x": [0, 1]}, "dynamics": {"x": 1}}
    certificate = rigor.verify(rigor.Problem(**tables, require=[{"eventually": "2 < x < 2.2"}])).certificate
    assert rigor.check(certificate, jobs=2).cells == 8
    for cell in range(8):
        tampered = copy.deepcopy(certificate.document)
        [leaf for leaf in tampered["proof"] if isinstance(leaf, dict)][cell]["steps"].pop()
        assert "before the horizon" in rejected(tampered, jobs=2)


def test_a_network_that_differs_in_the_last_bit():
    tampered = document("cruise safe")
    bias = tampered["problem"]["network"]["layers"][0]["bias"]
    bias[0] = str(Fraction(bias[0]) + Fraction(1, 2**90))
    assert rigor.check(tampered).accepted and "network" in rejected(tampered, problem=CRUISE)


def test_spelling_is_no_difference(tmp_path):
    text = (
        CRUISE.read_text()
        .replace("0.001", '"1/1000"')
        .replace("x_lead - x_ego", "(x_lead-x_ego)")
        .replace("Cruise", "My")
    )
    (tmp_path / "same.toml").write_text(text)
    assert rigor.check(
        document("cruise safe"), problem=rigor.load_problem(tmp_path / "same.toml", networks=CRUISE.parent)
    ).accepted


def places(value, path=()):
    yield path
    for key, entry in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield from places(entry, (*path, key))


JUNK = [
    None,
    True,
    -1,
    0,
    10**30,
    1.5,
    float("nan"),
    "",
    "x",
    "0",
    "-1",
    "1/0",
    "1e999",
    "9^9^9",
    "(" * 999,
    [],
    [[]],
    [0],
    {},
    {"": {}},
]


@examples(6)
@given(st.sampled_from([name for name in RECIPES if name.startswith(("loop", "steps"))]), st.data())
def test_a_damaged_certificate_never_crashes_the_checker(name, data):
    tampered = document(name)
    *way, last = data.draw(st.sampled_from(list(places(tampered))[1:]))
    functools.reduce(lambda value, key: value[key], way, tampered)[last] = copy.deepcopy(
        data.draw(st.sampled_from(JUNK))
    )
    result = rigor.check(tampered, timeout=20)
    assert result.accepted == (result.statement is not None)


@pytest.mark.parametrize("name", ["proof.json", "proof.json.gz"])
def test_files(tmp_path, name):
    rigor.Certificate(document("arm safe")).save(tmp_path / name)
    content = (tmp_path / name).read_bytes()
    assert json.loads(gzip.decompress(content) if name.endswith(".gz") else content) == document("arm safe")
    assert rigor.check(tmp_path / name, problem=ARM).accepted and [path.name for path in tmp_path.iterdir()] == [name]
    for damaged in (content[:-20], b"[]", b"[" * 10**5, b'{"format": "rigor-certificate", "version": 1, "version": 1}'):
        (tmp_path / name).write_bytes(damaged)
        with pytest.raises(rigor.InputError, match=name):
            rigor.check(tmp_path / name)


def test_checking_loads_no_search_and_needs_no_asserts(tmp_path):
    tampered = document("arm safe")
    rigor.Certificate(tampered).save(tmp_path / "good.json")
    rigor.Certificate({**tampered, "proof": tampered["proof"][:-1]}).save(tmp_path / "bad.json")
    script = (
        "import sys, rigor\n"
        "print(rigor.check('good.json').accepted, rigor.check('bad.json').accepted)\n"
        "print([name for name in sys.modules if name.startswith(('rigor.search', 'scipy', 'sympy', 'onnx'))])"
    )
    output = subprocess.run(
        [sys.executable, "-O", "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert output.stdout.split("\n") == ["True False", "[]", ""]
