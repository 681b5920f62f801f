import copy
import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from scipy import stats

from dispatch_env import DispatchEnv, InputError, InputWarning, Trace, load_scenario, scenario_names
from farms import MIXED, random_trace
from rollouts import assert_same, assert_share_no_memory, make, make_vec, play

SETTINGS = [{}, {"observation": "raw", "reward": "accrued", "sort_servers": True}]
both_kinds = pytest.mark.parametrize("maker", [make, make_vec])


@pytest.mark.parametrize("settings", [*SETTINGS, {"trace": random_trace(), "load": 0.5}])
@pytest.mark.parametrize("scenario", [*scenario_names(), MIXED], ids=lambda s: str(s)[:11])
def test_gymnasiums_checker_passes_without_a_warning(scenario, settings):
    if "trace" in settings and load_scenario(scenario).dedicated_rate:
        settings = {"load": 0.5}  # a trace has no jobs for dedicated streams
    env = make(scenario, **settings)
    check_env(env.unwrapped)  # warnings are errors in these tests
    env.reset(seed=0)
    assert all(step[0] in env.observation_space for step in play(env, 50))


def test_an_episode_is_truncated_after_ten_thousand_steps_and_never_terminates():
    env = make()
    env.reset(seed=0)
    flags = [step[2:4] for step in play(env, 10_000)]
    assert flags == [(False, False)] * 9999 + [(False, True)]


@both_kinds
def test_successive_outputs_share_no_memory(maker):
    env = maker(MIXED)
    assert_share_no_memory([env.reset(seed=0), *play(env, 3), env.reset()])


@both_kinds
@pytest.mark.parametrize("settings", [*SETTINGS, {"trace": random_trace(5000)}])
def test_a_used_env_after_a_seeded_reset_equals_a_new_one(maker, settings):
    used, new = (
        maker(MIXED, max_episode_steps=70, **settings),
        maker(MIXED, max_episode_steps=70, **settings),
    )
    used.reset(seed=5)
    play(used, 70)
    assert_same([used.reset(seed=1), play(used, 70)], [new.reset(seed=1), play(new, 70)])


@both_kinds
@pytest.mark.parametrize("settings", [*SETTINGS, {"trace": random_trace(5000)}])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_continues_identically_and_independently(maker, settings, clone):
    env = maker(MIXED, **settings)
    env.reset(seed=3)
    play(env, 40)
    twin, other = clone(env), clone(env)
    play(other, 100, seed=9)
    assert_same([play(twin, 100), twin.reset()], [play(env, 100), env.reset()])


def test_no_decision_touches_the_jobs():
    def jobs_seen(seed):
        env = make(MIXED, observation="raw")
        env.reset(seed=0)
        first = env.unwrapped.observation_names.index("size")
        return [step[0][first:] for step in play(env, 200, seed)]

    assert_same(jobs_seen(1), jobs_seen(2))


def test_unseeded_envs_and_later_episodes_get_other_jobs():
    first, second = make(), make()
    sizes = [first.reset()[0][-1], second.reset()[0][-1], first.reset()[0][-1]]
    assert len(set(sizes)) == 3


@pytest.mark.parametrize("action", [-1, 2, 2**70, 0.5, 1.0, "0", None, [0], np.array([0, 1])])
def test_a_bad_action_raises_and_leaves_the_env_as_it_was(action):
    env = make()
    env.reset(seed=0)
    play(env, 5)
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match="from 0 to 1"):
        env.step(action)
    assert_same(play(env, 20), play(twin, 20))


def test_a_step_before_a_reset_raises():
    with pytest.raises(ResetNeeded):
        DispatchEnv().step(0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reward": "accured"}, "Did you mean 'accrued'"),
        ({"observation": "plain"}, "Choose from: scaled, raw"),
        ({"sort_servers": "no"}, "True or False"),
        ({"load": -1}, "above 0"),
        ({"trace": "nowhere.csv"}, "No such file"),
        ({"render_mode": "human"}, "unknown render_mode"),
    ],
)
def test_a_bad_argument_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        DispatchEnv(**arguments)


def test_an_overloaded_farm_runs_with_a_warning():
    with pytest.warns(InputWarning, match="overloaded"):
        env = make(load=3, observation="raw")
    env.reset(seed=0)
    assert play(env, 6000)[-1][0][2:4].sum() > 3500


def test_each_env_plays_its_own_window_of_a_trace_up_to_its_end():
    trace = Trace(np.arange(10) * 100, np.arange(1, 11))
    envs = make_vec(num_envs=2000, trace=trace, observation="raw")
    first = envs.reset(seed=0)[0][:, -1]
    assert stats.chisquare(np.bincount(first.astype(int))[1:]).pvalue > 1e-4
    steps = play(envs, 10)
    lengths = np.argmax([step[3] for step in steps], axis=0) + 1
    np.testing.assert_array_equal(lengths, 11 - first)
    np.testing.assert_array_equal(steps[0][0][first < 10, -1], first[first < 10] + 1)
    assert not np.any([step[2] for step in steps])
