"""Running Coq."""

import fcntl
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

from .errors import CannotRun, Rejected
from .hints import MOST_FLIGHTS

HOME = Path(__file__).resolve().parents[1]
INSTALL = "On Debian or Ubuntu: apt-get install coq libcoq-interval make. With opam: opam install coq-interval."
SUMMARY = re.compile(r"= \((\d+)%N, (?:None|Some \((\w+), (\d+)%Z, (\d+)%Z\))\)")
OBSTACLES = {
    "Domain": "a function may leave its domain",
    "Requirement": "a requirement may fail, or hold by less than its margin",
    "Eventuality": "an eventually was not met with its margin",
    "Dynamics": "no step could be taken",
}


def is_installed() -> bool:
    if not all(map(shutil.which, ("coqc", "coqdep", "make"))):
        return False
    where = subprocess.run(["coqc", "-where"], capture_output=True, text=True).stdout.strip()
    folders = [Path(where, "user-contrib"), *map(Path, os.environ.get("COQPATH", "").split(os.pathsep))]
    return any((folder / "Interval" / "Tactic.vo").exists() for folder in folders)


def build() -> None:
    """Compile whatever is out of date. The lock is for checks that start together."""
    if not is_installed():
        raise CannotRun(f"this needs Coq, its Interval library and make. {INSTALL}")
    with (HOME / "Makefile").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if subprocess.run(["make", "--question"], cwd=HOME, capture_output=True).returncode == 0:
            return
        print("Compiling the checker, which is needed only once.", file=sys.stderr)
        made = subprocess.run(["make", "--jobs=2"], cwd=HOME, capture_output=True, text=True)
    if made.returncode:
        raise CannotRun(f"the checker did not compile:\n{made.stderr}")


def _deepen_stack() -> None:
    """Coq recurses along a long list of weights."""
    _, most = resource.getrlimit(resource.RLIMIT_STACK)
    resource.setrlimit(resource.RLIMIT_STACK, (most, most))


def compile_text(source: str, timeout: float | None = None) -> subprocess.CompletedProcess[str]:
    build()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "Claim.v").write_text(source, encoding="utf-8")
        return subprocess.run(
            ["coqc", "-q", "-noglob", "-w", "none", "-Q", str(HOME / "theories"), "Rigor", "Claim.v"],
            cwd=folder,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=timeout,
            preexec_fn=_deepen_stack,
        )


def prove(source: str, timeout: float | None = None) -> int:
    """Return only if Coq accepts the whole file, with the number of cells that it tried."""
    try:
        run = compile_text(source, timeout)
    except subprocess.TimeoutExpired:
        raise Rejected(f"Coq found no proof within {timeout:g} s.") from None
    summary = SUMMARY.search(" ".join(run.stdout.split()))
    if summary and run.returncode == 0:
        return MOST_FLIGHTS - int(summary[1])
    if not summary or not summary[2]:
        raise CannotRun(f"Coq ended with status {run.returncode}:\n{run.stderr[-2000:]}")
    time = Fraction(int(summary[3]), int(summary[4]))
    raise Rejected(
        f"Coq found no proof: at t = {float(time):g}, {OBSTACLES[summary[2]]}. "
        "The claim is false, or too tight for this checker."
    )
