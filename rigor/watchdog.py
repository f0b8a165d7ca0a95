"""Keeping a time limit inside code that takes no pulse: one long operation of the kernel, or sympy.

The kernel takes its pulse between steps, cells and layers. A watchdog takes it from outside, and where
that fails for long it interrupts the work as Ctrl-C would. Like a pulse, it cannot change a result.
"""

import contextlib
import ctypes
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from types import FrameType

from .kernel.errors import TimeLimitError

_TICK = 0.05  # seconds
_INTERRUPTIBLE = ("rigor.kernel.", "sympy.")  # whatever calls these is ready for the time to run out in them


class _OverdueError(TimeLimitError):
    """A thread can be sent only the class of an error, so the message is in that."""

    def __str__(self) -> str:
        return "the time limit was reached"


def _may_interrupt(frame: FrameType | None) -> bool:
    """Whether the work is in the kernel or in sympy, and has begun no import that would be left half done."""
    is_inside = is_importing = False
    for caller, _ in traceback.walk_stack(frame) if frame else ():
        module = str(caller.f_globals.get("__name__"))
        if module.startswith("rigor.") and is_importing:  # an import further out is that of the user's own script
            return False
        is_importing |= module.startswith("importlib._bootstrap")
        is_inside |= module.startswith(_INTERRUPTIBLE)
    return is_inside


class _Watch:
    """Strikes at most once. It is also the handler of the timer's signal, and passes that on to the watch around it."""

    def __init__(self, pulse: Callable[[], None], grace: float) -> None:
        self._pulse, self._patience, self._has_struck = pulse, grace, False
        self.outer: _Watch | None = None

    def strikes(self, frame: FrameType | None) -> bool:
        try:
            self._pulse()
        except TimeLimitError:
            self._patience -= _TICK
            if self._patience < 0 and not self._has_struck and _may_interrupt(frame):
                self._has_struck = True
                return True
        return False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if self.strikes(frame):
            raise _OverdueError
        if self.outer:
            self.outer(number, frame)


@contextlib.contextmanager
def _by_signal(watch: _Watch) -> Iterator[None]:
    """Signals reach into arithmetic on long integers too. This timer counts CPU time, so it wakes no sleeper."""
    previous = signal.getsignal(signal.SIGVTALRM)
    watch.outer = previous if isinstance(previous, _Watch) else None
    try:
        signal.signal(signal.SIGVTALRM, watch)
        signal.setitimer(signal.ITIMER_VIRTUAL, _TICK, _TICK)
        yield
    finally:
        if watch.outer is None:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


@contextlib.contextmanager
def _by_thread(watch: _Watch) -> Iterator[None]:
    worker, ended = threading.get_ident(), threading.Event()

    def patrol() -> None:
        while not ended.wait(_TICK):
            if watch.strikes(sys._current_frames().get(worker)) and not ended.is_set():
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(worker), ctypes.py_object(_OverdueError))
                return

    guard = threading.Thread(target=patrol, name="rigor-watchdog", daemon=True)
    guard.start()
    try:
        yield
    finally:
        ended.set()
        guard.join()


def enforced(pulse: Callable[[], None], grace: float = 0.2) -> contextlib.AbstractContextManager[None]:
    """A block that ends with TimeLimitError if it works on for `grace` seconds after `pulse` has begun to fail."""
    if hasattr(signal, "SIGVTALRM") and threading.current_thread() is threading.main_thread():
        handler = signal.getsignal(signal.SIGVTALRM)
        if handler == signal.SIG_DFL or isinstance(handler, _Watch):
            return _by_signal(_Watch(pulse, grace))
    return _by_thread(_Watch(pulse, grace))
