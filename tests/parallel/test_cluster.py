"""A real Dask scheduler and real workers, on loopback."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys

import pytest
from running import MANY_CELLS, command, plain_proof, records, started, wait_for

import rigor
from rigor.parallel import cluster

distributed = pytest.importorskip("distributed")
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@contextlib.contextmanager
def scheduler(folder):
    file = folder / "scheduler.json"
    with started("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file, **QUIET) as process:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), process)
        yield json.loads(file.read_text())["address"], process


def worker(address, folder):
    return started(
        "dask", "worker", address, *LOOPBACK, "--no-nanny", "--nthreads", 1, "--local-directory", folder, **QUIET
    )


def test_a_killed_worker_loses_nothing_and_changes_nothing(tmp_path):
    proof, checkpoint = tmp_path / "proof.json", tmp_path / "proof.json.checkpoint"
    with (
        scheduler(tmp_path) as (address, _),
        worker(address, tmp_path) as first,
        worker(address, tmp_path),
        distributed.Client(address, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        (stopped,) = (name for name, pid in client.run(os.getpid).items() if pid == first.pid)
        with started("rigor", "verify", MANY_CELLS, "--scheduler", address, "--certificate", proof) as run:
            wait_for(lambda: len(records(checkpoint)) >= 3, run)
            # A stopped worker keeps the cells that it is given, so it is sure to die with work in hand.
            first.send_signal(signal.SIGSTOP)
            in_hand = client.processing, client.has_what  # it may also have been stopped with a result
            wait_for(lambda: any(keys()[stopped] for keys in in_hand) or len(records(checkpoint)) > 12, run)
            first.kill()
            output, errors = run.communicate()
        assert run.returncode == 0 and output.startswith("safe") and not errors
        rigor.Certificate(plain_proof()).save(tmp_path / "plain.json")
        assert proof.read_bytes() == (tmp_path / "plain.json").read_bytes()

        assert command("check", proof, "--problem", MANY_CELLS, "--scheduler", address)[0] == 0
        assert rigor.check(proof, scheduler=address).accepted
        reached = rigor.reach(MANY_CELLS, executor=client.get_executor())
        assert reached.certificate.document == rigor.reach(MANY_CELLS, jobs=1).certificate.document
        assert client.submit(eval, "len(__import__('sys').modules['rigor.parallel.parcel'].held)").result() == 0


def test_a_run_waits_for_a_late_worker_and_outlives_the_scheduler(tmp_path):
    words = "verify", MANY_CELLS, "--certificate", tmp_path / "proof.json"
    with scheduler(tmp_path) as (address, process):
        status, output, errors = command(*words, "--scheduler", address, "--timeout", 1)
        assert status == 3 and "time limit" in output and "no workers yet" in errors
        with started("rigor", *words, "--scheduler", address) as run:
            assert "no workers yet" in run.stderr.readline()
            with worker(address, tmp_path):
                wait_for(lambda: len(records(tmp_path / "proof.json.checkpoint")) >= 3, run)
                process.kill()
                output, errors = run.communicate()
    assert run.returncode == 3 and "connection to the scheduler is lost" in output
    assert errors.count("\n") == 1 and "--resume" in errors
    assert command(*words, "--resume", "--jobs", 1)[0] == 0
    assert json.loads((tmp_path / "proof.json").read_text()) == plain_proof()


def test_an_unreachable_scheduler_is_one_message(monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        port = deaf.getsockname()[1]
        for address in (f"tcp://127.0.0.1:{port}", f"http://127.0.0.1:{port}", "127.0.0.1", "tcp://", ""):
            status, output, errors = command(
                "verify", MANY_CELLS, "--scheduler", address, "--certificate", tmp_path / "c"
            )
            assert status == 2 and not output and errors.startswith("rigor: scheduler: ") and errors.count("\n") == 1


def test_a_missing_extra_is_one_message(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(rigor.InputError, match=r'pip install "PATH/TO/CLONE\[cluster\]"'):
        rigor.verify(MANY_CELLS, scheduler="tcp://127.0.0.1:1")
