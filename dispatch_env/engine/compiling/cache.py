"""The disk cache of compiled code."""

import contextlib
import functools
import hashlib
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

compile_log = logging.getLogger("dispatch_env.compile")

_ENGINE = Path(__file__).parents[1]


class _FilePerKey(IndexDataCacheFile):  # type: ignore[misc]
    """An index that is safe when processes compile one function for different types at once.

    numba's own numbers its files in turn and lists them before they are written, so one process
    could run the code that another made for other types.

    A file that cannot be read counts as missing. It may be damaged, or be left from a version whose
    classes had other names, and unpickling it can raise anything.
    """

    def load(self, key: object) -> Any:
        with contextlib.suppress(Exception):
            return super().load(key)
        return None

    def _load_index(self) -> Any:
        with contextlib.suppress(Exception):
            return super()._load_index()
        return {}

    def save(self, key: object, data: object) -> None:
        number = int(hashlib.sha256(repr(key).encode()).hexdigest()[:12], 16)
        self._save_data(self._data_name(number), data)
        self._save_index(self._load_index() | {key: self._data_name(number)})


class SourcesCache(FunctionCache):  # type: ignore[misc]
    """A disk cache that any change to compiled sources invalidates.

    numba's own looks only at the function's file, and misses a change to a callee in another.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        package = sys.modules.get(function.__module__.partition(".")[0])
        folders = (_ENGINE, *map(Path, getattr(package, "__path__", ())))
        stamp = (self._impl.locator.get_source_stamp(), _digest(folders))
        self._cache_file = _FilePerKey(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code, or say that it has to be compiled."""
        overload = super().load_overload(signature, context)
        if overload is None:
            compile_log.info("compiling %s", self._py_func.__name__)
        return overload

    def save_overload(self, signature: Any, overload: Any) -> None:
        """Save the code if that is possible. A full disk is no reason to stop."""
        with contextlib.suppress(OSError):
            super().save_overload(signature, overload)


@functools.cache
def _digest(folders: tuple[Path, ...]) -> str:
    """Hash the engine, and every file in the other folders that uses it."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py")):
            source = path.read_bytes()
            if folder == _ENGINE or b"dispatch_env.engine" in source:
                digest.update(source)
    return digest.hexdigest()
