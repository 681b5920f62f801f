"""Compiling through numba's disk cache, in a way that avoids that cache's faults.

numba looks only at a function's own file, so it misses a change to a callee in another, or to its
own settings. It also numbers a function's files in turn and lists them before they are written, so
one process could run the code that another made for other types.

It does name the files after the function. So we compile a copy whose name has a digest of all that
the code depends on, and each name has just one version of the code.
"""

import contextlib
import functools
import hashlib
import logging
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.errors import NumbaError

from dispatch_env.engine.compiling.settings import code_settings, njit

compile_log = logging.getLogger("dispatch_env.compile")  # the command line listens to it

_ENGINE = Path(__file__).parents[1]


def sources_of(function: Callable[..., Any]) -> str:
    """Return a digest of the code that a function may call. Take it when that is imported."""
    package = sys.modules.get(function.__module__.partition(".")[0])
    folders = (_ENGINE, *map(Path, getattr(package, "__path__", ())))
    file, line = Path(function.__code__.co_filename), function.__code__.co_firstlineno
    own = file.read_bytes() if file.is_file() else function.__code__
    return _digest(_digest_of_folders(folders), own, line, numba.__version__)


def cached(function: Any, signature: Any, sources: str, options: dict[str, Any]) -> Any:
    """Return a numba dispatcher for one signature, from the disk or else compiled and saved."""
    variant = _digest(function.__module__, function.__qualname__, signature, code_settings())
    copy = types.FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__module__ = function.__module__
    copy.__qualname__ = f"{function.__qualname__}.{variant}.{sources}"
    for is_retry in (False, True):
        try:
            dispatcher = njit(copy, cache=True, **options)
            files = list(Path(dispatcher.stats.cache_path).glob(f"*.{variant}.*"))
        except Exception:  # as where no folder is writable
            break
        outdated = [file for file in files if is_retry or sources not in file.name]
        for file in outdated:
            with contextlib.suppress(OSError):
                file.unlink()
        if outdated == files:
            compile_log.info("compiling %s", function.__qualname__)
        if _compiles(dispatcher, signature):
            return dispatcher
    compile_log.info("compiling %s", function.__qualname__)
    dispatcher = njit(copy, **options)
    dispatcher.compile(signature)
    return dispatcher


def _compiles(dispatcher: Any, signature: Any) -> bool:
    """Return False if the cache cannot be read. A full disk is no reason to stop."""
    try:
        dispatcher.compile(signature)
    except NumbaError:
        raise
    except Exception:  # unpickling a damaged file can raise anything
        return bool(dispatcher.signatures)
    return True


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@functools.cache
def _digest_of_folders(folders: tuple[Path, ...]) -> str:
    """Hash the engine, and every file in the other folders that uses it."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py")):
            source = path.read_bytes()
            if folder == _ENGINE or b"dispatch_env.engine" in source:
                digest.update(source)
    return digest.hexdigest()
