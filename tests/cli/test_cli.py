import hashlib
import json
import re
import shutil
import subprocess
import sys
from fractions import Fraction

import pytest
from oracle import ROOT
from running import command

import rigor.__main__

ARM, CRUISE, TRAPS = ROOT / "examples/robot-arm.toml", ROOT / "examples/cruise-control.toml", ROOT / "tests/traps"


@pytest.fixture
def query(tmp_path):
    """The robot arm's first output, whose range is about [-12, 1.1], as a query that asks for at least `limit`."""

    def write(limit):
        declarations = "".join(f"(declare-const {name} Real)" for name in ("X_0", "X_1", "Y_0", "Y_1"))
        box = "".join(f"(assert (>= {name} 1.1)) (assert (<= {name} 2))" for name in ("X_0", "X_1"))
        (path := tmp_path / f"{limit}.vnnlib").write_text(f"{declarations}\n{box}\n(assert (>= Y_0 {limit}))\n")
        return ARM.with_suffix(".onnx"), path

    return write


@pytest.mark.parametrize("path", [ARM, CRUISE])
def test_the_examples_are_proved_and_checked(tmp_path, path):
    status, output, _ = command("verify", path, "--certificate", tmp_path / "proof.gz")
    assert status == 0 and re.fullmatch(
        r"safe: .*\n  safe +always .*\n +margin >= [\d.]+\n\d+ cells?, [\d.]+ s, real arithmetic\n", output
    )
    status, output, _ = command("check", tmp_path / "proof.gz", "--problem", path)
    assert status == 0 and output.startswith("accepted: safe\n") and "by at least" in output
    status, output, _ = command("check", tmp_path / "proof.gz", "--problem", TRAPS / "point.toml", "--json")
    assert status == 1 and json.loads(output)["accepted"] is False


def test_the_limit_on_a_certificates_size_can_be_lifted(tmp_path, monkeypatch):
    path = tmp_path / "proof.json"
    assert command("verify", ARM, "--certificate", path)[0] == 0
    monkeypatch.setattr("rigor.certificate.MAX_BYTES", 100)
    assert command("check", path)[0] == 2
    assert command("check", path, "--unlimited", "--report", tmp_path / "page.html")[0] == 0


def test_unsafe_exits_1_and_its_certificate_checks_with_0(tmp_path):
    status, output, _ = command(
        "verify", TRAPS / "short-last-period.toml", "--json", "--certificate", tmp_path / "c.json"
    )
    result = json.loads(output)
    assert status == 1 and result["verdict"] == "unsafe" and result["requirements"][0]["margin"] < 0
    assert result["counterexample"]["values"] == {"x": "0"} and Fraction(result["counterexample"]["time"]) > 0.95
    status, output, _ = command("check", tmp_path / "c.json", "--json")
    assert status == 0 and json.loads(output)["verdict"] == "unsafe" and "breaks" in json.loads(output)["statement"]
    assert "it fails at t = " in command("verify", TRAPS / "short-last-period.toml")[1]


def test_unknown_exits_3_and_leaves_an_old_certificate_alone(tmp_path):
    (tmp_path / "c.json").write_text("old")
    status, output, errors = command("verify", TRAPS / "decimal.toml", "--certificate", tmp_path / "c.json")
    assert status == 3 and "Try" in output and "not written" in errors and (tmp_path / "c.json").read_text() == "old"


def test_json_bounds_hold_as_decimals_and_as_binary():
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
        ["check"],
        ["check", "--problem", ARM],
        ["check", "proof.json", "--resume"],
        ["verify", ARM, "--time", "1"],
        ["verify", ARM, "--jobs", "0"],
        ["verify", ARM, ARM],
        ["verify", ARM, ARM, ARM],
        ["verify", "property.vnnlib", ARM.with_suffix(".onnx")],
        ["verify", CRUISE, "--result", "result.txt"],
    ],
    ids=lambda words: " ".join(getattr(word, "name", word) for word in words),
)
def test_bad_input_exits_2_with_one_line(words):
    status, output, errors = command(*words)
    assert status == 2 and not output and re.fullmatch(r"rigor: [^\n]+\n", errors)


def test_a_fault_exits_4_and_never_1(monkeypatch, capsys):
    monkeypatch.setattr("rigor.cli.files.load_problem", lambda *_, **__: 1 / 0)
    monkeypatch.setattr(sys, "argv", ["rigor", "verify", str(ARM)])
    assert rigor.__main__.main() == 4 and "fault in the program" in capsys.readouterr().err


def test_a_users_text_stays_text(tmp_path):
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


def test_help_has_examples_and_loads_nothing_slow():
    script = "import sys, atexit, rigor.__main__ as m; atexit.register(lambda: print(*sys.modules)); m.main()"
    for words, expected in (
        (["--help"], "examples:"),
        (["verify", "--help"], "examples:"),
        (["--version"], "rigor 0."),
    ):
        done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, check=True)
        assert expected in done.stdout and not {"numpy", "mpmath", "rich"} & set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("option", ["--certificate", "--report", "--plot", "--result", "--checkpoint"])
def test_a_bad_output_is_refused_before_the_work(option, tmp_path, monkeypatch):
    monkeypatch.setattr("rigor.commands.verify.decide", lambda _: pytest.fail("the work has started"))
    monkeypatch.chdir(tmp_path)
    shutil.copy(ARM, "problem")
    shutil.copy(ARM.with_suffix(".onnx"), ".")
    (tmp_path / "link.svg").symlink_to("problem")
    (tmp_path / "hard.svg").hardlink_to("robot-arm.onnx")
    (tmp_path / "folder.svg").mkdir()
    before = sorted(tmp_path.iterdir())
    causes = {"no/a.svg": "does not exist", "folder.svg": "a folder", "problem/a.svg": "not a directory"}
    causes |= {"link.svg": "reads that", "hard.svg": "reads that", "./a.svg": "writes that", "a" * 300 + ".svg": "long"}
    for name, cause in causes.items():
        other = "--result" if option == "--certificate" else "--certificate"
        status, output, errors = command("verify", "problem", option, name, other, "a.svg")
        assert status == 2 and not output and cause in errors and errors.count("\n") == 1
    assert sorted(tmp_path.iterdir()) == before


def test_a_query_is_decided_and_its_certificate_is_tied_to_it(query, tmp_path):
    proof, result = tmp_path / "proof.json", tmp_path / "result.txt"
    network, holds = query(5)
    status, output, _ = command("verify", network, "--json", holds, "--certificate", proof, "--result", result)
    assert status == 0 and json.loads(output)["verdict"] == "safe" and result.read_text() == "unsat\n"
    assert command("check", proof, "--problem", network, holds)[0] == 0
    assert command("check", "--problem", network, holds, proof)[0] == 0
    assert command("check", "--problem", ARM, proof)[0] == command("check", proof, "--problem", *query(6))[0] == 1
    assert command("verify", *query(-5), "--result", result)[0] == 1 and result.read_text().startswith("sat\n((X_0 ")
    assert command("verify", network, holds, "--timeout", 1e-9, "--result", result)[0] == 3
    assert result.read_text() == "timeout\n"


def test_printed_bounds_round_outward_and_inner_ranges_inward():
    result, output = rigor.reach(ARM, gap=0.01), command("reach", ARM, "--gap", 0.01)[1]
    pattern = r"(\w+) +\[(\S+), (\S+)\]\n +\[(\S+), (\S+)\] is attained, excess width <= (\S+)\n"
    printed = {name: list(map(Fraction, numbers)) for name, *numbers in re.findall(pattern, output)}
    assert printed.keys() == result.bounds.keys()
    for name, (low, high, least, most, excess) in printed.items():
        span, inner = result.bounds[name], result.inner[name]
        assert low <= span.lo <= inner[0] <= least < most <= inner[1] <= span.hi <= high
        assert result.excess[name] <= excess <= Fraction(1, 100)


def test_a_result_names_its_arithmetic(tmp_path):
    (tmp_path / "p.toml").write_text(
        '[inputs]\nx = [0, 1]\n[network]\nlayers = [{weights = [[2]], bias = [0]}]\noutputs = ["y"]\n'
        'arithmetic = "float32"\n[[require]]\nalways = "y < 1"\n'
    )
    found = command("verify", tmp_path / "p.toml", "--certificate", tmp_path / "c.json")[1]
    assert re.search("in the (separate|fused) execution", found)
    for output in (found, command("check", tmp_path / "c.json")[1], command("reach", tmp_path / "p.toml")[1]):
        assert output.endswith(" s, float32 arithmetic\n")


def test_lipschitz_bounds_are_printed_saved_and_checked(tmp_path):
    proof = tmp_path / "proof.json"
    status, output, _ = command("lipschitz", ARM, "--json", "--gap", 0.5, "--excess", 1, "--certificate", proof)
    result = json.loads(output)
    assert status == 0 and 0 < result["local"] <= result["global"] and result["excess_width"] > 0
    status, output, _ = command("check", proof, "--problem", ARM)
    assert status == 0 and output.startswith("accepted: lipschitz") and output.endswith("real arithmetic\n")
    status, output, _ = command("lipschitz", ARM, "--gap", 1e-6, "--max-cells", 2)
    assert status == 3 and "real arithmetic" in output


def test_claims_are_confirmed_or_refuted_and_their_certificate_is_tied_to_them(tmp_path):
    wide, narrow, proof = tmp_path / "wide.json", tmp_path / "narrow.json", tmp_path / "proof.json"
    wide.write_text('{"bounds": {"x": [-20, 20]}}')
    narrow.write_text('{"bounds": {"x": [-1, 0]}}')
    status, output, _ = command("crosscheck", ARM, wide, "--certificate", proof, "--numbers", "decimal")
    assert status == 0 and output.startswith("confirmed") and "real arithmetic" in output
    assert command("check", proof, "--problem", ARM, "--claims", wide, "--numbers", "decimal")[0] == 0
    assert command("check", proof, "--problem", ARM, "--claims", narrow)[0] == 1
    status, output, _ = command("crosscheck", ARM, narrow, "--json")
    assert status == 1 and json.loads(output)["verdict"] == "refuted"
    assert (
        command("crosscheck", ARM, wide, "--certificate", wide)[0] == command("check", proof, "--claims", wide)[0] == 2
    )


def test_a_reported_verdict_on_a_query_is_judged(query, tmp_path):
    (tmp_path / "result.txt").write_text("unsat\n")
    assert [command("crosscheck", *query(limit), tmp_path / "result.txt")[0] for limit in (5, -5)] == [0, 1]


def test_plots_and_reports_are_written_for_every_verdict(tmp_path):
    proof, plot, report = tmp_path / "proof.json", tmp_path / "plot.svg", tmp_path / "report.html"
    runs = [
        (["verify", ARM, "--certificate", proof], 0, "safe"),
        (["check", proof, "--problem", ARM], 0, "safe"),
        (["check", proof, "--problem", CRUISE], 1, "rejected"),
        (["verify", ARM, "--timeout", 1e-9, "--certificate", proof], 3, "unknown"),
        (["reach", TRAPS / "short-last-period.toml"], 0, "enclosed"),
    ]
    for words, status, verdict in runs:
        assert command(*words, "--plot", plot, "--report", report)[0] == status
        assert "<svg" in plot.read_text() and verdict in report.read_text().lower()
        assert (hashlib.sha256(proof.read_bytes()).hexdigest() in report.read_text()) == (status < 3 and proof in words)
        plot.unlink()
        report.unlink()
    status, output, errors = command("verify", ARM, "--plot", tmp_path / "plot.doc")
    assert status == 2 and not output and ".png" in errors
