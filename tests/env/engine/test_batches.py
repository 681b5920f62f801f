"""Batches, split or whole."""

import math

import numpy as np
import pytest

from dispatch_baselines import make_policy
from dispatch_env import InputError, Workload, evaluate, load_scenario, simulate
from dispatch_env.common.seeds import derive_seed
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import Plan
from dispatch_env.evaluation.runs import Experiment
from farms import EXPONENTIAL, assert_mean, farm, random_trace
from rollouts import assert_same, make, make_vec, play

GEOMETRIC = {"dist": "geometric", "mean": 3.0}


@pytest.mark.parametrize(
    ("batch", "mean"),
    [
        (4, 4),
        (GEOMETRIC, 3),
        ({"dist": "discrete", "values": [1, 2, 4, 8], "weights": [3, 1, 1, 3]}, 4.125),
        ({"dist": "uniform", "low": 0, "high": 4}, 2.5),
        (EXPONENTIAL, 1 / (1 - math.exp(-1))),
        ({"dist": "pareto", "shape": 4, "low": 1}, 1 + math.pi**4 / 90),
    ],
)
def test_batches_have_their_mean_size_and_make_the_load(batch, mean):
    scenario = farm(batch=batch, load=0.5)
    assert scenario.arrivals.mean_batch == pytest.approx(mean)
    records = simulate(scenario, make_policy("rr", scenario), jobs=30_000)
    times, numbers, sizes = np.unique(records["arrival"], return_inverse=True, return_counts=True)
    np.testing.assert_array_equal(records["batch"], numbers)
    assert_mean(np.diff(times), mean / 0.5)
    assert abs(sizes[:-1].mean() - mean) <= 4 * sizes[:-1].std() / math.sqrt(len(sizes))


def test_a_rate_counts_batches_and_another_load_keeps_them():
    tables = farm().model_dump() | {"arrivals": {"rate": 0.1, "batch": 4, "split": False}}
    scenario = load_scenario(tables)
    assert (scenario.load, scenario.arrival_rate) == (0.4, 0.4)
    assert scenario.at_load(0.8).arrivals == farm(batch=4, split=False, load=0.8).arrivals


def test_split_and_whole_batches_are_the_same_jobs_and_round_robin_counts_decisions():
    split, whole = (
        simulate(scenario, make_policy("rr", scenario), jobs=500)
        for scenario in (farm({"count": 3}, batch=GEOMETRIC, split=each) for each in (True, False))
    )
    for field in ("arrival", "size", "batch"):
        np.testing.assert_array_equal(split[field], whole[field])
    np.testing.assert_array_equal(split["server"], np.arange(500) % 3)
    np.testing.assert_array_equal(whole["server"], whole["batch"] % 3)


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize(
    "servers",
    [
        [{"count": 40}],
        [{"discipline": "lcfs"}, {"discipline": "srpt", "dedicated_rate": 0.2}],
        [{"capacity": 3, "count": 2}],
    ],
)
def test_a_batch_leaves_with_its_last_job(servers, split):
    scenario = farm(*servers, batch=5, split=split, load=0.9)
    policy, plan = make_policy("rnd", scenario), Plan(np.array([[10_000]]))
    result = measure(Workload(scenario), policy, plan, (0, "test"))
    records = (
        Experiment(Workload(scenario), policy, plan, derive_seed(0, "test"), True)
        .run()
        .statistics.records
    )
    sojourns = np.nan_to_num(records["departure"] - records["arrival"]).reshape(-1, 5).max(axis=1)
    assert result.mean_batch_sojourn == pytest.approx(sojourns[sojourns > 0].mean())
    assert result.std_batch_sojourn == pytest.approx(sojourns[sojourns > 0].std())


def test_single_jobs_and_traces_have_no_batch_figures():
    for scenario, trace in ((farm(), None), (farm(batch=3), random_trace(mean_gap=2))):
        policy, jobs = make_policy("rr", scenario), None if trace else 100
        assert evaluate(scenario, policy, trace=trace, jobs=jobs).mean_batch_sojourn is None
        assert "batch" not in simulate(scenario, policy, trace=trace, jobs=jobs).dtype.names


def test_a_step_places_a_whole_batch_of_any_size():
    scenario = farm({"count": 2}, batch=3000, split=False, size={"dist": "fixed"}, load=0.001)
    env = make(scenario, observation="raw", max_episode_steps=2)
    assert env.reset(seed=0)[0][-1] == 3000
    for last in (False, True):
        _, reward, _, truncated, _ = env.step(1)
        assert (reward, truncated) == (pytest.approx(-3000 * 3001 / 2), last)


def test_a_split_batch_counts_down_in_the_observation():
    env = make(farm(batch=3), observation="raw")
    assert env.unwrapped.observation_names[-1] == "batch"
    env.reset(seed=0)
    assert [output[0][-1] for output in play(env, 5)] == [2, 1, 3, 2, 1]


@pytest.mark.parametrize("name", ["unreliable", "fast-and-slow"])
def test_the_native_vector_env_equals_single_envs(name):
    outputs = []
    for mode in ("vector_entry_point", "sync"):
        envs = make_vec(name, vectorization_mode=mode, max_episode_steps=7)
        outputs.append([envs.reset(seed=3), *play(envs, 30)])
    assert_same(*outputs)


def test_a_python_function_is_asked_once_for_each_whole_batch():
    scenario = farm({"count": 2}, batch=GEOMETRIC, split=False)
    by_rule = evaluate(scenario, make_policy("lwl", scenario), jobs=3001, warmup=10)
    by_function = evaluate(scenario, lambda rows: rows[:, :2].argmin(axis=1), jobs=3001, warmup=10)
    assert by_function.samples == pytest.approx(by_rule.samples)
    assert by_function.mean_batch_sojourn == pytest.approx(by_rule.mean_batch_sojourn)


@pytest.mark.parametrize(
    ("arrivals", "message"),
    [
        ({"batch": 2.5}, "cannot have 2.5 jobs"),
        ({"batch": 0}, "cannot have 0 jobs"),
        ({"batch": {"dist": "discrete", "values": [0, 2]}}, "cannot have 0 jobs"),
        ({"batch": 1e9}, "too large"),
        ({"batch": 2, "split": "no"}, r"arrivals\.split"),
    ],
)
def test_bad_batches_are_refused(arrivals, message):
    with pytest.raises(InputError, match=message):
        farm(**arrivals)
