"""Reading users' text files, and writing results whole or not at all."""

import functools
import os
import shutil
import tempfile
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from dispatch_env.common import cleanup, limits
from dispatch_env.common.encodings import code_page, unicode_encoding
from dispatch_env.errors import InputError, InputWarning

_BLOCK = 2**20


def read_bytes(path: Path, limit: int = limits.WHOLE_FILE_BYTES) -> bytes:
    """Return a file's content, or raise an `InputError` that says why it cannot be read."""
    too_large = InputError(
        f"{path}: it is larger than the limit of {limits.in_words(limit)}. Check the path."
    )
    try:
        if path.is_char_device() and path.stem != "stdin":
            raise InputError(f"{path}: it is a device. Give a file.")
        if path.stat().st_size > limit:
            raise too_large
        content = bytearray()
        with path.open("rb") as file:  # a pipe has no size
            while len(content) <= limit and (block := file.read(_BLOCK)):
                content += block
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if len(content) > limit:
        raise too_large
    return bytes(content)


def read_text(path: Path, limit: int = limits.WHOLE_FILE_BYTES) -> str:
    """Return a file's text, in any of Unicode's encodings or a code page, with any line ends."""
    content = read_bytes(path, limit)
    encoding = unicode_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        text = _guessed(path, content, error.start) if encoding == "utf-8-sig" else "\0"
    if "\0" in text:
        raise InputError(f"{path}: not UTF-8 text. Save the file as plain, uncompressed UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _guessed(path: Path, content: bytes, first_fault: int) -> str:
    encoding = code_page(content[max(first_fault - 1000, 0) :][:5000])
    if b"\0" not in content:
        line = content.count(b"\n", 0, first_fault) + 1
        message = f"{path}, line {line}: not UTF-8, so it was read as {encoding}. Save it as UTF-8."
        warnings.warn(message, InputWarning, stacklevel=2)
    return content.decode(encoding, "replace")


def _is_plain_file(path: Path) -> bool:
    """Return False for a folder, a link or a device, none of which a rename should replace."""
    return path.is_file() and not path.is_symlink()


def _move(names: Sequence[str], source: Path, target: Path) -> None:
    """Move those of the files that have not been moved yet."""
    for name in names:
        if (source / name).exists():
            (source / name).replace(target / name)


class Destination:
    """Files that are to appear together in a folder.

    Making one checks that they can be written, so make it before the work that fills them.
    Other files in the folder are left alone.

    Args:
        folder: Where the files go. It is made if it is missing.
        names: The files. They are put in place in this order.
        overwrite: Whether files of these names may be replaced.
    """

    def __init__(
        self, folder: str | os.PathLike[str], names: Sequence[str], overwrite: bool
    ) -> None:
        self.folder = Path(folder)
        self.names = names
        self._overwrite = overwrite
        try:
            if taken := self._taken():
                cure = ", or pass --overwrite (overwrite=True in Python)" * _is_plain_file(taken)
                raise InputError(f"{taken} already exists. Choose another place{cure}.")
            existing = next(p for p in (self.folder, *self.folder.parents) if os.path.lexists(p))
            tempfile.TemporaryFile(dir=existing).close()
        except OSError as error:
            raise self._unwritable(error) from None

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield a scratch folder, whose files are put in place if the block succeeds."""
        is_new = not self.folder.exists()
        scratch = (self.folder.parent if is_new else self.folder) / f".{uuid.uuid4().hex}.partial"
        remove = functools.partial(shutil.rmtree, scratch.absolute(), ignore_errors=True)
        keep = False

        def remove_scratch() -> None:
            if not keep:
                remove()

        try:
            with cleanup.if_killed(remove), cleanup.undoing(remove_scratch):
                with cleanup.together:
                    scratch.mkdir(parents=True)
                yield scratch
                for name in self.names:
                    with (scratch / name).open("rb+") as file:
                        os.fsync(file.fileno())
                if taken := self._taken():
                    keep = True
                    raise InputError(
                        f"{taken} appeared during this run and was left alone. "
                        f"This run's files are in {scratch}: move them where you want them."
                    )
                with cleanup.together:
                    self._move_in(scratch)
        except OSError as error:
            raise self._unwritable(error) from None

    def _move_in(self, scratch: Path) -> None:
        if not self.folder.exists():
            scratch.rename(self.folder)
            return
        # Once begun, the move must finish: new files beside old ones would be neither result.
        move = functools.partial(
            _move, list(self.names), scratch.absolute(), self.folder.absolute()
        )
        with cleanup.if_killed(move):
            try:
                move()
            except KeyboardInterrupt:
                move()
                raise

    def _taken(self) -> Path | None:
        """Return the first of the files that exists and may not be replaced."""
        for path in (self.folder / name for name in self.names):
            if os.path.lexists(path) and not (self._overwrite and _is_plain_file(path)):
                return path
        return None

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"cannot write to {self.folder}: {error.strerror}. Choose a writable folder with room."
        )
