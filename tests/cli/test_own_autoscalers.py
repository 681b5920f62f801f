"""Autoscalers from a user's files in `compare` and `simulate`."""

import pytest

from commands import rows, run
from scaled import FIXED, written

PLAIN = "def mine(metrics):\n    return 7\n"
UNPICKLABLE = f"import threading\nLOCK = threading.Lock()\n{PLAIN}".replace("7", "LOCK and 7")
WEIGHED = """
import pathlib
N = int(pathlib.Path("n.txt").read_text())
def mine(metrics):
    return N
"""
COMPILED = """
from dispatch_env import compile_autoscaler
mine = compile_autoscaler(lambda metrics, parameters, memory: 7)
"""
COUNTING = """
import itertools
CALLS = itertools.count()
def mine(metrics):
    return 8 if next(CALLS) < 500 else 6
"""


@pytest.mark.parametrize(
    "code",
    [PLAIN, UNPICKLABLE, WEIGHED, pytest.param(COMPILED, marks=pytest.mark.slow)],
    ids=["plain", "unpicklable", "weighed", "compiled"],
)
def test_a_sweep_carries_on_until_the_autoscalers_files_change(here, monkeypatch, code):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
    files = {"mine.py": code, "n.txt": "7"}
    for name, text in files.items():
        (here / name).write_text(text)
    line = f"{written()} --autoscaler python:mine.py:mine --jobs 1 --out out"
    [row] = rows(line)
    assert (row["autoscaler"], round(row["servers_on"])) == ("python:mine.py:mine", 7)
    assert "0 of 1 cells to run" in run(f"compare {line}").stderr
    for name, text in files.items():
        (here / name).write_text(text.replace("7", "8"))
    assert "in its autoscalers" in run(f"compare {line}", status=2).stderr
    assert rows(f"{line} --overwrite")[0]["servers_on"] == 8


def test_each_cell_has_its_own_copy_of_the_files_globals(here):
    (here / "mine.py").write_text(COUNTING)
    line = f"{written()} --autoscaler python:mine.py:mine --autoscaler {FIXED} --jobs 1"
    assert rows(f"{line} --seed 0 --seed 1")[2:] == rows(f"{line} --seed 1")


def test_an_error_in_a_compiled_autoscaler_is_blamed_on_its_file(here):
    (here / "mine.py").write_text(COMPILED.replace(": 7", ": 7 // metrics.intervals"))
    refusal = run(f"compare {written()} --autoscaler python:mine.py:mine --jobs 1", status=2).stderr
    assert "python:mine.py:mine: it raised ZeroDivisionError" in refusal
