"""Arrivals whose rate follows a profile, or comes in bursts."""

import math

import numpy as np
import pytest
from scipy import stats

from dispatch_baselines import make_policy
from dispatch_env import simulate
from farms import assert_mean
from managed_farms import BURSTS, MANAGED, SWING, Scripted, scaled_farm

pytestmark = pytest.mark.filterwarnings("ignore:the whole farm cannot")

RATE, PERIOD = 1.5, 100.0
PROFILES = [
    SWING,
    {"period": PERIOD, "swing": 1.0},
    {"period": PERIOD, "swing": 0.0},
    {"period": 0.3, "swing": 1.0},  # several periods pass between two jobs
    {"period": PERIOD, "levels": [1, 1, 4, 9]},
    {"period": PERIOD, "levels": [0, 0, 3, 0, 1, 0]},
    {"period": 0.3, "levels": [2, 0]},
    {"period": PERIOD, "levels": [7]},
]
each_profile = pytest.mark.parametrize("profile", PROFILES, ids=str)


def jobs_of(jobs=40_000, seed=0, servers=MANAGED, **arrivals):
    scenario = scaled_farm(servers, **arrivals)
    return simulate(scenario, make_policy("rnd", scenario), jobs=jobs, seed=seed)


def integral(profile, times):
    """Return the integral of a profile's multiple from time 0, which has a mean slope of 1."""
    period = profile["period"]
    if "swing" in profile:
        return times - profile["swing"] * period / math.tau * np.sin(math.tau * times / period)
    sums = np.cumsum([0, *profile["levels"]]) / sum(profile["levels"])
    within = np.interp(times % period / period, np.linspace(0, 1, len(sums)), sums)
    return (times // period + within) * period


def assert_fits_the_phases(profile, times):
    edges = np.linspace(0, profile["period"], 25)
    counts, shares = np.histogram(times % edges[-1], edges)[0], np.diff(integral(profile, edges))
    is_open = shares > 1e-9
    assert not counts[~is_open].any()
    expected = shares[is_open] / shares[is_open].sum() * len(times)
    assert stats.chisquare(counts[is_open], expected).pvalue > 1e-4


@each_profile
def test_the_integrated_rate_turns_the_arrivals_into_a_poisson_process(profile):
    times = jobs_of(profile=profile)["arrival"]
    gaps = np.diff(integral(profile, times), prepend=0.0) * RATE
    assert stats.kstest(gaps, "expon").pvalue > 1e-4
    assert_mean(gaps, 1.0)
    assert_mean((gaps[1:] - 1) * (gaps[:-1] - 1), 0.0)
    assert_fits_the_phases(profile, times[times < times[-1] // PERIOD * PERIOD])


@each_profile
def test_fixed_gaps_are_exactly_equal_in_the_integrated_rate(profile):
    times = jobs_of(profile=profile, gaps={"dist": "fixed", "value": 1.0})["arrival"]
    np.testing.assert_allclose(np.diff(integral(profile, times)), 1 / RATE, rtol=1e-8)


def test_other_gaps_keep_their_distribution_in_the_integrated_rate():
    times = jobs_of(profile=SWING, gaps={"dist": "gamma", "scv": 3.0})["arrival"]
    gaps = np.diff(integral(SWING, times)) * RATE
    assert stats.kstest(gaps, "gamma", (1 / 3, 0, 3)).pvalue > 1e-4


@pytest.mark.parametrize("split", [True, False])
def test_batches_come_at_one_instant_and_follow_the_profile(split):
    jobs = jobs_of(profile=SWING, rate=0.5, batch={"dist": "geometric", "mean": 3.0}, split=split)
    _, firsts, sizes = np.unique(jobs["batch"], return_index=True, return_counts=True)
    np.testing.assert_array_equal(np.repeat(jobs["arrival"][firsts], sizes), jobs["arrival"])
    gaps = np.diff(integral(SWING, jobs["arrival"][firsts]), prepend=0.0) * 0.5
    assert stats.kstest(gaps, "expon").pvalue > 1e-4
    assert_mean(sizes, 3.0)


def test_dedicated_streams_keep_their_constant_rate():
    profile = {"period": PERIOD, "levels": [0, 1]}
    jobs = jobs_of(servers={"count": 4, "dedicated_rate": 0.2}, profile=profile)
    own, others = jobs["arrival"][jobs["dedicated"]], jobs["arrival"][~jobs["dedicated"]]
    assert stats.kstest(np.diff(own, prepend=0.0) * 0.8, "expon").pvalue > 1e-4
    assert stats.kstest(np.diff(integral(profile, others)) * RATE, "expon").pvalue > 1e-4
    assert own[0] < 50 < others[0]
    for server in range(4):
        sent = jobs[jobs["server"] == server]
        starts = np.maximum(sent["arrival"], np.append(0, sent["departure"][:-1]))
        np.testing.assert_allclose(sent["start"], starts)


@pytest.mark.parametrize("window", [2.0, 60.0])
@pytest.mark.parametrize("factor", [4.0, 0.25])
def test_counts_under_bursts_have_the_mean_and_variance_of_the_two_state_process(factor, window):
    times = jobs_of(200_000, bursts=BURSTS | {"factor": factor})["arrival"]
    counts = np.bincount((times // window).astype(int))[:-1]
    share, speed = 5 / 20, 1 / 5 + 1 / 15  # of the time in bursts, and at which that is forgotten
    rise = RATE * (factor - 1) / (1 + share * (factor - 1))
    memory = window / speed - (1 - math.exp(-speed * window)) / speed**2
    variance = RATE * window + 2 * share * (1 - share) * rise**2 * memory
    in_blocks = counts[: len(counts) // 50 * 50].reshape(50, -1)  # neighbours are correlated
    assert_mean(in_blocks.mean(axis=1), RATE * window)
    assert_mean(((in_blocks - RATE * window) ** 2).mean(axis=1), variance)


@pytest.mark.parametrize("profile", [SWING, PROFILES[5]], ids=str)
def test_bursts_and_a_profile_multiply(profile):
    times = jobs_of(200_000, profile=profile, bursts=BURSTS | {"factor": 4.0})["arrival"]
    edges, days = np.linspace(0, PERIOD, 7), int(times[-1] // PERIOD)
    counts = np.histogram2d(times // PERIOD, times % PERIOD, [np.arange(days + 1) - 0.5, edges])[0]
    for found, expected in zip(counts.T, RATE * np.diff(integral(profile, edges)), strict=True):
        if expected > 1e-9:
            assert_mean(found, expected)
            assert found.var() > 1.5 * expected  # a Poisson count's variance is its mean
        else:
            assert not found.any()


def test_a_run_begins_in_a_burst_as_often_as_the_steady_state_does():
    bursts = {"factor": 100.0, "length": 1e6, "gap": 3e6}
    ends = [jobs_of(20, seed, bursts=bursts)["arrival"][-1] for seed in range(200)]
    assert stats.binomtest(int(np.sum(np.array(ends) < 35)), 200, 0.25).pvalue > 1e-4


def test_every_policy_and_autoscaler_gets_the_same_jobs():
    scenario = scaled_farm(
        MANAGED | {"setup": {"dist": "exponential", "mean": 3.0}}, profile=SWING, bursts=BURSTS
    )
    scalers = [
        None,
        Scripted([1, 4, 4, 2]),
        "hpa:target=0.8,window=10",
        "foresight:beta=1,share=0.2,hysteresis=1",
    ]
    runs = [
        simulate(scenario, make_policy(spec, scenario), jobs=3000, autoscaler=autoscaler)
        for spec in ("rnd", "lwl")
        for autoscaler in scalers
    ]
    for run in runs[1:]:
        np.testing.assert_array_equal(run[["arrival", "size"]], runs[0][["arrival", "size"]])
        assert (run["server"] != runs[0]["server"]).any()
