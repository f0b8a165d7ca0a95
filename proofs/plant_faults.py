"""Plants each fault of faults.toml in a copy of the kernel, and requires a test of soundness to fail.

    python proofs/plant_faults.py [WORD ...] [--whole-suite]

The checkout is only read. Needs the extra `test`, and a system that can fork.
"""

from __future__ import annotations

import argparse
import importlib
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
_COPIED = ("rigor", "tests", "examples", "proofs", "docs", "README.md", "pyproject.toml", "setup.cfg")
# Importing these takes longer than most of the tests do, so it is done once, before forking.
_LIBRARIES = ("pytest", "hypothesis.strategies", "flint", "scipy.integrate", "scipy.optimize", "sympy", "onnx")
_OPTIONS = ("-x", "-q", "-o", "addopts=", "-p", "no:cacheprovider", "-p", "hypothesispytest", "--tb=short")


def _test_file(module: str) -> str:
    """No two files of tests have the same name, whatever their folders."""
    (path,) = (ROOT / "tests").rglob(f"test_{module}.py")
    return path.relative_to(ROOT).as_posix()


class Fault(NamedTuple):
    """`old` becomes `new` in a module of the kernel. Each of `tests` is MODULE::TEST, without the two `test_`."""

    module: str
    name: str
    old: str
    new: str
    tests: list[str]

    def __str__(self) -> str:
        return f"{self.module}: {self.name}"

    def file(self, root: Path) -> Path:
        return root / "rigor" / "kernel" / f"{self.module}.py"

    def planted(self, source: str) -> str:
        """Raises ValueError unless the fault has exactly one place in `source`, and leaves it valid Python."""
        if (count := source.count(self.old)) != 1:
            raise ValueError(f"its text occurs {count} times in {self.module}.py")
        changed = source.replace(self.old, self.new)
        try:
            compile(changed, self.module, "exec")
        except SyntaxError as error:
            raise ValueError(f"it breaks the syntax of {self.module}.py: {error}") from None
        return changed

    @property
    def test_ids(self) -> list[str]:
        pairs = [test.split("::", 1) for test in self.tests]
        return [f"{_test_file(module)}::test_{name}" for module, name in pairs]


class Outcome(NamedTuple):
    """`kind` is "passed", "assertion" or "error". A failure has its `test`, and the assertion or the cause."""

    kind: str
    test: str = ""
    detail: str = ""


def read_faults() -> list[Fault]:
    tables = tomllib.loads((ROOT / "proofs" / "faults.toml").read_text())
    return [Fault(module, **entry) for module, entries in tables.items() for entry in entries]


class _Recorder:
    """A pytest plugin that keeps the first failure."""

    def __init__(self, tree: Path) -> None:
        self.tree = tree
        self.failure: Outcome | None = None

    def pytest_collection(self) -> None:
        from hypothesis import Phase, settings

        phases = (Phase.explicit, Phase.generate)
        settings.register_profile("faults", settings.default, phases=phases, report_multiple_bugs=False)
        settings.load_profile("faults")
        if not Path(str(importlib.import_module("rigor").__file__)).is_relative_to(self.tree):
            raise RuntimeError("the tests would run another copy of rigor")

    def pytest_exception_interact(self, node: Any, call: Any) -> None:
        error, frames = call.excinfo, call.excinfo.traceback
        ours = [frame for frame in frames if Path(frame.path).is_relative_to(self.tree / "tests")]
        is_assertion = error.errisinstance(AssertionError) and ours[-1:] == frames[-1:]
        if ours and (is_assertion or error.exconly().startswith("Failed: DID NOT RAISE")):
            found = Outcome("assertion", node.nodeid, str(ours[-1].statement).strip().splitlines()[0])
        else:
            found = Outcome("error", node.nodeid, error.exconly().splitlines()[0])
        self.failure = self.failure or found


def _run_here(tree: Path, tests: Sequence[str], channel: Connection) -> None:
    import pytest

    os.setsid()
    os.chdir(tree)
    os.environ.update(PYTHONPATH=str(tree), PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")
    sys.path.insert(0, str(tree))
    sys.dont_write_bytecode, sys.pycache_prefix = False, None
    with open(os.devnull, "w") as sink:
        os.dup2(sink.fileno(), 1)
    recorder = _Recorder(tree)
    status = pytest.main([*_OPTIONS, *tests], plugins=[recorder])
    channel.send(
        recorder.failure or (Outcome("error", "", f"pytest exited with {status}") if status else Outcome("passed"))
    )


def run_tests(tree: Path, tests: Sequence[str], seconds: float) -> Outcome:
    """In a process of its own, which imports rigor afresh from `tree`."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=_run_here, args=(tree, tests, sender))
    process.start()
    sender.close()
    try:
        outcome: Outcome = receiver.recv() if receiver.poll(seconds) else Outcome("error", "", "the time ran out")
    except EOFError:
        outcome = Outcome("error", "", "pytest died")
    finally:
        with suppress(ProcessLookupError, PermissionError):  # with any workers that a test has started
            os.killpg(process.pid or 0, signal.SIGKILL)
        process.join()
    return outcome


@contextmanager
def copy_of_checkout() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="rigor-faults-") as folder:
        tree = Path(folder).resolve() / "rigor"
        shutil.copytree(ROOT, tree, ignore=_left_out)
        if (ROOT.parent / "shared").is_dir():
            (tree.parent / "shared").symlink_to(ROOT.parent / "shared")
        yield tree


def _left_out(folder: str, names: list[str]) -> list[str]:
    return [name for name in names if name == "__pycache__" or (Path(folder) == ROOT and name not in _COPIED)]


def _write(file: Path, source: str) -> None:
    """Python would take an edit of the same length within the same second for no edit."""
    file.write_text(source)
    for cached in file.parent.glob(f"__pycache__/{file.stem}.*"):
        cached.unlink()


def _cpu_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def try_fault(tree: Path, fault: Fault, seconds: float, *, whole_suite: bool = False) -> tuple[Outcome, str]:
    """The outcome of its own tests, and a report. Only "assertion" is a catch."""
    file = fault.file(tree)
    source = file.read_text()
    try:
        _write(file, fault.planted(source))
    except ValueError as error:
        return Outcome("error"), f"STALE     {fault}\n          {error}"
    try:
        before = _cpu_seconds()
        outcome = run_tests(tree, fault.test_ids, seconds)
        label = {"assertion": "caught", "passed": "SURVIVED", "error": "NO CATCH"}[outcome.kind]
        lines = [f"{label:9} {fault} ({_cpu_seconds() - before:.1f} s)", outcome.test, outcome.detail]
        if whole_suite and outcome.kind != "assertion":
            other = run_tests(tree, ["tests", "--ignore=tests/docs/test_proofs.py"], 10 * seconds)
            lines += [f"the whole suite: {other.kind} {other.test}", other.detail]
    finally:
        _write(file, source)
    return outcome, "\n          ".join(filter(None, lines))


def main() -> int:
    parser = argparse.ArgumentParser(description="Plant soundness faults in a copy of the kernel, one at a time.")
    parser.add_argument("words", nargs="*", help="plant only the faults whose module or name contains one of these")
    parser.add_argument("--whole-suite", action="store_true", help="look for a test that notices each survivor")
    parser.add_argument("--timeout", type=float, default=600, help="seconds for the tests of one fault (600)")
    options = parser.parse_args()
    faults = [fault for fault in read_faults() if any(word in str(fault) for word in options.words or [""])]
    if not faults:
        parser.error("no fault has such a name")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for library in _LIBRARIES:
        importlib.import_module(library)

    catches = []
    with copy_of_checkout() as tree:
        for fault in faults:
            outcome, report = try_fault(tree, fault, options.timeout, whole_suite=options.whole_suite)
            print(report, flush=True)
            catches += [outcome.test] * (outcome.kind == "assertion")
        # A test that fails anyway has caught nothing.
        control = run_tests(tree, sorted(set(catches)), 10 * options.timeout) if catches else Outcome("passed")
    if control.kind != "passed":
        print(f"{control.test} fails without any fault: {control.detail}")
        return 1
    print(f"{len(catches)} of {len(faults)} faults were caught, by tests that pass without them.")
    return int(len(catches) < len(faults))


if __name__ == "__main__":
    sys.exit(main())
