"""The ARCH-COMP instances that one cell decides. examples/benchmarks/run.py runs and times them all."""

import csv
import subprocess
import sys

import pytest
from oracle import ROOT

import rigor

FOLDER = ROOT / "examples/benchmarks"
INSTANCES = list(csv.DictReader((FOLDER / "instances.csv").read_text().splitlines()))
QUICK = [row for row in INSTANCES if row["budget_seconds"] and int(row["budget_seconds"]) < 100]


@pytest.mark.parametrize("row", QUICK, ids=lambda row: row["instance"])
def test_verdict(shared, row):
    problem = rigor.load_problem(FOLDER / f"{row['instance']}.toml", networks=shared / "arch-comp")
    result = rigor.verify(problem, jobs=1)
    assert result.verdict == row["verdict"] == rigor.check(result.certificate, problem=problem).verdict
    if result.verdict == "safe" and row["sampled_margin"]:  # the table is rounded to its last digit
        assert min(requirement.margin for requirement in result.requirements) < float(row["sampled_margin"]) + 0.005


def test_the_runner_prints_a_table(shared):
    command = [sys.executable, FOLDER / "run.py", "--networks", shared / "arch-comp", "single-pendulum"]
    row = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[2]
    assert [cell.strip() for cell in row.split("|")[1:4]] == ["single-pendulum", "safe", "1"]
