"""The scripts in examples/ that draw pictures."""

import runpy
import sys
from pathlib import Path

import pytest
from PIL import Image

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch):
    def run(script, *words):
        monkeypatch.setattr(sys, "argv", [script, *map(str, words)])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")

    return run


def test_the_papers_table_and_figures(run, shared, tmp_path, capsys):
    run("paper/reproduce.py", shared / "paper", "--output", tmp_path)
    guided, uniform = (
        [c.strip() for c in row.split("|")] for row in (tmp_path / "table.md").read_text().splitlines()[2:]
    )
    assert 300 <= int(guided[2]) <= 530 and uniform[2] == "16,384"
    assert guided[6:8] == uniform[6:8] == ["[-12.025793, 1.1173313]", "[2.8431711, 14.890237]"]
    assert "safe, with a margin of 19." in capsys.readouterr().out
    assert len({picture.read_bytes() for picture in tmp_path.glob("*.png")}) == 5


def test_the_paper_names_a_missing_network(run, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        run("paper/reproduce.py", tmp_path)
    assert "has no data_robot.mat" in capsys.readouterr().err


def test_the_readmes_picture(run, tmp_path):
    run("picture.py", tmp_path / "new.png")
    with Image.open(tmp_path / "new.png") as new, Image.open(EXAMPLES.parent / "docs/flowpipe.png") as committed:
        assert new.size == committed.size
