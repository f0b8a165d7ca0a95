"""Runs the manual: each page from its top, in a folder that has examples/."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
from oracle import ROOT
from running import command

from rigor.cli.arguments import _COMMANDS, _OPTIONS, parse

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEED_TORCH = ["gymnasium.md"]  # tests/learning runs it


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), flags=re.S | re.M)


def in_a_shell(line):
    script = f'rigor() {{ {shlex.quote(sys.executable)} -m rigor "$@"; }}\n{line}'
    done = subprocess.run(["bash", "-o", "pipefail", "-c", script], capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


def run_line(line):
    """It must exit with 0, unless a comment says "exits N". Plain words need no process of their own."""
    is_plain = re.fullmatch(r"rigor \w[\w ./=-]*", line)
    status, output, errors = command(*line.split()[1:]) if is_plain else in_a_shell(line)
    expected = re.search(r"#.*\bexits (\d)", line)
    assert status == (int(expected[1]) if expected else 0), f"{line}\n{output}{errors}"


@pytest.mark.parametrize("page", [page for page in PAGES if page.name not in NEED_TORCH], ids=lambda page: page.name)
def test_the_page_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for line in re.findall(r"^rigor .*", text.replace("\\\n", " "), flags=re.M):
                run_line(line)
        elif file := re.match(r"[#;] ([\w.-]+\.(?:toml|vnnlib|csv))\n", text):  # a file for the commands after it
            (tmp_path / file[1]).write_text(text)


def test_the_problems_in_the_docs_are_safe(tmp_path):
    problems = [text for language, text in blocks(ROOT / "docs/problem-file.md") if language == "toml"]
    assert problems
    for text in problems:
        (tmp_path / "problem.toml").write_text(text)
        assert command("verify", tmp_path / "problem.toml", "--certificate", tmp_path / "proof.json")[0] == 0


def test_every_command_and_option_is_in_the_manual_and_every_example_of_the_help_parses():
    page = (ROOT / "docs/command-line.md").read_text()
    assert not [option for option in _OPTIONS if f"`--{option}" not in page]
    for name, entry in _COMMANDS.items():
        assert f"`rigor {name} " in page
        assert all(parse([name, *example.split()]).files for example in entry.examples)
