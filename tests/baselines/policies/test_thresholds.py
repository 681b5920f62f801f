"""Dice, CARD and Dead-k: their decisions, and the tuning of their thresholds."""

import numpy as np
import pytest

import oracle
from dispatch_baselines import make_policy
from dispatch_env import evaluate, simulate
from farms import farm, random_trace


def dice(backlogs, size):
    ranked = np.argsort(backlogs, kind="stable")
    fits = [s for s, limit in zip(ranked, (2, 5), strict=False) if backlogs[s] + size < limit]
    return fits[0] if fits else ranked[-1]


def card(backlogs, size, cuts=(0.7310, 1.6783, 3.2352)):
    """The cuts solve 1 − (1 + m)e^(−m) = 1/6, 3/6 and 5/6."""
    ranked, band = np.argsort(backlogs, kind="stable"), np.searchsorted(cuts, size)
    if band in (0, 3):
        return ranked[min(band, 2)]
    is_short = backlogs[ranked[band - 1]] <= 0.8 * cuts[band - 1] / np.sqrt(1 - 0.7)
    return ranked[band - 1] if is_short else ranked[band]


def dead(backlogs, size):
    return np.argmin(np.where((np.arange(3) < 2) & (backlogs >= 1.5), np.inf, backlogs))


@pytest.mark.parametrize(
    ("spec", "definition"),
    [("dice:thresholds=2/5", dice), ("card:f=0.8", card), ("dead:k=2", dead)],
)
def test_each_decision_follows_the_definition(spec, definition):
    scenario = farm({"count": 3}, deadlines=[{"wait": 1.5}])
    records = simulate(scenario, make_policy(spec, scenario), jobs=600)
    jobs, _ = oracle.run(scenario, records["arrival"], records["size"], records["server"])
    for index, job in enumerate(jobs):
        backlogs = np.array([oracle.found_by(jobs, index, server)[0] for server in range(3)])
        assert job.server == definition(backlogs, job.size)


@pytest.mark.parametrize(
    ("name", "spec", "given"),
    [
        ("two-servers", "dice", "dice:thresholds=4"),
        ("two-servers", "card", "card:f=1"),
        ("heavy-tail", "dice", "dice:thresholds=2.03/4.54/21.1"),
        ("heavy-tail", "card", "card:f=2"),
    ],
)
def test_tuning_comes_within_a_percent_of_known_good_settings(name, spec, given):
    tuned = make_policy(spec, name)
    policies = [tuned, make_policy(tuned.spec, name), make_policy(given, name)]
    found, again, known = (evaluate(name, policy, jobs=4_000_000) for policy in policies)
    assert found.samples == again.samples
    assert found.notes == (f"tuned by simulation to {tuned.spec}.",)
    assert found.cost_per_job < 1.01 * known.cost_per_job


def test_on_a_trace_it_tunes_on_the_jobs_that_it_is_given():
    trace = random_trace(3000)
    slower = type(trace)(trace.arrivals * 100, trace.sizes * 100)
    specs = [make_policy("dice", "two-servers", trace=each).spec for each in (trace, slower)]
    short, long = (float(spec.partition("=")[2]) for spec in specs)
    assert long == pytest.approx(100 * short)
