"""Ctrl-C, which ends the command at once, whatever it is doing.

Python raises `KeyboardInterrupt` only in the main thread and between its steps. That is too late
while native code runs, or while other threads finish their work. So a thread of our own hears of
the signal, gives the command a moment to end by itself, and then tidies up and ends the process.

This is imported before all else, and so needs nothing but the standard library.
"""

import atexit
import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import NoReturn

INTERRUPTED = 130
_HURRY_SECONDS, _LAST_SECONDS = 0.5, 1.3  # after Ctrl-C
# An exception inside these may be swallowed, turned into another, or leave LLVM half set up.
_FRAGILE = ("importlib._bootstrap", "numba.", "llvmlite.")
_SHOW_CURSOR = b"\x1b[?25h\n"

pressed = threading.Event()
hurry = threading.Event()  # is set when there is time left only to save
_ended = threading.Event()
_leaving = threading.Lock()


@contextlib.contextmanager
def ending_promptly() -> Iterator[None]:
    """Run a command. After Ctrl-C the process ends, with status 130."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # it is ignored, as in a background job, or another program looks after it
        return
    heard, told = socket.socketpair()
    told.setblocking(False)
    threading.Thread(target=_watch, args=(heard,), daemon=True).start()
    atexit.register(_skip_teardown)  # which runs after those that are registered later
    earlier = signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)
    signal.signal(signal.SIGINT, _raise_once)
    try:
        yield
    except BaseException as error:
        if not pressed.is_set():
            raise
        if isinstance(error, SystemExit):  # the command has had its say
            _ended.set()
    finally:
        if not pressed.is_set():
            signal.signal(signal.SIGINT, signal.default_int_handler)
            signal.set_wakeup_fd(earlier)
            atexit.unregister(_skip_teardown)
            told.close()
    if pressed.is_set():
        raise SystemExit(INTERRUPTED)


def _raise_once(_: int, frame: FrameType | None) -> None:
    if pressed.is_set():  # a second Ctrl-C must not break off the saving
        return
    pressed.set()
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith(_FRAGILE):
            _leave()
        frame = frame.f_back
    raise KeyboardInterrupt


def _watch(heard: socket.socket) -> None:
    with heard:
        while signal.SIGINT not in (numbers := heard.recv(64)):
            if not numbers:
                return
        time.sleep(_HURRY_SECONDS)
        hurry.set()
        time.sleep(_LAST_SECONDS - _HURRY_SECONDS)
        _leave()


def _skip_teardown() -> None:
    """End here, since unloading torch and LLVM can take a second."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    _leave()


def _leave() -> NoReturn:
    """End the process and its workers now."""
    _leaving.acquire()
    try:
        for worker in getattr(sys.modules.get("multiprocessing"), "active_children", list)():
            worker.kill()
            worker.join()
        # Remove scratch files and locks, the workers' too. Without that module, there are none.
        if abandon := getattr(sys.modules.get("dispatch_env.common.cleanup"), "abandon", None):
            abandon()
        if not _ended.is_set():  # a progress bar may have hidden the cursor
            os.write(2, _SHOW_CURSOR * os.isatty(2) + b"Interrupted.\n")
    finally:
        os._exit(INTERRUPTED)
