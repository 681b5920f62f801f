import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from dispatch_agents import make_sb3_env
from dispatch_baselines import make_autoscaler, make_policy
from dispatch_env import InputError, ObservationAutoscaler, evaluate
from farms import random_trace
from rollouts import assert_same, without_wall_times
from scaled_farms import SMALL, STAFFING


def make(scenario=SMALL, **settings):
    return gym.make("dispatch_env:Autoscale-v0", scenario=scenario, **settings)


@pytest.mark.parametrize("settings", [{}, {"observation": "raw", "action": "change"}])
@pytest.mark.parametrize("scenario", ["daily-cycle", "bursty-cycle"])
def test_stable_baselines3s_checker_passes_without_a_warning(scenario, settings):
    env = make(scenario, **settings)
    check_env(env)  # warnings are errors in these tests
    check_env(env.unwrapped)
    env.reset()
    assert [type(value) for value in env.step(0)[1:4]] == [float, bool, bool]


@pytest.mark.parametrize(
    ("settings", "options"),
    [({"action": "change"}, {"time": 250}), ({"trace": random_trace(60)}, {"trace_start": 3})],
)
def test_the_adapter_equals_dummy_vec_env(settings, options):
    def script(env):
        env.seed(11)
        env.set_options([{}, {}, options])
        actions = np.random.default_rng(0).integers(env.action_space.n, size=(40, 3))
        return [env.reset(), *map(env.step, actions), env.reset(), *map(env.step, actions)]

    ours = make_sb3_env(SMALL, 3, learn="autoscaler", max_episode_steps=15, **settings)
    theirs = DummyVecEnv([lambda: Monitor(make(max_episode_steps=15, **settings))] * 3)
    assert_same(*(without_wall_times(script(env)) for env in (ours, theirs)))


def test_an_autoscaler_acts_on_the_adapter_as_on_a_single_env():
    envs, env = VecMonitor(make_sb3_env(SMALL, 2, seed=4, learn="autoscaler")), make()
    staffing, chosen = make_autoscaler(STAFFING, SMALL), []
    envs.reset(), env.reset(seed=5)
    for _ in range(50):
        actions, action = staffing.act(envs), staffing.act(env)
        chosen.append((actions[1], action))
        envs.step(actions), env.step(action)
    assert all(first == second for first, second in chosen)
    assert len(set(chosen)) > 2


def test_a_model_that_learned_on_the_adapter_is_an_autoscaler():
    env = make_sb3_env(SMALL, 4, seed=0, learn="autoscaler")
    model = PPO("MlpPolicy", env, n_steps=16, n_epochs=1, seed=0, device="cpu").learn(64)
    autoscaler, observations = ObservationAutoscaler(model, env), env.reset()
    assert (autoscaler.act(env) == model.predict(observations, deterministic=True)[0]).all()
    assert evaluate(SMALL, make_policy("lwl", SMALL), autoscaler=autoscaler, jobs=1, warmup=0).jobs
    with pytest.raises(AttributeError, match="no method"):
        env.env_method("action_masks")
    with pytest.raises(InputError, match="needs servers to scale"):
        make_sb3_env(learn="autoscaler")
