"""Ctrl-C ends a command with status 130, whatever it is doing, and leaves nothing half-written.

Each command here would otherwise go on for minutes. How soon it ends is measured in the benchmark.
"""

import contextvars
import os
import signal
import subprocess
import sys
import threading

import pytest

from dispatch_agents import load_agent, train
from dispatch_agents.training.checkpoints import CHECKPOINT, CURVE
from dispatch_env.evaluation.runs import CANCELLED

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it sends SIGINT")

# Each says "now" when it is in a place where Python's own `KeyboardInterrupt` would not do.
STUCK = {
    "native code": """
def policy(rows):
    print("now", file=sys.stderr)
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)
""",
    "code that swallows it": """
while True:
    with contextlib.suppress(BaseException):
        print("now", file=sys.stderr)
        time.sleep(600)
""",
    "a half-written result": """
from dispatch_env.common.files import Destination
from dispatch_env.common.locks import locked

with locked("held"), Destination("held", ["result"], overwrite=False).writing() as scratch:
    (scratch / "result").touch()
    print("now", file=sys.stderr)
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)
""",
    "a worker that cannot tidy up": """
import functools
from dispatch_experiments.processes import process_pool

WORK = '''
import ctypes
from dispatch_env.common.files import Destination
from dispatch_env.common.locks import locked

with locked("held"), Destination("held", ["result"], overwrite=False).writing() as scratch:
    (scratch / "result").touch()
    keeping_the_gil = ctypes.PyDLL(None)
    keeping_the_gil.write(2, b"now" + bytes([10]), 4)
    keeping_the_gil.sleep(600)
'''
with process_pool(2) as run_all:
    list(run_all([functools.partial(exec, WORK, {})]))
""",
}


def interrupted(line, once, **variables):
    """Press Ctrl-C, as a terminal does, once a command has said something. Return its output."""
    with subprocess.Popen(
        [sys.executable, "-m", "dispatch_cli", *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | variables,
        start_new_session=True,
        # A test runner in the background would pass on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        try:
            assert any(once in remark for remark in command.stderr)
            os.killpg(command.pid, signal.SIGINT)
            printed, remarks = command.communicate(timeout=60)  # which waits for any workers too
        finally:
            command.kill()
    assert command.returncode == 130
    assert remarks.count("Interrupted") == 1
    assert "Traceback" not in remarks
    assert "Warning" not in remarks
    return printed


@pytest.mark.parametrize("place", STUCK)
def test_it_ends_in_code_that_python_cannot_interrupt(here, place):
    (here / "mine.py").write_text(f"import contextlib, hashlib, sys, time\n{STUCK[place]}")
    interrupted("compare two-servers --policy python:mine.py:policy", once="now")
    assert [file.name for file in here.iterdir()] == ["mine.py"]


def test_it_ends_while_it_imports(here):
    interrupted("train two-servers --out out", once="numpy", PYTHONPROFILEIMPORTTIME="1")
    assert not list(here.iterdir())


@pytest.mark.parametrize(
    "line",
    ["simulate two-srpt --policy fpi --records out.csv", "train two-srpt --agent search --out out"],
)
def test_it_ends_while_it_compiles(here, tmp_path_factory, line):
    interrupted(line, once="ompiling", NUMBA_CACHE_DIR=str(tmp_path_factory.mktemp("cache")))
    assert not list(here.iterdir())


def test_a_training_keeps_its_best_agent_and_its_checkpoint_and_frees_its_folder(here):
    printed = interrupted("train two-servers --out agent", once="steps, cost per job")
    assert "Saved the agent" in printed
    assert load_agent("agent").training["interrupted"]
    assert not list(here.glob("agent/.*"))
    assert (here / "agent" / CHECKPOINT).exists()


def test_in_a_hurry_a_training_saves_the_best_so_far_without_validating_again(here):
    def press(_):
        hurry.set()
        raise KeyboardInterrupt

    context = contextvars.copy_context()
    context.run(CANCELLED.set, hurry := threading.Event())
    context.run(train, "two-servers", "search", steps=10**6, out="agent", on_progress=press)
    assert load_agent("agent").training["interrupted"]
    _header, start = (here / "agent" / CURVE).read_text().splitlines()
    assert start.startswith("0,")


def test_trainings_in_other_processes_end_too(here):
    line = "train two-servers --agent search --steps 1e5 --seeds 200 --workers 2 --out out"
    interrupted(line, once="seed-0")
    assert not list(here.rglob(".*"))
