import json
import multiprocessing
import os
import pickle
import random
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from dying import answer_or_die
from oracle import ROOT
from running import MANY_CELLS, command, plain_proof

import rigor
from rigor import deadline
from rigor.commands.lipschitz import lipschitz
from rigor.kernel.errors import TimeLimitError
from rigor.kernel.language.expression import fingerprint
from rigor.kernel.networks.activation import activation
from rigor.kernel.problem.system import System
from rigor.parallel import parcel, pool
from rigor.parallel.errors import WorkerError
from rigor.search.work import workers

ARM = ROOT / "examples/robot-arm.toml"


class Shuffling(Executor):
    """Runs a random one of the calls that wait, whenever the caller pauses."""

    def __init__(self, seed):
        self.waiting, self.depths, self.random, self.ended = [], [], random.Random(seed), threading.Event()
        self.thread = threading.Thread(target=self.work)
        self.thread.start()

    def submit(self, function, *arguments):
        self.waiting.append((future := Future(), function, arguments))
        return future

    def work(self):
        while not self.ended.wait(0.002):
            if self.waiting:
                future, function, arguments = self.waiting.pop(self.random.randrange(len(self.waiting)))
                if future.set_running_or_notify_cancel():
                    self.depths.append(len(pickle.loads(arguments[-1])[1].jobs[0].path))
                    future.set_result(function(*arguments))

    def shutdown(self, **_):
        self.ended.set()
        self.thread.join()


def test_local_processes_give_the_same_bytes(tmp_path):
    for jobs in (1, 3):
        assert command("verify", MANY_CELLS, "--jobs", jobs, "--certificate", tmp_path / f"{jobs}.gz")[0] == 0
    assert (tmp_path / "1.gz").read_bytes() == (tmp_path / "3.gz").read_bytes()
    assert not multiprocessing.active_children()


def test_cells_run_ahead_of_their_level_and_their_order_changes_nothing():
    with Shuffling(1) as executor:
        result = rigor.verify(MANY_CELLS, executor=executor)
    assert executor.depths != sorted(executor.depths) and len(executor.depths) == 2 * result.cells - 1
    assert result.certificate.document == plain_proof()
    assert list(result.evidence.cells) == sorted(result.evidence.cells)


def test_threads_that_share_fresh_tables_give_the_same_bounds():
    rng, interval = np.random.default_rng(0), sys.getswitchinterval()
    layers = [(rng.normal(size=(8, 2)), rng.normal(size=8), "tanh"), (rng.normal(size=(2, 8)), np.zeros(2), "linear")]

    def problem():
        activation.cache_clear()
        network = {"layers": rigor.Network(layers), "outputs": ["u", "v"]}
        states, update = {"x": [-2, 2], "y": [-2, 2]}, {"x": "u / 4", "y": "sin(v / 4)"}
        return rigor.Problem(period=1, horizon=2, states=states, network=network, update=update)

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as executor:
            shared = rigor.reach(problem(), executor=executor)
            assert rigor.check(shared.certificate, executor=executor).accepted
    finally:
        sys.setswitchinterval(interval)
    assert shared.cells > 4 and shared.certificate.document == rigor.reach(problem(), jobs=1).certificate.document


def count_unpacking(folder):
    unpack = parcel.unpack

    def counted(content):
        with (folder / str(os.getpid())).open("a") as file:
            file.write("x")
        return unpack(content)

    parcel.unpack = counted


def test_each_process_of_an_executor_gets_the_problem_once(tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), count_unpacking, (tmp_path,)) as executor:
        sizes, submit = [], executor.submit
        executor.submit = lambda *call: sizes.append(len(pickle.dumps(call))) or submit(*call)
        assert rigor.verify(MANY_CELLS, executor=executor).certificate.document == plain_proof()
        assert {path.read_text() for path in tmp_path.iterdir()} == {"x"} and max(sizes) < 1000
        assert rigor.check(plain_proof(), executor=executor).accepted


class Elsewhere(Executor):
    """As if on a machine that shares neither memory nor files."""

    parcels = 0

    def submit(self, function, label, source, request):
        self.parcels += isinstance(source, bytes)
        future = Future()
        future.set_result(function(f"far {label}", source if isinstance(source, bytes) else ("/", ""), request))
        return future


def test_a_worker_on_another_machine_asks_for_the_problem():
    executor = Elsewhere()
    assert rigor.verify(MANY_CELLS, executor=executor).certificate.document == plain_proof() and executor.parcels == 1


def test_a_long_sum_reaches_the_workers():
    problem = rigor.Problem(horizon=1, states={"x": [0, 1]}, dynamics={"x": " + ".join(["x*x"] * 600)})
    copy = parcel.unpack(parcel.pack(problem.system))
    assert fingerprint(copy.equations[0]) == fingerprint(problem.system.equations[0])


def test_a_worker_with_other_code_is_refused():
    with pytest.raises(rigor.InputError, match="Install the same"):
        parcel.unpack(b"0.0.0\n" + pickle.dumps(None))


def test_a_time_limit_holds_on_a_machine_with_another_clock(monkeypatch):
    monkeypatch.setattr(deadline.time, "monotonic", lambda: now)
    now = 1e6
    sent = pickle.dumps(deadline.Deadline(10))
    for start in (0, 1e9):
        now = start
        copy = pickle.loads(sent)
        now = start + 9
        copy()
        now = start + 11
        with pytest.raises(TimeLimitError):
            copy()


def test_the_time_limit_holds_when_no_worker_answers():
    class Silent(Executor):
        def submit(self, *_):
            self.future = Future()
            return self.future

    executor = Silent()
    assert rigor.verify(MANY_CELLS, executor=executor, timeout=0.3).reason.startswith("The time limit")
    assert rigor.check(plain_proof(), executor=executor, timeout=0.3).timed_out
    assert not hasattr(executor, "future") or executor.future.cancelled()


@pytest.fixture
def dying(monkeypatch, tmp_path):
    """Workers end at depth 2, for as long as this folder has a file for each to take."""
    monkeypatch.setattr(workers, "answer", answer_or_die)
    monkeypatch.setenv("RIGOR_TEST_DEATHS", str(folder := tmp_path / "deaths"))
    folder.mkdir()
    return folder


def test_a_local_worker_that_dies_is_replaced_without_a_fork_among_threads(dying, monkeypatch):
    fork, threads = os.fork, []
    monkeypatch.setattr(os, "fork", lambda: threads.append(threading.active_count()) or fork())
    (dying / "1").touch()
    assert rigor.verify(MANY_CELLS, jobs=2).certificate.document == plain_proof() and not any(dying.iterdir())
    assert set(threads) <= {1}


def test_a_script_needs_no_guard_where_workers_are_not_forked(tmp_path):
    script = f"""import threading, rigor
threading.Thread(target=threading.Event().wait, daemon=True).start()
print(rigor.verify({str(MANY_CELLS)!r}, jobs=2).verdict)"""
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("safe\n", "")


def test_processes_that_never_start_are_not_blamed_on_memory(monkeypatch):
    monkeypatch.setattr(pool, "may_fork", lambda: False)
    monkeypatch.setattr(pool, "_FRESH_START", "import os; os._exit(7)")
    with pytest.raises(WorkerError, match="exit status 7"):
        rigor.verify(MANY_CELLS, jobs=2)
    theirs = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), os._exit, (1,))
    with theirs, pytest.raises(WorkerError, match="__main__"):
        rigor.verify(MANY_CELLS, executor=theirs)


def test_workers_that_keep_dying_give_unknown_and_lose_nothing(dying, tmp_path):
    for death in range(20):
        (dying / str(death)).touch()
    words = "verify", MANY_CELLS, "--json", "--certificate", tmp_path / "c.json"
    status, output, errors = command(*words, "--jobs", 2)
    assert status == 3 and json.loads(output)["verdict"] == "unknown" and "memory" in json.loads(output)["reason"]
    assert "--resume" in errors and not multiprocessing.active_children()
    assert command(*words, "--jobs", 1, "--resume")[0] == 0


def test_a_bad_leaf_is_rejected_whichever_worker_meets_it():
    proof = plain_proof()["proof"]
    with ThreadPoolExecutor(2) as executor:
        for last in ({**proof[-1], "steps": []}, "leaf", True):
            assert not rigor.check({**plain_proof(), "proof": [*proof[:-1], last]}, executor=executor).accepted
        assert not rigor.check(plain_proof(), problem=ARM, executor=executor).accepted


def test_a_lipschitz_certificate_needs_no_workers():
    document = lipschitz(ARM, gap=1).certificate.document
    assert rigor.check(document, executor=Executor()).verdict == "lipschitz"
    assert not rigor.check({**document, "proof": [{}]}, executor=Executor()).accepted


def test_inner_ranges_are_checked_once_however_many_parts_there_are(monkeypatch):
    document, calls, pinned = rigor.reach(MANY_CELLS, jobs=1).certificate.document, [], System.pinned
    monkeypatch.setattr(System, "pinned", lambda *arguments: calls.append(None) or pinned(*arguments))
    parts = []
    assert rigor.check(document, jobs=1, progress=parts.append).accepted
    assert len(parts) > 1 and len(calls) == len(document["claim"]["runs"])
    claim = {**document["claim"], "inner": document["claim"]["bounds"]}
    assert "do not attain" in rigor.check({**document, "claim": claim}, jobs=1).reason


@pytest.mark.parametrize(
    "options",
    [
        {"executor": 4},
        {"scheduler": 8786},
        {"executor": Executor(), "scheduler": "tcp://127.0.0.1:1"},
        {"resume": True},
        {"checkpoint": 1},
        {"progress": True},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(rigor.InputError):
        rigor.verify(ARM, **options)
