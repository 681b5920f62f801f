"""Barely trained Stable-Baselines3 models, and what they decide in their own envs."""

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, unwrap_vec_normalize

from dispatch_agents import load_policy, make_sb3_env
from dispatch_env import simulate
from farms import random_trace
from rollouts import make

FARM, STEPS = "two-servers", 150
TRACE = random_trace(STEPS)


def native(scenario=FARM, **settings):
    return make_sb3_env(scenario, 2, trace=TRACE, **settings)


def listed(wrap=lambda env: env, **settings):
    return DummyVecEnv([lambda: wrap(make(FARM, trace=TRACE, **settings))] * 2)


def trained(env, algorithm=PPO, policy="MlpPolicy", **settings):
    """A model that has learned for one rollout, and whose choices then turn on all its inputs."""
    usual = {"n_steps": 16, "batch_size": 32, "n_epochs": 1} if issubclass(algorithm, PPO) else {}
    model = algorithm(policy, env, seed=0, **usual | settings).learn(32)
    scenario = model.get_env().get_attr("unwrapped")[0].scenario
    generator = torch.Generator().manual_seed(0)
    for _ in range(10):  # many random networks always pick the same server
        for weights in (each for each in model.policy.parameters() if each.dim() == 2):
            weights.data = torch.randn(weights.shape, generator=generator) / weights.shape[1] ** 0.5
        if 0.2 < np.mean(scored_servers(model, scenario)) < 0.8:
            break
    return model


def live_servers(model, env=None):
    """The servers that a model picks for the trace's jobs, by Stable-Baselines3's usual loop."""
    env = env or model.get_env()
    if (normaliser := unwrap_vec_normalize(env)) is not None:
        normaliser.training = False
    env.set_options({"trace_start": 0})
    observations, state, starts, servers = env.reset(), None, np.ones(env.num_envs, bool), []
    is_masked = "Maskable" in type(model).__name__
    for _ in range(STEPS):
        masks = {"action_masks": np.array(env.env_method("action_masks"))} if is_masked else {}
        actions, state = model.predict(observations, state, starts, deterministic=True, **masks)
        servers.append(env.get_attr("unwrapped")[0]._episodes.process.shown[0, actions[0]])
        observations, _, starts, _ = env.step(actions)
    assert len(set(servers)) > 1
    return servers


def scored_servers(policy, scenario=FARM):
    """The servers that a policy or spec picks for them when it is scored."""
    if isinstance(policy, str):
        policy = load_policy(policy, scenario, trace=TRACE)
    return simulate(scenario, policy, trace=TRACE)["server"].tolist()
