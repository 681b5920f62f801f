import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecMonitor, VecNormalize

from dispatch_agents import load_policy, make_sb3_env
from dispatch_baselines import make_policy
from dispatch_env import (
    InputError,
    InputWarning,
    ObservationPolicy,
    evaluate,
    scenario_names,
    simulate,
)
from farms import MIXED, farm, random_trace
from models import trained
from rollouts import assert_same, assert_share_no_memory, make, without_wall_times

LOADS = [0.3, 0.9]


def play(env, steps):
    return [env.step(a) for a in np.random.default_rng(0).integers(2, size=(steps, env.num_envs))]


@pytest.mark.parametrize("settings", [{}, {"observation": "raw", "reward": "accrued"}])
@pytest.mark.parametrize("scenario", [*scenario_names(), MIXED], ids=lambda s: str(s)[:11])
def test_stable_baselines3s_checker_passes_without_a_warning(scenario, settings):
    env = make(scenario, **settings)
    check_env(env)  # warnings are errors in these tests
    check_env(env.unwrapped)
    env.reset()
    assert [type(value) for value in env.step(0)[1:4]] == [float, bool, bool]


@pytest.mark.parametrize(
    "settings",
    [{"sort_servers": True}, {"trace": random_trace(40)}, {"full_info": True, "load_range": LOADS}],
)
def test_the_adapter_equals_dummy_vec_env(settings):
    def script(env):
        env.seed(11)
        env.set_options([{}, {}, {"size": 0.5}])
        outputs = [env.reset(), *play(env, 50)]
        env.seed(3)
        env.set_options([{"backlogs": [1, 2, 3, 4]}, {}, {"size": 2.0}])
        outputs += [env.reset(), *play(env, 20)]
        env.set_options([{}, {"size": 3.0}, {}])
        return without_wall_times([*outputs, env.reset(), *play(env, 20), env.reset_infos])

    ours = make_sb3_env(MIXED, 3, max_episode_steps=15, **settings)
    found = script(ours)
    assert isinstance(ours, VecEnv)
    singles = [lambda: Monitor(make(MIXED, max_episode_steps=15, **settings))] * 3
    assert_same(found, script(DummyVecEnv(singles)))
    assert_share_no_memory(found[12:18])


def test_each_env_may_have_its_own_load():
    singles = DummyVecEnv([lambda load=load: make(load=load) for load in LOADS])
    singles.seed(0)
    ours = make_sb3_env("two-servers", 2, seed=0, load=LOADS)
    assert_same(*([env.reset(), *play(env, 20)] for env in (ours, singles)))


def test_a_model_logs_the_mean_reward_of_its_episodes(here):
    env = make_sb3_env("two-servers", 4, max_episode_steps=8)
    model = PPO("MlpPolicy", env, n_steps=16, n_epochs=1, seed=0)
    model.set_logger(configure("log", ["csv"]))
    model.learn(64).logger.close()
    logged = np.genfromtxt("log/progress.csv", delimiter=",", names=True, deletechars="")
    assert logged["rollout/ep_len_mean"] == 8
    assert logged["rollout/ep_rew_mean"] < 0


def test_the_envs_pictures_are_those_of_single_envs():
    ours = make_sb3_env("two-servers", 2, render_mode="rgb_array")
    singles = DummyVecEnv([lambda: make(render_mode="rgb_array")] * 2)
    for env in (ours, singles):
        env.seed(0)
        env.reset()
    assert_same(ours.get_images(), singles.get_images())
    assert_same(ours.render(), singles.render())
    with pytest.warns(InputWarning, match="render_mode"):
        assert make_sb3_env("two-servers", 2).get_images() == [None, None]


def test_a_model_that_saw_loads_is_shown_the_scenarios_live_and_saved(here):
    def by_hand(rows):
        rows = np.column_stack([rows, np.full(len(rows), 0.8, np.float32)])
        return model.predict(env.normalize_obs(rows), deterministic=True)[0]

    env = VecNormalize(make_sb3_env("two-servers", 2, load_range=LOADS, max_episode_steps=4))
    model = trained(env)
    model.save("model.zip")
    env.save("vecnormalize.pkl")
    saved, elsewhere = load_policy("sb3:model.zip", "two-servers"), farm({"count": 2}, load=0.3)
    expected = simulate("two-servers", by_hand, jobs=200)["server"]
    for policy in (model, saved):
        assert_same(simulate("two-servers", policy, jobs=200)["server"], expected)
    states = np.random.default_rng(0).exponential(2, (20, 2))
    here, there = (
        [saved.decide(backlogs=b, scenario=s) for b in states] for s in (None, elsewhere)
    )
    assert here != there


def test_an_episodes_end_is_only_ever_a_truncation():
    env = VecMonitor(make_sb3_env("two-servers", 2, seed=0, max_episode_steps=5))
    env.reset()
    *_, dones, infos = play(env, 5)[-1]
    assert dones.all()
    assert all(info["TimeLimit.truncated"] and info["episode"]["l"] == 5 for info in infos)
    assert all(info["terminal_observation"].shape == (3,) for info in infos)


def test_attributes_are_shared_and_unknown_ones_raise():
    env = make_sb3_env("two-servers", 4)
    assert env.get_attr("action_space", [1, 2]) == [env.action_space] * 2
    assert not env.has_attr("compute_reward")
    for call in (lambda: env.get_attr("nope"), lambda: env.env_method("nope"), lambda: env.nope):
        with pytest.raises(AttributeError):
            call()


def test_a_baseline_acts_on_the_adapter():
    env = make_sb3_env("two-servers", 2, observation="raw")
    env.set_options([{"backlogs": [1, 2]}, {"backlogs": [2, 1]}])
    env.reset()
    assert make_policy("lwl", "two-servers").act(VecMonitor(env)).tolist() == [0, 1]


@pytest.mark.parametrize("maker", [make, make_sb3_env])
def test_a_model_is_evaluated_with_the_observations_that_it_was_trained_on(maker):
    env = maker("two-servers", observation="raw", sort_servers=True)
    normalizer = VecNormalize(env if isinstance(env, VecEnv) else DummyVecEnv([lambda: env]))
    model = PPO("MlpPolicy", normalizer, n_steps=64, seed=0).learn(64)

    def by_hand(rows):
        return model.predict(normalizer.normalize_obs(rows), deterministic=True)[0]

    spelt_out = ObservationPolicy(by_hand, observation="raw", sort_servers=True)
    found, expected = (simulate("two-servers", p, jobs=200) for p in (model, spelt_out))
    assert_same(found["server"], expected["server"])
    with pytest.raises(InputError, match=r"takes observations of shape \(5,\)"):
        evaluate("heavy-tail", model)


def test_maskable_ppo_trains_and_is_evaluated_without_losing_a_job_needlessly():
    scenario = farm({"capacity": 1}, {"speed": 3}, load=0.5)
    envs = make_sb3_env(scenario, num_envs=16)
    model = MaskablePPO("MlpPolicy", envs, n_steps=64, batch_size=512, n_epochs=1, seed=0)
    model.learn(1024)
    masks = model.rollout_buffer.action_masks.reshape(-1, 2)
    assert 0 < masks[:, 0].mean() < 1
    assert masks[np.arange(len(masks)), model.rollout_buffer.actions.ravel().astype(int)].all()
    model.policy.action_net.bias.data[0] = 100  # so that only the mask keeps it from server 0
    result = evaluate(scenario, model, jobs=3200, warmup=0)
    assert result.blocked == 0 < result.server_loads[0]
