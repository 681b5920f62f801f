"""Making envs, playing them, and comparing what they return."""

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

ID = "dispatch_env:Dispatch-v0"
AUTOSCALE_ID = "dispatch_env:Autoscale-v0"


def make(scenario="two-servers", **arguments):
    return gym.make(ID, scenario=scenario, **arguments)


def make_vec(scenario="two-servers", num_envs=3, **arguments):
    return gym.make_vec(ID, num_envs, scenario=scenario, **arguments)


def play(env, steps, seed=0):
    """Return what each of some seeded random steps returns."""
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


def assert_same(found, expected):
    """Compare nested outputs exactly, types and dtypes included."""
    assert type(found) is type(expected)
    if isinstance(expected, dict):
        assert found.keys() == expected.keys()
        for key in expected:
            assert_same(found[key], expected[key])
    elif isinstance(expected, tuple | list) or getattr(expected, "dtype", None) == "O":
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(found, expected, strict=True)


def without_wall_times(output):
    """Remove what differs from run to run in the reports of Stable-Baselines3's `Monitor`."""
    if isinstance(output, dict):
        output.get("episode", {}).pop("t", None)
    elif isinstance(output, tuple | list):
        for part in output:
            without_wall_times(part)
    return output


def arrays_in(output):
    if isinstance(output, dict):
        output = list(output.values())
    if isinstance(output, tuple | list) or getattr(output, "dtype", None) == "O":
        return [array for part in output for array in arrays_in(part)]
    return [output] if isinstance(output, np.ndarray) else []


def assert_share_no_memory(outputs):
    arrays = arrays_in(outputs)
    for index, array in enumerate(arrays):
        assert not any(np.shares_memory(array, other) for other in arrays[:index])


def _episodes(envs, mode, steps=80):
    """Return what a vector env gives over several episodes of seeded random steps."""
    envs.action_space.seed(0)
    outputs = [envs.reset(seed=7)]
    for _ in range(steps):
        outputs.append(envs.step(envs.action_space.sample()))
        if mode == AutoresetMode.DISABLED and (ended := outputs[-1][3]).any():
            outputs.append(envs.reset(options={"reset_mask": ended}))
    return outputs


def assert_equals_sync(name, mode, **settings):
    """Compare a native vector env with Gymnasium's own, over at least three episodes each."""
    native = gym.make_vec(name, 4, autoreset_mode=mode, max_episode_steps=20, **settings)
    settings.pop("threads", None)
    sync = gym.make_vec(name, 4, "sync", {"autoreset_mode": mode}, max_episode_steps=20, **settings)
    assert type(native).__module__.startswith("dispatch_env")
    assert native.metadata["autoreset_mode"] == mode
    assert native.observation_space == sync.observation_space
    assert native.action_space == sync.action_space
    found = _episodes(native, mode)
    assert_same(found, _episodes(sync, mode))
    assert np.sum([output[3] for output in found if len(output) == 5], axis=0).min() >= 3
    assert_share_no_memory(found[18:24])
