import gc
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests start an interpreter, and each would compile rigor anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

# RIGOR_FUZZ=20 runs twenty times as many examples, with fresh seeds.
FUZZ = int(os.environ.get("RIGOR_FUZZ", "0"))
settings.register_profile(
    "rigor",
    derandomize=not FUZZ,
    database=None,
    deadline=None,
    max_examples=60 * (FUZZ or 1),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("rigor")
# Hypothesis draws constants from whichever modules are loaded, so a seeded test would depend on those before it.
if hasattr(providers, "_get_local_constants") and not FUZZ:
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party networks and test vectors, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "paper").is_dir():
        if os.environ.get("RIGOR_REQUIRE_SHARED"):
            pytest.fail(f"{folder} is missing")
        pytest.skip("needs the third-party data in ../shared, which is not part of the repository")
    return folder


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path_factory):
    """A run that is cut short leaves its checkpoint in the user's cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture(autouse=True)
def _one_core(monkeypatch):
    """The tests keep all cores busy already. Those about workers say how many they want."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)


@pytest.fixture
def outer_bounds_only(monkeypatch):
    """Spares `reach` its hunt for the range that is attained, which takes far longer than a small flowpipe does."""
    for method in ("optimise", "prove"):
        monkeypatch.setattr(f"rigor.search.hunting.extremes.Extremes.{method}", lambda *_: None)


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk through all that the libraries hold
