"""An agent's actions for observations alone."""

from itertools import pairwise

import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

from dispatch_agents import Agent, load_policy, make_sb3_env
from dispatch_agents.networks.dense import Layer
from dispatch_agents.networks.scorer import Scorer, useful_inputs
from dispatch_agents.shipped import pretrained_names
from dispatch_agents.storage import AgentData
from dispatch_env import InputError, NotApplicableError, Workload, load_scenario
from dispatch_env.engine.observation.observer import Observer
from dispatch_env.envs.rebuilding import rebuilt, why_not_rebuilt
from dispatch_env.information import has_imperfect_view
from farms import COUNTS, MIXED, SIZES, everything, farm, random_trace
from managed_farms import SWING, Scripted, scaled_farm
from rollouts import make, make_vec

WAKING = {"count": 2, "setup": 0.7, "running_cost": 0.5}
TIMEOUT = WAKING | {"idle_timeout": 0.6, "switch_cost": 0.3}
FARMS = {
    "classes and deadlines": MIXED,
    "timeouts": farm(TIMEOUT, {"setup": SIZES[8], "size_factor": 2.0}, wait_cost=0.5),
    "capacities": farm({"count": 2, "capacity": 2}, {"speed": 2.0, "dedicated_rate": 0.3}),
    "counts": farm(TIMEOUT, {"discipline": "ps"}, dispatcher=COUNTS, holding_cost=SIZES[2]),
    "query": farm(WAKING, {"count": 3}, {"speed": 2.0}, dispatcher={"query": {"d": 3}}),
    "batches": farm({"count": 3}, batch={"dist": "geometric", "mean": 2}),
    "ps": farm(WAKING | {"discipline": "ps"}, {"discipline": "ps", "speed": 2.0}),
    "srpt": farm(WAKING | {"discipline": "srpt"}, {"discipline": "srpt", "speed": 2.0}),
    "lcfs": farm(TIMEOUT | {"discipline": "lcfs"}, {}),
    "cores": farm({"cores": 3, "setup": 0.5}, {"cores": 2}, deadlines=[{"wait": 1, "cost": 2}]),
    "managed": scaled_farm(profile=SWING),
}


def random_agent(scenario):
    """An agent whose decisions turn on all its inputs."""
    workload, random = Workload(load_scenario(scenario)), np.random.default_rng(0)
    observer = Observer.of(workload, "scaled", False)
    inputs = useful_inputs(workload, observer)
    layers = tuple(
        Layer(*(random.normal(0, 0.3, shape).astype("f") for shape in ((n, m), m)))
        for n, m in pairwise((len(inputs), 16, 1))
    )
    network = Scorer(workload.scenario, observer, 1.0, inputs, layers)
    return Agent("random", AgentData("search", network, {}, {}))


def assert_predicts_as_it_acts(agent, envs, **settings):
    """Half of the actions are random, so that the states are not only the agent's own."""
    observations, actions = [envs.reset(seed=0)[0]], []
    envs.action_space.seed(0)
    for step in range(60):
        actions.append(agent.act(envs))
        observations.append(envs.step(actions[-1] if step % 2 else envs.action_space.sample())[0])
    found, state = agent.predict(np.concatenate(observations[:-1]), **settings)
    assert state is None
    assert len(set(found)) > 1
    np.testing.assert_array_equal(found, np.concatenate(actions), strict=True)
    return observations[-1]


@pytest.mark.parametrize("name", pretrained_names())
def test_a_shipped_agent_predicts_as_it_acts_if_its_view_is_exact(name):
    agent = load_policy("pretrained", name)
    if has_imperfect_view(agent.scenario):
        with pytest.raises(NotApplicableError, match=r"estimates|an old view"):
            agent.predict(make(name).observation_space.low)
    else:
        assert_predicts_as_it_acts(agent, make_vec(name, 8))


@pytest.mark.parametrize("name", FARMS)
def test_an_observation_gives_back_a_farm_that_shows_it_and_gets_the_same_decision(name):
    scaler = {"autoscaler": Scripted([4, 4, 2, 3])} if name == "managed" else {}
    envs = make_vec(FARMS[name], 30, **scaler)
    rows = assert_predicts_as_it_acts(random_agent(FARMS[name]), envs)
    episodes = envs._episodes
    simulation, shown = rebuilt(episodes.simulation.workload, episodes.observer, rows.astype(float))
    again = simulation.observe(episodes.process.layout, shown, rows.shape[1])
    np.testing.assert_allclose(again, rows, atol=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"observation": "raw"},
        {"load_range": (0.5, 0.9)},
        {"observation": "raw", "load_range": (0.5, 0.9)},
        {"trace": random_trace(mean_gap=1.0)},
    ],
    ids=lambda settings: " ".join(settings),
)
def test_the_envs_form_load_and_units_are_followed(settings):
    agent = load_policy("pretrained", "slow-server", trace=settings.get("trace"))
    assert_predicts_as_it_acts(agent, make_vec("slow-server", 8, **settings))


def test_raw_observations_of_the_same_width_must_be_named():
    scenario = FARMS["capacities"]
    envs = make_vec(scenario, 8, observation="raw")
    assert_predicts_as_it_acts(random_agent(scenario), envs, raw=True)


def test_an_action_is_a_position_among_sorted_servers():
    agent, env = load_policy("pretrained", "two-servers"), make(sort_servers=True)
    observation, _ = env.reset(options={"backlogs": [9.0, 0.5], "size": 1.0})
    action, _ = agent.predict(observation)
    assert (action.shape, action, agent.act(env)) == ((), 0, 0)


def test_stable_baselines3_evaluates_an_agent():
    def envs():
        return VecMonitor(make_sb3_env("setup-delay", 4, seed=0, max_episode_steps=50))

    agent, own = load_policy("pretrained", "setup-delay"), envs()
    own.reset()
    expected = sum(own.step(agent.act(own))[1] for _ in range(50)).mean()
    assert evaluate_policy(agent, envs(), 4)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        ("estimated-sizes", "with estimates"),
        ("old-counts", "an old view"),
        (everything("fcfs"), "random size factors"),
        (farm({"breakdowns": {"up": 9.0, "down": 1.0}}), "breakdowns"),
        (farm({"discipline": "spt"}), "each job"),
        (farm({"discipline": "ps"}, holding_cost="slowdown"), "each job"),
        (farm({"discipline": "srpt"}, wait_cost=1.0), "each job"),
        (farm({"cores": 2, "running_cost": 1.0}), "each job"),
    ],
)
def test_a_farm_that_an_observation_does_not_give_back_is_told_by_its_reason(scenario, reason):
    assert reason in why_not_rebuilt(load_scenario(scenario))


def test_an_agent_that_needs_more_than_the_observation_is_refused():
    for scenario, reason in (
        (farm({"count": 2}, gaps=SIZES[2]), "earlier arrivals"),
        (farm({"count": 2, "discipline": "spt"}), "each job"),
    ):
        with pytest.raises(NotApplicableError, match=f"{reason}.* Call act"):
            random_agent(scenario).predict(np.zeros(3))


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        (np.zeros(2), "has 2 features, and this scenario's has 3"),
        (np.zeros((1, 2, 3)), "one in each row"),
        ((np.zeros(3), {}), "one in each row"),
        ([0.0, -1.0, 1.0], "VecNormalize"),
        ([0.0, np.nan, 1.0], "finite"),
    ],
)
def test_what_is_no_observation_is_refused(observation, message):
    with pytest.raises(InputError, match=message):
        load_policy("pretrained", "two-servers").predict(observation)
