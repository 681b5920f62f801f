import numpy as np
import pytest
from scipy import stats

from dispatch_baselines import make_policy
from dispatch_env import compare, evaluate
from farms import farm

RUNS = 300


def assert_about_95_percent(covered):
    assert stats.binomtest(int(np.sum(covered)), len(covered), 0.95).pvalue > 1e-3


@pytest.mark.parametrize(("load", "jobs"), [(0.5, 20_000), (0.9, 400_000)])
def test_intervals_cover_the_m_m_1_mean_95_times_in_100(load, jobs):
    scenario = farm(load=load)
    policy = make_policy("rr", scenario)
    results = [evaluate(scenario, policy, jobs=jobs, seed=seed, threads=1) for seed in range(RUNS)]
    assert_about_95_percent([abs(r.cost_per_job - 1 / (1 - load)) <= r.ci95 for r in results])


def test_paired_intervals_cover_the_true_difference_and_are_narrower():
    scenario = farm({"count": 2}, load=0.6)
    policies = [make_policy(spec, scenario) for spec in ("rnd", "lwl")]
    worse = [compare(scenario, policies, jobs=30_000, seed=s, threads=1)[1] for s in range(RUNS)]
    true = 1 / (1 - 0.6) - 1 / (1 - 0.6**2)  # M/M/1 less M/M/2
    assert_about_95_percent([abs(r.difference - true) <= r.difference_ci95 for r in worse])
    assert np.mean([r.difference_ci95 for r in worse]) < 0.9 * np.mean([r.ci95 for r in worse])


def test_the_warm_up_removes_the_bias_of_starting_empty():
    scenario = farm(load=0.9)
    policy = make_policy("rr", scenario)

    def standard_errors_off(**warmup):
        runs = (evaluate(scenario, policy, jobs=3200, seed=seed, **warmup) for seed in range(60))
        costs = [result.cost_per_job for result in runs]
        return (np.mean(costs) - 10) / stats.sem(costs)

    assert abs(standard_errors_off()) < 4
    assert standard_errors_off(warmup=0) < -10


def test_the_warm_up_grows_with_the_load_and_the_farm_and_says_when_it_is_cut():
    def run(servers, load):
        scenario = farm({"count": servers}, load=load)
        return evaluate(scenario, make_policy("rr", scenario), jobs=100)

    assert run(2, 0.5).warmup < run(2, 0.9).warmup < run(20, 0.9).warmup
    assert "warm-up" not in " ".join(run(20, 0.9).notes)
    assert "warm-up was cut" in run(2, 0.999).notes[0]
