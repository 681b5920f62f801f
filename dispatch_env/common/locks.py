"""Keeping a second run out of a folder that one is writing to."""

import contextlib
import functools
import itertools
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import filelock

from dispatch_env.common import cleanup
from dispatch_env.errors import InputError

_LOCK, _MARKER = ".lock", ".in-use"
_CLEARING_SECONDS = 0.3  # a first try only clears the marker of a run that has ended


@contextlib.contextmanager
def locked(out: str | os.PathLike[str]) -> Iterator[None]:
    """Lock a folder, or raise an `InputError` if another run holds it. No lock file stays behind.

    The system releases the lock when the process ends, however it does. Where the file system has
    no locks, a marker file names the process instead, so that a later run on that machine can see
    whether the process has ended.
    """
    folder = Path(out)
    upwards = map(Path.absolute, (folder, *folder.parents))
    missing = list(itertools.takewhile(lambda path: not os.path.lexists(path), upwards))
    lock: filelock.BaseFileLock | None = None

    def let_go() -> None:
        if lock is not None and lock.is_locked:
            if not isinstance(lock, filelock.SoftFileLock):  # which removes its own file
                with contextlib.suppress(OSError):
                    Path(lock.lock_file).unlink()
            lock.release()
        _remove_if_empty(missing)

    clear = functools.partial(_clear, folder.absolute(), missing)
    with cleanup.if_killed(clear), cleanup.undoing(let_go):
        try:
            with cleanup.together:
                folder.mkdir(parents=True, exist_ok=True)
                has_locks = _has_locks(folder)
                kind = filelock.FileLock if has_locks else filelock.SoftFileLock
                name = _LOCK if has_locks else _MARKER
                lock = kind(folder.absolute() / name, thread_local=False)
                lock.acquire(timeout=0 if has_locks else _CLEARING_SECONDS)
        except filelock.Timeout:
            cure = "" if has_locks else f" If that run has ended, remove {folder / _MARKER}."
            raise InputError(
                f"{folder} is in use by another run. Wait for it, or choose another folder.{cure}"
            ) from None
        except OSError as error:
            raise InputError(
                f"cannot write to {folder}: {error.strerror}. Choose a writable folder."
            ) from None
        yield


def _clear(folder: Path, made: list[Path]) -> None:
    """Remove the lock file of a run that has died, unless another run holds the folder now."""
    with contextlib.suppress(InputError), locked(folder):
        pass
    _remove_if_empty(made)


def _remove_if_empty(folders: list[Path]) -> None:
    with contextlib.suppress(OSError):
        for folder in folders:
            folder.rmdir()


def _has_locks(folder: Path) -> bool:
    """Return False on those network file systems that refuse `flock`."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True
