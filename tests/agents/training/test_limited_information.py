"""Agents for dispatchers that query a few servers, or see nothing."""

import json

import numpy as np
import pytest

from dispatch_agents import load_agent, load_policy, make_sb3_env, train
from dispatch_baselines import make_policy
from dispatch_env import NotApplicableError, Trace, evaluate, load_scenario, simulate
from farms import farm, random_trace

QUERIED = farm({"count": 8, "speed": 2.0}, {"count": 12}, dispatcher={"query": {"d": 3}}, load=0.6)


@pytest.mark.parametrize("method", ["search", "ppo", "dqn"])
@pytest.mark.parametrize("scenario", [QUERIED, "unreliable"], ids=["queried", "unreliable"])
def test_an_agent_trains_saves_acts_and_beats_a_random_split(scenario, method, here):
    train(scenario, method, steps=1, out="agent")
    agent, env = load_agent("agent"), make_sb3_env(scenario, 4)
    learned, random = (
        evaluate(scenario, policy, jobs=50_000) for policy in (agent, make_policy("rnd", scenario))
    )
    assert learned.cost_per_job + learned.ci95 < random.cost_per_job - random.ci95
    env.reset()
    for _ in range(20):
        env.step(agent.act(env))


def test_an_agent_can_start_only_from_a_policy_that_keeps_to_the_query():
    agent = train(QUERIED, "search", steps=1, start="best")
    assert agent.training["start"] == "lwl:d=3"
    with pytest.raises(NotApplicableError, match="does not choose among"):
        train(QUERIED, "search", steps=1, start="sed:d=3,query=speed")


@pytest.mark.parametrize("scenario", [QUERIED, "unobservable"], ids=["queried", "unobservable"])
def test_value_says_that_it_needs_to_see_the_whole_farm(scenario):
    with pytest.raises(NotApplicableError, match="does not see"):
        train(scenario, "value")


def test_an_agent_for_a_query_runs_on_a_farm_of_any_size():
    agent, tables = (
        load_policy("pretrained", "fast-and-slow"),
        load_scenario("fast-and-slow").model_dump(),
    )
    tables["servers"] = [kind | {"count": kind["count"] // 10} for kind in tables["servers"]]
    learned, shortest = (
        evaluate(tables, p, jobs=2e5) for p in (agent, make_policy("jsq:d=2", tables))
    )
    assert learned.cost_per_job < 0.9 * shortest.cost_per_job


def test_a_blind_agents_decisions_do_not_depend_on_sizes():
    agent, trace = load_policy("pretrained", "unobservable"), random_trace(mean_gap=2)
    first, second = (
        simulate("unobservable", agent, trace=Trace(trace.arrivals, sizes))["server"]
        for sizes in (trace.sizes, trace.sizes[::-1] / 3)
    )
    np.testing.assert_array_equal(first, second)
    assert set(first) == {0, 1}


def test_a_run_from_before_a_scenario_had_these_keys_can_be_resumed(here):
    def stop(progress):
        raise KeyboardInterrupt

    train("two-servers", "search", steps=200_000, out="run", on_progress=stop)
    arrays = dict(np.load("run/checkpoint.npz"))
    header = json.loads(arrays["header"].tobytes())
    tables = header["arguments"]["scenario"]
    del tables["arrivals"]["batch"], tables["arrivals"]["split"], tables["servers"][0]["breakdowns"]
    tables["dispatcher"] = {"sees": "sizes"}
    np.savez(
        "run/checkpoint.npz",
        **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)},
    )
    agent = train("two-servers", "search", steps=200_000, out="run", resume=True)
    assert agent.training["steps"] >= 200_000
