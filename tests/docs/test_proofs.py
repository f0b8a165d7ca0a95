"""What is kept in proofs/: the stored certificates, the planted faults and the links."""

import ast
import functools
import importlib.util
import itertools
import json
import re
import subprocess
import sys
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt
from oracle import ROOT

import rigor

STORE = ROOT / "proofs/certificates"
PAGES = [ROOT / "README.md", *sorted(page for name in ("docs", "proofs") for page in (ROOT / name).rglob("*.md"))]

_spec = importlib.util.spec_from_file_location("plant_faults", ROOT / "proofs/plant_faults.py")
plant_faults = sys.modules["plant_faults"] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(plant_faults)


@functools.cache
def defined_names(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    return {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}


@pytest.mark.parametrize("path", sorted(STORE.glob("*.json")), ids=lambda path: path.stem)
def test_a_stored_certificate_still_proves_its_claim_of_its_problem(path):
    name = path.name.partition(".")[0] + ".toml"
    (problem,) = (folder / name for folder in (STORE, ROOT / "examples") if (folder / name).exists())
    result = rigor.check(path, problem=problem, jobs=1)
    assert result.verdict == json.loads(path.read_text())["claim"]["verdict"], result.reason


def test_every_stored_certificate_is_listed():
    listed = re.findall(r"\]\(([^)]+\.json)\)", (STORE / "README.md").read_text())
    assert sorted(listed) == sorted(path.name for path in STORE.glob("*.json"))


@pytest.mark.parametrize("fault", plant_faults.read_faults(), ids=str)
def test_a_planted_fault_still_applies(fault):
    """If this fails after a change to the kernel, bring the fault's text in proofs/faults.toml up to date."""
    source = fault.file(ROOT).read_text()
    assert ast.dump(ast.parse(fault.planted(source))) != ast.dump(ast.parse(source)) and fault.tests
    for file, test in (test_id.split("::", 1) for test_id in fault.test_ids):
        assert test.partition("[")[0] in defined_names(ROOT / file)


@pytest.mark.skipif(sys.platform == "win32", reason="the script forks")
def test_only_a_failed_assertion_is_a_catch():
    """The script is run on a list of its own, in a copy of the checkout."""
    edits = {"sound": "if len(pending):", "unsound": "if False:", "crash": "if pending[0]:"}
    listed = [(name, "if pending:", new) for name, new in edits.items()] + [("gone", "if absent:", "")]
    entry = '[["problem/tree"]]\nname = "{}"\nold = "{}"\nnew = "{}"\ntests = ["forgeries::rejected[{}]"]\n'
    with plant_faults.copy_of_checkout() as tree:
        cases = ["missing_cell", "missing_cell", "margin_too_large", "missing_cell"]
        (tree / "proofs/faults.toml").write_text(
            "".join(entry.format(*e, c) for e, c in zip(listed, cases, strict=True))
        )
        done = subprocess.run([sys.executable, tree / "proofs/plant_faults.py"], capture_output=True, text=True)
        assert (tree / "rigor/kernel/problem/tree.py").read_text() == (
            ROOT / "rigor/kernel/problem/tree.py"
        ).read_text()
    assert re.findall(r"^(\S.*?) +problem/tree:", done.stdout, re.M) == ["SURVIVED", "caught", "NO CATCH", "STALE"], (
        done.stderr
    )
    assert done.returncode == 1 and "1 of 4 faults were caught" in done.stdout


@functools.cache
def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text())


def anchors(page):
    """As GitHub makes them from the headings."""
    pairs = itertools.pairwise(tokens(page))
    titles = ["".join(part.content for part in text.children) for tag, text in pairs if tag.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    """Each relative target, with the link's text if that is code."""
    for parts in (token.children for token in tokens(page) if token.children):
        for part, following in zip(parts, [*parts[1:], parts[-1]], strict=True):
            target = urlsplit(part.attrs.get("href") or part.attrs.get("src") or "")
            if part.type in ("link_open", "image") and not target.scheme:
                yield target, following.content if following.type == "code_inline" else ""


def resolves(page, target, code):
    file = page.parent / unquote(target.path) if target.path else page
    if not file.exists() or not file.resolve().is_relative_to(ROOT):
        return False
    if file.suffix == ".py" and code.isidentifier():
        return code in defined_names(file)
    return file.suffix != ".md" or not target.fragment or unquote(target.fragment) in anchors(file)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_headings_and_functions_that_exist(page):
    assert not [f"{code} {target.geturl()}" for target, code in links(page) if not resolves(page, target, code)]


def test_the_index_names_every_proof():
    indexed = {target.path for target, _ in links(ROOT / "proofs/README.md")}
    assert {page.name for page in (ROOT / "proofs").glob("*.md")} - indexed == {"README.md"}
