"""The table of docs/trust.md that says how many lines each kind of verdict rests on."""

import importlib.util
import re
import sys
from pathlib import Path

import pytest
from oracle import ROOT

import rigor

_spec = importlib.util.spec_from_file_location("count_lines", ROOT / "proofs/count_lines.py")
count_lines = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(count_lines)


def test_the_table_is_up_to_date():
    """If this fails, run `python proofs/count_lines.py --write`."""
    rows = count_lines.PAGE.read_text().partition(count_lines.HEADING)[2].partition("\n\n")[0]
    stated = {name: int(count.replace(",", "")) for name, count in re.findall(r"\| (.*) \| (.*) \|", rows)}
    assert stated == pytest.approx(count_lines.counts(), rel=0.04)


def test_all_verdicts_together_rest_on_the_whole_kernel():
    assert set(count_lines.modules(count_lines.PARTS)) == set(count_lines.KERNEL.rglob("*.py"))


@pytest.mark.parametrize(
    ("name", "parts"),
    [("tilts.safe", {"network"}), ("fused.unsafe", {"network", "floats"}), ("too-slow.unsafe", {"plant"})],
)
def test_a_check_calls_only_what_is_counted(name, parts):
    path, files = ROOT / f"proofs/certificates/{name}.json", set()
    assert rigor.check(path, jobs=1).accepted  # which also imports everything
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        rigor.check(path, jobs=1)
    finally:
        sys.setprofile(None)
    called = {Path(file) for file in files if Path(file).is_relative_to(count_lines.KERNEL)}
    assert count_lines.KERNEL / "checker.py" in called and called <= set(count_lines.modules(parts))
