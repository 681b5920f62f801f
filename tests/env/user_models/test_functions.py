"""Functions and objects with a `predict`, as policies."""

import random

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from dispatch_env import InputError, InputWarning, ObservationPolicy, simulate
from farms import farm, random_trace
from rollouts import make, make_vec

TRACE = random_trace(100)


def servers(policy, scenario="two-servers", seed=0):
    return simulate(scenario, policy, trace=TRACE, seed=seed)["server"].tolist()


def least_backlog(rows):
    return rows[:, :2].argmin(axis=1)


class Classifier:
    def predict(self, rows):
        return least_backlog(rows)


class Pipeline:
    def predict(self, rows, **passed_on):
        return Classifier().predict(rows, **passed_on)


class LikeStableBaselines3:
    def predict(self, rows, deterministic=False):
        assert deterministic
        return least_backlog(rows), None


class TakesAnything:
    def predict(self, rows, **options):
        assert options["deterministic"]
        return least_backlog(rows), None


@pytest.mark.parametrize("kind", [Classifier, Pipeline, LikeStableBaselines3, TakesAnything])
def test_any_predict_is_called_as_it_expects(kind):
    assert servers(kind()) == servers(least_backlog)


def test_a_model_gets_back_the_state_that_it_returned():
    class Turns:
        def predict(self, rows, state=None, episode_start=None, deterministic=False):
            assert episode_start.all() == (state is None)
            return np.full(len(rows), (state or 0) % 2), (state or 0) + 1

    assert servers(Turns()) == [0, 1] * 50


@pytest.mark.parametrize(
    "function",
    [
        lambda rows, rng: rng.integers(2, size=len(rows)),
        lambda rows: np.random.randint(2, size=len(rows)),  # noqa: NPY002
        lambda rows: [random.randrange(2) for _ in rows],
    ],
)
def test_random_choices_follow_the_seed_and_leave_the_global_generators_alone(function):
    def global_states():
        return random.getstate(), str(np.random.get_state())  # noqa: NPY002

    before = global_states()
    first, again, other = (servers(function, seed=seed) for seed in (1, 1, 2))
    assert first == again
    assert first[50:] != other[50:]
    assert global_states() == before


def test_random_choices_on_an_env_follow_its_seed():
    def episode(seed):
        env.reset(seed=seed)
        return [env.step(policy.act(env))[1] for _ in range(30)]

    env = make(trace=TRACE)
    policy = ObservationPolicy(lambda rows, rng: rng.integers(2, size=len(rows)))
    assert episode(3) == episode(3) != episode(4)


def test_a_function_that_asks_for_masks_gets_them():
    def first_free(rows, action_masks):
        return action_masks.argmax(axis=1)

    records = simulate(farm({"capacity": 1}, {}), first_free, trace=TRACE)
    assert set(records["server"]) == {0, 1}
    assert not records["blocked"].any()


def test_a_function_gets_the_settings_and_statistics_of_a_vector_env():
    def function(rows):
        return (rows[:, -1] > 0).astype(int)  # whether the job is larger than the mean so far

    envs = wrappers.vector.NormalizeObservation(make_vec(trace=TRACE, observation="raw"))
    envs.reset(seed=0)
    for _ in range(20):
        envs.step(np.zeros(3, int))
    mean = envs.obs_rms.mean[-1]
    assert servers(ObservationPolicy(function, env=envs)) == (TRACE.sizes > mean).tolist()
    assert envs.obs_rms.mean[-1] == mean


def test_an_action_wrapper_maps_the_actions_back():
    env = wrappers.TransformAction(make(trace=TRACE), lambda a: 1 - a, gym.spaces.Discrete(2))
    policy = ObservationPolicy(lambda rows: 1 - least_backlog(rows), env=env)
    assert servers(policy) == servers(least_backlog)


def test_a_wrapper_that_cannot_be_copied_gets_a_warning(tmp_path):
    class Logs(gym.Wrapper):
        def step(self, action):
            print(action, file=self.file)
            return self.env.step(action)

    env = Logs(make(trace=TRACE))
    with (tmp_path / "log").open("w") as env.file, pytest.warns(InputWarning, match="left out"):
        assert servers(ObservationPolicy(least_backlog, env=env)) == servers(least_backlog)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"env": "two-servers"}, "env must be a Dispatch-v0 env"),
        ({"env": gym.make("CartPole-v1")}, "env must be a Dispatch-v0 env"),
        ({"deterministic": False}, "for a model whose predict takes that"),
        ({"deterministic": "no"}, "must be True or False"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        ObservationPolicy(least_backlog, **settings)


def test_an_error_of_a_function_that_was_passed_as_it_is_stays_as_it_is():
    with pytest.raises(ZeroDivisionError):
        servers(lambda rows: 1 / 0)
