"""The HTML report, as a reviewer sees it in Chromium."""

import base64
import functools
import hashlib
import html
import os
import re
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

import rigor
from rigor.queries import load_query
from rigor.report.html import write_report
from rigor.report.html_sources import command_line
from rigor.results.evidence import Evidence

ROOT = Path(__file__).parents[2]
DECAY = """
name = "Decay"
horizon = 1
[parameters]
k = [1, 1.1]
[states]
x = [1, 2]
[dynamics]
x = "-k*x"
[[require]]
always = "x > {}"
"""
MARKUP = '</title></pre><script>document.title="run"</script><img src="missing.png"> {{ 7*7 }} $\\frac{$ &amp;'


def doubling(condition, **more):
    network = {"layers": [([[2]], [0], "linear")], "outputs": ["y"]} | more.pop("network", {})
    return rigor.Problem(inputs={"a": [0, 1]}, network=network, require=[{"always": condition}], **more)


@functools.cache
def safe():
    return rigor.verify(doubling("y < 3"), jobs=1)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (chromium and driver):
        if os.environ.get("RIGOR_REQUIRE_SHARED"):
            pytest.fail("chromium and chromedriver must be on PATH")
        pytest.skip("needs chromium and chromedriver on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-sync disable-dev-shm-usage"
    flags += " disable-background-networking disable-component-update no-proxy-server"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)  # Chromium refuses root otherwise
    for flag in (*flags.split(), f"user-data-dir={tmp_path_factory.mktemp('chromium')}"):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # With the driver's path given, selenium looks for nothing and downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


class Page:
    def __init__(self, browser, path):
        self.browser = browser
        browser.get_log("browser")
        browser.get(path.as_uri())
        assert browser.get_log("browser") == []  # whatever the policy blocks is logged
        assert self.run("performance.getEntriesByType('resource').length + document.scripts.length") == 0
        assert self.run("[...document.images].every(i => i.src.startsWith('data:') && i.naturalWidth > 500)")

    def run(self, expression):
        return self.browser.execute_script(f"return {expression}")

    def texts(self, selector):
        return [element.text for element in self.browser.find_elements("css selector", selector)]

    def text(self, selector):
        (found,) = self.texts(selector)
        return found

    def style(self, selector, name):
        return self.browser.find_element("css selector", selector).value_of_css_property(name)


@pytest.fixture
def opened(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def opened(result, **sources):
        write_report(result, "report.html", **sources)
        return Page(browser, tmp_path / "report.html")

    return opened


def shell(commands):
    """Run what a page shows, with this checkout's rigor."""
    script = f'set -e; rigor() {{ "$PYTHON" -m rigor "$@"; }}; python3() {{ "$PYTHON" "$@"; }}\n{commands}'
    environment = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(ROOT)}
    return subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True, check=True).stdout


def source_of(result, folder, **sources):
    write_report(result, folder / "report.html", **sources)
    return html.unescape((folder / "report.html").read_text(encoding="utf-8"))


def test_a_reviewer_can_reproduce_all_that_a_safe_page_says(opened):
    problem, certificate = Path("it's a $(problem).toml"), "-proof; two\nlines.json.gz"
    problem.write_text(DECAY.format(0.25))
    result = rigor.verify(problem, jobs=1)
    result.certificate.save(certificate)
    page = opened(result, certificate=certificate, problem=problem)

    assert page.text("#verdict") == "Safe" and page.browser.title.startswith("Safe: Decay")
    assert page.style(".verdict", "border-top-style") == "solid"  # so the policy lets the style sheet through
    assert page.text("#statement") == rigor.check(certificate).statement
    text, status, margin, _ = page.texts("#margins td")
    assert (text, status) == ("always x > 0.25", "holds")
    assert 0 <= result.requirements[0].margin - float(margin.removeprefix("≥ ")) < 1e-6
    assert "range (k)" in page.text("#assumptions") and "after t = 1" in page.text("#assumptions")
    assert len(page.texts("img")) == 2

    assert shell(page.text("#replay-command")).startswith("accepted: safe")
    digests = page.texts(".digest")
    assert digests[0] == hashlib.sha256(Path(certificate).read_bytes()).hexdigest()
    assert len(digests) == 3 and set(re.findall("[0-9a-f]{64}", shell(page.text("#hash-commands")))) == set(digests)

    printed = base64.b64decode(page.browser.print_page())
    assert 1 <= len(re.findall(rb"/Type\s*/Page\b", printed)) <= 4
    replayed = opened(rigor.check(certificate, problem=problem), certificate=certificate, problem=problem)
    assert replayed.texts(".digest") == digests and replayed.texts("#margins td") == [text, status, margin]
    assert "replayed" in replayed.text("#reason")


def test_an_unsaved_certificate_can_be_made_again(opened):
    Path("p.toml").write_text(DECAY.format(0.5))
    result = rigor.reach("p.toml", gap=1, jobs=1)
    page = opened(result, problem="p.toml", command=["reach", "p.toml", "--gap", "1", "--jobs", "1"])
    assert page.text("#verdict") == "Enclosed" and not page.texts("#margins")
    name, *ranges = page.texts("#bounds td")
    (low, high), (least, most) = (map(Fraction, text.strip("[]").split(", ")) for text in ranges)
    assert name == "x" and least <= low <= result.bounds["x"].lo and result.bounds["x"].hi <= high < 2 <= most
    output = shell("\n".join(page.texts("#save-command, #hash-commands")))
    assert set(re.findall("[0-9a-f]{64}", output)) == set(page.texts(".digest"))


def test_a_counterexample(opened):
    result = rigor.verify(doubling("y < 1.5"), jobs=1)
    page = opened(rigor.check(result.certificate))
    assert page.text("#verdict") == "Unsafe" and page.texts("#margins td")[1] == "broken"
    value = Fraction(page.text("#counterexample li").removeprefix("a = "))
    assert value == result.counterexample.values["a"]
    assert Fraction(3, 2) - 2 * value <= Fraction(page.texts("#margins td")[2].removeprefix("≤ ")) <= 0


def forged():
    return rigor.check({**safe().certificate.document, "claim": {"verdict": "safe", "margins": ["2"]}})


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: rigor.verify(doubling("y - 2*a < 0.1"), method="uniform", tolerance=0.5, jobs=1), "Unknown"),
        (lambda: rigor.reach(rigor.Problem(horizon=1, states={"x": -1}, dynamics={"x": "log(x)"}), jobs=1), "Unknown"),
        (forged, "Rejected"),
        (lambda: rigor.check(safe().certificate, problem=doubling("y < 1")), "Rejected"),
        (lambda: rigor.check(safe().certificate, timeout=1e-9), "Not checked"),
    ],
    ids=["unknown", "incomplete", "forged", "another problem", "out of time"],
)
def test_no_proof_never_looks_like_one(opened, make, word):
    result = make()
    page = opened(result)
    assert page.text("#verdict") == word and page.text(".meaning").startswith("This is not a proof.")
    assert page.text("#reason") == " ".join(result.reason.split())
    assert page.style(".verdict", "border-top-style") == "dashed"
    assert not page.texts("#statement, #assumptions, #bounds, #replay, .holds")


def test_names_stay_text_and_within_the_page(opened):
    name = f"{MARKUP} \u202e {'long' * 60}"
    page = opened(rigor.verify(doubling("y < 3", name=name), jobs=1), command=["verify", MARKUP])
    assert page.text("#name") == name.replace("\u202e", "\\u202e")
    assert page.browser.title.startswith(f"Safe: {MARKUP}") and "<script>" in page.text("#statement")
    page.browser.set_window_size(500, 800)
    assert page.run("document.documentElement.scrollWidth <= document.documentElement.clientWidth")
    page = opened(rigor.check({**safe().certificate.document, "claim": {"verdict": "<script>1</script>"}}))
    assert "<script>" in page.text("#reason")


def test_the_policy_blocks_what_a_page_might_load(opened, tmp_path):
    shutil.copy(ROOT / "docs/flowpipe.png", tmp_path)
    load = """const done = arguments[0], image = new Image();
        image.onload = () => done("loaded"); image.onerror = () => done("blocked"); image.src = "flowpipe.png";"""
    assert opened(forged()).browser.execute_async_script(load) == "blocked"


@pytest.mark.parametrize("word", ["plain", "", "a b", "it's", "$HOME `id` *", "a\nb'\\n", "é\u202e", "\udcff"])
def test_the_shell_reads_a_word_as_it_was(word):
    line = command_line("printf", "%s", word)
    assert line.isprintable() and subprocess.check_output(["bash", "-c", line]) == os.fsencode(word)


def test_files_are_hashed_only_if_they_hold_the_problem(tmp_path):
    problem = Path(shutil.copy(ROOT / "examples/robot-arm.toml", tmp_path))
    sources = {"problem": problem, "networks": ROOT / "examples"}
    result = rigor.verify(rigor.load_problem(problem, networks=ROOT / "examples"), jobs=1)
    network = hashlib.sha256((ROOT / "examples/robot-arm.onnx").read_bytes()).hexdigest()
    page = source_of(result, tmp_path, **sources)
    assert network in page and "--networks" in page and "exact real arithmetic" in page
    problem.write_text(problem.read_text().replace("15.5", "10"))
    page = source_of(result, tmp_path, **sources)
    assert "do not hold the problem" in page and hashlib.sha256(problem.read_bytes()).hexdigest() not in page


def test_a_query_is_replayed_with_both_of_its_files(tmp_path):
    network, query = ROOT / "examples/robot-arm.onnx", tmp_path / "q.vnnlib"
    names = "".join(f"(declare-const {name} Real)" for name in ("X_0", "X_1", "Y_0", "Y_1"))
    ranges = "".join(f"(assert (>= X_{i} 1.1))(assert (<= X_{i} 1.2))" for i in (0, 1))
    query.write_text(f"{names}{ranges}(assert (>= Y_0 100))")
    page = source_of(rigor.verify(load_query(network, query), jobs=1), tmp_path, problem=(network, query))
    assert command_line("--problem", str(network), str(query)) in page
    assert all(hashlib.sha256(path.read_bytes()).hexdigest() in page for path in (network, query))


def test_the_arithmetic_is_an_assumption(tmp_path):
    page = source_of(rigor.verify(doubling("y < 3", network={"arithmetic": "float32"}), jobs=1), tmp_path)
    assert "IEEE 754 float32" in page and "are not covered" not in page


def test_a_verdict_without_plots_still_has_its_statement(tmp_path):
    evidence = Evidence(doubling("y < 3").system, {"verdict": "lipschitz"}, {})
    result = rigor.CheckResult(True, "lipschitz", "y changes at most twice as fast as a", "", 0, 0.0, evidence=evidence)
    page = source_of(result, tmp_path)
    assert ">Lipschitz bound</h1>" in page and result.statement in page and "<img" not in page


def test_bad_arguments_leave_an_earlier_page_alone(tmp_path):
    (path := tmp_path / "report.html").write_text("earlier")
    rigor.verify(doubling("y < 4"), jobs=1).certificate.save(other := tmp_path / "other.json")
    for result, sources, message in [
        (safe(), {"certificate": other}, "not the certificate of the result"),
        (safe(), {"certificate": tmp_path / "none.json"}, "no such file"),
        (safe(), {"certificate": safe().certificate}, "the name of its file"),
        (safe(), {"problem": doubling("y < 3")}, "expected a file name"),
        ("safe", {}, "Expected a result"),
    ]:
        with pytest.raises(rigor.InputError, match=message):
            write_report(result, path, **sources)
    assert path.read_text() == "earlier"
    with pytest.raises(rigor.InputError, match="cannot be written"):
        write_report(forged(), tmp_path / "no" / "report.html")
