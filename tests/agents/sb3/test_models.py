"""A Stable-Baselines3 model is scored as it was trained: its own env is the oracle."""

import contextlib
import pickle
from functools import partial

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import (
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from dispatch_agents import load_policy, make_sb3_env
from dispatch_baselines import make_policy
from dispatch_env import (
    InputError,
    InputWarning,
    ObservationPolicy,
    Workload,
    compare,
    estimate_value,
    evaluate,
    load_scenario,
    simulate,
)
from dispatch_experiments import sweep
from farms import farm
from models import FARM, STEPS, TRACE, listed, live_servers, native, scored_servers, trained
from rollouts import make

SMALL = {"n_steps": 16, "batch_size": 32, "n_epochs": 1}


def recurrent(env, **more):
    settings = {"lstm_hidden_size": 8, "net_arch": []}
    return trained(env, RecurrentPPO, "MlpLstmPolicy", policy_kwargs=settings, **SMALL | more)


def save(model, name="model"):
    model.save(name)
    if (normaliser := model.get_vec_normalize_env()) is not None:
        normaliser.save("vecnormalize.pkl")
    return f"sb3:{name}.zip"


def forgetful(model):
    """The model, fed the default observation and nothing else."""
    return lambda rows: model.predict(rows, deterministic=True)[0]


class Differences(gym.Wrapper):
    """A user's own wrapper, which has a memory and leaves the space as it is."""

    def reset(self, **arguments):
        self.last, info = self.env.reset(**arguments)
        return self.last, info

    def step(self, action):
        observation, *rest = self.env.step(action)
        change, self.last = np.abs(observation - self.last), observation
        return change, *rest


class VecDifferences(VecEnvWrapper):
    def reset(self):
        self.last = self.venv.reset()
        return self.last

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        change, self.last = np.abs(observations - self.last), observations
        return change, *rest


def reversed_features(env):
    return wrappers.TransformObservation(env, lambda row: row[::-1].copy(), env.observation_space)


KEPT_IN_FILES = {
    "bare": native,
    "settings": partial(listed, observation="raw", sort_servers=True),
    "normalised": lambda: VecNormalize(VecMonitor(native(sort_servers=True))),
    "normalised list": lambda: VecNormalize(listed(observation="raw"), clip_obs=2),
    "rewards normalised": lambda: VecNormalize(native(), norm_obs=False),
    "stacked": lambda: VecFrameStack(native(), 3),
    "normalised then stacked": lambda: VecFrameStack(VecNormalize(listed()), 3),
    "stacked then normalised": lambda: VecNormalize(VecFrameStack(native(), 2)),
    "gymnasium's stack": partial(listed, partial(wrappers.FrameStackObservation, stack_size=3)),
    "delayed": partial(listed, partial(wrappers.DelayObservation, delay=2)),
}
ONLY_LIVE = {
    "TransformObservation": reversed_features,
    "TimeAwareObservation": partial(wrappers.TimeAwareObservation, normalize_time=True),
    "NormalizeObservation": wrappers.NormalizeObservation,
}


@pytest.mark.parametrize("kind", KEPT_IN_FILES)
def test_a_model_decides_as_in_its_env_live_saved_and_pickled(kind, here):
    model = trained(KEPT_IN_FILES[kind]())
    saved = load_policy(save(model), FARM)
    expected = live_servers(model)
    assert scored_servers(model) == expected
    assert scored_servers(saved) == expected
    assert saved.notes(Workload(load_scenario(FARM), TRACE)) == []
    for policy in (saved, ObservationPolicy(model)):
        assert scored_servers(pickle.loads(cloudpickle.dumps(policy))) == expected


def test_a_normalised_model_without_its_statistics_is_refused(here):
    model = trained(VecNormalize(native()))
    model.save("model")
    model.get_env().save("elsewhere.pkl")
    expected = live_servers(model)
    assert scored_servers(forgetful(model)) != expected
    for lacking in ("sb3:model.zip", PPO.load("model"), PPO.load("model", native())):
        with pytest.raises(InputError, match=r"VecNormalize.*needs the statistics.*env\.save"):
            scored_servers(lacking)
    with pytest.raises(InputError, match="VecNormalize is new"):
        scored_servers(PPO.load("model", VecNormalize(native())))
    env = VecNormalize.load("elsewhere.pkl", make_sb3_env(FARM))  # which has other units
    assert scored_servers(PPO.load("model", env)) == expected
    assert scored_servers(ObservationPolicy(PPO.load("model"), env=env)) == expected
    assert scored_servers("sb3:model,normalize=elsewhere.pkl") == expected
    assert scored_servers(ObservationPolicy(model.policy, env=env)) == expected


def test_a_recurrent_model_keeps_its_state_live_and_saved(here):
    model = recurrent(VecNormalize(native()))
    spec, expected = save(model), live_servers(model)
    assert scored_servers(model) == scored_servers(spec) == expected
    assert scored_servers(ObservationPolicy(forgetful(model), env=model.get_env())) != expected


def test_memory_is_each_envs_own_and_starts_anew_with_its_episode():
    env = VecFrameStack(make_sb3_env(FARM, 3, trace=TRACE, max_episode_steps=40), 2)
    model = recurrent(env, batch_size=48)
    env.set_options([{"trace_start": start} for start in (0, STEPS - 7, STEPS - 19)])
    policy, observations, state, starts = ObservationPolicy(model), env.reset(), None, None
    for _ in range(100):
        actions, state = model.predict(observations, state, starts, deterministic=True)
        assert policy.act(env).tolist() == policy.act(env).tolist() == actions.tolist()
        observations, _, starts, _ = env.step(actions)


def test_a_replication_that_waits_for_the_others_keeps_its_memory():
    policy = ObservationPolicy(recurrent(VecFrameStack(native(), 2)))
    even, uneven = (evaluate(FARM, policy, jobs=jobs, warmup=20) for jobs in (32 * 20, 32 * 20 + 9))
    assert even.samples[9:] == uneven.samples[9:]


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        (A2C, {}),
        (DQN, {"buffer_size": 100}),
        (QRDQN, {"buffer_size": 100, "policy_kwargs": {"n_quantiles": 3}}),
        (TRPO, {"n_steps": 16, "batch_size": 32}),
    ],
)
def test_other_algorithms_load(algorithm, settings, here):
    model = trained(VecNormalize(native()), algorithm, **settings)
    assert scored_servers(save(model)) == live_servers(model)


def test_a_model_without_gradients_loads(here):
    env = make(FARM, trace=TRACE, max_episode_steps=8)
    model = trained(env, ARS, "LinearPolicy", n_delta=2)
    assert scored_servers(save(model)) == scored_servers(model)


def test_a_saved_model_gets_its_masks(here):
    limited = farm({"capacity": 1}, {"speed": 3})
    model = trained(native(limited), MaskablePPO, **SMALL)
    model.policy.action_net.bias.data[0] = 100  # so that only the mask keeps it from server 0
    assert scored_servers(save(model), limited) == live_servers(model)


def test_a_wrappers_own_masks_are_used():
    wrap = partial(ActionMasker, action_mask_fn=lambda _: np.array([False, True]))
    assert set(scored_servers(trained(listed(wrap), MaskablePPO, **SMALL))) == {1}


@pytest.mark.parametrize("name", ONLY_LIVE)
def test_a_wrapper_is_repeated_and_a_file_that_lacks_it_is_refused(name, here):
    model = trained(env := listed(ONLY_LIVE[name]))
    spec, scored = save(model), scored_servers(model)
    assert scored_servers(ObservationPolicy(PPO.load("model"), env=env)) == scored
    for each in env.envs:
        each.update_running_mean = False
    assert scored == live_servers(model)
    with pytest.raises(InputError, match=rf"trained under {name}.*env=env.*python:FILE"):
        load_policy(spec, FARM)


@pytest.mark.parametrize("maker", [lambda: listed(Differences), lambda: VecDifferences(native())])
def test_a_users_own_wrapper_is_repeated_and_a_file_that_lacks_it_gets_a_warning(maker, here):
    model = trained(maker())
    travelled = pickle.loads(cloudpickle.dumps(ObservationPolicy(model)))
    assert scored_servers(travelled) == live_servers(model) != scored_servers(forgetful(model))
    with pytest.warns(InputWarning, match=r"Differences, which a saved.*env=env"):
        result = evaluate(FARM, load_policy(save(model), FARM), trace=TRACE)
    assert "Differences" in result.notes[0]


def test_the_rl_zoos_time_limit_is_known_to_change_nothing(here):
    limit = type("PatchedTimeLimit", (gym.Wrapper,), {"__module__": "rl_zoo3.gym_patches"})
    model = trained(listed(limit))
    assert scored_servers(save(model)) == live_servers(model)  # warnings are errors here


def test_a_wrapper_that_shows_the_reward_is_refused():
    class ShowsReward(gym.Wrapper):
        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            return observation + np.float32(-reward), reward, *rest

    with pytest.raises(InputError, match=r"ShowsReward cannot run apart.*a reward"):
        scored_servers(trained(listed(ShowsReward)))


def test_one_setting_leaves_the_others_as_they_were_trained():
    model = trained(native(observation="raw", sort_servers=True))
    for setting in ({"observation": "raw"}, {"sort_servers": True}):
        assert scored_servers(ObservationPolicy(model, **setting)) == live_servers(model)
    result = evaluate(FARM, ObservationPolicy(model, sort_servers=False), trace=TRACE)
    assert "other observation settings" in result.notes[0]


def test_a_model_of_envs_in_other_processes_is_scored_before_and_after_they_close(here):
    maker = partial(gym.make, "dispatch_env:Dispatch-v0", trace=TRACE, sort_servers=True)
    with contextlib.closing(VecNormalize(SubprocVecEnv([maker]))) as env:
        model = trained(env, batch_size=16)
        spec, scored = save(model), scored_servers(model)
        with pytest.raises(InputError, match=r"other processes.*make_sb3_env"):
            make_policy("lwl", FARM).act(env)
    twin = VecNormalize.load("vecnormalize.pkl", listed(sort_servers=True))
    assert scored == scored_servers(model) == scored_servers(spec) == live_servers(model, twin)
    assert "could not be looked into" in evaluate(FARM, model, trace=TRACE).notes[0]


def test_a_model_without_a_record_gets_what_can_be_inferred_and_a_warning(here):
    env = VecFrameStack(VecNormalize(native(observation="raw", sort_servers=True)), 2)
    model = trained(env)
    model.action_space = env.venv.action_space = gym.spaces.Discrete(2)
    spec = save(model)
    with pytest.warns(InputWarning, match=r"no record.*,sort_servers=true"):
        scored_servers(spec)
    assert scored_servers(f"{spec},sort_servers=true") == live_servers(model)
    (here / "vecnormalize.pkl").unlink()
    with pytest.raises(InputError, match="needs the statistics"):
        scored_servers(spec)


def test_a_drawn_action_follows_the_seed_and_leaves_torchs_generator_alone(here):
    spec = save(trained(native()))
    before = torch.get_rng_state()
    policy = load_policy(f"{spec},deterministic=false", FARM)
    first, again, other = (
        simulate(FARM, policy, trace=TRACE, seed=seed)["server"].tolist() for seed in (1, 1, 2)
    )
    assert first == again != other
    assert torch.equal(before, torch.get_rng_state())


def test_two_models_of_one_kind_get_a_name_each():
    models = [trained(native()), trained(native(sort_servers=True))]
    rows = sweep(FARM, [*models, "lwl"], trace=TRACE)
    assert {row["policy"] for row in rows} == {"PPO #1", "PPO #2", "lwl"}
    assert {each.policy for each in compare(FARM, models, trace=TRACE)} == {"PPO #1", "PPO #2"}


def test_a_model_with_a_memory_has_no_value_function():
    for model in (recurrent(native()), trained(VecFrameStack(native(), 2))):
        with pytest.raises(InputError, match="remembers of earlier observations"):
            estimate_value(FARM, model, backlogs=[1, 0], pairs=2)


def test_a_policy_acts_on_a_list_of_envs():
    env = listed()
    env.set_options([{"backlogs": [1, 2]}, {"backlogs": [2, 1]}])
    env.reset()
    assert make_policy("lwl", FARM).act(VecMonitor(env)).tolist() == [0, 1]


def test_the_record_changes_nothing_that_a_model_learns(monkeypatch):
    def weights():
        model = DQN("MlpPolicy", listed(), seed=0, learning_starts=8, buffer_size=99).learn(32)
        return model.policy.parameters_to_vector()

    recorded = weights()
    monkeypatch.setattr("dispatch_env.envs.single.inform_learner", lambda env: None)
    np.testing.assert_array_equal(recorded, weights())
