import errno
import json
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pytest

from commands import rows, run
from dispatch_agents import load_agent, load_policy
from dispatch_baselines import make_policy
from dispatch_env import InputError, InputWarning, ObservationPolicy, compare, load_scenario
from dispatch_experiments import sweep
from dispatch_experiments.sweeps import baselines, local, plan
from farms import farm, random_trace

SMALL = {"loads": [0.5, 0.8], "seeds": [0, 1], "jobs": 2000}


@pytest.fixture
def ran(monkeypatch):
    """The cells that are run, rather than read."""
    begun, run_cell = [], local.run_cell
    monkeypatch.setattr(local, "run_cell", lambda c, *rest: begun.append(c) or run_cell(c, *rest))
    return begun


def test_a_sweep_has_the_rows_of_compare_at_every_load_seed_and_value():
    found = sweep("setup-delay", ["rr", "fpi"], vary={"setup": [0, 3]}, **SMALL)
    expected = []
    for setup in (0, 3):
        for load in SMALL["loads"]:
            scenario = farm({"count": 2, "setup": setup, "running_cost": 1}, load=load)
            policies = [make_policy(spec, scenario) for spec in ("rr", "fpi")]
            for seed in SMALL["seeds"]:
                results = compare(scenario, policies, jobs=2000, seed=seed)
                expected += [result.to_dict() | {"servers.setup": setup} for result in results]
    assert found == expected


def test_one_core_and_two_give_the_same_rows():
    first, second, all_ = (
        sweep("slow-server", ["jsq", "pretrained"], workers=n, **SMALL) for n in (1, 2, None)
    )
    assert first == second == all_


def test_flags_give_ranges_seeds_and_fields_and_pandas_reads_the_rows(here):
    found = rows(
        "two-servers --policy lwl --load 0,1:0.5:0.2 --seed 4 --seeds 2 --jobs 500 --out out "
        "--vary count=1/3 --vary Jobs[0].size.mean=0,5/2 --vary discipline=FCFS"
    )
    for table in (pd.DataFrame(found), pd.read_csv("out/results.csv")):
        assert len(table) == 3 * 2 * 2 * 2
        assert sorted(set(table["load"])) == [0.1, 0.3, 0.5]
        assert set(table["seed"]) == {4, 5}
        means = table.groupby(["servers.count", "jobs.0.size.mean"])["mean_sojourn"].mean()
        assert means[3, 2] == pytest.approx(4 * means[3, 0.5])  # the same jobs, in other units
        assert means[3, 2] < means[1, 2]
    assert (here / "out/curves.png").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary setpu=1/2", "Did you mean 'setup'"),
        ("--vary setup", "servers.setup=0/1/2"),
        ("--vary setup=1 --vary setup=2", "twice"),
        ("--vary setup=1 --vary servers.setup=2", "twice"),
        ("--vary setup=-1/2", "with servers.setup = -1"),
        ("--vary servers.3.speed=1", "count from 0"),
        ("--vary rate=1/1.5 --load 0.5", "one or the other"),
        ("--load 0.9:0.1:0.1", "first:last:step"),
        ("--precision 1", "below 1"),
        ("--precision 0", "precision"),
        ("--seeds 0", "--seeds takes"),
        ("--seeds 0,1", "how many"),
        ("--workers 0", "workers"),
        ("--policy lwll", "Did you mean 'lwl'"),
        ("--load 0.0001:0.9:0.0001 --seeds 1000", "limit"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(here, flags, message):
    said = run(f"compare two-servers --policy rr {flags} --out out", status=2).stderr
    assert message in " ".join(said.replace("│", "").split())
    assert not list(here.iterdir())


def test_a_run_goes_on_until_its_interval_is_as_narrow_as_asked():
    light, heavy = rows("two-servers --policy rnd --load 0.2 --load 0.8 --jobs 1e4 --precision 1%")
    assert 10_000 < light["jobs"] < heavy["jobs"]
    for row in (light, heavy):
        assert row["ci95"] <= 0.01 * row["cost_per_job"]
        assert abs(row["cost_per_job"] - 1 / (1 - row["load"])) < 2 * row["ci95"]


def test_a_precision_out_of_reach_is_noted_and_an_unstable_run_does_not_chase_it():
    lwl, rr = sweep("slow-server", ["lwl", "rr"], jobs=200_000, precision=1e-6, max_jobs=500_000)
    assert (lwl["jobs"], rr["jobs"], rr["stable"]) == (500_000, 200_000, False)
    assert "Raise --max-jobs" in lwl["notes"][-1]


def test_each_cell_says_what_made_it(here):
    sweep("two-servers", "lwl", loads=[0.5], seeds=[7], jobs=100, out="out")
    cell = json.loads((here / "out/cells/000000.json").read_text())
    assert (cell["format_version"], cell["policy"], cell["seed"]) == (1, "lwl", 7)
    assert cell["written_by"].startswith("dispatch-env 0.")
    assert load_scenario(cell["scenario"]).servers == load_scenario("two-servers").servers
    assert load_scenario(cell["scenario"]).load == 0.5


def test_only_missing_and_damaged_cells_are_run_again(here, ran):
    expected = sweep("deadline", out="out", **SMALL)
    first, second, third = sorted((here / "out/cells").iterdir())[:3]
    first.unlink()
    second.write_text(second.read_text()[:200])
    third.write_text(third.read_text().replace('"ci95"', '"other"'))
    ran.clear()
    assert sweep("deadline", out="out", **SMALL) == expected
    assert len(ran) == 3


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_after_a_stop_the_same_command_carries_on_to_the_same_figures(here, ran, stop):
    line = "two-servers --policy lwl --policy jsq --seeds 25 --jobs 4e5"
    expected, command = rows(line), [sys.executable, "-m", "dispatch_cli", "compare"]
    with subprocess.Popen(
        [*command, *line.split(), "--workers", "1", "--out", "out"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not (here / "out/cells/000002.json").exists():
            assert process.poll() is None
            time.sleep(0.005)
        process.send_signal(stop)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    ran.clear()
    assert rows(f"{line} --out out") == expected
    assert 0 < len(ran) < len(expected) - 1
    assert not list(here.rglob("*.partial"))


def test_a_full_disk_stops_it_clearly_and_loses_no_finished_cell(here, monkeypatch, ran):
    write, line = Path.write_text, "two-servers --policy lwl --seeds 6 --jobs 100 --workers 1"

    def until_full(path, text, *arguments):
        if path.name == "000003.json":
            write(path, text[:50], *arguments)
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, text, *arguments)

    with monkeypatch.context() as full:
        full.setattr(Path, "write_text", until_full)
        assert "No space left" in run(f"compare {line} --out out", status=2).stderr
    kept = [json.loads(path.read_text()) for path in (here / "out/cells").iterdir()]
    ran.clear()
    found = rows(f"{line} --out out")
    assert 0 < len(ran) == 6 - len(kept) < 6
    assert found == rows(line)


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"jobs": 200}, "jobs"),
        ({"seeds": [1]}, "seeds"),
        ({"policies": ["rr"]}, "policies"),
        ({"scenario": "slow-server"}, "scenario"),
        ({"vary": {"setup": [1]}}, "points"),
    ],
)
def test_a_folder_of_another_experiment_is_refused_and_kept(here, change, key):
    given = {"scenario": "two-servers", "policies": ["lwl"], "jobs": 100, "out": "out"}
    sweep(**given)
    before = {path: path.read_bytes() for path in here.rglob("*.json")}
    with pytest.raises(InputError, match=f"different experiment .in its {key}.*--overwrite"):
        sweep(**given | change)
    assert {path: path.read_bytes() for path in here.rglob("*.json")} == before
    assert sweep(**given | change, overwrite=True) == sweep(**given | change | {"out": None})


def test_other_jobs_or_weights_under_the_same_name_are_another_experiment(here, agent_folder):
    trace = random_trace(300)
    sweep("two-servers", "lwl", trace=trace, out="trace")
    with pytest.raises(InputError, match="in its trace"):
        sweep("two-servers", "lwl", trace=trace.span(0, 0.9), out="trace")
    load_agent(agent_folder).save("agent")
    sweep("setup-delay", "./agent", jobs=100, out="out")
    load_policy("pretrained", "setup-delay").save("agent", overwrite=True)
    with pytest.raises(InputError, match="in its policies"):
        sweep("setup-delay", "./agent", jobs=100, out="out")


def test_overwrite_runs_a_users_own_function_again(here):
    def always(server):
        return ObservationPolicy(lambda seen: [server] * len(seen), name="mine")

    given = {"loads": [0.1], "jobs": 100, "warmup": 0, "out": "out", "overwrite": True}
    fast, slow = (sweep("slow-server", [always(server)], **given)[0] for server in (0, 1))
    assert (fast["server_loads"][1], slow["server_loads"][0]) == (0, 0)


def test_a_folder_in_use_is_refused(here):
    def again(*_):
        said.append(run("compare two-servers --policy lwl --jobs 100 --out out", status=2).stderr)

    said = []
    sweep("two-servers", "lwl", jobs=100, out="out", on_progress=again)
    assert "in use by another run" in said[0]


@pytest.mark.filterwarnings("ignore:.*cells of another version")
def test_a_sweep_of_format_1_carries_on(root, here, ran):
    shutil.copytree(root / "tests/cli/sweep-format-1", "out")
    found = sweep("setup-delay", ["lwl", "rr"], vary={"setup": [1, 2]}, jobs=100, out="out")
    assert len(found) == 4
    assert [(cell.policy, cell.point.settings) for cell in ran] == [("rr", {"servers.setup": 2})]


def test_cells_are_found_again_when_the_default_baselines_change(here, monkeypatch, ran):
    def with_defaults(*specs):
        monkeypatch.setattr(plan, "default_specs", lambda *_: list(specs))
        ran.clear()
        return sweep("two-servers", out="out", **SMALL)

    before = with_defaults("rr", "jsq", "rnd")
    files = {path: path.read_bytes() for path in here.glob("out/cells/*")}
    after = with_defaults("lwl", "rnd", "sed", "rr")
    assert sorted(cell.policy for cell in ran) == ["lwl"] * 4 + ["sed"] * 4
    assert {path: path.read_bytes() for path in files} == files
    costs = [
        {(r["policy"], r["load"], r["cost_per_job"]) for r in each} for each in (before, after)
    ]
    assert (costs[0] < costs[1], len(after)) == (True, 20)
    assert with_defaults("lwl", "rnd", "sed", "rr") == after
    assert not ran


def test_a_default_sweep_of_the_first_release_keeps_every_figure(root, here, ran):
    shutil.copytree(root / "tests/cli/sweep-format-1-defaults", "out")
    records = [json.loads(path.read_text()) for path in here.glob("out/cells/*")]
    stored = {cell["policy"]: cell["result"] for cell in records if "result" in cell}
    with pytest.warns(InputWarning, match="another version"):
        found = {row["policy"]: row for row in sweep("deadline", jobs=100, out="out")}
    for name, result in stored.items():
        kept = {key: value for key, value in result.items() if not key.startswith("difference")}
        assert kept.items() <= found[name].items()
    assert not stored.keys() & {cell.policy for cell in ran}
    assert "lookahead" in found.keys() - stored.keys()  # which that release left out
    printed = run("compare deadline --jobs 100 --out out --by-server").stdout
    assert "lwl 0 " in " ".join(printed.split())


def test_two_policies_are_set_up_at_once_and_each_only_once(monkeypatch):
    together, built = threading.Barrier(2, timeout=60), []

    def meeting(spec, *arguments, **more):
        built.append(spec)
        if len(built) <= 2:
            together.wait()
        return make_policy("rr", *arguments, **more)

    monkeypatch.setattr(plan, "default_specs", lambda *_: [f"stand-in-{n}" for n in range(25)])
    monkeypatch.setattr(baselines, "make_policy", meeting)
    assert len(sweep("two-servers", seeds=[0, 1], jobs=10, warmup=0, workers=2)) == 50
    assert len(built) == 25


def test_a_precision_is_not_reached_by_an_interval_that_cannot_be_trusted():
    [row] = sweep("two-servers", "rnd", jobs=1000, precision=0.5)
    assert (row["jobs"] > 1000, row["jobs_needed"]) == (True, None)


@pytest.mark.filterwarnings("ignore:.*cells of another version")
def test_a_sweep_of_format_1_knows_its_saved_policies_again(root, here, ran):
    for folder in ("cli/sweep-format-1-saved", "agents/format-1", "baselines/optimum-1"):
        shutil.copytree(root / "tests" / folder, folder.partition("/")[2])
    policies = ["./format-1", "./optimum-1"]
    assert len(sweep("setup-delay", policies, jobs=100, out="sweep-format-1-saved")) == 2
    assert not ran


def test_from_python_it_writes_the_pictures_by_class_and_by_server_too(here):
    sweep("two-servers", "lwl", jobs=100, out="out", by_class=True, by_server=True)
    assert {"by-class.png", "by-server.png"} < {path.name for path in (here / "out").iterdir()}


def test_the_command_prints_its_figures_even_if_it_cannot_save_them(here, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", full)
    said = run("compare two-servers --policy lwl --jobs 100 --json --out out", status=2)
    assert "No space left" in said.stderr
    assert json.loads(said.stdout)["results"][0]["policy"] == "lwl"
