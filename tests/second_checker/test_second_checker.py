"""The second checker accepts rigor's certificates, and rejects the corrupted ones that rigor rejects."""

import ast
import gzip
import json
import subprocess
import sys
import tomllib
from fractions import Fraction

import corruptions
import pytest
from corruptions import changed, document
from oracle import ROOT

import rigor

FOLDER = ROOT / "proofs/second_checker"
sys.path.append(str(FOLDER.parent))

from second_checker.checker import check  # noqa: E402
from second_checker.errors import NotCovered, Rejected, Unreadable  # noqa: E402


def accepts(certificate, **options):
    try:
        check(certificate, **options)
    except (Rejected, Unreadable, NotCovered):
        return False
    return True


def rigor_accepts(certificate):
    try:
        return rigor.check(certificate, jobs=1).accepted
    except rigor.InputError:
        return False


def run(path):
    command = [sys.executable, "-O", "-X", "importtime", FOLDER, path]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_it_imports_only_the_standard_library_and_flint():
    for path in FOLDER.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            modules += [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            assert {module.split(".")[0] for module in modules} <= {*sys.stdlib_module_names, "flint", FOLDER.name}
    loaded = {
        line.split("|")[-1].strip() for line in run(corruptions.STORED / "robot-arm.safe.json").stderr.splitlines()
    }
    assert "flint" in loaded and not loaded & {"rigor", "numpy", "mpmath"}


@pytest.mark.parametrize(
    ("content", "status"),
    [
        (lambda good: good, 0),
        (gzip.compress, 0),
        (lambda good: b"\xef\xbb\xbf" + good, 0),
        (lambda good: good.replace(b"x > 0.1", b"x > 0.2"), 1),
        (lambda good: good.replace(b"x > 0.1", rb"x > \ud800"), 1),
        (lambda good: good[:-20], 2),
        (lambda good: gzip.compress(good)[:-20], 2),
        (lambda good: good.replace(b'"format"', b'"version": 1, "format"'), 2),
        (lambda good: b"[]", 2),
        (lambda good: b"[" * 10**5, 2),
        (None, 2),
        (lambda good: json.dumps(steepness({"rounding": "1"})).encode(), 3),
    ],
)
def test_exit_status(tmp_path, content, status):
    if content:
        (tmp_path / "proof").write_bytes(content(json.dumps(document("steps safe")).encode()))
    result = run(tmp_path / "proof")
    assert result.returncode == status and "Traceback" not in result.stderr


@pytest.mark.parametrize("path", sorted(corruptions.STORED.glob("*.json")), ids=lambda path: path.stem)
def test_stored_certificates(path):
    certificate = json.loads(path.read_text())
    if certificate["claim"]["verdict"] == "lipschitz":
        with pytest.raises(NotCovered):
            check(certificate)
    else:
        assert check(certificate).verdict == certificate["claim"]["verdict"]


@pytest.mark.parametrize("name", corruptions.SMALL)
def test_small_certificates_of_every_kind(name):
    assert check(document(name)).verdict == document(name)["claim"]["verdict"]


@pytest.mark.parametrize("command", [rigor.verify, rigor.reach])
def test_the_robot_arm(command):
    """The other example, the cruise control, is among the stored certificates."""
    assert accepts(command(ROOT / "examples/robot-arm.toml", jobs=1).certificate.document)


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("paper/robot-arm", "safe"),
        ("paper/acc", "safe"),
        ("benchmarks/single-pendulum", "safe"),
        ("benchmarks/acc", "safe"),
        ("benchmarks/tora-reach-tanh", "safe"),
        ("benchmarks/tora-reach-sigmoid", "safe"),
        ("benchmarks/nav-robust", "safe"),
        ("benchmarks/double-pendulum-more-robust", "unsafe"),
        ("benchmarks/airplane-continuous", "unsafe"),
        ("benchmarks/airplane-discrete", "unsafe"),
    ],
)
def test_the_paper_and_arch_comp(shared, name, verdict):
    networks = shared / ("paper" if name.startswith("paper") else "arch-comp")
    tables = tomllib.loads((ROOT / f"examples/{name}.toml").read_text())
    tables["network"]["file"] = networks / tables["network"]["file"]
    if name.endswith("/acc"):  # their periods are all alike, and the stored cruise control runs to its end
        tables["horizon"] = 1
    result = rigor.verify(rigor.Problem(**tables), jobs=1)
    assert check(result.certificate.document).verdict == verdict


def test_both_checkers_reject_each_corruption():
    for label, tampered in corruptions.by_hand():
        # Splitting the cruise control would only make its rejections slow.
        assert not rigor_accepts(tampered) and not accepts(tampered, splits=int("cruise" not in label)), label


@pytest.mark.parametrize("name", corruptions.SMALL)
def test_a_mutation_that_only_this_checker_accepts_leaves_a_true_claim(name):
    """Its enclosures can be tighter than rigor's. Then rigor must accept the same claim, given a better proof."""
    rejections = 0
    for edit in corruptions.seeded_mutations(name, 40):
        tampered = changed(name, edit)
        if rigor_accepts(tampered):
            continue
        if accepts(tampered, splits=1):
            repaired = {**tampered, "proof": document(name)["proof"]}
            assert any(rigor_accepts(corruptions.with_a_finer_proof(repaired, k)) for k in range(5)), edit
        else:
            rejections += 1
    assert rejections >= 20


@pytest.mark.parametrize("name", ["network range", "steps range"])
@pytest.mark.parametrize("end", [0, 1])
def test_a_bound_just_inside_a_range_that_is_attained(name, end):
    for label, attained in document(name)["claim"]["inner"].items():
        inside = Fraction(attained[end]) + Fraction(-1 if end else 1, 10**30)
        assert not accepts(changed(name, (("claim", "bounds", label, end), str(inside))))


def alone(condition, margin="0", rule="taylor", activation="linear", ends=("0", "1/10")):
    layers = [{"weights": [["1"]], "activation": activation}]
    problem = {"inputs": {"x": list(ends)}, "network": {"layers": layers}, "require": [{"always": condition}]}
    leaf = {"rule": rule, "precision": 53, **({"order": 2} if rule == "taylor" else {})}
    return {
        **document("steps safe"),
        "problem": problem,
        "claim": {"verdict": "safe", "margins": [margin]},
        "proof": [leaf],
    }


@pytest.mark.parametrize("rule", ["interval", "taylor", "linear"])
def test_edges_and_domains_of_a_network(rule):
    assert accepts(alone("x <= 0.1", rule=rule)) and accepts(alone("x <= 0.2", "1/10", rule))
    assert accepts(alone("not x > 0.1", rule=rule)) and accepts(alone("y1 >= 0", rule=rule, activation="relu"))
    for condition in ("x < 0.1", "not x >= 0.1", "x < 1 or 1/x > 0", "x < 1 + 0*log(x)", "x < 0.05 or x > 0.05"):
        assert not accepts(alone(condition, "-1", rule)), condition
    assert not accepts(alone("x <= 0.2", "0.1000000000000000000000000000000000000000000001", rule))
    assert not accepts(alone("x < 1", rule=rule, activation="log(z)"))


def tilted(*tilts, condition="y1 - x/2 > -0.1", activation="relu", layers=None, **network):
    certificate = alone(condition, rule="linear", activation=activation, ends=("-1", "1"))
    certificate["problem"]["network"] |= {**network, **({"layers": layers} if layers else {})}
    certificate["proof"][0]["multipliers"] = [[0, [1], *tilts]]
    return certificate


@pytest.mark.parametrize("arithmetic", ["real", "float32"])
@pytest.mark.parametrize(("activation", "slope"), [("relu", "1/2"), ("leaky_relu(0.5)", "3/4")])
def test_a_linear_leaf_that_needs_its_tilt(activation, slope, arithmetic):
    tables = {"condition": f"y1 - {slope}*x > -0.1", "activation": activation, "arithmetic": arithmetic}
    result = check(tilted([0, 8], **tables))
    assert (result.cells, result.retried, result.splits) == (1, 0, 0) and rigor_accepts(tilted([0, 8], **tables))
    for others in ([], [[]], [[0, 0]], [[0, 16]]):
        assert check(tilted(*others, **tables)).retried and not rigor_accepts(tilted(*others, **tables))


def test_tilts_count_linear_and_bypassed_neurons_but_not_inputs():
    layers = [
        {"weights": [["1"], ["1"]], "activation": "relu", "bypass": 1},
        {"weights": [["0", "1"]]},
        {"weights": [["1"]], "activation": "relu"},
    ]
    for neuron in range(4):
        certificate = tilted([neuron, 8], layers=layers)
        assert rigor_accepts(certificate) == (check(certificate).retried == 0) == (neuron == 3)


@pytest.mark.parametrize("k", [0, 1, 8, 15, 16])
def test_no_tilt_proves_a_false_claim(k):
    bypassed = [{"weights": [["1"], ["1"]], "activation": "relu", "bypass": 1}]
    for certificate in (
        tilted([0, k], condition=f"y1 - {k}/16*x > 0"),
        tilted([0, k], condition=f"y1 - {k}/16*x < 0.4"),
        tilted([0, k], condition="y1 - x/4 > -0.2", activation="leaky_relu(0.5)"),
        tilted([0, k], condition="y1 - 3*x/2 > -0.4", activation="leaky_relu(2)"),
        tilted([0, k], condition="y1 - x/2 > -0.2", activation="clip(0, 0.25)"),
        tilted([0, k, 1, k], condition="y2 - x/2 > -0.4", layers=bypassed),
    ):
        assert not accepts(certificate, splits=0) and not rigor_accepts(certificate), certificate["problem"]


@pytest.mark.parametrize("parts", corruptions.MALFORMED_TILTS, ids=repr)
def test_both_checkers_reject_malformed_tilts(parts):
    tables = {"condition": "y1 > -1", "layers": [{"weights": [["1"], ["1"]], "activation": "relu"}]}
    assert accepts(tilted([0, 0, 1, 16], **tables)) and rigor_accepts(tilted([0, 0, 1, 16], **tables))
    assert not rigor_accepts(tilted(*parts, **tables))
    with pytest.raises(Rejected, match="multipliers"):
        check(tilted(*parts, **tables))


def plant(step, condition, **tables):
    problem = {"horizon": "1", "states": {"x": "0"}, "require": [condition], **tables}
    leaf = {"rule": "flow", "order": 2, "precision": 53, "symbols": 60, "steps": step}
    return {**alone(""), "problem": problem, "proof": [leaf]}


EIGHTHS = [{"length": "1/8", "degree": 6}] * 8


@pytest.mark.parametrize(
    ("true", "false", "tables"),
    [
        # A violation between the ends of the steps, and one that needs a switching input.
        ("x < 0.0401", "x < 0.0399", {"dynamics": {"x": "0.4 - 2*t"}}),
        ("x < 0.3", "x < 0.249", {"dynamics": {"x": "w*(t - 1/2)"}, "inputs": {"w": ["-1", "1"]}}),
        # x' = sqrt|x| leaves 0 at any time that it likes.
        (None, "x < 0.2", {"dynamics": {"x": "sqrt(abs(x))"}}),
        # tan(2t)/2 has a pole before the horizon.
        (None, "x > -1", {"dynamics": {"x": "1 + 4*x^2"}}),
    ],
)
def test_true_and_false_claims_about_plants(true, false, tables):
    assert true is None or accepts(plant(EIGHTHS, {"always": true}, **tables))
    assert not accepts(plant(EIGHTHS, {"always": false}, **tables))


def test_an_output_has_its_new_value_at_the_horizon():
    network = {"layers": [{"weights": [["1"]]}], "inputs": ["t"], "outputs": ["u"]}
    tables = {"period": "1", "dynamics": {"x": "1"}, "network": network}
    hinted = {"length": "1", "degree": 2, "hints": [{"requirement": 0, "time": "1"}]}
    assert accepts(plant([*EIGHTHS, {}], {"always": "u > 0.9", "at": ["1"]}, **tables))
    for last in ([], [{}]):
        assert not accepts(plant([*EIGHTHS, *last], {"always": "u < 0.5"}, **tables))
        assert not accepts(plant([hinted, *last], {"eventually": "u < 0.5", "at": ["1"]}, **tables))


def steepness(at_most, **claim):
    """About y = tanh(2x) - x on [0, 1], whose slope falls from 1 at 0 to about -0.86."""
    layers = [{"weights": [["1"], ["1/2"]], "activation": "tanh", "bypass": 1}, {"weights": [["1", "-1"]]}]
    witness = {"set": 0, "points": [{"x": "0"}, {"x": "1e-3"}]}
    return {
        **document("steps safe"),
        "problem": {"inputs": {"x": ["0", "1"]}, "network": {"inputs": ["2*x"], "layers": layers}},
        "claim": {"verdict": "lipschitz", "precision": 53, "at_most": at_most, **claim},
        "proof": [{"rule": "lipschitz", "cells": [[0, None, None]], "witness": witness}],
    }


def test_lipschitz_figures():
    def tanh(low, high, monotone):
        return {"tanh": {"slopes": [low, high], "on": None, "monotone": monotone}}

    true = {"network": "2", "h": "2", "global": "4", "local": "1.001"}
    assert accepts(steepness(true, local_at_least="0.99999", activations=tanh("0", "1", "increasing")))
    false = [steepness({**true, key: str(Fraction(bound) - Fraction(1, 500))}) for key, bound in true.items()]
    false += [steepness({}, activations=tanh(*entry)) for entry in [("1e-9", "1", "unknown"), ("0", "1", "neither")]]
    for certificate in [*false, steepness({"rounding": "1"}, local_at_least="1")]:
        with pytest.raises(Rejected):
            check(certificate)
    with pytest.raises(NotCovered, match=r"^rounding\. Proved: global\.$"):
        check(steepness({"global": "4", "rounding": "1"}))
