import json
import subprocess
import sys

import numpy as np
import pytest

from commands import rows, run
from dispatch_agents import load_agent, train
from dispatch_baselines import make_policy, search_power
from dispatch_env import load_scenario, simulate
from dispatch_experiments import save_records


def test_records_are_written_at_full_precision(here):
    run("simulate setup-delay --policy fpi --records new/jobs.csv --jobs 500 --seed 2")
    written = np.genfromtxt("new/jobs.csv", delimiter=",", names=True)
    expected = simulate("setup-delay", make_policy("fpi", "setup-delay"), jobs=500, seed=2)
    assert written.dtype.names[:5] == ("arrival", "size", "server", "start", "departure")
    assert written.tolist() == expected.tolist()
    save_records(expected, "same.csv")
    assert (here / "same.csv").read_text() == (here / "new/jobs.csv").read_text()


def test_records_of_a_trace_count_time_from_its_first_arrival(here):
    (here / "log.csv").write_text("arrival,size\n2024-05-01 12:00:10,4\n2024-05-01 12:00:00,1\n")
    run("simulate setup-delay --policy rr --trace log.csv --records jobs.csv")
    lines = (here / "jobs.csv").read_text().splitlines()
    assert lines[1:] == ["0.0,1.0,0,2.0,3.0,0,1.0,0.0", "10.0,4.0,1,12.0,16.0,0,1.0,0.0"]


def test_an_agent_is_trained_on_one_half_of_a_trace_and_compared_on_the_other(here):
    run("simulate two-servers --policy rr --records log.csv --jobs 2000")
    flags = "two-servers --trace log.csv --load 0.7"
    result = run(f"train {flags} --span 0:0.5 --agent ppo --steps 1000 --out agent")
    assert "100% 32,768 steps" in result.stderr
    assert load_agent("agent").training["trace"]["jobs"] == 1000
    [row] = rows(f"{flags} --span 0.5:1 --policy agent")
    assert (row["policy"], row["jobs"], row["notes"]) == ("agent", 1000, [])


def test_a_killed_training_is_resumed_to_the_same_agent(here):
    line = "train two-servers --agent search --steps 3e6 --out"
    command = [sys.executable, "-c", "import dispatch_cli; dispatch_cli.main()", *line.split()]
    with subprocess.Popen([*command, "killed"], stderr=subprocess.PIPE, text=True) as child:
        assert any(remark.startswith(" 3") for remark in child.stderr)
        child.kill()
    assert "Pass --resume" in run(f"{line} killed", status=2).stderr
    run(f"{line} killed --resume")
    run(f"{line} whole --threads 1")
    killed, whole = (here / name / "weights.npz" for name in ("killed", "whole"))
    assert killed.read_bytes() == whole.read_bytes()


def test_a_folder_in_which_one_trains_is_refused_to_others_and_the_first_is_unharmed(here):
    def intrude(_):
        for other in others:
            assert "is in use by another run" in run(other, status=2).stderr
        others.clear()

    line = "train two-servers --agent search --steps 2e5 --out"
    others = [f"{line} first {more}" for more in ("", "--overwrite", "--resume", "--seeds 2")]
    others += ["compare two-servers --policy lwl --out first", "leaderboard --out first"]
    train("two-servers", "search", steps=200_000, out="first", on_progress=intrude)
    assert not others
    run(f"{line} alone")
    first, alone = here / "first", here / "alone"
    assert {file.name for file in first.iterdir()} == {file.name for file in alone.iterdir()}
    assert (first / "weights.npz").read_bytes() == (alone / "weights.npz").read_bytes()


def test_solve_reports_its_grid_and_compare_then_shows_the_gaps(here):
    flags = "fixed-size --load 0.6 --jobs 20000"
    solved = run(f"solve {flags} --step 0.25 --out optimum")
    report = json.loads(run(f"solve {flags} --step 0.25 --out again --json").stdout)
    assert "{} × {} states, in steps from 0.25".format(*report["states"]) in solved.stdout
    assert f"the cost changes by {report['finer_change']:+.5f}" in solved.stdout
    assert "--policy ./optimum --policy baselines --load 0.6" in solved.stderr

    best, other = rows(f"{flags} --policy optimum --policy jsq")
    assert (best["policy"], best["gap"]) == ("optimum", 0)
    table = run(f"compare {flags} --policy optimum --policy jsq").stdout
    assert "gap %" in table
    assert f"{100 * other['gap']:+.2f} ± {100 * other['gap_ci95']:.2f}" in table


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare two-severs", "Did you mean 'two-servers'?"),
        ("compare none.toml", "none.toml: No such file"),
        ("compare bad.toml", "bad.toml: arrivals: unknown key 'laod'. Did you mean 'load'?"),
        ("compare deadline --policy lwl --policy jqs", "Did you mean 'jsq'?"),
        ("compare deadline --policy ciq", "one job class for each server"),
        ("compare deadline --policy fpi --load 0.5 --load 1", "needs a stable farm"),
        ("compare deadline --policy ./none", "not a saved agent"),
        ("compare deadline --policy {agent}", "another observation or action layout"),
        ("compare deadline --load nan", "load must be a finite number above 0"),
        ("compare deadline --load -1", "load must be a finite number above 0"),
        ("compare deadline --jobs 0", "jobs must be a whole number of at least 1"),
        ("compare deadline --seed -1", "seed must be"),
        ("compare deadline --span 0:1", "--span needs --trace"),
        ("compare deadline --trace none.csv", "none.csv: No such file"),
        ("compare deadline --trace log.csv --size bytes", "unknown column 'bytes'"),
        ("compare deadline --trace log.csv --span half", "--span takes two shares"),
        ("compare deadline --trace log.csv --fit-span 0:2", "--fit-span: the span 0:2"),
        ("compare deadline --out log.csv", "cannot write to log.csv"),
        ("simulate deadline --policy lwl --records log.csv", "log.csv already exists"),
        ("simulate deadline --policy lwl --records . --overwrite", "already exists"),
        ("train deadline --agent sac --out new", "unknown agent 'sac'"),
        ("train deadline --start ciq --out new", "one job class for each server"),
        ("solve ten-servers --out new", "GB of memory"),
        ("solve deadline --out log.csv", "cannot write to log.csv"),
        ("compare two-srpt --policy pretrained", "no agent is shipped"),
        ("train deadline --seconds -5 --out new", "seconds must be"),
        ("train deadline --out {agent}", "already exists"),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_writes_nothing(here, agent_folder, line, message):
    files = {"bad.toml": "[arrivals]\nlaod = 0.5\n", "log.csv": "arrival,size\n0,1\n5,1\n"}
    for name, text in files.items():
        (here / name).write_text(text)
    result = run(line.format(agent=agent_folder), status=2)
    assert message in result.stderr
    assert result.stdout == ""
    assert {path.name: path.read_text() for path in here.iterdir()} == files


def test_power_ranks_the_choices_as_the_library_does():
    line = "power setup-delay --policy lwl --jobs 20000 --load 0.2"
    best = search_power(load_scenario("setup-delay").at_load(0.2), "lwl", jobs=20_000)[0]
    row = json.loads(run(f"{line} --json").stdout)["results"][0]
    assert (tuple(row["power"]), row["cost_per_job"]) == (best.power, best.result.cost_per_job)
    assert "best 4 of 4 choices" in run(line).stdout


def test_simulate_records_lost_and_dedicated_jobs_and_counts_the_lost(here):
    said = run("simulate loss-system --policy rr --jobs 2000 --records jobs.csv").stdout
    jobs = np.genfromtxt("jobs.csv", delimiter=",", names=True, dtype=None)
    assert np.sum(~jobs["dedicated"]) == 2000
    np.testing.assert_array_equal(np.isnan(jobs["departure"]), jobs["blocked"])
    assert f"{jobs['blocked'].sum():,} were lost" in said
    assert "nan" not in said
