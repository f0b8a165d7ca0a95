"""Worker processes that never outlive their use, and never run the caller's script again."""

import contextlib
import multiprocessing
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from .processes import tuned

_FRESH_START = f"""
import sys
sys.path[:] = sys.argv[1:]
import signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
from {__name__} import work_on_streams
work_on_streams()
"""


def may_fork() -> bool:
    """Forking spares a worker the imports and the problem. But a lock that another thread holds would stay locked."""
    return sys.platform == "linux" and threading.active_count() == 1


def _work(receive: Callable[[], Any], send: Callable[[Any], None]) -> None:
    with tuned(), contextlib.suppress(EOFError, OSError):
        while True:
            call, arguments = receive()
            send(call(*arguments))


def _work_in_fork(pipe: Connection) -> None:
    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    _work(pipe.recv, pipe.send)


def work_on_streams() -> NoReturn:
    """The whole life of a fresh worker. Its standard input ends when its parent does."""
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))  # noqa: S301 - from the process that this worker serves
        finally:
            os._exit(1)

    def send(answer: Any) -> None:
        pickle.dump(answer, answers)
        answers.flush()

    threading.Thread(target=listen, daemon=True).start()
    _work(calls.get, send)
    os._exit(1)


class _Forked:
    def __init__(self) -> None:
        context = multiprocessing.get_context("fork")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_work_in_fork, args=(theirs,), daemon=True)
        with theirs:
            self._process.start()

    def ask(self, call: tuple[Any, ...]) -> Any:
        self._pipe.send(call)
        return self._pipe.recv()

    def end(self) -> int | None:
        """Returns its exit status, which is the negative of the signal that ended it."""
        self._process.kill()
        self._process.join()
        return self._process.exitcode

    def close(self) -> None:
        self._pipe.close()


class _Fresh:
    """A new interpreter. `multiprocessing` would have it import the caller's script, which then needs a guard."""

    def __init__(self) -> None:
        words = [sys.executable, "-c", _FRESH_START, *map(str, sys.path)]
        self._process: Any = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def ask(self, call: tuple[Any, ...]) -> Any:
        pickle.dump(call, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)  # noqa: S301 - workers are trusted

    def end(self) -> int | None:
        self._process.kill()
        return int(self._process.wait())

    def close(self) -> None:
        for stream in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                stream.close()


class Pool(Executor):
    """For calls that raise nothing. If a process dies, its call raises BrokenExecutor and the others go on.

    The standard library's pool would break as a whole, and hangs if a process dies in the middle of an answer.
    """

    def __init__(self, count: int) -> None:
        self._workers: list[_Forked | _Fresh] = []
        self._idle: queue.SimpleQueue[_Forked | _Fresh] = queue.SimpleQueue()
        self._couriers = ThreadPoolExecutor(count, "rigor")  # its threads start with the first calls
        self.last_lost: _Forked | _Fresh | None = None

    def add_process(self) -> None:
        self._workers.append(worker := _Forked() if may_fork() else _Fresh())
        self._idle.put(worker)

    def _relay(self, call: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        worker = self._idle.get()
        try:
            answer = worker.ask((call, arguments))
        except (EOFError, OSError, pickle.UnpicklingError):
            self.last_lost = worker
            raise BrokenExecutor("the process ended") from None
        self._idle.put(worker)
        return answer

    def submit(self, call: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        return self._couriers.submit(self._relay, call, arguments)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """End the processes, whatever they are doing."""
        self._couriers.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.end()
            self._idle.put(worker)  # for a courier that still waits for one
        self._couriers.shutdown()
        for worker in self._workers:
            worker.close()
