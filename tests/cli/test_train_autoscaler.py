import csv

import pytest

from commands import run
from dispatch_agents import load_autoscaler
from dispatch_baselines import make_policy
from dispatch_env import load_scenario, simulate
from dispatch_env.scenario.writing import as_toml
from scaled_farms import SMALL, STAFFING

TRAIN = f"train farm.toml --learn autoscaler --agent search --steps 1 --autoscaler {STAFFING}"


@pytest.fixture(autouse=True)
def farm(here):
    (here / "farm.toml").write_text(as_toml(load_scenario(SMALL)))


def test_it_saves_an_autoscaler_and_says_how_to_rank_it():
    result = run(f"{TRAIN} --policy jsq --slo p99=1 --out agent")
    record = load_autoscaler("agent", SMALL).training
    assert (record["policy"], record["slo"], record["start"]) == ("jsq", "p99=1", STAFFING)
    said = " ".join(result.output.split())
    assert f"its start, {STAFFING}" in said
    assert "does not keep to p99=1" in said
    assert "--autoscaler ./agent --autoscaler baselines --policy jsq --slo p99=1" in said


def test_it_trains_on_a_span_of_a_trace(here):
    jobs = simulate(SMALL, make_policy("lwl", SMALL), jobs=4000)
    lines = [f"{job['arrival']},{job['size']}" for job in jobs]
    (here / "log.csv").write_text("\n".join(["arrival,size", *lines]))
    run(f"{TRAIN} --trace log.csv --span 0:0.5 --out agent")
    assert load_autoscaler("agent", SMALL).training["trace"]["jobs"] == 2000


def test_a_sweep_has_an_autoscaler_for_each_load_and_keeps_to_its_arguments(here):
    sweep = f"{TRAIN} --load 0.2 --load 0.3 --workers 1 --out runs"
    run(f"{sweep} --slo p99=50")
    with (here / "runs" / "training.csv").open() as file:
        rows = list(csv.DictReader(file))
    loads = [load_autoscaler(f"runs/{row['folder']}", SMALL).scenario.load for row in rows]
    assert loads == pytest.approx([0.2, 0.3])
    assert [row["meets_slo"] for row in rows] == ["True", "True"]
    assert (here / "runs" / "learning.png").exists()
    assert "slo" in run(f"{sweep} --slo p99=40", status=2).stderr


@pytest.mark.parametrize("seeds", [1, 2])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--agent dqn", "only dispatchers"),
        ("--slo 8", "p99=8"),
        ("--start lwl", "--autoscaler"),
        ("--learn scaler", "autoscaler"),
        ("--autoscaler foresight", "reference"),
        ("--autoscaler hpaa", "hpa"),
        ("--policy lwll", "lwl"),
    ],
)
def test_bad_flags_exit_with_2_and_write_nothing(here, flags, message, seeds):
    result = run(f"{TRAIN} --seeds {seeds} --workers 1 --out agent {flags}", status=2)
    assert message in " ".join(result.stderr.split())
    assert not (here / "agent").exists()
