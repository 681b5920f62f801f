"""Removing scratch files and locks, even when Ctrl-C ends the process without unwinding it."""

import contextlib
import threading
from collections.abc import Callable, Iterator

_UNDOS: list[Callable[[], object]] = []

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
