"""Reading a file's bytes, which are unpacked as they are read and checked against the limits."""

import bz2
import copy
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, Self

from dispatch_env.common import limits
from dispatch_env.common.files import read_bytes
from dispatch_env.common.text import one_line
from dispatch_env.errors import InputError, shown

BLOCK = 4 * 2**20
_HEAD = 2**16

Layer = Callable[[IO[bytes]], AbstractContextManager[Any]]  # opens what lies within a file

_COMPRESSIONS: dict[str, tuple[bytes, Layer]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


class Source:
    """A file, or a member of an archive, which may be compressed and can be read more than once.

    Attributes:
        origin: What messages call it.
        details: How it is packed, for the user to check.
        head: Its first unpacked bytes.
    """

    def __init__(self, path: Path) -> None:
        self.origin, self._path = str(path), path
        self.details: dict[str, Any] = {}
        self._layers: tuple[tuple[str, Layer], ...] = ()
        with self._reporting():
            self._piped = None if path.is_file() else read_bytes(path, limits.WHOLE_FILE_BYTES)
            self._size = path.stat().st_size if self._piped is None else len(self._piped)
        if self._size > limits.TRACE_BYTES:
            raise self._too_large(limits.TRACE_BYTES)
        self._decompress()

    def member(self, name: str, kind: str, layer: Layer) -> Self:
        """Return the file that a layer opens within this archive, which is of some kind."""
        inner = copy.copy(self)
        inner.origin = f"{self.origin}, file {shown(name)}"
        inner.details = self.details | {"member": name}
        inner._layers = (*self._layers, (kind, layer))
        inner._decompress()
        return inner

    @property
    def compression(self) -> str | None:
        """What the head is still compressed with."""
        marks = {name: mark for name, (mark, _) in _COMPRESSIONS.items()}
        return next((name for name in marks if re.match(marks[name], self.head)), None)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Yield the unpacked bytes as a file."""
        with self._opened() as (_, file):
            yield file

    def blocks(self, limit: int = limits.TRACE_BYTES) -> Iterator[bytes]:
        """Yield the unpacked bytes, until they turn out to be too many."""
        size = 0
        with self._opened() as (packed, file):
            while block := file.read(BLOCK):
                size += len(block)
                self.check_unpacked(size, limit, packed.tell())
                yield block

    def check_unpacked(self, size: int, limit: int, packed: int | None = None) -> None:
        """Refuse a file that unpacks to so many bytes, or whose first packed ones do."""
        if size > limit:
            raise self._too_large(limit)
        if size > max(limits.EXPANSION * (packed or self._size), limits.EXPANSION_FROM):
            raise InputError(
                f"{self.origin}: it unpacks to more than the limit of {limits.EXPANSION} times its "
                "size. If it is a job log, unpack it first, or save it as CSV."
            )

    def seekable(self) -> Path | IO[bytes]:
        """Return the file for a reader that jumps about in it."""
        if not self._layers and self._piped is None:
            return self._path
        for _ in self.blocks(limits.WHOLE_FILE_BYTES):  # first without keeping them
            pass
        return io.BytesIO(b"".join(self.blocks()))

    def _decompress(self) -> None:
        """Read the head, through one more layer if it is compressed."""
        with self.open() as file:
            self.head = file.read(_HEAD)
        if name := self.compression:
            self._layers += ((name, _COMPRESSIONS[name][1]),)
            self.details |= {"gzipped": True} if name == "gzip" else {"compression": name}
            with self.open() as file:
                self.head = file.read(_HEAD)

    @contextmanager
    def _opened(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """Yield the file as it is stored, and what lies within all its layers."""
        with self._reporting(), ExitStack() as stack:
            stored = self._path.open("rb") if self._piped is None else io.BytesIO(self._piped)
            file: IO[bytes] = stack.enter_context(stored)
            for _, layer in self._layers:
                file = stack.enter_context(layer(file))
            yield stored, file

    def _too_large(self, limit: int) -> InputError:
        return InputError(
            f"{self.origin}: it is larger than the limit of {limits.in_words(limit)}. "
            "Give a part of it, or only the columns that are needed."
        )

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (*_DAMAGE, OSError) as error:
            if isinstance(error, OSError) and error.errno:  # gzip's and bzip2's have no number
                raise InputError(f"{self.origin}: {error.strerror}. Check the path.") from None
            kinds = " or ".join(dict.fromkeys(kind for kind, _ in self._layers))
            raise damaged(self.origin, f"{kinds} data", error) from None


def damaged(origin: str, what: str, cause: object, cure: str = "Copy") -> InputError:
    """Return the error for packed data that cannot be unpacked."""
    words = one_line(str(cause)[:100].strip())
    return InputError(f"{origin}: the {what} is damaged or cut short ({words}). {cure} it again.")


@contextmanager
def reporting_damage(origin: str, what: str, errors: Any, cure: str = "Copy") -> Iterator[None]:
    """Turn the classes of error that a library raises for a damaged file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise damaged(origin, what, error, cure) from None
