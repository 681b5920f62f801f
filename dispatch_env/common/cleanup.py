"""What must be tidied away, even if the process ends at once: scratch files and locks."""

import contextlib
import threading
from collections.abc import Callable, Iterator

_UNDOS: list[Callable[[], object]] = []

# Is held for a few steps that must not be parted, such as putting a result's files in place.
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
