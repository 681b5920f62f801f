"""The parent tidies up after a worker process that dies."""

import functools
import tempfile
from concurrent.futures.process import BrokenProcessPool

import pytest

from dispatch_env import InputError
from dispatch_env.common.locks import locked
from dispatch_experiments.processes import process_pool

START = """
import os, pathlib
from dispatch_env.common.files import Destination
from dispatch_env.common.locks import locked
"""
WRITING = """
with locked("runs/out"), Destination("runs/out", ["a"], overwrite=False).writing() as scratch:
    (scratch / "a").touch()
    os._exit(1)
"""
MOVING = """
def replace(source, target):
    os.replace(source, target)
    os._exit(1)

with locked("out"), Destination("out", ["a", "b"], overwrite=True).writing() as scratch:
    (scratch / "a").write_text("new")
    (scratch / "b").write_text("new")
    pathlib.Path.replace = replace
"""
LOCKING = """
import filelock
filelock.FileLock.acquire = lambda *_, **__: os._exit(1)
with locked("out"):
    pass
"""


def die_in_a_worker(code):
    with pytest.raises(BrokenProcessPool), process_pool(2) as run_all:
        list(run_all([functools.partial(exec, START + code, {})]))


def test_a_worker_that_dies_while_it_writes_leaves_nothing(here, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(here))  # nor does the pool
    die_in_a_worker(WRITING)
    assert not list(here.iterdir())


def test_a_result_that_a_worker_began_to_move_in_arrives_whole(here):
    (here / "out").mkdir()
    for name in "ab":
        (here / "out" / name).write_text("old")
    die_in_a_worker(MOVING)
    found = {file.name: file.read_text() for file in (here / "out").iterdir()}
    assert found == {"a": "new", "b": "new"}


def test_the_lock_of_another_run_outlasts_a_worker_that_wanted_it(here):
    with locked("out"):
        die_in_a_worker(LOCKING)
        with pytest.raises(InputError, match="in use"), locked("out"):
            pass
