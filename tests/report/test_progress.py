import os
import pickle
import re
import subprocess
import sys

import pytest
from running import MANY_CELLS, plain_proof, started

import rigor

pty = pytest.importorskip("pty")
COLOUR = r"\x1b\[[0-9;]*[349][0-9](;[0-9]+)*m"


def on_a_terminal(*words, **variables):
    """(output, what the terminal got) with standard error on a terminal."""
    ours, theirs = pty.openpty()
    kept = {key: value for key, value in os.environ.items() if "COLOR" not in key}
    environment, seen = kept | {"TERM": "xterm-256color", "COLUMNS": "100", **variables}, b""
    with started("rigor", *words, stderr=theirs, env=environment) as process, open(ours, "rb", 0) as terminal:
        os.close(theirs)
        try:
            while piece := terminal.read(1 << 16):
                seen += piece
        except OSError:  # how Linux says that the other end has closed
            pass
        return process.communicate()[0], seen.decode()


def test_a_terminal_shows_the_share_the_cells_and_the_time(tmp_path):
    output, seen = on_a_terminal("verify", MANY_CELLS, "--jobs", 2, "--certificate", tmp_path / "c")
    assert output.startswith("safe") and "\x1b" not in output
    assert re.search(r"verify 100\.0% proved, \d+ cells, 0 waiting, \d:\d\d:\d\d", seen) and re.search(COLOUR, seen)
    assert seen.endswith("\x1b[2K")  # the line is erased

    seen = on_a_terminal("check", tmp_path / "c", NO_COLOR="1")[1]
    assert "100.0% replayed" in seen and not re.search(COLOUR, seen)
    assert on_a_terminal("check", tmp_path / "c", TERM="dumb")[1] == ""


def test_a_pipe_gets_no_progress(tmp_path):
    words = [sys.executable, "-m", "rigor", "verify", MANY_CELLS, "--certificate", tmp_path / "c"]
    done = subprocess.run(words, capture_output=True, env=os.environ | {"FORCE_COLOR": "1"}, check=True)
    assert done.stderr == b"" and b"\x1b" not in done.stdout


def test_the_library_is_silent_and_calls_back_with_text_and_figures(capfd):
    seen, replayed = [], []
    result = rigor.verify(MANY_CELLS, progress=seen.append, jobs=2)
    rigor.check(plain_proof(), progress=replayed.append, jobs=1)
    assert capfd.readouterr() == ("", "")
    for reports in (seen, replayed):
        assert all(isinstance(report, str) for report in reports) and reports[0].share < 1
        assert [report.share for report in reports] == sorted(report.share for report in reports)
        assert (reports[-1].share, reports[-1].cells, reports[-1].waiting) == (1, result.cells, 0)
    assert re.fullmatch(rf"100\.0% done in {result.cells} cells, at depth \d+", seen[-1])
    assert pickle.loads(pickle.dumps(seen[-1])).cells == result.cells
