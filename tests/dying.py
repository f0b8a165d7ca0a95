"""A worker's call that can be fatal. It has a module of its own, which a fresh worker imports quickly."""

import contextlib
import os
import signal
from pathlib import Path

from rigor.search.work.answers import answer


def answer_or_die(task, batch):
    if task.options.jobs != 1 and len(batch.jobs[0].path) == 2:
        for death in Path(os.environ["RIGOR_TEST_DEATHS"]).iterdir():
            with contextlib.suppress(FileNotFoundError):
                death.unlink()
                os.kill(os.getpid(), signal.SIGKILL)
    return answer(task, batch)
