"""Living with the settings that a user may have given numba, such as `NUMBA_DISABLE_JIT`."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding
import numba

_CHANGE_THE_CODE = (
    "BOUNDSCHECK",
    "CPU_FEATURES",
    "CPU_NAME",
    "DEBUGINFO",
    "ENABLE_AVX",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
)
_COMPILING = threading.RLock()


def code_settings() -> list[object]:
    """Return what decides the machine code, besides the sources. Machines may share a disk."""
    given = [  # numba reads the variables again only when it next compiles
        (getattr(numba.config, name, None), os.environ.get(f"NUMBA_{name}"))
        for name in _CHANGE_THE_CODE
    ]
    return [*given, llvmlite.binding.get_host_cpu_name(), sys.version_info[:2]]


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Let one thread compile, even under `NUMBA_DISABLE_JIT`: the engine cannot run as Python.

    The user's other numba code is left uncompiled, as that setting asks.
    """
    with _COMPILING:
        if not (disabled := getattr(numba.config, "DISABLE_JIT", False)):
            yield
            return
        vars(numba.config)["DISABLE_JIT"] = False
        try:
            yield
        finally:
            vars(numba.config)["DISABLE_JIT"] = disabled


def njit(function: Callable[..., Any], **options: Any) -> Any:
    """Return a numba dispatcher, whatever the settings. Compile it within `compiling`."""
    with compiling():
        return numba.njit(**options)(function)
