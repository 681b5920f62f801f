import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

from commands import rows, run
from dispatch_agents import load_agent
from dispatch_baselines import load_improved
from dispatch_cli import terminal
from dispatch_experiments import sweep

QUICK = "--step 1 --jobs 50000"
MINE = "def mine(rows):\n    return rows[:, :2].argmin(axis=1)\n"


@pytest.fixture(scope="module")
def improved(tmp_path_factory):
    """The folder of up to nine rounds from rnd, and what the command said."""
    folder = tmp_path_factory.mktemp("improved") / "better"
    return folder, run(f"improve two-servers --policy rnd --rounds 9 {QUICK} --out {folder}")


@pytest.fixture
def better(improved, here):
    """A copy of that folder, called better."""
    return shutil.copytree(improved[0], here / "better")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_table_has_each_rounds_cost_change_and_gap_and_says_why_it_stopped(improved):
    folder, said = improved
    rounds, words = load_improved(folder).rounds, " ".join(said.stdout.split())
    assert f"0 (rnd) {rounds[0]['cost_per_job']:.3f}" in words
    for each in rounds[1:]:
        cost = "{round} {cost_per_job:.3f} ± {ci95:.3f} {change:+.3f} ± {change_ci95:.3f}"
        assert f"{cost.format(**each)} {100 * each['gap']:+.2f} ±" in words
    assert "computed exactly" in words
    assert f"It stopped because round {len(rounds)} gained nothing" in words
    assert f"compare two-servers --policy {folder} --policy baselines" in said.stderr
    assert "is saved in" not in said.stderr
    assert sorted(path.name for path in folder.glob("*.png")) == ["decisions.png", "rounds.png"]


def test_json_is_the_report_alone_and_a_users_function_may_be_the_start(here):
    (here / "mine.py").write_text(MINE)
    line = f"improve two-servers --policy python:mine.py:mine --load 0.6 {QUICK} --out out --json"
    report, saved = json.loads(run(line).stdout), load_improved("out")
    assert report == saved.report
    assert saved.scenario.load == pytest.approx(0.6)
    start, first = report["rounds"]
    assert 0 < first["ci95"] < first["cost_per_job"] < start["cost_per_job"]


def test_on_a_trace_it_says_that_it_simulates_and_why(here):
    random = np.random.default_rng(0)
    jobs = np.c_[random.exponential(0.625, 8000).cumsum(), random.exponential(1, 8000)]
    np.savetxt("log.csv", jobs, "%.6f", ",", header="arrival,size", comments="")
    said = run("improve two-servers --policy rnd --trace log.csv --jobs 1e5 --out out").stdout
    assert "estimated by simulation, because the jobs come from a trace" in said
    assert "4,000 jobs, the second half of the trace" in said
    assert "gap" not in said
    assert (here / "out/decisions.png").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("two-servers --policy lwl --out better", "already exists"),
        ("two-servers --policy lwl --out drawn", "rounds.png already exists"),
        ("two-servers --policy lwl --out drawn/rounds.png", "cannot write to"),
        ("two-servers --policy lwk --out new", "Did you mean 'lwl'?"),
        ("two-servers --policy ./none --out new", "not a saved agent"),
        ("two-servers --policy lwl --rounds 0 --out new", "rounds must be"),
        ("two-servers --policy lwl --load 1.1 --out new", "no policy is stable"),
        ("unobservable --policy lwl --out new", "improve needs a dispatcher that sees"),
        ("fixed-size --policy rr --out better --overwrite", "rr is unstable here"),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_changes_nothing(here, better, line, message):
    (here / "drawn").mkdir()
    (here / "drawn/rounds.png").write_text("the user's own")
    before, said = contents(here), run(f"improve {line} {QUICK}", status=2)
    assert message in said.stderr
    assert "is saved in" not in said.stderr
    assert said.stdout == ""
    assert contents(here) == before
    assert not (here / "new").exists()


def test_overwriting_with_three_servers_leaves_no_map_of_two(better):
    earlier = (better / "rounds.png").read_bytes()
    run("improve three-servers --policy rnd --step 3 --jobs 10000 --out better --overwrite")
    assert (better / "rounds.png").read_bytes() != earlier
    assert not (better / "decisions.png").exists()


def test_the_folder_beats_lwl_in_a_comparison(better):
    best, lwl = rows("two-servers --policy better --policy lwl --jobs 50000")
    assert best["policy"] == "better"
    assert lwl["difference"] > lwl["difference_ci95"]


def test_a_stored_sweep_of_the_folder_carries_on_but_not_with_another_policy_there(here, better):
    first = sweep("two-servers", ["./better"], seeds=[0, 1], jobs=2000, out="swept")
    kept, lost = sorted((here / "swept/cells").iterdir())
    lost.unlink()
    written = kept.stat().st_mtime_ns
    line = "two-servers --policy ./better --seeds 2 --jobs 2000 --out swept"
    assert [row["cost_per_job"] for row in rows(line)] == [row["cost_per_job"] for row in first]
    assert kept.stat().st_mtime_ns == written

    load_improved(better).after(1).save(better, overwrite=True)
    assert "--overwrite" in run(f"compare {line}", status=2).stderr


def test_a_training_starts_from_the_folder(better):
    run("train two-servers --agent search --start ./better --steps 1 --out agent")
    assert load_agent("agent").training["start"] == "./better"


def test_ctrl_c_says_which_rounds_are_kept(better, monkeypatch):
    def press(message):
        if message.endswith("round 2"):
            raise KeyboardInterrupt
        say(message)

    say = terminal.say
    monkeypatch.setattr(terminal, "say", press)
    said = run(f"improve two-servers --policy lwl --rounds 2 {QUICK} --out new", status=130)
    assert "up to round 1 is saved in new" in said.stderr
    assert len(load_improved("new").rounds) == 2


KILLED_IN_ROUND_2 = """
import os, signal, sys, dispatch_cli, dispatch_cli.terminal
def say(message):
    if message.endswith("round 2"):
        print(*sys.modules, flush=True)
        os.kill(os.getpid(), signal.SIGKILL)
dispatch_cli.terminal.say = say
dispatch_cli.main()
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends SIGKILL")
def test_a_folder_acts_without_torch_and_a_killed_run_keeps_its_round_but_no_old_picture(better):
    load_improved(better).after(1).save("first")
    line = f"improve two-servers --policy first --rounds 2 {QUICK} --out better --overwrite"
    command = [sys.executable, "-c", KILLED_IN_ROUND_2, *line.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == -signal.SIGKILL, done.stderr
    assert {"numba", "torch"} & set(done.stdout.split()) == {"numba"}
    kept = load_improved(better)
    assert (kept.report["start"], len(kept.rounds)) == ("first", 2)
    assert not list(better.glob("*.png"))


def test_the_summary_of_solve_names_all_three_servers(here):
    said = run("solve three-servers --step 3 --jobs 1000 --out optimum").stdout
    report = json.loads((here / "optimum/optimum.json").read_text())["report"]
    assert "{} × {} × {} states".format(*report["states"]) in said
    assert "backlogs of {:.3g}, {:.3g} and {:.3g}".format(*report["largest_backlogs"]) in said
