"""A load for each env, and loads that episodes draw."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from scipy import stats

from dispatch_baselines import make_autoscaler, make_policy
from dispatch_env import InputError, InputWarning, ObservationPolicy, Trace, evaluate
from farms import MIXED, everything, farm, policy_notes, random_trace
from managed_farms import BURSTS, MANAGED, SWING, Scripted, scaled_farm
from rollouts import ID, assert_equals_sync, assert_same, make, make_vec, play

LOADS, RANGE = [0.2, 0.35, 0.3], (0.2, 0.35)
TENTHS = Trace(np.cumsum(np.arange(60) % 4) / 10, (1 + np.arange(60) % 3) / 10)
VARYING = scaled_farm(profile=SWING, bursts=BURSTS)
FORESIGHT = "foresight:beta=0.5,share=0,hysteresis=0"
WORKLOADS = {
    "plain": {"scenario": MIXED},
    "fixed gaps": {"scenario": farm({"count": 2}, gaps={"dist": "fixed", "value": 1.0})},
    "batches": {"scenario": "unobservable"},
    "dedicated": {"scenario": everything("srpt")},
    "trace": {"scenario": MIXED, "trace": random_trace(40)},
    "part of a trace with ties": {"scenario": "two-servers", "trace": TENTHS.span(0.3, 1)},
    "varying": {"scenario": VARYING, "autoscaler": Scripted([1, 4, 2]), "reward": "accrued"},
    "foresight": {"scenario": VARYING, "autoscaler": make_autoscaler(FORESIGHT, VARYING)},
    "estimates": {"scenario": "estimated-sizes"},
}
each_workload = pytest.mark.parametrize("settings", WORKLOADS.values(), ids=WORKLOADS)


@each_workload
def test_a_list_of_loads_equals_single_envs_at_those_loads(settings):
    settings = settings | {"max_episode_steps": 25}
    singles = [lambda load=load: make(load=load, **settings) for load in LOADS]
    found, expected = (
        [envs.reset(seed=3), *play(envs, 90)]
        for envs in (make_vec(load=LOADS, threads=2, **settings), gym.vector.SyncVectorEnv(singles))
    )
    assert_same(found, expected)


@each_workload
def test_an_episode_is_that_of_an_env_at_the_load_that_it_shows(settings):
    env = make(load_range=RANGE, **settings)
    first, steps = env.reset(seed=5)[0], play(env, 30)
    load = float(first[-1])
    fixed = make(load=load, **settings)
    assert env.unwrapped.observation_names == (*fixed.unwrapped.observation_names, "load")
    assert_same(first[:-1], fixed.reset(seed=5)[0])
    assert_same([(step[0][:-1], *step[1:]) for step in steps], play(fixed, 30))
    assert {float(step[0][-1]) for step in steps} == {load}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("name", ["plain", "dedicated", "trace", "varying"])
def test_with_a_range_the_vector_env_equals_single_ones(name, mode):
    assert_equals_sync(ID, mode, load_range=RANGE, threads=2, **WORKLOADS[name])


def test_loads_are_uniform_and_each_episode_draws_anew():
    envs = make_vec(num_envs=1000, load_range=(0.3, 0.9))
    first, second = envs.reset(seed=0)[0], envs.reset()[0]
    for loads in (first[:, -1], second[:, -1]):
        assert stats.kstest(loads, stats.uniform(0.3, 0.6).cdf).pvalue > 1e-3
    for other in (second[:, -1], first[:, -2]):  # the next load, and the first job's size
        assert abs(np.corrcoef(first[:, -1], other)[0, 1]) < 4 / np.sqrt(1000)


def test_the_checker_passes_and_a_copy_draws_the_same_loads():
    env = make(load_range=RANGE).unwrapped
    check_env(env, skip_render_check=True)
    assert_same(copy.deepcopy(env).reset(), env.reset())


def test_a_function_is_shown_the_scenarios_load_or_else_each_envs_own():
    def by_load(observations):
        seen.append(observations[:, -1].copy())
        return observations[:, :2].argmin(axis=1)

    seen, envs = [], make_vec(load_range=(0.3, 0.7))
    policy, lwl = ObservationPolicy(by_load, env=envs), make_policy("lwl", "two-servers")
    found, expected = (evaluate("two-servers", p, jobs=1000, warmup=0) for p in (policy, lwl))
    assert found.cost_per_job == pytest.approx(expected.cost_per_job)
    assert set(np.concatenate(seen)) == {np.float32(0.8)}
    assert policy_notes(found) == ("trained at loads 0.3 to 0.7, and this is 0.8.",)
    trace = random_trace().at_load(0.5, "two-servers")
    assert not policy_notes(evaluate("two-servers", policy, trace=trace))
    assert seen[-1] == pytest.approx(0.5)
    observations, _ = envs.reset(seed=0)
    policy.act(envs)
    assert_same(seen[-1], observations[:, -1])
    with pytest.raises(InputError, match="all arrive at once have none"):
        evaluate("two-servers", policy, trace=Trace([0, 0], [1, 1]))


@pytest.mark.parametrize("settings", [{"load": [0.5, 1.2, 0.5]}, {"load_range": (0.5, 1.2)}])
def test_an_overload_of_any_env_is_warned_of(settings):
    with pytest.warns(InputWarning, match=r"overloaded \(load 1.2\)"):
        make_vec(**settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"load": [0.5, 0.6]}, "2 loads for 3 envs"),
        ({"load": [0.5, -1, 0.6]}, r"load\[1\] must be a finite number above 0"),
        ({"load": np.full((3, 2), 0.5)}, r"load\[0\] must be"),
        ({"load": LOADS, "vectorization_mode": "sync"}, "one number for a single env"),
        ({"load": 0.5, "load_range": RANGE}, "not both"),
        ({"load_range": 0.5}, "two loads"),
        ({"load_range": "0.3:0.9"}, "two loads"),
        ({"load_range": (0, 0.5)}, "each end of load_range"),
        ({"load_range": (0.9, 0.3)}, r"write \(0.3, 0.9\)"),
        ({"load": LOADS, "scenario": scaled_farm(MANAGED), "autoscaler": "hpa"}, "for one load"),
        ({"load_range": RANGE, "scenario": "unobservable", "trace": TENTHS}, "sees nothing"),
        ({"load_range": RANGE, "trace": Trace([0, 0], [1, 1])}, "at one instant"),
    ],
)
def test_bad_loads_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make_vec(**settings)
