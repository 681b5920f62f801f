"""Removing scratch files and locks, even when Ctrl-C ends the process without unwinding it."""

import contextlib
import itertools
import os
import pickle
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

_UNDOS: list[Callable[[], object]] = []
_NOTE_NUMBERS = itertools.count()
_notes: Path | None = None  # in a worker process, the folder from `tidying_after_workers`

# Hold this during steps that `abandon` must not interrupt, such as moving a result's files in.
together = threading.RLock()


@contextlib.contextmanager
def undoing(undo: Callable[[], object]) -> Iterator[None]:
    """Call a function at the end of the block, or in `abandon` if that comes first."""
    with together:
        _UNDOS.append(undo)
    try:
        yield
    finally:
        with together:
            undo()
            _UNDOS.remove(undo)


def abandon() -> None:
    """Tidy up from any thread, just before the process ends. No other thread writes after that."""
    together.acquire()
    for undo in reversed(_UNDOS):
        undo()


@contextlib.contextmanager
def if_killed(undo: Callable[[], object]) -> Iterator[None]:
    """Have the parent call a function if this is a worker process, and it dies within the block.

    The function must pickle, and do no harm wherever in the block the worker died.
    """
    if _notes is None:
        yield
        return
    note = _notes / f"{os.getpid()}-{next(_NOTE_NUMBERS):012}"
    with contextlib.suppress(OSError):  # a full disk is no reason to stop
        note.write_bytes(pickle.dumps(undo))
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            note.unlink()


def leave_notes_in(folder: Path) -> None:
    """Make this process a worker, whose parent has the folder from `tidying_after_workers`."""
    global _notes
    _notes = folder


@contextlib.contextmanager
def tidying_after_workers() -> Iterator[Path]:
    """Yield a private folder for the notes of `if_killed`, and act on those left at the end.

    The workers must have ended by then. A worker cannot be relied on to tidy up by itself: it may
    be killed, or be in native code that holds the global interpreter lock.
    """

    def tidy() -> None:
        for note in sorted(folder.glob("*"), reverse=True):  # each worker's latest first
            # A note is cut short only if its worker died before the block began.
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                pickle.loads(note.read_bytes())()
        shutil.rmtree(folder, ignore_errors=True)

    with contextlib.ExitStack() as stack:
        with together:
            folder = Path(tempfile.mkdtemp(prefix="dispatch-env-"))
            stack.enter_context(undoing(tidy))
        yield folder
