"""Work for this package, through its public interface and with its default settings."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.racing import Done, Work
from dispatch_agents import load_policy
from dispatch_env import Autoscaler, InputWarning, Scenario, Trace, evaluate, load_scenario
from dispatch_experiments import sweep

ENV = "Dispatch-v0"
_VECTOR_STEPS, _SINGLE_STEPS, _QUEUE_JOBS = 4_000_000, 20_000, 1_000_000


def farm(**servers: Any) -> Scenario:
    """Return `two-servers`, with some settings of its servers changed."""
    tables = load_scenario("two-servers").model_dump()
    return load_scenario(tables | {"servers": [tables["servers"][0] | servers]})


def vector_steps(name: str, num_envs: int, **arguments: Any) -> Work:
    """Step a native vector env, on random actions that were drawn beforehand."""
    envs = gym.make_vec(name, num_envs, vectorization_mode="vector_entry_point", **arguments)
    envs.reset(seed=0)
    choices = int(envs.single_action_space.n)  # type: ignore[attr-defined]
    shape = (_VECTOR_STEPS // num_envs, num_envs)
    actions = np.random.default_rng(0).integers(choices, size=shape)

    def work(_: int) -> Done:
        for row in actions:
            envs.step(row)
        return Done(actions.size)

    return work


def single_steps(name: str) -> Work:
    """Step an env from `gym.make`, with its default wrappers."""
    env = gym.make(name)
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(2, size=_SINGLE_STEPS).tolist()

    def work(_: int) -> Done:
        for action in actions:
            terminated, truncated = env.step(action)[2:4]
            if terminated or truncated:
                env.reset()
        return Done(len(actions))

    return work


def evaluation(
    scenario: Scenario | str,
    spec: str,
    jobs: int,
    threads: int = 1,
    warmup: int | None = None,
    autoscaler: Autoscaler | None = None,
) -> Work:
    """Evaluate a policy, with all statistics on. A warm-up counts as work if it is given."""
    policy = load_policy(spec, scenario)

    def work(seed: int) -> Done:
        result = evaluate(
            scenario,
            policy,
            jobs=jobs,
            seed=seed,
            threads=threads,
            warmup=warmup,
            autoscaler=autoscaler,
        )
        return Done(result.jobs + (warmup or 0) * len(result.samples), result.mean_sojourn)

    return work


def standing_queue(discipline: str, length: int) -> Work:
    """Replay jobs that keep about so many at one server: each brings as much work as its gap."""
    sizes = np.random.default_rng(0).uniform(0.5, 1.5, length + _QUEUE_JOBS)
    trace = Trace(np.concatenate([np.zeros(length), np.cumsum(sizes[length:])]), sizes)
    scenario = farm(count=1, discipline=discipline)
    policy = load_policy("rr", scenario)

    def work(_: int) -> Done:
        with warnings.catch_warnings(category=InputWarning, action="ignore"):  # the load is 1
            return Done(evaluate(scenario, policy, trace=trace).jobs)

    return work


def sweeping(workers: int | None) -> Work:
    """Sweep three compiled policies over six loads."""

    def work(seed: int) -> Done:
        policies, loads = ["jsq", "lwl", "fpi"], [0.3, 0.5, 0.6, 0.7, 0.8, 0.9]
        rows = sweep("two-servers", policies, loads=loads, seeds=[seed], workers=workers)
        return Done(sum(row["jobs"] for row in rows))

    return work
