"""proofs/coq/check: its exit statuses, its messages and the file that it keeps."""

import ast
import gzip
import json
import subprocess
import sys

import pytest
from coq_claims import FOLDER, cli, coq, needs_coq, theorem
from oracle import ROOT

import rigor

STORE = ROOT / "proofs/certificates"


def stored(name, path="", value=None):
    """A stored certificate, with the value at a dotted path replaced."""
    document = place = json.loads((STORE / f"{name}.json").read_text())
    if path:
        *keys, last = (int(key) if key.isdigit() else key for key in path.split("."))
        for key in keys:
            place = place[key]
        place[last] = value
    return document


@pytest.fixture
def check(tmp_path, capsys):
    def run(document, *options):
        (path := tmp_path / "certificate.json").write_text(json.dumps(document))
        return cli.main([str(path), *map(str, options)]), "".join(capsys.readouterr())

    return run


@needs_coq
def test_a_new_certificate_of_an_example_is_accepted_and_its_theorem_is_kept(tmp_path):
    document = rigor.verify(ROOT / "examples/robot-arm.toml", jobs=1).certificate.document
    (tmp_path / "arm.json.gz").write_bytes(gzip.compress(json.dumps(document).encode()))
    command = [sys.executable, FOLDER / "check", "arm.json.gz", "--keep", "arm.v"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and run.stdout.startswith("Accepted"), run.stderr
    kept = (tmp_path / "arm.v").read_text()
    assert 'Range "theta1" (Pi / 3) (2 * Pi / 3)' in kept and len(kept.splitlines()) < 40
    again = subprocess.run(["coqc", "-Q", FOLDER / "theories", "Rigor", "arm.v"], cwd=tmp_path, capture_output=True)
    assert again.returncode == 0


@needs_coq
@pytest.mark.parametrize("name", ["settling.safe", "halving.safe"])
def test_a_stored_certificate_of_a_plant_is_accepted(check, name):
    status, output = check(stored(name, "problem.name", '*) " (* Goal False.'))
    assert status == 0, output


@needs_coq
def test_a_margin_that_is_too_large_by_a_hair_is_rejected_unless_margins_are_left_out(check):
    document = stored("halving.safe", "claim.margins.0", "0.025000001")
    status, output = check(document)
    assert status == 1 and "at t = 3, a requirement may fail" in output
    status, output = check(document, "--without-margins")
    assert status == 0 and "margins were left out" in output


@needs_coq
def test_a_time_limit_rejects(check):
    assert check(stored("cruise-control.safe"), "--timeout", 0.01)[0] == 1


@pytest.mark.parametrize(
    ("name", "path", "value", "named"),
    [
        ("float32.safe", "", None, "float32"),
        ("too-slow.unsafe", "", None, "unsafe"),
        ("robot-arm.enclosed", "", None, "enclosed"),
        ("robot-arm.lipschitz", "", None, "lipschitz"),
        ("stiff.safe", "", None, "an exponential step"),
        ("settling.safe", "proof.0.nodes", {}, "a node ('nodes'"),
        ("tilts.safe", "proof.0.branches", [], "splitting on neurons"),
        ("settling.safe", "version", 3, "version 3"),
        ("settling.safe", "nodes", [], "'nodes'"),
        ("settling.safe", "claim.extra", 1, "'extra' in the claim"),
        ("settling.safe", "problem.jump", [], "'jump'"),
        ("settling.safe", "problem.assume", "x > 1", "'assume'"),
        ("settling.safe", "problem.networks", {}, "'networks'"),
        ("settling.safe", "problem.horizon", "inf", "all time"),
        ("settling.safe", "problem.horizon", "pi", "irrational"),
        ("settling.safe", "problem.network.memory", {}, "'memory'"),
        ("settling.safe", "problem.network.layers.0.pool", 2, "'pool' in layer 0"),
        ("settling.safe", "problem.network.layers.0.activation", "softmax", "'softmax'"),
        ("settling.safe", "problem.dynamics.x", "erf(x)", "'erf'"),
        ("settling.safe", "problem.dynamics.x", "x % 2", "%"),
        ("settling.safe", "problem.dynamics.x", "2*(1 if x > 0 else -1)", "a discontinuity in [dynamics]"),
        ("settling.safe", "problem.dynamics.x", "-ceil(x)", "a discontinuity in [dynamics]"),
        ("settling.safe", "problem.require.0.until", "1", "'until'"),
        ("settling.safe", "proof.0.rule", "magic", "'magic'"),
        ("settling.safe", "proof.0.lands", 0, "'lands'"),
        ("settling.safe", "proof.0.steps.0.extra", 0, "'extra'"),
    ],
)
def test_what_is_not_covered_is_named(check, name, path, value, named):
    status, output = check(stored(name, path, value))
    assert status == 3 and named in output


@pytest.mark.parametrize(
    ("path", "value", "named"),
    [
        ("problem.states.x", ["2", "1"], "in order"),
        ("problem.states.x", ["pi", "3"], "in order"),
        ("problem.states.x", "1/0", "defined"),
        ("problem.inputs.x", ["5", "6"], "taken"),
        ("problem.inputs", {'w" 0 0]': ["0", "1"]}, "not a name"),
        ("problem.dynamics.w", "1", "each state"),
        ("problem.dynamics.x", "x +", "ends too early"),
        ("problem.dynamics.x", "y", "'y' has no meaning"),
        ("problem.dynamics.x", "x > 0", "must be a number"),
        ("problem.horizon", "-1", "positive"),
        ("problem.require.0.during", ["1", "0.6"], "at no time"),
        ("problem.require.0.during", ["2", "3"], "horizon"),
        ("problem.network.layers.0.weights.0", ["1", "1"], "1 entries"),
        ("problem.network.layers.0.bias.0", "1/0", "exact number"),
        ("problem.network.outputs", ["u", "v"], "1 entries"),
        ("claim.margins", [], "margins"),
        ("proof", [0, {"rule": "flow"}], "a cell is missing"),
        ("proof", [{"rule": "flow"}] * 2, "goes on"),
    ],
)
def test_a_malformed_certificate_is_rejected_and_not_proved_of_no_runs(check, path, value, named):
    status, output = check(stored("settling.safe", path, value))
    assert status == 1 and named in output


def test_other_files_are_unreadable(check, tmp_path):
    assert check([1, 2])[0] == cli.main([str(tmp_path / "absent.json")]) == cli.main([__file__]) == 2


def test_without_coq_it_names_the_packages_and_still_keeps_the_theorem(check, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    status, output = check(stored("halving.safe"), "--keep", tmp_path / "claim.v")
    assert status == 4 and "apt-get install coq libcoq-interval make" in output and not coq.is_installed()
    assert "Theorem the_claim : safe" in (tmp_path / "claim.v").read_text()


def test_the_readme_shows_what_is_written():
    shown = (FOLDER / "README.md").read_text().partition("```coq\n")[2].partition("```")[0]
    written = theorem.write_theorem(stored("settling.safe"))
    assert shown and all(paragraph.strip() in written for paragraph in shown.split("\n\n"))


def test_it_imports_only_the_standard_library():
    for path in FOLDER.glob("rigor_coq/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            modules += [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            assert {module.split(".")[0] for module in modules} <= sys.stdlib_module_names
