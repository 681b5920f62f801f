"""Telling how far a long evaluation has got."""

import contextlib
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator

from dispatch_env.common.text import one_line
from dispatch_env.errors import InputError, shown

OnProgress = Callable[[float, str], object]

REPORTING_SECONDS = 0.2
_QUIET_SECONDS = 2.0  # a run that ends sooner shows nothing
_BAR_LENGTH, _LONGEST_NAME = 20, 36


class Meter:
    """Counts the jobs that any thread has dispatched, and reports in the thread that made it."""

    def __init__(self, jobs: int, on_share: Callable[[float], object]) -> None:
        self._jobs, self._done = jobs, 0
        self._on_share = on_share
        self._lock, self._owner = threading.Lock(), threading.get_ident()
        self._due = time.monotonic() + REPORTING_SECONDS

    def add(self, jobs: int) -> None:
        """Count more jobs."""
        with self._lock:
            self._done += jobs
        self.report()

    def report(self) -> None:
        """Pass on the share that is done, if that is due."""
        if (now := time.monotonic()) >= self._due and threading.get_ident() == self._owner:
            self._due = now + REPORTING_SECONDS
            if self._done < self._jobs:  # the end is told when the result is there
                self._on_share(self._done / self._jobs)


@contextlib.contextmanager
def progress_display(on_progress: OnProgress | bool | None) -> Iterator[OnProgress | None]:
    """Yield the function that `evaluate`'s `on_progress` stands for, or None to show nothing."""
    if callable(on_progress):
        yield on_progress
    elif not isinstance(on_progress, bool | None):
        raise InputError(
            f"on_progress must be True, False or a function of a share and a name, not "
            f"{shown(on_progress)}."
        )
    elif on_progress or (on_progress is None and _is_watched()):
        with contextlib.closing(_Line()) as line:
            yield line.update
    else:
        yield None


def _can_redraw() -> bool:
    """Return whether standard error is a terminal or a notebook's cell."""
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def _is_watched() -> bool:
    """Return whether a person is waiting for this run, and not for a larger task."""
    is_main = threading.current_thread() is threading.main_thread()
    has_a_display = type(sys.stderr).__module__.startswith("rich.")  # which takes the stream over
    return is_main and not (multiprocessing.parent_process() or has_a_display) and _can_redraw()


class _Line:
    """A bar on standard error, which is wiped at the end. A log gets a line for each tenth."""

    def __init__(self) -> None:
        self._began, self._redraws = time.monotonic(), _can_redraw()
        self._width, self._tenths = 0, -1

    def update(self, share: float, name: str) -> None:
        seconds = time.monotonic() - self._began
        if seconds < _QUIET_SECONDS or not share:
            return
        minutes, rest = divmod(round(seconds * (1 - share) / share), 60)
        text = f"{share:4.0%} {minutes}:{rest:02} left, {one_line(name)[:_LONGEST_NAME]}"
        if self._redraws:
            text = f"[{'#' * int(share * _BAR_LENGTH):{_BAR_LENGTH}}] {text}"
            self._width = max(self._width, len(text))
            print(f"\r{text:{self._width}}", end="", file=sys.stderr, flush=True)
        elif int(10 * share) > self._tenths:
            self._tenths = int(10 * share)
            print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
