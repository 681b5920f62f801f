"""Reading users' text files, and writing results whole or not at all."""

import codecs
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from dispatch_env.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """Return a file's content, or raise an `InputError` that says why it cannot be read."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None


def read_text(path: Path) -> str:
    """Return a file's text: UTF-8 or what its byte-order mark says, with any line ends."""
    content = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: not UTF-8 text. Save the file as plain, uncompressed UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: not UTF-8 text. Save the file as plain, uncompressed UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _is_plain_file(path: Path) -> bool:
    """Return False for a folder, a link or a device, none of which a rename should replace."""
    return path.is_file() and not path.is_symlink()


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
        keep = False
        try:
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
            if self.folder.exists():
                for name in self.names:
                    (scratch / name).replace(self.folder / name)
            else:
                scratch.rename(self.folder)
        except OSError as error:
            raise self._unwritable(error) from None
        finally:
            if not keep:
                shutil.rmtree(scratch, ignore_errors=True)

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
