"""Error messages that say which policy went wrong, and where in the user's code."""

import contextlib
import sysconfig
import traceback
from collections.abc import Iterator
from concurrent.futures import CancelledError
from pathlib import Path

from dispatch_env.errors import InputError

_LONGEST_MESSAGE = 300
_LIBRARIES = ("<", sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))
_OUR_PACKAGES = {f"dispatch_{x}" for x in ("env", "baselines", "agents", "experiments", "cli")}


@contextlib.contextmanager
def about(name: str) -> Iterator[None]:
    """Begin the message of any `InputError` with a policy's name."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error.__cause__


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn an error of a policy's code into an `InputError`."""
    try:
        yield
    except (InputError, CancelledError, MemoryError, Warning):
        raise
    except Exception as error:
        raise fault(name, error) from error


def fault(name: str, error: BaseException) -> InputError:
    """Return the error for a policy whose code raised."""
    return InputError(f"{name}: it raised {described(error)}. Mend its code, and run this again.")


def described(error: BaseException) -> str:
    """Return an error's type and message, and the last line of a user's file that led to it."""
    message = " ".join(str(error).split())[:_LONGEST_MESSAGE].rstrip(".")
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        file = frame.f_code.co_filename
        if package not in _OUR_PACKAGES and not file.startswith(_LIBRARIES):
            place = f" at line {line} of {Path(file).name}"
    return f"{type(error).__name__}{place}" + f" ({message})" * bool(message)
