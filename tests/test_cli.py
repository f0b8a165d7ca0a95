import json
import re
import subprocess
import sys
from fractions import Fraction

import pytest
from oracle import ROOT

import rigor.__main__
from rigor.cli import run

ARM, CRUISE, TRAPS = ROOT / "examples/robot-arm.toml", ROOT / "examples/cruise-control.toml", ROOT / "tests/traps"


@pytest.fixture
def command(capsys):
    def call(*words):
        status = run([str(word) for word in words])
        return status, *capsys.readouterr()

    return call


@pytest.mark.parametrize("path", [ARM, CRUISE])
def test_the_examples_are_proved_and_checked(command, tmp_path, path):
    status, output, _ = command("verify", path, "--certificate", tmp_path / "proof.gz")
    assert status == 0 and re.fullmatch(
        r"safe: .*\n  safe +always .*\n +margin >= [\d.]+\n\d+ cells?, [\d.]+ s\n", output
    )
    status, output, _ = command("check", tmp_path / "proof.gz", "--problem", path)
    assert status == 0 and output.startswith("accepted: safe\n") and "by at least" in output
    status, output, _ = command("check", tmp_path / "proof.gz", "--problem", TRAPS / "point.toml", "--json")
    assert status == 1 and json.loads(output)["accepted"] is False


def test_unsafe_exits_1_and_its_certificate_checks_with_0(command, tmp_path):
    status, output, _ = command(
        "verify", TRAPS / "short-last-period.toml", "--json", "--certificate", tmp_path / "c.json"
    )
    result = json.loads(output)
    assert status == 1 and result["verdict"] == "unsafe" and result["requirements"][0]["margin"] < 0
    assert result["counterexample"]["values"] == {"x": "0"} and Fraction(result["counterexample"]["time"]) > 0.95
    status, output, _ = command("check", tmp_path / "c.json", "--json")
    assert status == 0 and json.loads(output)["verdict"] == "unsafe" and "breaks" in json.loads(output)["statement"]
    assert "it fails at t = " in command("verify", TRAPS / "short-last-period.toml")[1]


def test_unknown_exits_3_and_leaves_an_old_certificate_alone(command, tmp_path):
    (tmp_path / "c.json").write_text("old")
    status, output, errors = command("verify", TRAPS / "decimal.toml", "--certificate", tmp_path / "c.json")
    assert status == 3 and "Try" in output and "not written" in errors and (tmp_path / "c.json").read_text() == "old"


def test_json_bounds_hold_as_decimals_and_as_binary(command):
    status, output, _ = command("reach", TRAPS / "short-last-period.toml", "--json")
    for reading in (float, Fraction):
        result = json.loads(output, parse_float=reading)
        assert status == 0 and result["complete"] and result["bounds"]["x"][0] <= 1 <= result["bounds"]["x"][1]
        assert [piece["time"][0] for piece in result["flowpipe"]] + [1] == [0] + [
            p["time"][1] for p in result["flowpipe"]
        ]
        low, high = json.loads(command("reach", TRAPS / "decimal.toml", "--json")[1], parse_float=reading)["bounds"][
            "y"
        ]
        assert low <= Fraction(3, 10) <= high and high - low < 1e-12


@pytest.mark.parametrize(
    "words",
    [
        [],
        ["prove", ARM],
        ["verify"],
        ["verify", "missing.toml"],
        ["verify", ROOT],
        ["verify", ARM.with_suffix(".onnx")],
        ["verify", TRAPS / "code-in-expression.toml"],
        ["verify", ARM, "--method", "magic"],
        ["verify", ARM, "--order", "0"],
        ["verify", ARM, "--timeout", "-1"],
        ["verify", ARM, "--networks", TRAPS],
        ["verify", ARM, "--certificate", "/no/such/folder/proof.json"],
        ["verify", ARM, "--certificate", "problem.toml"],
        ["reach", ARM, "--method", "uniform", "--tolerance", "1e-9"],
        ["check", ARM],
    ],
    ids=lambda words: " ".join(getattr(word, "name", word) for word in words),
)
def test_bad_input_exits_2_with_one_line(command, words):
    status, output, errors = command(*words)
    assert status == 2 and not output and re.fullmatch(r"rigor: [^\n]+\n", errors)


def test_a_fault_exits_4_and_never_1(monkeypatch, capsys):
    monkeypatch.setattr(rigor.cli, "load_problem", lambda *_, **__: 1 / 0)
    monkeypatch.setattr(sys, "argv", ["rigor", "verify", str(ARM)])
    assert rigor.__main__.main() == 4 and "fault in the program" in capsys.readouterr().err


def test_a_users_text_stays_text(command, tmp_path):
    (tmp_path / "p.toml").write_text('name = "a\\u001b[2J\\nsafe"\n' + (TRAPS / "short-last-period.toml").read_text())
    for words in (
        ["verify", tmp_path / "p.toml", "--certificate", tmp_path / "c.json"],
        ["check", tmp_path / "c.json"],
    ):
        output = command(*words)[1]
        assert "\x1b" not in output and "\nsafe" not in output and "[2J" in output


def test_as_a_program():
    done = subprocess.run([sys.executable, "-m", "rigor", "reach", ARM], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("enclosed: Robot arm\n")


def test_the_problems_in_the_docs_are_safe(command, tmp_path):
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/problem-file.md").read_text(), flags=re.S)
    assert blocks
    for block in blocks:
        (tmp_path / "problem.toml").write_text(block)
        assert command("verify", tmp_path / "problem.toml")[0] == 0


def test_the_python_in_the_docs_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    blocks = [block for page in pages for block in re.findall(r"```python\n(.*?)```", page.read_text(), flags=re.S)]
    assert blocks
    for block in blocks:
        exec(block, {})
