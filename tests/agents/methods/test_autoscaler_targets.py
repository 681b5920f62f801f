"""What learned autoscalers reach against the best tuned rule, paired on the jobs of `evaluate`."""

import pytest

from dispatch_agents import load_autoscaler, train
from dispatch_baselines import make_policy
from dispatch_env import compare
from scaled_farms import OWN

PERIOD = 72_000  # jobs


def gain(scenario, agent, jobs, slo=None):
    """Return the share by which an agent is cheaper than its start, and that share's half-width."""
    rivals = [agent, agent.training["start"]]
    results = compare(
        scenario, [make_policy("lwl", scenario)], autoscaler=rivals, jobs=jobs, slo=slo
    )
    ours, start = sorted(results, key=lambda result: result.autoscaler != agent.name)
    assert ours.stable
    assert ours.meets_slo is not False
    noise = results[1].difference_ci95
    return 1 - ours.cost_per_job / start.cost_per_job, noise / start.cost_per_job


@pytest.mark.parametrize("name", ["bursty-cycle", "daily-cycle"])
def test_each_shipped_autoscaler_beats_the_tuned_rule_that_it_started_from(name):
    share, noise = gain(name, load_autoscaler("pretrained", name), 32 * PERIOD)
    assert share > noise


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "method", "least"),
    [
        ("bursty-cycle", "search", 0.015),
        ("daily-cycle", "search", 0.0),
        ("bursty-cycle", "ppo", 0.0),
        ("daily-cycle", "ppo", 0.0),
    ],
)
def test_the_defaults_are_no_worse_than_the_best_tuned_rule(name, method, least, seed):
    share, noise = gain(name, train(name, method, learn="autoscaler", seed=seed), 128 * PERIOD)
    assert share + noise >= least


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "slo"), [*((name, None) for name in OWN), ("short-cycle", "p99=5.5")]
)
def test_the_same_settings_hold_on_other_farms(name, slo):
    agent = train(OWN[name], "search", learn="autoscaler", steps=50_000_000, slo=slo)
    share, noise = gain(OWN[name], agent, 4_000_000, slo)
    assert share + noise >= 0
