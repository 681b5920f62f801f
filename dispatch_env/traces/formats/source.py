"""A file's bytes and text: unpacked, decoded, and checked against the limits before it is kept."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from dispatch_env import limits
from dispatch_env.encodings import code_page, unicode_encoding
from dispatch_env.errors import InputError
from dispatch_env.files import read_bytes
from dispatch_env.traces.formats.table import too_many_rows
from dispatch_env.traces.options import Options, flag

_BLOCK = 4 * 2**20
_HEAD = 2**16


class Source:
    """A file, which may be gzipped, and can be read more than once.

    Attributes:
        origin: What messages call it.
        is_gzipped: Whether it is.
        head: Its first unpacked bytes.
    """

    def __init__(self, path: Path) -> None:
        self.origin, self._path, self.is_gzipped = str(path), path, False
        with self._reporting():
            self._piped = None if path.is_file() else read_bytes(path, limits.WHOLE_FILE_BYTES)
            self._size = path.stat().st_size if self._piped is None else len(self._piped)
        if self._size > limits.TRACE_BYTES:
            raise self._too_large(limits.TRACE_BYTES)
        with self.open() as file:
            self.is_gzipped = file.read(2) == b"\x1f\x8b"
        with self.open() as file:
            self.head = file.read(_HEAD)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Yield the unpacked bytes as a file."""
        with (
            self._reporting(),
            self._path.open("rb") if self._piped is None else io.BytesIO(self._piped) as file,
        ):
            unpacked: Any = gzip.GzipFile(fileobj=file) if self.is_gzipped else file
            yield unpacked

    def blocks(self, limit: int = limits.TRACE_BYTES) -> Iterator[bytes]:
        """Yield the unpacked bytes, until they turn out to be too many."""
        size = 0
        with self.open() as file:
            while block := file.read(_BLOCK):
                size += len(block)
                self.check_unpacked(size, limit, getattr(file, "fileobj", file).tell())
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
        if not self.is_gzipped and self._piped is None:
            return self._path
        for _ in self.blocks(limits.WHOLE_FILE_BYTES):  # first without keeping them
            pass
        return io.BytesIO(b"".join(self.blocks()))

    def _too_large(self, limit: int) -> InputError:
        return InputError(
            f"{self.origin}: it is larger than the limit of {limits.in_words(limit)}. "
            "Give a part of it, or only the columns that are needed."
        )

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{self.origin}: the gzip data is damaged or cut short ({error}). Copy it again."
            ) from None
        except OSError as error:
            raise InputError(f"{self.origin}: {error.strerror}. Check the path.") from None


class Text:
    """A source as lines of text. Making it reads all once, to check it and to find the encoding.

    Attributes:
        origin: What messages call it.
        details: The encoding, for the user to check.
    """

    def __init__(self, source: Source, options: Options) -> None:
        self.origin, self._source = source.origin, source
        self._encoding = options.encoding or unicode_encoding(source.head)
        self._errors, name = "strict", self._encoding.removesuffix("-sig")
        if (fault := self._survey()) is not None:
            line, sample = fault
            if options.encoding or name != "utf-8":
                raise InputError(
                    f"{self.origin}, line {line}: not {name} text. Name the right "
                    f"{flag('encoding')}, or save the file as UTF-8."
                )
            self._encoding = code_page(source.head[:4096] + sample, options.names)
            self._errors, name = "replace", f"{self._encoding.removesuffix('-sig')} (a guess)"
            self._survey()
        self.details: dict[str, Any] = {"encoding": name}

    def blocks(self) -> Iterator[str]:
        """Yield the text in blocks of whole lines, each of which ends in a line feed."""
        with self._source.open() as file:
            text = io.TextIOWrapper(file, self._encoding, self._errors)
            while block := text.read(_BLOCK) + text.readline():
                block = block.removeprefix("\ufeff").removesuffix("\x1a")
                yield block if block.endswith("\n") else block + "\n"

    def _survey(self) -> tuple[int, bytes] | None:
        """Check the limits. Return the line, and the bytes around it, where decoding fails."""
        decoder = codecs.getincrementaldecoder(self._encoding)(self._errors)
        decoder = io.IncrementalNewlineDecoder(decoder, translate=True)  # type: ignore[assignment]
        lines = length = 0
        for block in self._source.blocks():
            try:
                text = decoder.decode(block)
            except UnicodeError as error:
                start = getattr(error, "start", 0)
                begin = max(block.rfind(b"\n", 0, start), start - 1000, 0)
                return lines + block.count(b"\n", 0, start) + 1, block[begin : start + 4096]
            if (zero := text.find("\0")) >= 0:
                line = lines + text.count("\n", 0, zero) + 1
                raise InputError(
                    f"{self.origin}, line {line}: this is not text. Give CSV, JSON Lines, Parquet, "
                    "xlsx, SWF or sacct's output."
                )
            length += len(text) if "\n" not in text else text.index("\n")
            if length > limits.LINE_BYTES:
                raise InputError(
                    f"{self.origin}, line {lines + 1}: it is longer than the limit of "
                    f"{limits.in_words(limits.LINE_BYTES)}. Give a file with one line for each job."
                )
            if "\n" in text:
                lines, length = lines + text.count("\n"), len(text) - text.rindex("\n") - 1
            if lines > limits.TRACE_LINES:
                raise too_many_rows(self.origin)
        try:
            decoder.decode(b"", True)
        except UnicodeError:
            return lines + 1, self._source.head
        return None
