"""What the defaults reach: the shipped agents at once, and fresh ones at full length."""

import functools
from pathlib import Path

import pytest

import dispatch_agents
from dispatch_agents import load_policy, train
from dispatch_baselines import make_policy, solve
from dispatch_env import InputError, NotApplicableError, compare, evaluate, load_scenario
from dispatch_experiments.leaderboard import SCENARIOS
from farms import farm

# A user's own farm, unlike any named one in its units, speeds, setups and load.
OWN = farm(
    {"speed": 3.0, "setup": 15.0, "running_cost": 2.0},
    {"speed": 1.0, "setup": 5.0, "running_cost": 0.5},
    size={"dist": "exponential", "mean": 30.0},
    load=0.9,
)
CYCLES = ["bursty-cycle", "daily-cycle"]  # whose agents are autoscalers
IMPERFECT = ["estimated-sizes", "old-counts"]  # which are not on the leaderboard
DICE = "dice:thresholds=2.01/4.34/21.8"


def costs(scenario, agent, rival, jobs):
    rival = make_policy(rival, scenario) if isinstance(rival, str) else rival
    results = compare(scenario, [agent, rival], jobs=jobs)
    assert all(result.stable for result in results)
    found = {result.policy: result.cost_per_job for result in results}
    return found[agent.name], found[rival.name]


@pytest.mark.parametrize(
    ("name", "rival"),
    [
        ("two-servers", "lookahead:base=sita-e,switch=true"),
        ("setup-delay", "lookahead:base=sita-e,switch=true"),
        ("slow-server", "lookahead:base=sita-e"),
        ("fixed-size", "lookahead"),
        ("deadline", "dead:k=1"),
        ("heavy-tail", DICE),
        ("unobservable", "aa:c=4.25"),
        ("fast-and-slow", "sed:d=2"),
        ("three-servers", "lookahead:base=sita-e,switch=true"),
        ("three-setup-delay", "fpi:base=sita-e,switch=true"),
        ("estimated-sizes", "dice:thresholds=3.14/4/11.2"),
    ],
)
def test_each_shipped_agent_beats_a_leading_baseline(name, rival):
    learned, analytical = costs(name, load_policy("pretrained", name), rival, 2_000_000)
    assert learned < analytical


def test_the_shipped_agent_for_old_counts_is_no_worse_than_dahlins_rule_beyond_the_noise():
    agent, rival = (
        load_policy(spec, "old-counts") for spec in ("pretrained", "li:aggressive=true")
    )
    results = compare("old-counts", [agent, rival], jobs=2_000_000)
    learned = next(result for result in results if result.policy == agent.name)
    assert learned.stable
    assert learned.difference <= learned.difference_ci95


def test_the_shipped_agents_are_small_and_made_for_their_scenarios():
    shipped = Path(dispatch_agents.__file__).parent / "pretrained"
    assert sorted(path.name for path in shipped.iterdir()) == sorted(
        [*SCENARIOS, *CYCLES, *IMPERFECT]
    )
    assert sum(path.stat().st_size for path in shipped.glob("*/*")) < 1e6
    for name in (*SCENARIOS, *IMPERFECT):
        assert load_policy("pretrained", name).scenario == load_scenario(name)


def test_pretrained_runs_at_any_load_but_on_no_other_farm():
    quiet = load_scenario("slow-server").at_load(0.3)
    assert evaluate(quiet, load_policy("pretrained", quiet), jobs=1000).policy == "pretrained"
    with pytest.raises(NotApplicableError, match=r"no agent is shipped.*Train one"):
        load_policy("pretrained", OWN)
    with pytest.raises(InputError, match="no options"):
        load_policy("pretrained:seed=1", quiet)


@pytest.mark.slow
def test_the_shipped_agent_for_ten_servers_costs_at_most_70_percent_of_fpi():
    agent = load_policy("pretrained", "ten-servers")
    learned, fpi = costs("ten-servers", agent, "fpi:base=sita-e", 10_000_000)
    assert learned < 0.7 * fpi


optimum_of = functools.cache(solve)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["slow-server", OWN], ids=["slow-server", "own"])
@pytest.mark.parametrize(("method", "gap"), [("search", 0.005), ("value", 0.015), ("ppo", 0.015)])
def test_the_defaults_come_close_to_the_optimum(scenario, method, gap):
    learned, least = costs(scenario, train(scenario, method), optimum_of(scenario), 10_000_000)
    assert learned < (1 + gap) * least


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "rival"),
    [("fixed-size", "dqn", "lwl"), ("heavy-tail", "value", DICE), ("ten-servers", "ppo", "lwl")],
)
def test_the_defaults_beat_a_baseline(name, method, rival):
    learned, analytical = costs(name, train(name, method), rival, 4_000_000)
    assert learned < analytical
