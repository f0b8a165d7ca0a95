"""What the tests of proofs/coq have in common."""

import os
import sys
import tomllib

import pytest
from oracle import ROOT

FOLDER = ROOT / "proofs/coq"
sys.path.append(str(FOLDER))

from rigor_coq import cli, coq, errors, theorem  # noqa: E402

__all__ = ["FOLDER", "certificate", "cli", "coq", "definitions", "errors", "needs_coq", "output_of", "theorem"]

needs_coq = pytest.mark.skipif(
    not os.environ.get("RIGOR_REQUIRE_COQ") and not coq.is_installed(), reason=f"needs Coq. {coq.INSTALL}"
)


def _as_text(value, key=None):
    if isinstance(value, dict):
        return {key: _as_text(entry, key) for key, entry in value.items()}
    if isinstance(value, list):
        return [_as_text(entry, key) for entry in value]
    return value if key in ("bypass", "columns", "restated") else str(value)


def certificate(toml, margin="0", steps=()):
    """It claims that the problem is safe, whether that is so or not."""
    problem = _as_text(tomllib.loads(toml, parse_float=str))
    for layer in problem.get("network", {}).get("layers", []):
        if "inputs" in layer:
            layer["inputs"] = int(layer["inputs"])
    return {
        "format": "rigor-certificate",
        "version": 2,
        "problem": problem,
        "claim": {"verdict": "safe", "margins": [margin] * len(problem["require"])},
        "proof": [{"rule": "flow", "steps": [{"length": length} for length in steps]}],
    }


def definitions(document):
    """The Coq file up to the point where it computes."""
    return theorem.write_theorem(document).partition("Eval vm_compute")[0]


def output_of(*sources):
    """Each source in a module of its own, since Coq takes longer to start than to run most of them."""
    modules = (f"Module M{k}.\n{source}\nEnd M{k}.\n" for k, source in enumerate(sources))
    run = coq.compile_text("From Rigor Require Checker.\n" + "".join(modules), timeout=600)
    assert run.returncode == 0, run.stderr
    return run.stdout
