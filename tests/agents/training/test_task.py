"""The parts that all methods share: where their jobs come from, and how policies are judged."""

import numpy as np
import pytest

from dispatch_agents.training.budget import Budget
from dispatch_agents.training.farms import TrainingFarms, steady_backlogs
from dispatch_agents.training.performance import Performance, measure
from dispatch_agents.training.task import Task
from dispatch_agents.training.validation import validation_run
from dispatch_baselines import make_policy
from dispatch_env import Trace, Workload, evaluate, load_scenario
from farms import assert_mean, farm, random_trace


def test_episodes_start_with_the_backlog_of_the_steady_state():
    tasks = [Task(Workload(farm(load=0.9)), seed) for seed in range(20)]
    means = [steady_backlogs(task, "test", task.simple_policy, 256).mean() for task in tasks]
    assert_mean(means, 0.9 / (1 - 0.9))


@pytest.mark.parametrize("trace", [None, random_trace()], ids=["drawn", "trace"])
def test_copies_of_a_farm_get_the_same_jobs_and_others_do_not(trace):
    task = Task(Workload(load_scenario("two-servers"), trace), 0)
    farms = TrainingFarms(task, "test", task.simple_policy, 6, copies=3)
    costs = np.array([farms.step(np.zeros(6, int)) for _ in range(20)])
    assert [len(np.unique(part, axis=1).T) for part in (costs, costs[:, :3], costs[:, 3:])] == [
        2,
        1,
        1,
    ]


def test_a_traces_training_and_validation_jobs_never_overlap_and_keep_its_load():
    trace = random_trace(1600)
    task = Task(Workload(load_scenario("two-servers"), trace), 0)
    training, validation = (
        task.jobs("any", 200_000).trace,
        validation_run(task, Budget(10**6, None)).workload.trace,
    )
    assert (len(set(training.sizes)), len(set(validation.sizes))) == (1200, 400)
    assert set(training.sizes) | set(validation.sizes) == set(trace.sizes)
    for jobs in (training, validation):
        assert jobs.load("two-servers") == pytest.approx(trace.load("two-servers"), rel=1e-3)


def test_resampled_jobs_keep_their_own_estimates():
    jobs = random_trace(1600)
    trace = Trace(jobs.arrivals, jobs.sizes, estimates=jobs.sizes + 1)
    resampled = Task(Workload(load_scenario("two-servers"), trace), 0).jobs("any", 5000).trace
    assert np.array_equal(resampled.estimates, resampled.sizes + 1)


def test_resampled_jobs_keep_a_traces_bursts():
    gaps = np.where(np.arange(4000) % 10, 0.0, 10.0)  # batches of ten
    task = Task(Workload(load_scenario("two-servers"), Trace(np.cumsum(gaps), np.ones(4000))), 0)
    assert np.mean(np.diff(task.jobs("any", 50_000).trace.arrivals) == 0) == pytest.approx(
        0.9, abs=0.01
    )


def test_resampling_does_not_make_steady_jobs_much_harder():
    steady, scenario = (
        random_trace(20_000).at_load(0.8, "two-servers"),
        load_scenario("two-servers"),
    )
    task = Task(Workload(scenario, steady), 0)
    resampled = measure(task.experiment("any", 200_000), task.simple_policy).cost
    assert resampled < 1.5 / (1 - 0.8**2)  # M/M/2's mean sojourn, with room for one short trace
    assert (
        evaluate(
            scenario, task.simple_policy, trace=task._bootstraps[0].resample(200_000, 0, 1)
        ).cost_per_job
        > 2 * resampled
    )


def performance(scenario, spec, seed=0, jobs=400_000):
    return measure(
        Task(Workload(scenario), seed).experiment("test", jobs), make_policy(spec, scenario)
    )


def test_a_measurement_counts_every_cost():
    scenario = farm({"power": "never-off", "running_cost": 2.0}, load=0.5)
    assert_mean(
        [performance(scenario, "rr", seed, 50_000).cost for seed in range(20)], 1 / 0.5 + 2 / 0.5
    )


@pytest.mark.parametrize(("load", "stable"), [(0.95, True), (1.01, False)])
def test_validation_exposes_a_queue_that_drifts_by_one_percent(load, stable):
    share = load / 1.6
    spec = f"rnd:p={share}/{1 - share}"
    assert {performance(load_scenario("two-servers"), spec, seed).stable for seed in range(5)} == {
        stable
    }


def test_a_cheap_policy_that_drifts_ranks_below_a_dear_one_that_does_not():
    assert Performance(cost=9.0, drift=0.1).rank < Performance(cost=1.0, drift=3.0).rank


def test_a_runaway_is_stopped_early_where_jobs_are_reordered_and_its_figures_are_extrapolated():
    fcfs, lcfs = (farm({"count": 2, "discipline": d}, load=0.8) for d in ("fcfs", "lcfs"))
    whole, cut = (performance(scenario, "rnd:p=1/0") for scenario in (fcfs, lcfs))
    assert (whole.stable, cut.stable) == (False, False)
    assert cut.drift != whole.drift  # the backlogs themselves are the same
    assert cut.drift == pytest.approx(whole.drift, rel=0.3)
