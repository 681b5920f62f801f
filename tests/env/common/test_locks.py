"""One run at a time in a folder, with the system's locks or without them."""

import errno
import os
import subprocess
import sys

import pytest

from dispatch_env import InputError
from dispatch_env.common.locks import locked

fcntl = pytest.importorskip("fcntl")

HOLD = """
import errno, fcntl, sys
from dispatch_env.common.locks import locked

def refuse(*_):
    raise OSError(errno.ENOLCK, "No locks available")

if sys.argv[1] == "False":
    fcntl.flock = refuse
with locked("out"):
    print(flush=True)
    input()
"""


@pytest.fixture(params=[None, errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def has_locks(request, monkeypatch):
    """Stands in for the network file systems that refuse `flock`, each with its own error."""

    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    if request.param:
        monkeypatch.setattr(fcntl, "flock", refuse)
    return not request.param


def test_a_held_folder_is_refused_under_any_name_until_it_is_let_go(here, has_locks):
    with locked("runs/out"):
        (here / "alias").symlink_to("runs/out")
        for name in ("runs/out", "alias"):  # and a refusal must not free it
            with pytest.raises(InputError, match="in use by another run"), locked(name):
                pass
        (here / "runs/out/result").touch()
    with locked("runs/out"):
        pass
    assert [file.name for file in (here / "runs/out").iterdir()] == ["result"]


def test_a_run_that_fails_leaves_no_folder_that_it_made(here, has_locks):
    (here / "empty").mkdir()
    for name in ("empty", "runs/out"):
        with pytest.raises(ZeroDivisionError), locked(name):
            raise ZeroDivisionError
    assert list(here.rglob("*")) == [here / "empty"]


@pytest.mark.parametrize("has_locks", [None, errno.ENOLCK], indirect=True)
def test_another_process_holds_a_folder_until_it_is_killed(here, has_locks):
    command = [sys.executable, "-c", HOLD, str(has_locks)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match="in use") as refusal, locked("out"):
            pass
        other.kill()
    assert ("remove out/.in-use" in str(refusal.value)) == (not has_locks)
    with locked("out"):
        pass
    assert not list((here / "out").iterdir())


def test_a_file_in_the_folders_place_is_refused_and_kept(here):
    (here / "out").write_text("mine")
    with pytest.raises(InputError, match="cannot write to out"), locked("out"):
        pass
    assert (here / "out").read_text() == "mine"
