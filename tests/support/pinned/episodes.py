"""Seeded episodes and evaluations, each of which returns a few JSON values."""

import itertools
import warnings
from functools import partial

import gymnasium as gym
import numpy as np

from dispatch_agents import load_policy
from dispatch_env import InputWarning, Trace, compare, evaluate, simulate

STEPS, EPISODE_STEPS, JOBS, SEED = 120, 50, 1600, 7

_JOBS = [{"size": {"dist": "exponential", "mean": 1.0}}]
_FARMS = {
    "three-identical": {"arrivals": {"load": 0.8}, "jobs": _JOBS, "servers": [{"count": 3}]},
    "many-costs": {
        "arrivals": {"load": 0.6},
        "jobs": [
            _JOBS[0] | {"wait_cost": 0.5, "squared_wait_cost": 0.1, "squared_sojourn_cost": 0.2},
            _JOBS[0] | {"holding_cost": 2.0, "deadlines": [{"wait": 2.0, "cost": 3.0}]},
        ],
        "servers": [{"speed": 1.5}, {"setup": 1.0, "power": "instant-off", "running_cost": 1.0}],
    },
    "query": {
        "arrivals": {"load": 0.7},
        "jobs": _JOBS,
        "servers": [{"count": 3, "speed": 2.0}, {"count": 5, "speed": 0.5}],
        "dispatcher": {"sees": "counts", "query": {"d": 2}},
    },
}
_POLICIES = {
    "two-servers": ("lwl", "jsq", "rnd", "rr", "sita-e", "fpi", "lookahead", "pretrained"),
    "three-identical": ("lookahead:second=lwl", "lookahead:second=fpi"),
    "setup-delay": ("lwl", "myopic", "fpi", "lookahead", "lookahead:second=fpi", "pretrained"),
    "slow-server": ("sed", "myopic", "fpi", "lookahead", "pooled"),
    "heavy-tail": ("sita-e", "fpi:base=sita-e", "pretrained"),
    "deadline": ("lwl", "myopic", "fpi", "lookahead:second=myopic"),
    "priority-deadlines": ("myopic", "fpi"),
    "two-srpt": ("rnd", "myopic", "fpi"),
    "slowdown": ("myopic",),
    "lcfs-energy": ("myopic", "fpi"),
    "ps-slow-server": ("myopic", "fpi"),
    "loss-system": ("jsq", "fpi"),
    "unreliable": ("rnd",),
    "query": ("jsq:d=2",),
    "many-costs": ("myopic", "fpi", "lookahead", "lookahead:second=myopic"),
    "ties": ("lwl", "myopic"),
}


def workload(farm):
    """Return the arguments that name a farm's scenario, and its trace if it has one."""
    if farm != "ties":
        return {"scenario": _FARMS.get(farm, farm)}
    # Tenths, so that arrivals meet each other and departures.
    jobs = np.arange(400)
    arrivals, sizes = np.cumsum(jobs * jobs % 5) / 10, (1 + jobs * 3 % 7 // 2) / 10
    return {"scenario": "two-servers", "trace": Trace(arrivals, sizes)}


def moments(values):
    """Return two sums for each column. The second is weighted by the row, so that order counts."""
    values = np.asarray(values, float)
    values = np.where(np.isnan(values), -1.0, values).reshape(len(values), -1)
    return [values.sum(axis=0).tolist(), (np.sqrt(np.arange(len(values)) + 2) @ values).tolist()]


def _played(env, action_at):
    observation, _ = env.reset(seed=SEED)
    observations, rewards, ends, infos = [observation.copy()], [], [], []
    for step in range(STEPS):
        observation, reward, terminated, truncated, info = env.step(action_at(step))
        observations.append(observation.copy())
        rewards.append(np.copy(reward))
        ends.append(2 * np.asarray(terminated) + truncated)
        infos.append({key: np.sum(value) for key, value in info.items() if key[0] != "_"})
        if np.ndim(truncated) == 0 and truncated:
            observations.append(env.reset()[0].copy())
    env.close()
    keys = sorted(set().union(*infos))
    return {
        "features": list(env.unwrapped.observation_names),
        "observations": moments(observations),
        "rewards": moments(rewards),
        "ends": moments(ends),
        "info": {key: moments([info.get(key, 0) for info in infos]) for key in keys},
    }


def _action(step, choices):
    return (step + step * step // 7) % choices


def single(farm, **options):
    env = gym.make("Dispatch-v0", max_episode_steps=EPISODE_STEPS, **workload(farm), **options)
    return _played(env, lambda step: _action(step, int(env.action_space.n)))


def vector(farm, **options):
    env = gym.make_vec(
        "Dispatch-v0", 2, max_episode_steps=EPISODE_STEPS, **workload(farm), **options
    )
    return _played(env, lambda step: _action(step + np.arange(2), int(env.single_action_space.n)))


def figures(result):
    """Return a result's figures. Its notes are prose, which may be reworded."""
    row = result.to_dict()
    del row["notes"]
    return row | {"samples": moments(np.array(row["samples"], float))}


def _run(function, farm, specs, **length):
    given = workload(farm)
    policies = [load_policy(spec, **given) for spec in np.atleast_1d(specs).tolist()]
    policy = policies[0] if isinstance(specs, str) else policies
    return function(given.pop("scenario"), policy, seed=SEED, **(given or length))


def evaluated(farm, spec):
    return figures(_run(evaluate, farm, spec, jobs=JOBS, warmup=20))


def evaluated_function(farm):
    """A function of the observation is driven step by step, unlike a compiled policy."""
    result = evaluate(
        farm, lambda seen: seen[:, :2].argmin(axis=1), jobs=JOBS, warmup=20, seed=SEED
    )
    return figures(result)


def compared(farm, specs):
    return [figures(result) for result in _run(compare, farm, specs, jobs=JOBS)]


def simulated(farm, spec):
    records = _run(simulate, farm, spec, jobs=300)
    return {name: moments(records[name]) for name in records.dtype.names}


def _cases():
    kinds = itertools.product(("immediate", "accrued"), ("scaled", "raw"), (False, True))
    for (reward, observation, sort), play in itertools.product(kinds, (single, vector)):
        options = {"reward": reward, "observation": observation, "sort_servers": sort}
        name = f"{play.__name__} three-identical {reward} {observation}{' sorted' * sort}"
        yield name, partial(play, "three-identical", **options)
    for farm, specs in _POLICIES.items():
        for play, reward, observation in (
            (single, "immediate", "scaled"),
            (single, "accrued", "raw"),
            (vector, "immediate", "raw"),
            (vector, "accrued", "scaled"),
        ):
            name = f"{play.__name__} {farm} {reward} {observation}"
            yield name, partial(play, farm, reward=reward, observation=observation)
        for spec in specs:
            yield f"evaluate {farm} {spec}", partial(evaluated, farm, spec)
        yield f"simulate {farm} {specs[0]}", partial(simulated, farm, specs[0])
    yield "evaluate setup-delay function", partial(evaluated_function, "setup-delay")
    yield "compare two-servers", partial(compared, "two-servers", ["rnd", "jsq", "lwl"])
    yield "compare ties", partial(compared, "ties", ["lwl", "myopic"])


CASES = dict(_cases())


def play(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # such as that a run is short
        return CASES[name]()
