"""`Autoscale-v0`, single and vectorised."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3.common import env_checker

import managed
from dispatch_baselines import make_autoscaler, make_policy
from dispatch_env import (
    AutoscaleEnv,
    AutoscaleVectorEnv,
    InputError,
    Trace,
    evaluate,
    simulate,
)
from farms import COUNTS, assert_mean, random_trace, standard_error
from managed_farms import BURSTS, KINDS, MANAGED, SWING, random_case, scaled_farm
from rollouts import AUTOSCALE_ID, assert_equals_sync, assert_same, play

pytestmark = pytest.mark.filterwarnings("ignore:the farm is (overloaded|almost idle)")

SERVERS = MANAGED | {"setup": {"dist": "exponential", "mean": 3.0}, "switch_cost": 1.0}
FARM = scaled_farm(SERVERS, profile=SWING, bursts=BURSTS)
TRACE, START = random_trace(300), {"trace_start": 0}
HPA = "hpa:target=0.6,window=10"


def vector(scenario, **settings):
    return AutoscaleVectorEnv(3, scenario, **settings)


both_kinds = pytest.mark.parametrize("maker", [AutoscaleEnv, vector])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"scenario": "bursty-cycle", "action": "change", "render_mode": "rgb_array"},
        {"scenario": FARM, "observation": "raw", "policy": "rnd", "load": 0.2},
        {"scenario": FARM, "trace": TRACE, "render_mode": "ansi"},
        {
            "scenario": scaled_farm(
                {"power": "never-off"}, MANAGED | {"count": 1}, dispatcher=COUNTS
            )
        },
    ],
)
def test_the_checkers_pass_without_a_warning(settings):
    env = gym.make(AUTOSCALE_ID, **settings)
    check_env(env.unwrapped)
    env_checker.check_env(env, skip_render_check=False)
    env.reset(seed=0)
    assert all(step[0] in env.observation_space for step in play(env, 100))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("action", ["count", "change"])
@pytest.mark.parametrize("trace", [None, random_trace(60)], ids=["drawn", "trace"])
def test_the_vector_env_equals_sync_vector_env(mode, action, trace):
    assert_equals_sync(AUTOSCALE_ID, mode, scenario=FARM, action=action, trace=trace, policy="rnd")


@pytest.mark.parametrize("seed", range(24))
def test_each_reward_and_observation_is_the_plain_simulators(seed):
    scenario, trace, script = random_case(seed)
    policy = make_policy(("lwl", "jsq")[seed // 12], scenario)
    servers = simulate(scenario, policy, trace=trace, autoscaler=script)["server"]
    run = managed.Run(scenario, script).play(trace.arrivals, trace.sizes, servers)
    if skipped := seed % 2:  # the episode begins late in a trace, whose times are rounded more
        trace = Trace([0, *np.round(trace.arrivals + 1234.1, 1)], [1, *trace.sizes])
    env = AutoscaleEnv(scenario, trace=trace, policy=policy, observation="raw")
    env.reset(seed=0, options={"trace_start": skipped})
    for tick in range(1, len(run.metrics)):  # on after the trace's end, until the farm is empty
        observation, reward, terminated, truncated, info = env.step(script(tick - 1) - 1)
        exact = run.metrics[tick] | {"rate": run.metrics[tick]["arrivals"] / float(run.interval)}
        assert observation == pytest.approx(
            [exact[n] for n in env.observation_names], abs=1e-9, rel=1e-6
        )
        paid = run.costs_at_ticks[tick] - run.costs_at_ticks[tick - 1]
        assert {k: info.get(f"{k}_cost", 0) for k in KINDS} == pytest.approx(
            {kind: paid[kind] for kind in KINDS}, abs=1e-9
        )
        assert reward == pytest.approx(-paid.total())
        assert (terminated, truncated) == (False, tick * run.interval > run.jobs[-1].arrival)


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "srpt"])
@pytest.mark.parametrize("cores", [1, 2])
def test_rewards_lose_nothing_when_queues_outgrow_their_memory(discipline, cores):
    servers = MANAGED | {"count": 2, "discipline": discipline, "cores": cores}
    scenario, sizes = scaled_farm(servers, interval=50.0), random_trace(9001).sizes * 0.3
    trace = Trace(np.append(np.arange(9000) / 50, 1990.0), sizes)
    expected = evaluate(scenario, make_policy("lwl", scenario), trace=trace, autoscaler="fixed:n=2")
    env = AutoscaleEnv(scenario, trace=trace)
    env.reset(options=START)
    holding = sum(env.step(1)[4]["holding_cost"] for _ in range(40))
    assert holding == pytest.approx(expected.holding_cost * 9001)


def test_on_drawn_jobs_the_mean_reward_is_the_cost_that_evaluate_finds():
    scaler, envs = make_autoscaler(HPA, FARM), AutoscaleVectorEnv(32, FARM)
    envs.reset(seed=0)
    rewards = np.array([envs.step(scaler.act(envs))[1] for _ in range(1100)])[100:]
    result = evaluate(FARM, make_policy("lwl", FARM), autoscaler=scaler, jobs=1_000_000)
    assert standard_error(result) < 0.004 * result.cost_per_job
    assert_mean(-rewards.mean(axis=0) / (1.5 * 2), result.cost_per_job)


def test_the_clock_begins_at_0_after_a_seed_and_otherwise_goes_on():
    env = AutoscaleEnv(FARM)

    def clock(observation):
        return np.arctan2(*observation[-2:]) / (2 * np.pi) % 1 * 100

    assert clock(env.reset(seed=0)[0]) == 0
    assert clock(play(env, 57)[-1][0]) == pytest.approx(14)
    assert clock(env.reset()[0]) == pytest.approx(14)
    assert clock(env.reset(options={"time": 130})[0]) == pytest.approx(30)
    assert clock(env.reset(seed=0)[0]) == 0


def test_a_profile_acts_from_the_time_given_and_each_episode_has_its_own_bursts():
    bursts = {"factor": 9.0, "length": 1e6, "gap": 1e6}
    servers, profile = MANAGED | {"speed": 100.0}, {"period": 8.0, "levels": [1, 0]}
    env = AutoscaleEnv(
        scaled_farm(servers, rate=50, profile=profile, bursts=bursts), observation="raw"
    )
    env.reset(seed=0)
    rates = []
    for _ in range(20):
        env.reset(options={"time": 6})
        rates.append([step[0][env.observation_names.index("rate")] for step in play(env, 4)])
    rates = np.array(rates)
    assert not rates[:, [0, 3]].any()
    assert rates[:, 1:3].all()
    assert 3 <= np.sum(rates[:, 1] > 100) <= 17


def test_scaled_observations_follow_from_the_raw_ones():
    seen = []
    for observation in ("raw", "scaled"):
        env = AutoscaleEnv(
            scaled_farm(size={"dist": "exponential", "mean": 2.0}), observation=observation
        )
        env.reset(seed=0)
        seen.append(np.array([step[0] for step in play(env, 30)]))
    raw, scaled = seen
    np.testing.assert_allclose(scaled[:, :3], raw[:, :3] / [4, 4, 1])
    np.testing.assert_allclose(scaled[:, 3:], np.log2(1 + raw[:, 3:] / [4, 8, 2, 2, 2, 2]), 1e-5)


def test_changes_stay_between_one_server_and_all():
    env = AutoscaleEnv(FARM, action="change", max_change=2, observation="raw")
    env.reset(seed=0)
    assert [env.step(action)[0][0] for action in (3, 0, 0, 2, 3, 4, 4, 1)] == [
        4,
        2,
        1,
        1,
        2,
        4,
        4,
        3,
    ]


@both_kinds
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("settings", [{"policy": "rr"}, {"policy": "rnd", "trace": TRACE}])
def test_a_copy_continues_exactly(maker, clone, settings):
    env = maker(FARM, **settings)
    env.reset(seed=0)
    play(env, 17)
    twin = clone(env)
    assert_same(*([play(each, 30), each.reset(), play(each, 30)] for each in (env, twin)))


@both_kinds
def test_a_used_env_after_a_seeded_reset_equals_a_new_one(maker):
    used, new = maker(FARM, policy="rr"), maker(FARM, policy="rr")
    used.reset(seed=1)
    play(used, 33)
    assert_same(*([each.reset(seed=0), play(each, 30)] for each in (used, new)))


@both_kinds
@pytest.mark.parametrize(("action", "too_large"), [("count", 4), ("change", 3)])
def test_bad_actions_and_options_change_nothing(maker, action, too_large):
    env = maker(FARM, action=action)
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    for bad in (too_large, -1, 1.0, None, "1", 2**70, [1, 1]):
        with pytest.raises(InputError, match="action"):
            env.step(bad if maker is AutoscaleEnv else [0, 0, bad])
    for options in ({"backlogs": [1, 1, 1, 1]}, {"time": -1}, {"time": np.nan}, START):
        with pytest.raises(InputError):
            env.reset(seed=5, options=options)
    assert_same(play(env, 10), play(twin, 10))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scenario": "two-servers"}, 'power = "managed"'),
        ({"action": "relative"}, "change"),
        ({"max_change": 2}, "Give both"),
        ({"action": "change", "max_change": 0}, "max_change"),
        ({"observation": "logs"}, "scaled"),
        ({"render_mode": "human"}, "ansi"),
        ({"policy": lambda observations: 0}, "compile_policy"),
    ],
)
def test_bad_arguments_are_refused_with_the_cure(settings, message):
    with pytest.raises(InputError, match=message):
        AutoscaleEnv(**{"scenario": FARM} | settings)


def test_frames_show_the_servers_that_are_ready_in_setup_and_released():
    frames = {}
    for mode in ("ansi", "rgb_array"):
        envs = vector(scaled_farm(), render_mode=mode)
        envs.reset(seed=0)
        envs.step([0, 3, 0])
        envs.step([2, 3, 0])
        frames[mode] = envs.render()
    assert "1 ready, 2 in setup, 1 released" in frames["ansi"][0]
    bars = [
        np.unique(frame[56, 20:620], axis=0, return_counts=True)[1] for frame in frames["rgb_array"]
    ]
    assert [sorted(np.round(bar / 150)) for bar in bars] == [[1, 1, 2], [4], [1, 3]]
