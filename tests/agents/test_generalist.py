"""The generalist: its invariances, its refusals and notes, and its training."""

import pickle
import sys
from subprocess import run

import numpy as np
import pytest

from dispatch_agents import load_policy, train
from dispatch_agents.generalist import weights
from dispatch_agents.generalist.constants import constants_of
from dispatch_agents.generalist.policy import Generalist
from dispatch_agents.generalist.random_farms import LOADS, SERVERS, random_farm
from dispatch_agents.generalist.rule import INPUTS
from dispatch_agents.networks.dense import new_layers
from dispatch_agents.training.generalist import CHECKPOINT, train_generalist
from dispatch_baselines import make_policy
from dispatch_env import (
    InputError,
    NotApplicableError,
    Workload,
    compare,
    evaluate,
    load_scenario,
    simulate,
)
from dispatch_experiments import sweep
from dispatch_experiments.generalist import rank_generalist, standing
from farms import COUNTS, farm, random_trace


def rich_farm(unit=1.0, order=(0, 1, 2)):
    """Return a farm with most that the generalist covers, with all its times in some unit."""
    sleepy = {"setup": 3 * unit, "idle_timeout": 2 * unit, "switch_cost": 1.0}
    servers = [
        {"count": 2, "speed": 2.0, "running_cost": 2 / unit, "idle_cost": 1 / unit} | sleepy,
        {"count": 3, "running_cost": 0.5 / unit} | sleepy,
        {"speed": 0.5},
    ]
    urgent = {"size": {"dist": "exponential", "mean": 0.5 * unit}, "holding_cost": 3 / unit}
    long = {"size": {"dist": "lognormal", "mean": 2 * unit, "scv": 3}, "holding_cost": 1 / unit}
    jobs = [urgent | {"deadlines": [{"sojourn": 2 * unit, "cost": 5}]}, long]
    tables = {"arrivals": {"load": 0.6}, "jobs": jobs, "servers": [servers[i] for i in order]}
    return load_scenario(tables)


def departures(scenario):
    return simulate(scenario, load_policy("generalist", scenario), jobs=2000)["departure"]


def test_the_unit_of_time_changes_no_decision():
    assert departures(rich_farm(1024.0)) / 1024 == pytest.approx(departures(rich_farm()), rel=1e-9)


def test_the_order_of_the_servers_changes_no_departure():
    assert departures(rich_farm(order=(2, 0, 1))) == pytest.approx(
        departures(rich_farm()), rel=1e-9
    )


@pytest.mark.parametrize("scenario", ["heavy-tail", "setup-delay", rich_farm()])
def test_it_beats_least_work_left(scenario):
    policies = [load_policy(spec, scenario) for spec in ("lwl", "generalist")]
    best, other = compare(scenario, policies, jobs=100_000, warmup=2000)
    assert best.policy == "generalist"
    assert other.difference > other.difference_ci95
    assert not any("outside" in note for note in best.notes)


def test_no_weights_let_a_queue_grow_for_ever():
    layers = new_layers((len(INPUTS), 1), np.random.default_rng(0))
    layers[0].weights[INPUTS.index("wait")] = -1000.0  # which prefers the longest backlog
    scenario = load_scenario("two-servers")
    jobs = simulate(scenario, Generalist(Workload(scenario), layers), jobs=100_000)
    waits = (jobs["start"] - jobs["arrival"]).reshape(10, -1).mean(axis=1)
    assert waits[-1] < 1.2 * waits[4]


def test_a_server_is_surplus_where_keeping_it_on_costs_more_than_it_saves():
    sleepy = {"count": 10, "setup": 200, "idle_timeout": 60, "running_cost": 5, "idle_cost": 3.5}
    surplus = constants_of(farm(sleepy, load=0.3), 1.0)[1]["surplus"]
    # By Erlang's formula, 3 jobs a unit of time wait 1.53 on 4 servers, 0.35 on 5, and 0.10 on 6.
    assert (surplus < 1).tolist() == [True] * 4 + [False] * 6
    assert surplus[4] == pytest.approx(3.5 / (1.528 - 0.354), rel=0.1)


def test_one_object_serves_any_farm_and_survives_a_pickle():
    policy, other = load_policy("generalist", "two-servers"), load_scenario("ten-servers")
    moved = simulate(other, pickle.loads(pickle.dumps(policy)), jobs=2000)["departure"]
    assert np.array_equal(moved, departures(other))


def test_it_decides_and_predicts_without_an_env():
    policy = load_policy("generalist", "two-servers")
    assert policy.decide(backlogs=[0.0, 9.0], size=0.5) == 0
    assert policy.predict([9.0, 0.0, 1.0, 0.0, 0.5], raw=True)[0] == 1


def test_a_sweep_tells_it_the_load_of_a_trace_at_each_point():
    trace = random_trace(500)
    rows = sweep("two-servers", ["generalist"], trace=trace, loads=[0.3, 0.9], workers=1)
    for row, load in zip(rows, (0.3, 0.9), strict=True):
        jobs = trace.at_load(load, "two-servers")
        policy = load_policy("generalist", "two-servers", trace=jobs)
        assert row["cost_per_job"] == evaluate("two-servers", policy, trace=jobs).cost_per_job


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("two-srpt", "serves FCFS servers, and this farm has SRPT. Train an agent"),
        (farm(dispatcher=COUNTS), "this dispatcher sees counts"),
        ("estimated-sizes", "this dispatcher sees estimates"),
        (farm(dispatcher={"refresh": 1.0}), "view is old"),
    ],
)
def test_it_says_why_it_cannot_serve_a_farm(scenario, message):
    with pytest.raises(NotApplicableError, match=message):
        load_policy("generalist", scenario)


def test_it_has_no_options():
    with pytest.raises(InputError, match="has no options"):
        load_policy("generalist:d=2", "two-servers")


@pytest.mark.parametrize(
    ("scenario", "what"),
    [
        (farm({"count": 500}), "500 servers"),
        (farm({"count": 2}, load=0.99), "the load 0.99"),
        (farm({"count": 2, "setup": 1e4}), "a setup of 10,000 service times"),
        (farm({"count": 2, "cores": 4}), "several cores"),
        (farm({}, {"speed": 100}), "speeds that differ 100-fold"),
    ],
)
def test_its_result_says_what_is_far_outside_its_training(scenario, what):
    notes = load_policy("generalist", scenario).notes(Workload(scenario))
    assert notes == [f"far outside what it was trained on: {what}."]


def test_it_is_a_start_for_train():
    agent = train("two-servers", "search", start="generalist", steps=1)
    assert agent.training["start"] == "generalist"


def test_it_is_small_and_needs_no_torch():
    assert sum(file.stat().st_size for file in weights.SHIPPED.iterdir()) < 1_000_000
    code = "import sys, dispatch_agents as a; a.load_policy('generalist', 'two-servers')"
    assert run([sys.executable, "-c", f"{code}; sys.exit('torch' in sys.modules)"]).returncode == 0


def test_the_random_farms_keep_to_their_ranges_and_differ_by_purpose():
    farms = [random_farm("training", number) for number in range(100)]
    assert all(SERVERS[0] <= each.num_servers <= SERVERS[1] for each in farms)
    assert all(LOADS[0] <= each.load <= LOADS[1] for each in farms)
    assert not set(farms) & {random_farm("test", number) for number in range(100)}


def test_a_standing_is_against_the_best_baseline_on_the_same_jobs(tmp_path):
    scenario = farm({"count": 2}, size={"dist": "exponential"}, load=0.3)
    first = standing(make_policy("rnd", scenario), scenario, tmp_path)
    assert first.ratio > 1.2  # M/M/1 costs 1.43, and M/M/2 1.10
    assert standing(make_policy(first.baseline, scenario), scenario, tmp_path).ratio == 1


@pytest.mark.slow
def test_a_training_carries_on_as_if_it_had_never_stopped(tmp_path):
    def checkpoint(name, generations, threads):
        def stop(line):
            if line.startswith(f"generation {generations}:"):
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            train_generalist(tmp_path / name, 1e9, threads, stop)
        return np.load(tmp_path / name / CHECKPOINT)["centre"]

    checkpoint("broken", 1, 1)
    assert np.array_equal(checkpoint("broken", 3, 2), checkpoint("whole", 3, 1))
    assert len(weights.read(tmp_path / "whole")[0].weights) == len(INPUTS)


@pytest.mark.slow
def test_the_ranking_writes_a_table_and_a_picture(tmp_path):
    rank_generalist(tmp_path, farms=2)
    assert "random-1," in (tmp_path / "generalist.csv").read_text()
    assert (tmp_path / "generalist.png").stat().st_size
