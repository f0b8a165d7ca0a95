"""Runs docs/gymnasium.md. The tests in this folder need the extra `learning`, and run only when it is named."""

import importlib.util

from oracle import ROOT


def test_the_page_runs(tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("manual", ROOT / "tests/docs/test_docs.py")
    spec.loader.exec_module(manual := importlib.util.module_from_spec(spec))
    manual.test_the_page_runs(ROOT / "docs/gymnasium.md", tmp_path, monkeypatch)
    assert (tmp_path / "pendulum.html").exists()
