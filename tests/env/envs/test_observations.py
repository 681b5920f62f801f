import numpy as np
import pytest

from dispatch_env import load_scenario
from farms import MIXED, farm
from rollouts import assert_same, make, make_vec, play


def test_features_appear_only_where_they_can_vary():
    assert make().unwrapped.observation_names == ("backlog_0", "backlog_1", "size")
    names = make("setup-delay", observation="raw").unwrapped.observation_names
    assert names == ("backlog_0", "backlog_1", "off_0", "off_1", "jobs_0", "jobs_1", "size")
    assert make_vec(MIXED).observation_names[8:] == ("size", "holding_cost", "class_0", "class_1")


def test_a_scaled_feature_is_the_logarithm_of_one_plus_the_raw_one_in_its_unit():
    scaled, raw = make_vec(MIXED, 64), make_vec(MIXED, 64, observation="raw")
    size = load_scenario(MIXED).mean_size
    units = {"backlog": size / (3.5 / 4), "size": size, "holding": 2.0, "off": 1, "class": 1}
    for envs in (scaled, raw):
        envs.reset(seed=0)
    found, plain = (np.concatenate([step[0] for step in play(envs, 50)]) for envs in (scaled, raw))
    for column, name in enumerate(scaled.observation_names):
        quantity = plain[:, raw.observation_names.index(name)] / units[name.split("_")[0]]
        np.testing.assert_allclose(found[:, column], np.log2(1 + quantity), rtol=1e-6, atol=3e-7)
    assert set(found[:, -2:].ravel()) == {0, 1}


def test_the_default_observation_does_not_depend_on_the_units():
    def observations(size, speed):
        servers = {"count": 2, "speed": speed, "setup": 2 * size / speed}
        env = make(farm(servers, size={"dist": "exponential", "mean": size}))
        env.reset(seed=0)
        return [step[0] for step in play(env, 200)]

    np.testing.assert_allclose(observations(3e6, 0.01), observations(1, 1), atol=1e-5)


@pytest.mark.parametrize("form", ["scaled", "raw"])
def test_a_huge_backlog_stays_inside_the_space(form):
    env = make(observation=form)
    assert env.reset(options={"backlogs": [1e300, 0]})[0] in env.observation_space


def test_sorting_orders_identical_servers_alone_and_maps_the_action_back():
    plain, ordered = (make(MIXED, observation="raw", sort_servers=flag) for flag in (False, True))
    seen, shown = plain.reset(seed=0)[0], ordered.reset(seed=0)[0]
    twins, reorderings = np.array([0, 2, 3]), 0
    for action in np.random.default_rng(0).integers(4, size=500):
        order = np.arange(4)
        order[twins] = twins[np.argsort(seen[twins], kind="stable")]
        assert_same(shown[:12].reshape(3, 4), seen[:12].reshape(3, 4)[:, order])
        reorderings += order.tolist() != [0, 1, 2, 3]
        (seen, reward, *_), (shown, same_reward, *_) = (
            plain.step(order[action]),
            ordered.step(action),
        )
        assert reward == same_reward
    assert reorderings > 100
