"""Zip and tar archives, of which one member is read where it lies."""

import re
import struct
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from dispatch_env.common import limits
from dispatch_env.errors import InputError, shown
from dispatch_env.traces.formats.source import Layer, Source, reporting_damage
from dispatch_env.traces.options import flag

_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^./]|(Thumbs\.db|desktop\.ini)$)")
_NO_LOG = re.compile(
    r"^(readme|licen[cs]e|copying|notice|citation|changelog|(md5|sha\d+|check)sums?)(\.\w+)?$"
    r"|\.(md|rst|pdf|html?|png|jpe?g|svg|py|sh|ipynb|md5|sha\d+|sig|asc)$",
    re.IGNORECASE,
)
# What zipfile and tarfile raise for a damaged archive, or for a header that makes no sense.
_DAMAGE = (
    *(zipfile.BadZipFile, tarfile.TarError, OSError, struct.error),
    *(ValueError, OverflowError, NotImplementedError, RecursionError, IndexError),
)
_TAR_HEADER_BYTES = 2**16
_ENCRYPTED = 0x41  # in a zip member's flags
_LISTED = 20


def is_zip(source: Source) -> bool:
    """Return whether a file is a zip archive, as a workbook is too."""
    return source.head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_workbook(source: Source) -> bool:
    """Return whether a file is Excel's xlsx."""
    return is_zip(source) and any(name.startswith("xl/") for name in _zip_members(source))


def is_archive(source: Source) -> bool:
    """Return whether a file is a zip or tar archive of other files."""
    is_tar = source.head[257:265] in (b"ustar\x0000", b"ustar  \0")
    return is_tar or (is_zip(source) and not is_workbook(source))


def open_member(archive: Source, wanted: str | None) -> Source:
    """Return the member that was named, or the only one that can be a log."""
    members = _zip_members(archive) if is_zip(archive) else _tar_members(archive)
    if {"mimetype", "content.xml"} <= members.keys():
        raise InputError(f"{archive.origin}: it is an OpenDocument file. Save it as xlsx or CSV.")
    name = _chosen(archive.origin, list(members), wanted)
    return archive.member(name, "zip" if is_zip(archive) else "tar", members[name])


def check_method(archive: Source, entry: zipfile.ZipInfo) -> None:
    """Refuse a zip member that needs a password, or cannot be unpacked within the limits."""
    # zipfile unpacks the other methods in pieces of any size, which no limit could stop.
    is_usual = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if entry.flag_bits & _ENCRYPTED or not is_usual:
        how = "encrypted" if entry.flag_bits & _ENCRYPTED else "not packed with deflate"
        raise InputError(
            f"{archive.origin}: its file {shown(entry.filename)} is {how}. Unpack it first."
        )


def _chosen(origin: str, names: list[str], wanted: str | None) -> str:
    visible = [name for name in names if not _HIDDEN.search(name)]
    if wanted is None:
        found = [name for name in visible if not _NO_LOG.search(PurePosixPath(name).name)]
        found = found or visible
    else:
        path = PurePosixPath(wanted)
        found = [name for name in names if PurePosixPath(name) == path]
        found = found or [n for n in visible if f"/{n}".casefold().endswith(f"/{path}".casefold())]
    if len(found) == 1:
        return found[0]
    if not visible:
        raise InputError(f"{origin}: the archive holds no file. Give one that holds a job log.")
    choices = found or visible
    listing = ", ".join(map(shown, choices[:_LISTED])) + ", …" * (len(choices) > _LISTED)
    cause = f"{len(found):,} files could be the log" if found else f"it has no file {shown(wanted)}"
    raise InputError(f"{origin}: {cause}. Choose one of {listing} with {flag('member', 'NAME')}.")


def _zip_members(archive: Source) -> dict[str, Layer]:
    with (
        reporting_damage(archive.origin, "zip archive or workbook", _DAMAGE),
        zipfile.ZipFile(archive.seekable()) as file,
    ):
        entries = [entry for entry in file.infolist() if not entry.filename.endswith("/")]
    _check_count(archive, len(entries))
    return {entry.filename: partial(_zip_member, archive, entry) for entry in entries}


@contextmanager
def _zip_member(archive: Source, entry: zipfile.ZipInfo, file: IO[bytes]) -> Iterator[IO[bytes]]:
    check_method(archive, entry)
    with ExitStack() as stack:
        with reporting_damage(archive.origin, "zip archive", _DAMAGE):
            member = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(entry))
        yield member


def _tar_members(archive: Source) -> dict[str, Layer]:
    """Return the plain files. Links are not followed."""
    members: dict[str, Layer] = {}
    with archive.open() as file, reporting_damage(archive.origin, "tar archive", _DAMAGE):
        headers: Any = _TarHeaders(archive, file)
        with tarfile.open(fileobj=headers, mode="r:") as tar:
            for count, entry in enumerate(tar, start=1):
                _check_count(archive, count)
                if entry.isfile():
                    members[entry.name.removeprefix("./")] = partial(_tar_member, entry)
            headers.check_end(tar.offset)
    return members


@contextmanager
def _tar_member(entry: tarfile.TarInfo, file: IO[bytes]) -> Iterator[IO[bytes] | None]:
    with tarfile.open(fileobj=file, mode="r:") as tar:
        yield tar.extractfile(entry)


class _TarHeaders:
    """A tar file while it is listed. Passing over a member unpacks it, so the limits hold here."""

    def __init__(self, archive: Source, file: IO[bytes]) -> None:
        self._archive, self._file, self._last = archive, file, b""
        self.tell = file.tell

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _TAR_HEADER_BYTES:
            raise ValueError(f"a header of {size:,} bytes")
        self._archive.check_unpacked(self.tell() + size, limits.TRACE_BYTES)
        self._last = self._file.read(size)
        return self._last

    def seek(self, position: int) -> int:
        if position < self.tell() - 1:
            raise ValueError("a file of negative size")
        self._archive.check_unpacked(position, limits.TRACE_BYTES)
        return self._file.seek(position)

    def check_end(self, position: int) -> None:
        """Refuse a broken header, at which tarfile stops in silence, and a wrong checksum."""
        if self._last.strip(b"\0"):
            raise ValueError(f"no header at byte {position:,}")
        while self.read(_TAR_HEADER_BYTES):  # a compressed file's checksum is at its end
            pass


def _check_count(archive: Source, count: int) -> None:
    if count > limits.ARCHIVE_FILES:
        raise InputError(
            f"{archive.origin}: it holds more than the limit of {limits.ARCHIVE_FILES:,} files. "
            "Unpack the log first."
        )
