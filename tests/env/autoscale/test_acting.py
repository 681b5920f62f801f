"""Autoscalers that act on `Autoscale-v0`, and models of that env as autoscalers."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from dispatch_baselines import make_autoscaler, make_policy
from dispatch_env import (
    AutoscaleEnv,
    AutoscaleVectorEnv,
    InputError,
    NotApplicableError,
    ObservationAutoscaler,
    compile_autoscaler,
    simulate,
    timeline,
)
from farms import COUNTS, random_trace
from managed_farms import BURSTS, SWING, Scripted, in_turn, scaled_farm
from rollouts import AUTOSCALE_ID, assert_same, make, play

FARM = scaled_farm(profile=SWING, bursts=BURSTS)
TRACE, START = random_trace(300), {"trace_start": 0}
HPA = "hpa:target=0.6,window=10"


@pytest.mark.parametrize("kind", ["baseline", "compiled", "function"])
def test_act_takes_the_decisions_of_the_engines_own_run_in_every_episode(kind):
    scenario = scaled_farm()
    scaler = {
        "baseline": lambda: make_autoscaler(HPA, scenario),
        "compiled": lambda: compile_autoscaler(in_turn, parameters=[1, 4, 4, 2, 3], memory=1),
        "function": lambda: Scripted([1, 4, 4, 2, 3]),
    }[kind]()
    rows = timeline(scenario, make_policy("lwl", scenario), trace=TRACE, autoscaler=scaler)
    assert len(set(rows["held"])) > 2
    env, envs = AutoscaleEnv(scenario, trace=TRACE), AutoscaleVectorEnv(3, scenario, trace=TRACE)
    for _ in range(2):
        env.reset(options=START)
        envs.reset(options=START)
        for held in rows["held"][:61]:
            action, actions = scaler.act(env), scaler.act(envs)
            assert (action, actions.tolist()) == (held - 1, [held - 1] * 3)
            env.step(action)
            envs.step(actions)


def test_act_comes_as_near_as_a_change_can_and_refuses_what_it_cannot_do():
    env, fixed = (
        gym.make(AUTOSCALE_ID, scenario=FARM, action="change"),
        make_autoscaler("fixed:n=2", FARM),
    )
    with pytest.raises(ResetNeeded):
        fixed.act(env)
    env.reset(seed=0)
    assert [env.step(fixed.act(env))[0][0] * 4 for _ in range(3)] == [3, 2, 2]
    with pytest.raises(InputError, match="Autoscale-v0"):
        fixed.act(make(FARM))
    with pytest.raises(NotApplicableError, match="knows more"):
        make_autoscaler("foresight:beta=1,share=0.2,hysteresis=1", FARM).act(env)
    with pytest.raises(InputError, match="returned 5"):
        Scripted([5]).act(env)


class Recurrent:
    """A model whose action turns on every feature, and on all that it has seen before."""

    def predict(self, observations, state=None, deterministic=False):
        state = (0 if state is None else state) + (observations * 9).astype(int).sum(axis=1)
        return state % 3, state


@pytest.mark.parametrize("settings", [{}, {"action": "change", "observation": "raw"}])
def test_a_model_decides_in_a_run_as_it_does_in_its_env(settings):
    scenario, model = scaled_farm(), Recurrent()
    env = AutoscaleEnv(scenario, trace=TRACE, **settings)
    scaler = ObservationAutoscaler(model, env)
    rows = timeline(scenario, make_policy("lwl", scenario), trace=TRACE, autoscaler=scaler)
    observation, state = env.reset(options=START)[0], None
    for held in rows["held"][:80]:
        actions, state = model.predict(observation[None], state)
        observation = env.step(actions[0])[0]
        assert observation[0] * (1 if settings else 4) == held
    assert len(set(rows["held"])) > 2


def test_a_copy_of_a_dispatching_env_keeps_the_state_of_its_recurrent_autoscaler():
    env = make(FARM, autoscaler=ObservationAutoscaler(Recurrent(), AutoscaleEnv(FARM)))
    for seed in range(4):
        env.reset(seed=seed)
        play(env, 30)
        twin = copy.deepcopy(env)
        assert_same(play(twin, 60), play(env, 60))


def test_a_model_is_refused_where_it_cannot_work():
    env = AutoscaleEnv(FARM)
    with pytest.raises(InputError, match="Autoscale-v0"):
        ObservationAutoscaler(Recurrent(), make(FARM))
    with pytest.raises(InputError, match="NormalizeObservation"):
        ObservationAutoscaler(Recurrent(), gym.wrappers.NormalizeObservation(env))
    for scenario, scaler, message in [
        ("daily-cycle", ObservationAutoscaler(Recurrent(), env), "4 managed servers"),
        (scaled_farm(dispatcher=COUNTS), ObservationAutoscaler(Recurrent(), env), "does not see"),
        (FARM, ObservationAutoscaler(lambda seen: np.array([4]), env), "out of range"),
        (FARM, Recurrent(), "ObservationAutoscaler"),
    ]:
        with pytest.raises(InputError, match=message):
            simulate(scenario, make_policy("rnd", scenario), autoscaler=scaler)
