"""Asking any policy about one state, without an env."""

from pathlib import Path

import numpy as np
import pytest

from dispatch_agents import load_agent, load_policy
from dispatch_baselines import load_optimum, make_policy
from dispatch_env import InputError, ObservationPolicy, Policy, load_scenario
from rollouts import make

TESTS = Path(__file__).parents[1]


class LeastWork(Policy):
    def choose(self, state):
        return state["backlog"].argmin(axis=1)


def least_work(observations):
    return observations[:, :2].argmin(axis=1)


@pytest.mark.parametrize(
    ("name", "spec"),
    [
        ("setup-delay", "fpi"),
        ("setup-delay", "pretrained"),
        ("two-servers", "rnd"),
        ("priority-deadlines", "myopic"),
        ("daily-cycle", "lwl"),
        ("estimated-sizes", "lwl"),
        ("fast-and-slow", "jsq:d=2"),
    ],
)
def test_a_decision_is_the_server_that_act_picks_after_reset(name, spec):
    policy, env, scenario = load_policy(spec, name), make(name), load_scenario(name)
    random, servers = np.random.default_rng(0), set()
    for seed in range(15):
        state = {"backlogs": random.exponential(2, scenario.num_servers)}
        state |= {"size": random.exponential(), "job_class": seed % len(scenario.jobs)}
        env.reset(seed=seed, options=state)
        servers.add(server := policy.decide(**state, seed=seed))
        assert type(server) is int
        assert server == env.unwrapped._episodes.process.shown[0, policy.act(env)]
    assert len(servers) > 1


def test_queues_tell_the_number_of_jobs_apart_from_the_work():
    state = {"queues": [[0.1, 0.1], [5.0]]}
    assert [make_policy(s, "two-servers").decide(**state) for s in ("lwl", "jsq")] == [0, 1]


def test_a_job_that_is_not_described_has_the_mean_size():
    class BySize(Policy):
        def choose(self, state):
            return (state["size"] == 1.0).astype(int)

    assert {BySize().decide(scenario="two-servers", seed=seed) for seed in range(3)} == {1}


def test_saved_policies_and_models_know_their_farms(here):
    Path("mine.py").write_text("def least(seen):\n    return seen[:, :2].argmin(axis=1)\n")
    policies = [
        load_agent(TESTS / "agents/format-1"),
        load_optimum(TESTS / "baselines/optimum-1"),
        load_policy("python:mine.py:least", "two-servers"),
        ObservationPolicy(least_work, env=make(sort_servers=True)),
    ]
    for policy in policies:
        assert [policy.decide(backlogs=b) for b in ([9.0, 0.1], [0.1, 9.0])] == [1, 0], policy


@pytest.mark.parametrize("policy", [LeastWork(), ObservationPolicy(least_work)])
def test_a_policy_without_a_farm_asks_for_one(policy):
    with pytest.raises(InputError, match="Say which with scenario="):
        policy.decide(backlogs=[3.0, 0.5])
    assert policy.decide(backlogs=[3.0, 0.5], scenario="two-servers") == 1


def test_a_row_that_sees_more_than_the_dispatcher_decides_and_a_merged_farm_does_not():
    assert make_policy("lwl:exact=true", "estimated-sizes").decide(backlogs=[3, 2, 1, 4]) == 2
    with pytest.raises(InputError, match="reference system"):
        make_policy("pooled", "two-servers").decide(backlogs=[3.0, 0.5])


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("two-servers", {"backlogs": [1.0]}),
        ("two-servers", {"backlogs": [1.0, -1.0]}),
        ("two-servers", {"backlogs": [1.0, np.nan]}),
        ("two-servers", {"backlogs": [1.0, 1.0], "queues": [[], []]}),
        ("two-servers", {"queues": [[{"size": 1.0, "remaining": 2.0}], []]}),
        ("two-servers", {"size": 0}),
        ("two-servers", {"estimate": 1.0}),
        ("two-servers", {"job_class": 1}),
        ("two-servers", {"holding_cost": -1}),
        ("two-servers", {"time": 1.0}),
        ("two-servers", {"seed": -1}),
        ("two-servers", {"scenario": "three-servers"}),
        ("two-servers", {"backlogs": [1.0, 1.0], "setups": [0.5, 0.0]}),
        ("setup-delay", {"backlogs": [1.0, 1.0], "setups": [2.5, 0.0]}),
        ("setup-delay", {"backlogs": [0.0, 1.0], "setups": [0.5, 0.0]}),
        ("loss-system", {"queues": [[1.0] * 99] * load_scenario("loss-system").num_servers}),
    ],
)
def test_an_impossible_state_raises_and_names_the_argument(name, state):
    with pytest.raises(InputError, match=list(state)[-1]):
        make_policy("jsq", name).decide(**state)
