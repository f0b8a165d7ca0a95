"""Where a command keeps its checkpoint, what it says about it, and when it deletes it."""

import contextlib
import hashlib
import os
import re
import time
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..kernel.errors import InputError
from ..kernel.problem.system import System
from ..search.options import Options
from ..search.work.checkpoint import Checkpoint
from .files import is_stream
from .streams import note

_QUICK_SECONDS = 30  # a search that gives up sooner is not worth a file
_CACHE_DAYS, _CACHE_FILES, _CACHE_BYTES = 30, 50, 1 << 30
_CACHED_NAME = re.compile(r".*-[0-9a-f]{12}\.checkpoint(\.[0-9]+)?", re.DOTALL)


def _in_cache(arguments: Namespace) -> Path:
    """Named by the command and the places of its files, so that a changed problem finds it and is refused."""
    folder = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    names = [arguments.command, *map(os.path.realpath, [*arguments.files, *arguments.network.values()])]
    digest = hashlib.sha256(os.fsencode("\0".join(names))).hexdigest()[:12]
    return Path(folder, "rigor", f"{Path(arguments.files[-1]).stem[:40]}-{digest}.checkpoint")


def _prune(ours: Path) -> None:
    """Keep the cache to its latest checkpoints. A run that is going on writes to its own, so that is among them."""
    found = []
    for path in ours.parent.iterdir():
        with contextlib.suppress(OSError):  # another run may have just removed it
            if path != ours and _CACHED_NAME.fullmatch(path.name):
                found.append((path.stat(), path))
    size, oldest = 0, time.time() - _CACHE_DAYS * 86_400
    for count, (status, path) in enumerate(sorted(found, key=lambda entry: -entry[0].st_mtime), 1):
        size += status.st_size
        if count >= _CACHE_FILES or status.st_mtime < oldest or (size > _CACHE_BYTES and count > 1):
            with contextlib.suppress(OSError):
                path.unlink()


def _place(arguments: Namespace) -> Path:
    if arguments.checkpoint is not None:
        return Path(arguments.checkpoint)
    cached = _in_cache(arguments)
    if arguments.certificate is not None and not is_stream(arguments.certificate):
        beside = Path(f"{arguments.certificate}.checkpoint")
        # The run that is resumed may have had no --certificate.
        if not arguments.resume or os.path.exists(beside) or not os.path.exists(cached):
            return beside
    with contextlib.suppress(OSError):
        if cached.is_absolute():
            cached.parent.mkdir(parents=True, exist_ok=True)
            _prune(cached)
    return cached


def _open(arguments: Namespace, system: System, options: Options) -> Checkpoint | None:
    options = replace(options, checkpoint=_place(arguments), resume=arguments.resume)
    try:
        return options.open_checkpoint(system, for_bounds=arguments.command == "reach", tell=note)
    except InputError as error:
        if arguments.resume or arguments.checkpoint is not None:
            raise
        note(f"{error} This run saves nothing for --resume, unless --checkpoint names a file.")
        return None


class Saving:
    """Set `is_answered` once the answer is known and its files are written."""

    def __init__(self, checkpoint: Checkpoint | None) -> None:
        self.checkpoint, self.is_answered = checkpoint, False


def _conclude(arguments: Namespace, checkpoint: Checkpoint, *, is_finished: bool) -> None:
    if is_finished:
        if arguments.checkpoint is None:
            checkpoint.remove()
    elif checkpoint.records or checkpoint.added:
        how = "Resume again" if arguments.resume else "Add --resume to this command"
        # Saved cells count only once the kernel has replayed them, and that takes time too.
        starved = arguments.resume and arguments.timeout and checkpoint.reused < len(checkpoint.records)
        advice = ", with a longer --timeout: this run ended while it replayed them" * bool(starved)
        note(f"the cells so far are saved in {checkpoint.path}. {how} to go on from them{advice}.")


@contextlib.contextmanager
def saving(arguments: Namespace, system: System, options: Options) -> Iterator[Saving]:
    """A checkpoint that the user did not name is kept only while it holds work that could still be of use."""
    started, state = time.monotonic(), Saving(checkpoint := _open(arguments, system, options))
    if checkpoint is None:
        yield state
        return
    if arguments.resume and checkpoint.records:
        note(f"resuming from {len(checkpoint.records):,} saved cells in {checkpoint.path}.")
    elif arguments.resume:
        note(f"nothing is saved in {checkpoint.path}, so this run starts from the beginning.")
    elif checkpoint.records:
        note(f"starting afresh. With --resume this run would use the cells saved in {checkpoint.path}.")
    is_finished = False
    try:
        yield state
        is_trifle = not checkpoint.records and time.monotonic() - started < _QUICK_SECONDS
        is_finished = not checkpoint.cut_short and (state.is_answered or is_trifle)
    finally:
        _conclude(arguments, checkpoint, is_finished=is_finished)
