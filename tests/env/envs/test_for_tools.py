"""What other projects' tools expect of an env: an id, a spec in JSON, full infos, `np_random`."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

from dispatch_env import InputError, load_scenario, scenario_names
from dispatch_env.scenario.writing import as_toml
from farms import everything, farm
from rollouts import AUTOSCALE_ID, ID, assert_equals_sync, assert_same, make, make_vec, play


@pytest.mark.parametrize("name", scenario_names())
def test_a_named_scenario_has_an_id_and_its_object_a_spec_in_json(name):
    scenario = load_scenario(name)
    assert gym.make(f"dispatch_env:Dispatch-{name}-v0").unwrapped.scenario == scenario
    assert gym.make_vec(f"Dispatch-{name}-v0", 2).scenario == scenario
    spec = make(scenario).spec
    assert spec.kwargs["scenario"] == scenario
    assert gym.make(EnvSpec.from_json(spec.to_json())).unwrapped.scenario == scenario


def test_paths_arrays_and_modes_are_written_as_json_too(here):
    Path("two-servers").write_text(as_toml(scenario := everything("ps")))
    loads, mode = np.array([0.4, 0.5, 0.6]), AutoresetMode.SAME_STEP
    envs = make_vec(Path("two-servers"), load=loads, autoreset_mode=mode)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert (again.scenario, again.autoreset_mode) == (scenario, mode)
    assert_same(*([each.reset(seed=0), *play(each, 5)] for each in (envs, again)))
    assert "managed" in gym.make(AUTOSCALE_ID, scenario=load_scenario("daily-cycle")).spec.to_json()


def test_a_full_info_has_the_same_keys_always_and_changes_nothing_else():
    env, usual = gym.make("Dispatch-loss-system-v0"), make("loss-system")
    check_env(env.unwrapped, skip_render_check=True)
    (_, first), forbidden = env.reset(seed=0), 0
    assert usual.reset(seed=0)[1] == {}
    for _ in range(100):
        *step, info = env.step(0)
        assert {k: type(v) for k, v in info.items()} == {k: type(v) for k, v in first.items()}
        mask = info.pop("action_mask")
        assert_same((*step, info), usual.step(0))
        assert_same(mask, env.unwrapped.action_masks().astype(np.int8))
        assert mask[env.action_space.sample(mask)]
        forbidden += not mask.all()
    assert forbidden
    assert not any(first[key] for key in info)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("scenario", ["two-servers", everything("fcfs"), "estimated-sizes"])
def test_with_full_infos_the_vector_env_equals_single_ones(scenario, mode):
    assert_equals_sync(ID, mode, scenario=scenario, full_info=True)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_autoscaling_env_has_full_infos_too(mode):
    env = gym.make(AUTOSCALE_ID, full_info=True)
    assert env.reset(seed=0)[1] == dict.fromkeys(env.step(0)[-1], 0.0)
    assert_equals_sync(AUTOSCALE_ID, mode, full_info=True)


def test_with_an_old_view_a_full_info_tells_only_what_the_observation_does():
    scenario = farm({"count": 2, "capacity": 2}, dispatcher={"sees": "counts", "refresh": 3.0})
    env = make(scenario, full_info=True)
    full = [env.unwrapped.observation_names.index(f"full_{n}") for n in range(2)]
    env.reset(seed=0)
    steps = play(env, 300)
    for observation, *_, info in steps:
        has_room = observation[full] == 0
        assert list(info) == ["action_mask"]
        assert (info["action_mask"] == (has_room | ~has_room.any())).all()
    assert not all(step[-1]["action_mask"].all() for step in steps)


def test_full_info_must_be_true_or_false():
    for maker in (make, make_vec):
        with pytest.raises(InputError, match="full_info must be True or False"):
            maker(full_info="no")


@pytest.mark.parametrize("maker", [make, make_vec])
def test_a_generator_that_is_set_picks_the_jobs_from_the_next_reset_on(maker):
    def jobs(seed, generator):
        env = maker()
        env.reset(seed=seed)
        env.np_random = np.random.default_rng(generator)
        return [env.reset()[0].tolist() for _ in range(2)]

    first, second = jobs(0, generator=1)
    assert first != second
    assert [first, second] == jobs(5, generator=1) != jobs(0, generator=2)
