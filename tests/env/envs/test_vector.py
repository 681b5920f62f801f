import copy
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics

from dispatch_env import DispatchVectorEnv, InputError
from farms import MIXED, farm, random_trace
from rollouts import ID, assert_equals_sync, assert_same, make_vec, play


def native_and_sync():
    native, sync = make_vec(MIXED, 4), make_vec(MIXED, 4, vectorization_mode="sync")
    assert isinstance(native, DispatchVectorEnv)
    return native, sync


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"observation": "raw", "reward": "accrued", "sort_servers": True},
        {"trace": random_trace(30), "sort_servers": True},  # episodes end at different steps
    ],
)
def test_native_equals_sync_vector_env_over_several_episodes(mode, settings):
    assert_equals_sync(ID, mode, scenario=MIXED, **settings)


def test_lists_of_seeds_and_reset_masks_work_as_in_sync_vector_env():
    def script(envs):
        mask = np.array([True, False, True, False])
        return [
            envs.reset(seed=[3, 1, 4, 1]),
            play(envs, 5),
            envs.reset(seed=[9, 9, None, None], options={"reset_mask": mask, "size": 2.0}),
            play(envs, 5),
            envs.reset(seed=[None, 2, None, 2], options={"backlogs": [1, 0, 2, 0]}),
            play(envs, 5),
        ]

    assert_same(*map(script, native_and_sync()))


def test_the_reset_mask_is_read_and_not_popped():
    envs, options = make_vec(), {"reset_mask": np.array([True, False, False])}
    envs.reset(seed=0)
    envs.reset(options=options)
    assert list(options) == ["reset_mask"]


def test_the_mode_is_kept_for_each_instance_and_next_step_is_the_default():
    other, default = make_vec(autoreset_mode="SameStep"), make_vec()
    assert other.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP
    assert default.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP


def test_gymnasiums_vector_wrappers_see_whole_episodes():
    envs = NormalizeObservation(RecordEpisodeStatistics(make_vec(max_episode_steps=10)))
    envs.reset(seed=0)
    steps = play(envs, 21)
    assert steps[-1][4]["episode"]["l"].tolist() == [10] * 3
    np.testing.assert_allclose(steps[-1][4]["episode"]["r"], sum(step[1] for step in steps[11:]))


@pytest.mark.parametrize("steps", [3, 10])  # in an episode, and at its end
@pytest.mark.parametrize(
    "actions",
    [[0, 1], [[0], [1], [0]], [0.0, 1.0, 0.0], 1, None, [0, [1], 0], [0, 1, 2], [0, -1, 0]],
)
def test_bad_actions_raise_and_leave_the_envs_as_they_were(actions, steps):
    envs = make_vec(max_episode_steps=10)
    envs.reset(seed=0)
    play(envs, steps)
    twin = copy.deepcopy(envs)
    with pytest.raises(InputError, match=r"shape \(3,\)|out of range"):
        envs.step(actions)
    assert_same(play(envs, 20), play(twin, 20))


def test_actions_of_any_integer_type_and_stride_are_read_rightly():
    def rewards(actions):
        envs = make_vec("slow-server")
        envs.reset(seed=0)
        return envs.step(actions)[1]

    for actions in (np.array([1, 0, 1], np.uint8), np.array([1, 9, 0, 9, 1])[::2]):
        assert_same(rewards(actions), rewards([1, 0, 1]))


def test_without_autoreset_an_ended_episode_must_be_reset():
    envs = make_vec(max_episode_steps=2, autoreset_mode="Disabled")
    envs.reset(seed=0)
    play(envs, 2)
    envs.reset(options={"reset_mask": np.array([True, False, True])})
    with pytest.raises(ResetNeeded, match="env 1"):
        play(envs, 1)


def run(seed, **arguments):
    envs = make_vec(MIXED, max_episode_steps=100, **arguments)
    envs.reset(seed=seed)
    steps = play(envs, 300)
    envs.close()
    return steps


def test_envs_step_in_two_threads():
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(lambda seed: run(seed, num_envs=256), [0, 1000]))
    assert_same(together, [run(seed, num_envs=256) for seed in (0, 1000)])


BYPASSED = farm({"count": 2, "discipline": "srpt", "dedicated_rate": 0.2}, load=0.9)


@pytest.mark.parametrize("reward", ["immediate", "accrued"])
@pytest.mark.parametrize("scenario", [MIXED, BYPASSED, "unreliable", "fast-and-slow"])
def test_threads_have_no_effect_on_the_results(scenario, reward):
    def steps(threads):
        envs = make_vec(scenario, 700, max_episode_steps=60, reward=reward, threads=threads)
        envs.reset(seed=0)
        return play(envs, 100)

    assert_same(steps(3), steps(1))


def test_a_threaded_env_refuses_bad_actions_whole_and_its_copy_goes_on_alike():
    envs = make_vec(num_envs=50, threads=2)
    envs.reset(seed=0)
    play(envs, 5)
    twin = pickle.loads(pickle.dumps(envs))
    with pytest.raises(InputError, match="out of range"):
        envs.step([0] * 49 + [2])
    assert_same(play(envs, 200), play(twin, 200))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
def test_envs_step_in_forked_workers_after_the_parent_has_stepped():
    expected = run(0)
    assert_same(run(0, vectorization_mode="async", vector_kwargs={"context": "fork"}), expected)
    expected = run(0, threads=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same(pool.apply_async(run, (0,), {"threads": 2}).get(120), expected)


@pytest.mark.parametrize(("name", "envs"), [("two-servers", 10**9), ("three-speeds", 100_000)])
def test_too_many_envs_are_refused_before_their_memory_is_taken(name, envs):
    with pytest.raises(InputError, match="more than the limit"):
        make_vec(name, envs)
